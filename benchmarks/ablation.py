"""What is lost without each of the adaptive solver's rescues."""

import math
import warnings
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any
from unittest.mock import patch

import numpy as np

import gssa_cli
from benchmarks.measure import ROOT, Line

MODELS = ROOT / "benchmarks/models"


def _give_up(_continuation: Any, _plan: Any, _tracker: Any, failure: Exception) -> None:
    raise failure


# For each rescue, what to put in place of some names in gssa_cli.solver.adaptive to switch it off.
SWITCHES: dict[str, dict[str, Any]] = {
    "inertia": {"newton.steps.INERTIAS": (0.0,)},
    "growing the shocks": {"continuation.Continuation.solve": _give_up},
    "the approach from afar": {"starts.APPROACHING": 0},
    "stress": {"sampling.simulator.USUAL_SHARE": 0.999},
    "long tails": {"sampling.cloud.Cloud.long_tails": property(lambda cloud: np.zeros(len(cloud.rows)))},
    "robust weights": {"plan.KNEE": math.inf, "newton.survey.OUTLIER": math.inf},
    "learned terms": {"plan.CROWDED": 0},
    "their penalty": {"terms.selector.MOST_PENALTY": 0},
    "holding formulas": {"terms.selector.FORMULA_ROOM": 1e9},
}
CASES: dict[str, list[dict[str, Any]]] = {
    "inertia": [{"model": "saver"}, {"model": "sudden-stop"}],
    "growing the shocks": [{"model": "household"}],
    "the approach from afar": [{"model": "saver"}, {"model": "risky-bond"}],
    "stress": [{"model": "disaster-risk"}, {"model": "saver"}],
    "long tails": [{"model": "slow-debt", "degree": 5}, {"model": "aiyagari"}],
    "robust weights": [{"model": "slow-debt", "degree": 5}],
    "learned terms": [{"model": "disaster-risk"}, {"model": "saver"}],
    "their penalty": [{"model": "aiyagari"}, {"model": "slow-debt", "degree": 5}],
    "holding formulas": [{"model": "disaster-risk", "seed": 1}],
}


def last_row(spec: dict[str, Any], without: str | None = None) -> dict[str, Any]:
    with ExitStack() as stack, warnings.catch_warnings(action="ignore"):
        for name, stand_in in SWITCHES[without].items() if without else ():
            stack.enter_context(patch(f"gssa_cli.solver.adaptive.{name}", stand_in))
        return gssa_cli.solve(spec | {"model": MODELS / f"{spec['model']}.yaml"}).rows[-1]


def _shown(row: dict[str, Any]) -> str:
    return f"{row['mean_error']:.1f} / {row['max_error']:.1f}" if row["status"] == "solved" else row["status"]


def ablation() -> Iterator[Line]:
    for rescue, specs in CASES.items():
        for spec in specs:
            case = ", ".join(
                str(value) if key == "model" else f"{key} {value}" for key, value in spec.items()
            )
            yield Line(case, _shown(last_row(spec)), f"without {rescue}: {_shown(last_row(spec, rescue))}")
