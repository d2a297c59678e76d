"""Reading a file of standard normal draws."""

import re
import warnings
from pathlib import Path

import numpy as np

from gssa_cli.errors import GssaWarning, InputError, shorten
from gssa_cli.numerics import Array
from gssa_cli.readers.series import NumberTable, opened_binary

NPY_SIGNATURE = b"\x93NUMPY"
LARGEST_DRAW = 40  # no standard normal draw comes near it
FEWEST_TO_JUDGE = 30  # draws, before their size says anything


def read_innovations(path: Path, shocks: list[str]) -> Array:
    """(periods × shocks)."""
    with opened_binary(path) as file:
        is_npy = file.read(len(NPY_SIGNATURE)) == NPY_SIGNATURE or path.suffix.lower() == ".npy"
        file.seek(0)
        draws = _from_npy(path) if is_npy else _from_text(NumberTable(file, path, len(shocks) == 1), shocks)
    if draws.shape[1] != len(shocks):
        raise InputError(
            f"{path} has {draws.shape[0]:,} rows of {draws.shape[1]:,} column(s), but needs one column "
            f"for each of the {len(shocks)} shock(s): {shorten(', '.join(shocks))}."
        )
    _check_size(draws, path)
    return draws


def _check_size(draws: Array, path: Path) -> None:
    if not (is_plausible := (draws > -LARGEST_DRAW) & (draws < LARGEST_DRAW)).all():
        row, column = np.argwhere(~is_plausible)[0]
        raise InputError(f"{path}, data row {row + 1}: {draws[row, column]:g} is not a standard normal draw.")
    if len(draws) < FEWEST_TO_JUDGE:
        return
    size = np.sqrt(np.einsum("ij,ij->j", draws, draws) / len(draws))
    if ((size < 0.5) | (size > 2)).any():
        _warn(
            f"The draws in {path} have size {size[np.argmax(np.abs(size - 1))]:.2g}. "
            "They should be standard normal: the model's std multiplies them."
        )


def _from_npy(path: Path) -> Array:
    try:
        # Mapped, so that a false header takes no memory.
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    except Exception:  # NumPy reports a damaged header in many ways
        raise InputError(f"{path} is not a complete .npy file of numbers.") from None
    if not isinstance(array, np.ndarray):
        raise InputError(f"{path} is an archive. Save the draws as CSV or .npy.")
    if array.dtype.kind not in "fiu" or array.ndim not in (1, 2):
        raise InputError(
            f"{path} must hold real numbers in rows and columns, not {array.dtype} of shape {array.shape}."
        )
    return np.array(array[:, None] if array.ndim == 1 else array, dtype=float)


def _from_text(table: NumberTable, shocks: list[str]) -> Array:
    if table.begins_with_a_gap:
        _warn(f"{table.path} has an empty row below its headings. The first draws are those of the next row.")
    named = table.columns_named(shocks)
    if len(named) == len(shocks):
        return table.numbers(list(named.values()))
    if table.first_rows[0] == ["0"] and not table.headings:
        _warn(f"{table.path} begins with 0, which is read as a draw. Remove it if it is a heading.")
    columns = [column for column in range(table.width) if table.holds_numbers(column)]
    if not columns:
        raise InputError(f"{table.path} has no column of numbers.")
    draws = table.numbers(columns)
    while len(columns) > 1 and _counts_periods(draws[:, 0], is_spare=len(columns) > len(shocks)):
        draws, columns = draws[:, 1:], columns[1:]
    if len(columns) == len(shocks):
        _check_order(table, columns, shocks, named)
    return draws


def _counts_periods(values: Array, is_spare: bool) -> bool:
    """Row numbers; or, in a column that no shock needs, years or a spreadsheet's numbered days."""
    steps = np.diff(values)
    is_rising = (steps >= 0).all() and values.min() > LARGEST_DRAW
    return len(steps) > 0 and bool((steps == 1).all() or (is_spare and is_rising))


def _check_order(table: NumberTable, columns: list[int], shocks: list[str], named: dict[str, int]) -> None:
    """Columns are read in the model's order unless all are named, so no heading may suggest another."""
    headings = [table.headings[column] if column < len(table.headings) else "" for column in columns]
    is_misplaced = any(columns[shocks.index(name)] != column for name, column in named.items())
    ours, theirs = ([_ending(name) for name in names] for names in (shocks, headings))
    if is_misplaced or (ours != theirs and sorted(ours) == sorted(theirs)):
        raise InputError(
            f"{table.path}: the headings {shorten(', '.join(headings))} do not say which shock each column "
            f"is for. Use the shocks' names: {shorten(', '.join(shocks))}."
        )


def _ending(name: str) -> str:
    """The part that tells shocks apart, such as the b of eps_b or the 2 of e[2]."""
    return ["", *re.findall(r"\d+|[^\W\d_]+", name.casefold())][-1]


def _warn(message: str) -> None:
    warnings.warn(message, GssaWarning, stacklevel=3)
