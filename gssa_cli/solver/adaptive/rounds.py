"""Simulating and fitting in turn, until the policy's own simulation is the one that it was fitted on."""

from dataclasses import dataclass, replace

import numpy as np

from gssa_cli import limits
from gssa_cli.errors import SolveError
from gssa_cli.evaluation.aimed import Aim
from gssa_cli.evaluation.kinks import kinks_of
from gssa_cli.evaluation.nodes import modest_nodes, nodes_for
from gssa_cli.evaluation.simulation import Path, Stream
from gssa_cli.numerics.basis import Basis, term_count
from gssa_cli.numerics.integration import Rule
from gssa_cli.policy.protocol import Policy
from gssa_cli.solver.adaptive.cloud import Cloud, Points, Simulator
from gssa_cli.solver.adaptive.newton import Fit, Newton
from gssa_cli.solver.adaptive.projection import OutsideDomain, Projection, Rules, paired_with_pages
from gssa_cli.solver.adaptive.ridges import gaps_at, kink_ridges
from gssa_cli.solver.adaptive.spaces import FeatureSpace, PlainSpace, Space, polynomial_features
from gssa_cli.solver.adaptive.tuning import T, log
from gssa_cli.solver.classic.tracker import Tracker

MOST_ROUNDS = 8
MOST_LINEARIZATIONS = 3
SETTLED = 0.15  # the distance between two clouds
MOST_WHITENED_STATES, MOST_SUMMED_TERMS = 60, 300
CHEAP_NODES = 24


@dataclass(frozen=True)
class Plan:
    """What one degree is given."""

    degree: int
    most_terms: int
    rule: Rule
    failures: int  # after which it is given up
    points_factor: int = 1
    share: float = 1e-2  # of the error of approximation, below which a step is too small to matter
    is_rough: bool = False  # a stepping stone, whose simulation need not settle


@dataclass(frozen=True, eq=False)
class Stage:
    """A policy with its simulation."""

    policy: Policy  # before its constraints are enforced
    cloud: Cloud
    error: float = 1.0  # of approximation, in the controls' spreads
    points: Points | None = None
    rule: str = ""
    rank: int = 0

    @property
    def scale(self) -> float:
        return self.cloud.simulator.scale


def settle(stage: Stage, plan: Plan, tracker: Tracker) -> Stage:
    simulator, has_kinks = stage.cloud.simulator, bool(kinks_of(stage.cloud.simulator.model))
    for number in range(MOST_ROUNDS):
        earlier, stage = stage, _fitted(stage, plan, tracker)
        distance = stage.cloud.distance_from(earlier.cloud)
        log(
            f"  scale {stage.scale:.3f} degree {plan.degree} round {number} error {stage.error:.1e} distance {distance:.2f} restarts {stage.cloud.restarts} size {stage.policy.size} it {tracker.iterations}"
        )
        # A kink's place comes from the earlier policy, and so improves from round to round.
        is_improving = has_kinks and not plan.is_rough and (number == 0 or stage.error < 0.7 * earlier.error)
        if (
            distance < SETTLED * (4 if plan.is_rough else 1 + number / 2)
            and not stage.cloud.restarts
            and not is_improving
        ):
            return stage
        if number >= 2 and stage.cloud.restarts >= earlier.cloud.restarts > 0:
            break
    if stage.cloud.restarts:
        simulator.explain_escape(stage.cloud.policy)
    return stage


def _fitted(stage: Stage, plan: Plan, tracker: Tracker) -> Stage:
    cloud, simulator = stage.cloud, stage.cloud.simulator
    problem, model = simulator.problem, simulator.model
    for thickness in (1, 0.2, 0.02):
        space, points, rules = _prepared(stage, plan, thickness)
        try:
            projection = Projection(problem, model, space, points, stage.policy, rules, tracker)
            break
        except OutsideDomain:
            if thickness == 0.02:
                raise
    fit = _converged(projection, plan, tracker, model.controls.labels)
    policy = space.policy(fit.B)
    rank = len(projection.first.projected)
    del projection
    return Stage(policy, simulator.cloud(policy, cloud), fit.error, points, rules.name, rank)


def _converged(projection: Projection, plan: Plan, tracker: Tracker, names: list[str]) -> Fit:
    for _ in range(MOST_LINEARIZATIONS):
        fit = Newton(projection, tracker, names).solve(plan.share)
        if fit.is_converged:
            return fit
        if fit.progress > 0.7:
            break
        projection.start = fit.B
        projection.linearize()
    raise SolveError(f"the steps have stopped shrinking{tracker.standing}", "stalled")


def _prepared(stage: Stage, plan: Plan, thickness: float) -> tuple[Space, Points, Rules]:
    cloud, simulator = stage.cloud, stage.cloud.simulator
    problem, model, states = simulator.problem, simulator.model, len(cloud.rows)
    rules, complete = _rules(simulator, plan), term_count(states, plan.degree)
    has_sums = not problem.signs.nodes
    if states > MOST_WHITENED_STATES or (
        has_sums and complete > MOST_SUMMED_TERMS and complete <= limits.TERMS
    ):
        points = cloud.points(_point_count(simulator, plan, complete, 1), 1, thickness)
        basis = Basis.for_sample("hermite", plan.degree, False, points.states, model.bounds)
        return PlainSpace(basis, np.zeros(model.controls.size, dtype=int)), points, rules
    pages, has_kinks = len(model.chain.transition) if model.chain else 1, bool(kinks_of(model))
    terms = min(complete, plan.most_terms)
    if has_kinks:
        terms = T.kpts * (terms + 30) // 4 if not model.chain else 2 * (terms + T.knots * plan.degree)
    widening = T.widen if has_kinks and model.shocks.dimensions else 1
    points = cloud.points(_point_count(simulator, plan, terms, pages), widening, thickness)
    # The better the polynomial has done, the further it can be trusted.
    margin = T.radius + T.rdig * max(-np.log10(stage.error + 1e-300) - 2, 0)
    features = polynomial_features(cloud, points.states, plan.degree, plan.most_terms, min(margin, 3))
    paired = paired_with_pages(model, points, pages)
    if has_kinks:
        at_points = Path(paired.states, stage.policy.controls(paired.states))
        gaps = gaps_at(cloud, stage.policy, at_points, rules.cheapest).reshape(-1, pages, len(points.weights))
        along = gaps_at(cloud, cloud.policy, cloud.path, rules.cheapest)
        ridges = kink_ridges(cloud, features, plan.degree, gaps, features.design(points.states), along)
        features = replace(features, ridges=ridges)
        if (
            ridges
            and not problem.settings.sample.is_rule_fixed
            and (aim := Aim.at(model.shocks, along, simulator.realized))
        ):
            J = (T.J if model.shocks.dimensions == 1 else T.Jm) * plan.points_factor | 1
            rules = Rules(
                aim.nodes(J), aim.nodes(9) if aim.is_single else rules.cheap, rules.cheapest, f"A({J})"
            )
    return FeatureSpace(model, plan.degree, features, problem.signs.controls), paired, rules


def _point_count(simulator: Simulator, plan: Plan, terms: int, pages: int) -> int:
    wanted = max(T.points // pages, T.ppt * terms, 40) * plan.points_factor
    return min(wanted, max(simulator.problem.settings.sample.T, 2 * terms), limits.ARRAY_NUMBERS // terms)


def _rules(simulator: Simulator, plan: Plan) -> Rules:
    model, seed = simulator.model, simulator.problem.settings.seed
    rule = Rule("MC", 2) if plan.rule == Rule("MC", 1) else plan.rule
    full = nodes_for(rule, model.shocks, simulator.realized, seed, Stream.SOLVING_NODES)
    cheap = modest_nodes(model, CHEAP_NODES)
    cheap = cheap if 2 * cheap.count <= full.count or rule.is_random else full
    cheapest = modest_nodes(model, 3 if model.controls.size <= 8 else 1)
    return Rules(full, cheap, cheapest, str(rule))
