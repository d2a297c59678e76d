"""A weighted regression for each state of the chain, all at once."""

import numpy as np

from gssa_cli.numerics import Array
from gssa_cli.numerics.parallel import product
from gssa_cli.numerics.regression import Estimator, Regression

ESTIMATOR = Estimator("rls-tsvd", 1e8, normalize=False)
MOST_EXACT = 400  # terms, for an exact condition number


class MarkovRegression:
    """On each Markov state U = √w X K is orthonormal, or shorter where a term has a penalty.

    Values have a row for each point, and coordinates a row for each column of K, by Markov state.
    """

    def __init__(self, designs: list[Array], weights: Array, penalties: Array) -> None:
        self.weights, self.designs = weights / weights.sum(), designs
        self._split_weights = np.split(self.weights, len(designs))
        self._penalties, self._K = [], []
        for X, w in zip(designs, self._split_weights, strict=True):
            rows = np.sqrt(w)[:, None] * X
            norms = np.sqrt(np.einsum("pi,pi->i", rows, rows))
            self._scales = np.where(norms > 0, 1 / norms, 0)
            rows *= self._scales
            penalty = penalties * w.sum()
            if penalties.any():
                rows = np.vstack([rows, np.diag(np.sqrt(penalty) * self._scales)[penalties > 0]])
            self._penalties.append(penalty)
            self._K.append(self._scales[:, None] * Regression(rows, ESTIMATOR).whitener())
        self._ends = np.cumsum([K.shape[1] for K in self._K])

    @property
    def rank(self) -> int:
        return int(self._ends[-1])

    def condition_number(self) -> float:
        """Of the last Markov state's scaled columns, over the directions kept. K is their inverse."""
        K = self._K[-1][self._scales > 0] / self._scales[self._scales > 0, None]
        if len(K) > MOST_EXACT:  # an upper bound, by Frobenius norms
            return float(np.sqrt(len(K)) * np.linalg.norm(K))
        sizes = np.linalg.svd(K, compute_uv=False)
        return float(sizes[0] / sizes[-1])

    def projected(self, values: Array, B: Array | None = None) -> Array:
        """Uᵀ√w values, and with the coefficients B, what their penalties add."""
        parts = []
        for markov_state, part in enumerate(values.reshape(len(self._K), -1, values.shape[1])):
            sums = product(self.designs[markov_state].T, self._split_weights[markov_state][:, None] * part)
            if B is not None:
                sums += self._penalties[markov_state][:, None] * B[markov_state]
            parts.append(product(self._K[markov_state].T, sums))
        return np.concatenate(parts)

    def coefficients(self, E: Array) -> Array:
        """K E, as (Markov states × terms × columns)."""
        return np.array(
            [product(K, E[end - K.shape[1] : end]) for K, end in zip(self._K, self._ends, strict=True)]
        )

    def fitted(self, B: Array) -> Array:
        return np.concatenate(
            [product(X, markov_state) for X, markov_state in zip(self.designs, B, strict=True)]
        )

    def fit(self, values: Array) -> Array:
        B = self.coefficients(self.projected(values))
        return B - self.coefficients(self.projected(self.fitted(B) - values, B))  # XᵀX has lost digits

    def unexplained(self, values: Array) -> Array:
        """What the regression leaves of each column, weighted."""
        return np.sqrt(self.weights)[:, None] * (values - self.fitted(self.fit(values)))

    def in_coordinates(self, following: Array) -> Array:
        """Uᵀ√w X' K, from X' with the columns of every Markov state."""
        parts = np.split(self.projected(following), len(self._K), axis=1)
        return np.hstack([product(part, K) for part, K in zip(parts, self._K, strict=True)])
