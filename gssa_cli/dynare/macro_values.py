"""The expressions of Dynare's macro language: numbers, truths, strings, tuples and arrays."""

import math
import operator
import re
from collections.abc import Callable, Iterator
from functools import lru_cache, reduce
from statistics import NormalDist
from typing import Any, NoReturn

from gssa_cli.dynare.syntax.matlab import COMPARISONS, Tree, literal
from gssa_cli.dynare.syntax.scanner import NAME, NUMBER
from gssa_cli.expressions.parsing import Parser, levels_of
from gssa_cli.support import limits
from gssa_cli.support.errors import InputError, shorten, suggest

TOKEN = re.compile(rf'{NUMBER.pattern}|{NAME.pattern}|"[^"]*"|(?://|%).*|[<>=!]=|&&|\|\||\S')
ELEMENTS_IN_A_STEP = 3  # copying an element or a character is cheaper than evaluating


def _only(value: Any) -> Any:
    return value[0] if isinstance(value, list | tuple) and len(value) == 1 else value


def as_text(value: Any) -> str:
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, list | tuple):
        inside = ", ".join(map(as_text, value))
        return f"[{inside}]" if isinstance(value, list) else f"({inside})"
    return value if isinstance(value, str) else f"{value:.15g}"


CASTS: dict[str, Callable[[Any], Any]] = {
    "bool": lambda x: _only(x) == "true" or (_only(x) != "false" and float(_only(x)) != 0),
    "real": lambda x: float(_only(x)),
    "string": as_text,
    "tuple": lambda x: tuple(x) if isinstance(x, list | tuple) else (x,),
    "array": lambda x: list(x) if isinstance(x, list | tuple) else [x],
}
MACRO_OPERATORS: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": lambda left, right: (left + 0.0) * (right + 0.0),  # never a repeated string
    "/": operator.truediv,
    "^": math.pow,
    **COMPARISONS,
}
_OF_MATH = "exp log log10 sqrt cbrt sin cos tan asin acos atan floor ceil trunc erf erfc gamma lgamma"
MACRO_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(math, name) for name in _OF_MATH.split()},
    **{function.__name__: function for function in (min, max, abs)},
    "sign": lambda x: (x > 0) - (x < 0),
    "round": lambda x: math.copysign(math.floor(abs(x) + 0.5), x),
    "normpdf": lambda x, mean=0, std=1: NormalDist(mean, std).pdf(x),
    "normcdf": lambda x, mean=0, std=1: NormalDist(mean, std).cdf(x),
    "ln": math.log,
    "mod": math.fmod,
    "length": len,
    "sum": math.fsum,
    **dict.fromkeys(["empty", "isempty"], lambda x: len(x) == 0),
    "isboolean": lambda x: isinstance(x, bool),
    "isreal": lambda x: type(x) in (int, float),
    "isstring": lambda x: isinstance(x, str),
    "istuple": lambda x: isinstance(x, tuple),
    "isarray": lambda x: isinstance(x, list),
}


@lru_cache(maxsize=4096)
def parse_macro(text: str) -> Tree:
    parser = _MacroParser(text)
    tree = parser.expression()
    if parser.take("when"):  # the filter of a loop
        tree = Tree("when", (tree, parser.expression()))
    parser.take(";")
    if parser.token:
        parser.unexpected("the end")
    return tree


class _MacroParser(Parser[Tree]):
    levels = levels_of("||", "&&", "== !=", "< > <= >=", "in", ":", "|", "&", "+ -", "* /", "^")
    deepest = limits.MACRO_DEPTH

    def __init__(self, text: str) -> None:
        super().__init__(token for token in TOKEN.findall(text) if not token.startswith(("//", "%")))
        self._text = text

    def fail(self, problem: str) -> NoReturn:
        raise InputError(f"the macro expression '{shorten(self._text.strip())}' cannot be read: {problem}.")

    def joined(self, sign: str, left: Tree, right: Tree) -> Tree:
        last = [self.expression(self.levels[sign] + 1)] if sign == ":" and self.take(":") else []
        return Tree(sign, (left, right, *last))

    def operand(self) -> Tree:
        if sign := self.take("-", "+", "!"):
            return Tree("sign", (self.expression(self.levels["^"]),), sign)
        if self.token == "(" and self.peek(1) in CASTS and self.peek(2) == ")":
            _, kind, _ = self.next(), self.next(), self.next()
            return Tree("cast", (self.expression(self.levels["^"]),), kind)
        tree = self._atom()
        while self.take("["):
            tree = Tree("index", (tree, *self.items("]")))
        return tree

    def _atom(self) -> Tree:
        if self.take("("):
            items = self.items(")")
            return items[0] if len(items) == 1 else Tree("tuple", items)
        if self.take("["):
            return self._array()
        token = self.token
        if NUMBER.fullmatch(token):
            return literal(float(self.next().lower().replace("d", "e")))
        if token.startswith('"') and len(token) > 1:
            return literal(self.next()[1:-1])
        if not NAME.fullmatch(token):
            self.unexpected("a value")
        self.next()
        if token.lower() in ("true", "false"):
            return literal(token.lower() == "true")
        return Tree("call", self.items(")"), token) if self.take("(") else Tree("name", value=token)

    def _array(self) -> Tree:
        if self.take("]"):
            return Tree("array")
        first = self.expression()
        if self.token not in ("for", "when"):
            self.take(",")
            return Tree("array", (first, *self.items("]")))
        loop = self.expression() if self.take("for") else first
        element = first.args[0] if loop is first and first.op == "in" else first
        if self.take("when"):
            loop = Tree("when", (loop, self.expression()))
        self.expect("]")
        return Tree("comprehension", (element, loop))


class Macros:
    """The macro variables and functions, and a count of the work done with them."""

    def __init__(self, variables: dict[str, Any] | None = None) -> None:
        self.variables, self.steps = dict(variables or {}), 0.0
        self.functions: dict[str, tuple[list[str], Tree]] = {}
        self.surprises: list[str] = []  # results that are Dynare's, but hardly the author's

    def spend(self, steps: float) -> None:
        self.steps += steps
        if not self.steps <= (most := limits.MACRO_STEPS):
            raise InputError(f"expanding the macros takes more than the limit of {most:,} steps.")

    def value(self, tree: Tree) -> Any:
        try:
            return self._value(tree)
        except (TypeError, ValueError, ArithmeticError):
            what = tree.value if tree.op in ("call", "cast", "sign") else tree.op
            raise InputError(f"in this macro expression, '{what}' cannot be applied to its values.") from None

    def is_true(self, tree: Tree) -> bool:
        value = self.value(tree)
        if not isinstance(value, int | float):
            raise InputError(f"a condition must be a number, true or false, not {shorten(as_text(value))}.")
        return bool(value)

    def turns(self, loop: Tree) -> Iterator[None]:
        """Sets the variables of `names in array when condition` for each turn of a loop."""
        head, condition = loop.args if loop.op == "when" else (loop, literal(True))
        if head.op != "in" or not isinstance(items := self.value(head.args[1]), list):
            raise InputError("a loop has the form `name in array`.")
        targets = head.args[0].args if head.args[0].op == "tuple" else head.args[:1]
        if not targets or any(target.op != "name" for target in targets):
            raise InputError("a loop's variable is a name, or a tuple of names.")
        names = [target.value for target in targets]
        for item in items:
            values = item if len(names) > 1 and isinstance(item, tuple) else [item]
            if len(values) != len(names):
                raise InputError(f"this loop needs tuples of {len(names)} values.")
            self.variables.update(zip(names, values, strict=True))
            if self.is_true(condition):
                yield

    def _value(self, tree: Tree) -> Any:
        self.spend(1)
        match tree.op:
            case "literal":
                return tree.value
            case "name" if tree.value not in self.variables:
                hint = suggest(tree.value, self.variables) if self.variables else ""
                raise InputError(
                    f"the macro variable '{shorten(tree.value)}' has no value. Give it one with @#define, or "
                    f"under `defines` in a spec. {hint}"
                )
            case "name":
                return self.variables[tree.value]
            case "&&" | "||":
                return (all if tree.op == "&&" else any)(map(self.is_true, tree.args))
            case "comprehension":
                items = Tree("array", tree.args[:1])
                return [self.value(items)[0] for _ in self.turns(tree.args[1])]
            case "call" if tree.value == "defined" and len(tree.args) == 1:
                return tree.args[0].value in self.variables | self.functions
        args = [self.value(arg) for arg in tree.args]
        if tree.op != "index":
            self.spend(_count(args) / ELEMENTS_IN_A_STEP)
        return self._apply(tree, args)

    def _apply(self, tree: Tree, args: list[Any]) -> Any:
        match tree.op, args:
            case "array" | "tuple", _:
                return CASTS[tree.op](args)
            case "cast", [value]:
                return CASTS[tree.value](value)
            case "sign", [value]:
                return not value if tree.value == "!" else -value if tree.value == "-" else +value
            case "call", _:
                return self._call(tree.value, args)
            case "index", [whole, *indices]:
                picked = _picked(whole, indices)
                self.spend(_count(picked) / ELEMENTS_IN_A_STEP)
                return picked
            case ":", [first, *steps, last]:
                return self._range(first, steps[0] if steps else 1.0, last)
            case "in", [item, list() | tuple() as items]:
                return _is_among(item, items)
            case "==" | "!=", [left, right]:
                if left == right and not _are_same(left, right):
                    self.surprises.append(f"{as_text(left)} does not equal {as_text(right)} in a macro")
                return _are_same(left, right) == (tree.op == "==")
            case "^", [list() as items, float() as times] if times >= 1:
                self.spend(times)
                result = items
                for _ in range(int(times) - 1):
                    result = self._of_arrays("*", result, items)
                return result
            case "+" | "-" | "*" | "|" | "&", [list() as left, list() as right]:
                return self._of_arrays(tree.op, left, right)
            case op, [left, right] if op in MACRO_OPERATORS:
                return MACRO_OPERATORS[op](left, right)
        raise TypeError

    def _range(self, first: float, step: float, last: float) -> list[float]:
        """Adds the step again and again, as Dynare does, so rounding can carry it past the last value."""
        self.spend(max(0, (last - first) / step))
        items = []
        while (last - first) * step >= 0 and first + step != first:
            items.append(first)
            first += step
        if items and math.isclose(first, last, abs_tol=abs(step) * 1e-9):
            self.surprises.append(f"rounding leaves {as_text(last)} out of this range")
        return items

    def _of_arrays(self, op: str, left: list, right: list) -> list:
        if op == "+":
            return left + right
        if op == "*":
            self.spend(_count(left) * len(right) + len(left) * _count(right))
            return [CASTS["tuple"](a) + CASTS["tuple"](b) for a in left for b in right]
        self.spend(_count(left + right if op == "|" else left) * len(right) / ELEMENTS_IN_A_STEP)
        if op == "|":
            return reduce(lambda union, x: union if _is_among(x, union) else [*union, x], right, left)
        if op == "&":
            return [item for item in right if _is_among(item, left)]
        return [item for item in left if not _is_among(item, right)]

    def _call(self, name: str, args: list[Any]) -> Any:
        if name in self.functions:
            names, body = self.functions[name]
            outer = self.variables
            self.variables = outer | dict(zip(names, args, strict=True))
            try:
                return self.value(body)
            finally:
                self.variables = outer
        if name not in MACRO_FUNCTIONS:
            raise InputError(f"'{shorten(name)}' is not a macro function.")
        result = MACRO_FUNCTIONS[name](*args)
        return float(result) if type(result) is int else result


def _are_same(left: Any, right: Any) -> bool:
    """Values of different types never are, not even true and 1."""
    if isinstance(left, list | tuple) and left == right:
        return all(map(_are_same, left, right))
    return left == right and isinstance(left, bool) == isinstance(right, bool)


def _is_among(item: Any, items: list | tuple) -> bool:
    return any(_are_same(item, other) for other in items)


def _count(value: Any) -> int:
    """Returns the elements and characters in a value, which repeated joining can double at every step."""
    if isinstance(value, list | tuple):
        return 1 + sum(map(_count, value))
    return len(value) + 1 if isinstance(value, str) else 1


def _picked(whole: Any, indices: list[Any]) -> Any:
    positions = [position for index in indices for position in CASTS["array"](index)]
    for position in positions:
        if position != int(position) or not 1 <= position <= len(whole):
            raise InputError(f"there is no element {as_text(position)} among {len(whole)}.")
    items = [whole[int(position) - 1] for position in positions]
    if isinstance(whole, str):
        return "".join(items)
    return items[0] if len(indices) == 1 and not isinstance(indices[0], list) else items
