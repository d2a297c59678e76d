"""The linear programs of least absolute deviations (the article's section 4.3).

    primal:  min 1ᵀu + 1ᵀv  subject to  Q b + u - v = y,  u ≥ 0,  v ≥ 0
    dual:    max yᵀq        subject to  Qᵀq = 0,  -1 ≤ q ≤ 1

Q (T × n) should be nearly orthonormal, and y of size 1.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from gssa_cli.numerics import Array
from gssa_cli.support.errors import SolveError

GAP = 1e-11  # between the two objectives, relative to their size
MAX_STEPS = 200
TO_BOUNDARY = 0.9995
SIGNS = np.array([[-1.0], [1.0]])


@dataclass(frozen=True)
class LadOptimum:
    b: Array
    u: Array
    v: Array
    q: Array


def interior_point(Q: Array, y: Array) -> LadOptimum:
    """Both programs at once, by the Frisch-Newton method with Mehrotra's corrector.

    It keeps a feasible point of each, so the gap between their objectives bounds its error.
    """
    T, n = Q.shape
    b = np.zeros(n)
    parts = np.array([np.maximum(y, 0), np.maximum(-y, 0)]) + 0.3  # u and v
    slacks = np.ones((2, T))  # 1 - q and 1 + q; at the optimum, parts * slacks = 0
    for _ in range(MAX_STEPS):
        gap = np.vdot(parts, slacks)
        if gap < GAP * max(parts.sum(), 1):
            break
        newton = _NewtonSystem(Q, y - Q @ b, parts, slacks)
        if newton.is_singular:  # its weights span more digits than there are
            break
        _, d_parts, d_slacks = newton.direction(np.zeros((2, 1)))
        reached = parts + _reach(parts, d_parts) * d_parts, slacks + _reach(slacks, d_slacks) * d_slacks
        centre = (np.vdot(*reached) / gap) ** 3 * gap / (2 * T)
        db, d_parts, d_slacks = newton.direction((centre - d_parts * d_slacks) / slacks)
        primal_step = _reach(parts, d_parts)
        b += primal_step * db
        parts += primal_step * d_parts
        slacks += _reach(slacks, d_slacks) * d_slacks
    if not np.vdot(parts, slacks) < 1e-6 * max(parts.sum(), 1):
        raise SolveError("the LAD program could not be solved", "singular", "Try basis: hermite, or rlad-dp")
    return LadOptimum(b, parts[0], parts[1], (slacks[1] - slacks[0]) / 2)


class _NewtonSystem:
    """The optimality conditions, linearized and reduced to one weighted least-squares problem."""

    def __init__(self, Q: Array, residuals: Array, parts: Array, slacks: Array) -> None:
        self._matrix, self._residuals, self._parts = Q, residuals, parts
        self._dual = (slacks[1] - slacks[0]) / 2
        self._ratios = parts / slacks
        self._weights = 1 / (self._ratios[0] + self._ratios[1])
        weighted = Q * np.sqrt(self._weights)[:, None]
        self._factor, self.is_singular = lapack.dpotrf(
            (weighted.T @ weighted).T, overwrite_a=True, clean=False
        )

    def direction(self, aim: Array) -> tuple[Array, Array, Array]:
        """The changes in b, parts and slacks that head for parts * slacks = aim * slacks."""
        pull = self._residuals - (aim[0] - aim[1])
        db = lapack.dpotrs(self._factor, (self._weights * pull + self._dual) @ self._matrix)[0]
        d_slacks = SIGNS * (self._weights * (pull - self._matrix @ db))
        return db, aim - self._parts - self._ratios * d_slacks, d_slacks


def _reach(values: Array, change: Array) -> float:
    """The longest step, up to 1, that keeps the values positive."""
    return TO_BOUNDARY / max(-(change / values).min(), TO_BOUNDARY)
