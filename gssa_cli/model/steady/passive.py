"""States on which no equation depends. One that drifts, like a price level, is no obstacle to a solution."""

from collections.abc import Iterator

import numpy as np

from gssa_cli.expressions.calculus import values_of
from gssa_cli.expressions.graph import INPUTS, needed_for
from gssa_cli.model.feedback import is_proportional
from gssa_cli.model.model import UNIT_ROOT, Model
from gssa_cli.model.steady.conditions import conditions_of, point_of, unknowns_of
from gssa_cli.model.steady.newton import attempts
from gssa_cli.model.steady.statics import TOLERANCE, Point
from gssa_cli.numerics import Array


def with_passive_states(model: Model, point: Point) -> Point:
    """Gives the point, with each passive state at its steady state. One that has none keeps its guess."""
    for names in _groups(model):
        if not model.feeds_on_itself(names):  # lags, whose laws give their values
            for name in names:
                law = conditions_of(model).undated(model.term(model.source.states[name]))
                if np.isfinite(value := values_of(law.parts, point)[law]).all():
                    point = point | {name: np.resize(value, np.shape(point[name]))[()]}
        elif (statics := conditions_of(model).of(names)).size:
            with np.errstate(all="ignore"):
                roots = (x for x in attempts(statics, point) if statics.error(x) < TOLERANCE)
                point = next((x for x in roots if statics.is_interior(x) and _rests(model, names, x)), point)
    return point


def drifting_states(model: Model, unknowns: Array, g_s: Array) -> Array:
    """Gives a mask of the passive states that do not return to the point, or that follow one that does not.

    g_s is the derivative of the laws of motion in the states.
    """
    drifting: set[str] = set()
    point = point_of(model, unknowns) if model.passive.any() else {}
    for names in _groups(model):
        follows = any(not drifting.isdisjoint(model.state_uses[name]) for name in names)
        if follows or model.feeds_on_itself(names):
            own, moves = model.states.mask(names), conditions_of(model).of(names).error(point) >= TOLERANCE
            if follows or moves or not _is_stable(g_s[np.ix_(own, own)]):
                drifting.update(names)
    return model.states.mask(drifting)


def _groups(model: Model) -> Iterator[list[str]]:
    """Gives the passive states in groups that use each other, each after those that it uses."""
    yield from model.cycles(model.states.names_in(model.passive))


def _rests(model: Model, names: list[str], root: Point) -> bool:
    """Says whether the root is stable, and not the 0 of P' = P*inflation, which drifts in logarithms."""
    laws, own = [model.next_nodes[name] for name in names], [model.nodes[name] for name in names]
    is_driven = any(node.op in INPUTS and node not in own for node in needed_for(laws))
    if is_driven and not any(np.any(root[name]) for name in names) and is_proportional(laws, own):
        return False
    states, controls = np.split(unknowns_of(model, root), [model.states.size])
    moves = np.eye(len(states))[:, model.states.mask(names)]
    return _is_stable(np.vstack(model.slopes(laws, states, controls, state=moves)))


def _is_stable(slopes: Array) -> bool:
    return bool(np.isfinite(slopes).all() and np.abs(np.linalg.eigvals(slopes)).max() < 1 - UNIT_ROOT)
