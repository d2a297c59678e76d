"""The errors of a solution with many agents."""

import numpy as np

from gssa_cli.numerics import Array
from gssa_cli.numerics.markov import drawn_columns
from gssa_cli.solvers.grid.errors import errors_at
from gssa_cli.solvers.population.forecasts import Forecast
from gssa_cli.solvers.population.periods import Begun, Periods
from gssa_cli.solvers.population.stationary import Stationary
from gssa_cli.solvers.population.training import Integration, joined, simulated

AGENTS = "the agents' choices"
TESTED_AGENTS = 300
# The second half of the test's simulation is tested every so often.
ECONOMIES, PERIODS, SPACING = (14, 40, 10)


def stationary_errors(steady: Stationary, seed: int) -> Array:
    """The errors of some agents, who are drawn from the distribution and then move on to states off the
    grid."""
    policy, grid, generator = steady.agents.policy, steady.agents.grid, np.random.default_rng([seed, 2])
    mass, grid.given = (steady.begun[0, :, None] * steady.outcomes[..., 0]).ravel(), steady.given
    rows, branches = np.divmod(generator.choice(len(mass), TESTED_AGENTS, p=mass / mass.sum()), grid.branches)
    probabilities, ahead, _ = grid.successors(
        policy.carried, grid.points[rows], steady.outcomes[rows, branches, 1:]
    )
    draws = drawn_columns(probabilities, generator)
    return errors_at(policy, ahead[np.arange(len(rows)), draws][probabilities.any(axis=1)]).max(axis=0)


def global_errors(periods: Periods, forecast: Forecast, seed: int) -> tuple[dict[str, Array], Begun]:
    """The errors in some periods of a fresh simulation, and those periods.

    The next period is solved at every node of a finer rule, with the whole histogram. The agents' error is
    the mean change in their carried values, such as consumption, if they get these true expectations in place
    of the forecast. The error of their grid is added to it.
    """
    aggregates, generator = periods.aggregates, np.random.default_rng([seed, 2])
    path = simulated(periods, forecast, periods.at_rest(ECONOMIES), PERIODS, generator, 1.0)
    begun = joined(path[PERIODS // 2 + SPACING - 1 :: SPACING])
    ended = periods.solve(begun, forecast, 1e-8, periods.no_inverses(len(begun.states)))
    periods.steady.check_edges(ended.ended)
    true = Integration(periods, ended, periods.markov(begun.states), 2).expectations(forecast, 3e-7)
    future, expected = periods.expectations(true)
    carried = periods.agents.choose(np.hstack([ended.given, ended.given]), future)[0]
    mass = periods.arrived(begun, ended.controls)[:, :, None]
    sizes = np.abs(carried) + 0.01 * np.nansum(mass * np.abs(carried), axis=1, keepdims=True)
    errors = {AGENTS: np.nansum(mass * np.abs(ended.carried - carried) / sizes, axis=1).max(axis=1)}
    steady = periods.steady
    errors[AGENTS] += stationary_errors(steady, seed).mean()
    gaps = np.abs(aggregates.residuals(begun.states, ended.controls, expected))
    gaps /= aggregates.equation_sizes(steady.states, steady.controls, steady.expected)
    forward = [
        row
        for row, term in enumerate(aggregates.residual_terms)
        if term.symbols & set(aggregates.split.expected)
    ]
    return errors | {
        f"equation {aggregates.split.equation_order[row] + 1}": gaps[:, row] for row in forward
    }, begun
