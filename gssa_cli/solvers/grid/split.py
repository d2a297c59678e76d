"""Splitting a problem at the end of the period.

Every expectation is a function of the *end state*: those formulas of today's variables on which tomorrow
depends, such as next period's assets. Of tomorrow it needs only the *carried* values, such as consumption,
which are stored on the grid. Given the expectations, a period is a static problem.
"""

from collections import Counter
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
from gssa_cli.model.choices.problem import DynamicProblem, Point, is_pair, with_outermost_replaced
from gssa_cli.model.choices.risk import MARKOV
from gssa_cli.numerics import Array
from gssa_cli.support.errors import InputError

Nodes = dict[str, Array]  # of each axis of the grid, in the grid's order
NEXT = symbol("the next state")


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
        laws = {x: law for x, law in problem.laws.items() if x not in problem.passive or problem.is_draw(x)}
        self._shared: set[Term] = set()
        if not problem.objective:  # a search's saved places refer to the end variables as they are written
            self._shared = {control for law in laws.values() for control in self._repeated_controls(law)}
        self.laws = {name: self._forward(law) for name, law in laws.items()}
        self.integrands = [self._forward(term) for term in self._integrands]
        self.chain_probability = self._forward(problem.chain_probability)
        self.shock_probabilities = {
            name: [(value, self._forward(probability)) for value, probability in outcomes]
            for name, outcomes in problem.shock_probabilities.items()
        }
        # A passive state must not lengthen the end state. Its law uses today's registers, if it needs any.
        self.laws |= {name: self._with_carried(problem.laws[name]) for name in problem.passive - laws.keys()}
        self.expected = list(self._integrands.values())
        self.interpolated = list(self._carried.values())
        self.carried = [self.static(problem.today(term)) for term in self._carried]
        self.is_implicit = any(problem.looks_ahead(law) for law in problem.laws.values())

    def static(self, term: Term) -> Term:
        """Gives the term with a symbol for each expectation, and today's factors outside it."""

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
        """Gives the constraints that bound a formula of the choices, and depend on no other choice or
        stock."""
        problem, end = self.problem, symbol("the formula")
        gaps = [gap for gap, _ in self.constraints]
        gaps += [side for sides in self.equations if is_pair(sides) for side in sides.right.args]
        moving = {symbol(name) for name in problem.controls + problem.states} | set(self.expected)
        found = []
        for control in sorted(formula.symbols & set(map(symbol, problem.controls)), key=lambda x: x.name)[:1]:
            solved = isolate(formula, end, control)
            for gap in gaps:
                alone = with_outermost_replaced(gap, {formula: end})
                if solved and alone.symbols & moving:
                    alone = substitute(gap, {control: solved.term})
                alone = tidy(alone)
                if (
                    end in alone.symbols
                    and not alone.symbols & moving
                    and (level := isolate(alone, ZERO, end))
                ):
                    slope = problem.values([derivative(alone, end)], self.reference | {end: np.float64(1)})[0]
                    found.append(Limit(level.term, bool(slope < 0), gap))
        return found

    def _repeated_controls(self, law: Term) -> set[Term]:
        """Gives the controls that would each make several end variables of one law, as saving does if the law
        differs by age. The control itself then stands for them all."""
        ends = self._ends.copy()
        self._forward(law)
        moving = set(map(symbol, self.problem.controls + self.problem.states))
        counts, self._ends = Counter(formula.symbols & moving for formula in self._ends), ends
        return {leaf for leaves, count in counts.items() if count > 1 and len(leaves) == 1 for leaf in leaves}

    def _forward(self, term: Term) -> Term:
        """Gives a term that looks ahead, in end variables, tomorrow's coordinates, shocks and carried
        values."""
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
            moving = part.symbols & (controls | states)
            if is_todays(part) and (not part.args or len(moving) > 1 or moving & controls - self._shared):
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


class EndStates:
    def __init__(self, split: Split) -> None:
        self._split, problem = split, split.problem
        countable = {AGE, MARKOV, *problem.discrete}
        self._countable = [formula for formula in split.ends if formula.names <= countable]
        # For each other end variable: the state that it leads to, and itself as a formula of that state.
        self.continuous: dict[Term, tuple[str, Term]] = {}
        for formula, end in split.ends.items():
            if formula.op == "symbol" and formula.name in problem.continuous_states:
                self.continuous[formula] = formula.name, NEXT
            elif formula not in self._countable and not split.is_implicit:
                for name in set(split.states_moved_by(end)) & set(problem.continuous_states):
                    others = split.laws[name].symbols & set(list(split.ends.values())[2:]) - {end}
                    if not others and (inverse := isolate(split.laws[name], NEXT, end)):
                        self.continuous[formula] = name, inverse.term
        is_complete = len(self._countable) + len(self.continuous) == len(split.ends)
        self.can_be_tabulated = is_complete and len(self.continuous) <= len(problem.continuous_states)
        self.can_be_tabulated &= not split.is_implicit

    def nodes(self, formula: Term, states: Nodes) -> Array:
        """Gives the nodes of one end variable, on this grid of the states."""
        if formula in self._countable:
            return np.unique(self._over_countable(formula, states))
        name, inverse = self.continuous[formula]
        if inverse is NEXT:
            return states[name]
        problem, own = self._split.problem, states[name]
        ends = list(self._split.ends.values())
        point = self._split.reference | {NEXT: own}
        point |= {ends[0]: point[symbol(AGE)], ends[1]: point[symbol(MARKOV)]}
        nodes = problem.values([inverse], point)[0].ravel()
        nodes = np.sort(nodes[np.isfinite(nodes)])
        low, high = self.range_of(formula, states)
        low, high = low if low > -np.inf else nodes[0], high if high < np.inf else nodes[-1]
        # The shocks blur the state's own nodes, so as many again crowd toward a limit as they do toward its
        # edge.
        stretched = low + (high - low) * (own - own[0]) / np.ptp(own)
        return distinct(np.concatenate([stretched, nodes[(nodes > low) & (nodes < high)]]), 0.2)

    def state_chosen_by(self, control: str) -> str:
        """Gives the state whose next value a continuous choice with taste shocks is."""
        for formula, (name, inverse) in self.continuous.items():
            if inverse is NEXT and control in formula.names:
                return name
        raise InputError(
            "Taste shocks need a choice that is discrete, or that is a state's next value, as in `b: "
            f"{control}`. List the values of {control} under `discrete`, for example with linspace(0, 1, "
            "50).",
            ("taste_shocks", control),
        )

    def range_of(self, formula: Term, states: Nodes) -> tuple[float, float]:
        """Gives the widest range that the constraints ever leave to an end variable."""
        low, high = -np.inf, np.inf
        for limit in self._split.limits_of(formula):
            levels = self._over_countable(limit.level, states)
            low, high = (low, min(high, levels.max())) if limit.is_above else (max(low, levels.min()), high)
        return low, high

    def _over_countable(self, term: Term, states: Nodes) -> Array:
        """Gives a term's values at every combination of the discrete variables in it."""
        problem = self._split.problem
        values = {x: states.get(x.name, problem.discrete.get(x.name)) for x in term.symbols}
        listed = {x: nodes for x, nodes in values.items() if nodes is not None}
        point = self._split.reference | dict(zip(listed, np.meshgrid(*listed.values()), strict=True))
        return np.ravel(problem.values([term], point)[0])


def distinct(nodes: Array, closest: float = 1e-6) -> Array:
    """Sorts nodes, and drops any inner one that is nearer to the last than this share of the gaps around."""
    nodes = np.unique(nodes)
    gaps = np.diff(nodes)
    around = np.minimum(np.append(gaps[1:], np.inf), np.append(np.inf, gaps[:-1]))
    is_near = np.flatnonzero(gaps < closest * around) if len(nodes) > 2 else np.empty(0, int)
    return np.delete(nodes, np.minimum(is_near + 1, len(nodes) - 2))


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
