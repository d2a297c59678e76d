"""The parser of expressions in Dynare's notation.

It does not know what names mean: `x` is a symbol, and both `x(-1)` and `log(x)` are a "call".
"""

import math
import re

from gssa_cli.dynare.syntax.scanner import NUMBER, ExpandedText, Place, Scanner
from gssa_cli.expressions.operations import OPERATIONS
from gssa_cli.expressions.parsing import levels_of
from gssa_cli.expressions.terms import ONE, ZERO, Term, apply, make, number, symbol
from gssa_cli.support import limits
from gssa_cli.support.errors import InputError, shorten

TWO = number(2)
TYPE_MARK = re.compile(r"\|([expEXP])\b")  # as in y|e, which declares y where it is used


class ExpressionParser(Scanner):
    levels = levels_of("|| |", "&& &", "== != ~=", "< > <= >=", "+ -", "* / .* ./")

    def __init__(self, source: ExpandedText) -> None:
        super().__init__(source)
        self.marked: list[tuple[Place, str, str]] = []  # names with the letters that declare them

    def joined(self, sign: str, left: Term, right: Term) -> Term:
        if left.size + right.size > limits.EXPRESSION_CHARACTERS:
            self.fail(f"this is longer than the limit of {limits.EXPRESSION_CHARACTERS:,} characters")
        if sign[0] in "|&":
            return apply(
                "max" if sign[0] == "|" else "min", apply("!=", left, ZERO), apply("!=", right, ZERO)
            )
        return apply(sign.lstrip(".").replace("~", "!"), left, right)

    def operand(self) -> Term:
        """Reads signs and powers. Unlike in MATLAB, 2^-a^2 is 2^(-a²)."""
        if sign := self.take("+", "-", "~", "!"):
            term = self.nested(self.operand)
            return {"+": term, "-": -term}.get(sign) or apply("==", term, ZERO)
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
        parser = ExpressionParser(ExpandedText(text, (place,)))
        term = parser.expression()
    except InputError:
        return None
    return None if parser.token else term


def built_in(name: str, args: tuple[Term, ...]) -> Term | None:
    """Writes a call of Dynare's or MATLAB's function in the operations of a model file where possible."""
    match name.lower(), args:
        case "ln", (x,):
            return apply("log", x)
        case "log10", (x,):
            return apply("log", x) / apply("log", number(10))
        case "log2", (x,):
            return apply("log", x) / apply("log", TWO)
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
