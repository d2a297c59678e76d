"""Histories after an announcement, in which the first periods have policies of their own."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gssa_cli.model.model import Model
from gssa_cli.numerics import Array
from gssa_cli.simulation.paths import Path, Stream, joined, random_stream
from gssa_cli.simulation.shocks import ShockPath
from gssa_cli.solvers.economy import Economy
from gssa_cli.solvers.grid.economy import coordinates, draws_of, states_at
from gssa_cli.solvers.grid.errors import errors_at
from gssa_cli.solvers.grid.policy import GridPolicy
from gssa_cli.solvers.paths.problems import plain_name
from gssa_cli.solvers.paths.schedule import Announcement
from gssa_cli.support.errors import SolveError
from gssa_cli.support.records import record

HISTORIES = 500
CHECKED_DRAWS = 10_000  # of the shocks, at all the histories whose errors are measured in a period
FEWEST_CHECKED = 4
LOST = 0.01  # the share of the histories that may have no solution in a period

Draws = Callable[[Model, Array, slice], ShockPath]  # from a model, the starts and some periods from 0


class RiskyPath(NamedTuple):
    """Each array has a column for every period from 1."""

    calm: Array  # the variables, along a history without surprises
    quantiles: Array  # (quantiles × variables × periods), over random histories
    errors: Array  # the mean and the largest, over those histories


def calm_draws(model: Model, starts: Array, periods: slice) -> ShockPath:
    return ShockPath.calm(model, starts, periods.stop - periods.start)


def random_draws(news: Announcement, count: int, seed: int, part: int) -> Draws:
    """Draws histories in pairs with opposite shocks."""
    model, random = news.models[-1], random_stream(seed, Stream.ANALYSIS, 3, part)
    normals = random.standard_normal((len(model.shocks) + bool(model.chain), news.periods, count // 2))
    normals = np.stack([normals, -normals], axis=-1).reshape(*normals.shape[:2], count)
    return lambda model, starts, periods: ShockPath.drawn(model, normals[:, periods])


@record
class Course:
    """The policies of all periods, and the states of period 1."""

    news: Announcement
    start: Array
    own: list[GridPolicy]  # from period 1
    final: Economy  # whose policy serves after those
    final_errors: Callable[[Path], Array]  # of that policy, as (equations × points)

    def histories(self, draws: Draws, count: int, periods: int = 0, start: Array | None = None) -> list[Path]:
        """Gives the points of all histories for each period from 1, by default those of the news."""
        states = np.repeat((self.start if start is None else start)[:, None], count, axis=1)
        found, periods = list[Path](), periods or self.news.periods
        for period, policy in enumerate(self.own[:periods], 1):
            model = self.news.model_in(period)
            shock_path = draws(model, states, slice(period - 1, period))
            uniforms, shocks = (x[0] for x in draws_of(model, policy, states, shock_path))
            step = policy.simulate(coordinates(model, policy, states), uniforms, shocks)
            rows = _in_place_of_lost(policy, period, step.points, np.isfinite(step.following.sum(axis=1)))
            found.append(Path(states[:, rows], step.outcomes[rows].T))
            states = states_at(policy, step.following[rows])
        if (left := periods - len(found)) > 0:
            shock_path = draws(self.final.model, states, slice(len(found), periods))
            rest = self.final.checked_paths(states, shock_path)
            found += [rest.at(np.arange(period, count * left, left)) for period in range(left)]
        return found

    def paths(self, start: Array, shock_path: ShockPath) -> list[Path]:
        """Gives each of the paths from a start, as the final economy's own would be."""
        count, controls = shock_path.count, self.final.model.controls.size
        periods = self.histories(lambda _, __, part: shock_path.part(part), count, shock_path.periods, start)
        whole = joined([Path(path.states, path.controls[:controls]) for path in periods])
        return [whole.at(np.arange(first, count * len(periods), count)) for first in range(count)]

    def path(self, shares: list[float], seed: int) -> RiskyPath:
        """Follows the calm history and fresh random ones."""
        random = self.histories(random_draws(self.news, HISTORIES, seed, 2), HISTORIES)
        calm = self._variables(self.histories(calm_draws, 1))[:, :, 0].T
        values = self._variables(random) if shares else calm.T[:, :, None]
        quantiles = np.quantile(values, shares, axis=2).transpose(0, 2, 1)
        errors = [np.nan_to_num(x, nan=np.inf) for x in self.errors(random)]
        return RiskyPath(calm, quantiles, np.array([(x.mean(), x.max()) for x in errors]).T)

    def errors(self, histories: list[Path]) -> list[Array]:
        """Measures the errors of each period in some of the histories, as (equations × points)."""
        found = []
        for policy, path in zip(self.own, histories, strict=False):
            states = path.states[:, : _checked(policy, 1)]
            found.append(errors_at(policy, coordinates(self.final.model, policy, states)))
        if later := histories[len(found) :]:
            count = _checked(self.final.policy, len(later))
            some = joined([Path(path.states[:, :count], path.controls[:, :count]) for path in later])
            found += np.split(self.final_errors(some), len(later), axis=1)
        return found

    def _variables(self, histories: list[Path]) -> Array:
        """Gives all variables, as (periods × variables × histories)."""
        model, found = self.final.model, []
        for policy, path in zip(self.own, histories, strict=False):
            terms = [policy.grid.program.problem.formula(plain_name(x)) for x in model.variables.labels]
            found.append(policy.values(terms, coordinates(model, policy, path.states), path.controls.T))
        if later := histories[len(found) :]:
            given = [name for name in model.variables if name not in self.final.withheld]
            values = np.full((model.variables.size, len(later) * later[0].states.shape[1]), np.nan)
            values[model.variables.mask(given)] = self.final.variables(given, joined(later))
            found += np.split(values, len(later), axis=1)
        return np.array(found)


def _checked(policy: object, periods: int) -> int:
    """Counts the histories in which a policy's errors are measured, in each of the periods that it serves."""
    if not isinstance(policy, GridPolicy):
        return HISTORIES
    draws = policy.grid.with_rule(policy.grid.rule + 1).draws
    return max(CHECKED_DRAWS // (draws * periods), FEWEST_CHECKED)


def _in_place_of_lost(policy: GridPolicy, period: int, points: Array, is_solved: Array) -> Array:
    """Gives the row of each history. One of the few that have no solution goes on as another does."""
    if is_solved.mean() < 1 - LOST:
        raise SolveError(
            f"In period {period}, no solution was found at {policy.describe(points[np.argmin(is_solved)])}. "
            "Try a smaller change or a smaller shock_scale."
        )
    return np.where(is_solved, np.arange(len(is_solved)), np.argmax(is_solved))
