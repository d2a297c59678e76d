"""The path that a file asks for: from where, to where, and with which known shocks."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from gssa_cli.dynare.matlab.values import Doubted, Quantity, as_quantity, check_size, unknown
from gssa_cli.dynare.meaning.dated import DYNARE_TOLERANCE
from gssa_cli.dynare.running.steady import take_steady_state
from gssa_cli.dynare.running.structures import changes, column, elements
from gssa_cli.dynare.running.workspace import Levels, Workspace, values_in
from gssa_cli.dynare.syntax.scanner import Place
from gssa_cli.dynare.syntax.statements import Command, KnownShock, ShocksBlock
from gssa_cli.dynare.syntax.vocabulary import IN_BLOCKS, SETUP_COMMANDS
from gssa_cli.expressions.calculus import evaluate
from gssa_cli.expressions.terms import number, substitute
from gssa_cli.io.loaded import Schedule, StatedPath
from gssa_cli.support.errors import InputError, refuse
from gssa_cli.support.records import record

OCCBIN_PERIODS = "100"  # Dynare's default
AUXILIARY = ("auxiliary variable", "other auxiliary variable")  # stand for those of Dynare's long lags
Entry = tuple[str, str, dict[int, Quantity]]  # a name, how its values apply, and those by period


@dataclass(frozen=True)
class PathBlocks:
    """What `endval`, `histval` and `shocks` have said."""

    initial: Levels | None = None  # as they were before `endval`
    history: dict[tuple[str, int], Quantity] | None = None
    announced: tuple[Entry, ...] = ()
    surprises: tuple[Entry, ...] = ()


@record
class Setup:
    """A path as it was set up. Later blocks do not change it, but MATLAB may edit its arrays."""

    blocks: PathBlocks
    terminal: Levels
    periods: Quantity | None
    edits: dict[tuple[str, int], Quantity] = field(default_factory=dict)


class PathPlan:
    """Follows the statements that bear on a path."""

    def __init__(self, workspace: Workspace) -> None:
        self.workspace, self.model = workspace, workspace.model
        self.place: Place | None = None  # of the first statement that belongs to a path
        self.blocks = PathBlocks()
        self._setup: Setup | None = None
        self._surprises: tuple[Entry, ...] | None = None  # as they were at `occbin_setup`
        dates = {leaf.date for equation in self.model.equations for leaf in equation.residual.symbols}
        # Auxiliary variables stand for longer lags, so Dynare's arrays add at most a period at each end.
        self._lags, self._leads = int(min(dates, default=0) < 0), int(max(dates, default=0) > 0)
        self._longest_lag = -min(dates, default=0)
        structures = workspace.matlab.globals
        structures["M_"] |= {"maximum_lag": float(self._lags), "maximum_lead": float(self._leads)}
        for name, kind in (("exo_simul", "varexo"), ("endo_simul", "var")):
            structures["oo_"].readers[name] = partial(self._array, kind)
            structures["oo_"].writers[name] = partial(self._edit, kind)

    def take_command(self, command: Command) -> None:
        workspace, name, place = self.workspace, command.name, command.place
        if name in SETUP_COMMANDS:
            if "datafile" in command.options:
                workspace.object(place, f"the `datafile` of `{name}`", IN_BLOCKS)
            take_steady_state(workspace, place, "endval_steady" not in command.options)
            self.place, self._setup = self.place or place, self._present("periods")
        elif name == "occbin_setup":
            self._surprises = self.blocks.surprises

    def take_shocks(self, block: ShocksBlock) -> None:
        if block.options.get("learnt_in", "1") != "1":
            self.workspace.object(block.place, "`learnt_in`", IN_BLOCKS)
        kind = "surprises" if "surprise" in block.options else "announced"
        earlier = () if "overwrite" in block.options else getattr(self.blocks, kind)
        entries = [(shock.name, shock.how, self._values(shock)) for shock in block.known]
        self.blocks = replace(self.blocks, **{kind: (*earlier, *entries)})  # type: ignore[arg-type]
        self.place = self.place or (block.place if block.known else None)

    def _values(self, shock: KnownShock) -> dict[int, Quantity]:
        value, count = self.workspace.evaluate(shock.term, shock.place), len(shock.periods)
        if isinstance(value, Quantity | float):
            values = [as_quantity(value, shock.place)] * count
        elif np.size(value) > count:
            values = [unknown(shock.place, f"gives {np.size(value)} values for {count} period(s)")] * count
        else:
            values = elements(value, count, self.workspace)
        return dict(zip(shock.periods, map(self.workspace.matlab.settled, values), strict=True))

    def _present(self, option: str, default: str = "") -> Setup:
        """Sets up the path as things stand, with as many periods as this option says."""
        workspace = self.workspace
        text, place = workspace.options.get(option, default), workspace.matlab.place
        periods = workspace.quantity_in(text, place) if text not in ("", "0") else None
        return Setup(self.blocks, workspace.levels, periods)

    def _cells(self, kind: str) -> list[tuple[str, int]]:
        """Lists the name and period of each element of `exo_simul` or `endo_simul`, in MATLAB's order."""
        if not self._setup or not self._setup.periods:
            return []
        names, count = self._rows(kind), self.workspace.matlab.consume(self._setup.periods)
        check_size(len(names), count)
        periods = range(1 - self._lags, int(count) + self._leads + 1)
        if kind == "var":
            return [(name, period) for period in periods for name in names]
        return [(name, period) for name in names for period in periods]

    def _rows(self, kind: str) -> list[str]:
        if kind == "var":
            return [*self.model.dynare_variables, *AUXILIARY * self.model.needs_auxiliaries]
        return self.workspace.file.names(kind)

    def _array(self, kind: str) -> np.ndarray:
        if not (cells := self._cells(kind)):
            return np.zeros((0, 0))
        place, count = self.workspace.matlab.place, len(self._rows(kind))
        try:
            stated = self.stated(Command(place, "perfect_foresight_solver"))
        except InputError as error:
            raise Doubted(str(error)) from None
        known = {(name, t): x for name, values in stated.announced.items() for t, x in values.items()}
        known |= stated.history
        hidden = unknown(place, "uses one of Dynare's auxiliary variables")
        usual = {(x, t): (stated.initial if t < 1 else stated.terminal).get(x, 0.0) for x, t in cells}
        levels = [
            hidden if cell[0] in AUXILIARY else Quantity(known.get(cell, usual[cell])) for cell in cells
        ]
        return column(levels).reshape((count, -1) if kind == "var" else (-1, count), order="F")

    def _edit(self, kind: str, value: Any) -> None:
        if not self._setup:  # which will replace the array
            return
        cells, workspace = self._cells(kind), self.workspace
        if not isinstance(value, Quantity) and np.size(value) == len(cells):
            before = self._array(kind).ravel("F").tolist()
            edits = {cells[position]: now for position, now in changes(before, value, workspace)}
            hidden = {key: edits.pop(key) for key in list(edits) if key[0] in AUXILIARY}
            first = [edit for (_, period), edit in hidden.items() if period < 1]
            last = [edit for (_, period), edit in hidden.items() if period > cells[-1][1] - self._leads]
            is_cleared = len(first) == len(AUXILIARY) and not any(x.doubt or x.value for x in first)
            if is_cleared:  # so the past before period 0 is zero, as are a planner's promises
                edits |= dict.fromkeys(self._hidden_past(), first[0])
            self._setup.edits.update(edits)
            if not last and (is_cleared or not first):
                return
        workspace.object(workspace.matlab.place, "the way in which MATLAB changes the path", IN_BLOCKS)

    def _hidden_past(self) -> list[tuple[str, int]]:
        shown = self.model.dynare_variables
        names = [*self.model.variables, *self.model.exogenous]
        return [(x, -lag) for x in names for lag in range(self._longest_lag) if lag or x not in shown]

    def _taken_by(self, command: Command) -> Setup:
        """Returns the path that this command solves, and warns of any blocks that it passes over."""
        workspace, blocks = self.workspace, self.blocks
        if command.name == "occbin_solver" or (blocks.surprises and not self._setup):
            take_steady_state(workspace, command.place)
            surprises = blocks.surprises if self._surprises is None else self._surprises
            setup = self._present("simul_periods", OCCBIN_PERIODS)
            setup = replace(setup, blocks=PathBlocks(surprises=surprises))
        elif self._setup:
            setup = replace(self._setup, blocks=replace(self._setup.blocks, surprises=()))
        else:
            if not blocks.initial:
                take_steady_state(workspace, command.place)
            setup = self._present("periods")
        if setup.blocks != blocks:
            workspace.warnings.append(
                f"{command.place}: as in Dynare, some blocks have no effect on this path. They must come "
                "before its setup, and OccBin's solver takes `shocks(surprise)` and no other block."
            )
        return setup

    def stated(self, command: Command) -> StatedPath:
        """Returns the path in numbers, as this command would solve it."""
        setup, model = self._taken_by(command), self.model
        blocks, last = setup.blocks, setup.terminal
        if blocks.history is not None and blocks.initial:
            refuse(command.place, "as in Dynare, `histval` and `endval` cannot be used together.")
        first = Levels() if blocks.history is not None else blocks.initial or last
        periods = int(setup.periods.known("the number of periods")) if setup.periods else None
        history, announced = dict(blocks.history or {}), list(blocks.announced)
        names = [*model.variables, *model.exogenous]
        for (name, period), value in setup.edits.items():  # the variables in between are only guesses
            if period < 1 and name in names:
                history[name, period] = value
            elif name in model.exogenous:
                announced.append((name, "values", {period: value}))
            elif period > (periods or 0):
                last = last.changed({name: value})
        initial = {name: first[name].known(f"the first value of {name}") for name in names}
        terminal = {name: last[name].known(f"the last value of {name}") for name in names}
        past = {key: value.known(f"the history of {key[0]}") for key, value in history.items()}
        now = self.workspace.levels
        steady = {name: now[name].known(f"the steady state of {name}") for name in names}
        if planner := model.planner:
            constants = values_in(self.workspace.present_constants())
            best, gaps = planner.best_multipliers(model.completed(constants | terminal))
            if last.entries.keys().isdisjoint(planner.multipliers) and np.abs(gaps).max() < DYNARE_TOLERANCE:
                terminal |= best  # the file gives the planner's steady state, but not its multipliers
            for name, term in planner.promises.items() if past else ():
                then = {x: number(past.get((x.name, x.date), initial[x.name])) for x in term.symbols}
                past[name, 0] = evaluate(substitute(term, then), model.completed(constants | steady))
        return StatedPath(
            str(command.place),
            periods,
            initial,
            terminal,
            first.is_steady,
            past,
            _schedule(announced, initial, terminal),
            _schedule(blocks.surprises, initial, terminal),
            terminal if now is setup.terminal and last is now else steady,
            self.workspace.is_on("linear_approximation") and bool(self._lags and self._leads),
        )


def _schedule(entries: Iterable[Entry], initial: dict[str, float], terminal: dict[str, float]) -> Schedule:
    schedule: Schedule = {}
    for name, how, values in entries:
        by_period = schedule.setdefault(name, {})
        for period, quantity in values.items():
            value = quantity.known(f"the value of {name} in period {period}")
            before = by_period.get(period, (initial if period < 1 else terminal)[name])
            by_period[period] = {
                "values": value,
                "add": before + value,
                "multiply": before * value,
                "relative_to_initval": initial[name] * value,
                "surprise": terminal[name] + value,  # OccBin's shocks are deviations
            }[how]
    return schedule
