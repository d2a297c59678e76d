"""A text file or a workbook as cells of text, in each way in which it might be meant."""

import csv
import io
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import islice, zip_longest
from pathlib import Path

import pandas as pd

from gssa_cli.support import limits
from gssa_cli.support.errors import InputError, shorten, suggest
from gssa_cli.support.files import decode, read_bytes

DELIMITERS = ",;\t| "
HEAD_ROWS = 200  # within which the headings lie
WORKBOOK, OLD_WORKBOOK = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"

Lines = list[list[str]]


@dataclass(frozen=True, eq=False)
class RawTable:
    place: str  # the file and its sheet, for messages
    read: Callable[[int | None], Lines]  # the first so many rows, or all
    delimiter: str = ""
    is_turned: bool = False  # its rows are the file's columns

    @cached_property
    def head(self) -> Lines:
        return [[cell.strip() for cell in row] for row in self.read(HEAD_ROWS)]

    def frame(self, first: int) -> pd.DataFrame:
        """From row `first` on, with the rows numbered from 1. A cell past its row's end is None."""
        rows = self.read(None)[first:]
        numbers = range(first + 1, first + 1 + len(rows))
        return pd.DataFrame(dict(enumerate(zip_longest(*rows))), numbers, dtype=object)

    @property
    def joins_labels(self) -> bool:
        """Eurostat's tab-separated files begin with a cell such as `unit,geo\\TIME_PERIOD`."""
        return (
            self.delimiter == "\t"
            and "\\TIME" in "".join(cell for row in self.head[:1] for cell in row[:1]).upper()
        )

    def turned(self) -> "RawTable":
        """For a file whose periods go across."""
        rows = self.read(None)
        if self.joins_labels:
            rows = [row[0].split(",") + row[1:] for row in rows if row]
        columns = [list(column) for column in zip_longest(*rows, fillvalue="")]
        return RawTable(self.place, partial(_first, columns), self.delimiter, is_turned=True)

    def line(self, number: int) -> str:
        return f"{'column' if self.is_turned else 'row'} {number}"


def raw_tables(path: Path, sheet: str = "", cells: str = "") -> list[RawTable]:
    """A workbook's sheets, or a text under each delimiter. What the caller looks for picks one of them."""
    data = read_bytes(path, limits.DATA_BYTES)
    if data.startswith(OLD_WORKBOOK):
        raise InputError(f"{path} is a workbook of the old kind, or has a password. Save it as .xlsx or CSV.")
    if data.startswith(WORKBOOK):
        return list(_sheets(path, data, sheet, cells))
    text = decode(data)
    return [RawTable(str(path), partial(_parsed, path, text, mark), mark) for mark in DELIMITERS]


def _parsed(path: Path, text: str, delimiter: str, count: int | None) -> Lines:
    rows = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    lines: Lines = []
    try:
        lines.extend(islice(rows, count))
    except csv.Error as error:
        if count is None:  # under a wrong delimiter, the head may well be no CSV
            raise InputError(f"{path}, row {len(lines) + 1}: this is not CSV ({error}).") from None
    return lines


def _sheets(path: Path, data: bytes, wanted: str, cells: str) -> Iterator[RawTable]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles
            sheets = pd.read_excel(
                io.BytesIO(data), None, header=None, dtype=object, na_filter=False, engine="openpyxl"
            )
    except Exception as error:  # a damaged workbook fails in many ways
        raise InputError(
            f"{path} is no .xlsx workbook that can be read ({shorten(error)}). Save the numbers as CSV."
        ) from None
    if wanted and wanted not in sheets:
        raise InputError(f"{path} has no sheet '{wanted}'. {suggest(wanted, sheets)}")
    for name in [wanted] if wanted else sheets:
        sheet = sheets[name].iloc[_range(cells)] if cells else sheets[name]
        # pandas gives NaN for a cell such as #DIV/0! or #N/A, and so it counts as missing.
        rows = [[str(cell) for cell in row] for row in sheet.to_numpy().tolist()]
        yield RawTable(f"{path}, sheet '{name}'" if len(sheets) > 1 else str(path), partial(_first, rows))


def _range(cells: str) -> tuple[slice, slice]:
    from openpyxl.utils import range_boundaries

    try:
        left, top, right, bottom = range_boundaries(cells.upper())
    except ValueError:
        raise InputError(f"'{shorten(cells)}' is not a range of cells, such as B1:D200.") from None
    return slice((top or 1) - 1, bottom), slice((left or 1) - 1, right)


def _first(rows: Lines, count: int | None) -> Lines:
    return rows[:count]
