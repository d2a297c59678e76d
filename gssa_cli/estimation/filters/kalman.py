"""Kalman's filter for the likelihood, its start, and his smoother for slopes that change over time.

A period is linear in what it receives, c, and in standard normal draws z:

    (series, c') = value + F c + G z.

Several periods together have the same form. So one Cholesky factor of the covariance of their series and
their last c' holds their likelihood and the next root, and the loop over time takes few turns.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gssa_cli.estimation.filters import Observations
from gssa_cli.numerics import Array, linalg
from gssa_cli.support.errors import InputError, SolveError
from gssa_cli.support.records import record

JITTER = 1e-12  # of each variance, so that what is known exactly still has a Cholesky factor
SINGULAR = 1e-10  # of a series' variance, below which the other series and the past determine it
UNIT_ROOT = 1e-6  # a root this near the unit circle is on it, as in Dynare
UNSEEN = 1e-6  # of the series' largest slope, below which they do not show a unit root
BLOCK_SERIES = 56  # observations in one Cholesky factor. With fewer the calls cost more, with more the sums
MOST_DOUBLINGS = 30  # of the horizon over which a covariance adds up
WIDE_VARIANCE = 10  # of each state in the first period, under Dynare's lik_init=2
SETTLING_PERIODS = 2000  # in which the filter's covariance comes to rest, under lik_init=4
LOG_ROOT_2PI = math.log(2 * math.pi) / 2
dsyrk, dtrsm, dpotrf = linalg.blas.dsyrk, linalg.blas.dtrsm, linalg.lapack.dpotrf


@record
class StateSpace:
    steady: Array  # of the series
    value: Array
    F: Array
    G: Array
    unit_roots: int  # those of c, with any that explode
    units: Array  # (variables × c): a diffuse start is flat in these variables
    variables: Array | tuple = ()  # a number for each row, which a series shares with the state that it is

    @property
    def series(self) -> int:
        return len(self.F) - self.F.shape[1]

    def start(self) -> tuple[Array, Array, Array]:
        """Gives the ergodic mean and covariance of the stable part of c, and the unit roots' directions."""
        m, size = self.series, self.F.shape[1]
        A, B, drift, Q, count = self.F[m:], self.G[m:], self.value[m:], np.eye(size), 0
        if self.unit_roots:
            T, Q, count = linalg.schur(A, sort=lambda x, y: math.hypot(x, y) > 1 - UNIT_ROOT)
            A, B, drift = T[count:, count:], Q[:, count:].T @ B, Q[:, count:].T @ drift
        mean, covariance = drift, B @ B.T
        for _ in range(MOST_DOUBLINGS):
            later = A @ covariance @ A.T
            mean, covariance, A = mean + A @ mean, covariance + later, A @ A
            if abs(A.trace()) < 1e-7 and (later.diagonal() <= 1e-8 * covariance.diagonal()).all():
                break
        stable = Q[:, count:]
        return stable @ mean, stable @ covariance @ stable.T, Q[:, :count]

    def variances(self, covariance: Array) -> Array:
        """Gives those of (series, c'), if c has this covariance."""
        return ((self.F @ covariance) * self.F).sum(axis=1) + (self.G**2).sum(axis=1)


class Innovations(NamedTuple):
    """Each observation's surprise, given all before it, in its standard deviations. Missing ones are 0."""

    surprises: Array
    log_deviations: Array
    constant: float

    @property
    def log_likelihood(self) -> float:
        return float(self.constant - self.log_deviations.sum() - (self.surprises**2).sum() / 2)


def innovations(space: StateSpace, observations: Observations) -> Innovations:
    """Runs the filter. The levels of any unit roots get a flat prior, as further columns of the mean."""
    m, data = space.series, observations.detrended.T + (space.steady if observations.centred else 0)
    mean, covariance, directions = space.start()
    moved = directions @ directions.T @ space.G[m:]  # with a flat prior, it only gives the data a variance
    covariance, blocks = covariance + moved @ moved.T, []
    variances = space.variances(covariance) + np.append(observations.errors**2, 0 * mean)
    if observations.lik_init == 2:
        blocks, data = [(_wide_first_period(space, observations), data[0])], data[1:]
    if observations.lik_init == 4:  # data that never surprise leave the mean as it is
        data = np.vstack([np.tile(space.value[:m] + space.F[:m] @ mean, (SETTLING_PERIODS, 1)), data])
    length = 2 ** int(math.log2(max(min(BLOCK_SERIES // m, len(data)), 1)))
    block, spare = _several_periods(space, length, observations.error_root, variances), -len(data) % length
    blocks += [(block, x) for x in np.vstack([data, np.full((spare, m), np.nan)]).reshape(-1, length * m)]
    if directions.size:
        directions = directions @ np.linalg.inv(np.linalg.qr(space.units @ space.F[m:] @ directions, "r"))
    mean = np.column_stack([mean, directions])
    root, found, pivots = root_of(covariance, variances[m:]), [], []
    for (value, F, added), values in blocks:
        L, expected, n = dsyrk(1.0, (F @ root).T, 1.0, added, trans=1, lower=1), F @ mean, len(values)
        expected[:, 0] += value
        gaps = -expected[:n]
        gaps[:, 0] += values
        if math.isnan(values.sum()):  # an independent standard normal at 0 stands in for a missing value
            rows = np.flatnonzero(np.isnan(values))
            L[rows], L[:, rows], gaps[rows] = 0, 0, 0
            L[rows, rows] = 1
        L, failed = dpotrf(L, lower=1, overwrite_a=1)
        found.append(dtrsm(1.0, L[:n, :n], gaps, lower=1))
        pivots.append(np.full(n, np.nan) if failed else L.diagonal()[:n])
        mean, root = expected[n:] + L[n:, :n] @ found[-1], L[n:, n:]
    periods, skipped = len(observations.dates), observations.presample * m
    surprises, deviations = (
        np.concatenate(x)[-(periods + spare) * m :][: periods * m] for x in (found, pivots)
    )
    check_density(observations, deviations.reshape(periods, m), variances[:m])
    constant = -LOG_ROOT_2PI * (~np.isnan(observations.values.T.ravel()[skipped:])).sum()
    if not directions.size:
        return Innovations(surprises[skipped:, 0], np.log(deviations[skipped:]), constant)
    least = UNSEEN * np.linalg.norm(space.F[:m] / np.sqrt(variances[:m, None])) * np.linalg.norm(directions)
    left, volume = _without_levels(surprises, least)
    early, early_volume = _without_levels(surprises[:skipped], least)
    _check_growth(space, directions, surprises[:, 1:], least)
    constant += early_volume - volume + early @ early / 2
    return Innovations(left, np.log(deviations[skipped:]), constant)


def _without_levels(surprises: Array, least: float) -> tuple[Array, float]:
    """Gives the first column less its fit on the others, and the log volume of those that the data show."""
    left, sizes, _ = np.linalg.svd(surprises[:, 1:], full_matrices=False)
    shown = left[:, sizes > least]
    return surprises[:, 0] - shown @ (shown.T @ surprises[:, 0]), float(np.log(sizes[sizes > least]).sum())


def _check_growth(space: StateSpace, directions: Array, effects: Array, least: float) -> None:
    roots, vectors = np.linalg.eig(np.linalg.lstsq(directions, space.F[space.series :] @ directions)[0])
    if (np.linalg.norm(effects @ vectors[:, np.abs(roots) > 1 + 10 * UNIT_ROOT], axis=0) > least).any():
        raise InputError(
            "An observed series grows by a factor, so the linearized model cannot follow its level. Write "
            "that state in logarithms, observe its growth, or use `filter: particles`."
        )


def _several_periods(space: StateSpace, count: int, noise: Array, variances: Array) -> tuple[Array, ...]:
    """Gives the value and F of so many periods' series and their last c', and the covariance that z adds.

    `count` is a power of two, because each turn lets the periods so far follow themselves.
    """
    m, size = space.series, space.F.shape[1]
    rows = np.column_stack([space.value, space.F, space.G, np.vstack([noise, np.zeros((size, m))])])
    for _ in range(count.bit_length() - 1):
        series, carried, width = rows[: len(rows) - size], rows[len(rows) - size :], rows.shape[1]
        both = np.zeros((len(series) + len(rows), 2 * width - size - 1))
        both[: len(series), :width], both[len(series) :, :width] = series, rows[:, 1 : 1 + size] @ carried
        both[len(series) :, 0] += rows[:, 0]
        both[len(series) :, width:], rows = rows[:, 1 + size :], both
    jitter = JITTER * np.concatenate([np.tile(variances[:m], count), variances[m:]]) + 1e-200
    G = rows[:, 1 + size :]
    return rows[:, 0], rows[:, 1 : 1 + size].copy(), np.asfortranarray(G @ G.T + np.diag(jitter))


def _wide_first_period(space: StateSpace, observations: Observations) -> tuple[Array, ...]:
    """Gives Dynare's lik_init=2: its series and states are independent, unless a series is a state."""
    is_same = np.equal.outer(space.variables, space.variables)
    covariance = WIDE_VARIANCE * (is_same + JITTER * np.eye(len(space.F)))
    covariance[: space.series, : space.series] += observations.error_root @ observations.error_root.T
    return space.value, np.zeros(space.F.shape), covariance


def with_rows(space: StateSpace, series: int) -> StateSpace:
    """Gives the same model with only so many of its series."""
    if series == space.series:
        return space
    rows = np.r_[:series, space.series : len(space.F)]
    kept = {name: getattr(space, name)[rows] for name in ("value", "F", "G", "variables")}
    return replace(space, steady=space.steady[:series], **kept)


def check_density(observations: Observations, deviations: Array, variances: Array) -> None:
    """Refuses data of which the model determines a value. `deviations` are (periods × series)."""
    is_determined = ~np.isnan(observations.values.T) & (deviations**2 <= SINGULAR * variances + 1e-190)
    for t, series in np.argwhere(is_determined & (observations.errors == 0))[:1]:
        raise SolveError(
            f"In {observations.dates[t]}, the model determines {observations.names[series]} exactly from the "
            "other series and the past, so the data have no density",
            advice="Give it a measurement error under `data.errors`, or leave it out.",
        )
    for t, _ in np.argwhere(~np.isfinite(deviations))[:1]:
        raise SolveError(
            f"In {observations.dates[t]}, the data lead outside the model's domain",
            advice="Check the data there, or try `filter: particles`.",
        )


def root_of(covariance: Array, variances: Array | None = None) -> Array:
    """Gives a lower Cholesky factor, after adding a trace of these variances or of its own; else NaN."""
    jitter = JITTER * (covariance.diagonal() + (0 if variances is None else variances))
    root, failed = dpotrf(covariance + np.diag(jitter + 1e-200), lower=1)
    return root * np.nan if failed else root


class Smoother:
    """The shortest change of z that closes given gaps, if (series, c') = F c + G z in each period.

    Given `along`, the change lies in the span of that smoother's shortest changes instead.
    """

    def __init__(self, F: Array, G: Array, is_missing: Array, along: "Smoother | None" = None) -> None:
        self.F, self.G, self.is_missing, m = F, G, is_missing, is_missing.shape[1]
        self._right: tuple[Array, Array] = along._right if along else (F.mT.copy(), G.mT.copy())
        joint = self._covariances(F, G)
        self.variances, self._inverse = joint[:, :m, :m], np.linalg.inv(joint[:, :m, :m])
        self._gain, self._back = joint[:, m:, :m] @ self._inverse, self._inverse @ joint[:, :m, m:]
        self._P = np.roll(joint[:, m:, m:] - self._gain @ joint[:, :m, m:], 1, axis=0)
        self.last_covariance = self._P[0]  # of the last period's c', given all the data
        self._forward = F[:, m:] - self._gain @ F[:, :m]
        self._backward = self._right[0][:, :, m:] - self._right[0][:, :, :m] @ self._back

    def log_determinants(self, F: Array, G: Array) -> Array:
        """Gives each period's part of log |det(Y' J')|. Here the particles come after the periods."""
        m = self.is_missing.shape[1]
        return np.linalg.slogdet(self._covariances(F, G)[..., :m, :m])[1]

    def _covariances(self, F: Array, G: Array) -> Array:
        """Runs Riccati's recursion with these matrices on the left, and the smoother's own on the right."""
        (periods, m), middle = self.is_missing.shape, (1,) * (F.ndim - 3)
        joint = G @ self._right[1].reshape(periods, *middle, *self._right[1].shape[1:])
        joint[..., range(m), range(m)] += self.is_missing.reshape(periods, *middle, m)
        P, has_data = np.zeros((F.shape[-1],) * 2), (self.is_missing.sum(axis=1) < m).tolist()
        solve = np.linalg.solve if middle else lambda a, b: linalg.lapack.dgesv(a, b)[2]
        for S, left, right, is_observed in zip(joint, F, self._right[0], has_data, strict=True):
            S += left @ P @ right
            P = S[..., m:, m:]
            if is_observed:
                P = P - S[..., m:, :m] @ solve(S[..., :m, :m], S[..., :m, m:])
        return joint

    def closing(self, gaps: Array) -> tuple[Array, Array]:
        """Gives the changes of z and c that take away gaps in (series - data, c' - the next period's c)."""
        m, F = self.is_missing.shape[1], self.F
        a, multipliers = np.zeros((2, len(F) + 1, F.shape[2], gaps.shape[2]))
        a[1:] = gaps[:, m:] - self._gain @ gaps[:, :m]
        _accumulate(self._forward, a)
        weighted = self._inverse @ -(gaps[:, :m] + F[:, :m] @ a[:-1])
        multipliers[:-1] = self._right[0][:, :, :m] @ weighted
        _accumulate(self._backward[::-1], multipliers[::-1])
        both = np.hstack([weighted - self._back @ multipliers[1:], multipliers[1:]])
        return self._right[1] @ both, a[:-1] + self._P @ multipliers[:-1]


def _accumulate(matrices: Array, x: Array) -> None:
    """Adds to each period's x the matrix times that of the period before.

    All stretches of √periods first do so side by side, so that the loops take few turns.
    """
    length = math.isqrt(len(matrices))
    end = len(matrices) - len(matrices) % length
    products = matrices[:end].reshape(-1, length, *matrices.shape[1:]).copy()
    stretches = x[1 : end + 1].reshape(-1, length, *x.shape[1:])
    for t in range(1, length):
        stretches[:, t] += products[:, t] @ stretches[:, t - 1]
        products[:, t] = products[:, t] @ products[:, t - 1]
    for stretch, product, before in zip(stretches, products, x[::length], strict=False):
        stretch += product @ before
    for t in range(end, len(matrices)):
        x[t + 1] += matrices[t] @ x[t]
