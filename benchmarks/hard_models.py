"""The models that are hard to solve: their status, log10 mean and largest errors, and time."""

import re
import time
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

import gssa_cli
from benchmarks.measure import EXAMPLES, ROOT, Line, best_of, speed
from benchmarks.versions import Attempt, current, release
from tests import endogenous_grid
from tests.markov_chains import rouwenhorst

MODELS = ROOT / "benchmarks/models"
DEGREES = {"lagged-copy": 4, "recursive-helper": 4, "habit-premium": 7, "slow-debt": 5}
ON_THE_DEFAULTS = [
    *[
        "uncertainty-shocks",
        "uncertainty-shocks-corrected",
        "medium-new-keynesian",
        "disaster-risk",
        "long-run-risk",
    ],
    *["search-matching", "overlapping-generations", "two-sectors", "open-economy"],
]
HOPELESS = {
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
}
# Each example's judge, with the persistence and the innovation's standard deviation of its log income.
SAVERS: dict[str, tuple[Any, float, float]] = {
    "precautionary-saving": (endogenous_grid.precautionary_saving, 0.9, 0.1),
    "overborrowing": (endogenous_grid.overborrowing, 0.54, 0.059 * np.sqrt(1 - 0.54**2)),
}
# For each model that is solved again, the parameter that moves by 1%.
MOVED = {
    "habit-premium": "alpha",
    "medium-new-keynesian": "alpha",
    "two-sectors": "alpha",
    "slow-debt": "alpha",
}
FLOORS = (1.001, 1.002, 1.003, 1.004, 1.005)  # of the gross quarterly rate, whose steady state is 1.0101
OUR_SECONDS, RELEASE_SECONDS = 60, 20  # after which a solve is stopped
DEFAULT_DEGREE = 3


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


def smooth() -> Iterator[Line]:
    both = []
    for name in [*DEGREES, *ON_THE_DEFAULTS]:
        ours = current().solve(_spec(name), limit=OUR_SECONDS)
        degree = ours.degree or DEGREES.get(name, DEFAULT_DEGREE)
        theirs = release().solve(_spec(name) | {"degree": degree}, limit=RELEASE_SECONDS)
        ratio = ""
        if ours.is_solved and theirs.is_solved:
            both.append((ours.seconds, theirs.seconds))
            ratio = speed(ours.seconds, theirs.seconds)
        yield Line(f"{name}, degree {degree}", ours, f"the release: {theirs}", ratio)
    if both:
        now, then = np.sum(both, axis=0)
        yield Line(
            f"The {len(both)} that both solve", f"{now:.3g} s", f"the release: {then:.3g} s", speed(now, then)
        )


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


def lower_bound() -> Iterator[Line]:
    """The floor is raised, each solve starting from the last, until the model is no longer solved."""
    spec: dict[str, Any] = {"model": EXAMPLES / "new-keynesian-model.yaml", "degree": 3}
    for floor in FLOORS:
        ours, result = _attempt(spec | {"parameters": {"floor": floor}})
        yield Line(f"new-keynesian, degree 3, floor {floor}", f"{ours}{_binding(result)}")
        if not ours.is_solved:
            return
        spec["start"] = result.solution


def again() -> Iterator[Line]:
    _warm_up()
    for name, parameter in MOVED.items():
        first, result = _attempt(_spec(name))
        moved = {parameter: 1.01 * result.rows[-1][f"parameters.{parameter}"]}
        second, _ = _attempt({"model": _spec(name)["model"], "parameters": moved, "start": result.solution})
        case = f"{name} again, with {parameter} 1% higher"
        yield Line(
            case, second, f"the first solve: {first.seconds:.3g} s", speed(second.seconds, first.seconds)
        )
