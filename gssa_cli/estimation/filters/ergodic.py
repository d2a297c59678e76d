"""Paths that have forgotten their start, and so are draws from a solution's ergodic distribution."""

from typing import NamedTuple

import numpy as np

from gssa_cli.estimation.filters.drawing import antithetic
from gssa_cli.estimation.filters.motion import Motion
from gssa_cli.numerics import Array
from gssa_cli.support.errors import SolveError

FIRST_PERIODS, MOST_PERIODS = 16, 4096
FORGOTTEN = 0.35  # with this correlation over the paths' second half, 1.5% of the variance is still to come
MOST_LOST = 0.1  # the share of paths that may leave the model's domain


class Swarm(NamedTuple):
    carried: Array
    regimes: Array

    def picked(self, positions: Array) -> "Swarm":
        return Swarm(self.carried.take(positions, axis=1), self.regimes[positions])

    def later(self, motion: Motion, periods: int, random: np.random.Generator) -> "Swarm":
        risks, (carried, regimes) = motion.risks, self
        for _ in range(periods):
            regimes = risks.next_regimes(regimes, random)
            shocks = risks.shocks(antithetic(random, risks.draws, len(regimes)), regimes)
            carried = motion.advance(
                carried, shocks, risks.markov_states[regimes] if risks.regimes > 1 else 0
            )[1]
        carried[motion.drifting] = motion.rest[motion.drifting, None]
        return Swarm(carried, regimes)


def ergodic_paths(motion: Motion, count: int, random: np.random.Generator) -> tuple[dict[int, Swarm], int]:
    """Paths from the steady state double in length until they forget it.

    Gives where they were ..., 4, 2, 1 and 0 periods before their end, and the row with the longest memory.
    """
    regimes = random.choice(motion.risks.regimes, count, p=motion.risks.stationary)
    swarm = Swarm(np.repeat(motion.rest[:, None], count, axis=1), regimes).later(
        motion, FIRST_PERIODS, random
    )
    periods = FIRST_PERIODS
    while True:
        trail, lag = {periods: swarm}, periods
        while lag:
            swarm, lag = swarm.later(motion, lag - lag // 2, random), lag // 2
            trail[lag] = swarm
        survivors = _survivors(swarm, random)
        trail = {lag: earlier.picked(survivors) for lag, earlier in trail.items()}
        swarm, memory = trail[0], _correlations(trail[periods].carried, trail[0].carried)
        if memory.max() < FORGOTTEN or 2 * periods >= MOST_PERIODS:
            return trail, int(np.argmax(memory))
        periods *= 2


def _survivors(swarm: Swarm, random: np.random.Generator) -> Array:
    """Positions, in which another path stands for each that has left the model's domain."""
    positions, is_lost = np.arange(len(swarm.regimes)), ~np.isfinite(swarm.carried).all(axis=0)
    if is_lost.mean() > MOST_LOST:
        raise SolveError("Simulations of the solution leave the model's domain", "test-failed")
    positions[is_lost] = random.choice(positions[~is_lost], is_lost.sum())
    return positions


def _correlations(a: Array, b: Array) -> Array:
    moves = np.ptp(b, axis=1) > 1e-12 * np.abs(b).max(axis=1)
    a, b = (x - x.mean(axis=1, keepdims=True) for x in (a, b))
    return moves * np.abs((a * b).mean(axis=1)) / (a.std(axis=1) * b.std(axis=1) + 1e-300)
