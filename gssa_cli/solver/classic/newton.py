"""Turning the article's update G = R(y) - B into a Newton step D, on fixed points.

Changing B by D changes x - y by about L(D) = X D Aᵀ + E[X'] D Cᵀ. With R(y) = K Uᵀy and U = X K, the step
D = G + K E that removes the next update solves

    (I - UᵀU) E + Uᵀ L(K E) = Uᵀ (X G - L(G)).

U is orthonormal, or shorter where the regression shrinks, so this is well conditioned even if X is not.
"""

from abc import ABC, abstractmethod

import numpy as np
from scipy import linalg

from gssa_cli.evaluation.simulation import Path
from gssa_cli.numerics import Array
from gssa_cli.numerics.parallel import gram, product
from gssa_cli.numerics.sylvester import Sylvester, lu_factor
from gssa_cli.policy.polynomial import Polynomial
from gssa_cli.solver.classic.fixed_points import FixedPoints
from gssa_cli.solver.classic.problem import typical_size

MOST_UNKNOWNS = 3000  # for a dense Jacobian


class Newton(ABC):
    def __init__(self, points: FixedPoints, policy: Polynomial, path: Path) -> None:
        self._K = points.regression.whitener()
        self._U = product(self._K.T, points.X.T).T
        self._f = np.ones(self._K.shape[1])
        if points.regression.shrinks:
            self._f, rotation = np.linalg.eigh(gram(self._U))
            self._f[self._f > 1 - 1e-4] = 1
            self._K, self._U = product(self._K, rotation), product(rotation.T, self._U.T).T
        self._X_next = points.next_design(path)
        self._UX = product(self._U.T, points.X)
        # Work in relative changes of the controls; those of an exponential form are relative already.
        self._sizes = typical_size(path.controls)
        self._units = np.ones(len(self._sizes)) if policy.exponential else self._sizes

    def step(self, G: Array) -> Array:
        return G + product(self._K, self._correction(G / self._units)) * self._units

    def fitted(self, D: Array) -> Array:
        """A change of coefficients as the relative change in fitted values, in orthonormal coordinates."""
        return product(self._UX, D) / self._units

    @abstractmethod
    def _correction(self, G: Array) -> Array:
        """E."""


class SteadyNewton(Newton):
    """A and C are those of the steady state, so the equation is Sylvester's and no Jacobian is formed."""

    def __init__(self, points: FixedPoints, policy: Polynomial, path: Path) -> None:
        super().__init__(points, policy, path)
        relative = self._sizes / self._sizes[:, None]
        self._A, self._C = points.problem.A * relative, points.problem.C * relative
        self._UX_next = product(self._U.T, self._X_next)
        del self._U, self._X_next  # each is as large as X
        self._sylvester = Sylvester(self._f, product(self._UX_next, self._K), self._A, self._C)

    def _correction(self, G: Array) -> Array:
        today, ahead = product(self._UX, G), product(self._UX_next, G)
        return self._sylvester.solve(today - today @ self._A.T - ahead @ self._C.T)


class PointwiseNewton(Newton):
    """A and C vary by point, as near a constraint or under large risk. This costs 2m + 1 evaluations."""

    def __init__(self, points: FixedPoints, policy: Polynomial, path: Path) -> None:
        super().__init__(points, policy, path)
        self._X = points.X
        self._A, self._C = points.derivatives(policy, path)
        U_next = product(self._X_next, self._K)
        controls = range(len(self._units))
        blocks = [
            [
                product(self._U.T, self._A[j, :, i, None] * self._U + self._C[j, :, i, None] * U_next)
                for j in controls
            ]
            for i in controls
        ]
        self._factors = lu_factor(np.block(blocks) + np.diag(np.tile(1 - self._f, len(controls))))

    @staticmethod
    def is_affordable(policy: Polynomial) -> bool:
        return policy.B.size <= MOST_UNKNOWNS and policy.B.shape[1] <= 30

    def _correction(self, G: Array) -> Array:
        today, ahead = self._X @ G, self._X_next @ G
        change = np.einsum("lti,tl->ti", self._A, today) + np.einsum("lti,tl->ti", self._C, ahead)
        right = self._U.T @ (today - change)
        return linalg.lu_solve(self._factors, right.T.ravel(), check_finite=False).reshape(right.T.shape).T
