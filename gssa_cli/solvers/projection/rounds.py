"""One round, which leads from a policy and its simulation to the next."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from gssa_cli.numerics.basis import term_count
from gssa_cli.policy.adaptive import FeaturePolicy
from gssa_cli.policy.protocol import Policy
from gssa_cli.simulation.paths import Stream, random_stream
from gssa_cli.solvers.projection.newton import DAMPINGS, solve_projection
from gssa_cli.solvers.projection.points import Points, Rules, chosen_points, rules_for
from gssa_cli.solvers.projection.problem import POINTS_A_TERM, Plan
from gssa_cli.solvers.projection.residuals import Residuals
from gssa_cli.solvers.projection.sample import ErgodicSample
from gssa_cli.solvers.projection.selection import selected_terms
from gssa_cli.solvers.projection.simulator import Simulator
from gssa_cli.solvers.tracker import OutOfIterations, Tracker
from gssa_cli.support import limits
from gssa_cli.support.errors import SolveError

LEAST_POINTS = 1000
SETTLED = 0.15  # the distance between two samples
SET_UP = 12  # the effort of a round's simulation and regression, in evaluations
MILD_STRESS = 1.2  # with which a longer simulation fills the edge, and goes no further
WHILE_MOVING = 2  # the least caution while the sample still moves fast
IMPROVING = 0.6  # of the last round's error
LOST = 10  # times the least error so far: the rounds have lost their way
MOST_NEAREST = 3


@dataclass(frozen=True, eq=False)
class Design:
    """The regression that gave a policy."""

    points: Points
    rules: Rules
    rank: int
    condition_number: float


@dataclass(frozen=True, eq=False)
class Fit:
    """A policy with its simulation."""

    policy: Policy  # before its constraints are enforced
    simulator: Simulator
    sample: ErgodicSample
    caution: int = 0  # how much damping the move to it needed; with none, it solves its projection
    error: float = np.inf  # of approximation, on its points
    distance: float = 0.0  # of its sample from the one that it was fitted on
    design: Design | None = None
    earlier: ErgodicSample | None = None  # the sample that it was fitted on, if it has moved far from that

    @property
    def is_solution(self) -> bool:
        return not self.caution and not self.sample.escapes

    @property
    def has_learned(self) -> bool:
        return isinstance(self.policy, FeaturePolicy) and self.policy.features.size > len(
            self.policy.features.terms
        )

    @cached_property
    def next_sample(self) -> ErgodicSample:
        """The states from which the next round picks its points."""
        if self.earlier:  # a poor policy's path can get caught far out, and the rest would be forgotten
            return self.sample.with_states_of(self.earlier)
        # Only learned terms can follow a long tail, and states that no path reached can unsettle a fit.
        is_firm = self.has_learned and self.is_solution and self.distance < SETTLED
        return self.sample.stretched() if is_firm else self.sample

    @cached_property
    def residuals(self) -> Residuals:
        """On fresh points of its own simulation."""
        assert self.design
        problem, model = self.simulator.problem, self.simulator.model
        points = chosen_points(
            self.next_sample, LEAST_POINTS // problem.markov_count + 20, random_stream(0, Stream.POINTS)
        )
        return Residuals(problem, model, self.policy, points.paired_with_chain(model), self.design.rules)


def next_fit(fit: Fit, plan: Plan, tracker: Tracker, is_patient: bool = False) -> Fit:
    """One round: points, terms, coefficients, and a new simulation."""
    simulator, problem = fit.simulator, fit.simulator.problem
    random = random_stream(problem.settings.seed, Stream.POINTS, plan.degree, tracker.iterations)
    tracker.count()
    try:
        sample = fit.next_sample
        points = chosen_points(sample, _point_count(fit, plan), random)
        rules = rules_for(simulator, sample, plan.rule, plan.fineness)
        residuals = Residuals(
            problem,
            simulator.model,
            fit.policy,
            points.paired_with_chain(simulator.model),
            rules,
            plan.huber,
        )

        projection = selected_terms(sample, residuals, plan, random, is_patient)

        tracker.effort += SET_UP * projection.effort
        is_moving = fit.caution and (fit.sample.escapes or fit.distance > 2 * SETTLED)
        caution = max(fit.caution - 1, WHILE_MOVING * bool(is_moving))
        move = solve_projection(projection, caution, plan.precision, tracker)
        design = Design(
            residuals.points, rules, projection.regression.rank, projection.regression.condition_number()
        )
        del projection, residuals  # they can fill much of the memory

        simulator = _next_simulator(fit, plan, move.caution)
        sample = simulator.sample(move.policy, fit.sample)
        distance = sample.distance_from(fit.sample)
    except np.linalg.LinAlgError as error:
        raise SolveError(f"a factorization failed ({error})", "singular") from None
    moved = Fit(move.policy, simulator, sample, move.caution, move.error, distance, design)
    return (
        replace(moved, earlier=fit.next_sample) if distance > 2 * SETTLED and not moved.is_solution else moved
    )


def _next_simulator(fit: Fit, plan: Plan, caution: int) -> Simulator:
    """Learned terms follow the sample's edge, so they go wrong if it has too few states there."""
    simulator, problem = fit.simulator, fit.simulator.problem
    if (plan.is_thorough and not caution) or (fit.has_learned and fit.sample.long_tails.any()):
        return simulator.longer()
    if fit.has_learned and caution and not problem.is_far:
        return simulator.longer(MILD_STRESS)
    return simulator


def _point_count(fit: Fit, plan: Plan) -> int:
    """For each state of the chain."""
    problem = fit.simulator.problem
    terms = min(term_count(len(fit.sample.rows), plan.degree), plan.most_terms)
    if fit.has_learned or problem.has_kinks:
        terms = 2 * (terms + plan.most_learned)
    wanted = (
        max(LEAST_POINTS * (1 + problem.has_kinks) // problem.markov_count, POINTS_A_TERM * terms, 40)
        * plan.fineness
    )
    most = min(
        max(problem.settings.sample.T, 2 * terms), limits.ARRAY_NUMBERS // (terms * problem.markov_count)
    )
    return int(min(wanted, most)) // 2 * 2


@dataclass
class RoundTracker(Tracker):
    nearest: list[Fit] = field(default_factory=list)  # with the full shocks, and the least errors first

    def note(self, fit: Fit) -> None:
        if fit.sample.share == 1:
            self.nearest = sorted([*self.nearest, fit], key=lambda one: one.error)[:MOST_NEAREST]


def settle(fit: Fit, plan: Plan, tracker: RoundTracker) -> Fit:
    """The best of the policies that solved their projections, and whose simulations held together."""
    fit, limit = replace(fit, error=np.inf), tracker.effort + plan.patience
    solved, refinements, least = list[Fit](), plan.refinements, np.inf
    for number in range(plan.most_rounds):
        earlier = fit
        try:
            fit = next_fit(earlier, plan, tracker, is_patient=not number and not plan.is_last)
        except SolveError as error:
            if not solved or isinstance(error, OutOfIterations):
                raise
            break
        tracker.note(fit)
        if fit.is_solution:
            solved.append(fit)
            if fit.distance < SETTLED * (1 + len(solved) / 2):
                is_improving = fit.has_learned and plan.tolerable < fit.error < IMPROVING * earlier.error
                if not (refinements and is_improving):
                    break
                refinements -= 1
            continue
        plan, least = replace(plan, holds_formulas=True), min(least, fit.error)
        is_spent = tracker.effort > limit + (0 if number else 2 * plan.patience)
        is_past_best = solved and fit.caution and earlier.distance < SETTLED
        if is_spent or is_past_best or _is_lost(fit, earlier, least):
            break
    if not fit.is_solution:  # then one that was fitted on other states than its own proves nothing
        solved = [one for one in solved if one.distance < 2 * SETTLED]
    if not solved and not fit.caution:
        raise fit.simulator.escape(fit.sample.policy)
    if not solved:
        raise SolveError(f"the policy does not settle{tracker.standing}", "stalled")
    return min(solved, key=lambda one: one.residuals.error) if len(solved) > 1 else solved[0]


def _is_lost(fit: Fit, earlier: Fit, least_error: float) -> bool:
    is_stuck = earlier.caution == fit.caution == len(DAMPINGS) - 1 and fit.error > earlier.error
    return fit.error > max(LOST * least_error, 0.01) or (is_stuck and not fit.simulator.problem.is_far)
