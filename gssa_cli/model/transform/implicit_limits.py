"""A limit that is stated implicitly, rewritten so that it exists where it does not bind.

In `c: min(wanted, x)` with the equation `x = f(x)`, x is the most that a limit allows when the limit moves
with the choice, as the value of collateral does. Far from binding, that equation may have no root. So it
becomes `x = f(c)`, the limit at the actual choice. Where x is chosen nothing changes, and if f' < 1, x is
above the choice exactly where the limit is slack.
"""

from dataclasses import replace

import numpy as np

from gssa_cli.expressions.printing import equation_text
from gssa_cli.expressions.terms import substitute, symbol
from gssa_cli.model.build import build_model
from gssa_cli.model.caveats import Caveat, Concern
from gssa_cli.model.model import Model
from gssa_cli.model.steady.search import steady_states
from gssa_cli.support.errors import SolveError


def with_explicit_limits(model: Model) -> Model:
    equations, warnings = list(model.source.equations), []
    for position, equation in enumerate(model.equations):
        limit = equation.isolates
        if limit and not equation.right.level and (choice := _choice_limited_by(model, limit, position)):
            if not _is_curved_and_gentle(model, limit, position):
                continue
            right = substitute(equation.terms.right, {symbol(limit): symbol(choice)})
            equations[position] = equation_text(symbol(limit), right)
            words = (
                f"Equation {position + 1} may have no root where its limit is slack, so {choice} replaces "
                f"{limit} on its right side. {choice} is unchanged; {limit} is the limit at that choice."
            )
            warnings.append(Caveat(Concern.IMPLICIT_LIMIT, words))
    if not warnings:
        return model
    rewritten = build_model(replace(model.source, equations=equations))
    return replace(rewritten, warnings=rewritten.warnings + warnings)


def _choice_limited_by(model: Model, control: str, position: int) -> str | None:
    """Returns the definition min(..., control) or max(..., control), if only its equation uses it."""
    source, node = model.source, model.nodes[control]
    choices = [
        name
        for name in source.definitions
        if model.nodes[name].op in ("min", "max") and node in model.nodes[name].args
        if model.nodes[name].length == node.length
    ]
    if len(choices) != 1:
        return None
    texts = [*source.states.values(), *source.definitions.values(), *source.reports.values()]
    others = [*map(model.term, texts)]
    others += [side for row, other in enumerate(model.equations) if row != position for side in other.terms]
    users = [term for term in others if control in term.names]
    is_implicit = control in model.equations[position].terms.right.names
    return choices[0] if is_implicit and users == [model.term(source.definitions[choices[0]])] else None


def _is_curved_and_gentle(model: Model, control: str, position: int) -> bool:
    """Tells whether f is nonlinear in the control, and f' < 1 in the steady state.

    A linear f always has a root.
    """
    with np.errstate(all="ignore"):
        try:
            steady = next(steady_states(model))
        except SolveError:
            return False
    own, right = model.controls.mask([control]), model.equations[position].right
    here, nearby = (
        model.slopes([right], steady.states, controls, control=1.0 * own[:, None])[0]
        for controls in (steady.controls, steady.controls * (1 + 0.01 * own) + 0.01 * (steady.controls == 0))
    )
    return bool((here < 1).all() and not np.allclose(here, nearby, rtol=1e-10, atol=0))
