"""The parser of expressions. It gives a list of steps in postfix order; no text is ever evaluated."""

import re
import unicodedata
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import lru_cache
from math import isfinite
from typing import NamedTuple, NoReturn

from gssa_cli import limits
from gssa_cli.errors import InputError, shorten, suggest
from gssa_cli.symbolic.operations import FUNCTIONS

CACHED_FORMULAS = 16_384  # a model is built again for each set of parameters
Functions = Mapping[str, tuple[int, int]]  # the fewest and the most arguments of each

OPERATORS = {"+": "add", "-": "subtract", "*": "multiply", "/": "divide"}
COMPARISONS = {">": "greater", "<": "less", ">=": "at_least", "<=": "at_most", "==": "equal", "!=": "unequal"}
COMPLEMENTS = re.compile(r"_\|_|⟂|⊥")
NAME = r"[^\W\d]\w*"
DIGITS = r"[0-9]+(?:_[0-9]+)*"
NUMBER = rf"(?:{DIGITS}(?:\.(?:{DIGITS})?)?|\.{DIGITS})(?:[eE][-+]?[0-9]+)?"
TOKEN = re.compile(rf"{NUMBER}|{NAME}|\*\*|[<>=!]=|\S")
IS_NAME, IS_NUMBER = re.compile(NAME).fullmatch, re.compile(NUMBER).fullmatch
TYPESET_SIGNS = str.maketrans(
    {"−": "-", "–": "-", "×": "*", "·": "*", "∗": "*", "≥": ">=", "≤": "<=", "≠": "!="}
)


class Step(NamedTuple):
    """Push a `number`, a `name` or a name's `next` value, or apply `op` to the last `arguments` values.

    Beside the operations and functions there are `expect`; `index`, of a vector and a position counted from
    1; and `matvec` (of a vector) and `entry` (of a row and a column), whose `text` names a matrix.
    """

    op: str
    text: str = ""
    arguments: int = 0


@dataclass(frozen=True)
class Expression:
    text: str
    steps: tuple[Step, ...]

    @property
    def names(self) -> list[str]:
        return [step.text for step in self.steps if step.op in ("name", "next", "matvec", "entry")]


class Sides(NamedTuple):
    left: Expression
    right: Expression


class Complements(NamedTuple):
    """Two inequalities, each turned so that it reads left >= right."""

    first: Sides
    second: Sides


def normal_text(text: str) -> str:
    """One spelling for text that looks the same: composed accents, and ASCII for typeset signs."""
    return unicodedata.normalize("NFC", text).translate(TYPESET_SIGNS).strip()


def parse(
    text: str, functions: Functions = FUNCTIONS, declared: Collection[str] = (), drawn: Collection[str] = ()
) -> Expression:
    """A name in `declared` hides a function of the same name. One in `drawn` takes (+1) outside E[...]."""
    return _expression(text, _Vocabulary.of(functions, declared, drawn))


def parse_equation(text: str, declared: Collection[str] = ()) -> Sides | Complements:
    return _equation(text, _Vocabulary.of(FUNCTIONS, declared))


class _Vocabulary(NamedTuple):
    """All that parsing depends on beside the text, in a form that can be a cache's key."""

    functions: tuple[tuple[str, tuple[int, int]], ...]
    hidden: tuple[str, ...]
    drawn: tuple[str, ...]

    @classmethod
    def of(
        cls, functions: Functions, declared: Collection[str], drawn: Collection[str] = ()
    ) -> "_Vocabulary":
        hidden = tuple(name for name in (*functions, "E") if name in declared)
        return cls(tuple(functions.items()), hidden, tuple(drawn))


@lru_cache(maxsize=CACHED_FORMULAS)
def _expression(text: str, vocabulary: _Vocabulary) -> Expression:
    return Expression(text, _Parser(text, vocabulary).whole())


@lru_cache(maxsize=CACHED_FORMULAS)
def _equation(text: str, vocabulary: _Vocabulary) -> Sides | Complements:
    parts = COMPLEMENTS.split(normal_text(text))
    if len(parts) == 1:
        left, sign, right = _around_relation(parts[0])
        if sign == "=":
            return Sides(_expression(left, vocabulary), _expression(right, vocabulary))
        raise InputError(
            f"'{shorten(text)}' must have the form left = right, with one '=' and comparisons in brackets. "
            "Write a constraint with its multiplier, as in mu >= 0 _|_ i >= low."
        )
    inequalities = []
    for left, sign, right in map(_around_relation, parts):
        if len(parts) != 2 or sign not in (">=", "<="):
            raise InputError(
                f"'{shorten(text)}' must have the form a >= b _|_ c >= d, with one >= or <= on each side."
            )
        larger, smaller = (left, right) if sign == ">=" else (right, left)
        inequalities.append(Sides(_expression(larger, vocabulary), _expression(smaller, vocabulary)))
    return Complements(*inequalities)


def _around_relation(text: str) -> tuple[str, str, str]:
    """The text before a sign such as = or >=, the sign, and the rest. No sign unless there is just one."""
    depth, signs = 0, []
    for match in re.finditer(r"[<>=!]=|[<>=()\[\]]", text):
        if match[0] in "([":
            depth += 1
        elif match[0] in ")]":
            depth -= 1
        elif depth == 0 or match[0] == "=":
            signs.append(match)
    if len(signs) != 1:
        return text, "", ""
    return text[: signs[0].start()].strip(), signs[0][0], text[signs[0].end() :].strip()


class _Parser:
    """Recursive descent.

    From loosest to tightest: a comparison, + and -, * and /, a sign or `A @`, ^ (from the right), an index.
    """

    def __init__(self, text: str, vocabulary: _Vocabulary) -> None:
        if len(text) > limits.EXPRESSION_CHARACTERS:
            raise InputError(
                f"'{shorten(text)}' is longer than the limit of {limits.EXPRESSION_CHARACTERS:,} characters. "
                "Split it into definitions."
            )
        self._text = normal_text(text)
        self._tokens = TOKEN.findall(self._text)[::-1]
        self._hidden, self._drawn = vocabulary.hidden, vocabulary.drawn
        self._functions = {name: counts for name, counts in vocabulary.functions if name not in self._hidden}
        self._depth = 0
        self._in_expectation = False

    def whole(self) -> tuple[Step, ...]:
        steps = self._comparison()
        if self._tokens:
            self._unexpected("an operator")
        return tuple(steps)

    def _comparison(self) -> list[Step]:
        steps = self._sum()
        if sign := self._take(*COMPARISONS):
            steps += [*self._sum(), Step(COMPARISONS[sign], arguments=2)]
            if self._peek() in COMPARISONS:
                self._fail("comparisons cannot be chained. Write a < b < c as (a < b)*(b < c)")
        return steps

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
            steps = self._power()
            if sign == "-":
                steps.append(Step("negative", arguments=1))
        elif self._peek(1) == "@" and IS_NAME(self._peek()):
            matrix, _ = self._tokens.pop(), self._tokens.pop()
            steps = [*self._power(), Step("matvec", matrix, 1)]
        else:
            steps = self._atom()
            if self._take("["):
                steps = self._indexed(steps)
            if self._take("^", "**"):
                steps += [*self._power(), Step("power", arguments=2)]
        self._depth -= 1
        return steps

    def _indexed(self, steps: list[Step]) -> list[Step]:
        """y[1], y(+1)[1] or y[1](+1), and A[1, 2]."""
        name = steps[0].text if len(steps) == 1 and steps[0].op == "name" else ""
        position = self._sum()
        if name and self._take(","):
            column = self._sum()
            self._expect("]")
            return [*position, *column, Step("entry", name, 2)]
        self._expect("]")
        if name and self._take("("):
            steps = self._dated(name)
        return [*steps, *position, Step("index", arguments=2)]

    def _atom(self) -> list[Step]:
        if self._take("("):
            steps = self._comparison()
            self._expect(")")
            return steps
        token = self._peek()
        if IS_NUMBER(token):
            if not isfinite(float(token)):
                self._fail(f"{shorten(token, 20)} is too large a number")
            return [Step("number", self._tokens.pop())]
        if not IS_NAME(token):
            self._unexpected("a number, a name or '('")
        self._tokens.pop()
        is_element_of_E = "E" in self._hidden and self._peek(1).isdecimal() and self._peek(2) in ("]", ",")
        if token == "E" and not is_element_of_E and self._take("["):
            return self._expectation()
        if self._take("("):
            return self._call(token) if token in self._functions else self._dated(token)
        return [Step("name", token)]

    def _expectation(self) -> list[Step]:
        if self._in_expectation:
            self._fail("E[...] cannot stand inside E[...]. Make the inner one a control")
        self._in_expectation = True
        steps = self._comparison()
        self._expect("]")
        self._in_expectation = False
        return [*steps, Step("expect", arguments=1)]

    def _call(self, function: str) -> list[Step]:
        steps, count = self._comparison(), 1
        while self._take(","):
            steps, count = steps + self._comparison(), count + 1
        self._expect(")")
        fewest, most = self._functions[function]
        if not fewest <= count <= most:
            self._fail(f"{function} takes {fewest if fewest == most else f'{fewest} to {most}'} argument(s)")
        return [*steps, Step(function, arguments=count)]

    def _dated(self, name: str) -> list[Step]:
        sign = self._take("+", "-")
        date = self._tokens.pop() if self._tokens else ""
        if not (date.isdecimal() and self._take(")")):
            self._fail(f"'{shorten(name)}' is not a function. {self._advice_on_call(name)}")
        if sign == "-" or date != "1":
            self._fail(
                f"the only date allowed is {name}(+1), inside E[...]. Write {name} for today; for a lag, "
                f"declare a state such as '{name}_lag: {name}'"
            )
        if not self._in_expectation and name not in self._drawn:
            self._fail(f"{name}(+1) is not known today. Write it inside an expectation, as in E[{name}(+1)]")
        return [Step("next", name)]

    def _advice_on_call(self, name: str) -> str:
        if name in ("E", "E_t", "Et"):
            return "An expectation takes square brackets: E[...]."
        if name in self._hidden:
            return f"The model declares '{name}', which hides the function. Rename it, or write {name}*(...)."
        nearest = suggest("log" if name == "ln" else name, self._functions)
        return f"To multiply, write {shorten(name)}*(...). {nearest}"

    def _peek(self, ahead: int = 0) -> str:
        return self._tokens[-1 - ahead] if len(self._tokens) > ahead else ""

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
            "[": ". Square brackets belong to E[...] and to elements, as in y[1] or A[1, 2]",
            "@": ". The left of @ must be a matrix's name, as in A @ z",
            "=": ". To compare two values, write ==",
        }
        self._fail(f"expected {wanted} but found {found}{advice.get(self._peek(), '')}")

    def _fail(self, problem: str) -> NoReturn:
        raise InputError(f"In '{shorten(self._text)}': {problem.rstrip('.')}.".replace("?.", "?"))
