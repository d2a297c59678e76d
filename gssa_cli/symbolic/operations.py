"""The one table of the language's operations.

An operation is either primitive, with a function on arrays, or is written in terms of others. Only the
primitive ones reach the graph. Their functions also take the complex numbers x + ih with a tiny h, from
which exact derivatives are read.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from gssa_cli.numerics import Array

MOST_ARGUMENTS = 100
NORMAL_PEAK = 1 / math.sqrt(2 * math.pi)


@dataclass(frozen=True)
class Operation:
    function: Callable[..., Array] | None = None
    expansion: Callable[..., Any] | None = None  # (apply, *arguments), where apply(op, *arguments) is a value
    arguments: tuple[int, int] | None = None  # the fewest and the most, if formulas call it by its name


def _power(base: Array, exponent: Array) -> Array:
    """A division is several times faster, and log utility makes it common."""
    if np.ndim(exponent) == 0 and exponent == -1:
        return np.divide(1, base)
    return np.power(base, exponent)


def _minimum(a: Array, b: Array) -> Array:
    """At a tie, the derivatives in every direction are those of the first argument."""
    if np.iscomplexobj(a) or np.iscomplexobj(b):
        return np.where((np.real(b) < np.real(a)) | np.isnan(b), b, a)
    return np.minimum(a, b)


def _maximum(a: Array, b: Array) -> Array:
    if np.iscomplexobj(a) or np.iscomplexobj(b):
        return -_minimum(-a, -b)
    return np.maximum(a, b)


def _greater(a: Array, b: Array) -> Array:
    return np.greater(np.real(a), np.real(b)).astype(float)


def _normcdf(x: Array) -> Array:
    from scipy.special import ndtr

    if np.iscomplexobj(x):
        return ndtr(x.real) + 1j * x.imag * calculate("normpdf", x.real)
    return ndtr(x)


def _normpdf(apply: Callable[..., Any], x: Any) -> Any:
    return apply("multiply", NORMAL_PEAK, apply("exp", apply("multiply", -0.5, apply("multiply", x, x))))


ONE = (1, 1)
OPERATIONS: dict[str, Operation] = {
    "add": Operation(np.add),
    "subtract": Operation(np.subtract),
    "multiply": Operation(np.multiply),
    "divide": Operation(np.divide),
    "power": Operation(_power),
    "negative": Operation(np.negative),
    "exp": Operation(np.exp, arguments=ONE),
    "log": Operation(np.log, arguments=ONE),
    "sqrt": Operation(np.sqrt, arguments=ONE),
    "min": Operation(_minimum, arguments=(2, MOST_ARGUMENTS)),
    "max": Operation(_maximum, arguments=(2, MOST_ARGUMENTS)),
    "normcdf": Operation(_normcdf, arguments=ONE),
    "normpdf": Operation(expansion=_normpdf, arguments=ONE),
    "abs": Operation(expansion=lambda apply, x: apply("max", x, apply("negative", x)), arguments=ONE),
    "sign": Operation(
        expansion=lambda apply, x: apply("subtract", apply("greater", x, 0), apply("less", x, 0)),
        arguments=ONE,
    ),
    # A comparison is 1 if it holds, and 0 if not.
    "greater": Operation(_greater),
    "less": Operation(expansion=lambda apply, a, b: apply("greater", b, a)),
    "at_least": Operation(expansion=lambda apply, a, b: apply("subtract", 1, apply("less", a, b))),
    "at_most": Operation(expansion=lambda apply, a, b: apply("at_least", b, a)),
    "unequal": Operation(
        expansion=lambda apply, a, b: apply("add", apply("less", a, b), apply("less", b, a))
    ),
    "equal": Operation(expansion=lambda apply, a, b: apply("subtract", 1, apply("unequal", a, b))),
    # These act along the first axis, which is the vector's. The graph itself makes the last two.
    "sum": Operation(lambda x: x.sum(axis=0, keepdims=True), arguments=ONE),
    "element": Operation(lambda x, position: x[position : position + 1]),
    "matvec": Operation(lambda x, matrix: np.tensordot(matrix, x, axes=1)),
    "mean": Operation(arguments=ONE),
    "linspace": Operation(arguments=(3, 3)),
}
FUNCTIONS = {name: operation.arguments for name, operation in OPERATIONS.items() if operation.arguments}
PRIMITIVES = {name: operation.function for name, operation in OPERATIONS.items() if operation.function}


def calculate(op: str, *arguments: Any) -> Array:
    """An elementwise operation on plain arrays or numbers, with no graph."""
    if expansion := OPERATIONS[op].expansion:
        return expansion(calculate, *arguments)
    if op in ("min", "max"):
        return reduce(PRIMITIVES[op], arguments)
    return PRIMITIVES[op](*arguments)
