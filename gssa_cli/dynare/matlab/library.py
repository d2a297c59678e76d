"""MATLAB's operators, and those of its functions that only compute.

A function with several outputs gives a tuple.
"""

import math
import operator
import re
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import numpy as np

from gssa_cli.dynare.matlab.quantities import MATLAB_CONSTANTS
from gssa_cli.dynare.matlab.values import (
    EMPTY,
    CellArray,
    Unfollowed,
    as_array,
    cells,
    check_size,
    is_true,
    joined,
    numbers,
    text,
    texts,
)
from gssa_cli.dynare.syntax.expressions import built_in
from gssa_cli.expressions.calculus import values_of
from gssa_cli.expressions.terms import constant

Function = Callable[..., Any]


def _each(function: Function) -> Function:
    def on_elements(*args: Any) -> Any:
        arrays = [numbers(arg) for arg in args]
        check_size(np.broadcast(*arrays).size)
        return function(*arrays)

    return on_elements


def _comparing(function: Function) -> Function:
    return _each(lambda left, right: function(left.real, right.real))


def _product(left: Any, right: Any) -> Any:
    left, right = numbers(left), numbers(right)
    if 1 in (left.size, right.size):
        return left * right
    check_size(len(left), right.shape[1])
    return left @ right


def _solution(matrix: Any, right: Any) -> Any:
    matrix, right = numbers(matrix), numbers(right)
    if matrix.size == 1:
        return right / matrix
    is_square = len(matrix) == matrix.shape[1]
    return np.linalg.solve(matrix, right) if is_square else np.linalg.lstsq(matrix, right, rcond=None)[0]


def _power(base: Any, exponent: Any) -> Any:
    base, exponent = numbers(base), numbers(exponent).item()
    if base.size == 1:
        return np.emath.power(base, exponent)
    if exponent % 1:
        raise Unfollowed("takes a root of a matrix")
    return np.linalg.matrix_power(base, int(exponent))


def _power_of_numbers(base: float, exponent: float) -> float | complex:
    start = np.complex128(base) if base < 0 and exponent % 1 else np.float64(base)
    return (start**exponent).item()


OPERATORS: dict[str, Function] = {
    "+": _each(np.add),
    "-": _each(np.subtract),
    ".*": _each(np.multiply),
    "./": _each(np.divide),
    ".\\": _each(lambda left, right: right / left),
    ".^": _each(np.emath.power),
    "*": _product,
    "/": lambda left, right: _solution(numbers(right).T, numbers(left).T).T,
    "\\": _solution,
    "^": _power,
    "==": _each(np.equal),
    "~=": _each(np.not_equal),
    "<": _comparing(np.less),
    ">": _comparing(np.greater),
    "<=": _comparing(np.less_equal),
    ">=": _comparing(np.greater_equal),
    "&": _each(np.logical_and),
    "|": _each(np.logical_or),
    "not": _each(np.logical_not),
    "negative": _each(np.negative),
    "positive": numbers,
    "'": lambda value: value.T if isinstance(value, CellArray) else numbers(value).conj().T,
}
# The same on two numbers, which is nearly all that files do, and many times faster.
ON_NUMBERS: dict[str, Function] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": lambda left, right: float(np.float64(left) / right),
    "^": _power_of_numbers,
}


def _along(function: Function, value: Any, dimension: float = 0) -> Any:
    """Down the columns, or along a row, unless a dimension is given."""
    array = numbers(value)
    axis = int(dimension) - 1 if dimension else int(len(array) <= 1)
    result = function(array if array.shape != (0, 0) else np.zeros((1, 0)), axis=axis)
    return result if result.ndim == 2 else np.expand_dims(result, axis)


def _extreme(pairwise: Function, position: Function, value: Any, other: Any = EMPTY, along: float = 0) -> Any:
    if np.size(other):
        return _each(pairwise)(value, other)
    return _along(pairwise.reduce, value, along), _along(position, value, along) + 1  # type: ignore[attr-defined]


def _shape(*lengths: Any) -> tuple[int, int]:
    rows, *others = np.concatenate([numbers(length).ravel() for length in lengths or [1.0]])
    (columns,) = others or [rows]
    check_size(rows, columns)
    return max(0, int(rows)), max(0, int(columns))


def _filled(value: float, *lengths: Any) -> Any:
    return np.full(_shape(*lengths), value)


def _repeated(value: Any, *times: Any) -> Any:
    check_size(numbers(value).size, *_shape(*times))
    return np.tile(numbers(value), _shape(*times))


def _find(value: Any, count: float | None = None) -> Any:
    array = numbers(value)
    found = np.flatnonzero(array.T)[: None if count is None else int(count)] + 1
    return found[None] if len(array) == 1 else found[:, None]


def _diagonal(value: Any) -> Any:
    array = numbers(value)
    if 1 not in array.shape:
        return np.diag(array)[:, None]
    check_size(array.size, array.size)
    return np.diag(array.ravel())


def _number_text(value: Any, precision: float | str = 0) -> str:
    """Like `num2str`, this keeps only about five digits unless it is told more."""
    if isinstance(value, str):
        return value
    if isinstance(precision, str):
        return _formatted(precision, value)
    whole_digits = math.floor(math.log10(max(abs(value), 1))) + 1
    return f"{value:.{int(precision) or whole_digits + 4}g}"


def _formatted(form: str, *values: Any) -> str:
    if re.search(r"%[^a-z%]*[0-9]{3}", form):
        raise Unfollowed("needs MATLAB")
    form = re.sub(r"%[diu]", "%.15g", form).replace("\\n", "\n")
    return form % tuple(value if isinstance(value, float) else text(value) for value in values)


def _on_texts(function: Function, value: Any) -> Any:
    if isinstance(value, CellArray) and value.size != 1:
        return cells([function(item) for item in texts(value)], value.shape)
    return function(text(value))


def _same_texts(left: Any, right: Any) -> Any:
    if not all(isinstance(side, str | CellArray) for side in (left, right)):
        return False
    return np.equal(*(np.reshape(texts(side), np.shape(side)) for side in (left, right)))


def _matches(wanted: Any, names: Any, exact: str = "") -> Any:
    fits = str.__eq__ if exact else str.startswith
    return _find(np.array([[fits(name, text(wanted).rstrip())] for name in texts(names)]))


def _members(wanted: Any, among: Any) -> Any:
    def items(value: Any) -> list[Any]:
        return [value] if isinstance(value, str) else list(as_array(value).flat)

    known = items(among)
    positions = np.reshape([known.index(x) + 1 if x in known else 0 for x in items(wanted)], np.shape(wanted))
    return positions > 0, positions


def _are_equal(left: Any, right: Any) -> bool:
    return np.array_equal(numbers(left), numbers(right))


def _special(name: str, *arguments: Any) -> Any:
    from scipy import special

    return _each(getattr(special, name))(*arguments)


def _reshaped(value: Any, *lengths: Any) -> Any:
    """An empty length stands for the rest."""
    shape = (
        _shape(*lengths) if all(map(np.size, lengths)) else [int(x) if np.size(x) else -1 for x in lengths]
    )
    return numbers(value).reshape(shape, order="F")


def _norm(value: Any, order: float | str = 2) -> Any:
    array = numbers(value)
    kind: Any = np.inf if order == "inf" else order
    return np.linalg.norm(array.ravel() if 1 in array.shape and kind != "fro" else array, kind)


def _sorted(value: Any, along: float = 0) -> Any:
    return _along(np.sort, value, along), _along(partial(np.argsort, kind="stable"), value, along) + 1


def _eigenvalues(matrix: Any) -> Any:
    """Only those of a symmetric matrix come in a set order. A test of stability needs none."""
    array = numbers(matrix)
    return (np.linalg.eigvalsh if np.array_equal(array, array.T) else np.linalg.eigvals)(array)[:, None]


def _across_series(function: Function, *series: Any) -> Any:
    """A covariance or correlation, of vectors or of a matrix's columns."""
    arrays = [numbers(x) for x in series]
    return function(
        arrays[0].T if len(arrays) == 1 and 1 not in arrays[0].shape else [x.ravel() for x in arrays]
    )


def _kronecker(left: Any, right: Any) -> Any:
    check_size(numbers(left).size, numbers(right).size)
    return np.kron(numbers(left), numbers(right))


def _testing_texts(test: Callable[..., bool], value: Any, *others: Any) -> Any:
    return np.reshape([test(item, *others) for item in texts(value)], np.shape(value))


@lru_cache(maxsize=256)
def library_function(name: str, arguments: int) -> Function:
    """One that is not in the table may be among those of Dynare's own expressions."""
    if name in FUNCTIONS:
        return FUNCTIONS[name]
    names = [f"argument {position}" for position in range(arguments)]
    if not (formula := built_in(name, tuple(map(constant, names)))):
        raise Unfollowed(f"calls '{name}', which needs MATLAB")
    return _each(lambda *arrays: values_of(formula.parts, dict(zip(names, arrays, strict=True)))[formula])


def _size(value: Any, dimension: float = 0) -> Any:
    shape = as_array(value).shape
    return (*shape, 1)[int(dimension) - 1] if dimension else np.array([shape])


# These need only the shape of an array, and so take one whose elements are not all known.
OF_SHAPES: dict[str, Function] = {
    "size": _size,
    "length": lambda value: max(as_array(value).shape) if as_array(value).size else 0,
    "numel": lambda value: as_array(value).size,
    "isscalar": lambda value: as_array(value).size == 1,
    "isempty": lambda value: not as_array(value).size,
}
_REDUCTIONS = {name: getattr(np, name) for name in ("sum", "prod", "mean", "median", "cumsum", "cumprod")}
_ELEMENTWISE = ("exp", "imag", "abs", "log1p", "expm1", "isnan", "isinf", "isfinite", "real", "conj")
_SETTINGS = ("optimset", "optimoptions")
FUNCTIONS: dict[str, Function] = {
    **OF_SHAPES,
    **{name: partial(_filled, value) for name, value in MATLAB_CONSTANTS.items()},
    **{name: _each(getattr(np, name)) for name in _ELEMENTWISE},
    **{name: partial(_along, function) for name, function in _REDUCTIONS.items()},
    **{name: partial(_special, name) for name in ("erfinv", "erfcinv", "factorial", "beta")},
    **{name: lambda *settings: {} for name in _SETTINGS},
    "log": _each(np.emath.log),
    "sqrt": _each(np.emath.sqrt),
    "any": partial(_along, np.any),
    "all": partial(_along, np.all),
    "sort": _sorted,
    "diff": lambda value: _along(np.diff, value),
    "std": lambda value: _along(partial(np.std, ddof=1), value),
    "var": lambda value: _along(partial(np.var, ddof=1), value),
    "max": partial(_extreme, np.fmax, np.nanargmax),
    "min": partial(_extreme, np.fmin, np.nanargmin),
    "cov": partial(_across_series, np.cov),
    "corrcoef": partial(_across_series, np.corrcoef),
    "rem": _each(np.fmod),
    "mod": _each(lambda array, base: np.where(base == 0, array, np.mod(array, base))),
    "and": OPERATORS["&"],
    "or": OPERATORS["|"],
    "not": OPERATORS["not"],
    "nnz": lambda value: np.count_nonzero(numbers(value)),
    "dot": lambda left, right: _along(np.sum, numbers(left) * numbers(right).reshape(np.shape(left))),
    "kron": _kronecker,
    "eig": _eigenvalues,
    "tril": lambda matrix, diagonal=0: np.tril(numbers(matrix), int(diagonal)),
    "triu": lambda matrix, diagonal=0: np.triu(numbers(matrix), int(diagonal)),
    **dict.fromkeys(["double", "full"], numbers),
    "isreal": np.isrealobj,
    "zeros": partial(_filled, 0.0),
    "ones": partial(_filled, 1.0),
    "eye": lambda *lengths: np.eye(*_shape(*lengths)),
    "cell": lambda *lengths: cells([EMPTY] * math.prod(_shape(*lengths)), _shape(*lengths)),
    "linspace": lambda first, last, count=100.0: np.linspace(first, last, _shape(1.0, count)[1]),
    "repmat": _repeated,
    "reshape": _reshaped,
    "horzcat": lambda *parts: joined(list(parts), 1),
    "vertcat": lambda *parts: joined(list(parts), 0),
    "transpose": OPERATORS["'"],
    "find": _find,
    "diag": _diagonal,
    "inv": lambda matrix: np.linalg.inv(numbers(matrix)),
    "rcond": lambda matrix: 1 / np.linalg.cond(numbers(matrix), 1),
    "det": lambda matrix: np.linalg.det(numbers(matrix)),
    "chol": lambda matrix: np.linalg.cholesky(numbers(matrix).T).T,
    "norm": _norm,
    "roots": lambda coefficients: np.roots(numbers(coefficients).ravel())[:, None],
    "polyval": lambda coefficients, at: np.polyval(numbers(coefficients).ravel(), numbers(at)),
    "isequal": _are_equal,
    "struct": lambda *pairs: dict(zip(map(text, pairs[::2]), pairs[1::2], strict=True)),
    "fieldnames": lambda structure: cells(list(structure.keys())),
    "isfield": lambda structure, name: np.array(
        [isinstance(structure, dict) and x in structure for x in texts(name)]
    ),
    "getfield": lambda structure, name: structure[text(name)],
    "num2str": _number_text,
    "int2str": lambda value: str(math.floor(value + 0.5)),
    **dict.fromkeys(["str2double", "str2num"], lambda value: float(text(value))),
    "mat2str": lambda value, digits=15: _number_text(value, digits),
    "strrep": lambda value, old, new: _on_texts(lambda item: item.replace(text(old), text(new)), value),
    "strfind": lambda value, part: _find(
        np.array([[text(value).startswith(part, i) for i in range(len(text(value)))]])
    ),
    "strncmp": lambda value, other, count: _testing_texts(
        lambda item: len(item) >= count and item[: int(count)] == text(other)[: int(count)], value
    ),
    "contains": partial(_testing_texts, operator.contains),
    "startsWith": partial(_testing_texts, str.startswith),
    "endsWith": partial(_testing_texts, str.endswith),
    "sprintf": _formatted,
    "strcat": lambda *parts: joined([text(part).rstrip() for part in parts], 1),
    "fullfile": lambda *parts: "/".join(filter(None, map(text, parts))),
    "filesep": lambda: "/",
    "deblank": partial(_on_texts, str.rstrip),
    "strtrim": partial(_on_texts, str.strip),
    **dict.fromkeys(
        ["char", "strvcat"], lambda *parts: _on_texts(str, cells([x for part in parts for x in texts(part)]))
    ),
    "cellstr": lambda value: cells(texts(value)),
    "strcmp": _same_texts,
    "strcmpi": lambda *sides: _same_texts(*(_on_texts(str.lower, side) for side in sides)),
    "strmatch": _matches,
    "ismember": _members,
    "varlist_indices": lambda wanted, names: _members(cells(texts(wanted)), names)[1],
    "lower": partial(_on_texts, str.lower),
    "upper": partial(_on_texts, str.upper),
    "num2cell": lambda value: cells(numbers(value).ravel().tolist(), numbers(value).shape),
    "cell2mat": lambda rows: joined([joined(list(row), 1) for row in rows], 0),
    "cell2struct": lambda items, names, *along: dict(zip(texts(names), items.flat, strict=True)),
    "struct2cell": lambda structure: cells(list(structure.values())),
    "setfield": lambda structure, name, value: {**structure, text(name): value},
    "iscell": lambda value: isinstance(value, CellArray),
    "isstruct": lambda value: isinstance(value, dict),
    "isnumeric": lambda value: not isinstance(value, str) and as_array(value).dtype.kind in "fc",
    "ischar": lambda value: isinstance(value, str),
    "logical": _each(lambda array: array != 0),
    "fliplr": lambda value: numbers(value)[:, ::-1],
    "flipud": lambda value: numbers(value)[::-1],
    "trace": lambda matrix: np.trace(numbers(matrix)),
    "nthroot": _each(lambda array, order: np.sign(array) ** order * np.abs(array) ** (1 / order)),
    # Files ask these to choose among ways to the same result, so the answers are those of a full MATLAB.
    **dict.fromkeys(["isoctave", "matlab_ver_less_than", "verLessThan"], lambda *what: False),
    **dict.fromkeys(["user_has_matlab_license", "license"], lambda *what: True),
    "xor": lambda left, right: is_true(left) != is_true(right),
}
