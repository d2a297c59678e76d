"""From a model's source to a Model, with every check that needs no solving."""

from dataclasses import replace

import numpy as np

from gssa_cli import limits
from gssa_cli.errors import InputError, at_key, suggest
from gssa_cli.language.graph import Graph, Node, needed_for
from gssa_cli.language.scope import Scope, in_order, vector_length
from gssa_cli.language.source import Formula, ModelSource
from gssa_cli.language.syntax import parse, parse_equation
from gssa_cli.model.model import Equation, Layout, Model
from gssa_cli.model.shocks import build_shocks
from gssa_cli.numerics import Array

SECTIONS = {
    "parameters": "parameter",
    "shocks": "shock",
    "states": "state",
    "controls": "control",
    "definitions": "definition",
    "reports": "report",
}
Lengths = dict[str, int]


def build_model(source: ModelSource) -> Model:
    try:
        return _build(source)
    except RecursionError:
        raise InputError("The definitions build on each other too deeply: hundreds in one chain.") from None


def _build(source: ModelSource) -> Model:
    constants = Scope(Graph())
    for section, kind in SECTIONS.items():
        constants.declare(kind, section, getattr(source, section))
    parameters, lengths = _parameters(source, constants)
    states, controls, shocks = (
        Layout({name: lengths.get(name) for name in names})
        for names in (source.states, source.controls, source.shocks)
    )
    if (count := states.size + controls.size + shocks.size) > limits.MODEL_VARIABLES:
        raise InputError(
            f"{count:,} states, controls and shocks exceed the limit of {limits.MODEL_VARIABLES:,}."
        )

    def inputs(kind: str, layout: Layout) -> dict[str, Node]:
        return {name: constants.graph.input(kind, layout.rows[name], layout.lengths[name]) for name in layout}

    at_states = constants.extended(inputs("state", states))
    today = _define(
        at_states.extended(inputs("control", controls)), source.definitions, "definitions", lengths
    )
    next_states = _formulas(today.extended(inputs("shock", shocks)), source.states, "states", states)
    tomorrow = constants.extended(next_states | inputs("next", controls))
    tomorrow = _define(tomorrow, source.definitions, "definitions", lengths)
    next_nodes = {name: node for name, node in tomorrow.today.items() if name not in parameters}
    forward = replace(today, ahead=next_nodes)
    equations, equation_layout = _equations(source, forward, controls)
    named = _define(forward.extended({}), source.reports, "reports", lengths).today
    nodes = {name: named[name] for name in [*states, *controls, *source.definitions, *source.reports]}
    model = Model(
        source=source,
        parameters=parameters,
        states=states,
        controls=controls,
        shock_layout=shocks,
        equation_layout=equation_layout,
        variables=Layout({name: node.length for name, node in nodes.items()}),
        shocks=build_shocks(source, shocks.rows, constants),
        nodes=nodes,
        next_nodes=next_nodes,
        equations=equations,
        guess=_guess(source, at_states, controls),
        bounds=_bounds(source, constants, states),
        steady_guess=_steady_guess(source, constants, Layout(states.lengths | controls.lengths)),
        used_names=constants.used,
    )
    if not any(node.is_random for node in model.transitions):
        raise InputError("No shock enters any state, so there is nothing to simulate.", ("states",))
    return model


def _parameters(source: ModelSource, constants: Scope) -> tuple[dict[str, Array], Lengths]:
    """Evaluates the parameters into `constants`; also gives the declared length of each vector."""
    sized_by: dict[str, str] = {}
    for size, names in source.vectors.items():
        with at_key("vectors", size):
            for name in names:
                if name not in constants.kinds:
                    raise InputError(f"'{name}' is not declared. {suggest(name, constants.kinds)}")
                if sized_by.setdefault(name, size) != size:
                    raise InputError(f"'{name}' is given two lengths, {sized_by[name]} and {size}.")

    def length_of(size: str) -> int:
        with at_key(*(("parameters", size) if size in source.parameters else ("vectors", size))):
            return vector_length(constants.number(size))

    # A parameter that is declared a vector waits for its length, as it does for the names in its formula.
    needs: dict[str, Formula] = dict(source.parameters)
    for name, formula in source.parameters.items():
        if name in sized_by:
            needs[name] = [sized_by[name], *(formula if isinstance(formula, list) else [formula])]
    values = {}
    for name in in_order(needs, "parameters"):
        with at_key("parameters", name):
            value = constants.value(source.parameters[name])
            values[name] = _spread(name, value, length_of(sized_by[name])) if name in sized_by else value
            constants.today[name] = constants.graph.constant(("parameter", name), values[name])
    ordered = {name: values[name] for name in source.parameters}
    return ordered, {name: length_of(size) for name, size in sized_by.items()}


def _check_length(name: str, found: int | None, declared: int | None) -> None:
    if found and found != declared:
        shape = f"has length {declared}" if declared else "is a scalar"
        raise InputError(f"'{name}' {shape}, but this gives {found} values. See `vectors`, sum() and mean().")


def _spread(name: str, value: Array, length: int | None) -> Array:
    _check_length(name, len(value) if value.ndim else None, length)
    return np.broadcast_to(value, (length or 1,))


def _define(scope: Scope, formulas: dict[str, str], section: str, lengths: Lengths) -> Scope:
    """Adds named formulas to the scope, whatever the order in which they use each other."""
    for name in in_order(formulas, section):
        with at_key(section, name):
            node = scope.node(parse(formulas[name]))
            if name in lengths:
                _check_length(name, node.length, lengths[name])
                node = _as_vector(scope.graph, name, node, lengths[name])
            scope.today[name] = node
    return scope


def _as_vector(graph: Graph, name: str, node: Node, length: int | None) -> Node:
    if node.length or not length:
        return node
    return graph.apply("multiply", graph.constant(("ones", name), np.ones(length)), node)


def _formulas(scope: Scope, formulas: dict[str, str], section: str, layout: Layout) -> dict[str, Node]:
    """A node for each of some variables, with that variable's shape."""
    nodes = {}
    for name, formula in formulas.items():
        with at_key(section, name):
            node = scope.node(parse(formula))
            _check_length(name, node.length, layout.lengths[name])
            nodes[name] = _as_vector(scope.graph, name, node, layout.lengths[name])
    return nodes


def _equations(source: ModelSource, scope: Scope, controls: Layout) -> tuple[list[Equation], Layout]:
    free = {scope.today[name]: name for name in controls}
    equations = []
    for position, text in enumerate(source.equations):
        with at_key("equations", position):
            left, right = map(scope.node, parse_equation(text))
            residual = scope.graph.apply("subtract", left, right)
            isolates = free.pop(left, None) if residual.length == left.length else None
            equations.append(Equation(text, left, right, _unit_free(scope.graph, residual, left), isolates))
    layout = Layout({f"equation {i + 1}": equation.residual.length for i, equation in enumerate(equations)})
    if layout.size != controls.size:
        raise InputError(
            f"There are {layout.size} equation(s) for {controls.size} control(s); the numbers must be equal. "
            "A variable with a formula of its own belongs in `definitions`.",
            ("equations",),
        )
    return equations, layout


def _unit_free(graph: Graph, residual: Node, left: Node) -> Node:
    """Divides out the factors of `left` that cannot be zero, such as c^-gamma.

    Such a factor can span orders of magnitude along a path, and would weight the regression by them.
    """
    pending = [left]
    for _ in range(50):
        if not pending:
            break
        factor = pending.pop()
        if factor.op == "multiply":
            pending += factor.args
        elif factor.op == "divide" and not factor.args[1].level:
            residual = graph.apply("multiply", residual, factor.args[1])
            pending.append(factor.args[0])
        elif not factor.level and (
            factor.op == "exp" or (factor.op == "power" and _is_negative(factor.args[1]))
        ):
            residual = graph.apply("divide", residual, factor)
    return residual


def _is_negative(exponent: Node) -> bool:
    return exponent.op == "constant" and bool(np.all(exponent.value < 0))


def _guess(source: ModelSource, at_states: Scope, controls: Layout) -> dict[str, Node]:
    """A guess may use the states, and those definitions that use no control."""
    _check_names(source.guess, controls, "guess", "a control")
    scope = at_states.extended({})
    for name in in_order(source.definitions, "definitions") if source.guess else []:
        expression = parse(source.definitions[name])
        if all(used in scope.today for used in expression.names):
            scope.today[name] = scope.node(expression)
    return _formulas(scope, source.guess, "guess", controls)


def _check_names(names: dict, known: Layout | list[str], section: str, what: str) -> None:
    for name in names:
        if name not in known:
            raise InputError(f"'{name}' is not {what}. {suggest(name, known)}", (section, name))


def _bounds(source: ModelSource, constants: Scope, states: Layout) -> Array:
    _check_names(source.bounds, states, "bounds", "a state")
    bounds = np.outer([-np.inf, np.inf], np.ones(states.size))
    for name, pair in source.bounds.items():
        with at_key("bounds", name):
            low, high = (_spread(name, constants.value(formula), states.lengths[name]) for formula in pair)
            if (low >= high).any():
                raise InputError(
                    f"Write bounds as [low, high], with low below high, not [{', '.join(pair)}]."
                )
            bounds[:, states.rows[name]] = low, high
    return bounds


def _steady_guess(source: ModelSource, constants: Scope, unknowns: Layout) -> Array:
    """A variable without a guess takes that of its twin (k for k_next, or the reverse), or else 1."""
    given = source.steady_state
    _check_names(given, [*unknowns, *source.definitions, *source.reports], "steady_state", "a variable")
    formulas: dict[str, Formula] = {**source.definitions, **dict.fromkeys(unknowns, "1"), **given}
    for state, transition in source.states.items():
        twin = transition.strip()
        if twin in source.controls and (state in given) != (twin in given):
            formulas.update({twin: state} if state in given else {state: twin})
    scope = constants.extended({})
    for name in in_order(formulas, "steady_state"):
        with at_key("steady_state", name):
            if name in unknowns or name in given:
                value = scope.value(formulas[name])
                if name in unknowns:
                    value = _spread(name, value, unknowns.lengths[name])
                    value = value if unknowns.lengths[name] else value[0]
                scope.today[name] = scope.graph.constant(("steady", name), value)
            else:  # a definition need not be finite at a rough guess, unless a guess uses it
                scope.today[name] = scope.node(parse(source.definitions[name]))
    return unknowns.stack([np.ravel(scope.today[name].value) for name in unknowns])


def is_linear_in_expectations(model: Model) -> bool:
    """Whether noise in each E[...] averages out of the residuals, as MC(1) needs."""
    for node in needed_for(model.residuals):
        levels = [arg.level > 0 for arg in node.args]
        linear = node.op in ("add", "subtract", "negative", "sum") or (
            node.op == "multiply" and not all(levels)
        )
        if any(levels) and not linear and not (node.op == "divide" and not levels[1]):
            return False
    return True
