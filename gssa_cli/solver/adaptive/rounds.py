"""Simulating and fitting in turn, until the policy's own simulation is the one that it was fitted on."""

from collections.abc import Callable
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
from gssa_cli.solver.adaptive.newton import Fit, Newton, relaxed
from gssa_cli.solver.adaptive.projection import OutsideDomain, Projection, Rules, paired_with_pages
from gssa_cli.solver.adaptive.ridges import corrected_gaps, gaps_at, kink_ridges, ramps
from gssa_cli.solver.adaptive.spaces import FeatureSpace, PlainSpace, Space, polynomial_features, steady_slopes
from gssa_cli.solver.adaptive.tuning import T, log
from gssa_cli.solver.classic.tracker import OutOfIterations, Tracker
from gssa_cli.evaluation.accuracy import AccuracyTest

MOST_ROUNDS, MOST_WANDERING, RELAXED_STEPS = 10, 40, 8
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
    curved: tuple[int, ...] = ()  # the states that need ramps

    @property
    def scale(self) -> float:
        return self.cloud.simulator.scale


def settle(stage: Stage, plan: Plan, tracker: Tracker) -> Stage:
    """If the simulations do not settle, gives the policy that did best on its own."""
    simulator, has_kinks = stage.cloud.simulator, bool(kinks_of(stage.cloud.simulator.model))
    best, least = None, np.inf
    for number in range(MOST_ROUNDS):
        try:
            earlier, stage = stage, _round(stage, plan, tracker, _converged)
        except SolveError as error:
            if best is None or isinstance(error, OutOfIterations):
                raise
            break
        distance = stage.cloud.distance_from(earlier.cloud)
        log(f"  scale {stage.scale:.3f} degree {plan.degree} round {number} error {stage.error:.1e} distance {distance:.2f} restarts {stage.cloud.restarts} size {stage.policy.size} it {tracker.iterations}", stage.cloud.states.min(1).round(2)[:4], stage.cloud.states.max(1).round(2)[:4])
        # A kink's place comes from the earlier policy, and so improves from round to round.
        is_improving = has_kinks and not plan.is_rough and (number == 0 or stage.error < 0.7 * earlier.error)
        is_improving |= stage.curved != earlier.curved and plan.share < 0.02
        is_settled = distance < SETTLED * (4 if plan.is_rough else 1 + number / 2) and not stage.cloud.restarts and not is_improving
        if is_settled and best is None:
            return stage
        own = _error_on_own_path(stage)
        log(f"     own {own:.1e}")
        if own < least:
            best, least, age = stage, own, 0
        elif best:
            age += 1
        if is_settled or (best and age >= T.age) or (number >= 3 and stage.cloud.restarts >= earlier.cloud.restarts > 0):
            break
        if distance > 2 * SETTLED and T.pool:
            stage = replace(stage, cloud=replace(stage.cloud, memory=earlier.cloud.states))
    if best is None:
        simulator.explain_escape(stage.cloud.policy)
    return replace(best, curved=stage.curved)


def _error_on_own_path(stage: Stage) -> float:
    cloud, simulator = stage.cloud, stage.cloud.simulator
    problem = simulator.problem
    path = simulator._simulation.under(cloud.policy) if cloud.restarts else cloud.path
    if not np.isfinite(path.controls).all():
        return np.inf
    sample = replace(problem.settings.test, is_rule_fixed=True, rule=problem.settings.sample.rule)
    try:
        error = AccuracyTest(simulator.model, problem.steady, sample, 0).errors_along(cloud.policy, path.at(np.arange(0, path.states.shape[1], 10))).mean()
    except SolveError:
        return np.inf
    return error if error < 0.1 else np.inf


def wander(stage: Stage, plan: Plan, tracker: Tracker) -> Stage:
    """Lets the policy and its simulation move together, a little at a time, to an ergodic set that is far off."""
    plan, calm = replace(plan, is_rough=True), 0
    for number in range(MOST_WANDERING):
        earlier, stage = stage, _round(stage, plan, tracker, _relaxed)
        distance = stage.cloud.distance_from(earlier.cloud)
        log(f"  wander {stage.scale:.3f} degree {plan.degree} round {number} error {stage.error:.1e} distance {distance:.2f} restarts {stage.cloud.restarts} size {stage.policy.size} it {tracker.iterations}", stage.cloud.states.min(1).round(2), stage.cloud.states.max(1).round(2))
        calm = calm + 1 if distance < SETTLED and not stage.cloud.restarts else 0
        if calm >= 2:
            break
    return stage


def _round(stage: Stage, plan: Plan, tracker: Tracker, solve: Callable[[Projection, Plan, Tracker], Fit]) -> Stage:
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
    fit = solve(projection, plan, tracker)
    policy, rank = space.policy(fit.B), len(projection.first.projected)
    curved = stage.curved
    if fit.is_close and plan.degree > 1 and isinstance(space, FeatureSpace) and len(curved) < T.curves and not (kinks_of(model) and T.nocurve):
        curved += _curved_state(cloud, space, points, projection, fit, curved)
    del projection
    return Stage(policy, simulator.cloud(policy, cloud), fit.residual.unexplained, points, rules.name, rank, curved)


def _curved_state(cloud, space, points, projection, fit, known) -> tuple[int, ...]:
    if fit.residual.unexplained < T.curve_error * 0.2 ** (space.degree - 2):
        return ()
    left = projection.unexplained(fit.residual.u)
    shares = {}
    for row in set(cloud.rows.tolist()) - set(known):
        trial = replace(space.features, terms=space.features.terms[: len(cloud.rows) + 1], ridges=(ramps(cloud, space.features, points.states, row, 6),))
        X = projection.unexplained(np.nan_to_num(trial.design(points.states)[:, len(trial.terms) :]))
        shares[row] = np.linalg.norm(X @ np.linalg.lstsq(X, left, rcond=1e-6)[0]) / np.linalg.norm(left)
    log("   curved", {k: round(v, 2) for k, v in shares.items()})
    return (max(shares, key=shares.get),) if shares and max(shares.values()) > T.curve_share else ()


def _relaxed(projection: Projection, plan: Plan, tracker: Tracker) -> Fit:
    return Fit(relaxed(projection, T.rsteps)[0], projection.first, 1, False)


def _converged(projection: Projection, plan: Plan, tracker: Tracker) -> Fit:
    for attempt in range(MOST_LINEARIZATIONS):
        if attempt:
            projection.linearize()
        fit = Newton(projection, tracker).solve(max(plan.share, T.kshare) if projection.has_kinks else plan.share)
        if fit.is_converged or (fit.is_close and (attempt or fit.progress > 0.1 or plan.is_rough)):
            return fit
        projection.start = fit.B if fit.progress < 0.7 else relaxed(projection, RELAXED_STEPS)[0]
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
        terms = T.kpts * (terms + 30) // 4 if not model.chain else T.kp * (terms + T.knots * plan.degree)
    terms += len(stage.curved) * (T.rk + T.rk2 * plan.degree) * (2 * states)
    widening = T.widen if has_kinks and model.shocks.dimensions else T.wide
    points = cloud.points(_point_count(simulator, plan, terms, pages), widening, thickness)
    if has_kinks and states == 1:
        points = cloud.points_on_a_line(len(points.weights))
    # The better the polynomial has done, the further it can be trusted.
    margin = T.radius + T.rdig * max(-np.log10(stage.error + 1e-300) - 2, 0)
    features = polynomial_features(cloud, points.states, plan.degree, plan.most_terms, min(margin, 3), [row for row in stage.curved if not model.exogenous[row]])
    paired = paired_with_pages(model, points, pages)
    bent = states - features.straight
    partners = tuple(i for i, term in enumerate(features.terms) if len(term) < min(plan.degree, T.pdeg if bent <= 5 else 2) and max(term, default=-1) < bent)
    curves = tuple(ramps(cloud, features, points.states, row, T.rk + T.rk2 * plan.degree, partners) for row in stage.curved if row in cloud.rows)
    if has_kinks:
        gaps = corrected_gaps(cloud, stage.policy, paired.states, rules).reshape(-1, pages, len(points.weights))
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
    penalties = np.r_[np.zeros(len(features.terms)), np.repeat([0 if not (r.shape == 'hinge' and r.weights.shape[1] > 1) else T.rough_pen if cloud.restarts or plan.is_rough else T.kpen for r in features.ridges], [r.size for r in features.ridges]), np.repeat([T.xpen if model.exogenous[row] else T.pen for row in stage.curved if row in cloud.rows], [c.size for c in curves])]
    features = replace(features, ridges=features.ridges + curves)
    return FeatureSpace(model, plan.degree, features, problem.signs.controls, None if has_kinks or not T.tail else steady_slopes(problem, features), penalties), paired, rules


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
