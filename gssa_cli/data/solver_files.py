"""The files that a solve may be given: standard normal draws, and states on which to test."""

import os
import re
from pathlib import Path

import numpy as np

from gssa_cli.model.model import Model
from gssa_cli.numerics import Array
from gssa_cli.support import limits
from gssa_cli.support.arguments import warn
from gssa_cli.support.errors import InputError, shorten
from gssa_cli.support.files import reading

NPY_SIGNATURE = b"\x93NUMPY"
LARGEST_DRAW = 40  # no standard normal draw comes near it
FEWEST_TO_JUDGE = 30  # draws, before their size says anything
CHAIN_ROUNDING = 1e-4  # of a chain's range, by which a typed value may miss one of its values


def read_innovations(path: Path, shocks: list[str]) -> Array:
    """Reads the draws, as (periods × shocks)."""
    draws = _from_npy(path) if _is_npy(path) else _from_table(path, shocks)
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
        warn(
            f"The draws in {path} have size {size[np.argmax(np.abs(size - 1))]:.2g}. "
            "They should be standard normal: the model's std multiplies them."
        )


def _is_npy(path: Path) -> bool:
    if not os.path.isfile(path) or os.path.getsize(path) > limits.DATA_BYTES:
        return False  # the reader of tables takes a pipe, and says what is wrong with the rest
    with reading(path), path.open("rb") as file:
        return file.read(len(NPY_SIGNATURE)) == NPY_SIGNATURE or path.suffix.lower() == ".npy"


def _from_npy(path: Path) -> Array:
    try:
        # Mapped, so that a false header takes no memory.
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    except Exception:  # NumPy reports a damaged header in many ways
        raise InputError(f"{path} is not a complete .npy file of numbers.") from None
    if not isinstance(array, np.ndarray):
        raise InputError(f"{path} is an archive. Save the draws as CSV or .npy.")
    if array.dtype.kind not in "fiu" or array.ndim not in (1, 2):
        found = f"{array.dtype} of shape {array.shape}"
        raise InputError(f"{path} must hold real numbers in rows and columns, not {found}.")
    return np.array(array[:, None] if array.ndim == 1 else array, dtype=float)


def _from_table(path: Path, shocks: list[str]) -> Array:
    from gssa_cli.data.headings import columns_of_numbers, heading_with
    from gssa_cli.data.table import table_below
    from gssa_cli.io.cells import raw_tables

    tables = raw_tables(path)
    heading = heading_with(tables, shocks)
    columns = heading.named_columns(shocks) if heading else {}
    if heading is None or len(columns) < len(shocks):
        heading, numeric = columns_of_numbers(path, tables, len(shocks))
        while len(numeric) > 1 and _counts_periods(heading.below, numeric[0], len(numeric) > len(shocks)):
            numeric = numeric[1:]
        if len(numeric) == len(shocks):
            _check_order(path, heading.cells, numeric, shocks, heading.named_columns(shocks))
        if heading.below[0] == ["0"] and not heading.cells:
            warn(f"{path} begins with 0, which is read as a draw. Remove it if it is a heading.")
        columns = {f"column {column + 1}": column for column in numeric}
    table = table_below(heading, columns, dates=None, complete=True)
    if table.dates is None and heading.is_above_an_empty_row:
        warn(f"{path} has an empty row below its headings. The first draws are those of the next row.")
    return np.column_stack(list(table.columns.values()))


def _counts_periods(rows: list[list[str]], column: int, is_spare: bool) -> bool:
    """Tells whether a column numbers the rows or, if no shock needs it, holds years or the like."""
    cells = (row[column].replace(",", ".") for row in rows if column < len(row))
    values = np.array([float(cell) for cell in cells if re.fullmatch(r"-?\d+\.?\d*", cell)])
    if len(values) < max(2, len(rows) / 2):
        return False
    is_count = (np.abs(np.diff(values)) == 1).all() and (values % 1 == 0).all()
    return bool(is_count or (is_spare and values.min() > LARGEST_DRAW))


def _check_order(
    path: Path, cells: list[str], columns: list[int], shocks: list[str], named: dict[str, int]
) -> None:
    """Refuses headings that suggest another order than the model's, in which unnamed columns are read."""
    headings = [cells[column] if column < len(cells) else "" for column in columns]
    is_misplaced = any(columns[shocks.index(name)] != column for name, column in named.items())
    ours, theirs = ([_ending(name) for name in names] for names in (shocks, headings))
    if is_misplaced or (ours != theirs and sorted(ours) == sorted(theirs)):
        raise InputError(
            f"{path}: the headings {shorten(', '.join(headings))} do not say which shock each column "
            f"is for. Use the shocks' names: {shorten(', '.join(shocks))}."
        )


def _ending(name: str) -> str:
    """Returns the part that tells shocks apart, such as the b of eps_b or the 2 of e[2]."""
    return ["", *re.findall(r"\d+|[^\W\d_]+", name.casefold())][-1]


def read_points(path: Path, model: Model) -> Array:
    """Reads (states × points). Each state has a column under its name, and other columns are ignored."""
    from gssa_cli.data.table import read_table

    labels = model.states.labels
    columns = read_table(path, labels, dates="none", complete=True).columns
    if missing := [label for label in labels if label not in columns]:
        raise InputError(f"{path} has no column for {shorten(', '.join(missing))}. Each state needs one.")
    points = np.array([columns[label] for label in labels])
    if not points.shape[1]:
        raise InputError(f"{path} holds no points. Add a row for each.")
    if chain := model.chain:
        nearest = chain.values[:, chain.index(points)]
        is_off = np.abs(points[chain.rows] - nearest) > CHAIN_ROUNDING * np.ptp(chain.values, axis=1)[:, None]
        if is_off.any():
            point, row = np.argwhere(is_off.T)[0]
            raise InputError(
                f"{path}: point {point + 1} is not a state of the chain. The nearest has "
                f"{labels[chain.rows][row]} = {nearest[row, point]:.10g}."
            )
        points[chain.rows] = nearest
    return points
