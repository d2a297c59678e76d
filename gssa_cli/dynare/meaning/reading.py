"""All that a Dynare file states: its equations, the numbers in them, and its path or data."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np

from gssa_cli.dynare.macros.expansion import Folder, expand
from gssa_cli.dynare.matlab.quantities import Quantity, with_sources
from gssa_cli.dynare.meaning import remarks
from gssa_cli.dynare.meaning.constants import Constants, check_known
from gssa_cli.dynare.meaning.dated import DatedModel
from gssa_cli.dynare.running import estimation
from gssa_cli.dynare.running.interpreter import Interpreter
from gssa_cli.dynare.running.results import SavedResults
from gssa_cli.dynare.running.steady import present_point, take_steady_state
from gssa_cli.dynare.running.steady_file import assigned_for_steady_state, steady_file
from gssa_cli.dynare.running.workspace import Workspace
from gssa_cli.dynare.syntax import vocabulary
from gssa_cli.dynare.syntax.parser import parse_file
from gssa_cli.dynare.syntax.scanner import NUMBER, ExpandedText, Place
from gssa_cli.dynare.syntax.statements import shock_key
from gssa_cli.expressions.source import Formula
from gssa_cli.io.loaded import ModelOverrides
from gssa_cli.io.stated import StatedEstimation, StatedPath
from gssa_cli.model.transform.system import Names
from gssa_cli.support.errors import InputError, suggest

PLAIN_NUMBER = re.compile(rf"\s*[-+]?{NUMBER.pattern}\s*")


def read_file(path: Path, overrides: ModelOverrides) -> "Reading":
    with np.errstate(all="ignore"):
        return Reading(Folder(path), overrides)


@lru_cache(maxsize=8)
def _dated_model(source: ExpandedText, file_name: str) -> tuple[DatedModel, set[str]]:
    """With the names that it uses. No parameter's value bears on it, so another reading can share it."""
    file = parse_file(source)
    names = Names([*file.declared, *file.local_terms])
    return DatedModel(file, names, file_name), names.taken


@dataclass(frozen=True)
class Rereading:
    """Follows a file's statements again, for other parameters. It can be sent to another process."""

    folder: Folder
    overrides: ModelOverrides

    def __call__(self, values: Mapping[str, float]) -> tuple[dict[str, float], dict[str, float]]:
        """The model's parameters, with `stderr e` and `corr e, u`, and guesses of the steady state."""
        if self.overrides.purpose == "estimation":
            overrides = replace(self.overrides, estimates={**self.overrides.estimates, **values})
        else:
            formulas = {name: repr(float(value)) for name, value in values.items()}
            overrides = replace(self.overrides, parameters={**self.overrides.parameters, **formulas})
        with np.errstate(all="ignore"):
            constants = Reading(self.folder, overrides).constants
            names, shocks = constants.shocks()[0], constants.workspace.shocks
            sizes = {shock_key(name): shocks.deviation(name).value for name in names}
            sizes |= {shock_key(*pair): shocks.correlation(pair).value for pair in shocks.pairs}
            return constants.parameters.values | sizes, constants.guesses()


class Reading:
    def __init__(self, folder: Folder, overrides: ModelOverrides) -> None:
        self.folder, self._overrides = folder, overrides
        self._source = expand(folder, overrides.defines)
        self.file = parse_file(self._source)
        self.model, taken = _dated_model(self._source, folder.main.name)
        names = Names([*taken, *overrides.parameters])
        self.workspace = Workspace(self.file, folder, overrides.parameters)
        self.interpreter = Interpreter(self.workspace, self.model, overrides.purpose)
        saved = overrides.dynare_results
        self._results = SavedResults(saved, self.workspace, self.model) if saved else None
        self._is_path = overrides.purpose == "path"
        self.path: StatedPath | None = None
        forms = self._follow_statements()
        if self.model.planner and self.file.planner_bounds:
            self.model = self.model.with_signed_bounds(present_point(self.workspace, self.model))
        elif self._is_unchecked and not self.model.planner and not self._is_path:
            self._trust_steady_state(forms)
        self.policies, guesses = self._guesses()
        self.constants = Constants(self.workspace, self.model, names, forms, guesses, overrides)

    def _follow_statements(self) -> dict[str, Quantity]:
        """Gives the steady state as far as it comes from the file's own formulas."""
        self.interpreter.run()
        stop = self.interpreter.stop
        self._place = stop.place if stop else Place(self.folder.main.name, self._source.places[-1].line)
        self._starts = estimation.starting_values(self.workspace)
        self._take_estimates()
        forms = take_steady_state(self.workspace, self.model, self._place, only_closed_forms=True)
        self.workspace.check_given()
        check_known(self.workspace, self.model, with_shocks=not (self._is_path or self._results))
        if self._is_path:
            self.path = self._path()
        if self._results:
            self._take_results(self._results)
        return {} if self._results else forms

    def _take_estimates(self) -> None:
        """Estimation starts from values of its own. Without it, those fill in for any that are missing."""
        workspace, stop = self.workspace, self.interpreter.stop
        if stop and stop.name in ("estimation", "method_of_moments"):
            self._starts |= estimation.saved_mode(workspace, stop)
            changed = estimation.set_estimates(workspace, self._starts)
            workspace.warnings += remarks.of_estimation(stop, changed, workspace, self._overrides.purpose)
        else:
            has_shocks = stop and stop.name in vocabulary.STOCHASTIC_COMMANDS and not self._overrides.purpose
            missing = {
                key: start
                for key, start in self._starts.items()
                if not estimation.present_value(workspace, key) and not (has_shocks and " " in key)
            }
            if changed := estimation.set_estimates(workspace, missing):
                workspace.warnings.append(remarks.of_missing_values(self.file, changed))
        estimation.set_estimates(workspace, estimation.given_estimates(workspace, self._overrides.estimates))

    def _take_results(self, results: SavedResults) -> None:
        """A run may end away from a steady state: on a path, in an estimation, or under `nocheck`."""
        ends_elsewhere = self.file.command(*vocabulary.PATH_COMMANDS, *vocabulary.CHANGING_COMMANDS)
        if not ends_elsewhere and not self._is_unchecked:
            results.check_steady_state()
        results.take_the_rest()

    @property
    def _is_unchecked(self) -> bool:
        steady = self.file.command("steady")
        return bool(steady and "nocheck" in steady.options)

    def _trust_steady_state(self, forms: dict[str, Quantity]) -> None:
        """Dynare expands around the levels that a file gives, and never sees their residuals."""
        given = set(self.workspace.given)
        if self._results:
            is_the_files = not given
        else:
            is_known = bool(forms) and not any(form.doubt for form in forms.values())
            is_the_files = is_known and not given & assigned_for_steady_state(self.workspace)
        levels = present_point(self.workspace, self.model)
        if is_the_files and (unmet := self.model.unmet_equation(levels)):
            self.model = self.model.resting_at(levels)
            self.workspace.warnings.append(
                f"{unmet.where}: the file's steady state does not satisfy this equation. As in Dynare under "
                "`nocheck`, such residuals are taken out of the equations, and any drift goes with them. "
                "Remove `nocheck` to solve the equations as they are written."
            )

    def _path(self) -> StatedPath | None:
        plan, stop = self.interpreter.plan, self.interpreter.stop
        if not (plan.place or plan.initial or plan.history or self.file.command(*vocabulary.PATH_COMMANDS)):
            return None
        if not plan.terminal and (plan.surprises or not plan.initial):  # these start from the steady state
            take_steady_state(self.workspace, self.model, self._place)
        return plan.stated(stop.place if stop else plan.place or self._place)

    def _guesses(self) -> tuple[dict[str, str], dict[str, Formula]]:
        """A spec's guesses of policies, and of the steady state."""
        overrides = self._overrides
        policies = {name: text for name, text in overrides.guess.items() if not PLAIN_NUMBER.fullmatch(text)}
        levels: dict[str, Formula] = {name: x for name, x in overrides.guess.items() if name not in policies}
        levels |= overrides.steady_state
        for name in [*levels, *policies]:
            if name not in self.model.variables:
                key = ("steady_state" if name in overrides.steady_state else "guess", name)
                hint = suggest(name, self.file.names("var"))
                raise InputError(f"'{name}' is not a variable of {self.folder.main.name}. {hint}", key)
        return policies, levels

    @cached_property
    def estimation(self) -> StatedEstimation | None:
        return estimation.stated_estimation(self.workspace, self._starts, self.interpreter.stop)

    @property
    def parameter_values(self) -> dict[str, float]:
        """Of every constant in the equations."""
        return {name: self.constants.parameters.values[name] for name in self.model.used_constants}

    @property
    def beyond_formulas(self) -> set[str]:
        """The parameters that act through MATLAB, so that a change of one needs another reading."""
        workspace, names, shocks = self.workspace, self.file.names("parameters"), self.workspace.shocks
        correlations = with_sources(map(shocks.correlation, shocks.pairs))
        # Where a covariance is stated, the correlation moves with the standard deviations.
        beyond = {shock_key(name) for name in self.model.exogenous if shocks.deviation(name) in correlations}
        if steady_file(workspace) or self.model.instruments:
            return beyond | set(names)
        present = {name: workspace.present_value(name) for name in names}
        stated = [*filter(None, present.values()), *shocks.deviations.values(), *correlations]
        needed = with_sources([*stated, *(workspace.levels[name] for name in self.model.exogenous)])
        hidden = [*workspace.matlab.consumed, *(y for x in needed if not x.formula for y in x.uses.values())]
        reached = with_sources(hidden)
        beyond |= {name for name in names if present[name] in reached}
        if self._overrides.purpose != "estimation":  # an override also replaces a parameter's earlier values
            beyond |= {workspace.replaced[x] for x in needed | reached if x in workspace.replaced}
        return beyond

    @property
    def values_at(self) -> Rereading:
        return Rereading(self.folder, self._overrides)

    @property
    def warnings(self) -> list[str]:
        unused = set(self._overrides.parameters) - self.workspace.names_read - self.model.used_constants
        return [
            *self._source.warnings,
            *self.file.warnings,
            *remarks.warnings_of_reading(self.interpreter, self._overrides.purpose),
            *(
                f"The parameter `{name}` has no effect: nothing in the model uses it."
                for name in unused
                if " " not in name
            ),
        ]

    @property
    def notes(self) -> list[str]:
        return remarks.notes_of_reading(self.interpreter)
