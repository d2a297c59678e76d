"""The part of `scipy.linalg` that every solve uses, without the third of a second that importing it takes.

These functions call SciPy's own LAPACK wrappers, which load in a few milliseconds. Any other name comes from
`scipy.linalg` when it is first used. Nothing here checks that its input is finite.
"""

import sys
from collections.abc import Callable
from importlib import import_module
from importlib.machinery import PathFinder
from importlib.util import module_from_spec
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from gssa_cli.numerics import Array

LinAlgError = np.linalg.LinAlgError


def _compiled(package: str, name: str, public: str) -> Any:
    """Loads one compiled module of a SciPy package by itself. If SciPy has moved it, imports `public`."""
    folder = str(Path(scipy.__path__[0], package))
    spec = PathFinder.find_spec(f"scipy.{package}.{name}", [folder])
    if f"scipy.{package}" in sys.modules or not spec or not spec.loader:
        return import_module(public)
    module = module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


lapack, blas = (_compiled("linalg", f"_f{x}", f"scipy.linalg.{x}") for x in ("lapack", "blas"))


def __getattr__(name: str) -> Any:
    if name.startswith("__"):
        raise AttributeError(name)
    return getattr(import_module("scipy.linalg"), name)


def _routine(name: str, *arrays: Array) -> Any:
    return getattr(lapack, "z" + name if any(array.dtype.kind == "c" for array in arrays) else "d" + name)


def cheapest_assignment(costs: Array) -> Array:
    """Gives each row a column of its own, at the least total cost. Raises ValueError if that is infinite."""
    return _compiled("optimize", "_lsap", "scipy.optimize").linear_sum_assignment(costs)[1]


def shortest_solution(matrix: Array, right: Array, cutoff: float) -> Array:
    """Solves by least squares, with a pivoted QR that drops what is below `cutoff` times the largest."""
    (rows, columns), sides = matrix.shape, right.reshape(len(right), -1)
    room = int(lapack.dgelsy_lwork(rows, columns, sides.shape[1], cutoff)[0])
    padded = np.pad(sides, [(0, max(columns - rows, 0)), (0, 0)])
    found = lapack.dgelsy(matrix, padded, np.zeros(columns, np.int32), cutoff, room)[1]
    return found[:columns].reshape(columns, *right.shape[1:])


def block_diag(*blocks: Array) -> Array:
    ends = np.cumsum([(0, 0), *(block.shape for block in blocks)], axis=0)
    result = np.zeros(ends[-1], np.result_type(float, *blocks))
    for block, (top, left), (bottom, right) in zip(blocks, ends, ends[1:], strict=False):
        result[top:bottom, left:right] = block
    return result


def lu_factor(matrix: Array) -> tuple[Array, Array]:
    """Factors a matrix, which it may overwrite. A singular one is an error."""
    lu, pivots, info = _routine("getrf", matrix)(matrix, overwrite_a=True)
    if info:
        raise LinAlgError("singular matrix")
    return lu, pivots


def lu_solve(factors: tuple[Array, Array], right: Array, check_finite: bool = False) -> Array:
    return _routine("getrs", factors[0], right)(*factors, right)[0] if right.size else right


def qr_triangle(matrix: Array) -> Array:
    """Gives R of the Householder factorization."""
    if not matrix.size:
        return np.zeros((min(matrix.shape), matrix.shape[1]))
    room = int(lapack.dgeqrf_lwork(*matrix.shape)[0])
    return np.triu(lapack.dgeqrf(matrix, lwork=room)[0][: matrix.shape[1]])


def svd(matrix: Array, driver: str = "gesdd") -> tuple[Array, Array, Array]:
    """Gives U, s and Vᵀ. NumPy's rounds otherwise, which shows in the papers' least stable cells."""
    if not matrix.size:
        return np.linalg.svd(matrix)
    room = int(getattr(lapack, f"d{driver}_lwork")(*matrix.shape)[0])
    U, s, Vt, info = getattr(lapack, f"d{driver}")(matrix, lwork=room)
    if info:
        raise LinAlgError("the singular values were not found")
    return U, s, Vt


def schur(matrix: Array, output: str = "real", sort: Callable[..., bool] | None = None) -> Any:
    """Gives T and Z; with `sort`, also the count of the roots that it picks, which then come first."""
    if not matrix.size or not np.isfinite(matrix).all():
        return __getattr__("schur")(matrix, output, sort=sort)
    gees = lapack.zgees if output == "complex" else lapack.dgees
    room = int(gees(lambda *root: None, matrix, lwork=-1)[-2][0].real)
    T, count, *_, Z, _, info = gees(sort or (lambda *root: None), matrix, lwork=room, sort_t=bool(sort))
    if info:
        raise LinAlgError("the Schur form was not found")
    return (T, Z, count) if sort else (T, Z)
