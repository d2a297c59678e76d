"""CSV as gssa writes it, and reading results.csv back."""

import csv
import io
import json
import re
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from gssa_cli import limits
from gssa_cli.errors import GssaWarning, InputError
from gssa_cli.experiment.columns import RESULTS
from gssa_cli.files import decode, read_bytes

Record = dict[str, str]

FILE_NAME = "results.csv"
RESULT_COLUMNS = list(RESULTS)
# A spreadsheet would run such text as a formula, unless an apostrophe comes first.
LIKE_FORMULA = re.compile(r"'*(\s*[-+=@]|[\t\r])")

csv.field_size_limit(limits.YAML_BYTES)


def field(value: Any) -> str:
    if isinstance(value, str):
        return f"'{value}" if LIKE_FORMULA.match(value) else value
    if isinstance(value, float):
        return repr(float(value)).removesuffix(".0")
    return "" if value is None else json.dumps(value)


def csv_line(fields: Iterable[str]) -> bytes:
    buffer = io.StringIO()
    csv.writer(buffer).writerow(fields)
    return (buffer.getvalue().removesuffix("\r\n") + "\n").encode(errors="replace")


def unquoted(text: str) -> str:
    return text[1:] if text.startswith("'") and LIKE_FORMULA.match(text) else text


def records(lines: Iterable[str], delimiter: str = ",") -> Iterator[Record | None]:
    """Each row by column, as it is written; None for a row that is cut short or damaged."""
    reader = csv.reader(lines, delimiter=delimiter)
    try:
        header = next(reader, [])
        for fields in filter(any, reader):
            yield dict(zip(header, fields, strict=True)) if len(fields) == len(header) else None
    except csv.Error:
        yield None


def read_results(folder: Path) -> list[Record]:
    """The rows of a result folder, or of the CSV file itself, also after a spreadsheet has saved it."""
    path = folder if folder.is_file() else folder / FILE_NAME
    if not path.is_file():
        raise InputError(f"{folder} has no {FILE_NAME}. Give a folder that `gssa run` or `gssa sweep` wrote.")
    text = decode(read_bytes(path, limits.DATA_BYTES)).lstrip("\n")
    delimiter = max(",;\t", key=text.partition("\n")[0].count)
    found = list(records(io.StringIO(text), delimiter))
    rows = [{key: unquoted(value) for key, value in row.items()} for row in found if row]
    if not rows:
        raise InputError(f"{path} has no results. Run the spec again.")
    if missing := [name for name, column in RESULTS.items() if column.required and name not in rows[0]]:
        raise InputError(f"{path} is not a file of results: it has no column '{missing[0]}'.")
    if len(rows) < len(found):
        warnings.warn(
            f"{len(found) - len(rows)} incomplete row(s) of {path} are left out. Repeat the command that "
            "wrote it, to restore them.",
            GssaWarning,
            stacklevel=2,
        )
    for position, row in enumerate(rows, 1):
        _check_numbers(row, f"{path}, row {position}")
    return list({(row["cell"], row["degree"]): row for row in rows}.values())


def solution_in(path: Path) -> Path:
    """The last degree's solution if `path` is the result folder of one cell; any other path as it is."""
    if not path.is_dir():
        return path
    rows = read_results(path)
    if (cells := len({row["cell"] for row in rows})) > 1:
        raise InputError(
            f"{path} holds {cells:,} cells. Give one solution's file; "
            f"the column `solution` of {FILE_NAME} lists them."
        )
    if not rows[-1]["solution"]:
        raise InputError(
            f"Degree {rows[-1]['degree']} was not solved in {path} ({rows[-1]['status']}). "
            f"Any lower degree that was has its file in {path / 'solutions'}."
        )
    return path / rows[-1]["solution"]


def _check_numbers(row: Record, place: str) -> None:
    needed = ["degree", "mean_error", "max_error", "cpu_seconds"] if row["status"] == "solved" else ["degree"]
    for column in ("degree", "mean_error", "max_error", "cpu_seconds"):
        row[column] = row[column].strip().replace(",", ".")
        if (row[column] or column in needed) and not re.fullmatch(r"-?\d*\.?\d+([eE][-+]?\d+)?", row[column]):
            raise InputError(f"{place}: {column} must be a number, but is '{row[column][:30]}'.")
