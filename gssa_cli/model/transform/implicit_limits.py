"""A limit that is stated implicitly, rewritten so that it exists where it does not bind.

In `c: min(wanted, x)` with the equation `x = f(x)`, x is the most that a limit allows when the limit moves
with the choice, as the value of collateral does. Far from binding, that equation may have no root. So it
becomes `x = f(c)`, the limit at the actual choice. Where x is chosen nothing changes, and if f' < 1, x is
above the choice exactly where the limit is slack.
"""

import re
from dataclasses import replace

import numpy as np

from gssa_cli.errors import SolveError
from gssa_cli.model.build import build_model
from gssa_cli.model.model import Model
from gssa_cli.model.steady.conditions import IMAGINARY_STEP
from gssa_cli.model.steady.search import steady_states
from gssa_cli.symbolic.syntax import NAME, NUMBER, Sides, parse_equation


def with_explicit_limits(model: Model) -> Model:
    equations, warnings = list(model.source.equations), []
    for position, equation in enumerate(model.equations):
        limit = equation.isolates
        if limit and not equation.right.level and (choice := _choice_limited_by(model, limit, position)):
            if not _is_curved_and_gentle(model, limit, position):
                continue
            sides = parse_equation(equation.text, {*model.variables, *model.parameters})
            assert isinstance(sides, Sides)
            equations[position] = f"{limit} = {_renamed(sides.right.text, limit, choice)}"
            warnings.append(
                f"Equation {position + 1} may have no root where its limit is slack, so {choice} replaces "
                f"{limit} on its right side. {choice} is unchanged; {limit} is the limit at that choice."
            )
    if not warnings:
        return model
    rewritten = build_model(replace(model.source, equations=equations))
    return replace(rewritten, warnings=rewritten.warnings + warnings)


def _choice_limited_by(model: Model, control: str, position: int) -> str | None:
    """The definition min(..., control) or max(..., control), if nothing else but its equation uses it."""
    source, node = model.source, model.nodes[control]
    choices = [
        name
        for name in source.definitions
        if model.nodes[name].op in ("min", "max") and node in model.nodes[name].args
        if model.nodes[name].length == node.length
    ]
    if len(choices) != 1:
        return None
    others = [*source.states.values(), *source.definitions.values(), *source.reports.values()]
    others += source.equations[:position] + source.equations[position + 1 :]
    mentions = sum(_words(text).count(control) for text in others)
    is_implicit = _words(source.equations[position]).count(control) > 1
    is_direct = control in _words(source.definitions[choices[0]])
    return choices[0] if mentions == 1 and is_direct and is_implicit else None


def _words(text: str) -> list[str]:
    return re.findall(f"{NUMBER}|{NAME}", text)


def _renamed(text: str, old: str, new: str) -> str:
    return re.sub(f"{NUMBER}|{NAME}", lambda word: new if word[0] == old else word[0], text)


def _is_curved_and_gentle(model: Model, control: str, position: int) -> bool:
    """Whether f is nonlinear in the control, and f' < 1 in the steady state. A linear f always has a root."""
    with np.errstate(all="ignore"):
        try:
            steady = next(steady_states(model))
        except SolveError:
            return False
        controls = np.repeat(steady.controls[:, None], 2, axis=1).astype(complex)
        controls[model.controls.rows[control]] += np.array([0, 0.01]) + 1j * IMAGINARY_STEP
        [values] = model.without_risk([model.equations[position].right], steady.states[:, None], controls)
    here, nearby = values.imag.T / IMAGINARY_STEP
    return bool((here < 1).all() and not np.allclose(here, nearby, rtol=1e-10, atol=0))
