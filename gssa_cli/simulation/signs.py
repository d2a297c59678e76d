"""Which variables can never be zero, by the way that the equations use them.

Their logarithms are usually far closer to polynomials than they are, and cannot leave the model's domain.
"""

from functools import lru_cache

import numpy as np

from gssa_cli.expressions.graph import Node, compute, needed_for
from gssa_cli.model.layout import Layout
from gssa_cli.model.model import Model
from gssa_cli.model.steady.search import SteadyState
from gssa_cli.numerics import Array
from gssa_cli.support.records import record


@record
class Signs:
    """A variable's sign is 1 or -1 if it always has that sign, and otherwise 0."""

    states: Array
    controls: Array
    nodes: dict[Node, int]


def values_at(model: Model, nodes: list[Node], point: SteadyState) -> dict[Node, Array]:
    """Gives every node that these need, at one point and without risk."""
    inputs = {
        "state": point.states,
        "control": point.controls,
        "next": point.controls,
        "shock": model.shock_mean,
    }
    known, needed = _known_values(model, point), needed_for(nodes)
    missing = [node for node in needed if node not in known]
    compute(missing, known, {kind: x[:, None, None] for kind, x in inputs.items()})
    return {node: known[node] for node in needed}


@lru_cache(maxsize=2)
def _known_values(model: Model, point: SteadyState) -> dict[Node, Array]:
    return {}


@lru_cache(maxsize=4)
def signs_of(model: Model, point: SteadyState) -> Signs:
    laws = [
        law
        for law, rows in zip(model.transitions, model.states.rows.values(), strict=True)
        if not model.passive[rows].all()
    ]
    values = values_at(model, model.sides + laws, point)
    if any(node.op == "next_sum" for node in values):
        # A sum of polynomials is one polynomial. With logarithms, many countries would cost many times more.
        return Signs(np.zeros(model.states.size, dtype=int), np.zeros(model.controls.size, dtype=int), {})
    sign = {node: _sign(value) for node, value in values.items()}
    twins = [(model.nodes[name], node) for name, node in model.next_nodes.items()]
    twins += [(equation.left, equation.right) for equation in model.equations]
    signed: set[Node] = set()
    count = -1
    while count < len(signed):
        count = len(signed)
        for node in values:
            if sign[node] and _has_one_sign(node, signed, sign):
                signed.add(node)
        for node in reversed(values):
            signed.update(
                arg for arg in needs_one_sign(node, sign[node] if node in signed else 0) if sign[arg]
            )
        signed.update(
            node for pair in twins if not signed.isdisjoint(pair) for node in pair if sign.get(node)
        )
    nodes = {node: sign[node] for node in signed}

    def of(layout: Layout) -> Array:
        found = [nodes.get(model.nodes[name], nodes.get(model.next_nodes[name], 0)) for name in layout]
        return layout.stack([np.array(one) for one in found]).astype(int)

    return Signs(of(model.states), of(model.controls), nodes)


def _sign(values: Array) -> int:
    low, high = (values.min(), values.max()) if values.size > 1 else [values.item()] * 2
    return int(low > 0) - int(high < 0)


def _has_one_sign(node: Node, signed: set[Node], sign: dict[Node, int]) -> bool:
    """Says whether it follows from the node's arguments."""
    signs = [sign[arg] if arg in signed else 0 for arg in node.args]
    match node.op:
        case "constant" | "exp" | "normcdf":
            return True
        case "multiply" | "divide" | "negative" | "sqrt" | "expect" | "element" | "sum":
            return all(signs)
        case "power":
            return bool(signs[0])
        case "add" | "min" | "max":
            return (
                abs(sum(signs)) == 2
                or (node.op == "max" and 1 in signs)
                or (node.op == "min" and -1 in signs)
            )
        case "subtract":
            return abs(signs[0] - signs[1]) == 2
    return False


def needs_one_sign(node: Node, sign: int) -> tuple[Node, ...]:
    """Gives the arguments at whose zero the node would be undefined, or would itself be zero."""
    if node.op in ("log", "sqrt"):
        return node.args
    if node.op == "power":
        exponent = node.args[1]
        is_polynomial = exponent.op == "constant" and np.all(
            (exponent.value >= 0) & (exponent.value % 1 == 0)
        )
        return () if is_polynomial and not sign else node.args[:1]
    if (sign and node.op in ("multiply", "divide", "negative")) or (node.op, sign) in (
        ("min", 1),
        ("max", -1),
    ):
        return node.args
    return node.args[1:] if node.op == "divide" else ()
