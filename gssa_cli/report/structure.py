"""What a model is made of, in words: the role of each variable, its chains and its constraints."""

import textwrap

from gssa_cli.model.model import Model
from gssa_cli.simulation.kinks import constraints_of
from gssa_cli.support.errors import shorten

WIDTH = 100
HEADING = 18  # characters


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
