"""One simulation, on random shocks or on a given history of them."""

from typing import Any

import numpy as np

from gssa_cli.model.layout import Layout
from gssa_cli.model.selection import base_name, chosen, names_listed, rows_of, shown_names
from gssa_cli.numerics import Array
from gssa_cli.simulation.sample import check_periods
from gssa_cli.simulation.shocks import ShockPath, history_by_row, periods_of, shock_path_from_history
from gssa_cli.solution.moments.sampling import LongRun
from gssa_cli.solution.series import ZERO, Series, Traces
from gssa_cli.solvers.economy import Economy
from gssa_cli.support.arguments import warn, whole
from gssa_cli.support.errors import InputError

PERIODS = 200


def shock_path_for(
    economy: Economy, start: Array, periods: int | None, burn_in: int, seed: int, shocks: Any
) -> ShockPath:
    """With the burn-in. `shocks` is a history, or None for random ones."""
    model, periods = economy.model, None if periods is None else whole("periods", periods, 1)
    if shocks is None:
        return LongRun(economy, periods or PERIODS, burn_in, seed).shock_path(start)
    history = history_by_row(model, shocks)
    total = burn_in + periods if periods else periods_of(model, history)
    if total <= burn_in:
        raise InputError(f"The history covers {total:,} periods, so a burn-in of {burn_in:,} leaves none.")
    check_periods(total, model)
    return shock_path_from_history(model, start, history, total)


def simulated_series(
    economy: Economy, names: list[str] | None, start: Array, shock_path: ShockPath, burn_in: int
) -> Series:
    """`names` may name shocks as well as variables."""
    model = economy.model
    everything = Layout(model.shock_layout.lengths | model.variables.lengths)
    wanted = chosen(everything, names_listed(names) or shown_names(model), "variable")
    variables = [name for name in wanted if base_name(name) in model.variables]
    path = economy.path(start, shock_path).from_period(burn_in)
    if warning := economy.far_warning(path.states):
        warn(warning)
    series: dict[str, Array] = {}
    if variables:
        layout = economy.layout(variables)
        series = layout.unstack(economy.finite_values(layout, path, allows_gaps=True))
    for name in wanted:
        if name not in series:
            drawn = shock_path.shocks[rows_of(model.shock_layout, name, "shock")]
            arrived = np.insert(drawn[:, :-1], 0, np.nan, axis=1)[:, burn_in:]  # none arrives in period 0
            series |= Layout({name: wanted.lengths[name]}).unstack(arrived)
    return Series({name: series[name] for name in wanted})


def simulated_traces(economy: Economy, names: list[str], start: Any, periods: int, seed: int) -> Traces:
    """For a figure. Percentages and points are measured from the steady state."""
    first, layout = economy.first_state(start), economy.layout(names)
    shock_path = shock_path_for(economy, first, periods, 0, whole("seed", seed, 0), None)
    series, steady = simulated_series(economy, names, first, shock_path, 0), economy.steady_values(layout)
    found = Traces(series, f"A simulation, on seed {seed}.", layout.unstack(steady), "the steady state")
    found.describe_by(economy.model)
    found.without_percentage = {
        base_name(name) for name in layout if not np.all(found.reference[name] > ZERO)
    }
    return found
