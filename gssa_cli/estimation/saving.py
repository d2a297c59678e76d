"""The files of `gssa filter` and `gssa estimate`."""

import shutil
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gssa_cli.data.table import read_table
from gssa_cli.estimation.filtered import FIGURES, Dated, Filtered, Uncertain
from gssa_cli.estimation.problem import DataProblem, read_problem
from gssa_cli.expressions.calculus import evaluate
from gssa_cli.io.csv_writer import write_rows
from gssa_cli.model.build import build_model
from gssa_cli.model.selection import chosen
from gssa_cli.runs.folder import Store
from gssa_cli.runs.runner import CellWork, run_cell
from gssa_cli.runs.space import only_cell, with_values, write_spec
from gssa_cli.solution.series import edge_names
from gssa_cli.solution.storage import checksum
from gssa_cli.spec.cell import Cell
from gssa_cli.spec.grid import Grid, read_grid
from gssa_cli.spec.models import user_path
from gssa_cli.support.arguments import warn
from gssa_cli.support.errors import InputError
from gssa_cli.support.files import decode, reading, retire

if TYPE_CHECKING:
    from gssa_cli.estimation.estimated import Estimated, OverDraws

Columns = Mapping[str, Any]
FIGURE_ENDINGS = ("png", "pdf", "svg")
SAMPLED = "posterior"  # the private folder that holds the spec from which the draws came


def write_columns(path: Path, columns: Columns, keeps_earlier: bool = False) -> None:
    """Writes named columns as CSV. If `keeps_earlier`, a file that would change is copied first."""
    rows = zip(*(np.asarray(column).tolist() for column in columns.values()), strict=True)
    write_rows(path, [list(columns), *rows], keeps_earlier)


def dated_columns(series: Uncertain, percent: float, names: Sequence[str] = ()) -> Columns:
    """Gives each mean beside the edges of its band, and then the probability that each constraint binds."""
    columns, edges = {"date": _dates(series.dates)}, series.with_band(percent)
    for label in chosen(series.layout, names or series, "variable").labels:
        headings = [label, *(f"{label} {edge}" for edge in edge_names(percent))]
        columns |= {heading: edge[label] for heading, edge in zip(headings, edges, strict=True)}
    return columns | {f"{name} binds": probabilities for name, probabilities in series.binding.items()}


def save_filtered(
    result: Filtered, parts: dict[str, Dated], future: Uncertain, percent: float, folder: Path, ending: str
) -> None:
    """Writes the history, its causes and the forecast, with their figures."""
    from gssa_cli.estimation.figures import filter_figure
    from gssa_cli.report.canvas import save

    data = {f"{name} data": values for name, values in result.data.items()}
    write_columns(folder / "smoothed.csv", {**dated_columns(result.smoothed, percent), **data}, True)
    write_columns(folder / "forecast.csv", dated_columns(future, percent), True)
    columns = {f"{label}: {name}": x for label, by_source in parts.items() for name, x in by_source.items()}
    write_columns(folder / "contributions.csv", {"date": _dates(result.dates), **columns}, True)
    for kind in FIGURES:
        save(filter_figure(result, kind, list(parts), percent, future, parts), folder / f"{kind}.{ending}")


def save_estimates(result: "Estimated", folder: Path, ending: str) -> Path | None:
    """Writes the draws or the mode in place of earlier ones. If it converged, gives the spec at the mode."""
    from gssa_cli.runs.folder import ResultFolder

    problem = result._problem
    mark = "" if result.converged else "-unconverged"
    is_sampled = result.method != "mode"
    table = folder / f"{'draws' if is_sampled else 'mode'}{mark}.csv"
    sampled, at_mode = Store(folder).private / SAMPLED, folder / f"{problem.grid.name}-estimated.yaml"
    for other in ("", "-unconverged"):
        for path in {folder / f"draws{other}.csv", folder / f"mode{other}.csv"} - {table}:
            retire(path, keeps_earlier=True)
        for kind in FIGURE_ENDINGS:
            retire(folder / f"posterior{other}.{kind}")
    shutil.rmtree(sampled, ignore_errors=True)
    names = list(result.mode)
    mode = np.array([*result.mode.values()])
    errors = [*result.standard_errors.values()]
    write_columns(
        table,
        result.draws if is_sampled else {"parameter": names, "mode": mode, "standard error": errors},
        True,
    )
    if is_sampled:
        from gssa_cli.report.canvas import MOST_PANELS, save

        if len(names) <= MOST_PANELS:
            save(result.plot(), folder / f"posterior{mark}.{ending}")
    if not result.converged:
        for path in [folder / "results.csv", at_mode] if at_mode.exists() else ():
            retire(path, keeps_earlier=True)
        return None
    grid, cell = _at_mode(problem, mode)
    write_spec(grid, cell.columns["model"], folder, "estimate")
    if is_sampled:
        whole = replace(with_values(problem.grid, {}), name=_fingerprint(problem))
        write_spec(whole, cell.columns["model"], sampled, "estimate")
    results = ResultFolder(folder, grid.name, [cell])
    results.prepare()
    results.store_cell(finished := run_cell(CellWork(cell), threads=1))
    results.finish()
    if (last := finished.rows[-1])["message"]:
        warn(f"At the mode, degree {last['degree']} is {last['status']}. {last['message']}")
    return at_mode


def saved_posterior(folder: Path) -> "OverDraws":
    """Gives the draws that `gssa estimate` left in this folder, with their model and data."""
    from gssa_cli.estimation.estimated import OverDraws

    spec, file = next((Store(folder).private / SAMPLED).glob("*.yaml"), None), folder / "draws.csv"
    if not spec or not file.is_file():
        raise InputError(f"{folder} holds no draws from a posterior. Give a folder of `gssa estimate`.")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the estimation gave them
        problem = read_problem(read_grid(spec), is_estimating=True)
    if not spec.name.startswith(_fingerprint(problem)):
        raise InputError(f"The model or the data have changed since {file} was written. Estimate again.")
    columns = read_table(file, problem.likelihoods.names).columns
    draws = np.column_stack([columns[name] for name in problem.likelihoods.names if name in columns])
    if len(columns) < len(problem.likelihoods.names) or not np.isfinite(draws).all():
        raise InputError(f"{file} no longer has a full column of numbers for each parameter.")
    return OverDraws(problem, np.random.default_rng(0).permutation(draws))  # a user may have sorted them


def _fingerprint(problem: DataProblem) -> str:
    """Gives a digest of the data and of any model file, which a later version of gssa finds too."""
    entry, data = next(iter(problem.grid)).get("model"), problem.likelihoods.observations.values
    file = user_path(entry.value, problem.grid.folder) if entry and isinstance(entry.value, str) else Path()
    with reading(file):
        words = decode(file.read_bytes()).split() if file.is_file() else []
    return checksum([words, [f"{value:.10g}" for value in data.flat]])[:16]


def _at_mode(problem: DataProblem, mode: Any) -> tuple[Grid, Cell]:
    """Gives the spec with the mode's parameters and measurement errors, and without `estimate`."""
    likelihoods, model = problem.likelihoods, problem.likelihoods.unscaled_model(mode)
    estimates, of_data = dict(zip(likelihoods.names, mode.tolist(), strict=True)), likelihoods.of_data
    values = {f"parameters.{name}": x.tolist() for name, x in likelihoods.parameters(mode).items()}
    values |= {f"parameters.{x}": estimates[x] for x in of_data if x in likelihoods.stated.parameters}
    for name, term in likelihoods.errors.items():
        if {part.name for part in term.parts} & set(of_data):
            values[f"data.errors.{name}"] = evaluate(term, model.parameters | estimates)

    def read() -> tuple[Grid, Cell]:
        grid = with_values(problem.as_estimated, values, without="estimate")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the user saw them when the spec was first read
            return grid, only_cell(grid, purpose="estimation")

    # A Dynare file's assignments follow a spec's parameters, but not its estimates.
    for name, value in build_model(read()[1].source).parameters.items():
        if name in model.parameters and not np.allclose(value, model.parameters[name], rtol=1e-7, atol=0):
            values[f"parameters.{name}"] = model.parameters[name].tolist()
    return read()


def _dates(dates: pd.Index) -> Any:
    return list(map(str, dates)) if isinstance(dates, pd.PeriodIndex) else dates
