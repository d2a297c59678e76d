"""Newton's method on a steady state's conditions: block by block, from a guess and around it."""

from collections.abc import Iterable, Iterator
from itertools import chain, islice, product

import numpy as np
from numpy.linalg import norm

from gssa_cli.expressions.algebra import isolate
from gssa_cli.expressions.calculus import values_of
from gssa_cli.expressions.terms import symbol
from gssa_cli.model.matrices import Equilibrated
from gssa_cli.model.steady.statics import EXACT, TOLERANCE, Point, StaticSystem
from gssa_cli.numerics import Array

# Random starts beside the guess. Each costs more in a large system, which therefore gets fewer.
MOST_STARTS, FEWEST_STARTS, STARTS_TIMES_OPERATIONS = 16, 2, 2000
LARGEST_ISOLATED = 300  # operations in an equation that is solved by algebra, for a start
STAND_IN = 0.5  # for a guess of zero, which is most often no guess at all
FAR = 1e4  # times the guess
MOST_ITERATIONS = 60
LONGEST_STEP = 2  # in logarithms, or in multiples of a variable's level
STEP_LENGTHS = 0.5 ** np.arange(16)
LAST_STEP = 1e-9  # the next would be its square
SLOW, MOST_SLOW_STEPS = 0.97, 6  # steps that keep more than this share of the residual lead nowhere
MOST_LONG_STEPS = 15  # that are hardly shorter than the one before, as on the way to infinity
ROUGH = 0.02  # a start's relative error
ALIKE = 1e-3  # of the tiny values in an equation that needs some, those this near the largest are tried
TINY = 1e-12  # of the largest unknown, or of 1; a smaller value is tried as zero
MOST_REGIMES = 8  # first guesses of which constraints bind
MOST_SWITCHES = 6  # corrections of each such guess
NEARLY_BINDS = 0.01  # a start's slack, beside its multiplier


class RootSearch:
    """Gives the root nearest the guess, and then others, with repeats. After giving none, it can say why."""

    def __init__(
        self, statics: StaticSystem, guess: Point, is_rough: bool = True, is_searched: bool = False
    ) -> None:
        """A guess that `is_searched` is the end of another search, whose random starts are not repeated."""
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

    def _solved(self, statics: StaticSystem, starts: Iterable[Point]) -> Point | None:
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

    def _far(self, statics: StaticSystem, point: Point) -> Array:
        return np.abs(statics.vector(point)) > FAR * np.maximum(np.abs(statics.vector(self.guess)), 1)

    def _is_at_infinity(self, statics: StaticSystem, root: Point) -> bool:
        """Says whether the residual stays small beside the terms when they double, as for w = w + 1."""
        x, is_far = statics.vector(root), self._far(statics, root)
        return bool(is_far.any()) and statics.error(statics.moved(root, x * (1 + is_far))) < TOLERANCE


def _random_starts(statics: StaticSystem) -> int:
    return min(max(STARTS_TIMES_OPERATIONS // max(len(statics.parts), 1), FEWEST_STARTS), MOST_STARTS)


def _starts(block: StaticSystem, guess: Point) -> Iterator[Point]:
    yield without_noise(block, guess)
    zeros = [name for name in block.unknowns if not np.any(guess[name])]
    yield _filled(block, guess, zeros or block.unknowns)
    for attempt in range(_random_starts(block)):
        yield _random_start(block, guess, attempt)


def _finite_start(block: StaticSystem, guess: Point) -> Point:
    return next((start for start in _starts(block, guess) if np.isfinite(block.error(start))), guess)


def _random_start(block: StaticSystem, guess: Point, attempt: int) -> Point:
    random, x = np.random.default_rng(attempt), block.vector(guess)
    radius = min(attempt / 4, 1 + attempt / 8)  # in logarithms: it grows quickly to 1, and then slowly
    rough = np.where(x == 0, random.uniform(0.1, 1, len(x)), x)
    start = block.moved(guess, rough * np.exp(random.uniform(-radius, radius, len(x))))
    return start if attempt % 2 else _filled(block, start, block.unknowns)


def _filled(block: StaticSystem, guess: Point, names: Iterable[str]) -> Point:
    """Gives each of these variables the value that an equation implies, the simplest equation first.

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


def attempts(statics: StaticSystem, start: Point, is_rough: bool = True) -> Iterator[Point]:
    """Gives where the method ends, for each guess of which constraints bind. These points need not be roots.

    Differences lead to the nearest root, so they come first unless the start is rough.
    """
    if (error := statics.error(start)) < EXACT:
        yield without_noise(statics, start)
    for rows in _first_regimes(statics, start):
        for in_ratios in (True, False) if is_rough and error > ROUGH else (False, True):
            yield _solve_by_regimes(statics, rows, start, in_ratios)
    for smooth in statics.without_kinks:
        yield from attempts(smooth, start, is_rough)


def _first_regimes(statics: StaticSystem, start: Point) -> Iterator[Array]:
    """Gives the rows to hold at zero. First every constraint is slack, unless the start says otherwise."""
    first, second, count = np.arange(statics.size), statics.other_branch, len(statics.constraints)
    if count:
        gaps = statics.gaps(start)
        if (binds := np.abs(gaps[second]) < NEARLY_BINDS * gaps[first]).any():
            yield np.where(binds, second, first)
    choices = [(False,) * count, (True,) * count, *islice(product((False, True), repeat=count), MOST_REGIMES)]
    for choice in dict.fromkeys(choices):
        rows = first.copy()
        for own, is_binding in zip(statics.constraints, choice, strict=True):
            rows[own] = second[own] if is_binding else own
        yield rows


def _solve_by_regimes(statics: StaticSystem, rows: Array, point: Point, in_ratios: bool) -> Point:
    """Holds one branch of each constraint at zero, and switches those whose other branch is negative."""
    for _ in range(MOST_SWITCHES):
        point = without_noise(statics, newton(statics, rows, point, in_ratios))
        if not statics.constraints:
            break
        gaps, others = statics.gaps(point), np.arange(statics.size) + statics.other_branch - rows
        is_violated = gaps[others] < -TOLERANCE
        if not (np.abs(gaps[rows]) < TOLERANCE).all() or not is_violated.any():
            break
        rows = np.where(is_violated, others, rows)
    return point


def newton(statics: StaticSystem, rows: Array, point: Point, in_ratios: bool) -> Point:
    """Takes Newton's steps with a line search. Each is the shortest, so a free variable keeps its guess.

    In ratios, variables keep their signs and residuals are relative, which avoids the false root at zero of
    an equation like k = E[... * k]. In differences, zero and changes of sign can be reached.
    """
    x = start = statics.vector(point)
    logged = (start != 0) & in_ratios
    sides, slopes = statics.linearized(point)
    relative = (np.sign(sides[:, rows]).prod(axis=0) > 0) & in_ratios
    slow_steps, long_steps, last_length = 0, 0, np.inf

    def residuals(sides: Array) -> Array:
        left, right = sides[:, rows]
        return np.where(relative, np.log(left / right), left - right)

    for _ in range(MOST_ITERATIONS):
        now, (left, right) = residuals(sides)[:, 0], slopes[:, rows] / np.where(relative, sides[:, rows], 1)
        if not (np.isfinite(now).all() and now.any() and np.isfinite(left - right).all()):
            break
        levels = np.abs(x) if in_ratios else np.maximum(np.abs(x), np.abs(start))
        levels[~logged & (levels < TINY * levels.max())] = 0  # rounding is no unit
        scaled = _scaled(left, right, np.where(relative, 1, np.abs(sides[:, rows]).max(axis=0)), levels)
        step = scaled.units * scaled.solve(-scaled.weights * now)
        length = np.abs(step / levels).max(initial=0, where=(start != 0) & (levels > 0))
        moves = np.outer(step / max(1, length / LONGEST_STEP), STEP_LENGTHS)
        trials = np.where(logged[:, None], x[:, None] * np.exp(moves / x[:, None]), x[:, None] + moves)
        if (np.abs(step) <= LAST_STEP * np.abs(x)).all():
            return statics.moved(point, trials[:, 0])
        outcomes = residuals(statics.sides(statics.moved(point, trials), len(STEP_LENGTHS)))
        kept = norm(scaled.weights[:, None] * outcomes, axis=0) / norm(scaled.weights * now)
        if not (kept < 1).any():
            break
        x = trials[:, np.argmax(kept < 1)]
        point = statics.moved(point, x)
        slow_steps += kept[np.argmax(kept < 1)] > SLOW
        long_steps += length > SLOW * last_length
        last_length = min(length, LONGEST_STEP)
        is_lost = slow_steps > MOST_SLOW_STEPS or long_steps > MOST_LONG_STEPS
        if is_lost or (np.abs(step) < LAST_STEP**2 * scaled.units).all():
            break
        sides, slopes = statics.linearized(point)
    return point


def _scaled(left: Array, right: Array, sizes: Array, levels: Array) -> Equilibrated:
    """Scales the equations. One whose slopes are all rounding beside its sides has none, as with 1 = c/c."""
    magnitudes = np.abs(left) + np.abs(right)
    is_felt = (magnitudes * np.where(levels > 0, levels, np.inf) > EXACT * sizes).any(axis=1, keepdims=True)
    return Equilibrated((left - right) * is_felt, magnitudes * is_felt, levels, for_steps=True)


def without_noise(statics: StaticSystem, point: Point) -> Point:
    """Sets rounding errors to zero, since levels serve as units. A tiny value that is needed stays."""
    x = statics.vector(point)
    is_tiny = (x != 0) & (np.abs(x) < TINY * np.abs(x).max(initial=1))
    allowed = np.maximum(2 * statics.errors(point), TOLERANCE / 10) if is_tiny.any() else 0
    while is_tiny.any():
        rounded = statics.moved(point, np.where(is_tiny, 0, x))
        harmed = statics.names_in(statics.errors(rounded) > allowed)
        if not (is_needed := is_tiny & statics.unknowns.mask(harmed)).any():
            return rounded if statics.is_interior(rounded) else point
        is_tiny &= ~(is_needed & (np.abs(x) >= ALIKE * np.abs(x[is_needed]).max()))
    return point
