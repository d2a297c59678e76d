"""Columns of numbers from a file of data, with a row for each period, in the order of their dates."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

from gssa_cli.data.dates import gaps
from gssa_cli.data.headings import Body, Heading, columns_of_numbers, heading_with
from gssa_cli.data.timeline import date_columns, dated_rows, undated_rows
from gssa_cli.io.cells import MISSING, RawTable, decimal_marks, number_text, raw_tables
from gssa_cli.numerics import Array
from gssa_cli.support.errors import InputError, nearest, refuse, shorten
from gssa_cli.support.records import record

NINES = re.compile(r"-99(\.9+)?|-?9{3,}(\.9+)?|-?[\d.]+e\+[2-9]\d+")  # programs' codes for a missing value
FAR_OUTSIDE = 5  # times the range of the other values


@record
class DataTable:
    columns: dict[str, Array]  # NaN is a missing value
    dates: pd.Index | None  # periods, or the file's own counts of them

    def when(self, position: int) -> str:
        """Names a row, for messages."""
        return f"data row {position + 1}" if self.dates is None else str(self.dates[position])


def read_table(
    path: Path,
    names: Sequence[str],
    dates: str | None = None,
    complete: bool = False,
    part: tuple[str, str] = ("", ""),
) -> DataTable:
    """Reads those of `names` that head a column.

    `dates` is the heading of the dates, or "none"; by default they are looked for. If `complete`, no number
    may be missing. `part` names a workbook's sheet, and a range of its cells such as B1:D200.
    """
    if path.suffix.lower() in (".mat", ".m"):
        return DataTable(_matlab_columns(path, names), None)
    tables = raw_tables(path, *part)
    if (heading := heading_with(tables, names)) is None:
        wanted = shorten(" or ".join(names), 200)
        raise InputError(f"{path} has no column headed {wanted}. {_hint(tables, names)}")
    return table_below(heading, heading.named_columns(names), dates, complete)


def table_below(heading: Heading, wanted: dict[str, int], dates: str | None, complete: bool) -> DataTable:
    """Reads these columns below a heading. Series that have dates of their own are lined up by them."""
    body, columns = Body(heading, max(wanted.values()) + 1), list(wanted.values())
    numbers = {column: _numbers(body, column, name) for name, column in wanted.items()}
    is_data = _has_data(numbers.values())
    timelines = date_columns(body, columns, is_data, dates)
    owner = {c: max((x for x in timelines if x < c), default=min(timelines, default=0)) for c in columns}
    rows = {} if timelines else {0: undated_rows(body, columns, is_data)}
    for column in timelines.keys() & owner.values():
        is_own = _has_data(numbers[c] for c in columns if owner[c] == column)
        rows[column] = dated_rows(body, column, timelines[column], is_own)
    series = {}
    for name, column in wanted.items():
        kept = rows[owner[column]]
        values = numbers[column][kept.to_numpy()]
        is_faulty = ~np.isfinite(values) if complete else np.isinf(values) | _is_placeholder(values)
        for row in kept[is_faulty][:1]:
            raise InputError(f"{body.where(row, column)}, {name}: {_fault(body.cell(row, column))}")
        series[name] = pd.Series(values, kept.index)
    _check_lengths(body, next(iter(rows.values())), max(columns))
    if len({values.index.dtype for values in series.values()}) > 1:
        raise InputError(f"{body.place}: the series have dates of different frequencies.")
    frame = pd.DataFrame(series).sort_index()
    if len(rows) > 1 and gaps(frame.index).any():
        raise InputError(f"{body.place}: some series end before the others begin.")
    return DataTable({name: np.array(frame[name]) for name in wanted}, frame.index if timelines else None)


def _has_data(series: Iterable[Array]) -> Array:
    return np.logical_or.reduce(list(map(np.isfinite, series)))


def _numbers(body: Body, column: int, name: str) -> Array:
    """Returns NaN for a missing value, and infinity for a cell that is neither that nor a number."""
    cells = body.column(column)
    if not body.marks[","] and body.heading.table.delimiter != ";":
        with suppress(ValueError):
            return np.array(cells, dtype=float)
    mark = _decimal_mark(body, cells, name)
    texts = (number_text(cell, mark) or ("nan" if MISSING.fullmatch(cell) else "inf") for cell in cells)
    return np.array(list(map(float, texts)))


def _decimal_mark(body: Body, cells: list[str], name: str) -> str:
    """Tells 1,005 from 1.005 by the column's unambiguous cells, or else by those of the other columns."""
    marks = Counter(map(decimal_marks, cells))
    for evidence in (marks, body.marks if not (body.marks[","] and body.marks["."]) else Counter()):
        if evidence[","] or evidence["."]:
            return "," if evidence[","] > evidence["."] else "."
    if not (doubtful := next((x for x in cells if decimal_marks(x) and re.search("[.,]", x)), "")):
        return "."
    mark, delimiter = "," if "," in doubtful else ".", body.heading.table.delimiter
    has_hundreds = any(re.fullmatch(r"-?\d{3}", cell) for cell in cells)  # 995 beside 1.005
    if (mark == "," and delimiter != ";") or (has_hundreds and (mark == "," or delimiter in ";\t")):
        raise InputError(
            f"{body.place}, {name}: the mark in '{doubtful}' may be for thousands or decimals. Save the "
            "numbers without marks for thousands."
        )
    return mark


def _is_placeholder(values: Array) -> Array:
    """Marks numbers such as -999, where the rest of the series shows that they stand for missing values."""
    is_nines = np.abs(values) >= 99
    is_nines[is_nines] = [bool(NINES.fullmatch(f"{x:.15g}")) for x in values[is_nines]]
    if not len(others := values[np.isfinite(values) & ~is_nines]):
        return np.zeros(len(values), bool)
    low, high, reach = others.min(), others.max(), FAR_OUTSIDE * np.ptp(others)
    return is_nines & ((values < (max(low - reach, 0) if low > 0 else low - reach)) | (values > high + reach))


def _fault(cell: str) -> str:
    if cell.startswith("="):
        return f"the formula {shorten(cell, 30)} has no value. Open the file in a spreadsheet, and save it."
    if decimal_marks(cell) and re.search("99|e", cell):
        return f"{cell} looks like a code for a missing value. Leave such cells empty."
    advice = "Save it without the % sign." if cell.endswith("%") else "Correct it."
    return f"'{shorten(cell, 30)}' is not a number. {advice}" if cell else "a number is missing. Fill it in."


def _check_lengths(body: Body, rows: pd.Series, last_wanted: int) -> None:
    """Refuses a row with more numbers than the others: it was split wrongly, as at its decimal commas."""
    heading, usual = body.heading, max(len(body.heading.cells), last_wanted + 1)
    has_points = any("." in cell for row in heading.below for cell in row)
    if has_points or not heading.cells or heading.table.delimiter != ",":  # or else every row may have been
        lengths = sorted(max(c + 1 for c, cell in enumerate(row) if cell) for row in heading.below)
        usual = max([usual, *lengths[len(lengths) // 2 :][:1]])
    for row in rows if heading.table.delimiter else ():
        if any(map(decimal_marks, body.rows[row][usual:])):
            refuse(body.where(row, 0), "this row is longer than the others. Correct or delete it.")


def _hint(tables: list[RawTable], names: Sequence[str]) -> str:
    try:
        headings = [cell for cell in columns_of_numbers(Path(), tables, len(names))[0].cells if cell]
    except InputError:
        return "It has no rows of numbers at its start."
    if not headings:
        return "Its columns have no headings. Give each its name, in a first row."
    near = next((f" Did you mean '{x}'?" for name in names if (x := nearest(name, headings))), "")
    return f"Its headings are: {shorten(', '.join(headings), 200)}.{near}"


def _matlab_columns(path: Path, names: Sequence[str]) -> dict[str, Array]:
    from gssa_cli.dynare.matlab.session import read_vectors  # large, and needless for other files

    vectors = read_vectors(path, list(names))
    if not (columns := {name: vectors[name] for name in names if name in vectors}):
        raise InputError(
            f"{path} has no vector named {shorten(' or '.join(names), 200)}. "
            f"Its vectors are: {shorten(', '.join(vectors), 200) or 'none'}."
        )
    if len(set(map(len, columns.values()))) > 1:
        lengths = shorten(", ".join(f"{name} has {len(values)}" for name, values in columns.items()), 200)
        raise InputError(f"{path}: the series differ in length ({lengths}). Fill them with NaN.")
    for name, values in columns.items():
        for row in np.flatnonzero(np.isinf(values) | _is_placeholder(values))[:1]:
            refuse(path, f"element {row + 1} of {name} is {values[row]:g}. Write NaN if it is missing.")
    return columns
