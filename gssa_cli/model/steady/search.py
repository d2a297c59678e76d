"""A model's deterministic steady state, from rough guesses. Shocks and chains stay at their means."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gssa_cli.model.model import Model
from gssa_cli.model.steady.conditions import conditions_of, point_of, unknowns_of
from gssa_cli.model.steady.failure import why_no_steady_state
from gssa_cli.model.steady.passive import with_passive_states
from gssa_cli.model.steady.roots import RootSearch
from gssa_cli.model.steady.statics import Statics
from gssa_cli.numerics import Array
from gssa_cli.support.errors import SolveError
from gssa_cli.support.records import record

STEADY = 1e-8  # the largest relative residual of a steady state that comes from elsewhere


@record
class SteadyState:
    states: Array
    controls: Array

    @classmethod
    def at(cls, model: Model, point: Array) -> "SteadyState":
        return cls(point[: model.states.size], point[model.states.size :])

    @property
    def point(self) -> Array:
        return np.concatenate([self.states, self.controls])


class NoSteadyState(SolveError):
    def __init__(self, message: str, closest: SteadyState | None = None) -> None:
        super().__init__(message, "no-steady-state")
        self.closest = closest  # where the largest relative residual was least


def steady_values(model: Model, steady: SteadyState) -> dict[str, Any]:
    """Gives every variable by name: a float, or an array for a vector."""
    values = model.without_risk(list(model.nodes.values()), steady.states[:, None], steady.controls[:, None])
    named = model.variables.unstack(model.variables.stack(values, 1)[:, 0])
    return {name: value if np.ndim(value) else float(value) for name, value in named.items()}


def steady_states(model: Model) -> Iterator[SteadyState]:
    """Gives the steady states reached from the guess and then from points around it.

    Raises if there is none.
    """
    guess, is_found = point_of(model, model.steady_guess), False
    search = RootSearch(_active(model), guess, is_searched=bool(model.source.origin))
    for root in search:
        is_found = True
        yield SteadyState.at(model, unknowns_of(model, with_passive_states(model, root)))
    if not is_found:
        message = why_no_steady_state(model, search, guessed_point(model).point)
        raise NoSteadyState(message, SteadyState.at(model, unknowns_of(model, search.closest)))


def is_steady(model: Model, steady: SteadyState) -> bool:
    return _active(model).error(point_of(model, steady.point)) < STEADY


def guessed_point(model: Model) -> SteadyState:
    """Gives the guess, with the states that no control moves at their steady state, if they have one."""
    guess = point_of(model, model.steady_guess)
    statics = conditions_of(model).of(model.states.names_in(model.exogenous & ~model.passive))
    return SteadyState.at(model, unknowns_of(model, next(iter(RootSearch(statics, guess)), guess)))


def needs_steady_state(model: Model) -> bool:
    """Says whether a solver needs one. It does not with a region, or if the shocks alone move the states."""
    return bool(np.isnan(model.region).all() and not (model.exogenous | model.passive).all())


def _active(model: Model) -> Statics:
    """Picks the states to solve for.

    A passive one comes afterwards, unless an equation holds its next value.
    """
    conditions = conditions_of(model)
    names = model.states.names_in(~model.passive | model.states.mask(conditions.states_in_equations))
    return conditions.of(names, with_equations=True)
