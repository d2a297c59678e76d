"""The spec's `regressors`: `levels`, `logs`, or the logarithms of some states only, as in `logs(k, a)`."""

import re

from gssa_cli.expressions.syntax import normal_text
from gssa_cli.model.model import Model
from gssa_cli.support.errors import InputError, shorten, suggest


def canonical_regressors(text: str) -> str:
    word, names = _parts(text)
    return f"logs({', '.join(names)})" if names else word


def logged_states(text: str, model: Model) -> bool | tuple[bool, ...]:
    """Says whether the polynomial takes logarithms: one answer for all states, or one for each row."""
    word, names = _parts(text)
    if not names:
        return word == "logs"
    states = model.states
    logged = states.mask(name for name in names if name in states)
    for name in names:
        if name in states.labels:
            logged[states.labels.index(name)] = True
        elif name not in states:
            raise InputError(f"'{shorten(name)}' is not a state. {suggest(name, states)}", ("regressors",))
    return tuple(logged.tolist())


def _parts(text: str) -> tuple[str, list[str]]:
    squeezed = re.sub(r"\s", "", normal_text(text))
    if squeezed.lower() in ("levels", "logs"):
        return squeezed.lower(), []
    if match := re.fullmatch(r"(?i:logs?)\(([^(),]+(?:,[^(),]+)*)\)", squeezed):
        return "logs", sorted(set(match[1].split(",")))
    raise InputError(
        f"'{shorten(text, 40)}' is not known. Write levels, logs, or some states, as in logs(k, a)."
    )
