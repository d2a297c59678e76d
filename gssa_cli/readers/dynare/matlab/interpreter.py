"""Going through a file's statements in order, as far as the command that solves its model."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from gssa_cli import limits
from gssa_cli.errors import shorten
from gssa_cli.readers.dynare.macros.expansion import Folder
from gssa_cli.readers.dynare.matlab.following import follow, matlab_quantity, split_assignment
from gssa_cli.readers.dynare.matlab.quantities import Quantity, quantity_of, unknown
from gssa_cli.readers.dynare.matlab.workspace import Workspace
from gssa_cli.readers.dynare.syntax import vocabulary
from gssa_cli.readers.dynare.syntax.scanner import Place, refuse
from gssa_cli.readers.dynare.syntax.statements import (
    Assignment,
    Command,
    InitialValues,
    Matlab,
    ShocksBlock,
    Statement,
)

OPENING = ("if", "for", "parfor", "while", "switch", "try")
CONTINUING = ("elseif", "else", "case", "otherwise", "catch")
CLOSING = ("end", "endif", "endfor", "endwhile", "endswitch", "end_try_catch")
STATEMENT_AFTER_CONDITION = re.compile(r"(?<=[\w)])\s+[^\W\d].*", re.DOTALL)  # as in `if (x) y = 1`
LEAVING = ("break", "continue", "return")


@dataclass
class Clause:
    place: Place
    word: str
    text: str
    body: list["Statement | Construct"] = field(default_factory=list)


@dataclass
class Construct:
    """One of MATLAB's conditions or loops, which may hold Dynare's statements too."""

    clauses: list[Clause]


def _word(statement: Statement) -> tuple[str, str]:
    """The first word of a MATLAB statement, and the rest."""
    match = re.match(r"(\w+)(.*)", statement.text, re.DOTALL) if isinstance(statement, Matlab) else None
    return (match[1], match[2].strip()) if match else ("", "")


def _nested(statements: list[Statement]) -> list[Statement | Construct]:
    top = Construct([Clause(Place("", 0), "", "")])
    opened = [top]
    pending = statements[::-1]
    while pending:
        statement = pending.pop()
        word, rest = _word(statement)
        if word in OPENING:
            construct = Construct([Clause(statement.place, word, rest)])
            opened[-1].clauses[-1].body.append(construct)
            opened.append(construct)
        elif word in CONTINUING and opened[-1] is not top:
            opened[-1].clauses.append(Clause(statement.place, word, rest))
        elif word in CLOSING:
            opened = opened[:-1] or [top]
        else:
            opened[-1].clauses[-1].body.append(statement)
        if word in ("else", "otherwise", "try") and rest:  # as in `else x = 1`
            pending.append(Matlab(statement.place, rest))
        elif word in ("if", "elseif") and (same_line := STATEMENT_AFTER_CONDITION.search(rest)):
            opened[-1].clauses[-1].text = rest[: same_line.start()]
            pending.append(Matlab(statement.place, same_line[0].strip()))
    return top.clauses[0].body


class Interpreter:
    def __init__(self, workspace: Workspace, folder: Folder) -> None:
        self.workspace, self.folder = workspace, folder
        self.stop: Command | None = None
        self.skipped: list[tuple[Place, str]] = []
        self.warnings: list[str] = []
        commands = {s.name for s in workspace.file.statements if isinstance(s, Command)}
        self._stops = {"stoch_simul"} | vocabulary.CHANGING_COMMANDS
        if "stoch_simul" not in commands:
            self._stops |= vocabulary.SOLVING_COMMANDS
        self._steps = 0

    def run(self) -> None:
        self._run(_nested(self.workspace.file.statements))

    @contextmanager
    def _doubting(self, clause: Clause) -> Iterator[None]:
        before = self.workspace.doubt
        self.workspace.doubt = before or f"{clause.place} decides whether it is set, and needs MATLAB"
        yield
        self.workspace.doubt = before

    def _run(self, statements: list[Statement | Construct]) -> None:
        for statement in statements:
            if self.stop:
                return
            if isinstance(statement, Construct):
                self._construct(statement.clauses)
            else:
                self._count(statement.place)
                self._statement(statement)

    def _count(self, place: Place) -> None:
        self._steps += 1
        if self._steps > limits.MATLAB_STEPS:
            refuse(place, f"the file's statements take more than the limit of {limits.MATLAB_STEPS:,} steps.")

    def _construct(self, clauses: list[Clause]) -> None:
        first = clauses[0]
        if first.word == "if":
            while clauses and (holds := self._holds(clauses[0])) is not None:
                if holds:
                    return self._run(clauses[0].body)
                clauses = clauses[1:]
        elif first.word in ("for", "parfor") and self._loop(first):
            return None
        for clause in clauses:
            with self._doubting(clauses[0]):
                if clause.word in ("for", "parfor"):
                    name = clause.text.strip("( ").partition("=")[0].strip()
                    self.workspace.set_variable(name, unknown(clause.place, "needs MATLAB"))
                self._run(clause.body)
        return None

    def _holds(self, clause: Clause) -> bool | None:
        if clause.word == "else":
            return True
        condition = matlab_quantity(clause.text, self.workspace, clause.place)
        return None if condition.doubt or math.isnan(condition.value) else bool(condition.value)

    def _loop(self, clause: Clause) -> bool:
        """Follow a loop over known values. The result is False if it is long, or needs MATLAB."""
        text = clause.text[1:-1] if clause.text.startswith("(") else clause.text
        name, values = split_assignment(Matlab(clause.place, text))
        turns = matlab_quantity(values, self.workspace, clause.place)
        is_long = self._steps + len(turns.elements or ()) * (1 + len(clause.body)) > limits.MATLAB_STEPS / 2
        if turns.doubt or is_long or _can_leave(clause.body):
            return False
        for value in (turns.value,) if turns.elements is None else turns.elements:
            self._count(clause.place)
            self.workspace.set_variable(name, Quantity(value, clause.place))
            self._run(clause.body)
            if self.stop:
                break
        return True

    def _statement(self, statement: Statement) -> None:
        workspace = self.workspace
        match statement:
            case Assignment(place, name, term):
                workspace.assign(name, quantity_of(term, workspace.value_in_dynare, place))
            case InitialValues():
                workspace.set_levels(statement)
            case ShocksBlock():
                workspace.set_shocks(statement)
            case Command(place, name) if name in self._stops:
                self.stop = statement
                workspace.is_estimated = name != "stoch_simul"
            case Command(place, name) if name in vocabulary.STEADY_COMMANDS:
                workspace.run_steady_state_model()
            case Command(name="load_params_and_steady_state"):
                self._load(statement)
            case Command(place, name):
                self.skipped.append((place, name))
            case Matlab(place, "return") if not workspace.doubt:
                self.stop = Command(place, "return")
            case Matlab(place, text) if text in LEAVING:
                self.skipped.append((place, text))
            case Matlab():
                self._matlab(statement)

    def _matlab(self, statement: Matlab) -> None:
        if not follow(statement, self.workspace, self.folder):
            self.skipped.append((statement.place, shorten(" ".join(statement.text.split()), 60)))
        name = split_assignment(statement)[0]
        if self.workspace.file.kind(name) == "parameters" and name in self.workspace.parameters:
            self.warnings.append(
                f"{statement.place}: as in Dynare, this leaves the parameter {name} as it was, because the "
                "line is MATLAB's. To set the parameter, start a line of its own with the assignment."
            )

    def _load(self, command: Command) -> None:
        """The file that `save_params_and_steady_state` writes has a name and a number on each line."""
        name = next(iter(command.options), "").strip("'\"")
        if not (path := self.folder.find(name)):
            refuse(command.place, f"the file '{shorten(name)}' is not found. Give its name in quotes.")
        for row, line in enumerate(self.folder.read(path).split("\n"), 1):
            place = Place(path.name, row)
            if fields := line.split(maxsplit=1):
                quantity = matlab_quantity(fields[-1], self.workspace, place)
                if self.workspace.file.kind(fields[0]) == "parameters":
                    self.workspace.set_parameter(fields[0], quantity)
                elif self.workspace.file.kind(fields[0]):
                    self.workspace.levels[fields[0]] = quantity


def _can_leave(statements: list[Statement | Construct]) -> bool:
    return any(
        any(_can_leave(clause.body) for clause in statement.clauses)
        if isinstance(statement, Construct)
        else _word(statement)[0] in LEAVING
        for statement in statements
    )
