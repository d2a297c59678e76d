"""Rough optima of least absolute deviations for many responses at once, by Douglas-Rachford splitting.

With Q orthonormal and y orthogonal to it, the residuals r minimize |r|₁ subject to r - y ∈ range(Q). The
method moves one vector z = r + q, which holds both the primal solution r and the dual solution q = clip(z).
A step is two matrix products that all responses share. It only has to find the rows that are fitted
exactly, those with |z| < 1, so single precision is enough.

It is fastest when r and q are of one size. So each response is scaled by its typical residual, and a short
row, such as a weak penalty's, is lengthened by some factor while its weight falls by the same.
"""

import numpy as np

from gssa_cli.numerics import Array
from gssa_cli.numerics.parallel import for_each, gram, product, slices
from gssa_cli.numerics.regression.design import inverse_cholesky
from gssa_cli.numerics.regression.lad_simplex import Vertex

RELAXATION = 1.8  # below 2, where the steps would circle
STEPS_PER_ROUND = 15
MOST_ROUNDS = 20
SETTLED = 2  # a response is done when a round moves no more rows than this into or out of its vertex
RESPONSES_AT_ONCE = 50
SHORT, SHORTEST = 0.1, 1e-10  # a row's length, relative to the mean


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
        """For each response, a row of Y, the n rows of Q that seem to be fitted exactly.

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
        for_each(
            lambda piece: self._improve(targets[piece], Z[piece]), slices(len(Y), RESPONSES_AT_ONCE), work
        )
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
