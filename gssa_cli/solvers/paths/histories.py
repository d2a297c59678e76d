"""The periods after an announcement as problems for the grid solver's kernels, and histories through them.

A parameter that changes on the way is an aggregate there, which has one value today and another tomorrow.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gssa_cli.expressions.source import ChainSource, ModelSource, ShockSource
from gssa_cli.expressions.syntax import equation_text, text_of
from gssa_cli.expressions.terms import Term, substitute, symbol
from gssa_cli.model.choices.problem import DynamicProblem
from gssa_cli.model.layout import element_labels
from gssa_cli.model.model import Model
from gssa_cli.model.selection import chain_labels
from gssa_cli.model.steady.search import SteadyState
from gssa_cli.numerics import Array
from gssa_cli.simulation.paths import Path, Stream, joined, random_stream
from gssa_cli.simulation.shocks import ShockPath, calm_shocks
from gssa_cli.solvers.economy import Economy
from gssa_cli.solvers.grid.economy import coordinates, draws_of, states_at
from gssa_cli.solvers.grid.errors import errors_at
from gssa_cli.solvers.grid.policy import GridPolicy
from gssa_cli.solvers.paths.foresight import Announcement, Elements, spread
from gssa_cli.support.errors import SolveError
from gssa_cli.support.records import record

HISTORIES = 500
CHECKED_DRAWS = 10_000  # of the shocks, at all the histories whose errors are measured in a period
FEWEST_CHECKED = 4
LOST = 0.01  # the share of the histories that may have no solution in a period

Draws = Callable[[Model, Array, slice], ShockPath]  # from a model, the starts and some periods from 0


def problem_in(
    news: Announcement, period: int, source_of: Callable[[Model], ModelSource], shock_scale: float = 1
) -> DynamicProblem:
    """Builds one period's problem. A known draw of the next period comes on top of the random one."""
    today, tomorrow = news.model_in(period), news.model_in(period + 1)
    source, known = source_of(today), _known_draws(news, period)
    ahead = elements_of(tomorrow, news.changing(1))
    if known:
        laws = DynamicProblem(source).declared.laws
        shifted = {symbol(name): symbol(name) + symbol(f"{name}__known") for name in known}
        source = replace(
            source,
            states={name: text_of(substitute(law, shifted)) for name, law in laws.items()},
            parameters=source.parameters | {f"{name}__known": repr(x) for name, x in known.items()},
        )
    return DynamicProblem(source, list(ahead), shock_scale, {x: np.array(y) for x, y in ahead.items()})


def _known_draws(news: Announcement, period: int) -> dict[str, float]:
    """Gives the next period's shift of each shock that has a known draw after period 1."""
    model = news.model_in(period)
    shifts = news.shocks_in(period + 1, calm := calm_shocks(model)) - calm
    rows = np.flatnonzero(~np.isnan(news.draws[:, 2:]).all(axis=1))
    return {plain_name(model.shock_layout.labels[row]): float(shifts[row]) for row in rows}


def plain_name(label: str) -> str:
    """Turns an element such as k[2] into a name."""
    return label.replace("[", "__").removesuffix("]")


def elements_of(model: Model, names: Iterable[str]) -> dict[str, float]:
    """Gives each element of these parameters."""
    found: dict[str, float] = {}
    for name in names:
        value = model.parameters[name]
        labels = element_labels(name, value.size if value.ndim else None)
        found |= zip(map(plain_name, labels), value.ravel().tolist(), strict=True)
    return found


def without_vectors(model: Model, near: SteadyState) -> ModelSource:
    """Writes an ordinary model out element by element. Its shocks keep only their names."""
    source, elements = model.source, Elements(model, list(model.parameters))

    def plain(term: Term) -> list[Term]:
        return [
            substitute(x, {leaf: symbol(plain_name(leaf.name), leaf.date) for leaf in x.symbols})
            for x in elements.of(term)
        ]

    def section(texts: dict[str, str]) -> dict[str, str]:
        found: dict[str, str] = {}
        for name, text in texts.items():
            labels = element_labels(name, model.variables.lengths[name])
            formulas = map(text_of, spread(plain(model.term(text)), len(labels)))
            found |= dict(zip(map(plain_name, labels), formulas, strict=True))
        return found

    equations: list[str] = []
    for equation, length in zip(model.equations, model.equation_layout.lengths.values(), strict=True):
        equations += map(equation_text, *(spread(plain(side), length or 1) for side in equation.terms))
    chains = []
    if chain := model.chain:
        values = dict(zip(chain_labels(model), chain.values.astype(str).tolist(), strict=True))
        chains = [ChainSource(values, chain.transition.astype(str).tolist())]
    names = map(plain_name, model.states.labels + model.controls.labels)
    guesses = zip(names, near.point.astype(str).tolist(), strict=True)
    return ModelSource(
        parameters={name: repr(value) for name, value in elements_of(model, model.parameters).items()},
        shocks=dict.fromkeys(map(plain_name, model.shock_layout.labels), ShockSource("0")),
        chains=chains,
        states=section(source.states),
        controls=[*map(plain_name, model.controls.labels)],
        definitions=section(source.definitions),
        equations=equations,
        reports=section(source.reports),
        steady_state={name: guess for name, guess in guesses if name not in chain_labels(model)},
    )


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
            found.append(errors_at(policy, coordinates(self.final.model, policy, states), lost=LOST))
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
