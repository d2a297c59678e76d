"""A mixture of Student's t distributions that is fitted to weighted points, and proposes new ones."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from gssa_cli.numerics import Array

FREEDOM = 7  # tails heavier than a normal's, at little cost in many dimensions
WIDE_SHARE = 0.04  # of one more part, in case the points miss something
WIDER = 2.0  # than they are
GUARD_SHARE = 0.15  # of the proposals, which go to all the peaks that are known
MOST_PARTS = 6
EM_STEPS = 25


@dataclass(frozen=True, eq=False)
class Mixture:
    shares: Array
    means: Array  # (parts × dimensions)
    roots: Array  # (parts × dimensions × dimensions), lower triangular
    effective_size: float = 0.0  # the effective number of draws that it was fitted to

    @property
    def centre(self) -> Array:
        return self.shares @ self.means

    def stretched(self, move: Array) -> "Mixture":
        """Widen the mixture along a move, so that one that is on its way takes ever longer steps."""
        covariances = self.roots @ self.roots.transpose(0, 2, 1) + np.outer(move, move)
        return replace(self, roots=np.linalg.cholesky(covariances))

    def guarded(self, guards: "Mixture | None") -> "Mixture":
        """Return this mixture with these parts beside its own."""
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
    """Return a part for each peak. None is wider than the prior."""
    sizes, directions = np.linalg.eigh(np.array(precisions))
    covariances = directions / np.maximum(sizes, 1)[:, None] @ directions.mT
    return Mixture(shares, np.array(points), np.linalg.cholesky(covariances))


def effective(weights: Array) -> float:
    """Return the effective sample size of these weights (Kish)."""
    return float(weights.sum() ** 2 / (weights @ weights)) if weights.any() else 0.0


def moments(points: Array, weights: Array) -> tuple[Array, Array]:
    """Return the mean and covariance. Few points cannot tell the correlations, so these are shrunk."""
    mean = weights @ points / weights.sum()
    covariance = (points - mean).T * weights @ (points - mean) / weights.sum()
    return mean, covariance + np.diag(covariance.diagonal() / effective(weights) + 1e-18)


def fitted(points: Array, weights: Array, random: np.random.Generator, count: float | None = None) -> Mixture:
    """Fit as many parts as Akaike's criterion supports. `count` is the points' effective sample size."""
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
    """Fit by EM. Each part's covariance leans on the whole's, so that none can shrink to a point."""
    means = points[random.choice(len(points), parts, p=weights / weights.sum())]
    mixture = Mixture(np.full(parts, 1 / parts), means, np.tile(root, (parts, 1, 1)))
    leaning = points.shape[1] / 2
    for _ in range(EM_STEPS):
        shares = special.softmax(mixture.log_parts(points), axis=0) * weights + 1e-12
        sizes = shares.sum(axis=1)
        means = shares @ points / sizes[:, None]
        gaps = points - means[:, None]
        covariances = (gaps.mT * shares[:, None] @ gaps + leaning * root @ root.T) / (sizes + leaning)[
            :, None, None
        ]
        mixture = Mixture(sizes / sizes.sum(), means, np.linalg.cholesky(covariances))
    return mixture
