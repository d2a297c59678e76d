"""States on which no equation depends. One that drifts, like a price level, is no obstacle to a solution."""

from collections.abc import Iterator

import numpy as np

from gssa_cli.model.feedback import is_proportional
from gssa_cli.model.model import UNIT_ROOT, Model
from gssa_cli.model.steady.conditions import TOLERANCE, Conditions, jacobian, steady_sides
from gssa_cli.numerics import Array
from gssa_cli.symbolic.graph import INPUTS, needed_for


def with_passive_states(model: Model, point: Array) -> Array:
    """The point, with each passive state at its steady state. One that has none keeps its guess."""
    point = point.copy()
    for names, rows in _groups(model):
        point[rows] = model.steady_guess[rows]
        if not model.feeds_on_itself(names):  # a lag, whose law gives its value
            value = steady_sides(model, point[:, None])[1][rows, 0]
            point[rows] = np.where(np.isfinite(value), value, point[rows])
            continue
        conditions = Conditions(model, rows)
        for in_ratios in (True, False):
            found = conditions.solve(point, in_ratios)
            if _rests(conditions, found) and not _is_absorbed_at_zero(model, names, found[rows]):
                point = found
                break
    return point


def drifting_states(model: Model, point: Array, g_s: Array) -> Array:
    """A mask of the passive states that do not return to the point, or that follow one that does not.

    g_s is the derivative of the laws of motion in the states.
    """
    count = model.states.size
    drifting = np.zeros(count, dtype=bool)
    if model.passive.any():
        moves = np.zeros(count, dtype=bool)
        moves[model.passive] = Conditions(model, _padded(model, model.passive)).errors(point) >= TOLERANCE
        for names, rows in _groups(model):
            own = rows[:count]
            follows = any(drifting[model.states.rows[u]].any() for n in names for u in model.state_uses[n])
            drifting[own] = follows or moves[own].any() or not _is_stable(g_s[np.ix_(own, own)])
    return drifting


def _groups(model: Model) -> Iterator[tuple[list[str], Array]]:
    """The passive states in groups that use each other, each after those that it uses; and their rows."""
    for group in model.cycles(name for name, rows in model.states.rows.items() if model.passive[rows.start]):
        yield group, _padded(model, model.states.mask(group))


def _padded(model: Model, states: Array) -> Array:
    return np.concatenate([states, np.zeros(model.controls.size, dtype=bool)])


def _rests(conditions: Conditions, point: Array) -> bool:
    if conditions.error(point) >= TOLERANCE or not conditions.is_interior(point):
        return False
    return _is_stable(jacobian(lambda points: conditions.sides(points)[1], point)[:, conditions.rows])


def _is_stable(slopes: Array) -> bool:
    return bool(np.isfinite(slopes).all() and np.abs(np.linalg.eigvals(slopes)).max() < 1 - UNIT_ROOT)


def _is_absorbed_at_zero(model: Model, names: list[str], values: Array) -> bool:
    """Whether the laws are like P' = P*inflation, which drifts in logarithms and never reaches its root 0."""
    laws, own = [model.next_nodes[name] for name in names], [model.nodes[name] for name in names]
    is_driven = any(node.op in INPUTS and node not in own for node in needed_for(laws))
    return is_driven and not values.any() and is_proportional(laws, own)
