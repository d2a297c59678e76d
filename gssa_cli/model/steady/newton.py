"""Newton's method on the conditions of a steady state, from one start."""

from collections.abc import Iterator
from itertools import islice, product

import numpy as np

from gssa_cli.model.matrices import Scaled
from gssa_cli.model.steady.statics import EXACT, TOLERANCE, Point, Statics
from gssa_cli.numerics import Array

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


def attempts(statics: Statics, start: Point, is_rough: bool = True) -> Iterator[Point]:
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


def _first_regimes(statics: Statics, start: Point) -> Iterator[Array]:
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


def _solve_by_regimes(statics: Statics, rows: Array, point: Point, in_ratios: bool) -> Point:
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


def newton(statics: Statics, rows: Array, point: Point, in_ratios: bool) -> Point:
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
        kept = np.linalg.norm(scaled.weights[:, None] * outcomes, axis=0) / np.linalg.norm(
            scaled.weights * now
        )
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


def _scaled(left: Array, right: Array, sizes: Array, levels: Array) -> Scaled:
    """Scales the equations. One whose slopes are all rounding beside its sides has none, as with 1 = c/c."""
    magnitudes = np.abs(left) + np.abs(right)
    is_felt = (magnitudes * np.where(levels > 0, levels, np.inf) > EXACT * sizes).any(axis=1, keepdims=True)
    return Scaled((left - right) * is_felt, magnitudes * is_felt, levels, for_steps=True)


def without_noise(statics: Statics, point: Point) -> Point:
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
