"""A cohort's distribution at each age, as a histogram that is moved by lotteries. No draw is made."""

from collections.abc import Iterator, Sequence

import numpy as np

from gssa_cli.expressions.terms import Term
from gssa_cli.numerics import Array
from gssa_cli.solvers.grid.discretization import Discretization
from gssa_cli.solvers.grid.iteration import no_choice
from gssa_cli.solvers.grid.policy import GridPolicy
from gssa_cli.solvers.grid.refinement import cut

# The points of the histogram, if the grid has fewer. A lottery adds spread, which finer cells keep small.
POINTS_AN_AGE = 4000
MOST_PIECES = 8
NEGLIGIBLE = 1e-13


def cohort(policy: GridPolicy, terms: Sequence[Term]) -> Iterator[tuple[Array, Array]]:
    """For each age, the terms' values as (terms × points), and the mass at each point."""
    grid, problem = policy.grid, policy.grid.program.problem
    room = POINTS_AN_AGE * grid.shape[0] / grid.size
    pieces = int(np.clip(room ** (1 / max(len(problem.continuous_states), 1)), 1, MOST_PIECES))
    finer = {
        x: cut(grid.nodes[x], np.full(len(grid.nodes[x]) - 1, pieces)) for x in problem.continuous_states
    }
    histogram = Discretization(grid.program, grid.nodes | finer, grid.rule, grid.sizes)
    mass, points = policy.births[:, 0], policy.births[:, 1:]
    for _ in range(problem.horizon or 0):
        outcomes = policy.decide(points).outcomes
        if len(failed := np.flatnonzero(np.isnan(outcomes[:, 0, 0]) & (mass > 1e-9))):
            raise no_choice(policy, points[failed[0]], "which some reach")
        rows, branches = np.nonzero(outcomes[..., 0] > 0)
        points, mass, outcomes = (
            points[rows],
            mass[rows] * outcomes[rows, branches, 0],
            outcomes[rows, branches, 1:],
        )
        yield policy.values(terms, points, outcomes), mass
        probabilities, ahead, _ = grid.successors(policy.carried, points, outcomes)
        moving = mass[:, None] * probabilities
        corners, weights = histogram.lotteries(ahead[moving > 0])
        mass = np.bincount(corners.ravel(), (weights * moving[moving > 0, None]).ravel(), 1)
        kept = np.flatnonzero(mass > NEGLIGIBLE)
        mass, points = mass[kept], histogram.coordinates(kept)


def quantiles(values: Array, mass: Array, share: float) -> Array:
    """For each row of values, the least at or below which this share of the mass lies."""
    order = np.argsort(values, axis=1, kind="stable")
    below = np.cumsum(mass[order], axis=1) / mass.sum()
    places = np.minimum((below < share - 1e-12).sum(axis=1), len(mass) - 1)
    return np.take_along_axis(values, order, axis=1)[np.arange(len(values)), places]
