"""Solving the projection on fixed points, by Newton's method.

The approximate inverse often gives a good enough step by itself. Where it does not, it supplies the
directions of a subspace in which the true derivative is taken, by differences. A trust region limits the
step. A strongly nonlinear projection may have no root at all. The steps then end at its least residual.
"""

from dataclasses import dataclass

import numpy as np

from gssa_cli.errors import SolveError
from gssa_cli.numerics import Array
from gssa_cli.numerics.anderson import Anderson
from gssa_cli.numerics.krylov import Subspace
from gssa_cli.solver.adaptive.projection import Projection, Residual
from gssa_cli.solver.adaptive.stage import Plan
from gssa_cli.solver.tracker import Tracker

MOST_LINEARIZATIONS, MOST_STEPS, MOST_TRUSTED_STEPS, PATIENCE = 6, 15, 4, 2
FAST, SLOW, STUCK = 0.3, 0.8, 0.7  # the share that a step leaves, or for the last, a whole linearization
MOST_DIRECTIONS, FORCING = 15, 0.02  # a subspace grows until it leaves this share of the step
DIFFERENCE = 1e-7
INERTIA = 0.3
SHRINKINGS = 4
LONGEST_STEP = 3.0  # in the controls' units
ROUNDING, ROUNDING_FLOOR = 1e-14, 1e-11  # relative to a control; a step can stop shrinking at the second
LARGEST_MISS = 0.02  # of the equations and of the controls, for a policy that is no root to be of use
RELAXED_STEPS, RELAXATION = 3, 0.8


@dataclass(frozen=True, eq=False)
class Fit:
    B: Array
    residual: Residual
    is_converged: bool = True


@dataclass(frozen=True, eq=False)
class Iterate:
    move: Array
    residual: Residual
    step: Array  # by the approximate inverse

    @property
    def size(self) -> float:
        return float(np.linalg.norm(self.step))


def converged(projection: Projection, tracker: Tracker, share: float, plan: Plan) -> Fit:
    """Steps until they are below this share of the error of approximation, renewing derivatives if stuck."""
    stuck = 0
    for attempt in range(1, MOST_LINEARIZATIONS + 1):
        fit = Newton(projection, tracker).solve(share)
        left = fit.residual.miss / projection.first.miss if not fit.is_converged else 0
        stuck += left > STUCK
        is_over = stuck > PATIENCE or attempt == MOST_LINEARIZATIONS
        is_at_least = not plan.needs_root and (left > 0.5 or plan.is_rough or is_over)
        if fit.is_converged or (is_at_least and _is_close(projection, fit.residual)):
            return fit
        if is_over:
            break
        projection.linearize(fit.B if left <= STUCK else _time_iteration(projection))
    raise SolveError(f"the steps have stopped shrinking{tracker.standing}", "stalled")


def _is_close(projection: Projection, residual: Residual) -> bool:
    """Whether what is left is no worse than the error of approximation. A multiplier has no size to go by."""
    relative = np.linalg.norm(residual.projected, axis=0) * projection.relative_units
    is_small = projection.problem.has_kinks or relative.max() < LARGEST_MISS
    return bool(is_small and residual.miss < min(residual.unexplained, LARGEST_MISS))


def relaxed(projection: Projection) -> Fit:
    """A few steps of time iteration.

    It is slow, but it heads for the stable solution from afar, where Newton's method may head for another
    root or for none.
    """
    for _ in range(RELAXED_STEPS - 1):
        projection.linearize(_time_iteration(projection))
    return Fit(_time_iteration(projection), projection.first, is_converged=False)


def _time_iteration(projection: Projection) -> Array:
    step = -RELAXATION * projection.first.projected
    step /= max(1, np.linalg.norm(step, axis=0).max())
    for shrinkings in range(SHRINKINGS):
        residual = projection.residual(step / 3**shrinkings, projection.rules.cheap)
        if residual and residual.miss < (1.5 + shrinkings) * projection.first.miss:
            return projection.coefficients(step / 3**shrinkings)
    return projection.start


class Newton:
    """Steps with one set of derivatives."""

    def __init__(self, projection: Projection, tracker: Tracker) -> None:
        self._projection, self._tracker, self._radius = projection, tracker, LONGEST_STEP

    def solve(self, share: float) -> Fit:
        projection, names = self._projection, self._projection.problem.model.controls.labels
        current = self._iterate(np.zeros_like(projection.first.projected), projection.first)
        mixer, trusted, slow = Anderson(memory=5), 0, 0
        for _ in range(MOST_STEPS):
            relative = self._tracker.record(
                np.linalg.norm(current.step, axis=0) * projection.relative_units, names
            )
            goal = share * min(current.residual.unexplained, 1)
            if current.size < goal or relative < ROUNDING:
                return Fit(projection.coefficients(current.move + current.step), current.residual)
            if not trusted and current.size < LONGEST_STEP:
                following = self._at(mixer.mix(current.move + current.step, current.step))
                if following and following.size <= FAST * current.size:
                    current = following
                    continue
                if following and following.residual.miss < current.residual.miss:
                    current = following
            if relative < ROUNDING_FLOOR or current.residual.total < ROUNDING:
                return Fit(projection.coefficients(current.move), current.residual)
            if trusted == MOST_TRUSTED_STEPS or (following := self._trusted_step(current, goal)) is None:
                break
            slow = slow + 1 if following.residual.miss > SLOW * current.residual.miss else 0
            current, trusted = following, trusted + 1
            if slow >= PATIENCE:
                break
        return Fit(projection.coefficients(current.move), current.residual, is_converged=False)

    def _iterate(self, move: Array, residual: Residual) -> Iterate:
        return Iterate(move, residual, -self._projection.step(residual.projected))

    def _at(self, move: Array) -> Iterate | None:
        residual = self._projection.residual(move, self._projection.rules.full)
        return None if residual is None else self._iterate(move, residual)

    def _trusted_step(self, current: Iterate, goal: float) -> Iterate | None:
        subspace, miss = self._subspace(current, goal), current.residual.miss
        for _ in range(SHRINKINGS):
            step, predicted = subspace.best(self._radius)
            trial, length = self._at(current.move + step), float(np.linalg.norm(step))
            # A step along a slow direction can raise the residual for a moment, and still be right.
            if trial and trial.size < 0.5 * current.size and trial.residual.miss < 3 * miss:
                return trial
            promised, gained = (
                miss - np.linalg.norm(predicted),
                miss - trial.residual.miss if trial else -np.inf,
            )
            if gained > 0.7 * promised:
                self._radius = min(max(self._radius, 3 * length), LONGEST_STEP)
            elif gained < 0.25 * promised:
                self._radius = length / (2 if gained > 0 else 5)
            if gained > 0.1 * promised > 0:
                return trial
        return None

    def _subspace(self, current: Iterate, goal: float) -> Subspace:
        projection, rules = self._projection, self._projection.rules
        base = (
            current.residual if rules.cheap is rules.full else projection.residual(current.move, rules.cheap)
        )

        def derivative(direction: Array) -> Array:
            moved = projection.residual(current.move + DIFFERENCE * direction, rules.cheap)
            if moved is None or base is None:
                return np.full_like(direction, np.nan)
            return (moved.projected - base.projected) / DIFFERENCE

        subspace, direction, misses = (
            Subspace(current.residual.projected),
            current.step,
            [current.residual.miss],
        )
        while len(misses) <= MOST_DIRECTIONS and subspace.extend(direction, derivative):
            left = subspace.best(self._radius)[1]
            misses.append(float(np.linalg.norm(left)))
            direction = projection.step(left)
            is_enough = misses[-1] < FAST * misses[0] and np.linalg.norm(direction) < max(
                FORCING * current.size, goal / 2
            )
            is_futile = len(misses) > 6 and misses[-1] > 0.95 * misses[-5]
            if is_enough or is_futile:
                break
            if (
                len(misses) % 2 and misses[-1] > SLOW * misses[-2]
            ):  # the approximate inverse may be nearly singular
                direction = projection.step(left, INERTIA)
        return subspace
