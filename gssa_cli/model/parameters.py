"""A model's parameters, and the lengths of its vectors."""

import numpy as np

from gssa_cli.expressions.scope import Scope, in_order, texts_of, vector_length
from gssa_cli.expressions.source import Formula, ModelSource
from gssa_cli.numerics import Array
from gssa_cli.support.errors import InputError, at_key, suggest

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
