"""Discounted sums and ergodic means of a series, with nearly all of the simulation's luck taken out.

For any function h of the states, the discounted sum of u from the first period is exactly

    h(s₀) + E Σ βᵗ r(t),   where r = u + β E[h(s')] - h(s),

and the ergodic mean of u is that of u + E[h(s')] - h(s). A polynomial h is fitted to make r small, so only a
small remainder is left to the simulation. A poor fit, as at a kink, adds noise but no bias.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from gssa_cli.numerics import Array
from gssa_cli.numerics.basis import Basis, is_moving, term_count
from gssa_cli.simulation.expectations import expected_design
from gssa_cli.simulation.paths import Path
from gssa_cli.solution.moments.sampling import jackknife_error, time_blocks
from gssa_cli.solvers.economy import Economy

HIGHEST_DEGREE = 6
MOST_TERMS = 130  # beyond which a higher degree costs more than the simulation
MOST_QUADRATIC_TERMS = 1000  # the cost of risk is of second order, so degree 2 is worth more
RIDGE = 1e-13  # for terms that repeat each other, as powers of a chain's variable do


@dataclass(frozen=True, eq=False)
class ValueTerms:
    """The terms of h along some paths, today and as expected for tomorrow. Each is (points × terms)."""

    economy: Economy
    path: Path
    matters: Array  # a mask of the states

    @cached_property
    def _basis(self) -> Basis:
        states = np.where(self.matters[:, None], self.path.states, 0)
        count = int(is_moving(states).sum())
        degree = max(
            d
            for d in range(1, HIGHEST_DEGREE + 1)
            if d == 1 or term_count(count, d) <= (MOST_QUADRATIC_TERMS if d == 2 else MOST_TERMS)
        )
        unbounded = np.outer([-np.inf, np.inf], np.ones(len(states)))
        return Basis.for_sample("hermite", degree, False, states, unbounded)

    @cached_property
    def today(self) -> Array:
        return self._basis.design(self.path.states)

    @cached_property
    def tomorrow(self) -> Array:
        if not len(self._basis.used):
            return self.today
        return expected_design(self.economy.model, self._basis, self.path, self.economy.nodes)

    def bellman_fit(self, flow: Array, discount: Array) -> tuple[Array, Array]:
        """Fits h to the Bellman equation, and returns h and r at each point."""
        regressors = self.today - discount[:, None] * self.tomorrow
        coefficients = _fitted(regressors, flow)
        return self.today @ coefficients, flow - regressors @ coefficients

    def ergodic_mean(self, series: Array, points: slice) -> tuple[float, float]:
        """Returns the mean and its standard error, from a simulation and its antithetic one."""
        drift = self.today[points, 1:] - self.tomorrow[points, 1:]
        coefficients = _fitted(np.column_stack([np.ones(len(drift)), drift]), series[points])
        steadied = (series[points] - drift @ coefficients[1:]).reshape(2, -1).mean(axis=0)
        partial = (np.delete(steadied, block).mean() for block in time_blocks(len(steadied)))
        return float(steadied.mean()), float(jackknife_error(steadied.mean(), partial))


def _fitted(X: Array, y: Array) -> Array:
    """Least squares by the normal equations. A second pass, on the residual, restores the digits."""
    gram = X.T @ X
    sizes = np.sqrt(np.diag(gram)) + 1e-300
    factor = linalg.lu_factor(gram / sizes / sizes[:, None] + RIDGE * len(gram) * np.eye(len(gram)))
    coefficients = np.zeros(len(gram))
    for _ in range(2):
        coefficients += linalg.lu_solve(factor, X.T @ (y - X @ coefficients) / sizes) / sizes
    return coefficients
