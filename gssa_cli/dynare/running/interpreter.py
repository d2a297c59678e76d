"""Going through a file's statements in order, as far as the command that solves its model."""

import re
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

from gssa_cli.dynare.matlab.following import Jump
from gssa_cli.dynare.matlab.values import Results, unknown
from gssa_cli.dynare.running import estimation, structures
from gssa_cli.dynare.running.paths import PathPlan
from gssa_cli.dynare.running.steady import has_old_steady_file, take_steady_state
from gssa_cli.dynare.running.workspace import Workspace
from gssa_cli.dynare.syntax import vocabulary
from gssa_cli.dynare.syntax.matlab import Construct, nested
from gssa_cli.dynare.syntax.parser import check_options
from gssa_cli.dynare.syntax.scanner import Place
from gssa_cli.dynare.syntax.statements import (
    Assignment,
    Command,
    EstimationBlock,
    InitialValues,
    Matlab,
    ModFile,
    ShocksBlock,
    Statement,
)
from gssa_cli.support.errors import InputError, refuse, shorten, suggest

CALLED_COMMANDS = {"steady", "check", "resid", "perfect_foresight_setup"}  # which MATLAB may call too
AT_CLOSED_FORMS = {
    "resid",
    *vocabulary.STOCHASTIC_COMMANDS,
}  # these evaluate the formulas of the steady state
MOST_LISTED = 25  # skipped statements, in the notes


class _Stopped(Exception):
    pass


def _stops(file: ModFile, purpose: str) -> frozenset[str]:
    """Returns the commands at the first of which the model is taken."""
    usual = vocabulary.STOCHASTIC_COMMANDS | vocabulary.CHANGING_COMMANDS
    on_data = frozenset(["estimation" if file.command("estimation") else "calib_smoother"])
    wanted = {"path": vocabulary.PATH_COMMANDS, "estimation": on_data}.get(purpose)
    if wanted and file.command(*wanted):
        return wanted
    is_stochastic = file.command(*vocabulary.STOCHASTIC_COMMANDS, "estimation")
    return usual if is_stochastic else usual | vocabulary.SOLVING_COMMANDS


def _moves_estimates(command: Command) -> bool:
    default = "calibration" if command.name == "calib_smoother" else ""
    is_calibrated = command.options.get("parameter_set", default) == "calibration"
    return command.name in vocabulary.MOVING_COMMANDS and not is_calibrated


class Interpreter:
    """Follows Dynare's own statements, and hands the others to the workspace's MATLAB."""

    def __init__(self, workspace: Workspace, purpose: str) -> None:
        self.workspace, self.matlab = workspace, workspace.matlab
        self.stop: Command | None = None
        self.purpose, self._stops = purpose, _stops(workspace.file, purpose)
        self._is_running = True
        self._homotopy: InitialValues | None = None
        structures.install(workspace)
        self.plan = PathPlan(workspace)
        self.matlab.other_statement, self.matlab.doubt_model = self._statement, workspace.doubt_model
        for name in vocabulary.STOCHASTIC_COMMANDS | vocabulary.PATH_COMMANDS | CALLED_COMMANDS:
            self.matlab.commands[name] = partial(self._called, name)

    def run(self) -> None:
        file = nested(self.workspace.file.statements)
        self.matlab.base.functions = file.functions
        with suppress(_Stopped):
            for statement in file.script:
                self._outermost(statement)
        self._is_running = False
        self.matlab.doubt = ""
        workspace, main = self.workspace, self.workspace.folder.main
        for pattern, objection in vocabulary.UNFOLLOWED_FILES.items():
            if found := workspace.folder.find(pattern.format(main.stem)):
                workspace.object(main.name, f"{found.name}, which Dynare would run,", objection)
        workspace.refuse_objections(self.purpose)
        if not workspace.estimated and self.stop and self.stop.name not in vocabulary.CHANGING_COMMANDS:
            for block in workspace.file.statements:  # a file may state priors after its last solver
                if isinstance(block, EstimationBlock):
                    estimation.take_block(workspace, block)

    def _outermost(self, statement: Statement | Construct) -> None:
        try:
            self.matlab.run([statement])
        except Jump as jump:
            if jump.word == "return":
                self._stop_at(Command(self.matlab.place, "return"))
            if jump.message:
                raise InputError(f"{jump.message}.") from None
        if isinstance(statement, Matlab) and (assigned := re.match(r"(\w+)\s*=[^=]", statement.text)):
            self._look_at_name(assigned[1], statement)

    def _look_at_name(self, name: str, statement: Matlab) -> None:
        workspace, place = self.workspace, statement.place
        if name == "Sigma_e" and "[" in statement.text:  # which Dynare 5 takes for a block of shocks
            workspace.set_all_shocks(unknown(place, "sets `Sigma_e` outside a `shocks` block"))
        elif workspace.file.kind(name) == "parameters" and name in workspace.parameters:
            workspace.warnings.append(
                f"{place}: as in Dynare, this leaves the parameter {name} as it was, because the line is "
                "MATLAB's. To set the parameter, start a line of its own with the assignment."
            )

    def _stop_at(self, command: Command) -> None:
        self.stop = command
        raise _Stopped

    def _called(self, name: str, count: int, *arguments: Any) -> Results:
        """Follows a command in the form of a MATLAB function, as loops have it."""
        if self._is_running:
            self._command(Command(self.matlab.place, name))
        return self.matlab.give_up(f"{self.matlab.place} needs the results of `{name}`") if count else ()

    def _statement(self, statement: Statement) -> None:
        workspace = self.workspace
        match statement:
            case Assignment(place, name, term):
                workspace.assign(name, workspace.quantity(term, place))
            case InitialValues(block="homotopy_setup"):
                self._homotopy = statement
            case InitialValues(block="observation_trends"):
                slopes = statement.assignments
                workspace.observation_trends |= {x.name: workspace.quantity(x.term, x.place) for x in slopes}
            case EstimationBlock():
                estimation.take_block(workspace, statement)
            case InitialValues():
                self._set_values(statement)
            case ShocksBlock():
                workspace.set_shocks(statement)
                self.plan.take_shocks(statement)
            case Command():
                self._command(statement)

    def _set_values(self, block: InitialValues) -> None:
        workspace, history = self.workspace, {}
        if block.block == "endval":
            self.plan.blocks = replace(self.plan.blocks, initial=workspace.levels)
        for entry in block.assignments:
            quantity, kind = workspace.quantity(entry.term, entry.place), workspace.file.kind(entry.name)
            if kind == "parameters" and block.block == "homotopy_setup":
                workspace.set_parameter(entry.name, quantity)
            elif kind not in ("var", *vocabulary.EXOGENOUS) and entry.name not in workspace.model.variables:
                hint = suggest(entry.name, workspace.file.names("var", "varexo"))
                problem = f"'{entry.name}' is not a variable or a shock"
                if kind:
                    refuse(entry.place, f"{problem}. {hint}")
                workspace.warn(entry.place, f"{problem}, so its value is left out. {hint}")
                objection = vocabulary.Objection(vocabulary.PATH, hint)
                workspace.object(entry.place, f"a value for the undeclared '{entry.name}'", objection)
            elif block.block == "histval":
                history[entry.name, entry.period] = quantity
            else:
                workspace.set_levels({entry.name: quantity})
        if block.block == "histval":
            self.plan.blocks = replace(self.plan.blocks, history=history)
            self.matlab.skipped.append((block.place, block.block))

    def _command(self, command: Command) -> None:
        workspace, name, place = self.workspace, command.name, command.place
        workspace.commands.append(command)
        self._take_options(command)
        if objection := vocabulary.UNFOLLOWED_STATEMENTS.get(name):
            workspace.object(place, f"`{name}`", objection)
        if self.matlab.doubt and name in ("steady", "occbin_setup", *vocabulary.SETUP_COMMANDS):
            unsure = vocabulary.Objection(vocabulary.PATH, f"{self.matlab.doubt}.")
            workspace.object(place, f"a `{name}` that may not be reached", unsure)
        self.plan.take_command(command)
        if name == "identification":
            estimation.move_to_tested_point(workspace, command)
        if name in self._stops:
            self._stop_at(command)
        elif name == "steady":
            self._steady(command)
        elif name in AT_CLOSED_FORMS or (name == "check" and has_old_steady_file(workspace)):
            take_steady_state(workspace, place, only_closed_forms=True)
        elif name in vocabulary.CHANGING_COMMANDS or _moves_estimates(command):
            lost = unknown(place, f"changes it by `{name}`, which is not run")
            estimation.set_estimates(workspace, dict.fromkeys(workspace.estimated, lost))
        elif name == "load_params_and_steady_state":
            self._load(command)
        else:
            self.matlab.skipped.append((place, name))

    def _take_options(self, command: Command) -> None:
        """Checks a command's options, and keeps those that Dynare keeps for later commands."""
        name, place, options = command.name, command.place, command.options
        if name not in vocabulary.REPORTING_COMMANDS and name not in vocabulary.WITH_AN_ARGUMENT:
            check_options(options, place)
        lasting = {
            "periods": {"periods": command.argument},
            "unit_root_vars": {"diffuse_filter": "", "nocheck": ""},
            "occbin_setup": {key: text for key, text in options.items() if key == "simul_periods"},
        }.get(name, options if name in vocabulary.LASTING_OPTIONS else {})
        for option, text in lasting.items():
            if option != "tolf" or name == "steady":  # elsewhere it is that of another search
                self.workspace.set_option(option, text or "1", place)
            if option == "periods":  # which MATLAB often reads
                self.matlab.globals["options_"][option] = self.workspace.quantity_in(text, place)

    def _steady(self, command: Command) -> None:
        if self._homotopy and self.workspace.is_on("homotopy_mode"):
            take_steady_state(self.workspace, command.place)  # as a guess
            self._set_values(self._homotopy)
        elif self._homotopy:
            self.workspace.warnings.append(
                f"{self._homotopy.place}: as in Dynare, `homotopy_setup` has no effect, because `steady` "
                "lacks the option `homotopy_mode`."
            )
        take_steady_state(self.workspace, command.place)

    def _load(self, command: Command) -> None:
        """Reads the file that `save_params_and_steady_state` writes: a name and a number on each line."""
        workspace = self.workspace
        if not (path := workspace.folder.find(command.argument)):
            if workspace.taken:
                return
            refuse(command.place, f"the file '{shorten(command.argument)}' is not found.")
        for row, line in enumerate(workspace.folder.read(path).split("\n"), 1):
            place = Place(path.name, row)
            if not (fields := line.split(maxsplit=1)):
                continue
            quantity = workspace.quantity_in(fields[-1], place)
            if workspace.file.kind(fields[0]) == "parameters":
                workspace.set_parameter(fields[0], quantity)
            elif workspace.file.kind(fields[0]):
                workspace.set_levels({fields[0]: quantity})

    def _after_stop(self) -> list[Statement]:
        statements, stop = self.workspace.file.statements, self.stop
        for row, statement in enumerate(statements, 1):
            if stop and (
                statement is stop or (isinstance(statement, Matlab) and statement.place == stop.place)
            ):
                return statements[row:]
        return []

    def warnings(self) -> list[str]:
        """Returns what the statements have warned of, and what of the file is left out."""
        stop, workspace, blocks = self.stop, self.workspace, self.plan.blocks
        warnings = [*dict.fromkeys(workspace.warnings), *workspace.shocks.warnings()]
        solver = workspace.file.command("simul", "perfect_foresight_solver")
        if self.purpose != "path" and (solver or blocks.announced):
            economy = "the economy after `endval`" if blocks.initial else "the economy without it"
            warnings.append(
                f"{solver.place if solver else self.plan.place}: the file's announced path is left out, and "
                f"{economy} is solved. `gssa path` follows the path."
            )
        if stop and stop.name == "osr":
            warnings.append(
                f"{stop.place}: `osr` is not run, so the parameters keep the values that they have before "
                "it. `gssa optimize` searches for the best ones."
            )
        elif (later := next(filter(_changes_the_model, self._after_stop()), None)) and workspace.taken:
            warnings.append(
                f"{later.place}: the file goes on to change parameters or shocks. A results file holds them "
                "as they are at the end of Dynare's run."
            )
        elif stop and later:
            warnings.append(
                f"{stop.place}: the model is solved as it stands at this first `{stop.name}`. Later changes "
                f"to parameters and shocks, from {later.place} on, are left out."
            )
        if stop and workspace.is_on("loglinear") and self.purpose != "estimation":
            words = "results are in the variables' own units, though `loglinear` asks for logs."
            warnings.append(f"{stop.place}: {words}")
        return warnings

    def notes(self) -> list[str]:
        """Returns how far the file was read, and what was skipped."""
        stop, skipped = self.stop, list(dict.fromkeys(self.matlab.skipped))
        end = f"`{stop.name}` ({stop.place})" if stop else "the end of the file"
        notes = [f"The model is read as it stands at {end}."]
        if later := self._after_stop():
            notes[0] += f" The {len(later):,} statement(s) after that are skipped."
        if skipped:
            lines = [f"  {place}: {text}" for place, text in skipped[:MOST_LISTED]]
            if len(skipped) > MOST_LISTED:
                lines.append(f"  and {len(skipped) - MOST_LISTED:,} more")
            notes.append("\n".join([f"Before that, {len(skipped):,} statement(s) are skipped:", *lines]))
        if names := ", ".join(sorted(self.workspace.file.predetermined)):
            dating = "predetermined variables are dated when they are chosen"
            notes.append(f"As in Dynare's results, {dating}: {names}.")
        return notes


def _changes_the_model(statement: Statement) -> bool:
    if isinstance(statement, Matlab):
        return statement.text.startswith(("set_param_value", "M_.params", "M_.Sigma_e"))
    if isinstance(statement, ShocksBlock):
        return bool(statement.entries or statement.known)
    return isinstance(statement, Assignment)
