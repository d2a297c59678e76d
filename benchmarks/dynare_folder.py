"""Every .mod file under a folder, read by gssa and by Dynare.

    python -m benchmarks.dynare_folder FOLDER [--cache FOLDER] [--only PATTERN]

A file that does not agree unchanged is tried again with `dynare_results`. The exit status is 1 if any differs
in silence. Dynare's answers are kept in the cache, so a second run costs only gssa's side.
"""

import argparse
import sys
from collections import Counter
from pathlib import Path

from benchmarks import dynare_runs
from benchmarks.dynare_agreement import agreement
from benchmarks.dynare_answers import CACHE, answers, print_counts

TOLERANCE = 1e-5  # Dynare's steady states, and those that files solve for, are often no closer


def main(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--cache", type=Path, default=CACHE)
    parser.add_argument("--only", default="*", help="a pattern for the files' names")
    options = parser.parse_args(arguments)
    dynare_runs.install()
    counts: Counter[str] = Counter()
    seen = set()
    print("| File | Verdict | CPU seconds | Differences in the steady state and first order, or cause |")
    print("| --- | --- | --- | --- |")
    for path in sorted(options.folder.absolute().rglob(f"{options.only}.mod")):
        if (content := (path.name, path.read_bytes())) in seen:
            continue
        seen.add(content)
        (answer,) = answers([path], options.cache)
        verdict, seconds, detail = "Dynare fails", "-", answer.failure[:100]
        if answer.results or answer.path:
            found = agreement(path, answer, TOLERANCE)
            verdict, seconds, detail = found.verdict, f"{found.seconds:.1f}", found.detail
            if verdict != "agrees" and agreement(path, answer, TOLERANCE, True).verdict == "agrees":
                verdict += "; agrees with dynare_results"
        counts[verdict] += 1
        print(
            f"| {path.relative_to(options.folder.absolute())} | {verdict} | {seconds} | {detail} |",
            flush=True,
        )
    print()
    print_counts(counts)
    return int(any("silence" in verdict for verdict in counts))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
