"""Random small .mod files, read by gssa and by Dynare.

    python -m benchmarks.dynare_random [--first SEED] [--count N] [--cache FOLDER]

It lists each file on which the two do not agree, and then the exit status is 1. The files and Dynare's
answers stay in the cache, so a second run costs only gssa's side.
"""

import sys
from pathlib import Path

from benchmarks.dynare_agreement import agreement
from benchmarks.dynare_answers import Answer, compare_random_files
from benchmarks.dynare_writer import RandomFile

TOLERANCE = 1e-6
WITH_A_PLANNER = 1e-4  # Dynare's search for that steady state stops early


def written(seed: int, folder: Path) -> Path:
    file = RandomFile(seed)
    for name, text in file.files.items():
        (folder / name).write_text(text, encoding="utf-8")
    return folder / f"{file.name}.mod"


def judged(path: Path, answer: Answer) -> tuple[str, object]:
    if not answer.results:
        return "Dynare fails", ""
    has_planner = "ramsey_model" in path.read_text(encoding="utf-8")
    found = agreement(path, answer, WITH_A_PLANNER if has_planner else TOLERANCE)
    return found.verdict, found.detail


if __name__ == "__main__":
    sys.exit(bool(compare_random_files("random", __doc__, written, judged)))
