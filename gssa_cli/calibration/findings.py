"""What a calibration found, how precisely, and what the user should be told about it."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import compress

import numpy as np

from gssa_cli.calibration.fitting import Calibration, MomentFit, MomentSearch
from gssa_cli.numerics import Array
from gssa_cli.numerics.parallel import numerical_work
from gssa_cli.runs.space import bound_cautions, bounds_reached
from gssa_cli.solution.solution import Solution
from gssa_cli.solution.statistics import Estimate, estimates, sampling_covariance, spec_run
from gssa_cli.solvers.economy import Economy
from gssa_cli.support.errors import GssaError

NEAR_BOUND = 1e-3  # of the range
SLIGHTEST_EFFECT = 1e-3  # relative to a target: no data could show a smaller one
COLLINEAR = 1e-3  # the sine of an angle between two effects that rounding in derivatives could explain
INVOLVED = 0.05  # a parameter's weight in a direction that the targets cannot see


@dataclass(frozen=True, eq=False)
class Findings:
    values: Array
    is_unidentified: Array
    bounds: list[str]  # for each unknown: "lowest", "highest" or nothing
    standard_errors: Array | None  # with data; NaN for an unknown that has none


@dataclass(frozen=True, eq=False)
class Calibrated:
    """What `gssa_cli.calibrate` gives."""

    parameters: dict[str, float]
    standard_errors: dict[str, float] | None  # if targets come from data
    targets: dict[str, float]
    moments: dict[str, Estimate]  # the model's, at these parameters
    warnings: list[str]
    has_converged: bool
    solution: Solution = field(repr=False)
    problem: Calibration = field(repr=False)
    findings: Findings = field(repr=False)


def calibrated(
    calibration: Calibration, search: MomentSearch, fit: MomentFit, jacobian: Array, economy: Economy
) -> Calibrated:
    """Measures the moments again in `economy`, the tested solution at the parameters that were found."""
    labels = [unknown.label for unknown in calibration.space.unknowns]
    with numerical_work():
        moments = estimates(spec_run(economy), {name: x.formula for name, x in calibration.targets.items()})
        missed = search.missed(moments)
        found = findings(calibration, fit.point, jacobian, not missed, economy, moments)
    warnings = []
    if weak := list(compress(labels, found.is_unidentified)):
        subject, others = ("is", "values of it") if len(weak) == 1 else ("are", "combinations of them")
        warnings.append(
            f"{', '.join(weak)} {subject} not identified: other {others} fit the targets about as well. "
            "Add a target that depends on one, or fix one under `parameters`."
        )
    warnings += bound_cautions(labels, found.bounds, "fit")
    if missed and len(calibration.targets) <= len(labels):
        warnings.append(f"The search found no parameters that meet {', '.join(missed)}. These fit best.")
    errors = found.standard_errors
    return Calibrated(
        parameters=dict(zip(labels, found.values.tolist(), strict=True)),
        standard_errors=None if errors is None else dict(zip(labels, errors.tolist(), strict=True)),
        targets={name: target.value for name, target in calibration.targets.items()},
        moments=moments,
        warnings=warnings,
        has_converged=fit.has_converged or not missed,
        solution=Solution(economy),
        problem=calibration,
        findings=found,
    )


def findings(
    calibration: Calibration,
    point: Array,
    jacobian: Array,
    are_met: bool,
    economy: Economy,
    estimates: Mapping[str, Estimate],
) -> Findings:
    """Judges a fit.

    `jacobian` has the moments' derivatives at `point`; `economy` and `estimates` are the model there.
    """
    noise = np.array([estimates[name].standard_error or 0 for name in calibration.targets])
    sizes = np.array([abs(target.value) or target.unit for target in calibration.targets.values()])
    is_unidentified = unidentified(jacobian / np.maximum(noise, SLIGHTEST_EFFECT * sizes)[:, None])
    bounds = bounds_reached(point, NEAR_BOUND**2 if are_met else NEAR_BOUND)
    errors = None
    if any(target.observations for target in calibration.targets.values()):
        is_free = np.array([not bound for bound in bounds])
        errors = np.full(len(point), np.nan)
        with suppress(GssaError):  # the long simulation behind them may fail
            errors[is_free] = _standard_errors(
                calibration, (jacobian / calibration.space.widths)[:, is_free], economy, noise
            )
        errors[is_unidentified] = np.nan
    return Findings(calibration.space.values(point), is_unidentified, bounds, errors)


def unidentified(effects: Array) -> Array:
    """Says which parameters can cross their ranges, alone or together, while no moment changes noticeably.

    `effects` is (moments × parameters): the change over a whole range, in units of the least that counts.
    """
    norms = np.linalg.norm(effects, axis=0)
    normalized = effects / np.where(norms > 0, norms, 1)
    return _in_weak_directions(effects, 1.0) | _in_weak_directions(normalized, COLLINEAR)


def _in_weak_directions(matrix: Array, least: float) -> Array:
    _, strengths, directions = np.linalg.svd(matrix)
    return np.linalg.norm(directions[np.count_nonzero(strengths >= least) :], axis=0) > INVOLVED


def _standard_errors(calibration: Calibration, jacobian: Array, economy: Economy, noise: Array) -> Array:
    """Computes the sandwich (GᵀWG)⁻¹ GᵀW S WG (GᵀWG)⁻¹, with G the Jacobian and W the weights.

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
    influence = np.linalg.pinv(scales[:, None] * jacobian) * scales
    return np.sqrt(np.diag(influence @ covariance @ influence.T))
