"""All that a Dynare file states: its equations, the numbers in them, and its path or data."""

import re
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np

from gssa_cli.dynare.macros import Folder, expand
from gssa_cli.dynare.matlab.values import Quantity, with_sources
from gssa_cli.dynare.meaning.constants import Constants, check_known
from gssa_cli.dynare.meaning.dated import DatedModel
from gssa_cli.dynare.running import estimation
from gssa_cli.dynare.running.interpreter import Interpreter
from gssa_cli.dynare.running.paths import PathBlocks
from gssa_cli.dynare.running.results import SavedResults
from gssa_cli.dynare.running.steady import assigned_for_steady_state, steady_file, take_steady_state
from gssa_cli.dynare.running.workspace import Workspace
from gssa_cli.dynare.syntax import vocabulary
from gssa_cli.dynare.syntax.parser import parse_file
from gssa_cli.dynare.syntax.scanner import NUMBER, ExpandedText, Place
from gssa_cli.dynare.syntax.statements import Command, shock_key
from gssa_cli.expressions.source import Formula
from gssa_cli.io.loaded import IDLE_PARAMETER, ModelOverrides, StatedEstimation, StatedPath
from gssa_cli.support.errors import InputError, shorten, suggest
from gssa_cli.support.records import record

PLAIN_NUMBER = re.compile(rf"\s*[-+]?{NUMBER.pattern}\s*")


@np.errstate(all="ignore")
def read_file(path: Path, overrides: ModelOverrides) -> "Reading":
    return Reading(Folder(path), overrides)


@lru_cache(maxsize=8)
def _dated_model(source: ExpandedText, file_name: str) -> DatedModel:
    """Returns the file's equations, which readings with other parameters can share."""
    return DatedModel(parse_file(source), file_name)


@record
class Rereading:
    """Follows a file's statements again, for other parameters. It can be sent to another process."""

    folder: Folder
    overrides: ModelOverrides

    @np.errstate(all="ignore")
    def __call__(self, values: Mapping[str, float]) -> tuple[dict[str, float], dict[str, float]]:
        """Returns the parameters, with `stderr e` and `corr e, u`, and guesses of the steady state."""
        constants = self._reading(values, self.overrides.purpose == "estimation").constants
        names, shocks = constants.shocks()[0], constants.workspace.shocks
        sizes = {shock_key(name): shocks.deviation(name).value for name in names}
        sizes |= {shock_key(*pair): shocks.correlation(pair).value for pair in shocks.pairs}
        return constants.values | sizes, constants.guesses()

    @np.errstate(all="ignore")
    def log_prior(self, values: Mapping[str, float]) -> float:
        """Returns what NAME_prior_restrictions.m adds to the log prior at these estimates."""
        return estimation.added_log_prior(self._reading(values, are_estimates=True).workspace)

    def _reading(self, values: Mapping[str, float], are_estimates: bool) -> "Reading":
        overrides = self.overrides
        if are_estimates:
            return Reading(self.folder, replace(overrides, estimates={**overrides.estimates, **values}))
        formulas = {name: repr(float(value)) for name, value in values.items()}
        return Reading(self.folder, replace(overrides, parameters={**overrides.parameters, **formulas}))


class Reading:
    """One pass through a file, with a spec's overrides, up to the command that serves their purpose."""

    def __init__(self, folder: Folder, overrides: ModelOverrides) -> None:
        self.folder, self._overrides, self.values_at = folder, overrides, Rereading(folder, overrides)
        self._source = expand(folder, overrides.defines)
        self.file, model = parse_file(self._source), _dated_model(self._source, folder.main.name)
        self.workspace = workspace = Workspace(self.file, model, folder, overrides.parameters)
        self.interpreter = Interpreter(workspace, overrides.purpose)
        saved, is_path = overrides.dynare_results, overrides.purpose == "path"
        results = SavedResults(saved, workspace) if saved else None
        self.interpreter.run()
        stop = self.interpreter.stop
        place = stop.place if stop else Place(folder.main.name, self._source.places[-1].line)
        self._starts = estimation.starting_values(workspace)
        self._take_estimates(stop)
        forms = take_steady_state(workspace, place, only_closed_forms=True)
        workspace.check_given()
        check_known(workspace, with_shocks=not (is_path or results))
        self.path = self._path(place) if is_path else None
        if results:
            self._take_results(results)
        if model.planner and self.file.planner_bounds:
            workspace.model = model.with_signed_bounds(workspace.present_point())
        elif workspace.is_on("nocheck") and not model.planner and not is_path:
            self._trust_steady_state(forms)
        self.model = workspace.model
        self.policies, guesses = self._guesses()
        self.constants = Constants(workspace, {} if results else forms, guesses, overrides)

    def _take_estimates(self, stop: Command | None) -> None:
        """Sets estimation's starting values: all if the file estimates, else those that have no other."""
        workspace, purpose = self.workspace, self._overrides.purpose
        if stop and stop.name in ("estimation", "method_of_moments"):
            self._starts |= estimation.saved_mode(workspace, stop)
            changed = estimation.set_estimates(workspace, self._starts)
            if purpose != "estimation":
                starts = f" These take the values from which it starts: {_listed(changed)}." * bool(changed)
                workspace.warn(
                    stop.place, f"`{stop.name}` is not run here; `gssa estimate` does that.{starts}"
                )
            if stale := estimation.left_behind(workspace):
                workspace.warnings.append(
                    f"{stop.place}: as in Dynare, these are computed once from estimated parameters, and do "
                    f"not follow them: {_listed(stale)}. To make one follow, define it with # in the `model` "
                    "block."
                )
        else:
            has_shocks = stop and stop.name in vocabulary.STOCHASTIC_COMMANDS and not purpose
            missing = {
                key: start
                for key, start in self._starts.items()
                if not estimation.present_value(workspace, key) and not (has_shocks and " " in key)
            }
            if taken := estimation.set_estimates(workspace, missing):
                workspace.warnings.append(
                    f"{workspace.estimated[taken[0]].place}: the file has no other values for "
                    f"{_listed(taken)}, so those from which estimation starts are used."
                )
        estimation.set_estimates(workspace, estimation.given_estimates(workspace, self._overrides.estimates))

    def _take_results(self, results: SavedResults) -> None:
        """Takes Dynare's results. A run on a path, an estimation or `nocheck` may end off a steady state."""
        ends_elsewhere = self.file.command(*vocabulary.PATH_COMMANDS, *vocabulary.CHANGING_COMMANDS)
        if not ends_elsewhere and not self.workspace.is_on("nocheck"):
            results.check_steady_state()
        results.take_the_rest()

    def _trust_steady_state(self, forms: dict[str, Quantity]) -> None:
        """Takes the file's levels for a steady state, as Dynare does under `nocheck`."""
        workspace, given = self.workspace, set(self.workspace.given)
        is_known = bool(forms) and not any(form.doubt for form in forms.values())
        if self._overrides.dynare_results:
            is_the_files = not given
        else:
            is_the_files = is_known and not given & assigned_for_steady_state(workspace)
        levels = workspace.present_point()
        if is_the_files and (unmet := workspace.model.unmet_equation(levels)):
            workspace.model = workspace.model.resting_at(levels)
            workspace.warnings.append(
                f"{unmet.where}: the file's steady state does not satisfy this equation. As in Dynare under "
                "`nocheck`, such residuals are taken out of the equations, and any drift goes with them. "
                "Remove `nocheck` to solve the equations as they are written."
            )

    def _path(self, place: Place) -> StatedPath | None:
        plan = self.interpreter.plan
        if plan.blocks != PathBlocks() or plan.place or self.file.command(*vocabulary.PATH_COMMANDS):
            return plan.stated(self.interpreter.stop or Command(plan.place or place, ""))
        return None

    def _guesses(self) -> tuple[dict[str, str], dict[str, Formula]]:
        """Returns a spec's guesses of policies, and of the steady state."""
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
        stop = self.interpreter.stop
        return estimation.stated_estimation(self.workspace, self._starts, stop, self.values_at.log_prior)

    @property
    def parameter_values(self) -> dict[str, float]:
        """Returns the value of every constant in the equations."""
        return {name: self.constants.values[name] for name in self.model.used_constants}

    @property
    def beyond_formulas(self) -> set[str]:
        """Returns the parameters that act through MATLAB, so that a change of one needs another reading."""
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
    def warnings(self) -> list[str]:
        unused = set(self._overrides.parameters) - self.workspace.names_read - self.model.used_constants
        idle = (IDLE_PARAMETER.format(name) for name in unused if " " not in name)
        return [*self._source.warnings, *self.file.warnings, *self.interpreter.warnings(), *idle]


def _listed(names: list[str]) -> str:
    return shorten("; ".join(names), 200)
