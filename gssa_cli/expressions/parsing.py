"""The core that every parser of expressions shares: precedence climbing over a stream of tokens.

A language lists its binary operators, and says how to read an operand and how to join two.
"""

from collections.abc import Callable, Iterable
from typing import ClassVar, Generic, NoReturn, TypeVar

from gssa_cli.support import limits

Tree = TypeVar("Tree")


def levels_of(*levels: str) -> dict[str, int]:
    """Numbers the operators, which are given from the loosest to the tightest, with spaces between equals."""
    return {sign: level for level, signs in enumerate(levels) for sign in signs.split()}


class Parser(Generic[Tree]):
    """`token` is the next token, or "" at the end. A parser with its own scanner overrides it and `next`."""

    levels: ClassVar[dict[str, int]]
    deepest: ClassVar[int] = limits.EXPRESSION_DEPTH

    def __init__(self, tokens: Iterable[str] = ()) -> None:
        self._tokens, self._depth = list(tokens)[::-1], 0

    @property
    def token(self) -> str:
        return self._tokens[-1] if self._tokens else ""

    def next(self) -> str:
        return self._tokens.pop() if self._tokens else ""

    def peek(self, ahead: int) -> str:
        return self._tokens[-1 - ahead] if len(self._tokens) > ahead else ""

    def take(self, *choices: str) -> str:
        """Consumes the next token if it is one of these, and gives it."""
        return self.next() if self.token in choices else ""

    def expect(self, token: str) -> None:
        if not self.take(token):
            self.unexpected(f"'{token}'")

    def expression(self, level: int = 0) -> Tree:
        """Reads operands that are joined, from the left, by operators of this level or a tighter one."""
        tree = self.nested(self.operand)
        while self.levels.get(self.token, -1) >= level and self.is_operator():
            sign = self.next()
            tree = self.joined(sign, tree, self.expression(self.levels[sign] + 1))
        return tree

    def nested(self, read: Callable[[], Tree]) -> Tree:
        """Calls `read` one level deeper, which is refused long before Python's stack is full."""
        self._depth += 1
        if self._depth > self.deepest:
            self.fail(f"it is nested deeper than the limit of {self.deepest}")
        tree = read()
        self._depth -= 1
        return tree

    def items(self, closing: str) -> tuple[Tree, ...]:
        """Reads expressions with commas between, and the bracket that closes them."""
        items = []
        while self.token != closing:
            items.append(self.expression())
            if not self.take(","):
                break
        self.expect(closing)
        return tuple(items)

    def is_operator(self) -> bool:
        """Says whether a token that `levels` lists is a binary operator here."""
        return True

    def operand(self) -> Tree:
        """Reads what stands between two binary operators: signs, powers, calls, brackets and leaves."""
        raise NotImplementedError

    def joined(self, sign: str, left: Tree, right: Tree) -> Tree:
        raise NotImplementedError

    def unexpected(self, wanted: str) -> NoReturn:
        found = f"'{self.token[:20]}'" if self.token else "the end"
        self.fail(f"expected {wanted} but found {found}")

    def fail(self, problem: str) -> NoReturn:
        raise NotImplementedError
