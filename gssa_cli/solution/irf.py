"""Generalized impulse responses: the differences between pairs of simulations that share their shocks."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gssa_cli.errors import InputError
from gssa_cli.evaluation.sample import check_periods
from gssa_cli.evaluation.simulation import Path, Stream, random_stream
from gssa_cli.model.layout import Layout
from gssa_cli.numerics import Array
from gssa_cli.numerics.parallel import numerical_work, slices
from gssa_cli.solution.arguments import real, warn, whole
from gssa_cli.solution.economy import Economy
from gssa_cli.solution.frames import Series
from gssa_cli.solution.sampling import LongRun
from gssa_cli.solution.selection import positive_part
from gssa_cli.solution.shocks import Impulse, impulse

POINTS_AT_ONCE = 2000
ERGODIC_SPACING = 20  # periods between the starting states


@dataclass(frozen=True, eq=False)
class Responses:
    layout: Layout
    differences: Array  # variables × pairs × periods
    baseline: Array  # variables × periods: the mean path without the impulse, in the same units
    description: str  # a sentence that states the experiment

    @property
    def mean(self) -> Series:
        return Series(self.layout.unstack(self.differences.mean(axis=1)))

    @property
    def sizes(self) -> dict[str, float]:
        """Of the variables themselves, which tell a response from rounding."""
        return {name: float(np.abs(self.baseline[rows]).max()) for name, rows in self.layout.rows.items()}

    def quantile(self, share: float) -> Series:
        if not 0 <= real("quantile", share) <= 1:
            raise InputError(f"quantile must lie between 0 and 1, not {share}.")
        return Series(self.layout.unstack(np.quantile(self.differences, share, axis=1)))

    def band(self, percent: float) -> tuple[Series, Series]:
        """The edges between which this share of the pairs' responses lie."""
        if not 1 < real("bands", percent) <= 100:
            raise InputError(f"bands is a percentage above 1 and up to 100, such as 90, not {percent:g}.")
        return self.quantile(0.5 - percent / 200), self.quantile(0.5 + percent / 200)


@dataclass(frozen=True, eq=False)
class Experiment:
    """The arguments of `Solution.irf`, which describes them."""

    shock: str | None = None
    size: float = 1.0
    periods: int = 40
    variables: list[str] | None = None
    start: Any = None
    alone: bool = False
    percent: bool = False
    pairs: int = 500
    seed: int = 0
    value: float | None = None

    def responses(self, economy: Economy) -> Responses:
        layout = economy.layout(self.variables)
        periods, pairs = whole("periods", self.periods, 1), whole("pairs", self.pairs, 1)
        check_periods(max(periods, ERGODIC_SPACING) * pairs, economy.model)
        value = None if self.value is None else real("value", self.value)
        change = impulse(economy.model, self.shock, real("size", self.size), value, self.alone)
        seed = whole("seed", self.seed, 0)
        with numerical_work():
            starts = self._starts(economy, pairs, seed)
            random = random_stream(seed, Stream.ANALYSIS, 1)
            paths = _paired_paths(economy, layout, starts, change, periods, random)
            differences, baseline = paths.differences, paths.baseline
            if warning := economy.far_warning(paths.states):
                warn(warning)
            if self.percent:
                problem = "has no percentage response"
                layout, rows = positive_part(layout, baseline, problem, strict=bool(self.variables))
                differences = 100 * differences[rows] / baseline[rows, None]
                baseline = np.full((len(rows), periods), 100.0)
        return Responses(layout, differences, baseline, self._description(change))

    def _starts(self, economy: Economy, pairs: int, seed: int) -> Array:
        if isinstance(self.start, str) and self.start == "ergodic":
            return LongRun(economy, ERGODIC_SPACING * pairs, seed=seed).path().states[:, ::ERGODIC_SPACING]
        return np.repeat(economy.first_state(self.start)[:, None], pairs, axis=1)

    def _description(self, change: Impulse) -> str:
        if change.baseline is None:
            event = f"{self.size:g} standard deviation(s) of {change.label}"
        else:
            drawn = change.baseline + change.change[change.row]
            event = f"{change.label} = {drawn:.4g} in place of {change.baseline:.4g}"
        if isinstance(self.start, Mapping) and self.start:
            origin = ", ".join(f"{name}={value}" for name, value in self.start.items())
        elif self.start:
            origin = "the ergodic set" if self.start == "ergodic" else "the stochastic steady state"
        else:
            origin = "the steady state"
        if np.count_nonzero(change.slopes) > 1:
            origin += "; other shocks stay still" if self.alone else "; correlated shocks move with it"
        return (
            f"Responses in {'percent' if self.percent else 'levels'} to {event} in period 0, from {origin}."
        )


@dataclass(frozen=True, eq=False)
class _PairedPaths:
    """From the impact on."""

    baseline: Array  # variables × periods: the mean path without the impulse
    differences: Array  # variables × pairs × periods
    states: Array  # states × periods: the mean path with the impulse


def _paired_paths(
    economy: Economy,
    layout: Layout,
    starts: Array,
    impulse: Impulse,
    periods: int,
    random: np.random.Generator,
) -> _PairedPaths:
    """There is one pair of simulations for each column of `starts`, the states before the impact."""
    shocks, pairs = economy.model.shocks, starts.shape[1]
    baseline, states = np.zeros((layout.size, periods)), np.zeros((len(starts), periods))
    differences = np.empty((layout.size, pairs, periods))
    for block in slices(pairs, max(POINTS_AT_ONCE // periods, 1)):
        plain: list[Path] = []
        shocked: list[Path] = []
        for start in starts.T[block]:
            realized = shocks.from_normals(random.standard_normal((periods + 1, len(shocks))).T)
            first, later = realized[:, 0], realized[:, 1:]
            for paths, impact in ((plain, impulse.without(first)), (shocked, impulse.applied(first))):
                paths.append(economy.path(start, np.column_stack([impact, later])).from_period(1))
        before, after = (
            economy.finite_values(layout, _joined(paths)).reshape(layout.size, -1, periods)
            for paths in (plain, shocked)
        )
        baseline += before.sum(axis=1) / pairs
        differences[:, block] = after - before
        states += sum(path.states for path in shocked) / pairs
    return _PairedPaths(baseline, differences, states)


def _joined(paths: list[Path]) -> Path:
    return Path(np.hstack([path.states for path in paths]), np.hstack([path.controls for path in paths]))
