"""At each point, the change u in today's controls that would remove its residuals, to first order.

Without complementarity conditions u = A⁻¹r. With them, u must also choose which side of each is zero. Take
A and r with every multiplier set to zero, and let q be the slacks after that change. Raising the multipliers
to λ makes the slacks q + Sλ, so λ solves the small problem λ ≥ 0 ⟂ q + Sλ ≥ 0.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gssa_cli.accuracy.derivatives import Derivatives
from gssa_cli.numerics import Array

MOST_GUESSES = 8  # of which conditions bind
LEAST_RESPONSE = 0.05  # of the median; past a fold a slack would fall as its multiplier rises


@dataclass(frozen=True, eq=False)
class Correction:
    """`whole` has a row for each equation, and then one for the slack of the conditions at `rows`.

    Residuals are (rows × points), and u is (points × controls).
    """

    whole: Derivatives
    rows: Array

    def solved(self, residuals: Array) -> Array:
        return self.within(self.regime(residuals), residuals)

    def within(self, binds: Array, residuals: Array) -> Array:
        """u if these conditions bind, which is linear in the residuals."""
        if not len(self.rows):
            return self._base.solved(residuals)
        return self.of_columns(binds, residuals.T[:, :, None])[:, :, 0]

    def forward(self, binds: Array) -> Array:
        """How u responds to tomorrow's controls at each point."""
        return self.of_columns(binds, self.whole.C)

    def of_columns(self, binds: Array, columns: Array) -> Array:
        """`within`, for several residuals at each point: (points × rows × columns)."""
        to_remove = columns[:, : self.whole.A.shape[2]].copy()
        if len(self.rows):
            to_remove[:, self.rows] -= self._multipliers(binds, self._slacks(columns))
        return self._base.inverse @ to_remove

    def regime(self, residuals: Array) -> Array:
        """Which conditions bind after the change, as (points × conditions)."""
        return self.gaps(residuals).T > 0

    def gaps(self, residuals: Array) -> Array:
        """Positive where a multiplier is, as (conditions × points). Unlike it, a gap has no kink at 0."""
        if not len(self.rows):
            return residuals[:0]
        q = self._slacks(residuals.T[:, :, None])
        binds = q[:, :, 0] < 0
        for _ in range(MOST_GUESSES):
            multipliers = self._multipliers(binds, q)
            slacks = q + self._S @ multipliers
            gaps = multipliers[:, :, 0] * np.diagonal(self._S, axis1=1, axis2=2) - slacks[:, :, 0]
            if np.array_equal(binds, binds := gaps > 0):
                break
        return gaps.T

    @cached_property
    def _base(self) -> Derivatives:
        count = self.whole.A.shape[2]
        return Derivatives(self.whole.A[:, :count], self.whole.C[:, :count], self.whole.ahead)

    @cached_property
    def _on_slacks(self) -> Array:
        """How far each slack falls when the residual of each equation is removed."""
        return self.whole.A[:, self.whole.A.shape[2] :] @ self._base.inverse

    @cached_property
    def _S(self) -> Array:
        S, diagonal = self._on_slacks[:, :, self.rows], np.arange(len(self.rows))
        own = np.abs(S[:, diagonal, diagonal])
        typical = np.median(np.nan_to_num(own), axis=0)
        S[:, diagonal, diagonal] = np.maximum(own, LEAST_RESPONSE * typical + 1e-300)
        self._on_slacks[:, :, self.rows] = S
        return S

    def _slacks(self, columns: Array) -> Array:
        count, _ = self.whole.A.shape[2], self._S
        return columns[:, count:] - self._on_slacks @ columns[:, :count]

    def _multipliers(self, binds: Array, q: Array) -> Array:
        """-S⁻¹q among the conditions that bind at each point, and 0 for the others."""
        if len(self.rows) == 1:
            return binds[:, :, None] * -q / self._S
        identity = np.eye(len(self.rows))
        S = np.where(binds[:, :, None] & binds[:, None] & np.isfinite(self._S), self._S, identity)
        return np.linalg.solve(S * (1 + 1e-9 * identity), binds[:, :, None] * -q)
