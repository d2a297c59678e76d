"""An announced change in a model that is solved on a grid.

Each period's table comes from the next one's by one sweep, backward from the final economy. All periods share
a grid, which is widened and refined where the histories go.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np

from gssa_cli.model.choices.outline import Outline
from gssa_cli.model.choices.problem import DynamicProblem
from gssa_cli.numerics import Array
from gssa_cli.simulation.paths import Path, joined
from gssa_cli.simulation.shocks import ShockPath
from gssa_cli.solvers.economy import Economy
from gssa_cli.solvers.grid import iteration, ranges
from gssa_cli.solvers.grid.discretization import EXACT, Discretization
from gssa_cli.solvers.grid.economy import GridEconomy, coordinates
from gssa_cli.solvers.grid.errors import errors_at
from gssa_cli.solvers.grid.kernels import Results
from gssa_cli.solvers.grid.methods import is_global_maximum, program_of
from gssa_cli.solvers.grid.policy import GridPolicy
from gssa_cli.solvers.grid.program import Program
from gssa_cli.solvers.grid.ranges import EVEN_SHARE, refined
from gssa_cli.solvers.grid.rounds import FINE_AXIS, MOST_WIDENINGS
from gssa_cli.solvers.grid.solver import MOST_SWEEPS
from gssa_cli.solvers.grid.split import Nodes, distinct
from gssa_cli.solvers.paths.foresight import Announcement
from gssa_cli.solvers.paths.histories import Course, problem_in, random_draws
from gssa_cli.solvers.tracker import Tracker
from gssa_cli.support import limits
from gssa_cli.support.errors import InputError
from gssa_cli.support.records import record

HISTORIES = 100  # that show where the grid is needed
EARLY_PERIODS = 20  # after the last change, in which the histories count as much as before it
GROWTH = 1.8  # of the grid's points in a refinement
MOST_REFINEMENTS = 3
AS_ACCURATE = 5  # times the final economy's mean error, which the worst period may have
RESTING_PERIODS = 2000
GOOD_ERROR = 1e-5
TOLERANCE = 2e-7  # of the final economy's iteration


class Visited(NamedTuple):
    policy: GridPolicy
    points: Array
    outcomes: Array


@record
class GridSolver:
    news: Announcement
    start: Array
    final: GridEconomy
    is_search: bool
    progress: Callable[[str], None]

    def course(self) -> Course:
        last, refinements = self.final.on_grid, 0
        first = nodes = self._covering_the_start(last.grid)
        goal = max(AS_ACCURATE * 10**self.final.approximation.errors.mean, GOOD_ERROR)
        for round_number in range(1, MOST_WIDENINGS):
            self.progress(f"round {round_number}")
            last = self._final_on(nodes, last)
            course = self._course(last)
            histories = course.histories(random_draws(self.news, HISTORIES, self.final.seed, 0), HISTORIES)
            histories = histories[: len(course.own) + EARLY_PERIODS]
            visited = self._visited([*course.own, last], histories)
            if wider := [
                x for one in visited if (x := ranges.widened(one.policy, one.points, one.outcomes, first))
            ]:
                nodes = {name: distinct(max((x[name] for x in wider), key=np.ptp)) for name in nodes}
                continue
            if last is self.final.on_grid and not course.own:
                break
            is_fine = last.grid.shape == self.final.on_grid.grid.shape and max(last.grid.shape) > FINE_AXIS
            if refinements or is_fine:
                error = max(errors.mean() for errors in course.errors(histories))
                is_largest = refinements == MOST_REFINEMENTS or not self._fits(2 * GROWTH * last.grid.size)
                if error < goal or is_largest:
                    break
            tables = np.hstack([one.policy.carried for one in visited[:: len(visited) // 6 + 1]])
            points = np.vstack([one.points for one in visited])
            mass = last.grid.histogram(points, np.ones(len(points)))
            nodes, refinements = refined(last.grid, tables, mass, GROWTH, EVEN_SHARE), refinements + 1
        is_derived = self.final.model.source.maximize and not self.is_search
        for period, (policy, points, _) in enumerate(visited[:-1] if is_derived else (), 1):
            if not is_global_maximum(self._problem(period), policy, points):
                return replace(self, is_search=True).course()
        return course

    def _problem(self, period: int) -> DynamicProblem:
        scale = cast(Outline, self.news.models[-1]).shock_scale
        return problem_in(self.news, period, lambda model: model.source, scale)

    def _program(self, period: int) -> Program:
        if (key := self.news.kind_of(period)) not in self._programs:
            self._programs[key] = program_of(self._problem(period), self.is_search)
        return self._programs[key]

    @cached_property
    def _programs(self) -> dict[tuple, Program]:
        return {}

    def _covering_the_start(self, grid: Discretization) -> Nodes:
        nodes, point = dict(grid.nodes), self._first_point
        for name, value in zip(grid.nodes, point, strict=True):
            edge = np.clip(value, nodes[name][0], nodes[name][-1])
            if name in grid.program.problem.continuous_states and edge != value:
                if name in grid.program.chosen_states:
                    raise InputError(f"{name} starts at {value:.6g}, outside the `region` of its choices.")
                nodes[name] = distinct(np.append(nodes[name], np.linspace(edge, value, 9)))
        return nodes

    @cached_property
    def _first_point(self) -> Array:
        return coordinates(self.final.model, self.final.on_grid, self.start[:, None])[0]

    def _final_on(self, nodes: Nodes, near: GridPolicy) -> GridPolicy:
        """Solves the final economy on these nodes, from its solution on others."""
        old, is_kept = near.grid, self.news.last_change == 1 and self.is_search == near.grid.program.is_search
        if is_kept and all(map(np.array_equal, nodes.values(), old.nodes.values())):
            return near
        program = self._program(self.news.last_change)
        ranges.check_size(nodes)
        is_alike = (program.controls, len(program.split.carried)) == (
            old.program.controls,
            near.carried.shape[1],
        )
        grid = Discretization(program, nodes, old.rule, old.sizes if is_alike else None)
        if not self._fits(grid.size):
            raise InputError(
                f"{self.news.last_change:,} periods with a policy of their own are too many for a grid of "
                f"{grid.size:,} points. Let the last change come sooner."
            )
        start = iteration.moved_to(near, grid) if is_alike else iteration.first_policy(grid)
        return iteration.solved(start, TOLERANCE, Tracker(1, MOST_SWEEPS))

    def _fits(self, points: float) -> bool:
        policy = self.final.on_grid
        tables = 1 if self.final.model.source.horizon else self.news.last_change
        numbers = tables * points * (2 * policy.carried[0].size + policy.chosen[0].size)
        return points <= limits.GRID_POINTS and numbers <= limits.ARRAY_NUMBERS

    def _course(self, last: GridPolicy) -> Course:
        """Goes backward. A life has one age in each period, so its periods share their tables."""
        policies, horizon, grids = [last], last.grid.program.problem.horizon, dict[Program, Discretization]()
        for period in reversed(range(1, self.news.last_change)):
            tomorrow, program = policies[0], self._program(period)
            age = int(self._first_point[0]) + period - 1 if horizon else None
            grid = grids.setdefault(
                program, Discretization(program, last.grid.nodes, last.grid.rule, last.grid.sizes)
            )
            tables = (
                x if horizon and tomorrow is not last else x.copy()
                for x in (tomorrow.chosen, tomorrow.carried)
            )
            results = Results._make([*tables, grid.results(0).outcomes])
            if self.is_search:  # tomorrow's choices would only lengthen the scans
                results.chosen[grid.rows_at(age)] = np.nan
            iteration.sweep(grid, grid.future(tomorrow.carried, age), EXACT, results, age)
            policies.insert(0, GridPolicy(grid, results.carried, results.chosen, following=tomorrow, age=age))
        final = replace(self.final, approximation=replace(self.final.approximation, policy=cast(Any, last)))

        def final_errors(path: Path) -> Array:
            return errors_at(last, coordinates(final.model, last, path.states))

        return Course(self.news, self.start, policies[:-1], final, final_errors)

    def _visited(self, policies: list[GridPolicy], histories: list[Path]) -> list[Visited]:
        """Gives each policy with the points at which it is used, and its outcomes there."""
        paths = [*histories[: len(policies) - 1], joined(histories[len(policies) - 1 :])]
        return [
            Visited(policy, coordinates(self.final.model, policy, path.states), path.controls.T)
            for policy, path in zip(policies, paths, strict=True)
        ]


def resting_states(economy: Economy) -> Array:
    """Gives the states of period 0: a birth, or else where a long calm history leads."""
    if economy.model.source.horizon:
        return economy.start
    start = economy.start[:, None]
    return economy.checked_paths(start, ShockPath.calm(economy.model, start, RESTING_PERIODS)).states[:, -1]


def check_change(news: Announcement) -> None:
    """Refuses what would give the periods different grids."""
    first, *others = (cast(Outline, model).problem for model in dict.fromkeys(news.models))
    for name in (name for name in news.changing(1) if first.constants[name].ndim):
        raise InputError(
            f"{name} is a list, and on a grid a list can change only in period 1. Multiply it by a single "
            "number that changes.",
            ("path", "parameters"),
        )
    if any(x.horizon != first.horizon or repr(x.discrete) != repr(first.discrete) for x in others):
        raise InputError("a path cannot change the `horizon` or `discrete` values.", ("path", "parameters"))
    for shock in (x for x in first.risk.shocks.discrete if not np.isnan(news.draws[x.row, 2:]).all()):
        raise InputError(
            f"{list(first.source.shocks)[shock.row]} is discrete, and on a grid its draw can be set only in "
            "period 1. Let a parameter of its probabilities change.",
            ("path", "shocks"),
        )
