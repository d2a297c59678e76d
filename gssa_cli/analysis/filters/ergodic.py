"""Independent draws from a solution's ergodic distribution."""

import numpy as np

from gssa_cli.analysis.filters.motion import Motion
from gssa_cli.errors import SolveError
from gssa_cli.numerics import Array

FIRST_PERIODS, MOST_PERIODS = 16, 4096
FORGOTTEN = (
    0.35  # if the second half of the paths has this correlation, 1.5% of the variance is still to come
)
MOST_LOST = 0.1  # the share of paths that may leave the model's domain


def ergodic_draws(motion: Motion, count: int, random: np.random.Generator) -> tuple[Array, Array]:
    """What is carried, and the regimes. Paths from the steady state double in length until they forget it."""
    risks, size = motion.risks, len(motion.rest)
    carried = np.repeat(motion.rest[:, None], count, axis=1)
    regimes = random.choice(risks.regimes, count, p=risks.stationary)
    periods = 0
    while periods < MOST_PERIODS:
        before, more = carried, max(periods, FIRST_PERIODS)
        for _ in range(more):
            regimes = risks.next_regimes(regimes, random)
            shocks = risks.shocks(mirrored(random, risks.draws, count), regimes)
            carried = motion.advance(carried, shocks, risks.pages[regimes])[1][-size:]
        carried[motion.drifting] = motion.rest[motion.drifting, None]
        is_lost = ~np.isfinite(carried).all(axis=0)
        if is_lost.mean() > MOST_LOST:
            raise SolveError("Simulations of the solution leave the model's domain", "test-failed")
        survivors = random.choice(np.flatnonzero(~is_lost), is_lost.sum())
        carried[:, is_lost], regimes[is_lost] = carried[:, survivors], regimes[survivors]
        if periods and _correlations(before, carried).max() < FORGOTTEN:
            break
        periods += more
    return carried, regimes


def mirrored(random: np.random.Generator, rows: int, count: int) -> Array:
    """Standard normal draws, of which each second one is the opposite of its neighbour."""
    draws = np.empty((rows, count))
    draws[:, ::2] = random.standard_normal((rows, (count + 1) // 2))
    draws[:, 1::2] = -draws[:, : count - 1 : 2]
    return draws


def _correlations(a: Array, b: Array) -> Array:
    moves = np.ptp(b, axis=1) > 1e-12 * np.abs(b).max(axis=1)
    a, b = (x - x.mean(axis=1, keepdims=True) for x in (a, b))
    return moves * np.abs((a * b).mean(axis=1)) / (a.std(axis=1) * b.std(axis=1) + 1e-300)
