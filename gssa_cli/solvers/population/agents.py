"""The agents of many economies at once: their choices, and their distribution as a histogram.

Arrays have a row for each economy. `given` holds the aggregates that agents take as given, today and
tomorrow. A histogram is `begun` on the states of a period, and `ended` on the end states that are chosen in
it.
"""

import threading
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from gssa_cli.expressions.terms import Term, symbol
from gssa_cli.model.choices.aggregates import Population
from gssa_cli.model.choices.problem import DynamicProblem
from gssa_cli.numerics import Array
from gssa_cli.solvers.grid import iteration, kernels
from gssa_cli.solvers.grid.discretization import EXACT, rows_of
from gssa_cli.solvers.grid.kernels import Results
from gssa_cli.solvers.grid.policy import GridPolicy
from gssa_cli.solvers.grid.program import Program
from gssa_cli.support.errors import InputError


def program_for(population: Population, given: Array, is_search: bool, has_value: bool = False) -> Program:
    """Gives one agent's program, with a first guess of the aggregates.

    Each outcome holds the statistics' formulas.
    """
    problem = population.agent if is_search else population.smooth_agent or population.agent
    extras = [statistic.formula for statistic in population.statistics.values()]
    if problem is not population.agent and not has_value:
        problem = _without_value(problem, extras)
    # With a sharp choice, an average would jump from node to node. See `Discretization.blur`.
    problem.taste_shocks |= {
        x: 0.0 for x in problem.discrete if x in problem.controls and x not in problem.taste_shocks
    }
    reference = problem.reference(dict(zip(map(symbol, problem.aggregates), given, strict=True)))
    program = Program(problem, reference, extras)
    if not program.end_states.can_be_tabulated:
        raise InputError(
            "Among many agents, each law of motion may depend on today's choices through one formula only, "
            "such as next period's assets, and an expectation may hold today's variables only as a factor. "
            "Give each asset a state of its own.",
            ("agents", "states"),
        )
    return program


def _without_value(conditions: DynamicProblem, extras: list[Term]) -> DynamicProblem:
    """The value is the last control of the first-order conditions. Mostly nothing else needs it."""
    source, value = conditions.source, conditions.controls[-1]
    terms = [*extras, *(side for sides in conditions.equations[:-1] for side in sides)]
    if any(value in term.names for term in [*terms, *map(conditions.formula, source.definitions)]):
        return conditions
    guesses = {
        name: guess
        for name, guess in source.steady_state.items()
        if name in conditions.variables and name != value and name not in source.reports
    }
    shorter = replace(
        source,
        controls=source.controls[:-1],
        equations=source.equations[:-1],
        reports={},
        steady_state=guesses,
    )
    return DynamicProblem(shorter, conditions.aggregates)


class Agents:
    def __init__(self, population: Population, policy: GridPolicy) -> None:
        """Each period's choices start from the policy's."""
        self.policy, self.grid = policy, policy.grid
        self._statistics = list(population.statistics.values())
        self._one_at_a_time = threading.Lock()  # the grid holds one economy's aggregates

    def expect(self, given: Array, carried: Array) -> Array:
        """Gives the tables of expectations, from tomorrow's carried values."""
        tools = self.grid.tools()
        future = np.empty((len(given), *tools.room.shape))
        kernels.tabulate(tools.period, given, carried, 0, self.grid.end_size, future, tools.room)
        return future

    def choose(self, given: Array, future: Array) -> tuple[Array, Array]:
        """Gives the carried values and the outcomes at every point of the grid."""
        grid, count, size = self.grid, len(given), self.grid.size
        chosen, carried = self.policy.chosen, np.empty((count * size, self.policy.carried.shape[1]))
        outcomes = (np.empty if grid.branches == 1 else np.zeros)((count * size, grid.branches, grid.width))
        results, tools = Results(np.tile(chosen, (count, 1, 1)), carried, outcomes), grid.tools()
        is_left = not grid.program.inversion or kernels.decide_by_endogenous_points(
            tools.period, given, future, tools.found, results, 0
        )
        for economy in range(count if is_left else 0):
            own = rows_of(results, slice(economy * size, (economy + 1) * size))
            with self._one_at_a_time:
                grid.given = given[[economy]]
                if grid.program.inversion:
                    grid.decide_rows(
                        future[economy], EXACT, own, np.flatnonzero(np.isnan(own.carried.sum(axis=1)))
                    )
                else:
                    iteration.sweep(grid, future[economy], EXACT, own)
        return carried.reshape(count, size, -1), outcomes

    def gather(self, outcomes: Array, begun: Array) -> tuple[Array, Array]:
        """Gives the histograms at the end of the period, and the mean of each statistic's formula."""
        ended = np.empty((len(begun), self.grid.end_size))
        means = np.empty((len(begun), len(self._statistics)))
        kernels.gather(self.grid.tools().period, outcomes, begun, ended, means)
        return ended, means

    def measure(self, outcomes: Array, begun: Array, wanted: list[int]) -> tuple[Array, Array]:
        """Does what `gather` does, and computes the `wanted` statistics that are no averages too."""
        ended, values = self.gather(outcomes, begun)
        for column in (column for column in wanted if self._statistics[column].kind != "average"):
            statistic = self._statistics[column]
            by_economy = outcomes.reshape(len(begun), -1, *outcomes.shape[1:])
            for row, own in enumerate(by_economy):
                mass = begun[row, :, None] * own[..., 0]
                amounts = own[..., column - len(self._statistics)][mass > 0]
                values[row, column] = inequality(statistic.kind, amounts, mass[mass > 0], statistic.share)
        return ended, values

    def arrive(self, given: Array, ended: Array) -> Array:
        """Gives the histograms with which the next period begins."""
        tools, begun = self.grid.tools(), np.empty((len(ended), self.grid.size))
        kernels.arrive(tools.period, given, ended, begun, np.empty(self.grid.end_size))
        return begun + self.newborn if self.grid.program.problem.horizon else begun

    @cached_property
    def newborn(self) -> Array:
        """One cohort of as many as there are ages; without a horizon, the whole population."""
        births = self.grid.program.births
        return self.grid.histogram(births[:, 1:], births[:, 0]) / self.grid.shape[0]

    def lotteries(self, given: Array, outcomes: Array) -> tuple[Any, Any]:
        """Gives the moves of one economy as sparse matrices: from states to end states, and from there to
        tomorrow's."""
        from scipy.sparse import csr_array

        grid, program = self.grid, self.grid.program
        grid.given, first = given, len(program.outcome) - len(grid.end_nodes)

        def matrix(probabilities: Array, points: Array, on_ends: bool) -> Any:
            rows, columns = np.nonzero(probabilities > 0)
            corners, weights = grid.lotteries(points[rows, columns], on_ends)
            entries = weights * probabilities[rows, columns, None]
            places = np.repeat(rows, corners.shape[1]), corners.ravel()
            return csr_array(
                (entries.ravel(), places), (len(points), grid.end_size if on_ends else grid.size)
            )

        at_ends = np.hstack([np.zeros((grid.end_size, first)), grid.end_points])
        probabilities, ahead, _ = grid.successors(
            self.policy.carried, np.ones((grid.end_size, len(grid.shape))), at_ends
        )
        chosen = outcomes[..., 1 + first : 1 + len(program.outcome)]
        return matrix(outcomes[..., 0], chosen, True), matrix(probabilities, ahead, False)


def inequality(kind: str, values: Array, mass: Array, share: float) -> float:
    """Gives a Gini coefficient, a top share or a percentile of a histogram."""
    values, groups = np.unique(values, return_inverse=True)
    mass = np.bincount(groups, mass) / mass.sum()
    below, held = np.cumsum(mass), np.cumsum(mass * values) / (mass @ values)
    if kind == "gini":
        return 1 - mass @ (held + np.append(0, held[:-1]))
    if kind == "top_share":
        return 1 - float(np.interp(1 - share, np.append(0, below), np.append(0, held)))
    # The mass at a node stands for the agents on both its sides, but that at the lowest is truly there.
    return float(np.interp(share, np.append(below[0], (below - mass / 2)[1:]), values))
