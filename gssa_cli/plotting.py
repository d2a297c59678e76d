"""`plot`: each kind of figure asks a solution or a sweep for its numbers, and has them drawn."""

import inspect
import os
from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from gssa_cli.analysis import views
from gssa_cli.analysis.arguments import real, warn
from gssa_cli.analysis.irf import Experiment
from gssa_cli.analysis.selection import names_listed, shown_names
from gssa_cli.api import Result, SweepResult, load
from gssa_cli.errors import InputError, suggest
from gssa_cli.experiment.results_csv import field
from gssa_cli.numerics.parallel import numerical_work
from gssa_cli.readers.results.rows import read_results
from gssa_cli.readers.results.selection import conditions, selected
from gssa_cli.readers.results.sheet import Record, unquoted
from gssa_cli.report import figures, sweep_figures
from gssa_cli.report.canvas import FONT_SIZE, shared_legend, styled
from gssa_cli.report.measures import moment_names
from gssa_cli.report.table import printable
from gssa_cli.solution.comparison import Solutions, beside, responses_of
from gssa_cli.solution.solution import Solution, economy_of

DEFAULT_PANELS = 12  # unless the user names the variables
DEFAULT_ELEMENTS = 6  # of a vector, in one panel
INCHES = (1, 50)
FONT_SIZES = (3, 50)


def plot(
    source: Any,
    kind: str | None = None,
    *,
    against: Solution | str | PathLike[str] | None = None,
    where: Any = None,
    title: str | None = None,
    width: float | None = None,
    height: float | None = None,
    font_size: float = FONT_SIZE,
    **options: Any,
) -> Figure:
    """A matplotlib figure of a solution or a sweep, or of the file or folder that holds one.

    The options are those of `gssa plot`. An empty title leaves it out; the width and height are in inches.
    """
    kind = kind or default_kind(source, where)
    if kind not in KINDS:
        raise InputError(f"There is no figure of the kind '{kind}'. {suggest(str(kind), KINDS)}")
    if against is not None and kind not in COMPARING_KINDS:
        raise InputError(f"against goes with the kinds {', '.join(COMPARING_KINDS)}, not with {kind}.")
    for name, inches in (("width", width), ("height", height)):
        if inches is not None:
            _check_range(name, inches, INCHES, "inches")
    _check_range("font_size", font_size, FONT_SIZES, "points")
    options = _applicable(kind, options)
    subject = _rows(source, where) if kind in SWEEP_KINDS else beside(_solution(source, where), against, load)
    with styled(font_size) as figure, numerical_work():
        default_title = KINDS[kind](figure, subject, **options)
        natural_width, natural_height = figure.get_size_inches()
        scale = width / natural_width if width else height / natural_height if height else 1
        figure.set_size_inches(width or scale * natural_width, height or scale * natural_height)
        shared_legend(figure, room=height is None)
        if title != "":
            figure.suptitle(printable(str(title or default_title)), fontsize="medium", wrap=True)
    return figure


def default_kind(source: Any, where: Any) -> str:
    if isinstance(source, str | PathLike):
        has_rows = os.path.isdir(source) or Path(source).suffix.lower() == ".csv"
    else:
        has_rows = isinstance(source, SweepResult)
    if not has_rows:
        return "policy"
    rows = _rows(source, where)
    if len({row["cell"] for row in rows}) == 1:
        return "policy"
    return "moments" if moment_names(rows) else "cost"


def _solution(source: Any, where: Any) -> Solution:
    if isinstance(source, str | PathLike):
        return load(source, where)
    if isinstance(source, SweepResult):
        return source.load(where)
    if where:
        raise InputError("where picks cells of a sweep, but this is not one.")
    if not isinstance(source, Solution | Result):
        raise InputError(f"plot takes a solution, a sweep or a path, not {type(source).__name__}.")
    return source.solution if isinstance(source, Result) else source


def _rows(source: Any, where: Any) -> list[Record]:
    if isinstance(source, str | PathLike):
        rows = read_results(Path(source))
    elif isinstance(source, Result | SweepResult):
        rows = [{key: unquoted(field(value)) for key, value in row.items()} for row in source.rows]
    else:
        raise InputError(f"This figure needs a sweep or a result folder, not {type(source).__name__}.")
    return selected(rows, conditions(where))


def _check_range(name: str, value: Any, allowed: tuple[int, int], unit: str) -> None:
    if not allowed[0] <= real(name, value) <= allowed[1]:
        raise InputError(f"{name} must be from {allowed[0]} to {allowed[1]} {unit}, not {value:g}.")


def _options_of(kind: str) -> list[str]:
    names = list(inspect.signature(KINDS[kind]).parameters)[2:]
    return ["bands", *inspect.signature(Experiment).parameters] if kind == "irf" else names


def _applicable(kind: str, options: dict[str, Any]) -> dict[str, Any]:
    known = dict.fromkeys(name for other in KINDS for name in _options_of(other))
    for name in options:
        if name not in known:
            raise InputError(f"plot has no option '{name}'. {suggest(name, known)}")
        if name not in _options_of(kind):
            warn(f"`{name}` has no effect on a figure of the kind {kind}.")
    return {name: value for name, value in options.items() if name in _options_of(kind)}


def _worth_a_panel(curves: Mapping[str, Any], sizes: Mapping[str, float]) -> list[str]:
    """Of variables that the user did not choose, the first that vary by more than rounding."""
    names = [name for name, values in curves.items() if np.ptp(values) > 1e-12 * sizes[name]] or list(curves)
    if len(names) > DEFAULT_PANELS:
        warn(
            f"Only the first {DEFAULT_PANELS} of {len(names)} variables are drawn. Name those that you want."
        )
    return names[:DEFAULT_PANELS]


def _policy(
    figure: Figure,
    solutions: Solutions,
    variables: Sequence[str] = (),
    states: Sequence[str] = (),
    at: Mapping[str, Any] | None = None,
) -> str:
    own = solutions[""]
    economy = economy_of(own)
    slices = views.policy_slices(economy, names_listed(states), at or {})
    model = economy.model
    layout = economy.layout(
        variables or [name for name in shown_names(model) if name not in model.states] or None
    )
    labels = layout.labels if variables else [layout.labels[rows.start] for rows in layout.rows.values()]
    curves = {name: slices.curves(economy_of(solution), labels) for name, solution in solutions.items()}
    if not variables:
        sizes = {name: np.nanmax(np.abs(values), initial=0) for name, values in curves[""].items()}
        curves[""] = {name: curves[""][name] for name in _worth_a_panel(curves[""], sizes)}
    figures.policy(
        figure, model, slices, curves, slices.steady_marks(economy, labels), slices.binding(economy)
    )
    return f"Policy functions, degree {own.degree}"


def _ergodic(figure: Figure, solutions: Solutions, states: Sequence[str] = ()) -> str:
    economy = economy_of(solutions[""])
    figures.ergodic_set(figure, economy.model, views.error_map(economy, names_listed(states)))
    return f"The ergodic set and the errors of degree {solutions[''].degree}"


def _degrees(figure: Figure, solutions: Solutions) -> str:
    others = {
        name: solution.errors
        for name, solution in solutions.items()
        if name and np.isfinite(solution.errors.max)
    }
    figures.errors_by_degree(figure, economy_of(solutions[""]).saved.degrees, others)
    return "Errors on the test sample"


def _convergence(figure: Figure, solutions: Solutions) -> str:
    degrees = economy_of(solutions[""]).saved.degrees
    if not any(record.steps for record in degrees):
        raise InputError("This solution took no iterations, so there is no convergence to draw.")
    figures.convergence(figure, degrees)
    return "Convergence"


def _irf(figure: Figure, solutions: Solutions, bands: float | None = None, **options: Any) -> str:
    experiment = Experiment(**options)
    found = responses_of(solutions, experiment)
    means: dict[str, Any] = {name: responses.mean for name, responses in found.items()}
    band: Sequence[Any] = found[""].band(bands) if bands is not None else ()
    if not experiment.variables:
        from_zero = {name: np.append(values, 0) for name, values in means[""].items()}
        names = _worth_a_panel(from_zero, found[""].sizes)
        if any(means[""][name][0].size > DEFAULT_ELEMENTS for name in names):
            warn(f"Only {DEFAULT_ELEMENTS} elements of each vector are drawn. Name others, as in k[9].")
        means = {solution: _first_elements(series, names) for solution, series in means.items()}
        band = [_first_elements(edge, names) for edge in band]
    model, unit = economy_of(solutions[""]).model, "percent" if experiment.percent else ""
    figures.responses(figure, model, means, band, f"{bands:g}% of responses" if band else "", unit)
    return found[""].description


def _first_elements(series: Mapping[str, Any], names: Sequence[str]) -> dict[str, Any]:
    return {
        name: series[name][:, :DEFAULT_ELEMENTS] if series[name].ndim > 1 else series[name]
        for name in names
        if name in series
    }


def _cost(figure: Figure, rows: Sequence[Record]) -> str:
    sweep_figures.accuracy_against_cost(figure, rows)
    return "Accuracy against cost; points are degrees"


def _moments(
    figure: Figure, rows: Sequence[Record], variables: Sequence[str] = (), along: str | None = None
) -> str:
    key = sweep_figures.moments_against_key(figure, rows, names_listed(variables), along)
    return f"Moments against {key}; bars are two standard errors each way"


KINDS: dict[str, Callable[..., str]] = {
    "policy": _policy,
    "ergodic": _ergodic,
    "degrees": _degrees,
    "convergence": _convergence,
    "irf": _irf,
    "cost": _cost,
    "moments": _moments,
}
SWEEP_KINDS = ["cost", "moments"]
COMPARING_KINDS = ["policy", "irf", "degrees"]
