"""The value and the derivatives of a term. Outside a function's domain they are not finite."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from gssa_cli.expressions.operations import OPERATIONS, chained
from gssa_cli.expressions.terms import ONE, ZERO, Term, apply, as_term
from gssa_cli.numerics import Array

# By name: a variable has the same value at every date. A vector is a column, and a matrix has two axes.
Values = Mapping[str, Any]


def values_of(
    parts: Iterable[Term], values: Values, leaves: Mapping[Term, Any] | None = None
) -> dict[Term, Any]:
    """Gives the values of these parts, which come after their arguments. `leaves` overrule `values`."""
    found = dict(leaves or {})
    with np.errstate(all="ignore"):
        for part in parts:
            if part.args:
                found[part] = OPERATIONS[part.op].value(*[found[arg] for arg in part.args])
            elif part not in found:
                value = values[part.name] if part.name else part.value
                found[part] = value if isinstance(value, np.ndarray) else np.float64(value)
    return found


def evaluate(term: Term, values: Values) -> float:
    return float(values_of(term.parts, values)[term])


def derivative(term: Term, leaf: Term) -> Term:
    """Differentiates in a symbol at one date, or in a constant. The result can be differentiated again.

    That of a vector's formula is taken element by element, so the leaf must not be inside a sum or an index.
    """
    if leaf.op == "symbol" and leaf not in term.symbols:
        return ZERO
    slopes = {leaf: ONE}
    for part in term.parts:
        if not any(arg in slopes for arg in part.args):
            continue
        operation = OPERATIONS[part.op]
        if operation.linear_in is not None or operation.is_for_constants:
            raise ValueError(f"`{part.op}` has no derivative in {leaf.name}")
        if part.op == "expect":
            slopes[part] = apply("expect", slopes[part.args[0]])
            continue
        slopes[part] = ZERO
        for arg, slope in zip(part.args, operation.slopes, strict=False):
            if arg in slopes:
                slopes[part] += as_term(slope(part, *part.args)) * slopes[arg]
    return slopes.get(term, ZERO)


def tangents_of(
    parts: Iterable[Term], found: Mapping[Term, Any], leaves: Mapping[Term, Array]
) -> dict[Term, Array]:
    """Says how each part moves with these leaves, by forward differentiation. Columns are directions."""
    moves = dict(leaves)
    with np.errstate(all="ignore"):
        for part in parts:
            if part.args and part.symbols:
                given = [moves.get(arg) for arg in part.args]
                move = chained(OPERATIONS[part.op], [found[arg] for arg in part.args], found[part], given)
                if move is not None:
                    moves[part] = move
    return moves


def gradient(term: Term, values: Values) -> dict[Term, float]:
    """Gives the derivative of a term without vectors in each of its symbols, by reverse differentiation."""
    found, weights = values_of(term.parts, values), defaultdict(float, {term: 1.0})
    with np.errstate(all="ignore"):
        for part in reversed(term.parts):
            if part.args and part.symbols and weights[part]:
                arguments = [found[arg] for arg in part.args]
                for arg, slope in zip(part.args, OPERATIONS[part.op].slopes, strict=False):
                    if arg.symbols:
                        weights[arg] += weights[part] * slope(found[part], *arguments)
    return {leaf: float(weights[leaf]) for leaf in term.leaves("symbol")}


def sizes_of(parts: Iterable[Term], found: Mapping[Term, Any]) -> dict[Term, Any]:
    """Gives what each part would amount to if none of its terms cancelled. Rounding is relative to this."""
    sizes: dict[Term, Any] = {}
    with np.errstate(all="ignore"):
        for part in parts:
            size = abs(found[part])
            if part.args:
                operation, arguments = OPERATIONS[part.op], [found[arg] for arg in part.args]
                passed = 0.0
                for arg, slope in zip(part.args, operation.slopes, strict=False):
                    if arg.op != "number" or part.op in "+-":
                        passed = passed + np.fmax(abs(slope(found[part], *arguments)) * sizes[arg], 0)
                if (row := operation.linear_in) is not None:
                    before, after = map(abs, arguments[:row]), arguments[row + 1 :]
                    passed = operation.value(*before, sizes[part.args[row]], *after)
                size = np.fmax(size, passed * (passed < np.inf))
            sizes[part] = size
    return sizes


def is_linear(parts: Iterable[Term]) -> bool:
    """Says whether each is linear in the symbols."""
    for part in parts:
        moves = [bool(arg.symbols) for arg in part.args]
        is_scaled = (part.op == "*" and not all(moves)) or (part.op == "/" and not moves[1])
        is_sum = part.op in ("+", "-", "negative", "expect", "sum", "mean", "index", "@")
        if any(moves) and not (is_sum or is_scaled):
            return False
    return True
