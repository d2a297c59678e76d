"""What `gssa path` does: reading a spec or a Dynare file's blocks, and following the change to its end."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from gssa_cli.dynare.meaning.constraints import check_sides, join_regimes, with_bound
from gssa_cli.dynare.meaning.dated import DYNARE_TOLERANCE
from gssa_cli.dynare.meaning.reading import Reading, read_file
from gssa_cli.dynare.syntax.scanner import refuse
from gssa_cli.expressions.calculus import evaluate, gradient
from gssa_cli.expressions.terms import Term, number, rewrite
from gssa_cli.io.loaded import ModelOverrides, StatedPath
from gssa_cli.io.values import Document, validated
from gssa_cli.model.choices.routing import GRID
from gssa_cli.model.model import Model
from gssa_cli.model.selection import base_name, canonical, shown_names
from gssa_cli.model.transform.system import FileEquation, Names, System
from gssa_cli.numerics import Array
from gssa_cli.numerics.parallel import numerical_work
from gssa_cli.runs.space import placed_in
from gssa_cli.solvers import solver_named
from gssa_cli.solvers.paths.stacked import DatedEquations, StackedProblem
from gssa_cli.spec.cell import MODEL_KEYS, Cells
from gssa_cli.spec.grid import Grid, nested
from gssa_cli.spec.models import INLINE, find_model, is_dynare_file, read_model, user_path
from gssa_cli.spec.schema import Spec
from gssa_cli.spec.sections import PathSpec
from gssa_cli.support.arguments import warn
from gssa_cli.support.errors import InputError, SolveError
from gssa_cli.transitions.announcing import (
    announced_in,
    check_schedule,
    is_described,
    schedules_of,
    warn_if_replaced,
)
from gssa_cli.transitions.transition import Rest, Transition, foreseen, until_settled, way_to_go


def follow(
    grid: Grid, bands: float | None = None, progress: Callable[[str], None] = lambda remark: None
) -> Transition:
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
        if not (is_described(path) or is_dynare_file(file) or path.risk):
            raise _no_change(grid)
        varied = [base_name(canonical(name)) for name in path.parameters]
        results = user_path(spec.dynare_results, grid.folder) if spec.dynare_results else None
        overrides = ModelOverrides(
            **spec.model_dump(include=MODEL_KEYS),
            purpose="path",
            varied=varied,
            dynare_results=results,
            solver=spec.solver if "solver" in spec.model_fields_set and spec.solver != GRID else "",
        )
        loaded = read_model(inline or file, overrides) if is_described(path) and not path.risk else None
        is_on_grid = loaded and loaded.model.source.solver and not loaded.model.source.agents
        if is_on_grid and "risk" in path.model_fields_set:
            raise InputError("a model that is solved on a grid has paths under risk only.", ("path", "risk"))
        if path.risk or is_on_grid:
            from gssa_cli.transitions.under_risk import under_risk

            return under_risk(Cells(grid, purpose="path", varied=varied).only, path, bands, progress)
        if bands is not None:
            raise InputError(
                "Under perfect foresight there is one history only. For bands, set path.risk=true."
            )
        if not loaded:
            reading = read_file(file, overrides)
            if (stated := reading.path) is None:
                raise _no_change(grid)
            for warning in reading.warnings:
                warn(warning)
            solve = partial(_stated_transition, reading, stated)
            return until_settled(solve, path.periods or stated.periods, stated.announced.values())
        for warning in loaded.warnings:
            warn(warning)
        if loaded.model.source.agents:
            return _of_many_agents(loaded.model, path, spec)
        solver_named(loaded.solver).economy_class().require_derivatives(loaded.model, "A path")
        warn_if_replaced(loaded.path)
        announce = partial(announced_in, spec, loaded.model, path)
        news, values = until_settled(lambda T: foreseen(announce(T)), path.periods, schedules_of(path))
        return Transition.from_variables(news.models[0], values, "The path under perfect foresight.")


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

    return until_settled(solve, path.periods, schedules_of(path))


def _no_change(grid: Grid) -> InputError:
    return InputError(
        f"{grid.origin or 'The spec'} describes no change to follow. Give it a section such as "
        "path: {parameters: {tau: {5: 0.21}}}, or path: {start: {k: 30}}."
    )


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
    residuals = [x.residual for x in system.equations]
    names = [f"the equation at {x.where}" for x in system.equations]
    return DatedEquations(model.variables, model.exogenous, residuals, names, constants)
