"""What every part of the adaptive solver needs to know about the model."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from gssa_cli.accuracy.derivatives import MOST_CONTROLS
from gssa_cli.expressions.graph import Node, needed_for
from gssa_cli.model.model import UNIT_ROOT, Model
from gssa_cli.model.perturbation.linear import LinearSolution, solve_linear, solve_linear_at
from gssa_cli.model.steady.search import NoSteadyState, SteadyState, guessed_point, needs_steady_state
from gssa_cli.numerics import Array
from gssa_cli.numerics.basis import monomials, term_count
from gssa_cli.numerics.integration import Rule
from gssa_cli.policy.constrained import Constrained, constrained, is_linear_in_controls
from gssa_cli.policy.features import FeaturePolicy, Features
from gssa_cli.policy.polynomial import linear_policy
from gssa_cli.policy.protocol import Policy
from gssa_cli.simulation.kinks import kinks_of
from gssa_cli.simulation.sample import is_deterministic
from gssa_cli.simulation.signs import Signs, signs_of
from gssa_cli.simulation.units import (
    Units,
    condition_rows,
    error_scale,
    multipliers,
    natural_units,
    term_sizes,
)
from gssa_cli.solvers.outcome import Approximation, continuous_states
from gssa_cli.solvers.settings import Settings
from gssa_cli.support import limits

STILL = 1e-9  # in its natural unit, the range of a state that moves by rounding alone
ROUNDING = 1e-13  # a relative error that rounding alone can cause
POOR = 0.02  # an error of approximation at which a policy is too far off to start from
SETTLED = 0.15  # the distance between two samples that are alike
CUBIC_TERMS = 420  # of a cubic whose terms the solver chooses, which then takes about a second
GOOD_QUADRATIC = 5e-5  # a mean error that needs no learned terms at degree 2; a fifth of it at degree 3
USUAL = 3  # the degree up to which an accuracy changes nothing, and from which a solution is trusted
HUBER = 3  # times the mean error, beyond which a point counts as in least absolute deviations
PATIENCE = 1.2e10  # multiplications, a second or two, for rounds that have solved nothing
FEW_STATES = 10  # up to which a sample's every direction is well measured, and a longer one is cheap
POINTS_A_TERM = 4  # with fewer, a regression follows the noise


@dataclass(frozen=True, eq=False)
class Problem:
    """A model, with its linear solution and the solver's settings."""

    model: Model
    settings: Settings
    linear: LinearSolution
    is_zero: Array = field(
        default_factory=lambda: np.zeros(0, dtype=bool)
    )  # of the controls: prices left out

    @property
    def steady(self) -> SteadyState:
        """The point from which simulations start. With a `region` it need not be steady."""
        return self.linear.steady

    @cached_property
    def signs(self) -> Signs:
        """The variables that keep their sign are fitted in logarithms.

        A control that a condition limits is not, since the limit is usually linear, and must be met closely.
        """
        signs = signs_of(self.model, self.steady)
        controls = signs.controls.copy()
        for node in needed_for(condition.slack for condition in self.model.complementarities):
            if node.op == "control":
                controls[node.value] = 0
        # Without shocks, the region is all that there is.
        is_positive = is_deterministic(self.model) & (self.model.region[0] > 0) & (self.steady.states > 0)
        return replace(signs, states=np.where(is_positive, 1, signs.states), controls=controls)

    @cached_property
    def units(self) -> Units:
        return Units.of(self.model, self.steady, self.signs.controls != 0)

    @property
    def state_units(self) -> Array:
        return natural_units(self.model, self.steady).states

    @property
    def has_sums(self) -> bool:
        """Whether tomorrow's controls are needed as a sum, as with many countries."""
        return not self.signs.nodes

    @cached_property
    def has_kinks(self) -> bool:
        return bool(kinks_of(self.model))

    @property
    def markov_count(self) -> int:
        return len(self.model.chain.transition) if self.model.chain else 1

    @property
    def has_region(self) -> bool:
        return bool(np.isfinite(self.model.region).any())

    @property
    def is_linearized_by_point(self) -> bool:
        """Whether each point gets its own derivatives. Otherwise those at the steady state stand for all."""
        return self.has_kinks or self.model.controls.size <= MOST_CONTROLS

    @cached_property
    def continuous(self) -> Array:
        return continuous_states(self.model)

    @cached_property
    def residuals(self) -> list[Node]:
        """The equations in the form in which Newton's method finds them most nearly linear.

        A complementarity condition has its multiplier here, and its other side after all the equations.
        """
        model, graph, signed = self.model, self.model.graph, self.signs.nodes
        if not self.is_linearized_by_point:
            return model.residuals
        is_multiplier = multipliers(model)

        def has_multiplier(node: Node) -> bool:
            """Says whether the node holds a multiplier, in which its equation is best left linear."""
            return any(one.op == "control" and is_multiplier[one.value].any() for one in needed_for([node]))

        residuals = [
            graph.apply("log", graph.apply("divide", equation.left, equation.right))
            if equation.left in signed and equation.right in signed and not has_multiplier(equation.residual)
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
    def weights(self) -> Array:
        """The factor that makes each equation's residual a relative error; 0 for a complementarity
        condition.
        """
        model, residuals = self.model, self.residuals[: len(self.model.equations)]
        is_plain = model.equation_layout.stack([np.array(node.op != "log") for node in residuals]) > 0
        has_size = error_scale(model, self.steady).term_sizes > 0
        weights = 1 / np.where(is_plain & has_size, term_sizes(model, self.steady, residuals), 1)
        weights[condition_rows(model)] = 0
        return weights

    @cached_property
    def is_far(self) -> bool:
        """Whether the ergodic set may be far from the linear solution's, as a saver's is.

        That is so if there is no linear solution, or if a constraint binds in the steady state and leaves the
        linear solution nothing to accumulate.
        """
        if self.linear.P is None or self.linear.spread is None:
            return True
        sides = [side for kink in kinks_of(self.model) for side in (kink.above, kink.below)]
        values = self.model.without_risk(sides, self.steady.states[:, None], self.steady.controls[:, None])
        if not any(np.any(above > below) for above, below in zip(values[::2], values[1::2], strict=True)):
            return False
        d, rows = self.linear.linearization, np.flatnonzero(self.continuous & ~self.model.exogenous)
        roots = np.linalg.eigvals((d.g_s + d.g_x @ self.linear.P)[np.ix_(rows, rows)])
        is_still = self.linear.spread[rows] < STILL * self.state_units[rows]
        return bool(
            len(rows) and (is_still.any() or (np.abs(roots) < 1e-3).all() or (roots.real < -0.1).any())
        )

    @cached_property
    def slope(self) -> Array:
        """The linear solution's. Without one, a slope that leads the states back at 30% a period."""
        d, model = self.linear.linearization, self.model
        if not self.is_far:
            assert self.linear.P is not None
            return self.linear.P
        rows, units = np.flatnonzero(~model.exogenous & ~model.passive), natural_units(model, self.steady)
        levers, wanted = [d.g_x[rows]], [0.7 * np.eye(len(rows)) - d.g_s[np.ix_(rows, rows)]]
        for kink in kinks_of(model):  # where controls decide both sides, both must lead back
            sides = model.slopes(
                [kink.above, kink.below], self.steady.states, self.steady.controls, control=np.eye(len(d.r_x))
            )
            if not kink.condition and all(side.any() for side in sides):
                levers.append(sides[0] - sides[1])
                wanted.append(np.zeros((len(levers[-1]), len(rows))))
        slope = np.zeros((model.controls.size, model.states.size))
        slope[:, rows] = (
            units.controls[:, None] * np.linalg.pinv(np.vstack(levers) * units.controls) @ np.vstack(wanted)
        )
        return slope

    def first_policy(self, model: Model) -> Policy:
        """Gives the linear solution, in logarithms where a variable keeps its sign, or else the model's
        `guess`.
        """
        steady, signs = self.steady, self.signs.controls
        if model.guess or model.chain or self.has_sums:
            return replace(linear_policy(model, steady, self.slope, False, False), guessed=bool(model.guess))
        rows = np.flatnonzero(self.continuous)
        logged, levels = self.signs.states[rows] > 0, steady.states[rows]
        centre, terms = np.log(levels, out=levels.copy(), where=logged), tuple(monomials(len(rows), 1))
        features = Features(rows, logged, model.bounds[:, rows], centre, np.eye(len(rows)), 1.0, terms)
        sizes = np.where(signs != 0, steady.controls, 1)
        slopes = self.slope[:, rows] * np.where(logged, levels, 1) / sizes[:, None]
        constants = np.where(signs != 0, np.log(np.abs(sizes)), steady.controls)
        return FeaturePolicy(1, features, np.vstack([constants, slopes.T])[None], signs, None, slopes.T)

    @cached_property
    def enforcement(self) -> Constrained:
        units = natural_units(self.model, self.steady).controls
        return constrained(self.first_policy(self.model), self.model, self.steady, units)

    def within_limits(self, policy: Policy, model: Model) -> Policy:
        """Keeps a saver to a borrowing limit even while it is fitted, since no point lies beyond that.

        Any other constraint is left to the fit, because enforcing it on a rough policy magnifies its errors.
        """
        is_limit = self.is_far and all(is_linear_in_controls(one.slack) for one in model.complementarities)
        return self.enforced(policy, model) if is_limit else policy

    def enforced(self, policy: Policy, model: Model) -> Policy:
        """Makes the policy's complementarity conditions exact. `model` may have smaller shocks."""
        return replace(self.enforcement, inner=policy, model=model) if model.complementarities else policy


def set_up(model: Model, settings: Settings) -> Problem:
    """Raises a SolveError if the model is one that no policy could solve."""
    has_region = bool(np.isfinite(model.region).any())
    try:
        linear = solve_linear(model)
    except NoSteadyState:
        if needs_steady_state(model):
            raise
        return Problem(model, settings, solve_linear_at(model, guessed_point(model)))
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


@dataclass(frozen=True)
class Plan:
    """How much effort a degree gets."""

    degree: int
    is_last: bool
    rule: Rule
    most_terms: int  # of the polynomial
    most_learned: int
    goal: float  # the error above which terms are learned
    precision: float  # the share of the error below which a step is too small to matter
    most_rounds: int
    patience: float  # the effort after which rounds that have solved nothing are given up
    refinements: int  # further rounds, for as long as learned terms improve the fit
    huber: float  # beyond so many times the mean error, a point counts as in least absolute deviations
    fineness: float = 1  # multiplies the points, and the nodes of an aimed rule
    is_thorough: bool = False  # the largest errors lie where a sample ends, so it is made longer
    is_patient: bool = False  # nothing is learned while the polynomial alone makes good progress
    is_refining: bool = False  # there is a solution to fall back on
    settled: float = SETTLED  # the distance between two samples at which the rounds end
    tolerable: float = 0.0  # from another solution, an error that needs no refinement

    @property
    def is_final(self) -> bool:
        """Whether a failure would be the verdict. After one from another solution, all degrees are tried."""
        return self.is_last and not self.tolerable

    def on_the_way(self) -> "Plan":
        """Gives the rougher plan for a step of the continuation."""
        rough = replace(self, fineness=0.5, most_learned=self.most_learned // 3, patience=self.patience / 3)
        goal = max(self.goal, GOOD_QUADRATIC / 2)
        return replace(rough, goal=goal, refinements=0, precision=0.1, settled=3 * SETTLED)

    def again(self, start: Approximation) -> "Plan":
        """Gives the plan for a start that has the right terms, in a search that needs smooth answers."""
        tolerable = max(30 * 10**start.errors.mean, GOOD_QUADRATIC / 100)
        return replace(self, goal=math.inf, precision=self.precision / 10, tolerable=tolerable)


def plan_for(problem: Problem, degree: int, is_last: bool) -> Plan:
    """Decides how much effort a degree gets."""
    settings, states = problem.settings, int(problem.continuous.sum())
    complete, most_terms = term_count(states, degree), limits.TERMS
    if (settings.accuracy or not settings.is_degree_fixed) and not (
        problem.has_sums and complete <= most_terms
    ):
        cubic = max(CUBIC_TERMS, 1.5 * term_count(states, 2))
        most_terms = min(math.ceil(cubic * 1.6 ** max(degree - 3, 0)), most_terms)
    goal = GOOD_QUADRATIC * max(0.2 ** (degree - 2), 0.01) if degree > 1 else math.inf
    learned = degree * (25 if states == 1 else min(6 * states, 45))  # on a line, terms are cheap
    is_crowded = min(complete, most_terms) >= 10 * learned  # then learned terms make no difference
    return Plan(
        degree=degree,
        is_last=is_last,
        rule=settings.sample.rule,
        most_terms=most_terms,
        most_learned=0 if is_crowded else learned,
        goal=0 if problem.has_kinks and (degree > 1 or problem.is_far) else goal,
        precision=0.03 if problem.has_kinks else 0.01 if is_last else 0.05,
        most_rounds=30 if problem.is_far or problem.has_region else 18 if degree > 1 or is_last else 4,
        patience=PATIENCE * (1 + is_last) * (3 if states > 4 * FEW_STATES or problem.is_far else 1),
        refinements=3 * is_last,
        is_patient=not is_last,
        fineness=0.5 if problem.has_kinks and problem.model.shocks.dimensions and not is_last else 1,
        huber=HUBER if states > 2 else math.inf,  # with more states, terms are too scarce for the tails
    )
