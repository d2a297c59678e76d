"""Next period's shocks at which an expectation is evaluated, and their weights."""

from functools import lru_cache
from typing import NamedTuple, Protocol

import numpy as np

from gssa_cli.model.chains import Chain
from gssa_cli.model.model import Model
from gssa_cli.model.shocks import Shocks
from gssa_cli.numerics import Array
from gssa_cli.numerics.integration import Rule
from gssa_cli.simulation.paths import Stream, random_stream
from gssa_cli.support.records import record

PERIODS_PER_STREAM = 128  # blocks of points start at multiples of this


class NodeBlock(NamedTuple):
    shocks: Array  # shocks × nodes × (points or 1)
    weights: Array  # nodes × (points or 1)
    markov_states: Array | None = None  # each node's state of the Markov chain


class Nodes(Protocol):
    @property
    def count(self) -> int: ...

    @property
    def rows(self) -> int:
        """The number of shocks."""

    @property
    def shocks_vary(self) -> bool:
        """Whether each point has nodes of its own."""

    @property
    def numbers_per_point(self) -> int:
        """How many numbers `at` makes for each point."""

    def at(self, points: slice, states: Array) -> NodeBlock:
        """Gives the nodes for some of the columns of `states`."""


@record
class FixedNodes:
    """Q(J), M1 and M2: the same nodes at every point."""

    shocks: Array
    weights: Array
    shocks_vary = False
    numbers_per_point = 0

    @property
    def count(self) -> int:
        return len(self.weights)

    @property
    def rows(self) -> int:
        return len(self.shocks)

    def at(self, points: slice, states: Array) -> NodeBlock:
        return NodeBlock(self.shocks[:, :, None], self.weights[:, None])


@record
class PathNodes:
    """MC(1): the path's own next shock."""

    shocks: Array
    count = 1
    shocks_vary = True
    numbers_per_point = 0

    @property
    def rows(self) -> int:
        return len(self.shocks)

    def at(self, points: slice, states: Array) -> NodeBlock:
        return NodeBlock(self.shocks[:, None, points], np.ones((1, 1)))


@record
class RandomNodes:
    """MC(J): J draws of each point's own, made again from the seed each time so that none is stored."""

    shocks: Shocks
    count: int
    seed: int
    stream: Stream
    shocks_vary = True

    @property
    def rows(self) -> int:
        return len(self.shocks)

    @property
    def numbers_per_point(self) -> int:
        return self.count * self.rows

    def at(self, points: slice, states: Array) -> NodeBlock:
        first, last = points.start // PERIODS_PER_STREAM, (points.stop - 1) // PERIODS_PER_STREAM
        shape = (self.count, self.rows, PERIODS_PER_STREAM)
        parts = [
            random_stream(self.seed, self.stream, part).standard_normal(shape)
            for part in range(first, last + 1)
        ]
        draws = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=2)
        draws = draws[:, :, : points.stop - points.start].transpose(1, 0, 2)
        return NodeBlock(self.shocks.from_normals(draws), np.full((1, 1), 1 / self.count))


@record
class ChainNodes:
    """Other nodes, crossed with every state of a Markov chain, whose values follow the shocks."""

    inner: Nodes
    chain: Chain

    @property
    def count(self) -> int:
        return self.inner.count * len(self.chain.transition)

    @property
    def rows(self) -> int:
        return self.inner.rows + len(self.chain.values)

    @property
    def shocks_vary(self) -> bool:
        return self.inner.shocks_vary

    @property
    def numbers_per_point(self) -> int:
        return self.count * (1 + self.rows * self.shocks_vary)

    def at(self, points: slice, states: Array) -> NodeBlock:
        shocks, weights, _ = self.inner.at(points, states)
        markov_states = np.repeat(np.arange(len(self.chain.transition)), self.inner.count)
        values = np.broadcast_to(
            self.chain.values[:, markov_states, None], (len(self.chain.values), self.count, shocks.shape[2])
        )
        shocks = np.concatenate([np.tile(shocks, (1, len(self.chain.transition), 1)), values])
        probabilities = self.chain.transition.T[:, None, self.chain.index(states[:, points])]
        weights = probabilities * np.broadcast_to(weights, (self.inner.count, 1))
        return NodeBlock(shocks, weights.reshape(self.count, -1), markov_states)


def with_chain(model: Model, nodes: Nodes) -> Nodes:
    """Crosses nodes with the model's chain.

    Nodes are made for the shocks alone, and get the chain where they are used.
    """
    return ChainNodes(nodes, model.chain) if model.chain else nodes


@lru_cache(maxsize=8)
def fixed_nodes(shocks: Shocks, rule: Rule) -> FixedNodes:
    return FixedNodes(*shocks.quadrature(rule))


def nodes_for(rule: Rule, shocks: Shocks, realized: Array, seed: int, stream: Stream) -> Nodes:
    if not rule.is_random:
        return fixed_nodes(shocks, rule)
    return PathNodes(realized[: len(shocks)]) if rule.J == 1 else RandomNodes(shocks, rule.J, seed, stream)


def modest_nodes(model: Model, most: int) -> Nodes:
    """Gives the most exact rule with at most this many nodes for the normal shocks."""
    rules = [Rule("Q", 5), Rule("Q", 3), Rule("M1"), Rule("Q", 1)]
    rule = next(rule for rule in rules if rule.node_count(model.shocks.dimensions) <= most)
    return fixed_nodes(model.shocks, rule)


def cheaper(nodes: Nodes, shocks: Shocks, most: int) -> Nodes:
    """Gives a stand-in of about `most` nodes or fewer, or the nodes themselves if there is little to save."""
    if nodes.count > most:
        for rule in (Rule("Q", 3), Rule("M1"), Rule("Q", 1)):
            if shocks.node_count(rule) <= min(most, nodes.count // 3):
                return fixed_nodes(shocks, rule)
    return nodes
