"""Splitting a problem at the end of the period.

Every expectation is a function of the *end state*: those formulas of today's variables on which tomorrow
depends, such as next period's assets. Of tomorrow it needs only the *carried* values, such as consumption,
which are stored on the grid. Given the expectations, a period is a static problem.
"""

from collections.abc import Callable, Sequence
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from gssa_cli.expressions.algebra import isolate, split_by_date, tidy
from gssa_cli.expressions.calculus import derivative
from gssa_cli.expressions.syntax import Sides
from gssa_cli.expressions.terms import (
    ONE,
    ZERO,
    Term,
    apply,
    factors,
    product,
    rewrite,
    substitute,
    summands,
    symbol,
    total,
)
from gssa_cli.model.choices.declarations import AGE
from gssa_cli.model.choices.problem import DynamicProblem, Point, is_pair
from gssa_cli.model.choices.risk import MARKOV


class Limit(NamedTuple):
    """A constraint on an end variable alone."""

    level: Term  # it may depend on the age, the Markov state and the aggregates
    is_above: bool
    gap: Term


class Split:
    def __init__(self, problem: DynamicProblem, reference: Point, extras: Sequence[Term] = ()) -> None:
        """`extras` are further formulas of today's variables that each outcome must hold."""
        self.problem, self.reference = problem, reference
        self.limits_of = cache(self._limits_of)
        self._integrands: dict[Term, Term] = {}
        self._carried: dict[Term, Term] = {}
        self._ends = {symbol(AGE): symbol("end age"), symbol(MARKOV): symbol("end Markov state")}
        equations = sorted(enumerate(problem.equations), key=lambda item: is_pair(item[1]))
        self.equation_order = [position for position, _ in equations]
        self.equations = [Sides(*map(self.static, sides)) for _, sides in equations]
        self.objective = problem.objective and self.static(problem.objective)
        self.constraints = [(self.static(gap), is_strict) for gap, is_strict in problem.constraints]
        self.definitions = {name: self.static(problem.formula(name)) for name in problem.source.definitions}
        self.extras = [self.static(term) for term in extras]
        self.laws = {
            name: self._forward(law) for name, law in problem.laws.items() if name not in problem.passive
        }
        self.integrands = [self._forward(term) for term in self._integrands]
        self.chain_probability = self._forward(problem.chain_probability)
        self.shock_probabilities = {
            name: [(value, self._forward(probability)) for value, probability in outcomes]
            for name, outcomes in problem.shock_probabilities.items()
        }
        # A passive state must not lengthen the end state. Its law uses today's registers, if it needs any.
        self.laws |= {name: self._with_carried(problem.laws[name]) for name in problem.passive}
        self.expected = list(self._integrands.values())
        self.interpolated = list(self._carried.values())
        self.carried = [self.static(problem.today(term)) for term in self._carried]
        self.is_implicit = any(problem.looks_ahead(law) for law in problem.laws.values())

    def static(self, term: Term) -> Term:
        """The term with a symbol for each expectation, and today's factors outside it."""

        def outside(part: Term) -> Term | None:
            if part.op != "expect":
                return None
            groups: dict[Term, Term] = {}
            for piece in summands(part.args[0]):
                known, ahead = split_by_date(total([piece]))
                groups[known] = groups.get(known, ZERO) + ahead
            return sum(
                (known * _named(self._integrands, x, "expectation") for known, x in groups.items()), ZERO
            )

        return rewrite(term, outside)

    @cached_property
    def axes(self) -> list[str]:
        """The names of the grid's axes. Those that choices move come last."""
        problem = self.problem
        rank = {
            name: (name in problem.continuous_states, name not in problem.exogenous)
            for name in problem.states
        }
        return [AGE, MARKOV, *sorted(problem.states, key=rank.__getitem__)]

    @cached_property
    def ends(self) -> dict[Term, Term]:
        """Each end variable's formula with its symbol, in the order of the states that they lead to."""

        def rank(formula: Term) -> int:
            if formula.op == "symbol" and formula.name in self.axes:
                return self.axes.index(formula.name)
            return max(
                (self.axes.index(name) for name in self.states_moved_by(self._ends[formula])), default=2
            )

        return {formula: self._ends[formula] for formula in sorted(self._ends, key=rank)}

    def states_moved_by(self, end: Term) -> list[str]:
        return [name for name, law in self.laws.items() if end in law.symbols]

    @cached_property
    def is_separable(self) -> bool:
        """Whether today's Markov state bears on tomorrow only through the chain's own probabilities."""
        markov = self._ends[symbol(MARKOV)]
        terms = [*self.laws.values(), *self.integrands]
        terms += [
            probability for outcomes in self.shock_probabilities.values() for _, probability in outcomes
        ]
        others = set(list(self.ends.values())[2:])
        return not (any(markov in term.symbols for term in terms) or self.chain_probability.symbols & others)

    def _limits_of(self, formula: Term) -> list[Limit]:
        """The constraints that bound a formula of the choices, and depend on no other choice or stock."""
        problem, end = self.problem, symbol("the formula")
        gaps = [gap for gap, _ in self.constraints]
        gaps += [side for sides in self.equations if is_pair(sides) for side in sides.right.args]
        moving = {symbol(name) for name in problem.controls + problem.states} | set(self.expected)
        found = []
        for control in sorted(formula.symbols & set(map(symbol, problem.controls)), key=lambda x: x.name)[:1]:
            solved = isolate(formula, end, control)
            for gap in gaps if solved else []:
                alone = tidy(substitute(gap, {control: solved.term})) if solved else gap
                if (
                    end in alone.symbols
                    and not alone.symbols & moving
                    and (level := isolate(alone, ZERO, end))
                ):
                    slope = problem.values([derivative(alone, end)], self.reference | {end: np.float64(1)})[0]
                    found.append(Limit(level.term, bool(slope < 0), gap))
        return found

    def _forward(self, term: Term) -> Term:
        """A term that looks ahead, in end variables, tomorrow's coordinates, shocks and carried values."""
        return self._with_ends(self._with_carried(term))

    def _with_carried(self, term: Term) -> Term:
        problem = self.problem
        chosen = {symbol(name, 1) for name in [*problem.controls, *problem.source.definitions]}
        inexact = {symbol(name, 1) for name in [*problem.source.shocks, *problem.passive]}
        values = {symbol(name, 1) for name in problem.source.maximize}

        def visit(part: Term) -> Term:
            if not part.symbols & chosen:
                return part
            is_tomorrows = all(leaf.date for leaf in part.symbols) and not part.symbols & inexact
            # A sum such as consumption is nearly linear, where its powers are not. Under taste shocks a
            # formula of the choices needs its own mean, so there it is carried whole.
            is_whole = not part.symbols & values if values else part.op in ("+", "-")
            if not part.args or (is_tomorrows and is_whole):
                return _named(self._carried, part, "carried")
            return apply(part.op, *map(visit, part.args))

        return visit(term)

    def _with_ends(self, term: Term) -> Term:
        problem = self.problem
        controls, states = set(map(symbol, problem.controls)), set(map(symbol, problem.states))
        carried = set(self._carried.values())

        def is_todays(part: Term) -> bool:
            return bool(part.symbols) and not part.lead and not part.symbols & carried

        def regrouped(pieces: list, join: Callable[..., Term], op: str) -> Term | None:
            todays = [piece for piece in pieces if is_todays(piece[0])]
            rest = [piece for piece in pieces if not is_todays(piece[0])]
            return apply(op, visit(join(todays)), visit(join(rest))) if len(todays) > 1 and rest else None

        def visit(part: Term) -> Term:
            if not part.symbols & (controls | states):
                return substitute(part, {leaf: self._ends[leaf] for leaf in (symbol(AGE), symbol(MARKOV))})
            if is_todays(part) and (
                not part.args or part.symbols & controls or len(part.symbols & states) > 1
            ):
                return _named(self._ends, part, "end")
            grouped = None
            if not is_todays(part) and part.op in ("+", "-"):
                grouped = regrouped(summands(part), total, "+")
            elif not is_todays(part) and part.op in ("*", "/"):
                grouped = regrouped(factors(part), product, "*")
            return grouped or apply(part.op, *map(visit, part.args))

        return visit(term)


def _named(names: dict[Term, Term], term: Term, kind: str) -> Term:
    if term is ONE:
        return ONE
    return names.setdefault(term, symbol(f"{kind} {len(names)}"))
