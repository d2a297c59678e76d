"""Observed series that can sit at a bound, as a policy rate does.

At its bound such a series is flat, and says only that the constraint binds. So the filters work with its
shadow: the series itself while the constraint is slack, and beyond the bound, by as much as the constraint
presses, while it binds. The shadow has a slope everywhere, and an observation at the bound is censored.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gssa_cli.estimation.filters.ergodic import ergodic_paths
from gssa_cli.estimation.filters.motion import Motion
from gssa_cli.estimation.filters.observations import Observations
from gssa_cli.expressions.graph import Node, needed_for
from gssa_cli.model.selection import base_name
from gssa_cli.numerics import Array
from gssa_cli.solvers.economy import Economy

STARTS, PROBES = 128, 8  # ergodic states, and large shocks to each, with which the bounds are looked for
LARGEST_SHOCK = 8  # standard deviations
FEWEST_POINTS = 5  # on each side of a bound
FLAT = 0.01  # of a period's typical change, within which a solution keeps a series at its bound
ROUNDING = 1e-3  # of that change, within which the data are at the bound


@dataclass(frozen=True)
class Bound:
    series: int
    level: float
    side: int  # 1 for a floor, and -1 for a ceiling
    gap: int  # the row, among a step's results, that changes its sign where the constraint starts to bind
    scale: float  # the shadow is level + scale × gap, where that lies beyond the bound
    rounding: float

    def distance(self, values: Array) -> Array:
        """Positive inside the bound."""
        return self.side * (values - self.level)


class Shadows:
    """A motion whose series are replaced by their shadows."""

    def __init__(self, economy: Economy, seen: Observations) -> None:
        self._seen, self._count, self.bounds = seen, len(seen.names), list[Bound]()
        gaps = _gaps(economy, seen)
        self.motion = Motion(economy, seen, gaps)
        if gaps and self.motion.risks.draws:
            self.bounds = _bounds(self.motion, self._count)
        if gaps and not self.bounds:
            self.motion = Motion(economy, seen)
        self.risks = self.motion.risks
        self.data = seen.values + self.motion.offset[:, None]

    @cached_property
    def limits(self) -> tuple[Array, Array]:
        """Each series' floor and ceiling, as columns."""
        low, high = np.full((2, self._count, 1), [[[-np.inf]], [[np.inf]]])
        for bound in self.bounds:
            (low if bound.side > 0 else high)[bound.series] = bound.level
        return low, high

    def doubts(self) -> list[str]:
        """About data that lie beyond a bound, which no measurement error explains."""
        seen, found = self._seen, []
        for bound in self.bounds:
            beyond = np.flatnonzero(bound.distance(self.data[bound.series]) < -bound.rounding)
            if len(beyond) and not seen.errors[bound.series]:
                found.append(
                    f"{seen.names[bound.series]} lies beyond its bound of {bound.level:.6g} in {len(beyond)} "
                    f"period(s), first in {seen.dates[beyond[0]]}. These count as being at the bound."
                )
        return found

    def step(self, carried: Array, shocks: Array, markov_states: Array | int = 0) -> tuple[Array, Array]:
        """The shadows, and what is carried on."""
        rows = self.motion.step(carried, shocks, markov_states)
        self._cast(rows, None)
        return rows[: self._count], rows[-len(carried) :]

    def slopes(self, carried: Array, shocks: Array, markov_states: Array | int = 0) -> tuple[Array, Array]:
        """The shadows, and their derivatives as (draws × series × points)."""
        rows, slopes = self.motion.slopes(carried, shocks, markov_states)
        self._cast(rows, slopes)
        return rows[: self._count], slopes[:, : self._count]

    def _cast(self, rows: Array, slopes: Array | None) -> None:
        for bound in self.bounds:
            beyond = bound.scale * rows[bound.gap]
            binds = bound.side * beyond < 0
            np.copyto(rows[bound.series], bound.level + beyond, where=binds)
            if slopes is not None:
                np.copyto(slopes[:, bound.series], bound.scale * slopes[:, bound.gap], where=binds)


def _gaps(economy: Economy, seen: Observations) -> list[Node]:
    """The difference between the two sides of each min and max that is settled within the period."""
    model = economy.model
    formulas = [*model.residuals, *(model.nodes[base_name(name)] for name in seen.names)]
    kinks = [node for node in needed_for(formulas) if node.op in ("min", "max") and not node.is_random]
    return [model.graph.apply("subtract", *node.args) for node in kinks]


def _bounds(motion: Motion, count: int) -> list[Bound]:
    """A series has a bound if it stays at one level on one side of a kink, and moves on the other."""
    risks, random = motion.risks, np.random.default_rng(0)
    carried, regimes = ergodic_paths(motion, STARTS, random)[0][0].picked(np.arange(STARTS).repeat(PROBES))
    sizes = random.uniform(1, LARGEST_SHOCK, len(regimes))
    shocks = risks.shocks(sizes * random.standard_normal((risks.draws, len(regimes))), regimes)
    rows, slopes = motion.slopes(carried, shocks, risks.markov_states[regimes])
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
                found.setdefault((series, side), Bound(series, level, side, gap, scale, ROUNDING * speed))
    return list(found.values())
