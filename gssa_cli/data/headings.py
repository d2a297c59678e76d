"""Finding the headings of a file by the names that are wanted, or else its columns of numbers."""

import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from gssa_cli.data.cells import Lines, RawTable
from gssa_cli.data.numbers import is_number, is_words, tidy
from gssa_cli.support.errors import GssaWarning, InputError

COMMENT = re.compile(r"\s*(#($|\s)|%)")


@dataclass(frozen=True, eq=False)
class Heading:
    table: RawTable
    first: int  # the position of the first row below it
    cells: list[str]

    @property
    def below(self) -> Lines:
        return _filled(self.table.head[self.first :])

    @property
    def is_above_an_empty_row(self) -> bool:
        """It may be there for looks, or be a period that was left empty. A blank line is no such row."""
        following = self.table.head[self.first :][:2]
        if not self.cells or len(following) < 2 or any(following[0]):
            return False
        return len(following[0]) > 1 or (
            len(self.cells) == 1 and all(map(any, self.table.head[self.first + 1 :][:2]))
        )

    def columns(self, names: Sequence[str]) -> dict[str, list[int]]:
        """The columns that each name heads. An exact heading comes before a loosely spelt one."""
        places: dict[str, list[int]] = {}
        for column, cell in enumerate(self.cells):
            places.setdefault(cell if cell in names else f"~{plain_name(cell)}", []).append(column)
        found: dict[str, list[int]] = {}
        for name in names:
            columns = places.get(name) or places.get(f"~{plain_name(name) or '~'}")
            if columns and columns not in found.values():
                found[name] = columns
        return found

    def fit(self, names: Sequence[str]) -> tuple[int, int, bool]:
        """How many of the names head numbers, how many are there at all, and whether the rows fit."""
        columns, below = [found[0] for found in self.columns(names).values()], self.below
        with_numbers = sum(any(is_number(row[c]) for row in below if c < len(row)) for c in columns)
        return with_numbers, len(columns), not any(any(row[len(self.cells) :]) for row in below)


def plain_name(name: str) -> str:
    """The same for e[1], E1, e_1 and e.1."""
    return re.sub(r"[\W_]", "", tidy(name).casefold())


def is_comment(row: list[str]) -> bool:
    return bool(row and COMMENT.match(row[0]))


def heading_with(tables: list[RawTable], names: Sequence[str]) -> Heading | None:
    """The row that has the most of these names above numbers. Periods may go down or across."""
    found = [heading for table in tables for heading in _headings_in(table, names)]
    if not any(heading.fit(names)[0] for heading in found):
        named = dict.fromkeys(heading.table for heading in found)
        eurostat = [table for table in tables if table.joins_labels]
        turned = (heading for table in [*named, *eurostat] for heading in _headings_in(table.turned(), names))
        found += [heading for heading in turned if heading.fit(names)[0]]
    if not found:
        return None
    fits = {heading: heading.fit(names) for heading in found}
    best = max(fits, key=fits.__getitem__)
    others = [
        h.table.place for h in found if fits[h][:2] == fits[best][:2] and h.table.place != best.table.place
    ]
    if others:
        message = f"{others[0]} has the same headings as {best.table.place}. Only the latter is read."
        warnings.warn(message, GssaWarning, stacklevel=2)
    return best


def columns_of_numbers(path: Path, tables: list[RawTable], count: int) -> tuple[Heading, list[int]]:
    """For a file without the names: its columns of numbers, which should be `count`, and what heads them."""

    def fit(table: RawTable) -> tuple[int, int]:
        columns = _numeric_columns(table)
        cells = (row[c] for row in _filled(table.head) for c in columns if c < len(row) and is_number(row[c]))
        return sum(map(str.isdigit, "".join(cells))), -abs(len(columns) - count)

    table = max(tables, key=fit)
    if not (columns := _numeric_columns(table)):
        raise InputError(f"{path} has no rows of numbers at its start.")
    first = next(position for position, row in enumerate(table.head) if _is_data(row, columns))
    above = [position for position in range(first) if any(table.head[position])]
    if above:
        return _heading_at(table, above[-1]), columns
    return Heading(table, first, []), columns


def _headings_in(table: RawTable, names: Sequence[str]) -> Iterator[Heading]:
    wanted = set(map(plain_name, names))
    for position, row in enumerate(table.head):
        if is_comment(row) or any(plain_name(cell) in wanted for cell in row):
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
    is_label = [label.isdigit() or not is_number(label) for label in labels]
    has_row_names = below and len(set(labels)) == len(below) and all(is_label)
    return Heading(table, first, ["", *cells] if has_row_names else cells)


def _numeric_columns(table: RawTable) -> list[int]:
    rows = _filled(table.head)
    counts = [
        sum(is_number(row[column]) for row in rows if column < len(row))
        for column in range(max(map(len, rows), default=0))
    ]
    return [column for column, count in enumerate(counts) if count and 2 * count >= max(counts)]


def _is_data(row: list[str], columns: list[int]) -> bool:
    """Even if it is faulty, for such a row must never be skipped as a heading."""
    cells = [row[column] for column in columns if column < len(row) and row[column]]
    is_numbered = cells == [str(i) for i in range(len(cells))] and (len(cells) > 1 or not any(row[:1]))
    is_title = is_comment(row) or (bool(cells) and is_words(cells[0]) and len(cells) < len(columns))
    return not (is_title or is_numbered or all(map(is_words, cells)))  # pandas heads its columns 0, 1, ...


def _filled(rows: Lines) -> Lines:
    return [row for row in rows if any(row) and not is_comment(row)]
