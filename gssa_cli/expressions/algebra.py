"""Algebra on terms: cancelling what rearranging leaves behind, and solving an equation for one variable."""

from collections import Counter
from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

from gssa_cli.expressions.terms import (
    ONE,
    ZERO,
    Piece,
    Term,
    apply,
    factors,
    number,
    product,
    summands,
    total,
    with_new_arguments,
)

Pair = tuple[Term, Term]


def _cancelled(pieces: list[Piece]) -> list[Piece]:
    balance: Counter[Term] = Counter()
    for part, is_inverse in pieces:
        balance[part] += -1 if is_inverse else 1
    return [(part, count < 0) for part, count in balance.items() for _ in range(abs(count))]


def tidy(term: Term) -> Term:
    """Cancels summands and factors, and leaves one fraction bar in each product."""
    # The inner links of a long sum are left for its last one, or the work would grow with its square.
    whole = {term, *(arg for part in term.parts for arg in part.args if not _continues(part, arg))}
    new: dict[Term, Term] = {}
    for part in term.parts:
        rebuilt = with_new_arguments(part, new)
        new[part] = (_tidied(rebuilt) if part in whole else None) or rebuilt
    return new[term]


def _continues(part: Term, arg: Term) -> bool:
    return part.op in ("+", "-") and arg.op in ("+", "-")


def _tidied(part: Term) -> Term | None:
    if part.op in ("+", "-"):
        pieces = _cancelled(summands(part))
        first = next((row for row, (_, is_subtracted) in enumerate(pieces) if not is_subtracted), 0)
        return total(pieces[first : first + 1] + pieces[:first] + pieces[first + 1 :])
    if part.op in ("log", "exp"):
        return _tidy_logarithm(part.args[0]) if part.op == "log" else _tidy_exponential(part.args[0])
    return _tidy_product(part) if part.op in ("*", "/", "negative") else None


def _tidy_logarithm(argument: Term) -> Term | None:
    """Uses that log(exp(a)*exp(b)^c*d) is a + c*b + log(d)."""
    exponents, rest = [], []
    for factor, divides in factors(argument):
        base, power = factor.args if factor.op == "^" else (factor, ONE)
        if base.op == "exp":
            exponents.append((power * base.args[0], divides))
        else:
            rest.append((factor, divides))
    return total(exponents) + apply("log", product(rest)) if exponents else None


def _tidy_exponential(argument: Term) -> Term | None:
    """Uses that exp(log(a) + b) is a*exp(b)."""
    pieces = summands(argument)
    outside = [(part.args[0], is_subtracted) for part, is_subtracted in pieces if part.op == "log"]
    inside = total(piece for piece in pieces if piece[0].op != "log")
    return product(outside) * apply("exp", inside) if outside else None


def _tidy_product(part: Term) -> Term:
    pieces = _cancelled(factors(part))
    signs = sum(factor is number(-1) for factor, _ in pieces)
    above = [factor for factor, divides in pieces if not divides and factor is not number(-1)]
    below = [factor for factor, divides in pieces if divides and factor is not number(-1)]
    difference = next((row for row, factor in enumerate(above) if factor.op == "-"), None)
    if signs % 2 and difference is not None:
        first, second = above[difference].args
        above[difference], signs = _tidied(ZERO - first + second) or ZERO, 0
    fraction = reduce(Term.__mul__, above, ONE) / reduce(Term.__mul__, below, ONE)
    return -fraction if signs % 2 else fraction


def split_by_date(summand: Term) -> Pair:
    """Splits a product into the factors that hold variables and are known today, and the rest."""
    pieces = _separate_factors(summand)
    known = [piece for piece in pieces if piece[0].symbols and piece[0].is_known]
    return tidy(product(known)), product(piece for piece in pieces if piece not in known)


def _separate_factors(term: Term) -> list[Piece]:
    """Gives the factors, also those inside (c(+1)/c)^a and exp(z(+1) - z)."""
    pieces = []
    for part, divides in factors(term):
        inner = [(part, False)]
        if part.lead and part.op == "exp":
            inner = [(apply("exp", total([piece])), False) for piece in summands(part.args[0])]
        elif part.lead and part.op == "^" and not (part.args[1].symbols or part.args[0].leaves("negative")):
            inner = [(base ** part.args[1], is_below) for base, is_below in _separate_factors(part.args[0])]
        pieces += [(factor, is_below != divides) for factor, is_below in inner]
    return pieces


class Isolated(NamedTuple):
    term: Term
    is_fragile: bool  # it takes a root or logarithm of a difference, which an error can make negative


def isolate(left: Term, right: Term, unknown: Term) -> Isolated | None:
    """Undoes the operations around the unknown, outermost first. A root is taken to be the positive one."""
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
        if sides[0].size >= left.size and unknown not in right.symbols:  # max(x, 0) has no inverse
            return None
        if undo is _undone and left.op in ("^", "exp") and _has_difference(right):
            is_fragile = is_fragile or left.args[-1] is not number(-1)
        left, right = sides
    return Isolated(right if right in sides_as_written else tidy(right), is_fragile)


def _has_difference(term: Term) -> bool:
    return any(is_minus for part, _ in factors(term) if part.symbols for _, is_minus in summands(part))


def _undone(left: Term, right: Term, unknown: Term) -> Pair | None:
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


def _collected(left: Term, right: Term, unknown: Term) -> Pair | None:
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


def _line(term: Term, core: Term, unknown: Term) -> Pair | None:
    """Gives the slope and intercept of a term that is linear in `core`, and has the unknown nowhere else."""
    if term is core or unknown not in term.symbols:
        return (ONE, ZERO) if term is core else (ZERO, term)
    if term.op in ("+", "-", "negative"):
        lines = _split_each(summands(term), lambda part: _line(part, core, unknown))
        return lines and (total(lines[0]), total(lines[1]))
    if term.op in ("*", "/"):
        inside = [piece for piece in factors(term) if unknown in piece[0].symbols]
        if len(inside) == 1 and not inside[0][1] and (line := _line(inside[0][0], core, unknown)):
            scale = product(piece for piece in factors(term) if piece != inside[0])
            return scale * line[0], scale * line[1]
    return None


def _power(term: Term, core: Term, unknown: Term) -> Pair | None:
    """Gives the factor and the constant exponent of a term that is a multiple of a power of `core`."""
    if term is core or unknown not in term.symbols:
        return (ONE, ONE) if term is core else (term, ZERO)
    if term.op == "^" and not term.args[1].symbols and (base := _power(term.args[0], core, unknown)):
        return base[0] ** term.args[1], base[1] * term.args[1]
    if term.op in ("*", "/", "negative"):
        powers = _split_each(factors(term), lambda part: _power(part, core, unknown))
        return powers and (product(powers[0]), total(powers[1]))
    return None


def _split_each(pieces: list[Piece], split: Callable[[Term], Pair | None]) -> tuple[list, list] | None:
    """Gives the first and the second half of every piece, each with the piece's sign, if all have halves."""
    halves = [(pair, sign) for part, sign in pieces if (pair := split(part))]
    if len(halves) < len(pieces):
        return None
    return [(pair[0], sign) for pair, sign in halves], [(pair[1], sign) for pair, sign in halves]
