"""Complementarity conditions, OccBin's regimes and a planner's bounds, written with min and max."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from functools import partial, reduce

import numpy as np

from gssa_cli.dynare.syntax.scanner import NAME
from gssa_cli.dynare.syntax.statements import Regimes
from gssa_cli.expressions.algebra import tidy
from gssa_cli.expressions.calculus import Values, derivative, evaluate
from gssa_cli.expressions.terms import ZERO, Term, apply, factors, number, product, substitute, symbol
from gssa_cli.model.transform.expectations import expectation
from gssa_cli.model.transform.system import FileEquation, Names, Subsystem, System, project
from gssa_cli.support.errors import refuse

INEQUALITIES = ("<", "<=", ">", ">=")
STEP = 1e-3  # off the border between two regimes
ON_THE_BORDER = 1e-5  # files often move a threshold a little, to keep rounding from switching regimes
Gaps = tuple[Term, Term]  # of the relaxed and the binding regime: zero in their own, and else positive


def with_bound(equation: FileEquation) -> FileEquation:
    """Writes a complementarity condition with min or max.

    At a lower bound the left side may exceed the right, and at an upper bound fall short of it.
    """
    if equation.bound is None:
        return equation
    variable, limits = _limits(equation)
    if equation.left is variable and variable not in equation.right.symbols and not equation.right.lead:
        value = equation.right
        for limit, is_lower in limits:
            value = apply("max" if is_lower else "min", limit, value)
        return replace(equation, right=value, bound=None)
    gap = expectation(equation.residual)
    for limit, is_lower in sorted(limits, key=lambda pair: pair[1]):
        gap = apply("min" if is_lower else "max", variable - limit, gap)
    if gap.op == "max":
        gap = apply("min", limits[0][0] - variable, expectation(equation.right - equation.left))
    return replace(equation, left=ZERO, right=gap, bound=None)


def check_sides(equations: Iterable[FileEquation], values: Values) -> None:
    """Refuses a complementarity condition whose left side less its right falls as its variable rises."""
    for equation in (equation for equation in equations if equation.bound):
        variable = _limits(equation)[0]
        if evaluate(derivative(equation.residual, variable), defaultdict(float, values)) < 0:
            refuse(
                equation.where,
                f"the sides of this equation seem to be swapped. At a lower bound the left side may exceed "
                f"the right, so write it as {variable.name} = ..., and not as ... = {variable.name}.",
            )


def _limits(equation: FileEquation) -> tuple[Term, list[tuple[Term, bool]]]:
    """Returns the bounded variable, and each limit with whether it is the lower one."""
    chain, signs, rest = [], [], equation.bound or ZERO
    while rest.op in INEQUALITIES:
        chain.append(rest.args[1])
        signs.append(rest.op[0])
        rest = rest.args[0]
    chain = [*chain, rest] if ">" in signs else [rest, *reversed(chain)]  # ascending
    varying = [position for position, part in enumerate(chain) if part.symbols]
    at = varying[0] if len(set(signs)) == len(varying) == 1 else len(chain)
    below, above = chain[:at], chain[at + 1 :]
    if at == len(chain) or chain[at].op != "symbol" or len(below) > 1 or len(above) > 1:
        refuse(equation.where, "a complementarity condition bounds one variable by constants, as in i > 0.")
    return chain[at], [(limit, True) for limit in below] + [(limit, False) for limit in above]


def _regime(equation: FileEquation) -> dict[str, bool]:
    """Tells, for each constraint that the equation's tags name, whether it binds."""
    return {x: tag == "bind" for tag in ("relax", "bind") for x in NAME.findall(equation.tags.get(tag, ""))}


def is_in_reference_regime(equation: FileEquation) -> bool:
    return not any(_regime(equation).values())


def join_regimes(system: System, regimes: Mapping[str, Regimes]) -> list[str]:
    """Makes one equation of the versions of each. Gives the constraints at which the model jumps."""
    groups: dict[object, list[FileEquation]] = {}
    for equation in system.equations:
        for name in _regime(equation):
            if name not in regimes or "name" not in equation.tags:
                refuse(equation.where, f"this needs a `name` tag, and '{name}' in `occbin_constraints`.")
        groups.setdefault(equation.tags["name"] if _regime(equation) else equation, []).append(equation)
    joiner = _Joiner(system, regimes, [group[0] for group in groups.values() if not _regime(group[0])])
    switched = [group for group in groups.values() if _regime(group[0])]
    for group in switched:
        joiner.look_for_kinks(group)
    system.equations = [joiner.joined(group, {}) for group in groups.values()]
    return sorted(joiner.jumps)


class _Joiner:
    """Joins OccBin's versions of an equation: by min or max where they meet at a kink, else by a switch."""

    def __init__(self, system: System, regimes: Mapping[str, Regimes], common: list[FileEquation]) -> None:
        self.system, self.regimes = system, regimes
        self.static = [equation for equation in common if not equation.residual.lead and not equation.bound]
        self.kinks: dict[str, Gaps] = {}
        self.jumps: set[str] = set()

    def look_for_kinks(self, group: list[FileEquation]) -> None:
        relaxed = _version(group, {})
        for name in sorted({name for equation in group for name in _regime(equation)} - set(self.kinks)):
            if gaps := self._gaps(relaxed, _version(group, {name: True}), self.regimes[name]):
                self.kinks[name] = gaps

    def joined(self, group: list[FileEquation], decided: dict[str, bool]) -> FileEquation:
        open_names = sorted({name for equation in group for name in _regime(equation)} - set(decided))
        if not open_names:
            return _version(group, decided)
        name = open_names[0]
        relaxed, binding = (self.joined(group, decided | {name: binds}) for binds in (False, True))
        if relaxed.residual is binding.residual:
            return relaxed
        gaps = self.kinks.get(name)
        if gaps and _is_gap_of(gaps[0], relaxed) and _is_gap_of(gaps[1], binding):
            return _complementary(relaxed, binding, gaps)
        switch = self._switch(name)
        left = relaxed.left + switch * tidy(binding.left - relaxed.left)
        return replace(relaxed, left=left, right=relaxed.right + switch * tidy(binding.right - relaxed.right))

    def _switch(self, name: str) -> Term:
        """Returns a term that is one while the constraint binds, and otherwise zero."""
        self.jumps.add(name)
        if name in self.kinks and not any(gap.lead for gap in self.kinks[name]):
            return apply(">", *self.kinks[name])
        regime = self.regimes[name]
        if regime.relax and _margin(regime.relax) is not _margin(regime.bind, is_negated=True):
            refuse(
                regime.place,
                f"the `bind` and `relax` conditions of '{name}' are neither opposites, nor the halves of a "
                "complementarity condition, so they do not say which regime holds. Use min or max.",
            )
        return regime.bind

    def _gaps(self, relaxed: FileEquation, binding: FileEquation, regime: Regimes) -> Gaps | None:
        """Returns the two residuals with the signs that make them complementary, if there are such.

        Where both equations hold, both conditions must be on their border. A small step into each regime
        then shows the sign of the other regime's residual.
        """
        starts = _margin(regime.bind)
        ends = _margin(regime.relax) if regime.relax else _margin(regime.bind, is_negated=True)
        if starts is None or ends is None or relaxed.residual is binding.residual:
            return None
        terms = [relaxed.residual, binding.residual, starts, ends, *(e.residual for e in self.static)]
        leaves = sorted({leaf for term in terms for leaf in term.symbols}, key=lambda x: (x.name, x.date))
        free = {leaf: symbol(f"{leaf.name} at {leaf.date}") for leaf in leaves}
        first, second, starts, ends, *others = (substitute(term, free) for term in terms)
        names = [leaf.name for leaf in free.values()]
        nudges = STEP * np.random.default_rng(0).uniform(size=len(leaves))  # away from any coincidence
        start = self.system.values | {
            name: self.system.values[leaf.name] * (1 + nudge)
            for name, leaf, nudge in zip(names, leaves, nudges.tolist(), strict=True)
        }

        def where(first_gap: float, second_gap: float, near: Mapping[str, float]) -> dict[str, float] | None:
            targets = [(first, first_gap), (second, second_gap), *((other, 0.0) for other in others)]
            return project([FileEquation(regime.place, x, number(gap)) for x, gap in targets], names, near)

        border = where(0, 0, start)
        if not border or not all(abs(evaluate(margin, border)) < ON_THE_BORDER for margin in (starts, ends)):
            return None
        in_binding, in_relaxed = where(STEP, 0, border), where(0, STEP, border)
        if not in_binding or not in_relaxed:
            return None
        to_end = evaluate(ends, in_binding) - evaluate(ends, border)
        to_start = evaluate(starts, in_relaxed) - evaluate(starts, border)
        if not all(math.isfinite(move) and abs(move) > STEP**4 for move in (to_end, to_start)):
            return None
        return _gap(relaxed, to_end < 0), _gap(binding, to_start < 0)


def _version(group: list[FileEquation], binds: Mapping[str, bool]) -> FileEquation:
    found = [e for e in group if all(binds.get(name, False) == wanted for name, wanted in _regime(e).items())]
    if len(found) != 1:
        binding = " and ".join(name for name in binds if binds[name]) or "no constraint"
        refuse(group[0].where, f"there are {len(found)} versions of this equation for when {binding} binds.")
    return found[0]


def _margin(condition: Term, is_negated: bool = False) -> Term | None:
    """Returns a term that is positive where the condition holds."""
    if condition.op not in INEQUALITIES:
        return None
    left, right = condition.args
    return left - right if (condition.op[0] == ">") != is_negated else right - left


def _gap(equation: FileEquation, is_left_larger: bool) -> Term:
    return equation.left - equation.right if is_left_larger else equation.right - equation.left


def _is_gap_of(gap: Term, equation: FileEquation) -> bool:
    return gap in (_gap(equation, True), _gap(equation, False))


def _complementary(relaxed: FileEquation, binding: FileEquation, gaps: Gaps) -> FileEquation:
    signs = [gap is equation.residual for gap, equation in zip(gaps, (relaxed, binding), strict=True)]
    if relaxed.left is binding.left and signs[0] == signs[1] and not any(gap.lead for gap in gaps):
        return replace(relaxed, right=apply("max" if signs[0] else "min", relaxed.right, binding.right))
    return replace(relaxed, left=ZERO, right=apply("min", *map(expectation, gaps)))


def is_minimum(equations: list[FileEquation], variables: list[str], values: Values, discount: float) -> bool:
    """Tells whether the objective is a loss. Its conditions are those of a maximum, until there is a bound.

    Push a bounded variable above its best value, and let the others adjust. Its condition, the Lagrangian's
    slope, then turns positive at a minimum. The linearized conditions are symmetric along a path that grows
    by 1/√β, so that this is a second derivative; the path alternates in sign to keep clear of unit roots.
    """
    row, bound = next((row, x.bound) for row, x in enumerate(equations) if x.bound)
    system = System(variables, [], equations, dict(values), Names(values))
    jacobian = system.jacobian(Subsystem(variables, equations), -(discount**-0.5))
    # A bound's equation reads 0 = condition, so this moves the condition to 1.
    moves = jacobian.solve(-jacobian.weights * (np.arange(len(equations)) == row))
    return bool(moves[variables.index(min(bound.names.intersection(variables)))] > 0)


def with_bare_multipliers(
    equations: list[FileEquation], multipliers: Collection[str], guesses: Values
) -> list[FileEquation]:
    """Simplifies the planner's conditions.

    At a bound only the sign of the planner's condition counts, so factors that keep their sign can go. That
    leaves the textbook's form, in which a bound on the rate complements the Euler equation's multiplier. Its
    sign is chosen so that it is positive at a lower bound.
    """
    equations = list(equations)
    for row in range(len(equations)):
        if equations[row].bound and (found := _only_multiplier(equations[row].right, multipliers, guesses)):
            multiplier, factor = found
            if factor > 0:
                equations = [equation.changed(partial(_negated, multiplier.name)) for equation in equations]
            equations[row] = replace(equations[row], right=-multiplier)
    return equations


def _only_multiplier(condition: Term, names: Collection[str], guesses: Values) -> tuple[Term, float] | None:
    """Splits a condition into one multiplier and the value of factors that keep their sign, if it can."""
    pieces = factors(condition)
    others = [piece for piece in pieces if not piece[0].names & set(names)]
    own = [part for part, divides in pieces if (part, divides) not in others]
    could_cross_zero = any(part.op in ("+", "-") and part.symbols and not divides for part, divides in others)
    factor = evaluate(product(others), guesses)
    is_bare = len(own) == 1 and own[0].op == "symbol" and not own[0].date
    return (own[0], factor) if is_bare and not could_cross_zero and abs(factor) > 0 else None


def _negated(name: str, term: Term) -> Term:
    negated = {leaf: -leaf for leaf in term.symbols if leaf.name == name}
    return tidy(substitute(term, negated)) if negated else term


def chained_bounds(bounds: list[Term], name: str) -> Term | None:
    """Returns one inequality, such as 0 < i < 1, from a lower and an upper bound."""
    if len(bounds) != 2 or not all(bound.op[0] in "<>" for bound in bounds):
        return reduce(lambda first, second: apply("min", first, second), bounds) if bounds else None
    ascending = (bound.args if bound.op[0] == "<" else bound.args[::-1] for bound in bounds)
    lower, upper = sorted(ascending, key=lambda sides: sides[0] is symbol(name))
    return apply("<", apply("<", *lower), upper[1])
