"""The table of moments: means, deviations, correlations, and each shock's share of the variance."""

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import compress
from typing import Any

import numpy as np

from gssa_cli.model.layout import Layout
from gssa_cli.model.model import Model
from gssa_cli.model.selection import (
    base_name,
    canonical,
    described,
    own_chains,
    positive_part,
    rows_of,
    unit_of,
)
from gssa_cli.numerics import Array
from gssa_cli.solution.formulas import FEWEST_PERIODS, check_smoothing, hp_cycle, moves
from gssa_cli.solution.series import data_frame, qualified
from gssa_cli.solution.simulating import LongRun
from gssa_cli.solution.statistics import jackknife_error
from gssa_cli.solvers.economy import BURN_IN, Economy
from gssa_cli.support.arguments import real, warn, whole
from gssa_cli.support.errors import InputError, SolveError, shorten
from gssa_cli.support.records import record

Numbers = dict[str, float | None]


@dataclass(frozen=True, eq=False)
class Statistics:
    """By variable. A series that never moves has no correlations; they are None."""

    mean: dict[str, float]
    std: dict[str, float]
    correlation: dict[str, Numbers]
    autocorrelation: dict[str, list[float | None]]  # at lags 1, 2, ...
    relative_std: Numbers  # to that of the reference variable; empty without one
    cross_correlation: dict[str, dict[int, float | None]]  # at j, of x(t + j) with the reference at t


@dataclass(frozen=True, eq=False)
class Moments(Statistics):
    standard_error: Statistics  # of each statistic, from the simulation's finite length
    steady_state: Numbers
    stochastic_steady_state: Numbers
    variance_share: dict[str, Numbers]  # by variable and then by shock; empty unless asked for
    logged: list[str]
    reference: str | None = None  # the variable that the others are compared with
    description: str = ""
    names: Mapping[str, str] = field(default_factory=dict, repr=False)  # with the model's labels and units
    against: Mapping[str, "Moments"] = field(default_factory=dict)  # of each other solution, by its name
    compared: Mapping[str, Any] = field(default_factory=dict, repr=False)  # the errors of each solution

    def columns(self) -> dict[str, list[float | None]]:
        """Gives every number by the heading of its column, with a row for each variable."""
        errors = {f"se {name}": column for name, column in _columns(self.standard_error).items()}
        return {
            **_columns(self),
            **_transposed("share {}", self.variance_share),
            "steady state": list(self.steady_state.values()),
            "stochastic steady state": list(self.stochastic_steady_state.values()),
            **errors,
        }

    def to_pandas(self) -> Any:
        """Gives a DataFrame with a row for each variable, and every number of every solution."""
        return data_frame(self.all_columns(), index=list(self.mean), dtype=float)

    def all_columns(self) -> dict[str, list[float | None]]:
        """Gives the columns of every solution, with a row for each of this one's variables."""
        return {
            qualified(heading, solution): list(map(dict(zip(found.mean, column, strict=True)).get, self.mean))
            for solution, found in {"": self, **self.against}.items()
            for heading, column in found.columns().items()
        }


def _columns(found: Statistics) -> dict[str, list[float | None]]:
    by_lag = {name: dict(enumerate(values, 1)) for name, values in found.autocorrelation.items()}
    columns: dict[str, list[float | None]] = {
        "mean": list(found.mean.values()),
        "std": list(found.std.values()),
        **_transposed("lag {}", by_lag),
        **_transposed("corr {}", found.correlation),
    }
    if found.relative_std:
        columns["relative std"] = list(found.relative_std.values())
    return columns | _transposed("cross {:+d}", found.cross_correlation)


def _transposed(heading: str, rows: dict[str, Any]) -> dict[str, list[float | None]]:
    return {heading.format(key): [row[key] for row in rows.values()] for key in next(iter(rows.values()), {})}


@record
class Treatment:
    """The series that are studied, and what is done to them before their moments are taken."""

    names: list[str]
    logged: list[bool]
    smoothing: float | None  # the Hodrick-Prescott λ
    lags: int
    reference: int | None  # the row of the variable that the others are compared with

    def levels(self, series: Array) -> Array:
        """Takes the logarithms, in place."""
        series[self.logged] = np.log(series[self.logged])
        return series

    def cycles(self, levels: Array) -> Array:
        """Gives the series filtered and centred; exactly zero for a series that does not move."""
        cycles = np.empty(levels.shape)
        for cycle, level in zip(cycles, levels, strict=True):  # one by one, to spare the memory
            filtered = hp_cycle(level, self.smoothing) if self.smoothing else level
            cycle[:] = (filtered - filtered.mean()) * moves(level)
        return cycles

    def description(self, periods: int) -> str:
        others = [name for name, is_logged in zip(self.names, self.logged, strict=True) if not is_logged]
        units = qualified("logs", (others and f"{', '.join(others)} in levels") or "")
        words = f"{periods:,} periods and their antithetic path, in {units if any(self.logged) else 'levels'}"
        if not self.smoothing:
            return f"{words}."
        return f"{words}, HP-filtered with lambda = {self.smoothing:g} (but for the means)."

    def statistics(self, levels: Array) -> tuple[Statistics, Statistics]:
        """Gives the statistics and their standard errors. Means are taken before filtering."""
        sums, periods = partial(self._sums, levels, self.cycles(levels)), levels.shape[2]
        table = self._table(totals := sums(slice(0, periods)))
        errors = jackknife_error(table, periods, lambda block: self._table(totals - sums(block)))
        return self._named(table), self._named(errors)

    def _sums(self, levels: Array, cycles: Array, block: slice) -> Array:
        """Sums over a block of time, for each variable x: 1, its level, x, and x times each partner.

        The partners are every variable, then x's own lags, then the reference at each lead and lag.
        """

        def lagged_products(partner: Array, lag: int) -> Array:
            """Computes Σ x(t) partner(t - lag), over the periods t of the block for which both exist."""
            first = max(block.start, lag)
            stop = max(min(block.stop, cycles.shape[2] + lag), first)
            return np.vecdot(cycles[..., first:stop], partner[..., first - lag : stop - lag]).sum(axis=1)

        now, lags = cycles[:, :, block].reshape(len(cycles), -1), self.lags
        sums = [np.full(len(now), now.shape[1]), levels[:, :, block].sum(axis=(1, 2)), now.sum(axis=1)]
        sums += [now @ now.T, *(lagged_products(cycles, lag) for lag in range(1, lags + 1))]
        if self.reference is not None:
            sums += [lagged_products(cycles[self.reference], lag) for lag in range(-lags, lags + 1)]
        return np.column_stack(sums)

    def _table(self, sums: Array) -> Array:
        """Gives for each variable its mean, its deviation, that relative to the reference's, and then its
        correlation with each partner.
        """
        averages, count = sums[:, 1:] / sums[0, 0], len(sums)
        (mean, centre), products = averages[:, :2].T, averages[:, 2:]
        partners = np.tile(np.arange(products.shape[1]), (count, 1))
        partners[:, count : count + self.lags] = np.arange(count)[:, None]
        partners[:, count + self.lags :] = self.reference or 0
        covariances = products - centre[:, None] * centre[partners]
        std = np.sqrt(np.maximum(covariances.diagonal(), 0))
        scale = np.where(std > 0, std, np.nan)
        correlations = np.clip(covariances / (scale[:, None] * scale[partners]), -1, 1)
        return np.column_stack([mean, std, std / scale[self.reference or 0], correlations])

    def _named(self, table: Array) -> Statistics:
        names, lags, (mean, std, relative) = self.names, self.lags, table[:, :3].T
        together, own, cross = np.split(table[:, 3:], [len(names), len(names) + lags], axis=1)
        has_reference = self.reference is not None
        return Statistics(
            mean=dict(zip(names, mean.tolist(), strict=True)),
            std=dict(zip(names, std.tolist(), strict=True)),
            correlation=_by_row(names, names, together),
            autocorrelation={x: list(row.values()) for x, row in _by_row(names, range(lags), own).items()},
            relative_std=_numbers(names, relative) if has_reference else {},
            cross_correlation=_by_row(names, range(-lags, lags + 1), cross) if has_reference else {},
        )


@record
class MomentStudy:
    """The arguments of `Solution.moments`, which describes them."""

    periods: int | None = None
    variables: Sequence[str] | None = None
    logs: bool = False
    levels: Sequence[str] = ()
    hp: float | None = None
    lags: int = 1
    relative_to: str | None = None
    shares: bool = False
    burn_in: int = BURN_IN
    seed: int = 0

    def moments(self, economy: Economy) -> Moments:
        lags = whole("lags", self.lags, 1)
        run = LongRun.of(economy, self.periods, lags + FEWEST_PERIODS, self.burn_in, self.seed)
        if self.hp is not None:
            check_smoothing(real("hp", self.hp))
        if self.levels and not self.logs:
            raise InputError("levels names the variables whose logarithm is not taken, so it needs logs.")
        layout = _including(economy, _stationary(economy, self.variables), self.relative_to)
        in_levels = economy.layout(self.levels).labels if self.levels else []
        series = run.series(layout)
        if self.logs:  # a variable that stays in levels need not be positive
            lowest = np.where(np.isin(layout.labels, in_levels), 1, series.min(axis=(1, 2)))
            layout, rows = positive_part(layout, lowest, "has no logarithm", strict=bool(self.variables))
            series = series[rows]
        logged = [bool(self.logs) and label not in in_levels for label in layout.labels]
        names, model, resting = layout.labels, economy.model, np.full(layout.size, np.nan)
        treatment = Treatment(names, logged, self.hp, lags, _reference_row(layout, self.relative_to))
        estimates, errors = treatment.statistics(treatment.levels(series))
        with suppress(SolveError):  # an economy that never settles still has moments
            resting = economy.resting_values(layout)
        return Moments(
            **vars(estimates),
            standard_error=errors,
            steady_state=_numbers(names, treatment.levels(economy.steady_values(layout))),
            stochastic_steady_state=_numbers(names, treatment.levels(resting)),
            variance_share=_variance_shares(run, layout, treatment) if self.shares else {},
            logged=list(compress(names, logged)),
            reference=None if treatment.reference is None else names[treatment.reference],
            description=treatment.description(run.periods),
            names={x: _row_name(model, x, is_logged) for x, is_logged in zip(names, logged, strict=True)},
        )


def _stationary(economy: Economy, variables: Sequence[str] | None) -> Layout:
    """Lays out the variables that have moments. One that drifts stays only if the user names it."""
    layout = economy.layout(variables)
    drifting = [name for name in layout if base_name(name) in economy.drifting_variables]
    if not drifting:
        return layout
    names = shorten(", ".join(drifting))
    if variables or len(drifting) == len(layout.rows):
        warn(f"These depend on a state that drifts, so their moments may mean nothing: {names}.")
        return layout
    warn(f"Left out, because they depend on a state that drifts: {names}.")
    return economy.layout([name for name in layout if name not in drifting])


def _including(economy: Economy, layout: Layout, reference: str | None) -> Layout:
    if reference is None or canonical(reference) in layout.labels:
        return layout
    if len(rows_of(economy.model.variables, reference, "variable")) > 1:
        raise InputError(f"{reference} is a vector. Compare with one element, such as {reference}[1].")
    return economy.layout([reference, *layout])


def _reference_row(layout: Layout, reference: str | None) -> int | None:
    if reference is None:
        return None
    if canonical(reference) not in (*layout, *layout.labels):
        raise InputError(f"{reference} is not always positive, so it has no logarithm. Name it in levels.")
    return rows_of(layout, reference, "variable")[0]


def _row_name(model: Model, name: str, is_logged: bool) -> str:
    """Names a row as in 'Output, y (goods)'. A logarithm has no unit."""
    words = described(model, name)
    return qualified(name if words == name else f"{words}, {name}", "" if is_logged else unit_of(model, name))


def _variance_shares(run: LongRun, layout: Layout, treatment: Treatment) -> dict[str, Numbers]:
    """Gives the variance that each shock or chain causes alone, as a share of the sum of those variances."""
    sources = [*run.economy.model.shock_layout.labels, *own_chains(run.economy.model)]
    variances = np.zeros((layout.size, len(sources)))
    for column, source in enumerate(sources):
        variances[:, column] = treatment.cycles(treatment.levels(run.series(layout, source))).var(axis=(1, 2))
    return _by_row(layout.labels, sources, variances / variances.sum(axis=1, keepdims=True))


def _numbers(keys: Iterable[Any], values: Array) -> dict[Any, float | None]:
    """Gives values by key, with None for what is not a number."""
    return {key: x if math.isfinite(x) else None for key, x in zip(keys, values.tolist(), strict=True)}


def _by_row(names: list[str], keys: Iterable[Any], table: Array) -> dict[str, dict[Any, float | None]]:
    return {name: _numbers(keys, row) for name, row in zip(names, table, strict=True)}
