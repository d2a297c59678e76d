"""The parser of one MATLAB statement."""

import re
from functools import lru_cache
from typing import Any, NamedTuple

from gssa_cli.dynare.syntax.scanner import NAME
from gssa_cli.expressions.terms import Term, make, number, symbol
from gssa_cli.support import limits

TOKEN = re.compile(
    rf"""(?P<space>[^\S\n]*)(?P<token>
        (?:[0-9]+(?:\.(?![*/^\\])[0-9]*)?|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)? | {NAME.pattern}
      | (?<=[\w)\]}}'])\.?' | '(?:[^'\n]|'')*+' | "[^"\n]*" | [<>=!~]= | && | \|\| | \.[*/^\\] | \S | \n )""",
    re.VERBOSE,
)
COMMAND = re.compile(rf"({NAME.pattern})[ \t]+((?:[\w'\"]|[-./\\~]\S)[^=]*)")  # as in `load values.mat`
# From the loosest to the tightest.
LEVELS = ["||", "&&", "|", "&", "== ~= != < > <= >=", ":", "+ -", r"* / \ .* ./ .\ ", "sign"]
LEVEL_OF = {sign: level for level, signs in enumerate(LEVELS) for sign in signs.split()}
SIGNS = LEVEL_OF.pop("sign")
UNARY = {"-": "negative", "+": "positive", "~": "not", "!": "not"}


class Phrase(NamedTuple):
    """An operator with its `args`, or one of these:

    - a "literal" number or text, a "name" or the "handle" of a function, each in `value`;
    - "()", "{}" or ".", which reach into their first argument, and "end" among their indices;
    - a "matrix" or "cells", of "row"s;
    - an inline "function", whose `value` names its arguments.
    """

    op: str
    args: tuple["Phrase", ...] = ()
    value: Any = None


class Sentence(NamedTuple):
    targets: tuple[Phrase, ...]  # none if nothing is assigned
    value: Phrase


def literal(value: Any) -> Phrase:
    return Phrase("literal", value=value)


def term_of_phrase(phrase: Phrase) -> Term | None:
    """The same in Dynare's terms, if it has only arithmetic, names and calls."""
    match phrase:
        case Phrase("literal", _, float() as value):
            return number(value)
        case Phrase("name", _, name):
            return symbol(name)
        case Phrase(".", (whole, Phrase("literal", _, field))):
            outer = term_of_phrase(whole)
            return symbol(f"{outer.name}.{field}") if outer and outer.op == "symbol" else None
        case Phrase("()", (Phrase("name", _, name), *arguments)):
            args = [term for argument in arguments if (term := term_of_phrase(argument))]
            return make("call", tuple(args), name) if len(args) == len(arguments) else None
        case Phrase("+" | "-" | "*" | "/" | "^" | "negative", operands):
            args = [term for operand in operands if (term := term_of_phrase(operand))]
            return make(phrase.op, tuple(args)) if len(args) == len(operands) else None
    return None


def phrase_of_term(term: Term) -> Phrase:
    if term.op in ("number", "text"):
        return literal(term.value if term.op == "number" else term.name)
    args = tuple(map(phrase_of_term, term.args))
    if not term.op.isalnum() or term.op == "negative":
        return Phrase(term.op.replace("!", "~"), args)
    name, *fields = (term.name or term.op).split(".")
    phrase = Phrase("name", value=name)
    for field in fields:
        phrase = Phrase(".", (phrase, literal(field)))
    return phrase if term.op == "symbol" else Phrase("()", (phrase, *args))


@lru_cache(maxsize=4096)
def parse_sentence(text: str) -> Sentence:
    """Raises SyntaxError for what it cannot read."""
    if command := COMMAND.fullmatch(text):
        words = (literal(word.strip("'\"")) for word in re.findall(r"'[^']*'|\S+", command[2]))
        return Sentence((), Phrase("()", (Phrase("name", value=command[1]), *words)))
    parser, targets = _PhraseParser(text), tuple[Phrase, ...]()
    value = parser.expression()
    if parser.take("="):
        targets = value.args[0].args if value.op == "matrix" and value.args else (value,)
        value = parser.expression()
    parser.expect("")
    if not all(map(_is_target, targets)):
        raise SyntaxError
    return Sentence(targets, value)


def _is_target(phrase: Phrase) -> bool:
    return _is_target(phrase.args[0]) if phrase.op in ("()", "{}", ".") else phrase.op == "name"


def split_condition(text: str) -> tuple[str, str]:
    """The expression that starts the text, and the statement after it, as in `if (x) y = 1`."""
    parser = _PhraseParser(text)
    try:
        parser.expression()
    except SyntaxError:
        return text, ""
    return text[: parser.position].strip(), text[parser.position :].strip()


class _PhraseParser:
    def __init__(self, text: str) -> None:
        self._length = len(text)
        self._matches = list(TOKEN.finditer(text))[::-1]
        self._brackets: list[str] = []

    @property
    def token(self) -> str:
        while self._matches and self._matches[-1]["token"] == "\n" and not self._is_in_row:
            self._matches.pop()
        return self._matches[-1]["token"] if self._matches else ""

    @property
    def position(self) -> int:
        return self._matches[-1].start() if self._matches else self._length

    @property
    def _is_in_row(self) -> bool:
        return self._brackets[-1:] == ["row"]

    def take(self, *choices: str) -> str:
        return self._matches.pop()["token"] if self.token and self.token in choices else ""

    def expect(self, token: str) -> None:
        if self.token != token:
            raise SyntaxError
        self.take(token)

    def _starts_an_element(self) -> bool:
        """In a matrix, `a -b` and `a (b)` are two elements, but `a - b` is one."""
        if not self._is_in_row or len(self._matches) < 2 or not self._matches[-1]["space"]:
            return False
        return self.token in ("(", "{") or (self.token in ("+", "-") and not self._matches[-2]["space"])

    def expression(self, level: int = 0) -> Phrase:
        if sign := self.take(*UNARY):
            is_ignored_output = sign == "~" and self.token in (",", "]")
            phrase = Phrase("name", value="~") if is_ignored_output else self._signed(sign)
        else:
            phrase = self._powers()
        while LEVEL_OF.get(self.token, -1) >= level and not self._starts_an_element():
            sign = self.take(self.token)
            args = [phrase, self.expression(LEVEL_OF[sign] + 1)]
            if sign == ":" and self.take(":"):
                args.append(self.expression(LEVEL_OF[sign] + 1))
            phrase = Phrase(sign.replace("!", "~"), tuple(args))
        return phrase

    def _signed(self, sign: str) -> Phrase:
        return Phrase(UNARY[sign], (self.expression(SIGNS),))

    def _powers(self) -> Phrase:
        phrase = self._reached()
        while sign := self.take("^", ".^", "'", ".'"):
            phrase = Phrase(sign, (phrase, self._exponent())) if "^" in sign else Phrase(sign, (phrase,))
        return phrase

    def _exponent(self) -> Phrase:
        sign = self.take(*UNARY)
        return Phrase(UNARY[sign], (self._exponent(),)) if sign else self._reached()

    def _reached(self) -> Phrase:
        phrase = self._atom()
        while not self._starts_an_element() and (opening := self.take("(", "{", ".")):
            if opening == ".":
                field = self._list(")") if self.take("(") else (literal(self._name()),)
                phrase = Phrase(".", (phrase, *field))
            else:
                closing = ")" if opening == "(" else "}"
                phrase = Phrase(opening + closing, (phrase, *self._list(closing)))
        return phrase

    def _name(self) -> str:
        if not NAME.fullmatch(self.token):
            raise SyntaxError
        return self.take(self.token)

    def _atom(self) -> Phrase:
        token = self.token
        if re.match(r"\.?[0-9]", token):
            return literal(float(self.take(token).lower().replace("d", "e")))
        if len(token) > 1 and token[0] in "'\"":
            return literal(self.take(token)[1:-1].replace("''", "'"))
        if self.take("("):
            inside = self._list(")")
            if len(inside) != 1:
                raise SyntaxError
            return inside[0]
        if self.take("["):
            return Phrase("matrix", self._rows("]"))
        if self.take("{"):
            return Phrase("cells", self._rows("}"))
        if self.take("@"):
            if not self.take("("):
                return Phrase("handle", value=self._name())
            names = tuple(argument.value for argument in self._list(")"))
            return Phrase("function", (self.expression(),), names)
        return Phrase("end") if self.take("end") else Phrase("name", value=self._name())

    def _open(self, bracket: str) -> None:
        self._brackets.append(bracket)
        if len(self._brackets) > limits.EXPRESSION_DEPTH:
            raise SyntaxError

    def _list(self, closing: str) -> tuple[Phrase, ...]:
        self._open("list")
        items = []
        while self.token != closing:
            items.append(literal(":") if self.take(":") else self.expression())
            if not self.take(","):
                break
        self.expect(closing)
        self._brackets.pop()
        return tuple(items)

    def _rows(self, closing: str) -> tuple[Phrase, ...]:
        self._open("row")
        rows: list[list[Phrase]] = [[]]
        while not self.take(closing):
            if self.take(";", "\n"):
                rows.append([])
            elif not self.take(","):
                rows[-1].append(self.expression())
        self._brackets.pop()
        return tuple(Phrase("row", tuple(row)) for row in rows if row)
