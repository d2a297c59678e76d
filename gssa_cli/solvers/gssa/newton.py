"""Turning the article's update G = R(y) - B into a Newton step D, on a frozen sample.

X holds the polynomial's terms today, and N their expectation next period. A and C are the derivatives of
x - y in today's and next period's controls. Changing B by D then changes x - y by about

    L(D) = X D Aᵀ + N D Cᵀ.

The regression is R(y) = K Uᵀy, where K is its whitener and U = X K. The step D = G + K H that removes the
next update solves

    (I - UᵀU) H + Uᵀ L(K H) = Uᵀ (X G - L(G)).

U is orthonormal, or shorter where the regression shrinks, so this is well conditioned even if X is not.
"""

from abc import ABC, abstractmethod

import numpy as np
from scipy import linalg

from gssa_cli.numerics import Array
from gssa_cli.numerics.parallel import product
from gssa_cli.numerics.sylvester import Sylvester, lu_factor
from gssa_cli.policy.polynomial import Polynomial
from gssa_cli.simulation.paths import Path
from gssa_cli.simulation.units import typical_size
from gssa_cli.solvers.gssa.frozen_sample import FrozenSample

MOST_UNKNOWNS, MOST_CONTROLS = 3000, 30  # for a dense Jacobian
UNSHRUNK = 1 - 1e-4  # a direction of which the regression keeps more counts as kept whole


class NewtonStepper(ABC):
    def __init__(self, sample: FrozenSample, policy: Polynomial, path: Path) -> None:
        regression = sample.regression
        whitener = regression.whitener()
        today, ahead = regression.coordinates(sample.next_designs(path))
        self._kept = np.ones(whitener.shape[1])  # the diagonal of UᵀU
        if regression.shrinks:
            self._kept, rotation = np.linalg.eigh(product(today, whitener))
            self._kept[self._kept > UNSHRUNK] = 1
            whitener = product(whitener, rotation)
            today, ahead = product(rotation.T, today), product(rotation.T, ahead)
        self._whitener, self._whitened_today, self._whitened_ahead = whitener, today, ahead  # K, UᵀX and UᵀN
        # Work in relative changes of the controls; those of an exponential form are relative already.
        self._sizes = typical_size(path.controls)
        self._units = np.ones(len(self._sizes)) if policy.exponential else self._sizes

    def step(self, G: Array) -> Array:
        return G + product(self._whitener, self._correction(G / self._units)) * self._units

    def fitted(self, D: Array) -> Array:
        """A change of coefficients as the relative change in fitted values, in orthonormal coordinates."""
        return product(self._whitened_today, D) / self._units

    @abstractmethod
    def _correction(self, G: Array) -> Array:
        """H, for an update G in relative units."""


class SteadyNewton(NewtonStepper):
    """A and C are those of the steady state, so the equation is Sylvester's and no Jacobian is formed."""

    def __init__(self, sample: FrozenSample, policy: Polynomial, path: Path) -> None:
        super().__init__(sample, policy, path)
        relative = self._sizes / self._sizes[:, None]
        self._slope_today = sample.problem.slope_today * relative
        self._slope_ahead = sample.problem.slope_ahead * relative
        forecast = product(self._whitened_ahead, self._whitener)
        self._sylvester = Sylvester(self._kept, forecast, self._slope_today, self._slope_ahead)

    def _correction(self, G: Array) -> Array:
        today, ahead = product(self._whitened_today, G), product(self._whitened_ahead, G)
        return self._sylvester.solve(today - today @ self._slope_today.T - ahead @ self._slope_ahead.T)


class PointwiseNewton(NewtonStepper):
    """A and C vary by point, as near a constraint or under large risk. It costs 2 evaluations a control."""

    def __init__(self, sample: FrozenSample, policy: Polynomial, path: Path) -> None:
        super().__init__(sample, policy, path)
        self._terms = sample.terms
        self._next_terms = np.vstack([terms for _, terms in sample.next_designs(path)])
        self._slopes_today, self._slopes_ahead = sample.derivatives(policy, path)
        self._whitened = U = product(self._whitener.T, self._terms.T).T
        U_next = product(self._next_terms, self._whitener)

        def block(gap: int, moved: int) -> Array:
            A, C = self._slopes_today[moved, :, gap, None], self._slopes_ahead[moved, :, gap, None]
            return product(U.T, A * U + C * U_next)

        controls = range(len(self._units))
        jacobian = np.block([[block(gap, moved) for moved in controls] for gap in controls])
        self._factors = lu_factor(jacobian + np.diag(np.tile(1 - self._kept, len(controls))))

    @staticmethod
    def is_affordable(policy: Polynomial) -> bool:
        return policy.B.size <= MOST_UNKNOWNS and policy.B.shape[1] <= MOST_CONTROLS

    def _correction(self, G: Array) -> Array:
        today, ahead = self._terms @ G, self._next_terms @ G
        change = np.einsum("mtg,tm->tg", self._slopes_today, today)
        change += np.einsum("mtg,tm->tg", self._slopes_ahead, ahead)
        right = self._whitened.T @ (today - change)
        return linalg.lu_solve(self._factors, right.T.ravel(), check_finite=False).reshape(right.T.shape).T
