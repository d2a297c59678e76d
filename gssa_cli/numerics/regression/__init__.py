"""Regression of several responses on one design matrix, by any of the article's methods."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gssa_cli.numerics import Array
from gssa_cli.numerics.parallel import product
from gssa_cli.numerics.regression.design import (
    MANY_TERMS,
    Design,
    LeastSquares,
    ols,
    qr,
    svd,
    tikhonov,
    tikhonov_svd,
    truncated_svd,
)
from gssa_cli.support.errors import SolveError

if TYPE_CHECKING:
    from gssa_cli.numerics.regression.lad import LeastDeviations, Vertices

MAX_STEPS = 50  # of an exponential fit


class Method(NamedTuple):
    prepare: Callable[[Design, float], "LeastSquares | LeastDeviations"]
    parameter: str | None = None  # "eta" or "kappa"
    default: float = 0.0


def _lad(design: Design, penalty: float, is_dual: bool) -> "LeastDeviations":
    from gssa_cli.numerics.regression.lad import LeastDeviations  # which few runs need

    return LeastDeviations(design, penalty, is_dual)


METHODS = {
    "ols": Method(ols),
    "ls-svd": Method(svd),
    "ls-qr": Method(qr),
    "lad-pp": Method(partial(_lad, is_dual=False)),
    "lad-dp": Method(partial(_lad, is_dual=True)),
    "rls-tikhonov": Method(tikhonov, "eta", 1e-10),
    "rls-tikhonov-svd": Method(tikhonov_svd, "eta", 1e-10),
    "rls-tsvd": Method(truncated_svd, "kappa", 1e10),
    "rlad-pp": Method(partial(_lad, is_dual=False), "eta", 1e-7),
    "rlad-dp": Method(partial(_lad, is_dual=True), "eta", 1e-7),
}


@dataclass(frozen=True)
class Estimator:
    """A method and its settings. The defaults fit any polynomial exactly, collinear or not."""

    method: str = "rls-tsvd"
    strength: float = 1e13  # η or κ
    normalize: bool = True
    scale_eta: bool = True  # the penalty is η T/n, with n slopes
    principal_components: float | None = None  # the largest condition number kept

    @property
    def is_lad(self) -> bool:
        return "lad" in self.method


class Regression:
    """X (T × terms, the constant first), factored once for any number of responses Y (T × m)."""

    def __init__(
        self,
        X: Array,
        estimator: Estimator,
        weights: Array | None = None,
        vertices: "Vertices | None" = None,
        overwrite: bool = False,
    ) -> None:
        self.design = seen = Design(X, estimator.normalize, weights, overwrite)
        T, n = self.design.matrix.shape
        if not np.isfinite(self.design.matrix.sum()):
            raise SolveError("the polynomial's terms overflow on the simulated path")
        self._components = None
        if estimator.principal_components and n:
            s, V = self.design.svd
            self._components = V[:, s * estimator.principal_components >= s[0]]
            seen = Design(product(self.design.matrix, self._components), normalize=False)
            seen.is_slope[:] = 1
        method, strength = METHODS[estimator.method], estimator.strength
        if method.parameter == "eta" and estimator.scale_eta:
            strength *= T / max(X.shape[1] - 1, 1)
        self._method = method.prepare(seen, strength) if n else LeastSquares(seen.matrix, np.zeros((0, 0)))
        if not isinstance(self._method, LeastSquares) and vertices is not None:
            self._method.vertices = vertices

    @property
    def rank(self) -> int:
        """The number of independent terms kept, the constant among them."""
        return self._method.rank + self.design.normalized

    @property
    def shrinks(self) -> bool:
        """Whether directions are kept in part, not just kept or cut."""
        return self._method.linear.shrinkage is not None

    def fit(self, Y: Array) -> Array:
        """Gives the coefficients R(Y)."""
        return self.design.restored(self._expanded(self._method.fit(self.design.centred(Y))), Y)

    def step(self, residuals: Array, B: Array) -> Array:
        """Computes R(X B + residuals) - B, without the rounding error of forming that sum."""
        b = self.design.scaled(B)
        if self._components is None:
            change = self._method.step(self.design.centred(residuals), b)
        else:
            kept = self._components.T @ b
            cut = b - self._components @ kept
            seen = self.design.centred(residuals) + self.design.matrix @ cut
            change = self._components @ self._method.step(seen, kept) - cut
        return self.design.restored(change, residuals)

    def whitener(self) -> Array:
        """Gives K (terms × rank) with R(Y) = K Kᵀ Xᵀ Y; for LAD, that of the nearest least-squares method."""
        K = self.design.restored(self._expanded(self._method.linear.whitener))
        if not self.design.normalized:
            return K
        return np.hstack([np.eye(len(K), 1) / np.sqrt(len(self.design.matrix)), K])

    def coordinates(self, blocks: Iterable[tuple[slice, Array]]) -> tuple[Array, Array]:
        """Computes UᵀX and UᵀV, where U = X K, for a V of the shape of X that comes in blocks of rows.

        No further matrix as large as X is made.
        """
        design, K = self.design, self._expanded(self._method.linear.whitener)
        T, n = design.matrix.shape
        # Going through ZᵀZ saves two products of three, and costs digits that only such a design can spare.
        by_gram = n > MANY_TERMS and design.easy_inverse is not None
        own = np.zeros((0 if by_gram else K.shape[1], n))
        other, totals = np.zeros((n if by_gram else K.shape[1], n + design.normalized)), 0.0
        for rows, V in blocks:
            left = design.matrix[rows].T
            if not by_gram:
                left = product(K.T, left)
                own += product(left, design.matrix[rows])
            totals = totals + V.sum(axis=0)
            other += product(left, design.less_means(V))
        if by_gram:
            own, other = product(K.T, design.gram), product(K.T, other)
        if not design.normalized:
            return own, other
        first = np.sqrt(T) * np.eye(1, len(own) + 1)[0]  # U's constant column, times a column of ones
        own = design.on_terms(np.vstack([np.zeros(n), own]), first)
        return own, np.vstack([totals / np.sqrt(T), other])

    def _expanded(self, b: Array) -> Array:
        return b if self._components is None else self._components @ b


def linearized_step(X: Array, B: Array, residuals: Array, estimator: Estimator) -> Array:
    """Takes one step from B towards y = exp(X b), by a linear method (the article's Appendix A).

    `residuals` is Y - exp(X B), and the Jacobian is X with its rows weighted. With OLS this is Gauss-Newton,
    and with Tikhonov Levenberg-Marquardt. As in the appendix, a penalty falls on the step.
    """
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
