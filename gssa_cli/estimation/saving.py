"""The files of `gssa filter` and `gssa estimate`."""

import os
import time
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gssa_cli.estimation.filtered import FIGURES, Dated, Filtered, Uncertain
from gssa_cli.estimation.problem import DataProblem
from gssa_cli.estimation.tables import band
from gssa_cli.io.csv_writer import csv_line, field
from gssa_cli.model.build import build_model
from gssa_cli.solution.series import by_label
from gssa_cli.spec.cell import Cell, Cells
from gssa_cli.spec.grid import Entry, Grid
from gssa_cli.support.arguments import warn
from gssa_cli.support.files import reading, replacing

if TYPE_CHECKING:
    from gssa_cli.estimation.estimated import Estimated

Columns = Mapping[str, Any]


def write_columns(path: Path, columns: Columns, keeps_earlier: bool = False) -> None:
    """NaN is an empty cell. If `keeps_earlier`, a file that would change is copied first."""
    rows = zip(*(np.asarray(column).tolist() for column in columns.values()), strict=True)
    lines: list[list[Any]] = [
        list(columns),
        *([None if cell != cell else cell for cell in row] for row in rows),
    ]
    content = b"".join(csv_line(map(field, line)) for line in lines)
    if keeps_earlier and path.is_file():
        with reading(path):
            earlier = path.read_bytes()
        if earlier != content:
            copy = (
                path.parent
                / "earlier"
                / f"{path.stem}-{time.strftime('%Y%m%d-%H%M%S')}-{os.urandom(2).hex()}.csv"
            )
            with replacing(copy) as file:
                file.write(earlier)
            warn(f"{path} holds earlier results or edits, which are replaced. A copy is in {copy}.")
    with replacing(path) as file:
        file.write(content)


def dated_columns(series: Uncertain, percent: float, labels: Sequence[str] = ()) -> Columns:
    """Each mean beside the ends of its band, and then the probability that each constraint binds."""
    mean, low, high = map(by_label, (series, *band(series, percent)))
    columns = {"date": _dates(series.dates)}
    for label in labels or mean:
        columns |= {
            label: mean[label],
            f"{label} {50 - percent / 2:g}%": low[label],
            f"{label} {50 + percent / 2:g}%": high[label],
        }
    return columns | {f"{name} binds": probabilities for name, probabilities in series.binding.items()}


def save_filtered(
    result: Filtered, parts: dict[str, Dated], future: Uncertain, percent: float, folder: Path, ending: str
) -> None:
    from gssa_cli.report.canvas import save

    data = {f"{name} data": values for name, values in result.data.items()}
    write_columns(folder / "smoothed.csv", {**dated_columns(result.smoothed, percent), **data}, True)
    write_columns(folder / "forecast.csv", dated_columns(future, percent), True)
    columns = {
        f"{label}: {name}": values for label, by_source in parts.items() for name, values in by_source.items()
    }
    write_columns(folder / "contributions.csv", {"date": _dates(result.dates), **columns}, True)
    for kind in FIGURES:
        save(
            result.plot(kind, list(parts), periods=len(future.dates), bands=percent),
            folder / f"{kind}.{ending}",
        )


def save_estimates(result: "Estimated", problem: DataProblem, folder: Path, ending: str) -> Path | None:
    """The draws and their figure. Only a converged run also gets a spec and a solution at its mode."""
    from gssa_cli.report.canvas import MOST_PANELS, save
    from gssa_cli.runs.folder import ResultFolder
    from gssa_cli.runs.runner import CellWork, run_cell
    from gssa_cli.runs.space import write_spec

    mark = "" if result.converged else "-unconverged"
    write_columns(folder / f"draws{mark}.csv", result.draws, True)
    if len(result.draws) <= MOST_PANELS:
        save(result.plot(), folder / f"posterior{mark}.{ending}")
    if not result.converged:
        return None
    grid, cell = _at_mode(problem, np.array(list(result.mode.values())))
    spec = write_spec(grid, cell.columns["model"], folder, "estimate")
    results = ResultFolder(folder, grid.name, [cell])
    results.prepare()
    finished = run_cell(CellWork(cell), threads=1)
    results.store_cell(finished)
    results.finish()
    if (last := finished.rows[-1])["message"]:
        warn(f"At the mode, degree {last['degree']} is {last['status']}. {last['message']}")
    return spec


def _at_mode(problem: DataProblem, mode: Any) -> tuple[Grid, Cell]:
    """The spec with the mode's parameters and measurement errors, and without its `estimate` section."""
    likelihoods = problem.likelihoods
    model = likelihoods.unscaled_model(mode)
    entries = {
        key: entry for key, entry in next(iter(problem.grid)).items() if key.split(".")[0] != "estimate"
    }
    values: dict[str, Any] = {
        f"parameters.{name}": x.tolist() for name, x in likelihoods.parameters(mode).items()
    }
    seen = likelihoods.observations(model, mode)
    for name, error in zip(seen.names, seen.errors.tolist(), strict=True):
        if name in likelihoods.errors and {part.name for part in likelihoods.errors[name].parts} & set(
            likelihoods.of_errors
        ):
            values[f"data.errors.{name}"] = error
    if likelihoods.filter == "kalman" and not {"solver", "degree", "accuracy"} & entries.keys():
        values |= {"solver": "perturbation", "degree": 1}  # the model that was estimated

    def read() -> tuple[Grid, Cell]:
        base = entries | {key: Entry(value, key) for key, value in values.items()}
        grid = replace(problem.grid, base=base, axes={}, cases=[{}])
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the user saw them when the spec was first read
            return grid, Cells(grid, purpose="estimation").only

    # A Dynare file's assignments follow a spec's parameters, but not its estimates.
    for name, value in build_model(read()[1].source).parameters.items():
        if name in model.parameters and not np.allclose(value, model.parameters[name], rtol=1e-7, atol=0):
            values[f"parameters.{name}"] = model.parameters[name].tolist()
    return read()


def _dates(dates: pd.Index) -> Any:
    return list(map(str, dates)) if isinstance(dates, pd.PeriodIndex) else dates
