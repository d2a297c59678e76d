"""One form for every spelling of a constraint: `mu >= 0 _|_ a >= b`, with both sides known today.

A limit may also be stated implicitly. In `c: min(wanted, x)` with the equation `x = f(x)`, x is the most that
a limit allows when the limit moves with the choice, as the value of collateral does. Far from binding, that
equation may have no root. So it becomes `x = f(c)`, the limit at the actual choice. Where x is chosen nothing
changes, and if f' < 1, x is above the choice exactly where the limit is slack.
"""

from dataclasses import replace
from itertools import count

import numpy as np

from gssa_cli.expressions.algebra import tidy
from gssa_cli.expressions.calculus import Values, values_of
from gssa_cli.expressions.source import ModelSource
from gssa_cli.expressions.syntax import Sides, equation_text, sides_of, text_of
from gssa_cli.expressions.terms import (
    ZERO,
    Piece,
    Term,
    apply,
    factors,
    make,
    number,
    product,
    substitute,
    summands,
    symbol,
    total,
)
from gssa_cli.model.build import build_model
from gssa_cli.model.caveats import Caveat, Concern
from gssa_cli.model.equations import equation_key
from gssa_cli.model.model import Model
from gssa_cli.model.steady.conditions import conditions_of, point_of
from gssa_cli.model.steady.search import steady_states
from gssa_cli.model.transform.system import FileEquation
from gssa_cli.support.errors import SolveError, shorten

Inequalities = tuple[Sides, Sides]  # each reads left >= right, and one holds with equality


def inequalities_in(left: Term, right: Term, values: Values) -> Inequalities | None:
    """Returns the inequalities that an equation states by min, max or Fischer and Burmeister's function."""
    pieces = _pieces(make("-", (left, right)))
    for row, (piece, is_subtracted) in enumerate(pieces):
        others = pieces[:row] + pieces[row + 1 :]
        scale = product(factor for factor in factors(piece) if not factor[0].symbols)
        core = product(factor for factor in factors(piece) if factor[0].symbols)
        scale, gaps = -scale if is_subtracted else scale, []
        if core.op in ("min", "max") and sum(bool(part.symbols) for part, _ in others) <= 1:
            if sign := _sign(scale, values) * (1 if core.op == "min" else -1):
                gaps = [sign * (total(others) + scale * arg) for arg in core.args]
        elif pair := _squared_in(core):
            gaps = next((x for x in (pair, [-side for side in pair]) if _cancels(others, scale, x)), [])
        if gaps:
            return _inequality(gaps[0], values), _inequality(gaps[1], values)
    return None


def _pieces(term: Term) -> list[Piece]:
    return [piece for piece in summands(term) if piece[0] is not ZERO]


def _sign(constant: Term, values: Values) -> int:
    """Returns the sign that all elements share, or zero."""
    value = values_of(constant.parts, values)[constant]
    return int(np.all(value > 0)) - int(np.all(value < 0))


def _squared_in(term: Term) -> list[Term]:
    """Returns a and b of sqrt(a^2 + b^2)."""
    is_root = term.op == "sqrt" or (term.op == "^" and text_of(term.args[1]) in ("0.5", "1/2"))
    squares = term.args[0].args if is_root and term.args[0].op == "+" else ()
    is_pair = all(square.op == "^" and square.args[1] is number(2) for square in squares)
    return [square.args[0] for square in squares] if is_pair else []


def _cancels(others: list[Piece], scale: Term, pair: list[Term]) -> bool:
    return tidy(total(others) + scale * (pair[0] + pair[1])) is ZERO


def _inequality(gap: Term, values: Values) -> Sides:
    """Writes gap >= 0 without the constant factors that its terms share, and with them in a set order."""
    pieces = _pieces(tidy(gap))
    while pieces:
        shared = (x for x in factors(pieces[0][0]) if all(x in factors(part) for part, _ in pieces))
        factor = next((x for x in shared if not x[0].symbols and _sign(x[0], values)), None)
        if not factor or not any(part.symbols for part, _ in pieces):
            break
        flips = _sign(factor[0], values) < 0
        pieces = _pieces(total((_without(part, factor), sign != flips) for part, sign in pieces))
    pieces.sort(key=lambda piece: (piece[1], text_of(piece[0])))
    added = [piece for piece in pieces if not piece[1]]
    larger = [piece for piece in added if piece[0].symbols] or added
    smaller = [(piece[0], not piece[1]) for piece in pieces if piece not in larger]
    return Sides(total(larger), total(sorted(smaller, key=lambda piece: piece[1])))


def _without(term: Term, factor: Piece) -> Term:
    rest = factors(term)
    rest.remove(factor)
    return product(rest)


def _as_equation(inequalities: Inequalities) -> Sides:
    return Sides(ZERO, make("min", tuple(make("-", sides) for sides in inequalities)))


def with_plain_constraint(equation: FileEquation, values: Values) -> FileEquation:
    """Simplifies a constraint before a reduction. Two bounds on one variable give it an exact formula."""
    left, right = equation.left, equation.right
    is_formula = ZERO not in (left, right) and left.symbols.isdisjoint(right.symbols)
    if is_formula or not (found := inequalities_in(left, right, values)):
        return equation
    gaps = [_pieces(left - right) for left, right in found]
    for variable, is_upper in (piece for piece in gaps[0] if piece in gaps[1] and piece[0].op == "symbol"):
        limits = [total((x, sign == is_upper) for x, sign in gap if x is not variable) for gap in gaps]
        if not variable.date and not any(limit.lead or variable in limit.symbols for limit in limits):
            return replace(equation, left=variable, right=apply("min" if is_upper else "max", *limits))
    left, right = _as_equation(found)
    return replace(equation, left=left, right=right)


def with_canonical_constraints(model: Model, as_written: bool = False) -> Model:
    """Rewrites each constraint in the one form.

    If `as_written`, only a condition with a side of zero is touched, and only for its expectations.
    """
    source, values = model.source, point_of(model, model.steady_guess)
    for row, equation in enumerate(model.equations):
        if as_written and not (ZERO in equation.terms and equation.residual.level):
            continue
        if found := inequalities_in(*equation.terms, values):
            source = _with_constraint(model, source, row, found)
    model = model if source == model.source else build_model(source)
    for condition in () if as_written else model.complementarities:
        left, right = model.equations[condition.position].terms
        if condition.multiplier_is_second and right.op == "min":
            source = _with_equation(source, condition.position, Sides(left, make("min", right.args[::-1])))
    return model if source == model.source else build_model(source)


def _with_constraint(model: Model, source: ModelSource, row: int, found: Inequalities) -> ModelSource:
    """Adds a constraint. Each side that holds an expectation becomes a control, which is not shown.

    `b >= 0 _|_ u >= E[x(+1)]` becomes `b >= 0 _|_ u >= h` and `h = E[x(+1)]`. Whether a constraint binds
    can then be read from a period's states and controls.
    """
    terms = [term for sides in found for term in sides]
    for place, term in enumerate(terms):
        if term.leaves("expect"):
            source = _with_helper(model, source, row, term)
            terms[place] = symbol(source.controls[-1])
    canonical = _as_equation((Sides(*terms[:2]), Sides(*terms[2:])))
    is_same = sides_of(equation_text(*canonical), model.vocabulary) == model.equations[row].terms
    return source if is_same else _with_equation(source, row, canonical)


def _with_equation(source: ModelSource, row: int, sides: Sides) -> ModelSource:
    """Replaces an equation, which output goes on naming in its author's words."""
    equations = [*source.equations[:row], equation_text(*sides), *source.equations[row + 1 :]]
    labels = {equation_key(row): shorten(source.equations[row], 50)} | source.labels
    return replace(source, equations=equations, labels=labels)


def _with_helper(model: Model, source: ModelSource, row: int, term: Term) -> ModelSource:
    """Adds a control for an expectation, whose guess is its value at the guess for the other variables."""
    declared = {*model.parameters, *model.shock_layout, *model.variables, *source.controls}
    helper = next(name for position in count(1) if (name := f"_expected{position}") not in declared)
    vectors, guesses = dict(source.vectors), dict(source.steady_state)
    if length := model.equations[row].residual.length:
        vectors[str(length)] = [*vectors.get(str(length), []), helper]
    static = conditions_of(model).undated(term)
    if np.isfinite(value := values_of(static.parts, point_of(model, model.steady_guess))[static]).all():
        texts = [repr(float(element)) for element in np.ravel(value)]
        guesses[helper] = texts if len(texts) > 1 else texts[0]
    return replace(
        source,
        controls=[*source.controls, helper],
        equations=[*source.equations, equation_text(symbol(helper), term)],
        labels=source.labels
        | {equation_key(len(source.equations)): f"the expectation in {equation_key(row)}"},
        vectors=vectors,
        steady_state=guesses,
        show=source.show or list(model.variables),
    )


def with_explicit_limits(model: Model) -> Model:
    equations, warnings = list(model.source.equations), []
    for position, equation in enumerate(model.equations):
        limit = equation.isolates
        if limit and not equation.right.level and (choice := _choice_limited_by(model, limit, position)):
            if not _is_curved_and_gentle(model, limit, position):
                continue
            right = substitute(equation.terms.right, {symbol(limit): symbol(choice)})
            equations[position] = equation_text(symbol(limit), right)
            words = (
                f"Equation {position + 1} may have no root where its limit is slack, so {choice} replaces "
                f"{limit} on its right side. {choice} is unchanged; {limit} is the limit at that choice."
            )
            warnings.append(Caveat(Concern.IMPLICIT_LIMIT, words))
    if not warnings:
        return model
    rewritten = build_model(replace(model.source, equations=equations))
    return replace(rewritten, warnings=rewritten.warnings + warnings)


def _choice_limited_by(model: Model, control: str, position: int) -> str | None:
    """Returns the definition min(..., control) or max(..., control), if only its equation uses it."""
    source, node = model.source, model.nodes[control]
    choices = [
        name
        for name in source.definitions
        if model.nodes[name].op in ("min", "max") and node in model.nodes[name].args
        if model.nodes[name].length == node.length
    ]
    if len(choices) != 1:
        return None
    texts = [*source.states.values(), *source.definitions.values(), *source.reports.values()]
    others = [*map(model.term, texts)]
    others += [side for row, other in enumerate(model.equations) if row != position for side in other.terms]
    users = [term for term in others if control in term.names]
    is_implicit = control in model.equations[position].terms.right.names
    return choices[0] if is_implicit and users == [model.term(source.definitions[choices[0]])] else None


def _is_curved_and_gentle(model: Model, control: str, position: int) -> bool:
    """Tells whether f is nonlinear, so that it may have no root, and f' < 1 in the steady state."""
    try:
        steady = next(steady_states(model))
    except SolveError:
        return False
    own, right = model.controls.mask([control]), model.equations[position].right
    here, nearby = (
        model.slopes([right], steady.states, controls, control=1.0 * own[:, None])[0]
        for controls in (steady.controls, steady.controls * (1 + 0.01 * own) + 0.01 * (steady.controls == 0))
    )
    return bool((here < 1).all() and not np.allclose(here, nearby, rtol=1e-10, atol=0))
