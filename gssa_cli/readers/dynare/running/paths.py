"""The path that a file asks for: from where, to where, and with which known shocks."""

import math
from dataclasses import dataclass, field, replace

from gssa_cli.errors import InputError, shorten
from gssa_cli.readers.dynare.matlab.quantities import Quantity
from gssa_cli.readers.dynare.running.levels import Levels
from gssa_cli.readers.dynare.running.structures import elements
from gssa_cli.readers.dynare.running.workspace import Workspace
from gssa_cli.readers.dynare.syntax.scanner import Place, refuse
from gssa_cli.readers.dynare.syntax.statements import KnownShock, ShocksBlock
from gssa_cli.readers.stated import Schedule, StatedPath

Entry = tuple[KnownShock, list[Quantity]]  # with a value for each of its periods


@dataclass(frozen=True)
class PathPlan:
    """What the statements so far have said."""

    place: Place | None = None  # of the first that belongs to a path
    periods: Quantity | None = None
    initial: Levels | None = None  # as they were before `endval`
    terminal: Levels | None = None  # as they were when the path was set up
    history: dict[tuple[str, int], Quantity] | None = None
    announced: list[Entry] = field(default_factory=list)
    surprises: list[Entry] = field(default_factory=list)
    problem: str = ""  # a statement that changes the path, and is not followed

    def with_shocks(self, block: ShocksBlock, workspace: Workspace) -> "PathPlan":
        if block.options.get("learnt_in", "1") != "1":
            return replace(self, problem=f"{block.place}: `learnt_in` is not supported.")
        entries = [(shock, _values(shock, workspace)) for shock in block.known]
        place = self.place or (block.place if entries else None)
        if "surprise" in block.options:
            kept = [] if "overwrite" in block.options else self.surprises
            return replace(self, place=place, surprises=kept + entries)
        kept = [] if "overwrite" in block.options else self.announced
        return replace(self, place=place, announced=kept + entries)

    def stated(self, names: list[str], present: Levels, place: Place) -> StatedPath:
        if self.problem:
            raise InputError(self.problem)
        if self.history is not None and self.initial:
            refuse(place, "as in Dynare, `histval` and `endval` cannot be used together.")
        last = self.terminal or present
        first = Levels() if self.history is not None else self.initial or last
        terminal = {name: _known(last[name], f"the last value of {name}") for name in names}
        return StatedPath(
            str(place),
            int(_known(self.periods, "the number of periods")) if self.periods else None,
            {name: _known(first[name], f"the first value of {name}") for name in names},
            terminal,
            first.is_steady,
            last.is_steady,
            {key: _known(value, f"the history of {key[0]}") for key, value in (self.history or {}).items()},
            _schedule(self.announced, terminal),
            _schedule(self.surprises, terminal),
        )


def _values(shock: KnownShock, workspace: Workspace) -> list[Quantity]:
    value = workspace.evaluate(shock.term, shock.place)
    is_one = isinstance(value, Quantity | float)
    values = elements(value, 1 if is_one else len(shock.periods), workspace)
    return [workspace.settled(quantity) for quantity in values] * (len(shock.periods) if is_one else 1)


def _schedule(entries: list[Entry], levels: dict[str, float]) -> Schedule:
    schedule: Schedule = {}
    for shock, values in entries:
        by_period = schedule.setdefault(shock.name, {})
        for period, quantity in zip(shock.periods, values, strict=True):
            value = _known(quantity, f"the value of {shock.name} in period {period}")
            before = by_period.get(period, levels[shock.name])
            by_period[period] = {"values": value, "add": before + value, "multiply": before * value}[
                shock.how
            ]
    return schedule


def _known(quantity: Quantity, what: str) -> float:
    if quantity.doubt:
        raise InputError(f"{shorten(quantity.doubt, 300)}, so {what} is not known.")
    if not math.isfinite(quantity.value):
        refuse(quantity.place, f"{what} is not a finite number.")
    return quantity.value
