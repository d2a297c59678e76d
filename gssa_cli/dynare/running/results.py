"""Taking the parameters, the shocks' covariance and the steady state from a run of Dynare."""

import math
from itertools import combinations
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from gssa_cli.dynare.matlab.session import mat_variables
from gssa_cli.dynare.matlab.values import Quantity, numbers, texts
from gssa_cli.dynare.running.steady import assigned_for_steady_state
from gssa_cli.dynare.running.workspace import Workspace
from gssa_cli.dynare.syntax.scanner import Place
from gssa_cli.dynare.syntax.vocabulary import DISCOUNT
from gssa_cli.support.errors import InputError, at_key, shorten

KEY = "dynare_results"
SAME_VALUE = 1e-4  # MATLAB's root finders stop at about this relative distance


class SavedResults:
    def __init__(self, path: Path, workspace: Workspace) -> None:
        self.name, self.workspace, model = path.name, workspace, workspace.model
        self._used = model.used_names | model.used_constants  # Dynare may drop other names
        with at_key(KEY):
            saved = mat_variables(workspace.folder, path)
        try:
            self._read(saved["M_"], saved["oo_"], saved.get("options_", {}))
        except (LookupError, TypeError, ValueError):
            raise InputError(
                f"{self.name} lacks parts of the structures M_ and oo_. Name the file NAME_results.mat that "
                "Dynare saves at the end of a run.",
                (KEY,),
            ) from None
        workspace.taken = self._quantities(self.parameters)

    def _read(self, model: dict[str, Any], results: dict[str, Any], options: dict[str, Any]) -> None:
        def names(field: str) -> list[str]:
            return [name.strip() for name in texts(model[field])] if np.size(model[field]) else []

        def by_name(keys: list[str], values: Any) -> dict[str, float]:
            return dict(zip(keys, numbers(values).real.ravel().tolist(), strict=True))

        variables, self.shocks = names("endo_names"), names("exo_names")
        self._check_names("variables", variables[: int(model["orig_endo_nbr"])], "var")
        self._check_names("shocks", self.shocks, "varexo")
        self._check_names("parameters", names("param_names"), "parameters")
        parameters = by_name(names("param_names"), model["params"])
        self.parameters = {name: value for name, value in parameters.items() if math.isfinite(value)}
        self.covariance = numbers(model["Sigma_e"]).reshape(len(self.shocks), len(self.shocks))
        rules = results.get("dr")
        steady = rules["ys"] if isinstance(rules, dict) and "ys" in rules else results["steady_state"]
        self.levels = by_name(variables, np.exp(steady) if options.get("logged_steady_state") else steady)
        self.levels |= by_name(self.shocks, results["exo_steady_state"])

    def _check_names(self, what: str, saved: list[str], kind: str) -> None:
        declared = self.workspace.file.names(kind)
        if lacking := [name for name in declared if name not in saved and name in self._used]:
            self._refuse(f"it lacks the {what} {shorten(', '.join(lacking), 200)}")
        if foreign := [name for name in saved if name not in (*declared, DISCOUNT, "dsge_prior_weight")]:
            self._refuse(f"the file does not declare its {what} {shorten(', '.join(foreign), 200)}")

    def _refuse(self, problem: str) -> NoReturn:
        misfit = f"{self.name} does not fit {self.workspace.folder.main.name}: {problem}"
        raise InputError(f"{misfit}. Run Dynare on that file again.", (KEY,))

    def _quantities(self, values: dict[str, float]) -> dict[str, Quantity]:
        return {name: Quantity(value, Place(self.name, 0)) for name, value in values.items()}

    def check_steady_state(self) -> None:
        """Refuses results whose steady state does not fit, as when an equation has changed since."""
        if unmet := self.workspace.model.unmet_equation(self.parameters | self.levels):
            self._refuse(f"its steady state does not satisfy {unmet.where}")

    def _differing(self) -> list[str]:
        """Returns the parameters that the file plainly sets otherwise, and that nothing could have moved."""
        workspace = self.workspace
        movable = {*workspace.estimated, *workspace.given, *assigned_for_steady_state(workspace)}
        return [
            name
            for name, own in workspace.parameters.items()
            if name in self.parameters and name not in movable and not own.doubt
            if abs(own.value - self.parameters[name]) > SAME_VALUE * max(abs(own.value), 1e-3)
        ]

    def take_the_rest(self) -> None:
        workspace, place = self.workspace, Place(self.name, 0)
        workspace.set_levels(self._quantities(self.levels))
        workspace.set_all_shocks(Quantity(0.0))
        deviations = np.sqrt(np.diag(self.covariance)).tolist()
        for name, deviation in zip(self.shocks, deviations, strict=True):
            workspace.shocks.set([name], Quantity(deviation, place))
        for (row, first), (column, second) in combinations(enumerate(self.shocks), 2):
            if covariance := float(self.covariance[row, column]):
                correlation = np.divide(covariance, deviations[row] * deviations[column])
                workspace.shocks.set([first, second], Quantity(float(correlation), place))
        if differing := self._differing():
            workspace.warnings.append(
                f"{self.name} has other values than the file for {shorten(', '.join(differing), 200)}, and "
                "those are used. If the file has changed, run Dynare on it again."
            )
        if changed := [name for name in workspace.given if " " not in name]:
            workspace.warnings.append(
                f"The other parameters and the shocks are taken from {self.name} as numbers, so those that "
                f"the file computes from {shorten(', '.join(changed), 200)} do not follow the spec."
            )
