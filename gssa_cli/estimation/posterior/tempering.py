"""Moving an ensemble from the prior to the posterior, through the distributions between them.

At the temperature φ the target is prior × likelihood^φ. Each stage raises φ as far as the weights allow,
resamples, and lets emcee spread the ensemble out again.
"""

from collections.abc import Callable

import emcee
import numpy as np
from scipy import optimize, special

from gssa_cli.estimation.posterior.mixture import Mixture, effective, fitted
from gssa_cli.numerics import Array

LogLikelihood = Callable[[Array], Array]  # of (points × parameters) in z; -∞ where there is no solution

KEPT = 0.5  # of the ensemble's effective size, from one stage to the next
MOVED = 0.6  # a stage ends when the walkers' correlation with where they were is down to this
MOST_ROUNDS, MOST_LAST_ROUNDS = 8, 400  # of a stage, and of the last one
MOST_STAGES = 200
DRAWS_PER_MOMENT = 4  # effective ones for each mean and covariance, to which a mixture can be fitted


class Ensemble:
    def __init__(self, points: Array, likelihood: LogLikelihood, random: np.random.Generator) -> None:
        self._likelihood, self._random = likelihood, random
        self.points, self._logs, self.heat = points, likelihood(points), 0.0

    def warm(self) -> None:
        rise = largest_power(self._logs, KEPT * np.isfinite(self._logs).sum(), 1 - self.heat)
        self.heat = 1.0 if rise == 1 - self.heat else self.heat + rise
        survivors = resampled(special.softmax(rise * self._logs), len(self._logs), self._random)
        self.points, self._logs = self.points[survivors], self._logs[survivors]

    def move(self, mixture: Mixture) -> int:
        """A round: two draws from the mixture, and a step of differential evolution, which suits any shape.

        Gives the number of those draws that were accepted.
        """

        def independent(points: Array, random: np.random.RandomState) -> tuple[Array, Array]:
            proposed = mixture.draw(len(points), random)
            return proposed, mixture.log_density(points) - mixture.log_density(proposed)

        accepted = self._step(emcee.moves.MHMove(independent))
        self._step(emcee.moves.DEMove())
        return accepted + self._step(emcee.moves.MHMove(independent))

    def _step(self, move: emcee.moves.Move) -> int:
        sampler = emcee.EnsembleSampler(*self.points.shape, self._evaluated, moves=move, vectorize=True)
        seed = np.random.RandomState(self._random.integers(2**32)).get_state()
        state = emcee.State(self.points, self._log_target(self.points, self._logs), self._logs, seed)
        state = sampler.run_mcmc(state, 1, skip_initial_state_check=True)
        self.points, self._logs = state.coords, state.blobs
        return int(sampler.backend.accepted.sum())

    def _evaluated(self, points: Array) -> Array:
        logs = self._likelihood(points)
        return np.column_stack([self._log_target(points, logs), logs])

    def _log_target(self, points: Array, logs: Array) -> Array:
        return self.heat * logs - (points**2).sum(axis=1) / 2


def tempered(
    points: Array, likelihood: LogLikelihood, random: np.random.Generator, report: Callable[[float], None]
) -> Mixture:
    """From draws of the prior, a mixture that resembles the posterior."""
    ensemble, (walkers, d) = Ensemble(points, likelihood, random), points.shape

    def fit(visited: list[Array], count: float) -> Mixture:
        return fitted(np.concatenate(visited), np.ones(len(visited) * walkers), random, count)

    for _ in range(MOST_STAGES):
        ensemble.warm()
        report(ensemble.heat)
        visited = [ensemble.points]
        if ensemble.heat == 1:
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


def largest_power(logs: Array, least: float, most: float = 1.0) -> float:
    """The power, up to `most`, to which weights can be raised and still be worth `least` draws."""
    finite = np.clip(logs[np.isfinite(logs)], -1e100, 1e100)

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


def _correlation(first: Array, last: Array) -> float:
    first, last = first - first.mean(axis=0), last - last.mean(axis=0)
    return float(np.mean((first * last).mean(axis=0) / (first.std(axis=0) * last.std(axis=0) + 1e-300)))
