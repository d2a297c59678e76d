"""A model's equations as nodes of its graph, and the complementarity conditions among them."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from gssa_cli.expressions.graph import INPUTS, Graph, Node, needed_for
from gssa_cli.expressions.scope import Scope
from gssa_cli.expressions.source import ModelSource
from gssa_cli.expressions.syntax import Sides, sides_of
from gssa_cli.expressions.terms import ZERO
from gssa_cli.model.layout import Layout
from gssa_cli.support.errors import InputError, at_key, shorten
from gssa_cli.support.records import record

MOST_FACTORS = 50  # definitions that square each other make a product with exponentially many
MULTIPLIER = "MULT_"  # how the names of a planner's multipliers start, as in Dynare


@record
class Equation:
    text: str
    terms: Sides
    left: Node
    right: Node
    residual: Node  # left - right, freed of the factors of `left` that make its size vary
    isolates: str | None  # the control, if the equation reads `control = ...`


def equation_key(position: int) -> str:
    """Gives an equation's name in `labels`, in the layout of equations and in messages."""
    return f"equation {position + 1}"


def build_equations(source: ModelSource, scope: Scope, controls: Layout) -> tuple[list[Equation], Layout]:
    free = {scope.today[name]: name for name in controls}
    equations = []
    for position, text in enumerate(source.equations):
        with at_equation(source, position):
            terms = sides_of(text, scope.vocabulary)
            left, right = (scope.node(text, side) for side in terms)
            residual = scope.graph.apply("subtract", left, right)
            isolates = free.pop(left, None) if residual.length == left.length else None
            residual = _unit_free(scope.graph, residual, left)
            equations.append(Equation(text, terms, left, right, residual, isolates))
    layout = Layout({equation_key(i): equation.residual.length for i, equation in enumerate(equations)})
    if layout.size != controls.size:
        raise InputError(
            f"There are {layout.size} equation(s) for {controls.size} control(s); the numbers must be equal. "
            "A variable with a formula of its own belongs in `definitions`.",
            ("equations",),
        )
    return equations, layout


@contextmanager
def at_equation(source: ModelSource, position: int) -> Iterator[None]:
    """Gives an error the equation's key, and its label if it has one."""
    try:
        with at_key("equations", position):
            yield
    except InputError as error:
        if label := source.labels.get(equation_key(position)):
            error.args = (f"{error} This is the equation '{shorten(label, 50)}'.",)
        raise


def _unit_free(graph: Graph, residual: Node, left: Node) -> Node:
    """Divides out the factors of `left` that cannot be zero, such as c^-gamma.

    Such a factor can span orders of magnitude along a path, and would weight the regression by them.
    """
    pending = [left]
    for _ in range(MOST_FACTORS):
        if not pending:
            break
        factor = pending.pop()
        if factor.op == "multiply":
            pending += factor.args
        elif factor.op == "divide" and not factor.args[1].level:
            residual = graph.apply("multiply", residual, factor.args[1])
            pending.append(factor.args[0])
        elif not factor.level and is_never_zero(factor):
            residual = graph.apply("divide", residual, factor)
    return residual


def is_never_zero(factor: Node) -> bool:
    if factor.op == "power":
        exponent = factor.args[1]
        return exponent.op == "constant" and bool(np.all(exponent.value < 0))
    return factor.op == "exp"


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
    """Says of each side whether it is a planner's multiplier, which only its name tells from a stock."""
    sides = next((side.args for side in equation.terms if side.op in ("min", "max")), (ZERO, ZERO))
    return [any(name.startswith(MULTIPLIER) for name in side.names) for side in sides]


def _likeness_to_multiplier(side: Node, others: Sequence[Equation], laws: Sequence[Node]) -> tuple[int, ...]:
    """Ranks a side: first an Euler equation's gap, then a lone control, then the one with more inputs."""
    inside = set(needed_for([side]))
    stands_for_expectation = any(
        x.left not in needed_for([*laws, *(other.residual for other in others if other is not x), x.right])
        for x in others
        if x.isolates and x.right.level and x.left in inside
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
    """Gives x, if the equation reads 0 = x or x = 0."""
    for zero, other in ((equation.left, equation.right), (equation.right, equation.left)):
        if is_zero(zero):
            return other
    return None


def is_zero(node: Node) -> bool:
    return node.op == "constant" and not np.any(node.value)


def compared(side: Node) -> tuple[Node, Node | None]:
    """Gives (a, b) for the side a - b. None stands for zero."""
    if side.op != "subtract":
        return side, None
    return side.args[0], None if is_zero(side.args[1]) else side.args[1]
