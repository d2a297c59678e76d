"""The syntax of MATLAB: parsing one statement, cutting text into statements, and nesting those in blocks."""

import operator
import re
from dataclasses import field
from functools import lru_cache
from typing import Any, NamedTuple, NoReturn

from gssa_cli.dynare.syntax.scanner import NAME, ExpandedText, Place
from gssa_cli.dynare.syntax.statements import Matlab, Statement
from gssa_cli.expressions.parsing import Parser, levels_of
from gssa_cli.expressions.terms import Term, make, number, symbol
from gssa_cli.support.records import record

TOKEN = re.compile(
    rf"""(?P<space>[^\S\n]*)(?P<token>
        (?:[0-9]+(?:\.(?![*/^\\])[0-9]*)?|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)? | {NAME.pattern}
      | (?<=[\w)\]}}'])\.?' | '(?:[^'\n]|'')*+' | "[^"\n]*" | [<>=!~]= | && | \|\| | \.[*/^\\] | \S | \n )""",
    re.VERBOSE,
)
COMMAND = re.compile(rf"({NAME.pattern})[ \t]+((?:[\w'\"]|[-./\\~]\S)[^=]*)")  # as in `load values.mat`
COMPARISONS = {"<": operator.lt, ">": operator.gt, "<=": operator.le, ">=": operator.ge}
UNARY = {"-": "negative", "+": "positive", "~": "not", "!": "not"}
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


class Tree(NamedTuple):
    """The syntax tree of an expression, of MATLAB or of the macro language.

    It is an operator with its `args`, or in MATLAB one of these:

    - a "literal" number or text, a "name" or the "handle" of a function, each in `value`;
    - "()", "{}" or ".", which reach into their first argument, and "end" among their indices;
    - a "matrix" or "cells", of "row"s;
    - an inline "function", whose `value` names its arguments.
    """

    op: str
    args: tuple["Tree", ...] = ()
    value: Any = None


class MatlabStatement(NamedTuple):
    targets: tuple[Tree, ...]  # none if nothing is assigned
    value: Tree


def literal(value: Any) -> Tree:
    return Tree("literal", value=value)


def term_of_tree(tree: Tree) -> Term | None:
    """Returns the tree as a term, if it has only arithmetic, names and calls."""
    match tree:
        case Tree("literal", _, float() as value):
            return number(value)
        case Tree("name", _, name):
            return symbol(name)
        case Tree(".", (whole, Tree("literal", _, member))):
            outer = term_of_tree(whole)
            return symbol(f"{outer.name}.{member}") if outer and outer.op == "symbol" else None
        case Tree("()", (Tree("name", _, name), *arguments)):
            args = [term for argument in arguments if (term := term_of_tree(argument))]
            return make("call", tuple(args), name) if len(args) == len(arguments) else None
        case Tree("+" | "-" | "*" | "/" | "^" | "negative", operands):
            args = [term for operand in operands if (term := term_of_tree(operand))]
            return make(tree.op, tuple(args)) if len(args) == len(operands) else None
    return None


def tree_of_term(term: Term) -> Tree:
    if term.op in ("number", "text"):
        return literal(term.value if term.op == "number" else term.name)
    args = tuple(map(tree_of_term, term.args))
    if not term.op.isalnum() or term.op == "negative":
        return Tree(term.op.replace("!", "~"), args)
    name, *members = (term.name or term.op).split(".")
    tree = Tree("name", value=name)
    for member in members:
        tree = Tree(".", (tree, literal(member)))
    return tree if term.op == "symbol" else Tree("()", (tree, *args))


@lru_cache(maxsize=4096)
def parse_statement(text: str) -> MatlabStatement:
    """Parses one statement. Raises SyntaxError for what it cannot read."""
    if command := COMMAND.fullmatch(text):
        words = (literal(word.strip("'\"")) for word in re.findall(r"'[^']*'|\S+", command[2]))
        return MatlabStatement((), Tree("()", (Tree("name", value=command[1]), *words)))
    parser, targets = _MatlabParser(text), tuple[Tree, ...]()
    value = parser.expression()
    if parser.take("="):
        targets = value.args[0].args if value.op == "matrix" and value.args else (value,)
        value = parser.expression()
    if parser.token or not all(map(_is_target, targets)):
        raise SyntaxError
    return MatlabStatement(targets, value)


def _is_target(tree: Tree) -> bool:
    return _is_target(tree.args[0]) if tree.op in ("()", "{}", ".") else tree.op == "name"


def split_condition(text: str) -> tuple[str, str]:
    """Returns the expression that starts the text, and the statement after it, as in `if (x) y = 1`."""
    parser = _MatlabParser(text)
    try:
        parser.expression()
    except SyntaxError:
        return text, ""
    return text[: parser.position].strip(), text[parser.position :].strip()


class _MatlabParser(Parser[Tree]):
    levels = levels_of("||", "&&", "|", "&", "== ~= != < > <= >=", ":", "+ -", r"* / \ .* ./")

    def __init__(self, text: str) -> None:
        super().__init__()
        self._length = len(text)
        self._matches = list(TOKEN.finditer(text))[::-1]
        self._is_in_row = False  # of a matrix, where spaces and line ends part the elements

    @property
    def token(self) -> str:
        while self._matches and self._matches[-1]["token"] == "\n" and not self._is_in_row:
            self._matches.pop()
        return self._matches[-1]["token"] if self._matches else ""

    @property
    def position(self) -> int:
        return self._matches[-1].start() if self._matches else self._length

    def next(self) -> str:
        return self._matches.pop()["token"] if self.token else ""

    def fail(self, problem: str) -> NoReturn:
        raise SyntaxError(problem)

    def is_operator(self) -> bool:
        """Tells whether the token continues an element: in a matrix `a - b` is one, but `a -b` is two."""
        if not self._is_in_row or len(self._matches) < 2 or not self._matches[-1]["space"]:
            return True
        is_sign = self.token in ("+", "-") and not self._matches[-2]["space"]
        return not is_sign and self.token not in ("(", "{")

    def joined(self, sign: str, left: Tree, right: Tree) -> Tree:
        last = [self.expression(self.levels[sign] + 1)] if sign == ":" and self.take(":") else []
        return Tree(sign.replace("!", "~"), (left, right, *last))

    def operand(self) -> Tree:
        if sign := self.take(*UNARY):
            if sign == "~" and self.token in (",", "]"):  # an output that is ignored
                return Tree("name", value="~")
            return Tree(UNARY[sign], (self.nested(self.operand),))
        tree = self._reached()
        while sign := self.take("^", ".^", "'", ".'"):
            tree = Tree(sign, (tree, self._exponent())) if "^" in sign else Tree(sign, (tree,))
        return tree

    def _exponent(self) -> Tree:
        sign = self.take(*UNARY)
        return Tree(UNARY[sign], (self.nested(self._exponent),)) if sign else self._reached()

    def _reached(self) -> Tree:
        tree = self._atom()
        while self.is_operator() and (opening := self.take("(", "{", ".")):
            if opening == ".":
                member = self._list(")") if self.take("(") else (literal(self._name()),)
                tree = Tree(".", (tree, *member))
            else:
                closing = ")" if opening == "(" else "}"
                tree = Tree(opening + closing, (tree, *self._list(closing)))
        return tree

    def _name(self) -> str:
        if not NAME.fullmatch(self.token):
            raise SyntaxError
        return self.next()

    def _atom(self) -> Tree:
        token = self.token
        if self.take(":"):  # as an index
            return literal(":")
        if re.match(r"\.?[0-9]", token):
            return literal(float(self.next().lower().replace("d", "e")))
        if len(token) > 1 and token[0] in "'\"":
            return literal(self.next()[1:-1].replace("''", "'"))
        if self.take("("):
            inside = self._list(")")
            if len(inside) != 1:
                raise SyntaxError
            return inside[0]
        if opening := self.take("[", "{"):
            return Tree("matrix", self._rows("]")) if opening == "[" else Tree("cells", self._rows("}"))
        if self.take("@"):
            if not self.take("("):
                return Tree("handle", value=self._name())
            names = tuple(argument.value for argument in self._list(")"))
            return Tree("function", (self.expression(),), names)
        return Tree("end") if self.take("end") else Tree("name", value=self._name())

    def _list(self, closing: str) -> tuple[Tree, ...]:
        outer, self._is_in_row = self._is_in_row, False
        items = self.items(closing)
        self._is_in_row = outer
        return items

    def _rows(self, closing: str) -> tuple[Tree, ...]:
        outer, self._is_in_row = self._is_in_row, True
        rows: list[list[Tree]] = [[]]
        while not self.take(closing):
            if self.take(";", "\n"):
                rows.append([])
            elif not self.take(","):
                rows[-1].append(self.expression())
        self._is_in_row = outer
        return tuple(Tree("row", tuple(row)) for row in rows if row)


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


@record
class Clause:
    place: Place
    word: str
    text: str
    body: list["Statement | Construct"] = field(default_factory=list)


@record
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
