"""A model with its parameters set, ready to evaluate."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gssa_cli.language.graph import Node, compute, needed_for
from gssa_cli.language.source import ModelSource
from gssa_cli.model.shocks import Shocks
from gssa_cli.numerics import Array


class Layout:
    """Where named scalars and vectors lie along the first axis of an array."""

    def __init__(self, lengths: Mapping[str, int | None]) -> None:
        self.lengths = dict(lengths)
        self.rows: dict[str, slice] = {}
        self.size = 0
        for name, length in lengths.items():
            self.rows[name] = slice(self.size, self.size + (length or 1))
            self.size += length or 1

    def __iter__(self) -> Iterator[str]:
        return iter(self.rows)

    def __contains__(self, name: object) -> bool:
        return name in self.rows

    @cached_property
    def labels(self) -> list[str]:
        """A name for each row. Elements of a vector count from 1: k[1], k[2]."""
        return [label for name, length in self.lengths.items() for label in element_labels(name, length)]

    def stack(self, values: Sequence[Array], *shape: int) -> Array:
        """One array (rows × shape) from a value for each name, each broadcast as needed."""
        result = np.empty((self.size, *shape), dtype=np.result_type(float, *values))
        for rows, value in zip(self.rows.values(), values, strict=True):
            result[rows] = value
        return result

    def unstack(self, array: Array) -> dict[str, Array]:
        """(rows × ...) as (...) for each scalar and (... × N) for each vector."""
        return {
            name: np.moveaxis(array[rows], 0, -1) if self.lengths[name] else array[rows.start]
            for name, rows in self.rows.items()
        }


def element_labels(name: str, length: int | None) -> list[str]:
    return [f"{name}[{i + 1}]" for i in range(length)] if length else [name]


@dataclass(frozen=True, eq=False)
class Equation:
    text: str
    left: Node
    right: Node
    residual: Node  # left - right, freed of the factors of `left` that make its size vary
    isolates: str | None  # the control, if the equation reads `control = ...`


@dataclass(frozen=True, eq=False)
class Model:
    source: ModelSource  # with the user's parameters and guess in place
    parameters: dict[str, Array]
    states: Layout
    controls: Layout
    shock_layout: Layout
    equation_layout: Layout
    variables: Layout  # states, controls, definitions and reports
    shocks: Shocks
    nodes: dict[str, Node]  # each of `variables`, today
    next_nodes: dict[str, Node]  # each but the reports, next period
    equations: list[Equation]
    guess: dict[str, Node]
    bounds: Array  # (2 × states)
    steady_guess: Array  # states, then controls
    used_names: set[str]  # those that some formula mentions

    @cached_property
    def transitions(self) -> list[Node]:
        return [self.next_nodes[name] for name in self.states]

    @cached_property
    def residuals(self) -> list[Node]:
        return [equation.residual for equation in self.equations]

    @cached_property
    def sides(self) -> list[Node]:
        return [equation.left for equation in self.equations] + [
            equation.right for equation in self.equations
        ]

    def without_risk(
        self, targets: Sequence[Node], states: Array, controls: Array, **given: Array
    ) -> list[Array]:
        """The targets' values at the columns of `states` and `controls`, which may be complex.

        Shocks stay at their means and next period's controls at today's, unless given as `shock` and `next`.
        """
        arrays = {"state": states, "control": controls, "next": controls, "shock": self.shocks.mean[:, None]}
        values: dict[Node, Array] = {}
        compute(needed_for(targets), values, {kind: x[:, None] for kind, x in (arrays | given).items()})
        return [values[node][:, 0] if np.ndim(values[node]) else values[node] for node in targets]
