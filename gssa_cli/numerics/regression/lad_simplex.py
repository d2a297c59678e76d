"""The exact optimum of least absolute deviations, by simplex pivots from a vertex near it.

A vertex is n rows of Q (T × n) that are fitted exactly. It is optimal when their dual values lie in [-1, 1].
"""

from typing import NamedTuple

import numpy as np

from gssa_cli.numerics import Array
from gssa_cli.numerics.linalg import lapack
from gssa_cli.numerics.parallel import for_each, gram, product, slices
from gssa_cli.numerics.regression.design import inverse_cholesky

DUAL_TOLERANCE = 1e-9
DRIFT_TOLERANCE = 1e-7  # between the residuals that the pivots carried along and the true ones
NEAREST_CROSSINGS = 64  # an edge seldom passes more rows, and sorting these alone is much faster
RELAXATION = 1.8  # below 2, where the steps would circle
STEPS_PER_ROUND = 15
MOST_ROUNDS = 20
SETTLED = 2  # a response is done when a round moves no more rows than this into or out of its vertex
RESPONSES_AT_ONCE = 50
SHORT = 0.1  # a row's length, relative to the mean, below which it is lengthened
SHORTEST = 1e-10  # and below which it counts as zero


class Vertex(NamedTuple):
    b: Array
    rows: Array
    residuals: Array  # the primal solution
    q: Array  # the dual solution


class _Basis:
    """Solves with the matrix of a vertex's rows: one LU factorization, and a correction for each pivot.

    Its inverse is that of the first matrix plus columnsᵀ · changes.
    """

    def __init__(self, matrix: Array, most_pivots: int) -> None:
        self._lu, self._order, self.is_singular = lapack.dgetrf(matrix.T, overwrite_a=True)
        self._columns, self._changes = np.empty((2, most_pivots, len(matrix)))
        self._count = 0

    def solve(self, right: Array) -> Array:
        """Computes inverse @ right."""
        first = lapack.dgetrs(self._lu, self._order, right, trans=1)[0]
        return first + (self._changes[: self._count] @ right) @ self._columns[: self._count]

    def solve_left(self, left: Array) -> Array:
        """Computes left @ inverse."""
        first = lapack.dgetrs(self._lu, self._order, left)[0]
        return first + (self._columns[: self._count] @ left) @ self._changes[: self._count]

    def replace(self, position: int, column: Array, weights: Array) -> None:
        """Exchanges one row of the vertex.

        `column` is the inverse's at `position`; `weights` give the new row in terms of the old rows.
        """
        self._columns[self._count] = column / -weights[position]
        self._changes[self._count] = weights
        self._changes[self._count, position] -= 1
        self._count += 1


def optimal_vertex(Q: Array, y: Array, start: Array, max_pivots: int) -> Vertex | None:
    """Pivots to the optimum from the rows `start`. Gives None if they are dependent, or too far from it."""
    rows, basis = start.copy(), _Basis(Q[start], max_pivots)
    if basis.is_singular:
        return None
    residuals = y - Q @ basis.solve(y[rows])
    residuals[rows] = 0
    signs = np.sign(residuals)  # the dual values of the other rows
    pull = signs @ Q
    lengths = np.ones(len(rows))  # Harris's running estimates of the edges' lengths
    for pivots in range(max_pivots + 1):
        q = -basis.solve_left(pull)
        excess = np.abs(q) - 1
        if excess.max() <= DUAL_TOLERANCE:
            b = basis.solve(y[rows])
            b += basis.solve(y[rows] - Q[rows] @ b)
            signs[rows] = q
            is_accurate = np.abs(Q @ b + residuals - y).max() < DRIFT_TOLERANCE
            return Vertex(b, rows, residuals, signs) if is_accurate else None
        if pivots == max_pivots:
            break
        # Free the row along whose edge the objective falls most steeply, and follow it while it falls.
        leaving = int(np.argmax(excess / lengths))
        column = basis.solve(np.eye(1, len(rows), leaving)[0])
        rates = Q @ (-np.sign(q[leaving]) * column)
        entering = _end_of_descent(residuals, rates, excess[leaving])
        if entering is None:
            break
        rows[leaving] = entering
        residuals -= residuals[entering] / rates[entering] * rates
        residuals[rows] = 0
        old_signs, signs = signs, np.sign(residuals)
        flipped = np.flatnonzero(signs != old_signs)
        pull += (signs[flipped] - old_signs[flipped]) @ Q[flipped]
        weights = basis.solve_left(Q[entering])
        basis.replace(leaving, column, weights)
        length = lengths[leaving] / abs(weights[leaving])
        lengths = np.maximum(lengths, np.abs(weights) * length)
        lengths[leaving] = max(length, 1)
    return None


def _end_of_descent(residuals: Array, rates: Array, slope: float) -> int | None:
    """Gives the row at which the objective stops falling: each residual that changes sign slows the fall."""
    ahead = np.flatnonzero(residuals * rates > 0)
    distances = residuals[ahead] / rates[ahead]
    for count in (min(NEAREST_CROSSINGS, len(ahead)), len(ahead)) if len(ahead) else ():
        nearest = np.argpartition(distances, count - 1)[:count]
        crossings = ahead[nearest[np.argsort(distances[nearest])]]
        passed = np.searchsorted(2 * np.cumsum(np.abs(rates[crossings])), slope)
        if passed < count:
            return int(crossings[passed])
    return None


# Rough optima of least absolute deviations for many responses at once, by Douglas-Rachford splitting.
#
# With Q orthonormal and y orthogonal to it, the residuals r minimize |r|₁ subject to r - y ∈ range(Q). The
# method moves one vector z = r + q, which holds both the primal solution r and the dual solution q = clip(z).
# A step is two matrix products that all responses share. It only has to find the rows that are fitted
# exactly, those with |z| < 1, so single precision is enough.
#
# It is fastest when r and q are of one size. So each response is scaled by its typical residual, and a short
# row, such as a weak penalty's, is lengthened by some factor while its weight falls by the same.


class Splitting:
    def __init__(self, Q: Array) -> None:
        lengths = np.linalg.norm(Q, axis=1)
        lengths /= lengths.mean()
        self._stretch = np.where(lengths < SHORT, np.maximum(lengths, SHORTEST), 1) ** -0.5
        if (lengths < SHORT).any():
            Q = Q * self._stretch[:, None]
            Q = product(Q, inverse_cholesky(gram(Q)))
        self._basis = Q.astype(np.float32)
        self._weights = (1 / self._stretch).astype(np.float32)

    def exact_rows(self, Y: Array, last: dict[int, Vertex]) -> Array:
        """Finds, for each response, a row of Y, the n rows of Q that seem to be fitted exactly.

        `last` has the optimum of a similar program, for those responses that have one.
        """
        targets, Z = (Y * self._stretch).astype(np.float32), np.empty(Y.shape, dtype=np.float32)
        for j, y in enumerate(Y):
            residuals, q = (last[j].residuals, last[j].q) if j in last else (y, 0)
            typical = np.abs(residuals[(residuals != 0) & (self._stretch == 1)])
            size = np.median(typical) if len(typical) else 1
            targets[j] /= size
            Z[j] = residuals * self._stretch / size + q * self._weights
        targets -= self._projected(targets)
        work = STEPS_PER_ROUND * len(Y) * self._basis.size
        for_each(lambda rows: self._improve(targets[rows], Z[rows]), slices(len(Y), RESPONSES_AT_ONCE), work)
        terms = self._basis.shape[1]
        return np.argpartition(np.abs(Z) / self._weights, terms - 1)[:, :terms]

    def _improve(self, Y: Array, Z: Array) -> None:
        moving, weights = np.arange(len(Y)), self._weights
        for _ in range(MOST_ROUNDS):
            y, z = Y[moving], Z[moving]
            was_exact = np.abs(z) < weights
            for _ in range(STEPS_PER_ROUND):
                q = np.maximum(np.minimum(z, weights), -weights)
                z += RELAXATION * (y + self._projected(z - 2 * q) - z + q)
            Z[moving] = z
            moving = moving[(was_exact != (np.abs(z) < weights)).sum(axis=1) > SETTLED]
            if not len(moving):
                break

    def _projected(self, rows: Array) -> Array:
        return rows @ self._basis @ self._basis.T
