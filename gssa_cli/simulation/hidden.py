"""The states that a model hides from its output, from the names that its users know."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gssa_cli.expressions.calculus import values_of
from gssa_cli.expressions.graph import Node, compute, differentiate, needed_for
from gssa_cli.expressions.syntax import text_of
from gssa_cli.expressions.terms import Term, substitute, symbol
from gssa_cli.model.model import Model
from gssa_cli.model.selection import base_name, canonical, shown_names
from gssa_cli.model.steady.search import SteadyState, steady_values
from gssa_cli.numerics import Array
from gssa_cli.policy.protocol import Policy, jacobian_at
from gssa_cli.support.arguments import real_array
from gssa_cli.support.errors import InputError

MOST_STEPS = 30
MATCHES = 1e-9  # a record's largest relative difference from the variables at the states that are found
UNSEEN = 1e-10  # a move of the states that changes the variables this little is left as it is


def hidden_states(model: Model) -> list[str]:
    shown = set(shown_names(model))
    return [name for name in model.source.states if name not in shown]


def with_lags_as_states(
    model: Model, steady: SteadyState, given: Mapping[str, Any], partial: bool
) -> dict[str, Any]:
    """Turns lags and shocks, such as r(-1) and e, into the states that they share. Other names stay.

    Last period's r may also be called r. A shock that is left out is at its mean, and if `partial`, so is a
    lag at its steady state.
    """
    named = {canonical(name): value for name, value in given.items()}
    hidden = hidden_states(model)
    if not model.source.show or model.states.size > len(model.states.rows):
        return named
    if detrended := _detrended(model, steady, hidden, named):
        return detrended | named
    if all(base_name(name) in model.states for name in named):
        return named
    meanings = {state: _meaning(model, hidden, state, 0) for state in model.source.states}
    spelt = {text_of(leaf): leaf for meaning in meanings.values() for leaf in meaning.symbols}
    spelt |= {
        x.name: x
        for x in spelt.values()
        if x.date == -1 and x.name not in (*model.states, *model.shock_layout)
    }
    spelt |= {
        state: meaning for state, meaning in meanings.items() if state in hidden and meaning.op == "symbol"
    }
    leaves = {spelt[name]: real_array(name, value) for name, value in named.items() if name in spelt}
    own = {meaning for meaning in meanings.values() if meaning in leaves}
    states = {name: value for name, value in named.items() if name in model.states or name not in spelt}
    rest = model.parameters | steady_values(model, steady) | model.shock_layout.unstack(model.shocks.mean)
    for state, meaning in meanings.items():
        if state not in states and (meaning in own or meaning.symbols & (leaves.keys() - own)):
            missing = [
                text_of(x)
                for x in meaning.leaves("symbol")
                if x not in leaves and x.name not in model.shock_layout
            ]
            if missing and not partial:
                raise InputError(
                    f"The state {state} is {text_of(meaning)}, so give {', '.join(missing)} too."
                )
            states[state] = values_of(meaning.parts, rest, leaves)[meaning]
    return states


def _meaning(model: Model, hidden: list[str], state: str, date: int) -> Term:
    """Gives a state at a date, in earlier variables and in the shocks since."""

    def earlier(leaf: Term) -> Term:
        if leaf.name in model.shock_layout:
            return symbol(leaf.name, date)
        if leaf.name in hidden and leaf.name not in model.states_behind(model.state_uses[leaf.name]) & {
            state
        }:
            return _meaning(model, [name for name in hidden if name != state], leaf.name, date - 1)
        return symbol(leaf.name, date - 1 + leaf.date)

    law = model.term(model.source.states[state])
    return substitute(law, {leaf: earlier(leaf) for leaf in law.symbols})


def _detrended(model: Model, steady: SteadyState, hidden: list[str], given: dict[str, Any]) -> dict[str, Any]:
    """Gives the hidden states of a model with a trend.

    A model file with a trend has a formula for each detrended state. Its other hidden states are idle.
    """
    guesses = {name: model.term(str(model.source.steady_state.get(name, 0))) for name in hidden}
    formulas = {
        name: term for name, term in guesses.items() if term.symbols and term.names <= {*model.states}
    }
    if not formulas:
        return {}
    rest = model.states.unstack(steady.states)
    values = model.parameters | rest | {name: real_array(name, value) for name, value in given.items()}
    return {
        name: values_of(x.parts, values)[x] if (x := formulas.get(name)) else rest[name] for name in hidden
    }


def states_behind_record(
    model: Model, policy: Policy, start: Array, spread: Array, record: Mapping[str, Any]
) -> Array | None:
    """Gives the states at which the shown variables take these values, if Gauss and Newton's method finds
    any.

    `start` is (states × points), and has the shown states as the record does. Of many answers it takes
    one near the start, in units of the states' `spread`.
    """
    names = [name for name in shown_names(model) if name not in model.states and not model.nodes[name].level]
    targets, rows = (
        [model.nodes[name] for name in names],
        np.flatnonzero(model.states.mask(hidden_states(model))),
    )
    if not targets or any(node.length for node in targets):
        return None
    wanted = np.array([np.broadcast_to(real_array(name, record[name]), start.shape[1:]) for name in names])
    sizes, states = np.abs(wanted).max(axis=1, keepdims=True), start.copy()
    for _ in range(MOST_STEPS):
        values, slopes = _linearized(model, policy, targets, states, rows)
        if not (np.isfinite(values).all() and np.isfinite(slopes).all()):
            return None
        reach = np.abs(slopes * states[rows]).max(axis=(1, 2))[
            :, None
        ]  # what is zero but for rounding has this size
        scale = np.where(sizes + reach > 0, sizes + reach, 1)
        gaps, slopes = (wanted - values) / scale, slopes / scale[:, None]
        steps = np.linalg.pinv(slopes.transpose(2, 0, 1) * spread[rows], UNSEEN) @ gaps.T[:, :, None]
        states[rows] += (steps[:, :, 0] * spread[rows]).T
        if np.abs(gaps).max() < MATCHES:
            return states
    return None


def _linearized(
    model: Model, policy: Policy, targets: list[Node], states: Array, rows: Array
) -> tuple[Array, Array]:
    """Gives the targets at each point, and their derivatives in these states, as (targets × states
    × points).
    """
    markov_states = model.chain.index(states) if model.chain else None
    responses = jacobian_at(policy, model.controls.size, states, markov_states)[rows].transpose(1, 0, 2)
    nodes, values = needed_for(targets), dict[Node, Array]()
    compute(nodes, values, {"state": states[:, None], "control": policy.controls(states)[:, None]})
    slopes = differentiate(nodes, values, {"state": np.eye(len(states))[:, rows, None], "control": responses})
    still = np.zeros((1, len(rows), states.shape[1]))
    return (
        np.vstack([(values[node] + still)[:, 0] for node in targets]),
        np.vstack([slopes.get(node, 0) + still for node in targets]),
    )
