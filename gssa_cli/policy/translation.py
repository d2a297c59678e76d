"""A model's formulas as a program for the machine, with their constants as data.

So one program serves a model at any parameters.
"""

from collections.abc import Callable, Iterable
from functools import lru_cache
from operator import attrgetter

import numpy as np

from gssa_cli.expressions.graph import Node, needed_for
from gssa_cli.numerics import Array
from gssa_cli.numerics.machine import Op, Program, Rows, Source
from gssa_cli.support.records import record

MOST_MULTIPLICATIONS = 4  # a whole power up to this is faster as a product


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


def uncomputed(targets: Iterable[Node], is_given: Callable[[Node], bool]) -> list[Node]:
    """Gives the targets and what they need, in order.

    The arguments of a node that is given are not needed.
    """
    found: set[Node] = set()
    pending = list(targets)
    while pending:
        node = pending.pop()
        if node not in found:
            found.add(node)
            if not is_given(node):
                pending += node.args
    return sorted(found, key=attrgetter("index"))


class Translation:
    """`inputs` has the rows of each kind of input, and `written` those of any node that is already known."""

    def __init__(self, program: Program, inputs: dict[str, Rows]) -> None:
        self.program, self.inputs = program, inputs
        self.written: dict[Node, Rows] = {}
        self._logarithms: dict[Node, Rows] = {}

    def rows(self, target: Node) -> Rows:
        for node in [] if target in self.written else uncomputed([target], self.written.__contains__):
            if node not in self.written:
                self.written[node] = self._write(node)
        return self.written[target]

    def _write(self, node: Node) -> Rows:
        program, args = self.program, [self.written[arg] for arg in node.args]
        match node.op:
            case "constant":
                return program.constant(node.value)
            case "state" | "control" | "shock":
                return self.inputs[node.op][node.value]
            case "expect":
                return program.weighted_sum(args[0], self.inputs["weight"])
            case "sum":
                return program.sum(args[0])
            case "element":
                return args[0][int(node.value)]
            case "matvec":
                return program.matrix_product(lambda _: node.value, len(node.value), args[0])
            case "power":
                return self._power(*node.args)
            case "log":
                return self._logarithm(node.args[0])
        return program.apply(Op[node.op.upper()], *args)

    def _power(self, base: Node, exponent: Node) -> Rows:
        x, y = self.written[base], self.written[exponent]
        if exponent.op == "constant" and (exponent.value != np.rint(exponent.value)).all():
            return (y * self._logarithm(base)).apply(Op.EXP)
        if (
            exponent.op != "constant"
            or exponent.length
            or not 1 <= abs(exponent.value) <= MOST_MULTIPLICATIONS
        ):
            return x.apply(Op.POWER, y)
        product = x
        for _ in range(int(abs(exponent.value)) - 1):
            product = product * x
        return product if exponent.value > 0 else self.program.constant(1.0) / product

    def _logarithm(self, node: Node) -> Rows:
        """Writes a logarithm once, so that several powers of one base share it."""
        if node not in self._logarithms:
            is_exponential = node.op == "exp" and node.args[0] in self.written
            self._logarithms[node] = (
                self.written[node.args[0]] if is_exponential else self.written[node].apply(Op.LOG)
            )
        return self._logarithms[node]
