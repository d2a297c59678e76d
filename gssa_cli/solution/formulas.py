"""Formulas of statistics, such as std(hp(log(c), 1600)) / std(hp(log(y), 1600)).

Every value is an array of (elements × paths × periods). A number has one path and one period. A lag
shortens a series at its beginning, and a lead at its end.
"""

from collections.abc import Callable, Mapping
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np

from gssa_cli.expressions.operations import FUNCTIONS, calculate
from gssa_cli.expressions.syntax import Vocabulary, names_of, term_of
from gssa_cli.expressions.terms import COMPARISONS, Term
from gssa_cli.model.layout import Layout
from gssa_cli.model.model import Model
from gssa_cli.numerics import Array, linalg
from gssa_cli.support.errors import InputError, SolveError, at_key, shorten, suggest

MOST_STEPS = 500  # each may hold a whole simulated series
LONGEST_LAG = 1000
LONGEST_STAY = 3 * LONGEST_LAG  # periods of a constant series, on which a formula is tried
LONGEST_MEMORY = 40  # the longest lag of a formula along paths
FEWEST_PERIODS = 4
TIE = 1e-11  # relative; series this close are equal, as a rate at its bound is to the bound
SMOOTHING_RANGE = (1e-6, 1e12)  # beyond it, rounding spoils the Hodrick-Prescott filter


def _centred(x: Array) -> Array:
    return (x - x.mean(axis=(1, 2), keepdims=True)) * moves(x)[:, None, None]


def _mean(x: Array) -> Array:
    return x.mean(axis=(1, 2))


def _central_moment(x: Array, power: int) -> Array:
    return _mean(reduce(np.multiply, [_centred(x)] * power))  # NumPy's general power is many times slower


def _covariance(x: Array, y: Array) -> Array:
    return _mean(_centred(x) * _centred(y))


STATISTICS: dict[str, Callable[..., Array]] = {
    "mean": lambda x: x[:, 0, 0] + _mean(x - x[:, :1, :1]),  # exact for a constant
    "std": lambda x: np.sqrt(_central_moment(x, 2)),
    "var": lambda x: _central_moment(x, 2),
    "skew": lambda x: _central_moment(x, 3) / _central_moment(x, 2) ** 1.5,
    "kurtosis": lambda x: _central_moment(x, 4) / _central_moment(x, 2) ** 2,
    "cov": _covariance,
    "corr": lambda x, y: _covariance(x, y) / np.sqrt(_central_moment(x, 2) * _central_moment(y, 2)),
}
OF_THE_SAMPLE = (*STATISTICS, "quantile", "autocorr", "hp", "lead")  # these are not known in their own period
# The fewest and the most arguments of each function. Here `mean` is over time, not over a vector's elements.
VOCABULARY = {
    **{name: counts for name, counts in FUNCTIONS.items() if name != "linspace"},
    **dict.fromkeys(["mean", "std", "var", "skew", "kurtosis", "sum", "steady"], (1, 1)),
    **dict.fromkeys(["cov", "corr", "quantile", "hp"], (2, 2)),
    **dict.fromkeys(["autocorr", "diff", "lag", "lead"], (1, 2)),
}


def formula_term(text: str) -> Term:
    return term_of(text, Vocabulary.of(VOCABULARY))


class _Value(NamedTuple):
    array: Array
    is_series: bool = False
    is_sampled: bool = False  # whether it depends on a statistic, and so on which periods count
    lead: int = 0  # how many of the last periods it lacks


class Calculation:
    """One formula on one set of series."""

    def __init__(
        self,
        text: str,
        series: Mapping[str, Array],
        parameters: Mapping[str, Array],
        steady: Mapping[str, Array],
        cycles: dict | None = None,
    ) -> None:
        """`cycles` keeps what `hp` gives, for other formulas on the same series."""
        self._cycles = {} if cycles is None else cycles
        self._text, self._series, self._parameters, self._steady = text, series, parameters, steady
        self._term = formula_term(text)
        self.periods = max((values.shape[2] for values in series.values()), default=1)
        self._kept = np.ones(self.periods, dtype=bool)
        self._unsampled: dict[Term, _Value] = {}  # the same whichever periods count
        if self._term.size > MOST_STEPS:
            raise self._refusal(f"it has over the limit of {MOST_STEPS} operations. Use the model's reports")

    def value(self, left_out: slice = slice(0), strict: bool = True) -> float:
        """Computes the formula as one number. If `strict`, a step that is not finite is a SolveError."""
        result = self._result(left_out, strict)
        if result.is_series:
            raise self._refusal("this is a series, but a moment is one number. Use mean(...) or std(...)")
        if result.array.size > 1:
            raise self._refusal("this is a vector, but a moment is one number. Choose an element, as in k[1]")
        return result.array.item()

    def series(self, strict: bool = True) -> Array:
        """Computes the formula as (paths × periods), with NaN where a lag or a lead leaves no value."""
        result = self._result(slice(0), strict)
        if len(result.array) > 1:
            raise self._refusal("this is a vector. Choose an element, as in c[1], or add them up with sum")
        paths = max((values.shape[1] for values in self._series.values()), default=1)
        whole, end = np.full((paths, self.periods), np.nan), self.periods - result.lead
        whole[:, end - result.array.shape[2] if result.is_series else 0 : end] = result.array[0]
        return whole

    @property
    def lag(self) -> int:
        """How many of the first periods the formula has no value in."""
        self.series(strict=False)  # which refuses a vector
        result = self._result(slice(0), strict=False)
        return result.is_series * (self.periods - result.lead - result.array.shape[2])

    def _result(self, left_out: slice, strict: bool) -> _Value:
        self._kept[:], self._kept[left_out] = True, False
        found = self._cycles | self._unsampled

        def operand(term: Term) -> _Value:
            if term in found:
                return found[term]
            return self._named(term.name) if term.name else _Value(np.full((1, 1, 1), term.value))

        for part in self._term.parts:
            if not part.args:
                continue
            if part not in found:
                of_matrix = part.op in ("@", "entry")
                found[part] = self._apply(part, [operand(arg) for arg in part.args[of_matrix:]])
            if not found[part].is_sampled:
                (self._cycles if part.op == "hp" else self._unsampled)[part] = found[part]
            if strict and not np.isfinite(found[part].array).all():
                raise SolveError(f"In '{shorten(self._text)}', {_why_undefined(part.op)}.")
        return operand(self._term)

    def _apply(self, term: Term, arguments: list[_Value]) -> _Value:
        if term.op == "expect":
            raise self._refusal("a moment cannot hold E[...]. Declare that under the model's `reports`")
        if term.op == "steady":
            return self._at_steady_state(term.args[0].name)
        if term.op == "autocorr":
            return self._statistic("corr", [arguments[0], self._shifted(term.op, *arguments)])
        if term.op in (*STATISTICS, "quantile"):
            return self._statistic(term.op, arguments)
        if term.op in ("lag", "lead"):
            return self._shifted(term.op, *arguments)
        return _Value(
            self._transformed(term, arguments),
            is_series=any(argument.is_series for argument in arguments),
            is_sampled=any(argument.is_sampled for argument in arguments),
            lead=max(argument.lead for argument in arguments),
        )

    def _named(self, name: str) -> _Value:
        if name in self._series:
            return _Value(self._series[name], is_series=True)
        if name not in self._parameters:
            hint = suggest(name, [*self._series, *self._parameters])
            raise self._refusal(f"'{shorten(name)}' is neither a variable nor a parameter. {hint}")
        if self._parameters[name].ndim > 1:
            raise self._refusal(f"{name} is a matrix. Write {name}[1, 2], or {name} @ x")
        return _Value(self._parameters[name].reshape(-1, 1, 1))

    def _at_steady_state(self, variable: str) -> _Value:
        if variable not in self._series:
            raise self._refusal("steady takes a variable's name alone, as in steady(c) or steady(k)[1]")
        if variable not in self._steady:
            raise self._refusal("data have no steady state")
        if np.isnan(self._steady[variable]).any():
            raise SolveError(f"In '{shorten(self._text)}', the model has no steady state.")
        return _Value(self._steady[variable].reshape(-1, 1, 1))

    def _statistic(self, op: str, arguments: list[_Value]) -> _Value:
        operands = arguments[:1] if op == "quantile" else arguments
        for operand in operands:
            self._over_time(op, operand)
        end = self.periods - max(operand.lead for operand in operands)
        samples = [self._sample(series, end) for series in self._aligned(operands)]
        if op != "quantile":
            return _Value(STATISTICS[op](*samples)[:, None, None], is_sampled=True)
        share = self._constant(arguments[1], "the second argument of quantile")
        if not 0 <= share <= 1:
            raise self._refusal(f"a quantile lies between 0 and 1, as 0.05 does, but this is {share:g}")
        return _Value(np.quantile(samples[0], share, axis=(1, 2), keepdims=True), is_sampled=True)

    def _transformed(self, term: Term, arguments: list[_Value]) -> Array:
        op, first = term.op, arguments[0]
        if op == "hp":
            smoothing = self._constant(arguments[1], "the lambda of hp")
            check_smoothing(smoothing)
            return hp_cycle(self._over_time(op, first), smoothing)
        if op == "diff":
            return np.subtract(*self._aligned([first, self._shifted(op, *arguments)]))
        if op == "sum":
            return first.array.sum(axis=0, keepdims=True)
        if op == "index":
            return first.array[[self._whole(arguments[1], "an index", len(first.array)) - 1]]
        if op in ("@", "entry"):
            return self._of_matrix(op, term.args[0].name, arguments)
        operands = self._aligned(arguments)
        if op in COMPARISONS:
            a, b = operands
            operands = [np.where(np.abs(a - b) <= TIE * np.abs(b), b, a), b]
        return calculate(op, *operands)

    def _of_matrix(self, op: str, name: str, arguments: list[_Value]) -> Array:
        matrix = self._parameters.get(name, np.empty(0))
        if op == "@" and matrix.ndim == 1 and matrix.size:
            matrix = matrix[None]  # an inner product
        if matrix.ndim != 2:
            raise self._refusal(f"{name} is not a matrix")
        if op == "entry":
            row, column = map(self._whole, arguments, ("a row", "a column"), matrix.shape)
            return np.full((1, 1, 1), matrix[row - 1, column - 1])
        if matrix.shape[1] != len(arguments[0].array):
            raise self._refusal(f"{name} @ x needs a vector of {matrix.shape[1]} elements")
        return np.tensordot(matrix, arguments[0].array, axes=1)

    def _shifted(self, op: str, value: _Value, distance: _Value | None = None) -> _Value:
        series, kind = self._over_time(op, value), "a lead" if op == "lead" else "a lag"
        periods = self._whole(distance, kind, LONGEST_LAG) if distance else 1
        if op == "lead":
            return value._replace(array=self._long_enough(series[:, :, periods:]), lead=value.lead + periods)
        return value._replace(array=self._long_enough(series[:, :, :-periods]))

    def _aligned(self, values: list[_Value]) -> list[Array]:
        """Gives each value in the periods that all of them cover."""
        if len({len(value.array) for value in values} - {1}) > 1:
            raise self._refusal("it combines vectors of different lengths")
        lead = max(value.lead for value in values)
        ends = [value.array.shape[2] - (lead - value.lead) for value in values]
        periods = min((end for end, value in zip(ends, values, strict=True) if value.is_series), default=1)
        if periods < 1:
            raise self._refusal(f"{self.periods:,} periods are too few for it")
        pairs = zip(values, ends, strict=True)
        return [x.array[:, :, end - periods : end] if x.is_series else x.array for x, end in pairs]

    def _sample(self, series: Array, end: int) -> Array:
        kept = self._kept[end - series.shape[2] : end]
        return series if kept.all() else series.compress(kept, axis=2)

    def _over_time(self, op: str, value: _Value) -> Array:
        if not value.is_series:
            raise self._refusal(f"{op} needs a series over time, such as a variable, but is given a number")
        return self._long_enough(value.array)

    def _long_enough(self, series: Array) -> Array:
        if series.shape[2] < FEWEST_PERIODS:
            raise self._refusal(f"{self.periods:,} periods are too few for it")
        return series

    def _constant(self, value: _Value, role: str) -> float:
        if value.is_series or value.is_sampled or value.array.size > 1:
            raise self._refusal(f"{role} must be a number or a parameter")
        return value.array.item()

    def _whole(self, value: _Value, role: str, most: int) -> int:
        number = self._constant(value, role)
        if not (1 <= number <= most and number.is_integer()):
            raise self._refusal(f"{role} must be a whole number from 1 to {most:,} here, not {number:g}")
        return int(number)

    def _refusal(self, problem: str) -> InputError:
        ending = "" if problem[-1] in ".?" else "."
        return InputError(f"In '{shorten(self._text)}': {problem}{ending}")


def _why_undefined(op: str) -> str:
    if op in ("corr", "autocorr", "skew", "kurtosis"):
        return f"{op} is undefined, because its series never moves"
    if op in ("log", "sqrt", "^"):
        return f"a {'power' if op == '^' else op} is undefined, because its argument is not always positive"
    return "there is a division by zero" if op == "/" else f"{op} gives no finite number"


def names_in(text: str) -> list[str]:
    return list(dict.fromkeys(names_of(formula_term(text))))


def is_smooth(text: str) -> bool:
    """Gives False if the formula counts periods, so that it moves in small jumps as a parameter changes."""
    return not any(part.op in (*COMPARISONS, "sign") for part in formula_term(text).parts)


def on_constants(text: str, model: Model, values: Mapping[str, Array] | None = None) -> Calculation:
    """Gives the formula where each variable stays at these values, or else at 1."""
    known = values or {name: np.ones(length or 1) for name, length in model.variables.lengths.items()}
    series = {name: np.broadcast_to(x[:, None, None], (len(x), 1, LONGEST_STAY)) for name, x in known.items()}
    return Calculation(text, series, model.parameters, known)


def by_name(layout: Layout, series: Array) -> dict[str, Array]:
    return {name: series[rows] for name, rows in layout.rows.items()}


def along_paths(text: str, model: Model, layout: Layout, values: Array, past: Array, steady: Array) -> Array:
    """Computes a formula of the present and the past, as (paths × periods).

    `values` are the layout's (rows × paths × periods), and each path stayed at its column of `past` before.
    """
    before = np.broadcast_to(past[:, :, None], (*values.shape[:2], LONGEST_MEMORY))
    series = by_name(layout, np.dstack([before, values]))
    return Calculation(text, series, model.parameters, by_name(layout, steady)).series()[:, LONGEST_MEMORY:]


def check_known_in_time(text: str, model: Model, use: str, memory: int = LONGEST_MEMORY) -> None:
    """Refuses a formula that needs later periods, or more than so many earlier ones."""
    for op in (part.op for part in formula_term(text).parts if part.op in OF_THE_SAMPLE):
        raise InputError(f"'{shorten(text)}' has no {use}: it cannot use {op}, which needs later periods.")
    if on_constants(text, model).lag > memory:
        raise InputError(f"'{shorten(text)}' looks back more than the limit of {memory} periods.")


def check_formulas(formulas: Mapping[str, str], model: Model) -> None:
    """Finds every mistake that does not depend on the solution, by a trial on constant series."""
    for name, text in formulas.items():
        with at_key("moments", name), np.errstate(all="ignore"):
            if not isinstance(text, str):
                raise InputError(f"The formula of {name} must be text, such as 'std(c)/std(y)'.")
            on_constants(text, model).value(strict=False)


def moves(series: Array) -> Array:
    """Says, for (... × paths × periods), whether each series varies by more than rounding."""
    low, high = series.min(axis=(-2, -1)), series.max(axis=(-2, -1))
    return ~(high - low <= 1e-12 * np.maximum(np.abs(high), 0.01))


def check_smoothing(smoothing: float) -> None:
    least, most = SMOOTHING_RANGE
    if not least <= smoothing <= most:
        raise InputError(
            f"The lambda of hp must be positive, from {least:g} to {most:g}, such as 1600 for quarterly "
            f"data, not {smoothing:g}."
        )


def hp_cycle(series: Array, smoothing: float) -> Array:
    """Gives what the Hodrick-Prescott trend leaves along the last axis: y - τ, where (I + λ DᵀD) τ = y.

    Computed as Dᵀ (I/λ + D Dᵀ)⁻¹ D y, which does not subtract two nearly equal series.
    """
    differences = np.diff(series.reshape(-1, series.shape[-1]), n=2)
    weights = linalg.lapack.dpbtrs(_hp_factor(differences.shape[1], smoothing), differences.T)[0].T
    return np.diff(np.pad(weights, ((0, 0), (2, 2))), n=2).reshape(series.shape)


@lru_cache(maxsize=1)
def _hp_factor(length: int, smoothing: float) -> Array:
    """Gives the banded Cholesky factor of I/λ + D Dᵀ."""
    return linalg.lapack.dpbtrf(np.outer([1, -4, 6 + 1 / smoothing], np.ones(length)))[0]
