"""What every part of the adaptive solver needs to know about the model."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gssa_cli.evaluation.derivatives import (
    MOST_CONTROLS,
    derivatives_at_steady_state,
    derivatives_by_point,
)
from gssa_cli.evaluation.error_scale import term_sizes
from gssa_cli.evaluation.kinks import kinks_of
from gssa_cli.evaluation.nodes import Nodes
from gssa_cli.evaluation.signs import Signs, signs_of
from gssa_cli.evaluation.simulation import Path
from gssa_cli.evaluation.units import Units, natural_units
from gssa_cli.model.model import UNIT_ROOT, Model
from gssa_cli.model.perturbation.linear import LinearSolution, solve_linear, solve_linear_at
from gssa_cli.model.steady.search import NoSteadyState, SteadyState, guessed_point
from gssa_cli.numerics import Array
from gssa_cli.policy.constrained import constrained
from gssa_cli.policy.protocol import Policy
from gssa_cli.solver.adaptive.correction import Correction
from gssa_cli.solver.settings import Settings
from gssa_cli.symbolic.graph import Node

RETURN_RATE = 0.7


@dataclass(frozen=True, eq=False)
class Problem:
    model: Model
    settings: Settings
    linear: LinearSolution
    takes_logs: bool = True  # of the variables that keep their sign

    @property
    def steady(self) -> SteadyState:
        """The point from which simulations start. With a `region` it need not be steady."""
        return self.linear.steady

    @cached_property
    def slope(self) -> Array:
        """The linear solution's. Without one, a slope that merely leads the states back to their start."""
        d, model = self.linear.linearization, self.model
        if self.linear.P is not None:
            return self.linear.P
        rows = np.flatnonzero(~model.exogenous & ~model.passive)
        slope = np.zeros((model.controls.size, model.states.size))
        slope[:, rows] = np.linalg.pinv(d.g_x[rows]) @ (
            RETURN_RATE * np.eye(len(rows)) - d.g_s[np.ix_(rows, rows)]
        )
        return slope

    @cached_property
    def signs(self) -> Signs:
        return signs_of(self.model, self.steady)

    @property
    def control_signs(self) -> Array:
        """Not 0 for the controls that are fitted in logarithms."""
        return self.signs.controls * self.takes_logs

    @property
    def logged_states(self) -> Array:
        return (self.signs.states > 0) & self.takes_logs

    @property
    def has_sums(self) -> bool:
        """Whether tomorrow's controls are needed as a sum, as with many countries."""
        return not self.signs.nodes

    @cached_property
    def has_kinks(self) -> bool:
        return bool(kinks_of(self.model))

    @cached_property
    def continuous(self) -> Array:
        """A mask of the states that the policy is a smooth function of."""
        mask = ~self.model.passive
        if self.model.chain:
            mask[self.model.chain.rows] = False
        return mask

    @cached_property
    def residuals(self) -> list[Node]:
        """The equations in the form in which Newton's method finds them most nearly linear.

        A complementarity condition has its multiplier here, and its other side after all the equations.
        """
        model, graph, signed = self.model, self.model.graph, self.signs.nodes
        if model.controls.size > MOST_CONTROLS:
            return model.residuals
        residuals = [
            graph.apply("log", graph.apply("divide", equation.left, equation.right))
            if equation.left in signed and equation.right in signed
            else equation.residual
            for equation in model.equations
        ]
        for condition in model.complementarities:
            first, second = condition.multiplier, condition.slack
            if length := first.length or second.length:  # one side may be a scalar
                ones = graph.constant(("ones", length), np.ones(length))
                first, second = (
                    side if side.length else graph.apply("multiply", ones, side) for side in (first, second)
                )
            residuals[condition.position] = first
            residuals.append(second)
        return residuals

    @cached_property
    def sizes(self) -> Array:
        """Of the terms of each equation's residual. A logarithm is relative already."""
        model = self.model
        sizes = term_sizes(model, self.steady, self.residuals[: len(model.equations)])
        is_log = model.equation_layout.stack(
            [np.array(node.op == "log") for node in self.residuals[: len(model.equations)]]
        )
        return np.where((sizes > 1e-9) & (is_log == 0), sizes, 1)

    def correction(self, model: Model, policy: Policy, path: Path, nodes: Nodes, units: Units) -> Correction:
        """Of `residuals`. `model` is this problem's, perhaps with smaller shocks."""
        if model.controls.size > MOST_CONTROLS:
            return Correction(
                derivatives_at_steady_state(model, self.steady, policy, units), np.zeros(0, dtype=int)
            )
        places = list(model.equation_layout.rows.values())
        rows = np.r_[
            np.zeros(0, dtype=int), *(places[condition.position] for condition in model.complementarities)
        ]
        return Correction(derivatives_by_point(model, self.residuals, policy, path, nodes, units), rows)

    @cached_property
    def ratios(self) -> list[Array]:
        """For each complementarity condition, how far its first side moves when its second moves by 1.

        The sides have different units, and which is the smaller means nothing until they are comparable.
        """
        if not self.model.complementarities:
            return []
        policy = constrained(None, self.model, self.steady, natural_units(self.model, self.steady).controls)  # type: ignore[arg-type]
        return [np.array(one.ratio) for one in policy.enforcements]

    def enforced(self, policy: Policy, model: Model) -> Policy:
        """`model` is this problem's, perhaps with smaller shocks."""
        return (
            constrained(policy, model, self.steady, natural_units(self.model, self.steady).controls)
            if model.complementarities
            else policy
        )


def set_up(model: Model, settings: Settings) -> Problem:
    """Raises a SolveError if the model is one that no policy could solve."""
    has_region = bool(np.isfinite(model.region).any())
    try:
        linear = solve_linear(model)
    except NoSteadyState:
        if not has_region:
            raise
        linear = solve_linear_at(model, guessed_point(model))
        return Problem(model, settings, linear)
    # Where a constraint binds in the steady state, that regime alone may be unstable and the model not.
    may_be_held = linear.failure and linear.failure.status == "unstable" and (kinks_of(model) or has_region)
    is_guessed = len(model.guess) == len(model.controls.rows)
    if linear.failure and not is_guessed and not (may_be_held and _exogenous_states_rest(model, linear)):
        raise linear.failure
    return Problem(model, settings, linear)


def _exogenous_states_rest(model: Model, linear: LinearSolution) -> bool:
    rows = np.flatnonzero(model.exogenous & ~model.passive & linear.linearization.impact.any(axis=1))
    roots = np.linalg.eigvals(linear.linearization.g_s[np.ix_(rows, rows)])
    return bool((np.abs(roots) < 1 - UNIT_ROOT).all())
