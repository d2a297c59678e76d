"""Reading a file of standard normal draws, as NumPy, MATLAB, R, pandas or a spreadsheet saves it."""

import csv
import io
import re
import warnings
from pathlib import Path

import numpy as np

from gssa_cli import limits
from gssa_cli.errors import GssaWarning, InputError, shorten
from gssa_cli.files import decode, read_bytes
from gssa_cli.language.syntax import NUMBER, normal_text
from gssa_cli.numerics import Array

SIGNED = re.compile(rf"[-+]?{NUMBER}")
# A cell that was meant as data, even if it is not a number. Such a row must never be skipped as a heading.
LIKE_DATA = re.compile(
    r"[-+(=$']*[.,]?\d[^ ]*|[-+]?(nan|inf|infinity)|n/?a|null|none|#.*[!?a]|[-.?]", re.IGNORECASE
)
MOST_HEADING_ROWS = 20
Row = tuple[int, list[str]]  # a line's number, and its cells


def read_innovations(path: Path, shocks: list[str]) -> Array:
    """(periods × shocks)."""
    data = read_bytes(path, limits.DATA_BYTES)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"MATLAB")):
        raise InputError(f"{path} is a workbook or an archive. Save the draws as CSV or .npy.")
    if data.startswith(b"\x93NUMPY") or path.suffix.lower() == ".npy":
        draws = _from_npy(path)
    else:
        draws = _from_text(decode(data), path, shocks)
    if draws.shape[1] != len(shocks):
        raise InputError(
            f"{path} has {draws.shape[0]:,} rows of {draws.shape[1]:,} column(s), but needs one column "
            f"for each of the {len(shocks)} shock(s): {shorten(', '.join(shocks))}."
        )
    if not (np.abs(draws) < 40).all():
        row, column = np.argwhere(~(np.abs(draws) < 40))[0]
        raise InputError(f"{path}, data row {row + 1}: {draws[row, column]:g} is not a standard normal draw.")
    size = np.sqrt((draws**2).mean(axis=0)) if len(draws) >= 30 else np.ones(1)
    if ((size < 0.5) | (size > 2)).any():
        warnings.warn(
            f"The draws in {path} have size {size[np.argmax(np.abs(size - 1))]:.2g}. "
            "They should be standard normal: the model's std multiplies them.",
            GssaWarning,
            stacklevel=2,
        )
    return draws


def _from_npy(path: Path) -> Array:
    try:
        # Mapped, so that a false header takes no memory.
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    except Exception:  # NumPy reports a damaged header in many ways
        raise InputError(f"{path} is not a complete .npy file of numbers.") from None
    if array.dtype.kind not in "fiu" or array.ndim not in (1, 2):
        raise InputError(
            f"{path} must hold real numbers in rows and columns, not {array.dtype} of shape {array.shape}."
        )
    return np.array(array[:, None] if array.ndim == 1 else array, dtype=float)


def _from_text(text: str, path: Path, shocks: list[str]) -> Array:
    rows = _rows(text, path, len(shocks))
    first = next((i for i, (_, cells) in enumerate(rows[:MOST_HEADING_ROWS]) if not _is_heading(cells)), None)
    if first is None:
        raise InputError(f"{path} has no rows of numbers at its start.")
    if first:
        _check_order(rows[first - 1], path, shocks)
    rows = rows[first:]
    if rows[0][1] == ["0"] and not first:
        warnings.warn(
            f"{path} begins with 0, which is read as a draw. Remove it if it is a heading.",
            GssaWarning,
            stacklevel=2,
        )
    used = [
        j
        for j in range(max(len(cells) for _, cells in rows))
        if any(cells[j : j + 1] not in ([], [""]) for _, cells in rows)
    ]
    draws = np.array([[_number(cells, j, line, path) for j in used] for line, cells in rows])
    counts_rows = len(used) > 1 and len(draws) > 1 and (np.diff(draws[:, 0]) == 1).all()
    return draws[:, 1:] if counts_rows else draws


def _rows(text: str, path: Path, columns: int) -> list[Row]:
    lines = [line for line in text.split("\n") if line.strip() and not line.startswith(("# ", "%"))]
    sample = re.sub('"[^"]*"', "0", "\n".join(lines[len(lines) // 2 :][:20]))
    delimiter = next((mark for mark in ";\t|" if mark in sample), "," if "," in sample else " ")
    if (
        delimiter == ","
        and columns == 1
        and "." not in sample
        and sample.count(",") <= sample.count("\n") + 1
    ):
        delimiter = ";"  # one column with decimal commas
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [normal_text(cell) for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: this is not CSV ({error}).") from None
    return [(line, cells) for line, cells in rows if any(cells) and not re.match(r"#($| )|%", cells[0])]


def _is_heading(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    # pandas heads its columns 0, 1, ...
    numbered = filled == [str(i) for i in range(len(filled))] and (len(filled) > 1 or not cells[0])
    is_title = not LIKE_DATA.fullmatch(filled[0]) and not all(
        SIGNED.fullmatch(cell) for cell in filled[1:] or [""]
    )
    return numbered or is_title


def _check_order(heading: Row, path: Path, shocks: list[str]) -> None:
    named = [cell for cell in heading[1] if cell in shocks]
    if len(named) == len(shocks) and named != shocks:
        raise InputError(
            f"{path}, line {heading[0]}: put the columns in the model's order: {shorten(', '.join(shocks))}."
        )


def _number(cells: list[str], column: int, line: int, path: Path) -> float:
    cell = cells[column] if column < len(cells) else ""
    if not SIGNED.fullmatch(text := cell.replace(",", ".")):
        problem = f"'{shorten(cell, 30)}' is not a number" if cell else "a number is missing"
        raise InputError(
            f"{path}, line {line}, column {column + 1}: {problem}. Every row must hold draws alone."
        )
    return float(text)
