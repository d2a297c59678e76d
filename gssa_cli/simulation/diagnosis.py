"""Words for a path or an equation that is not a number: where it arose, and which value is to blame."""

import numpy as np

from gssa_cli.expressions.graph import Node
from gssa_cli.model.model import Model, element_labels
from gssa_cli.model.steady.conditions import condition_labels
from gssa_cli.model.steady.search import SteadyState
from gssa_cli.numerics import Array
from gssa_cli.policy.protocol import Policy
from gssa_cli.simulation.nodes import Nodes, with_chain
from gssa_cli.simulation.paths import Path
from gssa_cli.support.errors import SolveError

MOST_NODES = 500  # that are searched for the cause


def check_path(model: Model, steady: SteadyState, path: Path) -> None:
    """Raises a SolveError if a path is not finite, or has impossible probabilities.

    A state that no equation needs, such as a price level, may grow without bound.
    """
    if np.isfinite(path.states.sum(axis=1)[~model.passive].sum() + path.controls.sum()):
        return _check_probabilities(model, path)
    values = np.vstack([np.where(model.passive[:, None], 0, path.states), path.controls])
    period, row = _first_bad(np.where(np.abs(values) < 1e150, values, np.nan))
    name = (model.states.labels + model.controls.labels)[row]
    before = max(period - 1, 0)
    culprit = _culprit(model, steady, path.states[:, [before]], path.controls[:, [before]], {})
    raise SolveError(f"in period {period} the simulated {name} is not a finite number, after {culprit}")


def _check_probabilities(model: Model, path: Path) -> None:
    for one in model.varying:
        rows = np.zeros(path.states.shape[1], dtype=int)
        if model.chain and one.shock_row is None:
            rows = np.unravel_index(model.chain.index(path.states), model.chain.sizes)[one.chain]
        if fault := one.fault(one.at(path.states, path.controls)[rows, :, np.arange(len(rows))].T):
            raise SolveError(f"in some period {fault}")


def check_equations(
    model: Model,
    steady: SteadyState,
    policy: Policy,
    path: Path,
    nodes: Nodes,
    values: Array,
    first_period: int = 0,
) -> None:
    """Raises a SolveError if an equation is not finite.

    `values` has a row for each equation and a column for each period of `path`.
    """
    if np.isfinite(values).all():
        return
    period, row = _first_bad(values)
    states, controls = path.states[:, [period]], path.controls[:, [period]]
    shocks = with_chain(model, nodes).at(slice(period, period + 1), path.states).shocks[:, :MOST_NODES]
    following = model.without_risk(model.transitions, states, controls, shock=shocks[:, :, 0])
    next_controls = policy.controls(model.states.stack(following, shocks.shape[1]))
    culprit = _culprit(model, steady, states, controls, {"shock": shocks[:, :, 0], "next": next_controls})
    name = condition_labels(model)[model.states.size + row]
    raise SolveError(f"in period {period + first_period}, {name} is not a finite number, with {culprit}")


def _first_bad(values: Array) -> tuple[int, int]:
    bad = ~np.isfinite(values)
    period = int(np.argmax(bad.any(axis=0)))
    return period, int(np.argmax(bad[:, period]))


def _culprit(
    model: Model, steady: SteadyState, states: Array, controls: Array, ahead: dict[str, Array]
) -> str:
    """Gives the variable that has changed sign, or else the one that is furthest from its steady state."""
    named: dict[str, Node] = {name: model.nodes[name] for name in model.next_nodes}
    if ahead:
        named |= {f"{name}(+1)": node for name, node in model.next_nodes.items()}
    nodes = list(named.values())
    found = model.without_risk(nodes, states, controls, **ahead)
    normal = model.without_risk(nodes, steady.states[:, None], steady.controls[:, None])
    worst, words = -1.0, "no variable a finite number"
    for name, node, value, usual in zip(named, nodes, found, normal, strict=True):
        value, usual = np.broadcast_arrays(np.atleast_2d(value), np.atleast_2d(usual))
        distance = np.where(usual != 0, np.abs(np.log(value / usual)), np.log1p(np.abs(value)))
        score = np.where(np.isfinite(value), np.where(value * usual < 0, 1e4, np.minimum(distance, 1e3)), -1)
        place = np.unravel_index(np.argmax(score), score.shape)
        if score[place] > worst:
            label = element_labels(name, node.length)[place[0]]
            worst, words = score[place], f"{label} = {value[place]:.4g} (steady state {usual[place]:.4g})"
    return words
