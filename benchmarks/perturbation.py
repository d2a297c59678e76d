"""The comparison with Dynare, as lines of the table."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from statistics import geometric_mean

from benchmarks import against_dynare, dynare_runs
from benchmarks.measure import BenchmarkError, Line, speed
from gssa_cli.numerics.parallel import numerical_work


def _lines(folder: Path) -> Iterator[Line]:
    dynare_runs.install()
    ratios = []
    for path in sorted(folder.glob("*.mod")):
        with numerical_work(), warnings.catch_warnings(action="ignore"):
            row, agrees = against_dynare.compare(path, only_linear=False)
        if not agrees:
            raise BenchmarkError(f"The first-order solutions of {path.name} disagree: {', '.join(row)}")
        if len(row) == 1:  # why the file is refused
            yield Line(path.name, row[0])
            continue
        error, seconds, their_error, their_seconds = row[-4:]
        line = Line(f"{path.name}, as a process", f"{seconds} s, {error}")
        if their_seconds != "-":
            baseline = f"Dynare, order 3: {their_seconds} s, {their_error}"
            line = Line(line.case, line.ours, baseline, speed(float(seconds), float(their_seconds)))
            ratios.append(float(seconds) / float(their_seconds))
        yield line
    yield Line("Their geometric mean", "", "", speed(geometric_mean(ratios), 1))


def our_files() -> Iterator[Line]:
    return _lines(against_dynare.OUR_FILES)


def dynares_examples() -> Iterator[Line]:
    return _lines(dynare_runs.EXAMPLES)
