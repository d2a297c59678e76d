"""A model's expressions as one graph of array operations.

Equal subexpressions are one node, constants are computed once, and whatever does not depend on next
period's shock is moved out of sums, products and expectations, so that it is not repeated at every
integration node. Arrays have the axes (vector, integration node, point), any of which may have length 1.
"""

from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache, partial, reduce
from itertools import groupby
from operator import attrgetter
from typing import Any

import numpy as np

from gssa_cli.expressions.operations import OPERATIONS, PRIMITIVES, chained
from gssa_cli.expressions.terms import reachable
from gssa_cli.numerics import Array
from gssa_cli.support import limits
from gssa_cli.support.errors import InputError

# What a node depends on, as bits.
TODAY, SHOCK, NEXT_CONTROL = 1, 2, 4
LONG_SUM = 10  # controls, as with many countries that are written out
LINEAR = ("add", "subtract", "negative", "sum", "element", "matvec")
INPUTS = {"state": TODAY, "control": TODAY, "shock": SHOCK, "next": NEXT_CONTROL, "next_sum": NEXT_CONTROL}


@dataclass(eq=False, repr=False, slots=True)
class Node:
    index: int  # a node comes after its arguments
    op: str  # in PRIMITIVES or INPUTS, or "constant" or "expect"
    args: tuple["Node", ...] = ()
    length: int | None = None  # None for a scalar
    depends: int = 0
    value: Any = None  # a constant's value, an input's rows, an element's position or a product's matrix
    level: int = 0  # how many expectations, one after another, come before it

    @property
    def is_random(self) -> bool:
        return bool(self.depends & (SHOCK | NEXT_CONTROL))


class Graph:
    """Makes nodes, and gives the same node whenever it is asked for the same one again."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self._known: dict[Hashable, Node] = {}
        self._folded: dict[int, tuple[str, list[int]]] = {}  # how each constant was computed from others

    def with_constants(self, values: Mapping[Hashable, float]) -> "Graph | None":
        """Gives a copy, node for node, with new values for some scalars.

        None where lowering might give another graph: if there are vectors, or a constant changes its sign.
        """
        copy, new = Graph(), {self._known[name].index: np.float64(value) for name, value in values.items()}
        nodes = copy.nodes
        with np.errstate(all="ignore"):
            for node in self.nodes:
                value = new.get(node.index, node.value)
                if node.index in self._folded:
                    op, rows = self._folded[node.index]
                    value = PRIMITIVES[op].value(*[nodes[row].value for row in rows])
                is_new = not node.length and value is not node.value and value != node.value
                if node.length or (is_new and not value * node.value > 0):
                    return None
                args = tuple([nodes[arg.index] for arg in node.args])
                nodes.append(Node(node.index, node.op, args, None, node.depends, value, node.level))
        copy._known = {key: nodes[node.index] for key, node in self._known.items()}
        copy._folded = dict(self._folded)
        return copy

    def constant(self, name: Hashable, value: float | Array) -> Node:
        """Gives a constant's node. It is known by name, so that other parameters give the same graph."""
        if isinstance(value, float) or np.ndim(value) == 0:
            return self._add(name, "constant", value=np.float64(value))
        return self._add(name, "constant", length=np.size(value), value=np.reshape(value, (-1, 1, 1)))

    def number(self, value: float) -> Node:
        return self.constant(("number", value), value)

    def input(self, kind: str, rows: slice, length: int | None) -> Node:
        return self._add((kind, rows.start, rows.stop), kind, length=length, depends=INPUTS[kind], value=rows)

    def apply(self, op: str, *args: Node) -> Node:
        """Applies an operation. `op` is that of a term, or of a node."""
        if operation := OPERATIONS.get(op):
            if operation.expansion:
                return operation.expansion(self._apply_with_numbers, *args)
            op = operation.primitive or op
        if op == "mean":
            return self._mean(args[0])
        if op in ("sum", "expect"):
            key = (op, "rearranged", args[0].index)
            if key not in self._known:
                self._known[key] = self._sum(args[0]) if op == "sum" else self._expect(args[0])
            return self._known[key]
        if op == "divide" and args[0].is_random and not args[1].is_random:
            return self.apply("multiply", self._plain("divide", self.number(1), args[1]), args[0])
        if op in ("add", "multiply") and (args[0].is_random or args[1].is_random):
            (known, random), (other_known, other_random) = _split(args[0], op), _split(args[1], op)
            groups = [self._join(op, known + other_known), self._join(op, random + other_random)]
            return self._join(op, groups[0] + groups[1])[0]
        return self._plain(op, *args)

    def total(self, pieces: list[tuple[Node, bool]]) -> Node | None:
        """Gives a long sum, of which some pieces are subtracted, if it holds a run of next period's controls.

        Such a run is one polynomial, as in `sum` of a vector. What is known today is added up first.
        """
        pieces = _summands(pieces)
        scalars = {piece for piece in pieces if piece[0].op == "next" and not piece[0].length}
        ahead = sorted(scalars, key=lambda piece: piece[0].value.start)
        runs = groupby(enumerate(ahead), lambda item: (item[1][0].value.start - item[0], item[1][1]))
        rest = list(pieces)
        for run in ([piece for _, piece in members] for _, members in runs):
            if len(run) >= LONG_SUM:
                for piece in run:
                    rest.remove(piece)
                rows = slice(run[0][0].value.start, run[-1][0].value.stop)
                rest.append((self.input("next_sum", rows, None), run[0][1]))
        if len(rest) == len(pieces):
            return None
        signed = [self.apply("negative", node) if is_subtracted else node for node, is_subtracted in rest]
        return reduce(partial(self.apply, "add"), sorted(signed, key=lambda node: node.is_random))

    def element(self, vector: Node, position: int) -> Node:
        """Gives one element of a vector. `position` counts from 0."""
        return self._along_vector(("element", vector.index, position), "element", vector, position, None)

    def matvec(self, name: Hashable, matrix: Array, vector: Node) -> Node:
        return self._along_vector(("matvec", name, vector.index), "matvec", vector, matrix, len(matrix))

    def _along_vector(self, key: Hashable, op: str, vector: Node, detail: Any, length: int | None) -> Node:
        if vector.op == "constant":
            with np.errstate(all="ignore"):
                value = PRIMITIVES[op].value(vector.value, detail)
            return self.constant(key, value if length else value.item())
        return self._add(key, op, (vector,), length, vector.depends, detail, vector.level)

    def _apply_with_numbers(self, op: str, *args: Node | float) -> Node:
        return self.apply(op, *(arg if isinstance(arg, Node) else self.number(arg) for arg in args))

    def _join(self, op: str, nodes: list[Node]) -> list[Node]:
        return [self._plain(op, *nodes)] if len(nodes) == 2 else nodes

    def _size(self, vector: Node) -> Node:
        return self.constant(("size", vector.index), vector.length or 1)

    def _mean(self, node: Node) -> Node:
        return self.apply("divide", self.apply("sum", node), self._size(node)) if node.length else node

    def _sum(self, node: Node) -> Node:
        if not node.length:
            raise InputError("sum() needs a vector, but is given a scalar. Declare it under `vectors`.")
        if node.op == "next":  # a sum of polynomials is one polynomial
            return self.input("next_sum", node.value, None)
        if node.is_random and node.op in ("add", "subtract"):
            parts = [
                self.apply("sum", part) if part.length else self.apply("multiply", self._size(node), part)
                for part in node.args
            ]
            return self.apply(node.op, *parts)
        if node.is_random and node.op == "multiply" and not all(part.length for part in node.args):
            return self.apply("multiply", *(self.apply("sum", x) if x.length else x for x in node.args))
        return self._plain("sum", node)

    def _expect(self, node: Node) -> Node:
        if not node.is_random:
            return node
        if node.op in ("add", "subtract", "multiply") and not all(part.is_random for part in node.args):
            return self.apply(node.op, *(self.apply("expect", part) for part in node.args))
        for scalar, vector in (node.args, node.args[::-1]) if node.op == "multiply" else ():
            if vector.length and not scalar.length and vector.op == "add" and not vector.args[0].is_random:
                parts = (self.apply("expect", self.apply("multiply", scalar, part)) for part in vector.args)
                return self.apply("add", *parts)
        return self._add(("expect", node.index), "expect", (node,), node.length, TODAY, level=node.level + 1)

    def _plain(self, op: str, *args: Node) -> Node:
        key = (op, args[0].index, args[-1].index)
        if key in self._known:
            return self._known[key]
        lengths = {args[0].length, args[-1].length} - {None}
        if len(lengths) > 1:
            raise InputError(f"Vectors of lengths {' and '.join(map(str, lengths))} cannot be combined.")
        length = lengths.pop() if lengths and op != "sum" else None
        if args[0].op == args[-1].op == "constant":
            with np.errstate(all="ignore"):
                value = PRIMITIVES[op].value(*(arg.value for arg in args))
            node = self.constant(key, value if length else value.item())
            self._folded[node.index] = op, [arg.index for arg in args]
            return node
        if OPERATIONS.get(op) and OPERATIONS[op].is_for_constants:
            raise InputError(f"`{op}` is supported only as a function of parameters.")
        depends = args[0].depends | args[-1].depends
        return self._add(key, op, args, length, depends, level=max(args[0].level, args[-1].level))

    def _add(self, key: Hashable, *fields: Any, **named: Any) -> Node:
        if key not in self._known:
            if len(self.nodes) >= limits.MODEL_OPERATIONS:
                raise InputError(f"The model exceeds the limit of {limits.MODEL_OPERATIONS:,} operations.")
            self._known[key] = Node(len(self.nodes), *fields, **named)
            self.nodes.append(self._known[key])
        return self._known[key]


def _summands(pieces: list[tuple[Node, bool]]) -> list[tuple[Node, bool]]:
    """Opens the pieces that are sums with next period's controls themselves, as a definition may be."""
    found, pending, opened = [], pieces[::-1], set()
    while pending:
        node, is_subtracted = pending.pop()
        if node.op in ("add", "subtract") and node.depends & NEXT_CONTROL and node not in opened:
            opened.add(node)
            first, second = node.args
            pending += [(second, is_subtracted != (node.op == "subtract")), (first, is_subtracted)]
        else:
            found.append((node, is_subtracted))
    return found


def _split(node: Node, op: str) -> tuple[list[Node], list[Node]]:
    """Gives a node as (its part known today) `op` (its random part); either part may be missing."""
    if not node.is_random:
        return [node], []
    if node.op == op and not node.args[0].is_random:
        return [node.args[0]], [node.args[1]]
    return [], [node]


def needed_for(targets: Iterable[Node]) -> list[Node]:
    """Gives the targets and all that they depend on, in an order in which they can be computed."""
    return list(_needed_for(tuple(targets)))


@lru_cache(maxsize=32)
def _needed_for(targets: tuple[Node, ...]) -> list[Node]:
    return sorted(reachable(targets, attrgetter("args")), key=attrgetter("index"))


def is_linear_in(targets: Iterable[Node], inputs: Iterable[Node], is_factor: Callable[[Node], bool]) -> bool:
    """Says whether the targets are linear in these inputs, with coefficients that `is_factor` accepts."""
    moving = set(inputs)
    for node in needed_for(targets):
        if not moving.isdisjoint(node.args):
            factors = {"multiply": node.args, "divide": node.args[1:]}.get(node.op, ())
            if node.op not in LINEAR and not any(x not in moving and is_factor(x) for x in factors):
                return False
            moving.add(node)
    return True


def compute(nodes: Iterable[Node], values: dict[Node, Array], inputs: dict[str, Array]) -> None:
    """Adds each node's value to `values`. An expectation is taken as its argument: there is one node."""
    for node in nodes:
        if node.op in ("element", "matvec"):
            values[node] = PRIMITIVES[node.op].value(values[node.args[0]], node.value)
        elif node.op in PRIMITIVES:
            values[node] = PRIMITIVES[node.op].value(*[values[arg] for arg in node.args])
        elif node.op == "constant":
            values[node] = node.value
        elif node.op == "next_sum":
            values[node] = PRIMITIVES["sum"].value(inputs["next"][node.value])
        else:
            values[node] = inputs[node.op][node.value]


def differentiate(
    nodes: Iterable[Node], values: dict[Node, Array], moves: dict[str, Array]
) -> dict[Node, Array]:
    """Gives the derivatives of the nodes that move, at one point, where `values` has been computed.

    `moves` has those of some kinds of input. The last axis of each holds directions in place of points.
    """
    slopes: dict[Node, Array] = {}
    for node in nodes:
        if not node.args:
            if (kind := node.op.removesuffix("_sum")) in moves:
                rows = moves[kind][node.value]
                slopes[node] = rows if kind == node.op else PRIMITIVES["sum"].value(rows)
        elif node.args[0] in slopes or node.args[-1] in slopes:
            details = [] if node.value is None else [node.value]
            arguments = [*(values[arg] for arg in node.args), *details]
            given = [slopes.get(arg) for arg in node.args]
            if (slope := chained(PRIMITIVES[node.op], arguments, values[node], given)) is not None:
                slopes[node] = slope
    return slopes
