"""Saying which part is missing when a file does not define a stochastic model."""

from gssa_cli.dynare.meaning.constraints import is_in_reference_regime
from gssa_cli.dynare.syntax import vocabulary
from gssa_cli.dynare.syntax.scanner import refuse
from gssa_cli.dynare.syntax.statements import Command, FileEquation, ModFile, ShocksBlock
from gssa_cli.support.errors import shorten

_BOUND = "State a bound in a block such as `ramsey_constraints; i > 0; end;`."


def check_planners_problem(
    file: ModFile, variables: list[str], equations: list[FileEquation]
) -> Command | None:
    """The command that states one, if there is any."""
    if command := file.command("discretionary_policy"):
        refuse(
            command.place,
            "`discretionary_policy` is not supported. For a planner who can commit, use `ramsey_model`; or "
            "add the planner's conditions to the model.",
        )
    if not (command := file.command("ramsey_model", "ramsey_policy")):
        return None
    if not file.objective:
        refuse(command.place, f"`{command.name}` needs a `planner_objective`.")
    count = sum("static" not in equation.tags for equation in equations)
    for equation in equations:
        if equation.bound or {"bind", "relax"} & set(equation.tags):
            refuse(equation.where, f"with a planner, an equation cannot be switched off. {_BOUND}")
        kinks = (part for part in equation.residual.parts if part.op in ("min", "max"))
        if any(part.names.intersection(variables) for part in kinks):
            refuse(equation.where, f"a planner's conditions do not hold at the kink of min or max. {_BOUND}")
    if count >= len(variables):
        refuse(
            command.place,
            f"{count} equation(s) for {len(variables)} variable(s) leave the planner nothing to choose. "
            "Remove the policy rule.",
        )
    return command


def check_equations(variables: list[str], equations: list[FileEquation], name: str) -> None:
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
    example = "as in `shocks; var e; stderr 0.01; end;`"
    has_known_shocks = any(isinstance(block, ShocksBlock) and block.known for block in file.statements)
    if has_known_shocks or file.command(*vocabulary.PATH_COMMANDS):
        return (
            "this file follows a known path (perfect foresight), and no shock has a variance. `gssa path` "
            f"solves it. To solve it under risk instead, give a shock a variance, {example}."
        )
    return (
        "no shock in the equations has a variance, so the model is not stochastic. Give a shock a variance "
        f"before the model is solved, {example}."
    )
