"""`plot`: each kind of figure asks a solution or a sweep for its numbers, and has them drawn."""

import inspect
import os
from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from gssa_cli.api import agent_plots
from gssa_cli.api.policy import path
from gssa_cli.api.solving import Result, SweepResult, is_saved, load
from gssa_cli.api.tables import records_of
from gssa_cli.calibration.optimization import Optimum
from gssa_cli.io.results import conditions, selected
from gssa_cli.io.sheet import Record
from gssa_cli.model.selection import chain_labels, names_listed, shown_names
from gssa_cli.numerics.parallel import numerical_work
from gssa_cli.report import figures, sweep_figures
from gssa_cli.report.canvas import FONT_SIZE, set_title, shared_legend, styled
from gssa_cli.report.measures import moment_names
from gssa_cli.report.pivot import last_degrees
from gssa_cli.solution import views
from gssa_cli.solution.comparison import (
    Economies,
    events_of,
    method_of,
    responses_of,
    simulations_of,
    with_others,
)
from gssa_cli.solution.events import EventStudy
from gssa_cli.solution.responses import Experiment
from gssa_cli.solution.series import Scales, Traces
from gssa_cli.solution.simulating import profiles_of
from gssa_cli.solution.solution import Solution, economy_of
from gssa_cli.solution.welfare import WelfareComparison
from gssa_cli.solvers.economy import Economy
from gssa_cli.support.arguments import band_edges, real, warn
from gssa_cli.support.errors import InputError, suggest

DEFAULT_PANELS = 12  # unless the user names the variables
DEFAULT_ELEMENTS = 6  # of a vector, in one panel
INCHES = (1, 50)
FONT_SIZES = (3, 50)


def plot(
    source: Any,
    kind: str | None = None,
    *,
    against: Any = None,
    where: Any = None,
    title: str | None = None,
    width: float | None = None,
    height: float | None = None,
    font_size: float = FONT_SIZE,
    **options: Any,
) -> Figure:
    """Draws a figure, as `gssa plot` does.

    Args:
        source: A solution or a sweep, or the file or folder that holds one; or what `irf`, `events`, `path`,
            `welfare` or `optimize` gives.
        kind: policy, irf, simulation, events, path, ergodic, degrees, convergence, moments or cost.
        against: "linear", an order, a solution or its path; or a list of these, or a mapping by name.
        where: Picks cells of a sweep, as in `{"gamma": 2}`.
        title: Replaces the title. An empty one leaves it out.
        width: Of the whole figure, in inches.
        height: Of the whole figure, in inches.
        font_size: In points.
        options: `variables`; `states` and `at` for a policy; `along` for moments; and those of `irf`,
            `simulate` or `events`.

    Returns:
        A matplotlib `Figure`, with `savefig`.
    """
    kind = kind or default_kind(source, where)
    if kind not in KINDS:
        raise InputError(f"There is no figure of the kind '{kind}'. {suggest(str(kind), KINDS)}")
    if against is not None and not KINDS[kind].compares:
        comparing = [name for name, other in KINDS.items() if other.compares]
        raise InputError(f"against goes with the kinds {', '.join(comparing)}, not with {kind}.")
    for name, inches in (("width", width), ("height", height)):
        if inches is not None:
            _check_range(name, inches, INCHES, "inches")
    _check_range("font_size", font_size, FONT_SIZES, "points")
    options = _applicable(kind, options)
    subject = KINDS[kind].subject(source, where, against)
    with styled(font_size) as figure, numerical_work():
        default_title = KINDS[kind].draw(figure, subject, **options)
        natural_width, natural_height = figure.get_size_inches()
        scale = width / natural_width if width else height / natural_height if height else 1
        figure.set_size_inches(width or scale * natural_width, height or scale * natural_height)
        shared_legend(figure, room=height is None)
        if title != "":
            set_title(figure, str(title or default_title))
    return figure


def default_kind(source: Any, where: Any) -> str:
    for result, kind in ((Traces, "path"), (WelfareComparison, "welfare"), (Optimum, "search")):
        if isinstance(source, result):
            return kind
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


def _solutions(source: Any, where: Any, against: Any) -> Economies:
    return with_others(economy_of(_solution(source, where)), against)


def _paths(source: Any, where: Any, against: Any) -> Traces:
    """Gathers the paths to draw.

    Each is given as series, or as the spec of a path. `against` may name them, in a mapping.
    """
    if isinstance(against, Mapping) and "model" not in against and not isinstance(against, Traces):
        others = dict(against)
    else:
        listed = against if isinstance(against, list | tuple) else [] if against is None else [against]
        others = {
            Path(x).stem if isinstance(x, str | PathLike) else f"path {n}": x for n, x in enumerate(listed, 2)
        }
    own, *found = (x if isinstance(x, Traces) else path(x) for x in (source, *others.values()))
    return Traces.first_of(own.cases | dict(zip(others, found, strict=True)))


def _result_of(command: str, kind: type) -> Callable[[Any, Any, Any], Any]:
    def subject(source: Any, where: Any, against: Any) -> Any:
        if not isinstance(source, kind):
            raise InputError(f"This figure needs what gssa_cli.{command} gives, or `gssa {command} --out`.")
        return source

    return subject


def _rows(source: Any, where: Any, against: Any = None) -> list[Record]:
    return selected(records_of(source), conditions(where))


def _check_range(name: str, value: Any, allowed: tuple[int, int], unit: str) -> None:
    if not allowed[0] <= real(name, value) <= allowed[1]:
        raise InputError(f"{name} must be from {allowed[0]} to {allowed[1]} {unit}, not {value:g}.")


def _options_of(kind: str) -> list[str]:
    """Gives those that its function names, and those that it passes on."""
    own, *others = (inspect.signature(f).parameters for f in (KINDS[kind].draw, *KINDS[kind].passes_to))
    named = [name for name, parameter in own.items() if parameter.kind is not parameter.VAR_KEYWORD]
    return [*named[2:], *(name for other in others for name in other)]


def _applicable(kind: str, options: dict[str, Any]) -> dict[str, Any]:
    known = dict.fromkeys(name for other in KINDS for name in _options_of(other))
    for name in options:
        if name not in known:
            raise InputError(f"plot has no option '{name}'. {suggest(name, known)}")
        if name not in _options_of(kind):
            warn(f"`{name}` has no effect on a figure of the kind {kind}.")
    return {name: value for name, value in options.items() if name in _options_of(kind)}


def _worth_a_panel(curves: Mapping[str, Any], sizes: Mapping[str, float]) -> list[str]:
    """Picks the first variables that vary by more than rounding."""
    names = [name for name, values in curves.items() if np.ptp(values) > 1e-12 * sizes[name]] or list(curves)
    if len(names) > DEFAULT_PANELS:
        warn(
            f"Only the first {DEFAULT_PANELS} of {len(names)} variables are drawn. Name those that you want."
        )
    return names[:DEFAULT_PANELS]


def _policy(
    figure: Figure,
    solutions: Economies,
    variables: Sequence[str] = (),
    states: Sequence[str] = (),
    at: Mapping[str, Any] | None = None,
) -> str:
    economy = solutions[""]
    if economy.model.source.agents and not _names_aggregates(
        economy, [*names_listed(variables), *names_listed(states)]
    ):
        return agent_plots.policies(figure, economy, names_listed(variables), names_listed(states))
    slices = views.policy_slices(economy, names_listed(states), at or {})
    model = economy.model
    layout = economy.layout(
        variables or [name for name in shown_names(model) if name not in model.states] or None
    )
    labels = layout.labels if variables else [layout.labels[rows.start] for rows in layout.rows.values()]
    curves = {name: slices.curves(solution, labels) for name, solution in solutions.items()}
    if not variables:
        sizes = {name: np.nanmax(np.abs(values), initial=0) for name, values in curves[""].items()}
        curves[""] = {name: curves[""][name] for name in _worth_a_panel(curves[""], sizes)}
    figures.policy(
        figure, model, slices, curves, slices.steady_marks(economy, labels), slices.binding(economy)
    )
    return f"Policy functions, {method_of(economy)}"


def _names_aggregates(economy: Economy, names: list[str]) -> bool:
    return bool(names) and all(name in economy.model.variables for name in names)


def _profiles(
    figure: Figure,
    solutions: Economies,
    variables: Sequence[str] = (),
    quantile: float | None = None,
    bands: float | None = None,
) -> str:
    economy = solutions[""]
    names = list(variables) or [
        name for name in shown_names(economy.model) if name not in ("age", *chain_labels(economy.model))
    ]
    found = Traces.first_of({case: profiles_of(x, names, quantile) for case, x in solutions.items()})
    if bands is not None:
        found.band = [profiles_of(economy, names, share) for share in band_edges(bands)]
        found.band_percent, found.outcomes = bands, "lives"
    return _draw_traces(figure, found, names[:DEFAULT_PANELS] if not variables else names)


def _source_of_changes(source: Any, where: Any, against: Any) -> Economy | Traces:
    """A solution, whose shock is meant; or a path, or its spec."""
    is_solution = isinstance(source, Solution | Result | SweepResult)
    if is_solution or (isinstance(source, str | PathLike) and is_saved(source)):
        return economy_of(_solution(source, where))
    return _paths(source, where, None)


def _ergodic(figure: Figure, solutions: Economies, states: Sequence[str] = ()) -> str:
    economy = solutions[""]
    figures.ergodic_set(figure, economy.model, views.error_map(economy, names_listed(states)))
    return f"The ergodic set and the errors, {method_of(economy)}"


def _degrees(figure: Figure, solutions: Economies) -> str:
    others = {
        name: solution.approximation.errors
        for name, solution in solutions.items()
        if name and np.isfinite(solution.approximation.errors.max)
    }
    figures.errors_by_degree(figure, solutions[""].degrees, others)
    return "Errors on the test sample"


def _convergence(figure: Figure, solutions: Economies) -> str:
    degrees = solutions[""].degrees
    if not any(record.steps for record in degrees):
        raise InputError("This solution took no iterations, so there is no convergence to draw.")
    figures.convergence(figure, degrees)
    return "Convergence"


def _irf(figure: Figure, solutions: Economies, **options: Any) -> str:
    return _draw_traces(figure, responses_of(solutions, Experiment(**options)), options.get("variables"))


def _simulation(
    figure: Figure,
    solutions: Economies,
    variables: Sequence[str] = (),
    periods: int = 200,
    start: Any = None,
    seed: int = 0,
    **scales: Any,
) -> str:
    found = simulations_of(solutions, variables, periods, start, seed)
    return _draw_traces(figure, found.scaled(Scales(**scales)), variables)


def _events(figure: Figure, solutions: Economies, **options: Any) -> str:
    return _draw_traces(figure, events_of(solutions, EventStudy(**options)), options.get("variables"))


def _path(figure: Figure, paths: Traces, variables: Sequence[str] = (), **scales: Any) -> str:
    return _draw_traces(figure, paths.of(variables).scaled(Scales(**scales)), variables)


def _draw_traces(figure: Figure, traces: Traces, named: Sequence[str] | None) -> str:
    """Gives the title. If the user has named no variables, those that are worth a panel are chosen."""
    names, elements = list(traces), None
    if not named:
        sizes = traces.sizes or {name: np.abs(values).max() for name, values in traces.items()}
        moves = {name: np.append(values - traces.reference[name], 0) for name, values in traces.items()}
        names, elements = _worth_a_panel(moves, sizes), DEFAULT_ELEMENTS
        if any(traces[name][0].size > elements for name in names):
            warn(f"Only {elements} elements of each vector are drawn. Name others, as in k[9].")
    figures.traces(figure, traces.cases, names, elements)
    return traces.title or traces.description.removesuffix(".")


def _welfare(figure: Figure, comparison: WelfareComparison) -> str:
    return figures.welfare(figure, comparison.by_name)


def _search(figure: Figure, optimum: Optimum) -> str:
    figures.trials(figure, optimum.trials, optimum.parameters, optimum.value, optimum.objective)
    return "The objective at each trial of the search"


def _cost(figure: Figure, rows: Sequence[Record]) -> str:
    sweep_figures.accuracy_against_cost(figure, rows)
    return "Accuracy against cost; points are degrees"


def _moments(
    figure: Figure, rows: Sequence[Record], variables: Sequence[str] = (), along: str | None = None
) -> str:
    key = sweep_figures.moments_against_key(figure, rows, names_listed(variables), along)
    drawn = [row for row in (rows if key == "degree" else last_degrees(rows)) if row["status"] == "solved"]
    if messages := [row["message"] for row in drawn if row["message"]]:
        warn(f"{len(messages)} of the {len(drawn)} solutions drawn have a message. The first: {messages[0]}")
    return f"Moments against {key}; bars are two standard errors each way"


class FigureKind(NamedTuple):
    draw: Callable[..., str]  # gives the title
    subject: Callable[[Any, Any, Any], Any] = _solutions  # from the source, `where` and `against`
    compares: bool = False
    passes_to: Sequence[Callable[..., Any]] = ()  # what takes its other options


KINDS = {
    "policy": FigureKind(_policy, compares=True),
    "ergodic": FigureKind(_ergodic),
    "degrees": FigureKind(_degrees, compares=True),
    "convergence": FigureKind(_convergence),
    "irf": FigureKind(_irf, compares=True, passes_to=[Experiment]),
    "simulation": FigureKind(_simulation, compares=True, passes_to=[Scales]),
    "events": FigureKind(_events, compares=True, passes_to=[EventStudy]),
    "path": FigureKind(_path, _paths, compares=True, passes_to=[Scales]),
    "profiles": FigureKind(_profiles, compares=True),
    "distribution": FigureKind(agent_plots.distribution, compares=True),
    "incidence": FigureKind(agent_plots.incidence, _source_of_changes),
    "welfare": FigureKind(_welfare, _result_of("welfare", WelfareComparison)),
    "search": FigureKind(_search, _result_of("optimize", Optimum)),
    "cost": FigureKind(_cost, _rows),
    "moments": FigureKind(_moments, _rows),
}
