"""Filters that keep a normal distribution: Kalman's, and one that linearizes the solution in each period.

Both write a period in standard normals u = (z, draws), where carried = mean + root z:

    (y, carried') = value + W u + what the line leaves over.

One Cholesky factor of the covariance of (y, carried', u) then holds the likelihood, the next period's root,
and all that smoothing needs.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dtrsm, dtrsv
from scipy.linalg.lapack import dpotrf

from gssa_cli.analysis.filters.bounds import Shadows
from gssa_cli.analysis.filters.censoring import with_bounds
from gssa_cli.analysis.filters.drawing import mirrored
from gssa_cli.analysis.filters.history import Histories, Likelihood
from gssa_cli.analysis.filters.linear import LinearMotion
from gssa_cli.analysis.filters.motion import Risks
from gssa_cli.analysis.filters.observations import Observations
from gssa_cli.errors import InputError, SolveError
from gssa_cli.numerics import Array

JITTER = 1e-12  # of each variance, so that what is known exactly still has a Cholesky factor
SINGULAR = 1e-10  # of a series' ergodic variance, below which the others and the past determine it
NARROWEST = 1e-6  # variance of u, over which a slope is still measured well
MOST_PASSES, SETTLED = 8, 0.05  # linearizations of a period, until u moves by less than this
HORIZONS = [0, 3, 6, 9, 14, 14]  # each linearization on the way to the ergodic set serves 2^this periods
REACH = math.sqrt(3)  # of the central differences: it matches a normal's fourth moment

# From a period and the mean and root of what it receives: value, W, and the data with their variances.
# W has a column for each of u, and further ones for what is left over.
Linearizer = Callable[[int, Array, Array], tuple[Array, Array, Array, Array, float]]


class _Period(NamedTuple):
    """carried = mean + root z. Given the data so far and the next z, u = centre + G z' + rest × noise."""

    mean: Array
    root: Array
    centre: Array
    G: Array
    rest: Array


@dataclass(frozen=True, eq=False)
class _Recursion:
    seen: Observations
    risks: Risks
    mean: Array
    covariance: Array
    linearized: Linearizer

    def likelihood(self) -> Likelihood:
        terms = self._forward(None)
        return Likelihood(float(terms[self.seen.presample :].sum()), 0.0, terms, self.histories)

    def histories(self, count: int, random: np.random.Generator) -> Histories:
        """Drawn backward. Mirrored draws make their mean exact."""
        periods: list[_Period] = []
        self._forward(periods)
        size, regimes = len(self.mean), np.zeros(count, dtype=int)
        z, carried, shocks = mirrored(random, size, count), [], []
        for period in reversed(periods):
            u = period.centre[:, None] + period.G @ z + period.rest @ mirrored(random, len(period.G), count)
            z = u[:size]
            carried.append(period.mean[:, None] + period.root @ z)
            shocks.append(self.risks.shocks(u[size:], regimes))
        return Histories(np.array(carried[::-1]), np.array(shocks[::-1]), np.tile(regimes, (len(periods), 1)))

    def _forward(self, periods: list[_Period] | None) -> Array:
        """Each period's term of the log-likelihood."""
        series, size, width = len(self.seen.names), len(self.mean), len(self.mean) + self.risks.draws
        mean, root = self.mean, _root(self.covariance)
        count, corrections = self.seen.values.shape[1], np.zeros(self.seen.values.shape[1])
        pivots, surprises = np.full((count, series), 1 / math.sqrt(2 * math.pi)), np.zeros((count, series))
        least = None
        for t in range(count):
            value, W, data, variances, corrections[t] = self.linearized(t, mean, root)
            if least is None:
                least = np.sqrt(SINGULAR * (W[:series] ** 2).sum(axis=1))
            known = slice(series) if not math.isnan(data.sum()) else np.flatnonzero(~np.isnan(data))
            if periods is not None or not isinstance(known, slice):
                W = np.vstack([W[known], W[series:], np.eye(0 if periods is None else width, W.shape[1])])
            m = len(variances[known])
            L = _root(W @ W.T, variances[known])
            surprise = dtrsv(L[:m, :m], data[known] - value[known], lower=1) if m else np.empty(0)
            pivots[t, known], surprises[t, known], news = L.diagonal()[:m], surprise, L[m:, :m] @ surprise
            if periods is not None:
                periods.append(_Period(mean, root, news[size:], *np.split(L[m + size :, m:], [size], axis=1)))
            mean, root = value[series:] + news[:size], L[m : m + size, m : m + size]
        terms = corrections - (np.log(math.sqrt(2 * math.pi) * pivots) + surprises**2 / 2).sum(axis=1)
        self._check(terms, (pivots <= least) & ~np.isnan(self.seen.values.T))
        return terms

    def _check(self, terms: Array, is_determined: Array) -> None:
        seen = self.seen
        for t, series in np.argwhere(is_determined & (seen.errors == 0))[:1]:
            raise SolveError(
                f"In {seen.dates[t]}, the model determines {seen.names[series]} exactly from the other "
                "series and the past, so the data have no density",
                advice="Give it a measurement error under `data.errors`, or leave it out.",
            )
        if not np.isfinite(terms).all():
            raise SolveError(
                f"In {seen.dates[int(np.argmin(np.isfinite(terms)))]}, the data lead outside the model's "
                "domain",
                advice="Check the data there, or try `filter: particles`.",
            )


def kalman_filter(motion: LinearMotion, seen: Observations) -> Likelihood:
    onward = np.vstack([motion.C, np.eye(len(motion.A))])
    A, impact = onward @ motion.A, onward @ motion.B @ motion.risks.root
    levels = np.concatenate([motion.levels, motion.rest])
    W, data, variances = np.hstack([A, impact]), seen.values.T + motion.offset, seen.errors**2

    def linearized(t: int, mean: Array, root: Array) -> tuple[Array, Array, Array, Array, float]:
        W[:, : len(mean)] = A @ root
        return levels + A @ mean, W, data[t], variances, 0.0

    return _Recursion(seen, motion.risks, motion.rest, motion.covariance, linearized).likelihood()


def gaussian_filter(shadows: Shadows, seen: Observations) -> Likelihood:
    """Central differences (Nørgaard, Poulsen and Ravn), taken again around each period's posterior."""
    if shadows.risks.regimes > 1:
        raise InputError(
            "A Markov chain or a discrete shock is far from normal, so `gaussian` cannot filter it. "
            "Use `filter: particles`."
        )
    stencil, variances, series = _Stencil(shadows), seen.errors**2, len(seen.names)
    identity = np.eye(stencil.width)

    def linearized(t: int, mean: Array, root: Array) -> tuple[Array, Array, Array, Array, float]:
        centre, spread = np.zeros(stencil.width), None
        for _ in range(MOST_PASSES):
            value, W = stencil.line(mean, root, centre, spread)
            data, noise, correction = with_bounds(shadows.bounds, shadows.data[:, t], variances, value, W)
            known = slice(series) if not math.isnan(data.sum()) else np.flatnonzero(~np.isnan(data))
            rows = W[known]
            if not len(rows):
                break
            L = _root(rows @ rows.T, noise[known])
            gain = dtrsm(1.0, L, rows[:, : stencil.width], lower=1)
            before, centre = centre, dtrsv(L, data[known] - value[known], lower=1) @ gain
            if spread is not None and not (change := centre - before) @ change > SETTLED**2:
                break
            spread = dpotrf((1 + NARROWEST) * identity - gain.T @ gain, lower=1)[0]
        return value, W, data, noise, correction

    return _Recursion(seen, shadows.risks, *stencil.ergodic_moments(), linearized).likelihood()


class _Stencil:
    def __init__(self, shadows: Shadows) -> None:
        self._shadows, self._size = shadows, len(shadows.motion.rest)
        self.width = width = self._size + shadows.risks.draws
        identity = np.eye(width)
        self._points = REACH * np.hstack([np.zeros((width, 1)), identity, -identity])
        second = np.vstack([np.full(width, -2), identity, identity]) / (2 * REACH**2)
        mean = np.eye(2 * width + 1)[:, 0] + second.sum(axis=1)
        self._weights = np.column_stack([mean, self._points.T / (2 * REACH**2), math.sqrt(2) * second])

    def line(self, mean: Array, root: Array, centre: Array, spread: Array | None) -> tuple[Array, Array]:
        """The value and W that fit where u = centre + spread × standard normals; by default, all over."""
        size, width, risks = self._size, self.width, self._shadows.risks
        u = self._points if spread is None else spread @ self._points + centre[:, None]
        results = self._shadows.step(root @ u[:size] + mean[:, None], risks.root @ u[size:] + risks.jumps)
        fit = np.concatenate(results) @ self._weights
        value, W = fit[:, 0], fit[:, 1:]
        if spread is None:
            return value, W
        W[:, :width] = slopes = dtrsm(1.0, spread, W[:, :width], side=1, lower=1)
        return value - slopes @ centre, W

    def ergodic_moments(self) -> tuple[Array, Array]:
        """The normal distribution that a period without data leaves as it is."""
        motion, size = self._shadows.motion, self._size
        resting = ~motion.drifting
        mean, covariance = motion.rest, np.zeros((size, size))
        for doublings in HORIZONS:
            root = _root(covariance, (NARROWEST * (1 + np.abs(mean))) ** 2)
            value, W = (part[-size:] for part in self.line(mean, root, np.empty(0), None))
            A = dtrsm(1.0, root, W[:, :size], side=1, lower=1) * np.outer(resting, resting)
            shift, added = (value - mean) * resting, W[:, size:] @ W[:, size:].T * np.outer(resting, resting)
            for _ in range(doublings):
                shift, added, A = shift + A @ shift, added + A @ added @ A.T, A @ A
            mean, covariance = mean + shift, added + A @ covariance @ A.T
        if not np.abs(np.trace(A)) < 0.5:
            raise SolveError(
                "No normal distribution describes this solution's ergodic set",
                advice="Use `filter: particles`.",
            )
        return mean, covariance


def _root(covariance: Array, first_variances: Array | None = None) -> Array:
    """The lower Cholesky factor, after adding these variances to the first rows. NaN if there is none."""
    covariance = covariance.copy()
    diagonal = covariance.reshape(-1)[:: len(covariance) + 1]
    diagonal += JITTER * diagonal + 1e-200
    if first_variances is not None:
        diagonal[: len(first_variances)] += first_variances
    root, failed = dpotrf(covariance.T, lower=1, overwrite_a=1)
    return root * np.nan if failed else root
