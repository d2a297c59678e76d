"""The moments that a spec names, estimated from the long simulation, and their standard errors."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import astuple, dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from gssa_cli.model.layout import Layout
from gssa_cli.numerics import Array
from gssa_cli.solution.formulas import Calculation, by_name, check_formulas, names_in, on_constants
from gssa_cli.solution.simulating import LongRun
from gssa_cli.solvers.economy import Economy
from gssa_cli.support.errors import GssaError, InputError, SolveError

# How the columns of results.csv begin.
FORMULA, VALUE, ERROR, STEADY = "moments_formula.", "moments.", "moments_se.", "moments_steady."
PREFIXES = VALUE, ERROR, STEADY  # in the order of an Estimate's fields
BLOCKS = 20  # of the jackknife: few enough that each outlasts the economy's memory
SAMPLES = 400  # which measure a standard error to within 4%
LONGEST_SAMPLE = 2500
SAMPLE_BURN_IN = 500


@dataclass(frozen=True)
class Estimate:
    value: float
    standard_error: float | None  # None if the value rests on one stretch of the simulation
    steady_state: float | None  # None if it is undefined there, as a correlation is


def saved_formulas(economy: Economy, prefix: str = FORMULA) -> dict[str, str]:
    return {key.removeprefix(prefix): text for key, text in economy.spec.items() if key.startswith(prefix)}


def variables_in(economy: Economy, formulas: Iterable[str]) -> Layout:
    names = [name for text in formulas for name in names_in(text) if name in economy.model.variables]
    return economy.layout(names or list(economy.model.states)[:1])


class SimulatedSample:
    """Simulates once the variables that some formulas need: by default on the run of the spec's moments."""

    def __init__(self, economy: Economy, formulas: Iterable[str], run: LongRun | None = None) -> None:
        self._model, layout = economy.model, variables_in(economy, formulas)
        self._series = by_name(layout, (run or LongRun.of(economy, seed=economy.seed)).series(layout))
        self._steady = by_name(layout, economy.steady_values(layout))
        self._cycles: dict = {}

    def calculation(self, text: str) -> Calculation:
        return Calculation(text, self._series, self._model.parameters, self._steady, self._cycles)

    def estimate(self, text: str) -> Estimate:
        value, error = value_and_error(self.calculation(text))
        with suppress(SolveError):
            return Estimate(value, error, on_constants(text, self._model, self._steady).value())
        return Estimate(value, error, None)


def value_and_error(calculation: Calculation) -> tuple[float, float | None]:
    value = calculation.value()
    error = jackknife_error(np.array(value), calculation.periods, partial(calculation.value, strict=False))
    return value, float(error) if np.isfinite(error) else None


def sampling_covariance(economy: Economy, formulas: Sequence[str], lengths: Sequence[int]) -> Array:
    """Gives the covariance of statistics from samples of these lengths, as many simulated samples show it.

    A very long sample is imitated by a shorter one, whose variance is scaled down in proportion.
    """
    layout, shrinking = variables_in(economy, formulas), max(max(lengths) / LONGEST_SAMPLE, 1)
    periods = round(max(lengths) / shrinking)
    statistics = np.empty((SAMPLES, len(formulas)))
    for sample, row in enumerate(statistics):
        run = LongRun(economy, periods, SAMPLE_BURN_IN, seed=economy.seed + 1 + sample)
        series = economy.finite_values(layout, run.path())[:, None]
        for column, (text, length) in enumerate(zip(formulas, lengths, strict=True)):
            latest = by_name(layout, series[:, :, -math.ceil(length / shrinking) :])
            row[column] = Calculation(text, latest, economy.model.parameters, {}).value(strict=False)
    usable = statistics[np.isfinite(statistics).all(axis=1)]
    if len(usable) < SAMPLES / 2:
        raise SolveError("The moments are undefined in most samples of the data's length.")
    return np.atleast_2d(np.cov(usable.T)) / shrinking


def estimates(run: LongRun, formulas: Mapping[str, str]) -> dict[str, Estimate]:
    if not isinstance(formulas, Mapping):
        raise InputError("Give the formulas by name, as in {'smoothness': 'std(c)/std(y)'}.")
    if not formulas:
        return {}
    check_formulas(formulas, run.economy.model)
    sample = SimulatedSample(run.economy, formulas.values(), run)
    return {name: sample.estimate(text) for name, text in formulas.items()}


def moment_columns(economy: Economy | None, formulas: Mapping[str, str]) -> tuple[dict[str, Any], str]:
    """Gives a row's columns of moments, and why any of them is empty."""
    columns, problems = dict.fromkeys(prefix + name for prefix in PREFIXES for name in formulas), []
    if economy is None:
        return columns, ""
    try:
        sample = SimulatedSample(economy, formulas.values())
    except GssaError as error:
        return columns, f"There are no moments. {error}"
    for name, text in formulas.items():
        try:
            columns.update(zip([x + name for x in PREFIXES], astuple(sample.estimate(text)), strict=True))
        except SolveError as error:
            problems.append(f"The moment {name} has no value. {error}")
    return columns, " ".join(problems)


def estimates_in(row: Mapping[str, Any]) -> dict[str, Estimate]:
    """Gives the moments that have a value in a row of results."""
    names = [key.removeprefix(VALUE) for key in row if key.startswith(VALUE) and row[key] is not None]
    return {name: Estimate(*(row[prefix + name] for prefix in PREFIXES)) for name in names}


def jackknife_error(estimate: Array | float, periods: int, without: Callable[[slice], Any]) -> Array:
    """Gives the block jackknife of Künsch: se² = (B - 1)/B Σ (θ without block b - θ)²."""
    count = min(BLOCKS, periods)
    edges = np.linspace(0, periods, count + 1).round().astype(int)
    squares = sum((without(slice(start, stop)) - estimate) ** 2 for start, stop in pairwise(edges))
    return np.sqrt((count - 1) / count * squares)
