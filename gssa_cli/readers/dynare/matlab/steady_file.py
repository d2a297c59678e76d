"""The MATLAB file NAME_steadystate.m that may lie beside NAME.mod. It is read, but not run."""

import math
import re
from dataclasses import dataclass

from gssa_cli.readers.dynare.macros.expansion import Folder
from gssa_cli.readers.dynare.matlab.following import (
    SET_PARAMETER,
    assigned_names,
    matlab_file,
    split_assignment,
)
from gssa_cli.readers.dynare.matlab.quantities import Quantity, quantity_of
from gssa_cli.readers.dynare.matlab.workspace import Workspace
from gssa_cli.readers.dynare.syntax.expressions import plain_expression
from gssa_cli.readers.dynare.syntax.scanner import Place

BY_POSITION = re.compile(r"(?:M_\.)?params\s*\(\s*([0-9]{1,6})\s*\)")
READS_A_PARAMETER = re.compile(r"(?:M_\.)?params\s*[.(][^()]*\)?")


@dataclass(frozen=True)
class SteadyFile:
    name: str
    parameters: dict[str, Quantity]  # those that it would set, with the values that its arithmetic suggests
    guesses: dict[str, float]


def read_steady_file(folder: Folder, workspace: Workspace, stand_in: float) -> SteadyFile | None:
    """Its plain assignments are taken from top to bottom, which is enough for guesses and for advice."""
    name = f"{folder.main.stem}_steadystate"
    if (statements := matlab_file(folder, name)) is None:
        return None
    file, own = workspace.file, dict[str, Quantity]()
    declared = file.names("parameters")

    def look_up(used: str) -> Quantity | None:
        used = used.removeprefix("M_.params.")
        return own.get(used) or (workspace.value_in_dynare(used) if used in declared else None)

    def assign(targets: list[str], text: str, place: Place) -> None:
        quantity = quantity_of(plain_expression(text, place), look_up, place, stand_in)
        for target in targets:
            if target not in workspace.given:
                own[target] = quantity

    for statement in statements:
        target, text = split_assignment(statement)
        if setting := SET_PARAMETER.fullmatch(text):
            target, text = setting[1], setting[2]
        if (position := BY_POSITION.fullmatch(target)) and 0 < int(position[1]) <= len(declared):
            target = declared[int(position[1]) - 1]
        if not re.match(r"(function|for)\b", target) and not READS_A_PARAMETER.fullmatch(text):
            targets = [found.removeprefix("M_.params.") for found in assigned_names(target)]
            assign(targets, text, statement.place)
    return SteadyFile(
        f"{name}.m",
        {parameter: own[parameter] for parameter in declared if parameter in own},
        {
            name: own[name].value
            for name in file.names("var")
            if name in own and math.isfinite(own[name].value)
        },
    )
