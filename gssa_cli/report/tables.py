"""The tables of each kind of result, and the numbers that its CSV file holds.

Where solutions are compared, each has its own column.
"""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from itertools import combinations
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from gssa_cli.accuracy.euler_errors import Errors
from gssa_cli.io.csv_writer import write_numbers, write_rows
from gssa_cli.numerics import Array
from gssa_cli.report.table import DASH, Table, fixed, number, numbers_table, with_error
from gssa_cli.solution.comparison import own_name
from gssa_cli.solution.moments import Moments
from gssa_cli.solution.series import Series, Traces, by_label
from gssa_cli.solution.statistics import Estimate
from gssa_cli.solution.welfare import COLUMNS, Welfare, WelfareComparison
from gssa_cli.support.errors import InputError

if TYPE_CHECKING:
    from gssa_cli.calibration.findings import Calibrated
    from gssa_cli.calibration.optimization import Optimum

Cells = Callable[[Moments, str], list[str]]  # of one variable
WELFARE_DIGITS = 10  # because policies differ by little
WELFARE_HEADER = ["conditional", "mean", "gain, %"]
GAIN = "The gain is the rise in steady consumption that is as good as the conditional welfare."


def tables_of(result: Any, most_rows: int | None = None) -> list[Table]:
    errors = [_errors_table(result.compared)] if getattr(result, "compared", None) else []
    if isinstance(result, Series):
        return [*errors, _series_table(result, most_rows)]
    if isinstance(result, Moments):
        return errors + (
            [_cycle_table(result, result.reference)] if result.reference else _moments_tables(result)
        )
    if isinstance(result, Welfare):
        return [_welfare_table(WelfareComparison(**vars(result)))]
    if hasattr(result, "space"):
        return _calibration_tables(result) if hasattr(result, "targets") else _optimum_tables(result)
    raise InputError(f"There is no table of a {type(result).__name__}.")


def write_csv(result: Any, path: Path) -> int:
    """Writes a result's numbers in full, and gives the count of rows."""
    if isinstance(result, Series):
        periods, columns = _columns(result)
        write_numbers(path, ["period", *columns], [periods, *columns.values()])
        return len(periods)
    rows: list[Any]
    if isinstance(result, Moments):
        numbers = result.all_columns()
        header, rows = ["variable", *numbers], list(zip(result.mean, *numbers.values(), strict=True))
    elif isinstance(result, WelfareComparison):
        header = ["policy", *COLUMNS, *(f"{key} se" for key in COLUMNS), "gain over the other"]
        pairs = zip(result.by_name.items(), (result.gain_over, None), strict=False)
        rows = [
            [name, x.conditional, x.mean, x.gain, *x.standard_error.values(), over]
            for (name, x), over in pairs
        ]
    else:
        header, rows = [*result.parameters, result.objective], [[*x.values(), y] for x, y in result.trials]
    write_rows(path, [header, *rows])
    return len(rows)


def _columns(series: Series) -> tuple[Array, dict[str, Array]]:
    """Gives the periods; and the series, with the errors of a path under risk."""
    if not isinstance(series, Traces):
        return np.arange(len(next(iter(series.values())))), by_label(series)
    errors, periods = getattr(series, "errors", None) or {}, series.periods
    return periods, series.columns() | {
        f"log10 {kind} error": x[: len(periods)] for kind, x in errors.items()
    }


def _series_table(series: Series, most_rows: int | None) -> Table:
    (periods, columns), note = _columns(series), ""
    if isinstance(series, Traces):
        band = [f"A percentage heads that quantile of the {series.outcomes}."] * bool(series.band)
        note = " ".join([series.description, *series.remarks, *band])
    rows = zip(*(column[:most_rows].tolist() for column in (periods, *columns.values())), strict=True)
    return numbers_table(["period", *columns], rows, note=note)


def _errors_table(by_solution: Mapping[str, Errors]) -> Table:
    kinds, found = ("mean", "max", "policy"), by_solution.values()
    rows = [[f"{kind} error", *(fixed(getattr(errors, kind), 2) for errors in found)] for kind in kinds]
    return Table(["log10", *by_solution], rows, note="Errors are on each solution's test sample.")


def _side_by_side(header: list[str], cells: Mapping[str, Mapping[str, list[str]]], note: str) -> Table:
    """Tabulates each solution's rows by name. Several get a column each, and a panel for each heading."""
    if len(cells) == 1:
        return Table(header, [[name, *row] for name, row in cells[""].items()], note=note)
    rows: list[list[str] | str] = []
    for column, heading in enumerate(header[1:]):
        rows.append(heading)
        for name in cells[""]:
            rows.append([f"  {name}", *(x[name][column] if name in x else DASH for x in cells.values())])
    return Table([header[0], *(name or own_name(cells) for name in cells)], rows, note=note)


def estimates_table(by_solution: Mapping[str, Mapping[str, Estimate]], note: str = "") -> Table:
    def row(one: Estimate) -> list[str]:
        return [number(one.value), number(one.standard_error, 2), number(one.steady_state)]

    cells = {solution: {name: row(x) for name, x in found.items()} for solution, found in by_solution.items()}
    return _side_by_side(["moment", "value", "standard error", "steady state"], cells, note)


def _by_variable(first: Moments, header: list[str], cells: Cells, note: str) -> Table:
    rows = {
        solution: {first.names[name]: cells(found, name) for name in first.mean if name in found.mean}
        for solution, found in {"": first, **first.against}.items()
    }
    return _side_by_side(header, rows, note)


def _moments_tables(first: Moments) -> list[Table]:
    """Gives the levels and deviations, the correlations, and any shares of the variance."""

    def cells(found: Moments, name: str) -> list[str]:
        return [
            number(found.steady_state[name]),
            number(found.stochastic_steady_state[name]),
            with_error(found.mean[name], found.standard_error.mean[name]),
            with_error(found.std[name], found.standard_error.std[name]),
            *(fixed(value, 4) for value in found.autocorrelation[name]),
        ]

    lags = [f"lag {lag}" for lag, _ in enumerate(next(iter(first.autocorrelation.values())), 1)]
    largest = _largest(first.standard_error.autocorrelation.values(), "autocorrelations")
    header = ["variable", "steady state", "stochastic s.s.", "mean", "std", *lags]
    tables = [
        _by_variable(first, header, cells, f"{first.description} Standard errors are in brackets{largest}.")
    ]
    if len(first.mean) > 1:
        tables.append(_correlation_table(first))
    if first.variance_share:
        tables.append(_by_variable(first, ["% of variance", *_sources(first)], partial(_shares, first), ""))
    return tables


def _correlation_table(first: Moments) -> Table:
    """Gives one solution a matrix, and several a row for each pair of variables."""
    largest = _largest(map(dict.values, first.standard_error.correlation.values()), "correlations")
    names, note = list(first.mean), f"Standard errors come from the same simulation{largest}."
    if not first.against:
        rows = [[first.names[x], *(fixed(r, 3) for r in first.correlation[x].values())] for x in names]
        return Table(["correlation", *names], rows, note=note)
    solutions = {own_name(first.against): first, **first.against}
    rows = [
        [f"{a}, {b}", *(fixed(found.correlation.get(a, {}).get(b), 3) for found in solutions.values())]
        for a, b in combinations(names, 2)
    ]
    return Table(["correlation", *solutions], rows, note=note)


def _cycle_table(first: Moments, reference: str) -> Table:
    def cells(found: Moments, name: str) -> list[str]:
        scale = 100 if name in found.logged else 1
        std = with_error(scale * found.std[name], scale * found.standard_error.std[name])
        others = (
            found.relative_std[name],
            found.autocorrelation[name][0],
            *found.cross_correlation[name].values(),
        )
        return [std, *(fixed(value, 2) for value in others), *_shares(first, found, name)]

    dates = [f"t{lead:+d}" if lead else "t" for lead in first.cross_correlation[reference]]
    note, shocks = first.description, [f"% {shock}" for shock in _sources(first)]
    if first.logged:
        note += " The std of a logarithm is multiplied by 100, so it is in percent."
        note += " Other rows are in their own units." * (len(first.logged) < len(first.mean))
    note += f" Column t+j is the correlation of the variable at t+j with {reference} at t."
    note += " The last columns are each shock's share of the variance." * bool(shocks)
    largest = _largest(map(dict.values, first.standard_error.cross_correlation.values()), "correlations")
    header = ["variable", "std", f"std / {reference}", "autocorr", *dates, *shocks]
    return _by_variable(first, header, cells, f"{note} Standard errors are in brackets{largest}.")


def _sources(moments: Moments) -> list[str]:
    return list(next(iter(moments.variance_share.values()), {}))


def _shares(first: Moments, found: Moments, name: str) -> list[str]:
    shares = [found.variance_share[name].get(source) for source in _sources(first)]
    return [fixed(share and 100 * share, 1) for share in shares]


def _largest(rows: Iterable[Iterable[Any]], kind: str) -> str:
    errors = [error for row in rows for error in row if error is not None]
    return f"; those of the {kind} are at most {max(errors):.2g}" if errors else ""


def _calibration_tables(found: "Calibrated") -> list[Table]:
    errors, rows = found.standard_errors, []
    for name, low, high in ((x.label, x.low, x.high) for x in found.space.unknowns):
        error = [number(errors[name], 2)] if errors else []
        rows.append([name, found.parameters[name], *error, low, high, found.remarks[name]])
    header = ["parameter", "value", *["standard error"] * bool(errors), "lowest", "highest", ""]
    moments = {name: estimate.value for name, estimate in found.moments.items()}
    gaps = [[name, x, moments[name], number(moments[name] - x, 2)] for name, x in found.targets.items()]
    return [numbers_table(header, rows), numbers_table(["moment", "target", "model", "gap"], gaps)]


def _optimum_tables(found: "Optimum") -> list[Table]:
    own = zip(found.space.unknowns, found.space.own_values, strict=True)
    rows = [[x.label, found.parameters[x.label], value, x.low, x.high] for x, value in own]
    parameters = numbers_table(["parameter", "best", "the spec", "lowest", "highest"], rows)
    if found.welfare:
        return [parameters, _welfare_table(found.welfare)]
    values = [found.objective, found.value, found.own_value]
    return [parameters, numbers_table(["objective", "best", "the spec"], [values], WELFARE_DIGITS)]


def welfare_row_table(row: Mapping[str, Any]) -> Table:
    conditional, mean, gain = (row[f"welfare.{name}"] for name in COLUMNS)
    cells = ["welfare", conditional, mean, number(gain and 100 * gain, 5)]
    return numbers_table(
        ["", *WELFARE_HEADER], [cells], WELFARE_DIGITS, note=f"From the steady state. {GAIN}"
    )


def _welfare_table(found: WelfareComparison) -> Table:
    def level(one: Welfare, key: str) -> str:
        value, error = getattr(one, key), one.standard_error[key]
        return (
            with_error(value, error)
            if error and error >= 1e-7 * abs(value)
            else number(value, WELFARE_DIGITS)
        )

    rows: list[list[Any]] = []
    for name, one in found.by_name.items():
        gain = (
            None if one.gain is None else with_error(100 * one.gain, 100 * (one.standard_error["gain"] or 0))
        )
        rows.append([name, level(one, "conditional"), level(one, "mean"), gain])
    (own, other), against, over = found.names, found.against, found.gain_over
    note = f"From the steady state{f' of {other}' if against else ''}. {GAIN}"
    if against:
        gaps = found.conditional - against.conditional, found.mean - against.mean
        rows.append(["difference", *gaps, over and 100 * over])
        note += (
            f" The last gain is the rise in consumption under {other} that is as good as a change to {own}."
        )
    return numbers_table(
        ["welfare", *WELFARE_HEADER], rows, 5, note=f"{note} Standard errors are in brackets."
    )
