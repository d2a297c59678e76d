"""What is lost without each of the adaptive solver's rescues."""

import math
import warnings
from collections.abc import Iterator
from contextlib import ExitStack
from functools import cache
from typing import Any
from unittest.mock import patch

import numpy as np

import gssa_cli
from benchmarks.measure import ROOT, Line

MODELS = ROOT / "benchmarks/models"


def _give_up(_continuation: Any, _plan: Any, _tracker: Any, failure: Exception) -> None:
    raise failure


# For each rescue, what to put in place of some names in gssa_cli.solvers.projection to switch it off.
SWITCHES: dict[str, dict[str, Any]] = {
    "damped steps": {"newton.TIME_STEPS": (math.inf,)},
    "growing the shocks": {"continuation.Continuation.solve": _give_up},
    "the approach from afar": {"problem.Problem.is_far": False},
    "tilted paths": {"simulator.tilt_of": lambda _model, _steady: None},
    "dropping hopeless points": {"residuals.HOPELESS": math.inf},
    "stress": {"simulator.USUAL_SHARE": 0.999},
    "long tails": {"sample.ErgodicSample.long_tails": property(lambda sample: np.zeros(len(sample.rows)))},
    "robust weights": {"problem.HUBER": math.inf, "residuals.OUTLIER": math.inf},
    "learned terms": {"candidates.offered": lambda *_arguments: []},
    "the boundary condition": {"sample.STIFFNESS": 0},
    "points by leverage": {"rounds.Design.leverages": lambda _design, _sample: None},
    "least squares": {"galerkin.LEAST_SQUARES": 0, "jacobians.LEAST_SQUARES": 0},
    "the ridge penalty": {"selection.MOST_PENALTY": 0},
    "leaving out strays": {"sample.ErgodicSample.without_strays": lambda sample: sample},
    "rejecting steps": {"galerkin.LEAST_LEFT": -math.inf},
}
SEEDS = range(10)
CASES = {
    "tilted paths": ["feared-tail", "disaster-risk"],
    "dropping hopeless points": ["banks"],
    "damped steps": ["saver", "sudden-stop"],
    "growing the shocks": ["banks", "slow-debt"],
    "the approach from afar": ["saver", "risky-bond"],
    "stress": ["disaster-risk", "saver"],
    "long tails": ["slow-debt", "aiyagari"],
    "robust weights": ["slow-debt", "habit-lagged"],
    "learned terms": ["disaster-risk", "saver"],
    "the boundary condition": ["aiyagari", "slow-debt"],
    "points by leverage": ["saver", "household"],
    "least squares": ["saver", "banks"],
    "the ridge penalty": ["aiyagari", "slow-debt"],
    "leaving out strays": ["slow-debt", "sudden-stop"],
    "rejecting steps": ["household", "saver"],
}


@cache
def on_many_seeds(model: str, without: str | None = None) -> str:
    """A rescue matters on some seeds only."""
    with ExitStack() as stack, warnings.catch_warnings(action="ignore"):
        for name, stand_in in SWITCHES[without].items() if without else ():
            stack.enter_context(patch(f"gssa_cli.solvers.projection.{name}", stand_in))
        spec = {"model": MODELS / f"{model}.yaml", "time_limit": 10}
        rows = [gssa_cli.solve(spec | {"seed": seed}).rows[-1] for seed in SEEDS]
    solved = [row for row in rows if row["status"] == "solved"]
    words = f"{len(solved)} of {len(rows)} solved"
    if solved:
        mean, largest = (max(row[key] for row in solved) for key in ("mean_error", "max_error"))
        words += f", at worst {mean:.1f} / {largest:.1f}"
    return words


def ablation() -> Iterator[Line]:
    for rescue, models in CASES.items():
        for model in models:
            yield Line(model, on_many_seeds(model), f"without {rescue}: {on_many_seeds(model, rescue)}")
