"""Choosing a policy's terms: a polynomial, terms for the kinks, and learned terms where those fall short.

Learned terms are scored by the last policy's error on points that it was not fitted on.
"""

from dataclasses import replace

import numpy as np

from gssa_cli.numerics import Array
from gssa_cli.solvers.projection.newton.projection import Projection
from gssa_cli.solvers.projection.newton.survey import Survey
from gssa_cli.solvers.projection.plan import POINTS_A_TERM, Plan
from gssa_cli.solvers.projection.sampling.cloud import Cloud
from gssa_cli.solvers.projection.terms import candidates
from gssa_cli.solvers.projection.terms.candidates import Ridge
from gssa_cli.solvers.projection.terms.forward_regression import ForwardRegression
from gssa_cli.solvers.projection.terms.kinks import hinges
from gssa_cli.solvers.projection.terms.polynomial import polynomial_space
from gssa_cli.solvers.projection.terms.spaces import FeatureSpace

WORTHWHILE = 0.6  # of the error, that a policy's first learned terms must leave at most
PROGRESS = 0.3  # a higher degree that leaves less of the error is doing well alone
BEYOND = 0.3  # of the goal: once candidates are at hand, a few more cost little
NEGLIGIBLE = 0.01  # an error this far below the move that is due says nothing yet
FORMULA_ROOM = 0.05  # of its range, on each side of one that is held
ROUNDING = 1e-13
# A penalty keeps a ridge that few points support from mimicking an explosive solution at the sample's edge.
# It falls with the error, which it would otherwise come to limit.
PENALTY = 0.03
MOST_PENALTY = 1e-5


def selected_terms(
    cloud: Cloud, survey: Survey, plan: Plan, random: np.random.Generator, is_patient: bool
) -> Projection:
    """If `is_patient`, nothing new is learned while the polynomial is doing well."""
    space = polynomial_space(cloud, survey, plan.degree, plan.most_terms)
    if not isinstance(space, FeatureSpace) or not len(cloud.rows):
        return Projection(survey, space)
    space = replace(
        space, features=replace(space.features, ridges=hinges(cloud, survey, space.features, plan.degree))
    )
    projection = Projection(survey, space)
    most = min(plan.most_learned, len(survey.weights) // (space.markov_count * POINTS_A_TERM) - space.size)
    regression, features = projection.regression, space.features
    kept = candidates.inherited(survey, features)
    if most <= 0 or (plan.goal == np.inf and not kept):
        return projection

    left = regression.unexplained(survey.u)
    error, goal = float(np.linalg.norm(left)), _goal(projection, left, plan.goal, is_patient)
    offered = candidates.offered(cloud, survey, space, left, kept, random) if error > goal else []
    if not (pool := kept + offered):
        return projection

    states = np.hstack([survey.points.states, cloud.extremes])  # a formula must be a number at all of them
    values = candidates.values_of(pool, features, states)[: len(left)]
    penalty = min(PENALTY * error, MOST_PENALTY)
    penalties = (
        penalty * np.array([isinstance(term, Ridge) for term in pool])
        + ROUNDING * regression.weights @ values**2
    )
    targets = survey.index / survey.units.unit - survey.u
    selection = ForwardRegression(
        regression.unexplained(values), penalties, regression.unexplained(targets), space.markov_count
    )
    selection.extend(len(kept), most * 3 // 4 if offered else most, error**2, 0)
    before, count = selection.error, len(selection.chosen)
    selection.extend(len(pool), most, 0, goal * BEYOND)
    if not selection.chosen or (not count and selection.error > WORTHWHILE * before):
        return projection
    features = candidates.with_terms(features, [pool[position] for position in selection.chosen])
    if features.formulas and plan.holds_formulas:
        ranges = [_range(values[:, i]) for i in selection.chosen if not isinstance(pool[i], Ridge)]
        features = replace(features, formulas=features.formulas.held_within(ranges))
    return Projection(survey, replace(space, features=features, penalty=penalty))


def _range(values: Array) -> tuple[float, float]:
    room = FORMULA_ROOM * np.ptp(values)
    return float(values.min() - room), float(values.max() + room)


def _goal(projection: Projection, left: Array, wanted: float, is_patient: bool) -> float:
    """The size of what is `left` of u at which the equations would have the mean error that is wanted."""
    survey, regression = projection.survey, projection.regression
    if is_patient and wanted:
        wanted = max(wanted, PROGRESS * float((regression.weights @ np.abs(survey.errors)).mean()))
    expected = (np.sqrt(regression.weights) @ np.abs(regression.unexplained(survey.errors))).mean()
    due = np.linalg.norm(regression.projected(survey.u))
    return float(max(wanted * np.linalg.norm(left) / (expected + 1e-300), NEGLIGIBLE * due, ROUNDING))
