"""The tables that the commands print about one model or solution."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gssa_cli.evaluation.accuracy import Errors
from gssa_cli.model.model import Model, element_labels
from gssa_cli.model.steady_state import SteadyState, condition_labels, steady_sides, steady_values
from gssa_cli.numerics import Array
from gssa_cli.report.pivot import seconds
from gssa_cli.report.table import DASH, Table
from gssa_cli.solution.moments import Moments

Grid = list[list[Any]]  # a header, then rows of a name and numbers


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


def steady_grids(model: Model, steady: SteadyState) -> tuple[Grid, Grid]:
    """The variables' values, and each condition's residual."""
    values = by_label({name: np.array([value]) for name, value in steady_values(model, steady).items()})
    left, right = steady_sides(model, np.concatenate([steady.states, steady.controls])[:, None])
    return (
        [["variable", "steady state"], *([name, value[0]] for name, value in values.items())],
        [
            ["condition", "residual"],
            *map(list, zip(condition_labels(model), (left - right)[:, 0], strict=True)),
        ],
    )


def by_label(series: Mapping[str, Array]) -> dict[str, Array]:
    """One series for each scalar, and for each element of a vector."""
    return {
        label: column
        for name, values in series.items()
        for label, column in zip(
            element_labels(name, values.shape[1] if values.ndim > 1 else None),
            values.reshape(len(values), -1).T,
            strict=True,
        )
    }


def series_grid(series: Mapping[str, Array]) -> Grid:
    columns = by_label(series)
    rows = np.column_stack(list(columns.values())).tolist()
    return [["period", *columns], *([period, *row] for period, row in enumerate(rows))]


def moments_grid(moments: Moments) -> Grid:
    lags = range(1, len(next(iter(moments.autocorrelation.values()))) + 1)
    header = [
        "variable",
        "mean",
        "std",
        *(f"lag {lag}" for lag in lags),
        *(f"corr {name}" for name in moments.mean),
    ]
    rows = [
        [name, mean, moments.std[name], *moments.autocorrelation[name], *moments.correlation[name].values()]
        for name, mean in moments.mean.items()
    ]
    return [header, *rows]


def as_table(grid: Grid, digits: int = 6, note: str = "") -> Table:
    rows: list[list[str] | str] = [
        [str(name), *(DASH if value is None else f"{value + 0:.{digits}g}" for value in values)]
        for name, *values in grid[1:]
    ]
    return Table(grid[0], rows, note=note)
