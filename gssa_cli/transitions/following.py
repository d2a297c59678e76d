"""What `gssa path` does: reading a spec or a Dynare file's blocks, and following the change to its end."""

import pathlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from gssa_cli.dynare.meaning.constraints import check_sides, join_regimes, with_bound
from gssa_cli.dynare.meaning.dated import DYNARE_TOLERANCE
from gssa_cli.dynare.meaning.reading import Reading, read_file
from gssa_cli.dynare.syntax.scanner import refuse
from gssa_cli.expressions.calculus import evaluate, gradient
from gssa_cli.expressions.source import ModelSource
from gssa_cli.expressions.terms import Term, number, rewrite
from gssa_cli.io.loaded import ModelOverrides
from gssa_cli.io.stated import StatedPath
from gssa_cli.io.values import validated
from gssa_cli.io.yaml_reader import Document
from gssa_cli.model.build import build_model
from gssa_cli.model.model import Model
from gssa_cli.model.selection import base_name, canonical, shown_names
from gssa_cli.model.steady.search import steady_values
from gssa_cli.model.transform.system import FileEquation, Names, System
from gssa_cli.numerics import Array
from gssa_cli.numerics.parallel import numerical_work
from gssa_cli.runs.space import placed_in
from gssa_cli.simulation.paths import Path
from gssa_cli.simulation.sample import is_deterministic
from gssa_cli.solution.series import ZERO, Series, Traces, by_label, data_frame
from gssa_cli.solvers import solver_named
from gssa_cli.solvers.paths.foresight import foreseen_path
from gssa_cli.solvers.paths.schedule import Announcement
from gssa_cli.solvers.paths.stacked import DatedEquations, StackedProblem
from gssa_cli.spec.cell import MODEL_KEYS, Cell, Cells
from gssa_cli.spec.grid import Grid, nested
from gssa_cli.spec.models import INLINE, find_model, is_dynare_file, read_model, user_path
from gssa_cli.spec.schema import Spec
from gssa_cli.spec.sections import PathSpec
from gssa_cli.support.arguments import band_edges, warn
from gssa_cli.support.errors import InputError, SolveError, shorten
from gssa_cli.transitions.announcing import announced_in_file, announced_in_spec, check_schedule, check_timing

SETTLED = 0.01  # of the furthest that a variable strays from its final value


class Transition(Traces):
    """Index t is period t, and index 0 the period before the news.

    With risk, `errors` has the log10 `mean` and `max` error of each period, and NaN for period 0.
    """

    errors: Mapping[str, Array] | None = None
    last_own_policy = 0  # with risk, the period after which the final economy's policy serves

    agents: ModelSource | None = None
    cross_section: Callable[[], dict[str, Array]] | None = None

    def distribution(self) -> Any:
        """With `agents`, gives a DataFrame with their states, the change of each other variable of theirs in
        the period of the news, and a `weight`."""
        if not self.cross_section:
            raise InputError("A distribution needs a model with `agents`.")
        with numerical_work():
            return data_frame(self.cross_section())

    @classmethod
    def from_series(cls, series: Mapping[str, Array], description: str) -> "Transition":
        first = {name: values[0] for name, values in series.items()}
        found = cls(series, description, first, "period 0")
        found.without_percentage = {name for name, value in first.items() if not np.all(value > ZERO)}
        return found


def way_to_go(series: Mapping[str, Array], final: Mapping[str, Array]) -> tuple[float, str]:
    """Returns the largest share of its way that some variable has left in the last period, and its name.

    A variable with a unit root rests somewhere else, so one that is far off counts only if it still moves.
    """
    worst, name = 0.0, ""
    ends = by_label({key: np.array([value]) for key, value in final.items()})
    for label, values in by_label(series).items():
        gaps = values[1:] - ends[label]
        furthest = np.abs(gaps).max()
        if furthest > 1e-8 * np.abs(values).max() + ZERO:
            moving = np.ptp(gaps[-max(len(gaps) // 4, 2) :]) if len(gaps) > 1 else np.inf
            if moving > SETTLED**2 * furthest and abs(gaps[-1]) / furthest > worst:
                worst, name = abs(gaps[-1]) / furthest, label
    return worst, name


PERIODS = 200  # the first horizon that is tried, beyond the last change
MOST_PERIODS = 60_000
AT_REST = 0.001  # the share of its way that a variable may have left at the end of a horizon that grows
LARGE_ERROR = 0.01  # a mean in some period, which is worth a warning
USELESS_ERROR = 0.1  # one at which the path is refused
Progress = Callable[[str], None]
Rest = tuple[float, str]  # the largest share of its way that a variable has left, and its name
Solved = TypeVar("Solved")


def follow(grid: Grid, bands: float | None = None, progress: Progress = lambda remark: None) -> Transition:
    if grid.size > 1:
        raise InputError(
            f"{grid.origin} is a sweep of {grid.size:,} cells, but a path needs one. Pin each swept key "
            "with --set."
        )
    with placed_in(grid), numerical_work():
        data = nested(next(iter(grid))) | {"start": None}
        inline = Document(dict(x), grid.origin) if isinstance(x := data.get("model"), Mapping) else None
        spec = validated(Spec, data | {"model": INLINE} if inline else data)
        path, (_, file) = spec.path or PathSpec.model_validate({}), find_model(spec.model, grid.folder)
        if bands is not None and not path.risk:
            raise InputError(
                "Under perfect foresight there is one history only. For bands, set path.risk=true."
            )
        is_described = bool(path.start or path.parameters or path.shocks)
        if not is_described and not is_dynare_file(file) and not path.risk:
            raise _no_change(grid)
        varied = [base_name(canonical(name)) for name in path.parameters]
        if path.risk:
            return _under_risk(Cells(grid, purpose="path", varied=varied).only, path, bands, progress)
        results = user_path(spec.dynare_results, grid.folder) if spec.dynare_results else None
        overrides = ModelOverrides(
            **spec.model_dump(include=MODEL_KEYS), purpose="path", varied=varied, dynare_results=results
        )
        if not is_described:
            reading = read_file(file, overrides)
            if (stated := reading.path) is None:
                raise _no_change(grid)
            for warning in reading.warnings:
                warn(warning)
            solve = partial(_stated_transition, reading, stated)
            return _until_settled(solve, path.periods or stated.periods, stated.announced.values())
        loaded = read_model(inline or file, overrides)
        for warning in loaded.warnings:
            warn(warning)
        if loaded.model.source.agents:
            return _of_many_agents(loaded.model, path, spec)
        solver_named(loaded.solver).economy_class().require_derivatives(loaded.model, "A path")
        _warn_if_replaced(loaded.path)
        announce = partial(_announced, loaded.model, path, spec)
        news, values = _until_settled(lambda T: _foreseen(announce(T)), path.periods, _schedules(path))
        return _transition(news, values, "The path under perfect foresight.")


def _of_many_agents(model: Model, path: PathSpec, spec: Spec) -> Transition:
    from gssa_cli.transitions.populations import PopulationPaths

    paths, names = PopulationPaths(model, path, spec.shock_scale), shown_names(model)

    def solve(periods: int) -> tuple[Transition, Rest]:
        series, final, changes = paths.solved(periods, names)
        found = Transition.from_series(series, "The path under perfect foresight.")
        found.describe_by(model)
        found.agents, found.cross_section = model.source.agents, changes
        # The tail of the distribution settles last, and a report of it feeds nothing back.
        return found, way_to_go({x: series[x] for x in names if x not in model.source.reports}, final)

    return _until_settled(solve, path.periods, _schedules(path))


def _announced(model: Model, path: PathSpec, spec: Spec, periods: int) -> Announcement:
    news = announced_in_spec(model, path, periods, spec.shock_scale)
    if not is_dynare_file(pathlib.Path(spec.model)):  # in which a parameter is that of its equation's period
        check_timing(news)
    return news


def _schedules(path: PathSpec) -> list[Iterable[int]]:
    return [*path.parameters.values(), *path.shocks.values()]


def _until_settled(
    solve: Callable[[int], tuple[Solved, Rest]],
    given: int | None,
    schedules: Iterable[Iterable[int]],
    tolerance: float = AT_REST,
) -> Solved:
    """Solves for the horizon that the user gave, or else doubles it until the path has come to rest.

    A horizon that is too short distorts every period, and not only the last ones.
    """
    last_change = max((period for schedule in schedules for period in schedule), default=0)
    periods = given or PERIODS * (1 + 2 * last_change // PERIODS)
    while True:
        solved, (share, name) = solve(periods)
        left = f"in period {periods:,}, {name} still has {share:.1%} of its way to go"
        if given and share > SETTLED:
            warn(f"The horizon is too short: {left}, so all periods may be distorted. Raise path.periods.")
        if given or share <= tolerance:
            return solved
        if (periods := 2 * periods) > MOST_PERIODS:
            raise SolveError(f"The path does not settle: {left}. To end it there anyway, set path.periods.")


def _no_change(grid: Grid) -> InputError:
    return InputError(
        f"{grid.origin or 'The spec'} describes no change to follow. Give it a section such as "
        "path: {parameters: {tau: {5: 0.21}}}, or path: {start: {k: 30}}."
    )


def _warn_if_replaced(stated: StatedPath | None) -> None:
    if stated and (
        stated.announced or stated.surprises or stated.history or stated.initial != stated.terminal
    ):
        warn(
            f"{stated.place}: the spec's `path` replaces this one, and begins in the steady state at the "
            "file's last values."
        )


def _foreseen(news: Announcement) -> tuple[tuple[Announcement, Array], Rest]:
    model, values = news.models[-1], foreseen_path(news)
    active = [name for name, rows in model.states.rows.items() if not model.passive[rows].all()]
    settling = [*active, *model.controls]
    series, final = model.variables.unstack(values), steady_values(model, news.after)
    return (news, values), way_to_go({name: series[name] for name in settling}, final)


def _first_guess(news: Announcement) -> tuple[tuple[Announcement, Array], Rest]:
    """Guesses a path under risk.

    Where a constraint binds in the steady state, there may be none without it.
    """
    if is_deterministic(news.models[-1]):
        raise InputError("no shock varies after the change, so there is no risk to expect.", ("path", "risk"))
    try:
        return _foreseen(news)
    except SolveError:
        model = news.models[-1]
        ends = (steady_values(news.models[0], news.before), steady_values(model, news.after))
        first, last = (model.variables.stack([values[name] for name in model.variables]) for values in ends)
        return (news, np.column_stack([first, *[last] * news.periods])), (0, "")


def _transition(news: Announcement, values: Array, description: str) -> Transition:
    model = news.models[0]
    series = model.variables.unstack(values)
    shown = {name: series[name] for name in shown_names(model)}
    if undefined := [name for name, path in shown.items() if not np.isfinite(path).all()]:
        warn(f"These are not finite numbers in some periods: {shorten(', '.join(undefined))}.")
    found = Transition.from_series(shown, description)
    found.describe_by(model)
    return found


def _under_risk(cell: Cell, path: PathSpec, bands: float | None, progress: Progress) -> Transition:
    from gssa_cli.runs.trials import solved_cell
    from gssa_cli.simulation.shocks import calm_shocks
    from gssa_cli.solvers.paths.backward import BackwardSolver

    model, scale, stated = build_model(cell.source), cell.settings.shock_scale, cell.stated_path
    shares = [] if bands is None else band_edges(bands)
    cell.solver.economy_class().require_derivatives(model, "A path under risk")
    announce, periods, schedules = partial(_announced, model, path, cell.spec), path.periods, _schedules(path)
    if stated and not (path.start or path.parameters or path.shocks):
        announce = partial(announced_in_file, model.with_scaled_shocks(scale), stated)
        periods, schedules = periods or stated.periods, [*stated.announced.values()]
    else:
        _warn_if_replaced(stated)
    news, foreseen = _until_settled(lambda T: _first_guess(announce(T)), periods, schedules, SETTLED)
    last = news.models[-1]
    progress("solving the final economy")
    try:
        final = solved_cell(replace(cell, source=last.source))
    except SolveError as error:
        raise SolveError(f"In the final economy: {error}", error.status) from None
    final.repeat_warnings("In the final economy")
    states, controls = np.split(foreseen[: last.states.size + last.controls.size, 1:], [last.states.size])
    solver = BackwardSolver(
        news,
        final.approximation,
        Path(states, controls),
        calm_shocks,
        cell.settings.seed,
        lambda round_number, period: progress(f"round {round_number}, period {period}"),
    )
    risky = solver.path(list(model.variables), shares)

    def from_period_0(values: Array) -> Array:
        return np.column_stack([foreseen[:, 0], values])

    found = _transition(
        news, from_period_0(risky.calm), "The path under risk, in a history without surprises."
    )
    edges = (model.variables.unstack(from_period_0(edge)) for edge in risky.quantiles)
    found.band, found.band_percent = (
        [Series({name: edge[name] for name in found}) for edge in edges],
        bands or 0,
    )
    logs = np.log10(np.pad(risky.errors, [(0, 0), (1, 0)], constant_values=np.nan) + 1e-17)
    found.errors, found.last_own_policy = {"mean": logs[0], "max": logs[1]}, risky.last_own_policy
    own = f"Periods 1 to {risky.last_own_policy} have" if risky.last_own_policy else "No period needs"
    found.remarks = [f"{own} a policy other than the final economy's.", "Errors are over random histories."]
    worst = int(np.argmax(risky.errors[0]))
    measured = f"In period {worst + 1} the mean error of the path is {risky.errors[0, worst]:.1%}"
    if not risky.errors[0, worst] < USELESS_ERROR:
        raise SolveError(f"{measured}. Try a smaller change, or perfect foresight.", "inaccurate")
    if risky.errors[0, worst] > LARGE_ERROR:
        warn(f"{measured}.")
    return found


LOOKING_AHEAD = 200  # periods beyond the last, over which a surprise is expected to fade; as in OccBin


def _stated_transition(reading: Reading, stated: StatedPath, periods: int) -> tuple[Transition, Rest]:
    """Solves the path that a Dynare file's own blocks describe, on its equations as they are written."""
    check_schedule(stated, periods)
    equations = _equations(reading, stated)
    horizon, reach = periods + (LOOKING_AHEAD if stated.surprises else 0), equations.reach
    table = equations.table(stated.terminal, horizon)
    table[:, :reach] = equations.table(stated.initial, 0)[:, :reach]
    announced = {(name, t): x for name, schedule in stated.announced.items() for t, x in schedule.items()}
    for (name, period), value in (stated.history | announced).items():
        if period > -reach:
            table[equations.rows[name], reach - 1 + period] = value
    # Each surprise begins a new path, from where the economy then is.
    for period in sorted({1, *(t for schedule in stated.surprises.values() for t in schedule)}):
        for name, schedule in stated.surprises.items():
            if period in schedule:
                table[equations.rows[name], reach - 1 + period] = schedule[period]
        rest = table[:, period - 1 :]
        free = np.zeros((len(equations.variables), horizon - period + 1), dtype=bool)
        try:
            rest[...] = StackedProblem(equations, rest.copy(), free).solve()
        except SolveError:
            check_sides(reading.model.equations, reading.parameter_values | stated.terminal)
            raise

    def series(names: list[str], last: int) -> dict[str, Array]:
        return {name: table[equations.rows[name], reach - 1 : reach + last] for name in names}

    shown = reading.file.names("var")
    final = {name: np.array(stated.terminal[name]) for name in shown}
    moving = [name for name, values in series(equations.known, periods).items() if np.ptp(values)]
    words = "after surprises that no one expects again" if stated.surprises else "under perfect foresight"
    found = Transition.from_series(series([*shown, *moving], periods), f"The path {words}.")
    found.labels = {name: label for name in found if (label := reading.file.declared[name].label)}
    return found, way_to_go(series(shown, horizon), final)


def _linearized(equation: FileEquation, steady: dict[str, float]) -> FileEquation:
    if not abs(evaluate(equation.residual, steady)) < DYNARE_TOLERANCE:
        refuse(
            equation.where, "`linear_approximation` needs a steady state, and this equation does not hold."
        )
    slopes = gradient(equation.residual, steady)
    moves = (number(slopes[x]) * (x - number(steady[x.name])) for x in equation.residual.symbols)
    return replace(equation, left=sum(moves, number(0)), right=number(0))


def _equations(reading: Reading, stated: StatedPath) -> DatedEquations:
    """Writes bounds and regimes as min and max, and STEADY_STATE(x) as x's level at the solver."""
    model, constants = reading.model, reading.parameter_values

    def final_value(part: Term) -> Term | None:
        return number(stated.steady[part.name]) if part.op == "steady" else None

    def at_the_end(term: Term) -> Term:
        return rewrite(term, final_value) if term.leaves("steady") else term

    dynamic = [x.changed(at_the_end) for x in model.equations if "static" not in x.tags]
    if stated.is_linearized:
        dynamic = [_linearized(equation, constants | stated.steady) for equation in dynamic]
    dynamic = list(map(with_bound, dynamic))
    system = System(model.variables, model.exogenous, dynamic, constants | stated.terminal, Names([]))
    join_regimes(system, {name: regime.changed(at_the_end) for name, regime in model.regimes.items()})
    residuals, names = (
        [x.residual for x in system.equations],
        [f"the equation at {x.where}" for x in system.equations],
    )
    return DatedEquations(model.variables, model.exogenous, residuals, names, constants)
