"""Whole commands, from start to exit, beside an earlier commit."""

import tempfile
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import gssa_cli
from benchmarks.measure import (
    EXAMPLES,
    ROOT,
    BenchmarkError,
    Line,
    Process,
    countries,
    fastest,
    speed,
    write_yaml,
)
from benchmarks.versions import Version, current, release

SAME_ERROR = 0.05  # in log10; the papers print two decimals, and the least stable cells depend on rounding
SEEDS = range(3)
ON_SEEDS = [
    "growth",
    "medium-new-keynesian",
    "disaster-risk",
    "banks",
    "investment-floor",
    "new-keynesian",
    "sudden-stop",
    "precautionary-saving",
    "default",
    "incomplete-markets",
    "aiyagari",
    "krusell-smith",
]


def _beside_release(case: str, ours: Process, theirs: Process) -> Line:
    return Line(case, ours, f"the release: {theirs}", speed(ours.seconds, theirs.seconds))


def _run(version: Version, spec: Path, *options: Any, cold: bool = False) -> Process:
    with tempfile.TemporaryDirectory() as folder:
        return version.gssa("run", spec, *options, "--out", folder, cold=cold)


def start_up() -> Iterator[Line]:
    versions = current(), release()
    runs = [partial(version.gssa, "--help") for version in versions]
    yield _beside_release("gssa --help", *fastest(7, runs))
    for case, spec, degree in (
        ("gssa run configs/growth.yaml", ROOT / "configs/growth.yaml", 5),
        ("The New Keynesian example, degree 3", EXAMPLES / "new-keynesian.yaml", 3),
    ):
        runs = [partial(_run, version, spec, f"--set=degree={degree}") for version in versions]
        yield _beside_release(f"{case}, warm", *fastest(7, runs))


def _range(values: Iterable[float], style: str) -> str:
    ordered = sorted(values)
    return " to ".join(dict.fromkeys(format(value, style) for value in (ordered[0], ordered[-1])))


def _on_seeds(name: str, spec: Path) -> Line:
    runs, rows = [], []
    with suppress(BenchmarkError):
        _run(current(), spec)  # compiles what this model needs
    for seed in SEEDS:
        with tempfile.TemporaryDirectory() as folder, suppress(BenchmarkError):
            runs.append(current().gssa("run", spec, f"--set=seed={seed}", "--out", folder))
            rows.append(gssa_cli.read_results(folder).rows[-1])
    solved = f"{name}, solved on {len(runs)} of {len(SEEDS)} seeds"
    if not runs:
        return Line(solved, "")
    mean, largest = (_range((row[key] for row in rows), ".1f") for key in ("mean_error", "max_error"))
    seconds, peak = _range((run.seconds for run in runs), ".1f"), max(run.peak_bytes for run in runs)
    return Line(solved, f"{seconds} s, {peak / 1e6:,.0f} MB, mean error {mean}, largest {largest}")


def seeds() -> Iterator[Line]:
    """Gives the range of each model's errors and time over several seeds."""
    for name in ON_SEEDS:
        example = EXAMPLES / f"{name}.yaml"
        yield _on_seeds(name, example if example.exists() else ROOT / f"benchmarks/models/{name}.yaml")


def written_out(N: int) -> dict[str, Any]:
    """The built-in model of N countries, with a name for each element and no vectors."""
    every = range(1, N + 1)
    # Each group's sum is a definition, because one formula may not be this long.
    groups = [every[first : first + 50] for first in range(0, N, 50)]
    left = {
        f"left{g}": " + ".join(f"(1 - delta)*k{n} + A*a{n}*k{n}^alpha - next{n}" for n in group)
        for g, group in enumerate(groups)
    }
    return {
        "parameters": {"alpha": 0.36, "beta": 0.99, "gamma": 1, "delta": 0.025, "rho": 0.95, "sigma": 0.01}
        | {"A": "(1/beta - 1 + delta)/alpha"},
        "shocks": {f"e{n}": {"std": "sigma"} for n in range(N + 1)},
        "states": {f"k{n}": f"next{n}" for n in every} | {f"a{n}": f"a{n}^rho*exp(e0 + e{n})" for n in every},
        "controls": [f"next{n}" for n in every],
        "definitions": left | {"c": f"({' + '.join(left)})/{N}"},
        "equations": [
            f"next{n} = E[beta*(c(+1)/c)^(-gamma)"
            f"*(1 - delta + alpha*A*a{n}(+1)*k{n}(+1)^(alpha - 1))*next{n}]"
            for n in every
        ],
    }


def first_runs() -> Iterator[Line]:
    with tempfile.TemporaryDirectory() as folder:

        def spec_of(N: int, is_written_out: bool) -> Path:
            spec = countries(N, 1, "M1", 2000)
            if is_written_out:
                spec |= {"model": write_yaml(Path(folder, "model.yaml"), written_out(N)), "parameters": {}}
            return write_yaml(Path(folder, "spec.yaml"), spec)

        runs = (_run(version, spec_of(30, True), cold=True) for version in (current(), release()))
        yield _beside_release("A first run of 30 equations, cold", *runs)
        written, vectors = (_run(current(), spec_of(200, form), cold=True) for form in (True, False))
        case = "200 countries as 200 equations, cold"
        yield Line(case, written, f"as vectors: {vectors}", speed(written.seconds, vectors.seconds))


def _sweep_tables(version: Version, pattern: str, folder: Path) -> tuple[Process, list[dict[str, Any]]]:
    """All their sweeps as one process, and their rows."""
    runs, rows = [], []
    for spec in sorted((version.source / "configs/tables").glob(pattern)):
        runs.append(version.gssa("sweep", spec, "--out", folder / spec.stem, threads=2))
        rows += gssa_cli.read_results(folder / spec.stem).rows
    return Process(sum(run.seconds for run in runs), max(run.peak_bytes for run in runs), ""), rows


def _tables(case: str, pattern: str) -> Iterator[Line]:
    with tempfile.TemporaryDirectory() as folder:
        ours, rows = _sweep_tables(current(), pattern, Path(folder, "now"))
        theirs, earlier = _sweep_tables(release(), pattern, Path(folder, "then"))
    yield _beside_release(case, ours, theirs)
    same = sum(
        row["status"] == then["status"]
        and abs((row["mean_error"] or 0) - (then["mean_error"] or 0)) < SAME_ERROR
        for row, then in zip(rows, earlier, strict=True)
    )
    yield Line(
        f"Their rows with the release's status, and its mean error to {SAME_ERROR}", same, f"all: {len(rows)}"
    )


def tables() -> Iterator[Line]:
    return _tables("The article's tables", "table*.yaml")


def companion_tables() -> Iterator[Line]:
    return _tables("The working papers' tables", "nber*.yaml")
