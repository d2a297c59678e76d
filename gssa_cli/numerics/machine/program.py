"""Writing a program for the machine."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from gssa_cli.numerics import Array
from gssa_cli.numerics.machine.instructions import Op

# Gives a table's numbers from the object that a program is run with, so that one program serves many runs.
Source = Callable[[Any], Any]


class Section(IntEnum):
    """An instruction goes into the first section in which all of its arguments are known."""

    SETUP = 0  # once
    BEFORE = 1  # for each block of points
    LOOP = 2  # and for each node, or each period of a simulation
    AFTER = 3  # for each block of points


@dataclass(slots=True, eq=False)
class Block:
    """Consecutive rows of memory."""

    size: int


@dataclass(slots=True)
class Rows:
    """Some rows of a block. Arithmetic on them adds instructions to their program."""

    program: "Program"
    block: Block
    first: int
    count: int
    section: Section
    stride: int = 0  # how far the rows move on for each repetition of an instruction

    def __len__(self) -> int:
        return self.count

    def __getitem__(self, rows: int | slice) -> "Rows":
        first, last, _ = (rows if isinstance(rows, slice) else slice(rows, rows + 1)).indices(self.count)
        return Rows(self.program, self.block, self.first + first, last - first, self.section)

    def __add__(self, other: "Rows | float") -> "Rows":
        return self.program.apply(Op.ADD, self, other)

    def __sub__(self, other: "Rows | float") -> "Rows":
        return self.program.apply(Op.SUBTRACT, self, other)

    def __mul__(self, other: "Rows | float") -> "Rows":
        return self.program.apply(Op.MULTIPLY, self, other)

    def __truediv__(self, other: "Rows | float") -> "Rows":
        return self.program.apply(Op.DIVIDE, self, other)

    def apply(self, op: Op, other: "Rows | float | None" = None) -> "Rows":
        return self.program.apply(op, self, other)

    def repeated(self, count: int) -> "Rows":
        """Gives the first `count` rows, which move on by as many for each repetition."""
        return Rows(self.program, self.block, self.first, count, self.section, count)

    def split(self) -> list["Rows"]:
        return [self[row] for row in range(self.count)]


class Draft(NamedTuple):
    """An instruction whose rows have not yet been given their places in memory."""

    op: Op
    rows: int
    out: Rows | None
    a: Rows | None = None
    b: Rows | None = None
    inner: int = 0
    table: int = 0
    repeats: int = 1

    @property
    def result(self) -> Rows:
        assert self.out is not None
        return self.out


class DataTable(NamedTuple):
    """An array (Markov states × rows × nodes × points), in which any length but the rows' may be 1."""

    source: Source
    rows: int
    columns: int = 0  # of a matrix, whose columns take the place of the points
    is_written: bool = False


class Program:
    def __init__(self, by_markov_state: bool = False) -> None:
        """Begins a program.

        If `by_markov_state`, the Markov state changes by node, so its tables are read in the loop.
        """
        self.sections: list[list[Draft]] = [[] for _ in Section]
        self.tables: list[DataTable] = []
        self.constants: list[tuple[Rows, Array]] = []
        self._markov_section = Section.LOOP if by_markov_state else Section.SETUP
        self._numbers: dict[float, Rows] = {}

    def block(self, count: int, section: Section) -> Rows:
        return Rows(self, Block(count), 0, count, section)

    def constant(self, values: float | Array) -> Rows:
        is_number = isinstance(values, int | float) or np.ndim(values) == 0
        if is_number and float(values) in self._numbers:
            return self._numbers[float(values)]
        rows = self.block(np.size(values), Section.SETUP)
        self.constants.append((rows, np.ravel(values)))
        if is_number:
            self._numbers[float(values)] = rows
        return rows

    def apply(self, op: Op, a: Rows, b: Rows | float | None = None, out: Rows | None = None) -> Rows:
        """Applies an operation row by row; an argument of one row goes with every row of the other."""
        b = a if b is None else b if isinstance(b, Rows) else self.constant(b)
        if out is None:
            count = a.count if a.count > b.count else b.count
            out = Rows(self, Block(count), 0, count, a.section if a.section > b.section else b.section)
        self.sections[out.section].append(Draft(op, out.count, out, a, b))
        return out

    def copy(self, rows: Rows, out: Rows) -> Rows:
        return self.apply(Op.COPY, rows, out=out)

    def stack(self, parts: Sequence[Rows], out: Rows | None = None) -> Rows:
        """Stacks the parts, one after another. They are copied unless they already lie so."""
        runs: list[Rows] = []
        for part in parts:
            if runs and runs[-1].block is part.block and runs[-1].first + runs[-1].count == part.first:
                last = runs.pop()
                part = Rows(self, part.block, last.first, last.count + part.count, part.section)
            runs.append(part)
        if out is None and len(runs) == 1:
            return runs[0]
        if out is None:
            out = self.block(sum(map(len, runs)), max((run.section for run in runs), default=Section.SETUP))
        first = 0
        for run in runs:
            self.copy(run, out[first : first + run.count])
            first += run.count
        return out

    def load(self, source: Source, count: int, section: Section) -> Rows:
        self.tables.append(DataTable(source, count))
        return self.add(Draft(Op.LOAD, count, self.block(count, section), table=len(self.tables) - 1))

    def numbers(self, source: Source, count: int) -> Rows:
        """Loads rows that are the same at every point, from a vector."""
        return self.load(lambda given: source(given)[None, :, None, None], count, Section.SETUP)

    def store(self, source: Source, parts: Sequence[tuple[Rows | None, int]], section: Section) -> None:
        """Writes the parts into a table in turn, each to the given number of rows. None skips them."""
        self.tables.append(DataTable(source, sum(count for _, count in parts), is_written=True))
        first = 0
        for rows, count in parts:
            if rows is not None:
                self.sections[section].append(
                    Draft(Op.STORE, count, None, rows, None, first, len(self.tables) - 1)
                )
            first += count

    def matrix_product(self, source: Source, count: int, rows: Rows, by_markov_state: bool = False) -> Rows:
        """Multiplies rows by a matrix.

        `source` gives a matrix of `count` rows, or if `by_markov_state`, one for each Markov state.
        """
        section = max(rows.section, self._markov_section) if by_markov_state else rows.section
        table = self._matrix(source, count, rows.count)
        return self.add(Draft(Op.MATRIX, count, self.block(count, section), rows, None, rows.count, table))

    def terms(self, recipes: Array, rows: Rows) -> None:
        """Fills the last rows of `rows` from earlier ones, by the recipes that Op.TERMS describes."""
        if len(recipes):
            fixed = np.ascontiguousarray(recipes, float)[None, :, None]
            self.tables.append(DataTable(lambda _: fixed, *recipes.shape))
            table = len(self.tables) - 1
            self.add(Draft(Op.TERMS, len(recipes), rows[rows.count - len(recipes) :], rows, table=table))

    def dot(self, a: Rows, b: Rows, count: int = 1) -> Rows:
        """Writes the product of `a` with each of `count` equal parts of `b`, or with one row of it
        throughout.
        """
        return self.add(Draft(Op.DOT, count, self.block(count, max(a.section, b.section)), a, b, a.count))

    def sum(self, rows: Rows) -> Rows:
        return self.dot(rows, self.constant(1.0))

    def weighted_sum(self, rows: Rows, weights: Rows) -> Rows:
        """Writes the sum over the nodes."""
        total = self.copy(self.constant(0.0), self.block(rows.count, Section.BEFORE))
        self.apply(Op.ADD_PRODUCT, rows, weights, out=self.within(total, Section.LOOP))
        return self.within(total, Section.AFTER)

    def within(self, rows: Rows, section: Section) -> Rows:
        """Gives the same memory, as it is in a later section that has changed it."""
        return Rows(self, rows.block, rows.first, rows.count, section)

    def _matrix(self, source: Source, rows: int, columns: int) -> int:
        def as_table(given: Any) -> Array:
            matrix = np.ascontiguousarray(source(given), float)
            return matrix.reshape(-1, rows, 1, columns) if matrix.size else np.zeros((1, rows, 1, columns))

        self.tables.append(DataTable(as_table, rows, columns))
        return len(self.tables) - 1

    def add(self, step: Draft) -> Rows:
        self.sections[step.result.section].append(step)
        return step.result
