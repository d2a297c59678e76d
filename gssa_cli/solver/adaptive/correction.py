"""At each point, the change u in today's controls that would remove its residuals, to first order.

Without complementarity conditions u = A⁻¹r. With them, u must also choose which side of each is zero. Take
A and r with every first side set to zero, and let q be the second sides after that change. Raising the first
sides to λ makes the second q + Sλ, so λ solves the small problem λ ≥ 0 ⟂ q + Sλ ≥ 0.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gssa_cli.evaluation.derivatives import Derivatives
from gssa_cli.numerics import Array

MOST_GUESSES = 8
LEAST_RESPONSE = 0.05  # of the median; past a fold a second side would fall as its first rises


@dataclass(frozen=True, eq=False)
class Correction:
    """`whole` has a row for each equation, and then one for the second side of the equations at `rows`."""

    whole: Derivatives
    rows: Array

    @cached_property
    def _base(self) -> Derivatives:
        count = self.whole.A.shape[2]
        return Derivatives(self.whole.A[:, :count], self.whole.C[:, :count], self.whole.ahead)

    @cached_property
    def _second(self) -> Array:
        return self.whole.A[:, self.whole.A.shape[2] :]

    @cached_property
    def _S(self) -> Array:
        S, diagonal = self._second @ self._base.inverse[:, :, self.rows], np.arange(len(self.rows))
        own = S[:, diagonal, diagonal]
        typical = (
            np.median(np.abs(own[np.isfinite(own).all(axis=1)]), axis=0) if np.isfinite(own).any() else 1
        )
        S[:, diagonal, diagonal] = np.maximum(np.abs(own), LEAST_RESPONSE * typical + 1e-300)
        return S

    def natural_units(self, sizes: Array) -> Array:
        """The change in each control that typically moves some equation by the whole size of its terms."""
        effects = np.abs(self._base.A[:: max(len(self._base.A) // 100, 1)]) / sizes[:, None]
        effects[:, self.rows] *= 1e-3  # a side of a complementarity condition has no size of its own
        largest = effects.max(axis=1)
        largest = largest[np.isfinite(largest).all(axis=1)]
        typical = np.quantile(largest, 0.75, axis=0) if len(largest) else np.zeros(effects.shape[2])
        return np.where(typical > 0, 1 / typical, 1)

    def rescaled(self, factors: Array) -> "Correction":
        """With each control's unit multiplied by its factor."""
        whole = self.whole
        return Correction(
            Derivatives(whole.A * factors, whole.C * factors[whole.ahead], whole.ahead), self.rows
        )

    def solved(self, residuals: Array) -> Array:
        """u, as (points × controls)."""
        u = self._base.solved(residuals[: self.whole.A.shape[2]])
        if not len(self.rows):
            return u
        return u - np.einsum("pik,pk->pi", self._base.inverse[:, :, self.rows], self._sides(residuals, u)[0])

    def gaps(self, residuals: Array) -> Array:
        """Positive where a first side is, as (conditions × points). Unlike them, a gap has no kink at 0."""
        first, second = self._sides(residuals, self._base.solved(residuals[: self.whole.A.shape[2]]))
        return (first * np.diagonal(self._S, axis1=1, axis2=2) - second).T

    def forward(self, residuals: Array) -> Array:
        """How u responds to tomorrow's controls at each point, in the regime that these residuals imply."""
        forward = self._base.forward
        if not len(self.rows):
            return forward
        pull = self._second @ forward - self.whole.C[:, self.whole.A.shape[2] :]
        return forward - self._base.inverse[:, :, self.rows] @ self._within(self.gaps(residuals).T > 0, pull)

    def _within(self, binds: Array, right: Array) -> Array:
        """S⁻¹ right among the conditions that bind at each point, and 0 for the others."""
        if len(self.rows) == 1:
            return binds[:, :, None] * right / self._S
        identity = np.eye(len(self.rows))
        S = np.where(binds[:, :, None] & binds[:, None] & np.isfinite(self._S), self._S, identity)
        return np.linalg.solve(S * (1 + 1e-9 * identity), binds[:, :, None] * right)

    def _sides(self, residuals: Array, u: Array) -> tuple[Array, Array]:
        """Guesses which conditions bind, solves for that regime, and guesses again."""
        now = residuals[self.rows].T
        others = u - np.einsum("pik,pk->pi", self._base.inverse[:, :, self.rows], now)
        q = (
            residuals[u.shape[1] :].T
            - np.einsum("pki,pi->pk", self._second, others)
            - np.einsum("pkl,pl->pk", self._S, now)
        )
        binds = q < 0
        for _ in range(MOST_GUESSES):
            first = -self._within(binds, q[:, :, None])[:, :, 0]
            second = q + np.einsum("pkl,pl->pk", self._S, first)
            if np.array_equal(binds, binds := np.where(binds, first > 0, second < 0)):
                break
        return first, second
