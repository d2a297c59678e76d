"""Next period's shocks at which an expectation is evaluated, handed out block by block."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from gssa_cli.evaluation.simulation import Stream, random_stream
from gssa_cli.model.shocks import Shocks
from gssa_cli.numerics import Array
from gssa_cli.numerics.integration import Rule
from gssa_cli.numerics.parallel import slices

PERIODS_PER_STREAM = 128  # blocks of points start at multiples of this


class Nodes(Protocol):
    @property
    def count(self) -> int: ...

    def blocks(self, points: slice, size: int) -> Iterator[tuple[Array, Array]]:
        """Shocks (shocks × nodes × points or 1) and their weights, at most `size` nodes at a time."""


@dataclass(frozen=True, eq=False)
class FixedNodes:
    """Q(J), M1 and M2: the same nodes at every point."""

    shocks: Array
    weights: Array

    @property
    def count(self) -> int:
        return len(self.weights)

    def blocks(self, points: slice, size: int) -> Iterator[tuple[Array, Array]]:
        for block in slices(self.count, size):
            yield self.shocks[:, block, None], self.weights[block]


@dataclass(frozen=True, eq=False)
class PathNodes:
    """MC(1): the path's own next shock."""

    shocks: Array
    count: int = 1

    def blocks(self, points: slice, size: int) -> Iterator[tuple[Array, Array]]:
        yield self.shocks[:, None, points], np.ones(1)


@dataclass(frozen=True, eq=False)
class RandomNodes:
    """MC(J): J draws of each point's own, made again from the seed each time so that none is stored."""

    shocks: Shocks
    count: int
    seed: int
    stream: Stream

    def blocks(self, points: slice, size: int) -> Iterator[tuple[Array, Array]]:
        first, last = points.start // PERIODS_PER_STREAM, (points.stop - 1) // PERIODS_PER_STREAM
        streams = [random_stream(self.seed, self.stream, part) for part in range(first, last + 1)]
        for block in slices(self.count, size):
            shape = (block.stop - block.start, len(self.shocks), PERIODS_PER_STREAM)
            draws = np.concatenate([stream.standard_normal(shape) for stream in streams], axis=2)
            draws = draws[:, :, : points.stop - points.start].transpose(1, 0, 2)
            yield self.shocks.from_normals(draws), np.full(shape[0], 1 / self.count)


def nodes_for(rule: Rule, shocks: Shocks, realized: Array, seed: int, stream: Stream) -> Nodes:
    if not rule.is_random:
        return FixedNodes(*shocks.quadrature(rule))
    return PathNodes(realized) if rule.J == 1 else RandomNodes(shocks, rule.J, seed, stream)


def cheaper(nodes: Nodes, shocks: Shocks, most: int) -> Nodes:
    """A stand-in of about `most` nodes or fewer, or the nodes themselves if there is little to save."""
    if nodes.count > most:
        for rule in (Rule("Q", 3), Rule("M1"), Rule("Q", 1)):
            if shocks.node_count(rule) <= min(most, nodes.count // 3):
                return FixedNodes(*shocks.quadrature(rule))
    return nodes
