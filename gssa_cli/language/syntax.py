"""The parser of expressions. It gives a list of steps in postfix order; no text is ever evaluated."""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from math import isfinite
from typing import NamedTuple, NoReturn

from gssa_cli import limits
from gssa_cli.errors import InputError, shorten, suggest

# The fewest and most arguments of each function.
FUNCTIONS = {
    **dict.fromkeys(["exp", "log", "sqrt", "abs", "sum", "mean"], (1, 1)),
    **dict.fromkeys(["min", "max"], (2, 100)),
    "linspace": (3, 3),
}
OPERATORS = {"+": "add", "-": "subtract", "*": "multiply", "/": "divide"}
NAME = r"[^\W\d]\w*"
DIGITS = r"[0-9]+(?:_[0-9]+)*"
NUMBER = rf"(?:{DIGITS}(?:\.(?:{DIGITS})?)?|\.{DIGITS})(?:[eE][-+]?[0-9]+)?"
TOKEN = re.compile(rf"{NUMBER}|{NAME}|\*\*|\S")
TYPESET_SIGNS = str.maketrans({"−": "-", "–": "-", "×": "*", "·": "*", "∗": "*"})


class Step(NamedTuple):
    """Push a `number`, a `name` or a name's `next` value, or apply `op` to the last `arguments` values."""

    op: str
    text: str = ""
    arguments: int = 0


@dataclass(frozen=True)
class Expression:
    text: str
    steps: tuple[Step, ...]

    @property
    def names(self) -> list[str]:
        return [step.text for step in self.steps if step.op in ("name", "next")]


def normal_text(text: str) -> str:
    """One spelling for text that looks the same: composed accents, and ASCII for typeset signs."""
    return unicodedata.normalize("NFC", text).translate(TYPESET_SIGNS).strip()


@lru_cache(maxsize=4096)
def parse(text: str) -> Expression:
    if len(text) > limits.EXPRESSION_CHARACTERS:
        raise InputError(
            f"'{shorten(text)}' is longer than the limit of {limits.EXPRESSION_CHARACTERS:,} characters. "
            "Split it into definitions."
        )
    return Expression(text, tuple(_Parser(normal_text(text)).whole()))


def parse_equation(text: str) -> tuple[Expression, Expression]:
    sides = text.split("=")
    if len(sides) != 2 or sides[0].endswith(("<", ">", "!")):
        raise InputError(
            f"'{shorten(text)}' must have the form left = right, with one '='. "
            "Write a constraint with min or max in a definition."
        )
    return parse(sides[0].strip()), parse(sides[1].strip())


class _Parser:
    """Recursive descent. From loosest to tightest: + and -, * and /, a sign, ^ (from the right)."""

    def __init__(self, text: str) -> None:
        self._text = text
        self._tokens = TOKEN.findall(text)[::-1]
        self._depth = 0
        self._in_expectation = False

    def whole(self) -> Iterator[Step]:
        yield from self._sum()
        if self._tokens:
            self._unexpected("an operator")

    def _sum(self) -> list[Step]:
        steps = self._product()
        while sign := self._take("+", "-"):
            steps += [*self._product(), Step(OPERATORS[sign], arguments=2)]
        return steps

    def _product(self) -> list[Step]:
        steps = self._power()
        while sign := self._take("*", "/"):
            steps += [*self._power(), Step(OPERATORS[sign], arguments=2)]
        return steps

    def _power(self) -> list[Step]:
        self._depth += 1
        if self._depth > limits.EXPRESSION_DEPTH:
            self._fail(f"it is nested deeper than the limit of {limits.EXPRESSION_DEPTH}. Use definitions")
        if sign := self._take("+", "-"):
            steps = self._power() + [Step("negative", arguments=1)] * (sign == "-")
        else:
            steps = self._atom()
            if self._take("^", "**"):
                steps += [*self._power(), Step("power", arguments=2)]
        self._depth -= 1
        return steps

    def _atom(self) -> list[Step]:
        if self._take("("):
            steps = self._sum()
            self._expect(")")
            return steps
        token = self._peek()
        if re.fullmatch(NUMBER, token):
            if not isfinite(float(token)):
                self._fail(f"{shorten(token, 20)} is too large a number")
            return [Step("number", self._tokens.pop())]
        if not re.fullmatch(NAME, token):
            self._unexpected("a number, a name or '('")
        self._tokens.pop()
        if token == "E" and self._take("["):
            return self._expectation()
        if self._take("("):
            return self._call(token) if token in FUNCTIONS else self._dated(token)
        return [Step("name", token)]

    def _expectation(self) -> list[Step]:
        if self._in_expectation:
            self._fail("E[...] cannot stand inside E[...]. Make the inner one a control")
        self._in_expectation = True
        steps = self._sum()
        self._expect("]")
        self._in_expectation = False
        return [*steps, Step("expect", arguments=1)]

    def _call(self, function: str) -> list[Step]:
        steps, count = self._sum(), 1
        while self._take(","):
            steps, count = steps + self._sum(), count + 1
        self._expect(")")
        fewest, most = FUNCTIONS[function]
        if not fewest <= count <= most:
            self._fail(f"{function} takes {fewest if fewest == most else f'{fewest} to {most}'} argument(s)")
        return [*steps, Step(function, arguments=count)]

    def _dated(self, name: str) -> list[Step]:
        sign = self._take("+", "-")
        date = self._tokens.pop() if self._tokens else ""
        if not (date.isdecimal() and self._take(")")):
            self._fail(f"'{shorten(name)}' is not a function. {_advice_on_call(name)}")
        if sign == "-" or date != "1":
            self._fail(
                f"the only date allowed is {name}(+1), inside E[...]. Write {name} for today; for a lag, "
                f"declare a state such as '{name}_lag: {name}'"
            )
        if not self._in_expectation:
            self._fail(f"{name}(+1) is not known today. Write it inside an expectation, as in E[{name}(+1)]")
        return [Step("next", name)]

    def _peek(self) -> str:
        return self._tokens[-1] if self._tokens else ""

    def _take(self, *choices: str) -> str:
        return self._tokens.pop() if self._peek() in choices else ""

    def _expect(self, token: str) -> None:
        if not self._take(token):
            self._unexpected(f"'{token}'")

    def _unexpected(self, wanted: str) -> NoReturn:
        found = f"'{shorten(self._peek(), 20)}'" if self._tokens else "the end"
        advice = {
            ",": ". A decimal number takes a point, as in 0.99",
            "%": ". Write 1% as 0.01",
            "[": ". Square brackets belong to E[...] alone",
        }
        self._fail(f"expected {wanted} but found {found}{advice.get(self._peek(), '')}")

    def _fail(self, problem: str) -> NoReturn:
        raise InputError(f"In '{shorten(self._text)}': {problem.rstrip('.')}.".replace("?.", "?"))


def _advice_on_call(name: str) -> str:
    if name in ("E", "E_t", "Et"):
        return "An expectation takes square brackets: E[...]."
    return f"To multiply, write {shorten(name)}*(...). {suggest('log' if name == 'ln' else name, FUNCTIONS)}"
