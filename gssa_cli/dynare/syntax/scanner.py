"""Reading a file's text token by token, with the place of each, and parsing its expressions.

The parser does not know what names mean: `x` is a symbol, and both `x(-1)` and `log(x)` are a "call".
"""

import math
import re
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, NoReturn

from gssa_cli.expressions.operations import OPERATIONS
from gssa_cli.expressions.parsing import Parser, levels_of
from gssa_cli.expressions.terms import ONE, ZERO, Term, apply, make, number, symbol
from gssa_cli.support import limits
from gssa_cli.support.errors import InputError, refuse, shorten

NAME = re.compile(r"[^\W\d]\w*")
NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?")
TOKEN = re.compile(
    rf"""_\|_|{NUMBER.pattern}|{NAME.pattern}|'[^'\n]*'|"[^"\n]*"|\$[^$]*\$|[<>=!~]=|&&|\|\||\.[*/^]|\S"""
)
BLANK = re.compile(r"(?:\s+|(?://|%|\.\.\.)[^\n]*|/\*.*?\*/)*+", re.DOTALL)
TWO = number(2)
TYPE_MARK = re.compile(r"\|([expEXP])\b")  # as in y|e, which declares y where it is used


class Place(NamedTuple):
    file: str
    line: int

    def __str__(self) -> str:
        return f"{self.file}, line {self.line}"


SPEC = Place("the spec", 0)


@dataclass(frozen=True)
class ExpandedText:
    text: str
    places: tuple[Place, ...]  # where each line stood before macros were expanded
    warnings: tuple[str, ...] = ()  # where Dynare's macros do what the author cannot have meant

    @cached_property
    def _line_ends(self) -> list[int]:
        return [match.end() for match in re.finditer("\n", self.text)]

    def place_of(self, position: int) -> Place:
        return self.places[min(bisect_right(self._line_ends, position), len(self.places) - 1)]


class Scanner(Parser[Term]):
    """`token` is the next token, or "" at the end. It starts at `position`; comments are passed over."""

    levels = levels_of("|| |", "&& &", "== != ~=", "< > <= >=", "+ -", "* / .* ./")

    def __init__(self, source: ExpandedText) -> None:
        super().__init__()
        self.source = source
        self.marked: list[tuple[Place, str, str]] = []  # names with the letters that declare them
        self.move_to(0)

    def move_to(self, position: int) -> None:
        blank = BLANK.match(self.source.text, position)
        self.position = blank.end() if blank else position
        if self.source.text.startswith("/*", self.position):
            self.fail("this comment is never closed with */.")
        match = TOKEN.match(self.source.text, self.position)
        self._tokens = [match.group()] if match else []

    @property
    def place(self) -> Place:
        return self.source.place_of(self.position)

    def next(self) -> str:
        token = self.token
        self.move_to(self.position + len(token))
        return token

    def after_next(self) -> str:
        start = self.position
        self.next()
        following = self.token
        self.move_to(start)
        return following

    def take(self, *choices: str) -> str:
        """Consumes the next token if it is one of these. Dynare's own words may be in any case."""
        return self.next().lower() if self.token.lower() in choices else ""

    def name(self, wanted: str = "a name") -> str:
        if not NAME.fullmatch(self.token):
            self.unexpected(wanted)
        return self.next()

    def until(self, *ends: str) -> list[str]:
        """Consumes the tokens before one of `ends` that is outside brackets."""
        tokens, depth = [], 0
        while self.token and (depth > 0 or self.token not in ends):
            depth += (self.token in ("(", "[", "{")) - (self.token in (")", "]", "}"))
            tokens.append(self.next())
        return tokens

    def options(self, opening: str = "(", closing: str = ")") -> dict[str, str]:
        options = {}
        if self.take(opening):
            while self.token and self.token != closing:
                name = "".join(self.until("=", ",", closing))
                value = self.until(",", closing)[1:]
                options[name.lower()] = "".join(token.strip("'\"") for token in value)
                self.take(",")
            self.expect(closing)
        return options

    def entries(self, block: str, place: Place) -> Iterator[None]:
        """Stops before each entry of a block, up to its end."""
        self.expect(";")
        while not self.take("end"):
            if not self.token:
                refuse(place, f"this `{block}` block is never closed with `end;`.")
            if not self.take(";"):
                yield
        self.expect(";")

    def fail(self, problem: str) -> NoReturn:
        refuse(self.place, f"{problem.strip().removesuffix('.')}.")

    def joined(self, sign: str, left: Term, right: Term) -> Term:
        if left.size + right.size > limits.EXPRESSION_CHARACTERS:
            self.fail(f"this is longer than the limit of {limits.EXPRESSION_CHARACTERS:,} characters")
        if sign[0] in "|&":
            return apply("max" if sign[0] == "|" else "min", *(apply("!=", x, ZERO) for x in (left, right)))
        return apply(sign.lstrip(".").replace("~", "!"), left, right)

    def operand(self) -> Term:
        """Reads signs and powers. Unlike in MATLAB, 2^-a^2 is 2^(-a²)."""
        if sign := self.take("+", "-", "~", "!"):
            term = self.nested(self.operand)
            return term if sign == "+" else -term if sign == "-" else apply("==", term, ZERO)
        term = self.atom()
        while self.take("^", ".^"):  # as in MATLAB, a^b^c is (a^b)^c
            term = term ** (self.nested(self.operand) if self.token in ("+", "-") else self.atom())
        return term

    def atom(self) -> Term:
        if self.take("("):
            term = self.expression()
            self.expect(")")
            return term
        if NUMBER.fullmatch(self.token):
            if not math.isfinite(value := float(self.token.lower().replace("d", "e"))):
                self.fail(f"{shorten(self.token, 20)} is too large a number")
            self.next()
            return number(value)
        if self.token[:1] in ("'", '"') and len(self.token) > 1:
            return make("text", name=self.next()[1:-1])
        name = self.name("a number, a name or '('")
        if mark := TYPE_MARK.match(self.source.text, self.position):
            self.marked.append((self.place, name, mark[1].lower()))
            self.move_to(mark.end())
        while self.take("."):  # a field of a MATLAB structure
            name += "." + self.name()
        if not self.take("("):
            return symbol(name)
        args = self.items(")")
        if name.lower() == "expectation":
            self.expect("(")
            args += self.items(")")
        return make("call", args, name)


def plain_expression(text: str, place: Place) -> Term | None:
    """Returns the term that a text states, if it is plain arithmetic."""
    try:
        parser = Scanner(ExpandedText(text, (place,)))
        term = parser.expression()
    except InputError:
        return None
    return None if parser.token else term


def built_in(name: str, args: tuple[Term, ...]) -> Term | None:
    """Writes a call of Dynare's or MATLAB's function in the operations of a model file where possible."""
    match name.lower(), args:
        case "ln", (x,):
            return apply("log", x)
        case "log2" | "log10", (x,):
            return apply("log", x) / apply("log", number(float(name[3:])))
        case "cbrt", (x,):
            return apply("sign", x) * apply("abs", x) ** (ONE / number(3))
        case "power", (x, exponent):
            return x**exponent
        case "erf", (x,):
            return TWO * apply("normcdf", apply("sqrt", TWO) * x) - ONE
        case "erfc", (x,):
            return TWO * apply("normcdf", -apply("sqrt", TWO) * x)
        case "normcdf", (x, mean, std):
            return apply("normcdf", (x - mean) / std)
        case "normpdf", (x, mean, std):
            return apply("normpdf", (x - mean) / std) / std
        case "logncdf", (x, mean, std):
            return apply("normcdf", (apply("log", x) - mean) / std)
        case "norminv", (x, mean, std):
            return mean + std * apply("norminv", x)
        case "logninv", (x, mean, std):
            return apply("exp", mean + std * apply("norminv", x))
        case "lognpdf", (x, mean, std):
            return apply("normpdf", (apply("log", x) - mean) / std) / (x * std)
        case op, _ if is_arithmetic(op) and op != "negative":
            return apply(op, *args) if len(args) == OPERATIONS[op].arguments else None
    return None


def is_arithmetic(op: str) -> bool:
    """Tells whether this is an operation on single numbers."""
    is_other = op in ("expect", "entry", "linspace")
    return op in OPERATIONS and OPERATIONS[op].linear_in is None and not is_other
