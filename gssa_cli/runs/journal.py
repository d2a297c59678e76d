"""The trials so far, so that a search that was stopped goes on exactly as it would have."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gssa_cli.solution.storage import checksum
from gssa_cli.support.files import write_record, writing_to

Point = tuple[float, ...]


@dataclass(frozen=True, eq=False)
class Trial:
    values: list[float] | None  # what was measured; None if the model failed
    problem: str = ""
    solution: str = ""  # as its file's text, if it is the best so far, from which later trials start


class Journal:
    """One line for each trial, and a file for the solution of the best."""

    def __init__(self, folder: Path, section: str, identity: Any) -> None:
        self._path = folder / f"{section}-{checksum(identity)[:20]}.jsonl"

    def read(self) -> Iterator[tuple[Point, Trial]]:
        with writing_to(self._path):
            lines = self._path.read_bytes().splitlines() if self._path.exists() else []
        for line in lines:
            try:
                digest, (point, values, problem) = json.loads(line)
            except (ValueError, TypeError):
                continue
            if digest == checksum([point, values, problem]):
                file = self._solution_file(tuple(point))
                solution = file.read_text(encoding="utf-8", errors="replace") if file.is_file() else ""
                yield tuple(point), Trial(values, problem, solution)

    def add(self, point: Point, trial: Trial) -> None:
        if trial.solution:
            write_record(self._solution_file(point), trial.solution)
        content = [point, trial.values, trial.problem]
        with writing_to(self._path), self._path.open("a", encoding="ascii") as file:
            file.write("\n" + json.dumps([checksum(content), content]))  # the last line may be cut short

    def drop_solution(self, point: Point) -> None:
        with writing_to(self._path):
            self._solution_file(point).unlink(missing_ok=True)

    def _solution_file(self, point: Point) -> Path:
        return self._path.with_suffix(f".{checksum(point)[:12]}.start")
