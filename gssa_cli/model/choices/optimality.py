"""The first-order conditions of a smooth problem under `maximize`.

With the Lagrangian L = objective + Σ μ gap, each choice x satisfies ∂L/∂x = 0, and each state s has the
marginal value V_s = ∂L/∂s, by the envelope theorem. Both derivatives reach tomorrow's value through the laws
of motion: V(+1) moves by Σ V_s(+1) ∂s(+1)/∂x.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace

import numpy as np

from gssa_cli.expressions.algebra import isolate, tidy
from gssa_cli.expressions.calculus import derivative
from gssa_cli.expressions.source import ModelSource
from gssa_cli.expressions.syntax import text_of
from gssa_cli.expressions.terms import (
    COMPARISONS,
    ONE,
    ZERO,
    Term,
    apply,
    constant,
    factors,
    parts_of,
    product,
    rewrite,
    shift,
    substitute,
    summands,
    symbol,
    total,
)
from gssa_cli.model.choices.declarations import AGE, Declarations, value_of
from gssa_cli.model.choices.problem import DynamicProblem
from gssa_cli.model.equations import MULTIPLIER
from gssa_cli.numerics import Array
from gssa_cli.support.errors import InputError

SWITCHES = ("min", "max", "abs", "sign", *COMPARISONS)
KINKS = (*SWITCHES, "lookup")
STEP = constant("a small step")


def without_equations(source: ModelSource, aggregates: Collection[str] = ()) -> ModelSource:
    """Gives the same problem, in which each equation has become the definition of a control that it fixes."""
    declared = Declarations(source, aggregates)
    in_laws = {name for law in declared.laws.values() for name in law.names}
    free = sorted((x for x in source.controls if x not in source.discrete), key=in_laws.__contains__)
    known, definitions = dict(declared.definitions), dict(source.definitions)
    for position, (left, right) in enumerate(declared.equations):
        ordered = sorted(free, key=lambda name: symbol(name) is not left)
        left, right = (_written_out(side, known) for side in (left, right))
        solved = ((name, isolate(left, right, symbol(name))) for name in ordered)
        name, found = next((pair for pair in solved if pair[1] and right.op != "min"), ("", None))
        if not found:
            raise InputError(
                "Under `maximize`, an equation must be one that can be solved for a control. Write it as a "
                "definition, or an inequality under `subject_to`.",
                ("equations", position),
            )
        free.remove(name)
        known[name], definitions[name] = found.term, text_of(found.term)
    controls = [name for name in source.controls if name not in definitions]
    if not controls:
        raise InputError("The equations fix every control, so nothing is left to choose.", ("maximize",))
    guess = {name: text for name, text in source.guess.items() if name in controls}
    return replace(source, controls=controls, definitions=definitions, equations=[], guess=guess)


def why_not_smooth(problem: DynamicProblem) -> str:
    """Says in words what stands in the way of first-order conditions, and nothing if they can be derived."""
    source = problem.source
    if source.discrete or source.taste_shocks:
        return "it has discrete variables or taste shocks"
    if any(term.leaves("expect") for term in problem.declared.definitions.values()):
        return "a definition holds E[...]"
    moved = set(problem.controls) | set(problem.states) - problem.exogenous
    if any(term.names & moved for terms in problem.risk.distributions.values() for term in terms):
        return "a probability depends on a choice"
    gaps = [gap for gap, _ in problem.constraints]
    terms = [problem.objective or ZERO, *gaps, *problem.laws.values()]
    if any(leaf.date and leaf.name in source.controls for term in terms for leaf in term.symbols):
        return "it depends on next period's choices, and not only on their value"
    if any(map(problem.looks_ahead, problem.laws.values())) or any(gap.leaves("expect") for gap in gaps):
        return "a law of motion or a constraint looks ahead"
    if any(part.op in KINKS and part.names & moved for part in parts_of(terms)):
        return "a formula has a kink or a jump in a choice"
    return ""


def with_first_order_conditions(problem: DynamicProblem) -> ModelSource:
    """Gives an ordinary model with the same solution, provided that the problem is smooth and concave."""
    source, declared = problem.source, problem.declared
    (value,), objective = source.maximize, declared.objective or ZERO
    stocks = [name for name in problem.states if name not in problem.exogenous | problem.passive]
    marginal = {name: declared.fresh(f"{value}_{name}") for name in stocks}
    draws = {name: declared.fresh(f"{name}_drawn") for name in source.shocks}
    gaps = {
        declared.fresh(f"{MULTIPLIER}{position + 1}"): (gap, source.subject_to[position])
        for position, (gap, _) in enumerate(declared.constraints)
        if not _is_never_reached(problem, problem.constraints[position][0])
    }
    lagrangian = sum((symbol(name) * gap for name, (gap, _) in gaps.items()), objective)

    def slope(name: str) -> Term:
        found = _total_derivative(declared, lagrangian, name, value, marginal)
        found = substitute(found, {symbol(x): symbol(state, 1) for x, state in draws.items()})
        return total((_cancelled(part), is_subtracted) for part, is_subtracted in summands(found))

    conditions = [_balanced(slope(name)) for name in source.controls]
    envelope = {marginal[name]: slope(name) for name in stocks}
    recursive = {name: term for name, term in envelope.items() if term.leaves("expect")}
    used = {
        name
        for term in [*envelope.values(), *(x for sides in conditions for x in sides)]
        for name in term.names
    }
    equations = [f"{text_of(left)} = {text_of(right)}" for left, right in conditions]
    equations += [f"{name} = {text_of(term)}" for name, term in recursive.items()]
    equations += [f"{name} >= 0 _|_ {text_of(gap)} >= 0" for name, (gap, _) in gaps.items()]
    titles = [f"the choice of {name}" for name in source.controls]
    titles += [f"the marginal value of {x}" for x in stocks if marginal[x] in recursive]
    titles += [*(text for _, text in gaps.values()), "the value"]
    return replace(
        source,
        states=source.states | {state: shock for shock, state in draws.items() if state in used},
        controls=[*source.controls, *recursive, *gaps, value],
        definitions=source.definitions
        | {x: text_of(term) for x, term in envelope.items() if x not in recursive},
        equations=[*equations, f"{value} = {text_of(objective)}"],
        labels={f"equation {row + 1}": title for row, title in enumerate(titles)} | source.labels,
        steady_state={state: "0" for state in draws.values() if state in used} | source.steady_state,
        show=source.show or problem.variables,
        maximize={},
        subject_to=[],
    )


def constant_life(
    problem: DynamicProblem, consumption: str, life: Mapping[str, Array], value: float
) -> Callable[[float], float]:
    """Gives the value of a life as a function of its constant consumption, with all else held as in `life`.

    Without a horizon that is one period followed by the `value`, which is right where the two are equal.
    """
    definitions = {x: term for x, term in problem.declared.definitions.items() if x != consumption}
    reaching = {consumption, AGE}
    for name, term in definitions.items():
        reaching |= {name} if term.names & reaching else set()
    objective = _written_out(
        problem.declared.objective or ZERO, {x: definitions[x] for x in reaching - {consumption, AGE}}
    )
    objective = rewrite(
        objective, lambda x: apply("lookup", *x.args) if x.op == "index" and x.symbols else None
    )
    point = {leaf: np.float64(life.get(leaf.name, [np.nan])[0]) for leaf in objective.symbols}

    def worth(level: float) -> float:
        later = np.float64(value)
        held = point | {symbol(consumption, date): np.float64(level) for date in (0, 1)}
        for age in range(problem.horizon or 1, 0, -1):
            held |= {symbol(name, 1): later for name in problem.source.maximize} | {
                symbol(AGE): np.float64(age)
            }
            ended = dict.fromkeys(objective.leaves("expect") if age == problem.horizon else (), np.float64(0))
            later = np.ravel(problem.values([objective], held | ended)[0])[0]
        return float(later)

    return worth


def _total_derivative(
    declared: Declarations, term: Term, name: str, value: str, marginal: dict[str, str]
) -> Term:
    """Gives the derivative in a choice or a state of today, through the definitions and the laws of
    motion."""
    moves = {symbol(name): ONE}
    for defined, formula in declared.definitions.items():
        moves[symbol(defined)] = _moved(formula, moves)
    moves |= {symbol(state, 1): _moved(law, moves) for state, law in declared.laws.items()}
    for defined, formula in declared.definitions.items():
        moves[symbol(defined, 1)] = _moved(shift(formula, 1), moves)
    moves[symbol(value, 1)] = sum((symbol(v, 1) * moves[symbol(s, 1)] for s, v in marginal.items()), ZERO)
    return _moved(term, moves)


def _moved(term: Term, moves: dict[Term, Term]) -> Term:
    """Gives the derivative in the direction in which each symbol moves by its entry."""
    stepped = substitute(term, {leaf: leaf + STEP * moves[leaf] for leaf in term.symbols if leaf in moves})
    return substitute(derivative(stepped, STEP), {STEP: ZERO})


def _cancelled(term: Term) -> Term:
    """Gives a product without the factors that differentiating a power leaves above and below its bar."""
    pieces = factors(term)
    common = {part for part, divides in pieces if divides and (part, False) in pieces}
    for part in common:
        pieces.remove((part, True))
        pieces.remove((part, False))
    return tidy(product(pieces))


def _balanced(slope: Term) -> tuple[Term, Term]:
    """Gives an equation with today's costs on the left, so that its error is relative to them."""
    pieces = summands(slope)
    costs = [(part, not is_subtracted) for part, is_subtracted in pieces if _is_cost(part)]
    rest = [piece for piece in pieces if not _is_cost(piece[0])]
    return (tidy(total(costs)), total(rest)) if costs else (slope, ZERO)


def _is_cost(term: Term) -> bool:
    return not term.lead and not any(name.startswith(MULTIPLIER) for name in term.names)


def _is_never_reached(problem: DynamicProblem, gap: Term) -> bool:
    """Says whether the objective's slope is infinite where the gap is zero, as for consumption under log
    utility."""
    for part in (problem.objective or ZERO).parts:
        if part.op in ("log", "sqrt", "/") and part.args[-1] is gap:
            return True
        is_power = part.op == "^" and part.args[0] is gap and not part.args[1].symbols
        if is_power and value_of(part.args[1], problem.constants) < 1:
            return True
    return False


def _written_out(term: Term, definitions: dict[str, Term]) -> Term:
    while used := {x: definitions[x.name] for x in term.symbols if x.name in definitions and not x.date}:
        term = substitute(term, used)
    return term
