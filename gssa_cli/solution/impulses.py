"""Impulses: how the two simulations of a pair differ in one period, and the state of that period."""

from dataclasses import field, replace
from enum import Enum

import numpy as np

from gssa_cli.model.chains import Chain
from gssa_cli.model.model import Model
from gssa_cli.model.selection import chain_labels, described, matching_states, own_chains, rows_of
from gssa_cli.model.shocks import Discrete
from gssa_cli.numerics import Array
from gssa_cli.simulation.shocks import FREE, ShockPath, by_likelihood, calm_shocks, risk_layout
from gssa_cli.solution.events import FEW, holds
from gssa_cli.solution.simulating import LongRun
from gssa_cli.solvers.economy import BURN_IN, Economy
from gssa_cli.support.arguments import warn
from gssa_cli.support.errors import InputError, suggest
from gssa_cli.support.records import record

SECANT_STEPS = 20  # to find the draw that leads to a state's held value


@record
class ShockImpulse:
    """One shock moves, and the others perhaps with it."""

    words: str
    title: str  # the same for a figure
    row: int
    change: Array  # of every shock
    slopes: Array  # of every shock's expectation in this one
    baseline: float | None  # this shock's value without the impulse; None leaves it random

    def pair(self, model: Model, origins: "Origins", plain: ShockPath) -> tuple[ShockPath, ShockPath]:
        """Gives the shock paths without the impulse and with it. It arrives in their first column."""
        if self.baseline is not None and origins.shocks is None:
            plain.shocks[:, 0] += self.slopes[:, None] * (self.baseline - plain.shocks[self.row, 0])
            plain.force_shock(model, self.row, 0, self.baseline)
        shocked = plain.copy()
        shocked.shocks[:, 0] += self.change[:, None]
        return plain, shocked


@record
class ChainImpulse:
    """A variable of the chain moves to a value, where otherwise the chain would have stayed."""

    words: str
    title: str
    chain: Chain
    label: str
    value: float

    def pair(self, model: Model, origins: "Origins", plain: ShockPath) -> tuple[ShockPath, ShockPath]:
        chain, given = self.chain, {self.label: np.array([self.value])}
        usual = chain.index(origins.before) if origins.markov_states is None else origins.markov_states
        moves = {old: matching_states(model, chain, given, chain.values[:, old])[0] for old in set(usual)}
        plain.force_chain(chain, 0, usual)
        shocked, row = plain.copy(), chain_labels(model).index(self.label)
        if len(chain.sizes) > 1 and not model.varying:  # all chains share one draw, so hold the others' paths
            shocked.force_chain(chain, slice(None), plain.outcomes(model, origins.before[:, None])[1][1:])
            shocked.forced[[row in rows for rows in own_chains(model).values()].index(True)] = FREE
        shocked.force_chain(chain, 0, np.array([moves[state] for state in usual]))
        return plain, shocked


Impulse = ShockImpulse | ChainImpulse


class Others(Enum):
    """What correlated shocks do when one of them moves."""

    EXPECTED = "correlated shocks move with it"  # by their expectation, whatever the order of declaration
    STILL = "other shocks stay still"
    CHOLESKY = "its column of the Cholesky factor"  # which leaves the shocks declared before it still


def impulse(
    model: Model, name: str | None, size: float, value: float | None, others: Others, start: Array
) -> Impulse:
    """Builds the impulse that a user asks for.

    A normal shock rises by `size` standard deviations, and a discrete one moves `size` times the way from its
    likeliest value to its rarest. With `value`, either kind takes that value in place of its calm one.
    """
    if value is not None and size != 1:
        raise InputError("Give the impulse's size or its value, not both.")
    row = risk_row(model, name)
    label = risk_layout(model).labels[row]
    if model.chain and row >= len(model.shocks):
        if size != 1:
            raise InputError(f"{label} follows a Markov chain, so its impulse has no size. Give its value.")
        return _chain_impulse(model, model.chain, label, value, start)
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
        step, baseline = size * (by_likelihood(discrete[row])[0] - calm), calm
    else:
        step, baseline = size * np.sqrt(covariances[row]), None
    slopes = covariances / covariances[row] if covariances[row] else 1.0 * is_this
    shock, amount = described(model, label), "one" if abs(size) == 1 else f"{abs(size):g}"
    if baseline is None:
        words = f"{size:g} standard deviation{'s' * (abs(size) != 1)} of {shock}"
        title = f"a {amount}-standard-deviation {'rise' if size > 0 else 'fall'} in {shock}"
    else:
        words = f"{shock} = {calm + step:.4g} in place of {calm:.4g}"
        title = f"a move of {shock} from {calm:.4g} to {calm + step:.4g}"
    if np.count_nonzero(root @ root[row]) > 1:
        words += f" ({others.value})"
    change = step * (is_this if others is Others.STILL else slopes)
    return ShockImpulse(words, title, row, change, slopes, baseline)


def _chain_impulse(model: Model, chain: Chain, label: str, value: float | None, start: Array) -> ChainImpulse:
    """Moves a chain's variable: by default, to the rarest of its other values."""
    row = chain_labels(model).index(label)
    if value is None:
        values, positions = np.unique(chain.values[row], return_inverse=True)
        ranked = by_likelihood(Discrete(row, values, np.bincount(positions, chain.stationary)))
        value = next((other for other in ranked if other != chain.values[row, chain.index(start)]), ranked[0])
    value = chain.values[row, matching_states(model, chain, {label: np.array([value])}, chain.mean)[0]]
    words = f"a move of {described(model, label)} to {value:.4g}"
    return ChainImpulse(words, words, chain, label, float(value))


def risk_row(model: Model, name: str | None) -> int:
    layout = risk_layout(model)
    if not layout.size:
        raise InputError("The model has no shocks, so it has no impulse responses. Simulate it from a start.")
    rows = list(range(layout.size)) if name is None else rows_of(layout, name, "shock")
    if len(rows) > 1:
        choices = suggest("", (layout.labels[row] for row in rows))
        raise InputError(f"The model has several shocks; say which. {choices}")
    return rows[0]


@record
class Origins:
    """What leads to the impulse's period. The last axis of each array has the pairs of simulations."""

    before: Array  # the starts of the period before
    shocks: Array | None = None  # that arrive, if they are not drawn afresh
    markov_states: Array | None = None  # of the impulse's period, if they are not drawn afresh
    held: dict[int, float] = field(default_factory=dict)  # by row: states of that period, without the impulse

    @classmethod
    def given(cls, economy: Economy, condition: str, pairs: int, seed: int) -> tuple["Origins", float]:
        """Picks evenly among the simulated periods in which a condition holds, and gives their share."""
        run, start = LongRun.of(economy, seed=seed), economy.first_state(None)[:, None]
        found = holds(run, condition)
        found[:, 0] = np.nan  # it has no period before it
        paths, periods = np.nonzero(found == 1)
        if len(periods) < FEW:
            warn(f"'{condition}' holds in only {len(periods)} of {found.size:,} simulated periods.")
        picked, parts = np.linspace(0, len(periods) - 1, pairs).round().astype(int), []
        for position, shock_path in enumerate(map(run.shock_path, (1, -1))):
            path = economy.checked_paths(start, shock_path)
            shocks, markov_states = economy.outcomes(path, shock_path)
            before = BURN_IN + periods[picked][paths[picked] == position] - 1
            parts.append((path.states[:, before], shocks[:, before, 0], markov_states[before + 1, 0]))
        starts, shocks, markov_states = map(np.hstack, zip(*parts, strict=True))
        return cls(starts, shocks, markov_states), float(np.nanmean(found))

    def holding(self, model: Model, rows: list[int], states: Array) -> "Origins":
        """Sets these rows of the impulse's period to their values in `states`."""
        chain, count = model.chain, model.states.size - len(chain_labels(model))
        found = replace(self, held={row: states[row] for row in rows if row < count})
        if not chain or not (of_chain := [row for row in rows if row >= count]):
            return found
        now = self.before.copy()
        if self.markov_states is not None:
            now[chain.rows] = chain.values[:, self.markov_states]
        now[of_chain] = states[of_chain, None]
        return replace(found, markov_states=chain.index(now))

    def impact(self, economy: Economy, impulse: Impulse, normals: Array) -> list[tuple[Array, ShockPath]]:
        """Gives the starts of the impulse's period and the shock path from there, without it and with it."""
        model, drawn = economy.model, ShockPath.drawn(economy.model, normals)
        for row, values in enumerate([] if self.shocks is None else self.shocks[: len(model.shocks)]):
            drawn.force_shock(model, row, 0, values)
        if model.chain and self.markov_states is not None:
            drawn.force_chain(model.chain, 0, self.markov_states)
        usual, unusual = impulse.pair(model, self, drawn)

        def states_after(shock_path: ShockPath, impulses: Array | float = 0) -> Array:
            arriving = shock_path.part(slice(0, 2)).copy()
            arriving.shocks[:, 0] += impulses * (unusual.shocks[:, 0] - usual.shocks[:, 0])
            return economy.paths(self.before, arriving).states[:, 1::2].copy()

        plain, shocked = states_after(usual), states_after(unusual)
        for row, held in self.held.items():
            # The impulse comes on top of a draw that would have led to the held value. So a law such as
            # a' = a^rho exp(e) moves it in proportion.
            effect, draw = shocked[row] - plain[row], np.zeros(usual.count)
            for _ in range(SECANT_STEPS if effect.any() and isinstance(impulse, ShockImpulse) else 0):
                reached = states_after(usual, draw)[row]
                there = states_after(unusual, draw)[row] - reached
                effect = np.where(np.isfinite(there), there, effect)
                draw += np.where(effect != 0, (held - reached) / effect, 0)
            plain[row], shocked[row] = held, held + effect
        return [(plain, usual.part(slice(1, None))), (shocked, unusual.part(slice(1, None)))]
