"""How a filter that keeps a normal distribution takes in a series at or near its bound."""

import math

import numpy as np
from scipy.special import log_ndtr

from gssa_cli.estimation.filters.bounds import Bound
from gssa_cli.numerics import Array

NEAR = 6  # measurement errors from a bound, within which the truth may be on either side
LEAST_NEWS = 1e-6  # the share of its variance that an observation removes, at the least


def is_near(bound: Bound, observed: float, error: float) -> bool:
    return bool(bound.distance(np.array(observed)) <= max(NEAR * error, bound.rounding))


def with_bounds(
    bounds: list[Bound], observed: Array, errors: Array, value: Array, W: Array
) -> tuple[Array, float]:
    """Replaces each such observation by a normal one of its shadow, which leaves the same mean and variance.

    The shadows are value + W × standard normals. W ends with a column of noise for each row, which is changed
    in place. Gives the new data, and what the log-likelihood then lacks.
    """
    if not bounds:
        return observed, 0.0
    near = {b.series: b for b in bounds if is_near(b, observed[b.series], errors[b.series])}
    data, lacking = observed.copy(), 0.0
    data[list(near)] = np.nan
    for row, bound in near.items():
        known, noise = np.flatnonzero(~np.isnan(data)), (row, row - len(W))
        W[noise] = 0
        others, own = W[known], W[row]
        slopes = np.linalg.solve(others @ others.T, others @ own)
        mean = bound.distance(value[row] + slopes @ (data[known] - value[known]))
        variance = max(own @ own - slopes @ others @ own, LEAST_NEWS**2 * (own @ own), 1e-200)
        log_probability, shift, left = _given(mean, variance, bound.distance(observed[row]), errors[row] ** 2)
        news = max(1 - left / variance, LEAST_NEWS)
        data[row], W[noise] = (
            bound.level + bound.side * (mean + shift / news),
            np.sqrt(variance * (1 / news - 1)),
        )
        lacking += log_probability - _log_normal(shift / news, variance / news)
    return data, lacking


def _given(mean: Array, variance: float, observed: Array, noise: float) -> tuple[float, float, float]:
    """For a normal x, and max(x, 0) + noise observed: its log probability, and x's shift and variance."""
    log_probability, below, spread = _positive_part(-mean, variance)
    sides = [(log_probability + (_log_normal(observed, noise) if noise else 0), -below, spread)]
    if noise:
        share = variance / (variance + noise)
        log_probability, above, spread = _positive_part(mean + share * (observed - mean), share * noise)
        sides.append((log_probability + _log_normal(observed - mean, variance + noise), above, spread))
    logs, means, variances = np.array(sides).T
    total = np.logaddexp.reduce(logs)
    weights = np.exp(logs - total)
    centre = weights @ means
    return total, centre - mean, weights @ (variances + (means - centre) ** 2)


def _positive_part(mean: Array, variance: float) -> tuple[float, Array, float]:
    """The log probability that a normal is positive, and its mean and variance if so."""
    z = mean / math.sqrt(variance)
    log_probability = log_ndtr(z)
    mills = np.exp(_log_normal(z, 1) - log_probability)
    return log_probability, mean + math.sqrt(variance) * mills, variance * max(1 - mills * (mills + z), 0)


def _log_normal(x: Array | float, variance: float) -> float:
    return float(-(x * x / variance + np.log(2 * math.pi * variance)) / 2)
