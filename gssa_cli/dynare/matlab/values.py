"""MATLAB's values, and the ways to join and index them.

A value is a number, a truth, a text, an array of two dimensions, `CellArray`, a structure (a dict) or a
function. A `Quantity` stands for a number with its formula, or for anything that is not known. It may also be
an element of an array. No value is ever changed in place.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from gssa_cli.dynare.matlab.quantities import Quantity
from gssa_cli.support import limits

EMPTY = np.zeros((0, 0))
ALL = ":"


class Unfollowed(Exception):
    """What only MATLAB could do. The message continues a sentence that starts with the statement's place."""


class Doubted(Exception):
    """The use of a value that is not known. The message is its doubt."""


class CellArray(np.ndarray):
    """A cell array, or an array of structures."""


def cells(items: Sequence[Any], shape: tuple[int, ...] = (-1, 1)) -> CellArray:
    return np.fromiter(items, object, len(items)).reshape(shape).view(CellArray)


def check_size(*lengths: float) -> None:
    if not math.prod(lengths) <= limits.MATLAB_ELEMENTS:
        raise Unfollowed(f"makes an array of more than {limits.MATLAB_ELEMENTS:,} elements")


def plain(value: Any) -> Any:
    """The value without quantities."""
    if isinstance(value, Quantity):
        if value.doubt:
            raise Doubted(value.doubt)
        return value.value
    if type(value) is np.ndarray and value.dtype == object:
        return np.array([plain(element) for element in value.flat], float).reshape(value.shape)
    return value


def doubted(value: Any, doubt: str) -> Any:
    """The value, kept only as a guess."""
    if type(value) is np.ndarray and value.size:
        return np.frompyfunc(lambda element: doubted(element, doubt), 1, 1)(value)
    if isinstance(value, Quantity):
        return Quantity(value.value, value.place, doubt=value.doubt or doubt)
    return Quantity(value if isinstance(value, float) else math.nan, doubt=doubt)


def as_array(value: Any) -> np.ndarray:
    if isinstance(value, np.ndarray):
        return value
    if isinstance(value, str):
        return np.array([[float(ord(letter)) for letter in value]])
    return np.full((1, 1), value) if isinstance(value, int | float | complex) else cells([value])


def numbers(value: Any) -> np.ndarray:
    array = as_array(plain(value))
    if array.dtype == object:
        raise TypeError
    return array.astype(float) if array.dtype == bool else array


def tidied(result: Any) -> Any:
    """What NumPy gives, in the forms that MATLAB has."""
    if not isinstance(result, np.ndarray | np.generic):
        return float(result) if type(result) is int else result
    if isinstance(result, CellArray):
        return result
    if result.dtype.kind in "iu" or (result.dtype.kind == "c" and not result.imag.any()):
        result = result.real.astype(float)
    return result.item() if result.size == 1 else np.atleast_2d(result)


def text(value: Any) -> str:
    """Dynare's names were once rows of letters and are now cells, so one cell serves as its text."""
    if isinstance(value, CellArray) and len(value) == 1:
        return "".join(map(text, value.flat))
    if not isinstance(value := plain(value), str):
        raise TypeError
    return value


def texts(value: Any) -> list[str]:
    return [text(item) for item in value.flat] if isinstance(value, CellArray) else [text(value)]


def is_true(value: Any) -> bool:
    array = numbers(value)
    if np.isnan(array).any():
        raise Unfollowed("tests a value that is not a number")
    return bool(array.size and array.all())


def steps(first: float, step: float, last: float) -> Any:
    rounding = 1e-10
    count = (last - first) / step + 1 + rounding if step else 0
    check_size(count)
    return tidied(first + step * np.arange(max(0, math.floor(count)))[None])


def joined(parts: list[Any], axis: int) -> Any:
    """Side by side if `axis` is 1, and one below the other if it is 0."""
    parts = [part for part in parts if not isinstance(part, np.ndarray) or part.size]
    if len(parts) <= 1:
        return parts[0] if parts else EMPTY
    check_size(sum(len(part) if isinstance(part, str) else np.size(part) for part in parts))
    if axis == 1 and all(isinstance(part, str) for part in parts):
        return "".join(parts)
    if any(isinstance(part, CellArray | dict | str) for part in parts):
        blocks = [part if isinstance(part, CellArray) else cells([part]) for part in parts]
        return np.concatenate(blocks, axis).view(CellArray)
    return np.concatenate([numbers(part) for part in parts], axis)


def _positions(index: Any, length: int) -> np.ndarray:
    if isinstance(index, str) and index == ALL:
        return np.arange(length)[:, None]
    if (
        type(index) is float and index.is_integer() and 1 <= index <= limits.MATLAB_ELEMENTS
    ):  # the usual case, faster
        return np.array([[int(index) - 1]])
    array = as_array(index)
    if array.dtype == bool:
        found = np.flatnonzero(array.T)
        return found[None] if len(array) == 1 else found[:, None]
    if (array < 1).any() or (array % 1).any():
        raise IndexError
    check_size(array.max(initial=0))
    return array.astype(int) - 1


def indexed(whole: Any, indices: list[Any]) -> Any:
    array = as_array(whole)
    if len(indices) == 1:
        part = array.ravel("F")[_positions(indices[0], array.size)]
        if 1 in array.shape and 1 in part.shape and array.size > 1 and not isinstance(indices[0], str):
            part = part.reshape((1, -1) if len(array) == 1 else (-1, 1))
    else:
        part = array[
            np.ix_(*(_positions(*pair).ravel("F") for pair in zip(indices, array.shape, strict=True)))
        ]
    if isinstance(whole, str):
        return "".join(chr(int(code)) for code in part.flat)
    return tidied(part)


def with_elements(whole: Any, indices: list[Any], value: Any) -> Any:
    """A copy with these elements set, which grows to hold them."""
    array = np.full((1, 1), whole, object) if isinstance(whole, Quantity) else as_array(whole)
    new = np.full((1, 1), value, object) if isinstance(value, Quantity) else as_array(value)
    if isinstance(whole, str) or isinstance(value, str) or not new.size:
        raise Unfollowed("needs MATLAB")
    if len(indices) == 1:
        flat = _positions(indices[0], array.size).ravel("F")
        length = max(array.size, flat.max(initial=-1) + 1)
        shape = array.shape if length == array.size else (length, 1) if len(array) > 1 else (1, length)
        rows, columns = np.unravel_index(flat, shape, order="F")
    else:
        lengths = array.shape if array.size else new.shape if 1 not in new.shape else (new.size, new.size)
        down, across = (_positions(*pair).ravel("F") for pair in zip(indices, lengths, strict=True))
        shape = (max(len(array), down.max() + 1), max(array.shape[1], across.max() + 1))
        rows, columns = np.tile(down, len(across)), np.repeat(across, len(down))
    check_size(*shape)
    grown = np.full(shape, 0.0, np.result_type(array, new, float))
    grown[: array.shape[0], : array.shape[1]] = array
    grown[rows, columns] = new.ravel("F")
    return (
        grown.view(CellArray) if isinstance(array, CellArray) or isinstance(new, CellArray) else tidied(grown)
    )
