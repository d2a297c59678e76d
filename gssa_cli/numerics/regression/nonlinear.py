"""Fitting y = exp(X b), by applying a linear method to the linearized problem (the article's Appendix A).

With OLS this is Gauss-Newton, with Tikhonov Levenberg-Marquardt, and with LAD nonlinear LAD. As in the
appendix, a penalty falls on the step and not on the coefficients.
"""

import numpy as np

from gssa_cli.numerics import Array
from gssa_cli.numerics.regression import Estimator, Regression

MAX_STEPS = 50


def linearized_step(X: Array, B: Array, residuals: Array, estimator: Estimator) -> Array:
    """Gives one step from B, where `residuals` is Y - exp(X B). The Jacobian is X with its rows weighted."""
    fitted = np.exp(X @ B)
    origin = np.zeros((len(B), 1))
    steps = [
        Regression(X, estimator, weights / weights.mean()).step(residual[:, None] / weights.mean(), origin)
        for weights, residual in zip(fitted.T, residuals.T, strict=True)
    ]
    return np.hstack(steps)


def fit_exponential(X: Array, Y: Array, B: Array, estimator: Estimator) -> Array:
    """Steps from B until they stop shrinking, or no longer matter beside the first."""
    sizes: list[float] = []
    while len(sizes) < MAX_STEPS:
        step = linearized_step(X, B, Y - np.exp(X @ B), estimator)
        B = B + step
        sizes.append(np.abs(X @ step).mean())
        if sizes[-1] < max(1e-15, 1e-4 * sizes[0]) or (len(sizes) > 2 and not sizes[-1] < 0.9 * sizes[-2]):
            break
    return B
