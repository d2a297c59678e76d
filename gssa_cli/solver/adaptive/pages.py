"""A weighted regression for each state of the chain, all at once."""

import numpy as np

from gssa_cli.numerics import Array
from gssa_cli.numerics.parallel import product
from gssa_cli.numerics.regression import Estimator, Regression

ESTIMATOR = Estimator("rls-tsvd", 1e8, normalize=False)
MOST_EXACT = 400  # terms, for an exact condition number
NEGLIGIBLE = 1e-7  # of the constant's column: a term that is zero at every point


class PagedRegression:
    """On each page U = √w X K is orthonormal, or shorter where a term has a penalty.

    Values have a row for each point, and coordinates a row for each column of K, page after page.
    """

    def __init__(self, designs: list[Array], weights: Array, penalties: Array) -> None:
        self.weights, self._designs = weights / weights.sum(), designs
        self._page_weights = np.split(self.weights, len(designs))
        self._penalties = [penalties * page.sum() for page in self._page_weights]
        self._is_penalized = bool(penalties.any())
        self._K = []
        for X, w, penalty in zip(designs, self._page_weights, self._penalties, strict=True):
            rows = np.sqrt(w)[:, None] * X
            if self._is_penalized:
                rows = np.vstack([rows, np.diag(np.sqrt(penalty))[penalty > 0]])
            norms = np.sqrt(np.einsum("pi,pi->i", rows, rows))
            scales = np.where(norms > NEGLIGIBLE * norms[0], 1 / norms, 0)
            rows *= scales
            self._K.append(scales[:, None] * Regression(rows, ESTIMATOR).whitener())
            self._scales = scales
        self._ends = np.cumsum([K.shape[1] for K in self._K])[:-1]

    def condition_number(self) -> float:
        """Of the last page's scaled columns, over the directions kept. K is their inverse, rotated."""
        K = self._K[-1][self._scales > 0] / self._scales[self._scales > 0, None]
        if len(K) > MOST_EXACT:  # an upper bound, by Frobenius norms
            return float(np.sqrt(len(K)) * np.linalg.norm(K))
        sizes = np.linalg.svd(K, compute_uv=False)
        return float(sizes[0] / sizes[-1])

    def projected(self, values: Array, B: Array | None = None) -> Array:
        """Uᵀ√w values, and with the coefficients B, what their penalties add."""
        parts = []
        for page, part in enumerate(np.split(values, len(self._K)) if len(self._K) > 1 else [values]):
            sums = product(self._designs[page].T, self._page_weights[page][:, None] * part)
            if B is not None and self._is_penalized:
                sums += self._penalties[page][:, None] * B[page]
            parts.append(product(self._K[page].T, sums))
        return np.concatenate(parts)

    def coefficients(self, E: Array) -> Array:
        """K E, as (pages × terms × columns)."""
        return np.array([product(K, part) for K, part in zip(self._K, np.split(E, self._ends), strict=True)])

    def fitted(self, B: Array) -> Array:
        return np.concatenate([product(X, page) for X, page in zip(self._designs, B, strict=True)])

    def fit(self, values: Array) -> Array:
        B = self.coefficients(self.projected(values))
        return B - self.coefficients(
            self.projected(self.fitted(B) - values, B)
        )  # for the digits that XᵀX loses

    def in_coordinates(self, following: Array) -> Array:
        """Uᵀ√w X' K, from X' with the columns of every page."""
        parts = np.split(self.projected(following), len(self._K), axis=1)
        return np.hstack([product(part, K) for part, K in zip(parts, self._K, strict=True)])
