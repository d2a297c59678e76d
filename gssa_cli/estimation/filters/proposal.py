"""Each particle's shocks, drawn where the period's data suggest that they lie, and its weight.

The series are linearized in the draws e, around each particle's likeliest ones: y = ŷ + J e. Given the data,
e is then normal. The weight corrects for all that this leaves out, so the likelihood stays unbiased:

    weight = N(data; ŷ, J J' + H) × p(data | e) / p_linear(data | e).

Arrays have the particles along their last axis. J is (draws × series × particles).
"""

import math

import numpy as np

from gssa_cli.estimation.filters import Particles
from gssa_cli.estimation.filters.censoring import Bound, CensoredMotion
from gssa_cli.estimation.filters.kalman import LOG_ROOT_2PI
from gssa_cli.estimation.filters.risks import antithetic
from gssa_cli.numerics import Array

MOST_LINEARIZATIONS = 8  # of one period
MOST_PROJECTIONS = 25  # Newton steps to a series without an error
LONGEST_STEP = 4  # standard deviations, from one linearization to the next
CLOSE_ENOUGH = 0.05  # the mean squared error of the line, in measurement errors
EXACT_SHARE = 0.05  # of a period's typical change, which stands in for that error if a series has none
MATCHED = 1e-7  # of that change, within which a series without an error is met
BLIND = 32  # one draw in so many ignores the data. That limits the weights where the line misleads
OTHER_STARTS = (-6, -2, 2, 6)  # standard deviations along a series' slope, from which other roots are sought
SAME_ROOT = 1e-6  # the squared distance between two that are one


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
        """Gives e at the point nearest to these (e, η) where Q (e, η) = w. An η that is left out is 0."""
        gaps = w - np.einsum("mkp,kp->mp", self.Q[:, : len(normals)], normals)
        return normals[: len(self.J)] + np.einsum("mkp,mp->kp", self.Q[:, : len(self.J)], gaps)


Shifted = tuple[_Line, Array]  # with the move of the draws that makes the bounds bind
Tries = list[tuple[Array, Array]]  # each one's draws, and the log ratio of their density to the shocks'


class Proposal:
    def __init__(self, censored: CensoredMotion, t: int, binding: list[Bound], particles: Particles) -> None:
        """Prepares the period t, for the case that these of the bounds near its data bind."""
        self._censored = censored
        self._t = t
        self._binding = binding
        self._carried, self._regimes = particles
        data, errors, bounded = censored.data[:, t], censored.observations.errors, [x.series for x in binding]
        known = np.flatnonzero(~np.isnan(data)).tolist()
        guiding = [row for row in known if row not in bounded]
        self._guiding, self._rows = len(guiding), np.array(guiding + bounded, dtype=int)
        self._data, self._errors = data[self._rows, None], errors[self._rows, None]
        self._exact = [place for place, row in enumerate(guiding) if not errors[row]]

    def drawn(self, random: np.random.Generator, has_fold: bool) -> list[tuple[Array, Array, Array]]:
        """Gives the draws, what each particle carries on, and its log weight.

        With a fold, each particle has several such tries, one for each way in which the data may have come
        about.
        """
        count = self._censored.risks.draws
        normals = antithetic(random, count + self._guiding, len(self._regimes))
        tries = [(normals[:count], np.zeros(1))]
        if count and len(self._rows):  # at a fold there is no slope to go by, and a fold may lie at 0
            start = 0.1 * random.standard_normal(normals[:count].shape) if has_fold else 0 * normals[:count]
            line = self._linearized(start)
            tries = (
                self._meeting(normals, *line, has_fold)
                if self._exact
                else self._guided(normals, line, has_fold, random)
            )
        steps = [(draws, *self._step(draws), log_ratio) for draws, log_ratio in tries]
        return [(draws, onward, self._log_density(x) - log_ratio) for draws, x, onward, log_ratio in steps]

    def _guided(self, normals: Array, first: Shifted, has_fold: bool, random: np.random.Generator) -> Tries:
        """Gives each linearization's draws, and the log ratio of all their densities to the shocks'."""
        lines, tries = [first], []
        lines += [self._linearized(move / 2) for move in (_other_starts(lines[0][0].J) if has_fold else ())]
        for line, shift in lines:
            draws = line.conditioned(normals, line.w) + shift
            blind = slice(random.integers(BLIND), None, BLIND)
            draws[:, blind] = normals[: len(draws), blind]
            ratios = sum(np.exp(self._log_ratio(other, draws, draws - moved)) for other, moved in lines)
            tries.append((draws, np.log(len(lines) / BLIND + (1 - 1 / BLIND) * ratios)))
        return tries

    def _meeting(self, normals: Array, line: _Line, shift: Array, has_fold: bool) -> Tries:
        """Gives the draws that meet the exact series, each root once, and the log ratio as in `_guided`."""
        unshifted, along, tries = line.conditioned(normals, line.w), line.J[:, self._exact], Tries()
        for move in [0.0, *(_other_starts(along) if has_fold else ())]:
            draws, log_volume = self._projected(unshifted + shift + move, along)
            for earlier, log_ratio in tries:
                log_volume[(_squares(draws - earlier) < SAME_ROOT) & np.isfinite(log_ratio)] = -np.inf
            tries.append((draws, self._log_ratio(line, draws, unshifted) - log_volume))
        return tries

    def _log_ratio(self, line: _Line, draws: Array, unshifted: Array) -> Array:
        log_ratio = (_squares(line.w) + _squares(draws) - _squares(unshifted)) / 2 + line.log_root
        noise = _log_normal(line.surprise - _times(line.J, unshifted), self._errors[: len(line.w)])
        return log_ratio + noise + len(line.w) * LOG_ROOT_2PI

    def _step(self, draws: Array) -> tuple[Array, Array]:
        return self._censored.step(
            self._carried, self._censored.risks.shocks(draws, self._regimes), self._regimes
        )

    def _slopes(self, draws: Array) -> tuple[Array, Array]:
        series, slopes = self._censored.slopes(self._carried, draws, self._regimes)
        return series.take(self._rows, axis=0), slopes.take(self._rows, axis=1)

    def _linearized(self, point: Array) -> tuple[_Line, Array]:
        """Linearizes at each particle's likeliest draws, by Gauss-Newton. Adds the shift to the bounds."""
        guiding, last_good = self._guiding, 0 * point
        for _ in range(MOST_LINEARIZATIONS):
            series, slopes = self._slopes(point)
            is_lost = None
            if not math.isfinite(series.sum() + slopes.sum()):  # outside the domain, the data are no guide
                is_lost = ~np.isfinite(series.sum(axis=0) + slopes.sum(axis=(0, 1)))
                series[:, is_lost], slopes[:, :, is_lost] = self._data, 0
            intercepts = series - _times(slopes, point)
            line = _Line(slopes[:, :guiding], (self._data - intercepts)[:guiding], self._errors[:guiding])
            goal, shift = line.likeliest(), np.zeros((1, 1))
            if self._binding:
                shift = self._towards_bounds(line, goal, intercepts[guiding:], slopes[:, guiding:])
                goal += shift
            misfit = self._step(goal)[0].take(self._rows, axis=0) - intercepts - _times(slopes, goal)
            scales = self._errors
            if not scales.all():
                scales = np.where(scales > 0, scales, EXACT_SHARE * _typical(slopes) + 1e-300)
            if is_lost is None and np.fmin(_squares(misfit / scales), 1).mean() < CLOSE_ENOUGH:
                break
            onward = point + _limited(goal - point)
            if is_lost is not None:
                onward = np.where(is_lost, (last_good + point) / 2, onward)
                point = np.where(is_lost, last_good, point)
            point, last_good = onward, point
        return line, shift

    def _towards_bounds(self, line: _Line, likeliest: Array, intercepts: Array, slopes: Array) -> Array:
        """Gives the likeliest move that makes each bound bind, of those that the other series allow."""
        shift = np.zeros(likeliest.shape)
        for row, bound in enumerate(self._binding):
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
        """Gives log p(data | draws), for the series with errors and the claims about the bounds."""
        series = np.clip(shadows, *self._censored.limits) if self._censored.bounds else shadows
        density = _log_normal(self._data - series.take(self._rows, axis=0), self._errors)
        for bound in self._censored.near[self._t]:
            density[(bound.distance(shadows[bound.series]) > 0) == (bound in self._binding)] = -np.inf
        return density


def _log_normal(gaps: Array, errors: Array) -> Array:
    """Gives the normal log density of the rows that have an error."""
    sizes = [size for size in errors.ravel().tolist() if size]
    if len(sizes) < len(errors):
        gaps, errors = gaps[errors[:, 0] > 0], errors[errors[:, 0] > 0]
    return _squares(gaps / errors) * -0.5 - (sum(map(math.log, sizes)) + len(sizes) * LOG_ROOT_2PI)


def _other_starts(slopes: Array) -> list[Array]:
    units = np.nan_to_num(slopes / np.linalg.norm(slopes, axis=0)).transpose(1, 0, 2)
    return [distance * unit for unit in units for distance in OTHER_STARTS]


def _typical(slopes: Array) -> Array:
    """Gives each series' change in a period, as a column."""
    return np.sqrt(np.einsum("kmp,kmp->m", slopes, slopes) / slopes.shape[2])[:, None]


def _limited(step: Array) -> Array:
    return step * np.minimum(1, LONGEST_STEP / np.sqrt(_squares(step) + 1e-300))


def _squares(x: Array) -> Array:
    return np.einsum("ip,ip->p", x, x)


def _times(J: Array, draws: Array) -> Array:
    return np.einsum("kmp,kp->mp", J, draws)
