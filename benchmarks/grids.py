"""Models with choices or many agents: their times, other calibrations, and sequence-jacobian."""

import json
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import gssa_cli
from benchmarks.measure import (
    EXAMPLES,
    GSSA,
    ROOT,
    Line,
    best_of,
    environment_with,
    process,
    solve,
    speed,
    write_yaml,
)

PEER = "sequence-jacobian==1.0.0"
TIMED = ["life-cycle", "default", "incomplete-markets", "two-assets", "safe-assets", "krusell-smith", "hank"]
DRAWS = 20
RANGES = {
    "aiyagari": {"beta": (0.94, 0.97), "gamma": (1, 5), "rho": (0.6, 0.95), "spread": (0.2, 0.5)},
    "krusell-smith": {"beta": (0.985, 0.992), "alpha": (0.3, 0.4), "benefit": (0.05, 0.4)},
    "hank": {"phi": (1.8, 2.5), "kappa": (0.03, 0.07), "sigma": (0.0015, 0.0026)},
}


def model(name: str) -> dict[str, str]:
    return {"model": str(EXAMPLES / f"{name}-model.yaml")}


def times() -> Iterator[Line]:
    for name in TIMED:
        yield Line(name, solve(model(name), repeats=2))
    yield Line("hank on two threads, by the wall clock", solve(model("hank"), threads=2))
    for accuracy in (None, 1e-7):
        found = gssa_cli.solve(model("aiyagari") | {"shock_scale": 0, "accuracy": accuracy}).rows[-1]
        yield Line(f"aiyagari at rest, on {found['points']:,} points", f"{found['cpu_seconds']:.3g} s")


def draws() -> Iterator[Line]:
    """Each has its own seed, and parameters that are uniform on the ranges."""
    for name, ranges in RANGES.items():
        generator, errors = np.random.default_rng(0), []
        for seed in range(DRAWS):
            parameters = {key: generator.uniform(*ends) for key, ends in ranges.items()}
            row = gssa_cli.solve(model(name) | {"parameters": parameters, "seed": seed}).rows[-1]
            if row["status"] == "solved":
                errors.append(row["mean_error"])
            else:
                yield Line(f"{name} at {parameters}", row["message"])
        yield Line(
            name, f"{len(errors)} of {DRAWS} solved, with errors from {min(errors):.1f} to {max(errors):.1f}"
        )


def against_sequence_jacobian() -> Iterator[Line]:
    command = [
        environment_with("sequence-jacobian", [PEER, "numba", "scipy"]),
        "-m",
        "benchmarks.jacobian_peer",
    ]
    theirs = json.loads(process([*command, "measure"]).output.splitlines()[-1])
    path = model("aiyagari") | {"path": {"periods": 300, "shocks": {"e": {1: 0.01}}}}
    at_rest, linear, nonlinear = theirs["seconds"]
    tasks: dict[str, tuple[Callable[[], Any], float]] = {
        "at rest": (partial(gssa_cli.solve, model("aiyagari") | {"shock_scale": 0}), at_rest),
        "and linear": (
            partial(gssa_cli.solve, model("aiyagari") | {"solver": "perturbation"}),
            at_rest + linear,
        ),
        "and a nonlinear path": (partial(gssa_cli.path, path), at_rest + nonlinear),
    }
    for task, (work, other) in tasks.items():
        seconds = best_of(3, work)[0]
        yield Line(f"aiyagari {task}, warm", f"{seconds:.3g} s", f"{other:.3g} s", speed(seconds, other))
    rate = tasks["at rest"][0]().solution.steady_state["r"]
    yield Line("Its interest rate", f"{rate:.6f}", f"{theirs['r']:.6f}")
    with tempfile.TemporaryDirectory() as folder:
        whole, peer = process([*GSSA, "path", write_yaml(Path(folder, "path.yaml"), path)]), process(command)
    yield Line("The path, as a process", whole, peer, speed(whole.seconds, peer.seconds))
    yield from _agreement("capital", {}, 0.01, 0.001, theirs["capital"])
    yield from _agreement("one-asset", theirs["one-asset"][0], -0.0025, 0.0001, theirs["one-asset"])


def _agreement(name: str, parameters: dict, shock: float, deviation: float, theirs: list) -> Iterator[Line]:
    """The largest gap between the responses, and that as a share of the response's peak."""
    spec = {"model": str(ROOT / f"benchmarks/agents/{name}.yaml"), "parameters": parameters}
    linear = gssa_cli.solve(spec | {"solver": "perturbation"}).solution.irf(size=shock / deviation)
    path = gssa_cli.path(spec | {"path": {"periods": 300, "shocks": {"e": {1: shock}}}})
    ours = {"linear": linear, "nonlinear": {x: path[x][1:] - path[x][0] for x in path}}
    for (kind, own), (_, other) in zip(ours.items(), theirs[1:], strict=True):
        gaps = {x: np.abs(own[x][: len(y)] - y).max() for x, y in other.items()}
        share = max(gaps[x] / np.abs(y).max() for x, y in other.items())
        yield Line(f"{name}, {kind}", f"differs by {max(gaps.values()):.1e}, or {share:.1e} of a peak")
