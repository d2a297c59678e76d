"""How the equations respond to today's controls and to tomorrow's, under a given policy.

A change d in the policy changes the residuals by about A d(s) + C E[d(s')]. A includes the effect through
next period's states. A change is measured in each control's `unit`, or relative to the control itself where
that keeps its sign.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from gssa_cli.evaluation.expectations import evaluate
from gssa_cli.evaluation.nodes import Nodes
from gssa_cli.evaluation.simulation import Path
from gssa_cli.model.model import Model
from gssa_cli.model.perturbation.linear import linearize
from gssa_cli.model.steady.search import SteadyState
from gssa_cli.numerics import Array
from gssa_cli.numerics.basis import Basis
from gssa_cli.policy.nudged import Nudged
from gssa_cli.policy.polynomial import Polynomial
from gssa_cli.policy.protocol import Policy
from gssa_cli.symbolic.graph import NEXT_CONTROL, Node, needed_for

STEP = 1e-7  # of a finite difference
MOST_CONTROLS = 60  # for derivatives at each point, whose cost grows with the cube of this number
CONSTANT = Basis("ordinary", 1, False, np.zeros(0, dtype=np.int64), *np.zeros((4, 0)))


@dataclass(frozen=True, eq=False)
class Units:
    relative: Array  # a mask of the controls
    unit: Array

    def at(self, controls: Array) -> Array:
        """The change in each control that counts as 1, as (controls × points)."""
        return self.unit[:, None] * np.where(self.relative[:, None], controls, 1)


@dataclass(frozen=True, eq=False)
class Derivatives:
    """A is (points × equations × controls), and C has a column for each of the controls `ahead`.

    One point may stand for all.
    """

    A: Array
    C: Array
    ahead: Array

    @cached_property
    def inverse(self) -> Array:
        """A⁻¹, which is NaN where there is none."""
        usable = np.isfinite(self.A.sum(axis=(1, 2)) + self.C.sum(axis=(1, 2)))
        A = np.where(usable[:, None, None], self.A, np.eye(self.A.shape[1]))
        try:
            inverse = 1 / A if A.shape[1] == 1 else np.linalg.inv(A)
        except np.linalg.LinAlgError:
            usable &= np.linalg.slogdet(A)[0] != 0
            inverse = np.linalg.inv(np.where(usable[:, None, None], A, np.eye(A.shape[1])))
        return np.where(usable[:, None, None] & np.isfinite(inverse), inverse, np.nan)

    @cached_property
    def forward(self) -> Array:
        """A⁻¹C: today's controls fall by this much when tomorrow's rise by 1."""
        return self.inverse @ self.C

    def solved(self, residuals: Array) -> Array:
        """A⁻¹ r, as (points × controls), from (equations × points)."""
        if len(self.A) == 1:
            return (self.inverse[0] @ residuals).T
        return np.einsum("pij,jp->pi", self.inverse, residuals)


@lru_cache(maxsize=4)
def controls_ahead(model: Model) -> Array:
    """The controls whose next value enters an equation."""
    enters = np.zeros(model.controls.size, dtype=bool)
    for node in needed_for(model.residuals):
        if node.depends & NEXT_CONTROL and not node.args:
            enters[node.value] = True
    return np.flatnonzero(enters)


def derivatives_by_point(
    model: Model, residuals: list[Node], policy: Policy, path: Path, nodes: Nodes, units: Units
) -> Derivatives:
    count, points, ahead = model.controls.size, path.states.shape[1], controls_ahead(model)
    moved = np.tile(path.controls[:, None], (1, count + 1, 1))
    moved[np.arange(count), np.arange(count)] += STEP * units.at(path.controls)
    together = Path(np.tile(path.states, count + 1), moved.reshape(count, -1))
    today = evaluate(model, residuals, policy, together, nodes).reshape(-1, count + 1, points)
    tomorrow = np.empty((len(today), len(ahead), points))
    for column, shift in enumerate(STEP * np.diag(units.unit)[ahead]):
        nudged = Nudged(policy, Polynomial(CONSTANT, shift[None], False), units.relative)
        tomorrow[:, column] = evaluate(model, residuals, nudged, path, nodes)
    A, C = ((values - today[:, count:]).transpose(2, 0, 1) / STEP for values in (today[:, :count], tomorrow))
    return Derivatives(A, C, ahead)


_linearized = lru_cache(maxsize=1)(linearize)


def derivatives_at_steady_state(
    model: Model, steady: SteadyState, policy: Policy, units: Units
) -> Derivatives:
    """Of the model's own residuals, for models with too many controls to do better."""
    d, ahead = _linearized(model, steady), controls_ahead(model)
    steps = STEP * np.maximum(np.abs(steady.states), 1)
    controls = policy.controls(steady.states[:, None] + np.c_[np.diag(steps), np.zeros(len(steps))])
    slope = (controls[:, :-1] - controls[:, -1:]) / steps
    sizes = units.at(steady.controls[:, None]).T
    A, C = (d.r_x + d.r_next @ (slope @ d.g_x)) * sizes, d.r_next * sizes
    return Derivatives(A[None], C[None, :, ahead], ahead)


def typical_size(values: Array) -> Array:
    """Each row's mean absolute value; 1 for a row that is zero but for rounding."""
    sizes = np.abs(values).mean(axis=1)
    return np.where(sizes > 1e-13, sizes, 1.0)
