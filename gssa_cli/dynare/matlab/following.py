"""Following MATLAB statements without running them.

Arithmetic, conditions, loops and the functions beside the file are evaluated. Any other statement is skipped,
and whatever it could have set becomes doubtful, which is an error only if the model uses it.
"""

import math
import re
from collections import ChainMap
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from itertools import repeat
from typing import Any

import numpy as np

from gssa_cli.dynare.matlab import values
from gssa_cli.dynare.matlab.evaluating import STEPS_OF_A_CALL, TOO_LONG, Evaluator, Frame, LiveStructure
from gssa_cli.dynare.matlab.values import CellArray, Doubted, Quantity, Results, Unfollowed, unknown
from gssa_cli.dynare.syntax.matlab import (
    Body,
    Clause,
    Construct,
    MatlabFunction,
    MatlabStatement,
    Tree,
    parse_statement,
)
from gssa_cli.dynare.syntax.scanner import NAME, Place
from gssa_cli.dynare.syntax.statements import Matlab, Statement
from gssa_cli.support import limits
from gssa_cli.support.errors import refuse, shorten

STEPS_BETWEEN_COUNTS = 20_000  # of the memory in use
STEPS_OF_A_STATEMENT = 4


class Jump(Exception):
    """`break`, `continue`, `return` or `error`, on its way to the block that it ends."""

    def __init__(self, word: str, message: str = "") -> None:
        self.word, self.message = word, message


class ControlFlow(Evaluator):
    """Follows statements through their conditions, loops and functions, within the limits of work."""

    def __init__(self) -> None:
        super().__init__()
        self.skipped: list[tuple[Place, str]] = []
        self.other_statement: Callable[[Statement], None] = lambda statement: None  # one of Dynare's
        self.doubt_model: Callable[[str], None] = lambda doubt: None
        self._allowance: float = limits.MATLAB_STEPS  # for each statement
        self._next_count = 0.0
        self.is_searching = False  # inside a trial of a root finder
        self._depth = 0  # of blocks and calls
        self._may_have_left = ""  # the word of a doubtful block's `break`, `continue` or `return`

    def doubt_everything(self, doubt: str) -> None:
        self.doubt_variables(doubt)
        self.doubt_model(doubt)

    def doubt_variables(self, doubt: str) -> None:
        self.frame.unseen = doubt
        for name in [*self.frame.variables, *self.frame.shared]:
            if not isinstance(self.variable(name), LiveStructure):
                self.store(name, values.doubted(self.variable(name), doubt))

    @contextmanager
    def deeper(self) -> Iterator[None]:
        """Enters a block or a call. The outermost one has an allowance of steps."""
        if not self._depth:
            self.last_step = self.steps + self._allowance
        if self._depth > limits.MACRO_DEPTH:
            refuse(self.place, f"blocks and calls are nested deeper than the limit of {limits.MACRO_DEPTH}.")
        self._depth += 1
        try:
            yield
        finally:
            self._depth -= 1
            if not self._depth:  # a file that overruns again and again is soon done with
                self._allowance /= 4 if self.steps > self.last_step else 1
                self.last_step = math.inf

    @contextmanager
    def trial(self) -> Iterator[None]:
        """Gives one trial of a root finder what remains of the allowance, and charges only for an overrun."""
        self.spend(STEPS_OF_A_CALL)
        self._check_totals()
        remaining, was_searching, self.is_searching = self.last_step - self.steps, self.is_searching, True
        try:
            yield
        finally:
            self.is_searching = was_searching
            self.spend(0)
            self.last_step = self.steps + remaining

    def _check_totals(self) -> None:
        if self.steps > limits.MATLAB_STEPS_OF_A_FILE:
            self._exceeds("MATLAB takes", limits.MATLAB_STEPS_OF_A_FILE, "steps")
        if self.steps > self._next_count:
            self._next_count, frame = self.steps + STEPS_BETWEEN_COUNTS, self.frame
            held = [self.globals, self.base.variables, *self.frame.variables.values()]
            while frame.caller:
                frame = frame.caller
                held += frame.variables.values()
            if values.memory_of(held) > limits.MATLAB_MEMORY:
                self._exceeds("MATLAB's variables hold", limits.MATLAB_MEMORY, "numbers")

    def _exceeds(self, subject: str, limit: int, unit: str) -> None:
        refuse(self.place, f"{subject} more than the limit of {limit:,} {unit}.")

    def run(self, body: Body) -> None:
        for statement in body:
            self.place = statement.place
            self.steps += STEPS_OF_A_STATEMENT
            self._check_totals()
            if isinstance(statement, Construct):
                with self.deeper():
                    self._construct(statement.clauses)
            elif isinstance(statement, Matlab):
                self.follow(statement)
            else:
                self.other_statement(statement)

    def follow(self, statement: Matlab) -> None:
        if statement.text in ("break", "continue", "return"):
            raise Jump(statement.text)
        targets, tree = _parsed(statement.text)
        results = self.attempt(tree, len(targets))
        for target, result in zip(targets, results, strict=False):
            self.place = statement.place
            self.assign(target, result)
        if any(isinstance(result, Quantity) and result.doubt for result in results):
            self.skipped.append((statement.place, shorten(" ".join(statement.text.split()), 60)))

    def results_of(self, function: MatlabFunction, arguments: Sequence[Any], frame: Frame) -> Results:
        """Follows a function and returns its outputs. One that it does not set is doubtful."""
        self.steps += STEPS_OF_A_CALL
        if self.steps > self.last_step + self._allowance / 8:  # until then, it is seen what a call could set
            raise Unfollowed(TOO_LONG)
        if function.is_nested:
            frame.variables = ChainMap(frame.variables, self.frame.variables)
        frame.variables.update(zip(function.inputs, arguments, strict=False), nargin=float(len(arguments)))
        if function.inputs[-1:] == ["varargin"]:
            frame.variables["varargin"] = values.cells(arguments[len(function.inputs) - 1 :], (1, -1))
        frame.caller = self.frame
        with nullcontext() if frame.must_finish else self.deeper(), self.inside(frame):
            try:
                self.run_to_return(function.body)
            except Jump as jump:
                raise Doubted(jump.message or f"{self.place} needs MATLAB") from None
            if function.is_nested:
                own = {*function.inputs, *function.outputs}
                frame.variables.maps[1].update({x: self.variable(x) for x in frame.assigned - own})  # type: ignore[attr-defined]
            found = [self.variable(name) for name in function.outputs]
        if function.outputs[-1:] == ["varargout"] and isinstance(found[-1], CellArray):
            found[-1:] = found[-1].flat
        unset = Quantity(np.nan, doubt=frame.unseen or f"{function.place} leaves a result unset")
        return tuple(unset if result is None else result for result in found)

    def run_to_return(self, body: Body) -> None:
        with self._until("return"):
            self.run(body)

    @contextmanager
    def _until(self, word: str) -> Iterator[None]:
        """Runs a block that this word ends. What follows a doubtful use of it is doubtful up to here."""
        doubt, before, self._may_have_left = self.doubt, self._may_have_left, ""
        try:
            yield
        except Jump as jump:
            if jump.word != word:
                raise
        finally:
            if self._may_have_left == word:
                self._doubt_assigned()
                self.doubt, self._may_have_left = doubt, ""
            self._may_have_left = self._may_have_left or before

    def _doubt_assigned(self) -> None:
        for name in list(self.frame.assigned):
            self.store(name, values.doubted(self.variable(name), self.doubt))

    def _perhaps(self, body: Body, doubt: str) -> None:
        """Follows statements that may not run at all, or may run many times."""
        outer, before = self.doubt, self.frame.assigned
        self.doubt, self.frame.assigned = outer or doubt, set()
        try:
            self.run(body)
        except Jump as jump:  # after an error nothing would be solved
            if jump.word != "error" and (jump.word != "return" or not self.frame.must_finish):
                self._may_have_left = "return" if self._may_have_left == "return" else jump.word
        finally:
            self._doubt_assigned()
            if outer or not self._may_have_left:  # else only what is assigned from now on is at stake
                self.doubt = outer
                self.frame.assigned |= before

    def _construct(self, clauses: list[Clause]) -> None:
        first = clauses[0]
        if first.word == "try":
            self._try(first, [statement for clause in clauses[1:] for statement in clause.body])
        elif first.word in ("if", "switch"):
            self._choose(clauses, first.text if first.word == "switch" else None)
        else:
            with self._until("break"):
                self._loop(first)

    def _choose(self, clauses: list[Clause], subject: str | None) -> None:
        clauses = clauses if subject is None else clauses[1:]
        for position, clause in enumerate(clauses):
            holds = self._holds(clause.text or "1", clause.place, subject if clause.text else None)
            if holds is None:
                for other in clauses[position:]:
                    self._perhaps(other.body, f"{clause.place} decides whether it is set, and needs MATLAB")
                return
            if holds:
                self.run(clause.body)
                return

    def _holds(self, condition: str, place: Place, subject: str | None = None) -> bool | None:
        """Tells whether a condition holds, or a `case` fits the subject of its `switch`. None if unknown."""
        self.place, tree = place, _parsed(f"({condition})").value
        case = subject and Tree("case", (_parsed(f"({subject})").value, tree))
        (holds,) = self.attempt(Tree("&&", (case or tree,)))
        return holds if isinstance(holds, bool) else None

    def _try(self, clause: Clause, rescue: Body) -> None:
        """Follows a `try` block, in which a statement that is not followed may be one that fails."""
        for position, statement in enumerate(clause.body):
            skipped = len(self.skipped)
            try:
                self.run([statement])
            except Jump as jump:
                if jump.word != "error":
                    raise
                return self.run(rescue)
            if len(self.skipped) > skipped:
                doubt = f"{statement.place} may fail, and needs MATLAB"
                return self._perhaps([*clause.body[position + 1 :], *rescue], doubt)
        return None

    def _loop(self, clause: Clause) -> None:
        targets: tuple[Tree, ...] = ()
        turns: Iterable[Any] = repeat(None)
        if clause.word != "while":
            targets, tree = _parsed(clause.text[1:-1] if clause.text.startswith("(") else clause.text)
            turns = _columns(self.attempt(tree)[0])
        for turn in turns:
            goes_on: bool | None = None if isinstance(turn, Quantity) else True
            if clause.word == "while":
                goes_on = self._holds(clause.text, clause.place)
            if goes_on is False:
                return
            self.steps += STEPS_OF_A_CALL  # a turn of a loop costs as much
            if goes_on is None or self.steps > self.last_step or self._may_have_left:
                for target in targets:
                    self.assign(target, unknown(clause.place, "needs MATLAB"))
                reason = TOO_LONG if self.steps > self.last_step else "needs MATLAB"
                with self._until("continue"):
                    self._perhaps(clause.body, f"{clause.place} decides whether it is set, and {reason}")
                return
            for target in targets:
                self.assign(target, turn)
            with self._until("continue"):
                self.run(clause.body)


def _parsed(text: str) -> MatlabStatement:
    """Parses a statement. If that fails it is doubtful, as is every name before its equals sign."""
    try:
        return parse_statement(text)
    except SyntaxError:
        if call := re.match(rf"({NAME.pattern})\s*\([^()]*=[^=].*\)[^=]*$", text):  # with Dynare's options
            return MatlabStatement((), Tree("()", (Tree("name", value=call[1]), Tree("unread"))))
        assignment = re.match(r"([^='\"]*)((?<![<>~!])=(?!=)|\+\+$|--$)", text)
        names = NAME.findall(re.sub(r"\.\w+|\(.*\)", "", assignment[1])) if assignment else []
        return MatlabStatement(tuple(Tree("name", value=name) for name in names), Tree("unread"))


def _columns(turns: Any) -> Iterator[Any]:
    """Returns the values that a loop takes, or else one doubtful quantity."""
    try:
        array = values.as_array(values.plain(turns))
    except Doubted as error:
        return iter([Quantity(np.nan, doubt=str(error))])
    if type(array) is np.ndarray and array.dtype == float and len(array) == 1:
        return iter(array[0].tolist())
    return (values.tidied(array[:, [column]]) for column in range(array.shape[1]))
