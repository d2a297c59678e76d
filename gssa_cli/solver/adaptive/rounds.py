"""Simulating and fitting in turn, until the policy's own simulation is the one that it was fitted on."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from gssa_cli import limits
from gssa_cli.errors import SolveError
from gssa_cli.evaluation.simulation import Stream, random_stream
from gssa_cli.numerics.basis import term_count
from gssa_cli.policy.adaptive import FeaturePolicy
from gssa_cli.policy.protocol import Policy
from gssa_cli.solver.adaptive.newton.projection import Projection
from gssa_cli.solver.adaptive.newton.steps import INERTIAS, solve_projection
from gssa_cli.solver.adaptive.newton.survey import Survey
from gssa_cli.solver.adaptive.plan import POINTS_A_TERM, Plan
from gssa_cli.solver.adaptive.sampling.cloud import Cloud
from gssa_cli.solver.adaptive.sampling.points import Points, chosen_points
from gssa_cli.solver.adaptive.sampling.rules import Rules, rules_for
from gssa_cli.solver.adaptive.sampling.simulator import Simulator
from gssa_cli.solver.adaptive.terms.selector import selected_terms
from gssa_cli.solver.tracker import OutOfIterations, Tracker

LEAST_POINTS = 1000
SETTLED = 0.15  # the distance between two clouds
IMPROVING = 0.6  # of the last round's error
SET_UP = 12  # the effort of a round's simulation and regression, in evaluations
MILD_STRESS = 1.2  # with which a longer simulation fills the edge, and goes no further
LOST = 10  # times the least error so far: the rounds have lost their way
MOST_NEAREST = 3
SETBACKS = 2  # how often they then go back to their best stage
WHILE_MOVING = 2  # the least caution while the cloud still moves fast
RUNAWAY = 5e-4  # of the periods; a move whose path escapes more often is made again, with more caution


@dataclass(frozen=True, eq=False)
class Fitting:
    """The regression that gave a policy."""

    points: Points
    rules: Rules
    rank: int
    condition_number: float


@dataclass(frozen=True, eq=False)
class Stage:
    """A policy with its simulation."""

    policy: Policy  # before its constraints are enforced
    simulator: Simulator
    cloud: Cloud
    caution: int = 0  # how much inertia the move to it needed; with none, it solves its projection
    error: float = np.inf  # of approximation, on its points
    distance: float = 0.0  # of its cloud from the one that it was fitted on
    fitting: Fitting | None = None
    earlier: Cloud | None = None  # the sample that it was fitted on, if it has moved far from that

    @property
    def is_solution(self) -> bool:
        return not self.caution and not self.cloud.escapes

    @property
    def has_learned(self) -> bool:
        return isinstance(self.policy, FeaturePolicy) and self.policy.features.size > len(
            self.policy.features.terms
        )

    @cached_property
    def sample(self) -> Cloud:
        """The states from which the next round picks its points."""
        if self.earlier:  # a poor policy's path can get caught far out, and the rest would be forgotten
            return self.cloud.with_states_of(self.earlier)
        # Only learned terms can follow a long tail, and states that no path reached can unsettle a fit.
        is_firm = self.has_learned and self.is_solution and self.distance < SETTLED
        return self.cloud.stretched() if is_firm else self.cloud

    @cached_property
    def survey(self) -> Survey:
        """On fresh points of its own simulation."""
        assert self.fitting
        problem, model = self.simulator.problem, self.simulator.model
        points = chosen_points(
            self.sample, LEAST_POINTS // problem.pages + 20, random_stream(0, Stream.POINTS)
        )
        return Survey(problem, model, self.policy, points.paired_with_chain(model), self.fitting.rules)


@dataclass
class RoundTracker(Tracker):
    nearest: list[Stage] = field(default_factory=list)  # with the full shocks, and the least errors first

    def note(self, stage: Stage) -> None:
        if stage.cloud.share == 1:
            self.nearest = sorted([*self.nearest, stage], key=lambda one: one.error)[:MOST_NEAREST]


def settle(stage: Stage, plan: Plan, tracker: RoundTracker) -> Stage:
    """The best of the policies that solved their projections, and whose simulations held together."""
    best, limit = stage, tracker.effort + plan.patience
    stage, solved = replace(stage, error=np.inf), list[Stage]()
    refinements, setbacks, least = plan.refinements, SETBACKS, np.inf
    for number in range(plan.most_rounds):
        earlier = stage
        try:
            stage = next_stage(earlier, plan, tracker, is_patient=not number and not plan.is_last)
        except SolveError as error:
            if isinstance(error, OutOfIterations):
                raise
            if solved:
                break
            if not setbacks or tracker.effort > limit:
                raise
            stage, setbacks = replace(best, error=np.inf), setbacks - 1
            plan = replace(plan, drops_formulas=True)
            continue
        tracker.note(stage)
        if stage.is_solution:
            solved.append(stage)
            if stage.distance < SETTLED * (1 + len(solved) / 2):
                is_improving = stage.has_learned and plan.tolerable < stage.error < IMPROVING * earlier.error
                if not (refinements and is_improving):
                    break
                refinements -= 1
            continue
        plan = replace(plan, holds_formulas=True)
        if stage.error < best.error and not stage.cloud.escapes:
            best = stage
        least = min(least, stage.error)
        is_stuck = earlier.caution == stage.caution == len(INERTIAS) - 1 and stage.error > earlier.error
        is_stuck &= not stage.simulator.problem.is_far
        is_lost = stage.error > max(LOST * least, 0.01) or is_stuck
        is_spent = tracker.effort > limit + (0 if number else 2 * plan.patience)
        if is_spent or (solved and stage.caution and earlier.distance < SETTLED):
            break
        if is_lost:
            if solved or not setbacks or number + 1 == plan.most_rounds:
                break
            stage, setbacks = replace(best, error=np.inf), setbacks - 1
            plan = replace(plan, drops_formulas=True)
    if not stage.is_solution:  # then one that was fitted on other states than its own proves nothing
        solved = [one for one in solved if one.distance < 2 * SETTLED]
    if not solved and not stage.caution:
        raise stage.simulator.escape(stage.cloud.policy)
    if not solved:
        raise SolveError(f"the policy does not settle{tracker.standing}", "stalled")
    return min(solved, key=lambda one: one.survey.error) if len(solved) > 1 else solved[0]


def next_stage(stage: Stage, plan: Plan, tracker: Tracker, is_patient: bool = False) -> Stage:
    """One round: points, terms, coefficients, and a new simulation."""
    simulator, problem = stage.simulator, stage.simulator.problem
    random = random_stream(problem.settings.seed, Stream.POINTS, plan.degree, tracker.iterations)
    tracker.count()
    try:
        cloud = stage.sample
        points = chosen_points(cloud, _point_count(stage, plan), random)
        rules = rules_for(simulator, cloud, plan.rule, plan.fineness)
        survey = Survey(
            problem,
            simulator.model,
            stage.policy,
            points.paired_with_chain(simulator.model),
            rules,
            plan.knee,
        )

        projection = selected_terms(cloud, survey, plan, random, is_patient)

        tracker.effort += SET_UP * projection.effort
        return _moved(stage, projection, plan, tracker)
    except np.linalg.LinAlgError as error:
        raise SolveError(f"a factorization failed ({error})", "singular") from None


def _moved(stage: Stage, projection: Projection, plan: Plan, tracker: Tracker) -> Stage:
    """The Euler equations have explosive solutions too. Only a simulation tells them from the right one."""
    is_moving = stage.caution and (stage.cloud.escapes or stage.distance > 2 * SETTLED)
    caution = max(stage.caution - 1, WHILE_MOVING * bool(is_moving))
    while True:
        move = solve_projection(projection, caution, plan.precision, tracker)
        simulator = _next_simulator(stage, plan, move.caution)
        cloud = simulator.cloud(move.policy, stage.cloud)
        runs_away = cloud.escapes > max(RUNAWAY * cloud.usual_periods, stage.cloud.escapes)
        if not runs_away or move.caution > WHILE_MOVING:
            break
        caution = max(move.caution + 1, WHILE_MOVING)
    survey, regression, distance = projection.survey, projection.regression, cloud.distance_from(stage.cloud)
    fitting = Fitting(survey.points, survey.rules, regression.rank, regression.condition_number())
    moved = Stage(move.policy, simulator, cloud, move.caution, move.error, distance, fitting)
    return replace(moved, earlier=stage.sample) if distance > 2 * SETTLED and not moved.is_solution else moved


def _next_simulator(stage: Stage, plan: Plan, caution: int) -> Simulator:
    """Learned terms follow the sample's edge, so they go wrong if it has too few states there."""
    simulator, problem = stage.simulator, stage.simulator.problem
    if (plan.is_thorough and not caution) or (stage.has_learned and stage.cloud.long_tails.any()):
        return simulator.longer()
    if stage.has_learned and caution and not problem.is_far:
        return simulator.longer(MILD_STRESS)
    return simulator


def _point_count(stage: Stage, plan: Plan) -> int:
    """For each state of the chain."""
    problem = stage.simulator.problem
    terms = min(term_count(len(stage.cloud.rows), plan.degree), plan.most_terms)
    if stage.has_learned or problem.has_kinks:
        terms = 2 * (terms + plan.most_learned)
    wanted = (
        max(LEAST_POINTS * (1 + problem.has_kinks) // problem.pages, POINTS_A_TERM * terms, 40)
        * plan.fineness
    )
    most = min(max(problem.settings.sample.T, 2 * terms), limits.ARRAY_NUMBERS // (terms * problem.pages))
    return int(min(wanted, most)) // 2 * 2
