"""CSV as gssa writes it."""

import csv
import io
import json
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gssa_cli.io.sheet import quoted
from gssa_cli.support.files import replacing

if TYPE_CHECKING:
    from gssa_cli.numerics import Array

NUMBERS_AT_ONCE = 100_000


def field(value: Any) -> str:
    if isinstance(value, str):
        return quoted(value)
    if isinstance(value, float):
        return repr(float(value)).removesuffix(".0")
    return "" if value is None else json.dumps(value)


def csv_line(fields: Iterable[str]) -> bytes:
    buffer = io.StringIO()
    csv.writer(buffer).writerow(fields)
    return (buffer.getvalue().removesuffix("\r\n") + "\n").encode(errors="replace")


def write_rows(path: Path, rows: Iterable[Iterable[Any]], keeps_earlier: bool = False) -> None:
    """Writes a header and rows of any values. None and NaN are empty cells."""
    with replacing(path, keeps_earlier) as file:
        file.writelines(csv_line(field(value if value == value else None) for value in row) for row in rows)


def write_numbers(path: Path, header: Sequence[str], columns: Sequence["Array"]) -> None:
    """Writes long columns of numbers in full precision, a block of rows at a time. NaN is an empty cell."""
    import numpy as np
    from pydantic_core import to_json

    rows_at_once = max(NUMBERS_AT_ONCE // len(columns), 1)
    with replacing(path) as file:
        file.write(csv_line(map(field, header)))
        for start in range(0, len(columns[0]), rows_at_once):
            block = np.column_stack([column[start : start + rows_at_once] for column in columns])
            # This JSON encoder finds each number's shortest exact digits many times faster than `repr`.
            text = to_json(block.astype(float).tolist())[2:-2].replace(b"],[", b"\n") + b"\n"
            text = text.replace(b".0,", b",").replace(b".0\n", b"\n")
            file.write(text.replace(b"NaN", b"").replace(b"Infinity", b"inf"))
