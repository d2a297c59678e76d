"""One simulation, on random shocks or on a given history of them."""

from typing import Any

import numpy as np

from gssa_cli.errors import InputError
from gssa_cli.evaluation.sample import check_periods
from gssa_cli.model.layout import Layout
from gssa_cli.numerics import Array
from gssa_cli.solution.arguments import warn, whole
from gssa_cli.solution.economy import Economy
from gssa_cli.solution.frames import Series
from gssa_cli.solution.sampling import LongRun
from gssa_cli.solution.selection import base_name, chosen, names_listed, rows_of, shown_names
from gssa_cli.solution.shocks import calm_shocks, given_history

PERIODS = 200


def realized_shocks(economy: Economy, periods: int | None, burn_in: int, seed: int, history: Any) -> Array:
    """(shocks × periods), the burn-in included; column t arrives in period t + 1."""
    periods = None if periods is None else whole("periods", periods, 1)
    if history is None:
        return LongRun(economy, periods or PERIODS, burn_in, seed).shocks()
    given = given_history(economy.model, history)
    total = burn_in + periods if periods else given.shape[1] + 1
    if total <= burn_in:
        raise InputError(
            f"The history has {given.shape[1]:,} periods, so a burn-in of {burn_in:,} leaves none."
        )
    check_periods(total, economy.model)
    shocks = np.repeat(calm_shocks(economy.model)[:, None], total, axis=1)
    shocks[:, : given.shape[1]] = given[:, :total]
    return shocks


def simulated_series(
    economy: Economy, names: list[str] | None, start: Array, shocks: Array, burn_in: int
) -> Series:
    """`names` may name shocks as well as variables."""
    model = economy.model
    everything = Layout(model.shock_layout.lengths | model.variables.lengths)
    wanted = chosen(everything, names_listed(names) or shown_names(model), "variable")
    variables = [name for name in wanted if base_name(name) in model.variables]
    path = economy.path(start, shocks).from_period(burn_in)
    if warning := economy.far_warning(path.states):
        warn(warning)
    series: dict[str, Array] = {}
    if variables:
        layout = economy.layout(variables)
        series = layout.unstack(economy.finite_values(layout, path))
    for name in wanted:
        if name not in series:
            drawn = shocks[rows_of(model.shock_layout, name, "shock")]
            arrived = np.insert(drawn[:, :-1], 0, np.nan, axis=1)[:, burn_in:]  # none arrives in period 0
            series |= Layout({name: wanted.lengths[name]}).unstack(arrived)
    return Series({name: series[name] for name in wanted})
