"""The same model at other values of its parameters."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from gssa_cli.expressions.graph import Graph, Node
from gssa_cli.expressions.scope import Scope
from gssa_cli.expressions.source import Formula, ModelSource, ShockSource
from gssa_cli.model.build import bare_multipliers, build_model, numbers_of
from gssa_cli.model.model import Model
from gssa_cli.model.parameters import evaluate_parameters
from gssa_cli.model.steady.search import SteadyState
from gssa_cli.numerics import Array
from gssa_cli.support.errors import InputError, suggest

STRUCTURE = ("state_uses", "passive", "exogenous", "equation_titles")  # what other numbers leave as it is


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
        is_complete = guesses.keys() >= set(names)
        return _rebuilt(model, source, np.array([guesses[name] for name in names]) if is_complete else None)
    # A state that the search does not move keeps its own guess, which may follow the parameters.
    still = [name for name in source.states if model.next_nodes[name] is model.nodes[name]]
    is_kept = model.states.mask(still) | model.passive
    if not near or not is_kept.any():
        return _rebuilt(model, source, near.point if near else None)
    model = _rebuilt(model, source, None)
    is_kept |= ~model.states.mask(source.states)
    states = np.where(is_kept, model.steady_guess[: len(near.states)], near.states)
    return replace(model, steady_guess=np.concatenate([states, near.controls]))


def _rebuilt(model: Model, source: ModelSource, guess: Array | None) -> Model:
    """Builds a source that differs from this model's in its numbers alone. `guess` replaces its own."""
    if source.solver:
        return build_model(source)
    constants, graph = Scope(Graph(), model.kinds), None
    parameters = evaluate_parameters(source, constants)[0]
    if not model.varying and not any(value.ndim for value in parameters.values()):
        graph = model.graph.with_constants({("parameter", name): float(x) for name, x in parameters.items()})
    if graph is None:
        built = build_model(source)
        fits = guess is not None and len(guess) == len(built.steady_guess)
        return replace(built, steady_guess=np.asarray(guess)) if fits else built

    def copied(named: Mapping[str, Any]) -> dict[str, Any]:
        return {name: graph.nodes[x.index] for name, x in named.items() if isinstance(x, Node)}

    layouts = model.states, model.controls, model.shock_layout
    multipliers = bare_multipliers(model.complementarities, model.nodes)
    changed = replace(
        model,
        source=source,
        graph=graph,
        parameters=parameters,
        nodes=copied(model.nodes),
        next_nodes=copied(model.next_nodes),
        guess=copied(model.guess),
        equations=[replace(x, **copied(vars(x))) for x in model.equations],
        complementarities=[replace(x, **copied(vars(x))) for x in model.complementarities],
        **numbers_of(source, constants, layouts, multipliers, [], guess),
    )
    vars(changed).update({name: getattr(model, name) for name in STRUCTURE})
    return changed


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
