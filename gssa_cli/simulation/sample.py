"""The size of a simulation and its integration rule, the limits on both, and the states that it covers."""

import math

import numpy as np

from gssa_cli.model.model import Model
from gssa_cli.model.shocks import Shocks
from gssa_cli.numerics import Array
from gssa_cli.numerics.basis import is_moving
from gssa_cli.numerics.integration import Rule
from gssa_cli.support import limits
from gssa_cli.support.errors import InputError, Key, at_key
from gssa_cli.support.records import record

MOST_STATES = 200  # beyond this, each state is judged by its own range alone
THINNEST = 0.03  # of the states' own spreads: no direction of the sample counts as thinner
FAR = 1.5  # times the distance of the sample's outermost point


@record
class Sample:
    """A simulation from the steady state, and the rule for expectations along it."""

    T: int
    rule: Rule
    burn_in: int = 0
    innovations: Array | None = None  # (periods × shocks) standard normal draws, in place of the seed's
    points: Array | None = None  # (states × points) to test on, in place of a simulation
    is_rule_fixed: bool = True  # False where the solver may choose a better rule than the default


def check_periods(periods: int, model: Model, key: Key = ()) -> None:
    most = limits.ARRAY_NUMBERS // (model.variables.size + len(model.shocks))
    if periods > most:
        raise InputError(
            f"{big_number(periods)} periods are too many: the limit for this model is {most:,}.", key
        )


def check_rule(rule: Rule, shocks: Shocks, key: Key = ()) -> None:
    if rule.kind == "Q" and rule.J > limits.NODES_PER_SHOCK:
        raise InputError(
            f"{rule} is above the limit of {limits.NODES_PER_SHOCK} nodes a shock. Use Q(10).", key
        )
    most = min(limits.NODES, limits.ARRAY_NUMBERS // (4 * max(len(shocks), 1)))
    with at_key(*key):
        nodes = shocks.node_count(rule)
    if nodes > most:
        others = [Rule("M2"), Rule("M1"), Rule("MC", 1000)]
        other = next(other for other in others if shocks.node_count(other) <= most)
        raise InputError(
            f"{rule} on {len(shocks)} shocks has {big_number(nodes)} nodes; the limit is {most:,}. "
            f"Use {other}, with {shocks.node_count(other):,} nodes.",
            key,
        )


def big_number(number: int) -> str:
    return f"{number:,}" if number < 10**15 else f"about 1e{int(math.log10(number))}"


def is_deterministic(model: Model) -> bool:
    """Says whether nothing is random. Such a model is solved and tested on its `region` alone."""
    return not model.chain and not model.shocks.square_root.any()


@record
class Coverage:
    """A distance is the length of `whitener` (s - centre). It is at most 1 for each point of the sample."""

    rows: Array
    centre: Array
    whitener: Array

    @classmethod
    def of(cls, states: Array, matters: Array) -> "Coverage | None":
        rows = np.flatnonzero(is_moving(states) & matters)
        if not 0 < len(rows) <= MOST_STATES:
            return None
        centre = states[rows].mean(axis=1)
        centred = states[rows] - centre[:, None]
        covariance = centred @ centred.T / centred.shape[1]
        spreads = np.sqrt(np.diag(covariance))
        variances, axes = np.linalg.eigh(covariance / np.outer(spreads, spreads))
        whitener = axes.T / np.sqrt(np.maximum(variances, THINNEST**2))[:, None] / spreads
        return cls(rows, centre, whitener / np.sqrt(((whitener @ centred) ** 2).sum(axis=0).max()))

    def distance(self, states: Array) -> Array:
        return np.linalg.norm(self.whitener @ (states[self.rows] - self.centre[:, None]), axis=0)

    def is_far(self, states: Array) -> Array:
        return self.distance(states) > FAR
