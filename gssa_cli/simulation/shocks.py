"""The luck of an experiment: random, none at all, a given history, or one impulse."""

from dataclasses import dataclass
from enum import Enum
from typing import Any

import numpy as np

from gssa_cli.model.chains import Chain
from gssa_cli.model.layout import Layout
from gssa_cli.model.model import Model
from gssa_cli.model.selection import (
    canonical,
    chain_labels,
    combined,
    described,
    matching_states,
    own_chains,
    rows_of,
)
from gssa_cli.model.shocks import Discrete
from gssa_cli.numerics import Array
from gssa_cli.simulation.paths import chain_path
from gssa_cli.support.arguments import real_array
from gssa_cli.support.errors import InputError, suggest


@dataclass(frozen=True, eq=False)
class ShockPath:
    """All that probability decides along a path."""

    shocks: Array  # shocks × periods; column t leads from period t to period t + 1
    chain_states: Array | None = None  # in each period, and in one more

    def from_period(self, first: int) -> "ShockPath":
        return ShockPath(
            self.shocks[:, first:], None if self.chain_states is None else self.chain_states[first:]
        )

    def arriving(self, model: Model, period: int) -> Array:
        """The graph's input `shock` that leads into a period: the shocks, and then the chain's values."""
        if not model.chain or self.chain_states is None:
            return self.shocks[:, period - 1]
        return np.concatenate([self.shocks[:, period - 1], model.chain.values[:, self.chain_states[period]]])


def shock_path_from_draws(model: Model, start: Array, draws: Array) -> ShockPath:
    """`draws` are standard normal, with a row for each shock, and then one for the chain if there is one."""
    shocks = model.shocks.from_normals(draws[: len(model.shocks)])
    if not model.chain:
        return ShockPath(shocks)
    return ShockPath(shocks, chain_path(model.chain, int(model.chain.index(start)), draws[-1]))


def calm_shock_path(model: Model, start: Array, periods: int) -> ShockPath:
    """No shock strikes, and the chain stays where it is."""
    shocks = np.repeat(calm_shocks(model)[:, None], periods, axis=1)
    return ShockPath(shocks, np.full(periods + 1, model.chain.index(start)) if model.chain else None)


def risk_layout(model: Model) -> Layout:
    """The shocks, and then the chain's variables."""
    return Layout(model.shock_layout.lengths | dict.fromkeys(chain_labels(model)))


def _by_likelihood(shock: Discrete) -> Array:
    """The values from the rarest to the likeliest. Among ties, the more extreme comes first."""
    distances = np.abs(shock.values - shock.mean).round(12)
    return shock.values[np.lexsort((shock.values, -distances, shock.probabilities.round(12)))]


def calm_shocks(model: Model) -> Array:
    """In a calm period a normal shock is zero, and a discrete one has its likeliest value."""
    shocks = np.zeros(len(model.shocks))
    for shock in model.shocks.discrete:
        shocks[shock.row] = _by_likelihood(shock)[-1]
    return shocks


def history_by_row(model: Model, given: Any) -> dict[int, Array]:
    """Series by their row in `risk_layout`: a shock's from period 1, and a chain's from period 0."""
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
    """(periods × elements), up to the last period that has a number: a file's columns may end apart."""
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
    """The periods that a history covers, with period 0."""
    return max(len(series) + (row < len(model.shocks)) for row, series in history.items())


def shock_path_from_history(model: Model, start: Array, history: dict[int, Array], periods: int) -> ShockPath:
    """Whatever the history leaves out is calm."""
    calm, labels, of_chain = calm_shock_path(model, start, periods), risk_layout(model).labels, {}
    for row, series in history.items():
        if row < len(model.shocks):
            calm.shocks[row, : len(series)] = series[:periods]
        else:
            of_chain[labels[row]] = series[np.minimum(np.arange(periods + 1), len(series) - 1)]
    if not model.chain or not of_chain:
        return calm
    return ShockPath(calm.shocks, matching_states(model, model.chain, of_chain, start[model.chain.rows]))


@dataclass(frozen=True, eq=False)
class ShockImpulse:
    """How two simulations differ in the shocks of one period."""

    words: str
    row: int
    change: Array  # of every shock
    slopes: Array  # of every shock's expectation in this one
    baseline: float | None  # this shock's value without the impulse; None leaves it random

    def pair(self, model: Model, start: Array, draws: Array) -> tuple[ShockPath, ShockPath]:
        """Without the impulse and with it."""
        plain = shock_path_from_draws(model, start, draws)
        if self.baseline is not None:
            plain.shocks[:, 0] += self.slopes * (self.baseline - plain.shocks[self.row, 0])
        shocks = plain.shocks.copy()
        shocks[:, 0] += self.change
        return plain, ShockPath(shocks, plain.chain_states)


@dataclass(frozen=True, eq=False)
class ChainImpulse:
    """A variable of the chain moves to a value, where otherwise the chain would have stayed."""

    words: str
    chain: Chain
    label: str
    value: float

    def pair(self, model: Model, start: Array, draws: Array) -> tuple[ShockPath, ShockPath]:
        chain, shocks = self.chain, model.shocks.from_normals(draws[:-1])
        before = int(chain.index(start))
        moved = matching_states(model, chain, {self.label: np.array([self.value])}, chain.values[:, before])
        plain, shocked = (
            np.append(before, chain_path(chain, int(now), draws[-1, 1:])) for now in (before, moved[0])
        )
        own = next(
            rows for rows in own_chains(model).values() if chain_labels(model).index(self.label) in rows
        )
        return ShockPath(shocks, plain), ShockPath(shocks, combined(model, chain, own, shocked, plain))


Impulse = ShockImpulse | ChainImpulse


class Others(Enum):
    """What correlated shocks do when one of them moves."""

    EXPECTED = "correlated shocks move with it"  # by their expectation, whatever the order of declaration
    STILL = "other shocks stay still"
    CHOLESKY = "its column of the Cholesky factor"  # which leaves the shocks declared before it still


def impulse(
    model: Model, name: str | None, size: float, value: float | None, others: Others, start: Array
) -> Impulse:
    """A normal shock rises by `size` standard deviations, and a discrete one moves `size` times the way from
    its likeliest value to its rarest. With `value`, either kind takes that value in place of its calm one.
    """
    if value is not None and size != 1:
        raise InputError("Give the impulse's size or its value, not both.")
    row = _risk_row(model, name)
    label = risk_layout(model).labels[row]
    if model.chain and row >= len(model.shocks):
        return _chain_impulse(model, model.chain, label, size, value, start)
    root, calm = model.shocks.square_root, float(calm_shocks(model)[row])
    covariances = root[:, row] * root[row, row] if others is Others.CHOLESKY else root @ root[row]
    is_this = np.arange(len(root)) == row
    discrete = {shock.row: shock for shock in model.shocks.discrete}
    if value is not None:
        step, baseline = value - calm, calm
    elif covariances[row] == 0:
        cause = "is fixed by the shocks before it" if root[row].any() else "has standard deviation zero"
        raise InputError(f"The shock {label} {cause}, so it has no response.")
    elif row in discrete:
        step, baseline = size * (_by_likelihood(discrete[row])[0] - calm), calm
    else:
        step, baseline = size * np.sqrt(covariances[row]), None
    slopes = covariances / covariances[row] if covariances[row] else 1.0 * is_this
    if baseline is None:
        words = f"{size:g} standard deviation(s) of {described(model, label)}"
    else:
        words = f"{described(model, label)} = {calm + step:.4g} in place of {calm:.4g}"
    if np.count_nonzero(root @ root[row]) > 1:
        words += f" ({others.value})"
    return ShockImpulse(words, row, step * (is_this if others is Others.STILL else slopes), slopes, baseline)


def _chain_impulse(
    model: Model, chain: Chain, label: str, size: float, value: float | None, start: Array
) -> ChainImpulse:
    """By default, the variable moves to the rarest of its other values."""
    if size != 1:
        raise InputError(
            f"{label} follows a Markov chain, so its impulse has no size. Give the value to move to."
        )
    row = chain_labels(model).index(label)
    if value is None:
        values, positions = np.unique(chain.values[row], return_inverse=True)
        ranked = _by_likelihood(Discrete(row, values, np.bincount(positions, chain.stationary)))
        value = next((other for other in ranked if other != chain.values[row, chain.index(start)]), ranked[0])
    state = matching_states(model, chain, {label: np.array([value])}, chain.mean)[0]
    value = float(chain.values[row, state])
    return ChainImpulse(f"a move of {described(model, label)} to {value:.4g}", chain, label, value)


def _risk_row(model: Model, name: str | None) -> int:
    layout = risk_layout(model)
    if not layout.size:
        raise InputError("The model has no shocks, so it has no impulse responses. Simulate it from a start.")
    rows = list(range(layout.size)) if name is None else rows_of(layout, name, "shock")
    if len(rows) > 1:
        choices = suggest("", (layout.labels[row] for row in rows))
        raise InputError(f"The model has several shocks; say which. {choices}")
    return rows[0]
