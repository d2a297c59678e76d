"""The path under risk, from a spec's `path` section or a Dynare file's blocks."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from gssa_cli.model.build import build_model
from gssa_cli.model.choices.outline import Outline
from gssa_cli.model.steady.search import SteadyState, steady_values
from gssa_cli.numerics import Array
from gssa_cli.runs.trials import solved_cell
from gssa_cli.simulation.paths import Path
from gssa_cli.simulation.sample import is_deterministic
from gssa_cli.simulation.shocks import ShockPath, calm_shocks
from gssa_cli.solution.series import Series
from gssa_cli.solvers.economy import Economy
from gssa_cli.solvers.grid.economy import GridEconomy
from gssa_cli.solvers.paths.backward import BackwardSolver
from gssa_cli.solvers.paths.foresight import Announcement
from gssa_cli.solvers.paths.histories import Course
from gssa_cli.solvers.paths.on_grids import GridSolver, check_change, resting_states
from gssa_cli.spec.cell import Cell
from gssa_cli.spec.sections import PathSpec
from gssa_cli.support.arguments import band_edges, warn
from gssa_cli.support.errors import InputError, SolveError
from gssa_cli.transitions.announcing import (
    announced_in,
    announced_in_file,
    announced_in_spec,
    check_timing,
    is_described,
    schedules_of,
    warn_if_replaced,
)
from gssa_cli.transitions.transition import (
    SETTLED,
    Rest,
    Transition,
    first_horizon,
    foreseen,
    until_settled,
)

LARGE_ERROR = 0.01  # a mean in some period, which is worth a warning
USELESS_ERROR = 0.1  # one at which the path is refused
Progress = Callable[[str], None]


def under_risk(cell: Cell, path: PathSpec, bands: float | None, progress: Progress) -> Transition:
    model, shares = build_model(cell.source), [] if bands is None else band_edges(bands)
    if model.source.agents:
        raise InputError("With `agents`, a path is under perfect foresight. Remove `risk`.", ("path", "risk"))
    course, before = (_on_grid if isinstance(model, Outline) else _by_polynomials)(cell, path, progress)
    risky, own = course.path(shares, cell.settings.seed), len(course.own)
    calm, *edges = (np.column_stack([before, values]) for values in (risky.calm, *risky.quantiles))
    found = Transition.from_variables(
        course.final.model, calm, "The path under risk, in a history without surprises."
    )
    found.band = [Series({name: x[name] for name in found}) for x in map(model.variables.unstack, edges)]
    logs = np.log10(np.pad(risky.errors, [(0, 0), (1, 0)], constant_values=np.nan) + 1e-17)
    found.band_percent, found.errors = bands or 0, {"mean": logs[0], "max": logs[1]}
    periods = f"Periods 1 to {own} have" if own else "No period needs"
    found.remarks = [
        f"{periods} a policy other than the final economy's.",
        "Errors are over random histories.",
    ]
    worst = int(np.argmax(risky.errors[0]))
    measured = f"In period {worst + 1} the mean error of the path is {risky.errors[0, worst]:.1%}"
    if not risky.errors[0, worst] < USELESS_ERROR:
        raise SolveError(f"{measured}. Try a smaller change, or perfect foresight.", "inaccurate")
    if risky.errors[0, worst] > LARGE_ERROR:
        warn(f"{measured}.")
    return found


def _solved(cell: Cell, which: str, progress: Progress) -> Economy:
    progress(f"solving the {which} economy")
    try:
        economy = solved_cell(cell)
    except SolveError as error:
        raise SolveError(f"In the {which} economy: {error}", error.status) from None
    economy.repeat_warnings(f"In the {which} economy")
    return economy


def _on_grid(cell: Cell, path: PathSpec, progress: Progress) -> tuple[Course, Array]:
    """Gives the policies, and the variables of period 0."""
    model, scale = build_model(cell.source), cell.spec.shock_scale
    horizon, periods = cast(Outline, model).problem.horizon, path.periods or first_horizon(schedules_of(path))
    somewhere = SteadyState(np.ones(model.states.size), np.ones(model.controls.size))
    news = announced_in_spec(model, path, periods, scale, somewhere)
    check_timing(news)
    check_change(news)
    if horizon and not np.isnan(news.draws[:, 1]).all():
        raise InputError("a life begins in period 1, before any draw. Set its `start`.", ("path", "shocks"))
    first = _solved(cell, "first", progress)
    resting = resting_states(first)[:, None]
    shock_path = ShockPath.calm(first.model, resting, 2)
    for row in np.flatnonzero(~np.isnan(news.draws[:, 1])).tolist():
        shock_path.force_shock(first.model, row, 0, news.draws[row, 1])
    steps = first.checked_paths(resting, shock_path)
    start = steps.states[:, 0 if horizon else 1].copy()
    start[list(news.start)] = list(news.start.values())
    if horizon:  # nothing comes before a life, so period 0 shows what would have been chosen at its start
        steps = first.checked_paths(start[:, None], ShockPath.calm(first.model, start[:, None], 1))
        news = announced_in_spec(model, path, min(periods, horizon + 1 - int(start[0])), scale, somewhere)
    is_same = news.models[-1] is news.models[0]
    final = cast(
        GridEconomy,
        first if is_same else _solved(replace(cell, source=news.models[-1].source), "final", progress),
    )
    course = GridSolver(news, start, final, final.on_grid.grid.program.is_search, progress).course()
    return course, first.variables(list(model.variables), steps.at(np.arange(1)))[:, 0]


def _by_polynomials(cell: Cell, path: PathSpec, progress: Progress) -> tuple[Course, Array]:
    """Gives the policies, and the variables of period 0."""
    model, stated = build_model(cell.source), cell.stated_path
    cell.solver.economy_class().require_derivatives(model, "A path under risk")
    announce = partial(announced_in, cell.spec, model, path)
    periods = path.periods
    schedules = schedules_of(path)
    if stated and not is_described(path):
        announce = partial(announced_in_file, model.with_scaled_shocks(cell.spec.shock_scale), stated)
        periods, schedules = periods or stated.periods, [*stated.announced.values()]
    else:
        warn_if_replaced(stated)
    news, values = until_settled(lambda T: _first_guess(announce(T)), periods, schedules, SETTLED)
    final = _solved(replace(cell, source=news.models[-1].source), "final", progress)
    states, controls = np.split(values[: model.states.size + model.controls.size, 1:], [model.states.size])
    solver = BackwardSolver(news, _first_states(news), final, Path(states, controls), progress)
    return solver.course(), values[:, 0]


def _first_guess(news: Announcement) -> tuple[tuple[Announcement, Array], Rest]:
    """Guesses the path. Where a constraint binds in the steady state, there may be none without risk."""
    if is_deterministic(news.models[-1]):
        raise InputError("no shock varies after the change, so there is no risk to expect.", ("path", "risk"))
    try:
        return foreseen(news)
    except SolveError:
        model = news.models[-1]
        ends = (steady_values(news.models[0], news.before), steady_values(model, news.after))
        first, last = (model.variables.stack([values[name] for name in model.variables]) for values in ends)
        return (news, np.column_stack([first, *[last] * news.periods])), (0, "")


def _first_states(news: Announcement) -> Array:
    """Gives the states of period 1, which follow from the first steady state unless the user sets them."""
    model, before = news.models[0], news.before
    shocks, given = news.shocks_in(1, calm_shocks(model)), before.states.copy()
    given[list(news.start)] = list(news.start.values())
    if chain := model.chain:
        shocks = np.append(shocks, chain.values[:, chain.index(given)])
    laws = model.without_risk(
        model.transitions, before.states[:, None], before.controls[:, None], shock=shocks[:, None]
    )
    first = model.states.stack(laws, 1)[:, 0]
    first[list(news.start)] = list(news.start.values())
    return first
