"""The steady state that a file gives itself: in `steady_state_model`, or in NAME_steadystate.m beside it."""

import math
import re
from dataclasses import replace

from gssa_cli.dynare.matlab.frames import Frame
from gssa_cli.dynare.matlab.quantities import Quantity, as_quantity
from gssa_cli.dynare.matlab.values import Doubted, Unfollowed
from gssa_cli.dynare.running import structures
from gssa_cli.dynare.running.workspace import Workspace
from gssa_cli.dynare.syntax.matlab_blocks import MatlabFile
from gssa_cli.dynare.syntax.scanner import refuse
from gssa_cli.expressions.terms import Term, rewrite

STAND_IN = 1 / 3  # a guess for what a MATLAB function would find, which is most often hours


def steady_file_name(workspace: Workspace) -> str:
    return f"{workspace.folder.main.stem}_steadystate"


def steady_file(workspace: Workspace) -> MatlabFile | None:
    """One that a results file has made needless does not count."""
    return None if workspace.taken else workspace.matlab.file(steady_file_name(workspace))


def has_old_steady_file(workspace: Workspace) -> bool:
    """In Dynare 4's form it sets the parameters for good, whichever command calls it."""
    file = steady_file(workspace)
    return bool(file and file.main and len(file.main.outputs) < 3)


def assigned_for_steady_state(workspace: Workspace) -> set[str]:
    """The names to which the block or the file assigns more than a copy of a parameter."""
    if path := workspace.folder.find(f"{steady_file_name(workspace)}.m"):
        return set(
            re.findall(r"(\w+)\s*=(?!=|\s*(?:NaN|M_\.|params\b|get_param))", workspace.folder.read(path))
        )
    return {entry.name for entry in workspace.file.steady_state_model}


def closed_forms(workspace: Workspace) -> dict[str, Quantity]:
    """The variables to which the file gives a steady state. It may set parameters on the way."""
    if file := steady_file(workspace):
        return _follow_file(workspace, file)
    own: dict[str, Quantity] = {}  # with the block's helper names
    for entry in workspace.file.steady_state_model:
        term = entry.term and rewrite(entry.term, _without_steady_state)
        quantity = as_quantity(workspace.evaluate(term, entry.place, own, entry.output), entry.place)
        if workspace.file.kind(entry.name) == "parameters":
            workspace.set_parameter(entry.name, quantity)
        else:
            has_no_guess = quantity.doubt and math.isnan(quantity.value)
            own[entry.name] = replace(quantity, value=STAND_IN) if has_no_guess else quantity
    return {name: quantity for name, quantity in own.items() if workspace.file.kind(name) == "var"}


def _without_steady_state(part: Term) -> Term | None:
    is_operator = part.op == "call" and part.name.lower() == "steady_state" and len(part.args) == 1
    return part.args[0] if is_operator else None


def _follow_file(workspace: Workspace, file: MatlabFile) -> dict[str, Quantity]:
    """In Dynare 4 the function gives [ys, check] and changes M_; today it gives [ys, params, check]."""
    matlab, names = workspace.matlab, workspace.file.names("var")
    if not file.main or not file.main.outputs:
        refuse(f"{steady_file_name(workspace)}.m", "this must start with `function [ys, params, check] = `.")
    given = {name: workspace.present_value(name) for name in workspace.given}
    frame = Frame(functions=file.functions, pinned=given.get, must_finish=True)
    matlab.place = file.main.place
    try:
        levels, *others = matlab.results_of(file.main, _arguments(workspace), frame)
    except (Doubted, Unfollowed) as doubt:
        refuse(file.main.place, f"this finds no steady state with these parameters: {doubt}.")
    if others and not (check := structures.elements(others[-1], 1, workspace)[0]).doubt and check.value:
        refuse(file.main.place, "this reports that there is no steady state with these parameters.")
    if len(others) == 2:
        structures.set_parameters(workspace, others[0])
    return dict(zip(names, structures.elements(levels, len(names), workspace), strict=True))


def _arguments(workspace: Workspace) -> list[object]:
    """The present levels of the variables and the shocks, and copies of M_ and options_."""
    file, shared = workspace.file, workspace.matlab.globals
    levels = [
        [workspace.levels.stated(name) for name in file.names(*kinds)] for kinds in (["var"], ["varexo"])
    ]
    return [*map(structures.column, levels), shared["M_"].snapshot(), shared["options_"].snapshot()]
