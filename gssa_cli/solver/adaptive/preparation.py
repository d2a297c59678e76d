"""Choosing a round's points, terms and integration rules, from the last policy and its simulation."""

import math
from dataclasses import dataclass, replace

import numpy as np

from gssa_cli import limits
from gssa_cli.evaluation.aimed import Aim
from gssa_cli.evaluation.nodes import modest_nodes, nodes_for
from gssa_cli.evaluation.simulation import Stream
from gssa_cli.numerics import Array
from gssa_cli.numerics.basis import Basis, term_count
from gssa_cli.numerics.integration import Rule
from gssa_cli.policy.features import Features, Ridges
from gssa_cli.solver.adaptive import ridges
from gssa_cli.solver.adaptive.cloud import Simulator
from gssa_cli.solver.adaptive.gaps import POINTS_PER_TERM, gaps_along_path, gaps_at_points
from gssa_cli.solver.adaptive.points import Points, near_kinks, on_a_line, spread_points, stretched
from gssa_cli.solver.adaptive.projection import Rules
from gssa_cli.solver.adaptive.ramps import ramp_count, ramp_penalty, ramps
from gssa_cli.solver.adaptive.spaces import FeatureSpace, PlainSpace, Space, polynomial_features, tail_slopes
from gssa_cli.solver.adaptive.stage import Plan, Stage

LEAST_POINTS, LEAST_POINTS_A_PAGE, POINTS_A_TERM = 1000, 40, 4
KINK_TERMS, KINK_POINTS_FACTOR = 30, 3  # about as many terms as a kink adds, and how much more it needs
MOST_WHITENED_STATES, MOST_SUMMED_TERMS = 60, 300  # beyond which the plain polynomial is used
CHEAP_NODES, FEW_CONTROLS = 24, 8
AIMED_NODES_ALONE, AIMED_NODES, CHEAP_AIMED_NODES = 45, 19, 9
# The tails freeze this far beyond the outermost point, and further for each digit that the last fit gained.
MARGIN, MARGIN_A_DIGIT, WIDEST_MARGIN, NO_MARGIN = 1.3, 0.15, 3.0, 1e6
MOST_KNOT_STATES, FEW_RESTARTS = 3, 20
PENALIZED_ERROR = 1e-3  # below it the penalty falls with the error, which it would otherwise come to limit
# At the edge of the sample the options are nearly collinear, and would be wild just beyond it.
OPTION_PENALTY = 3e-10
LINE_PENALTY, KNOT_PENALTY = 1e-5, 3e-4  # on a knot, with one state and with more


@dataclass(frozen=True, eq=False)
class Preparation:
    space: Space
    points: Points
    rules: Rules


def prepared(stage: Stage, plan: Plan, thickness: float) -> Preparation:
    cloud, simulator = stage.cloud, stage.cloud.simulator
    problem, model, states = simulator.problem, simulator.model, len(cloud.rows)
    rules, complete = rules_for(simulator, plan), term_count(states, plan.degree)
    if complete <= plan.most_terms and (
        states > MOST_WHITENED_STATES or (problem.has_sums and complete > MOST_SUMMED_TERMS)
    ):
        points = spread_points(cloud, _point_count(simulator, plan, complete, 1), thickness)
        basis = Basis.for_sample("hermite", plan.degree, False, points.states, model.bounds)
        return Preparation(PlainSpace(basis, np.zeros(model.controls.size, dtype=int)), points, rules)
    path_gaps = gaps_along_path(cloud, rules) if problem.has_kinks and states else None
    curved = [row for row in stage.curved if row in cloud.rows and plan.degree > 1]
    points = _points(stage, plan, curved, path_gaps, thickness)
    digits = max(-math.log10(stage.error + 1e-300) - 2, 0)
    margin = NO_MARGIN if plan.degree == 1 else min(MARGIN + MARGIN_A_DIGIT * digits, WIDEST_MARGIN)
    straight = [row for row in curved if not model.exogenous[row]]
    features = polynomial_features(cloud, points.states, plan.degree, plan.most_terms, margin, straight)
    penalized = [
        (
            ramps(cloud, features, points.states, row, plan.degree),
            ramp_penalty(row not in straight, plan.has_stiff_ramps),
        )
        for row in curved
    ]
    if path_gaps is not None and (for_kinks := _kink_ridges(stage, plan, features, points, path_gaps, rules)):
        penalized += for_kinks
        rules = _aimed(simulator, plan, path_gaps, rules)
    penalties = np.repeat(
        [0, *(penalty for _, penalty in penalized)],
        [len(features.terms), *(one.size for one, _ in penalized)],
    )
    features = replace(features, ridges=tuple(one for one, _ in penalized))
    space = FeatureSpace(
        model, plan.degree, features, problem.control_signs, tail_slopes(cloud, features), penalties
    )
    return Preparation(space, points.paired_with_chain(model), rules)


def _points(stage: Stage, plan: Plan, curved: list[int], path_gaps: Array | None, thickness: float) -> Points:
    cloud, model, states = stage.cloud, stage.cloud.simulator.model, len(stage.cloud.rows)
    terms = min(term_count(states, plan.degree), plan.most_terms) + 2 * states * len(curved) * ramp_count(
        plan.degree
    )
    if path_gaps is not None:
        terms += ridges.knot_count(states, plan.degree) * (states if states <= MOST_KNOT_STATES else 0)
        terms = 2 * terms if model.chain else KINK_POINTS_FACTOR * (terms + KINK_TERMS)
    count = _point_count(cloud.simulator, plan, terms, len(model.chain.transition) if model.chain else 1)
    if path_gaps is not None and states == 1:
        return on_a_line(cloud, path_gaps, count)
    points = spread_points(cloud, count, thickness)
    if path_gaps is not None and not plan.is_stiff:
        return near_kinks(cloud, points, path_gaps, count)
    return stretched(cloud, points, cloud.slowest) if curved and cloud.slowest in curved else points


def _point_count(simulator: Simulator, plan: Plan, terms: int, pages: int) -> int:
    wanted = max(LEAST_POINTS // pages, POINTS_A_TERM * terms, LEAST_POINTS_A_PAGE) * plan.points_factor
    return min(
        wanted, max(simulator.problem.settings.sample.T, 2 * terms), limits.ARRAY_NUMBERS // (terms * pages)
    )


def _kink_ridges(
    stage: Stage, plan: Plan, features: Features, points: Points, path_gaps: Array, rules: Rules
) -> list[tuple[Ridges, float]]:
    """Each with its penalty."""
    cloud, model, states = stage.cloud, stage.cloud.simulator.model, len(stage.cloud.rows)
    gaps = gaps_at_points(cloud, stage.policy, points.paired_with_chain(model).states, rules)
    gaps = gaps.reshape(len(gaps), -1, len(points.weights))
    matters = ridges.points_in_rarer_regime(gaps) >= POINTS_PER_TERM
    if not matters.any():
        return []
    X = np.nan_to_num(features.design(points.states))
    found = [(one, 0.0) for one in ridges.hinges(X, gaps[matters], states, plan.degree)]
    # Knots say nothing beyond the last point, so they wait until the simulation stays within the sample.
    is_within = cloud.restarts < FEW_RESTARTS and not cloud.is_first
    if (
        (model.chain or (stage.needs_knots and not plan.is_stiff))
        and states <= MOST_KNOT_STATES
        and is_within
    ):
        penalty = LINE_PENALTY if states == 1 and not cloud.restarts and not plan.is_rough else KNOT_PENALTY
        penalty *= min(stage.error / PENALIZED_ERROR, 1) if model.shocks.dimensions else 1
        found += [(one, penalty) for one in ridges.knots(X[:, : 1 + states], gaps[matters], plan.degree)]
    if model.shocks.dimensions and not plan.is_stiff and (plan.degree > 1 or states <= 2):
        options = ridges.options(cloud, features, path_gaps[matters], X[:, : 1 + states])
        found += [(one, OPTION_PENALTY) for one in options]
    return found


def rules_for(simulator: Simulator, plan: Plan) -> Rules:
    model, seed = simulator.model, simulator.problem.settings.seed
    rule = Rule("MC", 2) if plan.rule == Rule("MC", 1) else plan.rule  # a point has no next shock of its own
    full = nodes_for(rule, model.shocks, simulator.realized, seed, Stream.SOLVING_NODES)
    cheap = modest_nodes(model, CHEAP_NODES)
    cheapest = modest_nodes(model, 3 if model.controls.size <= FEW_CONTROLS else 1)
    return Rules(
        full, cheap if 2 * cheap.count <= full.count or rule.is_random else full, cheapest, str(rule)
    )


def _aimed(simulator: Simulator, plan: Plan, path_gaps: Array, rules: Rules) -> Rules:
    shocks = simulator.model.shocks
    if simulator.problem.settings.sample.is_rule_fixed or not (
        aim := Aim.at(shocks, path_gaps, simulator.realized)
    ):
        return rules
    J = (AIMED_NODES_ALONE if shocks.dimensions == 1 else AIMED_NODES) * plan.points_factor | 1
    return Rules(
        aim.nodes(J),
        aim.nodes(CHEAP_AIMED_NODES) if aim.is_single else rules.cheap,
        rules.cheapest,
        f"A({J})",
    )
