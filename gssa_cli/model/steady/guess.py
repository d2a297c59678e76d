"""The point from which the search for the steady state starts."""

import numpy as np

from gssa_cli.expressions.scope import Scope, in_order, is_number
from gssa_cli.expressions.source import Formula, ModelSource
from gssa_cli.model.layout import Layout
from gssa_cli.model.names import check_names
from gssa_cli.model.parameters import spread
from gssa_cli.numerics import Array
from gssa_cli.support.errors import at_key


def steady_guess(
    source: ModelSource,
    constants: Scope,
    unknowns: Layout,
    defaults: dict[str, Array],
    fixed: dict[str, Array],
) -> Array:
    """Fills in the guess.

    A variable takes that of its twin (k for k_next, or the reverse), its default, or 1.
    """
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
