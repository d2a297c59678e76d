"""The same model at other values of its parameters."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from gssa_cli.expressions.source import Formula, ModelSource, ShockSource
from gssa_cli.model.build import rebuilt
from gssa_cli.model.model import Model
from gssa_cli.model.steady.search import SteadyState
from gssa_cli.numerics import Array
from gssa_cli.support.errors import InputError, suggest


def with_parameters(
    model: Model, values: Mapping[str, float | Array], near: SteadyState | None = None
) -> Model:
    """Gives the same states, controls and equations, with nothing read or reduced again.

    Derived parameters follow. `stderr e` names a shock's standard deviation, and `corr e, u` a correlation.
    The search for the steady state starts from `near`, if it is given. The shocks are the source's, unscaled.
    """
    source, names = model.source, [*model.states, *model.controls]
    for name, value in values.items():
        source = with_value(source, name, _as_formula(np.asarray(value, dtype=float)))
    if source.origin:
        nearby = model.states.unstack(near.states) | model.controls.unstack(near.controls) if near else {}
        numbers = ({name: float(value) for name, value in x.items()} for x in (values, nearby))
        source, guesses = source.origin(source, *numbers)
        return rebuilt(
            model, source, np.array([guesses[name] for name in names]) if guesses.keys() >= {*names} else None
        )
    is_searched = not model.passive.any() and all(
        model.next_nodes[x] is not model.nodes[x] for x in source.states
    )
    return (
        rebuilt(model, source, near.point)
        if near and is_searched
        else _from_near(rebuilt(model, source), near)
    )


def _from_near(model: Model, near: SteadyState | None) -> Model:
    """Starts the search for the steady state from a nearby one.

    A state that the search does not move keeps its guess, which may follow the parameters.
    """
    if near is None:
        return model
    names = (name for name in model.source.states if model.next_nodes[name] is not model.nodes[name])
    states = np.where(
        model.states.mask(names) & ~model.passive, near.states, model.steady_guess[: len(near.states)]
    )
    return replace(model, steady_guess=np.concatenate([states, near.controls]))


def _as_formula(value: Array) -> Any:
    return [_as_formula(item) for item in value] if value.ndim else repr(float(value))


def with_value(source: ModelSource, name: str, formula: Formula) -> ModelSource:
    """Sets the value of a parameter, of `stderr e` or of `corr e, u`."""
    if name in source.parameters:
        return replace(source, parameters=source.parameters | {name: formula})
    match name.replace(",", " ").split():
        case "stderr", shock if shock in source.shocks and source.shocks[shock].std:
            changed = ShockSource(formula, source.shocks[shock].correlation)
            return replace(source, shocks=source.shocks | {shock: changed})
        case "corr", first, second:
            others = [entry for entry in source.correlations if {*entry[:2]} != {first, second}]
            return replace(source, correlations=[*others, (first, second, str(formula))])
    hint = suggest(name, source.parameters)
    raise InputError(f"the model has no parameter '{name}'. {hint}", ("parameters", name))
