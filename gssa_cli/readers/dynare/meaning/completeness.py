"""Saying which part is missing when a file does not define a stochastic model."""

from gssa_cli.errors import shorten
from gssa_cli.readers.dynare.meaning.constraints import is_in_reference_regime
from gssa_cli.readers.dynare.syntax import vocabulary
from gssa_cli.readers.dynare.syntax.scanner import refuse
from gssa_cli.readers.dynare.syntax.statements import Command, FileEquation, ModFile


def _commands(file: ModFile) -> list[Command]:
    return [statement for statement in file.statements if isinstance(statement, Command)]


def check_equations(file: ModFile, variables: list[str], equations: list[FileEquation], name: str) -> None:
    for command in _commands(file):
        if command.name in vocabulary.OPTIMAL_POLICY:
            refuse(
                command.place,
                f"`{command.name}` has Dynare derive the planner's conditions, and the file lacks them. Add "
                "them to the model, or close it with a policy rule.",
            )
    if not equations:
        refuse(name, "there is no `model` block with equations.")
    for left_out in ("static", "dynamic"):
        count = sum(
            left_out not in equation.tags and is_in_reference_regime(equation) for equation in equations
        )
        if count != len(variables):
            held = {used for equation in equations for used in equation.residual.names}
            absent = ", ".join(variable for variable in variables if variable not in held)
            hint = f" No equation holds {shorten(absent)}." if absent else ""
            refuse(
                equations[0].place, f"there are {count} equation(s) for {len(variables)} variable(s).{hint}"
            )


def why_no_shocks(file: ModFile) -> str:
    remedy = "Give a shock a variance before the model is solved, as in `shocks; var e; stderr 0.01; end;`."
    if any(
        command.name in (vocabulary.SHOCK_PATH, "simul", "perfect_foresight_solver")
        for command in _commands(file)
    ):
        return f"this file follows a known path (perfect foresight), and no shock has a variance. {remedy}"
    return f"no shock in the equations has a variance, so the model is not stochastic. {remedy}"
