"""The table of moments: means, deviations, correlations, and each shock's share of the variance."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gssa_cli.model.layout import Layout
from gssa_cli.model.model import Model
from gssa_cli.model.selection import base_name, canonical, described, positive_part, rows_of, unit_of
from gssa_cli.numerics import Array
from gssa_cli.solution.formulas import FEWEST_PERIODS, check_smoothing, hp_cycle, moves
from gssa_cli.solution.series import data_frame, qualified
from gssa_cli.solution.simulating import LongRun
from gssa_cli.solution.statistics import jackknife_error, time_blocks
from gssa_cli.solvers.economy import BURN_IN, Economy
from gssa_cli.support.arguments import real, warn, whole
from gssa_cli.support.errors import InputError, SolveError, shorten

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
        header, *rows = self.grid()
        return data_frame([row[1:] for row in rows], index=list(self.mean), columns=header[1:], dtype=float)

    def grid(self) -> list[list[Any]]:
        """Gives a header and a row for each variable, as a CSV file holds them."""
        columns = {
            qualified(heading, solution): dict(zip(found.mean, column, strict=True))
            for solution, found in {"": self, **self.against}.items()
            for heading, column in found.columns().items()
        }
        return [
            ["variable", *columns],
            *([x, *(column.get(x) for column in columns.values())] for x in self.mean),
        ]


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


@dataclass(frozen=True)
class Treatment:
    """What is done to the series before their moments are taken."""

    logged: Sequence[bool]  # for each variable
    smoothing: float | None  # the Hodrick-Prescott λ
    lags: int
    reference: int | None  # the row of the variable that the others are compared with

    def levels(self, series: Array) -> Array:
        """Gives the series, or their logarithms."""
        treated = series.copy()
        treated[self.logged] = np.log(series[self.logged])
        return treated

    def cycles(self, levels: Array) -> Array:
        """Gives the series filtered and centred; exactly zero for a series that does not move."""
        cycles = hp_cycle(levels, self.smoothing) if self.smoothing else levels
        return (cycles - cycles.mean(axis=(1, 2), keepdims=True)) * moves(levels)[:, None, None]


@dataclass(frozen=True, eq=False)
class MomentStudy:
    """The arguments of `Solution.moments`, which describes them."""

    periods: int | None = None
    variables: list[str] | None = None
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
        treatment = Treatment(logged, self.hp, lags, _reference_row(layout, self.relative_to))
        return tabulate(run, layout, series, treatment, self.shares)


def _stationary(economy: Economy, variables: list[str] | None) -> Layout:
    """Lays out the variables that have moments.

    A variable that drifts, as a price level does, has no moments. It stays only if the user names it.
    """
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


def _description(names: list[str], treatment: Treatment, periods: int) -> str:
    others = [name for name, is_logged in zip(names, treatment.logged, strict=True) if not is_logged]
    units = (
        "levels" if others == names else qualified("logs", f"{', '.join(others)} in levels" * bool(others))
    )
    filtered = (
        f", HP-filtered with lambda = {treatment.smoothing:g} (but for the means)"
        if treatment.smoothing
        else ""
    )
    return f"{periods:,} periods and their antithetic path, in {units}{filtered}."


def tabulate(run: LongRun, layout: Layout, series: Array, treatment: Treatment, shares: bool) -> Moments:
    """Computes the table.

    `series` is the run's (variables × paths × periods). Means are taken before filtering.
    """
    economy, names = run.economy, layout.labels
    levels = treatment.levels(series)
    estimates, errors = _with_errors(levels, treatment.cycles(levels), treatment)
    resting = np.full(layout.size, np.nan)
    with suppress(SolveError):  # an economy that never settles still has moments
        resting = economy.resting_values(layout)
    return Moments(
        **vars(_named(names, estimates, treatment)),
        standard_error=_named(names, errors, treatment),
        steady_state=_numbers(names, treatment.levels(economy.steady_values(layout))),
        stochastic_steady_state=_numbers(names, treatment.levels(resting)),
        variance_share=_variance_shares(run, layout, treatment) if shares else {},
        logged=[name for name, logged in zip(names, treatment.logged, strict=True) if logged],
        reference=None if treatment.reference is None else names[treatment.reference],
        description=_description(names, treatment, run.periods),
        names={x: _row_name(economy.model, x, logs) for x, logs in zip(names, treatment.logged, strict=True)},
    )


def _with_errors(levels: Array, cycles: Array, treatment: Treatment) -> tuple[Array, Array]:
    """Gives the statistics and their standard errors, each as (variables × statistics) in the order of
    `_named`.
    """
    periods = levels.shape[2]
    totals = _sums(levels, cycles, treatment, slice(0, periods))
    estimates = _from_sums(totals, treatment)
    partial_estimates = (
        _from_sums(totals - _sums(levels, cycles, treatment, block), treatment)
        for block in time_blocks(periods)
    )
    return estimates, jackknife_error(estimates, partial_estimates)


def _sums(levels: Array, cycles: Array, treatment: Treatment, block: slice) -> Array:
    """Computes, for each variable x, the sums over a block of time of 1, its level, x, and x times each
    partner.

    The partners are every variable, then x's own lags, then the reference at each lead and lag.
    """
    now = cycles[:, :, block].reshape(len(cycles), -1)
    lags = treatment.lags

    def lagged_products(partner: Array, lag: int) -> Array:
        """Computes Σ x(t) partner(t - lag), over the periods t of the block for which both exist."""
        first = max(block.start, lag)
        stop = max(min(block.stop, cycles.shape[2] + lag), first)
        return (cycles[..., first:stop] * partner[..., first - lag : stop - lag]).sum(axis=(1, 2))

    sums = [
        np.full(len(now), now.shape[1]),
        levels[:, :, block].sum(axis=(1, 2)),
        now.sum(axis=1),
        now @ now.T,
    ]
    sums += [lagged_products(cycles, lag) for lag in range(1, lags + 1)]
    if treatment.reference is not None:
        sums += [lagged_products(cycles[treatment.reference], lag) for lag in range(-lags, lags + 1)]
    return np.column_stack(sums)


def _from_sums(sums: Array, treatment: Treatment) -> Array:
    count, variables, reference = sums[0, 0], len(sums), treatment.reference
    mean, centre = sums[:, 1] / count, sums[:, 2] / count
    products, own_lags, with_reference = np.split(
        sums[:, 3:] / count, [variables, variables + treatment.lags], axis=1
    )
    covariance = products - np.outer(centre, centre)
    std = np.sqrt(np.maximum(np.diag(covariance), 0))
    scale = np.where(std > 0, std, np.nan)
    correlations = [
        covariance / np.outer(scale, scale),
        (own_lags - centre[:, None] ** 2) / scale[:, None] ** 2,
    ]
    relative_std = np.full(variables, np.nan)
    if reference is not None:
        cross = with_reference - centre[:, None] * centre[reference]
        correlations.append(cross / (scale[:, None] * scale[reference]))
        relative_std = std / scale[reference]
    return np.column_stack([mean, std, relative_std, np.clip(np.hstack(correlations), -1, 1)])


def _named(names: list[str], table: Array, treatment: Treatment) -> Statistics:
    mean, std, relative_std = table[:, :3].T
    together, own_lags, cross = np.split(table[:, 3:], [len(names), len(names) + treatment.lags], axis=1)
    leads = range(-treatment.lags, treatment.lags + 1)
    has_reference = treatment.reference is not None
    return Statistics(
        mean=dict(zip(names, mean.tolist(), strict=True)),
        std=dict(zip(names, std.tolist(), strict=True)),
        correlation={name: _numbers(names, row) for name, row in zip(names, together, strict=True)},
        autocorrelation={name: listed(row) for name, row in zip(names, own_lags, strict=True)},
        relative_std=_numbers(names, relative_std) if has_reference else {},
        cross_correlation={
            name: dict(zip(leads, listed(row), strict=True))
            for name, row in zip(names, cross, strict=True)
            if has_reference
        },
    )


def _variance_shares(run: LongRun, layout: Layout, treatment: Treatment) -> dict[str, Numbers]:
    """Gives the variance that each shock causes alone, as a share of the sum of those variances."""
    shocks = run.sources
    variances = np.zeros((layout.size, len(shocks)))
    for column, shock in enumerate(shocks):
        variances[:, column] = treatment.cycles(treatment.levels(run.series(layout, only=shock))).var(
            axis=(1, 2)
        )
    shares = variances / variances.sum(axis=1, keepdims=True)
    return {name: _numbers(shocks, row) for name, row in zip(layout.labels, shares, strict=True)}


def listed(values: Array) -> list[float | None]:
    """Gives a list, with None for what is not a number."""
    return [value if np.isfinite(value) else None for value in values.tolist()]


def _numbers(names: list[str], values: Array) -> Numbers:
    return dict(zip(names, listed(values), strict=True))
