"""The series of a transition, and whether its horizon was long enough."""

from collections.abc import Mapping

import numpy as np

from gssa_cli.numerics import Array
from gssa_cli.solution.series import ZERO, Traces, by_label
from gssa_cli.support.arguments import warn

SETTLED = 0.01  # of the furthest that a variable strays from its final value


class Transition(Traces):
    """Index t is period t, and index 0 the period before the news.

    With risk, `errors` has the log10 `mean` and `max` error of each period, and NaN for period 0.
    """

    errors: Mapping[str, Array] | None = None
    last_own_policy = 0  # with risk, the period after which the final economy's policy serves

    @classmethod
    def from_series(cls, series: Mapping[str, Array], description: str) -> "Transition":
        first = {name: values[0] for name, values in series.items()}
        found = cls(series, description, first, "period 0")
        found.without_percentage = {name for name, value in first.items() if not np.all(value > ZERO)}
        return found


def check_horizon(series: Mapping[str, Array], final: Mapping[str, Array], remedy: str) -> None:
    """The last periods bend to meet the final values, unless the path has come to rest by itself.

    A variable with a unit root rests somewhere else, so one that is far off counts only if it still moves.
    """
    worst, name = 0.0, ""
    ends = by_label({key: np.array([value]) for key, value in final.items()})
    for label, values in by_label(series).items():
        gaps = values[1:] - ends[label]
        furthest = np.abs(gaps).max()
        if furthest > 1e-8 * np.abs(values).max() + ZERO:
            moving = np.ptp(gaps[-max(len(gaps) // 4, 2) :]) if len(gaps) > 1 else np.inf
            if moving > SETTLED**2 * furthest and abs(gaps[-1]) / furthest > worst:
                worst, name = abs(gaps[-1]) / furthest, label
    if worst > SETTLED:
        periods = len(next(iter(series.values()))) - 1
        warn(
            f"The horizon is too short: in period {periods}, {name} still has {worst:.1%} of its way to go, "
            f"so the late periods are distorted. {remedy}"
        )
