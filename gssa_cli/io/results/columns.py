"""The columns of results.csv. Each is a setting, a result, or the user's own."""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from functools import lru_cache
from typing import Any

EXPERIMENT = "experiment"  # the spec's name, which only a result folder knows
MOMENT_PREFIXES = ("moments.", "moments_se.", "moments_steady.", "welfare.")
WINDOWS_SHORT_SECONDS = 0.1  # its CPU clock ticks every 15.6 ms, which is too coarse below this


class Holds(Enum):
    """What a column holds, which decides the spellings that mean the same."""

    TEXT = auto()
    WORD = auto()  # one of gssa's own, in lower case
    RULE = auto()
    COUNT = auto()
    VALUE = auto()  # a number, a list, true or false


@dataclass(frozen=True)
class Column:
    holds: Holds
    measure: Callable[[Any], Any] | None = None  # of a solver's Outcome; None if the folder fills it in
    required: bool = False  # a file without it is refused, so a new column must never be required


def _error(name: str) -> Callable[[Any], float | None]:
    return lambda outcome: getattr(outcome.approximation.errors, name) if outcome.approximation else None


def _cpu_seconds(outcome: Any) -> float:
    is_coarse = sys.platform == "win32" and outcome.wall_seconds < WINDOWS_SHORT_SECONDS
    return round(outcome.wall_seconds if is_coarse or not outcome.cpu_seconds else outcome.cpu_seconds, 6)


def _significant(value: float | None, digits: int) -> float | None:
    return None if value is None else float(f"{value:.{digits}g}")


RESULTS = {
    "degree": Column(Holds.COUNT, lambda outcome: outcome.degree, required=True),
    "coefficients": Column(Holds.COUNT, lambda outcome: outcome.coefficients),
    "status": Column(Holds.WORD, lambda outcome: outcome.status, required=True),
    "message": Column(Holds.TEXT, lambda outcome: outcome.message),
    "iterations": Column(Holds.COUNT, lambda outcome: outcome.iterations),
    "mean_error": Column(Holds.VALUE, _error("mean"), required=True),
    "max_error": Column(Holds.VALUE, _error("max"), required=True),
    "cpu_seconds": Column(Holds.VALUE, _cpu_seconds, required=True),
    "wall_seconds": Column(Holds.VALUE, lambda outcome: round(outcome.wall_seconds, 6)),
    "condition_number": Column(Holds.VALUE, lambda outcome: _significant(outcome.condition_number, 4)),
    "rank": Column(Holds.COUNT, lambda outcome: outcome.rank),
    "policy_error": Column(Holds.VALUE, _error("policy")),
    "root": Column(Holds.VALUE, lambda outcome: _significant(outcome.root, 6)),
    "points": Column(Holds.COUNT, lambda outcome: outcome.points),
    "rule": Column(Holds.TEXT, lambda outcome: outcome.rule),
    "test_rule": Column(Holds.TEXT, lambda outcome: outcome.test_rule),
    "solution": Column(Holds.TEXT),
    "cell": Column(Holds.WORD, required=True),
}
SETTINGS = {
    **dict.fromkeys(["model", "label", "regressors", EXPERIMENT], Holds.TEXT),
    **dict.fromkeys(
        ["start", "dynare_results", "innovations", "test.innovations", "test.points"], Holds.TEXT
    ),
    **dict.fromkeys(["basis", "form", "regression", "solver", "tolerance"], Holds.WORD),
    **dict.fromkeys(["integration", "test.integration"], Holds.RULE),
    **dict.fromkeys(["max_degree", "T", "test.T", "test.burn_in", "max_iterations", "seed"], Holds.COUNT),
    **dict.fromkeys(["eta", "scale_eta", "kappa", "principal_components", "normalize"], Holds.VALUE),
    **dict.fromkeys(["damping", "accuracy", "shock_scale", "time_limit"], Holds.VALUE),
}
# Settings with a column for each name, as in `parameters.gamma`.
GROUPS = {
    **dict.fromkeys(["parameters", "steady_state", "region", "defines", "test"], Holds.VALUE),
    **dict.fromkeys(["guess", "moments_formula", "welfare_formula"], Holds.TEXT),
}
ALIASES = {"η": "eta", "κ": "kappa", "ξ": "damping", "xi": "damping"}


def measured(outcome: Any) -> dict[str, Any]:
    return {name: column.measure(outcome) if column.measure else None for name, column in RESULTS.items()}


def is_result(name: str) -> bool:
    return name in RESULTS or name.startswith(MOMENT_PREFIXES)


def is_setting(name: str) -> bool:
    """Says whether this column can tell cells apart. A column that the user added cannot."""
    return not is_result(name) and holds(name) is not None


@lru_cache(maxsize=10_000)
def holds(name: str) -> Holds | None:
    """Says what a column holds, or None for a column that is not gssa's."""
    if is_result(name):
        return RESULTS[name].holds if name in RESULTS else Holds.VALUE
    group, dot, _ = name.partition(".")
    return SETTINGS.get(name) or (GROUPS.get(group) if dot else None)
