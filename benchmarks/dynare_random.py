"""Random small .mod files, read by gssa and by Dynare.

    python -m benchmarks.dynare_random [--first SEED] [--count N] [--cache FOLDER]

It lists each file on which the two do not agree, and then the exit status is 1. The files and Dynare's
answers stay in the cache, so a second run costs only gssa's side.
"""

import argparse
import sys
from collections import Counter
from pathlib import Path

from benchmarks import dynare_runs
from benchmarks.dynare_agreement import agreement
from benchmarks.dynare_answers import answers
from benchmarks.dynare_folder import CACHE
from benchmarks.dynare_writer import RandomFile

TOLERANCE = 1e-6
WITH_A_PLANNER = 1e-4  # Dynare's search for that steady state stops early
IN_ONE_PROCESS = 50


def written(seed: int, folder: Path) -> Path:
    file = RandomFile(seed)
    for name, text in file.files.items():
        (folder / name).write_text(text, encoding="utf-8")
    return folder / f"{file.name}.mod"


def main(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--cache", type=Path, default=CACHE)
    options = parser.parse_args(arguments)
    dynare_runs.install()
    folder = options.cache.absolute() / "random"
    folder.mkdir(parents=True, exist_ok=True)
    counts: Counter[str] = Counter()
    seeds = range(options.first, options.first + options.count)
    for start in range(0, len(seeds), IN_ONE_PROCESS):
        paths = [written(seed, folder) for seed in seeds[start : start + IN_ONE_PROCESS]]
        for path, answer in zip(paths, answers(paths, options.cache, IN_ONE_PROCESS), strict=True):
            tolerance = WITH_A_PLANNER if "ramsey_model" in path.read_text(encoding="utf-8") else TOLERANCE
            found = agreement(path, answer, tolerance) if answer.results else None
            counts[found.verdict if found else "Dynare fails"] += 1
            if found and found.verdict != "agrees":
                print(f"{path}: {found.verdict}: {found.detail}", flush=True)
    print("\n".join(f"{count:5} {verdict}" for verdict, count in counts.most_common()))
    return int(bool(set(counts) - {"agrees", "Dynare fails"}))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
