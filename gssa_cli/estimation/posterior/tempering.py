"""Moving an ensemble to the posterior, through the distributions on the way there (sequential Monte Carlo).

At the temperature φ the target is base^(1 - φ) × posterior^φ, where the base is the prior or a better guess.
Each stage raises φ as far as the weights allow, resamples, and spreads the ensemble out again by Metropolis
steps.
"""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from scipy import special

from gssa_cli.estimation.posterior.importance import (
    LogLikelihood,
    Mixture,
    fitted,
    largest_power,
    log_prior,
    resampled,
)
from gssa_cli.numerics import Array

KEPT = 0.5  # of the ensemble's effective size, from one stage to the next
MOVED = 0.6  # a stage ends when the walkers' correlation with where they were is down to this
MOST_ROUNDS = 8  # of a stage
MOST_LAST_ROUNDS = 400
MOST_STAGES = 200
DRAWS_PER_MOMENT = 4  # effective ones for each mean and covariance, to which a mixture can be fitted


class Ensemble:
    def __init__(
        self, points: Array, logs: Array, likelihood: LogLikelihood, base: LogLikelihood, random: Generator
    ) -> None:
        self._likelihood, self._base, self._random = likelihood, base, random
        self.points, self._logs, self.temperature = points, logs, 0.0

    def warm(self) -> None:
        gains = self._logs + log_prior(self.points) - self._base(self.points)
        rise = largest_power(gains, KEPT * len(gains), 1 - self.temperature)
        self.temperature = 1.0 if rise == 1 - self.temperature else self.temperature + rise
        survivors = resampled(special.softmax(rise * gains), len(gains), self._random)
        self.points, self._logs = self.points[survivors], self._logs[survivors]

    def move(self, mixture: Mixture) -> int:
        """Takes two draws from the mixture, and a step of differential evolution, which suits any shape.

        Gives the number of those draws that were accepted.
        """
        (count, d), random, accepted = self.points.shape, self._random, 0
        for _ in range(2):
            proposed = mixture.draw(count, random)
            log_ratio = mixture.log_density(self.points) - mixture.log_density(proposed)
            accepted += self._step(slice(None), proposed, log_ratio)
        halves = slice(count // 2), slice(count // 2, None)
        for own, other in (halves, halves[::-1]):  # each half moves along differences within the other
            first, second = (random.choice(self.points[other], len(self.points[own])) for _ in range(2))
            self._step(own, self.points[own] + 2.38 / np.sqrt(2 * d) * (first - second), 0.0)
        return accepted

    def _step(self, rows: slice, proposed: Array, log_ratio: Array | float) -> int:
        logs = self._likelihood(proposed)
        gains = self._log_target(proposed, logs) - self._log_target(self.points[rows], self._logs[rows])
        is_accepted = gains + log_ratio > -self._random.exponential(size=len(logs))
        self.points, self._logs = self.points.copy(), self._logs.copy()
        self.points[rows][is_accepted] = proposed[is_accepted]
        self._logs[rows][is_accepted] = logs[is_accepted]
        return int(is_accepted.sum())

    def _log_target(self, points: Array, logs: Array) -> Array:
        return self.temperature * (logs + log_prior(points)) + (1 - self.temperature) * self._base(points)


def tempered(ensemble: Ensemble, random: np.random.Generator, report: Callable[[float], None]) -> Mixture:
    """Gives a mixture that resembles the posterior."""
    walkers, d = ensemble.points.shape

    def fit(visited: list[Array], count: float) -> Mixture:
        return fitted(np.concatenate(visited), np.ones(len(visited) * walkers), random, count)

    for _ in range(MOST_STAGES):
        ensemble.warm()
        report(ensemble.temperature)
        visited = [ensemble.points]
        if ensemble.temperature == 1:
            break
        while len(visited) <= MOST_ROUNDS and _correlation(visited[0], visited[-1]) > MOVED:
            ensemble.move(fit(visited, walkers / 2))
            visited.append(ensemble.points)
    # The earlier half of the last stage is forgotten, for the ensemble may have lagged behind its target.
    accepted, count = [0], walkers / 2
    while len(visited) <= MOST_LAST_ROUNDS and count < walkers + enough_to_fit(d):
        mixture = fit(visited[len(visited) // 2 :], count)
        for _ in range(1 + len(visited) // 8):
            accepted.append(ensemble.move(mixture))
            visited.append(ensemble.points)
        count = (walkers + sum(accepted[len(visited) // 2 :])) / 2
    return fit(visited[len(visited) // 2 :], count)


def enough_to_fit(d: int) -> float:
    return DRAWS_PER_MOMENT * d * (d + 3) / 2


def _correlation(first: Array, last: Array) -> float:
    first, last = first - first.mean(axis=0), last - last.mean(axis=0)
    return float(np.mean((first * last).mean(axis=0) / (first.std(axis=0) * last.std(axis=0) + 1e-300)))
