"""Prices and welfare that feed nothing back: they are solved after the allocation, and cannot spoil it.

Matching each equation with a control orders a model into blocks (Dulmage and Mendelsohn). The allocation is
the controls that move the states, and all that their equations need. Each other block is called a price here.
To leave one out, its equations are replaced by `price = 0`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gssa_cli.accuracy.derivatives import controls_ahead
from gssa_cli.expressions.graph import NEXT_CONTROL, Node, needed_for
from gssa_cli.model.model import Model
from gssa_cli.model.perturbation.linear import solve_linear_at
from gssa_cli.model.steady.search import SteadyState
from gssa_cli.numerics import Array
from gssa_cli.policy.features import FeaturePolicy
from gssa_cli.solvers.projection.problem import Problem


@dataclass(frozen=True)
class Price:
    """Controls that are determined together, and on which the allocation does not depend."""

    names: frozenset[str]
    equations: tuple[tuple[int, str], ...]  # the position of each, and the control that it determines
    needs: frozenset[str]  # the controls that they depend on, directly or not


def prices_of(problem: Problem) -> list[Price]:
    """Gives the prices, each after those that it needs; none unless one of them looks ahead."""
    model = problem.model
    if problem.has_sums or not problem.is_linearized_by_point:
        return []
    uses = [_controls_in(model, [residual]) for residual in model.residuals]
    equation_of = _matching(model, uses)
    if len(equation_of) < len(model.controls.rows):
        return []

    def behind(names: set[str]) -> frozenset[str]:
        while more := {other for name in names for other in uses[equation_of[name]]} - names:
            names = names | more
        return frozenset(names)

    laws = [model.next_nodes[name] for name in model.states.names_in(~model.passive)]
    constraints = [side for condition in model.complementarities for side in condition.sides]
    allocation, blocks = behind(_controls_in(model, laws + constraints)), dict[frozenset[str], list[str]]()
    for name in model.controls:
        if name not in allocation:
            blocks.setdefault(behind({name}), []).append(name)
    looks_ahead = [model.controls.mask(names)[controls_ahead(model)].any() for names in blocks.values()]
    if not any(looks_ahead) or not any(model.residuals[equation_of[name]].level for name in allocation):
        return []
    return [
        Price(frozenset(names), tuple((equation_of[name], name) for name in names), needs)
        for needs, names in sorted(blocks.items(), key=lambda block: len(block[0]))
    ]


def without(problem: Problem, prices: Sequence[Price]) -> Problem:
    """Gives the problem in which these prices are zero."""
    if not prices:
        return problem
    model, equations = problem.model, list(problem.model.equations)
    for position, name in (pair for price in prices for pair in price.equations):
        node = model.nodes[name]
        zero = model.graph.constant(("zeros", node.length), np.zeros(node.length or ()))
        equations[position] = replace(equations[position], left=node, right=zero, residual=node)
    is_zero = model.controls.mask(name for price in prices for name in price.names)
    model = replace(model, equations=equations)
    steady = SteadyState.at(
        model, np.r_[problem.steady.states, np.where(is_zero, 0, problem.steady.controls)]
    )
    return Problem(model, problem.settings, solve_linear_at(model, steady), is_zero)


def with_constants(policy: FeaturePolicy, controls: Array, values: Array, signs: Array) -> FeaturePolicy:
    """Makes the controls in this mask constant, in logarithms where `signs` is not 0."""
    B, tail = np.where(controls, 0, policy.B), np.where(controls, 0, policy.tail)
    B[:, 0] += np.where(controls, np.where(signs != 0, np.log(np.abs(values)), values), 0)
    return replace(policy, B=B, tail=tail, signs=np.where(controls, signs, policy.signs))


def _controls_in(model: Model, nodes: list[Node]) -> set[str]:
    inputs = [node for node in needed_for(nodes) if not node.args]
    rows = {node.value.start for node in inputs if node.op == "control" or node.depends & NEXT_CONTROL}
    return {name for name, own in model.controls.rows.items() if rows & set(range(own.start, own.stop))}


def _matching(model: Model, uses: list[set[str]]) -> dict[str, int]:
    """Gives each control an equation of its length that uses it, by augmenting paths."""
    equation_of: dict[str, int] = {}

    def assign(position: int, seen: set[str]) -> bool:
        for name in sorted(uses[position]):
            if name not in seen and model.controls.lengths[name] == model.residuals[position].length:
                seen.add(name)
                if name not in equation_of or assign(equation_of[name], seen):
                    equation_of[name] = position
                    return True
        return False

    for position in range(len(uses)):
        assign(position, set())
    return equation_of
