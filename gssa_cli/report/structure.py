"""What a model is made of, in words: the role of each variable, its chains and its constraints."""

import textwrap

from gssa_cli.errors import shorten
from gssa_cli.model.model import Model
from gssa_cli.symbolic.graph import needed_for

WIDTH = 100
HEADING = 18  # characters


def constraints_of(model: Model) -> list[str]:
    """The equations and definitions that hold a complementarity condition or a kink of their own."""
    source = model.source
    solved = set(needed_for(model.residuals + model.transitions))
    formulas = [(equation.text, [equation.left, equation.right]) for equation in model.equations]
    formulas += [
        (f"{name} = {text}", [model.nodes[name]])
        for name, text in source.definitions.items()
        if model.nodes[name] in solved or model.next_nodes[name] in solved
    ]
    formulas += [(f"{name}(+1) = {text}", [model.next_nodes[name]]) for name, text in source.states.items()]
    return [
        text
        for text, nodes in formulas
        if any(sign in text for sign in ("min(", "max(", "_|_", "⟂", "⊥"))
        and any(node.op in ("min", "max") and node.depends for node in needed_for(nodes))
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
