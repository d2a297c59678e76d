"""Reading columns of numbers from a text file, as NumPy, MATLAB, R, pandas or a spreadsheet saves it.

The first lines decide the layout. The rest is read a block at a time, so a long file takes little memory.
"""

import csv
import io
import itertools
import math
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

import numpy as np

from gssa_cli import limits
from gssa_cli.errors import InputError, shorten
from gssa_cli.files import encoding_of, read_bytes, reading
from gssa_cli.numerics import Array
from gssa_cli.symbolic.syntax import NUMBER, normal_text

SIGNED = re.compile(rf"[-+]?{NUMBER}")
MISSING = re.compile(r"|nan|n/?a|null|none|#n/a|[-.?]", re.IGNORECASE)
# A cell that was meant as data, even if it is not a number. Such a row must never be skipped as a heading.
LIKE_DATA = re.compile(
    r"[-+(=$']*[.,]?\d[^ ]*|[-+]?(nan|inf|infinity)|n/?a|null|none|#.*[!?a]|[-.?]", re.IGNORECASE
)
MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
DATE = re.compile(
    rf"\d{{1,4}}([-/.])\d\d?\1\d{{1,4}}([ T].*)?|\d{{4}}[-/:]\d\d?|\d\d?/\d{{4}}|\d{{4}}[-: ]?[qmw]\d\d?"
    rf"|q[1-4][-/ ]?\d{{2,4}}|(\d\d?[-. ]*)?{MONTH}[-., ]*\d[\d, ]*",
    re.IGNORECASE,
)
COMMENT = re.compile(r"\s*(#($|\s)|%)")
TOTAL = re.compile(r"\W*(total|sum|mean|average)\b", re.IGNORECASE)
THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
ONE_DECIMAL = re.compile(r"[^,.]*|\s*[-+−]?\d*,\d[^,.]*")  # a line of one column with decimal commas
ARCHIVES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"MATLAB")
MOST_HEADING_ROWS = 20
HEAD_LINES = 200
BLOCK_CHARACTERS = 1_000_000


def read_columns(path: Path, names: Sequence[str]) -> dict[str, Array]:
    """Those of `names` that head a column. An empty cell is NaN, and other columns are ignored."""
    with opened_binary(path) as file:
        table = NumberTable(file, path)
        columns = table.columns_named(names)
        if not columns:
            raise InputError(
                f"{path} has no column headed {shorten(' or '.join(names), 200)}. "
                f"Its headings are: {shorten(', '.join(table.headings), 200) or 'none'}."
            )
        table.check_commas(list(columns.values()))
        numbers = table.numbers(list(columns.values()), allow_missing=True)
    return {name: numbers[:, position] for position, name in enumerate(columns)}


@contextmanager
def opened_binary(path: Path) -> Iterator[BinaryIO]:
    """A file of data that can be read twice, even if it is a pipe."""
    if os.path.isfile(path) and os.path.getsize(path) <= limits.DATA_BYTES:
        with reading(path), path.open("rb") as file:
            yield file
    else:
        yield io.BytesIO(read_bytes(path, limits.DATA_BYTES))


def plain_name(name: str) -> str:
    """The same for e[1], E1, e_1 and e.1."""
    return re.sub(r"[\W_]", "", normal_text(name).casefold())


class NumberTable:
    def __init__(self, file: BinaryIO, path: Path, one_column: bool | None = None) -> None:
        """`one_column` says whether a lone comma in each line is a decimal mark, if the caller knows."""
        self.path = path
        start = file.read(BLOCK_CHARACTERS)
        file.seek(0)
        if start.startswith(ARCHIVES):
            raise InputError(f"{path} is a workbook or an archive. Save the numbers as CSV.")
        self._file = io.TextIOWrapper(file, encoding_of(start), errors="replace")
        head = [line.lstrip("\ufeff") for line in itertools.islice(self._file, HEAD_LINES)]
        self._delimiter = _delimiter(head, one_column)
        filled = [(number, line) for number, line in enumerate(head, 1) if self._is_filled(line, number)]
        rows = [(number, self._cells(line, number)) for number, line in filled]
        first = next(
            (i for i, (_, cells) in enumerate(rows[:MOST_HEADING_ROWS]) if not _is_heading(cells)), None
        )
        if first is None:
            raise InputError(f"{path} has no rows of numbers at its start.")
        self.first_rows = [cells for _, cells in rows[first:]]
        self.width = max(map(len, self.first_rows))
        self._first_line = rows[first][0]
        self._pending = head[self._first_line - 1 :]
        above = [re.sub(r"^\s*[#%]+", "", line) for line in head[: self._first_line - 1]]
        self._headings = [self._heading(line, number) for number, line in enumerate(above, 1) if line.strip()]
        self.headings = next((cells for cells in reversed(self._headings) if any(cells)), [])
        spacings = [later - earlier for (earlier, _), (later, _) in itertools.pairwise(filled[first:])]
        # In one column, a blank line is how a spreadsheet saves an empty cell.
        self._blank_is_missing = self.width == 1 and 1 in spacings
        # An empty row below the headings may be there for looks, or be a period that was left empty.
        has_headings = first > 0 and len(list(filter(None, rows[first - 1][1]))) == self.width
        before = head[self._first_line - 2] if has_headings else ""
        self.begins_with_a_gap = has_headings and self._is_gap(before, self._first_line - 1)

    def sample(self, column: int) -> list[str]:
        """The column's first cells that are not empty."""
        return [cells[column] for cells in self.first_rows if column < len(cells) and cells[column]]

    def holds_numbers(self, column: int) -> bool:
        """Not dates, remarks or nothing."""
        cells = self.sample(column)
        is_dates = 2 * sum(bool(DATE.fullmatch(cell)) for cell in cells) > len(cells)
        return not is_dates and any(map(LIKE_DATA.fullmatch, cells))

    def columns_named(self, names: Sequence[str]) -> dict[str, int]:
        """The column of each name that heads one. An exact heading comes before a loosely spelt one."""
        best: dict[str, int] = {}
        for headings in self._headings:
            found = self._match(names, headings)
            if found and len(found) >= len(best):
                best, self.headings = found, headings
        return best

    def check_commas(self, columns: Sequence[int]) -> None:
        for column in columns:
            cells = [cell for cell in self.sample(column) if "," in cell]
            if cells and self._delimiter != ";" and all(map(THOUSANDS.fullmatch, cells)):
                raise InputError(
                    f"{self.path}, column {column + 1}: the comma in '{cells[0]}' may mark thousands or "
                    "decimals. Save the numbers without it."
                )

    def numbers(self, columns: Sequence[int], allow_missing: bool = False) -> Array:
        """(rows × columns). Empty rows count as missing numbers, except at the end."""
        blocks, gaps, number = [], list[int](), self._first_line
        lines = self._pending + self._file.readlines(BLOCK_CHARACTERS)
        while lines:
            block = None if gaps else self._quickly(lines, columns)
            blocks.append(
                self._carefully(lines, number, columns, gaps, allow_missing) if block is None else block
            )
            number += len(lines)
            lines = self._file.readlines(BLOCK_CHARACTERS)
        return np.concatenate(blocks)

    def _quickly(self, lines: list[str], columns: Sequence[int]) -> Array | None:
        """NumPy's reader, for lines that are all alike. None if any needs a closer look."""
        text = "".join(lines).replace("−", "-")
        if not self._blank_is_missing and "\n\n" in text:
            text = re.sub("\n\n+", "\n", text)
        if self._delimiter != ",":
            text = text.replace(",", ".")
        kept, is_spaced = text.removesuffix("\n").split("\n"), self._delimiter == " "
        marks = len(text.split()) - len(kept) if is_spaced else text.count(self._delimiter)
        if marks != (self.width - 1) * len(kept) or not kept[0].strip() or any(map(TOTAL.match, kept[-5:])):
            return None
        try:
            delimiter = None if is_spaced else self._delimiter
            block = np.loadtxt(
                kept, delimiter=delimiter, usecols=columns, comments=None, quotechar='"', ndmin=2
            )
        except ValueError:
            return None
        return block if len(block) == len(kept) and np.isfinite(block).all() else None

    def _carefully(
        self, lines: list[str], first: int, columns: Sequence[int], gaps: list[int], allow_missing: bool
    ) -> Array:
        """`gaps` holds the numbers of the empty lines since the last row of numbers."""
        rows = []
        for number, line in enumerate(lines, first):
            if COMMENT.match(line) or (TOTAL.match(line) and 0 not in columns):
                continue
            cells = self._cells(line, number)
            if not any(cells):
                if self._is_gap(line, number):
                    gaps.append(number)
                continue
            if any(cells[max(self.width, len(self.headings)) :]):
                raise self._fault(number, self.width, "this row is longer than the first ones")
            for gap, row in [*((gap, []) for gap in gaps), (number, cells)]:
                rows.append([self._number(row, column, gap, allow_missing) for column in columns])
            gaps.clear()
        return np.array(rows, dtype=float).reshape(len(rows), len(columns))

    def _number(self, cells: list[str], column: int, line: int, allow_missing: bool) -> float:
        cell = cells[column] if column < len(cells) else ""
        if SIGNED.fullmatch(text := cell.replace(",", ".")) and math.isfinite(float(text)):
            return float(text)
        if allow_missing and MISSING.fullmatch(cell):
            return math.nan
        raise self._fault(
            line, column, f"'{shorten(cell, 30)}' is not a number" if cell else "a number is missing"
        )

    def _fault(self, line: int, column: int, problem: str) -> InputError:
        return InputError(
            f"{self.path}, line {line}, column {column + 1}: {problem}. Correct or delete the row."
        )

    def _is_gap(self, line: str, number: int) -> bool:
        """A row of empty cells, as against a blank line that only spaces the rows."""
        return not any(self._cells(line, number)) and (bool(line.strip(" \n\x1a")) or self._blank_is_missing)

    def _is_filled(self, line: str, number: int) -> bool:
        return not COMMENT.match(line) and any(self._cells(line, number))

    def _cells(self, line: str, number: int) -> list[str]:
        text = line.strip() if self._delimiter == " " else line
        try:
            cells = next(
                csv.reader([text.rstrip("\n\x1a")], delimiter=self._delimiter, skipinitialspace=True)
            )
        except csv.Error as error:
            raise InputError(f"{self.path}, line {number}: this is not CSV ({error}).") from None
        return [cell.strip() if cell.isascii() else normal_text(cell) for cell in cells]

    def _heading(self, line: str, number: int) -> list[str]:
        cells = self._cells(line, number)
        if len(cells) == 1 and len(words := re.split(r"[,;\s]+", cells[0])) == self.width:
            return words  # NumPy writes the heading as it is given, whatever parts the numbers
        # R gives its column of row names no heading.
        has_row_names = len(cells) == self.width - 1 and self.sample(0)[:2] == ["1", "2"]
        return ["", *cells] if has_row_names else cells

    def _match(self, names: Sequence[str], headings: list[str]) -> dict[str, int]:
        places: dict[str, list[int]] = {}
        for column, heading in enumerate(headings):
            places.setdefault(heading if heading in names else f"~{plain_name(heading)}", []).append(column)
        found: dict[str, int] = {}
        for name in names:
            columns = places.get(name) or places.get(f"~{plain_name(name)}", [])
            if len(columns) > 1:
                raise InputError(f"{self.path} has {len(columns)} columns headed {name}. Rename all but one.")
            if columns and columns[0] not in found.values():
                found[name] = columns[0]
        return found


def _delimiter(head: list[str], one_column: bool | None) -> str:
    lines = [line.strip("\n") for line in head if line.strip() and not COMMENT.match(line)]
    sample = re.sub('"[^"]*"', "quoted", "\n".join(lines[len(lines) // 2 :][:MOST_HEADING_ROWS]))
    delimiter = next((mark for mark in ";\t|" if mark in sample), "," if "," in sample else " ")
    if one_column is None:
        one_column = bool(lines) and "," not in lines[0]
    if delimiter == "," and one_column and all(map(ONE_DECIMAL.fullmatch, sample.split("\n"))):
        return ";"
    return delimiter


def _is_heading(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    # pandas heads its columns 0, 1, ...
    numbered = filled == [str(i) for i in range(len(filled))] and (len(filled) > 1 or not cells[0])
    if len(filled) > 1 and DATE.fullmatch(filled[0]):
        return False
    is_labelled_row = len(filled) > 1 and all(SIGNED.fullmatch(cell.replace(",", ".")) for cell in filled[1:])
    return numbered or not (LIKE_DATA.fullmatch(filled[0]) or is_labelled_row)
