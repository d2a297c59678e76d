"""A text file or a workbook as cells of text, and a cell as a number. Data and results are both read so."""

import csv
import io
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property, partial
from itertools import islice, pairwise, zip_longest
from pathlib import Path
from typing import Any

from gssa_cli.expressions.syntax import normal_text
from gssa_cli.support import limits
from gssa_cli.support.errors import InputError, shorten, suggest
from gssa_cli.support.files import decode, read_bytes
from gssa_cli.support.records import record

DELIMITERS = ",;\t| "
HEAD_ROWS = 200  # within which the headings lie
LONGEST_GAP = 1000  # empty rows of a workbook that are kept in one place
WORKBOOK, OLD_WORKBOOK = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
FLAGS = r"(?: [bcdefimnprsuz]{1,3})?"  # Eurostat's, as in "101.3 p" for a provisional value
MISSING = re.compile(rf"|nan|n[/.]?a\.?|nd|null|none|#n/a|#nv|[-–—?…]|\.{{1,3}}|:{FLAGS}", re.IGNORECASE)
NUMBERS = {  # by their decimal mark
    mark: re.compile(
        rf"([-+]?(?:(?:[1-9]\d{{0,2}}(?:[{group}\s'’]\d{{3}})+|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?){FLAGS}",
        re.ASCII,
    )
    for mark, group in (".,", ",.")
}
Lines = list[list[str]]

csv.field_size_limit(limits.YAML_BYTES)


def tidy(cell: str) -> str:
    """Returns a cell without the spaces around it, and with ASCII for typeset signs and spaces."""
    return cell.strip() if cell.isascii() else re.sub(r"\s", " ", normal_text(cell))


def number_text(cell: str, mark: str) -> str | None:
    """Returns a number as Python spells it, if the cell is one with this decimal mark."""
    text = re.sub(r"^\(([\d.,]+)\)$", r"-\1", tidy(cell).removeprefix("'"))  # accountants bracket a loss
    found = NUMBERS[mark].fullmatch(text)
    return re.sub(rf"[^-+\deE{mark}]", "", found[1]).replace(",", ".") if found else None


def decimal_marks(cell: str) -> str:
    """Returns the decimal marks with which the cell is a number: none, one, or both as for 1,234."""
    return "".join(mark for mark in NUMBERS if number_text(cell, mark))


@record
class RawTable:
    """One way to cut a file into cells: a sheet, or a text under one delimiter."""

    place: str  # the file and its sheet, for messages
    lines: Callable[[], Iterable[list[str]]]
    delimiter: str = ""
    where: Callable[[int, int], str] = lambda row, column: f"row {row + 1}"  # a cell, for messages

    @cached_property
    def head(self) -> Lines:
        rows: Lines = []
        with suppress(InputError):  # under a wrong delimiter, the text may well be no CSV
            rows.extend([cell.strip() for cell in row] for row in islice(self.lines(), HEAD_ROWS))
        return rows

    def turned(self) -> "RawTable":
        """Swaps rows and columns. Eurostat joins the labels of a row with commas, in its first cell."""
        rows = list(self.lines())
        if self.delimiter == "\t" and "\\TIME" in "".join(rows[0][:1]).upper():
            rows = [row[0].split(",") + row[1:] for row in rows if row]
        _check_area(self.place, len(rows) * max(map(len, rows)))
        columns = [list(column) for column in zip_longest(*rows, fillvalue="")]
        return RawTable(self.place, lambda: columns, self.delimiter, lambda row, column: f"column {row + 1}")


def raw_tables(path: Path, sheet: str = "", cells: str = "") -> list[RawTable]:
    """Lists a workbook's sheets, or a text under each delimiter. What the caller looks for picks one."""
    data = read_bytes(path, limits.DATA_BYTES)
    if data.startswith(OLD_WORKBOOK):
        raise InputError(f"{path} is a workbook of the old kind, or has a password. Save it as .xlsx or CSV.")
    if not data.startswith(WORKBOOK):
        text = decode(data)
        return [RawTable(str(path), partial(_parsed, path, text, mark), mark) for mark in DELIMITERS]
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles
            sheets = _filled_cells(data, sheet, cells)
    except InputError as error:
        raise InputError(f"{path} {error}") from None
    except Exception as error:  # a damaged workbook fails in many ways
        problem = f"is no .xlsx workbook that can be read ({shorten(error)})"
        raise InputError(f"{path} {problem}. Save the numbers as CSV.") from None
    return [_sheet(f"{path}, sheet '{x}'" if len(sheets) > 1 else str(path), sheets[x]) for x in sheets]


def _parsed(path: Path, text: str, delimiter: str) -> Iterator[list[str]]:
    lines = (line[0] for line in re.finditer(r".*\n|.+", text))
    rows = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        yield from rows
    except csv.Error as error:
        raise InputError(f"{path}, row {rows.line_num}: this is not CSV ({error}).") from None


def _filled_cells(data: bytes, wanted: str, cells: str) -> dict[str, dict[tuple[int, int], Any]]:
    """Returns each sheet's values by row and column. A formula without a saved value stays text."""
    from openpyxl import load_workbook
    from openpyxl.utils import range_boundaries

    def stored(sheet: Any) -> Iterator[tuple[tuple[int, int], Any, str]]:
        sheet.reset_dimensions()
        sheet._get_row = lambda row, *bounds, **options: row  # openpyxl would pad a row with empty cells
        for cell in (cell for row in sheet.iter_rows() for cell in row):
            if left <= cell["column"] <= right and top <= cell["row"] <= bottom:
                yield (cell["row"], cell["column"]), cell["value"], cell["data_type"]

    try:
        edges = range_boundaries(cells.upper() or "A:XFD")
    except ValueError:
        raise InputError(f"has no range '{shorten(cells)}'. Write one as B1:D200.") from None
    left, top, right, bottom = edges[0] or 1, edges[1] or 1, edges[2] or 2**30, edges[3] or 2**30
    values, formulas = (load_workbook(io.BytesIO(data), read_only=True, data_only=x) for x in (True, False))
    names, sheets = [sheet.title for sheet in values.worksheets], {}
    if wanted and wanted not in names:
        raise InputError(f"has no sheet '{wanted}'. {suggest(wanted, names)}")
    for name in [wanted] if wanted else names:
        found = {at: value for at, value, kind in stored(values[name]) if value is not None or kind != "str"}
        if None in found.values():
            found |= {at: x for at, x, _ in stored(formulas[name]) if found.get(at, "") is None}
        sheets[name] = {at: x for at, x in found.items() if x is not None and str(x).strip()}
    return sheets


def _sheet(place: str, filled: dict[tuple[int, int], Any]) -> RawTable:
    """Lays out a sheet without its long runs of empty rows and columns."""
    from openpyxl.utils import get_column_letter

    rows = _near({row for row, _ in filled}, LONGEST_GAP)
    columns = _near({column for _, column in filled}, 1)
    _check_area(place, len(rows) * len(columns))
    lines = {row: [""] * len(columns) for row in rows}
    position = {column: index for index, column in enumerate(columns)}
    for (row, column), value in filled.items():
        is_ambiguous = isinstance(value, float) and repr(value)[-4:-3] == "."  # as text, 1.005 may be 1005
        lines[row][position[column]] = f"{value}0" if is_ambiguous and "e" not in repr(value) else str(value)
    return RawTable(place, lines.values, "", lambda i, j: f"cell {get_column_letter(columns[j])}{rows[i]}")


def _near(filled: set[int], reach: int) -> Sequence[int]:
    """Lists the filled rows or columns, each after at most so many empty ones."""
    ends = [0, *sorted(filled)]
    return [x for last, end in pairwise(ends) for x in range(max(last + 1, end - reach), end + 1)]


def _check_area(place: str, cells: int) -> None:
    if cells > limits.TABLE_CELLS:
        raise InputError(f"{place} spans more than the limit of {limits.TABLE_CELLS:,} cells.")
