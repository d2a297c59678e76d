"""The moments that a spec names, estimated from the long simulation."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from gssa_cli.model.layout import Layout
from gssa_cli.numerics import Array
from gssa_cli.solution.formulas import Calculation, check_formulas, names_in, on_constants
from gssa_cli.solution.simulating import LongRun
from gssa_cli.solvers.economy import Economy
from gssa_cli.support.errors import InputError, SolveError

# How the columns of results.csv begin.
FORMULA, VALUE, ERROR, STEADY = "moments_formula.", "moments.", "moments_se.", "moments_steady."
BLOCKS = 20  # of the jackknife: few enough that each outlasts the economy's memory
SAMPLES = 400  # which measure a standard error to within 4%
LONGEST_SAMPLE = 2500
SAMPLE_BURN_IN = 500


@dataclass(frozen=True)
class Estimate:
    value: float
    standard_error: float | None  # None if the value rests on one stretch of the simulation
    steady_state: float | None  # None if it is undefined there, as a correlation is


def saved_formulas(economy: Economy) -> dict[str, str]:
    return {key.removeprefix(FORMULA): text for key, text in economy.spec.items() if key.startswith(FORMULA)}


def spec_run(economy: Economy) -> LongRun:
    """Gives the simulation behind a spec's moments, in a run and in a calibration's trials alike."""
    return LongRun.of(economy, seed=economy.seed)


def variables_in(economy: Economy, formulas: Iterable[str]) -> Layout:
    names = [name for text in formulas for name in names_in(text) if name in economy.model.variables]
    return economy.layout(names or list(economy.model.states)[:1])


def by_name(layout: Layout, series: Array) -> dict[str, Array]:
    return {name: series[rows] for name, rows in layout.rows.items()}


class SimulatedSample:
    """Simulates once the variables that some formulas need."""

    def __init__(self, run: LongRun, formulas: Iterable[str]) -> None:
        layout = variables_in(run.economy, formulas)
        self._model = run.economy.model
        self._series = by_name(layout, run.series(layout))
        self._steady = by_name(layout, run.economy.steady_values(layout))

    def value(self, text: str) -> float:
        return self.calculation(text).value()

    def calculation(self, text: str) -> Calculation:
        return Calculation(text, self._series, self._model.parameters, self._steady)

    def estimate(self, text: str) -> Estimate:
        value, error = value_and_error(self.calculation(text))
        try:
            steady = on_constants(text, self._model, self._steady).value()
        except SolveError:
            steady = None
        return Estimate(value, error, steady)


def value_and_error(calculation: Calculation) -> tuple[float, float | None]:
    value = calculation.value()
    partial_values = [calculation.value(block, strict=False) for block in time_blocks(calculation.periods)]
    error = float(jackknife_error(np.array(value), np.array(partial_values)))
    return value, error if math.isfinite(error) else None


def sampling_covariance(economy: Economy, formulas: Sequence[str], lengths: Sequence[int]) -> Array:
    """Gives the covariance of statistics that are computed from samples of these lengths, if the model is
    true.

    It is measured on many simulated samples. A very long sample is imitated by a shorter one, whose
    variance is scaled down in proportion.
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
    sample = SimulatedSample(run, formulas.values())
    return {name: sample.estimate(text) for name, text in formulas.items()}


def moment_columns(
    economy: Economy | None, formulas: Mapping[str, str]
) -> tuple[dict[str, float | None], str]:
    """Gives a row's columns of moments, and why any of them is empty."""
    columns: dict[str, float | None] = {
        prefix + name: None for prefix in (VALUE, ERROR, STEADY) for name in formulas
    }
    if economy is None:
        return columns, ""
    try:
        sample = SimulatedSample(spec_run(economy), formulas.values())
    except (SolveError, InputError) as error:
        return columns, f"There are no moments. {error}"
    problems = []
    for name, text in formulas.items():
        try:
            found = sample.estimate(text)
        except SolveError as error:
            problems.append(f"The moment {name} has no value. {error}")
        else:
            columns[VALUE + name] = found.value
            columns[ERROR + name], columns[STEADY + name] = found.standard_error, found.steady_state
    return columns, " ".join(problems)


def estimates_in(row: Mapping[str, Any]) -> dict[str, Estimate]:
    """Gives the moments that have a value in a row of results."""
    names = [key.removeprefix(VALUE) for key in row if key.startswith(VALUE) and row[key] is not None]
    return {name: Estimate(row[VALUE + name], row[ERROR + name], row[STEADY + name]) for name in names}


def time_blocks(periods: int) -> Iterator[slice]:
    """Gives the stretches that the jackknife leaves out in turn."""
    edges = np.linspace(0, periods, min(BLOCKS, periods) + 1).round().astype(int)
    return (slice(start, stop) for start, stop in pairwise(edges))


def jackknife_error(estimate: Array, without_each_block: Iterable[Array]) -> Array:
    """Gives the block jackknife of Künsch: se² = (B - 1)/B Σ (θ without block b - θ)²."""
    squares, count = np.zeros(np.shape(estimate)), 0
    for partial in without_each_block:
        squares, count = squares + (partial - estimate) ** 2, count + 1
    return np.sqrt((count - 1) / count * squares)
