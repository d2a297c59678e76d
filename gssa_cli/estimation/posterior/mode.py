"""The posterior's mode, in the parameters' own units."""

from collections.abc import Callable

import numpy as np
from scipy import optimize, stats

from gssa_cli.estimation.posterior.importance import WeightedDraws
from gssa_cli.estimation.posterior.mixture import moments
from gssa_cli.estimation.posterior.tempering import LogLikelihood
from gssa_cli.numerics import Array

STEP = 1e-4  # posterior standard deviations, for slopes through a solver and a filter
FURTHEST = 6  # of them, from the best draw; a mode at the edge of a prior lies infinitely far in z
FITTED_MASS = 0.9  # of the posterior, over which the exact likelihood is compared with the guide


def mode_of(
    draws: WeightedDraws, guide: LogLikelihood, log_prior: Callable[[Array], Array], is_exact: bool
) -> Array:
    """In z. The exact likelihood may be noisy, so it is taken as the guide plus a fitted quadratic."""
    mean, covariance = moments(draws.points, draws.weights)
    root, d = np.linalg.cholesky(covariance), len(mean)
    standard = np.linalg.solve(root, (draws.points - mean).T).T
    radius = np.sqrt(stats.chi2.ppf(FITTED_MASS, d))
    near = np.isfinite(draws.logs) & (is_exact | (np.linalg.norm(standard, axis=1) < radius))
    guided = draws.logs[near] if is_exact else guide(draws.points[near])
    near[near], guided = np.isfinite(guided), guided[np.isfinite(guided)]

    def terms(x: Array, guided: Array) -> Array:
        i, j = np.triu_indices(d)
        products = [x[:, i] * x[:, j], guided - middle] if near.sum() > 2 * len(i) + 4 * d else []
        return np.column_stack([np.ones(len(x)), x, *products])

    if not near.any():
        return draws.points[np.argmax(draws.logs + log_prior(draws.points))]
    middle = np.median(guided)
    coefficients = np.linalg.lstsq(terms(standard[near], guided), draws.logs[near] - guided)[0]

    def height(x: Array, guided: Array) -> Array:
        beyond = 0 if is_exact else np.maximum(np.linalg.norm(x, axis=1) - radius, 0)
        return guided + terms(x, guided) @ coefficients + log_prior(mean + x @ root.T) - 10 * beyond**2

    def depth(x: Array) -> tuple[float, Array]:
        around = x + STEP * np.vstack([np.zeros(d), np.eye(d), -np.eye(d)])
        values = -height(around, guide(mean + around @ root.T))
        if not np.isfinite(values).all():
            return -heights.min() + 1, np.zeros(d)
        return values[0], (values[1 : d + 1] - values[d + 1 :]) / (2 * STEP)

    heights = height(standard[near], guided)
    best = standard[near][np.argmax(heights)]
    bounds = list(zip(best - FURTHEST, best + FURTHEST, strict=True))
    found = optimize.minimize(
        depth, best, jac=True, method="L-BFGS-B", bounds=bounds, options={"maxfun": 100}
    )
    return mean + root @ (found.x if found.fun < -heights.max() else best)
