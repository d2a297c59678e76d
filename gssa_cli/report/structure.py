"""What a model is made of, in words: the role of each variable, its chains and its constraints."""

import textwrap

import numpy as np

from gssa_cli.expressions.graph import needed_for
from gssa_cli.expressions.terms import parts_of
from gssa_cli.model.model import Model
from gssa_cli.model.steady.search import SteadyState
from gssa_cli.support.errors import shorten

WIDTH = 100
HEADING = 18  # characters


def constraints_of(model: Model) -> list[str]:
    """The equations and definitions that hold a complementarity condition or a kink of their own."""
    source = model.source
    solved = set(needed_for(model.residuals + model.transitions))
    formulas = [(equation.text, equation.terms) for equation in model.equations]
    used = (name for name in source.definitions if {model.nodes[name], model.next_nodes[name]} & solved)
    texts = {name: source.definitions[name] for name in used} | {
        f"{x}(+1)": y for x, y in source.states.items()
    }
    named = [(f"{name} = {text}", [model.term(text)]) for name, text in texts.items()]
    return [
        text
        for text, terms in [*formulas, *named]
        if any(part.op in ("min", "max") and part.symbols for part in parts_of(terms))
    ]


def binding_constraints(model: Model, steady: SteadyState) -> list[str]:
    """The complementarity conditions whose multipliers are positive at this point."""
    multipliers = [condition.multiplier for condition in model.complementarities]
    sides = multipliers + [condition.slack for condition in model.complementarities]
    values = model.without_risk(sides, steady.states[:, None], steady.controls[:, None])
    return [
        shorten(model.equations[condition.position].text, WIDTH)
        for condition, multiplier, slack in zip(
            model.complementarities, values, values[len(multipliers) :], strict=False
        )
        if np.any(multiplier > np.abs(slack))
    ]


def describe(model: Model) -> str:
    source = model.source
    states = list(zip(model.states.labels, model.passive, strict=True))
    roles = {
        "shocks": model.shock_layout.labels,
        "states": [name for name, is_passive in states if not is_passive],
        "passive states": [name for name, is_passive in states if is_passive],
        "controls": model.controls.labels,
        "definitions": list(source.definitions),
        "reports": list(source.reports),
    }
    lines = [_listed(f"{role} ({len(names)})", ", ".join(names)) for role, names in roles.items() if names]
    if model.chain:
        names = ", ".join(name for chain in source.chains for name in chain.names)
        lines.append(
            _listed(
                f"chains ({len(source.chains)})", f"{names}, with {len(model.chain.transition)} joint states"
            )
        )
    lines += [_listed("constraint", shorten(text, WIDTH - HEADING)) for text in constraints_of(model)]
    if roles["passive states"]:
        lines.append("No choice depends on a passive state, so it is simulated but left out of the policy.")
    return "\n".join(lines)


def _listed(heading: str, text: str) -> str:
    first = f"{heading} ".ljust(HEADING)
    return textwrap.fill(
        text, WIDTH, initial_indent=first, subsequent_indent=" " * HEADING, break_on_hyphens=False
    )
