"""What the user should be told about the way in which a file was read."""

from gssa_cli.dynare.running.estimation import left_behind
from gssa_cli.dynare.running.interpreter import Interpreter
from gssa_cli.dynare.running.workspace import Workspace
from gssa_cli.dynare.syntax.statements import (
    Assignment,
    Command,
    Matlab,
    ModFile,
    ShocksBlock,
    Statement,
)
from gssa_cli.support.errors import shorten

MOST_LISTED = 25


def _after_stop(interpreter: Interpreter) -> list[Statement]:
    statements = interpreter.workspace.file.statements
    stop = interpreter.stop
    positions = (
        row
        for row, x in enumerate(statements)
        if x is stop or (stop and isinstance(x, Matlab) and x.place == stop.place)
    )
    return statements[next(positions, len(statements)) + 1 :]


def _changes_the_model(statement: Statement) -> bool:
    if isinstance(statement, Matlab):
        return statement.text.startswith(("set_param_value", "M_.params", "M_.Sigma_e"))
    return isinstance(statement, Assignment) or (
        isinstance(statement, ShocksBlock) and bool(statement.entries or statement.known)
    )


def _listed(names: list[str]) -> str:
    return shorten("; ".join(names), 200)


def of_estimation(stop: Command, changed: list[str], workspace: Workspace, purpose: str) -> list[str]:
    warnings = []
    if purpose != "estimation":
        starts = f" These take the values from which it starts: {_listed(changed)}." if changed else ""
        warnings.append(f"{stop.place}: `{stop.name}` is not run here; `gssa estimate` does that.{starts}")
    if stale := left_behind(workspace):
        warnings.append(
            f"{stop.place}: as in Dynare, these are computed once from estimated parameters, and do not "
            f"follow them: {_listed(stale)}. To make one follow, define it with # in the `model` block."
        )
    return warnings


def of_missing_values(file: ModFile, taken: list[str]) -> str:
    return (
        f"{file.estimated[taken[0]].place}: the file has no other values for {_listed(taken)}, so those from "
        "which estimation starts are used."
    )


def _of_a_dropped_path(interpreter: Interpreter) -> list[str]:
    plan, command = interpreter.plan, interpreter.workspace.file.command("simul", "perfect_foresight_solver")
    if not command and not plan.announced:
        return []
    economy = "the economy after `endval`" if plan.initial else "the economy without it"
    return [
        f"{command.place if command else plan.place}: the file's announced path is left out, and {economy} "
        "is solved. `gssa path` follows the path."
    ]


def warnings_of_reading(interpreter: Interpreter, purpose: str) -> list[str]:
    stop, workspace = interpreter.stop, interpreter.workspace
    warnings = [*dict.fromkeys(workspace.warnings), *workspace.shocks.warnings()]
    if purpose != "path":
        warnings += _of_a_dropped_path(interpreter)
    if stop and stop.name == "osr":
        warnings.append(
            f"{stop.place}: `osr` is not run, so the parameters keep the values that they have before it. "
            "`gssa optimize` searches for the best ones."
        )
    elif (later := next(filter(_changes_the_model, _after_stop(interpreter)), None)) and workspace.taken:
        warnings.append(
            f"{later.place}: the file goes on to change parameters or shocks. A results file holds them as "
            "they are at the end of Dynare's run."
        )
    elif stop and later:
        warnings.append(
            f"{stop.place}: the model is solved as it stands at this first `{stop.name}`. Later changes to "
            f"parameters and shocks, from {later.place} on, are left out."
        )
    if stop and "loglinear" in stop.options and purpose != "estimation":
        warnings.append(
            f"{stop.place}: results are in the variables' own units, though `loglinear` asks for logs."
        )
    if stop and "partial_information" in stop.options:
        warnings.append(f"{stop.place}: `partial_information` is ignored, so agents observe every variable.")
    return warnings


def notes_of_reading(interpreter: Interpreter) -> list[str]:
    stop, skipped = interpreter.stop, list(dict.fromkeys(interpreter.matlab.skipped))
    notes = ["The model is read as it stands at the end of the file."]
    if stop:
        notes = [f"The model is read as it stands at `{stop.name}` ({stop.place})."]
    if later := _after_stop(interpreter):
        notes[0] += f" The {len(later):,} statement(s) after that are skipped."
    if skipped:
        lines = [f"  {place}: {text}" for place, text in skipped[:MOST_LISTED]]
        if len(skipped) > MOST_LISTED:
            lines.append(f"  and {len(skipped) - MOST_LISTED:,} more")
        notes.append("\n".join([f"Before that, {len(skipped):,} statement(s) are skipped:", *lines]))
    if interpreter.workspace.file.predetermined:
        names = ", ".join(sorted(interpreter.workspace.file.predetermined))
        notes.append(
            f"As in Dynare's results, predetermined variables are dated when they are chosen: {names}."
        )
    return notes
