"""The path that a file asks for: from where, to where, and with which known shocks."""

import math
from functools import partial
from typing import Any

import numpy as np

from gssa_cli.dynare.matlab.quantities import Quantity, as_quantity
from gssa_cli.dynare.matlab.values import Doubted, check_size
from gssa_cli.dynare.meaning.dated import DatedModel
from gssa_cli.dynare.running.levels import Levels, values_in
from gssa_cli.dynare.running.steady import present_constants, take_steady_state
from gssa_cli.dynare.running.structures import changes, elements
from gssa_cli.dynare.running.workspace import Workspace
from gssa_cli.dynare.syntax.expressions import plain_expression
from gssa_cli.dynare.syntax.scanner import Place, refuse
from gssa_cli.dynare.syntax.statements import Command, KnownShock, ShocksBlock
from gssa_cli.io.stated import Schedule, StatedPath
from gssa_cli.support.errors import InputError, shorten

OCCBIN_PERIODS = 100  # Dynare's default
UNFOLLOWED_COMMANDS = ("initval_file", "histval_file", "smoother2histval", "endval(learnt_in)", "shock_paths")
UNFOLLOWED_FIELDS = ("det_shocks", "endo_histval", "exo_histval", "surprise_shocks")
Entry = tuple[str, str, dict[int, Quantity]]  # a name, whether its values replace, add or multiply, and those


class PathPlan:
    """What the statements so far have said. A problem matters only if the path is asked for."""

    def __init__(self, workspace: Workspace, model: DatedModel) -> None:
        self.workspace, self.model = workspace, model
        self.place: Place | None = None  # of the first statement that belongs to a path
        self.periods: Quantity | None = None
        self.initial: Levels | None = None  # as they were before `endval`
        self.terminal: Levels | None = None  # as they were when the path was set up
        self.history: dict[tuple[str, int], Quantity] | None = None
        self.announced: list[Entry] = []
        self.surprises: list[Entry] = []
        self._edits: dict[tuple[str, int], Quantity] = {}  # MATLAB's, to the path that is set up
        self._problem = ""
        dates = {leaf.date for equation in model.equations for leaf in equation.residual.symbols}
        self._lags, self._leads = int(min(dates, default=0) < 0), int(max(dates, default=0) > 0)
        self._connect(workspace.matlab.globals)

    def _connect(self, structures: dict[str, Any]) -> None:
        """Dynare's own variables stand for longer lags, so its arrays add at most a period at each end."""
        structures["M_"] |= {"maximum_lag": float(self._lags), "maximum_lead": float(self._leads)}
        structures["M_"].watchers |= dict.fromkeys(UNFOLLOWED_FIELDS, self._changed_unseen)
        structures["options_"].watchers["periods"] = self._set_periods
        for field, kind in (("exo_simul", "varexo"), ("endo_simul", "var")):
            structures["oo_"].readers[field] = partial(self._array, kind)
            structures["oo_"].writers[field] = partial(self._edit, kind)

    def _changed_unseen(self, value: Any = None) -> None:
        self._problem = f"{self.workspace.matlab.place}: MATLAB changes the path. Use `histval` or `shocks`."

    def _set_periods(self, value: Any) -> None:
        self.periods = self.workspace.settled(as_quantity(value, self.workspace.matlab.place))
        self.workspace.matlab.globals["options_"]["periods"] = self.periods

    def take_command(self, command: Command) -> None:
        name, place, options = command.name, command.place, command.options
        periods = {"periods": command.argument, "occbin_setup": str(OCCBIN_PERIODS)}.get(name)
        if name in ("simul", "perfect_foresight_setup"):
            take_steady_state(self.workspace, self.model, place, "endval_steady" not in options)
            self.place, self.terminal, self._edits = self.place or place, self.workspace.levels, {}
            periods = options.get("periods")
        if text := options.get("simul_periods") or periods:
            self._set_periods(self.workspace.evaluate(plain_expression(text, place), place))
        if name in UNFOLLOWED_COMMANDS or (name == "perfect_foresight_setup" and "datafile" in options):
            self._problem = f"{place}: `{name}` is not supported in a path."

    def take_shocks(self, block: ShocksBlock) -> None:
        if block.options.get("learnt_in", "1") != "1":
            self._problem = f"{block.place}: `learnt_in` is not supported."
        entries = self.surprises if "surprise" in block.options else self.announced
        if "overwrite" in block.options:
            entries.clear()
        entries += [(shock.name, shock.how, self._values(shock)) for shock in block.known]
        self.place = self.place or (block.place if block.known else None)

    def _values(self, shock: KnownShock) -> dict[int, Quantity]:
        value = self.workspace.evaluate(shock.term, shock.place)
        value = as_quantity(value, shock.place) if isinstance(value, float) else value
        values = (
            [value] * len(shock.periods)
            if isinstance(value, Quantity)
            else elements(value, len(shock.periods), self.workspace)
        )
        return dict(zip(shock.periods, map(self.workspace.settled, values), strict=True))

    def _cells(self, kind: str) -> list[tuple[str, int]]:
        """The name and period of each element of `exo_simul` or `endo_simul`, in MATLAB's order."""
        if not self.terminal or not self.periods:
            return []
        names, count = self.workspace.file.names(kind), self.workspace.matlab.consume(self.periods)
        check_size(len(names), count)
        periods = range(1 - self._lags, int(count) + self._leads + 1)
        if kind == "var":
            return [(name, period) for period in periods for name in names]
        return [(name, period) for name in names for period in periods]

    def _array(self, kind: str) -> np.ndarray:
        cells, count = self._cells(kind), len(self.workspace.file.names(kind))
        if not cells:
            return np.zeros((0, 0))
        try:
            stated = self.stated(self.workspace.matlab.place)
        except InputError as error:
            raise Doubted(str(error)) from None
        known = {
            (name, period): x for name, values in stated.announced.items() for period, x in values.items()
        }
        known |= stated.history
        levels = (
            known.get((name, t), (stated.initial if t < 1 else stated.terminal)[name]) for name, t in cells
        )
        return np.reshape(list(levels), (count, -1) if kind == "var" else (-1, count), order="F")

    def _edit(self, kind: str, value: Any) -> None:
        cells = self._cells(kind)
        if not cells or isinstance(value, Quantity) or np.size(value) != len(cells):
            return self._changed_unseen() if self.terminal else None
        before = [Quantity(float(level)) for level in self._array(kind).ravel("F")]
        self._edits |= {cells[position]: now for position, now in changes(before, value, self.workspace)}
        return None

    def stated(self, place: Place) -> StatedPath:
        if self._problem:
            raise InputError(self._problem)
        if self.history is not None and self.initial:
            refuse(place, "as in Dynare, `histval` and `endval` cannot be used together.")
        last = self.terminal or self.workspace.levels
        first = Levels() if self.history is not None else self.initial or last
        names = [*self.model.variables, *self.model.exogenous]
        periods = int(_known(self.periods, "the number of periods")) if self.periods else None
        history, announced = dict(self.history or {}), list(self.announced)
        for (name, period), value in self._edits.items():  # the variables in between are only guesses
            if period < 1:
                history[name, period] = value
            elif name in self.model.exogenous:
                announced.append((name, "values", {period: value}))
            elif period > (periods or 0):
                last = last.changed({name: value})
        terminal = {name: _known(last[name], f"the last value of {name}") for name in names}
        if (planner := self.model.planner) and last.entries.keys().isdisjoint(planner.multipliers):
            constants = values_in(present_constants(self.workspace, self.model))
            terminal |= planner.best_multipliers(self.model.completed(constants | terminal))[0]
        return StatedPath(
            str(place),
            periods,
            {name: _known(first[name], f"the first value of {name}") for name in names},
            terminal,
            first.is_steady,
            {key: _known(value, f"the history of {key[0]}") for key, value in history.items()},
            _schedule(announced, terminal),
            _schedule(self.surprises, terminal),
        )


def _schedule(entries: list[Entry], levels: dict[str, float]) -> Schedule:
    schedule: Schedule = {}
    for name, how, values in entries:
        by_period = schedule.setdefault(name, {})
        for period, quantity in values.items():
            value = _known(quantity, f"the value of {name} in period {period}")
            before = by_period.get(period, levels[name])
            by_period[period] = {"values": value, "add": before + value, "multiply": before * value}[how]
    return schedule


def _known(quantity: Quantity, what: str) -> float:
    if quantity.doubt:
        raise InputError(f"{shorten(quantity.doubt, 300)}, so {what} is not known.")
    if not math.isfinite(quantity.value):
        refuse(quantity.place, f"{what} is not a finite number.")
    return quantity.value
