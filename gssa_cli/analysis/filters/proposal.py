"""Each particle's shocks, drawn where the period's data suggest that they lie, and its weight.

The series are linearized in the draws e, around each particle's likeliest ones: y = ŷ + J e. Given the data,
e is then normal. The weight corrects for all that this leaves out, so the likelihood stays unbiased:

    weight = N(data; ŷ, J J' + H) × p(data | e) / p_linear(data | e).

Arrays have the particles along their last axis. J is (draws × series × particles).
"""

import math
from dataclasses import dataclass

import numpy as np

from gssa_cli.analysis.filters.bounds import Bound, Shadows
from gssa_cli.analysis.filters.ergodic import mirrored
from gssa_cli.numerics import Array

MOST_LINEARIZATIONS, MOST_PROJECTIONS = 8, 25
LONGEST_STEP = 4  # standard deviations, from one linearization to the next
CLOSE_ENOUGH = 0.05  # the mean squared error of the line, in measurement errors
EXACT_SHARE = 0.05  # of a period's typical change, which stands in for that error if a series has none
MATCHED = 1e-7  # of that change, within which a series without an error is met
BLIND = 1 / 32  # the share of draws that ignore the data. It limits the weights where the line misleads
LOG_ROOT_2PI = math.log(2 * math.pi) / 2


@dataclass(frozen=True, eq=False)
class Reading:
    """A period's data, with one answer to whether each bound that they are near binds."""

    data: Array  # a column, with every series
    errors: Array  # likewise
    guiding: Array  # the series that are observed, and not at a bound
    binding: list[Bound]
    slack: list[Bound]

    @property
    def exact(self) -> Array:
        """A mask of those among `guiding` that have no measurement error."""
        return self.errors[self.guiding, 0] == 0


class Proposal:
    def __init__(self, shadows: Shadows, reading: Reading, carried: Array, regimes: Array) -> None:
        self._shadows, self._reading, self._carried, self._regimes = shadows, reading, carried, regimes
        self._pages = shadows.risks.pages[regimes] if shadows.risks.regimes > 1 else 0
        self._data, self._errors = reading.data[reading.guiding], reading.errors[reading.guiding]
        self._exact = reading.exact

    def drawn(self, random: np.random.Generator) -> tuple[Array, Array, Array]:
        """The draws, what each particle carries on, and the logarithm of its weight."""
        reading, count = self._reading, len(self._regimes)
        draws = mirrored(random, self._shadows.risks.draws, count)
        if not len(draws) or not (len(self._data) or reading.binding):
            series, following = self._step(draws)
            return draws, following, self._log_density(series)
        self._linearize()
        blind, noise = draws, self._errors * mirrored(random, len(self._data), count)
        guided = draws + self._gain(self._surprise - _times(self._J, draws) - noise)
        draws, log_volume = guided + self._shift, np.zeros(1)
        if self._exact.any():
            draws, log_volume = self._projected(draws)
        else:
            chosen = slice(random.integers(round(1 / BLIND)), None, round(1 / BLIND))
            draws[:, chosen] = blind[:, chosen]
            guided = draws - self._shift
        log_ratio = (
            self._log_linear(guided) - self._log_predicted
        )  # of the proposal to the shocks' own density
        if reading.binding or self._exact.any():
            log_ratio += (_squares(draws) - _squares(guided)) / 2
        if not self._exact.any():
            log_ratio = np.log(BLIND + (1 - BLIND) * np.exp(np.minimum(log_ratio, 700)))
        series, following = self._step(draws)
        return draws, following, self._log_density(series) + log_volume - log_ratio

    def _step(self, draws: Array) -> tuple[Array, Array]:
        return self._shadows.step(
            self._carried, self._shadows.risks.shocks(draws, self._regimes), self._pages
        )

    def _slopes(self, draws: Array) -> tuple[Array, Array]:
        shocks = self._shadows.risks.shocks(draws, self._regimes)
        return self._shadows.slopes(self._carried, shocks, self._pages)

    def _linearize(self) -> None:
        """Gauss-Newton steps towards each particle's likeliest draws."""
        rows = [*self._reading.guiding, *(bound.series for bound in self._reading.binding)]
        point = np.zeros((self._shadows.risks.draws, len(self._regimes)))
        last_good, guiding = point, len(self._data)
        for _ in range(MOST_LINEARIZATIONS):
            series, slopes = self._slopes(point)
            series, slopes = series[rows], slopes[:, rows]
            is_lost = ~np.isfinite(series.sum(axis=0) + slopes.sum(axis=(0, 1)))
            if is_lost.any():  # outside the model's domain, where the data give no guidance
                series[:, is_lost], slopes[:, :, is_lost] = self._reading.data[rows], 0
            intercept = series - _times(slopes, point)
            self._J, self._surprise = slopes[:, :guiding], self._data - intercept[:guiding]
            self._root = _cholesky(self._J, self._errors**2)
            whitened = _forward(self._root, self._surprise)
            mode = _transposed_times(self._J, _backward(self._root, whitened))
            self._shift = self._towards_bounds(mode, intercept[guiding:], slopes[:, guiding:])
            goal = mode + self._shift
            speeds = np.sqrt(np.einsum("kmp,kmp->m", slopes, slopes) / len(is_lost))[:, None]
            errors = self._reading.errors[rows]
            misfit = (self._step(goal)[0][rows] - intercept - _times(slopes, goal)) / np.where(
                errors > 0, errors, EXACT_SHARE * speeds + 1e-300
            )
            if np.fmin(_squares(misfit), 1).mean() < CLOSE_ENOUGH and not is_lost.any():
                break
            last_good = np.where(is_lost, last_good, point)
            point = np.where(is_lost, (last_good + point) / 2, point + _limited(goal - point))
        self._speeds = speeds[:guiding]
        pivots = np.einsum("iip->ip", self._root)
        self._log_predicted = -_squares(whitened) / 2 - np.log(pivots).sum(axis=0) - guiding * LOG_ROOT_2PI

    def _gain(self, surprise: Array) -> Array:
        """J' (J J' + H)⁻¹ × surprise."""
        return _transposed_times(self._J, _backward(self._root, _forward(self._root, surprise)))

    def _towards_bounds(self, mode: Array, intercepts: Array, slopes: Array) -> Array:
        """The likeliest move that makes each bound bind, of those that the other series allow."""
        shift = np.zeros(mode.shape if self._reading.binding else 1)
        for row, bound in enumerate(self._reading.binding):
            slope = slopes[:, row]
            free = slope - self._gain(_times(self._J, slope))
            distance = bound.distance(intercepts[row] + (slope * (mode + shift)).sum(axis=0))
            variance = (slope * free).sum(axis=0) + EXACT_SHARE**2 * _squares(slope) + 1e-300
            shift -= bound.side * np.maximum(distance, 0) / variance * free
        return shift

    def _projected(self, draws: Array) -> tuple[Array, Array]:
        """Moves the draws, along the line's slopes, until they meet the exact series, by Newton's method.

        Also gives the logarithm of the change of volume, which is -∞ where they cannot be met.
        """
        rows, along = self._reading.guiding[self._exact], self._J[:, self._exact]
        tolerance = MATCHED * self._speeds[self._exact] + 1e-13 * np.abs(self._data[self._exact])
        for _ in range(MOST_PROJECTIONS):
            series, slopes = self._slopes(draws)
            gap = self._data[self._exact] - series[rows]
            jacobian = np.einsum("kip,kjp->pij", slopes[:, rows], along)
            log_size = np.linalg.slogdet(jacobian)[1]
            is_lost = ~np.isfinite(log_size + gap.sum(axis=0))
            is_met = (np.abs(gap) <= tolerance).all(axis=0)
            if (is_met | is_lost).all():
                break
            jacobian[is_lost] = np.eye(len(rows))
            step = _transposed_times(along, np.linalg.solve(jacobian, gap.T[:, :, None])[:, :, 0].T)
            draws = draws + np.where(is_met, 0, _limited(step))
        log_linear_size = 2 * np.log(np.einsum("iip->ip", _cholesky(along, np.zeros((len(rows), 1))))).sum(
            axis=0
        )
        return draws, np.where(is_met & ~is_lost, log_linear_size - log_size, -np.inf)

    def _log_linear(self, draws: Array) -> Array:
        """log p_linear(data | draws), of the series with measurement errors."""
        return _log_normal(self._surprise - _times(self._J, draws), self._errors)

    def _log_density(self, shadows: Array) -> Array:
        """log p(data | draws), of the same series, and of the reading's claims about the bounds."""
        reading, rows = self._reading, np.flatnonzero(~np.isnan(self._reading.data))
        series = np.clip(shadows, *self._shadows.limits) if self._shadows.bounds else shadows
        density = _log_normal((reading.data - series)[rows], reading.errors[rows])
        for bound in reading.binding + reading.slack:
            density[(bound.distance(shadows[bound.series]) > 0) == (bound in reading.binding)] = -np.inf
        return density


def _log_normal(gaps: Array, errors: Array) -> Array:
    if not errors.all():
        gaps, errors = gaps[errors[:, 0] > 0], errors[errors[:, 0] > 0]
    return _squares(gaps / errors) * -0.5 - (np.log(errors).sum() + len(errors) * LOG_ROOT_2PI)


def _limited(step: Array) -> Array:
    return step * np.minimum(1, LONGEST_STEP / np.sqrt(_squares(step) + 1e-300))


def _squares(x: Array) -> Array:
    return np.einsum("ip,ip->p", x, x)


def _times(J: Array, draws: Array) -> Array:
    return np.einsum("kmp,kp->mp", J, draws)


def _transposed_times(J: Array, series: Array) -> Array:
    return np.einsum("kmp,mp->kp", J, series)


# LAPACK takes one small matrix at a time, which is many times slower than these loops over all at once.
def _cholesky(J: Array, variances: Array) -> Array:
    """The factor of J J' + H, in the lower triangle."""
    L = np.einsum("kip,kjp->ijp", J, J)
    for j in range(len(L)):
        if j:
            L[j:, j] -= np.einsum("ikp,kp->ip", L[j:, :j], L[j, :j])
        L[j, j] = np.sqrt(L[j, j] + variances[j])
        L[j + 1 :, j] /= L[j, j]
    return L


def _forward(L: Array, b: Array) -> Array:
    x = np.empty_like(b)
    for i in range(len(L)):
        np.divide(b[i] - np.einsum("kp,kp->p", L[i, :i], x[:i]) if i else b[i], L[i, i], out=x[i])
    return x


def _backward(L: Array, b: Array) -> Array:
    return _forward(L[::-1, ::-1].transpose(1, 0, 2), b[::-1])[::-1]
