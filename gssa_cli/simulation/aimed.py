"""Integration across kinks and jumps, where Gaussian and monomial rules fail.

An aimed rule, A(J), is a trapezoid rule with J nodes along the direction in which the shocks move a
constraint's slack, and a small rule across it. An expectation such as E[(x(+1) > 0)] gets many evenly spread
nodes, since a policy that was fitted and tested with one Gaussian rule would look exact.
"""

from collections.abc import Callable, Sequence
from dataclasses import field
from functools import cache

import numpy as np

from gssa_cli.expressions.graph import Node, needed_for
from gssa_cli.model.model import Model
from gssa_cli.model.perturbation.linear import solve_linear_at
from gssa_cli.model.shocks import Shocks
from gssa_cli.model.steady.search import SteadyState
from gssa_cli.numerics import Array
from gssa_cli.numerics.integration import (
    Quadrature,
    Rule,
    cross,
    equally_likely,
    scattered,
    standard_quadrature,
)
from gssa_cli.policy.protocol import Policy
from gssa_cli.simulation.expectations import evaluate
from gssa_cli.simulation.kinks import kinks_of
from gssa_cli.simulation.nodes import FixedNodes, Nodes
from gssa_cli.simulation.paths import Path
from gssa_cli.support.records import record

WIDEST = 5.5  # standard deviations
FAR = 7  # standard deviations of a slack
SCATTERED_PER_NODE = 4
ONE_DIRECTION = 0.9  # the share of the slacks' variance that it must explain
JUMP_NODES = 1001  # a probability is then within 0.0005
KINK_NODES = 135
# With several shocks. Nodes along one line will not do, since a switch's direction turns with the state.
SCATTERED_NODES = {JUMP_NODES: 16_384, KINK_NODES: 1024}
Group = tuple[list[Node], Nodes]  # targets that share a rule


def _trapezoid(J: int) -> Quadrature:
    nodes = np.linspace(-1, 1, J) * min(WIDEST, np.sqrt(J))
    weights = np.exp(-(nodes**2) / 2)
    weights /= weights.sum()
    return nodes[None] / np.sqrt(weights @ nodes**2), weights


@record
class Aim:
    shocks: Shocks
    axes: Array  # orthonormal columns in the space of the standard normal draws; the first is aimed
    is_single: bool  # False if several constraints point different ways

    @classmethod
    def at(cls, shocks: Shocks, gaps: Array, realized: Array) -> "Aim | None":
        """Finds the direction from the slacks `gaps` (kinks × periods) along a path, and the shocks that
        followed each period.
        """
        gaps = gaps[np.isfinite(gaps).all(axis=1)]
        # A constraint that stays far from binding bends nothing.
        gaps = gaps[np.abs(gaps.mean(axis=1)) < FAR * gaps.std(axis=1)]
        if not shocks.dimensions or not len(gaps):
            return None
        if shocks.dimensions == 1:
            return cls(shocks, np.ones((1, 1)), True)
        count = gaps.shape[1] - 1
        draws = np.linalg.pinv(shocks.factor[:, shocks.factor.any(axis=0)]) @ realized[: len(shocks), :count]
        regressors = np.vstack([draws, gaps[:, :-1], np.ones(count)]).T
        slopes = np.linalg.lstsq(regressors, gaps[:, 1:].T)[0][: len(draws)]
        axes, sizes, _ = np.linalg.svd(slopes / (np.linalg.norm(slopes, axis=0) + 1e-300))
        return cls(shocks, axes, bool(sizes[0] ** 2 >= ONE_DIRECTION * (sizes**2).sum()))

    def nodes(self, J: int, line: Callable[[int], Quadrature] = _trapezoid) -> FixedNodes:
        N = len(self.axes)
        nodes, weights = (
            _along_one_axis(N, line(J | 1)) if self.is_single else scattered(N, SCATTERED_PER_NODE * J)
        )
        return FixedNodes(*self.shocks.from_quadrature((self.axes @ nodes, weights)))

    def lattice(self, J: int) -> FixedNodes:
        """Gives A(J), but for two shocks with half of its nodes: they zigzag across the aimed direction."""
        if len(self.axes) != 2 or not self.is_single:
            return self.nodes(J)
        along, weights = _trapezoid(3 * J // 2 | 1)
        across = (-1.0) ** np.arange(len(weights))
        across -= weights @ across
        nodes = np.vstack([along, across / np.sqrt(weights @ across**2)])
        return FixedNodes(*self.shocks.from_quadrature((self.axes @ nodes, weights)))


def _along_one_axis(N: int, line: Quadrature) -> Quadrature:
    """Builds a product rule for up to two shocks; with more, ±√3 on each other axis, weighted off
    the centre.
    """
    if N <= 2:
        return cross(line, standard_quadrature(Rule("Q", 3), N - 1))
    across = np.sqrt(3) * np.c_[np.eye(N)[:, 1:], -np.eye(N)[:, 1:]]
    weights = np.r_[line[1], np.full(across.shape[1], 1 / 6)]
    weights[len(line[1]) // 2] -= across.shape[1] / 6
    return np.c_[np.eye(N, 1) * line[0], across], weights


def switches(targets: Sequence[Node]) -> list[Node]:
    """Gives the comparisons, minima and maxima whose outcome is known only next period."""
    return [node for node in needed_for(targets) if node.is_random and node.op in ("greater", "min", "max")]


def unforeseen_switches(model: Model) -> list[Node]:
    """Lists the switches of the equations, unless all are next period's constraints, which aim the rules
    anyway.
    """
    found = switches(model.residuals)
    constraints = (
        switches([model.next_nodes[name] for name in model.source.definitions]) if kinks_of(model) else []
    )
    return found if any(node.op == "greater" or node not in constraints for node in found) else []


def nodes_across(model: Model, steady: SteadyState, found: list[Node]) -> tuple[FixedNodes, str] | None:
    """Gives a rule that is fit for these switches, and its name; None if no normal shock moves them."""
    shocks = model.shocks
    if not found or not shocks.dimensions:
        return None
    J = JUMP_NODES if any(node.op == "greater" for node in found) else KINK_NODES
    if shocks.dimensions == 1:
        return FixedNodes(*shocks.from_quadrature(equally_likely(J))), f"A({J})"
    directions = _directions(model, steady, found)
    axes = np.eye(shocks.dimensions) if directions is None else np.linalg.svd(directions)[0]
    nodes, weights = _sobol(shocks.dimensions, SCATTERED_NODES[J])
    return FixedNodes(*shocks.from_quadrature((axes @ nodes, weights))), f"A({len(weights)})"


@cache
def _sobol(N: int, count: int) -> Quadrature:
    """Gives Sobol's points, mirrored and rescaled to make three moments exact.

    They are most even along the first axes.
    """
    from scipy.stats import norm, qmc

    half = norm.ppf(qmc.Sobol(N, seed=0).random(count // 2)).T
    half = np.linalg.solve(np.linalg.cholesky(half @ half.T / half.shape[1]), half)
    return np.c_[half, -half], np.full(count, 1 / count)


def _directions(model: Model, steady: SteadyState, found: list[Node]) -> Array | None:
    """Says how the standard draws move each switch at the steady state, as columns of length 1."""
    linear, shocks = solve_linear_at(model, steady), model.shocks
    if linear.rough_P is None:
        return None
    draws = np.zeros((len(model.shock_mean), shocks.dimensions))
    draws[: len(shocks)] = shocks.factor[:, shocks.factor.any(axis=0)]
    moves = {"shock": draws, "next": linear.rough_P @ linear.linearization.g_e @ draws}
    sides = model.slopes(
        [side for node in found for side in node.args], steady.states, steady.controls, **moves
    )
    slopes = np.vstack([first - second for first, second in zip(sides[::2], sides[1::2], strict=True)])
    sizes = np.linalg.norm(slopes, axis=1)
    return slopes.T / sizes if (sizes > 0).all() else None


@record
class Integrator:
    model: Model
    steady: SteadyState
    usual: Nodes  # for smooth expectations
    shift: Array | None = None  # of next period's shocks by a known draw, which `usual` has in it already
    _groups: dict[tuple[Node, ...], list[Group]] = field(default_factory=dict)

    def values(self, targets: Sequence[Node], policy: Policy, path: Path) -> Array:
        """Gives the targets, stacked as (rows × points)."""
        if (key := tuple(targets)) not in self._groups:
            self._groups[key] = self._grouped(targets)
        groups = self._groups[key]
        if len(groups) == 1:
            return evaluate(self.model, targets, policy, path, groups[0][1])
        found: dict[Node, Array] = {}
        for members, nodes in groups:
            ends = np.cumsum([member.length or 1 for member in members])
            parts = np.split(evaluate(self.model, members, policy, path, nodes), ends[:-1])
            found.update(zip(members, parts, strict=True))
        return np.vstack([found[target] for target in targets])

    def _grouped(self, targets: Sequence[Node]) -> list[Group]:
        by_switches: dict[tuple[Node, ...], list[Node]] = {}
        for target in targets:
            by_switches.setdefault(tuple(switches([target]) if target.level else ()), []).append(target)
        return [(members, self._rule_for(list(found))) for found, members in by_switches.items()]

    def _rule_for(self, found: list[Node]) -> Nodes:
        if not (across := nodes_across(self.model, self.steady, found)):
            return self.usual
        nodes = across[0]
        return nodes if self.shift is None else FixedNodes(nodes.shocks + self.shift[:, None], nodes.weights)
