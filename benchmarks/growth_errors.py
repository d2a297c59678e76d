"""One evaluator for any solver's growth-model policy. It needs NumPy alone, so it runs beside dolo."""

from collections.abc import Callable
from typing import Any

import numpy as np

ALPHA, BETA, DELTA, RHO, SIGMA = 0.36, 0.99, 0.02, 0.95, 0.01
K_STEADY = (ALPHA / (1 / BETA - 1 + DELTA)) ** (1 / (1 - ALPHA))
Capital = Callable[[Any, Any], Any]  # arrays of k and a -> k'


def productivity(draws: np.ndarray) -> np.ndarray:
    logs = [0.0]
    for draw in draws.tolist():
        logs.append(RHO * logs[-1] + SIGMA * draw)
    return np.exp(logs)


def discounted_return(capital: Capital, k: np.ndarray, a: np.ndarray, k_next: np.ndarray) -> np.ndarray:
    """The right side of the Euler equation 1 = E[...] under log utility, by Q(10)."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(10)
    c, power = (1 - DELTA) * k + a * k**ALPHA - k_next, k_next**ALPHA
    total, persistent = np.zeros(len(k)), a**RHO
    for node, weight in zip(nodes, weights / weights.sum(), strict=True):
        a_next = persistent * np.exp(SIGMA * node)
        c_next = (1 - DELTA) * k_next + a_next * power - capital(k_next, a_next)
        total += weight * BETA * c / c_next * (1 - DELTA + ALPHA * a_next * power / k_next)
    return total


def mean_error(capital: Capital) -> float:
    """log10, on 10,000 periods after 200, with shocks that no solver has seen."""
    a = productivity(np.random.RandomState(2011).standard_normal(10_199))
    k = np.full(len(a) + 1, K_STEADY)
    for t in range(len(a)):
        k[t + 1] = capital(k[t : t + 1], a[t : t + 1])[0]
    errors = discounted_return(capital, k[200:-1], a[200:], k[201:]) - 1
    return float(np.log10(np.abs(errors).mean()))
