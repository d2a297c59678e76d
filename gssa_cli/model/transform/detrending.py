"""A model file whose states hold a random walk, rewritten through the same steps as a Dynare file."""

from dataclasses import replace

import numpy as np

from gssa_cli.expressions.calculus import evaluate
from gssa_cli.expressions.printing import text_of
from gssa_cli.expressions.terms import Term, shift, substitute, symbol
from gssa_cli.expressions.tidying import tidy
from gssa_cli.model.build import build_model
from gssa_cli.model.equations import equation_key
from gssa_cli.model.model import Model
from gssa_cli.model.steady.conditions import point_of
from gssa_cli.model.steady.dated import find_steady_state
from gssa_cli.model.transform.origin import Origin, Statement
from gssa_cli.model.transform.reduction.roles import core_of
from gssa_cli.model.transform.system import FileEquation, Names, System
from gssa_cli.model.transform.translation import translate
from gssa_cli.model.transform.trends import detrend, find_trends


def without_trends(model: Model) -> tuple[Model, list[str]]:
    """Removes the trends, and returns notes on what was done.

    The declared states stay states, beside hidden ones that do not drift. A unit root counts only if it is
    written into a law. A persistence of 1 is more likely a slip.
    """
    source = model.source
    is_plain = not (source.vectors or source.chains or source.region or source.bounds or source.guess)
    walks = _walks(model) if is_plain else []
    if not walks or any(model.variables.lengths.values()) or any(x.ndim for x in model.parameters.values()):
        return model, []
    system = _dated(model)
    laws = {name: system.equations[list(source.states).index(name)] for name in walks}
    # Without its drift, a walk has a steady state in levels, where its trend can be found.
    still = {laws[name]: replace(laws[name], right=symbol(name, -1)) for name in walks}
    calm = replace(system, equations=[still.get(equation, equation) for equation in system.equations])
    calm.values, worst = find_steady_state(calm.variables, calm.equations, calm.values)
    core = core_of(calm)
    trends = [] if worst else find_trends(calm, core)
    # Walks that only outputs use need no trend: the reduction alone frees the controls of them.
    if worst or (not trends and not set(walks).isdisjoint(core.variables)):
        return model, []
    system.values = calm.values
    equations = [e for e in system.equations if still.get(e, e) in core.equations]
    formulas = detrend(system, trends, core, equations)
    statement = Statement(list(system.variables), [system.equations], _parameters(model), {})
    system.values, worst = statement.steady_state(system.values)
    system.meanings = {}
    hidden = {x: term for x, term in formulas.items() if term.names <= source.states.keys()}
    labels = {name: label for name, label in source.labels.items() if name not in model.equation_layout}
    frame = replace(source, reports={}, labels=labels, show=source.show or list(model.variables))
    changed = translate(system, frame, states=[*source.states, *hidden]).source
    if worst or not {*source.states, *hidden} <= changed.states.keys():
        return model, []
    guesses = changed.steady_state | {name: text_of(term) for name, term in hidden.items()}
    names = ", ".join([x for x in model.variables if any(x in trend.weights for trend in trends)] or walks)
    changed = replace(changed, steady_state=guesses, origin=Origin(statement, system, system.values))
    return build_model(changed), [f"These share a unit root, so they are solved for without it: {names}."]


def _walks(model: Model) -> list[str]:
    """Returns the states that matter, that no control moves, and whose laws add to them or multiply them."""
    names = []
    for name in model.states.names_in(model.exogenous & ~model.passive):
        law, state = model.term(model.source.states[name]), symbol(name)
        if law.symbols > {state} and any(state not in tidy(x).symbols for x in (law - state, law / state)):
            names.append(name)
    return names


def statement_of(model: Model) -> tuple[Statement, dict[str, float]]:
    """Returns a scalar model's equations with leads and lags, before any reduction, and values for them."""
    if origin := model.source.origin:
        return origin.statement, origin.values
    system = _dated(model)
    return Statement(system.variables, [system.equations], _parameters(model), {}), system.values


def _parameters(model: Model) -> dict[str, Term]:
    return {name: model.term(str(text)) for name, text in model.source.parameters.items()}


def _dated(model: Model) -> System:
    """Returns the equations, in which a law of motion gives a state from last period's variables."""
    source, shocks = model.source, list(model.shock_layout)
    today = {symbol(name, -1): symbol(name) for name in shocks}
    formulas = {name: substitute(shift(model.term(text), -1), today) for name, text in source.states.items()}
    formulas |= {name: model.term(text) for name, text in (source.definitions | source.reports).items()}
    equations = [
        FileEquation(f"the formula of {name}", symbol(name), term) for name, term in formulas.items()
    ]
    for row, equation in enumerate(model.equations):
        equations.append(FileEquation(source.labels.get(equation_key(row), equation.text), *equation.terms))
    values = {name: float(value) for name, value in point_of(model, model.steady_guess).items()}
    for name in sorted([*source.definitions, *source.reports], key=lambda name: model.nodes[name].index):
        known = {x: values.get(x, 1.0) for x in formulas[name].names}
        values[name] = float(np.nan_to_num(evaluate(formulas[name], values | known)))
    return System(list(model.variables), shocks, equations, values, Names(values))
