"""The series that a MATLAB script defines. It is followed, but never executed."""

from pathlib import Path

import numpy as np

from gssa_cli.dynare.macros.expansion import Folder
from gssa_cli.dynare.matlab.following import Leaving
from gssa_cli.dynare.matlab.session import Session
from gssa_cli.dynare.matlab.values import Doubted, plain
from gssa_cli.dynare.syntax.matlab_blocks import parse_matlab_file
from gssa_cli.numerics import Array
from gssa_cli.support.errors import InputError


def read_vectors(path: Path, wanted: list[str] | None = None) -> dict[str, Array]:
    """Each row or column of numbers, by name. One of `wanted` that needs MATLAB is refused with the cause."""
    session = Session(Folder(path))
    try:
        with np.errstate(all="ignore"):
            session.run_to_return(parse_matlab_file(path.name, session.folder.read(path)).script)
    except Leaving as leaving:
        raise InputError(f"{leaving.message or path.name + ' needs MATLAB'}.") from None
    vectors = {}
    for name, stored in session.base.variables.items():
        try:
            value = plain(stored)
        except Doubted as doubt:
            if name in (wanted or ()):
                raise InputError(f"{doubt}, so {name} is not known. Save the data as CSV.") from None
            continue
        if type(value) is np.ndarray and 1 in value.shape and np.isrealobj(value):
            vectors[name] = value.ravel().astype(float)
    return vectors
