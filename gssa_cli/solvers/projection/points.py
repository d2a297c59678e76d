"""Step 1 of a round: choosing the few points on which a policy is fitted, and the nodes for the shocks.

Neighbouring periods say nearly the same, and policies go wrong at the edge of the sample and at kinks. So
those places get more than their share of the points, and weights give that bias back.
"""

from dataclasses import dataclass

import numpy as np

from gssa_cli.model.model import Model
from gssa_cli.numerics import Array
from gssa_cli.numerics.integration import Rule
from gssa_cli.simulation.aimed import FAR, WIDEST, Aim, nodes_across, unforeseen_switches
from gssa_cli.simulation.nodes import Nodes, fixed_nodes, modest_nodes, nodes_for
from gssa_cli.simulation.paths import Stream
from gssa_cli.solvers.projection.problem import GOOD_QUADRATIC
from gssa_cli.solvers.projection.sample import THICKNESS, ErgodicSample
from gssa_cli.solvers.projection.simulator import Simulator

EVEN = 0.35  # of the points are spread evenly over the distances from the centre
KINK_BIAS = 0.7  # near a kink, a state's probability is its rank in nearness to the power of minus this
MOST_COPIES = 6  # of one state, for its leverage
NOISE = 0.1  # in the sample's own metric, so that it keeps a narrow relation between states
CHEAP_NODES = 25  # for derivatives, which need no finer rule
AIMED_NODES = 19  # along the direction in which the shocks move a kink
AIMED_NODES_ALONE = 45  # where there is no other direction to pay for


@dataclass(frozen=True, eq=False)
class Points:
    states: Array
    weights: Array

    def paired_with_chain(self, model: Model) -> "Points":
        """Pairs every point with every Markov state, so that one that is never visited has points too."""
        if not model.chain:
            return self
        markov_count = len(model.chain.transition)
        states = np.tile(self.states, markov_count)
        states[model.chain.rows] = np.repeat(model.chain.values, len(self.weights), axis=1)
        return Points(states, np.tile(self.weights, markov_count))


def chosen_points(
    sample: ErgodicSample, count: int, random: np.random.Generator, leverages: Array | None = None
) -> Points:
    """Picks points in order of their distance from the centre, so that every other one is a fair half."""
    order = np.flatnonzero(sample.masses)[np.argsort(sample.radii[sample.masses > 0])]
    probabilities = _shares(_smoothed(np.gradient(sample.radii[order]), count)) * EVEN + (1 - EVEN) / len(
        order
    )
    if len(gaps := towards_rarer_regime(sample.gaps[:, order])):
        # A kink that is seldom reached has few states near it, so each must give several points.
        ranks = np.abs(gaps).argsort(axis=1).argsort(axis=1) + 1.0
        probabilities += (1 - EVEN) * _shares((ranks**-KINK_BIAS).sum(axis=0))
    if leverages is not None:  # half of the points go where the last regression rested on few
        wanted = _shares(leverages[order] * sample.masses[order])
        for _ in range(3):  # the copies of one state say little more than it does
            wanted = _shares(np.minimum(wanted, MOST_COPIES / count))
        probabilities = _shares(probabilities) + wanted
    steps = np.linspace(0, probabilities.sum(), 2 * count + 1)[1::2]
    picked = np.searchsorted(np.cumsum(probabilities), steps)
    weights = _smoothed(sample.masses[order], count)[picked] / probabilities[picked]
    return Points(_scattered(sample, order[picked], random), weights / weights.mean())


def towards_rarer_regime(gaps: Array) -> Array:
    """Keeps the gaps of the kinks that the states come near, each positive in the regime that is the
    rarer.
    """
    gaps = gaps[np.abs(gaps.mean(axis=1)) < FAR * gaps.std(axis=1)]
    return gaps * np.where((gaps > 0).mean(axis=1, keepdims=True) < 0.5, 1, -1)


def _shares(values: Array) -> Array:
    return values / (values.sum() + 1e-300)


def _smoothed(masses: Array, count: int) -> Array:
    """Takes a moving average. At one distance, usual states and those under stress are much alike."""
    reach, totals, places = 5 * len(masses) // count + 1, np.r_[0, np.cumsum(masses)], np.arange(len(masses))
    first, last = np.maximum(places - reach, 0), np.minimum(places + reach, len(masses))
    return (totals[last] - totals[first]) / (last - first)


def _scattered(sample: ErgodicSample, periods: Array, random: np.random.Generator) -> Array:
    """Moves the points off the ergodic set by noise, since nothing could be learned across it where it is
    thin.

    A state may have a natural limit, near which a policy bends sharply. So the noise takes it at most halfway
    to the end of its range.
    """
    along, across = random.standard_normal((2, len(sample.rows), len(periods)))
    spreads, added = np.sqrt(np.diag(sample.covariance))[:, None], sample.added_spread[:, None]
    noise = NOISE * np.linalg.solve(sample.whitener, along) + (THICKNESS * spreads + added) * across
    low, high = (
        sample.y.min(axis=1, keepdims=True) - 3 * added,
        sample.y.max(axis=1, keepdims=True) + 3 * added,
    )
    y = sample.y[:, periods]
    room = np.minimum(y - low, high - y) / 2
    states = sample.restored(y + np.clip(noise, -room, room), sample.states[:, periods])
    return np.clip(states, *sample.model.bounds[:, :, None])


@dataclass(frozen=True, eq=False)
class Rules:
    """Nodes for the residuals, cheaper ones for their changes, and the cheapest for A and C."""

    full: Nodes
    cheap: Nodes
    cheapest: Nodes
    name: str
    spacing: float = 1.0  # between nodes, roughly, in standard deviations of a shock
    for_cubics: Nodes | None = None  # far fewer than `full`, and exact up to degree 3


def rules_for(
    simulator: Simulator, sample: ErgodicSample, rule: Rule, fineness: float = 1, error: float = 1
) -> Rules:
    model, settings = simulator.model, simulator.problem.settings
    cheap, cheapest = modest_nodes(model, CHEAP_NODES), modest_nodes(model, 3)
    if not settings.sample.is_rule_fixed and (
        across := nodes_across(model, sample.problem.steady, unforeseen_switches(model))
    ):
        return Rules(across[0], cheap, cheapest, across[1], 0.0)
    gaps = sample.gaps[:, : sample.usual_periods]
    if not settings.sample.is_rule_fixed and (aim := Aim.at(model.shocks, gaps, simulator.realized)):
        J = int((AIMED_NODES_ALONE if model.shocks.dimensions == 1 else AIMED_NODES) * fineness) | 1
        return Rules(
            aim.lattice(J) if error > GOOD_QUADRATIC else aim.nodes(J),
            aim.lattice(AIMED_NODES // 2) if aim.is_single else cheap,
            cheapest,
            f"A({J})",
            WIDEST / J,
        )
    rule = Rule("MC", 2) if rule == Rule("MC", 1) else rule  # a point has no next shock of its own
    full = nodes_for(rule, model.shocks, simulator.realized, settings.seed, Stream.SOLVING_NODES)
    if rule.is_random:
        return Rules(full, cheap, cheapest, str(rule))
    few = fixed_nodes(model.shocks, Rule("M1"))
    saves = 4 * few.count <= full.count and not simulator.problem.has_kinks
    return Rules(
        full,
        cheap if 2 * cheap.count <= full.count else full,
        cheapest,
        str(rule),
        for_cubics=few if saves else None,
    )
