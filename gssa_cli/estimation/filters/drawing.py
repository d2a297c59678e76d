"""Random draws that are more even than independent ones."""

import numpy as np

from gssa_cli.numerics import Array


def antithetic(random: np.random.Generator, rows: int, count: int) -> Array:
    """Standard normal draws, of which each second one is the opposite of its neighbour. `count` is even."""
    draws, half = np.empty((rows, count)), random.standard_normal((rows, count // 2))
    draws[:, ::2] = half
    np.negative(half, out=draws[:, 1::2])
    return draws


def survivors_of(log_weights: Array, size: int, random: np.random.Generator) -> tuple[Array, float, Array]:
    """Systematic resampling of (swarms × particles), to `size` in each swarm.

    Gives each swarm's log sum of weights, their mean effective size, and the survivors' flat positions.
    """
    top = log_weights.max(axis=1, keepdims=True)
    weights = np.fmin(np.exp(log_weights - top), 1)  # a swarm that has died out goes on with equal weights
    shares = weights.cumsum(axis=1)
    totals = shares[:, -1]
    effective = np.isfinite(top[:, 0]) @ (totals**2 / np.einsum("ij,ij->i", weights, weights)) / len(top)
    ends = np.zeros((len(top), weights.shape[1] + 1), dtype=np.int64)
    ends[:, 1:] = shares / totals[:, None] * size + (1 - 1e-9) * random.random(top.shape)
    survivors = np.arange(weights.size).repeat((ends[:, 1:] - ends[:, :-1]).ravel())
    return top[:, 0] + np.log(totals), effective, survivors


def in_order(values: Array, regimes: Array | None, swarms: int) -> Array:
    """(swarms × particles): flat positions, by regime and then by value. Resampling so keeps their spread."""
    values = values.reshape(swarms, -1)
    order = values.argsort() if regimes is None else np.lexsort([values, regimes.reshape(swarms, -1)])
    return order + np.arange(0, values.size, values.shape[1])[:, None]
