"""Evaluating a likelihood at many points: in parallel, never twice, and with an eye on the time that is left.

Every result goes into a journal. The samplers are repeatable, so a run that was stopped resumes by running
again, and finds its earlier results there.
"""

import hashlib
import pickle
import time
import warnings
from collections import Counter
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from gssa_cli.numerics import Array
from gssa_cli.numerics.parallel import numerical_work, slices
from gssa_cli.runs.work import Map, RunOptions
from gssa_cli.support.errors import GssaError

# Points in one job, by the kind of work. A job should take much longer than sending it does.
JOB_SIZES = {"linearized": 32, "exact": 4, "climbs": 1}
FEWEST_TIMED = 4  # jobs of a batch, from which the time that is left is judged

Job = tuple[bytes, Array]  # a pickled function, and a row for each point
Answer = tuple[list[Any], str]  # its results, with None where there is no solution; and the last cause


def run_job(job: Job, threads: int | None) -> Answer:
    function, results, cause = _unpickled(job[0]), list[Any](), ""
    with warnings.catch_warnings(), numerical_work(threads):
        warnings.simplefilter("ignore")  # the user saw those of the starting values
        for values in job[1]:
            try:
                results.append(function(values))
            except (GssaError, np.linalg.LinAlgError) as error:
                results.append(None)
                cause = str(error)
    return results, cause


@lru_cache(maxsize=2)
def _unpickled(data: bytes) -> Callable[[Array], Any]:
    return pickle.loads(data)


class Evaluations:
    """The work of one estimation. `expected` is how much of each kind it should take in all."""

    def __init__(self, run: Map, options: RunOptions, identity: Any) -> None:
        self._run, self._options, self._journal = run, options, options.journal("estimation", identity)
        self._earlier = {key: (results, cause) for key, results, cause in self._journal.read()}
        if resumed := sum(len(results) for results, _ in self._earlier.values()):
            options.tell(f"Resuming: {resumed:,} likelihoods are known already.")
        self.counts, self.expected, self.failures = Counter[str](), Counter[str](), Counter[str]()
        self.seconds_each: dict[str, float] = {}  # of the clock, lately
        self.last_cause, self._state = "", (0, "starting")

    def of(self, function: Callable[[Array], Any], kind: str, identity: Any) -> Callable[[Array], list[Any]]:
        """Gives the function for (points × parameters). `identity` tells it from the others of its kind."""
        data, prefix = pickle.dumps(function), f"{kind} {identity}".encode()

        def evaluate(points: Array) -> list[Any]:
            parts = [np.ascontiguousarray(points[rows]) for rows in slices(len(points), JOB_SIZES[kind])]
            keys = [hashlib.sha256(prefix + part.tobytes()).hexdigest()[:24] for part in parts]
            answers = {key: self._earlier[key] for key in keys if key in self._earlier}
            self.counts[kind] += sum(len(results) for results, _ in answers.values())
            new = {key: (data, part) for key, part in zip(keys, parts, strict=True) if key not in answers}
            order, marks = list(new), list[tuple[float, int]]()
            for position, answer in self._run(run_job, list(new.values())):
                if answer is None:
                    raise GssaError("A worker died, perhaps for lack of memory. Repeat the command to go on.")
                answers[order[position]] = answer
                self._journal.add([order[position], *answer])
                self.counts[kind] += len(answer[0])
                marks.append((time.monotonic(), self.counts[kind]))
                if len(marks) > FEWEST_TIMED:  # the first answer waits for the workers to start
                    self.seconds_each[kind] = (marks[-1][0] - marks[0][0]) / (marks[-1][1] - marks[0][1])
                self.show(*self._state)
            self.last_cause = next((answers[key][1] for key in keys if answers[key][1]), self.last_cause)
            results = [result for key in keys for result in answers[key][0]]
            self.failures[kind] += sum(result is None for result in results)
            return results

        return evaluate

    def expect(self, **more: float) -> None:
        """Notes how much work of these kinds is still to come."""
        for kind, count in more.items():
            self.expected[kind] = self.counts[kind] + int(count)

    def show(self, done: int, remark: str) -> None:
        self._state = done, remark
        left = {kind: max(count - self.counts[kind], count / 20) for kind, count in self.expected.items()}
        seconds = sum(count * self.seconds_each.get(kind, 0) for kind, count in left.items())
        rounded = max(round(seconds, -1 if seconds > 20 else 0), 1)
        amount = f"{seconds / 60:.0f} min" if seconds > 90 else f"{rounded:.0f} s"
        self._options.update(done, f"{remark}; about {amount} left" if seconds else remark)
