"""Particles for the first period: from the ergodic distribution, and yet near the first data.

Those data often lie in a tail that few random paths reach. So in the periods before them, paths are resampled
by the probability that a regression gives them of getting there. The weights undo that preference exactly.
"""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from numpy.random import Generator

from gssa_cli.estimation.filters import Particles
from gssa_cli.estimation.filters.motion import Motion
from gssa_cli.estimation.filters.risks import antithetic, in_order, resample
from gssa_cli.numerics import Array
from gssa_cli.support.errors import SolveError

if TYPE_CHECKING:
    from gssa_cli.estimation.filters.censoring import CensoredMotion

FIRST_PERIODS = 16  # of a path from the steady state
MOST_PERIODS = 4096
FORGOTTEN = 0.35  # with this correlation over the paths' second half, 1.5% of the variance is still to come
MOST_LOST = 0.1  # the share of paths that may leave the model's domain
FEWEST_PATHS = 256  # from which their memory is judged, and the regressions are fitted
LAST_PERIODS = 4  # before the data, in which the paths split
MORE_PATHS = 4  # from each
CAUTION = 0.8  # the power of a regression's probabilities. It may be wrong in the tails


def later(motion: Motion, particles: Particles, periods: int, random: np.random.Generator) -> Particles:
    """Simulates so many periods. What drifts is put back to rest."""
    carried, regimes = particles
    for _ in range(periods):
        shocks, regimes = motion.risks.drawn(regimes, random)
        carried = motion.advance(carried, shocks, regimes)[1]
    carried[motion.drifting] = motion.rest[motion.drifting, None]
    return Particles(carried, regimes)


def ergodic_paths(motion: Motion, count: int, random: Generator) -> tuple[dict[int, Particles], int]:
    """Doubles the length of paths from the steady state until they forget it.

    Gives where they were ..., 4, 2, 1 and 0 periods before their end, and the row with the longest memory.
    """
    regimes = random.choice(motion.risks.regimes, count, p=motion.risks.stationary)
    at_rest, periods = Particles(np.repeat(motion.rest[:, None], count, axis=1), regimes), FIRST_PERIODS
    particles = later(motion, at_rest, periods, random)
    while True:
        trail, lag = {periods: particles}, periods
        while lag:
            particles, lag = later(motion, particles, lag - lag // 2, random), lag // 2
            trail[lag] = particles
        survivors = _survivors(particles, random)
        trail = {lag: earlier.picked(survivors) for lag, earlier in trail.items()}
        particles, memory = trail[0], _correlations(trail[periods].carried, trail[0].carried)
        if memory.max() < FORGOTTEN or 2 * periods >= MOST_PERIODS:
            return trail, int(np.argmax(memory))
        periods *= 2


def _survivors(particles: Particles, random: np.random.Generator) -> Array:
    """Gives positions, in which another path stands for each that has left the model's domain."""
    positions, is_lost = np.arange(len(particles.regimes)), ~np.isfinite(particles.carried).all(axis=0)
    if is_lost.mean() > MOST_LOST:
        raise SolveError("Simulations of the solution leave the model's domain", "test-failed")
    positions[is_lost] = random.choice(positions[~is_lost], is_lost.sum())
    return positions


def _correlations(a: Array, b: Array) -> Array:
    moves = np.ptp(b, axis=1) > 1e-12 * np.abs(b).max(axis=1)
    a, b = (x - x.mean(axis=1, keepdims=True) for x in (a, b))
    return moves * np.abs((a * b).mean(axis=1)) / (a.std(axis=1) * b.std(axis=1) + 1e-300)


def first_particles(
    censored: "CensoredMotion", islands: int, size: int, random: Generator
) -> tuple[Particles, Array, int]:
    """Gives the particles, their log weights, and the row of what they carry that has the longest memory."""
    paths, motion, risks = max(size // 2, FEWEST_PATHS // islands), censored.motion, censored.risks
    trail, slowest = ergodic_paths(motion, islands * paths, random)
    particles, favour, log_scale = trail[0], np.zeros(islands * paths), np.zeros(islands)

    def regressors(some: Particles) -> Array:
        return np.vstack([some.carried, risks.jumps[:, some.regimes]])

    regimes, known = risks.next_regimes(particles.regimes, random), ~np.isnan(censored.data[:, 0])
    draws = random.permuted(antithetic(random, risks.draws, len(regimes)), axis=1)
    gaps = censored.step(particles.carried, risks.shocks(draws, regimes), regimes)[0] - censored.data[:, :1]
    for lag, earlier in trail.items():
        fit = _probabilities(regressors(earlier), gaps[known], censored.observations.errors[known] ** 2)
        logs = fit(regressors(particles))
        order = in_order(particles.carried[slowest], particles.regimes, islands)
        count = size if lag == 0 else paths * (MORE_PATHS if lag <= LAST_PERIODS else 1)
        log_sums, _, chosen = resample(np.nan_to_num(logs - favour, nan=-np.inf)[order], count, random)
        log_scale += log_sums - math.log(order.shape[1])
        particles, favour = particles.picked(order.take(chosen)), logs[order.take(chosen)]
        particles = later(motion, particles, lag - lag // 2, random)
    return particles, np.repeat(log_scale, size) - favour, slowest


def _probabilities(X: Array, gaps: Array, noise: Array) -> Callable[[Array], Array]:
    """Gives the log probability of no gap, up to a constant, as a function of such regressors."""
    is_known = np.isfinite(gaps).all(axis=0)
    X, gaps = X[:, is_known], gaps[:, is_known]
    centre, miss = X.mean(axis=1, keepdims=True), gaps.mean(axis=1, keepdims=True)
    unit = X.std(axis=1, keepdims=True) + 1e-9 * np.abs(centre) + 1e-300
    X, count = (X - centre) / unit, X.shape[1]
    slopes = np.linalg.solve(X @ X.T + 1e-6 * count * np.eye(len(X)), X @ (gaps - miss).T).T
    left = gaps - miss - slopes @ X
    covariance = left @ left.T / max(count - len(X), 1) + np.diag(noise + 1e-6 * gaps.var(axis=1) + 1e-300)
    whitener = np.linalg.inv(np.linalg.cholesky(covariance))

    def probabilities(regressors: Array) -> Array:
        standard = whitener @ (miss + slopes @ ((regressors - centre) / unit))
        return -CAUTION / 2 * np.einsum("ip,ip->p", standard, standard)

    return probabilities
