"""Solving the projection on fixed points, by Newton's method.

The approximate inverse often gives a good enough step by itself. Where it does not, it supplies the directions
of a subspace in which the true derivative is taken, by differences, and a trust region limits the step. A
strongly nonlinear projection may have no root at all. The steps then end where its residual is smallest.
"""

from dataclasses import dataclass

import numpy as np

from gssa_cli.numerics import Array
from gssa_cli.numerics.anderson import Anderson
from gssa_cli.numerics.krylov import Subspace
from gssa_cli.solver.adaptive.projection import Projection, Residual
from gssa_cli.solver.adaptive.tuning import T, log
from gssa_cli.solver.classic.tracker import Tracker

MOST_STEPS = 15
MOST_DIRECTIONS, FORCING = 20, 0.02  # a subspace grows until it leaves this share of the residual
DIFFERENCE = 1e-7
SHRINKINGS = 4
ROUNDING = 1e-14  # relative to a control; a step can stop shrinking at a thousand times this
LONGEST_STEP = 3.0  # in the controls' spreads


@dataclass(frozen=True, eq=False)
class Iterate:
    move: Array
    residual: Residual
    step: Array  # by the approximate inverse

    @property
    def size(self) -> float:
        return float(np.linalg.norm(self.step))

    @property
    def miss(self) -> float:
        return float(np.linalg.norm(self.residual.projected))


@dataclass(frozen=True, eq=False)
class Fit:
    B: Array
    residual: Residual
    progress: float  # the last projected residual over the first
    is_converged: bool

    @property
    def is_close(self) -> bool:
        """Whether what is left is no worse than the error of approximation."""
        miss = np.linalg.norm(self.residual.projected)
        return self.is_converged or bool(miss < min(T.close * self.residual.unexplained, 0.02))


class Newton:
    def __init__(self, projection: Projection, tracker: Tracker) -> None:
        self._projection, self._tracker = projection, tracker
        self._relative = projection.units.unit / projection.sizes
        self._radius = LONGEST_STEP

    def solve(self, share: float) -> Fit:
        """Until the step is below this share of the error of approximation."""
        projection = self._projection
        first = current = self._iterate(np.zeros_like(projection.first.projected), projection.first)
        mixer: Anderson | None = Anderson(memory=5)
        slow_steps = 0
        for _ in range(MOST_STEPS):
            relative = self._tracker.record(np.linalg.norm(current.step, axis=0) * self._relative, projection.names)
            goal = share * min(current.residual.unexplained, 1)
            log(f"     step {current.size:.1e} F {current.miss:.1e} error {current.residual.unexplained:.1e} it {self._tracker.iterations} radius {self._radius:.1e}")
            if current.size < goal or relative < ROUNDING:
                return Fit(projection.coefficients(current.move + current.step), current.residual, 0, True)
            following = None
            if mixer and current.size < LONGEST_STEP:
                following = self._at(mixer.mix(current.move + current.step, current.step))
            if following is None or following.size > T.fast * current.size:
                if relative < 1e3 * ROUNDING:
                    return Fit(projection.coefficients(current.move), current.residual, 0, True)
                current = following if following and following.miss < current.miss else current
                mixer, following = None, self._trusted_step(current, goal)
                slow_steps = slow_steps + 1 if following is None or following.miss > T.slow * current.miss else 0
            current = following or current
            if following is None or slow_steps >= 2:
                break
        return Fit(projection.coefficients(current.move), current.residual, current.miss / first.miss, False)

    def _iterate(self, move: Array, residual: Residual) -> Iterate:
        return Iterate(move, residual, -self._projection.step(residual.projected))

    def _at(self, move: Array) -> Iterate | None:
        residual = self._projection.residual(move, self._projection.rules.full)
        return None if residual is None else self._iterate(move, residual)

    def _trusted_step(self, current: Iterate, goal: float) -> Iterate | None:
        subspace = self._subspace(current, goal)
        for _ in range(SHRINKINGS):
            step, predicted = subspace.best(self._radius)
            trial, length = self._at(current.move + step), float(np.linalg.norm(step))
            promised = current.miss - np.linalg.norm(predicted)
            gained = current.miss - trial.miss if trial else -np.inf
            # A step along a slow direction can raise the residual for a moment, and still be right.
            if trial and trial.size < 0.5 * current.size and trial.miss < 3 * current.miss:
                return trial
            if gained > 0.7 * promised:
                self._radius = min(max(self._radius, 3 * length), LONGEST_STEP)
            elif gained < 0.25 * promised:
                self._radius = length / (2 if gained > 0 else 5)
            if gained > 0.1 * promised > 0:
                return trial
        return None

    def _subspace(self, current: Iterate, goal: float) -> Subspace:
        projection, rules = self._projection, self._projection.rules
        base = current.residual if rules.cheap is rules.full else projection.residual(current.move, rules.cheap)

        def derivative(direction: Array) -> Array:
            moved = projection.residual(current.move + DIFFERENCE * direction, rules.cheap)
            if moved is None or base is None:
                return np.full_like(direction, np.nan)
            return (moved.projected - base.projected) / DIFFERENCE

        subspace, direction, left = Subspace(current.residual.projected), current.step, [current.miss]
        while len(left) <= MOST_DIRECTIONS and subspace.extend(direction, derivative):
            residual = subspace.best(self._radius)[1]
            left.append(float(np.linalg.norm(residual)))
            direction = projection.step(residual)
            if left[-1] < 0.3 * left[0] and np.linalg.norm(direction) < max(FORCING * current.size, goal / 2):
                break
            if len(left) > 6 and left[-1] > 0.95 * left[-5]:
                break
            if len(left) > 2 and left[-1] > 0.8 * left[-2] and len(left) % 2:
                direction = projection.step(residual, T.inertia)  # in case the inverse is nearly singular
        return subspace


def relaxed(projection: Projection, steps: int) -> tuple[Array, float]:
    """Coefficients after some steps of implicit time iteration, and the size of the projected residual there.

    Time iteration is slow, but it heads for the stable solution from afar, where Newton's method may head for
    another root or for none. The inertia falls while the steps go well, which makes them more like Newton's.
    """
    move, F = np.zeros_like(projection.first.projected), projection.first.projected
    for _ in range(steps):
        step = -projection.step(F, T.inertia)
        step *= min(1, 1 / np.linalg.norm(step, axis=0).max())
        for halvings in range(SHRINKINGS):
            residual = projection.residual(move + step / 3**halvings, projection.rules.cheap)
            if residual and np.linalg.norm(residual.projected) < (1.5 + halvings) * np.linalg.norm(F):
                break
        else:
            break
        move, F = move + step / 3**halvings, residual.projected
        if halvings:
            break
    return projection.coefficients(move), float(np.linalg.norm(F))
