"""The formulas of the endogenous grid method, where a model's equations can be solved for them one by one."""

from typing import NamedTuple

from gssa_cli.expressions.algebra import isolate
from gssa_cli.expressions.syntax import Sides
from gssa_cli.expressions.terms import ZERO, Term, substitute, symbol
from gssa_cli.model.choices.problem import is_pair, with_outermost_replaced
from gssa_cli.solvers.grid.split import Limit, Split


class Inversion(NamedTuple):
    """Both regimes take the end state and its expectations as given."""

    slack: dict[Term, Term]  # the last state and the controls, while the constraint is slack
    binding: dict[Term, Term] | None  # the controls at a given state, while it binds
    limit: Limit | None


def inversion_of(split: Split) -> Inversion | None:
    """The method needs one state that choices move, one end variable for it, and at most one limit on
    that."""
    problem = split.problem
    controls, state = [symbol(name) for name in problem.controls], symbol(split.axes[-1])
    *others, (formula, end) = split.ends.items()
    pairs = [sides.right.args for sides in split.equations if is_pair(sides)]
    if state.name not in set(problem.continuous_states) - problem.exogenous or len(pairs) > 1:
        return None
    if any(other.symbols & {state, *controls} for other, _ in others) or not formula.symbols & set(controls):
        return None
    limit = next(iter(split.limits_of(formula)), None)
    if pairs and not limit:
        return None
    equations = [Sides(formula, end), *(sides for sides in split.equations if not is_pair(sides))]
    multipliers = [Sides(side, ZERO) for pair in pairs for side in pair if limit and side is not limit.gap]
    slack = _solved_in_turn(split, equations + multipliers, [state, *controls])
    return Inversion(slack, _solved_in_turn(split, equations, controls), limit) if slack else None


def _solved_in_turn(split: Split, equations: list[Sides], unknowns: list[Term]) -> dict[Term, Term] | None:
    """Solves any equation that has one unknown left, again and again.

    A definition such as consumption is an unknown of its own for as long as that helps.
    """
    names = {x: symbol(name) for name, x in split.definitions.items() if x.args and x.symbols & set(unknowns)}
    meaning = {
        name: with_outermost_replaced(x, {k: v for k, v in names.items() if k is not x})
        for x, name in names.items()
    }
    pending = [Sides(*(with_outermost_replaced(side, names) for side in sides)) for sides in equations]
    pending += [Sides(name, formula) for name, formula in meaning.items()]
    left, found = {*unknowns, *meaning}, dict[Term, Term]()
    while left & set(unknowns):
        for sides in pending:
            inside = list((sides.left.symbols | sides.right.symbols) & left)
            if len(inside) == 1 and (solved := isolate(*sides, inside[0])):
                found[inside[0]] = substitute(solved.term, found)
                left.remove(inside[0])
                pending.remove(sides)
                break
        else:
            open_ones = (
                sides for sides in pending if sides.left in left and meaning.get(sides.left) is sides.right
            )
            if not (
                innermost := min(open_ones, key=lambda x: split.definitions[x.left.name].size, default=None)
            ):
                return None
            pending.remove(innermost)
            left.remove(innermost.left)
            pending = [Sides(*(substitute(side, dict([innermost])) for side in sides)) for sides in pending]
            meaning = {name: substitute(formula, dict([innermost])) for name, formula in meaning.items()}
    return {unknown: found[unknown] for unknown in unknowns}
