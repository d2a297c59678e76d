"""The values in a file that MATLAB's `load` reads."""

import io
from pathlib import Path
from typing import Any

import numpy as np

from gssa_cli.dynare.macros.expansion import Folder
from gssa_cli.dynare.matlab.values import EMPTY, cells, tidied
from gssa_cli.support.errors import InputError, shorten


def mat_variables(folder: Folder, path: Path) -> dict[str, Any]:
    from scipy.io import loadmat

    data = folder.read_binary(path)
    try:
        saved = loadmat(io.BytesIO(data))
    except Exception as error:  # SciPy raises errors of many kinds for a damaged file
        raise InputError(
            f"{path.name} cannot be read as a MAT-file ({shorten(error)}). Save it with MATLAB's option -v7."
        ) from None
    return {name: _value(array) for name, array in saved.items() if not name.startswith("__")}


def table_of_numbers(folder: Folder, path: Path) -> Any:
    rows = folder.read(path).replace(",", " ").replace(";", " ").split("\n")
    try:
        return tidied(np.loadtxt(rows, comments=("%", "#"), ndmin=2))
    except ValueError:
        raise InputError(f"{path.name} is not a table of numbers.") from None


def _value(array: Any) -> Any:
    array = array.toarray() if hasattr(array, "toarray") else np.asarray(array)
    if array.dtype.kind == "U":
        return (
            array.item()
            if array.size == 1
            else cells([row.rstrip() for row in array.flat])
            if array.size
            else ""
        )
    if array.ndim != 2:
        return {} if array.size else EMPTY  # of no use in arithmetic, so whatever needs it is not followed
    if array.dtype.names:
        structures = [{name: _value(item[name]) for name in array.dtype.names} for item in array.flat]
        return structures[0] if len(structures) == 1 else cells(structures, array.shape)
    if array.dtype == object:
        return cells([_value(item) for item in array.flat], array.shape)
    return tidied(array)
