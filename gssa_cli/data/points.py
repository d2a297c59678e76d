"""A file of states, on which the accuracy test runs in place of a simulation."""

from pathlib import Path

import numpy as np

from gssa_cli.data.table import read_table
from gssa_cli.model.model import Model
from gssa_cli.numerics import Array
from gssa_cli.support.errors import InputError, shorten

CHAIN_ROUNDING = 1e-4  # of a chain's range, by which a typed value may miss one of its values


def read_points(path: Path, model: Model) -> Array:
    """Reads (states × points). Each state has a column under its name, and other columns are ignored."""
    labels = model.states.labels
    columns = read_table(path, labels, dates="none", complete=True).columns
    if missing := [label for label in labels if label not in columns]:
        raise InputError(f"{path} has no column for {shorten(', '.join(missing))}. Each state needs one.")
    points = np.array([columns[label] for label in labels])
    if not points.shape[1]:
        raise InputError(f"{path} holds no points. Add a row for each.")
    if chain := model.chain:
        nearest = chain.values[:, chain.index(points)]
        is_off = np.abs(points[chain.rows] - nearest) > CHAIN_ROUNDING * np.ptp(chain.values, axis=1)[:, None]
        if is_off.any():
            point, row = np.argwhere(is_off.T)[0]
            raise InputError(
                f"{path}: point {point + 1} is not a state of the chain. The nearest has "
                f"{labels[chain.rows][row]} = {nearest[row, point]:.10g}."
            )
        points[chain.rows] = nearest
    return points
