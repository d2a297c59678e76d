"""Parsing a model file's formulas into terms, and printing terms. No text is ever evaluated."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping
from functools import lru_cache, reduce
from math import isfinite
from typing import NamedTuple, NoReturn

from gssa_cli.expressions.operations import FUNCTIONS
from gssa_cli.expressions.parsing import Parser, levels_of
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
TYPESET_SIGNS = str.maketrans("−–×·∗", "--***") | str.maketrans({"≥": ">=", "≤": "<=", "≠": "!="})
COMPARISON, SUM, PRODUCT, POWER, ATOM = range(5)  # how tightly each binds
BINDING = {"+": SUM, "-": SUM, "*": PRODUCT, "/": PRODUCT, "^": POWER}
Printed = tuple[str, int]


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
        """Builds one in which the `declared` names hide functions, and all but `constants` are symbols."""
        hidden = tuple(name for name in (*functions, "E") if name in declared)
        return cls(tuple(functions.items()), hidden, frozenset(constants))


PLAIN = Vocabulary.of()


def normal_text(text: str) -> str:
    """Gives one spelling for text that looks the same: composed accents, and ASCII for typeset signs."""
    return unicodedata.normalize("NFC", text).translate(TYPESET_SIGNS).strip()


@lru_cache(maxsize=CACHED_FORMULAS)
def term_of(text: str, vocabulary: Vocabulary = PLAIN) -> Term:
    """Gives the term as it is written, with nothing simplified. A call's operation is its function."""
    return _Parser(text, vocabulary).whole()


@lru_cache(maxsize=CACHED_FORMULAS)
def sides_of(text: str, vocabulary: Vocabulary = PLAIN) -> Sides:
    """Parses an equation. That of a >= b _|_ c >= d is 0 = min(a - b, c - d)."""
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
    """Lists the names of its constants and symbols, from left to right."""
    return [part.name for part in term.parts if part.name]


def _around_relation(text: str) -> tuple[str, str, str]:
    """Splits a text at its one sign such as = or >=. If it has none or several, the sign is empty."""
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


class _Parser(Parser[Term]):
    """Tighter than the operators of `levels` are a sign or `A @`, then ^ (from the right), then an index."""

    levels = levels_of(" ".join(COMPARISONS), "+ -", "* /")

    def __init__(self, text: str, vocabulary: Vocabulary) -> None:
        if len(text) > limits.EXPRESSION_CHARACTERS:
            raise InputError(
                f"'{shorten(text)}' is longer than the limit of {limits.EXPRESSION_CHARACTERS:,} characters. "
                "Split it into definitions."
            )
        self._text = normal_text(text)
        super().__init__(TOKEN.findall(self._text))
        self._hidden, self._drawn, self._constants = vocabulary.hidden, vocabulary.drawn, vocabulary.constants
        self._functions = {name: counts for name, counts in vocabulary.functions if name not in self._hidden}
        self._in_expectation = False

    def whole(self) -> Term:
        term = self.expression()
        if self.token:
            self.unexpected("an operator")
        return term

    def joined(self, sign: str, left: Term, right: Term) -> Term:
        if sign in COMPARISONS and self.token in COMPARISONS:
            self.fail("comparisons cannot be chained. Write a < b < c as (a < b)*(b < c)")
        return make(sign, (left, right))

    def operand(self) -> Term:
        if sign := self.take("+", "-"):
            term = self.nested(self.operand)
            return term if sign == "+" else make("negative", (term,))
        if self.peek(1) == "@" and IS_NAME(self.token):
            matrix, _ = self.next(), self.next()
            return make("@", (self._named(matrix), self.nested(self.operand)))
        term = self._atom()
        if self.take("["):
            term = self._indexed(term)
        return make("^", (term, self.nested(self.operand))) if self.take("^", "**") else term

    def _indexed(self, term: Term) -> Term:
        """Reads y[1], y(+1)[1] or y[1](+1), and A[1, 2]."""
        is_name = bool(term.name) and not term.date
        position = self.expression(1)
        if is_name and self.take(","):
            column = self.expression(1)
            self.expect("]")
            return make("entry", (term, position, column))
        self.expect("]")
        if is_name and self.take("("):
            term = self._dated(term.name)
        return make("index", (term, position))

    def _atom(self) -> Term:
        if self.take("("):
            term = self.expression()
            self.expect(")")
            return term
        token = self.token
        if IS_NUMBER(token):
            if not isfinite(float(token)):
                self.fail(f"{shorten(token, 20)} is too large a number")
            return number(float(self.next()))
        if not IS_NAME(token):
            self.unexpected("a number, a name or '('")
        self.next()
        is_element_of_E = "E" in self._hidden and self.peek(1).isdecimal() and self.peek(2) in ("]", ",")
        if token == "E" and not is_element_of_E and self.take("["):
            return self._expectation()
        if self.take("("):
            return self._call(token) if token in self._functions else self._dated(token)
        return self._named(token)

    def _named(self, name: str) -> Term:
        return constant(name) if name in self._constants else symbol(name)

    def _expectation(self) -> Term:
        if self._in_expectation:
            self.fail("E[...] cannot stand inside E[...]. Make the inner one a control")
        self._in_expectation = True
        term = self.expression()
        self.expect("]")
        self._in_expectation = False
        return make("expect", (term,))

    def _call(self, function: str) -> Term:
        args = [self.expression()]
        while self.take(","):
            args.append(self.expression())
        self.expect(")")
        fewest, most = self._functions[function]
        if not fewest <= len(args) <= most:
            self.fail(f"{function} takes {fewest if fewest == most else f'{fewest} to {most}'} argument(s)")
        if function in ("min", "max"):
            return reduce(lambda so_far, arg: make(function, (so_far, arg)), args)
        return make(function, tuple(args))

    def _dated(self, name: str) -> Term:
        sign = self.take("+", "-")
        date = self.next()
        if not (date.isdecimal() and self.take(")")):
            self.fail(f"'{shorten(name)}' is not a function. {self._advice_on_call(name)}")
        if sign == "-" or date != "1":
            self.fail(
                f"the only date allowed is {name}(+1), inside E[...]. Write {name} for today; for a lag, "
                f"declare a state such as '{name}_lag: {name}'"
            )
        if not self._in_expectation and name not in self._drawn:
            self.fail(f"{name}(+1) is not known today. Write it inside an expectation, as in E[{name}(+1)]")
        return symbol(name, 1)

    def _advice_on_call(self, name: str) -> str:
        if name in ("E", "E_t", "Et"):
            return "An expectation takes square brackets: E[...]."
        if name in self._hidden:
            return f"The model declares '{name}', which hides the function. Rename it, or write {name}*(...)."
        hint = suggest("log" if name == "ln" else name, self._functions)
        return f"To multiply, write {shorten(name)}*(...). {shorten(hint, 150)}"

    def unexpected(self, wanted: str) -> NoReturn:
        found = f"'{shorten(self.token, 20)}'" if self.token else "the end"
        advice = {
            ",": ". A decimal number takes a point, as in 0.99",
            "%": ". Write 1% as 0.01",
            "[": ". Square brackets belong to E[...] and to elements, as in y[1] or A[1, 2]",
            "@": ". The left of @ must be a matrix's name, as in A @ z",
            "=": ". To compare two values, write ==",
        }
        self.fail(f"expected {wanted} but found {found}{advice.get(self.token, '')}")

    def fail(self, problem: str) -> NoReturn:
        raise InputError(f"In '{shorten(self._text)}': {problem.rstrip('.')}.".replace("?.", "?"))


def number_text(value: float) -> str:
    return repr(float(value)).removesuffix(".0")


def text_of(term: Term) -> str:
    printed: dict[Term, Printed] = {}
    for part in term.parts:
        printed[part] = _print(part, [printed[arg] for arg in part.args])
    return printed[term][0]


def equation_text(left: Term, right: Term) -> str:
    if left is not ZERO or right.op != "min":
        return f"{text_of(left)} = {text_of(right)}"
    inequalities = (gap.args if gap.op == "-" else (gap, ZERO) for gap in right.args)
    return " _|_ ".join(f"{text_of(larger)} >= {text_of(smaller)}" for larger, smaller in inequalities)


def _print(term: Term, args: list[Printed]) -> Printed:
    if term.op == "number":
        return number_text(term.value), PRODUCT if term.value < 0 else ATOM
    if not args:
        return (f"{term.name}({term.date:+})" if term.date else term.name), ATOM
    if term.op == "expect":
        return f"E[{args[0][0]}]", ATOM
    if term.op == "negative":
        return f"-{_following(args[0], PRODUCT)}", PRODUCT
    if term.op in ("index", "entry"):
        vector = f"({args[0][0]})" if term.args[0].op in ("index", "entry") else _bracketed(args[0], ATOM)
        return f"{vector}[{', '.join(text for text, _ in args[1:])}]", ATOM
    if term.op == "@":
        return f"({args[0][0]} @ {_bracketed(args[1], ATOM)})", ATOM
    if term.op in COMPARISONS:
        return f"({_bracketed(args[0], SUM)} {term.op} {_bracketed(args[1], SUM)})", ATOM
    if term.op not in BINDING:
        return f"{term.op}({', '.join(text for text, _ in args)})", ATOM
    binding = BINDING[term.op]
    left = _bracketed(args[0], ATOM if binding == POWER else binding)
    right = _following(args[1], binding if term.op in ("+", "*") else binding + 1)
    return (f"{left} {term.op} {right}" if binding == SUM else f"{left}{term.op}{right}"), binding


def _bracketed(printed: Printed, needed: int) -> str:
    text, binding = printed
    return text if binding >= needed else f"({text})"


def _following(printed: Printed, needed: int) -> str:
    """Brackets an operand where needed. After an operator, a minus sign is easier to read in brackets."""
    return f"({printed[0]})" if printed[0].startswith("-") else _bracketed(printed, needed)
