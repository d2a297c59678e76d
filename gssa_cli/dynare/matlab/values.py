"""MATLAB's values, and the ways to join and index them.

A value is a number, a truth, a text, an array of two dimensions, `CellArray`, `Letters`, a structure (a dict)
or a function.

A `Quantity` stands for a number with its formula, or for anything that is not known. It may also be an
element of an array. No value is ever changed in place.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import field
from typing import Any

import numpy as np

from gssa_cli.dynare.syntax.scanner import Place, built_in, is_arithmetic
from gssa_cli.expressions.calculus import evaluate
from gssa_cli.expressions.source import Formula
from gssa_cli.expressions.syntax import term_of
from gssa_cli.expressions.terms import Term, constant, reachable, rewrite
from gssa_cli.support import limits
from gssa_cli.support.errors import InputError, refuse, shorten
from gssa_cli.support.records import record

MATLAB_CONSTANTS = {"pi": math.pi, "eps": 2.0**-52, "true": True, "false": False}
MATLAB_CONSTANTS |= {"inf": math.inf, "Inf": math.inf, "nan": math.nan, "NaN": math.nan}
EMPTY = np.zeros((0, 0))
UNDEFINED = np.zeros((0, 0), bool)  # which takes the class of whatever is put into it
ALL = ":"
Results = tuple[Any, ...]  # the outputs of a function
LARGEST_GUESS = 10_000  # elements of an array that is kept as a guess when it becomes doubtful


@record
class Quantity:
    value: float  # where there is a doubt, at best a guess
    place: Place | None = None
    formula: Term | None = None  # in constants, which `uses` explains
    uses: Mapping[str, "Quantity"] = field(default_factory=dict)
    doubt: str = ""  # why the value is not known, with the line to blame

    def known(self, what: str, remedy: str = "") -> float:
        """Returns the value, or refuses one that is doubtful or not finite."""
        if self.doubt:
            raise InputError(f"{shorten(self.doubt, 300)}, so {what} is not known.{remedy}")
        if not math.isfinite(self.value):
            refuse(self.place, f"{what} is not a finite number.")
        return self.value


def unknown(place: Place, reason: str, guess: float = math.nan) -> Quantity:
    return Quantity(guess, place, doubt=f"{place} {reason}")


def as_quantity(value: Any, place: Place) -> Quantity:
    if isinstance(value, Quantity):
        return value
    if isinstance(value, int | float):
        return Quantity(float(value), place)
    return unknown(place, f"gives {'a complex number' if isinstance(value, complex) else 'no single number'}")


def with_sources(quantities: Iterable[Quantity]) -> set[Quantity]:
    """Returns these quantities, and all that they are computed from."""
    return reachable(quantities, lambda quantity: quantity.uses.values())


def formula_quantity(term: Term, look_up: Callable[[str], Any], place: Place) -> Quantity | None:
    """Returns the value of an expression with its formula, if it is plain arithmetic on single numbers."""
    uses: dict[str, Any] = {}

    def resolved(part: Term) -> Term | None:
        if part.op == "symbol":
            found = look_up(part.name)
            is_constant = found is None and part.name in MATLAB_CONSTANTS
            uses[part.name] = Quantity(float(MATLAB_CONSTANTS[part.name])) if is_constant else found
            return constant(part.name)
        is_function = part.op == "call" and look_up(part.name) is None and part.name != "mod"  # which rounds
        return built_in(part.name, part.args) if is_function else None

    formula = rewrite(term, resolved)
    uses = {leaf.name: uses[leaf.name] for leaf in formula.leaves("constant")}
    if any(part.op in ("call", "text") for part in formula.parts):
        return None
    if not all(isinstance(used, Quantity | float) for used in uses.values()):
        return None
    uses = {name: as_quantity(used, place) for name, used in uses.items()}
    value = evaluate(formula, {name: used.value for name, used in uses.items()})
    doubt = next((used.doubt for used in uses.values() if used.doubt), "")
    return Quantity(value, place, doubt=doubt) if doubt else Quantity(value, place, formula, uses)


def derived(formula: Term, place: Place, uses: Mapping[str, Quantity]) -> Quantity:
    """Returns the value of plain arithmetic on these quantities, which are its symbols."""
    return as_quantity(formula_quantity(formula, uses.get, place), place)


def spec_term(formula: Formula) -> Term:
    """Returns a formula of a spec, which is in the notation of model files, as a term."""
    if not isinstance(formula, str):
        raise InputError("A Dynare file has no vectors, so this must be one number or formula.")
    term = term_of(formula)
    if any(part.date or (part.args and not is_arithmetic(part.op)) for part in term.parts):
        raise InputError(f"'{shorten(formula)}' must be plain arithmetic to be used in a Dynare file.")
    return term


class Unfollowed(Exception):
    """What only MATLAB could do. The message continues a sentence that starts with the statement's place."""


class Doubted(Exception):
    """The use of a value that is not known. The message is its doubt."""


class CellArray(np.ndarray):
    """A cell array, or an array of structures."""


class Letters(np.ndarray):
    """Several rows of text, as the codes of their letters, filled up with spaces."""


def letters(rows: list[str]) -> Any:
    width = max(map(len, rows))
    check_size(len(rows), width)
    return rows[0] if len(rows) == 1 else np.vstack([as_array(x.ljust(width)) for x in rows]).view(Letters)


def cells(items: Sequence[Any], shape: tuple[int, ...] = (-1, 1)) -> CellArray:
    return np.fromiter(items, object, len(items)).reshape(shape).view(CellArray)


def check_size(*lengths: float) -> None:
    if not math.prod(lengths) <= limits.MATLAB_ELEMENTS:
        raise Unfollowed(f"makes an array of more than {limits.MATLAB_ELEMENTS:,} elements")


def plain(value: Any) -> Any:
    """Returns the value without quantities."""
    if isinstance(value, Quantity):
        if value.doubt:
            raise Doubted(value.doubt)
        return value.value
    if type(value) is np.ndarray and value.dtype == object:
        return (np.array([plain(element) for element in value.flat]) * 1.0).reshape(value.shape)
    return value


def doubted(value: Any, doubt: str) -> Any:
    """Returns the value, kept only as a guess."""
    if type(value) is np.ndarray and 0 < value.size <= LARGEST_GUESS:
        return np.frompyfunc(lambda element: doubted(element, doubt), 1, 1)(value)
    if isinstance(value, Quantity):
        return Quantity(value.value, value.place, doubt=value.doubt or doubt)
    return Quantity(value if isinstance(value, float) else math.nan, doubt=doubt)


def as_array(value: Any) -> np.ndarray:
    if isinstance(value, np.ndarray):
        return value
    if isinstance(value, str):
        return np.array([list(map(ord, value))], float) if value else EMPTY
    return np.array(value, ndmin=2) if isinstance(value, int | float | complex) else cells([value])


def numbers(value: Any) -> np.ndarray:
    """Returns an array for arithmetic, in which truths and letters count as numbers."""
    if type(value) is np.ndarray and value.dtype.kind == "f":
        return value
    array = np.asarray(as_array(plain(value)))
    if array.dtype == object:
        raise TypeError
    return array.astype(float) if array.dtype == bool else array


def reals(value: Any) -> np.ndarray:
    """Returns an array that can be ordered. MATLAB and Octave order complex numbers differently."""
    if np.iscomplexobj(array := numbers(value)):
        raise Unfollowed("needs a real number, but has a complex one")
    return array


def without_nan(value: Any) -> np.ndarray:
    if np.isnan(array := numbers(value)).any():
        raise Unfollowed("tests a value that is not a number")
    return array


def unchanged(value: Any) -> np.ndarray:
    """Returns an array that is only to be rearranged, so a mask stays a mask."""
    if isinstance(value, str | Letters) or (array := as_array(plain(value))).dtype == object:
        raise TypeError
    return array


def size_of(value: Any) -> int:
    """Counts a value's elements, for the work on it. One in a cell or with a formula counts manifold."""
    if isinstance(value, np.ndarray):
        return value.size * (30 if value.dtype.hasobject else 1)
    return len(value) if isinstance(value, (str, dict)) else 1


def memory_of(variables: Iterable[Any]) -> int:
    """Counts the elements that these values hold, with those inside cells and structures."""
    pending, seen = list(variables), dict[int, int]()
    while pending:
        if id(value := pending.pop()) not in seen:
            seen[id(value)] = size_of(value)
            if isinstance(value, dict | CellArray):
                pending += value.values() if isinstance(value, dict) else value.flat
    return sum(seen.values())


def tidied(result: Any) -> Any:
    """Returns what NumPy gives, in the forms that MATLAB has."""
    if not isinstance(result, (np.ndarray, np.generic)):
        return float(result) if type(result) is int else result
    if isinstance(result, (CellArray, Letters)):
        return result
    if result.dtype.kind in "iu" or (result.dtype.kind == "c" and not result.imag.any()):
        result = result.real.astype(float)
    return result.item() if result.size == 1 else result if result.ndim == 2 else np.atleast_2d(result)


def text(value: Any) -> str:
    """Returns a value as text. Dynare's names were once rows of letters, so one cell serves as its text."""
    if isinstance(value, CellArray) and len(value) == 1:
        return "".join(map(text, value.flat))
    if not isinstance(value := plain(value), str):
        raise TypeError
    return value


def texts(value: Any) -> list[str]:
    if isinstance(value, Letters):
        return ["".join(map(chr, row)).rstrip() for row in value.astype(int).tolist()]
    return [text(item) for item in value.flat] if isinstance(value, CellArray) else [text(value)]


def is_true(value: Any) -> bool:
    if type(value) is bool:
        return value
    array = without_nan(value)
    return bool(array.size and array.all())


def steps(first: float, step: float, last: float) -> Any:
    """Returns first:step:last, which reaches `last` if only rounding is in the way, and never passes it."""
    rounding = 3 * 2.0**-52 * max(abs(first), abs(last))
    count = (last - first) / step + rounding / abs(step) + 1 if step else 0
    check_size(count)
    found = first + step * np.arange(max(0, math.floor(count)))[None]
    return tidied(np.minimum(found, last) if step > 0 else np.maximum(found, last))


def joined(parts: list[Any], axis: int) -> Any:
    """Joins values side by side if `axis` is 1, and one below the other if it is 0."""
    if any(part is EMPTY for part in parts):  # which makes numbers of truths
        parts = [numbers(part) if as_array(part).dtype == bool else part for part in parts]
    parts = [part for part in parts if not isinstance(part, np.ndarray) or part.size]
    if len(parts) <= 1:
        return parts[0] if parts else EMPTY
    check_size(sum(len(part) if isinstance(part, str) else np.size(part) for part in parts))
    if axis == 1 and all(isinstance(part, str) for part in parts):
        return "".join(parts)
    if any(isinstance(part, CellArray | dict) for part in parts):
        blocks = [part if isinstance(part, CellArray) else cells([part]) for part in parts]
        return np.concatenate(blocks, axis).view(CellArray)
    if axis == 0 and all(isinstance(part, str | Letters) for part in parts):
        return np.concatenate([numbers(part) for part in parts]).view(Letters)
    return np.concatenate([unchanged(part) for part in parts], axis)


def _positions(index: Any, length: int) -> np.ndarray:
    if isinstance(index, str) and index == ALL:
        return np.arange(length)[:, None]
    if type(index) is float and 1 <= index <= limits.MATLAB_ELEMENTS and index.is_integer():
        return np.array([[int(index) - 1]])  # the usual case, and quick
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
        part = array[np.unravel_index(_positions(indices[0], array.size), array.shape, order="F")]
        if 1 in array.shape and 1 in part.shape and array.size > 1 and not isinstance(indices[0], str):
            part = part.reshape((1, -1) if len(array) == 1 else (-1, 1))
    else:
        down, across = (_positions(*pair).ravel("F") for pair in zip(indices, array.shape, strict=True))
        check_size(len(down), len(across))
        part = array[np.ix_(down, across)]
    if isinstance(whole, str | Letters):
        if len(part) > 1:
            return part.view(Letters)
        return "".join(chr(int(code)) for code in part.flat)
    return tidied(part)


def with_elements(whole: Any, indices: list[Any], value: Any) -> Any:
    """Returns a copy with these elements set, which grows to hold them."""
    array, new = (
        np.full((1, 1), x, object) if isinstance(x, Quantity) else as_array(x) for x in (whole, value)
    )
    has_cells = isinstance(array, CellArray) or isinstance(new, CellArray)
    if isinstance(whole, str | Letters) or isinstance(value, str | Letters) or not new.size:
        raise Unfollowed("needs MATLAB")
    if array.size and array.dtype == bool and new.dtype != bool:
        raise Unfollowed("puts a number into a mask, which MATLAB and Octave do differently")
    if len(indices) == 1:
        flat = _positions(indices[0], array.size).ravel("F")
        length = max(array.size, max(flat.tolist(), default=-1) + 1)
        shape = array.shape if length == array.size else (length, 1) if len(array) > 1 else (1, length)
        rows, columns = np.unravel_index(flat, shape, order="F")
    else:
        lengths = array.shape if array.size else new.shape if 1 not in new.shape else (new.size, new.size)
        down, across = (_positions(*pair).ravel("F") for pair in zip(indices, lengths, strict=True))
        shape = (max(len(array), down.max() + 1), max(array.shape[1], across.max() + 1))
        check_size(len(down), len(across))
        rows, columns = np.tile(down, len(across)), np.repeat(across, len(down))
    check_size(*shape)
    grown = np.zeros(shape, np.result_type(array, new))
    if grown.dtype == object:
        grown.fill(EMPTY if has_cells else 0.0)
    grown[: array.shape[0], : array.shape[1]] = array
    grown[rows, columns] = new.ravel("F")
    return grown.view(CellArray) if has_cells else tidied(grown)
