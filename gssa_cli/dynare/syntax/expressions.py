"""The parser of expressions in Dynare's notation.

It does not know what names mean: `x` is a symbol, and both `x(-1)` and `log(x)` are a "call".
"""

import math
import re

from gssa_cli.dynare.syntax.scanner import NAME, NUMBER, Place, Scanner, scanner_of
from gssa_cli.expressions.operations import OPERATIONS
from gssa_cli.expressions.terms import ONE, ZERO, Term, apply, make, number, symbol
from gssa_cli.support import limits
from gssa_cli.support.errors import InputError, shorten

# From the loosest to the tightest. Signs and powers are tighter still.
LEVELS = [
    ("||", "|"),
    ("&&", "&"),
    ("==", "!=", "~="),
    ("<", ">", "<=", ">="),
    ("+", "-"),
    ("*", "/", ".*", "./"),
]
LEVEL_OF = {sign: level for level, signs in enumerate(LEVELS) for sign in signs}
TWO = number(2)
TYPE_MARK = re.compile(r"\|([expEXP])\b")  # as in y|e, which declares y where it is used


def parse_expression(scanner: Scanner, level: int = 0, depth: int = 0) -> Term:
    term = _signed(scanner, depth)
    while LEVEL_OF.get(scanner.token, -1) >= level:
        sign = scanner.next()
        term = _joined(sign, term, parse_expression(scanner, LEVEL_OF[sign] + 1, depth))
        if term.size > limits.EXPRESSION_CHARACTERS:
            scanner.fail(f"this is longer than the limit of {limits.EXPRESSION_CHARACTERS:,} characters.")
    return term


def parse_list_item(scanner: Scanner) -> Term:
    """One of several that only spaces may part: a signed number, or an expression in brackets."""
    is_negative = scanner.take("+", "-") == "-"
    term = _atom(scanner, 0)
    return -term if is_negative else term


def plain_expression(text: str, place: Place) -> Term | None:
    """The term that a text states, if it is plain arithmetic."""
    try:
        scanner = scanner_of(text, place)
        term = parse_expression(scanner)
    except InputError:
        return None
    return None if scanner.token else term


def _joined(sign: str, left: Term, right: Term) -> Term:
    if sign[0] in "|&":
        return apply("max" if sign[0] == "|" else "min", apply("!=", left, ZERO), apply("!=", right, ZERO))
    return apply(sign.lstrip(".").replace("~", "!"), left, right)


def _signed(scanner: Scanner, depth: int) -> Term:
    """A sign takes in the powers after it, so 2^-a^2 is 2^(-a²). In MATLAB it is (2^-a)²."""
    if depth > limits.EXPRESSION_DEPTH:
        scanner.fail(f"this is nested deeper than the limit of {limits.EXPRESSION_DEPTH}.")
    if sign := scanner.take("+", "-", "~", "!"):
        term = _signed(scanner, depth + 1)
        return {"+": term, "-": -term}.get(sign) or apply("==", term, ZERO)
    term = _atom(scanner, depth + 1)
    while scanner.take("^", ".^"):  # as in MATLAB, a^b^c is (a^b)^c
        term = term ** (_signed if scanner.token in ("+", "-") else _atom)(scanner, depth + 1)
    return term


def _atom(scanner: Scanner, depth: int) -> Term:
    if scanner.take("("):
        term = parse_expression(scanner, depth=depth)
        scanner.expect(")")
        return term
    if NUMBER.fullmatch(scanner.token):
        value = float(scanner.token.lower().replace("d", "e"))
        if not math.isfinite(value):
            scanner.fail(f"{shorten(scanner.token, 20)} is too large a number.")
        scanner.next()
        return number(value)
    if scanner.token[:1] in ("'", '"') and len(scanner.token) > 1:
        return make("text", name=scanner.next()[1:-1])
    if not NAME.fullmatch(scanner.token):
        scanner.unexpected("a number, a name or '('")
    name = scanner.next()
    if mark := TYPE_MARK.match(scanner.source.text, scanner.position):
        scanner.marked.append((scanner.place, name, mark[1].lower()))
        scanner.move_to(mark.end())
    while scanner.take("."):  # a field of a MATLAB structure
        name += "." + scanner.name()
    if scanner.token != "(":
        return symbol(name)
    args = _arguments(scanner, depth)
    if name.lower() == "expectation":
        args += _arguments(scanner, depth)
    return make("call", args, name)


def _arguments(scanner: Scanner, depth: int) -> tuple[Term, ...]:
    scanner.expect("(")
    args = []
    while scanner.token != ")":
        args.append(parse_expression(scanner, depth=depth))
        if not scanner.take(","):
            break
    scanner.expect(")")
    return tuple(args)


def built_in(name: str, args: tuple[Term, ...]) -> Term | None:
    """A call of one of Dynare's or MATLAB's functions, in the operations of a model file where possible."""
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
    """Whether this is an operation on single numbers."""
    is_other = op in ("expect", "entry", "linspace")
    return op in OPERATIONS and OPERATIONS[op].linear_in is None and not is_other
