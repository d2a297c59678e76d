"""The one table of operations: for each, its value, its derivatives, and what the machine does for it.

Values are NumPy's, so one outside a function's domain is not finite. A vector lies along the first axis.
A derivative is one formula, which serves numbers and terms alike.
"""

import math
import operator
from collections.abc import Callable, Sequence
from functools import partial
from statistics import NormalDist
from typing import Any

import numpy as np

from gssa_cli.expressions.terms import Term, apply, as_term
from gssa_cli.numerics import Array
from gssa_cli.support.records import record

MOST_ARGUMENTS = 100  # of min and max in a formula
OF_MATH = "sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh floor ceil gamma"
NORMAL_PEAK = 1 / math.sqrt(2 * math.pi)


@record
class Operation:
    arguments: int
    value: Callable[..., Any]
    slopes: Sequence[Callable[..., Any]] = ()  # in each argument, from (result, *arguments); none if flat
    primitive: str = ""  # its name in the graph and the machine, where that is another
    expansion: Callable[..., Any] | None = None  # in other operations, from (apply, *arguments)
    linear_in: int | None = None  # the argument whose elements it picks or adds up
    is_for_constants: bool = False  # the machine lacks it


def calculate(op: str, *arguments: Any) -> Any:
    """Gives an operation on numbers or arrays; on terms, it gives a term."""
    if Term in map(type, arguments):
        return apply(op, *map(as_term, arguments))
    return OPERATIONS[op].value(*arguments)


def chained(
    operation: Operation, arguments: Sequence[Any], result: Any, moves: Sequence[Array | None]
) -> Array | None:
    """Applies the chain rule: how the result moves, given how each argument does. None is not at all."""
    if (row := operation.linear_in) is not None:
        if (move := moves[row]) is None:
            return None
        whole = np.broadcast_to(move, np.broadcast_shapes(move.shape, np.shape(arguments[row])))
        return operation.value(*arguments[:row], whole, *arguments[row + 1 :])
    total = None
    for slope_in, move in zip(operation.slopes, moves, strict=False):
        if move is not None:
            part = _times(slope_in(result, *arguments), move)
            total = part if total is None else total + part
    return total


def _times(slope: Any, move: Array) -> Array:
    """Multiplies two slopes. Zero times infinity is zero, so that it spoils no other direction."""
    number = slope.item() if isinstance(slope, np.ndarray) and slope.size == 1 else slope
    if isinstance(number, (int, float)) and number and math.isfinite(number):
        return move if number == 1 and number is slope else slope * move
    product = slope * move
    return np.where((slope == 0) | (move == 0), 0.0, product) if np.isnan(product).any() else product


def _power(base: Array, exponent: Array) -> Array:
    """Raises to a power. For -1, which log utility makes common, a division is several times faster."""
    if isinstance(exponent, float) and exponent == -1:
        return np.divide(1, base)
    return np.power(base, exponent)


def _power_slope(_: Any, base: Any, exponent: Any) -> Any:
    step = 1 if isinstance(exponent, Term) else exponent != 0  # so that x^0 is flat at zero too
    return exponent * base ** (exponent - step)


def _greater(a: Array, b: Array) -> Array:
    """Gives 1 if it holds, 0 if not, and NaN if either side is."""
    return np.greater(a, b) + np.where(np.isnan(a) | np.isnan(b), np.nan, 0.0)


def _normcdf(x: Array) -> Array:
    from scipy.special import ndtr

    return ndtr(x)


def _position(index: Any) -> int:
    return int(np.ravel(index)[0]) - 1


def _looked_up(table: Array, index: Array) -> Array:
    """Gives the elements at positions that count from 1 and may vary. Outside the table they are NaN."""
    is_inside = (index >= 1) & (index <= table.size)
    return np.where(is_inside, table.ravel()[np.where(is_inside, index - 1, 0).astype(int)], np.nan)


def _product(matrix: Array, vector: Array) -> Array:
    """Multiplies a matrix, whose rows lie along the first axis, or a single row, by a vector."""
    return matrix.reshape(-1, len(vector)) @ vector


def _expanded(count: int, expansion: Callable[..., Any], *slopes: Callable[..., Any]) -> Operation:
    return Operation(count, partial(expansion, calculate), slopes, expansion=expansion)


def _for_constants(function: Callable[..., float], count: int = 1) -> Operation:
    def safely(*arguments: float) -> float:
        try:
            return function(*map(float, arguments))
        except (ArithmeticError, ValueError):
            return math.nan

    each = np.vectorize(safely, otypes=[float])
    return Operation(count, lambda *arguments: each(*arguments)[()], is_for_constants=True)


def _holds(op: str) -> Callable[..., Any]:
    return lambda _, a, b: calculate(op, a, b)


def _one(*_: Any) -> int:
    return 1


def _minus_one(*_: Any) -> int:
    return -1


# By the `op` of a term. In the slopes, y is the result. At a tie, min and max follow their first argument.
OPERATIONS: dict[str, Operation] = {
    "+": Operation(2, operator.add, (_one, _one), "add"),
    "-": Operation(2, operator.sub, (_one, _minus_one), "subtract"),
    "*": Operation(2, operator.mul, (lambda y, a, b: b, lambda y, a, b: a), "multiply"),
    "/": Operation(2, np.divide, (lambda y, a, b: 1 / b, lambda y, a, b: -y / b), "divide"),
    "^": Operation(2, _power, (_power_slope, lambda y, a, b: y * calculate("log", a)), "power"),
    "negative": Operation(1, operator.neg, (_minus_one,)),
    "expect": Operation(1, lambda a: a, (_one,)),
    "exp": Operation(1, np.exp, (lambda y, a: y,)),
    "log": Operation(1, np.log, (lambda y, a: 1 / a,)),
    "sqrt": Operation(1, np.sqrt, (lambda y, a: 0.5 / y,)),
    "min": Operation(2, np.minimum, (_holds("<="), _holds(">"))),
    "max": Operation(2, np.maximum, (_holds(">="), _holds("<"))),
    "normcdf": Operation(1, _normcdf, (lambda y, a: calculate("normpdf", a),)),
    "normpdf": _expanded(
        1, lambda do, a: do("*", NORMAL_PEAK, do("exp", do("*", -0.5, do("*", a, a)))), lambda y, a: -a * y
    ),
    "abs": _expanded(
        1, lambda do, a: do("max", a, do("negative", a)), lambda y, a: 2 * calculate(">=", a, 0) - 1
    ),
    "sign": _expanded(1, lambda do, a: do("-", do(">", a, 0), do("<", a, 0))),
    ">": Operation(2, _greater, primitive="greater"),
    "<": _expanded(2, lambda do, a, b: do(">", b, a)),
    ">=": _expanded(2, lambda do, a, b: do("-", 1, do("<", a, b))),
    "<=": _expanded(2, lambda do, a, b: do(">=", b, a)),
    "!=": _expanded(2, lambda do, a, b: do("+", do("<", a, b), do("<", b, a))),
    "==": _expanded(2, lambda do, a, b: do("-", 1, do("!=", a, b))),
    # On vectors. An index counts from 1.
    "sum": Operation(1, lambda v: np.atleast_1d(v).sum(axis=0, keepdims=True), linear_in=0),
    "mean": Operation(1, lambda v: v.mean(axis=0, keepdims=True) if np.ndim(v) > 1 else v, linear_in=0),
    "index": Operation(2, lambda v, i: v[[_position(i)]], linear_in=0),
    "entry": Operation(3, lambda A, i, j: A[_position(i), _position(j)].reshape(-1)[0]),
    "where": Operation(3, lambda holds, a, b: np.where(holds > 0, a, b)),
    "lookup": Operation(2, _looked_up),
    "@": Operation(2, _product, linear_in=1),
    "linspace": Operation(3, lambda low, high, count: np.linspace(low, high, int(count)).reshape(-1, 1)),
    **{name: _for_constants(getattr(math, name)) for name in OF_MATH.split()},
    "gammaln": _for_constants(math.lgamma),
    "fix": _for_constants(math.trunc),
    "round": _for_constants(lambda a: math.copysign(math.floor(abs(a) + 0.5), a)),
    "norminv": _for_constants(NormalDist().inv_cdf),
    "mod": _for_constants(operator.mod, 2),
}
# By the `op` of a node. The graph itself makes the last two, whose second argument is the node's `value`.
PRIMITIVES = {
    **{one.primitive or op: one for op, one in OPERATIONS.items() if not one.expansion},
    "element": Operation(1, lambda v, position: v[position : position + 1], linear_in=0),
    "matvec": Operation(1, lambda v, matrix: np.tensordot(matrix, v, axes=1), linear_in=0),
}
# Those that a formula calls by name, with the fewest and the most arguments of each.
FUNCTIONS = {
    op: (operation.arguments, MOST_ARGUMENTS if op in ("min", "max") else operation.arguments)
    for op, operation in OPERATIONS.items()
    if op.isalpha() and op not in ("negative", "expect", "index", "entry", "lookup", "where")
}
