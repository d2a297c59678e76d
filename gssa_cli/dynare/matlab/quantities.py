"""Numbers that a file computes, each with its formula, or with the reason why it is not known."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import field
from typing import Any

from gssa_cli.dynare.syntax.expressions import built_in, is_arithmetic
from gssa_cli.dynare.syntax.scanner import Place
from gssa_cli.expressions.calculus import evaluate
from gssa_cli.expressions.source import Formula
from gssa_cli.expressions.syntax import term_of
from gssa_cli.expressions.terms import Term, constant, rewrite
from gssa_cli.support.errors import InputError, shorten
from gssa_cli.support.records import record

MATLAB_CONSTANTS = {"pi": math.pi, "eps": 2.0**-52, "true": True, "false": False}
MATLAB_CONSTANTS |= {"inf": math.inf, "Inf": math.inf, "nan": math.nan, "NaN": math.nan}


@record
class Quantity:
    value: float  # where there is a doubt, at best a guess
    place: Place | None = None
    formula: Term | None = None  # in constants, which `uses` explains
    uses: Mapping[str, "Quantity"] = field(default_factory=dict)
    doubt: str = ""  # why the value is not known, with the line to blame


def unknown(place: Place, reason: str, guess: float = math.nan) -> Quantity:
    return Quantity(guess, place, doubt=f"{place} {reason}")


def as_quantity(value: Any, place: Place) -> Quantity:
    if isinstance(value, Quantity):
        return value
    if isinstance(value, int | float):
        return Quantity(float(value), place)
    return unknown(place, f"gives {'a complex number' if isinstance(value, complex) else 'no single number'}")


def with_sources(quantities: Iterable[Quantity]) -> set[Quantity]:
    """These, and all that they are computed from."""
    pending, reached = list(quantities), set[Quantity]()
    while pending:
        if (quantity := pending.pop()) not in reached:
            reached.add(quantity)
            pending += quantity.uses.values()
    return reached


def formula_quantity(term: Term, look_up: Callable[[str], Any], place: Place) -> Quantity | None:
    """Returns the value of an expression with its formula, if it is plain arithmetic on single numbers."""
    uses: dict[str, Any] = {}

    def resolved(part: Term) -> Term | None:
        if part.op == "symbol":
            found = look_up(part.name)
            is_constant = found is None and part.name in MATLAB_CONSTANTS
            uses[part.name] = Quantity(float(MATLAB_CONSTANTS[part.name])) if is_constant else found
            return constant(part.name)
        is_function = part.op == "call" and look_up(part.name) is None and part.name != "mod"  # which rounds
        return built_in(part.name, part.args) if is_function else None

    formula = rewrite(term, resolved)
    uses = {leaf.name: uses[leaf.name] for leaf in formula.leaves("constant")}
    if any(part.op in ("call", "text") for part in formula.parts):
        return None
    if not all(isinstance(used, Quantity | float) for used in uses.values()):
        return None
    uses = {name: as_quantity(used, place) for name, used in uses.items()}
    value = evaluate(formula, {name: used.value for name, used in uses.items()})
    doubt = next((used.doubt for used in uses.values() if used.doubt), "")
    return Quantity(value, place, doubt=doubt) if doubt else Quantity(value, place, formula, uses)


def derived(formula: Term, place: Place, uses: Mapping[str, Quantity]) -> Quantity:
    """Returns the value of plain arithmetic on these quantities, which are its symbols."""
    return as_quantity(formula_quantity(formula, uses.get, place), place)


def spec_term(formula: Formula) -> Term:
    """Returns a formula of a spec, which is in the notation of model files, as a term."""
    if not isinstance(formula, str):
        raise InputError("A Dynare file has no vectors, so this must be one number or formula.")
    term = term_of(formula)
    if any(part.date or (part.args and not is_arithmetic(part.op)) for part in term.parts):
        raise InputError(f"'{shorten(formula)}' must be plain arithmetic to be used in a Dynare file.")
    return term
