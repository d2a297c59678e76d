"""A model's formulas as machine code that reads and writes one array of numbers, the registers.

The kernels are compiled once and know no model, so they call these functions by their addresses. The code is
written from terms, with numbers for all names. Parameters are registers too, so one code serves all their
values.
"""

import math
import struct
from collections.abc import Collection, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from gssa_cli.expressions.operations import OPERATIONS
from gssa_cli.expressions.terms import Term, apply, as_term, make
from gssa_cli.model.choices.declarations import value_of
from gssa_cli.numerics import Array
from gssa_cli.numerics.machine.native import compiled
from gssa_cli.solvers.grid.kernels import apply_to_rows

Assignments = Sequence[tuple[int, Term]]  # registers, and the terms that they all get at once

ARITHMETIC = {"+": "fadd", "-": "fsub", "*": "fmul", "/": "fdiv"}
RELATIONS = {"<": "olt", ">": "ogt", "<=": "ole", ">=": "oge", "==": "oeq", "!=": "one"}
LIBRARY = {"exp": "llvm.exp.f64", "log": "llvm.log.f64", "sqrt": "llvm.sqrt.f64", "erfc": "erfc"}
COSTLY = ("^", "/", "normcdf", *LIBRARY)
LARGEST_PLAIN_POWER = 12  # a whole or half power up to this takes multiplications, which are far quicker
PROLOGUE = "".join(f"declare double @{name}(double)\n" for name in LIBRARY.values())
PROLOGUE += "declare double @llvm.pow.f64(double, double)\n"


class Formulas:
    """The registers of one problem, and the functions on them."""

    def __init__(
        self, constants: dict[str, Array], counts: Mapping[Term, int], slow: Collection[Term]
    ) -> None:
        """A costly term of one symbol in `counts`, which runs from 1 to its count, becomes a table.

        One of the `slow` symbols alone is computed by the function `prepare`, outside the inner loops.
        """
        self._constants, self._counts, self._slow = constants, counts, frozenset(slow)
        self._numbers: list[float] = []
        self._places: dict[Term, int] = {}
        self._tables: dict[Term, tuple[int, int]] = {}
        self._prepared: dict[Term, int] = {}
        self._functions: dict[str, str] = {}

    def block(self, terms: Sequence[Term] | int) -> int:
        """Adds registers, and gives the first. Wherever one of `terms` occurs, it is read from its
        register."""
        first = len(self._numbers)
        self._numbers += [0.0] * (terms if isinstance(terms, int) else len(terms))
        if not isinstance(terms, int):
            self._places |= {term: first + row for row, term in enumerate(terms)}
        return first

    def define(self, name: str, *steps: Assignments) -> None:
        """Defines a function that takes these steps in turn."""
        self._lines: list[str] = []
        self._may_prepare = name != "prepare"
        for step in steps:
            self._values: dict[Term, str] = {}
            results = [self._value(term) for _, term in step]
            for (place, _), result in zip(step, results, strict=True):
                self._lines.append(f"store double {result}, double* {self._address(place)}")
        self._functions[name] = "\n".join(
            [f"define void @{name}_(double* %x) {{", *self._lines, "ret void\n}"]
        )

    def finished(self) -> tuple[Array, dict[str, int], Any]:
        """Gives the registers, the address of each function, and the engine that keeps the functions
        alive."""
        self.define("prepare", [(place, term) for term, place in self._prepared.items()])
        engine = _engine(PROLOGUE + "\n".join(self._functions.values()))
        addresses = {name: engine.get_function_address(f"{name}_") for name in self._functions}
        return np.array(self._numbers), addresses, engine

    def _value(self, whole: Term) -> str:
        """Writes the lines for a term. Long sums are nested deeply, so this keeps a stack of its own."""
        pending = [whole]
        while pending:
            term = pending[-1]
            if term not in self._values:
                found = self._read(term)
                missing = (
                    [] if found else [x for x in term.args[term.op == "lookup" :] if x not in self._values]
                )
                if missing:
                    pending += missing
                    continue
                self._values[term] = found or self._computed(term)
            pending.pop()
        return self._values[whole]

    def _read(self, term: Term) -> str | None:
        """Reads a term that needs no arithmetic here, because a register or a table has it."""
        if term.op == "number":
            return _literal(term.value)
        if term not in self._places and not term.symbols:
            self._numbers[self.block([term])] = float(np.ravel(value_of(term, self._constants))[0])
        if term not in self._places and term.args and any(part.op in COSTLY for part in term.parts):
            if len(term.symbols) == 1 and (index := next(iter(term.symbols))) in self._counts:
                return self._looked_up(term, self._value(index), index)
            if self._may_prepare and term.symbols <= self._slow:
                if term not in self._prepared:
                    self._prepared[term] = self.block(1)
                return self._line(f"load double, double* {self._address(self._prepared[term])}")
        if term in self._places:
            return self._line(f"load double, double* {self._address(self._places[term])}")
        return None

    def _computed(self, term: Term) -> str:
        if term.op == "lookup":
            return self._looked_up(term.args[0], self._values[term.args[1]])
        args = [self._values[arg] for arg in term.args]
        if term.op in ARITHMETIC:
            return self._line(f"{ARITHMETIC[term.op]} double {args[0]}, {args[1]}")
        if term.op in LIBRARY:
            return self._line(f"call double @{LIBRARY[term.op]}(double {args[0]})")
        if term.op in RELATIONS:
            truth = self._select(self._holds(RELATIONS[term.op], *args), "1.0", "0.0")
            return self._select(self._holds("uno", *args), _literal(math.nan), truth)
        match term.op:
            case "negative":
                return self._line(f"fneg double {args[0]}")
            case "^":
                return self._power(term.args[1], *args)
            case "min" | "max":
                best = self._select(self._holds("olt" if term.op == "min" else "ogt", *args), *args)
                return self._select(self._holds("uno", *args), _literal(math.nan), best)
            case "where":
                return self._select(self._holds("ogt", args[0], "0.0"), *args[1:])
            case "normcdf":
                return self._value(0.5 * make("erfc", (term.args[0] * -math.sqrt(0.5),)))
        expansion = OPERATIONS[term.op].expansion
        assert expansion, f"no register holds {term.op} {term.name}"
        return self._value(expansion(lambda op, *xs: apply(op, *map(as_term, xs)), *term.args))

    def _power(self, exponent: Term, base: str, general: str) -> str:
        halves = math.nan if exponent.symbols else 2 * float(np.ravel(value_of(exponent, self._constants))[0])
        if halves < 0 and exponent.leaves("constant"):
            # As at any other gamma, c^-gamma is no number below zero. Meaningless roots would lie there.
            base = self._select(self._holds("olt", base, "0.0"), _literal(math.nan), base)
        if not (abs(halves) <= 2 * LARGEST_PLAIN_POWER and abs(halves - round(halves)) < 1e-14):
            return self._line(f"call double @llvm.pow.f64(double {base}, double {general})")
        whole, half = divmod(abs(round(halves)), 2)
        result = self._line(f"call double @llvm.sqrt.f64(double {base})") if half else "1.0"
        for _ in range(whole):
            result = self._line(f"fmul double {result}, {base}")
        return self._line(f"fdiv double 1.0, {result}") if halves < 0 else result

    def _looked_up(self, table: Term, position: str, index: Term | None = None) -> str:
        """Gives an element of a constant list, or of the values of a term at each value of its index."""
        if table not in self._tables:
            leaves = {index: np.arange(1.0, self._counts[index] + 1)} if index else None
            numbers = np.ravel(value_of(table, self._constants, leaves)).tolist()
            self._tables[table] = len(self._numbers), len(numbers)
            self._numbers += [math.nan, *numbers]  # the first stands for any position outside
        first, count = self._tables[table]
        is_inside = self._line(
            f"and i1 {self._holds('oge', position, '1.0')}, {self._holds('ole', position, _literal(count))}"
        )
        row = self._line(f"fptosi double {self._select(is_inside, position, '0.0')} to i64")
        return self._line(f"load double, double* {self._address(self._line(f'add i64 {row}, {first}'))}")

    def _holds(self, relation: str, left: str, right: str) -> str:
        return self._line(f"fcmp {relation} double {left}, {right}")

    def _select(self, condition: str, first: str, second: str) -> str:
        return self._line(f"select i1 {condition}, double {first}, double {second}")

    def _address(self, place: int | str) -> str:
        return self._line(f"getelementptr double, double* %x, i64 {place}")

    def _line(self, instruction: str) -> str:
        self._lines.append(f"%v{len(self._lines)} = {instruction}")
        return f"%v{len(self._lines) - 1}"


class Compiled:
    """Some terms as a function of arrays, which have a row for each point and a column for each input."""

    def __init__(self, terms: Sequence[Term], inputs: Sequence[Term], constants: dict[str, Array]) -> None:
        formulas, self._count = Formulas(constants, {}, ()), len(terms)
        formulas.block(inputs)
        formulas.define("values", assigned(formulas.block(len(terms)), terms))
        self._registers, addresses, self._engine = formulas.finished()
        self._address = addresses["values"]

    def __call__(self, *inputs: Array) -> Array:
        values = np.empty((len(inputs[0]), self._count))
        apply_to_rows(
            self._address,
            self._registers.copy(),
            np.ascontiguousarray(np.concatenate(inputs, axis=1)),
            values,
        )
        return values


def assigned(first: int, terms: Sequence[Term]) -> list[tuple[int, Term]]:
    """Assigns these terms to consecutive registers."""
    return list(enumerate(terms, first))


def where(condition: Term, first: Term | float, second: Term | float) -> Term:
    """Gives the first where the condition is positive, and else the second."""
    return apply("where", condition, as_term(first), as_term(second))


@lru_cache(maxsize=32)
def _engine(assembly: str) -> Any:
    return compiled("formulas", assembly, lambda: assembly)


def _literal(value: float) -> str:
    return f"0x{struct.pack('>d', value).hex()}"
