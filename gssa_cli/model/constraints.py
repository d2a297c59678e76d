"""Complementarity conditions: two quantities are non-negative, and at least one is zero."""

from collections.abc import Sequence

import numpy as np

from gssa_cli.expressions.graph import INPUTS, Graph, Node, needed_for
from gssa_cli.expressions.terms import ZERO
from gssa_cli.model.equations import Equation
from gssa_cli.support.records import record

MULTIPLIER = "MULT_"  # how the names of a planner's multipliers start, as in Dynare


@record
class Complementarity:
    """The equation at `position` says 0 = min(first, second). One side may be a scalar beside a vector."""

    position: int
    first: Node
    second: Node
    multiplier_is_second: bool

    @property
    def sides(self) -> tuple[Node, Node]:
        return self.first, self.second

    @property
    def multiplier(self) -> Node:
        """The side that is zero while the constraint is slack."""
        return self.second if self.multiplier_is_second else self.first

    @property
    def slack(self) -> Node:
        """The side that is zero while the constraint binds."""
        return self.first if self.multiplier_is_second else self.second


def find_complementarities(
    graph: Graph, equations: Sequence[Equation], laws: Sequence[Node]
) -> list[Complementarity]:
    found = []
    for position, equation in enumerate(equations):
        node = _set_to_zero(equation)
        if node and node.op == "min":
            first, second = node.args
        elif node and node.op == "max" and node.args[1].args != node.args[:1]:  # not abs(x) = 0
            first, second = (_negated(graph, side) for side in node.args)
        else:
            continue
        others = [other for other in equations if other is not equation]
        ranks = [_likeness_to_multiplier(side, others, laws) for side in (first, second)]
        if any(a and a is b for a, b in zip(compared(first), compared(second), strict=True)):
            ranks = [(rank[0], rank[-1]) for rank in ranks]  # one variable has two bounds
        named = _named_as_multipliers(equation)
        found.append(Complementarity(position, first, second, (named[1], ranks[1]) > (named[0], ranks[0])))
    return found


def _named_as_multipliers(equation: Equation) -> list[bool]:
    """For each side. A planner's multiplier moves a state, so only its name tells it from a stock."""
    sides = next((side.args for side in equation.terms if side.op in ("min", "max")), (ZERO, ZERO))
    return [any(name.startswith(MULTIPLIER) for name in side.names) for side in sides]


def _likeness_to_multiplier(side: Node, others: Sequence[Equation], laws: Sequence[Node]) -> tuple[int, ...]:
    """By weight: it is an Euler equation's gap; a control alone; that moves no state; of more inputs."""
    inside = set(needed_for([side]))
    stands_for_expectation = any(
        other.isolates
        and other.right.level
        and other.left in inside
        and other.left
        not in needed_for([*laws, *(e.residual for e in others if e is not other), other.right])
        for other in others
    )
    term, low = compared(side)
    is_bare = term.op == "control" and not low
    is_gap, inputs = bool(side.level or stands_for_expectation), sum(node.op in INPUTS for node in inside)
    return is_gap, is_bare, is_bare and term not in needed_for(laws), inputs


def _negated(graph: Graph, node: Node) -> Node:
    if node.op == "negative":
        return node.args[0]
    if node.op == "subtract":
        return graph.apply("subtract", node.args[1], node.args[0])
    return graph.apply("negative", node)


def _set_to_zero(equation: Equation) -> Node | None:
    """x, if the equation reads 0 = x or x = 0."""
    for zero, other in ((equation.left, equation.right), (equation.right, equation.left)):
        if is_zero(zero):
            return other
    return None


def is_zero(node: Node) -> bool:
    return node.op == "constant" and not np.any(node.value)


def compared(side: Node) -> tuple[Node, Node | None]:
    """(a, b) for the side a - b. None stands for zero."""
    if side.op != "subtract":
        return side, None
    return side.args[0], None if is_zero(side.args[1]) else side.args[1]
