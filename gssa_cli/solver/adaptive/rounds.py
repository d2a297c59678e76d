"""Simulating and fitting in turn, until the policy's own simulation is the one that it was fitted on."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gssa_cli.errors import SolveError
from gssa_cli.evaluation.accuracy import AccuracyTest
from gssa_cli.evaluation.sample import Sample
from gssa_cli.evaluation.simulation import Path
from gssa_cli.solver.adaptive.newton import Fit, converged, relaxed
from gssa_cli.solver.adaptive.preparation import prepared
from gssa_cli.solver.adaptive.projection import OutsideDomain, Projection
from gssa_cli.solver.adaptive.ramps import curved_state
from gssa_cli.solver.adaptive.spaces import FeatureSpace
from gssa_cli.solver.adaptive.stage import Plan, Stage
from gssa_cli.solver.tracker import OutOfIterations, Tracker

MOST_ROUNDS, MOST_WANDERING, PATIENCE = 10, 40, 2
SETTLED = 0.15  # the distance between two clouds; each further round allows half as much again
THICKNESSES = (1, 0.2, 0.02)  # tried in turn, while the noise takes too many points out of the domain
IMPROVING = 0.7  # of the last round's error
KINK_SHARE = 0.1  # at a kink, steps below this share of the error gain nothing
POOR = 2e-4  # an error that calls for knots
CURVE_ERROR, CURVE_ERROR_A_DEGREE, MOST_CURVED = 1e-4, 0.2, 2  # above it at degree 2, ramps are tried
OWN_POINTS, HOPELESS = 1000, 0.1


def settle(stage: Stage, plan: Plan, tracker: Tracker) -> Stage:
    """If the simulations do not settle, gives the policy that did best on its own."""
    has_kinks = stage.cloud.simulator.problem.has_kinks
    share = max(plan.share, KINK_SHARE) if has_kinks else plan.share
    best, least, idle = None, np.inf, 0
    for number in range(MOST_ROUNDS):
        try:
            earlier, stage = (
                stage,
                _round(stage, plan, tracker, lambda p: converged(p, tracker, share, plan)),
            )
        except SolveError as error:
            if best is None or (isinstance(error, OutOfIterations) and plan.is_last):
                raise
            break
        distance, restarts = stage.cloud.distance_from(earlier.cloud), stage.cloud.restarts
        is_moving = distance > 2 * SETTLED
        is_straying = (is_moving and number) or (restarts and plan.degree > 1)
        if (
            is_straying
            and not stage.curved
            and not has_kinks
            and plan.may_add_ramps
            and stage.cloud.slowest is not None
        ):
            stage = replace(stage, curved=(stage.cloud.slowest,))
        # A kink's place comes from the earlier policy, and so improves from round to round.
        can_improve = (
            has_kinks
            and not plan.is_rough
            and (stage.error < IMPROVING * earlier.error if number else plan.is_last)
        )
        can_improve |= plan.is_last and (stage.curved, stage.needs_knots) != (
            earlier.curved,
            earlier.needs_knots,
        )
        is_settled = (
            distance < SETTLED * (4 if plan.is_rough else 1 + number / 2) and not restarts and not can_improve
        )
        if is_settled and best is None:
            return stage
        # A state that moves only at second order is at rest in the first sample, and so not in its policy.
        knows_its_states = np.isin(stage.cloud.rows, earlier.cloud.rows).all()
        if knows_its_states and (own := error_on_own_path(stage)) < least:
            best, least, idle = stage, own, 0
        elif best:
            idle += 1
        if is_settled or idle >= PATIENCE or (number > PATIENCE and restarts >= earlier.cloud.restarts > 0):
            break
        if is_moving:
            stage = replace(stage, cloud=replace(stage.cloud, memory=earlier.cloud.states))
    if best is None:
        raise stage.cloud.simulator.escape(stage.cloud.policy)
    return replace(best, curved=stage.curved)


def wander(stage: Stage, plan: Plan, tracker: Tracker) -> Stage:
    """Lets a simple policy and its simulation move together, by time iteration, to an ergodic set far off."""
    plan, calm = replace(plan, degree=1, is_rough=True, is_stiff=True), 0
    for _ in range(MOST_WANDERING):
        earlier, stage = stage, _round(stage, plan, tracker, relaxed)
        calm = (
            calm + 1 if stage.cloud.distance_from(earlier.cloud) < SETTLED and not stage.cloud.restarts else 0
        )
        if calm >= PATIENCE:
            break
    return stage


def error_on_own_path(stage: Stage) -> float:
    """The equations' mean error on the solving sample, without a fence; infinite if it is no solution."""
    cloud, simulator, settings = stage.cloud, stage.cloud.simulator, stage.cloud.simulator.problem.settings
    path = simulator.simulation.under(cloud.policy) if cloud.restarts else cloud.path
    if not np.isfinite(path.controls).all():
        return np.inf
    states = cloud.states if np.isfinite(simulator.model.region).any() else path.states
    states = states[:, :: max(states.shape[1] // OWN_POINTS, 1)]
    rule = settings.test.rule if settings.sample.rule.is_random else settings.sample.rule
    test = AccuracyTest(
        simulator.model, simulator.problem.steady, Sample(states.shape[1], rule), settings.seed
    )
    try:
        error = test.errors_along(cloud.policy, Path(states, cloud.policy.controls(states))).mean()
    except SolveError:
        return np.inf
    return float(error) if error < HOPELESS else np.inf


def _round(stage: Stage, plan: Plan, tracker: Tracker, solve: Callable[[Projection], Fit]) -> Stage:
    cloud, simulator = stage.cloud, stage.cloud.simulator
    for thickness in THICKNESSES:
        ready = prepared(stage, plan, thickness)
        space, points = ready.space, ready.points
        try:
            projection = Projection(simulator, space, points, ready.rules, stage.policy, tracker)
            break
        except OutsideDomain:
            if thickness == THICKNESSES[-1]:
                raise
    fit = solve(projection)
    error, curved = fit.residual.unexplained, stage.curved
    may_curve = (
        plan.may_add_ramps
        and plan.degree > 1
        and len(curved) < MOST_CURVED
        and not simulator.problem.has_kinks
    )
    if (
        may_curve
        and isinstance(space, FeatureSpace)
        and error > CURVE_ERROR * CURVE_ERROR_A_DEGREE ** (plan.degree - 2)
    ):
        curved += curved_state(cloud, space.features, points.states, projection, fit.residual, curved)
    condition_number = projection.condition_number
    del projection  # it can fill much of the memory
    policy, rank = space.policy(fit.B), len(fit.residual.projected)
    needs_knots = stage.needs_knots or (simulator.problem.has_kinks and plan.degree > 1 and error > POOR)
    return Stage(
        policy,
        simulator.cloud(policy, cloud),
        error,
        points,
        ready.rules.name,
        rank,
        condition_number,
        curved,
        needs_knots,
        fit.is_converged,
    )
