"""How long a calibration takes, and how closely it recovers known parameters."""

import json
import tempfile
from collections.abc import Iterator
from pathlib import Path

import gssa_cli
from benchmarks.measure import GSSA, ROOT, Line, process

TRUTH = {"theta": 0.4, "sigma": 0.011, "beta": 0.982}  # the search starts from the example's own values
RANGES = {"theta": [0.2, 0.5], "sigma": [0.002, 0.03], "beta": [0.97, 0.999]}
MOMENTS = {"hours": "mean(n)", "volatility": "std(hp(log(y), 1600))", "capital": "mean(k/y)"}
MOST_SECONDS, LARGEST_ERROR = 10, 1e-4


def calibration() -> Iterator[Line]:
    model = ROOT / "configs/examples/elastic-labour-model.yaml"
    spec = {"model": str(model), "degree": 5, "moments": MOMENTS}
    row = gssa_cli.solve(spec | {"parameters": TRUTH}).rows[-1]
    section = {"parameters": RANGES, "targets": {name: row[f"moments.{name}"] for name in MOMENTS}}
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "fit.yaml").write_text(json.dumps(spec | {"calibrate": section}))
        seconds, _ = process([*GSSA, "calibrate", Path(folder, "fit.yaml"), "--out", folder])
        found = gssa_cli.load(folder).spec
    error = max(abs(found[f"parameters.{name}"] / value - 1) for name, value in TRUTH.items())
    yield Line(
        "Calibrating three parameters of elastic-labour, degree 5",
        f"{seconds:.2g} s as a process",
        "",
        f"relative error {error:.0e}",
        f"{LARGEST_ERROR:.0e} in {MOST_SECONDS} s",
        seconds < MOST_SECONDS and error < LARGEST_ERROR,
    )
