"""The solver's main loop: simulating and fitting in turn, until a policy fits on its own simulation."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain

import numpy as np

from gssa_cli.numerics import Array
from gssa_cli.numerics.basis import term_count
from gssa_cli.policy.features import FeaturePolicy, Features
from gssa_cli.policy.protocol import Policy, controls_at
from gssa_cli.simulation.paths import Stream, random_stream
from gssa_cli.solvers.projection.galerkin import Projection
from gssa_cli.solvers.projection.newton import TIME_STEPS, Newton, Step
from gssa_cli.solvers.projection.points import Points, Rules, chosen_points, rules_for
from gssa_cli.solvers.projection.problem import GOOD_QUADRATIC, POINTS_A_TERM, POOR, SETTLED, Plan
from gssa_cli.solvers.projection.residuals import Residuals
from gssa_cli.solvers.projection.sample import ErgodicSample
from gssa_cli.solvers.projection.selection import projections
from gssa_cli.solvers.projection.simulator import Simulator
from gssa_cli.solvers.projection.spaces import FeatureSpace
from gssa_cli.solvers.tracker import OutOfIterations, Tracker
from gssa_cli.support import limits
from gssa_cli.support.errors import SolveError

LEAST_POINTS = 1000  # with fewer, the errors vary much with the seed
SKETCHES = 8  # random combinations of the terms, which stand for them all
IMPROVING = 0.7  # a refinement that leaves more of the error is the last


@dataclass(frozen=True, eq=False)
class Design:
    """The regression that gave a policy."""

    points: Points
    rules: Rules
    rank: int
    condition_number: float
    is_rough: bool = True  # whether a rough Jacobian sufficed
    sketch: Policy | None = None  # the squares of its controls add up to about the leverage of a state

    def leverages(self, sample: ErgodicSample) -> Array | None:
        """Gives how far each state lies from the points, as the regression's own terms measure it."""
        if not self.sketch:
            return None
        markov_states = sample.model.chain.index(sample.states) if sample.model.chain else None
        values = controls_at(self.sketch, SKETCHES, sample.states, markov_states)
        return np.nan_to_num((values**2).sum(axis=0), posinf=0)


@dataclass(frozen=True, eq=False)
class Fit:
    """A policy with its simulation."""

    policy: Policy  # before its constraints are enforced
    simulator: Simulator
    sample: ErgodicSample
    damping: int = 0  # the level of the step that gave it; at 0 it solves its Galerkin conditions
    error: float = np.inf  # of approximation, on its points
    distance: float = 0.0  # of its sample from the one that it was fitted on
    design: Design | None = None

    @property
    def is_solution(self) -> bool:
        return not self.damping and not self.sample.escapes

    @property
    def features(self) -> Features | None:
        return self.policy.features if isinstance(self.policy, FeaturePolicy) else None

    @property
    def has_learned(self) -> bool:
        """Whether the policy has terms beside its polynomial."""
        return bool(self.features and self.features.size > len(self.features.terms))

    @property
    def has_ramps(self) -> bool:
        """Whether some of those are ridges that were chosen for it, and not just the hinges of its kinks."""
        return bool(self.features and any(ridges.owners for ridges in self.features.ridges))

    @cached_property
    def next_sample(self) -> ErgodicSample:
        """The states from which the next round picks its points."""
        # Only learned terms can follow a long tail, and states that no path reached can unsettle a fit.
        is_firm = self.has_learned and self.is_solution and self.distance < SETTLED
        sample = self.sample.stretched() if is_firm else self.sample
        is_curved = self.policy.degree > 1 and not sample.escapes
        return self.simulator.with_tilted_states(sample) if is_curved else sample

    @property
    def is_far(self) -> bool:
        """Whether the policy may have a long way to go, to a distant ergodic set or to tilted states."""
        return self.simulator.problem.is_far or self.next_sample.is_tilted

    @property
    def is_astray(self) -> bool:
        """Whether a constrained model's policy, which began near its solution, is now too far from one."""
        problem = self.simulator.problem
        is_near = problem.has_kinks and not (problem.has_region or self.is_far)
        return is_near and (self.error > POOR or 4 < self.distance < np.inf)

    @cached_property
    def leverages(self) -> Array | None:
        return self.design.leverages(self.next_sample) if self.design else None

    @cached_property
    def residuals(self) -> Residuals:
        """The policy's residuals on fresh points of its own simulation."""
        assert self.design
        problem, model = self.simulator.problem, self.simulator.model
        count = LEAST_POINTS // problem.markov_count + 20
        points = chosen_points(self.next_sample, count, random_stream(0, Stream.POINTS), self.leverages)
        return Residuals(problem, model, self.policy, points.paired_with_chain(model), self.design.rules)


@dataclass
class RoundTracker(Tracker):
    """Also keeps the fit with the least error at the full shocks, in case none is a solution."""

    nearest: list[Fit] = field(default_factory=list)

    def note(self, fit: Fit) -> None:
        if fit.sample.share == 1:
            self.nearest = sorted([*self.nearest, fit], key=lambda one: one.error)[:3]


def next_fit(fit: Fit, plan: Plan, tracker: RoundTracker) -> Fit:
    """Takes one round, in the five steps of the manual."""
    simulator, problem, sample = fit.simulator, fit.simulator.problem, fit.next_sample
    random = random_stream(problem.settings.seed, Stream.POINTS, tracker.degree, tracker.iterations)
    tracker.count()
    try:
        # 1. Pick points of the simulation, and nodes for next period's shocks.
        points = chosen_points(sample, _point_count(fit, plan), random, fit.leverages).paired_with_chain(
            simulator.model
        )
        rules = rules_for(simulator, sample, plan.rule, plan.fineness, fit.error / 2)
        # 2. Measure the last policy's residuals there.
        huber = np.inf if sample.is_tilted else plan.huber  # tilted states must be fitted, however far out
        residuals = Residuals(problem, simulator.model, fit.policy, points, rules, huber, sample.is_tilted)
        # 3 and 4. Choose terms, and find their coefficients.
        design, steps = _steps(fit, residuals, plan, random, tracker)
        # 5. Simulate the new policy. If its path runs off, a damped step takes its place.
        for step in steps:
            has_thin_edge = fit.sample.long_tails.any() or (step.damping and not problem.has_kinks)
            if (plan.is_thorough and not step.damping) or (fit.has_learned and has_thin_edge):
                simulator = simulator.longer()
            sample = simulator.sample(step.policy, fit.sample)
            if not sample.escapes or plan.is_refining:
                break
        distance = sample.distance_from(fit.sample)
    except np.linalg.LinAlgError as error:
        raise SolveError(f"a factorization failed ({error})", "singular") from None
    following = Fit(step.policy, simulator, sample, step.damping, step.error, distance, design)
    tracker.note(following)
    return following


def settle(fit: Fit, plan: Plan, tracker: RoundTracker) -> Fit:
    """Takes rounds until a solution's simulation is like the one that it was fitted on, and refines that."""
    solutions, least_error, limit = list[Fit](), np.inf, tracker.effort + plan.patience
    for number in range(plan.most_rounds):
        try:
            earlier, fit = fit, next_fit(fit, plan, tracker)
        except SolveError as error:
            if not solutions or isinstance(error, OutOfIterations):
                raise
            break
        plan = replace(plan, is_patient=False)
        if fit.is_astray:
            raise SolveError(
                "the policy is too far from a solution for its constraints to be placed", "stalled"
            )
        if fit.is_solution:
            solutions.append(fit)
            if fit.distance < plan.settled * (1 + len(solutions) / 2):
                return _refined(fit, plan, tracker)
        elif _is_lost(fit, earlier, least_error) or tracker.effort > limit + (
            0 if number else 2 * plan.patience
        ):
            break
        least_error = min(least_error, fit.error)
    # A policy that was fitted on other states than its own proves nothing.
    if near := [one for one in solutions if one.distance < (1 if fit.is_solution else 2 * SETTLED)]:
        return _best(near)
    if fit.sample.escapes and not fit.damping:
        raise fit.simulator.escape(fit.sample.policy)
    raise SolveError(f"the policy does not settle{tracker.standing}", "stalled")


def _refined(fit: Fit, plan: Plan, tracker: RoundTracker) -> Fit:
    """Takes more rounds while learned terms improve a solution. A round that fails is thrown away."""
    is_tilted = bool(plan.refinements) and fit.next_sample.is_tilted  # then each digit counts
    fits, plan, tries, failures = [fit], replace(plan, is_refining=True), 1 + is_tilted, 0
    limit = tracker.effort + plan.patience
    for _ in range(plan.refinements * (2 if is_tilted else 1)):
        earlier = fits[-1]
        can_gain = earlier.has_learned or earlier.error > 10 * plan.goal
        if not (can_gain and tries) or earlier.error < plan.tolerable:
            break
        try:
            fit = next_fit(earlier, plan, tracker)
        except OutOfIterations:
            raise
        except SolveError:
            if earlier.has_ramps and tracker.effort > limit:
                break
            failures += 1  # other points and terms may have a solution
            continue
        if fit.is_solution:
            fits.append(fit)
            is_level = IMPROVING < fit.error / earlier.error < 1 / IMPROVING and fit.distance < 2 * SETTLED
            tries -= is_level and fit.error < 2 * GOOD_QUADRATIC  # above that, one round's gain says little
    if failures > 1 and len(fits) == 1 and not fits[0].has_ramps:
        raise SolveError(
            "the policy only nearly fits, since better terms have no solution near it", "stalled"
        )
    return _best(fits)


def _best(fits: list[Fit]) -> Fit:
    """Picks the fit with the least error on fresh points of the last one's simulation."""
    if len(fits) == 1:
        return fits[0]
    last = fits[-1].residuals
    return min(fits, key=lambda one: (last if one is fits[-1] else replace(last, policy=one.policy)).error)


def _is_lost(fit: Fit, earlier: Fit, least_error: float) -> bool:
    """Says whether more rounds would be in vain. From afar, large errors are to be expected."""
    shortest = len(TIME_STEPS) - 1
    if fit.error > max(10 * least_error, POOR / 2) or fit.damping == earlier.damping == shortest:
        return True
    if fit.is_far:
        return False
    runs_off = fit.sample.escapes and fit.error > 3 * least_error and not fit.simulator.problem.has_region
    return bool(runs_off or fit.damping == shortest or (fit.damping and fit.error > POOR))


def _steps(
    fit: Fit, residuals: Residuals, plan: Plan, random: np.random.Generator, tracker: Tracker
) -> tuple[Design, Iterator[Step]]:
    """Gives the solution of the Galerkin conditions, if one is found, and after it a damped step.

    Learned terms would only follow the errors of a poor policy, unless it comes from afar and needs them on
    its way. At a kink they are given up when they have no solution.
    """
    if not fit.is_far and (not fit.design or (fit.damping and fit.error > POOR / 2)):
        plan = replace(plan, goal=np.inf)
    is_moving = fit.sample.escapes or fit.distance > 2 * SETTLED
    damping, step = max(fit.damping - 1, 2) if fit.damping and is_moving else max(fit.damping - 2, 0), None
    # With these, the equations' derivatives differ much from one of tomorrow's outcomes to another.
    is_rough = not (residuals.model.chain or fit.is_far) and (not fit.design or fit.design.is_rough)
    for projection in projections(fit.next_sample, residuals, plan, random):
        tracker.effort += 12 * projection.effort  # for the simulation and the regression
        newton = Newton(projection, plan.precision, is_rough, tracker)
        if (
            damping
            or (step := newton.root())
            or fit.is_far
            or not residuals.problem.has_kinks
            or plan.is_refining
        ):
            break
    if plan.is_refining and not step:
        raise SolveError("the new terms have no solution", "stalled")
    damped = map(newton.damped_step, [2 if step else damping])  # it is taken only if it is needed
    return _design(projection, newton.is_rough or not fit.design, random), chain(
        [step] if step else [], damped
    )


def _design(projection: Projection, is_rough: bool, random: np.random.Generator) -> Design:
    residuals, regression, space, sketch = projection.residuals, projection.regression, projection.space, None
    if isinstance(space, FeatureSpace) and space.features.ridges:
        B = regression.coefficients(random.standard_normal((regression.rank, SKETCHES)))
        sketch = replace(space, signs=np.zeros(SKETCHES), tail=np.zeros((len(space.tail), SKETCHES))).policy(
            B
        )
    return Design(
        residuals.points, residuals.rules, regression.rank, regression.condition_number(), is_rough, sketch
    )


def _point_count(fit: Fit, plan: Plan) -> int:
    """Gives the number of points for each Markov state."""
    problem = fit.simulator.problem
    terms = min(term_count(len(fit.sample.rows), plan.degree), plan.most_terms)
    if fit.has_learned or problem.has_kinks:
        terms = 2 * (terms + plan.most_learned)
    least = LEAST_POINTS * (1 + problem.has_kinks) // problem.markov_count
    wanted = max(least, POINTS_A_TERM * terms, 40) * plan.fineness
    most = min(
        max(problem.settings.sample.T, 2 * terms), limits.ARRAY_NUMBERS // (terms * problem.markov_count)
    )
    return int(min(wanted, most)) // 2 * 2
