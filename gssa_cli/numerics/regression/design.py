"""The design matrix with its normalization, and least squares on it (the article's sections 4.1 to 4.4).

Every least-squares estimator has the form b = K Kᵀ Zᵀ y, and differs only in how it gets K.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from gssa_cli.numerics import Array, linalg
from gssa_cli.numerics.parallel import TILE, for_each, gram, product, slices
from gssa_cli.support.errors import SolveError
from gssa_cli.support.records import record

# Below this condition number, the Cholesky factor of ZᵀZ can stand in for the R of a QR factorization.
WELL_CONDITIONED = 1e7
ROUNDING = 1e-14
FEWEST_BLOCK_ROWS = 2048  # of a block of a QR factorization, which should fit the cache
BLOCK_ROWS_PER_TERM = 16  # so that a block is much taller than it is wide
MANY_TERMS = 500  # with more, a full decomposition would outlast the solve
LARGE = 4 * TILE


class Design:
    """The `matrix` Z that a method sees in place of X, whose first column is the constant.

    Normalized, Z holds the other columns, centred and scaled, and the intercept is recovered afterwards.
    `weights` multiply the rows: the Jacobian of an exponential form is such a weighted X. With
    `overwrite`, Z takes the memory of X.
    """

    def __init__(
        self, X: Array, normalize: bool, weights: Array | None = None, overwrite: bool = False
    ) -> None:
        T = len(X)
        self.normalized = normalize
        self._constant = np.ones(T) if weights is None else weights
        self._averaging = self._constant / (self._constant @ self._constant)
        if normalize:
            self._means = (self._averaging * self._constant) @ X[:, 1:]
            self.matrix = np.subtract(X[:, 1:], self._means, out=X[:, 1:] if overwrite else None)
            if weights is not None:
                self.matrix *= weights[:, None]
            deviations = np.sqrt(np.einsum("ti,ti->i", self.matrix, self.matrix) / (T - 1))
            # A column that varies by rounding alone must not be blown up into noise.
            varies = deviations > ROUNDING * np.abs(self._means * self._constant.mean())
            self._scales = np.where(varies, deviations, 1.0)
            self.matrix *= varies / self._scales
        else:
            self.matrix = X if weights is None else X * weights[:, None]
        self.is_slope = np.ones(self.matrix.shape[1])
        self.is_slope[: int(not normalize)] = 0

    def centred(self, Y: Array) -> Array:
        return Y - self._constant[:, None] * (self._averaging @ Y) if self.normalized else Y

    def scaled(self, B: Array) -> Array:
        """Gives coefficients on X as coefficients on Z."""
        return B[1:] * self._scales[:, None] if self.normalized else B

    def restored(self, b: Array, Y: Array | None = None) -> Array:
        """Gives coefficients on Z as coefficients on X, with the intercept that fits the mean of Y."""
        if not self.normalized:
            return b
        slopes = b / self._scales[:, None]
        return np.concatenate([[(0 if Y is None else self._averaging @ Y) - self._means @ slopes], slopes])

    def fitted(self, B: Array) -> Array:
        """Computes (X B)ᵀ without X, for a design that has no weights."""
        values = product(self.scaled(B).T, self.matrix.T)
        if self.normalized:
            values += (B[0] + self._means @ B[1:])[:, None]
        return values

    def less_means(self, V: Array) -> Array:
        """Gives a matrix like X, less the means of X. Z is orthogonal to them, but only up to rounding."""
        return V - np.append(1, self._means) if self.normalized else V

    def on_terms(self, matrix: Array, constant: Array) -> Array:
        """Computes M X, from M Z and from M times a column of ones."""
        if not self.normalized:
            return matrix
        result, rows = np.empty((len(matrix), 1 + len(self._scales))), np.flatnonzero(constant)
        result[:, 0] = constant
        np.multiply(matrix, self._scales, out=result[:, 1:])
        result[rows, 1:] += np.outer(constant[rows], self._means)
        return result

    @cached_property
    def gram(self) -> Array:
        return gram(self.matrix)

    @cached_property
    def triangle(self) -> Array:
        """R of Z = QR, by Householder reflections on blocks of rows that fit the cache."""
        T, n = self.matrix.shape
        height = max(FEWEST_BLOCK_ROWS, BLOCK_ROWS_PER_TERM * n)
        blocks = [linalg.qr_triangle(self.matrix[rows]) for rows in slices(T, height)]
        return blocks[0] if len(blocks) == 1 else linalg.qr_triangle(np.vstack(blocks))

    @cached_property
    def inverse_cholesky(self) -> Array:
        return inverse_cholesky(self.gram)

    @cached_property
    def easy_inverse(self) -> tuple[Array, float] | None:
        """R⁻¹ by Cholesky and a bound on the condition number, or None where that cheap way is unsafe."""
        try:
            K = self.inverse_cholesky
        except SolveError:
            return None
        bound = float(np.sqrt(self.gram.trace()) * np.linalg.norm(K))
        return (K, bound) if bound < WELL_CONDITIONED else None

    @cached_property
    def svd(self) -> tuple[Array, Array]:
        """s and V of Z = U diag(s) Vᵀ."""
        try:
            _, s, Vt = linalg.svd(self.triangle)
        except linalg.LinAlgError:
            _, s, Vt = linalg.svd(self.triangle, "gesvd")
        return s, Vt.T

    def condition_number(self) -> float:
        """Gives the largest singular value of Z over the smallest."""
        n = self.matrix.shape[1]
        if n > MANY_TERMS and self.easy_inverse:
            K = self.easy_inverse[0]
            return float(np.sqrt(_top_eigenvalue(self.gram) * _top_eigenvalue(K, K.T)))
        if n == 0:
            return 1.0
        s = self.svd[0] if "svd" in vars(self) else np.linalg.svdvals(self.triangle)
        return float(s[0] / s[-1]) if s[-1] > 0 else np.inf


def inverse_triangle(R: Array) -> Array:
    K = invert_triangle(R)
    if K is None or not np.isfinite(K).all():
        raise SolveError("the design matrix's columns are collinear", "singular", "Try regression: rls-tsvd")
    return K


def inverse_cholesky(matrix: Array) -> Array:
    """Gives K with K Kᵀ = matrix⁻¹."""
    if (R := cholesky(matrix)) is None:
        advice = "Try basis: hermite, or regression: ls-svd or rls-tsvd"
        raise SolveError("X'X is singular to working precision", "singular", advice)
    return inverse_triangle(R)


def _top_eigenvalue(*factors: Array) -> float:
    """Finds the largest eigenvalue of a symmetric product of matrices, by Lanczos's method."""
    from scipy.sparse.linalg import aslinearoperator, eigsh

    operator = aslinearoperator(factors[0])
    for factor in factors[1:]:
        operator = operator @ aslinearoperator(factor)
    start = np.random.default_rng(0).standard_normal(len(factors[0]))
    return float(eigsh(operator, k=1, v0=start, tol=1e-5, return_eigenvectors=False)[0])


def cholesky(matrix: Array) -> Array | None:
    """Gives the upper triangular R with RᵀR = matrix, or None if the matrix is not positive definite."""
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
    """Gives the inverse of an upper triangular matrix, or None if it has a zero on its diagonal."""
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


@record
class LeastSquares:
    matrix: Array  # Z
    whitener: Array  # K
    shrinkage: Callable[[Array], Array] | None = None  # b -> what the estimator takes off the exact fit Z b
    refined: bool = True  # False where the rounding of the normal equations is the method's own

    @property
    def rank(self) -> int:
        return self.whitener.shape[1]

    @property
    def linear(self) -> "LeastSquares":
        return self

    def step(self, residuals: Array, b: Array) -> Array:
        """Gives the estimate for y = Z b + residuals, minus b."""
        change = product(self.whitener, product(self.whitener.T, product(self.matrix.T, residuals)))
        return change - self.shrinkage(b) if self.shrinkage else change

    def fit(self, y: Array) -> Array:
        b = self.step(y, np.zeros((len(self.whitener), y.shape[1])))
        # Going through Zᵀy loses digits that Uᵀy or Qᵀy would keep; refinement gets them back without U or Q.
        last = np.inf
        while self.refined:
            residuals = y - product(self.matrix, b)
            b = b + self.step(residuals, b)
            size = np.abs(residuals).sum()
            if not size < last / 2:
                break
            last = size
        return b


def ols(design: Design, _: float) -> LeastSquares:
    """Estimates b = (ZᵀZ)⁻¹ Zᵀy."""
    return LeastSquares(design.matrix, design.inverse_cholesky, refined=False)


def tikhonov(design: Design, penalty: float) -> LeastSquares:
    """Estimates b = (ZᵀZ + ηI)⁻¹ Zᵀy."""
    penalties = penalty * design.is_slope
    K = inverse_cholesky(design.gram + np.diag(penalties))
    return LeastSquares(design.matrix, K, lambda b: K @ (K.T @ (penalties[:, None] * b)), refined=False)


def qr(design: Design, _: float) -> LeastSquares:
    """Estimates b = R⁻¹ Qᵀy."""
    return LeastSquares(design.matrix, inverse_triangle(design.triangle))


def svd(design: Design, _: float) -> LeastSquares:
    """Estimates b = V S⁻¹ Uᵀy."""
    s, V = design.svd
    return LeastSquares(design.matrix, V / s)


def truncated_svd(design: Design, kappa: float) -> LeastSquares:
    """Estimates b = V S⁻¹ Uᵀy, over the singular values within a factor κ of the largest."""
    if design.easy_inverse and design.easy_inverse[1] <= kappa:  # nothing would be cut
        return LeastSquares(design.matrix, design.easy_inverse[0])
    s, V = design.svd
    kept = s * kappa >= s[0]
    K, cut = V[:, kept] / s[kept], V[:, ~kept]
    return LeastSquares(design.matrix, K, None if kept.all() else lambda b: cut @ (cut.T @ b))


def tikhonov_svd(design: Design, penalty: float) -> LeastSquares:
    """Estimates b = V (S + ηI)⁻¹ Uᵀy, the article's footnote 30."""
    s, V = design.svd
    kept = s > 1e-15 * s[0]
    lost = np.where(kept, penalty / (s + penalty), 1.0)
    K = V[:, kept] / np.sqrt(s * (s + penalty))[kept]
    return LeastSquares(design.matrix, K, lambda b: V @ (lost[:, None] * (V.T @ b)))
