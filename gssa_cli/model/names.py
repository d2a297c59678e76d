"""Checks on the names that a model's source mentions."""

from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress

from gssa_cli.expressions.scope import Scope, texts_of
from gssa_cli.expressions.source import Formula, ModelSource
from gssa_cli.expressions.syntax import names_of, sides_of
from gssa_cli.expressions.terms import Term
from gssa_cli.model.model import Model
from gssa_cli.support.errors import InputError, Key, shorten, suggest

MOST_NAMES_SHOWN = 8


def check_names(names: Iterable[str], known: Collection[str], section: str, what: str) -> None:
    for name in names:
        if name not in known:
            raise InputError(f"'{shorten(name)}' is not {what}. {suggest(name, known)}", (section, name))


def check_presentation(model: Model) -> None:
    """Checks the sections that only say how variables are shown."""
    source = model.source
    named = {*model.variables, *model.variables.labels, *model.shock_layout, *model.shock_layout.labels}
    known = dict.fromkeys([*sorted(named), *source.parameters])
    check_names(source.units, known, "units", "declared")
    known |= dict.fromkeys(model.equation_layout)
    check_names(source.labels, known, "labels", "a declared name, or an equation such as 'equation 1'")
    for position, name in enumerate(source.show):
        if name not in model.variables:
            hint = suggest(name, model.variables)
            raise InputError(f"'{shorten(name)}' is not a variable. {hint}", ("show", position))


def other_undeclared_names(source: ModelSource, scope: Scope, first: str) -> str:
    """Gives a sentence on every undeclared name but the first, so that all can be mended at once."""
    places: dict[str, Key] = {}
    for key, term in _terms(source, scope):
        for name in names_of(term):
            if name not in scope.kinds and name != first:
                places.setdefault(name, key)
    if not places:
        return ""
    shown = [f"'{shorten(name, 30)}' in {_place(key)}" for name, key in places.items()][:MOST_NAMES_SHOWN]
    if len(places) > len(shown):
        shown.append(f"and {len(places) - len(shown)} more")
    return f" Also not declared: {', '.join(shown)}."


def _place(key: Key) -> str:
    section, entry = key
    return f"equation {int(entry) + 1}" if section == "equations" else f"{section}.{shorten(entry, 30)}"


def _terms(source: ModelSource, scope: Scope) -> Iterator[tuple[Key, Term]]:
    """Gives every formula that can be parsed, with its key."""
    formulas: dict[Key, Formula] = {}
    for section in ("parameters", "states", "definitions", "reports", "steady_state", "guess"):
        formulas |= {(section, name): formula for name, formula in getattr(source, section).items()}
    for section in ("bounds", "region"):
        formulas |= {(section, name): list(pair) for name, pair in getattr(source, section).items()}
    for name, shock in source.shocks.items():
        formulas["shocks", name] = [text for part in vars(shock).values() if part for text in texts_of(part)]
    for key, formula in formulas.items():
        for text in texts_of(formula):
            with suppress(InputError):
                yield key, scope.parse(text)
    for position, text in enumerate(source.equations):
        with suppress(InputError):
            for side in sides_of(text, scope.vocabulary):
                yield ("equations", position), side
