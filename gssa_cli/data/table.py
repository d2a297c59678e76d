"""Columns of numbers from a file of data, with a row for each period, in the order of their dates."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from gssa_cli.data.cells import RawTable, raw_tables
from gssa_cli.data.headings import COMMENT, Heading, columns_of_numbers, heading_with
from gssa_cli.data.matlab import MATLAB_SUFFIXES, matlab_columns
from gssa_cli.data.numbers import MISSING, is_number, is_words, tidy, to_numbers
from gssa_cli.data.timeline import find_dates, in_order
from gssa_cli.numerics import Array
from gssa_cli.support.errors import GssaWarning, InputError, nearest, shorten

# Without dates, only its label tells a footer from a period.
FOOTER = re.compile(
    r"\W*(grand |sub-?)?(totals?|sum|mean|average|avg|median|min|max|minimum|maximum|count|variance|s\.?d|std"
    r"|st\.? ?dev|standard deviation)\b",
    re.IGNORECASE,
)


@dataclass(frozen=True, eq=False)
class DataTable:
    columns: dict[str, Array]  # NaN is a missing value
    dates: pd.Index | None  # periods, or the file's own counts of them

    def when(self, position: int) -> str:
        """A row, for messages."""
        return f"data row {position + 1}" if self.dates is None else str(self.dates[position])


def read_table(
    path: Path,
    names: Sequence[str],
    is_history: bool = True,
    complete: bool = False,
    part: tuple[str, str] = ("", ""),
) -> DataTable:
    """Those of `names` that head a column; other columns are ignored.

    The rows of a history are periods, and go by their dates. If `complete`, no number may be missing.
    `part` names a workbook's sheet, and a range of its cells such as B1:D200.
    """
    if path.suffix.lower() in MATLAB_SUFFIXES:
        return DataTable(matlab_columns(path, names), None)
    tables = raw_tables(path, *part)
    if (heading := heading_with(tables, names)) is None:
        raise InputError(
            f"{path} has no column headed {shorten(' or '.join(names), 200)}. {_hint(tables, names)}"
        )
    return table_below(heading, named_columns(heading, names), is_history, complete)


def read_columns(path: Path, names: Sequence[str]) -> dict[str, Array]:
    return read_table(path, names).columns


def named_columns(heading: Heading, names: Sequence[str]) -> dict[str, int]:
    found = heading.columns(names)
    for name, columns in found.items():
        if len(columns) > 1:
            kind = "rows" if heading.table.is_turned else "columns"
            raise InputError(
                f"{heading.table.place} has {len(columns)} {kind} headed {name}. Rename or delete all but "
                "one."
            )
    return {name: columns[0] for name, columns in found.items()}


def table_below(heading: Heading, wanted: dict[str, int], is_history: bool, complete: bool) -> DataTable:
    table, body = heading.table, _body(heading, max(wanted.values()) + 1)
    headings = [*heading.cells, *[""] * (body.shape[1] - len(heading.cells))]
    spare = [column for column in body if column not in wanted.values()]
    numbers = pd.DataFrame(
        {
            name: to_numbers(body[c], f"{table.place}, {name}", table.delimiter == ";")
            for name, c in wanted.items()
        },
        body.index,
    )
    is_data = np.isfinite(numbers).any(axis=1)
    found = find_dates(body, headings, spare, is_data.to_numpy()) if is_history else pd.Series([])
    if len(found):
        rows = in_order(found, table, body, headings)
        kept, dates = pd.Index(rows), rows.index
    else:
        kept, dates = _undated_rows(body, list(wanted.values()), spare, is_data), None
    _note_left_out(table, body[is_data & ~body.index.isin(kept)], "date" if len(found) else "")
    _check_lengths(heading, body.loc[kept], max(wanted.values()))
    numbers = numbers.loc[kept]
    is_faulty = ~np.isfinite(numbers) if complete else np.isinf(numbers)
    for position, place in np.argwhere(is_faulty.to_numpy())[:1]:
        row, name = kept[position], list(wanted)[place]
        cell = tidy(body.at[row, wanted[name]])
        problem = f"'{shorten(cell, 30)}' is not a number" if cell else "a number is missing"
        advice = "Save it without the % sign" if cell.endswith("%") else "Correct it"
        raise InputError(f"{table.place}, {table.line(row)}, {name}: {problem}. {advice}.")
    return DataTable({name: np.array(numbers[name]) for name in wanted}, dates)


def _body(heading: Heading, width: int) -> pd.DataFrame:
    """Without comments and blank lines. In a single column, though, a blank line is an empty cell."""
    body = heading.table.frame(heading.first)
    body = body.reindex(columns=range(max(body.shape[1], width))).astype(object)
    body = body[
        np.array(
            [not (isinstance(cell, str) and COMMENT.match(cell)) for cell in body[0].tolist()], dtype=bool
        )
    ]
    is_blank = (body[0].isna() | (body[0] == "")) & (body[1].isna() if 1 in body else True)
    is_spaced = not (~is_blank & ~is_blank.shift(fill_value=True)).any()
    is_single = max(map(len, heading.below), default=0) == 1
    return (body if is_single and not is_spaced else body[~is_blank]).fillna("")


def _undated_rows(body: pd.DataFrame, wanted: list[int], spare: list[int], is_data: pd.Series) -> pd.Index:
    """All from the first period to the last. Units above them, and remarks and totals below, are none."""

    def is_period(row: int, is_last: bool) -> bool:
        cells = [tidy(cell) for cell in body.loc[row]]
        if not any(cells) or (is_last and any(FOOTER.match(cells[column]) for column in spare)):
            return False
        values = [cells[column] for column in wanted if cells[column]]
        if any(map(is_words, values)):  # a dash beside units stands for no unit
            values = [value for value in values if not MISSING.fullmatch(value)]
        if is_data[row] or not all(map(is_words, values)):
            return True
        return not values and (not is_last or any(map(is_number, cells)))

    first = next((row for row in body.index if is_period(row, False)), 1)
    last = next((row for row in body.index[::-1] if is_period(row, True)), 0)
    return body.loc[first:last].index


def _note_left_out(table: RawTable, rows: pd.DataFrame, lacks: str) -> None:
    if len(rows):
        labels = [f"{table.line(row)} ('{shorten(tidy(cell), 20)}')" for row, cell in rows[0][:3].items()]
        more = f" and {len(rows) - len(labels)} more" if len(rows) > len(labels) else ""
        reason = f"for want of a {lacks}" if lacks else "as a footer"
        message = f"{table.place}: left out {', '.join(labels)}{more}, {reason}."
        warnings.warn(message, GssaWarning, stacklevel=4)


def _check_lengths(heading: Heading, body: pd.DataFrame, last_wanted: int) -> None:
    """A row that has more numbers than the others has been split wrongly, as at its decimal commas."""
    lengths = sorted(max(c + 1 for c, cell in enumerate(row) if cell) for row in heading.below)
    usual = max(len(heading.cells), last_wanted + 1, *lengths[len(lengths) // 2 :][:1])
    cells = [cell for row in heading.below for cell in row]
    if heading.cells and heading.table.delimiter == "," and not any("." in cell for cell in cells):
        usual = max(len(heading.cells), last_wanted + 1)  # then every row may have been
    beyond = body.iloc[:, usual:].map(is_number).any(axis=1)
    if beyond.any():
        raise InputError(
            f"{heading.table.place}, {heading.table.line(beyond.idxmax())}: this row is longer than the "
            "others. Correct or delete it."
        )


def _hint(tables: list[RawTable], names: Sequence[str]) -> str:
    try:
        headings = [cell for cell in columns_of_numbers(Path(), tables, len(names))[0].cells if cell]
    except InputError:
        return "It has no rows of numbers at its start."
    if not headings:
        return "Its columns have no headings. Give each its name, in a first row."
    near = next(filter(None, (nearest(name, headings) for name in names)), None)
    return f"Its headings are: {shorten(', '.join(headings), 200)}." + (
        f" Did you mean '{near}'?" if near else ""
    )
