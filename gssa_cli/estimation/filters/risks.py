"""A period's shocks as the filters see them, and random draws that are more even than independent ones."""

from itertools import product
from math import prod

import numpy as np

from gssa_cli.model.model import Model
from gssa_cli.model.selection import chain_labels
from gssa_cli.numerics import Array
from gssa_cli.numerics.markov import drawn_columns
from gssa_cli.simulation.shocks import calm_shocks
from gssa_cli.support import limits
from gssa_cli.support.errors import InputError
from gssa_cli.support.records import record


@record
class Risks:
    """A period's shocks are `root` @ normal draws + the `jumps` of its regime.

    A regime is a state of the Markov chain, together with a value for each discrete shock.
    """

    root: Array  # (shocks × draws); the chain's variables count as the last shocks
    jumps: Array  # (shocks × regimes)
    markov_states: Array  # each regime's state of the chain
    transition: Array  # (regimes × regimes)
    stationary: Array
    calm: Array  # the shocks when nothing happens
    calm_regime: int  # one with the chain in its likeliest state

    @property
    def draws(self) -> int:
        return self.root.shape[1]

    @property
    def regimes(self) -> int:
        return len(self.markov_states)

    def shocks(self, draws: Array, regimes: Array) -> Array:
        return self.root @ draws + (self.jumps if self.regimes == 1 else self.jumps.take(regimes, axis=1))

    def next_regimes(self, regimes: Array, random: np.random.Generator) -> Array:
        return regimes if self.regimes == 1 else drawn_columns(self.transition.take(regimes, 0), random)

    def drawn(self, regimes: Array, random: np.random.Generator) -> tuple[Array, Array]:
        """Draws the next period's shocks and regimes, after these."""
        regimes = self.next_regimes(regimes, random)
        return self.shocks(antithetic(random, self.draws, len(regimes)), regimes), regimes


def risks_of(model: Model) -> Risks:
    shocks, chain = model.shocks, model.chain
    values, transition = (chain.values, chain.transition) if chain else (np.empty((0, 1)), np.ones((1, 1)))
    stationary = chain.stationary if chain else np.ones(1)
    count = prod(len(shock.values) for shock in shocks.discrete)
    if count * len(transition) > limits.CHAIN_STATES:
        raise InputError(
            f"The discrete shocks and chains have {count * len(transition):,} combinations of values, and a "
            f"filter's limit is {limits.CHAIN_STATES}."
        )
    jumps = np.zeros((len(shocks), count))
    if shocks.discrete:
        combinations = list(product(*(shock.values for shock in shocks.discrete)))
        jumps[[shock.row for shock in shocks.discrete]] = np.transpose(combinations)
    probabilities = np.array([prod(each) for each in product(*(x.probabilities for x in shocks.discrete))])
    factor, usual = shocks.factor[:, shocks.factor.any(axis=0)], int(np.argmax(stationary))
    return Risks(
        root=np.vstack([factor, np.zeros((len(values), factor.shape[1]))]),
        jumps=np.vstack([np.tile(jumps, len(transition)), np.repeat(values, count, axis=1)]),
        markov_states=np.repeat(np.arange(len(transition)), count),
        transition=np.kron(transition, np.tile(probabilities, (count, 1))),
        stationary=np.kron(stationary, probabilities),
        calm=np.concatenate([calm_shocks(model), values[:, usual]]),
        calm_regime=usual * count,
    )


def sources_of_risk(model: Model) -> dict[str, slice]:
    """Gives each shock with its row, and the chain with all of its own."""
    rows = {label: slice(row, row + 1) for row, label in enumerate(model.shock_layout.labels)}
    return rows | ({", ".join(chain_labels(model)): slice(len(rows), None)} if model.chain else {})


def antithetic(random: np.random.Generator, rows: int, count: int) -> Array:
    """Draws an even `count` of standard normals, each second one the opposite of its neighbour."""
    draws, half = np.empty((rows, count)), random.standard_normal((rows, count // 2))
    draws[:, ::2] = half
    np.negative(half, out=draws[:, 1::2])
    return draws


def resample(log_weights: Array, size: int, random: np.random.Generator) -> tuple[Array, float, Array]:
    """Resamples (islands × particles) systematically, to `size` in each island.

    Gives each island's log sum of weights, their mean effective size, and the survivors' flat positions.
    """
    top = log_weights.max(axis=1, keepdims=True)
    weights = np.fmin(np.exp(log_weights - top), 1)  # an island that has died out goes on with equal weights
    shares = weights.cumsum(axis=1)
    totals = shares[:, -1]
    effective = np.isfinite(top[:, 0]) @ (totals**2 / np.einsum("ij,ij->i", weights, weights)) / len(top)
    ends = np.zeros((len(top), weights.shape[1] + 1), dtype=np.int64)
    ends[:, 1:] = shares / totals[:, None] * size + (1 - 1e-9) * random.random(top.shape)
    survivors = np.arange(weights.size).repeat((ends[:, 1:] - ends[:, :-1]).ravel())
    return top[:, 0] + np.log(totals), effective, survivors


def in_order(values: Array, regimes: Array | None, islands: int) -> Array:
    """Gives each island's flat positions, by regime and then by value. Resampling so keeps the spread."""
    values = values.reshape(islands, -1)
    order = values.argsort() if regimes is None else np.lexsort([values, regimes.reshape(islands, -1)])
    return order + np.arange(0, values.size, values.shape[1])[:, None]
