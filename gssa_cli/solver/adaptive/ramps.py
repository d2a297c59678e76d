"""Terms for a state along which the policy follows a curve that no low polynomial can."""

from dataclasses import replace

import numpy as np

from gssa_cli.numerics import Array
from gssa_cli.policy.features import Features, Ridges
from gssa_cli.solver.adaptive.cloud import Cloud
from gssa_cli.solver.adaptive.projection import Projection, Residual

SHARPNESS = 2.5  # a ramp bends over about two spaces between its neighbours, divided by this
FEW_STATES = 5  # up to which a ramp is multiplied by quadratic terms too
TRIAL_RAMPS = 6
EXPLAINED = 0.6  # of the residual, for a state to count as curved
# Without a penalty, ramps in a state that the policy moves would mimic the explosive solutions at its ends.
ENDOGENOUS_PENALTY, EXOGENOUS_PENALTY = 1e-4, 1e-8
STIFF_ENDOGENOUS_PENALTY, STIFF_EXOGENOUS_PENALTY = 3e-3, 1e-4


def ramp_penalty(is_exogenous: bool, is_stiff: bool) -> float:
    if is_stiff:
        return STIFF_EXOGENOUS_PENALTY if is_exogenous else STIFF_ENDOGENOUS_PENALTY
    return EXOGENOUS_PENALTY if is_exogenous else ENDOGENOUS_PENALTY


def ramp_count(degree: int) -> int:
    return 3 + degree


def spread_over(values: Array, count: int) -> Array:
    """Places from the least value to the greatest, spaced half evenly and half as the values are."""
    ordered = np.sort(values)
    position = np.linspace(0, 1, len(ordered)) + (ordered - ordered[0]) / np.ptp(ordered)
    return np.interp(np.linspace(0, 2, count), position, ordered)


def ramps(cloud: Cloud, features: Features, points: Array, row: int, degree: int) -> Ridges:
    """Smooth ramps along one state, each times low terms in the states that are not curved."""
    bent = len(cloud.rows) - features.straight
    highest = min(degree - 1, 2 if bent <= FEW_STATES else 1)
    partners = (
        i for i, term in enumerate(features.terms) if len(term) <= highest and max(term, default=-1) < bent
    )
    return Ridges("option", _weights(cloud, features, points, row, ramp_count(degree)), tuple(partners))


def _weights(cloud: Cloud, features: Features, points: Array, row: int, count: int) -> Array:
    position = int(np.searchsorted(cloud.rows, row))
    y = cloud.transformed(points)[position] - features.centre[position]
    places = spread_over(y, count + 2)
    # Each rises away from the centre, so that it is zero at most points.
    slopes = np.where(places[1:-1] < 0, -SHARPNESS, SHARPNESS) / np.maximum(
        places[2:] - places[:-2], y.std() / 20
    )
    direction = np.linalg.inv(features.whitener)[position]
    return (slopes[:, None] * np.c_[-places[1:-1], np.tile(direction, (count, 1))])[None]


def curved_state(
    cloud: Cloud,
    features: Features,
    points: Array,
    projection: Projection,
    residual: Residual,
    known: tuple[int, ...],
) -> tuple[int, ...]:
    """The state whose ramps would explain most of what the fit has left, if there is one."""
    left, linear = projection.unexplained(residual.u), features.terms[: len(cloud.rows) + 1]
    shares = {}
    for row in set(cloud.rows.tolist()) - set(known):
        trial = replace(
            features,
            terms=linear,
            ridges=(Ridges("option", _weights(cloud, features, points, row, TRIAL_RAMPS)),),
        )
        X = projection.unexplained(np.nan_to_num(trial.design(points)[:, len(linear) :]))
        shares[row] = np.linalg.norm(X @ np.linalg.lstsq(X, left, rcond=1e-6)[0]) / np.linalg.norm(left)
    best = max(shares, key=shares.__getitem__, default=None)
    return (best,) if best is not None and shares[best] > EXPLAINED else ()
