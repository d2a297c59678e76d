"""The shocks of an experiment: none at all, a given history, or one impulse."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gssa_cli.errors import InputError, suggest
from gssa_cli.model.model import Model
from gssa_cli.model.shocks import Discrete
from gssa_cli.numerics import Array
from gssa_cli.solution.arguments import real_array
from gssa_cli.solution.selection import canonical, rows_of


def _usual_value(shock: Discrete) -> float:
    """The likeliest value; of several, the nearest to the mean, and then the highest."""
    distances = np.abs(shock.values - shock.mean).round(12)
    return float(shock.values[np.lexsort((shock.values, -distances, shock.probabilities.round(12)))[-1]])


def _rarest_value(shock: Discrete) -> float:
    """The least likely value; of several, the furthest from the mean, and then the lowest."""
    distances = np.abs(shock.values - shock.mean).round(12)
    return float(shock.values[np.lexsort((shock.values, -distances, shock.probabilities.round(12)))[0]])


def calm_shocks(model: Model) -> Array:
    """A period in which nothing happens: a normal shock is zero, and a discrete one has its usual value."""
    shocks = np.zeros(len(model.shocks))
    for shock in model.shocks.discrete:
        shocks[shock.row] = _usual_value(shock)
    return shocks


def given_history(model: Model, given: Any) -> Array:
    """(shocks × periods) from series by name. Where none is given, a shock is calm."""
    if not hasattr(given, "items") or not list(given.items()):
        raise InputError("shocks must give series by name, as in {'e': [0.01, 0, -0.02]}.")
    by_row: dict[int, Array] = {}
    for name, series in given.items():
        rows = rows_of(model.shock_layout, name, "shock")
        by_row.update(zip(rows, _history_of(canonical(name), series, len(rows)), strict=True))
    history = np.repeat(calm_shocks(model)[:, None], max(map(len, by_row.values())), axis=1)
    for row, series in by_row.items():
        history[row, : len(series)] = series
    return history


def _history_of(name: str, series: Any, count: int) -> Array:
    values = real_array(name, series)
    values = values[:, None] if values.ndim == 1 else values
    if values.ndim != 2 or values.shape[1] != count:
        shape = "(periods,)" if count == 1 else f"(periods, {count})"
        raise InputError(f"The history of {name} must have shape {shape}, not {np.shape(series)}.")
    if np.isnan(values[:1]).all():  # period 0 of a simulation, in which no shock arrives
        values = values[1:]
    given = np.flatnonzero(~np.isnan(values).all(axis=1))
    values = values[: given.max(initial=-1) + 1]  # one column of a file may end before the others
    if not np.isfinite(values).all():
        period = np.argwhere(~np.isfinite(values))[0, 0] + 1
        raise InputError(f"The history of {name} has no finite number for period {period}.")
    return values.T


@dataclass(frozen=True, eq=False)
class Impulse:
    """How two simulations differ in the shocks of one period."""

    label: str
    row: int
    change: Array  # of every shock
    slopes: Array  # of every shock's expectation in this one
    baseline: float | None  # this shock's value without the impulse; None leaves it random

    def without(self, shocks: Array) -> Array:
        if self.baseline is None:
            return shocks
        return shocks + self.slopes * (self.baseline - shocks[self.row])

    def applied(self, shocks: Array) -> Array:
        return self.without(shocks) + self.change


def impulse(model: Model, name: str | None, size: float, value: float | None, alone: bool) -> Impulse:
    """A normal shock rises by `size` standard deviations, and a discrete one moves `size` times the way from
    its usual value to its rarest. With `value`, either kind takes that value in place of its calm one.

    Unless `alone`, the others move by their expectation given that change, whatever the order of declaration.
    """
    row = _shock_row(model, name)
    label, root = model.shock_layout.labels[row], model.shocks.square_root
    covariances, calm = root @ root[row], float(calm_shocks(model)[row])
    is_this = np.arange(len(root)) == row
    discrete = {shock.row: shock for shock in model.shocks.discrete}
    if value is not None:
        if size != 1:
            raise InputError("Give the impulse's size or its value, not both.")
        step, baseline = value - calm, calm
    elif covariances[row] == 0:
        raise InputError(f"The shock {label} has standard deviation zero, so it has no response.")
    elif row in discrete:
        step, baseline = size * (_rarest_value(discrete[row]) - calm), calm
    else:
        step, baseline = size * np.sqrt(covariances[row]), None
    slopes = covariances / covariances[row] if covariances[row] else 1.0 * is_this
    return Impulse(label, row, step * (is_this if alone else slopes), slopes, baseline)


def _shock_row(model: Model, name: str | None) -> int:
    labels = model.shock_layout.labels
    if not labels:
        raise InputError("The model has no shocks, so it has no impulse responses. Simulate it from a start.")
    rows = list(range(len(labels))) if name is None else rows_of(model.shock_layout, name, "shock")
    if len(rows) > 1:
        raise InputError(f"The model has several shocks; say which. {suggest('', (labels[r] for r in rows))}")
    return rows[0]
