"""Discretized autoregressions, computed without gssa. Each gives its values and transition matrix."""

import numpy as np
from scipy.stats import norm


def rouwenhorst(rho, std, points):
    """The number of switches that are on, among points - 1 that each keep their position or flip."""
    keep = (1 + rho) / 2
    rows = []
    for on in range(points):
        row = [1.0]
        for switch in range(points - 1):
            row = np.convolve(row, [1 - keep, keep] if switch < on else [keep, 1 - keep])
        rows.append(row)
    reach = std * np.sqrt((points - 1) / (1 - rho**2))
    return np.linspace(-reach, reach, points), np.array(rows)


def tauchen(rho, std, points):
    values = np.linspace(-3, 3, points) * std / np.sqrt(1 - rho**2)
    edges = np.r_[-np.inf, (values[1:] + values[:-1]) / 2, np.inf]
    return values, np.diff(norm.cdf(edges, rho * values[:, None], std))
