"""The tables about one model or one run."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gssa_cli.evaluation.accuracy import Errors
from gssa_cli.model.conditions import condition_labels, steady_sides
from gssa_cli.model.model import Model
from gssa_cli.model.steady_state import SteadyState, steady_values
from gssa_cli.report.measures import MOMENT, number, seconds
from gssa_cli.report.table import DASH, Table
from gssa_cli.solution.file import Saved
from gssa_cli.solution.frames import by_label

NumberGrid = list[list[Any]]  # a header, then rows of a name and numbers


def run_tables(rows: Sequence[Mapping[str, Any]], last: Saved | None) -> list[Table]:
    """What `gssa run` prints. `last` is the run's answer, if it has one."""
    tables = [degrees_table(rows)]
    if last is None:
        return tables
    degree = last.approximation.policy.degree
    if len(last.model.equations) > 1:
        tables.append(equations_table(last.approximation.errors, degree))
    row = next(row for row in rows if row["degree"] == degree)
    if any(key.startswith(MOMENT) and value is not None for key, value in row.items()):
        # Imported here, because a run without moments should not wait for them.
        from gssa_cli.report.series_tables import estimates_table
        from gssa_cli.solution.estimates import estimates_in

        tables.append(estimates_table({"": estimates_in(row)}))
    return tables


def degrees_table(rows: Sequence[Mapping[str, Any]]) -> Table:
    def shown(value: float | None, style: str) -> str:
        return DASH if value is None else format(value, style)

    spec = rows[0]
    settings = [spec["label"], spec["model"], spec["basis"], spec["regression"], spec["integration"]]
    return Table(
        ["degree", "terms", "mean error", "max error", "CPU s", "iterations", "condition", "rank", "status"],
        [
            [
                str(row["degree"]),
                str(row["coefficients"]),
                shown(row["mean_error"], ".2f"),
                shown(row["max_error"], ".2f"),
                seconds(row["cpu_seconds"]),
                str(row["iterations"]),
                shown(row["condition_number"], ".1e"),
                shown(row["rank"], "d"),
                row["status"],
            ]
            for row in rows
        ],
        title=", ".join(filter(None, [*settings, f"T={spec['T']}", spec["solver"]])),
        note=f"Errors are log10, on {spec['test.T']:,} fresh periods with {spec['test.integration']}.",
    )


def equations_table(errors: Errors, degree: int) -> Table:
    return Table(
        [f"degree {degree}", "mean error", "max error"],
        [[name, f"{error['mean']:.2f}", f"{error['max']:.2f}"] for name, error in errors.by_equation.items()],
    )


def steady_grids(model: Model, steady: SteadyState) -> tuple[NumberGrid, NumberGrid]:
    """The variables' values, and each condition's residual."""
    named = steady_values(model, steady)
    values = by_label({name: np.array([named[name]]) for name in model.source.show or named})
    left, right = steady_sides(model, np.concatenate([steady.states, steady.controls])[:, None])
    return (
        [["variable", "steady state"], *([name, value[0]] for name, value in values.items())],
        [
            ["condition", "residual"],
            *map(list, zip(condition_labels(model), (left - right)[:, 0], strict=True)),
        ],
    )


def as_table(grid: NumberGrid, digits: int = 6, note: str = "") -> Table:
    rows: list[list[str] | str] = [
        [str(name), *(number(value, digits) for value in values)] for name, *values in grid[1:]
    ]
    return Table(grid[0], rows, note=note)
