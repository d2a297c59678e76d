"""Placing more nodes where the policy bends and the economy goes."""

import math

import numpy as np

from gssa_cli.numerics import Array
from gssa_cli.solvers.grid.discretization import Discretization
from gssa_cli.solvers.grid.end_states import Nodes

MOST_PIECES = 8  # into which one round cuts a cell
EVEN_SHARE = 0.01  # of the weight, for states that the economy does not visit


def visits(grid: Discretization, points: Array) -> Array:
    """The share of these points that lies at each point of the grid."""
    rows, weights = grid.lotteries(points)
    return np.bincount(rows.ravel(), weights.ravel(), grid.size) / len(points)


def refined(grid: Discretization, table: Array, mass: Array, growth: float, evenness: float) -> Nodes:
    """About `growth` times the points. Old nodes stay, so a kink or a jump is closed in on from round to
    round.

    Cutting a cell into p pieces divides its error by about p². For a given number of points, the weighted
    error is then least if p is proportional to the cube root of the cell's error, times the nodes of its
    axis.
    """
    sizes = np.abs(table) + np.nansum(np.abs(table) * mass[:, None], axis=0) + 1e-300
    shape = (*grid.shape, table.shape[1])
    mass = (mass + evenness / grid.size).reshape(grid.shape)
    wishes = {}
    for axis, (name, nodes) in enumerate(grid.nodes.items()):
        if name in grid.program.problem.continuous_states:
            arrays = (
                np.moveaxis(x, axis, -1)
                for x in (table.reshape(shape), sizes.reshape(shape), mass[..., None])
            )
            wishes[name] = np.cbrt(_cell_errors(nodes, *arrays) * len(nodes))

    def pieces(level: float) -> dict[str, Array]:
        return {
            name: np.clip(np.rint(level * wish), 1, MOST_PIECES).astype(int) for name, wish in wishes.items()
        }

    low, high = -20.0, 40.0
    for _ in range(16):
        middle = (low + high) / 2
        is_enough = math.prod(count.mean() for count in pieces(math.exp(middle)).values()) >= growth
        low, high = (low, middle) if is_enough else (middle, high)
    finer = {name: cut(grid.nodes[name], count) for name, count in pieces(math.exp(high)).items()}
    return grid.program.evened(grid.nodes | finer)


def cut(nodes: Array, pieces: Array) -> Array:
    """The nodes, with each cell cut into so many equal pieces."""
    firsts = np.append(0, np.cumsum(pieces))
    return np.interp(np.arange(firsts[-1] + 1), firsts, nodes)


def _cell_errors(nodes: Array, values: Array, sizes: Array, mass: Array) -> Array:
    """For each cell of the last axis, how far the values stray from a line in it, weighted by the mass
    around."""
    widths = np.diff(nodes)
    bends = np.abs(np.diff(np.diff(values) / widths))
    # A kink or a jump bends both ends of its own cell, but only one end of a neighbour.
    errors = np.fmin(
        *(np.concatenate(ends, axis=-1) for ends in ([bends[..., :1], bends], [bends, bends[..., -1:]]))
    )
    errors = np.minimum(errors * widths / np.fmin(sizes[..., :-1], sizes[..., 1:]), 1)
    is_border = np.isnan(values[..., :-1]) != np.isnan(values[..., 1:])  # of the feasible states
    errors = np.where(is_border, 1.0, np.nan_to_num(errors))
    return (errors * (mass[..., :-1] + mass[..., 1:])).reshape(-1, len(widths)).sum(axis=0)
