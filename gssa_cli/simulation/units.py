"""Measuring each variable on the model's own scale, so that nothing depends on its units."""

from functools import lru_cache

import numpy as np

from gssa_cli.model.model import Model
from gssa_cli.model.perturbation.linear import linearize
from gssa_cli.model.steady.search import SteadyState
from gssa_cli.numerics import Array
from gssa_cli.simulation.error_scale import error_scale, term_sizes
from gssa_cli.support.records import record

ROUNDING = 1e-12


@record
class Units:
    """A change in a control counts in its `unit`, or where it is `relative`, in that share of itself."""

    relative: Array
    unit: Array

    @classmethod
    def of(cls, model: Model, steady: SteadyState, relative: Array) -> "Units":
        unit = natural_units(model, steady).controls
        return cls(relative, np.where(relative, np.minimum(unit / np.abs(steady.controls), 1), unit))

    def at(self, controls: Array) -> Array:
        """Gives the change in each control that counts as 1, as (controls × points)."""
        return self.unit[:, None] * np.where(self.relative[:, None], controls, 1)


@lru_cache(maxsize=4)
def natural_units(model: Model, steady: SteadyState) -> SteadyState:
    """Gives the change in each state and control that would make some equation wrong by 100%.

    That gives a scale to a variable that is zero in the steady state, such as a multiplier or a debt.
    """
    d, has_size = linearize(model, steady), error_scale(model, steady).term_sizes > 0
    sizes = np.where(has_size, term_sizes(model, steady, model.residuals), 1)
    sizes[condition_rows(model)] = np.inf  # its sides have different units
    effects = np.hstack([np.abs(d.r_s), np.maximum(np.abs(d.r_x), np.abs(d.r_next))]) / sizes[:, None]
    units, count = 1 / np.nan_to_num(effects, posinf=0).max(axis=0), model.states.size
    units[units * ROUNDING > np.maximum(np.abs(steady.point), 1)] = 0  # no equation feels these directly
    states, controls = units[:count], units[count:]
    for laws, movers in ((d.g_x, controls), (d.g_s, states)):  # such a state takes the unit of what moves it
        states[states == 0] = np.nan_to_num(np.abs(laws * movers)).max(axis=1, initial=0)[states == 0]
    levels = np.where(np.abs(steady.point) > ROUNDING, np.abs(steady.point), 1)
    return SteadyState.at(model, np.where(units > ROUNDING * np.abs(steady.point), units, levels))


def condition_rows(model: Model) -> Array:
    """Gives the rows of the equations that are complementarity conditions."""
    places = list(model.equation_layout.rows.values())
    return np.r_[np.zeros(0, dtype=int), *(places[one.position] for one in model.complementarities)]


def typical_size(values: Array) -> Array:
    """Gives each row's mean absolute value; 1 for a row that is zero but for rounding."""
    sizes = mean_size(values)
    return np.where(sizes > 1e-13, sizes, 1.0)


def mean_size(values: Array) -> Array:
    return np.abs(values).sum(axis=1) / values.shape[1]
