"""The parser of a model file's formulas. It gives terms; no text is ever evaluated."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping
from functools import lru_cache, reduce
from math import isfinite
from typing import NamedTuple, NoReturn

from gssa_cli.expressions.operations import FUNCTIONS
from gssa_cli.expressions.terms import COMPARISONS, ZERO, Term, constant, make, number, symbol
from gssa_cli.support import limits
from gssa_cli.support.errors import InputError, shorten, suggest

CACHED_FORMULAS = 16_384  # a model is built again for each set of parameters
Functions = Mapping[str, tuple[int, int]]  # the fewest and the most arguments of each

COMPLEMENTS = re.compile(r"_\|_|⟂|⊥")
NAME = r"[^\W\d]\w*"
DIGITS = r"[0-9]+(?:_[0-9]+)*"
NUMBER = rf"(?:{DIGITS}(?:\.(?:{DIGITS})?)?|\.{DIGITS})(?:[eE][-+]?[0-9]+)?"
TOKEN = re.compile(rf"{NUMBER}|{NAME}|\*\*|[<>=!]=|\S")
IS_NAME, IS_NUMBER = re.compile(NAME).fullmatch, re.compile(NUMBER).fullmatch
TYPESET_SIGNS = str.maketrans(
    {"−": "-", "–": "-", "×": "*", "·": "*", "∗": "*", "≥": ">=", "≤": "<=", "≠": "!="}
)


class Sides(NamedTuple):
    left: Term
    right: Term


class Vocabulary(NamedTuple):
    """All that parsing depends on beside the text, in a form that can be a cache's key."""

    functions: tuple[tuple[str, tuple[int, int]], ...]
    hidden: tuple[str, ...]
    constants: frozenset[str]
    drawn: tuple[str, ...] = ()  # these take (+1) outside E[...]

    @classmethod
    def of(
        cls, functions: Functions = FUNCTIONS, declared: Collection[str] = (), constants: Iterable[str] = ()
    ) -> "Vocabulary":
        """A name in `declared` hides a function of the same name. Any name but `constants` is a symbol."""
        hidden = tuple(name for name in (*functions, "E") if name in declared)
        return cls(tuple(functions.items()), hidden, frozenset(constants))


PLAIN = Vocabulary.of()


def normal_text(text: str) -> str:
    """One spelling for text that looks the same: composed accents, and ASCII for typeset signs."""
    return unicodedata.normalize("NFC", text).translate(TYPESET_SIGNS).strip()


@lru_cache(maxsize=CACHED_FORMULAS)
def term_of(text: str, vocabulary: Vocabulary = PLAIN) -> Term:
    """The term as it is written, with nothing simplified. A call has its function's name as its operation."""
    return _Parser(text, vocabulary).whole()


@lru_cache(maxsize=CACHED_FORMULAS)
def sides_of(text: str, vocabulary: Vocabulary = PLAIN) -> Sides:
    """An equation. That of a >= b _|_ c >= d is 0 = min(a - b, c - d)."""
    parts = COMPLEMENTS.split(normal_text(text))
    if len(parts) == 1:
        left, sign, right = _around_relation(parts[0])
        if sign == "=":
            return Sides(term_of(left, vocabulary), term_of(right, vocabulary))
        raise InputError(
            f"'{shorten(text)}' must have the form left = right, with one '=' and comparisons in brackets. "
            "Write a constraint with its multiplier, as in mu >= 0 _|_ i >= low."
        )
    gaps = []
    for left, sign, right in map(_around_relation, parts):
        if len(parts) != 2 or sign not in (">=", "<="):
            raise InputError(
                f"'{shorten(text)}' must have the form a >= b _|_ c >= d, with one >= or <= on each side."
            )
        larger, smaller = (left, right) if sign == ">=" else (right, left)
        gaps.append(make("-", (term_of(larger, vocabulary), term_of(smaller, vocabulary))))
    return Sides(ZERO, make("min", tuple(gaps)))


def names_of(term: Term) -> list[str]:
    """Those of its constants and symbols, from left to right."""
    return [part.name for part in term.parts if part.name]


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

    def __init__(self, text: str, vocabulary: Vocabulary) -> None:
        if len(text) > limits.EXPRESSION_CHARACTERS:
            raise InputError(
                f"'{shorten(text)}' is longer than the limit of {limits.EXPRESSION_CHARACTERS:,} characters. "
                "Split it into definitions."
            )
        self._text = normal_text(text)
        self._tokens = TOKEN.findall(self._text)[::-1]
        self._hidden, self._drawn, self._constants = vocabulary.hidden, vocabulary.drawn, vocabulary.constants
        self._functions = {name: counts for name, counts in vocabulary.functions if name not in self._hidden}
        self._depth = 0
        self._in_expectation = False

    def whole(self) -> Term:
        term = self._comparison()
        if self._tokens:
            self._unexpected("an operator")
        return term

    def _comparison(self) -> Term:
        term = self._sum()
        if sign := self._take(*COMPARISONS):
            term = make(sign, (term, self._sum()))
            if self._peek() in COMPARISONS:
                self._fail("comparisons cannot be chained. Write a < b < c as (a < b)*(b < c)")
        return term

    def _sum(self) -> Term:
        term = self._product()
        while sign := self._take("+", "-"):
            term = make(sign, (term, self._product()))
        return term

    def _product(self) -> Term:
        term = self._power()
        while sign := self._take("*", "/"):
            term = make(sign, (term, self._power()))
        return term

    def _power(self) -> Term:
        self._depth += 1
        if self._depth > limits.EXPRESSION_DEPTH:
            self._fail(f"it is nested deeper than the limit of {limits.EXPRESSION_DEPTH}. Use definitions")
        if sign := self._take("+", "-"):
            term = self._power() if sign == "+" else make("negative", (self._power(),))
        elif self._peek(1) == "@" and IS_NAME(self._peek()):
            matrix, _ = self._tokens.pop(), self._tokens.pop()
            term = make("@", (self._named(matrix), self._power()))
        else:
            term = self._atom()
            if self._take("["):
                term = self._indexed(term)
            if self._take("^", "**"):
                term = make("^", (term, self._power()))
        self._depth -= 1
        return term

    def _indexed(self, term: Term) -> Term:
        """y[1], y(+1)[1] or y[1](+1), and A[1, 2]."""
        is_name = bool(term.name) and not term.date
        position = self._sum()
        if is_name and self._take(","):
            column = self._sum()
            self._expect("]")
            return make("entry", (term, position, column))
        self._expect("]")
        if is_name and self._take("("):
            term = self._dated(term.name)
        return make("index", (term, position))

    def _atom(self) -> Term:
        if self._take("("):
            term = self._comparison()
            self._expect(")")
            return term
        token = self._peek()
        if IS_NUMBER(token):
            if not isfinite(float(token)):
                self._fail(f"{shorten(token, 20)} is too large a number")
            return number(float(self._tokens.pop()))
        if not IS_NAME(token):
            self._unexpected("a number, a name or '('")
        self._tokens.pop()
        is_element_of_E = "E" in self._hidden and self._peek(1).isdecimal() and self._peek(2) in ("]", ",")
        if token == "E" and not is_element_of_E and self._take("["):
            return self._expectation()
        if self._take("("):
            return self._call(token) if token in self._functions else self._dated(token)
        return self._named(token)

    def _named(self, name: str) -> Term:
        return constant(name) if name in self._constants else symbol(name)

    def _expectation(self) -> Term:
        if self._in_expectation:
            self._fail("E[...] cannot stand inside E[...]. Make the inner one a control")
        self._in_expectation = True
        term = self._comparison()
        self._expect("]")
        self._in_expectation = False
        return make("expect", (term,))

    def _call(self, function: str) -> Term:
        args = [self._comparison()]
        while self._take(","):
            args.append(self._comparison())
        self._expect(")")
        fewest, most = self._functions[function]
        if not fewest <= len(args) <= most:
            self._fail(f"{function} takes {fewest if fewest == most else f'{fewest} to {most}'} argument(s)")
        if function in ("min", "max"):
            return reduce(lambda so_far, arg: make(function, (so_far, arg)), args)
        return make(function, tuple(args))

    def _dated(self, name: str) -> Term:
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
        return symbol(name, 1)

    def _advice_on_call(self, name: str) -> str:
        if name in ("E", "E_t", "Et"):
            return "An expectation takes square brackets: E[...]."
        if name in self._hidden:
            return f"The model declares '{name}', which hides the function. Rename it, or write {name}*(...)."
        hint = suggest("log" if name == "ln" else name, self._functions)
        return f"To multiply, write {shorten(name)}*(...). {shorten(hint, 150)}"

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
