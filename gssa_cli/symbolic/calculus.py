"""The value and the derivatives of a term. Outside a function's domain they are NaN."""

import math
import operator
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from statistics import NormalDist
from typing import NamedTuple

from gssa_cli.symbolic.terms import Term

Values = Mapping[str, float]  # by name: a variable has the same value at every date
NORMAL = NormalDist()


class Operation(NamedTuple):
    arguments: int
    value: Callable[..., float]
    slopes: Sequence[Callable[..., float]] = ()  # in each argument; none if the function is flat


def _power_slope(base: float, exponent: float) -> float:
    return exponent * math.pow(base, exponent - 1) if exponent else 0.0


OPERATIONS = {
    "+": Operation(2, operator.add, (lambda a, b: 1, lambda a, b: 1)),
    "-": Operation(2, operator.sub, (lambda a, b: 1, lambda a, b: -1)),
    "*": Operation(2, operator.mul, (lambda a, b: b, lambda a, b: a)),
    "/": Operation(2, operator.truediv, (lambda a, b: 1 / b, lambda a, b: -a / b / b)),
    "^": Operation(2, math.pow, (_power_slope, lambda a, b: math.pow(a, b) * math.log(a))),
    "negative": Operation(1, operator.neg, (lambda a: -1,)),
    "expect": Operation(1, float, (lambda a: 1,)),
    "exp": Operation(1, math.exp, (math.exp,)),
    "log": Operation(1, math.log, (lambda a: 1 / a,)),
    "sqrt": Operation(1, math.sqrt, (lambda a: 0.5 / math.sqrt(a),)),
    "abs": Operation(1, abs, (lambda a: math.copysign(1, a),)),
    "sign": Operation(1, lambda a: (a > 0) - (a < 0)),
    "min": Operation(2, min, (operator.le, operator.gt)),
    "max": Operation(2, max, (operator.ge, operator.lt)),
    "normcdf": Operation(1, NORMAL.cdf, (NORMAL.pdf,)),
    "normpdf": Operation(1, NORMAL.pdf, (lambda a: -a * NORMAL.pdf(a),)),
    "<": Operation(2, operator.lt),
    ">": Operation(2, operator.gt),
    "<=": Operation(2, operator.le),
    ">=": Operation(2, operator.ge),
    "==": Operation(2, operator.eq),
    "!=": Operation(2, operator.ne),
}
# Model files lack these, so they may be applied to constants only.
OF_CONSTANTS = {
    **{
        name: Operation(1, getattr(math, name))
        for name in "sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh floor ceil gamma".split()  # noqa: SIM905
    },
    "gammaln": Operation(1, math.lgamma),
    "fix": Operation(1, math.trunc),
    "round": Operation(1, lambda a: math.copysign(math.floor(abs(a) + 0.5), a)),
    "norminv": Operation(1, NORMAL.inv_cdf),
    "mod": Operation(2, operator.mod),
}
FUNCTIONS = OPERATIONS | OF_CONSTANTS


def _safely(function: Callable[..., float], arguments: list[float]) -> float:
    try:
        return math.nan if any(map(math.isnan, arguments)) else float(function(*arguments))
    except (ArithmeticError, ValueError):
        return math.nan


def values_of_parts(term: Term, values: Values) -> dict[Term, float]:
    found: dict[Term, float] = {}
    for part in term.parts:
        if part.args:
            found[part] = _safely(FUNCTIONS[part.op].value, [found[arg] for arg in part.args])
        else:
            found[part] = part.value if part.op == "number" else values[part.name]
    return found


def evaluate(term: Term, values: Values) -> float:
    return values_of_parts(term, values)[term]


def _slopes_in_parts(term: Term, found: Mapping[Term, float]) -> dict[Term, float]:
    """The derivative in each part that holds a symbol, by the chain rule from the top down."""
    weights: dict[Term, float] = defaultdict(float, {term: 1.0})
    for part in reversed(term.parts):
        if part.args and part.symbols and weights[part]:
            arguments = [found[arg] for arg in part.args]
            for arg, slope in zip(part.args, FUNCTIONS[part.op].slopes, strict=False):
                if arg.symbols:
                    weights[arg] += weights[part] * _safely(slope, arguments)
    return weights


def gradient(term: Term, values: Values) -> dict[Term, float]:
    weights = _slopes_in_parts(term, values_of_parts(term, values))
    return {leaf: weights[leaf] for leaf in term.leaves("symbol")}


def size_of_parts(term: Term, values: Values) -> float:
    """By how much the term changes if each part changes by its own size. Rounding is relative to this."""
    found = values_of_parts(term, values)
    changes = (abs(slope * found[part]) for part, slope in _slopes_in_parts(term, found).items())
    return sum(filter(math.isfinite, changes))
