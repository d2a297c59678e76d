"""Each particle's shocks, drawn where the period's data suggest that they lie, and its weight.

The series are linearized in the draws e, around each particle's likeliest ones: y = ŷ + J e. Given the data,
e is then normal. The weight corrects for all that this leaves out, so the likelihood stays unbiased:

    weight = N(data; ŷ, J J' + H) × p(data | e) / p_linear(data | e).

Arrays have the particles along their last axis. J is (draws × series × particles).
"""

import math
from dataclasses import dataclass

import numpy as np

from gssa_cli.estimation.filters.bounds import Bound, Shadows
from gssa_cli.estimation.filters.drawing import antithetic
from gssa_cli.numerics import Array

MOST_LINEARIZATIONS, MOST_PROJECTIONS = 8, 25
LONGEST_STEP = 4  # standard deviations, from one linearization to the next
CLOSE_ENOUGH = 0.05  # the mean squared error of the line, in measurement errors
EXACT_SHARE = 0.05  # of a period's typical change, which stands in for that error if a series has none
MATCHED = 1e-7  # of that change, within which a series without an error is met
BLIND = 32  # one draw in so many ignores the data. That limits the weights where the line misleads
LOG_ROOT_2PI = math.log(2 * math.pi) / 2


@dataclass(frozen=True, eq=False)
class PeriodData:
    """A period's data, with one answer to whether each bound that they are near binds."""

    data: Array  # a column, with every series
    errors: Array  # likewise
    guiding: list[int]  # the series that are observed, and not at a bound
    noisy: list[int]  # those that are observed with an error
    binding: list[Bound]
    slack: list[Bound]


class _Line:
    """data = ŷ + J e + errors × η, for standard normal e and η, as w = Q (e, η) with orthonormal Q.

    LAPACK takes one small matrix at a time, which is many times slower than Gram-Schmidt on all at once.
    """

    def __init__(self, J: Array, surprise: Array, errors: Array) -> None:
        (draws, series, count), self.J, self.surprise = J.shape, J, surprise
        rows, lengths = np.empty((series, draws + series + 1, count)), np.empty((series, count))
        rows[:, :draws], rows[:, -1] = J.transpose(1, 0, 2), surprise
        rows[:, draws:-1] = (errors * np.eye(series))[:, :, None]
        self.Q, self.w = rows[:, :-1], rows[:, -1]
        for i in range(series):
            rows[i] /= np.sqrt(_squares(self.Q[i]), out=lengths[i])
            if i + 1 < series:
                rows[i + 1 :] -= np.einsum("mkp,kp->mp", self.Q[i + 1 :], self.Q[i])[:, None] * rows[i]
        self.log_root = np.log(lengths).sum(axis=0)  # of the determinant of J J' + H

    def likeliest(self) -> Array:
        return np.einsum("mkp,mp->kp", self.Q[:, : len(self.J)], self.w)

    def conditioned(self, normals: Array, w: Array | float) -> Array:
        """e, from the point nearest to these (e, η) at which Q (e, η) = w. Any η that is left out is 0."""
        gaps = w - np.einsum("mkp,kp->mp", self.Q[:, : len(normals)], normals)
        return normals[: len(self.J)] + np.einsum("mkp,mp->kp", self.Q[:, : len(self.J)], gaps)


class Proposal:
    def __init__(self, shadows: Shadows, reading: PeriodData, carried: Array, regimes: Array) -> None:
        self._shadows, self._reading, self._carried, self._regimes = shadows, reading, carried, regimes
        self._risks = shadows.risks
        self._markov_states = self._risks.markov_states[regimes] if self._risks.regimes > 1 else 0
        self._rows = np.array(reading.guiding + [bound.series for bound in reading.binding], dtype=int)
        self._data, self._errors = reading.data[self._rows], reading.errors[self._rows]
        self._exact = [place for place, row in enumerate(reading.guiding) if row not in reading.noisy]

    def drawn(self, random: np.random.Generator) -> tuple[Array, Array, Array]:
        """The draws, what each particle carries on, and the logarithm of its weight."""
        count, guiding = self._risks.draws, len(self._reading.guiding)
        normals = antithetic(random, count + guiding, len(self._regimes))
        draws, log_ratio = normals[:count], np.zeros(1)
        if count and len(self._rows):
            draws, log_ratio = self._guided(normals, random)
        shadows, following = self._step(draws)
        return draws, following, self._log_density(shadows) - log_ratio

    def _guided(self, normals: Array, random: np.random.Generator) -> tuple[Array, Array]:
        """The draws, and the logarithm of the ratio of their density to the shocks' own."""
        line, shift = self._linearized()
        draws = unshifted = line.conditioned(normals, line.w)
        if shift is not None:
            draws = unshifted + shift
        log_ratio = _squares(line.w) / 2 + line.log_root + len(line.w) * LOG_ROOT_2PI
        if self._exact:
            draws, log_volume = self._projected(draws, line.J[:, self._exact])
            log_ratio -= log_volume
        else:
            blind = slice(random.integers(BLIND), None, BLIND)
            draws[:, blind] = normals[: len(draws), blind]
            unshifted = draws if shift is None else draws - shift
        log_ratio += _log_normal(line.surprise - _times(line.J, unshifted), self._errors[: len(line.w)])
        if draws is not unshifted:
            log_ratio += (_squares(draws) - _squares(unshifted)) / 2
        if not self._exact:
            log_ratio = np.log(1 / BLIND + (1 - 1 / BLIND) * np.exp(log_ratio))
        return draws, log_ratio

    def _step(self, draws: Array) -> tuple[Array, Array]:
        return self._shadows.step(
            self._carried, self._risks.shocks(draws, self._regimes), self._markov_states
        )

    def _slopes(self, draws: Array) -> tuple[Array, Array]:
        shocks = self._risks.shocks(draws, self._regimes)
        series, slopes = self._shadows.slopes(self._carried, shocks, self._markov_states)
        return series.take(self._rows, axis=0), slopes.take(self._rows, axis=1)

    def _linearized(self) -> tuple[_Line, Array | None]:
        """By Gauss-Newton steps to each particle's likeliest draws. Also gives the shift to the bounds."""
        guiding = len(self._reading.guiding)
        point = last_good = np.zeros((self._risks.draws, len(self._regimes)))
        for step in range(MOST_LINEARIZATIONS):
            series, slopes = self._slopes(point)
            is_lost = None
            if not math.isfinite(series.sum() + slopes.sum()):  # outside the domain, the data are no guide
                is_lost = ~np.isfinite(series.sum(axis=0) + slopes.sum(axis=(0, 1)))
                series[:, is_lost], slopes[:, :, is_lost] = self._data, 0
            intercepts = series - _times(slopes, point) if step else series
            line = _Line(slopes[:, :guiding], (self._data - intercepts)[:guiding], self._errors[:guiding])
            goal, shift = line.likeliest(), None
            if self._reading.binding:
                shift = self._towards_bounds(line, goal, intercepts[guiding:], slopes[:, guiding:])
                goal += shift
            misfit = self._step(goal)[0].take(self._rows, axis=0) - intercepts - _times(slopes, goal)
            scales = self._errors
            if not scales.all():
                scales = np.where(scales > 0, scales, EXACT_SHARE * _typical(slopes) + 1e-300)
            if (
                is_lost is None
                and np.fmin(_squares(misfit / scales), 1).sum() < CLOSE_ENOUGH * point.shape[1]
            ):
                break
            onward = point + _limited(goal - point)
            if is_lost is not None:
                onward = np.where(is_lost, (last_good + point) / 2, onward)
                point = np.where(is_lost, last_good, point)
            point, last_good = onward, point
        return line, shift

    def _towards_bounds(self, line: _Line, likeliest: Array, intercepts: Array, slopes: Array) -> Array:
        """The likeliest move that makes each bound bind, of those that the other series allow."""
        shift = np.zeros(likeliest.shape)
        for row, bound in enumerate(self._reading.binding):
            slope = slopes[:, row]
            free = line.conditioned(slope, 0.0)
            distance = bound.distance(intercepts[row] + (slope * (likeliest + shift)).sum(axis=0))
            variance = (slope * free).sum(axis=0) + EXACT_SHARE**2 * _squares(slope) + 1e-300
            shift -= bound.side * np.maximum(distance, 0) / variance * free
        return shift

    def _projected(self, draws: Array, along: Array) -> tuple[Array, Array]:
        """Moves the draws, along the line's slopes, until they meet the exact series, by Newton's method.

        Also gives the logarithm of the change of volume, which is -∞ where they cannot be met.
        """
        data = self._data[self._exact]
        tolerance = MATCHED * _typical(along) + 1e-13 * np.abs(data)
        for _ in range(MOST_PROJECTIONS):
            series, slopes = self._slopes(draws)
            gap = data - series[self._exact]
            jacobian = np.einsum("kip,kjp->pij", slopes[:, self._exact], along)
            log_size = np.linalg.slogdet(jacobian)[1]
            is_lost = ~np.isfinite(log_size + gap.sum(axis=0))
            is_met = (np.abs(gap) <= tolerance).all(axis=0)
            if (is_met | is_lost).all():
                break
            jacobian[is_lost] = np.eye(len(data))
            step = np.einsum("kmp,pm->kp", along, np.linalg.solve(jacobian, gap.T[:, :, None])[:, :, 0])
            draws = draws + np.where(is_met, 0, _limited(step))
        log_linear_size = 2 * _Line(along, gap, np.zeros(data.shape)).log_root
        return draws, np.where(is_met & ~is_lost, log_linear_size - log_size, -np.inf)

    def _log_density(self, shadows: Array) -> Array:
        """log p(data | draws), of the series with errors, and of the reading's claims about the bounds."""
        reading = self._reading
        series = np.clip(shadows, *self._shadows.limits) if self._shadows.bounds else shadows
        density = _log_normal(
            (reading.data - series).take(reading.noisy, axis=0), reading.errors[reading.noisy]
        )
        for bound in reading.binding + reading.slack:
            density[(bound.distance(shadows[bound.series]) > 0) == (bound in reading.binding)] = -np.inf
        return density


def _log_normal(gaps: Array, errors: Array) -> Array:
    """Of the rows that have an error."""
    sizes = [size for size in errors.ravel().tolist() if size]
    if len(sizes) < len(errors):
        gaps, errors = gaps[errors[:, 0] > 0], errors[errors[:, 0] > 0]
    return _squares(gaps / errors) * -0.5 - (sum(map(math.log, sizes)) + len(sizes) * LOG_ROOT_2PI)


def _typical(slopes: Array) -> Array:
    """Each series' change in a period, as a column."""
    return np.sqrt(np.einsum("kmp,kmp->m", slopes, slopes) / slopes.shape[2])[:, None]


def _limited(step: Array) -> Array:
    return step * np.minimum(1, LONGEST_STEP / np.sqrt(_squares(step) + 1e-300))


def _squares(x: Array) -> Array:
    return np.einsum("ip,ip->p", x, x)


def _times(J: Array, draws: Array) -> Array:
    return np.einsum("kmp,kp->mp", J, draws)
