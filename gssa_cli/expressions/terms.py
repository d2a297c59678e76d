"""Expressions as trees that can be rewritten. Equal expressions are one object, so `is` compares them."""

from collections.abc import Callable, Iterable, Mapping
from functools import cached_property, reduce
from typing import Any, TypeVar
from weakref import WeakValueDictionary

COMPARISONS = ("<", ">", "<=", ">=", "==", "!=")
Item = TypeVar("Item")


def _operator(op: str, is_swapped: bool = False) -> Callable[["Term", "Term | float"], "Term"]:
    def applied(term: "Term", other: "Term | float") -> "Term":
        return apply(op, as_term(other), term) if is_swapped else apply(op, term, as_term(other))

    return applied


class Term:
    """An operation on `args`, or a leaf.

    The leaves are a "number", a named "constant", a "symbol" (a variable or shock at a date), and the
    "steady" value of a variable. A name may stand for a vector. The operation "expect" is the expectation
    given what is known today.
    """

    __array_ufunc__ = None  # so that NumPy's numbers leave arithmetic with a term to the term

    def __init__(self, op: str, args: tuple["Term", ...], name: str, date: int, value: float) -> None:
        self.op, self.args, self.name, self.date, self.value = op, args, name, date, value
        self.size: int = 1
        self.symbols: frozenset[Term] = frozenset([self] if op == "symbol" else [])
        self.lead: int = max(date, 0)
        self.is_known: bool = date <= 0  # today
        for arg in args:
            self.size += arg.size
            if not arg.symbols <= self.symbols:
                self.symbols = self.symbols | arg.symbols if self.symbols else arg.symbols
                self.lead = max(self.lead, arg.lead)
            self.is_known &= arg.is_known or op == "expect"

    @cached_property
    def parts(self) -> list["Term"]:
        return parts_of([self])

    @property
    def names(self) -> set[str]:
        return {leaf.name for leaf in self.symbols}

    def leaves(self, op: str) -> list["Term"]:
        return [part for part in self.parts if part.op == op]

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickles a term as a flat list, since a long sum is nested too deeply for pickle."""
        row = {part: position for position, part in enumerate(self.parts)}
        return _unpickled, ([(x.op, [row[arg] for arg in x.args], x.name, x.date, x.value) for x in row],)

    def __neg__(self) -> "Term":
        return apply("negative", self)

    __add__, __radd__ = _operator("+"), _operator("+", is_swapped=True)
    __sub__, __rsub__ = _operator("-"), _operator("-", is_swapped=True)
    __mul__, __rmul__ = _operator("*"), _operator("*", is_swapped=True)
    __truediv__, __rtruediv__ = _operator("/"), _operator("/", is_swapped=True)
    __pow__ = _operator("^")


def parts_of(terms: Iterable[Term]) -> list[Term]:
    """Gives every distinct part of these terms, each after its arguments, from left to right."""
    order: dict[Term, None] = {}
    pending = list(terms)[::-1]
    while pending:
        term = pending[-1]
        for arg in term.args:
            if arg not in order:
                pending.append(arg)
                break
        else:
            order[pending.pop()] = None
    return list(order)


def reachable(starts: Iterable[Item], links: Callable[[Item], Iterable[Item]]) -> set[Item]:
    """Gives the starts, and all that following their links again and again leads to."""
    found = set(starts)
    for item in (pending := list(found)):
        for linked in links(item):
            if linked not in found:
                found.add(linked)
                pending.append(linked)
    return found


def _unpickled(rows: list[tuple[str, list[int], str, int, float]]) -> Term:
    parts: list[Term] = []
    for op, args, name, date, value in rows:
        parts.append(make(op, tuple(parts[row] for row in args), name, date, value))
    return parts[-1]


_TERMS: WeakValueDictionary[tuple, Term] = WeakValueDictionary()


def make(op: str, args: tuple[Term, ...] = (), name: str = "", date: int = 0, value: float = 0.0) -> Term:
    """Gives the term exactly as it is given. `apply` simplifies."""
    key = (op, args, name, date, value)
    return _TERMS.get(key) or _TERMS.setdefault(key, Term(*key))


def as_term(value: Term | float) -> Term:
    return value if isinstance(value, Term) else number(value)


def number(value: float) -> Term:
    return make("number", value=float(value) + 0.0)  # adding zero turns -0.0 into 0.0


def constant(name: str) -> Term:
    return make("constant", name=name)


def symbol(name: str, date: int = 0) -> Term:
    return make("symbol", name=name, date=date)


ZERO, ONE, MINUS_ONE = number(0), number(1), number(-1)


def apply(op: str, *args: Term) -> Term:
    """Gives the operation, without the zeros, ones and double signs that rewriting leaves behind."""
    simpler = _simpler_unary(op, *args) if len(args) == 1 else None
    if len(args) == 2:
        simpler = _simpler_sum(op, *args) if op in ("+", "-") else _simpler_product(op, *args)
    return simpler or make(op, args)


def _simpler_unary(op: str, arg: Term) -> Term | None:
    if op == "negative" and arg.op == "number":
        return number(-arg.value)
    if (op, arg.op) in (("negative", "negative"), ("log", "exp"), ("exp", "log")):
        return arg.args[0]
    if op == "expect" and arg.is_known:
        return arg
    return {("exp", ZERO): ONE, ("log", ONE): ZERO}.get((op, arg))


def _simpler_sum(op: str, left: Term, right: Term) -> Term | None:
    if right is ZERO:
        return left
    if left is ZERO:
        return right if op == "+" else -right
    if left is right and op == "-":
        return ZERO
    if right.op == "negative" or (right.op == "number" and right.value < 0):
        return left - (-right) if op == "+" else left + (-right)
    if all(side.op == "number" and side.value.is_integer() for side in (left, right)):
        return number(left.value + right.value if op == "+" else left.value - right.value)
    return None


def _simpler_product(op: str, left: Term, right: Term) -> Term | None:
    if op in ("*", "/", "^") and right is ONE:
        return left
    if op in ("*", "/") and right is MINUS_ONE:
        return -left
    if op == "*" and ZERO in (left, right):
        return ZERO
    if op == "*" and left is ONE:
        return right
    if op == "*" and left is MINUS_ONE:
        return -right
    if op == "/" and left is ZERO and right is not ZERO:
        return ZERO
    if op == "^" and (right is ZERO or left is ONE):
        return ONE
    return None


def rewrite(term: Term, rule: Callable[[Term], Term | None]) -> Term:
    """Applies `rule` to every part, from the leaves up. Where it gives None, the part stays."""
    new: dict[Term, Term] = {}
    for part in term.parts:
        rebuilt = with_new_arguments(part, new)
        new[part] = rule(rebuilt) or rebuilt
    return new[term]


def with_new_arguments(part: Term, new: Mapping[Term, Term]) -> Term:
    args = tuple(map(new.__getitem__, part.args))
    if args == part.args:
        return part
    return make(part.op, args, part.name) if part.name else apply(part.op, *args)


def substitute(term: Term, replacements: Mapping[Term, Term]) -> Term:
    return rewrite(term, replacements.get) if replacements else term


def shift(term: Term, periods: int) -> Term:
    return substitute(term, {x: symbol(x.name, x.date + periods) for x in term.symbols if periods})


def substitute_named(term: Term, replacements: Mapping[str, Term]) -> Term:
    """Replaces the symbols of these names, at every date."""
    return substitute(term, {x: replacements[x.name] for x in term.symbols if x.name in replacements})


Piece = tuple[Term, bool]  # a summand or factor, and whether it is subtracted or divides


def summands(term: Term) -> list[Piece]:
    return _pieces(term, "+", "-")


def factors(term: Term) -> list[Piece]:
    return _pieces(term, "*", "/")


def _pieces(term: Term, op: str, inverse: str) -> list[Piece]:
    pieces, pending = [], [(term, False)]
    while pending:
        part, is_inverse = pending.pop()
        if part.op in (op, inverse):
            pending += [(part.args[1], is_inverse != (part.op == inverse)), (part.args[0], is_inverse)]
        elif part.op != "negative":
            pieces.append((part, is_inverse))
        elif op == "+":
            pending.append((part.args[0], not is_inverse))
        else:
            pending += [(part.args[0], is_inverse), (MINUS_ONE, False)]
    return pieces


def total(pieces: Iterable[Piece]) -> Term:
    return reduce(lambda so_far, piece: so_far - piece[0] if piece[1] else so_far + piece[0], pieces, ZERO)


def product(pieces: Iterable[Piece]) -> Term:
    return reduce(lambda so_far, piece: so_far / piece[0] if piece[1] else so_far * piece[0], pieces, ONE)
