"""Reading a spec for `gssa path`, and following the change that it describes."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gssa_cli.dynare.meaning.reading import read_file
from gssa_cli.io.loaded import ModelOverrides
from gssa_cli.io.stated import StatedPath
from gssa_cli.io.values import validated
from gssa_cli.model.build import build_model
from gssa_cli.model.selection import base_name, canonical, shown_names
from gssa_cli.model.steady.search import steady_values
from gssa_cli.numerics import Array
from gssa_cli.numerics.parallel import numerical_work
from gssa_cli.runs.space import placed_in
from gssa_cli.simulation.paths import Path
from gssa_cli.simulation.sample import is_deterministic
from gssa_cli.solution.series import Series
from gssa_cli.solvers.paths.foresight import foreseen_path
from gssa_cli.solvers.paths.schedule import Announcement
from gssa_cli.spec.cell import MODEL_KEYS, Cell, Cells
from gssa_cli.spec.grid import Grid, nested
from gssa_cli.spec.models import find_model, is_dynare_file, read_model, user_path
from gssa_cli.spec.schema import Spec
from gssa_cli.spec.sections import PathSpec
from gssa_cli.support.arguments import band_edges, warn
from gssa_cli.support.errors import InputError, SolveError, shorten
from gssa_cli.transitions.announcing import announced_in_file, announced_in_spec
from gssa_cli.transitions.dynare_blocks import stated_transition
from gssa_cli.transitions.result import Transition, check_horizon

PERIODS = 200
LARGE_ERROR = 0.01  # a mean, in some period
REMEDY = "Raise path.periods."
Progress = Callable[[str], None]


def follow(grid: Grid, bands: float | None = None, progress: Progress = lambda remark: None) -> Transition:
    if grid.size > 1:
        raise InputError(
            f"{grid.origin} is a sweep of {grid.size:,} cells, but a path needs one. Pin each swept key "
            "with --set."
        )
    with placed_in(grid), numerical_work():
        spec = validated(Spec, nested(next(iter(grid))) | {"start": None})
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
            if reading.path is None:
                raise _no_change(grid)
            for warning in reading.warnings:
                warn(warning)
            return stated_transition(reading, reading.path, path.periods or reading.path.periods or PERIODS)
        loaded = read_model(file, overrides)
        for warning in loaded.warnings:
            warn(warning)
        _warn_if_replaced(loaded.path)
        news = announced_in_spec(loaded.model, path, path.periods or PERIODS, spec.shock_scale)
        values = _foreseen(news)
        return _transition(news, values, "The path under perfect foresight.")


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


def _foreseen(news: Announcement) -> Array:
    model, values = news.models[-1], foreseen_path(news)
    active = [name for name, rows in model.states.rows.items() if not model.passive[rows].all()]
    settling = [*active, *model.controls]
    series, final = model.variables.unstack(values), steady_values(model, news.after)
    check_horizon({name: series[name] for name in settling}, final, REMEDY)
    return values


def _first_guess(news: Announcement) -> Array:
    """Where a constraint binds in the steady state, there may be a path under risk but none without."""
    try:
        return _foreseen(news)
    except SolveError:
        model = news.models[-1]
        ends = (steady_values(news.models[0], news.before), steady_values(model, news.after))
        first, last = (model.variables.stack([values[name] for name in model.variables]) for values in ends)
        return np.column_stack([first, *[last] * news.periods])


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
    if stated and not (path.start or path.parameters or path.shocks):
        news = announced_in_file(
            model.with_scaled_shocks(scale), stated, path.periods or stated.periods or PERIODS
        )
    else:
        _warn_if_replaced(stated)
        news = announced_in_spec(model, path, path.periods or PERIODS, scale)
    last = news.models[-1]
    if is_deterministic(last):
        raise InputError("no shock varies after the change, so there is no risk to expect.", ("path", "risk"))
    foreseen = _first_guess(news)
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
    if not risky.errors[0].max() < LARGE_ERROR:
        worst = int(np.argmax(risky.errors[0]))
        warn(
            f"In period {worst + 1} the mean error is {risky.errors[0, worst]:.1%}, so this path is "
            "unreliable."
        )
    return found
