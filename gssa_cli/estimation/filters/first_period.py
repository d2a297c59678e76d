"""Particles for the first period: from the ergodic distribution, and yet near the first data.

Those data often lie in a tail that few random paths reach. So in the periods before them, paths are resampled
by the probability that a regression gives them of getting there. The weights undo that preference exactly.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gssa_cli.estimation.filters.bounds import Shadows
from gssa_cli.estimation.filters.drawing import antithetic, in_order, survivors_of
from gssa_cli.estimation.filters.ergodic import Swarm, ergodic_paths
from gssa_cli.numerics import Array

FEWEST_PATHS = 256  # from which their memory is judged, and the regressions are fitted
LAST_PERIODS, MORE_PATHS = 4, 4  # so many periods before the data, the paths split into so many
CAUTION = 0.8  # the power of a regression's probabilities. It may be wrong in the tails


class FirstParticles(NamedTuple):
    swarm: Swarm
    log_weights: Array
    slowest: int  # the row of what is carried that has the longest memory


def first_particles(
    shadows: Shadows, errors: Array, swarms: int, size: int, random: np.random.Generator
) -> FirstParticles:
    paths, motion = max(size // 2, FEWEST_PATHS // swarms), shadows.motion
    trail, slowest = ergodic_paths(motion, swarms * paths, random)
    gaps, noise = _gaps_from_data(shadows, trail[0], errors, random)
    swarm, favour, log_scale = trail[0], np.zeros(swarms * paths), np.zeros(swarms)
    for lag, earlier in trail.items():
        probabilities = _probabilities(_regressors(shadows, earlier), gaps, noise)(
            _regressors(shadows, swarm)
        )
        order = in_order(swarm.carried[slowest], swarm.regimes, swarms)
        count = size if lag == 0 else paths * (MORE_PATHS if lag <= LAST_PERIODS else 1)
        log_sums, _, chosen = survivors_of(
            np.nan_to_num(probabilities - favour, nan=-np.inf)[order], count, random
        )
        log_scale += log_sums - math.log(order.shape[1])
        swarm, favour = swarm.picked(order.take(chosen)), probabilities[order.take(chosen)]
        swarm = swarm.later(motion, lag - lag // 2, random)
    return FirstParticles(swarm, np.repeat(log_scale, size) - favour, slowest)


def _gaps_from_data(
    shadows: Shadows, swarm: Swarm, errors: Array, random: np.random.Generator
) -> tuple[Array, Array]:
    """How far the next period of each path misses the first data; and their measurement variances."""
    risks, data = shadows.risks, shadows.data[:, :1]
    regimes, known = risks.next_regimes(swarm.regimes, random), ~np.isnan(data[:, 0])
    draws = random.permuted(antithetic(random, risks.draws, len(regimes)), axis=1)
    series = shadows.step(swarm.carried, risks.shocks(draws, regimes), risks.markov_states[regimes])[0]
    return (series - data)[known], errors[known] ** 2


def _regressors(shadows: Shadows, swarm: Swarm) -> Array:
    return np.vstack([swarm.carried, shadows.risks.jumps[:, swarm.regimes]])


def _probabilities(X: Array, gaps: Array, noise: Array) -> Callable[[Array], Array]:
    """The log probability of no gap, up to a constant, as a function of such regressors."""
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
