"""The models that are hard to solve: their status, log10 mean and largest errors, and time."""

import os
import re
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import gssa_cli
from benchmarks.measure import EXAMPLES, ROOT, Line, best_of, speed
from benchmarks.versions import Attempt, current, release
from gssa_cli.model.varying import with_parameters
from gssa_cli.solution.solution import economy_of
from gssa_cli.solvers import solve_last
from gssa_cli.spec.cell import Cells
from gssa_cli.spec.grid import grid_of
from tests import endogenous_grid
from tests.markov_chains import rouwenhorst

MODELS = ROOT / "benchmarks/models"
DEGREES = {"lagged-copy": 4, "recursive-helper": 4, "habit-premium": 7, "slow-debt": 5, "an-schorfheide": 2}
ON_THE_DEFAULTS = [
    *[
        "uncertainty-shocks-corrected",
        "medium-new-keynesian",
        "disaster-risk",
        "long-run-risk",
    ],
    *["search-matching", "overlapping-generations", "two-sectors", "open-economy"],
]
HOPELESS = {
    "uncertainty-shocks": {"model": MODELS / "uncertainty-shocks.yaml"},
    "calvo-bound": {"model": MODELS / "calvo-bound.yaml"},
    "dispersion": {"model": MODELS / "dispersion.yaml"},
    "growth with shocks a hundred times too large": {"model": "growth", "parameters": {"sigma": 1}},
}
CONSTRAINED = {
    "investment-floor": EXAMPLES / "investment-floor.yaml",
    "irreversible-investment": EXAMPLES / "irreversible-investment.yaml",
    "investment-floor-countries": EXAMPLES / "investment-floor-countries.yaml",
    "new-keynesian": {"model": EXAMPLES / "new-keynesian-model.yaml", "degree": 3},
    "sudden-stop": {"model": MODELS / "sudden-stop.yaml"},
    "risky-bond": {"model": MODELS / "risky-bond.yaml"},
    "sudden-stop-capital": EXAMPLES / "sudden-stop-capital.yaml",
    **{
        name: {"model": MODELS / f"{name}.yaml"}
        for name in ("liquidity-trap", "saver", "aiyagari", "household")
    },
}
# Each example's judge, with the persistence and the innovation's standard deviation of its log income.
SAVERS: dict[str, tuple[Any, float, float]] = {
    "precautionary-saving": (endogenous_grid.precautionary_saving, 0.9, 0.1),
    "overborrowing": (endogenous_grid.overborrowing, 0.54, 0.059 * np.sqrt(1 - 0.54**2)),
}
# For each model that is solved again, the parameter that moves by 1%.
MOVED = {
    "an-schorfheide": "tau",
    "habit-premium": "alpha",
    "medium-new-keynesian": "alpha",
    "two-sectors": "alpha",
    "slow-debt": "alpha",
}
FLOORS = (1.001, 1.002, 1.003, 1.004, 1.005)  # of the gross quarterly rate, whose steady state is 1.0101
MOST_SECONDS = 30  # after which a solve is stopped
PUBLISHED = {"US_IN10": {"shock_scale": 0.1, "degree": 2}, "EAUS_NAWM08": {"shock_scale": 0.01, "degree": 1}}
ACCURACIES = {
    "disaster-risk": 2e-7,
    "slow-debt": 1e-5,
    "sudden-stop": 1e-4,
    "generations": 1e-6,
    "habit-lagged": 1e-5,
}


def _spec(name: str) -> dict[str, Any]:
    return {"model": MODELS / f"{name}.yaml"} | ({"degree": DEGREES[name]} if name in DEGREES else {})


def _attempt(spec: Any) -> tuple[Attempt, Any]:
    with warnings.catch_warnings(action="ignore", category=gssa_cli.GssaWarning):
        seconds, result = best_of(1, lambda: gssa_cli.solve(spec))
    row = result.rows[-1]
    return Attempt(row["status"], row["degree"], row["mean_error"], row["max_error"], seconds), result


def _warm_up() -> None:
    """So that no model's time includes importing the solver."""
    gssa_cli.solve({"model": "growth", "degree": 2})


def _share_solved(result: Any) -> str:
    found = re.search(r"[\d.]+% of the shocks", result.rows[-1]["message"])
    return f", at {found[0]}" if found else ""


def _binding(result: Any) -> str:
    if result.rows[-1]["status"] != "solved":
        return _share_solved(result)
    return f"; binds {max(binding.share for binding in result.solution.constraints.values()):.1%}"


def beside_release(name: str, spec: Any) -> Line:
    ours, theirs = (version.solve(spec, MOST_SECONDS) for version in (current(), release()))
    ratio = speed(ours.seconds, theirs.seconds) if ours.is_solved and theirs.is_solved else ""
    return Line(f"{name}, degree {ours.degree}", ours, f"the release: {theirs}", ratio)


def smooth() -> Iterator[Line]:
    return (beside_release(name, _spec(name)) for name in [*DEGREES, *ON_THE_DEFAULTS])


def hopeless() -> Iterator[Line]:
    for name, spec in HOPELESS.items():
        ours, result = _attempt(spec)
        yield Line(name, f"{ours}{_share_solved(result)}")


def constrained() -> Iterator[Line]:
    _warm_up()
    for name, spec in CONSTRAINED.items():
        ours, result = _attempt(spec)
        yield Line(f"{name}, degree {ours.degree}", f"{ours}{_binding(result)}")
    for name in SAVERS:
        ours, result = _attempt(EXAMPLES / f"{name}.yaml")
        baseline = _distance_from_endogenous_grid(name, result.solution) if ours.is_solved else ""
        yield Line(f"{name}, degree {ours.degree}", f"{ours}{_binding(result)}", baseline)


def _distance_from_endogenous_grid(name: str, solution: Any) -> str:
    method, rho, std = SAVERS[name]
    z, transition = rouwenhorst(rho, std, 5)
    began = time.perf_counter()
    consumption = method(np.exp(z), transition)
    seconds, path = time.perf_counter() - began, solution.simulate(10_000)
    state = np.abs(path["z"][:, None] - z).argmin(axis=1)
    distance = np.abs(path["c"] / consumption(path["b"], state) - 1)
    return f"endogenous grid: {seconds:.2g} s, distance {distance.mean():.0e} / {distance.max():.0e}"


def hard() -> Iterator[Line]:
    yield from smooth()
    yield from hopeless()
    yield from constrained()


def published() -> Iterator[Line]:
    """Two large files of the collection IMFS-MMB/mmb-rep, from the folder that MMB_FOLDER names."""
    if folder := os.environ.get("MMB_FOLDER"):
        for name, keys in PUBLISHED.items():
            spec = {"model": Path(folder, name, f"{name}_rep", f"{name}_rep.mod").absolute()} | keys
            yield beside_release(f"{name}, shock_scale {keys['shock_scale']}", spec)


def to_accuracy() -> Iterator[Line]:
    _warm_up()
    specs = {name: {"model": MODELS / f"{name}.yaml", "accuracy": goal} for name, goal in ACCURACIES.items()}
    specs["borrowing-limit"] = {"model": EXAMPLES / "borrowing-limit-model.yaml", "accuracy": 3e-6}
    for name, spec in specs.items():
        ours = _attempt(spec)[0]
        yield Line(f"{name}, accuracy {spec['accuracy']:g}, degree {ours.degree}", ours)


def lower_bound() -> Iterator[Line]:
    """The floor is raised, each solve starting from the last, until the model is no longer solved."""
    spec: dict[str, Any] = {"model": EXAMPLES / "new-keynesian-model.yaml", "degree": 3}
    for floor in FLOORS:
        ours, result = _attempt(spec | {"parameters": {"floor": floor}})
        yield Line(f"new-keynesian, degree 3, floor {floor}", f"{ours}{_binding(result)}")
        if not ours.is_solved:
            return
        spec["start"] = result.solution


def _solving_again(name: str, parameter: str) -> Line:
    """As inside a search: from the last solution, and without the test."""
    first, result = _attempt(_spec(name))
    saved, settings = economy_of(result.solution), Cells(grid_of(_spec(name))).only.settings
    moved, start = {parameter: 1.01 * saved.model.parameters[parameter]}, saved.approximation
    seconds, _ = best_of(
        5, lambda: solve_last(with_parameters(saved.model, moved, start.steady), settings, start)
    )
    case = f"{name}, degree {first.degree}, with {parameter} 1% higher"
    return Line(
        case, f"{seconds:.3g} s", f"the first solve: {first.seconds:.3g} s", speed(seconds, first.seconds)
    )


def again() -> Iterator[Line]:
    _warm_up()
    return (_solving_again(name, parameter) for name, parameter in MOVED.items())
