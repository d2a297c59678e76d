"""Lifetime utility in benchmarks/models/feared-tail.yaml, by Newton's method on a wide grid."""

import numpy as np


def feared_tail(theta=4, loss=0.2, beta=0.994, psi=1.5, rho=0.92, spread=1.6, g=0.004):
    """Gives the log odds on a grid of twelve standard deviations each way, and v there."""
    centre, power = np.log(0.004) - spread**2 / 2, 1 - 1 / psi
    odds = centre + spread * np.linspace(-12, 12, 241)
    gaps = odds - ((1 - rho) * centre + rho * odds)[:, None]
    P = np.exp(-(gaps**2) / (2 * spread**2 * (1 - rho**2)))
    P /= P.sum(axis=1, keepdims=True)
    p, v = 1 / (1 + np.exp(-odds)), np.zeros(len(odds))
    for step in range(2000):
        tilted = P * np.exp((1 - theta) * (g + v))
        future = beta * ((1 - p + p * (1 - loss) ** (1 - theta)) * tilted.sum(axis=1)) ** (
            power / (1 - theta)
        )
        gap = np.log(1 - beta + future) / power - v
        if np.abs(gap).max() < 1e-12:
            return odds, v
        slopes = (future / (1 - beta + future) / tilted.sum(axis=1))[:, None] * tilted
        v = v + (gap if step < 100 else np.linalg.solve(np.eye(len(v)) - slopes, gap))
    raise AssertionError("value iteration did not converge")
