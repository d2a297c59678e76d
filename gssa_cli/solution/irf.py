"""Generalized impulse responses: the mean difference between pairs of simulations that share their shocks."""

import numpy as np

from gssa_cli.errors import InputError, suggest
from gssa_cli.evaluation.simulation import Path
from gssa_cli.model.model import Layout, Model
from gssa_cli.numerics import Array
from gssa_cli.numerics.parallel import slices
from gssa_cli.solution.economy import Economy


def impulse(model: Model, shock: str | None, size: float, alone: bool) -> Array:
    """The change in every shock when one rises by `size` standard deviations.

    Unless `alone`, the others move by their expectation given that rise, whatever the order of declaration.
    """
    labels = model.shock_layout.labels
    if shock is None and len(labels) > 1:
        raise InputError(f"The model has several shocks; say which. {suggest('', labels)}")
    if shock is not None and shock not in labels:
        raise InputError(f"The model has no shock '{shock}'. {suggest(str(shock), labels)}")
    row, root = labels.index(shock) if shock else 0, model.shocks.square_root
    covariances = root @ root[row]
    if covariances[row] == 0:
        raise InputError(f"The shock {labels[row]} has standard deviation zero, so it has no response.")
    changes = size * covariances / np.sqrt(covariances[row])
    return changes * (np.arange(len(labels)) == row) if alone else changes


def mean_paths(
    economy: Economy, layout: Layout, starts: Array, change: Array, periods: int, random: np.random.Generator
) -> tuple[Array, Array, Array]:
    """From the impact on: the mean baseline, the mean response, and the mean states after the shock.

    There is one pair of simulations for each column of `starts`.
    """
    shocks, pairs = economy.model.shocks, starts.shape[1]
    baseline, response = np.zeros((2, layout.size, periods))
    states = np.zeros((len(starts), periods))
    for block in slices(pairs, max(2000 // periods, 1)):
        plain, shocked = [], []
        for start in starts.T[block]:
            realized = shocks.from_normals(random.standard_normal((periods + 1, len(shocks))).T)
            plain.append(economy.path(start, realized).from_period(1))
            realized[:, 0] += change
            shocked.append(economy.path(start, realized).from_period(1))
        before, after = (
            economy.finite_values(layout, _joined(paths)).reshape(layout.size, -1, periods)
            for paths in (plain, shocked)
        )
        baseline += before.sum(axis=1) / pairs
        response += (after - before).sum(axis=1) / pairs
        states += sum(path.states for path in shocked) / pairs
    return baseline, response, states


def _joined(paths: list[Path]) -> Path:
    return Path(np.hstack([path.states for path in paths]), np.hstack([path.controls for path in paths]))
