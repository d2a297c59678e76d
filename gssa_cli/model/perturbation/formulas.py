"""A model's formulas, evaluated on jets."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from itertools import count, islice, zip_longest

import numpy as np

from gssa_cli.expressions.calculus import derivative, values_of
from gssa_cli.expressions.graph import Node, needed_for
from gssa_cli.expressions.operations import PRIMITIVES
from gssa_cli.expressions.terms import Term, apply, symbol
from gssa_cli.model.perturbation.jets import Jet, JetSpace, added, scaled
from gssa_cli.numerics import Array

LINEAR = ("negative", "sum", "element", "matvec")


def jets_of(
    targets: Sequence[Node], space: JetSpace, inputs: dict[str, Jet], expect: Callable[[Jet], Jet]
) -> Jet:
    """Gives the targets, one after another, with every order. `inputs` has a jet for each kind of input."""
    nodes, jets = needed_for(targets), dict[Node, Jet]()
    last_user = {arg: node for node in nodes for arg in node.args} | dict.fromkeys(targets)
    for node in nodes:
        args = [jets[arg] for arg in node.args]
        if node.op == "expect":
            jets[node] = expect(args[0])
        else:
            jets[node] = _operation(node, args, space) if args else _leaf(node, inputs)
        for arg in set(node.args):
            if last_user[arg] is node:
                del jets[arg]
    whole = [_filled(jets[node], node.length or 1, space) for node in targets]
    return [np.vstack(parts) for parts in zip(*whole, strict=True)]


def _filled(jet: Jet, length: int, space: JetSpace) -> Jet:
    """Gives the jet with a row for each element, and an array for each order."""
    pairs = zip_longest(jet, space.names, fillvalue=0.0)
    return [np.broadcast_to(part, (length, len(names))) for part, names in pairs]  # type: ignore[arg-type]


def _leaf(node: Node, inputs: dict[str, Jet]) -> Jet:
    if node.op == "constant":
        return [np.reshape(node.value, (-1, 1))]
    if node.op == "next_sum":
        return [part[node.value].sum(axis=0, keepdims=True) for part in inputs["next"]]
    return [part[node.value] for part in inputs[node.op]]


def _operation(node: Node, args: list[Jet], space: JetSpace) -> Jet:
    a, b = args[0], args[-1]
    if node.op in LINEAR:
        details = () if node.value is None else (node.value,)
        length = node.args[0].length or 1
        return [PRIMITIVES[node.op].value(np.broadcast_to(p, (length, p.shape[1])), *details) for p in a]

    def function_of(jet: Jet, derivatives: Iterator[Array]) -> Jet:
        if len(jet) == 1:
            return [next(derivatives)]
        return space.function_of(jet, list(islice(derivatives, space.order + 1)))

    match node.op:
        case "add":
            return added(a, b)
        case "subtract":
            return added(a, scaled(b, -1))
        case "multiply":
            return space.product(a, b)
        case "divide":
            return space.product(a, function_of(b, _power(b[0], -1.0)))
        case "power" if len(b) == 1:
            return function_of(a, _power(a[0], b[0]))
        case "power":
            exponent = space.product(b, function_of(a, _derivatives("log", a[0])))
            return function_of(exponent, _derivatives("exp", exponent[0]))
        case "greater":
            return [PRIMITIVES["greater"].value(a[0], b[0])]
        case "min" | "max":  # the branch that holds at the point; at a tie, the first
            is_first = PRIMITIVES[node.op].value(a[0], b[0]) == a[0]
            return [np.where(is_first, x, y) for x, y in zip_longest(a, b, fillvalue=0.0)]
    return function_of(a, _derivatives(node.op, a[0]))


def _power(x: Array, exponent: Array | float) -> Iterator[Array]:
    factor = np.ones_like(exponent)
    for order in count():
        yield np.where(factor == 0, 0, factor * x ** (exponent - order))  # x² has them all, at 0 too
        factor = factor * (exponent - order)


def _derivatives(op: str, x: Array) -> Iterator[Array]:
    """Gives f(x), f'(x), f''(x) and so on."""
    for order in count():
        term = _derivative_term(op, order)
        yield values_of(term.parts, {"x": x})[term]


@cache
def _derivative_term(op: str, order: int) -> Term:
    return derivative(_derivative_term(op, order - 1), symbol("x")) if order else apply(op, symbol("x"))
