"""Simulations: the long one behind all moments, and single ones on random shocks or a history of them."""

from collections.abc import Mapping, Sequence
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
from gssa_cli.solution.reach import beyond_reach, excess_errors, refitted
from gssa_cli.solution.series import ZERO, Series, Study, Traces, share_of
from gssa_cli.solvers.economy import BURN_IN, Economy, analysis_draws
from gssa_cli.support.arguments import real_array, warn, whole
from gssa_cli.support.errors import InputError
from gssa_cli.support.records import record

PERIODS = 200


@record
class SimulationStudy(Study):
    """The arguments of `Solution.simulate`, which describes them."""

    periods: int | None = None
    start: Any = None
    burn_in: int = 0
    seed: int = 0
    shocks: Any = None

    def series(self, economy: Economy) -> Series:
        model = economy.model
        start = economy.first_state(self.start)
        burn_in = whole("burn_in", self.burn_in, 0)
        shock_path, shocks = self._shock_path(economy, start, burn_in), model.shock_layout
        everything = Layout(shocks.lengths | model.variables.lengths)
        wanted = chosen(everything, names_listed(self.variables) or shown_names(model), "variable")
        if isinstance(self.start, Mapping) and self.shocks is None and not burn_in:
            economy = _reaching(economy, start[:, None], shock_path)
        whole_path, series = economy.checked_paths(start[:, None], shock_path), dict[str, Array]()
        path = whole_path.from_period(burn_in)
        if warning := economy.far_warning(path.states):
            warn(warning)
        if variables := [name for name in wanted if base_name(name) in model.variables]:
            layout = economy.layout(variables)
            series = layout.unstack(economy.finite_values(layout, path, allows_gaps=True))
        for name in (name for name in wanted if name not in series):
            drawn = economy.outcomes(whole_path, shock_path)[0][rows_of(shocks, name, "shock"), :, 0]
            arrived = np.insert(drawn[:, :-1], 0, np.nan, axis=1)[:, burn_in:]  # none arrives in period 0
            series |= Layout({name: wanted.lengths[name]}).unstack(arrived)
        return Series({name: series[name] for name in wanted})

    def traces(self, economy: Economy) -> Traces:
        """Simulates for a figure. Percentages and points are measured from the steady state."""
        layout = economy.layout(self.variables)
        steady = layout.unstack(economy.steady_values(layout))
        found = Traces(
            self.series(economy), f"A simulation, on seed {self.seed}.", steady, "the steady state"
        )
        found.title = "A simulation"
        found.without_percentage = {base_name(name) for name in layout if not np.all(steady[name] > ZERO)}
        found.describe_by(economy.model)
        return found

    def _shock_path(self, economy: Economy, start: Array, burn_in: int) -> ShockPath:
        """Gives the shock path, with the burn-in. Whatever a history leaves out is calm.

        A chain's history also moves `start`, in place.
        """
        model, periods = economy.model, None if self.periods is None else whole("periods", self.periods, 1)
        if self.shocks is None:
            return LongRun.of(economy, periods or PERIODS, 1, burn_in, self.seed).shock_path()
        history = _history_by_row(model, self.shocks)
        covered = max(len(series) + (row < len(model.shocks)) for row, series in history.items())
        if (total := burn_in + periods if periods else covered) <= burn_in:
            raise InputError(
                f"The history covers {total:,} periods, so a burn-in of {burn_in:,} leaves none."
            )
        check_periods(total, model)
        calm, labels, of_chain = ShockPath.calm(model, start[:, None], total), risk_layout(model).labels, {}
        for row, series in history.items():
            if row < len(model.shocks):
                calm.shocks[row, : len(series), 0] = series[:total]
            else:
                of_chain[labels[row]] = series[np.minimum(np.arange(total + 1), len(series) - 1)]
        if (chain := model.chain) and of_chain:
            markov_states = matching_states(model, chain, of_chain, start[chain.rows])
            start[chain.rows] = chain.values[:, markov_states[0]]
            calm.force_chain(chain, slice(None), markov_states[1:, None])
        return calm


def _reaching(economy: Economy, start: Array, shock_path: ShockPath) -> Economy:
    """Gives an economy whose policy holds at a user's start, and warns if none does."""
    if not (error := excess_errors(economy, start)[0]):
        return economy
    covering = refitted(economy, economy.checked_paths(start, shock_path.part(slice(PERIODS))).states)
    if covering and not excess_errors(covering, start)[0]:
        warn("The start lies beyond the solution's sample, so the policy was refitted to cover this path.")
        return covering
    warn(beyond_reach(economy, start[:, 0], error))
    return economy


def profiled(economy: Economy, variables: Sequence[str] | None) -> Layout:
    """Gives the variables of a profile. In a population, they are the agents' own."""
    if not economy.model.source.agents:
        return economy.layout(variables)
    with numerical_work():
        *names, _weights = economy.cross_section()
    return chosen(Layout(dict.fromkeys(names)), names_listed(variables) or names, "variable")


def profiles_of(economy: Economy, variables: Sequence[str] | None, quantile: float | None) -> Traces:
    """Gives the mean or a quantile of some variables at each age."""
    what = "The mean" if quantile is None else f"The quantile {share_of(quantile):g}"
    agents, layout = economy.model.source.agents, profiled(economy, variables)
    with numerical_work():
        series = layout.unstack(economy.profiles(list(layout), quantile))
    found = Traces(series, f"{what} at each age.", dict.fromkeys(series, np.array(np.nan)), "", 1)
    found.describe_by(economy.model)
    found.axis = "age"
    if agents:
        found.labels, found.units, found.known = agents.labels, agents.units, layout
    return found


def _history_by_row(model: Model, given: Any) -> dict[int, Array]:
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
                raise InputError(f"With a chain, a history begins in period 0: {name} must be empty or calm.")
            values = values[1:]
        if not np.isfinite(values).all():
            period = np.argwhere(~np.isfinite(values))[0, 0] + is_shock
            raise InputError(f"The history of {name} has no finite number for period {period}.")
        by_row.update(zip(rows, values.T, strict=True))
    return by_row


def _columns(name: str, series: Any, count: int) -> Array:
    """Gives a history as (periods × elements), up to its last number: a file's columns may end apart."""
    values = real_array(name, series)
    values = values[:, None] if values.ndim == 1 else values
    if values.ndim != 2 or values.shape[1] != count:
        shape = "(periods,)" if count == 1 else f"(periods, {count})"
        raise InputError(f"The history of {name} must have shape {shape}, not {np.shape(series)}.")
    filled = np.flatnonzero(~np.isnan(values).all(axis=1))
    if not len(filled):
        raise InputError(f"The history of {name} has no numbers.")
    return values[: filled[-1] + 1]


@record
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
        least: int = 1,
        burn_in: int = BURN_IN,
        seed: int = 0,
    ) -> "LongRun":
        """Checks a user's arguments. Without `periods`, the economy gets its usual number."""
        usual = max(economy.sample_sizes.periods, least)
        periods = whole("periods", usual if periods is None else periods, least)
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
