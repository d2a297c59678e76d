"""How time and memory grow with the size of the problem and the number of cores."""

import json
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.measure import GSSA, Line, faster, process, solve
from benchmarks.solving import ARTICLE, countries
from gssa_cli.experiment.results_csv import read_results

ABOUT_A_MINUTE = 75
MEMORY = """
import gssa_cli, json, sys
result = gssa_cli.solve(json.loads(sys.argv[1]))
peak = next(line for line in open("/proc/self/status") if line.startswith("VmHWM"))
print(peak.split()[1], result.solution.errors.mean)
"""


def periods() -> Iterator[Line]:
    spec = {"model": "growth", "degree": 5} | ARTICLE
    short, long = (solve(spec | {"T": T}, repeats=10) for T in (10_000, 100_000))
    ratio = long.seconds / short.seconds
    yield Line(
        "Growth, T = 100,000", str(long), f"T = 10,000: {short}", f"{ratio:.1f}× the time", "12×", ratio <= 12
    )


def memory() -> Iterator[Line]:
    spec = {"model": "growth", "degree": 5, "T": 100_000, "integration": "MC(2000)"} | ARTICLE
    seconds, output = process([sys.executable, "-c", MEMORY, json.dumps(spec)])
    kilobytes, error = map(float, output.split())
    ours = f"{seconds:.3g} s as a process, {error:.2f}"
    yield Line(
        "Growth, MC(2000), T = 100,000", ours, "", f"{kilobytes / 1e6:.2f} GB", "2 GB", kilobytes < 2e6
    )


def large() -> Iterator[Line]:
    for N, degree, rule, T, has_target in (
        (40, 2, "Q(1)", 5000, True),
        (500, 1, "Q(1)", 5000, True),
        (500, 1, "M1", 5000, True),
        (50, 2, "Q(1)", 8000, False),
        (1000, 1, "Q(1)", 10_000, False),
    ):
        ours = solve(countries(N, degree, rule, T) | {"tolerance": "paper"}, threads=2)
        case = f"{N:,} countries, degree {degree}, {rule}, T = {T:,}, two threads"
        reached = f"{ours.seconds:.0f} s"
        yield Line(case, str(ours), "", reached, "a minute" * has_target, ours.seconds < ABOUT_A_MINUTE)


def threads() -> Iterator[Line]:
    """The first case is bound by matrix products, and the others by arithmetic at the nodes."""
    for N, degree, rule, T in ((40, 2, "Q(1)", 5000), (500, 1, "M1", 5000), (200, 1, "M1", 2000)):
        spec = countries(N, degree, rule, T) | {"tolerance": "paper"}
        rounds = [[solve(spec, threads=count) for count in (1, 2)] for _ in range(2)]
        one, two = (min(runs, key=lambda run: run.seconds) for runs in zip(*rounds, strict=True))
        case = f"{N} countries, degree {degree}, {rule}, T = {T:,}, two threads"
        yield faster(case, two, f"one thread: {one}", one.seconds / two.seconds, 1.6)


def _sweep(spec: dict, cells: int, jobs: int) -> tuple[float, float]:
    """Wall time of the command, and the time that its cells took to solve."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "grid.yaml").write_text(json.dumps(spec | {"sweep": {"seed": list(range(cells))}}))
        seconds, _ = process([*GSSA, "sweep", Path(folder, "grid.yaml"), "--out", folder, "--jobs", jobs])
        return seconds, sum(float(row["wall_seconds"]) for row in read_results(Path(folder)))


def sweeps() -> Iterator[Line]:
    spec = {"model": "growth", "degree": 2, "T": 40_000, "solver": "damped", "tolerance": "paper"}
    (one, _), (two, _) = (_sweep(spec, 32, jobs) for jobs in (1, 2))
    yield faster(
        "A sweep of 32 cells, two workers", f"{two:.3g} s", f"one worker: {one:.3g} s", one / two, 1.7
    )
    for cells in (1000, 10_000):
        seconds, solving = _sweep({"model": "growth", "degree": 1, "T": 100, "test": {"T": 100}}, cells, 1)
        overhead = 1000 * (seconds - solving) / cells
        case, baseline = f"A sweep of {cells:,} tiny cells, one worker", f"solving alone: {solving:.3g} s"
        yield Line(
            case, f"{seconds:.3g} s", baseline, f"{overhead:.1f} ms more a cell", "20 ms", overhead < 20
        )


def start_up() -> Iterator[Line]:
    seconds, output = process([sys.executable, "-X", "importtime", *GSSA[1:], "--help"])
    heavy = [name for name in ("numba", "matplotlib") if f" {name}\n" in output]
    yield Line("gssa --help", f"{seconds:.2f} s", "", f"{len(heavy)} heavy imports", "0", not heavy)
    with tempfile.TemporaryDirectory() as folder:
        command = [*GSSA, "run", "configs/growth.yaml", "--out", folder]
        (first, _), (second, log) = (
            process(command, GSSA_CACHE_DIR=folder, NUMBA_DEBUG_CACHE="1") for _ in range(2)
        )
    compiled = log.count("data saved")
    case, baseline = "A second gssa run configs/growth.yaml", f"the first: {first:.2f} s"
    yield Line(
        case,
        f"{second:.2f} s",
        baseline,
        f"{compiled} compilations",
        "0",
        not compiled and "data loaded" in log,
    )
