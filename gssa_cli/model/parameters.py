"""The constants of a model: its parameters, the lengths of its vectors, and the guess of its steady state."""

import numpy as np

from gssa_cli.expressions.scope import Scope, in_order, is_number, texts_of, vector_length
from gssa_cli.expressions.source import Formula, ModelSource
from gssa_cli.model.layout import Layout
from gssa_cli.numerics import Array
from gssa_cli.support.errors import InputError, at_key, check_names, suggest

Lengths = dict[str, int]


def evaluate_parameters(source: ModelSource, constants: Scope) -> tuple[dict[str, Array], Lengths]:
    """Evaluates the parameters into `constants`; also gives the declared length of each vector."""
    sized_by = _sizes(source, constants)

    def length_of(size: str) -> int:
        with at_key("parameters" if size in source.parameters else "vectors", size):
            return vector_length(constants.number(size))

    # A parameter that is declared a vector waits for its length, as it does for the names in its formula.
    needs: dict[str, Formula] = dict(source.parameters)
    for name, formula in source.parameters.items():
        if name in sized_by:
            needs[name] = [sized_by[name], *texts_of(formula)]
    values = {}
    for name in in_order(needs, "parameters", constants):
        formula = source.parameters[name]
        with at_key("parameters", name):
            if isinstance(formula, list) and any(isinstance(row, list) for row in formula):
                if name in sized_by:
                    raise InputError(f"'{name}' is a matrix, so it does not belong under `vectors`.")
                values[name] = constants.matrices[name] = constants.matrix(formula)
                continue
            value = constants.value(formula)
            values[name] = spread(name, value, length_of(sized_by[name])) if name in sized_by else value
            constants.today[name] = constants.graph.constant(("parameter", name), values[name])
    ordered = {name: values[name] for name in source.parameters}
    lengths = {size: length_of(size) for size in source.vectors}
    return ordered, {name: lengths[size] for name, size in sized_by.items()}


def _sizes(source: ModelSource, constants: Scope) -> dict[str, str]:
    """Gives the formula of each vector's length."""
    sized_by: dict[str, str] = {}
    for size, names in source.vectors.items():
        with at_key("vectors", size):
            for name in names:
                if name not in constants.kinds:
                    raise InputError(f"'{name}' is not declared. {suggest(name, constants.kinds)}")
                if sized_by.setdefault(name, size) != size:
                    raise InputError(f"'{name}' is given two lengths, {sized_by[name]} and {size}.")
    return sized_by


def check_length(name: str, found: int | None, declared: int | None) -> None:
    if found and found != declared:
        shape = f"has length {declared}" if declared else "is a scalar"
        raise InputError(f"'{name}' {shape}, but this gives {found} values. See `vectors`, sum() and mean().")


def spread(name: str, value: Array, length: int | None) -> Array:
    """Gives the value for each of a variable's rows: one number stands for all."""
    check_length(name, len(value) if value.ndim else None, length)
    return np.broadcast_to(value, (length or 1,))


def steady_guess(
    source: ModelSource,
    constants: Scope,
    unknowns: Layout,
    defaults: dict[str, Array],
    fixed: dict[str, Array],
) -> Array:
    """Fills in the guess: a variable takes its twin's (k for k_next, or the reverse), its default, or 1."""
    variables = [*unknowns, *source.definitions, *source.reports]
    check_names(source.steady_state, variables, "steady_state", "a variable")
    given = source.steady_state | _as_formulas(fixed)
    formulas: dict[str, Formula] = {**source.definitions, **dict.fromkeys(unknowns, "1")}
    formulas |= _as_formulas(defaults) | given
    for state, transition in source.states.items():
        twin = transition.strip()
        if twin in source.controls and twin not in given and (state in given or state in defaults):
            formulas[twin] = state
        elif twin in source.controls and state not in given and (twin in given or twin in defaults):
            formulas[state] = twin
    scope = constants.extended({})
    if all(map(is_number, given.values())):  # so no guess uses a definition
        formulas = {name: formulas[name] for name in [*unknowns, *given]}
    for name in in_order(formulas, "steady_state", scope):
        with at_key("steady_state", name):
            if name in unknowns or name in given:
                value = scope.value(formulas[name])
                if name in unknowns:
                    value = spread(name, value, unknowns.lengths[name])
                    value = value if unknowns.lengths[name] else value[0]
                scope.today[name] = scope.graph.constant(("steady", name), value)
            else:  # a definition need not be finite at a rough guess, unless a guess uses it
                scope.today[name] = scope.node(source.definitions[name])
    return unknowns.stack([np.ravel(scope.today[name].value) for name in unknowns])


def _as_formulas(values: dict[str, Array]) -> dict[str, Formula]:
    return {name: np.asarray(value).astype(str).tolist() for name, value in values.items()}
