"""Solving one equation for one variable, where a formula exists."""

from typing import NamedTuple

from gssa_cli.expressions.terms import (
    ONE,
    ZERO,
    Term,
    apply,
    factors,
    number,
    product,
    summands,
    total,
)
from gssa_cli.expressions.tidying import tidy


class Isolated(NamedTuple):
    term: Term
    is_fragile: bool  # it takes a root or logarithm of a difference, which an error can make negative


def isolate(left: Term, right: Term, unknown: Term) -> Isolated | None:
    """Undo the operations around the unknown, outermost first. A root is taken to be the positive one."""
    sides_as_written, is_fragile = (left, right), False
    while left is not unknown or unknown in right.symbols:
        if unknown not in left.symbols:
            if unknown not in right.symbols:
                return None
            left, right = right, left
            continue
        places = [unknown in part.symbols for part in (*left.args, right)]
        undo = _undone if places.count(True) == 1 and not places[-1] else _collected
        if not (sides := undo(left, right, unknown)):
            return None
        if (
            sides[0].size >= left.size and unknown not in right.symbols
        ):  # as with max(x, 0), which has no inverse
            return None
        if undo is _undone and left.op in ("^", "exp") and _has_difference(right):
            is_fragile = is_fragile or left.args[-1] is not number(-1)
        left, right = sides
    return Isolated(right if right in sides_as_written else tidy(right), is_fragile)


def _has_difference(term: Term) -> bool:
    return any(
        part.symbols and any(is_subtracted for _, is_subtracted in summands(part))
        for part, _ in factors(term)
    )


def _undone(left: Term, right: Term, unknown: Term) -> tuple[Term, Term] | None:
    if not left.args:
        return None
    first, last = left.args[0], left.args[-1]
    in_first = unknown in first.symbols
    inner, other = (first, last) if in_first else (last, first)
    match left.op:
        case "+":
            return inner, right - other
        case "-":
            return inner, right + other if in_first else other - right
        case "*":
            return inner, right / other
        case "/":
            return inner, right * other if in_first else other / right
        case "^" if in_first:
            return inner, right ** _reciprocal(other)
        case "^":
            return inner, apply("log", right) / apply("log", other)
        case "negative":
            return inner, -right
        case "exp" | "log":
            return inner, apply("log" if left.op == "exp" else "exp", right)
        case "sqrt":
            return inner, right ** number(2)
    return None


def _reciprocal(term: Term) -> Term:
    if term.op == "negative":
        return -ONE / term.args[0]
    return term.args[1] / term.args[0] if term.op == "/" else ONE / term


def _collected(left: Term, right: Term, unknown: Term) -> tuple[Term, Term] | None:
    """Gives an equation that holds the unknown several times, rearranged to hold fewer of them."""
    difference = tidy(left - right)
    around = [part for part in difference.parts if unknown in part.symbols]
    for core in around:
        is_plain = core is unknown or core.op not in ("+", "-", "*", "/", "negative")
        if is_plain and (line := _line(difference, core, unknown)) and line[0] is not ZERO:
            return core, -line[1] / line[0]
    if right is ZERO and len(pieces := summands(left)) == 2:
        (left, first_sign), (right, second_sign) = pieces
        right = right if first_sign != second_sign else -right
    for core in around if ZERO not in (left, right) else []:
        first, second = _power(left, core, unknown), _power(right, core, unknown)
        if first and second and first[1] is not second[1] and core is not left:
            return core, (second[0] / first[0]) ** _reciprocal(first[1] - second[1])
    return None


def _line(term: Term, core: Term, unknown: Term) -> tuple[Term, Term] | None:
    """Gives the slope and intercept of a term that is linear in `core`, and has the unknown nowhere else."""
    if term is core or unknown not in term.symbols:
        return (ONE, ZERO) if term is core else (ZERO, term)
    if term.op in ("+", "-", "negative"):
        slopes, intercepts = [], []
        for part, is_subtracted in summands(term):
            if not (line := _line(part, core, unknown)):
                return None
            slopes.append((line[0], is_subtracted))
            intercepts.append((line[1], is_subtracted))
        return total(slopes), total(intercepts)
    if term.op in ("*", "/"):
        inside = [piece for piece in factors(term) if unknown in piece[0].symbols]
        if len(inside) == 1 and not inside[0][1] and (line := _line(inside[0][0], core, unknown)):
            scale = product(piece for piece in factors(term) if piece != inside[0])
            return scale * line[0], scale * line[1]
    return None


def _power(term: Term, core: Term, unknown: Term) -> tuple[Term, Term] | None:
    """Gives the factor and the constant exponent of a term that is a multiple of a power of `core`."""
    if term is core or unknown not in term.symbols:
        return (ONE, ONE) if term is core else (term, ZERO)
    if term.op == "^" and not term.args[1].symbols and (base := _power(term.args[0], core, unknown)):
        return base[0] ** term.args[1], base[1] * term.args[1]
    if term.op in ("*", "/", "negative"):
        scales, exponents = [], []
        for part, divides in factors(term):
            if not (power := _power(part, core, unknown)):
                return None
            scales.append((power[0], divides))
            exponents.append((power[1], divides))
        return product(scales), total(exponents)
    return None
