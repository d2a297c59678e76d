"""A filter that keeps a normal distribution, and linearizes the solution in each period.

It writes a period in standard normals u = (z, draws), where carried = mean + root z:

    (y, carried') = value + W u + what the line leaves over.

One Cholesky factor of the covariance of (y, carried', u) then holds the likelihood, the next period's root,
and all that smoothing needs.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dsyrk, dtrsm, dtrsv
from scipy.linalg.lapack import dpotrf

from gssa_cli.estimation.filters.censoring import CensoredMotion, with_bounds
from gssa_cli.estimation.filters.kalman import JITTER, LOG_ROOT_2PI, check_density, root_of
from gssa_cli.estimation.filters.observations import Histories, Likelihood, Observations
from gssa_cli.estimation.filters.risks import Risks, antithetic
from gssa_cli.numerics import Array
from gssa_cli.support.errors import InputError, SolveError

NARROWEST = 1e-6  # variance of u, over which a slope is still measured well
MOST_PASSES = 8  # linearizations of one period
SETTLED = 0.05  # of the series' spread, within which two of them agree
HORIZONS = [0, 3, 6, 9, 14, 14]  # each linearization on the way to the ergodic set serves 2^this periods
REACH = math.sqrt(3)  # of the central differences: it matches a normal's fourth moment

# From a period, and the mean and root of what it receives: value, W, the data, and what the likelihood lacks.
# W has a column for each of u, then some for what is left over, and last one of noise for each of its rows.
Linearizer = Callable[[int, Array, Array], tuple[Array, Array, Array, float]]


class _Period(NamedTuple):
    """carried = mean + root z. Given the data so far and the next z, u = centre + G z' + rest × noise."""

    mean: Array
    root: Array
    centre: Array
    G: Array
    rest: Array


@dataclass(frozen=True, eq=False)
class _Recursion:
    observations: Observations
    risks: Risks
    mean: Array
    root: Array
    variances: Array  # the series' ergodic ones
    linearized: Linearizer

    def likelihood(self) -> Likelihood:
        terms = self._forward(None)
        return Likelihood(float(terms[self.observations.presample :].sum()), 0.0, self.histories)

    def histories(self, count: int, random: np.random.Generator) -> Histories:
        """Draw histories backward. Antithetic draws make their mean exact."""
        periods: list[_Period] = []
        self._forward(periods)
        size, regimes = len(self.mean), np.zeros(count, dtype=int)
        z = antithetic(random, size, count)
        carried, shocks = (np.empty((len(periods), rows, count)) for rows in (size, len(self.risks.root)))
        for t, period in reversed(list(enumerate(periods))):
            u = period.centre[:, None] + period.G @ z + period.rest @ antithetic(random, len(period.G), count)
            z = u[:size]
            carried[t] = period.mean[:, None] + period.root @ z
            shocks[t] = self.risks.shocks(u[size:], regimes)
        return Histories.without_regimes(carried, shocks)

    def _forward(self, periods: list[_Period] | None) -> Array:
        """Return each period's term of the log-likelihood."""
        (series, count), size = self.observations.values.shape, len(self.mean)
        mean, root, width = self.mean, self.root, size + self.risks.draws
        terms, pivots, surprises = np.empty(count), np.ones((count, series)), np.zeros((count, series))
        for t, known in enumerate(_known_rows(self.observations)):
            value, W, data, terms[t] = self.linearized(t, mean, root)
            if periods is not None:
                u = np.hstack([np.eye(width, W.shape[1]), math.sqrt(JITTER) * np.eye(width)])
                W = np.vstack([np.pad(W, [(0, 0), (0, width)]), u])
            if not isinstance(known, slice):
                W = np.vstack([W[known], W[series:]])
            gap, L = (data - value[:series])[known], _root(W)
            m = len(gap)
            surprise = dtrsv(L[:m, :m], gap, lower=1) if m else gap
            pivots[t, known], surprises[t, known], news = L.diagonal()[:m], surprise, L[m:, :m] @ surprise
            if periods is not None:
                periods.append(_Period(mean, root, news[size:], *np.split(L[m + size :, m:], [size], axis=1)))
            mean, root = value[series:] + news[:size], L[m : m + size, m : m + size]
        is_known = ~np.isnan(self.observations.values.T)
        terms -= (LOG_ROOT_2PI * is_known + np.log(pivots) + surprises**2 / 2).sum(axis=1)
        check_density(self.observations, pivots + 0 * terms[:, None], self.variances)
        return terms


def gaussian_filter(censored: CensoredMotion, observations: Observations) -> Likelihood:
    """Filter by central differences (Nørgaard, Poulsen and Ravn), around each period's posterior."""
    if censored.risks.regimes > 1:
        raise InputError(
            "A Markov chain or a discrete shock is far from normal, so `gaussian` cannot filter it. "
            "Use `filter: particles`."
        )
    censored.motion.refuse_levels("`gaussian` has none. Use the default filter, or observe its growth.")
    if censored.bounds and observations.correlation is not None:
        raise InputError("Beside a series that has a bound, the measurement errors must be independent.")
    stencil, series, rows = _Stencil(censored), len(observations.names), _known_rows(observations)
    mean, root = stencil.ergodic_moments()
    variances = (stencil.line(mean, root)[1] ** 2).sum(axis=1)
    stencil.noise[:, -len(variances) :] = _noise(observations, variances)
    identity = (1 + NARROWEST) * np.eye(stencil.width)

    def linearized(t: int, mean: Array, root: Array) -> tuple[Array, Array, Array, float]:
        known, observed = rows[t], censored.data[:, t]
        value, W = stencil.line(mean, root)
        data, lacking = with_bounds(censored.bounds, observed, observations.errors, value, W)
        for _ in range(1, MOST_PASSES if len(observed[known]) else 0):
            L = _root(W[known])
            gain = dtrsm(1.0, L, W[known, : stencil.width], lower=1)
            centre = dtrsv(L, (data - value[:series])[known], lower=1) @ gain
            foreseen = value + W[:, : stencil.width] @ centre
            value, W = stencil.line(mean, root, (centre, dpotrf(identity - gain.T @ gain, lower=1)[0]))
            data, lacking = with_bounds(censored.bounds, observed, observations.errors, value, W)
            misfit = dtrsv(L, (value + W[:, : stencil.width] @ centre - foreseen)[known], lower=1)
            if not misfit @ misfit > SETTLED**2:
                break
        return value, W, data, lacking

    return _Recursion(observations, censored.risks, mean, root, variances[:series], linearized).likelihood()


class _Stencil:
    def __init__(self, censored: CensoredMotion) -> None:
        self._censored, self._size = censored, len(censored.motion.rest)
        self.width = width = self._size + censored.risks.draws
        identity = np.eye(width)
        self._points = REACH * np.hstack([np.zeros((width, 1)), identity, -identity])
        second = np.vstack([np.full(width, -2), identity, identity]) / (2 * REACH**2)
        mean = np.eye(2 * width + 1)[:, 0] + second.sum(axis=1)
        rows = len(censored.data) + self._size
        first = self._points.T / (2 * REACH**2)
        self._weights = np.column_stack([mean, first, math.sqrt(2) * second, np.zeros((len(mean), rows))])
        self.noise = np.zeros((rows, self._weights.shape[1]))
        # From (u, 1) to what is carried, above the shocks.
        self._inputs = np.zeros((self._size + len(censored.risks.root), width + 1))
        self._inputs[self._size :, self._size :] = np.hstack([censored.risks.root, censored.risks.jumps])
        self._u = np.ones((width + 1, len(mean)))

    def line(self, mean: Array, root: Array, near: tuple[Array, Array] | None = None) -> tuple[Array, Array]:
        """Return the value and W that fit where u has the centre and root in `near`, or else all over."""
        size, width = self._size, self.width
        self._inputs[:size, :size], self._inputs[:size, -1] = root, mean
        self._u[:-1] = near[1] @ self._points + near[0][:, None] if near else self._points
        inputs = self._inputs @ self._u
        fit = np.concatenate(self._censored.step(inputs[:size], inputs[size:])) @ self._weights + self.noise
        value, W = fit[:, 0], fit[:, 1:]
        if not near:
            return value, W
        W[:, :width] = slopes = dtrsm(1.0, near[1], W[:, :width], side=1, lower=1)
        return value - slopes @ near[0], W

    def ergodic_moments(self) -> tuple[Array, Array]:
        """Return the mean and root of the normal distribution that a period without data leaves as it is."""
        motion, size = self._censored.motion, self._size
        resting = ~motion.drifting
        mean, covariance = motion.rest, np.zeros((size, size))
        for doublings in HORIZONS:
            root = root_of(covariance + np.diag(NARROWEST * (1 + np.abs(mean))) ** 2)
            value, W = (part[-size:] for part in self.line(mean, root))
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
        return mean, root_of(covariance)


def _known_rows(observations: Observations) -> list[Array | slice]:
    """Return the series that each period has."""
    is_known = ~np.isnan(observations.values.T)
    every = slice(len(observations.names))
    return [
        every if is_full else np.flatnonzero(is_known[t])
        for t, is_full in enumerate(map(all, is_known.tolist()))
    ]


def _noise(observations: Observations, variances: Array) -> Array:
    """Return the last columns of W, from its rows' ergodic variances."""
    noise, count = np.diag(np.sqrt(JITTER * variances + 1e-200)), len(observations.names)
    noise[:count, :count] = np.where(
        observations.errors[:, None], observations.error_root, noise[:count, :count]
    )
    return noise


def _root(W: Array) -> Array:
    """Return the lower Cholesky factor of W W', or NaN if there is none."""
    root, failed = dpotrf(dsyrk(1.0, W.T, trans=1, lower=1), lower=1, overwrite_a=1)
    return root * np.nan if failed else root
