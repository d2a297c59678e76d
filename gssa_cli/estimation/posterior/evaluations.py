"""Evaluating a likelihood at many points: in parallel, and never twice.

Every result goes into a journal. The samplers are repeatable, so a run that was stopped resumes by running
again, and finds its earlier results there.
"""

import hashlib
import json
import pickle
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from gssa_cli.estimation.likelihoods import Likelihoods
from gssa_cli.numerics import Array
from gssa_cli.numerics.parallel import numerical_work, slices
from gssa_cli.solution.storage import checksum
from gssa_cli.support.errors import GssaError
from gssa_cli.support.files import writing_to

POINTS_PER_JOB = 8

Job = tuple[bytes, str, Array]  # the pickled likelihoods, the name of one, and a row for each point
Answer = tuple[list[float], str]  # log-likelihoods, with NaN where there is no solution; and the last cause


class Executor(Protocol):
    def map(self, function: Callable[[Any, int], Any], items: Iterable[Any]) -> Iterator[tuple[int, Any]]: ...


def run_job(job: Job, threads: int) -> Answer:
    likelihood, logs, cause = getattr(_unpickled(job[0]), job[1]), [], ""
    with warnings.catch_warnings(), numerical_work(threads):
        warnings.simplefilter("ignore")  # the user saw those of the starting values
        for values in job[2]:
            try:
                logs.append(float(np.nan_to_num(likelihood(values), nan=-np.inf, neginf=-np.inf)))
            except (GssaError, np.linalg.LinAlgError) as error:
                logs.append(np.nan)
                cause = str(error)
    return logs, cause


@lru_cache(maxsize=2)
def _unpickled(data: bytes) -> Likelihoods:
    return pickle.loads(data)


class Evaluations:
    def __init__(self, executor: Executor | None, journal: Path | None, report: Callable[[], None]) -> None:
        self._executor, self._journal, self._report = executor, journal, report
        self._earlier = dict(self._read())
        self.resumed = sum(len(logs) for logs, _ in self._earlier.values())
        self.counts = {"linearized": 0, "exact": 0}
        self.last_cause = ""

    def of(self, likelihoods: Likelihoods, name: str) -> Callable[[Array], Array]:
        """The named log-likelihood, as a function of (points × parameters)."""
        data, anchor = pickle.dumps(likelihoods), likelihoods.anchor
        identity = f"{name} {anchor and (anchor.values.tolist(), anchor.particles)}".encode()

        def evaluate(points: Array) -> Array:
            parts = [np.ascontiguousarray(points[rows]) for rows in slices(len(points), POINTS_PER_JOB)]
            keys = [hashlib.sha256(identity + part.tobytes()).hexdigest()[:24] for part in parts]
            answers = {key: self._earlier[key] for key in keys if key in self._earlier}
            self.counts[name] += sum(len(logs) for logs, _ in answers.values())
            new = {
                key: (data, name, part) for key, part in zip(keys, parts, strict=True) if key not in answers
            }
            for position, answer in self._run(list(new.values())):
                if answer is None:
                    raise GssaError("A worker died, perhaps for lack of memory. Repeat the command to go on.")
                answers[key := list(new)[position]] = answer
                self._note(key, answer)
                self.counts[name] += len(answer[0])
                self._report()
            self.last_cause = next((answers[key][1] for key in keys if answers[key][1]), self.last_cause)
            return np.array([log for key in keys for log in answers[key][0]])

        return evaluate

    def _run(self, jobs: list[Job]) -> Iterator[tuple[int, Answer | None]]:
        if self._executor and len(jobs) > 1:
            return self._executor.map(run_job, jobs)
        return ((position, run_job(job, 1)) for position, job in enumerate(jobs))

    def _note(self, key: str, answer: Answer) -> None:
        if self._journal:
            text = json.dumps([key, *answer])
            with writing_to(self._journal), self._journal.open("a", encoding="ascii") as file:
                file.write(f"\n{checksum(text)[:12]} {text}")  # the last line may have been cut short

    def _read(self) -> Iterator[tuple[str, Answer]]:
        if self._journal and self._journal.exists():
            with writing_to(self._journal):
                lines = self._journal.read_text(encoding="ascii", errors="replace").splitlines()
            for digest, _, text in (line.partition(" ") for line in lines):
                if digest == checksum(text)[:12]:
                    with suppress(ValueError):
                        key, logs, cause = json.loads(text)
                        yield key, (logs, cause)
