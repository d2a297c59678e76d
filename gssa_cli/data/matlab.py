"""Series from MATLAB's files, in which each is a vector under its own name."""

import io
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from gssa_cli.numerics import Array
from gssa_cli.support import limits
from gssa_cli.support.errors import InputError, shorten
from gssa_cli.support.files import read_bytes

MATLAB_SUFFIXES = (".mat", ".m")


def matlab_columns(path: Path, names: Sequence[str]) -> dict[str, Array]:
    vectors = _saved_vectors(path) if path.suffix.lower() == ".mat" else _written_vectors(path, names)
    columns = {name: vectors[name] for name in names if name in vectors}
    if not columns:
        raise InputError(
            f"{path} has no vector named {shorten(' or '.join(names), 200)}. "
            f"Its vectors are: {shorten(', '.join(vectors), 200) or 'none'}."
        )
    if len(set(map(len, columns.values()))) > 1:
        lengths = ", ".join(f"{name} has {len(values)}" for name, values in columns.items())
        raise InputError(
            f"{path}: the series differ in length ({shorten(lengths, 200)}). Fill them with NaN."
        )
    for name, values in columns.items():
        if np.isinf(values).any():
            raise InputError(f"{path}: element {np.argmax(np.isinf(values)) + 1} of {name} is infinite.")
    return columns


def _written_vectors(path: Path, names: Sequence[str]) -> dict[str, Array]:
    from gssa_cli.dynare.matlab.session import read_vectors  # large, and needless for other files

    return read_vectors(path, list(names))


def _saved_vectors(path: Path) -> dict[str, Array]:
    from scipy.io import loadmat

    data = read_bytes(path, limits.DATA_BYTES)
    try:
        saved = loadmat(io.BytesIO(data))
    except Exception as error:  # SciPy reports a damaged file in many ways
        raise InputError(f"{path} cannot be read ({shorten(error)}). Save it again, with -v7.") from None
    return {
        name: value.ravel().astype(float)
        for name, value in saved.items()
        if isinstance(value, np.ndarray) and value.dtype.kind in "fiu" and value.size == max(value.shape)
    }
