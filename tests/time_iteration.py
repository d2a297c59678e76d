"""The model of benchmarks/models/liquidity-trap.yaml by time iteration on a fine grid, without gssa."""

import numpy as np
from scipy.stats import norm

BETA, THETA, PHI, TARGET, PHI_PI, RHO = 0.9957, 11, 200, 1.005, 1.5, 0.8


def liquidity_trap(sigma, points=601, most_iterations=3000):
    """The grid of d, with consumption and inflation on it; None if the iteration collapses."""
    d = np.linspace(-6, 6, points) * sigma / np.sqrt(1 - RHO**2)
    chances = norm.pdf(d, RHO * d[:, None], sigma)
    discounts = BETA * np.exp(d)[:, None] * chances / chances.sum(axis=1, keepdims=True)
    c, gap = np.full(points, np.sqrt((THETA - 1) / THETA)), np.zeros(points)

    def excess(gap, marginal, ahead):
        """Of the Phillips curve, with the consumption that the Euler equation gives."""
        c = 1 / (np.maximum(1, TARGET / BETA * (1 + gap) ** PHI_PI) * marginal)
        y = c / (1 - PHI / 2 * gap**2)
        return THETA * c * y - THETA + 1 - PHI * gap * (1 + gap) + PHI * c / y * ahead, c

    for _ in range(most_iterations):
        marginal = discounts @ (1 / (c * TARGET * (1 + gap)))
        ahead, before = discounts @ (gap * (1 + gap) / (1 - PHI / 2 * gap**2)), c
        for _ in range(3):
            now = excess(gap, marginal, ahead)[0]
            gap = gap - now * 1e-8 / (excess(gap + 1e-8, marginal, ahead)[0] - now)
        c = excess(gap, marginal, ahead)[1]
        if not np.abs(gap).max() < 0.09:
            return None
        if np.abs(c - before).max() < 1e-10:
            return d, c, TARGET * (1 + gap)
    raise AssertionError("time iteration did not converge")
