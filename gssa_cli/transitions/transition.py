"""The series of a transition, and the horizon over which it comes to rest."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar

import numpy as np

from gssa_cli.expressions.source import ModelSource
from gssa_cli.model.model import Model
from gssa_cli.model.selection import shown_names
from gssa_cli.model.steady.search import steady_values
from gssa_cli.numerics import Array
from gssa_cli.numerics.parallel import numerical_work
from gssa_cli.solution.series import ZERO, Traces, by_label, data_frame
from gssa_cli.solvers.paths.foresight import Announcement, foreseen_path
from gssa_cli.support.arguments import warn
from gssa_cli.support.errors import InputError, SolveError, shorten

SETTLED = 0.01  # of the furthest that a variable strays from its final value
PERIODS = 200  # the first horizon that is tried, beyond the last change
MOST_PERIODS = 60_000
AT_REST = 0.001  # the share of its way that a variable may have left at the end of a horizon that grows
Rest = tuple[float, str]  # the largest share of its way that a variable has left, and its name
Solved = TypeVar("Solved")


class Transition(Traces):
    """Index t is period t, and index 0 the period before the news.

    With risk, `errors` has the log10 `mean` and `max` error of each period, and NaN for period 0.
    """

    errors: Mapping[str, Array] | None = None

    agents: ModelSource | None = None
    cross_section: Callable[[], dict[str, Array]] | None = None

    def distribution(self) -> Any:
        """With `agents`, gives a DataFrame with their states, the change of each other variable of theirs in
        the period of the news, and a `weight`."""
        if not self.cross_section:
            raise InputError("A distribution needs a model with `agents`.")
        with numerical_work():
            return data_frame(self.cross_section())

    @classmethod
    def from_series(cls, series: Mapping[str, Array], description: str) -> "Transition":
        first = {name: values[0] for name, values in series.items()}
        found = cls(series, description, first, "period 0")
        found.without_percentage = {name for name, value in first.items() if not np.all(value > ZERO)}
        return found

    @classmethod
    def from_variables(cls, model: Model, values: Array, description: str) -> "Transition":
        """Takes all the model's variables, as (variables × periods), and keeps those that it shows."""
        series = model.variables.unstack(values)
        shown = {name: series[name] for name in shown_names(model)}
        if undefined := [name for name, path in shown.items() if not np.isfinite(path).all()]:
            warn(f"These are not finite numbers in some periods: {shorten(', '.join(undefined))}.")
        found = cls.from_series(shown, description)
        found.describe_by(model)
        return found


def way_to_go(series: Mapping[str, Array], final: Mapping[str, Array]) -> tuple[float, str]:
    """Returns the largest share of its way that some variable has left in the last period, and its name.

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
    return worst, name


def first_horizon(schedules: Iterable[Iterable[int]]) -> int:
    last_change = max((period for schedule in schedules for period in schedule), default=0)
    return PERIODS * (1 + 2 * last_change // PERIODS)


def until_settled(
    solve: Callable[[int], tuple[Solved, Rest]],
    given: int | None,
    schedules: Iterable[Iterable[int]],
    tolerance: float = AT_REST,
) -> Solved:
    """Solves for the horizon that the user gave, or else doubles it until the path has come to rest.

    A horizon that is too short distorts every period, and not only the last ones.
    """
    periods = given or first_horizon(schedules)
    while True:
        solved, (share, name) = solve(periods)
        left = f"in period {periods:,}, {name} still has {share:.1%} of its way to go"
        if given and share > SETTLED:
            warn(f"The horizon is too short: {left}, so all periods may be distorted. Raise path.periods.")
        if given or share <= tolerance:
            return solved
        if (periods := 2 * periods) > MOST_PERIODS:
            raise SolveError(f"The path does not settle: {left}. To end it there anyway, set path.periods.")


def foreseen(news: Announcement) -> tuple[tuple[Announcement, Array], Rest]:
    model, values = news.models[-1], foreseen_path(news)
    active = [name for name, rows in model.states.rows.items() if not model.passive[rows].all()]
    settling = [*active, *model.controls]
    series, final = model.variables.unstack(values), steady_values(model, news.after)
    return (news, values), way_to_go({name: series[name] for name in settling}, final)
