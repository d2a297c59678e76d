"""Writing out the expectation that Dynare takes of every equation, with no lead beyond one period."""

from dataclasses import replace
from itertools import compress

import numpy as np

from gssa_cli.expressions.algebra import tidy
from gssa_cli.expressions.calculus import Values, evaluate
from gssa_cli.expressions.terms import (
    ONE,
    ZERO,
    Term,
    apply,
    factors,
    product,
    shift,
    summands,
    symbol,
    total,
)
from gssa_cli.model.transform.system import FileEquation, System


def expectation(term: Term) -> Term:
    """Returns E[term], with what is known today left outside."""
    if term.is_known:
        return term
    for split, join in ((summands, total), (factors, product)):
        pieces = split(term)
        neutral = join([])
        known = [piece for piece in pieces if piece[0].is_known and piece[0] is not neutral]
        unknown = [piece for piece in pieces if not piece[0].is_known]
        if len(unknown) == 1 and len(pieces) > 1 and (split is summands or not unknown[0][1]):
            return join((expectation(part), is_inverse) for part, is_inverse in pieces)
        if known:
            return join([(tidy(join(known)), False), (apply("expect", tidy(join(unknown))), False)])
    return apply("expect", term)


def in_expectation(equation: FileEquation, values: Values) -> FileEquation:
    """Writes out an equation's expectation.

    The error of an equation is relative to its left side, so a side of zero is given some of the terms.
    """
    left, right = equation.left, equation.right
    if left is ZERO and right.op not in ("min", "max"):
        left, right = right, left
    if right is ZERO:
        pieces = summands(left)
        signs = [np.sign(evaluate(total([piece]), values)) for piece in pieces]
        moves = [bool(part.lead) for part, _ in pieces]
        if all(moves) or not any(moves):
            moves = [sign < 0 for sign in signs] if any(signs) else [is_minus for _, is_minus in pieces]
        if any(moves) and not all(moves):
            left = total(piece for piece, is_moved in zip(pieces, moves, strict=True) if not is_moved)
            right = -total(compress(pieces, moves))
            left, right = tidy(left), tidy(total(summands(right)))
    if left.lead and not right.lead and right is not ZERO:
        left, right = right, left
    return replace(equation, left=expectation(left), right=expectation(right))


def shorten_leads(system: System) -> None:
    """Shortens leads to one period.

    By iterated expectations, f(+2) in an equation is h(+1), where h is the expectation of f(+1). Here f is
    the whole of a nonlinear part, less the factors that are known a period earlier.
    """
    helpers: dict[Term, str] = {}

    def shortened(term: Term, origin: FileEquation) -> Term:
        if term.lead <= 1:
            return term
        if len(pieces := summands(term)) > 1 or pieces[0][1]:
            return total((shortened(part, origin), is_subtracted) for part, is_subtracted in pieces)
        near = [piece for piece in factors(term) if piece[0].lead <= 1 and piece[0] is not ONE]
        far = product(piece for piece in factors(term) if piece[0].lead > 1)
        if near:
            return product([*near, (shortened(far, origin), False)])
        forecast = shift(tidy(far), -1)
        if forecast not in helpers:
            furthest = next(leaf for leaf in far.leaves("symbol") if leaf.date == far.lead)
            periods = f"{forecast.lead}" if forecast.lead > 1 else ""
            helpers[forecast] = name = system.add(f"{furthest.name}_ahead{periods}", forecast)
            tags = {"name": f"{origin.tags['name']}, for {name}" if "name" in origin.tags else f"for {name}"}
            system.equations.append(FileEquation(origin.place, symbol(name), forecast, tags))
        return symbol(helpers[forecast], 1)

    for position, equation in enumerate(system.equations):  # this reaches the helpers' equations too
        left, right = shortened(equation.left, equation), shortened(equation.right, equation)
        system.equations[position] = replace(equation, left=left, right=right)
