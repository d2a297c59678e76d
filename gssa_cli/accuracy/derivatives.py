"""How the equations respond to today's controls and to tomorrow's, under a given policy.

A change d in the policy changes the residuals by about A d(s) + C E[d(s')]. A includes the effect through
next period's states. A change is measured in each control's `unit`, or relative to the control itself where
that keeps its sign.
"""

from functools import cached_property, lru_cache
from types import SimpleNamespace

import numpy as np

from gssa_cli.expressions.graph import NEXT_CONTROL, Node, needed_for
from gssa_cli.model.model import Model
from gssa_cli.model.perturbation.linear import linearize
from gssa_cli.model.steady.search import SteadyState
from gssa_cli.numerics import Array
from gssa_cli.numerics.machine import Rows, Section, as_table, derivatives
from gssa_cli.policy.protocol import Policy, jacobian_at, selected
from gssa_cli.simulation.expectations import Integration
from gssa_cli.simulation.nodes import Nodes
from gssa_cli.simulation.paths import Path
from gssa_cli.simulation.units import Units
from gssa_cli.support.records import record

MOST_CONTROLS = 60  # for derivatives at each point, whose cost grows with the cube of this number


@record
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
        """Gives A⁻¹r as (points × controls), from r as (equations × points)."""
        if len(self.A) == 1:
            return (self.inverse[0] @ residuals).T
        return np.einsum("pij,jp->pi", self.inverse, residuals)


@lru_cache(maxsize=4)
def controls_ahead(model: Model) -> Array:
    """Gives the controls whose next value enters an equation."""
    enters = np.zeros(model.controls.size, dtype=bool)
    for node in needed_for(model.residuals):
        if node.depends & NEXT_CONTROL and not node.args:
            enters[node.value] = True
    return np.flatnonzero(enters)


def derivatives_by_point(
    model: Model, residuals: list[Node], policy: Policy, path: Path, nodes: Nodes, units: Units
) -> Derivatives:
    count, ahead = model.controls.size, controls_ahead(model)

    def write(integration: Integration) -> list[tuple[Rows, int]]:
        program, today = integration.program, integration.translation.inputs["control"]
        values, tomorrow = with_movable_future(integration, residuals, policy, units.relative)
        slopes = derivatives([values], [(today, program.constant(np.eye(count)))], count)
        if tomorrow:
            directions = selected(np.eye(count)[:, ahead], integration.outputs).T
            slopes += derivatives([values], [(tomorrow, program.constant(directions))], len(ahead))
        return [(rows, len(rows)) for rows in slopes]

    key = ("derivatives", policy.form, units.relative.tobytes(), ahead.tobytes())
    slopes = Integration.kept(key, model, residuals, nodes, write).run(
        SimpleNamespace(policy=policy), path, model, nodes
    )
    slopes = slopes.reshape(count + len(ahead), -1, path.states.shape[1]).T
    A = slopes[:, :, :count] * units.at(path.controls).T[:, None]
    return Derivatives(A, slopes[:, :, count:] * units.unit[ahead], ahead)


def change_in(
    model: Model, residuals: list[Node], policy: Policy, path: Path, nodes: Nodes, change: "PolicyChange"
) -> Array:
    """Gives the residuals' derivative as the policy changes in one direction, as (rows × points)."""

    def write(integration: Integration) -> list[tuple[Rows, int]]:
        program, today = integration.program, integration.translation.inputs["control"]
        values, tomorrow = with_movable_future(integration, residuals, policy, change.relative)
        given_today = program.load(
            lambda given: as_table(given.owner.change.today[:, given.points]), len(today), Section.BEFORE
        )
        inputs = [(today, given_today)]
        if tomorrow:
            states, outputs = integration.next_state, integration.outputs
            rows = change.tomorrow.write(program, states, outputs, lambda given: given.owner.change.tomorrow)
            inputs.append((tomorrow, rows))
        return [(derivatives([values], inputs)[0], len(values))]

    key = ("change", policy.form, change.tomorrow.form, change.relative.tobytes())
    owner = SimpleNamespace(policy=policy, change=change)
    return Integration.kept(key, model, residuals, nodes, write).run(owner, path, model, nodes)


@record
class PolicyChange:
    today: Array  # in the controls, at each point
    tomorrow: Policy  # gives the change in next period's controls, or where `relative`, in their logarithms
    relative: Array


def with_movable_future(
    integration: Integration, residuals: list[Node], policy: Policy, relative: Array
) -> tuple[Rows, Rows | None]:
    """Gives the residuals, and rows of zeros that are added to next period's controls, or to their
    logarithms.
    """
    program, move = integration.program, None
    if integration.ahead:
        x = policy.write(
            program, integration.next_state, integration.outputs, lambda given: given.owner.policy
        )
        shares = selected(relative[:, None].astype(float), integration.outputs)[:, 0]
        move = program.copy(program.constant(0.0), program.block(len(x), Section.LOOP))
        sizes = x * program.constant(shares) + program.constant(1 - shares)
        integration.name(integration.ahead, x + sizes * move)
    return program.stack([integration.translation.rows(node) for node in residuals]), move


def derivatives_at_steady_state(
    model: Model, steady: SteadyState, policy: Policy, units: Units
) -> Derivatives:
    """Gives A and C at the steady state, for where derivatives at each point would cost too much."""
    d, ahead, states = linearize(model, steady), controls_ahead(model), steady.states[:, None]
    markov_states = model.chain.index(states) if model.chain else None
    slope = jacobian_at(policy, model.controls.size, states, markov_states)[:, :, 0].T
    sizes = units.at(steady.controls[:, None]).T
    A, C = (d.r_x + d.r_next @ (slope @ d.g_x)) * sizes, d.r_next * sizes
    return Derivatives(A[None], C[None, :, ahead], ahead)
