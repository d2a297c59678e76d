"""What every part of the adaptive solver needs to know about the model."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gssa_cli.errors import SolveError
from gssa_cli.evaluation.derivatives import MOST_CONTROLS
from gssa_cli.evaluation.kinks import kinks_of
from gssa_cli.evaluation.signs import Signs, signs_of
from gssa_cli.language.graph import Node
from gssa_cli.model.linear import LinearSolution, solve_linear, solve_linear_at
from gssa_cli.model.model import Model
from gssa_cli.model.passive import UNIT_ROOT
from gssa_cli.model.steady_state import NoSteadyState, SteadyState, guessed_point
from gssa_cli.numerics import Array
from gssa_cli.policy.constrained import constrained, side_slopes
from gssa_cli.policy.protocol import Policy
from gssa_cli.solver.settings import Settings


@dataclass(frozen=True, eq=False)
class Problem:
    model: Model
    settings: Settings
    linear: LinearSolution

    @property
    def steady(self) -> SteadyState:
        """The point from which simulations start. With a `region` it need not be steady."""
        return self.linear.steady

    @cached_property
    def slope(self) -> Array:
        """The linear solution's, or a rough stand-in where a kink or a region leaves the model without one."""
        P = self.linear.rough_P
        return np.zeros((self.model.controls.size, self.model.states.size)) if P is None else P

    @cached_property
    def signs(self) -> Signs:
        return signs_of(self.model, self.steady)

    @cached_property
    def continuous(self) -> Array:
        """A mask of the states that the policy is a smooth function of."""
        mask = ~self.model.passive
        if self.model.chain:
            mask[self.model.chain.rows] = False
        return mask

    @cached_property
    def residuals(self) -> list[Node]:
        """The equations in the form in which Newton's method finds them most nearly linear."""
        model, graph, signed = self.model, self.model.graph, self.signs.nodes
        if model.controls.size > MOST_CONTROLS:
            return model.residuals
        residuals = [
            graph.apply("log", graph.apply("divide", equation.left, equation.right))
            if equation.left in signed and equation.right in signed
            else equation.residual
            for equation in model.equations
        ]
        for condition, ratio in zip(model.complementarities, self.ratios, strict=True):
            factor = graph.constant(("ratio", ratio.tobytes()), ratio if len(ratio) > 1 else ratio[0])
            residuals[condition.position] = graph.apply("min", condition.first, graph.apply("multiply", factor, condition.second))
        return residuals

    @cached_property
    def ratios(self) -> list[Array]:
        """For each complementarity condition, how far its first side moves when its second moves by 1.

        The sides have different units, and which is the smaller means nothing until they are comparable.
        """
        d, model = self.linear.linearization, self.model
        response = np.linalg.pinv(d.r_x + d.r_next @ self.slope @ d.g_x) if model.complementarities else d.r_x
        ratios = []
        for condition in model.complementarities:
            rows = list(model.equation_layout.rows.values())[condition.position]
            first, second = (
                np.abs((side_slopes(model, self.steady, side) * response[:, rows].T).sum(axis=1)) for side in condition.sides
            )
            ratios.append(np.where((first > 1e-12 * second) & (second > 1e-12 * first), first / second, 1.0))
        return ratios

    def enforced(self, policy: Policy, model: Model) -> Policy:
        """`model` is this problem's, perhaps with smaller shocks."""
        return constrained(policy, model, self.steady, self.ratios)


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
