"""The final draws, by importance sampling from a mixture that is fitted anew in each round.

The draws are independent, so all of a round can be evaluated at once, and their mean weight is the marginal
likelihood. A likelihood that is noisy but unbiased, as the particles' is, leaves both exact in the limit.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import special, stats

from gssa_cli.estimation.posterior.mixture import Mixture, effective, fitted
from gssa_cli.estimation.posterior.tempering import LogLikelihood, largest_power, log_prior
from gssa_cli.numerics import Array

SMALLEST_ROUND = 128  # draws
ROUND_PER_PARAMETER = 32
LONGEST_TAIL = 0.7  # Pareto's k, beyond which a few weights decide the answer (Vehtari and others)
POOR = 0.02  # a mixture of which so few draws count is fitted again
PATIENCE = 3  # rounds before that
FEWEST_PER_PARAMETER = 8  # effective draws to which a mixture is fitted


@dataclass(frozen=True, eq=False)
class WeightedDraws:
    points: Array
    logs: Array  # the log-likelihoods
    log_weights: Array

    @property
    def weights(self) -> Array:
        return special.softmax(self.log_weights) if np.isfinite(self.logs).any() else np.zeros(len(self.logs))

    @property
    def effective(self) -> float:
        return effective(self.weights)

    @property
    def log_marginal_likelihood(self) -> float:
        return float(special.logsumexp(self.log_weights) - math.log(len(self.logs)))

    @property
    def error(self) -> float:
        """The standard error of the log marginal likelihood."""
        return math.sqrt(max(1 / self.effective - 1 / len(self.logs), 0))

    @property
    def tail(self) -> float:
        """The shape k of a generalized Pareto distribution, fitted to the largest weights."""
        largest = np.sort(self.weights)[-1 - int(min(len(self.logs) / 5, 3 * math.sqrt(len(self.logs)))) :]
        excess = largest[1:] - largest[0]
        if not np.median(excess) > 0:
            return math.inf
        return float(stats.genpareto.fit(excess / np.median(excess), 0.3, floc=0, scale=1)[0])

    def is_enough(self, wanted: float) -> bool:
        return self.effective >= wanted and self.tail < LONGEST_TAIL

    def mixture(self, random: np.random.Generator) -> Mixture:
        """Fit a mixture. If too few draws count, their weights are tempered, and its effective size is 0."""
        power = largest_power(self.log_weights, fewest_to_fit(self.points.shape[1]))
        found = fitted(self.points, special.softmax(power * self.log_weights), random)
        return found if power == 1 else replace(found, effective_size=0)


def fewest_to_fit(d: int) -> int:
    return FEWEST_PER_PARAMETER * (d + 5)


def weighted_draws(
    likelihood: LogLikelihood,
    mixture: Mixture,
    wanted: float,
    most: int,
    random: np.random.Generator,
    report: Callable[[WeightedDraws], None] = lambda draws: None,
    guards: Mixture | None = None,
) -> WeightedDraws:
    """Draw until `wanted` effective draws or `most` evaluations. Each is weighed against every mixture.

    The first mixture stays until these draws have the larger effective size, unless it serves badly.
    """
    d = mixture.means.shape[1]
    points, logs, log_proposals = np.empty((0, d)), np.empty(0), np.empty(0)
    rounds: list[tuple[Mixture, int]] = []
    while True:
        count = max(SMALLEST_ROUND, ROUND_PER_PARAMETER * d, len(logs) // 4 if mixture.effective_size else 0)
        count = min(count, most - len(logs))
        proposal = mixture.guarded(guards)
        new = proposal.draw(count, random)
        rounds.append((proposal, count))
        earlier = np.logaddexp(log_proposals, math.log(count) + proposal.log_density(points))
        latest = np.logaddexp.reduce([math.log(size) + one.log_density(new) for one, size in rounds], axis=0)
        points, logs = np.vstack([points, new]), np.append(logs, likelihood(new))
        log_proposals = np.append(earlier, latest)
        draws = WeightedDraws(points, logs, logs + log_prior(points) - log_proposals + math.log(len(logs)))
        report(draws)
        if draws.is_enough(wanted) or len(logs) >= most:
            return draws
        is_poor = draws.effective < POOR * len(logs) and len(rounds) >= PATIENCE
        if np.isfinite(logs).sum() > 2 * d + 2 and (draws.effective > mixture.effective_size or is_poor):
            better = draws.mixture(random)
            mixture = better if better.effective_size else better.stretched(better.centre - mixture.centre)
