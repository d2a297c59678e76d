"""How wrong the controls are, estimated from the residuals r of their equations.

A control's error d obeys d = A⁻¹r - A⁻¹C E[d'], so a small residual that recurs can add up to a large error.
"""

import numpy as np

from gssa_cli.accuracy.derivatives import MOST_CONTROLS, derivatives_by_point
from gssa_cli.accuracy.stability import Response
from gssa_cli.numerics import Array
from gssa_cli.numerics.basis import term_count
from gssa_cli.numerics.integration import scattered
from gssa_cli.numerics.parallel import product
from gssa_cli.simulation.error_scale import multipliers
from gssa_cli.simulation.expectations import evaluate
from gssa_cli.simulation.kinks import kinks_of
from gssa_cli.simulation.nodes import Nodes
from gssa_cli.simulation.paths import Path
from gssa_cli.simulation.units import natural_units

SLOWEST_FADING, FADED = 0.9999, 0.01
ROUNDING = 1e-12
LEAST_FORESEEN = 0.25  # of a sum's variance; a smaller share cannot be told from noise
TILTED, MOST_TILTED_STATES = 0.3, 10  # of the way from the root to 1
TILT_DEGREE, TILT_TERMS = 4, 11


def policy_error(response: Response, residuals: Array, nodes: Nodes) -> float:
    """The worst control's mean relative error, from the residuals along the whole path."""
    if response.root is None:
        return np.nan
    error = _along_path(response, residuals).max()
    if _is_tilted(response, response.root) and not nodes.shocks_vary:
        error = max(error, _from_afar(response, response.root, nodes).max())
    return float(error)


def _along_path(response: Response, residuals: Array) -> Array:
    """Adds up the residuals that followed each period.

    That sum holds news as well as the error. Past and future share nothing but today's state, so the same
    sum over the past tells the two apart.
    """
    controls, weights = response.whole_path.controls, response.weights
    inverses = response.derivatives.inverse[np.flatnonzero(weights > weights.mean() / 100)[::8]]
    today = np.median(inverses, axis=0) @ residuals
    d, mirrored = _added_up(response, today), _added_up(response, today[:, ::-1])[:, ::-1]
    foreseen = (d * mirrored).sum(axis=1) / ((d * d).sum(axis=1) + 1e-300)
    errors = np.abs(d * response.units.at(controls)).mean(axis=1) / _sizes(response, controls)
    return errors * np.sqrt(np.clip(foreseen, LEAST_FORESEEN, 1))


def _sizes(response: Response, controls: Array) -> Array:
    """What each control's error is a share of: its mean size, unless it is mostly or always zero."""
    sizes, units = np.abs(controls).mean(axis=1), natural_units(response.model, response.steady).controls
    return np.where(multipliers(response.model) | (sizes < ROUNDING * units), np.maximum(sizes, units), sizes)


def _added_up(response: Response, today: Array) -> Array:
    """Each pass doubles the horizon that has been added up."""
    ahead, d = response.derivatives.ahead, today.copy()
    forward = -response.mean_forward / max(response.constant_root / SLOWEST_FADING, 1)
    later, power, horizon = d[ahead], forward[ahead], 1
    while horizon < d.shape[1] and np.abs(power).sum(axis=1).max(initial=0) > FADED:
        later[:, :-horizon] += product(power, later[:, horizon:])
        power, horizon = product(power, power), 2 * horizon
    d[:, :-1] += product(forward, later[:, 1:])
    return d


def _is_tilted(response: Response, root: float) -> bool:
    """Whether risk moves the root, in a model that is small enough to find out where."""
    return (
        root < 1
        and abs(root - response.constant_root) > TILTED * (1 - root)
        and not response.model.chain
        and not kinks_of(response.model)  # there the root moves for other reasons
        and response.model.controls.size <= MOST_CONTROLS
        and 0 < len(response.rows) <= MOST_TILTED_STATES
    )


def _from_afar(response: Response, root: float, nodes: Nodes) -> Array:
    """Where risk moves the root, what decides today's controls lies mostly in one tail of the path.

    The operator's leading left eigenvector says how far off, and the residuals are measured there.
    The right one is the shape of the error that they cause, and says how much of it reaches the path.
    """
    model, policy, path, rows = response.model, response.policy, response.path, response.rows
    degree = max(d for d in range(1, TILT_DEGREE + 1) if term_count(len(rows), d) <= TILT_TERMS)
    operator, U = response.operator(degree)
    leading = response.leading[1] / np.linalg.norm(response.leading[1])
    matrix = np.array([operator(np.outer(one, leading)[None])[0] @ leading for one in np.eye(U.shape[1])])
    roots, vectors = np.linalg.eig(matrix)
    largest = np.argmax(np.abs(roots))
    density, shape = U @ vectors[:, largest].real, U @ np.linalg.pinv(vectors)[largest].real
    reaching = min(np.abs(shape).mean() * abs(density.sum() / (density @ shape)), 1)

    afar, weights = _around(response, path.states[rows] @ density / density.sum())
    residuals = evaluate(model, model.residuals, policy, afar, nodes)
    there = derivatives_by_point(model, model.residuals, policy, afar, response.nodes, response.units)
    d = np.abs(weights @ np.nan_to_num(there.solved(residuals))) / (1 - root)
    return reaching * d * response.units.at(path.controls).mean(axis=1) / _sizes(response, path.controls)


def _around(response: Response, centre: Array) -> tuple[Path, Array]:
    """Points and weights for the path's distribution, moved to this centre.

    Residuals nearly cancel, and are largest in the tails. So the points are evenly scattered, and wider than
    the path, with weights that undo the widening.
    """
    rows, widening = response.rows, 1 + 1 / len(centre)
    z = scattered(len(rows), response.points)[0]
    weights = np.exp((1 - widening**2) * (z**2).sum(axis=0) / 2)
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(response.whole_path.states[rows])))
    states = np.repeat(response.path.states[:, :1], z.shape[1], axis=1)
    states[rows] = centre[:, None] + widening * (axes * np.sqrt(np.abs(variances))) @ z
    return Path(states, response.policy.controls(states)), weights / weights.sum()
