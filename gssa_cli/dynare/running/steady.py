"""What a command that computes the steady state does to the workspace."""

from functools import partial

import numpy as np

from gssa_cli.dynare.matlab.quantities import Quantity, as_quantity
from gssa_cli.dynare.meaning.dated import DatedModel
from gssa_cli.dynare.running.levels import SteadyCommand, values_in
from gssa_cli.dynare.running.steady_file import closed_forms
from gssa_cli.dynare.running.workspace import Workspace
from gssa_cli.dynare.syntax.scanner import Place
from gssa_cli.numerics import Array

DEFAULT_TOLERANCE = np.finfo(float).eps ** (1 / 3)  # Dynare's, for the largest residual


def present_constants(workspace: Workspace, model: DatedModel) -> dict[str, Quantity]:
    """The parameters that the model uses, and the levels of the exogenous variables."""
    values = {name: workspace.present_value(name) or Quantity(np.nan) for name in model.parameters}
    return values | {name: workspace.levels[name] for name in model.exogenous}


def present_point(workspace: Workspace, model: DatedModel) -> dict[str, float]:
    """Those, and the variables' levels as far as they are known without a new search."""
    constants = present_constants(workspace, model)
    return dict.fromkeys(model.variables, 0.0) | workspace.levels.guesses(constants) | values_in(constants)


def take_steady_state(
    workspace: Workspace, model: DatedModel, place: Place, only_closed_forms: bool = False
) -> dict[str, Quantity]:
    """Gives the levels that come from the file's own formulas."""
    forms = closed_forms(workspace)
    if forms and model.instruments and not any(form.doubt for form in forms.values()):
        forms = _at_best_instruments(workspace, model, place)
    if forms:
        workspace.levels = workspace.levels.changed(forms, is_steady=True)
    if not only_closed_forms and (not forms or model.planner or any(form.doubt for form in forms.values())):
        command = SteadyCommand(
            place,
            model.variables,
            partial(model.search, _tolerance(workspace, place)),
            present_constants(workspace, model),
            workspace.levels,
        )
        workspace.levels = workspace.levels.changed(dict.fromkeys(model.variables, command), is_steady=True)
    return forms


def _tolerance(workspace: Workspace, place: Place) -> float:
    stated = as_quantity(workspace.matlab.globals["options_"].get("solve_tolf"), place)
    return DEFAULT_TOLERANCE if stated.doubt else stated.value


def _at_best_instruments(workspace: Workspace, model: DatedModel, place: Place) -> dict[str, Quantity]:
    """With a planner, the formulas hold for any instruments. Those must also meet its conditions."""
    from scipy.optimize import least_squares

    def forms_at(point: Array) -> dict[str, Quantity]:
        chosen = {name: Quantity(float(x), place) for name, x in zip(model.instruments, point, strict=True)}
        workspace.levels = workspace.levels.changed(chosen)
        return chosen | closed_forms(workspace)

    def gaps(point: Array) -> Array:
        forms = forms_at(point)
        return model.planners_gaps(present_point(workspace, model) | values_in(forms))

    point = np.array([workspace.levels[name].value for name in model.instruments])
    if np.isfinite(gaps(point)).all():
        point = least_squares(gaps, point, xtol=1e-15, ftol=1e-15, gtol=None, max_nfev=100).x
    return forms_at(point)
