"""`table`: the tables of each kind of result, and the numbers that its CSV file holds."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from gssa_cli.io.csv_writer import field, write_numbers, write_rows
from gssa_cli.io.results.rows import read_results
from gssa_cli.io.results.sheet import Record, unquoted
from gssa_cli.model.selection import names_listed
from gssa_cli.numerics import Array
from gssa_cli.report.pivot import sweep_table
from gssa_cli.report.series_tables import errors_table, moments_tables, series_table
from gssa_cli.report.table import FORMATS, Table
from gssa_cli.solution.moments import Moments
from gssa_cli.solution.series import Series, Traces, by_label
from gssa_cli.support.errors import InputError, suggest


def table(
    source: Any,
    format: str = "text",
    *,
    rows: Sequence[str] = (),
    columns: Sequence[str] = (),
    where: Any = None,
    statistics: Sequence[str] = (),
    over_seeds: bool = False,
    cumulative: bool = False,
) -> str:
    """Writes a result as the command that gives it would print it.

    Args:
        source: A sweep or its folder; or what `solve`, `simulate`, `moments`, `irf`, `events`, `path`,
            `welfare`, `calibrate` or `optimize` gives.
        format: "text", "markdown" or "latex", which needs the booktabs package.
        rows: For a sweep, the keys that go down.
        columns: For a sweep, the keys that go across.
        where: For a sweep, picks cells, as in `{"gamma": 2}`.
        statistics: For a sweep, what to show: mean, max, policy, root, CPU, iterations, or moments by name.
        over_seeds: For a sweep, whether to average the cells that differ in their seed alone.
        cumulative: For a sweep, whether to add up CPU time over degrees.

    Returns:
        The text of its tables.
    """
    if format not in FORMATS:
        raise InputError(f"There is no format '{format}'. {suggest(str(format), FORMATS)}")
    if isinstance(source, str | PathLike) or hasattr(source, "folder"):  # a sweep
        arrangement = names_listed(rows), names_listed(columns), names_listed(statistics)
        tables = [sweep_table(records_of(source), where, *arrangement, over_seeds, cumulative)]
    elif rows or columns or where or statistics or over_seeds or cumulative:
        raise InputError("These options arrange a sweep, but this is not one.")
    else:
        tables = tables_of(source)
    return "\n".join(map(FORMATS[format], tables))


def records_of(source: Any) -> list[Record]:
    """Gives the rows of a result folder, a sweep or a run, as results.csv holds them."""
    if isinstance(source, str | PathLike):
        return read_results(Path(source))
    if not hasattr(source, "rows"):
        raise InputError(f"This needs a sweep or a result folder, not {type(source).__name__}.")
    return [{key: unquoted(field(value)) for key, value in row.items()} for row in source.rows]


def tables_of(result: Any, most_rows: int | None = None) -> list[Table]:
    errors = [errors_table(result.compared)] if getattr(result, "compared", None) else []
    if isinstance(result, Moments):
        return errors + moments_tables(result)
    if isinstance(result, Traces):
        band = [f"A percentage heads that quantile of the {result.outcomes}."] * bool(result.band)
        note = " ".join([result.description, *result.remarks, *band])
        return [*errors, series_table(_columns(result), most_rows, note, int(result.periods[0]))]
    if isinstance(result, Series):
        return [series_table(_columns(result), most_rows)]
    if hasattr(result, "solutions"):  # of a run
        from gssa_cli.report.summaries import run_tables
        from gssa_cli.solution.solution import economy_of

        last = result.solutions.get(result.rows[-1]["degree"])
        return run_tables(
            [row for row in result.rows if row["cpu_seconds"] is not None] or result.rows,
            economy_of(last) if last else None,
        )
    from gssa_cli.report.search_tables import search_tables  # which imports the searches

    return search_tables(result)


def write_csv(result: Any, path: Path) -> int:
    """Writes a result's numbers in full, and gives the count of rows."""
    if isinstance(result, Series):
        columns = _columns(result)
        periods = (
            result.periods if isinstance(result, Traces) else np.arange(len(next(iter(columns.values()))))
        )
        write_numbers(path, ["period", *columns], [periods, *columns.values()])
        return len(periods)
    if isinstance(result, Moments):
        grid = result.grid()
    else:
        from gssa_cli.report.search_tables import search_grid

        grid = search_grid(result)
    write_rows(path, grid)
    return len(grid) - 1


def _columns(series: Series) -> dict[str, Array]:
    if not isinstance(series, Traces):
        return by_label(series)
    errors = getattr(series, "errors", None) or {}  # of a path under risk
    return series.columns() | {f"log10 {kind} error": x[: len(series.periods)] for kind, x in errors.items()}
