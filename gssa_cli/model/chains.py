"""Markov chains. A model's chains are independent, and are joined into one."""

import math
from dataclasses import replace
from functools import cached_property, reduce

import numpy as np

from gssa_cli.expressions.scope import Scope, only_constants
from gssa_cli.expressions.source import ChainSource, ModelSource
from gssa_cli.model.caveats import Caveat, Concern
from gssa_cli.numerics import Array
from gssa_cli.numerics.markov import rouwenhorst, stationary_distribution, tauchen
from gssa_cli.support import limits
from gssa_cli.support.errors import InputError, at_key
from gssa_cli.support.records import record

EXACT_SUM = 1e-9  # a row this close to 1 needs no comment
MOST_ROUNDING = 0.02  # a row further from 1 is a mistake, however few its decimals
TAUCHEN_WIDTH = "3"  # standard deviations on each side of the mean
POINTS_AT_ONCE = 4096
CONSTANT = "A chain's values and settings must be constants: numbers, or formulas of parameters."
FORMS = (
    "Write a chain as {values: {z: [...]}, transition: [[...], ...]}, or as "
    "{rouwenhorst: z, rho: 0.9, std: 0.01, points: 7}, where tauchen may replace rouwenhorst."
)


@record
class Chain:
    """The joint chain, with S states. Those of the model's last chain vary fastest."""

    rows: slice  # of its variables among the model's states
    values: Array  # (variables × S)
    transition: Array  # (S × S), with a row for each state today
    stationary: Array  # (S)
    transitions: tuple[Array, ...]  # of each chain that the model declares

    @cached_property
    def sizes(self) -> tuple[int, ...]:
        return tuple(map(len, self.transitions))

    @cached_property
    def cumulative(self) -> list[list[float]]:
        """For each state today, the uniform draws at which one state tomorrow gives way to the next."""
        return np.cumsum(self.transition, axis=1)[:, :-1].tolist()

    @cached_property
    def mean(self) -> Array:
        mean = self.values @ self.stationary
        is_rounding = np.abs(mean) < 1e-12 * np.abs(self.values).max(axis=1)
        return np.where(is_rounding, 0.0, mean)

    def scaled(self, scale: float) -> "Chain":
        """Gives the same chain, with its values shrunk towards their means."""
        mean = self.mean[:, None]
        return self if scale == 1 else replace(self, values=mean + scale * (self.values - mean))

    def index(self, states: Array) -> Array:
        """Gives the nearest state of the chain for each point of `states` (all the model's states × ...)."""
        ranges = np.ptp(self.values, axis=1, keepdims=True)
        centre, unit = self.mean[:, None], np.where(ranges > 0, ranges, 1)
        values = (self.values - centre) / unit
        points = (states[self.rows].reshape(len(values), -1) - centre) / unit
        nearest = np.empty(points.shape[1], dtype=np.int64)
        for first in range(0, len(nearest), POINTS_AT_ONCE):
            piece = slice(first, first + POINTS_AT_ONCE)
            nearest[piece] = np.argmax(points[:, piece].T @ values - (values**2).sum(axis=0) / 2, axis=1)
        return nearest.reshape(states.shape[1:])

    @cached_property
    def autoregression(self) -> tuple[Array, Array]:
        """R and L of the best linear forecast x' - mean = R (x - mean) + L e, where e has unit variance."""
        deviations = self.values - self.mean[:, None]
        size = np.abs(deviations).max(axis=1, keepdims=True)
        size[size == 0] = 1
        x = deviations / size
        variance = (x * self.stationary) @ x.T
        autocovariance = (x @ self.transition.T * self.stationary) @ x.T
        R = autocovariance @ np.linalg.pinv(variance, 1e-12, hermitian=True)
        sizes, directions = np.linalg.eigh(variance - R @ autocovariance.T)
        return size * R / size.T, size * directions * np.sqrt(np.maximum(sizes, 0))


def build_chain(
    source: ModelSource, first_row: int, constants: Scope, warnings: list[Caveat]
) -> Chain | None:
    if not source.chains:
        return None
    values, transitions = np.empty((0, 1)), []
    for position, chain in enumerate(source.chains):
        with at_key("chains", position), only_constants(CONSTANT):
            if chain.values is None:
                own_values, transition = _discretized(chain, constants)
            else:
                own_values, transition = _listed(chain, constants, warnings)
            _check_count(values.shape[1] * len(transition))
        values = np.vstack([np.repeat(values, len(transition), axis=1), np.tile(own_values, values.shape[1])])
        transitions.append(transition)
    stationary = reduce(np.kron, map(stationary_distribution, transitions))
    rows = slice(first_row, first_row + len(values))
    return Chain(rows, values, reduce(np.kron, transitions), stationary, tuple(transitions))


def _check_count(states: float) -> None:
    if states > limits.CHAIN_STATES:
        raise InputError(
            f"The chains have {states:,.0f} joint states or more, and the limit is "
            f"{limits.CHAIN_STATES}. Use fewer points, or a state with a normal shock in place of a chain."
        )


def _discretized(chain: ChainSource, constants: Scope) -> tuple[Array, Array]:
    if len(chain.names) != 1 or chain.transition or not (chain.rho and chain.std and chain.points):
        raise InputError(FORMS)
    rho, std, points = map(constants.number, (chain.rho, chain.std, chain.points))
    if not abs(rho) < 1:
        raise InputError(f"`rho` must lie strictly between -1 and 1, but it is {rho:g}.")
    if std <= 0:
        raise InputError(f"`std`, the innovation's standard deviation, must be positive, but it is {std:g}.")
    if points < 2 or points != int(points):
        raise InputError(f"`points` must be a whole number, at least 2, but it is {points:g}.")
    _check_count(points)
    if chain.rouwenhorst:
        if chain.width:
            raise InputError("`width` belongs to tauchen. Rouwenhorst's method sets its own.")
        grid, transition = rouwenhorst(rho, int(points))
    else:
        width = constants.number(chain.width or TAUCHEN_WIDTH)
        if width <= 0:
            raise InputError(f"`width` must be positive, but it is {width:g}.")
        grid, transition = tauchen(rho, int(points), width)
    values = constants.number(chain.mean or "0") + std * grid[None]
    _check_distinct(values)
    return values, transition


def _listed(chain: ChainSource, constants: Scope, warnings: list[Caveat]) -> tuple[Array, Array]:
    others = (chain.rouwenhorst, chain.tauchen, chain.rho, chain.std, chain.points, chain.mean, chain.width)
    if not chain.values or not chain.transition or any(others):
        raise InputError(FORMS)
    _check_count(len(chain.transition) if isinstance(chain.transition, list) else 1)
    transition = constants.matrix(chain.transition)
    count = len(transition)
    if transition.shape[1] != count:
        raise InputError(f"`transition` must be square, but has {count} row(s) of {transition.shape[1]}.")
    values = []
    for name, formula in chain.values.items():
        values.append(np.atleast_1d(constants.value(formula)))
        if len(values[-1]) != count:
            raise InputError(f"{name} has {len(values[-1])} value(s), but `transition` has {count} row(s).")
    _check_distinct(np.array(values))
    return np.array(values), _as_probabilities(transition, ", ".join(chain.values), warnings)


def _check_distinct(values: Array) -> None:
    """Refuses two states with the same values, by which a simulation and `evaluate` know a state."""
    first_with: dict[tuple[float, ...], int] = {}
    for state, column in enumerate(values.T):
        if (first := first_with.setdefault(tuple(column), state)) != state:
            raise InputError(
                f"States {first + 1} and {state + 1} of this chain have the same values, so they cannot be "
                "told apart. Under `values`, add a variable that numbers them, as in regime: [1, 2, ...]."
            )


def _as_probabilities(transition: Array, names: str, warnings: list[Caveat]) -> Array:
    """Rescales rows whose sums miss 1 by no more than the rounding of a printed table."""
    sums, allowed = transition.sum(axis=1), _rounding(transition)
    for row, total in enumerate(sums):
        place = f"Row {row + 1} of the transition matrix of {names}"
        if transition[row].min() < -EXACT_SUM:
            raise InputError(f"{place} holds the negative probability {transition[row].min():g}.")
        if abs(total - 1) > allowed:
            advice = "A row holds the probabilities of tomorrow's states, so it must add up to 1."
            if np.abs(transition.sum(axis=0) - 1).max() <= allowed:
                advice += " The columns do, so transpose the matrix."
            raise InputError(f"{place} adds up to {total:.10g}. {advice}")
    if len(rounded := np.flatnonzero(np.abs(sums - 1) > EXACT_SUM)):
        words = (
            f"{len(rounded)} row(s) of the transition matrix of {names} were rescaled to add up to 1; "
            f"row {rounded[0] + 1} added up to {sums[rounded[0]]:.10g}, which looks like rounding."
        )
        warnings.append(Caveat(Concern.ROUNDED_PROBABILITIES, words))
    transition = np.maximum(transition, 0)
    return transition / transition.sum(axis=1, keepdims=True)


def _rounding(transition: Array) -> float:
    """Says how far from 1 a row can be, if each entry was rounded to the table's last decimal."""
    entries, decimals = np.unique(transition), 2
    for digits in range(3, 9):
        is_short = [np.abs(entries - entries.round(places)) < 1e-14 for places in (digits - 1, digits)]
        if (is_short[1] & ~is_short[0]).any():
            decimals = digits
    if (np.abs(entries - entries.round(8)) >= 1e-14).all():  # formulas, and no printed table
        return EXACT_SUM
    return max(min(len(transition) * 0.499 * math.pow(10, -decimals), MOST_ROUNDING), EXACT_SUM)
