"""The path that a Dynare file's own blocks describe, solved on its equations as they are written."""

from dataclasses import replace

import numpy as np

from gssa_cli.dynare.meaning.constraints import join_regimes, with_bound
from gssa_cli.dynare.meaning.dated import DYNARE_TOLERANCE
from gssa_cli.dynare.meaning.reading import Reading
from gssa_cli.dynare.syntax.scanner import refuse
from gssa_cli.expressions.calculus import evaluate, gradient
from gssa_cli.expressions.terms import ZERO, Term, number, rewrite
from gssa_cli.io.stated import StatedPath
from gssa_cli.model.transform.system import FileEquation, Names, System
from gssa_cli.numerics import Array
from gssa_cli.solvers.paths.stacked import DatedEquations, StackedProblem
from gssa_cli.support.errors import InputError
from gssa_cli.transitions.result import Transition, check_horizon

LOOKING_AHEAD = 200  # periods beyond the last, over which a surprise is expected to fade; as in OccBin


def stated_transition(reading: Reading, stated: StatedPath, periods: int) -> Transition:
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
        rest[...] = StackedProblem(equations, rest.copy(), free).solve()

    def series(names: list[str], last: int) -> dict[str, Array]:
        return {name: table[equations.rows[name], reach - 1 : reach + last] for name in names}

    shown = reading.file.names("var")
    final = {name: np.array(stated.terminal[name]) for name in shown}
    check_horizon(series(shown, horizon), final, "Raise `periods`, in the file or with --set path.periods.")
    moving = [name for name, values in series(equations.known, periods).items() if np.ptp(values)]
    words = "after surprises that no one expects again" if stated.surprises else "under perfect foresight"
    found = Transition.from_series(series([*shown, *moving], periods), f"The path {words}.")
    found.labels = {name: label for name in found if (label := reading.file.declared[name].label)}
    return found


def check_schedule(stated: StatedPath, periods: int) -> None:
    for name, schedule in [*stated.announced.items(), *stated.surprises.items()]:
        if max(schedule, default=0) > periods:
            raise InputError(
                f"{stated.place}: {name} has a shock in period {max(schedule)}, but the path has only "
                f"{periods}."
            )


def _linearized(equation: FileEquation, steady: dict[str, float]) -> FileEquation:
    if not abs(evaluate(equation.residual, steady)) < DYNARE_TOLERANCE:
        refuse(
            equation.where, "`linear_approximation` needs a steady state, and this equation does not hold."
        )
    slopes = gradient(equation.residual, steady)
    moves = (number(slopes[x]) * (x - number(steady[x.name])) for x in equation.residual.symbols)
    return replace(equation, left=sum(moves, ZERO), right=ZERO)


def _equations(reading: Reading, stated: StatedPath) -> DatedEquations:
    """With bounds and regimes as min and max. STEADY_STATE(x) is x's level when the solver is called."""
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
