"""Moving an ensemble from one posterior to another, through those that lie between (Mlikota and Schorfheide).

At the temperature φ the target is prior × known^(1 - φ) × wanted^φ. Each stage raises φ as far as the weights
allow, resamples, and lets emcee spread the ensemble out again.
"""

from collections.abc import Callable

import emcee
import numpy as np
from scipy import optimize, special

from gssa_cli.experiment.estimation.mixture import effective, fitted
from gssa_cli.numerics import Array

LogLikelihood = Callable[[Array], Array]  # of (points × parameters) in z; -∞ where there is no solution

KEPT = 0.5  # of the ensemble's effective size, from one stage to the next
MOVED = 0.6  # a stage ends when the walkers' correlation with where they were is down to this
MOST_STEPS, MOST_STAGES = 24, 200
INDEPENDENT_SHARE = 0.5  # of the steps. The others are differential evolution, which works whatever the shape


def tempered(
    points: Array,
    known: LogLikelihood,
    wanted: LogLikelihood,
    random: np.random.Generator,
    report: Callable[[float], None],
) -> Array:
    """From draws of the known posterior, some of the wanted one. There are more of them, and they repeat."""
    logs, heat = np.column_stack([known(points), wanted(points)]), 0.0
    for _ in range(MOST_STAGES):
        gains = logs[:, 1] - logs[:, 0]
        rise = largest_power(gains, KEPT * np.isfinite(gains).sum(), 1 - heat)
        heat = 1.0 if rise == 1 - heat else heat + rise
        report(heat)
        survivors = resampled(special.softmax(rise * gains), len(points), random)
        visited, logs = _spread(points[survivors], logs[survivors], heat, known, wanted, random)
        points = visited[-1]
        if heat == 1:
            break
    return np.concatenate(visited[len(visited) // 2 :])


def largest_power(logs: Array, least: float, most: float = 1.0) -> float:
    """The power, up to `most`, to which weights can be raised and still be worth `least` draws."""
    finite = logs[np.isfinite(logs)]

    def spare(log_power: float) -> float:
        return effective(special.softmax(np.exp(log_power) * finite)) - min(least, 0.99 * len(finite))

    if spare(np.log(most)) >= 0:
        return most
    return float(np.exp(optimize.brentq(spare, -700, np.log(most), xtol=1e-6)))


def resampled(weights: Array, count: int, random: np.random.Generator) -> Array:
    """Positions, by systematic resampling, in a random order."""
    shares = np.cumsum(weights)
    return random.permutation(
        np.searchsorted(shares / shares[-1], (np.arange(count) + random.random()) / count)
    )


def _spread(
    points: Array,
    logs: Array,
    heat: float,
    known: LogLikelihood,
    wanted: LogLikelihood,
    random: np.random.Generator,
) -> tuple[Array, Array]:
    """Each step's walkers, and the last ones' two log-likelihoods."""

    def log_target(points: Array, logs: Array) -> Array:
        return heat * logs[:, 1] + (0 if heat == 1 else (1 - heat) * logs[:, 0]) - (points**2).sum(axis=1) / 2

    def evaluated(points: Array) -> Array:
        logs = np.column_stack([known(points), wanted(points)])
        return np.column_stack([log_target(points, logs), logs])

    def independent(points: Array, state: np.random.RandomState) -> tuple[Array, Array]:
        past = np.concatenate(visited)
        mixture = fitted(past, np.ones(len(past)), random, len(points))
        proposed = mixture.draw(len(points), state)
        return proposed, mixture.log_density(points) - mixture.log_density(proposed)

    moves = [
        (emcee.moves.MHMove(independent), INDEPENDENT_SHARE),
        (emcee.moves.DEMove(), 1 - INDEPENDENT_SHARE),
    ]
    sampler = emcee.EnsembleSampler(*points.shape, evaluated, moves=moves, vectorize=True)
    seed = np.random.RandomState(random.integers(2**32)).get_state()
    state, visited = emcee.State(points, log_target(points, logs), logs, seed), [points]
    for state in sampler.sample(state, iterations=MOST_STEPS, store=False, skip_initial_state_check=True):  # noqa: B020
        visited.append(state.coords.copy())
        first, last = (x - x.mean(axis=0) for x in (points, state.coords))
        if np.mean((first * last).mean(axis=0) / (first.std(axis=0) * last.std(axis=0) + 1e-300)) < MOVED:
            break
    return np.array(visited), state.blobs
