"""Simplifying what rearranging an equation leaves behind."""

from collections import Counter
from functools import reduce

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


def _cancelled(pieces: list[Piece]) -> list[Piece]:
    balance: Counter[Term] = Counter()
    for part, is_inverse in pieces:
        balance[part] += -1 if is_inverse else 1
    return [(part, count < 0) for part, count in balance.items() for _ in range(abs(count))]


def tidy(term: Term) -> Term:
    """Gives the term without the summands and factors that cancel, and with one fraction bar in
    each product.
    """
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
        above[difference], signs = (
            _tidied(ZERO - above[difference].args[0] + above[difference].args[1]) or ZERO,
            0,
        )
    fraction = reduce(Term.__mul__, above, ONE) / reduce(Term.__mul__, below, ONE)
    return -fraction if signs % 2 else fraction


def split_by_date(summand: Term) -> tuple[Term, Term]:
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
        elif (
            part.lead and part.op == "^" and not part.args[1].symbols and not part.args[0].leaves("negative")
        ):
            inner = [(base ** part.args[1], is_below) for base, is_below in _separate_factors(part.args[0])]
        pieces += [(factor, is_below != divides) for factor, is_below in inner]
    return pieces
