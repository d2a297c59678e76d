"""MATLAB's operators, and those of its functions that published files call or that are in everyday use.

`benchmarks/matlab_random.py` compares each with Octave. A function with several outputs gives a tuple, and
one that is given arguments of an unusual kind raises an error, so that its result counts as unknown.
"""

import math
import operator
import re
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import numpy as np

from gssa_cli.dynare.matlab.values import (
    EMPTY,
    MATLAB_CONSTANTS,
    CellArray,
    Letters,
    Unfollowed,
    as_array,
    cells,
    check_size,
    joined,
    letters,
    numbers,
    plain,
    reals,
    text,
    texts,
    unchanged,
    without_nan,
)
from gssa_cli.dynare.syntax.matlab import COMPARISONS
from gssa_cli.dynare.syntax.scanner import built_in
from gssa_cli.expressions.calculus import values_of
from gssa_cli.expressions.terms import constant

Function = Callable[..., Any]


def _each(function: Function, read: Function = numbers, arguments: int = 0) -> Function:
    def on_elements(*args: Any) -> Any:
        if len(args) != (arguments or getattr(function, "nin", len(args))):
            raise TypeError
        if all(type(arg) is float for arg in args):  # the usual case, and quick
            return function(*map(np.float64, args))
        arrays = [read(arg) for arg in args]
        check_size(np.broadcast(*arrays).size)
        return function(*arrays)

    return on_elements


def _product(left: Any, right: Any) -> Any:
    left, right = numbers(left), numbers(right)
    if left.size == 1 or right.size == 1:
        return left * right
    check_size(len(left), right.shape[1])
    return left.dot(right)


def _solution(matrix: Any, right: Any) -> Any:
    matrix, right = numbers(matrix), numbers(right)
    if matrix.size == 1:
        return right / matrix
    if len(matrix) > matrix.shape[1]:
        return np.linalg.lstsq(_regular(matrix), right, rcond=None)[0]
    return np.linalg.solve(_regular(matrix), _finite(right))


def _regular(matrix: Any) -> Any:
    """Returns a matrix of full rank. For any other, MATLAB and Octave choose differently."""
    if not np.linalg.cond(numbers(matrix)) < 1e15:
        raise Unfollowed("inverts a singular matrix")
    return numbers(matrix)


def _power(base: Any, exponent: Any) -> Any:
    base, exponent = numbers(base), numbers(exponent).item()
    if base.size == 1:
        return _powers(base, np.array(exponent))
    if exponent % 1:
        raise Unfollowed("takes a root of a matrix")
    check_size(base.size, math.log2(abs(exponent) + 1))
    return np.linalg.matrix_power(base if exponent >= 0 else _regular(base), int(exponent))


def _powers(base: Any, exponent: Any) -> Any:
    if (base.real < 0).any() or np.iscomplexobj(base):
        _finite(base + exponent + (1 / base if np.iscomplexobj(base) or (exponent.real < 0).any() else 0))
    is_complex = ((base.real < 0) & (exponent.real % 1 > 0)).any()
    return np.power(base.astype(complex) if is_complex else base, exponent)


def _power_of_numbers(base: float, exponent: float) -> float | complex:
    start = np.complex128(base) if base < 0 and exponent % 1 else np.float64(base)
    return (start**exponent).item()


def _is_case(subject: Any, case: Any) -> bool:
    cases = map(plain, case.flat) if isinstance(case, CellArray) else [case]
    own = text(subject) if isinstance(subject, str | CellArray) else float(subject)
    return own in [x if isinstance(x, str) else float(x) for x in cases]


OPERATORS: dict[str, Function] = {
    **{sign: _each(function, reals) for sign, function in COMPARISONS.items()},
    "+": _each(np.add),
    "-": _each(np.subtract),
    ".*": _each(np.multiply),
    "./": _each(np.divide),
    ".^": _each(_powers),
    "*": _product,
    "/": lambda left, right: _solution(numbers(right).T, numbers(left).T).T,
    "\\": _solution,
    "^": _power,
    "==": _each(np.equal),
    "~=": _each(np.not_equal),
    "&": _each(np.logical_and),
    "|": _each(np.logical_or),
    "not": _each(np.logical_not),
    "negative": _each(np.negative),
    "positive": numbers,
    "case": _is_case,
    "'": lambda value: (value if isinstance(value, CellArray) else unchanged(value).conj()).T,
    ".'": lambda value: (value if isinstance(value, CellArray) else unchanged(value)).T,
}
# The same on single numbers, which is nearly all that files do, and many times faster.
ON_NUMBERS: dict[str, Function] = {
    **COMPARISONS,
    "+": operator.add,
    "-": operator.sub,
    **dict.fromkeys(["*", ".*"], operator.mul),
    **dict.fromkeys(["/", "./"], lambda a, b: a / b if b else float(np.float64(a) / b)),
    "negative": operator.neg,
    "^": _power_of_numbers,
    "==": operator.eq,
}
OF_MATRICES = {"*", "/", "\\", "^", "inv", "det", "eig", "chol", "norm", "cov"}  # whose work grows fastest


def _along(function: Function, value: Any, dimension: float = 0, read: Function = numbers) -> Any:
    """Applies a function down the columns, or along a row, unless a dimension is given."""
    if not (array := read(value)).size and (dimension or function not in (np.sum, np.any, np.all)):
        raise Unfollowed("needs MATLAB")
    axis = [1.0, 2.0].index(dimension) if dimension else int(len(array) == 1 or array.shape == (0, 0))
    result = function(array if dimension or array.shape != (0, 0) else np.zeros((1, 0)), axis=axis)
    return result if result.ndim == 2 else np.expand_dims(result, axis)


def _extreme(pairwise: Any, position: Function, value: Any, *others: Any) -> Any:
    """Returns `max` or `min`, which compare complex numbers by their size."""
    if len(others) == 1:
        return _each(pairwise, lambda x: reals(x).astype(unchanged(x).dtype))(value, *others)
    if others and np.size(others[0]):
        raise TypeError
    array = numbers(value)
    sizes = np.abs(array) if np.iscomplexobj(array) else array
    at = _along(position, sizes, *others[1:])
    return _along(lambda _, axis: np.take_along_axis(unchanged(value), at, axis), sizes, *others[1:]), at + 1


def _remainder(rounding: Function, array: Any, base: Any) -> Any:
    """Returns `mod` or `rem`. A multiple of a fraction, to rounding, leaves none."""
    ratio = array / base
    is_multiple = (base % 1 != 0) & (np.abs(ratio - ratio.round()) < 2.0**-52 * np.abs(ratio.round()))
    left = np.where(is_multiple, 0, array - base * rounding(ratio))
    return np.where((base == 0) & (rounding is np.floor), array, left)


def _shape(*lengths: Any) -> tuple[int, int]:
    rows, *others = np.concatenate([reals(length).ravel() for length in lengths or [1.0]])
    (columns,) = others or [rows]
    check_size(rows, columns)
    return max(0, int(rows)), max(0, int(columns))


def _filled(value: float, *lengths: Any) -> Any:
    return np.full(_shape(*lengths), value)


def _repeated(value: Any, *times: Any) -> Any:
    check_size(np.size(value), *_shape(*times))
    return np.tile(unchanged(value), _shape(*times))


def _reshaped(value: Any, *lengths: Any) -> Any:
    """Returns `reshape`, in which an empty length stands for the rest."""
    is_full = all(map(np.size, lengths))
    shape = _shape(*lengths) if is_full else [int(x) if np.size(x) else -1 for x in lengths]
    return unchanged(value).reshape(shape, order="F")


def _find(value: Any, count: float | None = None) -> Any:
    array = numbers(value)
    found = np.flatnonzero(array.T)[: None if count is None else int(count)] + 1
    if array.size <= 1 and not found.size:
        return EMPTY
    return found[None] if len(array) == 1 else found[:, None]


def _diagonal(value: Any) -> Any:
    array = unchanged(value)
    if 1 not in array.shape:
        return np.diag(array)[:, None]
    check_size(array.size, array.size)
    return np.diag(array.ravel())


def _kronecker(left: Any, right: Any) -> Any:
    check_size(np.size(left), np.size(right))
    return np.kron(numbers(left), numbers(right))


def _norm(value: Any, order: float | str = 2) -> Any:
    array = numbers(value)
    kind: Any = np.inf if order == "inf" else order
    return np.linalg.norm(array.ravel() if 1 in array.shape and kind != "fro" else array, kind)


def _sorted(value: Any) -> Any:
    array = reals(value).astype(unchanged(value).dtype)
    return _along(np.sort, array, read=unchanged), _along(partial(np.argsort, kind="stable"), array) + 1


def _eigenvalues(matrix: Any) -> Any:
    array = numbers(matrix)
    is_hermitian = np.array_equal(array, array.conj().T)
    return (np.linalg.eigvalsh if is_hermitian else np.linalg.eigvals)(array)[:, None]


def _roots(coefficients: Any) -> Any:
    check_size(np.size(coefficients) ** 2 * 10)
    return np.roots(numbers(coefficients).ravel())[:, None]


def _covariance(value: Any) -> Any:
    array = _finite(reals(value))
    check_size(array.shape[1] ** 2 if len(array) > 1 else 1)
    return np.cov(array.T if len(array) > 1 else array, ddof=int(array.size > 1))


def _spread(function: Function, value: Any) -> Any:
    return _along(partial(function, ddof=int(np.size(value) > 1)), value, read=reals)


def _number_text(value: Any, precision: float | str = 0) -> str:
    """Returns `num2str`, which keeps only about five digits of a fraction unless it is told more."""
    if isinstance(value, str):
        return value
    if isinstance(precision, str):
        return _formatted(precision, value).strip()
    digits = math.floor(math.log10(max(abs(value), 1))) + 5 if value % 1 else 16
    return _formatted(f"%.{int(precision) or min(digits, 16)}g", value)


def _formatted(form: str, *values: Any) -> str:
    """Returns `sprintf`, where each conversion has one finite number or text of its own kind."""
    kinds = re.findall(r"%[-+0]?[0-9]{0,2}(?:\.[0-9]{1,2})?(.)", form.replace("%%", ""))
    for kind, value in zip(kinds, values, strict=True):
        if kind not in ("s" if not isinstance(value, float) else "efg" + "di" * value.is_integer()):
            raise Unfollowed("needs MATLAB")
    return form.replace("\\n", "\n") % tuple(_finite(x) if isinstance(x, float) else text(x) for x in values)


def _finite(value: Any) -> Any:
    if not np.isfinite(value).all():
        raise Unfollowed("has a number that is not finite")
    return value


def _on_texts(function: Function, value: Any) -> Any:
    if isinstance(value, CellArray) and value.size != 1:
        return cells([function(item) for item in texts(value)], value.shape)
    return function(text(value))


def _replaced(old: Any, new: Any, item: str) -> str:
    check_size(item.count(text(old)), len(text(new)))
    if len(_starts(item, old)) != item.count(text(old)):  # MATLAB replaces matches that overlap, too
        raise Unfollowed("needs MATLAB")
    return item.replace(text(old), text(new))


def _starts(whole: Any, part: Any) -> list[float]:
    pattern = f"(?={re.escape(text(part)) or '(?!)'})"
    return [match.start() + 1.0 for match in re.finditer(pattern, text(whole))]


def _same_texts(left: Any, right: Any, count: float | None = None) -> Any:
    if isinstance(left, Letters) or isinstance(right, Letters):
        raise Unfollowed("needs MATLAB")
    if not all(isinstance(side, str | CellArray) for side in (left, right)):
        return False
    if count and any(len(item) < count for item in set(texts(left)) & set(texts(right))):
        raise Unfollowed("compares more letters than a text has")
    end = None if count is None else int(count)
    same = np.vectorize(lambda a, b: len(a) >= (count or 0) and a[:end] == b[:end], [bool])
    return same(*(np.reshape(texts(side), np.shape(side)) for side in (left, right)))


def _matches(wanted: Any, names: Any, exact: str = "") -> Any:
    fits = str.__eq__ if exact else str.startswith
    return np.flatnonzero([fits(name, text(wanted).rstrip()) for name in texts(names)])[:, None] + 1


def _members(wanted: Any, among: Any) -> Any:
    """Returns `ismember`, of numbers among numbers or of texts among the cells of texts."""
    are_texts = isinstance(among, CellArray)
    known = texts(among.T) if are_texts else reals(among).ravel("F").tolist()
    positions = {item: position for position, item in reversed(list(enumerate(known, 1)))}
    items = texts(wanted) if are_texts else reals(wanted).ravel().tolist()
    found = np.reshape([positions.get(item, 0) for item in items], np.shape(wanted))
    return (found > 0, found) if len(positions) == len(known) else found > 0  # which of equals is unclear


def _size(value: Any, dimension: float = 0) -> Any:
    shape = as_array(value).shape
    return (*shape, 1)[int(dimension) - 1] if dimension else np.array([shape])


def _structure(*pairs: Any) -> dict[str, Any]:
    if any(isinstance(value, CellArray) for value in pairs):  # which would make an array of structures
        raise Unfollowed("needs MATLAB")
    return dict(zip(map(text, pairs[::2]), pairs[1::2], strict=True))


@lru_cache(maxsize=256)
def library_function(name: str, arguments: int) -> Function:
    """Returns the function of this name. One that is not in the table may be among Dynare's own."""
    if name in FUNCTIONS:
        return FUNCTIONS[name]
    names = [f"argument {position}" for position in range(arguments)]
    if not (formula := built_in(name, tuple(map(constant, names)))):
        raise Unfollowed(f"calls '{name}', which needs MATLAB")

    def on_reals(*arrays: Any) -> Any:
        found = values_of(formula.parts, dict(zip(names, arrays, strict=True)))[formula]
        if (np.isnan(found) & ~np.isnan(sum(arrays))).any():  # where MATLAB may give a complex number
            raise Unfollowed(f"calls '{name}' outside its domain")
        return found

    return _each(on_reals, reals)


# These need only the shape of an array, and so take one whose elements are not all known.
OF_SHAPES: dict[str, Function] = {
    "size": _size,
    "length": lambda value: max(as_array(value).shape) if as_array(value).size else 0,
    "numel": lambda value: as_array(value).size,
    "isempty": lambda value: not as_array(value).size,
}
FUNCTIONS: dict[str, Function] = {
    **OF_SHAPES,
    **{name: partial(_filled, value) for name, value in MATLAB_CONSTANTS.items()},
    **{name: _each(getattr(np, name), arguments=1) for name in ("exp", "abs", "real", "imag")},
    **{name: _each(getattr(np, name)) for name in ("isnan", "isinf", "isfinite")},
    **{name: partial(_along, getattr(np, name)) for name in ("sum", "prod", "mean", "cumsum", "cumprod")},
    **{name: partial(_along, getattr(np, name), read=without_nan) for name in ("any", "all")},
    **dict.fromkeys(["optimset", "optimoptions"], lambda *settings: {}),
    "eps": lambda: MATLAB_CONSTANTS["eps"],
    "power": OPERATORS[".^"],
    "log": _each(np.emath.log, arguments=1),
    "sqrt": _each(np.emath.sqrt, arguments=1),
    "sort": _sorted,
    "diff": lambda value: _along(np.diff, value) if np.size(value) > 1 else EMPTY,
    "std": partial(_spread, np.std),
    "var": partial(_spread, np.var),
    "cov": _covariance,
    "max": partial(_extreme, np.fmax, np.nanargmax),
    "min": partial(_extreme, np.fmin, np.nanargmin),
    "mod": _each(partial(_remainder, np.floor), reals),
    "rem": _each(partial(_remainder, np.trunc), reals),
    "nnz": lambda value: np.count_nonzero(numbers(value)),
    "isreal": lambda value: np.isrealobj(numbers(value)),
    "isequal": lambda left, right: np.array_equal(numbers(left), numbers(right)),
    "double": numbers,
    "zeros": partial(_filled, 0.0),
    "ones": partial(_filled, 1.0),
    "eye": lambda *lengths: np.eye(*_shape(*lengths)),
    "cell": lambda *lengths: cells([EMPTY] * math.prod(_shape(*lengths)), _shape(*lengths)),
    "linspace": lambda first, last, count=100.0: np.linspace(
        float(first) if count >= 2 else last, float(last), _shape(1.0, count)[1]
    ),
    "repmat": _repeated,
    "reshape": _reshaped,
    "find": _find,
    "diag": _diagonal,
    "kron": _kronecker,
    "eig": _eigenvalues,
    "inv": lambda matrix: np.linalg.inv(_regular(matrix)),
    "det": lambda matrix: np.linalg.det(_finite(numbers(matrix))),
    "chol": lambda matrix: np.linalg.cholesky(reals(matrix).T).T,
    "norm": _norm,
    "roots": _roots,
    "struct": _structure,
    "fieldnames": lambda structure: cells(list(structure.keys())),
    "isfield": lambda structure, name: np.reshape(
        [isinstance(structure, dict) and x in structure for x in texts(name)], np.shape(name)
    ),
    "num2cell": lambda value: cells(unchanged(value).ravel().tolist(), unchanged(value).shape),
    "cell2mat": lambda rows: joined([joined(list(row), 1) for row in rows.view(CellArray)], 0),
    "num2str": _number_text,
    "int2str": lambda value: f"{np.trunc(value + math.copysign(0.5, value)):.0f}",
    "str2double": lambda value: float(text(value)),
    "sprintf": _formatted,
    "strrep": lambda value, old, new: _on_texts(partial(_replaced, old, new), value),
    "strfind": lambda whole, part: np.array([_starts(whole, part)]),
    "strcat": lambda *parts: joined([x.rstrip() if isinstance(x, str) else text(x) for x in parts], 1),
    "fullfile": lambda *parts: "/".join(filter(None, map(text, parts))),
    "deblank": partial(_on_texts, str.rstrip),
    "strtrim": partial(_on_texts, str.strip),
    "char": lambda *parts: letters(
        [x for part in parts for x in texts(part.T if isinstance(part, CellArray) else part)]
    ),
    "cellstr": lambda value: (
        value if isinstance(value, CellArray) else cells([x.rstrip() for x in texts(value)])
    ),
    "strcmp": lambda left, right: _same_texts(left, right),
    "strncmp": _same_texts,
    "strmatch": _matches,
    "ismember": _members,
    "varlist_indices": lambda wanted, names: _members(cells(texts(wanted)), names)[1],
    # Files ask these to choose among ways to the same result, so the answers are those of a full MATLAB.
    **dict.fromkeys(["isoctave", "matlab_ver_less_than"], lambda *what: False),
    "user_has_matlab_license": lambda *what: True,
}
