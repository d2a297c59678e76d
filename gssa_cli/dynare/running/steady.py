"""How a file gets its steady state: by a search, `steady_state_model` or NAME_steadystate.m."""

import math
import re
from dataclasses import replace
from functools import partial

import numpy as np

from gssa_cli.dynare.matlab.evaluating import Frame
from gssa_cli.dynare.matlab.values import Doubted, Quantity, Unfollowed, as_quantity
from gssa_cli.dynare.running import structures
from gssa_cli.dynare.running.workspace import SteadyCommand, Workspace, values_in
from gssa_cli.dynare.syntax.matlab import MatlabFile
from gssa_cli.dynare.syntax.scanner import Place
from gssa_cli.expressions.terms import Term, rewrite
from gssa_cli.numerics import Array
from gssa_cli.support.errors import refuse

DEFAULT_TOLERANCE = np.finfo(float).eps ** (1 / 3)  # Dynare's, for the largest residual
STAND_IN = 1 / 3  # a guess for what a MATLAB function would find, which is most often hours
Forms = dict[str, Quantity]  # the steady state of some variables


def take_steady_state(workspace: Workspace, place: Place, only_closed_forms: bool = False) -> Forms:
    """Sets the levels to the steady state, and returns those that come from the file's own formulas."""
    model, forms = workspace.model, closed_forms(workspace)
    if forms and model.instruments and not any(form.doubt for form in forms.values()):
        forms = _at_best_instruments(workspace, place)
    if forms:
        workspace.set_levels(forms, is_steady=True)
    if not only_closed_forms and (not forms or model.planner or any(form.doubt for form in forms.values())):
        stated = workspace.quantity_in(workspace.options.get("tolf", ""), place)
        search = partial(model.search, DEFAULT_TOLERANCE if stated.doubt else stated.value)
        command = SteadyCommand(
            place, model.variables, search, workspace.present_constants(), workspace.levels
        )
        workspace.set_levels(dict.fromkeys(model.variables, command), is_steady=True)
    return forms


def _at_best_instruments(workspace: Workspace, place: Place) -> Forms:
    """Finds the instruments at which the file's formulas also meet the planner's conditions."""
    from scipy.optimize import least_squares

    model = workspace.model

    def forms_at(point: Array) -> Forms:
        chosen = {name: Quantity(float(x), place) for name, x in zip(model.instruments, point, strict=True)}
        workspace.set_levels(chosen)
        return chosen | closed_forms(workspace)

    def gaps(point: Array) -> Array:
        forms = forms_at(point)
        return model.planners_gaps(workspace.present_point() | values_in(forms))

    point = np.array([workspace.levels[name].value for name in model.instruments])
    if np.isfinite(gaps(point)).all():
        point = least_squares(gaps, point, xtol=1e-15, ftol=1e-15, gtol=None, max_nfev=100).x
    return forms_at(point)


def steady_file_name(workspace: Workspace) -> str:
    return f"{workspace.folder.main.stem}_steadystate"


def steady_file(workspace: Workspace) -> MatlabFile | None:
    """Returns NAME_steadystate.m, unless a results file has made it needless."""
    return None if workspace.taken else workspace.matlab.file(steady_file_name(workspace))


def has_old_steady_file(workspace: Workspace) -> bool:
    """Tells whether the file has Dynare 4's form, which sets the parameters whichever command calls it."""
    file = steady_file(workspace)
    return bool(file and file.main and len(file.main.outputs) < 3)


def assigned_for_steady_state(workspace: Workspace) -> set[str]:
    """Returns the names to which the block or the file assigns more than a copy of a parameter."""
    if path := workspace.folder.find(f"{steady_file_name(workspace)}.m"):
        text = workspace.folder.read(path)
        return set(re.findall(r"(\w+)\s*=(?!=|\s*(?:NaN|M_\.|params\b|get_param))", text))
    return {entry.name for entry in workspace.file.steady_state_model}


def closed_forms(workspace: Workspace) -> Forms:
    """Returns the variables to which the file gives a steady state. It may set parameters on the way."""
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


def _follow_file(workspace: Workspace, file: MatlabFile) -> Forms:
    """Follows a steady-state file.

    In Dynare 4 the function gives [ys, check] and changes M_; today it gives [ys, params, check].
    """
    matlab, names = workspace.matlab, workspace.file.names("var")
    if not file.main or not file.main.outputs:
        refuse(f"{steady_file_name(workspace)}.m", "this must start with `function [ys, params, check] = `.")
    given = {name: workspace.present_value(name) for name in workspace.given}
    frame = Frame(functions=file.functions, pinned=given.get, must_finish=True)
    matlab.place = file.main.place
    stated = ([*map(workspace.levels.stated, x)] for x in (names, workspace.file.names("varexo")))
    arguments = [*map(structures.column, stated), *(matlab.globals[x].snapshot() for x in ("M_", "options_"))]
    try:
        levels, *others = matlab.results_of(file.main, arguments, frame)
    except (Doubted, Unfollowed) as doubt:
        refuse(file.main.place, f"this finds no steady state with these parameters: {doubt}.")
    if others and not (check := structures.elements(others[-1], 1, workspace)[0]).doubt and check.value:
        refuse(file.main.place, "this reports that there is no steady state with these parameters.")
    if len(others) == 2:
        structures.set_parameters(workspace, others[0])
    return dict(zip(names, structures.elements(levels, len(names), workspace), strict=True))
