"""A constraint's gap: a function of the states that is positive where it binds."""

import numpy as np

from gssa_cli.evaluation.derivatives import MOST_CONTROLS
from gssa_cli.evaluation.expectations import evaluate
from gssa_cli.evaluation.kinks import kink_sides, kinks_of
from gssa_cli.evaluation.simulation import Path
from gssa_cli.evaluation.units import Units, typical_size
from gssa_cli.model.model import Model
from gssa_cli.numerics import Array
from gssa_cli.policy.protocol import Policy
from gssa_cli.solver.adaptive.cloud import Cloud
from gssa_cli.solver.adaptive.projection import Rules

LEAST_POINTS = 3  # in each regime, for a gap's zero to be placed
POINTS_PER_TERM = 6  # in the rarer regime
NEAR_POINTS = 5  # for each term: those nearest to the zero, which count most in placing it
FLOORS = (1e-4, 3e-3, 0.1)  # for the weights of the other points


def _rows_of_conditions(model: Model) -> list[slice]:
    """Where each complementarity condition stands among the gaps."""
    rows, first = {}, 0
    for kink in kinks_of(model):
        rows[kink.condition] = slice(first, first + (kink.node.length or 1))
        first += kink.node.length or 1
    return [rows[condition] for condition in model.complementarities]


def gaps_along_path(cloud: Cloud, rules: Rules) -> Array:
    """(kinks × periods)."""
    return _gaps(cloud, cloud.policy, cloud.path, rules)


def _gaps(cloud: Cloud, policy: Policy, path: Path, rules: Rules) -> Array:
    model, ratios = cloud.simulator.model, cloud.simulator.problem.ratios
    above, below = kink_sides(model, policy, path, rules.cheapest)
    for condition, ratio, rows in zip(
        model.complementarities, ratios, _rows_of_conditions(model), strict=True
    ):
        (above if condition.multiplier_is_second else below)[rows] *= ratio[:, None]
    return above - below


def gaps_at_points(cloud: Cloud, policy: Policy, states: Array, rules: Rules) -> Array:
    """(kinks × points). A complementarity condition's is the smooth one that the equations imply."""
    model, problem, path = (
        cloud.simulator.model,
        cloud.simulator.problem,
        Path(states, policy.controls(states)),
    )
    gaps = _gaps(cloud, policy, path, rules)
    if model.complementarities and model.controls.size <= MOST_CONTROLS:
        relative = problem.signs.controls != 0
        units = Units(relative, np.where(relative, 1, typical_size(np.nan_to_num(path.controls))))
        correction = problem.correction(model, policy, path, rules.cheapest, units)
        gaps[np.r_[*_rows_of_conditions(model)]] = correction.gaps(
            evaluate(model, problem.residuals, policy, path, rules.full)
        )
    return gaps


def smooth_gap(X: Array, gap: Array, states: int) -> Array:
    """Coefficients on the terms X of a polynomial with the gap's zeros, positive in the rarer regime.

    A gap may have a kink of its own at zero. So in the rarer regime it is fitted only up to a linear factor.
    """
    X, gap = X[np.isfinite(gap)], gap[np.isfinite(gap)]
    if min((gap > 0).sum(), (gap < 0).sum()) < LEAST_POINTS:
        return -np.eye(X.shape[1])[0]
    gap = gap / gap.std() * (1 if (gap > 0).mean() < 0.5 else -1)
    factors = 1 + states if (gap > 0).sum() > POINTS_PER_TERM * (1 + states) else 1
    beyond, fits = np.maximum(gap, 0)[:, None] * X[:, :factors], list[tuple[float, Array]]()
    trials = [(X.shape[1], floor) for floor in FLOORS]
    if states == 1:  # one zero on a line needs no more than the linear terms
        trials.insert(0, (2, 0.0))
    for terms, floor in trials:  # the first that keeps the signs of the far points right
        regressors = np.c_[X[:, :terms], beyond]
        count = NEAR_POINTS * regressors.shape[1] // (2 if states == 1 else 1)
        near = np.sort(np.abs(gap))[min(count, len(gap) // 3)] + 1e-9
        weights = floor + 1 / (1 + (gap / near) ** 4)
        fit = np.linalg.lstsq(weights[:, None] * regressors, weights * gap, rcond=1e-8)[0][:terms]
        fit = np.pad(fit, (0, X.shape[1] - terms))
        fits.append((float(np.abs(gap) @ (X @ fit * gap < 0)), fit))
        if fits[-1][0] <= near:
            return fit
    return min(fits, key=lambda pair: pair[0])[1]
