"""What the user should be told about the way in which a file was read."""

from gssa_cli.model.transform.system import System
from gssa_cli.readers.dynare.matlab.interpreter import Interpreter
from gssa_cli.readers.dynare.syntax import vocabulary
from gssa_cli.readers.dynare.syntax.statements import Assignment, Command, Matlab, ShocksBlock, Statement
from gssa_cli.symbolic.terms import Term

MOST_LISTED = 25


def _after_stop(interpreter: Interpreter) -> list[Statement]:
    statements = interpreter.workspace.file.statements
    positions = (row for row, statement in enumerate(statements) if statement is interpreter.stop)
    return statements[next(positions, len(statements)) + 1 :]


def _changes_the_model(statement: Statement) -> bool:
    if isinstance(statement, Matlab):
        return statement.text.startswith(("set_param_value", "M_.params", "M_.Sigma_e"))
    return isinstance(statement, Assignment) or (
        isinstance(statement, ShocksBlock) and bool(statement.entries)
    )


def warnings_of_reading(interpreter: Interpreter) -> list[str]:
    stop, warnings = interpreter.stop, list(dict.fromkeys(interpreter.warnings))
    if stop and stop.name in vocabulary.CHANGING_COMMANDS:
        warnings.append(
            f"{stop.place}: `{stop.name}` is not run, so the parameters keep the values that they have "
            "before it. To use its results, give them under `parameters` in a spec."
        )
    elif stop and (later := next(filter(_changes_the_model, _after_stop(interpreter)), None)):
        warnings.append(
            f"{stop.place}: the model is solved as it stands at this first `{stop.name}`. Later changes to "
            f"parameters and shocks, from {later.place} on, are left out."
        )
    if stop and "loglinear" in stop.options:
        warnings.append(
            f"{stop.place}: results are in the variables' own units, though `loglinear` asks for logs."
        )
    if stop and "partial_information" in stop.options:
        warnings.append(f"{stop.place}: `partial_information` is ignored, so agents observe every variable.")
    return warnings


def notes_of_reading(interpreter: Interpreter) -> list[str]:
    stop, skipped = interpreter.stop, list(dict.fromkeys(interpreter.skipped))
    notes = ["The model is read as it stands at the end of the file."]
    if stop:
        notes = [f"The model is read as it stands at `{stop.name}` ({stop.place})."]
    if later := [
        s
        for s in _after_stop(interpreter)
        if not (isinstance(s, Command) and s.name == vocabulary.SHOCK_PATH)
    ]:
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


def is_linear(system: System) -> bool:
    return all(_is_linear_step(part) for equation in system.equations for part in equation.residual.parts)


def _is_linear_step(part: Term) -> bool:
    varying = [bool(arg.symbols) for arg in part.args]
    if part.op in ("+", "-", "negative", "expect") or not any(varying):
        return True
    return (part.op == "*" and not all(varying)) or (part.op == "/" and not varying[1])
