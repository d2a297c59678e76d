"""Formulas of statistics, such as std(hp(log(c), 1600)) / std(hp(log(y), 1600)).

Every value is an array of (elements × paths × periods). A number has one path and one period. Series that a
lag has shortened are aligned at their ends.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from gssa_cli.analysis.moments.sampling import check_smoothing, hp_cycle, moves
from gssa_cli.errors import InputError, SolveError, at_key, shorten, suggest
from gssa_cli.model.model import Model
from gssa_cli.numerics import Array
from gssa_cli.symbolic.operations import FUNCTIONS, calculate
from gssa_cli.symbolic.syntax import Step, parse

MOST_STEPS = 500  # each may hold a whole simulated series
LONGEST_LAG = 1000
FEWEST_PERIODS = 4


def _centred(x: Array) -> Array:
    return (x - x.mean(axis=(1, 2), keepdims=True)) * moves(x)[:, None, None]


def _mean(x: Array) -> Array:
    return x.mean(axis=(1, 2))


def _variance(x: Array) -> Array:
    return _mean(_centred(x) ** 2)


def _skew(x: Array) -> Array:
    deviations = _centred(x)
    return _mean(deviations**2 * deviations) / _mean(deviations**2) ** 1.5


def _kurtosis(x: Array) -> Array:
    squares = _centred(x) ** 2
    return _mean(squares**2) / _mean(squares) ** 2


def _covariance(x: Array, y: Array) -> Array:
    return _mean(_centred(x) * _centred(y))


def _correlation(x: Array, y: Array) -> Array:
    return _covariance(x, y) / np.sqrt(_variance(x) * _variance(y))


STATISTICS: dict[str, Callable[..., Array]] = {
    "mean": lambda x: x[:, 0, 0] + _mean(x - x[:, :1, :1]),  # exact for a constant
    "std": lambda x: np.sqrt(_variance(x)),
    "var": _variance,
    "skew": _skew,
    "kurtosis": _kurtosis,
    "cov": _covariance,
    "corr": _correlation,
}
# The fewest and the most arguments of each function. Here `mean` is over time, not over a vector's elements.
VOCABULARY = {
    **{name: counts for name, counts in FUNCTIONS.items() if name != "linspace"},
    **dict.fromkeys(["mean", "std", "var", "skew", "kurtosis", "diff", "sum", "steady"], (1, 1)),
    **dict.fromkeys(["cov", "corr", "quantile", "hp"], (2, 2)),
    **dict.fromkeys(["autocorr", "lag"], (1, 2)),
}


class _Value(NamedTuple):
    array: Array
    is_series: bool = False
    is_sampled: bool = False  # whether it depends on a statistic, and so on which periods count
    variable: str = ""  # its name, if it is nothing but a variable


class Calculation:
    """One formula on one set of series."""

    def __init__(
        self,
        text: str,
        series: Mapping[str, Array],
        parameters: Mapping[str, Array],
        steady: Mapping[str, Array],
    ) -> None:
        self._text, self._series, self._parameters, self._steady = text, series, parameters, steady
        self._steps = parse(text, VOCABULARY).steps
        self.periods = max((values.shape[2] for values in series.values()), default=1)
        self._kept = np.ones(self.periods, dtype=bool)
        self._unsampled: dict[int, _Value] = {}  # by position; the same whichever periods count
        if len(self._steps) > MOST_STEPS:
            raise self._refusal(
                f"it has more than the limit of {MOST_STEPS} operations. Use the model's reports"
            )

    def value(self, left_out: slice = slice(0), strict: bool = True) -> float:
        """If `strict`, raises a SolveError where an operation gives no finite number."""
        self._kept[:], self._kept[left_out] = True, False
        stack: list[_Value] = []
        for position, step in enumerate(self._steps):
            arguments = [stack.pop() for _ in range(step.arguments)][::-1]
            result = self._unsampled.get(position) or self._apply(step, arguments)
            if not result.is_sampled:
                self._unsampled[position] = result
            if strict and arguments and not np.isfinite(result.array).all():
                raise SolveError(f"In '{shorten(self._text)}', {_why_undefined(step.op)}.")
            stack.append(result)
        if stack[0].is_series:
            raise self._refusal(
                "this is a series, but a moment is one number. Put it in mean(...) or std(...)"
            )
        if stack[0].array.size > 1:
            raise self._refusal("this is a vector, but a moment is one number. Choose an element, as in k[1]")
        return stack[0].array.item()

    def _apply(self, step: Step, arguments: list[_Value]) -> _Value:
        if step.op == "number":
            return _Value(np.full((1, 1, 1), float(step.text)))
        if step.op == "name":
            return self._named(step.text)
        if step.op in ("next", "expect"):
            raise self._refusal("a moment cannot hold E[...]. Declare that under the model's `reports`")
        if step.op == "steady":
            return self._at_steady_state(arguments[0].variable)
        if step.op in (*STATISTICS, "quantile", "autocorr"):
            return _Value(self._statistic(step.op, arguments)[:, None, None], is_sampled=True)
        return _Value(
            self._transformed(step, arguments),
            is_series=any(argument.is_series for argument in arguments),
            is_sampled=any(argument.is_sampled for argument in arguments),
        )

    def _named(self, name: str) -> _Value:
        if name in self._series:
            return _Value(self._series[name], is_series=True, variable=name)
        if name not in self._parameters:
            hint = suggest(name, [*self._series, *self._parameters])
            raise self._refusal(f"'{shorten(name)}' is neither a variable nor a parameter. {hint}")
        if self._parameters[name].ndim > 1:
            raise self._refusal(f"{name} is a matrix. Write {name}[1, 2], or {name} @ x")
        return _Value(self._parameters[name].reshape(-1, 1, 1))

    def _at_steady_state(self, variable: str) -> _Value:
        if not variable:
            raise self._refusal("steady takes a variable's name alone, as in steady(c) or steady(k)[1]")
        if variable not in self._steady:
            raise self._refusal("data have no steady state")
        if np.isnan(self._steady[variable]).any():
            raise SolveError(f"In '{shorten(self._text)}', the model has no steady state.")
        return _Value(self._steady[variable].reshape(-1, 1, 1))

    def _statistic(self, op: str, arguments: list[_Value]) -> Array:
        if op == "quantile":
            share = self._constant(arguments[1], "the second argument of quantile")
            if not 0 <= share <= 1:
                raise self._refusal(f"a quantile lies between 0 and 1, as 0.05 does, but this is {share:g}")
            return np.quantile(self._sample(self._over_time(op, arguments[0])), share, axis=(1, 2))
        if op == "autocorr":
            series = self._over_time(op, arguments[0])
            op, operands = "corr", [series, self._lagged(series, arguments[1:])]
        else:
            operands = [self._over_time(op, argument) for argument in arguments]
        return STATISTICS[op](*map(self._sample, self._aligned(operands)))

    def _transformed(self, step: Step, arguments: list[_Value]) -> Array:
        op, first = step.op, arguments[0]
        if op == "hp":
            smoothing = self._constant(arguments[1], "the lambda of hp")
            check_smoothing(smoothing)
            return hp_cycle(self._over_time(op, first), smoothing)
        if op == "diff":
            return np.diff(self._over_time(op, first))
        if op == "lag":
            return self._lagged(self._over_time(op, first), arguments[1:])
        if op == "sum":
            return first.array.sum(axis=0, keepdims=True)
        if op == "index":
            return first.array[[self._whole(arguments[1], "an index", len(first.array)) - 1]]
        if op in ("matvec", "entry"):
            return self._of_matrix(step, arguments)
        return calculate(op, *self._aligned([argument.array for argument in arguments]))

    def _of_matrix(self, step: Step, arguments: list[_Value]) -> Array:
        matrix = self._parameters.get(step.text, np.empty(0))
        if step.op == "matvec" and matrix.ndim == 1 and matrix.size:
            matrix = matrix[None]  # an inner product
        if matrix.ndim != 2:
            raise self._refusal(f"{step.text} is not a matrix")
        if step.op == "entry":
            row, column = map(self._whole, arguments, ("a row", "a column"), matrix.shape)
            return np.full((1, 1, 1), matrix[row - 1, column - 1])
        if matrix.shape[1] != len(arguments[0].array):
            raise self._refusal(f"{step.text} @ x needs a vector of {matrix.shape[1]} elements")
        return np.tensordot(matrix, arguments[0].array, axes=1)

    def _lagged(self, series: Array, distance: list[_Value]) -> Array:
        lag = self._whole(distance[0], "a lag", LONGEST_LAG) if distance else 1
        return self._long_enough(series[:, :, :-lag])

    def _aligned(self, arrays: list[Array]) -> list[Array]:
        if len({len(array) for array in arrays} - {1}) > 1:
            raise self._refusal("it combines vectors of different lengths")
        periods = min({array.shape[2] for array in arrays} - {1}, default=1)
        return [array[:, :, -periods:] for array in arrays]

    def _sample(self, series: Array) -> Array:
        kept = self._kept[-series.shape[2] :]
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
    if op in ("log", "sqrt", "power"):
        return f"a {op} is undefined, because its argument is not always positive"
    return "there is a division by zero" if op == "divide" else f"{op} gives no finite number"


def names_in(text: str) -> list[str]:
    return parse(text, VOCABULARY).names


def is_smooth(text: str) -> bool:
    """False if the formula counts periods, so that it moves in small jumps as a parameter changes."""
    counting = {"greater", "less", "at_least", "at_most", "equal", "unequal", "sign"}
    return not any(step.op in counting for step in parse(text, VOCABULARY).steps)


def check_formulas(formulas: Mapping[str, str], model: Model) -> None:
    """Finds every mistake that does not depend on the solution, by a trial on constant series."""
    periods = 2 * LONGEST_LAG
    series = {name: np.broadcast_to(1.0, (n or 1, 1, periods)) for name, n in model.variables.lengths.items()}
    steady = {name: values[:, 0, 0] for name, values in series.items()}
    for name, text in formulas.items():
        with at_key("moments", name), np.errstate(all="ignore"):
            if not isinstance(text, str):
                raise InputError(f"The formula of {name} must be text, such as 'std(c)/std(y)'.")
            Calculation(text, series, model.parameters, steady).value(strict=False)
