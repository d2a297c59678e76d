"""The choice between first-order conditions and a search, and a policy's record, which names that choice.

The kernels trust their tables, so every size in a record is checked.
"""

import base64
import binascii
from contextlib import suppress
from copy import copy
from typing import Any, Literal

import numpy as np

from gssa_cli.expressions.terms import ZERO
from gssa_cli.io.values import validated
from gssa_cli.model.choices.optimality import why_not_smooth, with_first_order_conditions
from gssa_cli.model.choices.problem import DynamicProblem
from gssa_cli.numerics import Array
from gssa_cli.policy.records import Record, as_array
from gssa_cli.solvers.grid import iteration, ranges
from gssa_cli.solvers.grid.discretization import Discretization
from gssa_cli.solvers.grid.kernels import EXPECT, Effort
from gssa_cli.solvers.grid.policy import GridPolicy
from gssa_cli.solvers.grid.program import ROUNDING, Program
from gssa_cli.solvers.grid.rounds import Round, simulated, solve_on_grids
from gssa_cli.solvers.tracker import OutOfIterations, Tracker
from gssa_cli.support.errors import InputError, SolveError

TRIED_STATES = 120  # at which other choices are tried
TRIED_CHOICES = 30  # along each choice's range
# Of a better choice, relative to the value's own spread, that is more than an error of interpolation.
GAIN = 1e-3


def solve_problem(problem: DynamicProblem, seed: int, tracker: Tracker, accuracy: float | None) -> Round:
    """First-order conditions are quicker and more accurate. They stand if no other choice does better."""
    if problem.objective and not why_not_smooth(problem):
        try:
            found = solve_on_grids(conditions_of(problem), seed, tracker, accuracy)
            if is_global_maximum(problem, found.policy, found.sample):
                return found
        except OutOfIterations:
            raise
        except SolveError as error:
            if error.status == "unstable":
                raise
    return solve_on_grids(problem, seed, tracker, accuracy)


def conditions_of(problem: DynamicProblem) -> DynamicProblem:
    source = with_first_order_conditions(problem)
    conditions = DynamicProblem(source, problem.aggregates, problem.shock_scale, problem.next_values)
    conditions.state_names = problem.state_names  # the states that it adds for shocks are not the model's
    return conditions


def is_global_maximum(problem: DynamicProblem, policy: GridPolicy, sample: Array) -> bool:
    """Tries other choices for one period, at states of the sample and of the whole grid.

    Each choice in turn takes values from the range that it has anywhere on the grid, and tomorrow's value is
    interpolated. By the principle of optimality, a policy that no such deviation improves on is optimal.
    """
    grid, program = policy.grid.with_rule(0), policy.grid.program  # a rough rule ranks choices well enough
    generator, future = np.random.default_rng(0), grid.future(policy.tomorrow.carried, policy.age)
    # The margins around a `region` are left out, since their values may rest on extrapolation.
    wanted = grid.points[grid.rows_at(policy.age)]
    for column, name in enumerate(grid.nodes):
        low, high = problem.region.get(name, (-np.inf, np.inf))
        wanted = wanted[(low <= wanted[:, column]) & (wanted[:, column] <= high)]
    points = np.vstack(
        [x[generator.integers(len(x), size=TRIED_STATES // 2)] for x in (sample, wanted) if len(x)]
    )
    own = policy.decide(points, has_outcomes=False).chosen
    objective = program.split.static(problem.objective or ZERO)
    points = np.repeat(points, TRIED_CHOICES + 1, axis=0)  # the first of each keeps the policy's own choice
    for column in map(program.controls.index, problem.source.controls):
        results = grid.results(len(points), has_outcomes=True)
        results.chosen[:] = np.repeat(own, TRIED_CHOICES + 1, axis=0)
        anywhere = np.sort(policy.chosen[generator.integers(grid.size, size=10 * TRIED_CHOICES), 0, column])
        results.chosen.reshape(len(own), TRIED_CHOICES + 1, -1)[:, 1:, column] = anywhere[4::10]
        grid.decide(future, Effort(EXPECT, 0.0), results, points)
        outcomes = results.outcomes[:, 0, 1:]
        values, *gaps = program.problem.values(
            [objective, *(x for x, _ in problem.constraints)], grid.named(points, outcomes)
        )
        for gap in gaps:
            values = np.where(gap >= -ROUNDING, values, np.nan)
        values = values.reshape(len(own), -1)
        distances = np.abs(values[:, :1] - np.nanmedian(values[:, 0]))
        better = np.flatnonzero(values - values[:, :1] > GAIN * (distances + np.nanmedian(distances)))
        probabilities, ahead, _ = grid.successors(policy.tomorrow.carried, points[better], outcomes[better])
        # Beyond the grid, a concave value is overrated.
        if ((probabilities * (ahead != grid.clipped(ahead)).any(axis=2)).sum(axis=1) < GAIN).any():
            return False
    return True


def solve_again(problem: DynamicProblem, start: GridPolicy, seed: int, tracker: Tracker) -> GridPolicy | None:
    """Gives the solution of a nearby problem on the start's own grid; None if that grid does not serve it."""
    with suppress(SolveError):
        program = program_of(problem, start.grid.program.is_search)
        first, old = ranges.first_nodes(program), start.grid.nodes
        nodes = first | {name: old[name] for name in program.problem.continuous_states}
        limits = {x: ranges.limits_of_state(program, x, nodes) for x in program.problem.continuous_states}
        if any(limits[x] != ranges.limits_of_state(start.grid.program, x, old) for x in limits):
            return None
        grid = Discretization(program, nodes, start.grid.rule, start.grid.sizes)
        if grid.shape == start.grid.shape:
            policy = iteration.solved(GridPolicy(grid, start.carried, start.chosen), 1e-8, tracker)
            sample = simulated(policy, policy.births[:1, 1:], 2000, np.random.default_rng([seed, 1]))
            return None if ranges.widened(policy, sample.points, sample.outcomes, first) else policy
    return None


def restored_policy(record: dict[str, Any], problem: DynamicProblem) -> GridPolicy:
    return restored_on(program_of(problem, record.get("method") == "search"), record)


def program_of(problem: DynamicProblem, is_search: bool) -> Program:
    """Compiles a problem for a search, or else its equations or first-order conditions."""
    solved = conditions_of(problem) if problem.objective and not is_search else problem
    return Program(solved, solved.reference({}))


class GridRecord(Record):
    kind: Literal["grid"]
    method: Literal["equations", "search"]
    nodes: dict[str, list[float]]  # of each continuous state
    rule: int
    blur: float
    sizes: list[float]
    carried: str
    chosen: str


def restored_on(program: Program, record: dict[str, Any]) -> GridPolicy:
    saved = validated(GridRecord, record)
    nodes = {name: as_array(values, -1) for name, values in saved.nodes.items()}
    if with_axis := program.problem.passive & set(nodes):  # 0.2.0 gave one to a draw that varies with age
        problem = copy(program.problem)
        problem.passive = problem.passive - with_axis
        program = Program(problem, program.split.reference, program.extras)
    is_ascending = all(len(axis) > 1 and (np.diff(axis) > 0).all() for axis in nodes.values())
    if (
        not is_ascending
        or set(nodes) != set(program.problem.continuous_states)
        or saved.rule not in range(len(program.rules))
    ):
        raise InputError("the grid does not suit the model.")
    nodes = ranges.countable_nodes(program) | nodes
    ranges.check_size(nodes)
    sizes = as_array(saved.sizes, len(program.controls))
    grid = Discretization(
        program, {name: nodes[name] for name in program.split.axes}, saved.rule, sizes, saved.blur
    )
    empty = grid.results(grid.size)
    return GridPolicy(
        grid, unpacked(saved.carried, *empty.carried.shape), unpacked(saved.chosen, *empty.chosen.shape)
    )


def unpacked(text: str, *shape: int) -> Array:
    try:
        return np.frombuffer(base64.b64decode(text), "<f8").astype(float).reshape(shape)
    except (binascii.Error, ValueError):
        raise InputError("a table's size does not suit the model.") from None
