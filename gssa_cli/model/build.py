"""From a model's source to a Model, with every check that needs no solving."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from gssa_cli.expressions.graph import Graph, Node, is_linear_in, needed_for
from gssa_cli.expressions.scope import Scope, UndeclaredName, in_order, texts_of
from gssa_cli.expressions.source import ModelSource
from gssa_cli.expressions.syntax import names_of, sides_of
from gssa_cli.expressions.terms import Term
from gssa_cli.model.caveats import Caveat
from gssa_cli.model.chains import build_chain
from gssa_cli.model.equations import Complementarity, build_equations, compared, find_complementarities
from gssa_cli.model.layout import Layout
from gssa_cli.model.model import Model
from gssa_cli.model.parameters import Lengths, check_length, evaluate_parameters, spread, steady_guess
from gssa_cli.model.probabilities import at_reference, varying_probabilities
from gssa_cli.model.shocks import build_shocks
from gssa_cli.model.steady.search import SteadyState, steady_states
from gssa_cli.numerics import Array
from gssa_cli.support import limits
from gssa_cli.support.errors import InputError, Key, SolveError, at_key, check_names, shorten, suggest

SECTIONS = {
    "parameters": "parameter",
    "shocks": "shock",
    "states": "state",
    "controls": "control",
    "definitions": "definition",
    "reports": "report",
}

WITH_FORMULAS = (
    "parameters",
    "states",
    "definitions",
    "reports",
    "steady_state",
    "guess",
    "bounds",
    "region",
)
REFERENCE_ROUNDS = 30  # any reference gives the same solution, so it need not converge

_latest: dict[str, Model] = {}
MOST_NAMES_SHOWN = 8


def build_model(source: ModelSource) -> Model:
    """Builds a model. The latest is kept, so that its programs serve again, as in a sweep over methods."""
    key = repr(source)
    if (model := _latest.get(key)) is None:
        model = _outline(source) if source.solver else _checked_model(source)
        _latest.clear()
        _latest[key] = model
    return model if model.source.origin is source.origin else replace(model, source=source)


def _outline(source: ModelSource) -> Model:
    from gssa_cli.model.choices.outline import outline_of  # needless for most models

    return outline_of(source, _checked_model)


def _checked_model(source: ModelSource) -> Model:
    constants = Scope(Graph())
    for section, kind in SECTIONS.items():
        constants.declare(kind, section, getattr(source, section))
    for position, chain in enumerate(source.chains):
        try:
            constants.declare("chain's variable", "chains", chain.names)
        except InputError as error:
            raise InputError(str(error), ("chains", position)) from None
    try:
        model = _build(source, constants)
    except UndeclaredName as error:
        others = other_undeclared_names(source, constants, error.name)
        raise InputError(f"{error}{others}", error.key) from None
    except RecursionError:
        raise InputError("The definitions build on each other too deeply: hundreds in one chain.") from None
    check_presentation(model)
    return model


def _build(source: ModelSource, constants: Scope) -> Model:
    graph, warnings = constants.graph, list[Caveat]()
    parameters, lengths = evaluate_parameters(source, constants)
    declared, controls, shocks = (
        Layout({name: lengths.get(name) for name in names})
        for names in (source.states, source.controls, source.shocks)
    )
    chained = [name for chain in source.chains for name in chain.names]
    states = Layout(declared.lengths | dict.fromkeys(chained))
    _check_sizes(states, controls, shocks, [name for name in chained if name in lengths])

    def inputs(kind: str, layout: Layout) -> dict[str, Node]:
        return {name: graph.input(kind, layout.rows[name], layout.lengths[name]) for name in layout}

    at_states = constants.extended(inputs("state", states))
    today = at_states.extended(inputs("control", controls))
    _define(today, source.definitions, "definitions", lengths)
    random = inputs("shock", Layout(shocks.lengths | dict.fromkeys(chained)))
    drawn = {name: random.pop(name) for name in chained}
    with_draws = replace(today.extended(random), drawn=drawn)
    next_states = _formulas(with_draws, source.states, "states", states) | drawn
    tomorrow = constants.extended(next_states | inputs("next", controls))
    _define(tomorrow, source.definitions, "definitions", lengths)
    next_nodes = {name: node for name, node in tomorrow.today.items() if name not in parameters}
    forward = replace(today, ahead=next_nodes)
    equations, equation_layout = build_equations(source, forward, controls)
    divisions_by_zero = list(constants.divisions_by_zero)  # those in reports do no harm
    named = _define(forward.extended({}), source.reports, "reports", lengths).today
    nodes = {name: named[name] for name in [*states, *controls, *source.definitions, *source.reports]}
    complementarities = find_complementarities(graph, equations, list(next_states.values()))
    varying = varying_probabilities(source, today, shocks)
    layouts, multipliers = (states, controls, shocks), bare_multipliers(complementarities, nodes)
    numbers = numbers_of(at_reference(source, varying), constants, layouts, multipliers, warnings)
    model = Model(
        source=source,
        vocabulary=constants.vocabulary,
        kinds=constants.kinds,
        graph=graph,
        parameters=parameters,
        states=states,
        controls=controls,
        shock_layout=shocks,
        equation_layout=equation_layout,
        variables=Layout({name: node.length for name, node in nodes.items()}),
        nodes=nodes,
        next_nodes=next_nodes,
        equations=equations,
        complementarities=complementarities,
        guess=_guess(source, at_states, controls),
        **numbers,
        used_names=constants.used,
        divisions_by_zero=divisions_by_zero,
        warnings=warnings,
        varying=varying,
    )
    return _with_steady_probabilities(model, constants) if varying else model


def _with_steady_probabilities(model: Model, constants: Scope) -> Model:
    """Iterates between the reference probabilities and the steady state, where shocks are at their mean."""
    point = SteadyState.at(model, model.steady_guess)
    layouts = model.states, model.controls, model.shock_layout
    for one in model.varying:
        one.check_sums(point.states, point.controls)
    for _ in range(REFERENCE_ROUNDS):
        varying = [one.referred_to(point.states, point.controls) for one in model.varying]
        pairs, fixed = zip(varying, model.varying, strict=True), at_reference(model.source, varying)
        change = max(np.abs(new.reference - old.reference).max() for new, old in pairs)
        numbers = numbers_of(fixed, constants, layouts, [], [], model.steady_guess)
        model = replace(model, varying=varying, **numbers)
        try:
            before, point = point, next(steady_states(model))
        except SolveError:
            break
        if change < 1e-12 and np.allclose(before.point, point.point):
            break
    return model


def numbers_of(
    source: ModelSource,
    constants: Scope,
    layouts: tuple[Layout, Layout, Layout],
    multipliers: list[str],
    warnings: list[Caveat],
    guess: Array | None = None,
) -> dict[str, Any]:
    """Gives the fields of a model that hold numbers, and no nodes."""
    states, controls, shocks = layouts
    declared = Layout({name: states.lengths[name] for name in source.states})
    chain = build_chain(source, declared.size, constants, warnings)
    bounds, region = (np.outer([-unset, unset], np.ones(states.size)) for unset in (np.inf, np.nan))
    _set_ranges(bounds, source, "bounds", constants, declared)
    _set_ranges(region, source, "region", constants, declared)
    means = dict(zip(list(states)[len(source.states) :], chain.mean, strict=True)) if chain else {}
    if guess is None:
        middles = declared.unstack(region.mean(axis=0))
        defaults = {name: np.zeros(()) for name in multipliers if name in controls}
        defaults |= {name: middle for name, middle in middles.items() if np.isfinite(middle).all()}
        guess = steady_guess(source, constants, Layout(states.lengths | controls.lengths), defaults, means)
    elif chain:
        guess = np.concatenate([guess[: declared.size], chain.mean, guess[states.size :]])
    distribution = build_shocks(source, shocks.rows, constants)
    return {"shocks": distribution, "chain": chain, "bounds": bounds, "region": region, "steady_guess": guess}


def bare_multipliers(complementarities: list[Complementarity], nodes: dict[str, Node]) -> list[str]:
    bare = {term for term, low in (compared(c.multiplier) for c in complementarities) if not low}
    return [name for name, node in nodes.items() if node in bare]


def _check_sizes(states: Layout, controls: Layout, shocks: Layout, chained_vectors: list[str]) -> None:
    for name in chained_vectors:
        raise InputError(f"'{name}' belongs to a chain, whose variables are scalars.", ("vectors",))
    if not states.size:
        raise InputError("A model needs at least one state, or a chain.", ("states",))
    if (count := states.size + controls.size + shocks.size) > (most := limits.MODEL_VARIABLES):
        raise InputError(f"{count:,} states, controls and shocks exceed the limit of {most:,}.")


def _define(scope: Scope, formulas: dict[str, str], section: str, lengths: Lengths) -> Scope:
    """Adds named formulas to the scope, whatever the order in which they use each other."""
    for name in in_order(formulas, section, scope):
        with at_key(section, name):
            node = scope.node(formulas[name])
            if name in lengths:
                node = _with_length(scope.graph, name, node, lengths[name])
            scope.today[name] = node
    return scope


def _with_length(graph: Graph, name: str, node: Node, length: int | None) -> Node:
    check_length(name, node.length, length)
    if node.length or not length:
        return node
    return graph.apply("multiply", graph.constant(("ones", name), np.ones(length)), node)


def _formulas(scope: Scope, formulas: dict[str, str], section: str, layout: Layout) -> dict[str, Node]:
    """Gives a node for each of some variables, with that variable's shape."""
    nodes = {}
    for name, formula in formulas.items():
        with at_key(section, name):
            node = scope.node(formula)
            nodes[name] = _with_length(scope.graph, name, node, layout.lengths[name])
    return nodes


def _guess(source: ModelSource, at_states: Scope, controls: Layout) -> dict[str, Node]:
    """Gives the first policy, which may use the states, and those definitions that use no control."""
    check_names(source.guess, controls.rows, "guess", "a control")
    if not source.guess:
        return {}
    scope = at_states.extended({})
    for name in in_order(source.definitions, "definitions", scope):
        text = source.definitions[name]
        if scope.parse(text).names <= scope.today.keys():
            scope.today[name] = scope.node(text)
    return _formulas(scope, source.guess, "guess", controls)


def _set_ranges(ranges: Array, source: ModelSource, section: str, constants: Scope, states: Layout) -> None:
    """Enters lows and highs in (2 × states). A key names a state, or one of its elements."""
    if not (pairs := getattr(source, section)):
        return
    places = states.rows | {label: slice(row, row + 1) for row, label in enumerate(states.labels)}
    check_names(pairs, places, section, "declared under `states`")
    for name, pair in pairs.items():
        with at_key(section, name):
            low, high = (spread(name, constants.value(formula), states.lengths.get(name)) for formula in pair)
            if (low >= high).any():
                given = ", ".join(pair)
                raise InputError(f"Write {section} as [low, high], with low below high, not [{given}].")
            ranges[:, places[name]] = low, high


def is_linear_in_expectations(model: Model) -> bool:
    """Tells whether noise in each E[...] averages out of the residuals, as MC(1) needs."""
    expectations = (node for node in needed_for(model.residuals) if node.op == "expect")
    return is_linear_in(model.residuals, expectations, lambda factor: True)


def check_presentation(model: Model) -> None:
    """Checks the sections that only say how variables are shown."""
    source = model.source
    named = {*model.variables, *model.variables.labels, *model.shock_layout, *model.shock_layout.labels}
    known = dict.fromkeys([*sorted(named), *source.parameters])
    check_names(source.units, known, "units", "declared")
    known |= dict.fromkeys(model.equation_layout)
    check_names(source.labels, known, "labels", "a declared name, or an equation such as 'equation 1'")
    for position, name in enumerate(source.show):
        if name not in model.variables:
            hint = suggest(name, model.variables)
            raise InputError(f"'{shorten(name)}' is not a variable. {hint}", ("show", position))


def other_undeclared_names(source: ModelSource, scope: Scope, first: str) -> str:
    """Gives a sentence on every undeclared name but the first, so that all can be mended at once."""
    places: dict[str, Key] = {}
    for key, term in _terms(source, scope):
        for name in names_of(term):
            if name not in scope.kinds and name != first:
                places.setdefault(name, key)
    if not places:
        return ""
    shown = [f"'{shorten(name, 30)}' in {_place(key)}" for name, key in places.items()][:MOST_NAMES_SHOWN]
    if len(places) > len(shown):
        shown.append(f"and {len(places) - len(shown)} more")
    return f" Also not declared: {', '.join(shown)}."


def _place(key: Key) -> str:
    section, entry = key
    return f"equation {int(entry) + 1}" if section == "equations" else f"{section}.{shorten(entry, 30)}"


def _terms(source: ModelSource, scope: Scope) -> Iterator[tuple[Key, Term]]:
    """Gives every formula that can be parsed, with its key."""
    sections = source.record()
    for section in (*WITH_FORMULAS, "shocks"):
        for name, entry in sections[section].items():
            for text in texts_of([*filter(None, entry.values())] if section == "shocks" else entry):
                with suppress(InputError):
                    yield (section, name), scope.parse(text)
    for position, text in enumerate(source.equations):
        with suppress(InputError):
            for side in sides_of(text, scope.vocabulary):
                yield ("equations", position), side
