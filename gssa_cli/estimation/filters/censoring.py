"""Observed series that can sit at a bound, as a policy rate does.

At its bound such a series is flat, and says only that the constraint binds. So the filters work with its
shadow: the series itself while the constraint is slack, and beyond the bound, by as much as the constraint
presses, while it binds. The shadow has a slope everywhere, and an observation at the bound is censored.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import compress

import numpy as np

from gssa_cli.estimation.filters import Observations
from gssa_cli.estimation.filters.ergodic import ergodic_paths
from gssa_cli.estimation.filters.motion import Motion
from gssa_cli.expressions.graph import Node, needed_for
from gssa_cli.model.selection import base_name
from gssa_cli.numerics import Array
from gssa_cli.solvers.economy import Economy
from gssa_cli.support.arguments import warn
from gssa_cli.support.errors import InputError

STARTS = 128  # ergodic states, from which the bounds are looked for
PROBES = 8  # large shocks to each
LARGEST_SHOCK = 8  # standard deviations
FEWEST_POINTS = 5  # on each side of a bound
FLAT = 0.01  # of a period's typical change, within which a solution keeps a series at its bound
ROUNDING = 1e-3  # of that change, within which the data are at the bound
HOVER = 0.5  # of that change: a series that stays so near to its bound hovers
LONGEST_HOVER = 8  # periods in a row. The model gives each a probability below 0.2
NEAR = 6  # measurement errors from a bound, within which the truth may be on either side
LEAST_NEWS = 1e-6  # the share of its variance that an observation removes, at the least


@dataclass(frozen=True)
class Bound:
    series: int
    level: float
    side: int  # 1 for a floor, and -1 for a ceiling
    gap: int  # the row, among a step's results, that changes its sign where the constraint starts to bind
    scale: float  # the shadow is level + scale × gap, where that lies beyond the bound
    speed: float  # the series' typical change in a period

    @property
    def rounding(self) -> float:
        return ROUNDING * self.speed

    def distance(self, values: Array) -> Array:
        """Gives the distance from the bound, which is positive inside it."""
        return self.side * (values - self.level)


class CensoredMotion:
    """A motion whose series are replaced by their shadows."""

    def __init__(self, economy: Economy, observations: Observations) -> None:
        self.observations, self._count = observations, len(observations.names)
        self.motion = self.plain = Motion(economy, observations)  # the first also watches any bounds
        self.risks, self.data = self.plain.risks, observations.detrended + self.plain.offset[:, None]
        self.bounds: list[Bound] = []
        if self.risks.draws and (gaps := _gaps(economy, observations)):
            self.bounds = _bounds(watching := Motion(economy, observations, gaps), self._count)
            self.motion = watching if self.bounds else self.plain

    @cached_property
    def limits(self) -> tuple[Array, Array]:
        """Each series' floor and ceiling, as columns."""
        low, high = np.full((2, self._count, 1), [[[-np.inf]], [[np.inf]]])
        for bound in self.bounds:
            (low if bound.side > 0 else high)[bound.series] = bound.level
        return low, high

    def is_near(self, bound: Bound, errors: float = NEAR) -> Array:
        """Gives a mask of the periods in which a series is within so many measurement errors of its bound."""
        reach = max(errors * self.observations.errors[bound.series], bound.rounding)
        return bound.distance(self.data[bound.series]) <= reach

    @cached_property
    def near(self) -> list[list[Bound]]:
        """For each period, the bounds at which the truth may be."""
        masks = [self.is_near(bound) for bound in self.bounds]
        return [list(compress(self.bounds, (mask[t] for mask in masks))) for t in range(self.data.shape[1])]

    def check(self, warns: bool) -> None:
        """Refuses a series that rests just inside its bound, and warns of an exact one beyond it."""
        dates = self.observations.dates
        for bound in self.bounds:
            name, distances = self.observations.names[bound.series], bound.distance(self.data[bound.series])
            width = HOVER * min(bound.speed, np.sqrt(np.nanmean(np.append(np.diff(distances), 0) ** 2)))
            spells = np.convolve(~self.is_near(bound) & (distances < width), np.ones(LONGEST_HOVER), "valid")
            if len(distances) >= LONGEST_HOVER and spells.max() == LONGEST_HOVER:
                first = int(np.argmax(spells))
                edge, cut = distances[first : first + LONGEST_HOVER].max(), "max" if bound.side > 0 else "min"
                raise InputError(
                    f"From {dates[first]} on, {name} hovers within {edge:.2g} of its bound of "
                    f"{bound.level:.6g} without reaching it. The model would take that for a time of tiny "
                    "shocks. Move the model's bound to where the data rest, and cut them off there with "
                    f"`{cut}` under `data.series`; or give {name} a measurement error of about {edge:.1g} "
                    "under `data.errors`.",
                    ("data",),
                )
            beyond = np.flatnonzero(distances < -bound.rounding)
            if warns and len(beyond) and not self.observations.errors[bound.series]:
                warn(
                    f"{name} lies beyond its bound of {bound.level:.6g} in {len(beyond)} period(s), first in "
                    f"{dates[beyond[0]]}. These count as being at the bound."
                )

    def step(self, carried: Array, shocks: Array, regimes: Array | None = None) -> tuple[Array, Array]:
        """Gives the shadows, and what is carried on."""
        rows = self.motion.step(carried, shocks, regimes)
        self._cast(rows, None)
        return rows[: self._count], rows[-len(carried) :]

    def slopes(self, carried: Array, draws: Array, regimes: Array) -> tuple[Array, Array]:
        """Gives the shadows at these standard normal draws, and their slopes as (draws × series × points)."""
        rows, slopes = self.motion.slopes(carried, self.risks.shocks(draws, regimes), regimes)
        self._cast(rows, slopes)
        return rows[: self._count], slopes[:, : self._count]

    def _cast(self, rows: Array, slopes: Array | None) -> None:
        for bound in self.bounds:
            beyond = bound.scale * rows[bound.gap]
            binds = bound.side * beyond < 0
            np.copyto(rows[bound.series], bound.level + beyond, where=binds)
            if slopes is not None:
                np.copyto(slopes[:, bound.series], bound.scale * slopes[:, bound.gap], where=binds)


def _gaps(economy: Economy, observations: Observations) -> list[Node]:
    """Gives the difference between the two sides of each min and max that is settled within the period."""
    model = economy.model
    formulas = [*model.residuals, *(model.nodes[base_name(name)] for name in observations.names)]
    kinks = [node for node in needed_for(formulas) if node.op in ("min", "max") and not node.is_random]
    return [model.graph.apply("subtract", *node.args) for node in kinks if not economy.withholds(node)]


def _bounds(motion: Motion, count: int) -> list[Bound]:
    """Finds the series that stay at one level on one side of a kink, and move on the other."""
    risks, random = motion.risks, np.random.default_rng(0)
    carried, regimes = ergodic_paths(motion, STARTS, random)[0][0].picked(np.arange(STARTS).repeat(PROBES))
    sizes = random.uniform(1, LARGEST_SHOCK, len(regimes))
    shocks = risks.shocks(sizes * random.standard_normal((risks.draws, len(regimes))), regimes)
    rows, slopes = motion.slopes(carried, shocks, regimes)
    is_known = np.isfinite(rows).all(axis=0) & np.isfinite(slopes).all(axis=(0, 1))
    rows, speeds = rows[:, is_known], np.linalg.norm(slopes[:, :, is_known], axis=0)
    found: dict[tuple[int, int], Bound] = {}
    for gap, sign in [(gap, sign) for gap in range(count, len(rows)) for sign in (1, -1)]:
        binds = sign * rows[gap] < 0
        if min(binds.sum(), (~binds).sum()) < FEWEST_POINTS or not speeds[gap, binds].any():
            continue
        for series in range(count):
            level, speed = float(np.median(rows[series, binds])), float(np.median(speeds[series, ~binds]))
            distances = rows[series] - level
            side = int(np.sign(np.median(distances[~binds])))
            is_flat = np.quantile(np.abs(distances[binds]), 0.9) < FLAT * speed
            if is_flat and np.quantile(side * distances[~binds], 0.05) > -FLAT * speed:
                scale = side * sign * speed / float(speeds[gap, binds].mean())
                found.setdefault((series, side), Bound(series, level, side, gap, scale, speed))
    return list(found.values())


def with_bounds(
    bounds: list[Bound], observed: Array, errors: Array, value: Array, W: Array
) -> tuple[Array, float]:
    """Replaces each observation near these bounds by a normal one of its shadow, of the same effect.

    The shadows are value + W × standard normals. W ends with a column of noise for each row, which is changed
    in place. Return the new data, and what the log-likelihood then lacks.
    """
    if not bounds:
        return observed, 0.0
    near = {bound.series: bound for bound in bounds}
    data, lacking = observed.copy(), 0.0
    data[list(near)] = np.nan
    for row, bound in near.items():
        known, noise = np.flatnonzero(~np.isnan(data)), (row, row - len(W))
        W[noise] = 0
        others, own = W[known], W[row]
        slopes = np.linalg.solve(others @ others.T, others @ own)
        mean = bound.distance(value[row] + slopes @ (data[known] - value[known]))
        variance = max(own @ own - slopes @ others @ own, LEAST_NEWS**2 * (own @ own), 1e-200)
        log_probability, shift, left = _given(mean, variance, bound.distance(observed[row]), errors[row] ** 2)
        news = max(1 - left / variance, LEAST_NEWS)
        data[row] = bound.level + bound.side * (mean + shift / news)
        W[noise] = np.sqrt(variance * (1 / news - 1))
        lacking += log_probability - _log_normal(shift / news, variance / news)
    return data, lacking


def _given(mean: Array, variance: float, observed: Array, noise: float) -> tuple[float, float, float]:
    """Observes max(x, 0) + noise for a normal x. Gives the log density, and x's shift and variance."""
    log_probability, below, spread = _positive_part(-mean, variance)
    sides = [(log_probability + (_log_normal(observed, noise) if noise else 0), -below, spread)]
    if noise:
        share = variance / (variance + noise)
        log_probability, above, spread = _positive_part(mean + share * (observed - mean), share * noise)
        sides.append((log_probability + _log_normal(observed - mean, variance + noise), above, spread))
    logs, means, variances = np.array(sides).T
    total = np.logaddexp.reduce(logs)
    weights = np.exp(logs - total)
    centre = weights @ means
    return total, centre - mean, weights @ (variances + (means - centre) ** 2)


def _positive_part(mean: Array, variance: float) -> tuple[float, Array, float]:
    """Gives the log probability that a normal is positive, and its mean and variance if so."""
    from scipy.special import log_ndtr  # slow to import

    z = mean / math.sqrt(variance)
    log_probability = log_ndtr(z)
    mills = np.exp(_log_normal(z, 1) - log_probability)
    return log_probability, mean + math.sqrt(variance) * mills, variance * max(1 - mills * (mills + z), 0)


def _log_normal(x: Array | float, variance: float) -> float:
    return float(-(x * x / variance + np.log(2 * math.pi * variance)) / 2)
