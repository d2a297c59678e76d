"""The Cholesky factor and its inverse, in tiles that threads share. Small matrices go straight to LAPACK."""

import numpy as np
from scipy import linalg

from gssa_cli.numerics import Array
from gssa_cli.numerics.parallel import TILE, for_each, slices

LARGE = 4 * TILE


def cholesky(matrix: Array) -> Array | None:
    """The upper triangular R with RᵀR = matrix, or None if the matrix is not positive definite."""
    if len(matrix) <= LARGE:
        R, failed = linalg.lapack.dpotrf(matrix.T)
        return None if failed else R
    R = np.zeros(matrix.shape)
    for rows in slices(len(R), TILE):
        R[rows, rows.start :] = matrix[rows, rows.start :]
        _subtract_earlier_rows(R, rows)
        corner, failed = linalg.lapack.dpotrf(R[rows, rows])
        if failed:
            return None
        R[rows, rows] = corner
        R[rows, rows.stop :] = linalg.blas.dtrsm(1.0, corner, R[rows, rows.stop :].T, side=1).T
    return R


def _subtract_earlier_rows(R: Array, rows: slice) -> None:
    done = R[: rows.start]

    def update(columns: slice) -> None:
        R[rows, columns] -= done[:, rows].T @ done[:, columns]

    for_each(update, slices(len(R), TILE)[rows.start // TILE :], done.size * TILE)


def invert_triangle(R: Array) -> Array | None:
    """The inverse of an upper triangular matrix, or None if it has a zero on its diagonal."""
    if len(R) <= LARGE:
        K, failed = linalg.lapack.dtrtri(R)
        return None if failed else K
    if not np.diag(R).all():
        return None
    K, tiles = np.zeros(R.shape), slices(len(R), TILE)
    corners = [linalg.lapack.dtrtri(R[tile, tile])[0] for tile in tiles]

    def solve_upwards(columns: slice) -> None:
        last = columns.start // TILE
        K[columns, columns] = corners[last]
        for rows, corner in zip(tiles[:last][::-1], corners[:last][::-1], strict=True):
            known = slice(rows.stop, columns.stop)
            K[rows, columns] = -corner @ (R[rows, known] @ K[known, columns])

    for_each(solve_upwards, tiles[::-1], len(R) ** 3)
    return K
