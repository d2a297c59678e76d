"""Names, and the lowering of terms to the graph."""

import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import field, replace
from functools import cached_property
from graphlib import CycleError, TopologicalSorter

import numpy as np

from gssa_cli.expressions.graph import LONG_SUM, Graph, Node
from gssa_cli.expressions.source import Formula
from gssa_cli.expressions.syntax import IS_NAME, IS_NUMBER, Vocabulary, names_of, term_of
from gssa_cli.expressions.terms import Term, summands
from gssa_cli.numerics import Array
from gssa_cli.support import limits
from gssa_cli.support.errors import InputError, at_key, shorten, suggest
from gssa_cli.support.records import record

PLACES = {
    "shock": "A shock may appear only in `states`; to use it elsewhere, make it a state.",
    "report": "A report is computed after solving, so only other reports may use it.",
}


class UndeclaredName(InputError):
    """Raised at the first such name; the builder of a model adds the others."""

    name = ""


class MisplacedName(InputError):
    """A declared name where it may not stand."""


@contextmanager
def only_constants(rule: str) -> Iterator[None]:
    """Adds the rule to the refusal of a variable."""
    try:
        yield
    except MisplacedName as error:
        raise InputError(f"{error} {rule}", error.key) from None


@record
class Scope:
    """The names that an expression may use, today and dated (+1)."""

    graph: Graph
    kinds: dict[str, str] = field(default_factory=dict)  # of every declared name, visible here or not
    today: dict[str, Node] = field(default_factory=dict)
    ahead: dict[str, Node] | None = None  # None where E[...] is not allowed
    drawn: dict[str, Node] = field(default_factory=dict)  # what a law of motion may date (+1)
    divisions_by_zero: list[str] = field(default_factory=list)
    matrices: dict[str, Array] = field(default_factory=dict)
    used: set[str] = field(default_factory=set)

    def declare(self, kind: str, section: str, names: Iterable[str]) -> None:
        for name in names:
            with at_key(section, name):
                if not IS_NAME(name):
                    advice = "Use letters, digits and _, as in k_next."
                    raise InputError(f"'{shorten(name)}' is not a name. {advice}")
                if name in self.kinds:
                    raise InputError(f"'{name}' is declared twice: as a {self.kinds[name]} and as a {kind}.")
            self.kinds[name] = kind

    def extended(self, names: Mapping[str, Node]) -> "Scope":
        return replace(self, today={**self.today, **names})

    @cached_property
    def vocabulary(self) -> Vocabulary:
        constants = (name for name, kind in self.kinds.items() if kind == "parameter")
        return Vocabulary.of(declared=self.kinds, constants=constants)._replace(drawn=tuple(self.drawn))

    def parse(self, text: str) -> Term:
        return term_of(text, self.vocabulary)

    def node(self, text: str, term: Term | None = None) -> Node:
        """Gives the node of a formula, or of a term in it. Messages quote the text."""
        term = term or self.parse(text)
        nodes: dict[Term, Node] = {}
        links = {part.args[0] for part in term.parts if part.op in ("+", "-")}
        for part in term.parts:
            if part.op == "number":
                nodes[part] = self.graph.number(part.value)
            elif part.args:
                nodes[part] = self._operation(part, nodes, text)
                if len(part.symbols) >= LONG_SUM and part.op in ("+", "-") and part not in links:
                    pieces = [(nodes[x], is_subtracted) for x, is_subtracted in summands(part)]
                    nodes[part] = self.graph.total(pieces) or nodes[part]
            elif part.name not in self.matrices or part is term:
                nodes[part] = self._look_up(part, text)
        return nodes[term]

    def _operation(self, term: Term, nodes: dict[Term, Node], text: str) -> Node:
        on_matrix = term.op in ("@", "entry") and term.args[0].name in self.matrices
        args = [nodes.get(arg) or self._look_up(arg, text) for arg in term.args[on_matrix:]]
        if term.op == "/" and args[1].op == "constant" and not np.all(args[1].value):
            self._note_division_by_zero(term.args[1], nodes, text)
        match term.op:
            case "expect" if self.ahead is None:
                raise InputError("E[...] may appear only in `equations` and `reports`.")
            case "index":
                return self._element(args[0], args[1], text)
            case "entry":
                return self._entry(term.args[0].name, args[-2], args[-1], text)
            case "@":
                return self._product(term.args[0].name, args[-1], text)
            case "linspace":
                return self._linspace(*args)
        return self.graph.apply(term.op, *args)

    def value(self, formula: Formula) -> Array:
        """Gives a formula of constants, as an array of no axis or one."""
        if isinstance(formula, list):
            items = [self.value(item) for item in formula]
            if not items or any(item.ndim for item in items):
                raise InputError("A list must hold one or more single numbers.")
            return np.array(items)
        if is_number(formula):
            return np.array(float(formula))
        earlier = len(self.divisions_by_zero)
        node = self.node(formula)
        if not np.isfinite(node.value).all():
            if self.divisions_by_zero[earlier:]:
                raise InputError(f"{self.divisions_by_zero[-1]}, so it is not a finite number.")
            raise InputError(f"'{shorten(formula)}' is not a finite number with these parameters.")
        return np.array(node.value).reshape((-1,) if node.length else ())

    def matrix(self, formula: Formula) -> Array:
        """Gives a list of rows, or the name of a parameter that is one."""
        if isinstance(formula, str) and formula in self.matrices:
            self.used.add(formula)
            return self.matrices[formula]
        if not formula or not all(isinstance(row, list) for row in formula):
            raise InputError("Write a matrix as a list of rows, as in [[0.9, 0.1], [0.2, 0.8]].")
        rows = [self.value(row) for row in formula]
        for position, row in enumerate(rows, 1):
            if len(row) != len(rows[0]):
                raise InputError(f"Row {position} has {len(row)} number(s), but row 1 has {len(rows[0])}.")
        return np.array(rows)

    def number(self, formula: str) -> float:
        value = self.value(formula)
        if value.ndim:
            raise InputError(f"'{shorten(formula)}' must be one number, not a vector.")
        return float(value)

    def _note_division_by_zero(self, divisor: Term, nodes: dict[Term, Node], text: str) -> None:
        named = (part for part in divisor.parts if part.name and part in nodes and not nodes[part].length)
        values = ", ".join(f"{part.name} = {nodes[part].value:g}" for part in named)
        self.divisions_by_zero.append(f"'{shorten(text)}' divides by zero{values and f' at {values}'}")

    def _look_up(self, leaf: Term, text: str) -> Node:
        name, dated = leaf.name, leaf.date > 0
        visible = (self.ahead or self.drawn or None) if dated else self.today
        if visible is None:
            raise InputError(f"E[...] and {name}(+1) may appear only in `equations` and `reports`.")
        if self.ahead and self.kinds.get(name) == "parameter":  # its date matters only on an announced path
            visible = self.today
        if name in visible:
            self.used.add(name)
            return visible[name]
        kind = self.kinds.get(name)
        if kind is None:
            problem = f"'{shorten(name)}' is not declared. {suggest(name, self.kinds)}"
            error = UndeclaredName(f"In '{shorten(text)}': {problem}")
            error.name = name
            raise error
        start = f"In '{shorten(text)}': '{name}' is a"
        if name in self.matrices:
            raise InputError(f"{start} matrix. Write {name} @ z for a product, or {name}[1, 2] for an entry.")
        if dated and name in self.today:
            raise InputError(f"{start} {kind}; only a state, control, definition or parameter takes (+1).")
        problem = f"the {kind} '{name}' cannot be used here. {PLACES.get(kind, '')}"
        raise MisplacedName(f"In '{shorten(text)}': {problem}".strip())

    def _element(self, vector: Node, position: Node, text: str) -> Node:
        if not vector.length:
            raise InputError(f"In '{shorten(text)}': only a vector has elements. See `vectors`.")
        return self.graph.element(vector, _position(position, vector.length, text))

    def _entry(self, name: str, row: Node, column: Node, text: str) -> Node:
        if name not in self.matrices:
            raise InputError(f"In '{shorten(text)}': '{name}' is not a matrix, so it has no rows.")
        matrix = self.matrix(name)
        place = _position(row, matrix.shape[0], text), _position(column, matrix.shape[1], text)
        return self.graph.constant(("entry", name, place), matrix[place])

    def _product(self, name: str, vector: Node, text: str) -> Node:
        """Gives a matrix times a vector, or the inner product of two vectors."""
        left = None if name in self.matrices else self.today[name]
        columns = left.length if left else self.matrices[name].shape[1]
        if not columns or columns != vector.length:
            found = f"has {columns} column(s)" if columns else "is a scalar"
            wanted = f"has length {vector.length}" if vector.length else "is a scalar"
            raise InputError(
                f"In '{shorten(text)}': '{name}' {found}, and what follows @ {wanted}. "
                "Write A @ z with as many columns in A as there are elements in z."
            )
        if left:
            return self.graph.apply("sum", self.graph.apply("multiply", left, vector))
        return self.graph.matvec(name, self.matrix(name), vector)

    def _linspace(self, *args: Node) -> Node:
        if any(arg.op != "constant" or arg.length for arg in args):
            raise InputError("The arguments of linspace(low, high, N) must be numbers or scalar parameters.")
        low, high, count = (arg.value for arg in args)
        with np.errstate(all="ignore"):
            values = np.linspace(low, high, vector_length(count))
        return self.graph.constant(("linspace", *(arg.index for arg in args)), values)


def _position(node: Node, length: int, text: str) -> int:
    """Gives an index that counts from 1, as a position that counts from 0."""
    if node.op != "constant" or node.length or node.value not in range(1, length + 1):
        raise InputError(
            f"In '{shorten(text)}': an index must be a whole number from 1 to {length}, written "
            "with numbers and parameters."
        )
    return int(node.value) - 1


def is_number(formula: Formula) -> bool:
    is_plain = isinstance(formula, str) and IS_NUMBER(formula.removeprefix("-"))
    return bool(is_plain) and math.isfinite(float(str(formula)))


def texts_of(formula: Formula) -> list[str]:
    return [formula] if isinstance(formula, str) else [text for item in formula for text in texts_of(item)]


def vector_length(value: float) -> int:
    if not 1 <= value <= limits.MODEL_VARIABLES or value != int(value):
        raise InputError(
            f"A vector's length must be a whole number from 1 to the limit of {limits.MODEL_VARIABLES:,}, "
            f"not {value:g}."
        )
    return int(value)


def in_order(formulas: Mapping[str, Formula], section: str, scope: Scope) -> list[str]:
    """Gives the names, each after those that its formula uses."""
    numbers, uses = {name: None for name, formula in formulas.items() if is_number(formula)}, {}
    for name in (name for name in formulas if name not in numbers):
        with at_key(section, name):
            mentioned = (used for text in texts_of(formulas[name]) for used in names_of(scope.parse(text)))
            uses[name] = [used for used in mentioned if used in formulas and used not in numbers]
    try:
        return [*numbers, *(TopologicalSorter(uses).static_order() if any(uses.values()) else uses)]
    except CycleError as error:
        circle = error.args[1][::-1]
        advice = ", or make one a control with an equation" if section == "definitions" else ""
        problem = f"These are circular: {shorten(' uses '.join(circle), 200)}"
        raise InputError(f"{problem}. Write one without the others{advice}.", (section, circle[0])) from None
