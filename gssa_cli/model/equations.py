"""A model's equations as nodes of its graph."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from gssa_cli.expressions.graph import Graph, Node
from gssa_cli.expressions.scope import Scope
from gssa_cli.expressions.source import ModelSource
from gssa_cli.expressions.syntax import Sides, sides_of
from gssa_cli.model.layout import Layout
from gssa_cli.support.errors import InputError, at_key, shorten
from gssa_cli.support.records import record

MOST_FACTORS = 50  # definitions that square each other make a product with exponentially many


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
