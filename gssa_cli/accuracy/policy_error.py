"""How wrong the controls are, estimated from the residuals r of their equations.

A control's error d obeys d = A⁻¹r - A⁻¹C E[d'], so a small residual that recurs can add up to a large error.
"""

from dataclasses import replace

import numpy as np

from gssa_cli.accuracy.derivatives import derivatives_by_point
from gssa_cli.accuracy.stability import Response
from gssa_cli.accuracy.tilt import Tilt, tilt_of
from gssa_cli.numerics import Array
from gssa_cli.numerics.parallel import product
from gssa_cli.simulation.expectations import evaluate
from gssa_cli.simulation.nodes import Nodes
from gssa_cli.simulation.paths import Path
from gssa_cli.simulation.units import ROUNDING, multipliers, natural_units

SLOWEST_FADING = 0.9999  # a root above this is taken as this, so that errors add up to a finite sum
FADED = 0.01  # the weight below which later periods are left out of such a sum
LEAST_FORESEEN = 0.25  # of a sum's variance; a smaller share cannot be told from noise


def root_and_policy_error(
    usual: Response, residuals: Array, nodes: Nodes, random: np.random.Generator
) -> tuple[float | None, float]:
    """Gives the stability root, and the worst control's mean relative error.

    Where tilted paths differ from the usual one, they are what decides both.
    """
    if (root := usual.root) is None:
        return None, np.nan
    errors, tilt = _along_path(usual, residuals), tilt_of(usual.model, usual.steady)
    tilt = tilt and replace(tilt, root=float(np.clip(root, tilt.root, SLOWEST_FADING))).shaped_by(usual)
    paths = tilt and tilt.paths(usual.policy, usual.whole_path, random)
    if tilt and paths and np.isfinite(paths.controls.sum()):
        tilted_root = replace(usual, whole_path=paths).root
        root = tilted_root if tilted_root is not None and tilted_root < 1 else root
        if root < 1 and not nodes.shocks_vary:
            errors = np.maximum(errors, _along_tilted_paths(usual, tilt, paths, root, nodes))
    return root, float((errors / _sizes(usual, errors)).max())


def _along_path(response: Response, residuals: Array) -> Array:
    """Adds up the residuals that followed each period.

    That sum holds news as well as the error. Past and future share nothing but today's state, so the same
    sum over the past tells the two apart.
    """
    controls, weights = response.whole_path.controls, response.weights
    inverses = response.derivatives.inverse[np.flatnonzero(weights > weights.mean() / 100)[::8]]
    today = np.median(inverses, axis=0) @ residuals
    d, backward = _added_up(response, today), _added_up(response, today[:, ::-1])[:, ::-1]
    foreseen = (d * backward).sum(axis=1) / ((d * d).sum(axis=1) + 1e-300)
    return np.abs(d * response.units.at(controls)).mean(axis=1) * np.sqrt(
        np.clip(foreseen, LEAST_FORESEEN, 1)
    )


def _sizes(response: Response, errors: Array) -> Array:
    """Gives what each control's error is a share of: its mean size, or else its natural unit.

    The unit serves a multiplier, and a control that cannot be told from zero and is tiny beside the others.
    """
    controls, units = response.whole_path.controls, natural_units(response.model, response.steady).controls
    sizes, movement = np.abs(controls).mean(axis=1), (controls.std(axis=1) / units).max()
    is_zero = (sizes < ROUNDING * units) | ((sizes < 10 * errors) & (sizes < movement * units / 10))
    return np.where(multipliers(response.model) | is_zero, np.maximum(sizes, units), sizes)


def _added_up(response: Response, today: Array) -> Array:
    """Adds up the effect of all later residuals. Each pass doubles the horizon."""
    ahead, d = response.derivatives.ahead, today.copy()
    forward = -response.mean_forward / max(response.constant_root / SLOWEST_FADING, 1)
    later, power, horizon = d[ahead], forward[ahead], 1
    while horizon < d.shape[1] and np.abs(power).sum(axis=1).max(initial=0) > FADED:
        later[:, :-horizon] += product(power, later[:, horizon:])
        power, horizon = product(power, power), 2 * horizon
    d[:, :-1] += product(forward, later[:, 1:])
    return d


def _along_tilted_paths(usual: Response, tilt: Tilt, paths: Path, root: float, nodes: Nodes) -> Array:
    """Adds up the residuals along tilted paths, for the change in the policy that fades most slowly."""
    model, policy, count = usual.model, usual.policy, paths.states.shape[1]
    some = np.linspace(0, count - 1, min(count, 4000)).astype(int)
    path, rows = paths.at(some), np.flatnonzero(tilt.shape)
    derivatives = derivatives_by_point(model, model.residuals, policy, path, usual.nodes, usual.units)
    u = derivatives.solved(evaluate(model, model.residuals, policy, path, nodes)) @ tilt.share
    u /= np.exp(tilt.shape[rows] @ (path.states[rows] - usual.path.states[rows].mean(axis=1, keepdims=True)))
    mean = np.average(np.nan_to_num(u, posinf=0, neginf=0), weights=root ** (some % tilt.horizon))
    return np.abs(mean / (1 - root) * tilt.change * usual.units.at(usual.path.controls).mean(axis=1))
