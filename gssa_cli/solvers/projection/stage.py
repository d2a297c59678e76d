"""One round, which leads from a policy and its simulation to the next."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gssa_cli.numerics.basis import term_count
from gssa_cli.policy.adaptive import FeaturePolicy
from gssa_cli.policy.protocol import Policy
from gssa_cli.simulation.paths import Stream, random_stream
from gssa_cli.solvers.projection.newton.steps import solve_projection
from gssa_cli.solvers.projection.newton.survey import Survey
from gssa_cli.solvers.projection.plan import POINTS_A_TERM, Plan
from gssa_cli.solvers.projection.sampling.cloud import Cloud
from gssa_cli.solvers.projection.sampling.points import Points, chosen_points
from gssa_cli.solvers.projection.sampling.rules import Rules, rules_for
from gssa_cli.solvers.projection.sampling.simulator import Simulator
from gssa_cli.solvers.projection.terms.selector import selected_terms
from gssa_cli.solvers.tracker import Tracker
from gssa_cli.support import limits
from gssa_cli.support.errors import SolveError

LEAST_POINTS = 1000
SETTLED = 0.15  # the distance between two clouds
SET_UP = 12  # the effort of a round's simulation and regression, in evaluations
MILD_STRESS = 1.2  # with which a longer simulation fills the edge, and goes no further
WHILE_MOVING = 2  # the least caution while the cloud still moves fast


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
            self.sample, LEAST_POINTS // problem.markov_count + 20, random_stream(0, Stream.POINTS)
        )
        return Survey(problem, model, self.policy, points.paired_with_chain(model), self.fitting.rules)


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
        is_moving = stage.caution and (stage.cloud.escapes or stage.distance > 2 * SETTLED)
        caution = max(stage.caution - 1, WHILE_MOVING * bool(is_moving))
        move = solve_projection(projection, caution, plan.precision, tracker)
        fitting = Fitting(
            survey.points, rules, projection.regression.rank, projection.regression.condition_number()
        )
        del projection, survey  # they can fill much of the memory

        simulator = _next_simulator(stage, plan, move.caution)
        cloud = simulator.cloud(move.policy, stage.cloud)
        distance = cloud.distance_from(stage.cloud)
    except np.linalg.LinAlgError as error:
        raise SolveError(f"a factorization failed ({error})", "singular") from None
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
        max(LEAST_POINTS * (1 + problem.has_kinks) // problem.markov_count, POINTS_A_TERM * terms, 40)
        * plan.fineness
    )
    most = min(
        max(problem.settings.sample.T, 2 * terms), limits.ARRAY_NUMBERS // (terms * problem.markov_count)
    )
    return int(min(wanted, most)) // 2 * 2
