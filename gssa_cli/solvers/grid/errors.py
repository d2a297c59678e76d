"""The errors of a grid solution, at states off the grid.

Today's choices rest on an interpolated tomorrow. Here tomorrow is solved anew at each draw, with a finer
rule. The error is what the equations then miss by, or for a search what the value misses its own Bellman
equation by.
"""

import numpy as np

from gssa_cli.expressions.terms import ZERO, Term, apply, substitute, summands
from gssa_cli.model.choices.problem import is_pair
from gssa_cli.numerics import Array
from gssa_cli.solvers.grid.iteration import no_choice
from gssa_cli.solvers.grid.kernels import AGE_AXIS
from gssa_cli.solvers.grid.policy import GridPolicy
from gssa_cli.support.errors import InputError, SolveError

VANISHED = 1e-9  # of their mean, below which the terms of an equation are only rounding
SINGULAR = 1e-7  # a singular value of a scaled Jacobian, which differences cannot tell from zero
ROUNDING = 1e-8  # of probabilities that are formulas


def errors_at(policy: GridPolicy, points: Array, outcomes: Array | None = None, lost: float = 0) -> Array:
    """Gives the relative errors, as (equations × points). A search has one equation.

    `outcomes` are the policy's there, if they are known already. Up to the share `lost` of the points are
    left out, if some draw after them has no solution.
    """
    grid, split = policy.grid, policy.grid.program.split
    problem, outcomes = split.problem, policy.decide(points).outcomes if outcomes is None else outcomes
    if len(failed := np.flatnonzero(np.isnan(outcomes[:, 0, 0]))):
        raise no_choice(policy, points[failed[0]], "which the economy reaches")
    outcomes = outcomes[np.arange(len(points)), outcomes[..., 0].argmax(axis=1), 1:]
    today = grid.named(points, outcomes)
    check_probabilities(policy, points, outcomes)
    true, magnitudes = _true_expectations(policy, points, outcomes, lost)
    if not (is_known := np.isfinite(sum(true.values(), points[:, 0]))).all() and lost:
        return errors_at(policy, points[is_known])
    if split.objective:
        fitted, exact = (problem.values([split.objective], today | x)[0] for x in ({}, true))
        return np.abs(exact - fitted)[None] / np.maximum(np.abs(fitted), np.abs(fitted).mean() + 1e-300)
    errors, is_last = np.empty((len(split.equations), len(points))), points[:, AGE_AXIS] == problem.horizon

    def sizes(terms: list[Term], expectations: dict[Term, Array]) -> Array:
        """At the last age a term with an expectation is 0, even if its factor is infinite."""
        found = np.abs(np.broadcast_arrays(*problem.values(terms, today | expectations), is_last)[:-1])
        if (is_open := is_last & np.isnan(found)).any():
            ended = [substitute(term, dict.fromkeys(expectations, ZERO)) for term in terms]
            found = np.where(is_open, sizes(ended, {}), found) if expectations else found
        return found

    for position, equation in zip(split.equation_order, split.equations, strict=True):
        (gap,) = sizes([equation.left - equation.right], true)
        sides = equation.right.args if is_pair(equation) else equation
        terms = [part for side in sides for part in _multiplied_out(side, {*true}) if part is not ZERO]
        largest = np.fmax(gap, sizes(terms, magnitudes).max(axis=0))
        errors[position] = gap / (
            np.maximum(largest, np.nanmean(largest) * (1 if is_pair(equation) else VANISHED)) + 1e-300
        )
    return np.nan_to_num(errors, nan=1)  # an equation that is no number does not hold


def _multiplied_out(term: Term, expected: set[Term]) -> list[Term]:
    """Gives the summands, also of a bracket with an expectation, since a product that should be 0 has no
    size."""
    if len(parts := summands(term)) > 1:
        return [inner for part, _ in parts for inner in _multiplied_out(part, expected)]
    term = parts[0][0] if parts else term
    for position, factor in enumerate(term.args[: {"*": 2, "/": 1}.get(term.op, 0)]):
        if factor.symbols & expected and len(inner := _multiplied_out(factor, expected)) > 1:
            return [apply(term.op, *term.args[:position], x, *term.args[position + 1 :]) for x in inner]
    return [term]


def _true_expectations(
    policy: GridPolicy, points: Array, outcomes: Array, lost: float
) -> tuple[dict[Term, Array], ...]:
    """Gives each expectation, and that of its integrand's absolute value."""
    grid, split = policy.grid, policy.grid.program.split
    ahead = policy.ahead(points, outcomes, grid.rule + 1)
    check_discrete_states(policy, ahead.points)
    integrands = dict(zip(split.expected, policy.integrands(ahead), strict=True))
    failed = np.flatnonzero(np.isnan(sum(integrands.values())))
    for draw in failed[:1] if len(np.unique(ahead.rows[failed])) > lost * len(points) else ():
        today = policy.describe(points[ahead.rows[draw]])
        raise no_choice(policy, ahead.points[draw], f"which can follow {today}")
    return tuple({name: ahead.mean(form(x)) for name, x in integrands.items()} for form in (np.ravel, np.abs))


def check_probabilities(policy: GridPolicy, points: Array, outcomes: Array) -> None:
    """Checks that those which are formulas lie between 0 and 1, and add up to 1, wherever the economy
    goes."""
    for title, terms in policy.grid.program.problem.risk.distributions.items():
        values = policy.values(terms, points, outcomes)
        is_wrong = (values.min(axis=0) < -ROUNDING) | (np.abs(values.sum(axis=0) - 1) > ROUNDING)
        for row in np.flatnonzero(is_wrong)[:1]:
            listed = ", ".join(f"{value:.6g}" for value in values[:, row])
            raise InputError(
                f"At {policy.describe(points[row])}, {title} are {listed}. They must lie between 0 and 1, "
                "and add up to 1."
            )


def check_discrete_states(policy: GridPolicy, points: Array) -> None:
    problem = policy.grid.program.problem
    for column, (name, nodes) in enumerate(policy.grid.nodes.items()):
        if name in problem.discrete and name not in problem.passive:
            values = np.unique(points[np.isfinite(points[:, column]), column])
            distances = np.abs(values[:, None] - nodes).min(axis=1)
            for value in values[distances > 1e-9 * np.diff(nodes).min()][:1]:
                raise SolveError(
                    f"The law of motion of {name} gives {value:.6g}, which is not among its `discrete` "
                    "values",
                    "refused",
                    "List that value, or cap the law with min(...).",
                )


def check_that_controls_are_determined(policy: GridPolicy, sample: Array) -> None:
    """Newton's method leaves alone what no equation fixes, as a portfolio's shares where nothing is saved. If
    that is so at every state, the model has many solutions."""
    grid, split = policy.grid, policy.grid.program.split
    newton, count = grid.tools(grid.program.is_direct).newton.value, len(split.equations)
    assert newton
    for point in sample[np.linspace(0, len(sample) - 1, 8).astype(int)]:
        if np.isnan(policy.decide(point[None], has_outcomes=False).carried).any():
            return
        rows, pairs = np.arange(count), len(newton.sides) - count
        rows[count - pairs :] += pairs * (newton.sides[count:] < newton.sides[count - pairs : count])
        jacobian = newton.jacobian[rows] / (np.abs(newton.jacobian[rows]).max(axis=1, keepdims=True) + 1e-300)
        left, singular, _ = np.linalg.svd(jacobian / (np.abs(jacobian).max(axis=0) + 1e-300))
        if singular[-1] > SINGULAR:
            return
    repeating = sorted(split.equation_order[row] + 1 for row in np.flatnonzero(np.abs(left[:, -1]) > 0.01))
    raise SolveError(
        "The equations do not determine the controls. These repeat each other, so one is needless and "
        f"another is missing: {', '.join(f'equation {number}' for number in repeating)}",
        "indeterminate",
    )
