"""The search for the roots of a steady state's conditions: block by block, from a guess and around it."""

from collections.abc import Iterable, Iterator
from itertools import chain, islice

import numpy as np

from gssa_cli.expressions.calculus import values_of
from gssa_cli.expressions.isolating import isolate
from gssa_cli.expressions.terms import symbol
from gssa_cli.model.steady.newton import attempts, without_noise
from gssa_cli.model.steady.statics import EXACT, TOLERANCE, Point, Statics
from gssa_cli.numerics import Array

# Random starts beside the guess. Each costs more in a large system, which therefore gets fewer.
MOST_STARTS, FEWEST_STARTS, STARTS_TIMES_OPERATIONS = 16, 2, 2000
LARGEST_ISOLATED = 300  # operations in an equation that is solved by algebra, for a start
STAND_IN = 0.5  # for a guess of zero, which is most often no guess at all
FAR = 1e4  # times the guess


class RootSearch:
    """Gives the root nearest the guess, and then others, with repeats. After giving none, it can say why."""

    def __init__(
        self, statics: Statics, guess: Point, is_rough: bool = True, is_searched: bool = False
    ) -> None:
        """Begins a search.

        A guess that `is_searched` is the end of another, whose random starts are not repeated.
        """
        self.statics, self.guess, self._is_rough, self._is_searched = statics, guess, is_rough, is_searched
        self.rough = guess  # with the roots of the blocks that have one
        self.failed, self.closest = statics, guess  # the first block that has none, and its least error
        self._least = np.inf

    def __iter__(self) -> Iterator[Point]:
        with np.errstate(all="ignore"):
            root = self._first_root()
        if root is None:
            return
        yield root
        for attempt in range(0 if self.statics.is_linear else _random_starts(self.statics)):
            with np.errstate(all="ignore"):
                other = self._other_root(root, attempt)
            if other is not None:
                yield other

    def _first_root(self) -> Point | None:
        whole = self.statics
        if not whole.size:
            return self.guess
        if whole.error(self.guess) < EXACT and (root := self._solved(whole, [self.guess])):
            return root
        is_complete = True
        for block in whole.blocks:
            if is_complete:
                self.failed, self.closest, self._least = block, self.rough, np.inf
            starts = islice(_starts(block, self.rough), None if is_complete and not self._is_searched else 2)
            root = self._solved(block, starts)
            is_complete &= root is not None
            self.rough = root or _finite_start(block, self.rough)
        if is_complete:
            return self.rough
        # A block with many roots may have chosen one that a later block cannot live with.
        return self._solved(whole, [self.rough, self.guess]) if len(whole.blocks) > 1 else None

    def _other_root(self, point: Point, attempt: int) -> Point | None:
        for block in self.statics.blocks:
            guess = block.moved(point, block.vector(self.guess))
            if not (root := self._solved(block, [_random_start(block, guess, attempt), point])):
                return None
            point = root
        return point

    def _solved(self, statics: Statics, starts: Iterable[Point]) -> Point | None:
        for point in chain.from_iterable(attempts(statics, start, self._is_rough) for start in starts):
            errors = statics.errors(point)
            if errors.max() < TOLERANCE:
                if statics.is_interior(point) and not self._is_at_infinity(statics, point):
                    return point
            elif statics is self.failed and not self._far(statics, point).any():
                # Square roots prefer a point at which few equations fail, since those are the ones to blame.
                distance = np.sqrt(errors).sum()
                if distance < self._least:
                    self.closest, self._least = point, distance
        return None

    def _far(self, statics: Statics, point: Point) -> Array:
        return np.abs(statics.vector(point)) > FAR * np.maximum(np.abs(statics.vector(self.guess)), 1)

    def _is_at_infinity(self, statics: Statics, root: Point) -> bool:
        """Says whether the residual stays small beside the terms when they double, as for w = w + 1."""
        x, is_far = statics.vector(root), self._far(statics, root)
        return (
            bool(is_far.any()) and statics.error(statics.moved(root, np.where(is_far, 2 * x, x))) < TOLERANCE
        )


def _random_starts(statics: Statics) -> int:
    return min(max(STARTS_TIMES_OPERATIONS // max(len(statics.parts), 1), FEWEST_STARTS), MOST_STARTS)


def _starts(block: Statics, guess: Point) -> Iterator[Point]:
    yield without_noise(block, guess)
    zeros = [name for name in block.unknowns if not np.any(guess[name])]
    yield _filled(block, guess, zeros or block.unknowns)
    for attempt in range(_random_starts(block)):
        yield _random_start(block, guess, attempt)


def _finite_start(block: Statics, guess: Point) -> Point:
    return next((start for start in _starts(block, guess) if np.isfinite(block.error(start))), guess)


def _random_start(block: Statics, guess: Point, attempt: int) -> Point:
    random, x = np.random.default_rng(attempt), block.vector(guess)
    radius = min(attempt / 4, 1 + attempt / 8)  # in logarithms: it grows quickly to 1, and then slowly
    rough = np.where(x == 0, random.uniform(0.1, 1, len(x)), x)
    start = block.moved(guess, rough * np.exp(random.uniform(-radius, radius, len(x))))
    return start if attempt % 2 else _filled(block, start, block.unknowns)


def _filled(block: Statics, guess: Point, names: Iterable[str]) -> Point:
    """Gives the guess, where each of these variables takes the value that an equation gives it, simplest
    first.

    So the start is consistent: k = 30 beside k_next = 60 would make consumption negative.
    """
    missing = set(names)
    point = guess | {name: guess[name] + STAND_IN * (guess[name] == 0) for name in missing}
    unused = [c for c in block.conditions if sum(side.size for side in c.branches[0]) <= LARGEST_ISOLATED]
    while unused and missing:
        condition = min(unused, key=lambda condition: len(condition.names & missing))
        unused.remove(condition)
        for name in sorted(condition.names & missing):
            formula = isolate(*condition.branches[0], symbol(name))
            value = values_of(formula.term.parts, point)[formula.term] if formula else np.nan
            fits = np.size(value) in (1, np.size(point[name]))
            if fits and np.isfinite(value).all() and (np.any(value) or condition.branches[1:]):
                point[name] = np.resize(value, np.shape(point[name]))[()]
                missing.remove(name)
                break
    return point
