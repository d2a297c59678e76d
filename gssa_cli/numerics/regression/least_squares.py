"""Least-squares estimators (the article's sections 4.2 and 4.4).

Every one has the form b = K Kᵀ Zᵀ y, and differs only in how it gets K.
"""

from collections.abc import Callable

import numpy as np

from gssa_cli.numerics import Array
from gssa_cli.numerics.parallel import product
from gssa_cli.numerics.regression.design import Design, inverse_cholesky, inverse_triangle
from gssa_cli.support.records import record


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
    cut = V[:, ~kept]
    return LeastSquares(
        design.matrix, V[:, kept] / s[kept], None if kept.all() else lambda b: cut @ (cut.T @ b)
    )


def tikhonov_svd(design: Design, penalty: float) -> LeastSquares:
    """Estimates b = V (S + ηI)⁻¹ Uᵀy, the article's footnote 30."""
    s, V = design.svd
    kept = s > 1e-15 * s[0]
    lost = np.where(kept, penalty / (s + penalty), 1.0)
    K = V[:, kept] / np.sqrt(s * (s + penalty))[kept]
    return LeastSquares(design.matrix, K, lambda b: V @ (lost[:, None] * (V.T @ b)))
