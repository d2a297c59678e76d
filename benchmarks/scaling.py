"""How time and memory grow with the size of the problem and the number of cores."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import gssa_cli
from benchmarks.measure import GSSA, Line, countries, process, solve, speed, write_yaml
from benchmarks.solving import ARTICLE
from benchmarks.versions import current


def periods() -> Iterator[Line]:
    spec = {"model": "growth", "degree": 5} | ARTICLE
    short, long = (solve(spec | {"T": T}, repeats=10) for T in (10_000, 100_000))
    yield Line("Growth, T = 100,000", long, f"T = 10,000: {short}", speed(long.seconds, short.seconds))


def _whole_run(case: str, spec: dict[str, Any], threads: int) -> Line:
    with tempfile.TemporaryDirectory() as folder:
        file = write_yaml(Path(folder, "spec.yaml"), spec)
        ran = current().gssa("run", file, "--out", folder, threads=threads)
        error = gssa_cli.read_results(folder).rows[-1]["mean_error"]
    return Line(f"{case}, as a process", f"{ran}, {error:.2f}")


def memory() -> Iterator[Line]:
    spec = {"model": "growth", "degree": 5, "T": 100_000, "integration": "MC(2000)"} | ARTICLE
    yield _whole_run("Growth, MC(2000), T = 100,000", spec, threads=1)


def thousand_countries() -> Iterator[Line]:
    spec = countries(1000, 1, "Q(1)", 10_000) | {"tolerance": "paper"}
    yield _whole_run("1,000 countries, degree 1, Q(1), accelerated, two threads", spec, threads=2)
    spec = {"model": "multi-country", "parameters": {"N": 1000}}
    yield _whole_run("1,000 countries on the defaults, two threads", spec, threads=2)


def hundred_countries() -> Iterator[Line]:
    spec = {"model": "multi-country", "parameters": {"N": 100}, "degree": 2}
    yield _whole_run("100 countries, degree 2, two threads", spec, threads=2)


def threads() -> Iterator[Line]:
    """The first case is bound by matrix products, and the others by arithmetic at the nodes."""
    for N, degree, rule, T, repeats in (
        (40, 2, "Q(1)", 5000, 1),
        (500, 1, "M1", 5000, 1),
        (200, 1, "M1", 2000, 3),
    ):
        spec = countries(N, degree, rule, T) | {"tolerance": "paper", "test": {"T": 1000}}
        one, two = (solve(spec, repeats, threads=count) for count in (1, 2))
        case = f"{N} countries, degree {degree}, {rule}, T = {T:,}, two threads"
        yield Line(case, two, f"one thread: {one}", speed(two.seconds, one.seconds))


def _sweep(spec: dict[str, Any], cells: int, jobs: int) -> tuple[float, float]:
    """Wall time of the command, and the time that its cells took to solve."""
    with tempfile.TemporaryDirectory() as folder:
        grid = write_yaml(Path(folder, "grid.yaml"), spec | {"sweep": {"seed": list(range(cells))}})
        seconds = process([*GSSA, "sweep", grid, "--out", folder, "--jobs", jobs]).seconds
        return seconds, sum(row["wall_seconds"] for row in gssa_cli.read_results(folder).rows)


def sweeps() -> Iterator[Line]:
    spec = {"model": "growth", "degree": 2, "T": 40_000, "solver": "damped", "tolerance": "paper"}
    (one, _), (two, _) = (_sweep(spec, 32, jobs) for jobs in (1, 2))
    yield Line(
        "A sweep of 32 cells, two workers", f"{two:.3g} s", f"one worker: {one:.3g} s", speed(two, one)
    )
    cells, tiny = (
        1000,
        {"model": "growth", "solver": "accelerated", "degree": 1, "T": 100, "test": {"T": 100}},
    )
    seconds, solving = _sweep(tiny, cells, 1)
    yield Line(
        f"A sweep of {cells:,} tiny cells, one worker",
        f"{seconds:.3g} s",
        f"solving alone: {solving:.3g} s",
        f"{1000 * (seconds - solving) / cells:.1f} ms more a cell",
    )
