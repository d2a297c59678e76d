"""Draws from a solution's ergodic distribution."""

from typing import NamedTuple

import numpy as np

from gssa_cli.analysis.filters.motion import Motion
from gssa_cli.errors import SolveError
from gssa_cli.numerics import Array

FIRST_PERIODS, MOST_PERIODS = 16, 4096
FORGOTTEN = 0.35  # with this correlation over the paths' second half, 1.5% of the variance is still to come
MOST_LOST = 0.1  # the share of paths that may leave the model's domain


class ErgodicDraws(NamedTuple):
    carried: Array
    regimes: Array
    slowest: int  # the row of what is carried that has the longest memory


def ergodic_draws(motion: Motion, paths: int, each: int, random: np.random.Generator) -> ErgodicDraws:
    """Paths from the steady state double in length until they forget it. Then each gives `each` draws."""
    carried = np.repeat(motion.rest[:, None], paths, axis=1)
    regimes = random.choice(motion.risks.regimes, paths, p=motion.risks.stationary)
    carried, regimes = _later(motion, carried, regimes, FIRST_PERIODS, random)
    periods = FIRST_PERIODS
    while True:
        before, (carried, regimes) = carried, _later(motion, carried, regimes, periods, random)
        memory = _correlations(before, carried)
        if memory.max() < FORGOTTEN or 2 * periods >= MOST_PERIODS:
            break
        periods *= 2
    draws = [(carried, regimes)]
    for _ in range(each - 1):
        draws.append(_later(motion, *draws[-1], max(periods // each, 1), random))
    carried, regimes = (np.stack(parts, axis=-1) for parts in zip(*draws, strict=True))
    return ErgodicDraws(carried.reshape(len(carried), -1), regimes.ravel(), int(np.argmax(memory)))


def mirrored(random: np.random.Generator, rows: int, count: int) -> Array:
    """Standard normal draws, of which each second one is the opposite of its neighbour. `count` is even."""
    draws, half = np.empty((rows, count)), random.standard_normal((rows, count // 2))
    draws[:, ::2] = half
    np.negative(half, out=draws[:, 1::2])
    return draws


def _later(
    motion: Motion, carried: Array, regimes: Array, periods: int, random: np.random.Generator
) -> tuple[Array, Array]:
    """A path that leaves the model's domain is replaced by another."""
    risks = motion.risks
    for _ in range(periods):
        regimes = risks.next_regimes(regimes, random)
        shocks = risks.shocks(mirrored(random, risks.draws, len(regimes)), regimes)
        carried = motion.advance(carried, shocks, risks.pages[regimes] if risks.regimes > 1 else 0)[1]
    carried[motion.drifting] = motion.rest[motion.drifting, None]
    is_lost = ~np.isfinite(carried).all(axis=0)
    if not is_lost.any():
        return carried, regimes
    if is_lost.mean() > MOST_LOST:
        raise SolveError("Simulations of the solution leave the model's domain", "test-failed")
    kept = np.where(is_lost, random.choice(np.flatnonzero(~is_lost), len(regimes)), np.arange(len(regimes)))
    return carried[:, kept], regimes[kept]


def _correlations(a: Array, b: Array) -> Array:
    moves = np.ptp(b, axis=1) > 1e-12 * np.abs(b).max(axis=1)
    a, b = (x - x.mean(axis=1, keepdims=True) for x in (a, b))
    return moves * np.abs((a * b).mean(axis=1)) / (a.std(axis=1) * b.std(axis=1) + 1e-300)
