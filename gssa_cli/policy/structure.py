"""Formulas apart from their constants, so that one program serves a model at any parameters."""

from functools import lru_cache

import numpy as np

from gssa_cli.expressions.graph import Node, needed_for
from gssa_cli.numerics import Array
from gssa_cli.numerics.machine import Program, Rows, Source
from gssa_cli.support.records import record


@record
class Structure:
    form: str  # the same for formulas that differ only in their constants
    nodes: list[Node]
    values: Array  # of the constants among them

    def loaded(self, program: Program, source: Source) -> dict[Node, Rows]:
        """Gives the rows of each constant. `source` gives the Structure that a run is for."""
        if not len(self.values):
            return {}
        rows, found = program.numbers(lambda given: source(given).values, len(self.values)), {}
        for node in self.nodes:
            if node.op == "constant":
                found[node], rows = rows[: node.length or 1], rows[node.length or 1 :]
        return found

    def in_place_of(self, nodes: list[Node], other: "Structure") -> list[Node]:
        """Gives its own nodes for those of another that has its form."""
        own = dict(zip(other.nodes, self.nodes, strict=True)) if nodes else {}
        return [own[node] for node in nodes]


@lru_cache(maxsize=32)
def structure_of(*targets: Node) -> Structure:
    nodes = needed_for(targets)
    position = {node: i for i, node in enumerate(nodes)}
    steps = [(node.op, node.length, _detail(node), *[position[arg] for arg in node.args]) for node in nodes]
    values = np.hstack([[], *(node.value.ravel() for node in nodes if node.op == "constant")])
    return Structure(repr([steps, [position[node] for node in targets]]), nodes, values)


def _detail(node: Node) -> object:
    """Gives whatever else decides how a node is written: rows, a matrix, or a whole exponent."""
    if node.op == "power" and node.args[1].op == "constant":
        exponent = node.args[1].value
        return exponent.tolist() if (exponent % 1 == 0).any() else None
    return None if node.op == "constant" else node.value.tobytes() if node.op == "matvec" else node.value
