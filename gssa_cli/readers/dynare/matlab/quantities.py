"""Numbers that a file computes, each with its formula, or with the reason why it is not known."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from gssa_cli.errors import InputError, shorten
from gssa_cli.readers.dynare.syntax.expressions import built_in
from gssa_cli.readers.dynare.syntax.scanner import Place
from gssa_cli.symbolic.calculus import OF_CONSTANTS, evaluate
from gssa_cli.symbolic.source import Formula
from gssa_cli.symbolic.syntax import COMPARISONS, parse
from gssa_cli.symbolic.terms import Term, apply, constant, number, rewrite, symbol

MATLAB_CONSTANTS = {"pi": math.pi, "eps": 2.0**-52, "true": 1.0, "false": 0.0}
MATLAB_CONSTANTS |= {"inf": math.inf, "Inf": math.inf, "nan": math.nan, "NaN": math.nan}
STEPS = {"add": "+", "subtract": "-", "multiply": "*", "divide": "/", "power": "^"}
STEPS |= {step: sign for sign, step in COMPARISONS.items()}


@dataclass(frozen=True, eq=False)
class Quantity:
    value: float  # where there is a doubt, at best a guess
    place: Place | None = None
    formula: Term | None = None  # in constants, which `uses` explains
    uses: Mapping[str, "Quantity"] = field(default_factory=dict)
    doubt: str = ""  # why the value is not known, with the line to blame
    elements: tuple[float, ...] | None = None  # of a MATLAB vector


Lookup = Callable[[str], Quantity | None]


def unknown(place: Place, reason: str, guess: float = math.nan) -> Quantity:
    return Quantity(guess, place, doubt=f"{place} {reason}")


def quantity_of(term: Term | None, look_up: Lookup, place: Place, stand_in: float = math.nan) -> Quantity:
    """Evaluate an expression. A part that only MATLAB could compute counts as `stand_in`, with a doubt."""
    if term is None:
        return unknown(place, "needs MATLAB", stand_in)
    if term.op == "symbol" and (whole := look_up(term.name)) and whole.elements is not None:
        return whole
    uses: dict[str, Quantity] = {}
    doubts: list[str] = []

    def doubted(reason: str) -> Term:
        doubts.append(f"{place} {reason}")
        return constant("?")

    def resolved(part: Term) -> Term | None:
        found = look_up(part.name) if part.op in ("symbol", "call") else None
        if part.op == "symbol":
            if found:
                uses[part.name] = found
                return constant(part.name)
            if part.name not in MATLAB_CONSTANTS:
                return doubted(f"uses '{shorten(part.name)}', which has no value there")
            uses[part.name] = Quantity(MATLAB_CONSTANTS[part.name])
            return constant(part.name)
        if part.op == "text":
            return doubted("holds text")
        if part.op != "call":
            return None
        if found and not found.doubt and (element := _element(found, part.args, uses)) is not None:
            return number(element)
        if part.name in ("length", "numel") and (vector := uses.get(part.args[0].name if part.args else "")):
            return None if vector.doubt else number(len(vector.elements or [vector.value]))
        function = None if found else built_in(part.name, part.args)
        return function or doubted(f"calls '{shorten(part.name)}', which needs MATLAB")

    formula = rewrite(term, resolved)
    if formula.leaves("call"):
        formula = doubted("needs MATLAB")
    uses = {leaf.name: uses[leaf.name] for leaf in formula.leaves("constant") if leaf.name != "?"}
    doubts = [used.doubt for used in uses.values() if used.doubt] + doubts
    if any(used.elements is not None for used in uses.values()):
        doubts.append(f"{place} computes with a vector")
    value = evaluate(formula, {name: used.value for name, used in uses.items()} | {"?": stand_in})
    if doubts or any(part.op in OF_CONSTANTS for part in formula.parts):
        return Quantity(value, place, doubt=doubts[0] if doubts else "")
    return Quantity(value, place, formula, uses)


def _element(vector: Quantity, indices: tuple[Term, ...], uses: Mapping[str, Quantity]) -> float | None:
    elements = vector.elements or (vector.value,)
    index = indices[0] if len(indices) == 1 else None
    if not index or index.leaves("call"):
        return None
    named = [leaf.name for leaf in index.leaves("constant")]
    if any(name not in uses or uses[name].doubt for name in named):
        return None
    position = evaluate(index, {name: uses[name].value for name in named})
    element = elements[int(position) - 1] if position in range(1, len(elements) + 1) else math.nan
    return element if math.isfinite(element) else None


def spec_term(formula: Formula) -> Term:
    """A formula of a spec, which is in the notation of model files, as a term."""
    if not isinstance(formula, str):
        raise InputError("A Dynare file has no vectors, so this must be one number or formula.")
    stack: list[Term] = []
    for op, text, count in parse(formula).steps:
        args = tuple(reversed([stack.pop() for _ in range(count)]))
        if op in ("number", "name"):
            stack.append(number(float(text)) if op == "number" else symbol(text))
        elif op in (*STEPS, "negative"):
            stack.append(apply(STEPS.get(op, op), *args))
        elif function := built_in(text or op, args):
            stack.append(function)
        else:
            raise InputError(f"'{shorten(formula)}' must be plain arithmetic to be used in a Dynare file.")
    return stack[0]
