"""A solution on a grid. The grid holds tomorrow; today is solved anew at whatever state is asked for."""

import base64
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gssa_cli.expressions.terms import Term, parts_of, symbol
from gssa_cli.model.choices.problem import Point, with_outermost_replaced
from gssa_cli.numerics import Array
from gssa_cli.numerics.parallel import slices
from gssa_cli.solvers.grid.discretization import EXACT, ROUGH, UNGUIDED, Discretization
from gssa_cli.solvers.grid.kernels import Draws, Effort, Guides, Results

BRANCHES_AT_ONCE = 100_000
UNLIKELY = 1e-5  # tomorrow is only interpolated after a draw with less probability


class Simulated(NamedTuple):
    """A row for each period. After a period without a solution, all is NaN."""

    points: Array
    outcomes: Array
    shocks: Array  # those that lead to the next period
    following: Array  # the points of that period

    def rows(self, which: Array) -> "Simulated":
        return Simulated(*(array[which] for array in self))


class Ahead(NamedTuple):
    """The draws that can follow some points, with a row for each draw."""

    size: int  # the number of those points
    rows: Array  # the one that each draw follows
    probabilities: Array
    points: Array  # tomorrow's coordinates
    named: Point  # today's variables, and tomorrow's states and shocks

    def mean(self, values: Array) -> Array:
        return np.bincount(self.rows, values * self.probabilities, self.size)


@dataclass(frozen=True, eq=False)
class GridPolicy:
    grid: Discretization
    carried: Array  # (points × carried values)
    chosen: Array  # (points × options × unknowns): the controls, or the places of the search
    has_converged: bool = True
    # On a path, the next period's policy differs. In a life it has the next age, and no other rows are valid.
    following: "GridPolicy | None" = None
    age: int | None = None

    @property
    def tomorrow(self) -> "GridPolicy":
        return self.following or self

    @cached_property
    def future(self) -> Array:
        carried = self.tomorrow.carried
        return carried if self.grid.program.is_direct else self.grid.future(carried, self.age)

    @property
    def guides(self) -> Guides:
        return UNGUIDED._replace(chosen=self.chosen)

    def started(self, points: Array, has_outcomes: bool) -> Results:
        """Makes room for the results at some points, with any start that the guides do not give."""
        return self.grid.results(len(points), has_outcomes)

    def decide(self, points: Array, has_outcomes: bool = True, effort: Effort = EXACT) -> Results:
        """Solves the period at each of these coordinates."""
        results = self.started(points, has_outcomes)
        self.grid.decide(self.future, effort, results, np.ascontiguousarray(points), self.guides)
        return results

    def rough_carried(self, points: Array) -> Array:
        """Gives the carried values without solving the period."""
        return self.grid.interpolated(self.carried, points)

    def carried_at(self, points: Array, probabilities: Array) -> Array:
        """Gives the carried values at the points that some draws lead to. The likely ones are solved anew."""
        carried, is_likely = np.empty((len(points), self.carried.shape[1])), np.abs(probabilities) > UNLIKELY
        carried[~is_likely], likely = self.rough_carried(points[~is_likely]), points[is_likely]
        copies = np.arange(len(likely))
        if self.grid.program.is_search or self.grid.shape[1] > 1:  # many draws lead to the same state
            _, firsts, copies = np.unique(likely @ np.cos(np.arange(likely.shape[1])), True, True)
            likely = likely[firsts]
        carried[is_likely] = self.decide(likely, has_outcomes=False).carried[copies]
        return carried

    def ahead(self, points: Array, outcomes: Array, rule: int) -> Ahead:
        """Lists the draws that can follow one outcome at each point, under one of the program's rules."""
        grid = self.grid
        probabilities, ahead, shocks = grid.with_rule(rule).successors(
            self.tomorrow.carried, points, outcomes
        )
        rows, draws = np.nonzero(probabilities)
        ahead, names = ahead[rows, draws], [*grid.nodes, *grid.program.problem.source.shocks]
        tomorrow = zip((symbol(name, 1) for name in names), [*ahead.T, *shocks[rows, draws].T], strict=True)
        named = grid.named(points[rows], outcomes[rows]) | dict(tomorrow)
        return Ahead(len(points), rows, probabilities[rows, draws], ahead, named)

    def integrands(self, ahead: Ahead) -> list[Array]:
        """Gives what the expectations average, at each draw. It is NaN where tomorrow has no solution."""
        split, carried = self.grid.program.split, self.tomorrow.carried_at(ahead.points, ahead.probabilities)
        point = ahead.named | dict(zip(split.interpolated, carried.T, strict=True))
        return [x + np.zeros(len(carried)) for x in split.problem.values(split.integrands, point)]

    def simulate(self, starts: Array, uniforms: Array, shocks: Array, is_rough: bool = False) -> Simulated:
        """Follows some starts side by side. The rows of the draws and of the results go period by period.

        With `is_rough`, the controls of equations are only interpolated.
        """
        grid, starts, count = self.grid, np.atleast_2d(starts), len(uniforms)
        points, shocks = np.vstack([starts, np.empty((count, starts.shape[1]))]), np.array(shocks, order="C")
        outcomes = np.empty((count, len(grid.program.outcome)))
        effort = ROUGH if is_rough and not grid.program.is_search else EXACT
        for rows in slices(count, max(BRANCHES_AT_ONCE // len(grid.options[0]), 1)):
            results, following = self.started(points[rows], True), points[len(starts) :][rows]
            draws = Draws(uniforms[rows].copy(), shocks[rows], self.births, self.tomorrow.carried, following)
            grid.decide(self.future, effort, results, points[rows], self.guides, draws)
            outcomes[rows] = results.outcomes[:, 0, 1 : 1 + outcomes.shape[1]]
        return Simulated(points[:count], outcomes, shocks[:, 1:], points[len(starts) :])

    def random_draws(self, count: int, generator: np.random.Generator) -> tuple[Array, Array]:
        """Gives the uniforms and the shocks of a simulation."""
        risk = self.grid.program.problem.risk.shocks
        shocks = np.full((count, 1 + len(risk)), np.nan)
        shocks[:, 1:] = generator.standard_normal((count, len(risk))) @ risk.factor.T
        shocks[:, [1 + shock.row for shock in risk.discrete]] = np.nan
        return generator.random((count, 2 + len(risk))), shocks

    @property
    def births(self) -> Array:
        return self.grid.program.births

    @property
    def middle_birth(self) -> Array:
        """The coordinates at which a life begins in the middle Markov state."""
        return self.births[len(self.births) // 2, 1:]

    def values(self, terms: Sequence[Term], points: Array, outcomes: Array) -> Array:
        """Gives any formulas of the problem, as (terms × points), given one outcome at each point."""
        grid, problem = self.grid, self.grid.program.problem
        today = grid.named(points, outcomes)
        static = grid.program.split.definitions
        known = {problem.formula(name): term for name, term in static.items() if problem.formula(name).lead}
        terms = [with_outermost_replaced(term, known) for term in terms] if known else terms
        if expectations := [part for part in parts_of(terms) if part.op == "expect"]:
            today |= zip(expectations, self._expected(expectations, points, outcomes), strict=True)
        return np.array([np.ravel(x) + np.zeros(len(points)) for x in problem.values(terms, today)])

    def mean_values(self, terms: Sequence[Term], points: Array, outcomes: Array | None = None) -> Array:
        """Gives any formulas at any points, as means over the taste shocks."""
        outcomes = self.decide(points).outcomes if outcomes is None else outcomes
        rows, branches = np.nonzero(outcomes[..., 0])
        likely = outcomes[rows, branches]
        values = self.values(terms, points[rows], likely[:, 1:]) * likely[:, 0]
        return np.array([np.bincount(rows, row, len(points)) for row in values])

    def rough_variables(self, names: list[str], points: Array) -> Array:
        """Interpolates some variables, as (variables × points)."""
        for name in set(names) - self._columns.keys():
            rows, column = self.grid.rows_at(self.age), np.zeros(self.grid.size)
            column[rows] = self.mean_values([self.grid.program.problem.formula(name)], self.grid.points[rows])
            self._columns[name] = column
        return self.grid.interpolated(np.column_stack([self._columns[name] for name in names]), points).T

    @cached_property
    def _columns(self) -> dict[str, Array]:
        return {}

    @property
    def report_rule(self) -> int:
        return self.grid.rule

    def _expected(self, expectations: list[Term], points: Array, outcomes: Array) -> list[Array]:
        """Takes expectations that the solution itself has no need of, as in a report."""
        ahead = self.ahead(points, outcomes, self.report_rule)
        point, leaves = ahead.named, (part for part in parts_of(expectations) if part.op == "symbol")
        if missing := [leaf for leaf in leaves if leaf not in point]:
            found = self.tomorrow.rough_variables([leaf.name for leaf in missing], ahead.points)
            point |= zip(missing, found, strict=True)
        means = []
        for expectation in expectations:  # one that stands inside another comes first
            means.append(ahead.mean(self.grid.program.problem.values(expectation.args, point)[0]))
            point[expectation] = means[-1][ahead.rows]
        return means

    def record(self) -> dict[str, Any]:
        """Gives what a saved solution holds of it. The other axes follow from the model."""
        grid = self.grid
        return {
            "kind": "grid",
            "method": "search" if grid.program.is_search else "equations",
            "nodes": {name: grid.nodes[name].tolist() for name in grid.program.problem.continuous_states},
            "rule": grid.rule,
            "blur": grid.blur,
            "sizes": grid.sizes.tolist(),
            "carried": packed(self.carried),
            "chosen": packed(self.chosen),
        }

    def describe(self, point: Array) -> str:
        """Gives a point's states in words, as in `b = 0.3, z = -0.1`."""
        problem, named = self.grid.program.problem, self.grid.named(point)
        names = problem.state_names
        values = problem.values(map(problem.formula, names), named)
        return ", ".join(f"{name} = {float(value):.6g}" for name, value in zip(names, values, strict=True))


def packed(table: Array) -> str:
    """Gives a table as base 64, which keeps every digit and NaN in half the room."""
    return base64.b64encode(np.ascontiguousarray(table, "<f8").tobytes()).decode()
