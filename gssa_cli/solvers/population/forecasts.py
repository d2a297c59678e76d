"""Expectations as polynomials in the economy's end state: its aggregate end variables and moments of its
agents."""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from gssa_cli.numerics import Array
from gssa_cli.solvers.population.stationary import Stationary

HORIZONS = (1, 32, 8)  # of the further moments, in the order in which they are tried
HIGHEST_DEGREE = 8
WORTH_A_TERM = 0.8  # a term must cut the error to this share


@dataclass(frozen=True, eq=False)
class Forecast:
    """The expectations' deviations from their stationary values, as a polynomial for each Markov state.

    Beyond the sample, each power goes on straight.
    """

    centre: Array  # (Markov states × variables)
    scale: Array  # of each variable
    edges: Array  # (2 × variables), standardized
    powers: Array  # (terms × variables)
    coefficients: Array  # (Markov states × terms × expectations): the agents' first, and then the aggregate

    def terms(self, variables: Array, markov: Array) -> Array:
        x = ((variables - self.centre[markov]) / self.scale)[:, None]
        near = np.clip(x, *self.edges)
        lower = near ** np.maximum(self.powers - 1, 0)
        return np.where(self.powers > 0, lower * (near + self.powers * (x - near)), 1).prod(axis=2)

    def __call__(self, variables: Array, markov: Array) -> Array:
        terms = self.terms(variables, markov)
        if (markov == markov[0]).all():
            return terms @ self.coefficients[markov[0]]
        values = np.empty((len(terms), self.coefficients.shape[2]))
        for state in np.unique(markov):
            values[markov == state] = terms[markov == state] @ self.coefficients[state]
        return values


def moments_of(steady: Stationary, shares: list[Array]) -> tuple[Array, int]:
    """Gives the functions on the end states whose means are the moments, and how many of them are the main
    ones.

    The main ones are the given `shares` and the mean of each asset. The further ones are what the agents at
    each point expect to consume some periods on. All are uncorrelated in the stationary distribution.
    """
    agents, grid, mass = steady.agents, steady.agents.grid, steady.ended[0] + 1e-14
    choosing, arriving = agents.lotteries(steady.given, steady.outcomes)
    ahead, expected = arriving @ np.nan_to_num(agents.policy.carried[:, 0]), {}
    for horizon in range(1, max(HORIZONS) + 1):
        expected[horizon], ahead = ahead, arriving @ (choosing @ ahead)
    assets = [grid.end_points[:, axis] for axis in range(2, len(grid.end_nodes))]
    found, main = list[Array](), 0
    for position, function in enumerate(
        [*(arriving @ share for share in shares), *assets, *(expected[horizon] for horizon in HORIZONS)]
    ):
        means = group_means(steady, function[:, None])[:, 0]
        rest = means - mass @ means if position < len(shares) else function - means
        for earlier in found:
            rest = rest - (mass * rest) @ earlier * earlier
        if (size := np.sqrt(mass @ rest**2)) > 1e-5 * np.sqrt(mass @ function**2):
            found.append(rest / size)
            main += position < len(shares) + len(assets)
    return np.reshape(found, (len(found), grid.end_size)).T.copy(), main


def group_means(steady: Stationary, functions: Array) -> Array:
    """Gives, at each end state, the functions' stationary means among the agents of its age and Markov
    state."""
    count = steady.agents.grid.shape[0] * steady.agents.grid.shape[1]
    mass = steady.ended.reshape(count, -1, 1) + 1e-14
    grouped = functions.reshape(count, len(functions) // count, -1)
    means = (mass * grouped).sum(axis=1, keepdims=True) / mass.sum(axis=1, keepdims=True)
    return np.broadcast_to(means, grouped.shape).reshape(functions.shape)


def candidate_powers(is_main: Array, is_moving: Array) -> Array:
    """The constant, and the main variables alone, come first. A further moment is never raised to a power."""
    main, count = np.flatnonzero(is_main & is_moving), len(is_main)
    highest = max(HIGHEST_DEGREE - 2 * max(len(main) - 2, 0), 2)
    factors = [list(x) for degree in range(highest + 1) for x in combinations_with_replacement(main, degree)]
    factors += [
        [*x, further] for further in np.flatnonzero(~is_main & is_moving) for x in factors if len(x) < 2
    ]
    return np.array([np.bincount(np.array(x, int), minlength=count) for x in factors])


def selected(terms: Array, targets: Array, powers: Array, first: int, goal: float) -> list[int]:
    """Adds terms to the `first` ones, each after all that divide it, for as long as they cut the error.

    `terms` are (Markov states × points × candidates), and `targets` (Markov states × points × any number).
    """
    variances, axes = np.linalg.eigh(targets @ targets.transpose(0, 2, 1))
    # These have only as many columns as there are points, and the same fit.
    residuals = axes * np.sqrt(np.maximum(variances, 0))[:, None]
    terms, count = terms / np.linalg.norm(terms, axis=1, keepdims=True), terms.shape[1]
    steps = powers[:, None] - powers
    divisors = (steps >= 0).all(axis=2) & (steps.sum(axis=2) == 1)
    is_in, chosen, kept, least = np.zeros(len(powers), bool), list[int](), first, np.inf
    # Symmetry may make a term useless although its multiples are not. So the search looks a few terms ahead.
    while len(chosen) < first or (least > goal and len(chosen) < min(count / 2.5, kept + 3)):
        norms = np.linalg.norm(terms, axis=1, keepdims=True)
        units = terms / norms * (norms > 1e-6)
        gains = ((np.nan_to_num(units).transpose(0, 2, 1) @ residuals) ** 2).sum(axis=(0, 2))
        gains[is_in | (divisors & ~is_in).any(axis=1) | (norms.min(axis=0)[0] < 1e-6)] = -1
        if len(chosen) >= first and gains.max() < 0:
            break
        chosen.append(len(chosen) if len(chosen) < first else int(np.argmax(gains)))
        unit, is_in[chosen[-1]] = np.nan_to_num(units[:, :, chosen[-1:]]), True
        residuals, terms = (x - unit * (unit * x).sum(axis=1, keepdims=True) for x in (residuals, terms))
        error = np.sqrt((residuals**2).sum() / len(terms) * count) / (count - len(chosen))
        if len(chosen) <= first or error < least * WORTH_A_TERM ** (len(chosen) - kept):
            kept, least = len(chosen), error
    return chosen[:kept]
