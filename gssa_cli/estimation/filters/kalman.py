"""Kalman's filter for the likelihood, and the distribution of the state before the first period.

A period is linear in what it receives, c, and in standard normal draws z:

    (series, c') = value + F c + G z.

Several periods together have the same form. So one Cholesky factor of the covariance of their series and
their last c' holds their likelihood and the next root, and the loop over time takes few turns.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gssa_cli.estimation.filters.observations import Observations
from gssa_cli.numerics import Array, linalg
from gssa_cli.support.errors import InputError, SolveError

JITTER = 1e-12  # of each variance, so that what is known exactly still has a Cholesky factor
SINGULAR = 1e-10  # of a series' variance, below which the other series and the past determine it
UNIT_ROOT = 1e-6  # a root this near the unit circle is on it, as in Dynare
UNSEEN = 1e-6  # of the series' largest slope, below which they do not show a unit root
BLOCK_SERIES = 40  # observations in one Cholesky factor. With fewer the calls cost more, with more the sums
MOST_DOUBLINGS = 30  # of the horizon over which a covariance adds up
WIDE_VARIANCE = 10  # of each state in the first period, under Dynare's lik_init=2
SETTLING_PERIODS = 2000  # in which the filter's covariance comes to rest, under lik_init=4
LOG_ROOT_2PI = math.log(2 * math.pi) / 2
dsyrk, dtrsm, dpotrf = linalg.blas.dsyrk, linalg.blas.dtrsm, linalg.lapack.dpotrf


@dataclass(frozen=True, eq=False)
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
        """Return the ergodic mean and covariance of the stable part of c, and the unit roots' directions."""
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
        """Return those of (series, c'), if c has this covariance."""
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
    """Run the filter. The levels of any unit roots get a flat prior, as further columns of the mean."""
    m, data = space.series, observations.detrended.T + (space.steady if observations.centred else 0)
    mean, covariance, directions = space.start()
    moved = directions @ directions.T @ space.G[m:]  # with a flat prior, it only gives the data a variance
    covariance, blocks = covariance + moved @ moved.T, []
    variances = space.variances(covariance) + np.append(observations.errors**2, 0 * mean)
    if observations.lik_init == 2:
        blocks, data = [(_wide_first_period(space, observations), data[0])], data[1:]
    if observations.lik_init == 4:  # data that never surprise leave the mean as it is
        data = np.vstack([np.tile(space.value[:m] + space.F[:m] @ mean, (SETTLING_PERIODS, 1)), data])
    length = min(max(BLOCK_SERIES // m, 1), max(len(data), 1))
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
    """Return the first column less its fit on the others, and the log volume of those that the data show."""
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
    """Return the value and F of so many periods' series and their last c', and the covariance that z adds."""
    m, (size, draws) = space.series, space.G[space.series :].shape
    rows = np.zeros((count * m + size, 1 + size + count * (draws + m)))
    carried = np.eye(size, rows.shape[1], 1)
    for t in range(count):
        period, first = space.F @ carried, 1 + size + t * (draws + m)
        period[:, 0] += space.value
        period[:, first : first + draws], period[:m, first + draws : first + draws + m] = space.G, noise
        rows[t * m : (t + 1) * m], carried = period[:m], period[m:]
    rows[count * m :] = carried
    jitter = JITTER * np.concatenate([np.tile(variances[:m], count), variances[m:]]) + 1e-200
    G = rows[:, 1 + size :]
    return rows[:, 0], rows[:, 1 : 1 + size].copy(), np.asfortranarray(G @ G.T + np.diag(jitter))


def _wide_first_period(space: StateSpace, observations: Observations) -> tuple[Array, ...]:
    """Return Dynare's lik_init=2: its series and states are independent, unless a series is a state."""
    is_same = np.equal.outer(space.variables, space.variables)
    covariance = WIDE_VARIANCE * (is_same + JITTER * np.eye(len(space.F)))
    covariance[: space.series, : space.series] += observations.error_root @ observations.error_root.T
    return space.value, np.zeros(space.F.shape), covariance


def with_rows(space: StateSpace, series: int) -> StateSpace:
    """Return the same model with only so many of its series."""
    if series == space.series:
        return space
    rows = np.r_[:series, space.series : len(space.F)]
    kept = {name: getattr(space, name)[rows] for name in ("value", "F", "G", "variables")}
    return replace(space, steady=space.steady[:series], **kept)


def check_density(observations: Observations, deviations: Array, variances: Array) -> None:
    """Refuse data of which the model determines a value. `deviations` are (periods × series)."""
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
    """Return a lower Cholesky factor, after adding a trace of these variances or of its own; else NaN."""
    jitter = JITTER * (covariance.diagonal() + (0 if variances is None else variances))
    root, failed = dpotrf(covariance + np.diag(jitter + 1e-200), lower=1)
    return root * np.nan if failed else root
