"""Where a solution was fitted, and whether a point lies far from there."""

from dataclasses import dataclass

import numpy as np

from gssa_cli.numerics import Array
from gssa_cli.numerics.basis import is_moving

MOST_STATES = 200  # beyond this, each state is judged by its own range alone
THINNEST = 0.03  # of the states' own spreads: no direction of the sample counts as thinner
FAR = 1.5  # times the distance of the sample's outermost point


@dataclass(frozen=True, eq=False)
class Coverage:
    """A distance is the length of `whitener` (s - centre). It is at most 1 for each point of the sample."""

    rows: Array
    centre: Array
    whitener: Array

    @classmethod
    def of(cls, states: Array, matters: Array) -> "Coverage | None":
        rows = np.flatnonzero(is_moving(states) & matters)
        if not 0 < len(rows) <= MOST_STATES:
            return None
        centre = states[rows].mean(axis=1)
        centred = states[rows] - centre[:, None]
        covariance = centred @ centred.T / centred.shape[1]
        spreads = np.sqrt(np.diag(covariance))
        variances, axes = np.linalg.eigh(covariance / np.outer(spreads, spreads))
        whitener = axes.T / np.sqrt(np.maximum(variances, THINNEST**2))[:, None] / spreads
        return cls(rows, centre, whitener / np.sqrt(((whitener @ centred) ** 2).sum(axis=0).max()))

    def distance(self, states: Array) -> Array:
        return np.linalg.norm(self.whitener @ (states[self.rows] - self.centre[:, None]), axis=0)

    def is_far(self, states: Array) -> Array:
        return self.distance(states) > FAR
