"""Exact derivatives of any order, carried forward through arithmetic.

A jet is a function's value and derivatives at one point: a list with an array (elements × derivatives) for
each order, which ends early if the higher derivatives are zero. A derivative is named by its variables in
ascending order, so ∂³/∂x₀²∂x₂ is (0, 0, 2), and is held once.
"""

from collections.abc import Sequence
from functools import cache
from itertools import combinations, zip_longest
from math import factorial

import numpy as np

from gssa_cli.numerics import Array

Jet = list[Array]


@cache
def splits(order: int, size: int) -> list[tuple[tuple[int, ...], tuple[int, ...]]]:
    """Gives each way to take `size` of a derivative's variables, by their places, and the places left
    over.
    """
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
        """Gives for each derivative of an order the position of the lower one in its variables at
        `places`.
        """
        return self.position(self.names[order][:, list(places)])

    def linear(self, values: Array, slopes: Array) -> Jet:
        """Makes the jet of a linear function, whose `slopes` are (elements × variables)."""
        return [values[:, None], slopes[:, self.names[1][:, 0]]]

    def product(self, a: Jet, b: Jet) -> Jet:
        """Multiplies two jets by Leibniz's rule, which shares each derivative's variables between the
        factors.
        """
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


def scaled(a: Jet, factor: Array | float) -> Jet:
    return [factor * part for part in a]
