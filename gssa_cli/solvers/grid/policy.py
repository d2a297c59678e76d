"""A solution on a grid. The grid holds tomorrow; today is solved anew at whatever state is asked for."""

import base64
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gssa_cli.expressions.terms import Term, parts_of, symbol
from gssa_cli.model.choices.declarations import AGE
from gssa_cli.model.choices.problem import Point, with_outermost_replaced
from gssa_cli.numerics import Array
from gssa_cli.solvers.grid.discretization import EXACT, UNGUIDED, Discretization
from gssa_cli.solvers.grid.kernels import KEEP, Results
from gssa_cli.solvers.grid.kernels.periods import Draws, Effort, Guides

BRANCHES_AT_ONCE = 100_000


class Simulated(NamedTuple):
    """A row for each period. After a period without a solution, all is NaN."""

    points: Array
    outcomes: Array
    shocks: Array  # those that lead to the next period


@dataclass(frozen=True, eq=False)
class GridPolicy:
    grid: Discretization
    carried: Array  # (points × carried values)
    chosen: Array  # (points × options × unknowns): the controls, or the places of the search
    has_converged: bool = True

    @cached_property
    def future(self) -> Array:
        return self.carried if self.grid.program.is_direct else self.grid.future(self.carried)

    @property
    def guides(self) -> Guides:
        return UNGUIDED._replace(chosen=self.chosen)

    def decide(self, points: Array, has_outcomes: bool = True) -> Results:
        """Solves the period at each of these coordinates."""
        results = self.grid.results(len(points), has_outcomes)
        self.grid.decide(self.future, EXACT, results, np.ascontiguousarray(points), self.guides)
        return results

    def simulate(self, start: Array, uniforms: Array, shocks: Array, is_rough: bool = False) -> Simulated:
        """A period for each row of the draws. With `is_rough`, the controls of equations are only
        interpolated."""
        grid, count, width = self.grid, len(uniforms), len(self.grid.program.outcome)
        path = Simulated(
            np.full((count + 1, len(start)), np.nan), np.full((count, width), np.nan), shocks.copy()
        )
        path.points[0] = start
        effort = Effort(KEEP, 0.0) if is_rough and not grid.program.is_search else EXACT
        size = max(BRANCHES_AT_ONCE // len(grid.options[0]), 2)
        for first in range(0, count, size - 1):  # each piece begins with the last period of the one before
            rows = slice(first, min(first + size, count))
            results = grid.results(rows.stop - first, True)
            results.outcomes[:, 0] = np.nan
            draws = Draws(uniforms[rows], path.shocks[rows], self.births, self.carried)
            grid.decide(self.future, effort, results, path.points[rows], self.guides, draws)
            path.outcomes[rows] = results.outcomes[:, 0, 1 : 1 + width]
        return Simulated(path.points[:count], path.outcomes, path.shocks[:, 1:])

    def random_draws(self, count: int, generator: np.random.Generator) -> tuple[Array, Array]:
        """The uniforms and the shocks of a simulation."""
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
        """Any formulas of the problem, as (terms × points), given one outcome at each point."""
        grid, problem = self.grid, self.grid.program.problem
        today = grid.named(points, outcomes)
        static = grid.program.split.definitions
        known = {problem.formula(name): term for name, term in static.items() if problem.formula(name).lead}
        terms = [with_outermost_replaced(term, known) for term in terms] if known else terms
        if expectations := [part for part in parts_of(terms) if part.op == "expect"]:
            today |= zip(expectations, self._expected(expectations, points, outcomes), strict=True)
        return np.array([np.ravel(x) + np.zeros(len(points)) for x in problem.values(terms, today)])

    def mean_values(self, terms: Sequence[Term], points: Array) -> Array:
        """The same at any points, as means over the taste shocks."""
        outcomes = self.decide(points).outcomes
        rows, branches = np.nonzero(outcomes[..., 0])
        likely = outcomes[rows, branches]
        values = self.values(terms, points[rows], likely[:, 1:]) * likely[:, 0]
        return np.array([np.bincount(rows, row, len(points)) for row in values])

    def _expected(self, expectations: list[Term], points: Array, outcomes: Array) -> list[Array]:
        """Expectations that the solution itself has no need of, as in a report. Tomorrow is interpolated."""
        grid, problem = self.grid, self.grid.program.problem
        probabilities, ahead, shocks = grid.successors(self.carried, points, outcomes)
        point: Point = {leaf: np.reshape(x, (-1, 1)) for leaf, x in grid.named(points, outcomes).items()}
        point |= zip((symbol(name, 1) for name in grid.nodes), np.moveaxis(ahead, -1, 0), strict=True)
        point |= zip(
            (symbol(name, 1) for name in problem.source.shocks), np.moveaxis(shocks, -1, 0), strict=True
        )
        names = [x for term in expectations for x in term.leaves("symbol") if x not in point]
        if names := list(dict.fromkeys(names)):
            columns = np.column_stack([self._on_grid(leaf.name) for leaf in names])
            found = grid.interpolated(columns, ahead.reshape(-1, len(grid.nodes)))
            point |= zip(names, found.T.reshape(len(names), *probabilities.shape), strict=True)
        integrands = problem.values([part.args[0] for part in expectations], point)
        return [np.where(probabilities > 0, probabilities * x, 0).sum(axis=1) for x in integrands]

    def _on_grid(self, name: str) -> Array:
        columns = vars(self).setdefault("_columns", {})
        if name not in columns:
            columns[name] = self.mean_values([self.grid.program.problem.formula(name)], self.grid.points)[0]
        return columns[name]

    def record(self) -> dict[str, Any]:
        """What a saved solution holds of it. The other axes follow from the model."""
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
        """A point's states in words, as in `b = 0.3, z = -0.1`."""
        problem, named = self.grid.program.problem, self.grid.named(point)
        names = [AGE] * bool(problem.horizon) + [*problem.states, *problem.risk.chain_values]
        values = problem.values(map(problem.formula, names), named)
        return ", ".join(f"{name} = {float(value):.6g}" for name, value in zip(names, values, strict=True))


def packed(table: Array) -> str:
    """A table as base 64, which keeps every digit and NaN in half the room."""
    return base64.b64encode(np.ascontiguousarray(table, "<f8").tobytes()).decode()
