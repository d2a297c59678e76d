"""`plot`: the kinds of figure, what each is drawn from, and the options that it takes."""

import inspect
from collections.abc import Callable, Mapping
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from gssa_cli.api.analysis import path
from gssa_cli.api.solving import Result, SweepResult, is_saved, load
from gssa_cli.api.tables import records_of
from gssa_cli.io.results import conditions, selected
from gssa_cli.io.sheet import Record
from gssa_cli.numerics.parallel import numerical_work
from gssa_cli.report import agent_figures, figures
from gssa_cli.report.canvas import FONT_SIZE, set_title, shared_legend, styled
from gssa_cli.report.pivot import moment_names
from gssa_cli.solution.comparison import (
    Economies,
    events_of,
    responses_of,
    several,
    simulations_of,
    with_others,
)
from gssa_cli.solution.events import EventStudy
from gssa_cli.solution.responses import ResponseStudy
from gssa_cli.solution.series import Study, Traces
from gssa_cli.solution.simulating import SimulationStudy
from gssa_cli.solution.solution import Solution, economy_of
from gssa_cli.solution.welfare import WelfareComparison
from gssa_cli.solvers.economy import Economy
from gssa_cli.support.arguments import real, warn
from gssa_cli.support.errors import InputError, suggest

LEAST_SIZES = {"width": (1, "inches"), "height": (1, "inches"), "font_size": (3, "points")}
LARGEST_SIZE = 50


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
    for size, (name, (least, unit)) in zip((width, height, font_size), LEAST_SIZES.items(), strict=True):
        if size is not None and not least <= real(name, size) <= LARGEST_SIZE:
            raise InputError(f"{name} must be from {least} to {LARGEST_SIZE} {unit}, not {size:g}.")
    options = _applicable(kind, options)
    subject = KINDS[kind].subject(source, where, against)
    with styled(font_size) as figure, numerical_work():
        if study := KINDS[kind].study:
            series = KINDS[kind].draw(subject, study(**options))
            default_title = figures.traces(figure, series, options.get("variables"))
        else:
            default_title = KINDS[kind].draw(figure, subject, **options)
        natural_width, natural_height = figure.get_size_inches()
        scale = width / natural_width if width else height / natural_height if height else 1
        figure.set_size_inches(width or scale * natural_width, height or scale * natural_height)
        shared_legend(figure, room=height is None)
        if title != "":
            set_title(figure, str(title or default_title))
    return figure


def default_kind(source: Any, where: Any) -> str:
    if isinstance(source, Traces | WelfareComparison) or hasattr(source, "trials"):
        return "path" if isinstance(source, Traces) else "search" if hasattr(source, "trials") else "welfare"
    is_folder = (
        isinstance(source, str | PathLike) and is_saved(source) and Path(source).suffix.lower() != ".json"
    )
    rows = _rows(source, where) if is_folder or isinstance(source, SweepResult) else []
    if len({row["cell"] for row in rows}) <= 1:
        return "policy"
    return "moments" if moment_names(rows) else "cost"


def _solutions(source: Any, where: Any, against: Any) -> Economies:
    if isinstance(source, str | PathLike | SweepResult):
        source = source.load(where) if isinstance(source, SweepResult) else load(source, where)
    elif where:
        raise InputError("where picks cells of a sweep, but this is not one.")
    elif not isinstance(source, Solution | Result):
        raise InputError(f"plot takes a solution, a sweep or a path, not {type(source).__name__}.")
    return with_others(economy_of(source.solution if isinstance(source, Result) else source), against)


def _paths(source: Any, where: Any, against: Any) -> Traces:
    """Gathers the paths to draw, each given as series or as a spec. `against` may be a mapping by name."""
    if isinstance(against, Mapping) and "model" not in against and not isinstance(against, Traces):
        others = dict(against)
    else:
        numbered = enumerate(several(against), 2)
        others = {Path(x).stem if isinstance(x, str | PathLike) else f"path {n}": x for n, x in numbered}
    own, *found = (x if isinstance(x, Traces) else path(x) for x in (source, *others.values()))
    return Traces.first_of(own.cases | dict(zip(others, found, strict=True)))


def _solution_or_path(source: Any, where: Any, against: Any) -> Economy | Traces:
    is_file = isinstance(source, str | PathLike) and is_saved(source)
    if is_file or isinstance(source, Solution | Result | SweepResult):
        return _solutions(source, where, None)[""]
    return _paths(source, where, None)


def _result_of(command: str, member: str, source: Any, *_: Any) -> Any:
    if not hasattr(source, member):
        raise InputError(f"This figure needs what gssa_cli.{command} gives, or `gssa {command} --out`.")
    return source


def _rows(source: Any, where: Any, against: Any = None) -> list[Record]:
    return selected(records_of(source), conditions(where))


def _applicable(kind: str, options: dict[str, Any]) -> dict[str, Any]:
    known = dict.fromkeys(name for other in KINDS.values() for name in other.options)
    for name in options:
        if name not in known:
            raise InputError(f"plot has no option '{name}'. {suggest(name, known)}")
        if name not in KINDS[kind].options:
            warn(f"`{name}` has no effect on a figure of the kind {kind}.")
    return {name: value for name, value in options.items() if name in KINDS[kind].options}


class FigureKind(NamedTuple):
    draw: Callable[..., Any]  # draws and gives the title; or with a `study`, gives the series to draw
    subject: Callable[[Any, Any, Any], Any] = _solutions  # from the source, `where` and `against`
    compares: bool = False
    study: Callable[..., Study] | None = None  # holds the options

    @property
    def options(self) -> list[str]:
        return list(inspect.signature(self.study or self.draw).parameters)[0 if self.study else 2 :]


KINDS = {
    "policy": FigureKind(figures.policy, compares=True),
    "ergodic": FigureKind(figures.ergodic_set),
    "degrees": FigureKind(figures.errors_by_degree, compares=True),
    "convergence": FigureKind(figures.convergence),
    "irf": FigureKind(responses_of, compares=True, study=ResponseStudy),
    "simulation": FigureKind(simulations_of, compares=True, study=SimulationStudy),
    "events": FigureKind(events_of, compares=True, study=EventStudy),
    "path": FigureKind(lambda paths, study: paths.of(study.variables).scaled(study), _paths, True, Study),
    "profiles": FigureKind(figures.profiles, compares=True),
    "distribution": FigureKind(agent_figures.distribution, compares=True),
    "incidence": FigureKind(agent_figures.incidence, _solution_or_path),
    "welfare": FigureKind(figures.welfare, partial(_result_of, "welfare", "gain_over")),
    "search": FigureKind(figures.search, partial(_result_of, "optimize", "trials")),
    "cost": FigureKind(figures.cost, _rows),
    "moments": FigureKind(figures.moments, _rows),
}
