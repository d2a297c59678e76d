"""Markov chains, as (grid, transition), that stand in for x' = rho x + e with a standard normal e."""

import math

import numpy as np

from gssa_cli.numerics import Array

MOST_SQUARINGS = 60  # 2^60 periods


def rouwenhorst(rho: float, points: int) -> tuple[Array, Array]:
    """Discretizes by Rouwenhorst (1995), with the autoregression's exact variance and autocorrelation.

    The state is the number of ones among points - 1 bits, each kept with probability (1 + rho)/2.
    """
    keep = (1 + rho) / 2
    kept = [np.ones(1)]  # the distribution of the number kept, of 0, 1, 2, ... bits
    for _ in range(points - 1):
        kept.append(np.convolve(kept[-1], [1 - keep, keep]))
    transition = np.array([np.convolve(kept[ones], kept[points - 1 - ones][::-1]) for ones in range(points)])
    return math.sqrt((points - 1) / (1 - rho**2)) * _even_grid(points), transition


def tauchen(rho: float, points: int, width: float) -> tuple[Array, Array]:
    """Discretizes by Tauchen (1986): even points over ±width deviations of x take the nearest draws."""
    grid = width / math.sqrt(1 - rho**2) * _even_grid(points)
    edges = np.concatenate([[-np.inf], (grid[:-1] + grid[1:]) / 2, [np.inf]]) - rho * grid[:, None]
    tail = np.vectorize(math.erfc)(np.abs(edges) / math.sqrt(2)) / 2  # exact however small
    low, high = tail[:, :-1], tail[:, 1:]
    spans_the_mean = (edges[:, :-1] < 0) & (edges[:, 1:] > 0)
    return grid, np.where(spans_the_mean, 1 - low - high, np.abs(high - low))


def _even_grid(points: int) -> Array:
    """Spaces points evenly from -1 to 1, and symmetric to the last bit."""
    return np.arange(1 - points, points, 2) / (points - 1)


def stationary_distribution(transition: Array) -> Array:
    """Gives the long-run shares of the states. If they depend on the start, every start is equally likely."""
    power = (transition + np.eye(len(transition))) / 2  # the same shares, and no cycles
    for _ in range(MOST_SQUARINGS):
        previous, power = power, power @ power
        power /= power.sum(axis=1, keepdims=True)
        if np.allclose(power, previous, rtol=1e-13, atol=1e-30):
            break
    return power.mean(axis=0)


def drawn_columns(probabilities: Array, generator: np.random.Generator) -> Array:
    """Draws one column for each row, with that row's probabilities."""
    return (probabilities.cumsum(axis=1)[:, :-1] < generator.random((len(probabilities), 1))).sum(axis=1)
