"""Picking terms one at a time, by how much of an error each would remove.

A candidate's coefficient is fitted on one half of the points and scored on the other, so one that only suits
a few points gains nothing.
"""

import numpy as np

from gssa_cli.numerics import Array

LEAST_GAIN = 0.005  # of the squared error, that one term must remove


class ForwardRegression:
    """Gram-Schmidt in every Markov state at once. Z holds the candidates, with a row for each point."""

    def __init__(self, Z: Array, penalties: Array, targets: Array, markov_count: int) -> None:
        def halves(array: Array) -> Array:
            """(2 × Markov states × points × columns)."""
            by_markov_state = array.reshape(markov_count, -1, array.shape[1])
            return np.stack([by_markov_state[:, 0:-1:2], by_markov_state[:, 1::2]])

        self._Z, self._left = halves(Z), halves(targets)
        self._penalties = penalties / markov_count + 1e-300
        self._squares = np.einsum("hgpi,hgpi->gi", self._Z, self._Z)
        self._products = self._Z.mT @ self._left
        self._Q = np.zeros((*self._Z.shape[:3], 0))
        self._overlaps = np.zeros((markov_count, 0, Z.shape[1]))  # QᵀZ
        self.chosen: list[int] = []

    @property
    def error(self) -> float:
        return float(np.linalg.norm(self._left))

    def extend(self, among: int, most: int, squared_error: float, goal: float) -> None:
        """From the first `among` candidates. A gain is judged beside `squared_error`, or what is left."""
        while among and len(self.chosen) < most and self.error > goal:
            first, second = self._products - self._overlaps.mT @ (self._Q.mT @ self._left)
            gains = (4 * (first * second).sum(axis=2) / (np.maximum(self._squares, 0) + self._penalties)).sum(
                axis=0
            )
            gains[self.chosen] = 0
            best = int(np.argmax(gains[:among]))
            if not gains[best] > LEAST_GAIN * (squared_error or self.error**2):
                return
            self._add(best)

    def _add(self, position: int) -> None:
        q = self._Z[..., [position]] - self._Q @ self._overlaps[..., [position]]
        q /= np.sqrt((q**2).sum(axis=(0, 2), keepdims=True) + 1e-300)
        overlaps, coefficients = q.mT @ self._Z, (q.mT @ self._left).sum(axis=0)
        self._left -= q @ coefficients
        self._products -= overlaps.mT @ coefficients
        self._squares -= overlaps.sum(axis=0)[:, 0] ** 2
        self._Q = np.concatenate([self._Q, q], axis=3)
        self._overlaps = np.concatenate([self._overlaps, overlaps.sum(axis=0)], axis=1)
        self.chosen.append(position)
