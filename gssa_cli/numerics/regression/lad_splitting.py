"""Rough optima of least absolute deviations for many responses at once, by Douglas-Rachford splitting.

With Q orthonormal and y orthogonal to it, the residuals r minimize |r|₁ subject to r - y ∈ range(Q). The
method moves one vector z = r + q, which holds both the primal solution r and the dual solution q = clip(z).
A step is two matrix products that all responses share. It only has to find the rows that are fitted
exactly, those with |z| < 1, so single precision is enough.
"""

import numpy as np

from gssa_cli.numerics import Array
from gssa_cli.numerics.parallel import for_each, slices

RELAXATION = 1.8  # below 2, where the steps would circle
STEPS_PER_ROUND = 20
MOST_ROUNDS = 15
SETTLED = 2  # a response is done when a round moves no more rows than this into or out of its vertex
RESPONSES_AT_ONCE = 50


def split(Q: Array, Y: Array, Z: Array) -> Array:
    """Improves Z (responses × T), for responses Y of size 1. Q (T × n) is in single precision."""
    Y, Z = Y.astype(np.float32), Z.astype(np.float32)

    def improve(piece: slice) -> None:
        moving = np.arange(piece.start, piece.stop)
        for _ in range(MOST_ROUNDS):
            y, z = Y[moving], Z[moving]
            was_exact = np.abs(z) < 1
            for _ in range(STEPS_PER_ROUND):
                q = np.clip(z, -1, 1)
                z += RELAXATION * (y + (Q @ (Q.T @ (z - 2 * q).T)).T - z + q)
            Z[moving] = z
            moving = moving[(was_exact != (np.abs(z) < 1)).sum(axis=1) > SETTLED]
            if not len(moving):
                break

    for_each(improve, slices(len(Y), RESPONSES_AT_ONCE), STEPS_PER_ROUND * len(Y) * Q.size)
    return Z
