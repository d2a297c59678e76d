"""Exact derivatives of any order, carried forward through arithmetic.

A jet is a function's value and derivatives at one point: a list with an array (elements × derivatives) for
each order, which ends early if the higher derivatives are zero. A derivative is named by its variables in
ascending order, so ∂³/∂x₀²∂x₂ is (0, 0, 2), and is held once.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from itertools import combinations, count, islice, zip_longest
from math import factorial

import numpy as np

from gssa_cli.expressions.calculus import derivative, values_of
from gssa_cli.expressions.graph import Node, needed_for
from gssa_cli.expressions.operations import PRIMITIVES
from gssa_cli.expressions.terms import Term, apply, symbol
from gssa_cli.numerics import Array

Jet = list[Array]
LINEAR = ("negative", "sum", "element", "matvec")


@cache
def splits(order: int, size: int) -> list[tuple[tuple[int, ...], tuple[int, ...]]]:
    """Gives each way to take `size` of a derivative's variables: the places taken, and those left."""
    places = range(order)
    return [(taken, tuple(p for p in places if p not in taken)) for taken in combinations(places, size)]


class JetSpace:
    """The derivatives that jets carry: those `wanted` (count × order), and the lower ones that they need."""

    def __init__(self, variables: int, wanted: Array) -> None:
        self.variables, self.order = variables, wanted.shape[1]
        self.names: list[Array] = []  # for each order, (count × order)
        self._codes: list[Array] = []
        for order in range(self.order + 1):
            parts = np.vstack([wanted[:, list(taken)] for taken, _ in splits(self.order, order)])
            codes, first = np.unique(self._code(parts), return_index=True)
            self.names.append(parts[first])
            self._codes.append(codes)
        self.part = cache(self._part)

    def _code(self, names: Array) -> Array:
        return names @ self.variables ** np.arange(names.shape[1])[::-1]

    def position(self, names: Array) -> Array:
        """Gives the position of some derivatives among those of their order."""
        return np.searchsorted(self._codes[names.shape[1]], self._code(names))

    def _part(self, order: int, places: tuple[int, ...]) -> Array:
        """Gives, for each derivative of an order, the position of the one in its variables at `places`."""
        return self.position(self.names[order][:, list(places)])

    def linear(self, values: Array, slopes: Array) -> Jet:
        """Makes the jet of a linear function, whose `slopes` are (elements × variables)."""
        return [values[:, None], slopes[:, self.names[1][:, 0]]]

    def product(self, a: Jet, b: Jet) -> Jet:
        """Multiplies two jets by Leibniz's rule, which shares each derivative's variables between them."""
        result = []
        for order in range(min(len(a) + len(b) - 2, self.order) + 1):
            sizes = [size for size in range(order + 1) if size < len(a) and order - size < len(b)]
            first, *others = (term for size in sizes for term in self._shares(a, b, order, size))
            result.append(sum(others, first))
        return result

    def _shares(self, a: Jet, b: Jet, order: int, size: int) -> list[Array]:
        """Gives the terms of Leibniz's rule in which `a` takes `size` of the variables."""
        if size in (0, order):
            return [a[size] * b[order - size]]
        if not a[size].any() or not b[order - size].any():
            return [np.zeros((1, len(self.names[order])))]
        return [
            a[size].take(self.part(order, taken), axis=1)
            * b[order - size].take(self.part(order, left), axis=1)
            for taken, left in splits(order, size)
        ]

    def function_of(self, a: Jet, derivatives: Sequence[Array]) -> Jet:
        """Gives f(a) from f, f', f'', ... at a's value, by Horner's rule on Taylor's series."""
        change = [np.zeros_like(a[0]), *a[1:]]
        result = [derivatives[self.order] / factorial(self.order)]
        for power in reversed(range(self.order)):
            # What Horner's rule has yet to multiply by raises each order by `power`.
            kept = self.product(result, change[: self.order - power + 1])[: self.order - power + 1]
            result = added(kept, [derivatives[power] / factorial(power)])
        return result


def added(a: Jet, b: Jet) -> Jet:
    return [y if x is None else x if y is None else x + y for x, y in zip_longest(a, b)]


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
            return added(a, [-part for part in b])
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
