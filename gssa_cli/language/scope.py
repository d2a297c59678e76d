"""Names, and the translation of parsed expressions into the graph."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from graphlib import CycleError, TopologicalSorter

import numpy as np

from gssa_cli import limits
from gssa_cli.errors import InputError, at_key, shorten, suggest
from gssa_cli.language.graph import Graph, Node
from gssa_cli.language.source import Formula
from gssa_cli.language.syntax import FUNCTIONS, NAME, Expression, parse
from gssa_cli.numerics import Array

PLACES = {
    "shock": "A shock may appear only in `states`; to use it elsewhere, make it a state.",
    "report": "A report is computed after solving, so only other reports may use it.",
}


@dataclass(frozen=True)
class Scope:
    """The names that an expression may use, today and dated (+1)."""

    graph: Graph
    kinds: dict[str, str] = field(default_factory=dict)  # of every declared name, visible here or not
    today: dict[str, Node] = field(default_factory=dict)
    ahead: dict[str, Node] | None = None  # None where E[...] is not allowed
    used: set[str] = field(default_factory=set)

    def declare(self, kind: str, section: str, names: Iterable[str]) -> None:
        for name in names:
            with at_key(section, name):
                if not re.fullmatch(NAME, name):
                    raise InputError(
                        f"'{shorten(name)}' is not a name. Use letters, digits and _, as in k_next."
                    )
                if name in FUNCTIONS:
                    raise InputError(f"'{name}' is a function. Give the {kind} another name.")
                if name in self.kinds:
                    raise InputError(f"'{name}' is declared twice: as a {self.kinds[name]} and as a {kind}.")
            self.kinds[name] = kind

    def extended(self, names: Mapping[str, Node]) -> "Scope":
        return replace(self, today={**self.today, **names})

    def node(self, expression: Expression) -> Node:
        stack: list[Node] = []
        for op, text, count in expression.steps:
            args = [stack.pop() for _ in range(count)][::-1]
            if op == "number":
                stack.append(self.graph.number(float(text)))
            elif op in ("name", "next"):
                stack.append(self._look_up(text, op == "next", expression))
            elif op == "expect" and self.ahead is None:
                raise InputError("E[...] may appear only in `equations` and `reports`.")
            elif op == "linspace":
                stack.append(self._linspace(*args))
            elif op in ("min", "max"):
                stack.append(reduce(partial(self.graph.apply, op), args))
            else:
                stack.append(self.graph.apply(op, *args))
        return stack[0]

    def value(self, formula: Formula) -> Array:
        """A formula of constants, as an array of no axis or one."""
        if isinstance(formula, list):
            items = [self.value(item) for item in formula]
            if not items or any(item.ndim for item in items):
                raise InputError("A list must hold one or more single numbers.")
            return np.array(items)
        node = self.node(parse(formula))
        if not np.isfinite(node.value).all():
            raise InputError(f"'{shorten(formula)}' is not a finite number with these parameters.")
        return np.array(node.value).reshape((-1,) if node.length else ())

    def number(self, formula: str) -> float:
        value = self.value(formula)
        if value.ndim:
            raise InputError(f"'{shorten(formula)}' must be one number, not a vector.")
        return float(value)

    def _look_up(self, name: str, dated: bool, expression: Expression) -> Node:
        visible = self.ahead if dated else self.today
        if visible is None:
            raise InputError(f"E[...] and {name}(+1) may appear only in `equations` and `reports`.")
        if name in visible:
            self.used.add(name)
            return visible[name]
        kind = self.kinds.get(name)
        if kind is None:
            problem = f"'{shorten(name)}' is not declared. {suggest(name, self.kinds)}"
        elif dated and name in self.today:
            problem = f"'{name}' is a {kind}; only a state, control or definition takes (+1)."
        else:
            problem = f"the {kind} '{name}' cannot be used here. {PLACES.get(kind, '')}"
        raise InputError(f"In '{shorten(expression.text)}': {problem}".strip())

    def _linspace(self, *args: Node) -> Node:
        if any(arg.op != "constant" or arg.length for arg in args):
            raise InputError("The arguments of linspace(low, high, N) must be numbers or scalar parameters.")
        low, high, count = (arg.value for arg in args)
        with np.errstate(all="ignore"):
            values = np.linspace(low, high, vector_length(count))
        return self.graph.constant(("linspace", *(arg.index for arg in args)), values)


def vector_length(value: float) -> int:
    if not 1 <= value <= limits.MODEL_VARIABLES or value != int(value):
        raise InputError(
            f"A vector's length must be a whole number from 1 to the limit of {limits.MODEL_VARIABLES:,}, "
            f"not {value:g}."
        )
    return int(value)


def in_order(formulas: Mapping[str, Formula], section: str) -> list[str]:
    """The names, each after those that its formula uses."""
    uses = {}
    for name, formula in formulas.items():
        with at_key(section, name):
            texts = formula if isinstance(formula, list) else [formula]
            uses[name] = [used for text in texts for used in parse(text).names if used in formulas]
    try:
        return list(TopologicalSorter(uses).static_order())
    except CycleError as error:
        circle = error.args[1][::-1]
        advice = ", or make one a control with an equation" if section == "definitions" else ""
        raise InputError(
            f"These are circular: {shorten(' uses '.join(circle), 200)}. "
            f"Write one without the others{advice}.",
            (section, circle[0]),
        ) from None
