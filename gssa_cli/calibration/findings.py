"""A calibration from start to end: what it finds, how precisely, and what the user should be told."""

from contextlib import suppress
from dataclasses import dataclass, field
from itertools import compress

import numpy as np

from gssa_cli.calibration.fitting import MomentSearch
from gssa_cli.calibration.targets import Targets, targets_of
from gssa_cli.numerics import Array
from gssa_cli.numerics.parallel import numerical_work
from gssa_cli.runs.runner import CellWork
from gssa_cli.runs.space import SearchSpace, bound_cautions, bounds_reached, placed_in, search_space
from gssa_cli.runs.trials import Trials
from gssa_cli.runs.work import RunOptions
from gssa_cli.solution.solution import Solution
from gssa_cli.solution.statistics import Estimate, SimulatedSample, sampling_covariance
from gssa_cli.solvers.economy import Economy
from gssa_cli.spec.grid import Grid
from gssa_cli.support.errors import GssaError

NEAR_BOUND = 1e-3  # of the range
SLIGHTEST_EFFECT = 1e-3  # relative to a target: no data could show a smaller one
COLLINEAR = 1e-3  # the sine of an angle between two effects that rounding in derivatives could explain
INVOLVED = 0.05  # a parameter's weight in a direction that the targets cannot see
EXAMPLE = "{parameters: {sigma: [0.002, 0.03]}, targets: {volatility: 0.018}}"


@dataclass(frozen=True, eq=False)
class Calibrated:
    """What `gssa_cli.calibrate` gives."""

    parameters: dict[str, float]
    standard_errors: dict[str, float] | None  # if targets come from data; NaN for an unknown that has none
    targets: dict[str, float]
    moments: dict[str, Estimate]  # the model's, at these parameters
    warnings: list[str]
    has_converged: bool
    solution: Solution = field(repr=False)
    space: SearchSpace = field(repr=False)
    remarks: dict[str, str] = field(repr=False)  # on each parameter
    run: CellWork = field(repr=False)  # that gave the solution


def calibrated(grid: Grid, options: RunOptions) -> Calibrated:
    space = search_space(grid, "calibrate", EXAMPLE)
    with placed_in(grid):
        targets = targets_of(space)

    def final_run() -> tuple[CellWork, dict[str, Estimate]]:
        run = trials.final_run(fit.point)
        with numerical_work():
            sample = SimulatedSample(run.answer, targets.formulas)
            return run, {name: sample.estimate(target.formula) for name, target in targets.items()}

    with options.mapping() as run_all:
        search = MomentSearch(targets, trials := Trials(space, targets, options, run_all))
        jacobian = search.final_jacobian(fit := search.best_fit())
        run, moments = final_run()
        if search.missed(moments) and search.are_met(fit.moments).all():
            fit = search.refitted(fit, jacobian)
            run, moments = final_run()

    missed, labels, errors = search.missed(moments), space.labels, None
    noise = np.array([estimate.standard_error or 0 for estimate in moments.values()])
    sizes = np.array([abs(target.value) or target.unit for target in targets.values()])
    is_weak = unidentified(jacobian / np.maximum(noise, SLIGHTEST_EFFECT * sizes)[:, None])
    bounds = bounds_reached(fit.point, NEAR_BOUND if missed else NEAR_BOUND**2)
    if targets.observed:
        errors, is_free = np.full(len(labels), np.nan), np.array(bounds) == ""
        with suppress(GssaError), numerical_work():  # the long simulation behind them may fail
            slopes = (jacobian / space.widths)[:, is_free]
            errors[is_free] = _standard_errors(targets, slopes, run.answer, noise)
        errors[is_weak] = np.nan
    warnings, weak = bound_cautions(labels, bounds, "fit"), list(compress(labels, is_weak))
    if weak:
        subject, others = ("is", "values of it") if len(weak) == 1 else ("are", "combinations of them")
        warnings[:0] = [
            f"{', '.join(weak)} {subject} not identified: other {others} fit the targets about as well. "
            "Add a target that depends on one, or fix one under `parameters`."
        ]
    if missed and len(targets) <= len(labels):
        warnings.append(f"The search found no parameters that meet {', '.join(missed)}. These fit best.")
    remarks = [
        ["not identified"] * (x in weak) + ["at its bound"] * bool(y)
        for x, y in zip(labels, bounds, strict=True)
    ]
    return Calibrated(
        parameters=space.named(fit.point),
        standard_errors=None if errors is None else dict(zip(labels, errors.tolist(), strict=True)),
        targets={name: target.value for name, target in targets.items()},
        moments=moments,
        warnings=warnings,
        has_converged=fit.has_converged or not missed,
        solution=Solution(run.answer),
        space=space,
        remarks=dict(zip(labels, map(", ".join, remarks), strict=True)),
        run=run,
    )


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


def _standard_errors(targets: Targets, jacobian: Array, economy: Economy, noise: Array) -> Array:
    """Computes the sandwich (GᵀWG)⁻¹ GᵀW S WG (GᵀWG)⁻¹, with G the Jacobian and W the weights.

    S is the covariance of the data's moments, as the model implies it, plus the simulation's variance.
    """
    formulas, lengths = zip(
        *((x.formula, x.observations) for x in targets.values() if x.observations), strict=True
    )
    covariance = np.diag(noise**2)
    covariance[np.ix_(targets.observed, targets.observed)] += sampling_covariance(economy, formulas, lengths)
    influence = np.linalg.pinv(targets.scales[:, None] * jacobian) * targets.scales
    return np.sqrt(np.diag(influence @ covariance @ influence.T))
