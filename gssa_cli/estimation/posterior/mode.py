"""The peaks of the posterior, the curvature there, and the parameters that the data cannot tell apart.

All of it works in z, in which each prior is a standard normal.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from gssa_cli.estimation.likelihoods import Likelihoods
from gssa_cli.estimation.posterior.priors import Prior, log_density_at, values_at
from gssa_cli.numerics import Array
from gssa_cli.support.errors import GssaError
from gssa_cli.support.records import record

SLOPE_STEP = 1e-6  # in z, for a slope
CURVATURE_STEP = 0.05  # in a parameter's standard deviations given the others
MOST_STEPS = 300  # of a climb
LONGEST_STEP = 1  # in z
SCORING_GAIN = 1  # in log density. After a step that gains less, BFGS takes over from scoring
FAR = 3  # in z: beyond it, a parameter that gains by going on is at its bound
AT_BOUND = 7  # in z
UNIDENTIFIED = 1e-5  # a singular value of the innovations' slopes, each scaled to length 1
FLAT = 1e-3  # an eigenvalue of the curvature with a unit diagonal, if some parameters are unidentified

Function = Callable[[Array], Array]  # of (points × parameters); -∞ where there is no solution
Scored = Callable[[Array], tuple[Array, Array | None]]  # gives heights, and a row of innovations for each


class Peak(NamedTuple):
    height: float
    point: Array
    precision: Array  # minus the Hessian, or an estimate of it
    is_reached: bool

    @property
    def log_mass(self) -> float:
        """Laplace's approximation of the integral around it, up to a constant."""
        return self.height - np.linalg.slogdet(self.precision)[1] / 2

    def as_numbers(self) -> list[float]:
        return [self.height, self.is_reached, *self.point.tolist(), *self.precision.ravel().tolist()]

    @classmethod
    def from_numbers(cls, numbers: Sequence[float], d: int) -> "Peak":
        height, is_reached, *rest = numbers
        return cls(height, np.array(rest[:d]), np.reshape(rest[d:], (d, d)), bool(is_reached))


@record
class LinearPosterior:
    """The posterior under the linearized model. It can be sent to other processes."""

    likelihoods: Likelihoods
    priors: list[Prior]
    is_in_z: bool  # its density is that of z, and not that of the parameters themselves
    tolerance: float = 0.0  # of a climb, in log density

    def __call__(self, start: Array) -> list[float]:
        return climb(self.scored, start, self.tolerance).as_numbers()

    def scored(self, points: Array) -> tuple[Array, Array | None]:
        """Gives the log densities, and the innovations whose slopes give Fisher's information."""
        values, rows = values_at(self.priors, points), dict[int, Array]()
        heights = -(points**2).sum(axis=1) / 2 if self.is_in_z else log_density_at(self.priors, values)
        for row, point in enumerate(values):
            with suppress(GssaError, np.linalg.LinAlgError):
                found = self.likelihoods.innovations(point)
                heights[row] += found.log_likelihood + self.likelihoods.log_restriction(point)
                rows[row] = np.append(found.surprises, found.log_deviations)
        heights[[row not in rows for row in range(len(points))] | np.isnan(heights)] = -np.inf
        first = next(iter(rows.values()), np.zeros(1))
        return heights, np.array([rows.get(row, first) for row in range(len(points))])

    def unidentified(self, near: Array, random: np.random.Generator) -> list[list[int]]:
        """Gives the groups of parameters that can move without changing the distribution of the data.

        This is the rank condition of Iskrev (2010), on the innovations, at two points near this one.
        """
        d, masks = len(near), []
        for point in near + 0.05 * random.standard_normal((6, d)):
            heights, rows = self.scored(point + 100 * SLOPE_STEP * np.vstack([np.eye(d), -np.eye(d)]))
            if rows is None or not np.isfinite(heights).all():
                continue
            slopes = (rows[:d] - rows[d:]) / (200 * SLOPE_STEP)
            lengths = np.linalg.norm(slopes, axis=1, keepdims=True)
            slopes = np.where(lengths > UNIDENTIFIED, slopes / (lengths + 1e-300), 0)
            sizes, directions = np.linalg.eigh(slopes @ slopes.T)
            free = directions[:, sizes < UNIDENTIFIED**2]
            masks.append(np.abs(free @ free.T) > 1e-4)
            if len(masks) == 2 or not free.size:
                break
        is_tied = np.all(masks, axis=0) if masks else np.zeros((d, d), dtype=bool)
        group = connected_components(is_tied)[1]
        return [np.flatnonzero(group == x).tolist() for x in dict.fromkeys(group[is_tied.diagonal()])]


def climb(scored: Scored, point: Array, tolerance: float, precision: Array | None = None) -> Peak:
    """Climbs until the gain that is still expected falls below `tolerance`: by scoring, and then by BFGS."""
    d, is_scoring, before = len(point), precision is None, None
    precision = np.eye(d) if precision is None else precision
    for _ in range(MOST_STEPS):
        heights, rows = scored(point + SLOPE_STEP * np.eye(d + 1, d, -1))
        if not math.isfinite(height := heights[0]):
            break
        gradient = np.where(np.isfinite(heights[1:]), heights[1:] - height, 0) / SLOPE_STEP
        if is_scoring and rows is not None:
            slopes = (rows[1:] - rows[0]) / SLOPE_STEP
            precision = slopes @ slopes.T * (1 + 1e-9 * np.eye(d)) + np.eye(d)
        elif before and (fall := before[1] - gradient) @ (step := point - before[0]) > 0:
            pushed = precision @ step
            precision = precision + np.outer(fall, fall) / (fall @ step)
            precision -= np.outer(pushed, pushed) / (pushed @ step)
        step, before = np.linalg.solve(precision, gradient), (point, gradient)
        if (expected := gradient @ step / 2) < tolerance and not is_scoring:
            return Peak(height, point, precision, True)
        step *= min(1, LONGEST_STEP / (np.abs(step).max() + 1e-300))
        for _ in range(12):
            if (gain := scored((point + step)[None])[0][0] - height) > 0:
                break
            step /= 3
        else:  # at the edge of the solutions, or at the limit of rounding
            return Peak(height, point, precision, bool(expected < 0.01))
        point, is_scoring = point + step, is_scoring and gain > SCORING_GAIN
    return Peak(scored(point[None])[0][0], point, precision, False)


def distinct(peaks: list[Peak]) -> list[Peak]:
    """Gives the peaks from the highest down, without those within two standard deviations of a higher."""
    kept: list[Peak] = []
    for peak in sorted((x for x in peaks if math.isfinite(x.height)), key=lambda x: -x.height):
        if all((gap := peak.point - other.point) @ other.precision @ gap > 4 for other in kept):
            kept.append(peak)
    return kept


def hessian(function: Function, peak: Peak, moved: Array) -> Array:
    """Gives the second derivatives in the parameters of this mask, by central differences."""
    steps = np.diag(CURVATURE_STEP / np.sqrt(np.maximum(peak.precision.diagonal(), 1)))[moved]
    i, j = np.triu_indices(len(steps), 1)
    moves = np.vstack([steps, steps[i] + steps[j]])
    heights = function(peak.point + np.vstack([moves, -moves, 0 * peak.point]))
    second = heights[: len(moves)] + heights[len(moves) : -1] - 2 * heights[-1]
    found = np.diag(own := second[: len(steps)])
    found[i, j] = found[j, i] = (second[len(steps) :] - own[i] - own[j]) / 2
    return found / np.outer(steps.sum(axis=1), steps.sum(axis=1))


def with_covariance(function: Function, peak: Peak, has_ridge: bool) -> tuple[Peak, Array]:
    """Gives the peak with its covariance: NaN for a parameter at a bound, and infinite along a ridge."""
    point, d = peak.point.copy(), len(peak.point)
    for far in np.flatnonzero(np.abs(point) > FAR):
        further = np.where(np.arange(d) == far, np.sign(point) * AT_BOUND, point)
        if np.diff(function(np.array([point, further])))[0] > -1e-6:
            point = further
    peak = peak._replace(point=point)
    is_inside = np.abs(point) < AT_BOUND
    covariance = np.full((d, d), np.nan)
    curvature = -hessian(function, peak, is_inside)
    if not np.isfinite(curvature).all():
        return peak._replace(is_reached=False), covariance
    units = np.sqrt(np.maximum(np.abs(curvature.diagonal()), 1e-2 if has_ridge else 1e-12))
    sizes, directions = np.linalg.eigh(curvature / np.outer(units, units))
    is_flat = sizes < (FLAT if has_ridge else 0)
    inverse = directions[:, ~is_flat] / sizes[~is_flat] @ directions[:, ~is_flat].T / np.outer(units, units)
    inverse[np.diag(np.linalg.norm(directions[:, is_flat], axis=1) > 0.03)] = np.inf
    covariance[np.ix_(is_inside, is_inside)] = inverse
    return peak._replace(is_reached=peak.is_reached and sizes.min(initial=1) > -FLAT * has_ridge), covariance


def corrected(surrogate: Function, points: Array, logs: Array, centre: Array, root: Array) -> Function:
    """Gives the surrogate plus a quadratic that is fitted to its gap from these noisy log-likelihoods.

    Beyond the points it falls steeply, so that its peak stays where it is known.
    """
    approximate, (i, j) = surrogate(points), np.triu_indices(len(centre))
    is_known = np.isfinite(logs - approximate)
    middle = np.median(approximate[is_known]) if is_known.any() else 0

    def terms(at: Array, approximate: Array) -> tuple[Array, Array]:
        """Gives each point's distance and regressors. The surrogate is one, in case its skew misleads."""
        x = np.linalg.solve(root, (at - centre).T).T
        is_rich = is_known.sum() > 1.2 * (len(i) + len(centre) + 2)
        curved = [x[:, i] * x[:, j], np.nan_to_num(approximate - middle, neginf=0)] if is_rich else []
        return np.linalg.norm(x, axis=1), np.column_stack([np.ones(len(x)), x, *curved])

    distances, known = terms(points[is_known], approximate[is_known])
    coefficients = np.linalg.lstsq(known, (logs - approximate)[is_known], rcond=1e-6)[0]

    def function(at: Array) -> Array:
        distance, regressors = terms(at, found := surrogate(at))
        return (
            found + regressors @ coefficients - 10 * np.maximum(distance - distances.max(initial=1), 0) ** 2
        )

    return function
