"""Equations in another spelling, where the signs at a guess of the steady state call for one."""

import math
from collections.abc import Collection
from dataclasses import replace

from gssa_cli.model.transform.system import FileEquation
from gssa_cli.symbolic.calculus import Values, evaluate
from gssa_cli.symbolic.terms import ZERO, apply, factors, product, substitute, symbol

IMAGINARY = "imaginary part"


def with_real_logarithms(equation: FileEquation, guesses: Values) -> FileEquation:
    """In MATLAB a negative x has a complex logarithm, and in log(x) - log(x(-1)) that part cancels."""
    logarithms = equation.residual.leaves("log")
    negative = [part for part in logarithms if len(logarithms) > 1 and evaluate(part.args[0], guesses) < 0]
    if not negative:
        return equation
    real = {part: apply("log", -part.args[0]) for part in negative}
    turned = substitute(equation.residual, {part: term + symbol(IMAGINARY) for part, term in real.items()})
    first, second = (evaluate(turned, {**guesses, IMAGINARY: part}) for part in (0.0, 1.0))
    if not math.isclose(first, second, abs_tol=1e-12):
        return equation
    return equation.changed(lambda term: substitute(term, real))


def with_bare_multiplier(
    equation: FileEquation, multipliers: Collection[str], guesses: Values
) -> FileEquation:
    """At a bound only the sign of the planner's condition counts, so factors that keep their sign can go.

    That leaves the textbook's form, in which a bound on the rate complements the Euler equation's multiplier.
    """
    if not equation.bound or equation.left is not ZERO:
        return equation
    pieces = factors(equation.right)
    others = [piece for piece in pieces if not piece[0].names & set(multipliers)]
    own = [part for part, divides in pieces if (part, divides) not in others]
    could_cross_zero = any(part.op in ("+", "-") and part.symbols and not divides for part, divides in others)
    size = evaluate(product(others), guesses)
    if len(own) != 1 or own[0].op != "symbol" or own[0].date or could_cross_zero or not abs(size) > 0:
        return equation
    return replace(equation, right=own[0] if size > 0 else -own[0])
