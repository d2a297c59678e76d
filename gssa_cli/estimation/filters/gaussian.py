"""A filter that keeps a normal distribution, and linearizes the solution in each period.

It writes a period in standard normals u = (z, draws), where carried = mean + root z:

    (y, carried') = value + W (u, what the line leaves over, a noise for each row).

One Cholesky factor of the covariance of (y, carried', u) then holds the likelihood, the next period's root,
and all that smoothing needs.
"""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gssa_cli.estimation.filters import Histories, Likelihood
from gssa_cli.estimation.filters.censoring import CensoredMotion, with_bounds
from gssa_cli.estimation.filters.kalman import JITTER, LOG_ROOT_2PI, check_density, root_of
from gssa_cli.estimation.filters.risks import antithetic
from gssa_cli.numerics import Array
from gssa_cli.numerics.linalg import blas, lapack
from gssa_cli.support.errors import InputError, SolveError

NARROWEST = 1e-6  # variance of u, over which a slope is still measured well
MOST_PASSES = 8  # linearizations of one period
SETTLED = 0.05  # of the series' spread, within which two of them agree
HORIZONS = [0, 3, 6, 9, 14, 14]  # each linearization on the way to the ergodic set serves 2^this periods
REACH = math.sqrt(3)  # of the central differences: it matches a normal's fourth moment
dsyrk, dtrsm, dtrsv, dpotrf = blas.dsyrk, blas.dtrsm, blas.dtrsv, lapack.dpotrf


class _Period(NamedTuple):
    """carried = mean + root z. Given the data so far and the next z, u = centre + G z' + rest × noise."""

    mean: Array
    root: Array
    centre: Array
    G: Array
    rest: Array


class GaussianFilter:
    """Linearizes by central differences (Nørgaard, Poulsen and Ravn), around each period's posterior."""

    def __init__(self, censored: CensoredMotion) -> None:
        observations, risks = censored.observations, censored.risks
        if risks.regimes > 1:
            raise InputError("`gaussian` cannot filter a chain or a discrete shock. Use `filter: particles`.")
        censored.motion.refuse_levels("`gaussian` has none. Use the default filter, or observe its growth.")
        if censored.bounds and observations.correlation is not None:
            raise InputError("Beside a series that has a bound, the measurement errors must be independent.")
        self._censored, self._size, self._series = censored, len(censored.motion.rest), len(censored.data)
        self._width = width = self._size + risks.draws
        identity, rows = np.eye(width), self._series + self._size
        self._points = REACH * np.hstack([np.zeros((width, 1)), identity, -identity])
        second = np.vstack([np.full(width, -2), identity, identity]) / (2 * REACH**2)
        mean, first = np.eye(2 * width + 1)[:, 0] + second.sum(axis=1), self._points.T / (2 * REACH**2)
        self._weights = np.column_stack([mean, first, math.sqrt(2) * second, np.zeros((len(mean), rows))])
        self._noise = np.zeros((rows, self._weights.shape[1]))
        # From (u, 1) to what is carried, above the shocks.
        self._inputs = np.zeros((self._size + len(risks.root), width + 1))
        self._inputs[self._size :, self._size :] = np.hstack([risks.root, risks.jumps])
        self._u = np.ones((width + 1, len(mean)))
        self._start = self._ergodic_moments()
        self._variances = (self._line(*self._start)[1] ** 2).sum(axis=1)
        noise = np.diag(np.sqrt(JITTER * self._variances + 1e-200))
        own = np.s_[: self._series, : self._series]
        noise[own] = np.where(observations.errors[:, None], observations.error_root, noise[own])
        self._noise[:, -rows:] = noise

    def likelihood(self) -> Likelihood:
        terms = self._forward(None)[self._censored.observations.presample :]
        return Likelihood(float(terms.sum()), 0.0, self.histories)

    def histories(self, count: int, random: np.random.Generator) -> Histories:
        """Draws histories backward. Antithetic draws make their mean exact."""
        self._forward(periods := list[_Period]())
        size, risks, z = self._size, self._censored.risks, antithetic(random, self._size, count)
        carried, shocks = (np.empty((len(periods), rows, count)) for rows in (size, len(risks.root)))
        for t, (mean, root, centre, G, rest) in reversed(list(enumerate(periods))):
            z, draws = np.split(centre[:, None] + G @ z + rest @ antithetic(random, len(G), count), [size])
            carried[t], shocks[t] = mean[:, None] + root @ z, risks.root @ draws + risks.jumps
        return Histories.without_regimes(carried, shocks)

    def _forward(self, periods: list[_Period] | None) -> Array:
        """Gives each period's term of the log-likelihood, and adds to `periods` what smoothing needs."""
        mean, root = self._start
        series, count = self._censored.data.shape
        size = self._size
        width = self._width
        terms, pivots, surprises = np.empty(count), np.ones((count, series)), np.zeros((count, series))
        is_known = ~np.isnan(self._censored.data.T)
        for t, is_full in enumerate(map(all, is_known.tolist())):
            known = slice(series) if is_full else np.flatnonzero(is_known[t])
            value, W, data, terms[t] = self._linearized(t, known, mean, root)
            if periods is not None:
                u = np.hstack([np.eye(width, W.shape[1]), math.sqrt(JITTER) * np.eye(width)])
                W = np.vstack([np.pad(W, [(0, 0), (0, width)]), u])
            gap = (data - value[:series])[known]
            L = _root(W if is_full else np.vstack([W[known], W[series:]]))
            surprise = dtrsv(L[:m, :m], gap, lower=1) if (m := len(gap)) else gap
            pivots[t, known], surprises[t, known], news = L.diagonal()[:m], surprise, L[m:, :m] @ surprise
            if periods is not None:
                periods.append(_Period(mean, root, news[size:], *np.split(L[m + size :, m:], [size], axis=1)))
            mean, root = value[series:] + news[:size], L[m : m + size, m : m + size]
        terms -= (LOG_ROOT_2PI * is_known + np.log(pivots) + surprises**2 / 2).sum(axis=1)
        check_density(self._censored.observations, pivots + 0 * terms[:, None], self._variances[:series])
        return terms

    def _linearized(self, t: int, known: Any, mean: Array, root: Array) -> tuple[Array, Array, Array, float]:
        """Gives a period's value and W, its data, and what the likelihood lacks for those near a bound."""
        censored, width, observed = self._censored, self._width, self._censored.data[:, t]
        bounded = partial(with_bounds, censored.near[t], observed, censored.observations.errors)
        value, W = self._line(mean, root)
        data, lacking = bounded(value, W)
        for _ in range(1, MOST_PASSES if len(observed[known]) else 0):
            L = _root(W[known])
            gain = dtrsm(1.0, L, W[known, :width], lower=1)
            centre = dtrsv(L, (data - value[: self._series])[known], lower=1) @ gain
            foreseen, left = value + W[:, :width] @ centre, (1 + NARROWEST) * np.eye(width) - gain.T @ gain
            value, W = self._line(mean, root, (centre, dpotrf(left, lower=1)[0]))
            data, lacking = bounded(value, W)
            misfit = dtrsv(L, (value + W[:, :width] @ centre - foreseen)[known], lower=1)
            if not misfit @ misfit > SETTLED**2:
                break
        return value, W, data, lacking

    def _line(self, mean: Array, root: Array, near: tuple[Array, Array] | None = None) -> tuple[Array, Array]:
        """Gives the value and W that fit where u has the centre and root in `near`, or else all over."""
        size, width = self._size, self._width
        self._inputs[:size, :size], self._inputs[:size, -1] = root, mean
        self._u[:-1] = near[1] @ self._points + near[0][:, None] if near else self._points
        inputs = self._inputs @ self._u
        fit = np.concatenate(self._censored.step(inputs[:size], inputs[size:])) @ self._weights + self._noise
        value, W = fit[:, 0], fit[:, 1:]
        if not near:
            return value, W
        W[:, :width] = slopes = dtrsm(1.0, near[1], W[:, :width], side=1, lower=1)
        return value - slopes @ near[0], W

    def _ergodic_moments(self) -> tuple[Array, Array]:
        """Gives the mean and root of the normal distribution that a period without data leaves as it is."""
        motion, size = self._censored.motion, self._size
        mean, covariance, resting = motion.rest, np.zeros((size, size)), ~motion.drifting
        for doublings in HORIZONS:
            root = root_of(covariance + np.diag(NARROWEST * (1 + np.abs(mean))) ** 2)
            value, W = (part[-size:] for part in self._line(mean, root))
            A = dtrsm(1.0, root, W[:, :size], side=1, lower=1) * np.outer(resting, resting)
            shift, added = (value - mean) * resting, W[:, size:] @ W[:, size:].T * np.outer(resting, resting)
            for _ in range(doublings):
                shift, added, A = shift + A @ shift, added + A @ added @ A.T, A @ A
            mean, covariance = mean + shift, added + A @ covariance @ A.T
        if not np.abs(np.trace(A)) < 0.5:
            raise SolveError(
                "No normal distribution fits this ergodic set", advice="Use `filter: particles`."
            )
        return mean, root_of(covariance)


def _root(W: Array) -> Array:
    """Gives the lower Cholesky factor of W W', or NaN if there is none."""
    root, failed = dpotrf(dsyrk(1.0, W.T, trans=1, lower=1), lower=1, overwrite_a=1)
    return root * np.nan if failed else root
