"""Cutting MATLAB text into statements, and nesting those in their conditions, loops and functions."""

import re
from dataclasses import dataclass, field
from functools import lru_cache

from gssa_cli.dynare.syntax.matlab_phrases import split_condition
from gssa_cli.dynare.syntax.scanner import ExpandedText, Place
from gssa_cli.dynare.syntax.statements import Matlab, Statement
from gssa_cli.support.records import record

PIECE = re.compile(
    r"""(?P<blank> \.\.\.[^\n]*\n? | (?:%|//)[^\n]* | /\*.*?(?:\*/|\Z) )
      | (?<=[\w)\]}.'])'                                  # a transpose
      | '(?:[^'\n]|'')*+' | "[^"\n]*" | \w+ | .""",
    re.VERBOSE | re.DOTALL,
)
# A bracket that is left open must not swallow the model.
DYNARE_RESUMES = re.compile(
    r"\s*(var|varexo|parameters|model|shocks|initval|steady|steady_state_model|stoch_simul|end)\b|\s*\w+\s*=[^=]"
)


def matlab_line(source: ExpandedText, start: int) -> tuple[list[Matlab], int]:
    """Returns the statements from `start` to the end of a line that may continue, and where they end."""
    statements: list[Matlab] = []
    pieces: list[str] = []
    depth, end = 0, len(source.text)

    def finish() -> None:
        if text := "".join(pieces).strip():
            statements.append(Matlab(source.place_of(start), text))
        pieces.clear()

    for match in PIECE.finditer(source.text, start):
        piece = " " if match["blank"] else match[0]
        if piece == "\n" and (depth <= 0 or DYNARE_RESUMES.match(source.text, match.end())):
            end = match.end()
            break
        depth += (piece in ("(", "[", "{")) - (piece in (")", "]", "}"))
        if piece in (";", ",") and depth <= 0:
            finish()
        else:
            pieces.append(piece)
    finish()
    return statements, end


def matlab_statements(source: ExpandedText, start: int, end: int) -> list[Matlab]:
    """Returns the statements of text that is all MATLAB's, where %{ and %} also make a comment."""
    statements: list[Matlab] = []
    block_comment = re.compile(r"[ \t]*%\{[ \t]*\n.*?(?:^[ \t]*%\}|\Z)", re.DOTALL | re.MULTILINE)
    while start < end:
        if comment := block_comment.match(source.text, start, end):
            start = comment.end()
        else:
            found, start = matlab_line(source, start)
            statements += found
    return statements


OPENING = ("if", "for", "parfor", "while", "switch", "try")
CONTINUING = ("elseif", "else", "case", "otherwise", "catch")
CLOSING = ("end", "endif", "endfor", "endwhile", "endswitch", "end_try_catch", "endfunction")
SIGNATURE = re.compile(r"(?:(?P<outputs>[^=(]*)=)?\s*(?P<name>\w*)(?P<inputs>.*)", re.DOTALL)


@dataclass
class Clause:
    place: Place
    word: str
    text: str
    body: list["Statement | Construct"] = field(default_factory=list)


@dataclass
class Construct:
    """A condition or loop. In a Dynare file it may hold Dynare's statements too."""

    clauses: list[Clause]

    @property
    def place(self) -> Place:
        return self.clauses[0].place


Body = list[Statement | Construct]


@record
class MatlabFunction:
    place: Place
    inputs: list[str]
    outputs: list[str]
    body: Body
    is_nested: bool  # inside another, whose variables it sees


@record
class MatlabFile:
    script: Body
    functions: dict[str, MatlabFunction]

    @property
    def main(self) -> MatlabFunction | None:
        """Returns what the file's name calls, unless it is a script."""
        return None if self.script else next(iter(self.functions.values()), None)


@lru_cache(maxsize=64)
def parse_matlab_file(name: str, text: str) -> MatlabFile:
    places = tuple(Place(name, line + 1) for line in range(text.count("\n") + 1))
    return nested([*matlab_statements(ExpandedText(text, places), 0, len(text))])


@lru_cache(maxsize=4096)
def parse_line(text: str, place: Place) -> Body:
    return nested([*matlab_statements(ExpandedText(text, (place,)), 0, len(text))]).script


def _word(statement: Statement) -> tuple[str, str]:
    """Returns the first word of a MATLAB statement, and the rest."""
    match = re.match(r"(\w+)(.*)", statement.text, re.DOTALL) if isinstance(statement, Matlab) else None
    return (match[1], match[2].strip()) if match else ("", "")


def nested(statements: list[Statement]) -> MatlabFile:
    top = Construct([Clause(Place("", 0), "", "")])
    opened = [top]
    definitions: list[tuple[Construct, Construct]] = []  # each function, with what was open around it
    pending = statements[::-1]
    while pending:
        statement = pending.pop()
        word, rest = _word(statement)
        following = ""  # a statement on the same line
        if word in ("else", "otherwise", "try"):
            rest, following = "", rest
        elif word in ("if", "elseif", "while", "case"):
            rest, following = split_condition(rest)
        clause = Clause(statement.place, word, rest)
        if word == "function":
            opened.append(Construct([clause]))
            definitions.append((opened[-1], opened[-2]))
        elif word in OPENING:
            opened.append(Construct([clause]))
            opened[-2].clauses[-1].body.append(opened[-1])
        elif word in CONTINUING and opened[-1] is not top:
            opened[-1].clauses.append(clause)
        elif word in CLOSING:
            opened = opened[:-1] or [top]
        else:
            opened[-1].clauses[-1].body.append(statement)
        if following:
            pending.append(Matlab(statement.place, following))
    are_closed = len(opened) == 1  # functions without an `end` only follow each other
    functions = (_function(own.clauses[0], are_closed and outer is not top) for own, outer in definitions)
    return MatlabFile(top.clauses[0].body, dict(functions))


def _function(clause: Clause, is_nested: bool) -> tuple[str, MatlabFunction]:
    parts = SIGNATURE.fullmatch(clause.text)
    assert parts  # every text fits the pattern
    inputs, outputs = (re.findall(r"\w+|~", parts[key] or "") for key in ("inputs", "outputs"))
    return parts["name"], MatlabFunction(clause.place, inputs, outputs, clause.body, is_nested)
