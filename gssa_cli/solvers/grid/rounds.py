"""The grid solver's rounds: solve on a grid, simulate, and then widen the ranges or add nodes."""

from dataclasses import dataclass, replace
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
from gssa_cli.solvers.grid.refinement import EVEN_SHARE, refined, visits
from gssa_cli.solvers.tracker import Tracker
from gssa_cli.support import limits

PERIODS = {False: 6_000, True: 2_000}  # of a simulation, by whether each period takes a search
CHECKED_POINTS = 250  # at which errors are measured, and one grid's choices are compared with the last one's
CHECKED_DRAWS = 10_000  # of the shocks at all those points; a fine rule gets fewer points
GROWTH = 2.2  # of the nodes of one axis in a round
REGION_SHARE = 0.25  # of the checked points, as many again are spread over a `region`
FIRST_SWEEPS = 100  # after which the ranges are checked, whether or not the iteration has ended
CORNER_PATHS, CORNER_PERIODS = 8, 30
MOST_WIDENINGS = 40


class Goal(NamedTuple):
    """The rounds end when a goal is met, unless a further round would keep the whole work below `effort`."""

    error: float  # the mean
    change: float  # of the worst choice from one grid to the next, relative to its size
    effort: float  # in operations, of which some twenty million take a second


SETTLED = 1e-2  # a larger change is reported
GOALS = (Goal(1e-6, 1e-3, 0), Goal(1e-5, SETTLED, 1e7), Goal(np.inf, SETTLED, 6e7), Goal(np.inf, np.inf, 4e8))
EFFORT_FOR_AN_ACCURACY = 3e9
SEARCH_EFFORT = 8e6  # the least: a mean error hardly shows where a jump lies between two nodes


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
    program = Program(problem, problem.reference({}))
    first = ranges.first_nodes(program)
    goals = (Goal(accuracy, SETTLED, 0), Goal(np.inf, np.inf, EFFORT_FOR_AN_ACCURACY)) if accuracy else GOALS
    policy, coarser = iteration.first_policy(Discretization(program, first)), None
    generator, start = np.random.default_rng([seed, 1]), policy.middle_birth
    widenings, work, tolerance, error = 0, 0.0, 1e-6, np.inf
    has_faded, least_effort = False, SEARCH_EFFORT * program.is_search
    sweeps: float = FIRST_SWEEPS
    while True:
        # An iteration on a range that is too narrow may be slow, or never end. So the ranges are checked
        # early.
        policy = iteration.solved(policy, tolerance, tracker, sweeps)
        grid = policy.grid
        if policy.has_converged and not (has_faded or problem.horizon):
            iteration.check_that_changes_fade(policy, tracker)
            has_faded = True
        path = simulated(policy, start, PERIODS[program.is_search], generator)
        if not (problem.horizon or np.ptp(path.points[len(path.points) // 2 :], axis=0).any()):
            path = _before_rest(policy, generator)
        sample, visited = path.points, _with_paths_from_region(policy, path, generator)
        start = grid.clipped(sample[-1])
        if widenings < MOST_WIDENINGS and (nodes := ranges.widened(policy, visited, first)):
            policy = iteration.moved_to(policy, Discretization(program, nodes, grid.rule, grid.sizes))
            widenings, work, sweeps = widenings + 1, work + grid.work, FIRST_SWEEPS
            continue
        if not policy.has_converged:
            sweeps = 4 * sweeps if sweeps == FIRST_SWEEPS else np.inf
            continue
        work, sweeps = work + grid.work, np.inf
        if not (coarser or program.is_search):
            check_that_controls_are_determined(policy, sample)
        points = sample[generator.permutation(len(sample))[:CHECKED_POINTS]]
        spread = _in_region(policy, points, generator)
        points = np.vstack([points, spread])
        if np.isnan(choices := _choices_at(policy, points)).all():
            raise iteration.no_choice(policy, sample[0], "where the economy starts")
        change, name = _change(program, choices, _choices_at(coarser, points)) if coarser else (np.inf, "")
        change = change if problem.continuous_states else 0.0
        growth = GROWTH ** min(len(problem.continuous_states), 2)
        is_last = not problem.continuous_states or (coarser and grid.size * growth * 1.5 > limits.GRID_POINTS)
        ahead = work + growth * grid.work
        within = [x.error for x in goals if change <= x.change and ahead >= max(x.effort, least_effort)]
        if is_last or (within and coarser):
            checked = points[:: 1 + len(points) * len(program.rules[grid.rule][1]) // CHECKED_DRAWS]
            errors = errors_at(policy, checked)
            if coarser and program.chosen_states:
                # Such a choice leads to nodes alone, where every equation holds. The last grid is the judge.
                new, old = (x.decide(checked, has_outcomes=False).carried for x in (policy, coarser))
                errors = errors + np.nanmean(np.abs(new - old) / np.nanmean(np.abs(new), axis=0), axis=1)
            before, error = error, errors.mean(axis=1).max()
            has_levelled_off = error > 0.7 * before and grid.rule == coarser.grid.rule if coarser else True
            if is_last or error <= max(within) or has_levelled_off:
                return Round(policy, sample, errors, change, name)
            tolerance = min(tolerance, error / 300)
        nodes = refined(
            grid,
            policy.carried,
            visits(grid, visited.points),
            growth,
            REGION_SHARE if len(spread) else EVEN_SHARE,
        )
        ranges.check_size(nodes)
        finer = Discretization(
            program, nodes, _next_rule(policy, points, choices, change), _sizes(grid, choices)
        )
        policy, coarser = iteration.moved_to(policy, finer), policy
        tolerance = min(tolerance, 2e-7 if program.is_search else 3e-8)


def simulated(policy: GridPolicy, start: Array, count: int, generator: np.random.Generator) -> Simulated:
    """A simulation, up to a period without a solution if there is one."""
    horizon = policy.grid.program.problem.horizon
    start = policy.middle_birth if horizon else start
    path = policy.simulate(start, *policy.random_draws(count, generator), is_rough=True)
    is_known = np.isfinite(path.points).all(axis=1)
    is_solved = np.isfinite(path.outcomes[:, : len(policy.grid.program.controls)]).all(axis=1)
    check_probabilities(policy, path.points[is_solved], path.outcomes[is_solved])
    check_discrete_states(policy, path.points)
    return Simulated(*(array[is_known] for array in path))


def _before_rest(policy: GridPolicy, generator: np.random.Generator) -> Simulated:
    """Short paths from the start. An economy that comes to rest, as when a job lasts for ever, makes all its
    choices on the way."""
    paths = [
        simulated(policy, birth[1:], CORNER_PERIODS, generator)
        for birth in generator.choice(policy.births, 40)
    ]
    whole = Simulated(*map(np.vstack, zip(*paths, strict=True)))
    rows = np.unique(whole.points, axis=0, return_index=True)[1]
    return Simulated(*(array[np.sort(rows)] for array in whole))


def _with_paths_from_region(policy: GridPolicy, path: Simulated, generator: np.random.Generator) -> Simulated:
    """Adds short paths from near the corners of the `region`, since a choice there depends on where it
    leads."""
    if not (columns := _region_columns(policy)):
        return path
    paths = [path]
    for start in path.points[generator.integers(len(path.points), size=CORNER_PATHS)]:
        for column, (low, high) in columns.items():
            start[column] = low + (high - low) * generator.choice([0.01, 0.99])
        paths.append(policy.simulate(start, *policy.random_draws(CORNER_PERIODS, generator), is_rough=True))
    whole = Simulated(*map(np.vstack, zip(*paths, strict=True)))
    return Simulated(*(array[np.isfinite(whole.points).all(axis=1)] for array in whole))


def _region_columns(policy: GridPolicy) -> dict[int, tuple[float, float]]:
    problem = policy.grid.program.problem
    names = problem.region.keys() & set(problem.continuous_states)
    return {column: problem.region[name] for column, name in enumerate(policy.grid.nodes) if name in names}


def _in_region(policy: GridPolicy, points: Array, generator: np.random.Generator) -> Array:
    """Some of the points, moved to anywhere in the model's `region` where the problem has a solution."""
    columns = _region_columns(policy)
    moved = points[: int(REGION_SHARE * len(points)) * bool(columns)].copy()
    for column, (low, high) in columns.items():
        moved[:, column] = generator.uniform(low, high, len(moved))
    outcomes = policy.decide(moved).outcomes
    is_held = [
        mask.any(axis=1) for masks in policy.grid.edges_reached(outcomes[..., 1:]).values() for mask in masks
    ]
    return moved[~np.any([np.isnan(outcomes[:, 0, 0]), *is_held], axis=0)]


def _choices_at(policy: GridPolicy, points: Array) -> Array:
    """The controls as (points × controls), and their means under taste shocks."""
    outcomes = policy.decide(points).outcomes
    return (outcomes[..., :1] * outcomes[..., 1 : 1 + len(policy.grid.program.controls)]).sum(axis=1)


def _change(program: Program, new: Array, old: Array) -> tuple[float, str]:
    """The mean change of the choice that changed most, relative to its size, and that choice.

    Each grid's economy sits just on the safe side of that grid's thresholds, where another's discrete choice
    may differ. So such a choice counts only in a problem that has no other. Multipliers do not count.
    """
    sharp = [name for name, scale in program.listed.items() if not scale]
    ignored = {*program.problem.multipliers, *(sharp if program.continuous else [])}
    is_known = np.isfinite(new + old).all(axis=1)
    changes = np.abs(new - old)[is_known].sum(axis=0) / (np.abs(new[is_known]).sum(axis=0) + 1e-300)
    changes[[name in ignored for name in program.controls]] = 0
    return changes.max() + 1 - is_known.mean(), program.controls[int(np.argmax(changes))]


def _next_rule(policy: GridPolicy, points: Array, choices: Array, change: float) -> int:
    """A finer rule of integration, if it would change the choices by more than the next grid will."""
    grid = policy.grid
    if grid.rule + 2 >= len(grid.program.rules) or change == np.inf:
        return grid.rule
    finer = replace(policy, grid=Discretization(grid.program, grid.nodes, grid.rule + 1, grid.sizes))
    if grid.program.is_search:  # a discrete choice hides a small change, which the value shows
        new, old = (x.decide(points, has_outcomes=False).carried for x in (finer, policy))
        if np.nansum(np.abs(new - old)) > GOALS[1].error * np.nansum(np.abs(new)):
            return grid.rule + 1
    return grid.rule + int(_change(grid.program, _choices_at(finer, points), choices)[0] > change / 20)


def _sizes(grid: Discretization, choices: Array) -> Array:
    typical = np.nan_to_num(np.abs(choices)).mean(axis=0)
    return np.where(typical > 1e-9 * grid.sizes, typical, grid.sizes)
