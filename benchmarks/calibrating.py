"""How long a calibration takes, and how closely it recovers known parameters."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import gssa_cli
from benchmarks.measure import EXAMPLES, GSSA, Line, process, speed, write_yaml
from benchmarks.versions import current, release

TRUTH = {"theta": 0.4, "sigma": 0.011, "beta": 0.982}  # the search starts from the example's own values
RANGES = {"theta": [0.2, 0.5], "sigma": [0.002, 0.03], "beta": [0.97, 0.999]}
MOMENTS = {"hours": "mean(n)", "volatility": "std(hp(log(y), 1600))", "capital": "mean(k/y)"}


def calibration() -> Iterator[Line]:
    model = EXAMPLES / "elastic-labour-model.yaml"
    spec = {"model": str(model), "degree": 5, "moments": MOMENTS}
    row = gssa_cli.solve(spec | {"parameters": TRUTH}).rows[-1]
    section = {"parameters": RANGES, "targets": {name: row[f"moments.{name}"] for name in MOMENTS}}
    with tempfile.TemporaryDirectory() as folder:
        file = write_yaml(Path(folder, "fit.yaml"), spec | {"calibrate": section})
        seconds = process([*GSSA, "calibrate", file, "--out", folder]).seconds
        once = process([*GSSA, "run", file, "--out", Path(folder, "once")]).seconds
        found = gssa_cli.load(folder).spec
    error = max(abs(found[f"parameters.{name}"] / value - 1) for name, value in TRUTH.items())
    yield Line(
        "Calibrating three parameters of elastic-labour, degree 5, as a process",
        f"{seconds:.3g} s, relative error {error:.0e}",
        f"one run: {once:.3g} s",
        f"{seconds / once:.1f} runs",
    )


def with_a_constraint() -> Iterator[Line]:
    spec = {
        "model": str(EXAMPLES / "investment-floor-model.yaml"),
        "moments": {"investment": "std(log(i))", "growth": "std(diff(log(c)))"},
        "calibrate": {
            "parameters": {"sigma": [0.005, 0.03], "rho": [0.5, 0.97]},
            "targets": {"investment": 0.045, "growth": 0.009},
        },
    }
    seconds = []
    for version in (current(), release()):
        with tempfile.TemporaryDirectory() as folder:
            file = write_yaml(Path(folder, "fit.yaml"), spec)
            version.gssa("run", file, "--out", Path(folder, "first"))  # which compiles the machine
            seconds.append(version.gssa("calibrate", file, "--out", folder, "--jobs", 1).seconds)
    ours, theirs = seconds
    case = "Calibrating two parameters of investment-floor, as a process"
    yield Line(case, f"{ours:.3g} s", f"the release: {theirs:.3g} s", speed(ours, theirs))
