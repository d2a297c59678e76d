"""`table`: a result as text, Markdown or LaTeX."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from gssa_cli.io.csv_writer import field
from gssa_cli.io.results import conditions, read_results, selected
from gssa_cli.io.sheet import Record, unquoted
from gssa_cli.report.pivot import cumulated, pivot
from gssa_cli.report.table import FORMATS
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
        records = records_of(source)  # times are added up before `where` can leave out the lower degrees
        picked = selected(cumulated(records) if cumulative else records, conditions(where))
        down, across, names = ([x] if isinstance(x, str) else x or () for x in (rows, columns, statistics))
        tables = [pivot(picked, down, across, over_seeds, names)]
    elif rows or columns or where or statistics or over_seeds or cumulative:
        raise InputError("These options arrange a sweep, but this is not one.")
    elif hasattr(source, "solutions"):  # a run. A sweep's table does not wait for these imports
        from gssa_cli.report.summaries import run_tables

        tables = run_tables(source._work.rows, source._work.solutions)
    else:
        from gssa_cli.report.tables import tables_of

        tables = tables_of(source)
    return "\n".join(map(FORMATS[format], tables))


def records_of(source: Any) -> list[Record]:
    """Gives the rows of a result folder, a sweep or a run, as results.csv holds them."""
    if isinstance(source, str | PathLike):
        return read_results(Path(source))
    if not hasattr(source, "rows"):
        raise InputError(f"This needs a sweep or a result folder, not {type(source).__name__}.")
    return [{key: unquoted(field(value)) for key, value in row.items()} for row in source.rows]
