"""The planner's condition for a variable that has a bound."""

from collections.abc import Collection
from dataclasses import replace
from functools import partial, reduce

import numpy as np

from gssa_cli.expressions.calculus import Values, evaluate
from gssa_cli.expressions.terms import Term, apply, factors, product, substitute, symbol
from gssa_cli.expressions.tidying import tidy
from gssa_cli.model.transform.system import FileEquation, Names, Subsystem, System


def is_minimum(equations: list[FileEquation], variables: list[str], values: Values, discount: float) -> bool:
    """Whether the objective is a loss. Its conditions are those of a maximum, until there is a bound.

    Push a bounded variable above its best value, and let the others adjust. Its condition, the Lagrangian's
    slope, then turns positive at a minimum. The linearized conditions are symmetric along a path that grows
    by 1/√β, so that this is a second derivative; the path alternates in sign to keep clear of unit roots.
    """
    row, bound = next((row, x.bound) for row, x in enumerate(equations) if x.bound)
    system = System(variables, [], equations, dict(values), Names(values))
    slopes = system.slopes(Subsystem(variables, equations), -(discount**-0.5))
    # A bound's equation reads 0 = condition, so this moves the condition to 1.
    moves = slopes.solve(-slopes.weights * (np.arange(len(equations)) == row))
    return bool(moves[variables.index(min(bound.names.intersection(variables)))] > 0)


def with_bare_multipliers(
    equations: list[FileEquation], multipliers: Collection[str], guesses: Values
) -> list[FileEquation]:
    """At a bound only the sign of the planner's condition counts, so factors that keep their sign can go.

    That leaves the textbook's form, in which a bound on the rate complements the Euler equation's multiplier.
    Its sign is chosen so that it is positive at a lower bound.
    """
    equations = list(equations)
    for row in range(len(equations)):
        if equations[row].bound and (found := _only_multiplier(equations[row].right, multipliers, guesses)):
            multiplier, factor = found
            if factor > 0:
                equations = [equation.changed(partial(_negated, multiplier.name)) for equation in equations]
            equations[row] = replace(equations[row], right=-multiplier)
    return equations


def _only_multiplier(
    condition: Term, multipliers: Collection[str], guesses: Values
) -> tuple[Term, float] | None:
    """If the condition is one multiplier times factors that keep their sign: that, and the factors' value."""
    pieces = factors(condition)
    others = [piece for piece in pieces if not piece[0].names & set(multipliers)]
    own = [part for part, divides in pieces if (part, divides) not in others]
    could_cross_zero = any(part.op in ("+", "-") and part.symbols and not divides for part, divides in others)
    factor = evaluate(product(others), guesses)
    is_bare = len(own) == 1 and own[0].op == "symbol" and not own[0].date
    return (own[0], factor) if is_bare and not could_cross_zero and abs(factor) > 0 else None


def _negated(name: str, term: Term) -> Term:
    return (
        tidy(substitute(term, {leaf: -leaf for leaf in term.symbols if leaf.name == name}))
        if name in term.names
        else term
    )


def chained_bounds(bounds: list[Term], name: str) -> Term | None:
    """One inequality, such as 0 < i < 1, from a lower and an upper bound."""
    if len(bounds) != 2 or not all(bound.op[0] in "<>" for bound in bounds):
        return reduce(lambda first, second: apply("min", first, second), bounds) if bounds else None
    lower, upper = sorted(
        (bound.args if bound.op[0] == "<" else bound.args[::-1] for bound in bounds),
        key=lambda sides: sides[0] is symbol(name),
    )
    return apply("<", apply("<", *lower), upper[1])
