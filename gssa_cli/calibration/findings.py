"""What a calibration found, how precisely, and what the user should be told about it."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from gssa_cli.calibration.fitting import Calibration
from gssa_cli.numerics import Array
from gssa_cli.runs.space import bounds_reached
from gssa_cli.solution.moments.estimates import Estimate, sampling_covariance
from gssa_cli.solvers.economy import Economy
from gssa_cli.support.errors import GssaError

NEAR_BOUND = 1e-3  # of the range
SLIGHTEST_EFFECT = 1e-3  # relative to a target: no data could show a smaller one
COLLINEAR = (
    1e-3  # the sine of an angle between parameters' effects that rounding in derivatives could explain
)
INVOLVED = 0.05  # a parameter's weight in a direction that the targets cannot see


@dataclass(frozen=True, eq=False)
class Findings:
    values: Array
    is_unidentified: Array
    bounds: list[str]  # for each unknown: "lowest", "highest" or nothing
    standard_errors: Array | None  # with data; NaN for an unknown that has none


def findings(
    calibration: Calibration,
    point: Array,
    slopes: Array,
    are_met: bool,
    economy: Economy,
    estimates: Mapping[str, Estimate],
) -> Findings:
    """`slopes` are the moments' derivatives at `point`; `economy` and `estimates` are the model there."""
    noise = np.array([estimates[name].standard_error or 0 for name in calibration.targets])
    sizes = np.array([abs(target.value) or target.unit for target in calibration.targets.values()])
    is_unidentified = unidentified(slopes / np.maximum(noise, SLIGHTEST_EFFECT * sizes)[:, None])
    bounds = bounds_reached(point, NEAR_BOUND**2 if are_met else NEAR_BOUND)
    errors = None
    if any(target.observations for target in calibration.targets.values()):
        is_free = np.array([not bound for bound in bounds])
        errors = np.full(len(point), np.nan)
        with suppress(GssaError):  # the long simulation behind them may fail
            errors[is_free] = _standard_errors(
                calibration, (slopes / calibration.space.widths)[:, is_free], economy, noise
            )
        errors[is_unidentified] = np.nan
    return Findings(calibration.space.values(point), is_unidentified, bounds, errors)


def unidentified(effects: Array) -> Array:
    """Which parameters can cross their ranges, alone or together, while no moment changes noticeably.

    `effects` is (moments × parameters): the change over a whole range, in units of the least that counts.
    """
    norms = np.linalg.norm(effects, axis=0)
    normalized = effects / np.where(norms > 0, norms, 1)
    return _in_weak_directions(effects, 1.0) | _in_weak_directions(normalized, COLLINEAR)


def _in_weak_directions(matrix: Array, least: float) -> Array:
    _, strengths, directions = np.linalg.svd(matrix)
    return np.linalg.norm(directions[np.count_nonzero(strengths >= least) :], axis=0) > INVOLVED


def _standard_errors(calibration: Calibration, slopes: Array, economy: Economy, noise: Array) -> Array:
    """The sandwich (GᵀWG)⁻¹ GᵀW S WG (GᵀWG)⁻¹, with G the slopes and W the weights.

    S is the covariance of the data's moments, as the model implies it, plus the simulation's variance.
    """
    targets = list(calibration.targets.values())
    observed = [row for row, target in enumerate(targets) if target.observations]
    covariance = np.diag(noise**2)
    covariance[np.ix_(observed, observed)] += sampling_covariance(
        economy,
        [targets[row].formula for row in observed],
        [targets[row].observations or 0 for row in observed],
    )
    scales = np.array([np.sqrt(target.weight) / target.unit for target in targets])
    influence = np.linalg.pinv(scales[:, None] * slopes) * scales
    return np.sqrt(np.diag(influence @ covariance @ influence.T))
