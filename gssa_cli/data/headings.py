"""Finding the headings of a file by the names that are wanted, or else its columns of numbers."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import islice, pairwise, zip_longest
from pathlib import Path

from gssa_cli.io.cells import MISSING, Lines, RawTable, decimal_marks, tidy
from gssa_cli.numerics import Array
from gssa_cli.support.errors import InputError
from gssa_cli.support.records import record

COMMENT = re.compile(r"\s*(#($|\s)|%)")
WIDEST_SAMPLE = 100  # columns whose decimal marks are looked at
YEAR = re.compile(r"(?<![\d.,])(1[89]|20)\d\d")


@record
class Heading:
    """A row of a table that may hold the names of its columns."""

    table: RawTable
    first: int  # the position of the first row below it
    cells: list[str]

    @cached_property
    def below(self) -> Lines:
        return _filled(self.table.head[self.first :])

    @property
    def is_above_an_empty_row(self) -> bool:
        """Tells whether a row of empty cells follows, which may be for looks, or a period left empty."""
        following = self.table.head[self.first :][:2]
        if not self.cells or len(following) < 2 or any(following[0]):
            return False
        is_followed = all(map(any, self.table.head[self.first + 1 :][:2]))
        return len(following[0]) > 1 or (len(self.cells) == 1 and is_followed)

    def columns(self, names: Sequence[str]) -> dict[str, list[int]]:
        """Returns the columns that each name heads: exactly, or loosely spelt, or as a heading's code."""
        places: dict[str, list[int]] = {}
        for column, cell in enumerate(self.cells):
            places.setdefault(cell if cell in names else f"~{plain_name(cell)}", []).append(column)
            if code := re.search(r"\s(\[?[A-Z][A-Z\d._]{4,}]?)$", cell):
                places.setdefault(f"#{plain_name(code[1])}", []).append(column)
        found: dict[str, list[int]] = {}
        for name in names:
            plain = plain_name(name) or "~"
            columns = places.get(name) or places.get(f"~{plain}") or places.get(f"#{plain}")
            if columns and columns not in found.values():
                found[name] = columns
        return found

    def named_columns(self, names: Sequence[str]) -> dict[str, int]:
        """Returns the one column that each name heads, if any."""
        for name, columns in self.columns(names).items():
            if len(columns) > 1:
                raise InputError(f"{self.table.place} has {len(columns)} series headed {name}. Keep one.")
        return {name: columns[0] for name, columns in self.columns(names).items()}

    def fit(self, names: Sequence[str]) -> tuple[int, int, bool]:
        """Counts the names that head numbers and all that are there, and tells whether the rows fit."""
        columns, below = [found[0] for found in self.columns(names).values()], self.below
        with_numbers = sum(any(decimal_marks(row[c]) for row in below if c < len(row)) for c in columns)
        return with_numbers, len(columns), not any(any(row[len(self.cells) :]) for row in below)


class Body:
    """The rows below a heading, without comments and blank lines. In one column, a blank line is a cell."""

    def __init__(self, heading: Heading, width: int) -> None:
        self.heading, self.place = heading, heading.table.place
        lines = list(islice(heading.table.lines(), heading.first, None))
        kept = [row for row, line in enumerate(lines) if not is_comment(line)]
        filled = [row for row in kept if len(lines[row]) > 1 or any(lines[row])]
        is_spaced = all(second > first + 1 for first, second in pairwise(filled))
        widest = max(map(len, heading.below), default=0)
        self._numbers = kept if widest == 1 and not is_spaced else filled
        self.rows = [lines[row] for row in self._numbers]
        self.headings = heading.cells + [""] * (max(width, widest) - len(heading.cells))

    @cached_property
    def marks(self) -> Counter[str]:
        """Counts the first rows' cells by the decimal marks with which they are numbers."""
        return Counter(decimal_marks(cell) for row in self.heading.below for cell in row[:WIDEST_SAMPLE])

    def cell(self, row: int, column: int) -> str:
        return tidy(self.rows[row][column]) if column < len(self.rows[row]) else ""

    def column(self, column: int) -> list[str]:
        return [tidy(row[column]) if column < len(row) else "" for row in self.rows]

    def sample(self, column: int, is_data: Array, count: int | None) -> list[str]:
        """Returns the column's filled cells in so many of the first rows that hold data."""
        return [cell for row in is_data.nonzero()[0][:count] if (cell := self.cell(row, column))]

    def line(self, row: int, column: int) -> str:
        return self.heading.table.where(self.heading.first + self._numbers[row], column)

    def where(self, row: int, column: int) -> str:
        return f"{self.place}, {self.line(row, column)}"


def is_words(cell: str) -> bool:
    """Tells a remark or a unit from a number, a missing one, or one that is mistyped or failed."""
    return not (MISSING.fullmatch(cell) or re.match(r"[-+(=$€£']*[.,]?\d\S*$|[#=]|[-+]?inf$", cell, re.I))


def plain_name(name: str) -> str:
    """Returns one spelling for e[1], E1, e_1 and e.1."""
    return re.sub(r"[\W_]", "", tidy(name).casefold())


def is_comment(row: list[str]) -> bool:
    return bool(row and COMMENT.match(row[0]))


def heading_with(tables: list[RawTable], names: Sequence[str]) -> Heading | None:
    """Finds the row that has the most of these names above numbers. Periods may go down or across."""
    found = [heading for table in tables for heading in _headings_in(table, names)]
    if not any(heading.fit(names)[0] for heading in found):
        named = {heading.table for heading in found}
        across = (x for x in tables if x in named or any(_count_years(row) > 2 for row in x.head))
        turned = (heading for table in across for heading in _headings_in(table.turned(), names))
        found += [heading for heading in turned if heading.fit(names)[0]]
    if not found:
        return None
    fits = {heading: heading.fit(names) for heading in found}
    best = max(fits, key=fits.__getitem__)
    for other in found:
        place = other.table.place
        if fits[other][:2] == fits[best][:2] and place != best.table.place and other.below != best.below:
            raise InputError(f"{place} has the same headings as {best.table.place}. Keep one of them.")
    return best


def _count_years(row: list[str]) -> int:
    return sum(bool(YEAR.match(cell)) for cell in row)


def columns_of_numbers(path: Path, tables: list[RawTable], count: int) -> tuple[Heading, list[int]]:
    """Finds the columns of numbers in a file without the names, of which `count` are expected."""

    def fit(table: RawTable) -> tuple[int, int]:
        columns = _numeric_columns(table)
        cells = (row[c] for row in _filled(table.head) for c in columns if c < len(row))
        return sum(map(str.isdigit, "".join(filter(decimal_marks, cells)))), -abs(len(columns) - count)

    table = max(tables, key=fit)
    if not (columns := _numeric_columns(table)):
        raise InputError(f"{path} has no rows of numbers at its start.")
    first = next(position for position, row in enumerate(table.head) if _is_data(row, columns))
    above = [position for position in range(first) if any(table.head[position])]
    return _heading_at(table, above[-1]) if above else Heading(table, first, []), columns


def _headings_in(table: RawTable, names: Sequence[str]) -> Iterator[Heading]:
    wanted = set(map(plain_name, names))
    for position, row in enumerate(table.head):
        if is_comment(row) or any({plain_name(x), plain_name(x.rpartition(" ")[2])} & wanted for x in row):
            heading = _heading_at(table, position)
            if heading.columns(names):
                yield heading


def _heading_at(table: RawTable, position: int) -> Heading:
    first = position + 1
    cells, below = [tidy(cell) for cell in table.head[position]], _filled(table.head[first:])
    if is_comment(cells):  # NumPy writes a heading as it is given, whatever parts the numbers
        text = table.delimiter.join(cells).lstrip("#% ")
        cells = re.split(r"\s*[,;\t]\s*" if re.search("[,;\t]", text) else r"\s+", text)
    # R gives its column of row names no heading.
    labels = [row[0] for row in below if len(row) == len(cells) + 1 and row[-1]]
    is_label = [label.isdigit() or not decimal_marks(label) for label in labels]
    has_row_names = below and len(set(labels)) == len(below) and all(is_label)
    return Heading(table, first, ["", *cells] if has_row_names else cells)


def _numeric_columns(table: RawTable) -> list[int]:
    columns = zip_longest(*_filled(table.head), fillvalue="")
    counts = [sum(bool(decimal_marks(cell)) for cell in column) for column in columns]
    return [column for column, count in enumerate(counts) if count and 2 * count >= max(counts)]


def _is_data(row: list[str], columns: list[int]) -> bool:
    """Tells whether a row holds data, even faulty ones, which must never be skipped as a heading."""
    cells = [row[column] for column in columns if column < len(row) and row[column]]
    is_numbered = cells == [str(i) for i in range(len(cells))] and (len(cells) > 1 or not any(row[:1]))
    is_title = is_comment(row) or (bool(cells) and is_words(cells[0]) and len(cells) < len(columns))
    return not (is_title or is_numbered or all(map(is_words, cells)))  # pandas heads its columns 0, 1, ...


def _filled(rows: Lines) -> Lines:
    return [row for row in rows if any(row) and not is_comment(row)]
