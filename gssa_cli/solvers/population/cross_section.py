"""The agents' own variables across the distribution: in the stationary equilibrium, and after a change."""

import numpy as np

from gssa_cli.model.choices.declarations import AGE
from gssa_cli.numerics import Array
from gssa_cli.solvers.grid import iteration
from gssa_cli.solvers.grid.discretization import Discretization
from gssa_cli.solvers.grid.methods import is_global_maximum
from gssa_cli.solvers.grid.policy import GridPolicy
from gssa_cli.solvers.population.agents import program_for
from gssa_cli.solvers.population.aggregates import Aggregates
from gssa_cli.solvers.population.sequences import Sequence, Sequences
from gssa_cli.solvers.population.stationary import Equilibria, Stationary, first_guess, stationary_equilibria
from gssa_cli.solvers.tracker import Tracker

WEIGHT = "weight"
PERIODS = 300


def with_value(aggregates: Aggregates, steady: Stationary) -> GridPolicy:
    """Gives the stationary policy with every variable.

    Clearing the markets may have done without the agents' value.
    """
    own = steady.agents.policy
    own.grid.given = steady.given
    if (
        own.grid.program.is_search
        or own.grid.program.problem.variables
        == (aggregates.population.smooth_agent or aggregates.population.agent).variables
    ):
        return own
    program = program_for(
        aggregates.population, steady.given[0, : steady.given.size // 2], False, has_value=True
    )
    grid = Discretization(program, own.grid.nodes, own.grid.rule)
    return iteration.solved(iteration.first_policy(grid), 1e-9, Tracker(1, 20_000))


def cross_section(aggregates: Aggregates, steady: Stationary) -> dict[str, Array]:
    """Gives each variable at each point of the histogram that has mass, and that mass.

    Under taste shocks, a point has a row for each choice.
    """
    policy, agent = with_value(aggregates, steady), aggregates.population.agent
    outcomes = (
        steady.outcomes if policy is steady.agents.policy else policy.decide(policy.grid.points).outcomes
    )
    names = [*[AGE] * bool(agent.horizon), *(agent.source.show or agent.variables)]
    return _table(policy, list(dict.fromkeys(names)), outcomes, steady.begun)


def _table(policy: GridPolicy, names: list[str], outcomes: Array, begun: Array) -> dict[str, Array]:
    mass, problem = begun[0, :, None] * outcomes[..., 0], policy.grid.program.problem
    rows, branches = np.nonzero(mass > 0)
    shown = [name for name in names if name not in problem.passive]
    values = policy.values(
        [problem.formula(name) for name in shown], policy.grid.points[rows], outcomes[rows, branches, 1:]
    )
    return dict(zip(shown, values, strict=True)) | {
        problem.declared.fresh(WEIGHT): mass[rows, branches] / mass[rows, branches].sum()
    }


def first_period(aggregates: Aggregates, before: Stationary, found: Sequence) -> dict[str, Array]:
    """Gives the change of each of the agents' variables in the period of the news, at each point of the
    histogram, as means over taste shocks. Also the states, and the weights."""
    policy = before.agents.policy
    grid, problem = policy.grid, policy.grid.program.problem
    states = [x for x in problem.state_names if x not in problem.passive]
    states.sort(key=problem.states.__contains__)  # the age and the chains come first
    names = [
        x
        for x in aggregates.population.agent.variables
        if x in problem.variables and x not in {*states, *problem.passive, *problem.source.reports}
    ]
    names = [x for x in names if problem.formula(x).is_known]

    def means(outcomes: Array, given: Array, wanted: list[str]) -> Array:
        grid.given = given
        return policy.mean_values([*map(problem.formula, wanted)], grid.points, np.nan_to_num(outcomes))

    given = np.tile(aggregates.given(found.states[:1], found.controls[:1]), 2)
    changes = means(found.first_outcomes, given, names) - means(before.outcomes, before.given, names)
    columns = dict(
        zip(states + names, [*means(before.outcomes, before.given, states), *changes], strict=True)
    )
    return {
        name: x[before.begun[0] > 0]
        for name, x in (columns | {problem.declared.fresh(WEIGHT): before.begun[0]}).items()
    }


def incidence(aggregates: Aggregates, steady: Stationary, shock: int, size: float) -> dict[str, Array]:
    """Gives `first_period` after a surprise of this size in one of the draws, which no one expects again."""
    sequences = Sequences(aggregates, steady, steady, PERIODS)
    experiment = sequences.nothing_happens()
    if shock < len(aggregates.shocks):
        experiment.draws[0, shock] += size
    else:
        experiment.forced[0, shock - len(aggregates.mean_draws)] = aggregates.mean_draws[shock] + size
    return first_period(
        aggregates, steady, sequences.sequence(experiment, sequences.solved(experiment, 1e-4))
    )


def verified_equilibria(
    aggregates: Aggregates, tracker: Tracker, accuracy: float | None, has_value: bool = False
) -> Equilibria:
    """Solves by the agents' first-order conditions, or by a search if some agent then has a better choice."""
    population = aggregates.population
    if population.smooth_agent or not population.agent.objective:
        found = stationary_equilibria(
            aggregates, tracker, accuracy, first_guess(aggregates, False, has_value)
        )

        def is_best(steady: Stationary) -> bool:
            visited = steady.agents.grid.points[steady.begun[0] > 1e-7]
            return is_global_maximum(population.agent, with_value(aggregates, steady), visited)

        # The coarser grid is quicker, but its errors of interpolation can look like a better choice.
        if not population.smooth_agent or any(map(is_best, found.levels[-2:])):
            return found
    return stationary_equilibria(aggregates, tracker, accuracy, first_guess(aggregates, True, has_value))
