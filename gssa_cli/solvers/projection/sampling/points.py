"""Choosing the few points on which a policy is fitted.

Neighbouring periods say nearly the same, and policies go wrong at the edge of the cloud and at kinks. So
those places get more than their share of the points, and weights give that bias back.
"""

from dataclasses import dataclass

import numpy as np

from gssa_cli.model.model import Model
from gssa_cli.numerics import Array
from gssa_cli.simulation.aimed import FAR
from gssa_cli.solvers.projection.sampling.cloud import THICKNESS, Cloud

EVEN = 0.35  # of the points are spread evenly over the distances from the centre
KINK_BIAS = 0.7  # near a kink, a state's probability is its rank in nearness to the power of minus this
NOISE = 0.1  # in the cloud's own metric, so that it keeps a narrow relation between states


@dataclass(frozen=True, eq=False)
class Points:
    states: Array
    weights: Array

    def paired_with_chain(self, model: Model) -> "Points":
        """Every point with every state of the chain, so that a state that is never visited has points too."""
        if not model.chain:
            return self
        markov_count = len(model.chain.transition)
        states = np.tile(self.states, markov_count)
        states[model.chain.rows] = np.repeat(model.chain.values, len(self.weights), axis=1)
        return Points(states, np.tile(self.weights, markov_count))


def chosen_points(cloud: Cloud, count: int, random: np.random.Generator) -> Points:
    """They are in order of their distance from the centre, so every other one is a fair half."""
    order = np.flatnonzero(cloud.masses)[np.argsort(cloud.radii[cloud.masses > 0])]
    probabilities = _shares(_smoothed(np.gradient(cloud.radii[order]), count)) * EVEN + (1 - EVEN) / len(
        order
    )
    if len(gaps := towards_rarer_regime(cloud.gaps[:, order])):
        ranks = np.abs(gaps).argsort(axis=1).argsort(axis=1) + len(order) / count
        probabilities += (1 - EVEN) * _shares((ranks**-KINK_BIAS).sum(axis=0))
    steps = np.linspace(0, probabilities.sum(), 2 * count + 1)[1::2]
    picked = np.searchsorted(np.cumsum(probabilities), steps)
    weights = _smoothed(cloud.masses[order], count)[picked] / probabilities[picked]
    return Points(_scattered(cloud, order[picked], random), weights / weights.mean())


def towards_rarer_regime(gaps: Array) -> Array:
    """Those of the kinks that the states come near, each positive in the regime that is the rarer."""
    gaps = gaps[np.abs(gaps.mean(axis=1)) < FAR * gaps.std(axis=1)]
    return gaps * np.where((gaps > 0).mean(axis=1, keepdims=True) < 0.5, 1, -1)


def _shares(values: Array) -> Array:
    return values / (values.sum() + 1e-300)


def _smoothed(masses: Array, count: int) -> Array:
    """A moving average. At one distance, usual states and those under stress are much alike."""
    reach, totals, places = 5 * len(masses) // count + 1, np.r_[0, np.cumsum(masses)], np.arange(len(masses))
    first, last = np.maximum(places - reach, 0), np.minimum(places + reach, len(masses))
    return (totals[last] - totals[first]) / (last - first)


def _scattered(cloud: Cloud, periods: Array, random: np.random.Generator) -> Array:
    """Noise takes the points off the ergodic set, across which nothing could be learned where it is thin.

    A state may have a natural limit, near which a policy bends sharply. So the noise takes it at most halfway
    to the end of its range.
    """
    along, across = random.standard_normal((2, len(cloud.rows), len(periods)))
    spreads, added = np.sqrt(np.diag(cloud.covariance))[:, None], cloud.added_spread[:, None]
    noise = NOISE * np.linalg.solve(cloud.whitener, along) + (THICKNESS * spreads + added) * across
    low, high = cloud.y.min(axis=1, keepdims=True) - 3 * added, cloud.y.max(axis=1, keepdims=True) + 3 * added
    y = cloud.y[:, periods]
    room = np.minimum(y - low, high - y) / 2
    states = cloud.restored(y + np.clip(noise, -room, room), cloud.states[:, periods])
    return np.clip(states, *cloud.model.bounds[:, :, None])
