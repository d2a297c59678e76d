"""All that a Dynare file states: its equations, the numbers in them, and its path or data."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np

from gssa_cli.dynare.macros import Folder, expand
from gssa_cli.dynare.matlab.values import Quantity, with_sources
from gssa_cli.dynare.meaning.constants import Constants, check_known
from gssa_cli.dynare.meaning.dated import DatedModel
from gssa_cli.dynare.running import estimation
from gssa_cli.dynare.running.estimation import left_behind
from gssa_cli.dynare.running.interpreter import Interpreter
from gssa_cli.dynare.running.paths import PathBlocks
from gssa_cli.dynare.running.results import SavedResults
from gssa_cli.dynare.running.steady import (
    assigned_for_steady_state,
    present_point,
    steady_file,
    take_steady_state,
)
from gssa_cli.dynare.running.workspace import Workspace
from gssa_cli.dynare.syntax import vocabulary
from gssa_cli.dynare.syntax.parser import parse_file
from gssa_cli.dynare.syntax.scanner import NUMBER, ExpandedText, Place
from gssa_cli.dynare.syntax.statements import Assignment, Command, Matlab, ShocksBlock, Statement, shock_key
from gssa_cli.expressions.source import Formula
from gssa_cli.io.loaded import ModelOverrides, StatedEstimation, StatedPath
from gssa_cli.model.transform.system import Names
from gssa_cli.support.errors import InputError, shorten, suggest

PLAIN_NUMBER = re.compile(rf"\s*[-+]?{NUMBER.pattern}\s*")


def read_file(path: Path, overrides: ModelOverrides) -> "Reading":
    with np.errstate(all="ignore"):
        return Reading(Folder(path), overrides)


@lru_cache(maxsize=8)
def _dated_model(source: ExpandedText, file_name: str) -> tuple[DatedModel, set[str]]:
    """Returns the model and the names that it uses. Readings with other parameters can share it."""
    file = parse_file(source)
    names = Names([*file.declared, *file.local_terms])
    return DatedModel(file, names, file_name), names.taken


@dataclass(frozen=True)
class Rereading:
    """Follows a file's statements again, for other parameters. It can be sent to another process."""

    folder: Folder
    overrides: ModelOverrides

    def __call__(self, values: Mapping[str, float]) -> tuple[dict[str, float], dict[str, float]]:
        """Returns the parameters, with `stderr e` and `corr e, u`, and guesses of the steady state."""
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

    def log_prior(self, values: Mapping[str, float]) -> float:
        """Returns what NAME_prior_restrictions.m adds to the log prior at these estimates."""
        overrides = replace(self.overrides, estimates={**self.overrides.estimates, **values})
        with np.errstate(all="ignore"):
            return estimation.added_log_prior(Reading(self.folder, overrides).workspace)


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
            workspace.warnings += _warning_of_estimation(stop, changed, workspace, self._overrides.purpose)
        else:
            has_shocks = stop and stop.name in vocabulary.STOCHASTIC_COMMANDS and not self._overrides.purpose
            missing = {
                key: start
                for key, start in self._starts.items()
                if not estimation.present_value(workspace, key) and not (has_shocks and " " in key)
            }
            if changed := estimation.set_estimates(workspace, missing):
                workspace.warnings.append(_warning_of_missing_values(workspace, changed))
        estimation.set_estimates(workspace, estimation.given_estimates(workspace, self._overrides.estimates))

    def _take_results(self, results: SavedResults) -> None:
        """Takes Dynare's results. A run on a path, an estimation or `nocheck` may end off a steady state."""
        ends_elsewhere = self.file.command(*vocabulary.PATH_COMMANDS, *vocabulary.CHANGING_COMMANDS)
        if not ends_elsewhere and not self._is_unchecked:
            results.check_steady_state()
        results.take_the_rest()

    @property
    def _is_unchecked(self) -> bool:
        return self.workspace.is_on("nocheck")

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
        if (
            plan.blocks == PathBlocks()
            and not plan.place
            and not self.file.command(*vocabulary.PATH_COMMANDS)
        ):
            return None
        return plan.stated(stop or Command(plan.place or self._place, ""))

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
        return estimation.stated_estimation(
            self.workspace, self._starts, self.interpreter.stop, self.values_at.log_prior
        )

    @property
    def parameter_values(self) -> dict[str, float]:
        """Returns the value of every constant in the equations."""
        return {name: self.constants.parameters.values[name] for name in self.model.used_constants}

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
    def values_at(self) -> Rereading:
        return Rereading(self.folder, self._overrides)

    @property
    def warnings(self) -> list[str]:
        unused = set(self._overrides.parameters) - self.workspace.names_read - self.model.used_constants
        return [
            *self._source.warnings,
            *self.file.warnings,
            *_warnings_of_reading(self.interpreter, self._overrides.purpose),
            *(
                f"The parameter `{name}` has no effect: nothing in the model uses it."
                for name in unused
                if " " not in name
            ),
        ]

    @property
    def notes(self) -> list[str]:
        return _notes_of_reading(self.interpreter)


MOST_LISTED = 25


def _after_stop(interpreter: Interpreter) -> list[Statement]:
    statements = interpreter.workspace.file.statements
    stop = interpreter.stop
    positions = (
        row
        for row, x in enumerate(statements)
        if x is stop or (stop and isinstance(x, Matlab) and x.place == stop.place)
    )
    return statements[next(positions, len(statements)) + 1 :]


def _changes_the_model(statement: Statement) -> bool:
    if isinstance(statement, Matlab):
        return statement.text.startswith(("set_param_value", "M_.params", "M_.Sigma_e"))
    return isinstance(statement, Assignment) or (
        isinstance(statement, ShocksBlock) and bool(statement.entries or statement.known)
    )


def _listed(names: list[str]) -> str:
    return shorten("; ".join(names), 200)


def _warning_of_estimation(
    stop: Command, changed: list[str], workspace: Workspace, purpose: str
) -> list[str]:
    warnings = []
    if purpose != "estimation":
        starts = f" These take the values from which it starts: {_listed(changed)}." if changed else ""
        warnings.append(f"{stop.place}: `{stop.name}` is not run here; `gssa estimate` does that.{starts}")
    if stale := left_behind(workspace):
        warnings.append(
            f"{stop.place}: as in Dynare, these are computed once from estimated parameters, and do not "
            f"follow them: {_listed(stale)}. To make one follow, define it with # in the `model` block."
        )
    return warnings


def _warning_of_missing_values(workspace: Workspace, taken: list[str]) -> str:
    return (
        f"{workspace.estimated[taken[0]].place}: the file has no other values for {_listed(taken)}, "
        "so those from which estimation starts are used."
    )


def _of_a_dropped_path(interpreter: Interpreter) -> list[str]:
    plan, command = interpreter.plan, interpreter.workspace.file.command("simul", "perfect_foresight_solver")
    if not command and not plan.blocks.announced:
        return []
    economy = "the economy after `endval`" if plan.blocks.initial else "the economy without it"
    return [
        f"{command.place if command else plan.place}: the file's announced path is left out, and {economy} "
        "is solved. `gssa path` follows the path."
    ]


def _warnings_of_reading(interpreter: Interpreter, purpose: str) -> list[str]:
    stop, workspace = interpreter.stop, interpreter.workspace
    warnings = [*dict.fromkeys(workspace.warnings), *workspace.shocks.warnings()]
    if purpose != "path":
        warnings += _of_a_dropped_path(interpreter)
    if stop and stop.name == "osr":
        warnings.append(
            f"{stop.place}: `osr` is not run, so the parameters keep the values that they have before it. "
            "`gssa optimize` searches for the best ones."
        )
    elif (later := next(filter(_changes_the_model, _after_stop(interpreter)), None)) and workspace.taken:
        warnings.append(
            f"{later.place}: the file goes on to change parameters or shocks. A results file holds them as "
            "they are at the end of Dynare's run."
        )
    elif stop and later:
        warnings.append(
            f"{stop.place}: the model is solved as it stands at this first `{stop.name}`. Later changes to "
            f"parameters and shocks, from {later.place} on, are left out."
        )
    if stop and workspace.is_on("loglinear") and purpose != "estimation":
        warnings.append(
            f"{stop.place}: results are in the variables' own units, though `loglinear` asks for logs."
        )
    return warnings


def _notes_of_reading(interpreter: Interpreter) -> list[str]:
    stop, skipped = interpreter.stop, list(dict.fromkeys(interpreter.matlab.skipped))
    notes = ["The model is read as it stands at the end of the file."]
    if stop:
        notes = [f"The model is read as it stands at `{stop.name}` ({stop.place})."]
    if later := _after_stop(interpreter):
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
