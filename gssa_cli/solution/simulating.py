"""One simulation, on random shocks or on a given history of them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gssa_cli.model.layout import Layout
from gssa_cli.model.model import Model
from gssa_cli.model.selection import (
    base_name,
    canonical,
    chain_labels,
    chosen,
    matching_states,
    names_listed,
    own_chains,
    rows_of,
    shown_names,
)
from gssa_cli.numerics import Array
from gssa_cli.numerics.parallel import numerical_work
from gssa_cli.simulation.paths import Path
from gssa_cli.simulation.sample import check_periods
from gssa_cli.simulation.shocks import FREE, ShockPath, calm_shocks, risk_layout
from gssa_cli.solution.series import ZERO, Series, Traces
from gssa_cli.solvers.economy import BURN_IN, Economy, analysis_draws
from gssa_cli.support.arguments import real, real_array, warn, whole
from gssa_cli.support.errors import InputError

PERIODS = 200


def shock_path_for(
    economy: Economy, start: Array, periods: int | None, burn_in: int, seed: int, shocks: Any
) -> ShockPath:
    """Gives the shock path, with the burn-in. `shocks` is a history, or None for random ones."""
    model, periods = economy.model, None if periods is None else whole("periods", periods, 1)
    if shocks is None:
        return LongRun(economy, periods or PERIODS, burn_in, seed).shock_path()
    history = history_by_row(model, shocks)
    total = burn_in + periods if periods else periods_of(model, history)
    if total <= burn_in:
        raise InputError(f"The history covers {total:,} periods, so a burn-in of {burn_in:,} leaves none.")
    check_periods(total, model)
    return shock_path_from_history(model, start, history, total)


def simulated_series(
    economy: Economy, names: list[str] | None, start: Array, shock_path: ShockPath, burn_in: int
) -> Series:
    """Simulates the named series. `names` may name shocks as well as variables."""
    model = economy.model
    everything = Layout(model.shock_layout.lengths | model.variables.lengths)
    wanted = chosen(everything, names_listed(names) or shown_names(model), "variable")
    variables = [name for name in wanted if base_name(name) in model.variables]
    whole_path = economy.checked_paths(start[:, None], shock_path)
    path = whole_path.from_period(burn_in)
    if warning := economy.far_warning(path.states):
        warn(warning)
    series: dict[str, Array] = {}
    if variables:
        layout = economy.layout(variables)
        series = layout.unstack(economy.finite_values(layout, path, allows_gaps=True))
    for name in wanted:
        if name not in series:
            drawn = economy.outcomes(whole_path, shock_path)[0][
                rows_of(model.shock_layout, name, "shock"), :, 0
            ]
            arrived = np.insert(drawn[:, :-1], 0, np.nan, axis=1)[:, burn_in:]  # none arrives in period 0
            series |= Layout({name: wanted.lengths[name]}).unstack(arrived)
    return Series({name: series[name] for name in wanted})


def simulated_traces(economy: Economy, names: list[str], start: Any, periods: int, seed: int) -> Traces:
    """Simulates for a figure. Percentages and points are measured from the steady state."""
    first, layout = economy.first_state(start), economy.layout(names)
    shock_path = shock_path_for(economy, first, periods, 0, whole("seed", seed, 0), None)
    series, steady = simulated_series(economy, names, first, shock_path, 0), economy.steady_values(layout)
    found = Traces(series, f"A simulation, on seed {seed}.", layout.unstack(steady), "the steady state")
    found.title = "A simulation"
    found.describe_by(economy.model)
    found.without_percentage = {
        base_name(name) for name in layout if not np.all(found.reference[name] > ZERO)
    }
    return found


def profiles_of(economy: Economy, variables: list[str] | None, quantile: float | None) -> Traces:
    """Gives the mean or a quantile of some variables at each age."""
    if quantile is not None and not 0 <= real("quantile", quantile) <= 1:
        raise InputError(f"quantile must lie between 0 and 1, not {quantile}.")
    layout = economy.layout(variables)
    with numerical_work():
        series = layout.unstack(economy.profiles(list(layout), quantile))
    what = "The mean" if quantile is None else f"The quantile {quantile:g}"
    found = Traces(
        series, f"{what} at each age.", dict.fromkeys(series, np.array(np.nan)), "", first_period=1
    )
    found.describe_by(economy.model)
    found.axis = "age"
    return found


def history_by_row(model: Model, given: Any) -> dict[int, Array]:
    """Gives series by their row in `risk_layout`: a shock's from period 1, and a chain's from period 0."""
    if not hasattr(given, "items") or not list(given.items()):
        raise InputError("shocks must give series by name, as in {'e': [0.01, 0, -0.02]}.")
    layout = risk_layout(model)
    by_row: dict[int, Array] = {}
    has_chain = any(canonical(name) in chain_labels(model) for name, _ in given.items())
    for name, series in given.items():
        rows = rows_of(layout, name, "shock")
        values = _columns(canonical(name), series, len(rows))
        is_shock = rows[0] < len(model.shocks)
        if is_shock and (has_chain or np.isnan(values[0]).all()):
            if (np.nan_to_num(values[0] - calm_shocks(model)[rows]) != 0).any():
                raise InputError(
                    f"A history with a chain begins in period 0, when {name} must be empty or calm."
                )
            values = values[1:]
        if not np.isfinite(values).all():
            period = np.argwhere(~np.isfinite(values))[0, 0] + is_shock
            raise InputError(f"The history of {name} has no finite number for period {period}.")
        by_row.update(zip(rows, values.T, strict=True))
    return by_row


def _columns(name: str, series: Any, count: int) -> Array:
    """Gives a history as (periods × elements), up to the last period that has a number: a file's columns may
    end apart.
    """
    values = real_array(name, series)
    values = values[:, None] if values.ndim == 1 else values
    if values.ndim != 2 or values.shape[1] != count:
        shape = "(periods,)" if count == 1 else f"(periods, {count})"
        raise InputError(f"The history of {name} must have shape {shape}, not {np.shape(series)}.")
    filled = np.flatnonzero(~np.isnan(values).all(axis=1))
    if not len(filled):
        raise InputError(f"The history of {name} has no numbers.")
    return values[: filled[-1] + 1]


def periods_of(model: Model, history: dict[int, Array]) -> int:
    """Gives the periods that a history covers, with period 0."""
    return max(len(series) + (row < len(model.shocks)) for row, series in history.items())


def shock_path_from_history(model: Model, start: Array, history: dict[int, Array], periods: int) -> ShockPath:
    """Builds the shock path of a history.

    Whatever the history leaves out is calm. A chain's history also moves `start`, in place.
    """
    calm, labels, of_chain = ShockPath.calm(model, start[:, None], periods), risk_layout(model).labels, {}
    for row, series in history.items():
        if row < len(model.shocks):
            calm.shocks[row, : len(series), 0] = series[:periods]
        else:
            of_chain[labels[row]] = series[np.minimum(np.arange(periods + 1), len(series) - 1)]
    if (chain := model.chain) and of_chain:
        markov_states = matching_states(model, chain, of_chain, start[chain.rows])
        start[chain.rows] = chain.values[:, markov_states[0]]
        calm.force_chain(chain, slice(None), markov_states[1:, None])
    return calm


@dataclass(frozen=True, eq=False)
class LongRun:
    """Two simulations from the steady state, the second with every draw of the first reversed.

    These are antithetic variates: to first order, their sampling errors of a mean cancel.
    """

    economy: Economy
    periods: int
    burn_in: int = BURN_IN
    seed: int = 0

    @classmethod
    def of(
        cls,
        economy: Economy,
        periods: int | None = None,
        fewest: int = 1,
        burn_in: int = BURN_IN,
        seed: int = 0,
    ) -> "LongRun":
        """Checks a user's arguments. Without `periods`, the economy gets its usual number."""
        periods = (
            max(economy.sample_sizes.periods, fewest)
            if periods is None
            else whole("periods", periods, fewest)
        )
        return cls(economy, periods, whole("burn_in", burn_in, 0), whole("seed", seed, 0))

    def shock_path(self, sign: int = 1, only: str | None = None) -> ShockPath:
        """Draws the shock path. With `only`, every independent source of risk but that one is calm."""
        model, total = self.economy.model, self.periods + self.burn_in
        normals = sign * analysis_draws(model, self.seed, total)
        drawn = ShockPath.drawn(model, normals)
        if only is None:
            return drawn
        calm = ShockPath.calm(model, self.economy.first_state(None)[:, None], total)
        discrete = [shock.row for shock in model.shocks.discrete]
        if only in own_chains(model):
            calm.uniforms[-1], calm.forced[list(own_chains(model)).index(only)] = drawn.uniforms[-1], FREE
        elif (row := model.shock_layout.labels.index(only)) in discrete:
            position = discrete.index(row)
            calm.shocks[row], calm.uniforms[position] = drawn.shocks[row], drawn.uniforms[position]
        else:
            calm.shocks[:, :, 0] += np.outer(model.shocks.factor[:, row], normals[row])
        return calm

    def path(self, sign: int = 1, only: str | None = None) -> Path:
        start = self.economy.first_state(None)[:, None]
        return self.economy.checked_paths(start, self.shock_path(sign, only)).from_period(self.burn_in)

    def series(self, layout: Layout, only: str | None = None) -> Array:
        """Gives the values as (variables × 2 paths × periods)."""
        return np.stack([self.economy.finite_values(layout, self.path(s, only)) for s in (1, -1)], axis=1)

    @property
    def sources(self) -> list[str]:
        """Of risk: each shock, and each chain."""
        return [*self.economy.model.shock_layout.labels, *own_chains(self.economy.model)]
