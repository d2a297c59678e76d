"""Generalized impulse responses: the differences between pairs of simulations that share their shocks."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gssa_cli.analysis.arguments import real, warn, whole
from gssa_cli.analysis.economy import Economy
from gssa_cli.analysis.frames import Series
from gssa_cli.analysis.moments.sampling import LongRun
from gssa_cli.analysis.selection import positive_part
from gssa_cli.analysis.shocks import Impulse, impulse
from gssa_cli.errors import InputError
from gssa_cli.evaluation.sample import check_periods
from gssa_cli.evaluation.simulation import Path, Stream, random_stream
from gssa_cli.model.layout import Layout
from gssa_cli.numerics import Array
from gssa_cli.numerics.parallel import numerical_work, slices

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
        size, seed = real("size", self.size), whole("seed", self.seed, 0)
        with numerical_work():
            is_ergodic = isinstance(self.start, str) and self.start == "ergodic"
            start = economy.first_state(None if is_ergodic else self.start)
            change = impulse(economy.model, self.shock, size, value, self.alone, start)
            if is_ergodic:
                starts = (
                    LongRun(economy, ERGODIC_SPACING * pairs, seed=seed).path().states[:, ::ERGODIC_SPACING]
                )
            else:
                starts = np.repeat(start[:, None], pairs, axis=1)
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
        units = "percent" if self.percent else "levels"
        description = f"Responses in {units} to {change.words} in period 0, from {self._origin(economy)}."
        return Responses(layout, differences, baseline, description)

    def _origin(self, economy: Economy) -> str:
        if isinstance(self.start, Mapping) and self.start:
            return ", ".join(f"{name}={value}" for name, value in self.start.items())
        if self.start:
            return "the ergodic set" if self.start == "ergodic" else "the stochastic steady state"
        return "the steady state" if economy.has_steady_state else "the guess of the steady state"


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
    model, pairs = economy.model, starts.shape[1]
    sources = len(model.shocks) + bool(model.chain)
    baseline, states = np.zeros((layout.size, periods)), np.zeros((len(starts), periods))
    differences = np.empty((layout.size, pairs, periods))
    for block in slices(pairs, max(POINTS_AT_ONCE // periods, 1)):
        plain: list[Path] = []
        shocked: list[Path] = []
        for start in starts.T[block]:
            without, with_impulse = impulse.pair(
                model, start, random.standard_normal((periods + 1, sources)).T
            )
            plain.append(economy.path(start, without).from_period(1))
            shocked.append(economy.path(start, with_impulse).from_period(1))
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
