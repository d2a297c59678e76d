"""The first-order conditions of a planner who can commit (a Ramsey problem).

The planner maximizes E Σ β^t U(y_t) subject to the private equations E_t f_i(y_{t+1}, y_t, y_{t-1}, ...) = 0.
With a multiplier μ_i for each, the condition for a variable y is

    ∂U/∂y + Σ_k β^(-k) E_t [Σ_i μ_i ∂f_i/∂y(k)](-k) = 0,

where (-k) moves a term k periods back. Where f_i has a summand h(y_t) g(y_{t+1}), the past enters only
through the promise μ_i h, which is therefore one state, in place of the lags of all its variables. Promises
start from their steady state and not from zero, so the policy is that of the timeless perspective.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from functools import cached_property

import numpy as np

from gssa_cli.expressions.algebra import split_by_date
from gssa_cli.expressions.calculus import Values, derivative, evaluate, gradient
from gssa_cli.expressions.terms import (
    ONE,
    ZERO,
    Term,
    number,
    reachable,
    shift,
    substitute_named,
    summands,
    symbol,
    total,
)
from gssa_cli.model.matrices import incidence_of, matched_rows
from gssa_cli.numerics import Array
from gssa_cli.support.records import record


@record
class Planner:
    multipliers: list[str]
    promises: dict[str, Term]  # variables that stand for a multiplier times what is known with it
    conditions: dict[str, Term]  # for each variable that is chosen, the Lagrangian's derivative in it

    def best_multipliers(self, values: Values) -> tuple[dict[str, float], Array]:
        """Returns the multipliers that best meet the steady state's conditions, and the gaps that they leave.

        The conditions are linear in the multipliers, so this is a regression.
        """
        at_zero = {**values, **dict.fromkeys(self.multipliers, 0.0)}
        column = {name: position for position, name in enumerate(self.multipliers)}
        gaps = np.array([evaluate(condition, at_zero) for condition in self._in_multipliers])
        slopes = np.zeros((len(gaps), len(column)))
        for row, condition in enumerate(self._in_multipliers):
            for leaf, slope in gradient(condition, at_zero).items():
                if leaf.name in column:
                    slopes[row, column[leaf.name]] += slope
        if not np.isfinite(slopes).all() or not np.isfinite(gaps).all():
            return dict.fromkeys([*column, *self.promises], 0.0), np.full(len(gaps), np.nan)
        best = np.linalg.lstsq(slopes, -gaps, rcond=None)[0]
        found = dict(zip(column, best.tolist(), strict=True))
        promised = {name: evaluate(term, at_zero | found) for name, term in self.promises.items()}
        return found | promised, gaps + slopes @ best

    @cached_property
    def _in_multipliers(self) -> list[Term]:
        return [substitute_named(term, self.promises) for term in self.conditions.values()]


def derive_planner(
    objective: Term,
    discount: Term,
    constraints: Mapping[str, Term],
    variables: Sequence[str],
    bounded: Collection[str],
    fresh: Callable[[str], str],
) -> Planner:
    """Derives the first-order conditions. `constraints` are the f_i, by the names of their multipliers."""
    constraints, chosen = _without_exogenous(constraints, variables)
    while idle := _idle(objective, constraints, [name for name in chosen if name not in bounded]):
        constraints = {name: residual for name, residual in constraints.items() if name not in idle}
        chosen = [name for name in chosen if name not in idle.values()]
    promises: dict[Term, str] = {}

    def promise(multiplier: Term, known: Term) -> Term:
        if known is ONE:
            return multiplier
        if multiplier * known not in promises:
            promises[multiplier * known] = fresh(f"{multiplier.name}_promise")
        return symbol(promises[multiplier * known])

    conditions = dict.fromkeys(chosen, ZERO)
    for term, multiplier in [(objective, ONE), *((f, symbol(name)) for name, f in constraints.items())]:
        for leaf in (leaf for leaf in term.leaves("symbol") if leaf.name in conditions):
            power = discount ** number(abs(leaf.date))
            if leaf.date <= 0:
                conditions[leaf.name] += power * shift(multiplier * derivative(term, leaf), -leaf.date)
                continue
            for known, ahead in (split_by_date(total([x])) for x in summands(term) if leaf in x[0].symbols):
                slope = promise(multiplier, known) * derivative(ahead, leaf)
                conditions[leaf.name] += shift(slope, -leaf.date) / power
    return Planner(list(constraints), {name: term for term, name in promises.items()}, conditions)


def _without_exogenous(
    constraints: Mapping[str, Term], variables: Sequence[str]
) -> tuple[dict[str, Term], list[str]]:
    """Leaves out the variables that no choice can move, and their equations, which need no multipliers."""
    uses = [residual.names for residual in constraints.values()]
    equation_of = dict(zip(variables, matched_rows(incidence_of(uses, variables)), strict=True))
    movable = reachable(
        (name for name, row in equation_of.items() if row < 0),
        lambda name: (other for other, row in equation_of.items() if row >= 0 and name in uses[row]),
    )
    kept = {name: residual for name, residual in constraints.items() if residual.names & movable}
    return kept, [name for name in variables if name in movable]


def _idle(objective: Term, constraints: Mapping[str, Term], free: Sequence[str]) -> dict[str, str]:
    """Returns multipliers that are always zero, each with the variable that its equation only reports.

    Those variables appear in no other equations, and never with a lag, so they can always adjust. For a
    recursion such as V = u + βV(+1), the timeless conditions would leave the multiplier undetermined.
    """
    lagged = {leaf.name for term in constraints.values() for leaf in term.symbols if leaf.date < 0}
    today = {leaf.name for term in constraints.values() for leaf in term.symbols if not leaf.date}
    names = [name for name in free if name in today - lagged - objective.names]
    incidence = incidence_of([term.names for term in constraints.values()], names)
    idle = {row: column for column, row in enumerate(matched_rows(incidence)) if row >= 0}
    while (others := np.delete(incidence, list(idle), axis=0))[:, list(idle.values())].any():
        idle = {row: column for row, column in idle.items() if not others[:, column].any()}
    return {list(constraints)[row]: names[column] for row, column in idle.items()}
