"""The tables of series and of moments. Where solutions are compared, each has its own column."""

from collections.abc import Callable, Iterable, Mapping
from itertools import combinations
from typing import Any

from gssa_cli.accuracy.euler_errors import Errors
from gssa_cli.numerics import Array
from gssa_cli.report.measures import number, with_error
from gssa_cli.report.table import DASH, Table
from gssa_cli.solution.comparison import own_name
from gssa_cli.solution.moments import Moments
from gssa_cli.solution.statistics import Estimate

Cells = Callable[[Moments, str], list[str]]  # of one variable


def _fixed(value: float | None, decimals: int) -> str:
    return DASH if value is None else f"{round(value, decimals) + 0:.{decimals}f}"


def series_table(
    columns: Mapping[str, Array], most_rows: int | None, note: str = "", first: int = 0
) -> Table:
    periods = zip(*(column[:most_rows].tolist() for column in columns.values()), strict=True)
    return Table(
        ["period", *columns],
        [[str(period), *map(number, row)] for period, row in enumerate(periods, first)],
        note=note,
    )


def errors_table(by_solution: Mapping[str, Errors]) -> Table:
    rows: list[list[str] | str] = [
        [f"{kind} error", *(_fixed(getattr(errors, kind), 2) for errors in by_solution.values())]
        for kind in ("mean", "max", "policy")
    ]
    return Table(["log10", *by_solution], rows, note="Errors are on each solution's test sample.")


def _side_by_side(header: list[str], cells: Mapping[str, Mapping[str, list[str]]], note: str) -> Table:
    """Builds a table.

    `cells` has rows by name for each solution. Several get a column each, and a panel for each heading.
    """
    if len(cells) == 1:
        return Table(header, [[name, *row] for name, row in cells[""].items()], note=note)
    rows: list[list[str] | str] = []
    for column, heading in enumerate(header[1:]):
        rows.append(heading)
        rows += [
            [f"  {name}", *(x[name][column] if name in x else DASH for x in cells.values())]
            for name in cells[""]
        ]
    return Table([header[0], *(name or own_name(cells) for name in cells)], rows, note=note)


def estimates_table(by_solution: Mapping[str, Mapping[str, Estimate]], note: str = "") -> Table:
    cells = {
        solution: {
            name: [number(one.value), number(one.standard_error, 2), number(one.steady_state)]
            for name, one in found.items()
        }
        for solution, found in by_solution.items()
    }
    return _side_by_side(["moment", "value", "standard error", "steady state"], cells, note)


def moments_tables(first: Moments) -> list[Table]:
    """Gives the business-cycle table, or else levels and deviations, correlations, and shares of variance."""
    if first.reference:
        return [_cycle_table(first, first.reference)]
    names, errors = list(first.mean), first.standard_error

    def main_cells(found: Moments, name: str) -> list[str]:
        return [
            number(found.steady_state[name]),
            number(found.stochastic_steady_state[name]),
            with_error(found.mean[name], found.standard_error.mean[name]),
            with_error(found.std[name], found.standard_error.std[name]),
            *(_fixed(value, 4) for value in found.autocorrelation[name]),
        ]

    lags = [f"lag {lag}" for lag in range(1, len(first.autocorrelation[names[0]]) + 1)]
    largest = _largest(errors.autocorrelation.values(), "autocorrelations")
    header = ["variable", "steady state", "stochastic s.s.", "mean", "std", *lags]
    tables = [
        _by_variable(
            first, header, main_cells, f"{first.description} Standard errors are in brackets{largest}."
        )
    ]
    if len(names) > 1:
        tables.append(_correlation_table(first))
    if first.variance_share:
        tables.append(
            _by_variable(first, ["% of variance", *first.variance_share[names[0]]], _share_cells(first), "")
        )
    return tables


def _correlation_table(first: Moments) -> Table:
    """Tabulates the correlations.

    One solution gets a matrix, and several get a row for each pair of variables.
    """
    names = list(first.mean)
    largest = _largest(map(dict.values, first.standard_error.correlation.values()), "correlations")
    note = f"Standard errors come from the same simulation{largest}."
    if not first.against:
        return _by_variable(
            first,
            ["correlation", *names],
            lambda found, x: [_fixed(r, 3) for r in found.correlation[x].values()],
            note,
        )
    solutions = {own_name(first.against): first, **first.against}
    rows: list[list[str] | str] = [
        [f"{a}, {b}", *(_fixed(found.correlation.get(a, {}).get(b), 3) for found in solutions.values())]
        for a, b in combinations(names, 2)
    ]
    return Table(["correlation", *solutions], rows, note=note)


def _cycle_table(first: Moments, reference: str) -> Table:
    note = first.description
    leads, shares = first.cross_correlation[reference], _share_cells(first)

    def cells(found: Moments, name: str) -> list[str]:
        scale = 100 if name in found.logged else 1
        return [
            with_error(scale * found.std[name], scale * found.standard_error.std[name]),
            _fixed(found.relative_std[name], 2),
            _fixed(found.autocorrelation[name][0], 2),
            *(_fixed(value, 2) for value in found.cross_correlation[name].values()),
            *shares(found, name),
        ]

    dates = [f"t{lead:+d}" if lead else "t" for lead in leads]
    shocks = [f"% {shock}" for shock in first.variance_share.get(reference, {})]
    if first.logged:
        note += " The std of a logarithm is multiplied by 100, so it is in percent."
        note += " Other rows are in their own units." * (len(first.logged) < len(first.mean))
    note += f" Column t+j is the correlation of the variable at t+j with {reference} at t."
    if shocks:
        note += " The last columns are each shock's share of the variance."
    largest = _largest(
        (row.values() for row in first.standard_error.cross_correlation.values()), "correlations"
    )
    header = ["variable", "std", f"std / {reference}", "autocorr", *dates, *shocks]
    return _by_variable(first, header, cells, f"{note} Standard errors are in brackets{largest}.")


def _share_cells(first: Moments) -> Cells:
    shocks = next(iter(first.variance_share.values()), {})

    def cells(found: Moments, name: str) -> list[str]:
        shares = [found.variance_share[name].get(shock) for shock in shocks]
        return [DASH if share is None else f"{100 * share:.1f}" for share in shares]

    return cells


def _by_variable(first: Moments, header: list[str], cells: Cells, note: str) -> Table:
    rows = {
        solution: {first.names[name]: cells(found, name) for name in first.mean if name in found.mean}
        for solution, found in {"": first, **first.against}.items()
    }
    return _side_by_side(header, rows, note)


def _largest(rows: Iterable[Iterable[Any]], kind: str) -> str:
    errors = [error for row in rows for error in row if error is not None]
    return f"; those of the {kind} are at most {max(errors):.2g}" if errors else ""
