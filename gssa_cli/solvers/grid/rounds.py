"""The grid solver's rounds: solve on a grid, simulate, and then widen the ranges or add nodes."""

from dataclasses import dataclass, replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from gssa_cli.model.choices.problem import DynamicProblem
from gssa_cli.numerics import Array
from gssa_cli.solvers.grid import iteration, ranges
from gssa_cli.solvers.grid.discretization import Discretization
from gssa_cli.solvers.grid.errors import (
    check_discrete_states,
    check_probabilities,
    check_that_controls_are_determined,
    errors_at,
)
from gssa_cli.solvers.grid.policy import GridPolicy, Simulated
from gssa_cli.solvers.grid.program import Program
from gssa_cli.solvers.grid.ranges import EVEN_SHARE, refined
from gssa_cli.solvers.grid.solver import UNUSABLE
from gssa_cli.solvers.tracker import OutOfIterations, Tracker
from gssa_cli.support import limits
from gssa_cli.support.errors import SolveError

PERIODS = {False: 6_000, True: 2_000}  # of a simulation, by whether each period takes a search
CHECKED_POINTS = 250  # at which errors are measured, and one grid's choices are compared with the last one's
CHECKED_DRAWS = 10_000  # of the shocks at all those points; a fine rule gets fewer points
GROWTH = 2.2  # of the nodes of one axis in a round
REGION_SHARE = 0.25  # of the checked points, as many again are spread over a `region`
FIRST_SWEEPS = 100  # after which the ranges are checked, whether or not the iteration has ended
CORNER_PATHS, CORNER_PERIODS = 8, 30
MOST_WIDENINGS = 40
MOST_CLOSINGS, CLOSING_SWEEPS = 12, 20
SPELLS = 100  # of the chain's memory, that a simulation is to span; else it is made of several paths
SPENT = 1e-3  # of the least value on its first grid, below which a stock has run out
MOST_PATHS, SHORTEST_PATH = 25, 200


class Goal(NamedTuple):
    """The rounds end when a goal is met, unless a further round would keep the whole work below `effort`."""

    error: float  # the mean
    change: float  # of the worst choice from one grid to the next, relative to its size
    effort: float  # in operations, of which some twenty million take a second


SETTLED = 1e-2  # a larger change is reported
GOALS = (
    Goal(1e-6, 1e-3, 0),
    Goal(1e-5, SETTLED, 1e7),
    Goal(np.inf, SETTLED, 6e7),
    Goal(np.inf, UNUSABLE / 2, 4e8),
    Goal(np.inf, np.inf, 1e9),
)
EFFORT_FOR_AN_ACCURACY = 3e9
SEARCH_EFFORT = 8e6  # the least: a mean error hardly shows where a jump lies between two nodes
FINE_AXIS = 1500  # nodes, which place any such jump well enough


@dataclass(frozen=True)
class Round:
    policy: GridPolicy
    sample: Array  # coordinates along a simulation that the grid has not seen
    errors: Array  # (equations × points), at some of those
    change: float
    least_settled: str  # the choice that changed most


def solve_on_grids(
    problem: DynamicProblem, seed: int, tracker: Tracker, accuracy: float | None = None
) -> Round:
    program, count = Program(problem, problem.reference({})), len(problem.continuous_states)
    goals = (Goal(accuracy, SETTLED, 0), Goal(np.inf, np.inf, EFFORT_FOR_AN_ACCURACY)) if accuracy else GOALS
    explorer, growth = _Explorer(program, seed, tracker), GROWTH ** min(count, 2)
    policy, coarser = iteration.first_policy(Discretization(program, explorer.first)), None
    # A discrete choice makes the continuous ones jump, and over a life each age adds such a jump.
    has_jumps = bool(program.continuous) and not all(program.listed.values())
    least_effort = SEARCH_EFFORT * (program.is_search + (has_jumps and bool(problem.horizon)))
    tolerance, error, change = 1e-6 if count else 1e-8, np.inf, np.inf  # with no axis, one round is the last
    while True:
        policy, sample, visited = explorer.solved(policy, tolerance)
        grid, probe = policy.grid, _Probe(policy, sample, explorer.generator)
        if not (coarser or program.is_search):
            check_that_controls_are_determined(policy, sample)
        # With jumps, errors fall only as fast as the cells shrink. A faster fall of the change is luck.
        least_change = change / growth if has_jumps else 0.0
        change, name = probe.change_from(coarser) if coarser else (np.inf if count else 0.0, "")
        is_last = not count or (coarser and grid.size * growth * 1.5 > limits.GRID_POINTS)
        ahead = explorer.work + growth * grid.work
        if max(grid.shape) > FINE_AXIS:  # however cheap they are, more nodes are then only for a missed goal
            ahead = max(ahead, least_effort, GOALS[1].effort)
        within = [
            x.error
            for x in goals
            if max(change, least_change) <= x.change and ahead >= max(x.effort, least_effort)
        ]
        if is_last or (within and coarser):
            errors = probe.errors(coarser)
            before, error = error, errors.mean(axis=1).max()
            has_levelled_off = error > 0.7 * before and grid.rule == coarser.grid.rule if coarser else True
            if is_last or error <= max(within) or has_levelled_off:
                return Round(policy, sample, errors, change, name)
            tolerance = min(tolerance, error / 300)
        rule, nodes = probe.next_rule(change), grid.nodes
        if rule == grid.rule or change > GOALS[0].change / 10:  # else the rule alone falls short
            mass = grid.histogram(visited.points, np.ones(len(visited.points)))
            evenness = REGION_SHARE if _region_columns(policy) else EVEN_SHARE
            ranges.check_size(nodes := refined(grid, policy.carried, mass, growth, evenness))
        finer = Discretization(program, nodes, rule, probe.sizes())
        policy, coarser = iteration.moved_to(policy, finer), policy
        if not program.is_search or change < 10 * SETTLED:  # else the next grid, too, only shows the way
            tolerance = min(tolerance, 2e-7 if program.is_search else 3e-8)


class _Explorer:
    """Solves on one grid after another, and widens each until the economy stays within it."""

    def __init__(self, program: Program, seed: int, tracker: Tracker) -> None:
        self.first = ranges.first_nodes(program)
        self.generator = np.random.default_rng([seed, 1])
        self.work = 0.0
        self._program, self._tracker, self._widenings = program, tracker, 0
        self._starts, self._is_first, self._spent = starts_for(program), True, ""

    def solved(self, policy: GridPolicy, tolerance: float) -> tuple[GridPolicy, Array, Simulated]:
        """Gives the solution, the points of a simulation, and that with further paths from the `region`."""
        try:
            return self._within_ranges(policy, tolerance)
        except SolveError as error:
            if not self._spent or isinstance(error, OutOfIterations):
                raise
            advice = f"Give the problem a `horizon`, or write it relative to {self._spent}."
            cause = f"{self._spent} runs down toward zero for ever, and no grid reaches that far"
            raise SolveError(cause, "unstable", advice) from None

    def _within_ranges(self, policy: GridPolicy, tolerance: float) -> tuple[GridPolicy, Array, Simulated]:
        program, horizon = self._program, self._program.problem.horizon
        # An iteration on too narrow a range may be slow, or never end. So the ranges are checked early.
        sweeps = FIRST_SWEEPS if self._is_first else np.inf
        if self._is_first and ranges.can_be_thrown(program):
            policy = self._closed(policy)
        while True:
            policy = iteration.solved(policy, tolerance, self._tracker, sweeps)
            if policy.has_converged and self._is_first and not horizon:
                iteration.check_that_changes_fade(policy, self._tracker)
                self._is_first = False
            grid = policy.grid
            path = simulated(policy, self._starts, PERIODS[program.is_search], self.generator)
            if not horizon:
                path = self._while_alive(policy, path)
            visited = _with_paths_from_region(policy, path, self.generator)
            if self._widenings < MOST_WIDENINGS and (
                nodes := ranges.widened(policy, visited.points, visited.outcomes, self.first)
            ):
                policy = iteration.moved_to(policy, Discretization(program, nodes, grid.rule, grid.sizes))
                self._widenings, self.work, sweeps = self._widenings + 1, self.work + grid.work, FIRST_SWEEPS
            elif policy.has_converged:
                if self._widenings == MOST_WIDENINGS:
                    ranges.check_edges(grid, path.outcomes)
                self.work += grid.work
                return policy, self._wanted(path.points), visited
            else:
                sweeps = 4 * sweeps if sweeps == FIRST_SWEEPS else np.inf

    def _while_alive(self, policy: GridPolicy, path: Simulated) -> Simulated:
        """Gives the path, from whose end the next one starts, unless a chosen state stops or runs out in it.

        An economy that takes a job for ever, or eats a cake, makes its choices on the way. It gets many paths
        from the start, and little of what follows them.
        """
        program, late = self._program, path.points[len(path.points) // 2 :]
        chosen = set(program.problem.states) - program.problem.exogenous - program.problem.passive
        floors = np.array([SPENT * np.abs(x).min() * (name in chosen) for name, x in self.first.items()])
        is_still = (np.ptp(late, axis=0) == 0) & np.isin(list(self.first), list(chosen))
        has_failed, least = np.isnan(path.following[-1]).any(), path.points.min(axis=0)
        is_spent = (
            (path.points[0] > 0)
            & (least < floors * (100 if has_failed else 1e-3))
            & (least > -floors * has_failed)
        )
        self._spent = next(compress(self.first, is_spent), "")
        if not (is_still.any() or is_spent.any()):
            self._starts = policy.grid.clipped(path.points[-len(self._starts) :])
            return path
        births = program.births[
            self.generator.choice(len(program.births), MOST_PATHS, p=program.births[:, 0])
        ]
        paths = simulated(policy, births[:, 1:], PERIODS[program.is_search], self.generator)
        paths = paths.rows(np.flatnonzero(~(paths.points < floors)[:, is_spent].any(axis=1)))
        paths = paths.rows(np.sort(np.unique(paths.points, axis=0, return_index=True)[1]))
        is_over = (paths.points == late[-1])[:, is_still].any(axis=1)
        return paths.rows(
            np.flatnonzero(~is_over | (np.cumsum(is_over) <= max((~is_over).sum(), CHECKED_POINTS)))
        )

    def _wanted(self, points: Array) -> Array:
        """Leaves out the points at which a stock that runs out has left its first range."""
        if not self._spent:
            return points
        is_within = points[:, list(self.first).index(self._spent)] >= self.first[self._spent][0]
        return points[is_within] if is_within.sum() > CHECKED_POINTS / 10 else points

    def _closed(self, policy: GridPolicy) -> GridPolicy:
        """Takes plain sweeps while the policy finds its shape, and widens the ranges that draws leave."""
        calm = 0
        for _ in range(MOST_CLOSINGS):
            policy = iteration.solved(policy, 1e-4, self._tracker, CLOSING_SWEEPS, may_mix=False)
            if nodes := ranges.closed(policy, self.first):
                policy, calm = iteration.moved_to(policy, Discretization(self._program, nodes)), 0
            elif policy.has_converged or (calm := calm + 1) == 4:
                break
        return policy


def starts_for(program: Program) -> Array:
    """Gives the first points of a simulation. A chain that mixes slowly gets many, spread over its states."""
    births, chain = program.births, program.problem.risk.chain
    is_endless = chain and not program.problem.horizon
    persistence = np.sort(np.abs(np.linalg.eigvals(chain.transition)))[-2] if chain and is_endless else 0.0
    count = int(np.clip(SPELLS / (1 - persistence + 1e-12) / PERIODS[program.is_search], 1, MOST_PATHS))
    return births[np.searchsorted(np.cumsum(births[:, 0]), (np.arange(count) + 0.5) / count), 1:]


def simulated(policy: GridPolicy, starts: Array, count: int, generator: np.random.Generator) -> Simulated:
    """Simulates about so many periods in all. A path ends in a period that has no solution."""
    count = max(count // len(starts), min(count, SHORTEST_PATH)) * len(starts)
    draws = policy.random_draws(count, generator)
    path = policy.simulate(starts, *draws, is_rough=True)
    if (
        (path.points < 0) & (policy.grid.clipped(path.points) > 0)
    ).any():  # extrapolation may have led past zero
        path = policy.simulate(starts, *draws)
    solved = path.rows(np.isfinite(path.outcomes[:, : len(policy.grid.program.controls)].sum(axis=1)))
    check_probabilities(policy, solved.points, solved.outcomes)
    check_discrete_states(policy, path.points)
    return path.rows(np.isfinite(path.points.sum(axis=1)))


def _with_paths_from_region(policy: GridPolicy, path: Simulated, generator: np.random.Generator) -> Simulated:
    """Adds short paths from near the `region`'s corners, since a choice there depends on where it leads."""
    if not (columns := _region_columns(policy)):
        return path
    starts = path.points[generator.integers(len(path.points), size=CORNER_PATHS)]
    for column, (low, high) in columns.items():
        starts[:, column] = low + (high - low) * generator.choice([0.01, 0.99], CORNER_PATHS)
    more = policy.simulate(
        starts, *policy.random_draws(CORNER_PATHS * CORNER_PERIODS, generator), is_rough=True
    )
    whole = Simulated(*map(np.vstack, zip(path, more, strict=True)))
    return whole.rows(np.isfinite(whole.points.sum(axis=1)))


def _region_columns(policy: GridPolicy) -> dict[int, tuple[float, float]]:
    problem = policy.grid.program.problem
    names = problem.region.keys() & set(problem.continuous_states)
    return {column: problem.region[name] for column, name in enumerate(policy.grid.nodes) if name in names}


class _Probe:
    """A policy at some points of its simulation, and at some more that are spread over the `region`."""

    def __init__(self, policy: GridPolicy, sample: Array, generator: np.random.Generator) -> None:
        points, columns = sample[generator.permutation(len(sample))[:CHECKED_POINTS]], _region_columns(policy)
        moved = points[: int(REGION_SHARE * len(points)) * bool(columns)].copy()
        for column, (low, high) in columns.items():
            moved[:, column] = generator.uniform(low, high, len(moved))
        _, carried, outcomes = policy.decide(every := np.vstack([points, moved]))
        held = (
            mask.any(axis=1)
            for masks in policy.grid.edges_reached(outcomes[..., 1:]).values()
            for mask in masks
        )
        kept = ~np.any([np.isnan(outcomes[:, 0, 0]), *held], axis=0) | (np.arange(len(every)) < len(points))
        self._policy = policy
        self._points = every[kept]
        self._carried = carried[kept]
        self._outcomes = outcomes[kept]
        self._program, self._choices = policy.grid.program, _mean_choices(policy, self._outcomes)
        if np.isnan(self._choices).all():
            raise iteration.no_choice(policy, sample[0], "where the economy starts")

    def change_from(self, other: GridPolicy, outcomes: Array | None = None) -> tuple[float, str]:
        """Gives the mean change of the choice that differs most, relative to its size, and that choice.

        Each grid's economy sits just on the safe side of that grid's thresholds, where another's discrete
        choice may differ. So such a choice counts only in a problem that has no other. Multipliers never do.
        """
        program, new = self._program, self._choices
        old = _mean_choices(other, other.decide(self._points).outcomes if outcomes is None else outcomes)
        sharp = [name for name, scale in program.listed.items() if not scale]
        ignored = {*program.problem.multipliers, *(sharp if program.continuous else [])}
        is_known = np.isfinite(new + old).all(axis=1)
        changes = np.abs(new - old)[is_known].sum(axis=0) / (np.abs(new[is_known]).sum(axis=0) + 1e-300)
        changes[[name in ignored for name in program.controls]] = 0
        return changes.max() + 1 - is_known.mean(), program.controls[int(np.argmax(changes))]

    def errors(self, coarser: GridPolicy | None) -> Array:
        """Measures the errors, as (equations × points)."""
        policy, nodes = self._policy, self._program.node_counts[self._policy.grid.rule]
        some = slice(None, None, 1 + len(self._points) * nodes // CHECKED_DRAWS)
        errors = errors_at(policy, self._points[some], self._outcomes[some])
        if coarser and self._program.chosen_states:
            # Such a choice leads to nodes alone, where every equation holds. The last grid is the judge.
            new, old = self._carried[some], coarser.decide(self._points[some], has_outcomes=False).carried
            return errors + np.nanmean(np.abs(new - old) / np.nanmean(np.abs(new), axis=0), axis=1)
        return errors

    def next_rule(self, change: float) -> int:
        """Picks a finer rule of integration if it would change the choices more than the next grid will."""
        grid = self._policy.grid
        if grid.rule + 2 >= len(self._program.rules) or change == np.inf:
            return grid.rule
        finer = replace(self._policy, grid=grid.with_rule(grid.rule + 1))
        _, carried, outcomes = finer.decide(self._points)
        # A discrete choice hides a small change, which the value shows.
        in_value = np.nansum(np.abs(carried - self._carried)) / np.nansum(np.abs(carried))
        is_off = self._program.is_search and in_value > GOALS[1].error
        return grid.rule + int(is_off or self.change_from(finer, outcomes)[0] > change / 20)

    def sizes(self) -> Array:
        """Gives the typical size of each control."""
        typical, sizes = np.nan_to_num(np.abs(self._choices)).mean(axis=0), self._policy.grid.sizes
        return np.where(typical > 1e-9 * sizes, typical, sizes)


def _mean_choices(policy: GridPolicy, outcomes: Array) -> Array:
    """Gives the controls as (points × controls), as means over any taste shocks."""
    return (outcomes[..., :1] * outcomes[..., 1 : 1 + len(policy.grid.program.controls)]).sum(axis=1)
