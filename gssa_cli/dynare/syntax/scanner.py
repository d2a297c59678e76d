"""Reading a file's text token by token, and knowing where each came from."""

import re
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, NoReturn

from gssa_cli.expressions.parsing import Parser
from gssa_cli.expressions.terms import Term
from gssa_cli.support.errors import InputError

NAME = re.compile(r"[^\W\d]\w*")
NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?")
TOKEN = re.compile(
    rf"""_\|_|{NUMBER.pattern}|{NAME.pattern}|'[^'\n]*'|"[^"\n]*"|\$[^$]*\$|[<>=!~]=|&&|\|\||\.[*/^]|\S"""
)
BLANK = re.compile(r"(?:\s+|(?://|%|\.\.\.)[^\n]*|/\*.*?\*/)*+", re.DOTALL)


class Place(NamedTuple):
    file: str
    line: int

    def __str__(self) -> str:
        return f"{self.file}, line {self.line}"


SPEC = Place("the spec", 0)


def refuse(place: object, problem: str) -> NoReturn:
    raise InputError(f"{place}: {problem.strip()}")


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

    def __init__(self, source: ExpandedText) -> None:
        super().__init__()
        self.source = source
        self.move_to(0)

    def move_to(self, position: int) -> None:
        blank = BLANK.match(self.source.text, position)
        self.position = blank.end() if blank else position
        if self.source.text.startswith("/*", self.position):
            self.fail("this comment is never closed with */.")
        match = TOKEN.match(self.source.text, self.position)
        self._token = match.group() if match else ""

    @property
    def token(self) -> str:
        return self._token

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
