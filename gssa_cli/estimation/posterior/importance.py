"""The final draws, by importance sampling from a mixture of Student's t that is fitted anew in each round.

The draws are independent, so all of a round can be evaluated at once, and their mean weight is the marginal
likelihood. A likelihood that is noisy but unbiased, as the particles' is, leaves both exact in the limit.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import optimize, special, stats

from gssa_cli.estimation.filters.risks import resample
from gssa_cli.numerics import Array
from gssa_cli.support.records import record

SMALLEST_ROUND = 128  # draws
ROUND_PER_PARAMETER = 32
LONGEST_TAIL = 0.7  # Pareto's k, beyond which a few weights decide the answer (Vehtari and others)
POOR = 0.02  # a mixture of which so few draws count is fitted again
PATIENCE = 3  # rounds before that
FEWEST_PER_PARAMETER = 8  # effective draws to which a mixture is fitted
LogLikelihood = Callable[[Array], Array]  # of (points × parameters) in z; -∞ where there is no solution

FREEDOM = 7  # tails heavier than a normal's, at little cost in many dimensions
WIDE_SHARE = 0.04  # of one more part, in case the points miss something
WIDER = 2.0  # than they are
GUARD_SHARE = 0.15  # of the proposals, which go to all the peaks that are known
MOST_PARTS = 6
EM_STEPS = 25


@record
class Mixture:
    shares: Array
    means: Array  # (parts × dimensions)
    roots: Array  # (parts × dimensions × dimensions), lower triangular
    effective_size: float = 0.0  # the effective number of draws that it was fitted to

    @property
    def centre(self) -> Array:
        return self.shares @ self.means

    def stretched(self, move: Array) -> "Mixture":
        """Widens the mixture along a move, so that one that is on its way takes ever longer steps."""
        covariances = self.roots @ self.roots.transpose(0, 2, 1) + np.outer(move, move)
        return replace(self, roots=np.linalg.cholesky(covariances))

    def guarded(self, guards: "Mixture | None") -> "Mixture":
        """Gives this mixture with these parts beside its own."""
        if not guards:
            return self
        shares = np.append((1 - GUARD_SHARE) * self.shares, GUARD_SHARE * guards.shares)
        return Mixture(shares, np.vstack([self.means, guards.means]), np.vstack([self.roots, guards.roots]))

    def draw(self, count: int, random: np.random.Generator) -> Array:
        parts = random.choice(len(self.shares), count, p=self.shares)
        draws = random.standard_normal((count, self.means.shape[1]))
        draws /= np.sqrt(random.chisquare(FREEDOM, (count, 1)) / FREEDOM)
        return self.means[parts] + np.einsum("pij,pj->pi", self.roots[parts], draws)

    def log_density(self, points: Array) -> Array:
        return np.logaddexp.reduce(self.log_parts(points), axis=0)

    def log_parts(self, points: Array) -> Array:
        """Gives the log density of each part times its share, as (parts × points)."""
        d, whiteners = points.shape[1], np.linalg.inv(self.roots)
        constant = (
            math.lgamma((FREEDOM + d) / 2) - math.lgamma(FREEDOM / 2) - d / 2 * math.log(FREEDOM * math.pi)
        )
        squares = ((whiteners @ (points.T - self.means[:, :, None])) ** 2).sum(axis=1)
        heights = constant + np.log(self.shares) - np.log(self.roots.diagonal(0, 1, 2)).sum(axis=1)
        return heights[:, None] - (FREEDOM + d) / 2 * np.log1p(squares / FREEDOM)


def of_peaks(shares: Array, points: list[Array], precisions: list[Array]) -> Mixture:
    """Gives a part for each peak. None is wider than the prior."""
    sizes, directions = np.linalg.eigh(np.array(precisions))
    covariances = directions / np.maximum(sizes, 1)[:, None] @ directions.mT
    return Mixture(shares, np.array(points), np.linalg.cholesky(covariances))


def effective(weights: Array) -> float:
    """Gives the effective sample size of these weights (Kish)."""
    return float(weights.sum() ** 2 / (weights @ weights)) if weights.any() else 0.0


def moments(points: Array, weights: Array) -> tuple[Array, Array]:
    """Gives the mean and covariance. Few points cannot tell the correlations, so these are shrunk."""
    mean = weights @ points / weights.sum()
    covariance = (points - mean).T * weights @ (points - mean) / weights.sum()
    return mean, covariance + np.diag(covariance.diagonal() / effective(weights) + 1e-18)


def fitted(points: Array, weights: Array, random: np.random.Generator, count: float | None = None) -> Mixture:
    """Fits as many parts as Akaike's criterion supports. `count` is the points' effective sample size."""
    kept = weights > 1e-6 * weights.max()
    points, weights = points[kept], weights[kept] / weights[kept].sum()
    count, d = count or effective(weights), points.shape[1]
    mean, covariance = moments(points, weights)
    root, unknowns = np.linalg.cholesky(covariance), (d + 1) * (d + 2) / 2

    def score(mixture: Mixture) -> float:
        return count * float(weights @ mixture.log_density(points)) - 1.5 * unknowns * len(mixture.shares)

    sizes = [parts for parts in range(2, MOST_PARTS + 1) if count > 2 * parts * (unknowns + 5)]
    several = (_by_em(points, weights * count, parts, root, random) for parts in sizes)
    best = max([Mixture(np.ones(1), mean[None], root[None]), *several], key=score)
    shares = np.append((1 - WIDE_SHARE) * best.shares, WIDE_SHARE)
    return Mixture(shares, np.vstack([best.means, mean]), np.vstack([best.roots, WIDER * root[None]]), count)


def _by_em(points: Array, weights: Array, parts: int, root: Array, random: np.random.Generator) -> Mixture:
    """Fits by EM. Each part's covariance leans on the whole's, so that none can shrink to a point."""
    means = points[random.choice(len(points), parts, p=weights / weights.sum())]
    mixture = Mixture(np.full(parts, 1 / parts), means, np.tile(root, (parts, 1, 1)))
    leaning = points.shape[1] / 2
    for _ in range(EM_STEPS):
        shares = special.softmax(mixture.log_parts(points), axis=0) * weights + 1e-12
        sizes = shares.sum(axis=1)
        means = shares @ points / sizes[:, None]
        gaps = points - means[:, None]
        scatters = gaps.mT * shares[:, None] @ gaps + leaning * root @ root.T
        covariances = scatters / (sizes + leaning)[:, None, None]
        mixture = Mixture(sizes / sizes.sum(), means, np.linalg.cholesky(covariances))
    return mixture


def log_prior(points: Array) -> Array:
    """Gives the prior's log density in z."""
    return -((points**2).sum(axis=1) + points.shape[1] * np.log(2 * np.pi)) / 2


def largest_power(logs: Array, least: float, most: float = 1.0) -> float:
    """Gives the highest power, up to `most`, at which weights keep an effective size of `least`."""
    finite = np.clip(logs[np.isfinite(logs)], -1e100, 1e100)

    def spare(log_power: float) -> float:
        return effective(special.softmax(np.exp(log_power) * finite)) - min(least, 0.99 * len(finite))

    if spare(np.log(most)) >= 0:
        return most
    return float(np.exp(optimize.brentq(spare, -700, np.log(most), xtol=1e-6)))


def resampled(weights: Array, count: int, random: np.random.Generator) -> Array:
    """Resamples systematically, and gives the positions in a random order."""
    return random.permutation(resample(np.log(weights + 1e-300)[None], count, random)[2])


@record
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
        """Fits a mixture. If too few draws count, their weights are tempered, and its effective size is 0."""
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
    """Draws until `wanted` effective draws or `most` evaluations. Each is weighed against every mixture.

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
