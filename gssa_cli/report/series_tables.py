"""The tables of `gssa simulate`, `moments` and `irf`.

Those that compare solutions take them by name. The first is the user's own, and its name is empty.
"""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar

from gssa_cli.accuracy.euler_errors import Errors
from gssa_cli.model.model import Model
from gssa_cli.model.selection import described, unit_of
from gssa_cli.numerics import Array
from gssa_cli.report.measures import number, with_error
from gssa_cli.report.table import DASH, Table
from gssa_cli.solution.moments.estimates import Estimate
from gssa_cli.solution.moments.table import Moments

Column = TypeVar("Column")
Cells = Callable[[Moments, str], list[str]]  # of one variable


def _fixed(value: float | None, decimals: int) -> str:
    return DASH if value is None else f"{round(value, decimals) + 0:.{decimals}f}"


def qualified(name: str, solution: str) -> str:
    return f"{name} ({solution})" if solution else name


def interleaved(by_solution: Mapping[str, Mapping[str, Column]]) -> dict[str, Column]:
    """Each column of the first solution, followed by the same column of the others."""
    return {
        qualified(name, solution): columns[name]
        for name in next(iter(by_solution.values()))
        for solution, columns in by_solution.items()
        if name in columns
    }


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
    return Table(
        ["solution", "mean error", "max error", "policy error"],
        [
            [name, f"{errors.mean:.2f}", f"{errors.max:.2f}", _fixed(errors.policy, 2)]
            for name, errors in by_solution.items()
        ],
        note="Errors are log10, on each solution's test sample.",
    )


def estimates_table(by_solution: Mapping[str, Mapping[str, Estimate]], note: str = "") -> Table:
    return Table(
        ["moment", "value", "standard error", "steady state"],
        [
            [name, number(found.value), number(found.standard_error, 2), number(found.steady_state)]
            for name, found in interleaved(by_solution).items()
        ],
        note=note,
    )


def moments_grid(by_solution: Mapping[str, Moments]) -> list[list[Any]]:
    """A header and a row for each variable, with every number in full."""
    first = next(iter(by_solution.values()))
    columns = {
        qualified(heading, solution): dict(zip(found.mean, column, strict=True))
        for solution, found in by_solution.items()
        for heading, column in found.columns().items()
    }
    rows = [[name, *(column.get(name) for column in columns.values())] for name in first.mean]
    return [["variable", *columns], *rows]


def moments_tables(model: Model, by_solution: Mapping[str, Moments], note: str) -> list[Table]:
    """Levels and deviations, then correlations, and then any shares of the variance."""
    first = next(iter(by_solution.values()))
    names = list(first.mean)
    lags = range(1, len(first.autocorrelation[names[0]]) + 1)

    def main_cells(found: Moments, name: str) -> list[str]:
        errors = found.standard_error
        return [
            number(found.steady_state[name]),
            number(found.stochastic_steady_state[name]),
            with_error(found.mean[name], errors.mean[name]),
            with_error(found.std[name], errors.std[name]),
            *(_fixed(value, 4) for value in found.autocorrelation[name]),
        ]

    def correlations(found: Moments, name: str) -> list[str]:
        return [_fixed(found.correlation[name].get(other), 3) for other in names]

    main_header = ["variable", "steady state", "stochastic s.s.", "mean", "std", *(f"lag {n}" for n in lags)]
    errors = first.standard_error
    note += (
        f" Standard errors are in brackets{_largest(errors.autocorrelation.values(), 'autocorrelations')}."
    )
    tables = [Table(main_header, _rows(model, by_solution, main_cells), note=note)]
    if len(names) > 1:
        largest = _largest((row.values() for row in errors.correlation.values()), "correlations")
        note = f"Standard errors come from the same simulation{largest}."
        tables.append(Table(["correlation", *names], _rows(model, by_solution, correlations), note=note))
    if first.variance_share:
        header = ["% of variance", *first.variance_share[names[0]]]
        tables.append(Table(header, _rows(model, by_solution, _share_cells(first))))
    return tables


def cycle_table(model: Model, by_solution: Mapping[str, Moments], reference: str, note: str) -> Table:
    """The business-cycle table."""
    first = next(iter(by_solution.values()))
    scale = 100 if first.logged else 1
    leads, shares = first.cross_correlation[reference], _share_cells(first)

    def cells(found: Moments, name: str) -> list[str]:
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
        note += " The std is multiplied by 100, so that of a logarithm is in percent."
    note += f" Column t+j is the correlation of the variable at t+j with {reference} at t."
    if shocks:
        note += " The last columns are each shock's share of the variance."
    largest = _largest(
        (row.values() for row in first.standard_error.cross_correlation.values()), "correlations"
    )
    return Table(
        ["variable", "std", f"std / {reference}", "autocorr", *dates, *shocks],
        _rows(model, by_solution, cells),
        note=f"{note} Standard errors are in brackets{largest}.",
    )


def _share_cells(first: Moments) -> Cells:
    shocks = next(iter(first.variance_share.values()), {})

    def cells(found: Moments, name: str) -> list[str]:
        shares = [found.variance_share[name].get(shock) for shock in shocks]
        return [DASH if share is None else f"{100 * share:.1f}" for share in shares]

    return cells


def _rows(model: Model, by_solution: Mapping[str, Moments], cells: Cells) -> list[list[str] | str]:
    rows = {
        solution: {_row_name(model, name, name in found.logged): cells(found, name) for name in found.mean}
        for solution, found in by_solution.items()
    }
    return [[name, *row] for name, row in interleaved(rows).items()]


def _row_name(model: Model, name: str, logged: bool) -> str:
    """As in 'Output, y (goods)'. A logarithm has no unit."""
    words, unit = described(model, name), unit_of(model, name)
    return qualified(name if words == name else f"{words}, {name}", "" if logged else unit)


def _largest(rows: Iterable[Iterable[Any]], kind: str) -> str:
    errors = [error for row in rows for error in row if error is not None]
    return f"; those of the {kind} are at most {max(errors):.2g}" if errors else ""
