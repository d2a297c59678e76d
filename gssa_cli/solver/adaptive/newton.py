"""Solving the projection on fixed points, by Newton's method.

The approximate inverse often gives a good enough step by itself. Where it does not, GMRES improves on it with
the true derivative, by differences, and a line search keeps the step inside the model's domain.
"""

from dataclasses import dataclass

import numpy as np

from gssa_cli.errors import SolveError
from gssa_cli.numerics import Array
from gssa_cli.numerics.anderson import Anderson
from gssa_cli.numerics.krylov import gmres
from gssa_cli.solver.adaptive.projection import Projection, Residual
from gssa_cli.solver.adaptive.tuning import T, log
from gssa_cli.solver.classic.tracker import Tracker

MOST_STEPS = 12
KRYLOV_STEPS, KRYLOV_TOLERANCE = 25, 0.03
DIFFERENCE = 1e-6
HALVINGS = 6
ROUNDING = 1e-14  # relative to a control; a step can stop shrinking at a thousand times this
SLOW = 0.9


@dataclass(frozen=True, eq=False)
class Iterate:
    move: Array
    residual: Residual
    step: Array  # by the approximate inverse

    @property
    def size(self) -> float:
        return float(np.linalg.norm(self.step))


@dataclass(frozen=True, eq=False)
class Fit:
    B: Array
    error: float  # of approximation, in the controls' spreads
    progress: float  # the last step over the first
    is_converged: bool


class Newton:
    def __init__(self, projection: Projection, tracker: Tracker, names: list[str]) -> None:
        self._projection, self._tracker, self._names = projection, tracker, names
        self._relative = projection.units.unit / projection.sizes

    def solve(self, share: float) -> Fit:
        """Until the step is below this share of the error of approximation."""
        projection = self._projection
        first = current = self._iterate(np.zeros_like(projection.first.projected), projection.first)
        mixer: Anderson | None = Anderson(memory=5)
        slow_steps = 0
        for _ in range(MOST_STEPS):
            relative = self._tracker.record(np.linalg.norm(current.step, axis=0) * self._relative, self._names)
            error = current.residual.unexplained
            log(f"     step {current.size:.1e} F {np.linalg.norm(current.residual.projected):.1e} error {error:.1e} it {self._tracker.iterations}")
            if current.size < share * min(error, 1) or relative < ROUNDING:
                return Fit(projection.coefficients(current.move + current.step), error, 0, True)
            following = self._at(mixer.mix(current.move + current.step, current.step)) if mixer else None
            if following is None or following.size > T.fast * current.size:
                if following and following.size < current.size:
                    current = following
                if relative < 1e3 * ROUNDING:
                    return Fit(projection.coefficients(current.move), error, 0, True)
                mixer, following = None, self._line_search(current, share * error)
            slow_steps = slow_steps + 1 if following is None or following.size > SLOW * current.size else 0
            current = following or current
            if following is None or slow_steps >= 2:
                break
        error = current.residual.unexplained
        # At a kink the steps can stall, harmlessly, well below the error.
        is_close = np.linalg.norm(current.residual.projected) < 0.1 * min(error, 0.1) and current.size < min(error, 0.1)
        return Fit(projection.coefficients(current.move), error, current.size / first.size, bool(is_close))

    def _iterate(self, move: Array, residual: Residual) -> Iterate:
        return Iterate(move, residual, -self._projection.step(residual.projected))

    def _at(self, move: Array) -> Iterate | None:
        residual = self._projection.residual(move, self._projection.rules.full)
        return None if residual is None else self._iterate(move, residual)

    def _line_search(self, current: Iterate, goal: float) -> Iterate | None:
        direction = self._newton_step(current, goal)
        length = min(1, 3 / np.linalg.norm(direction, axis=0).max())
        for _ in range(HALVINGS):
            trial = self._at(current.move + length * direction)
            if trial and trial.size < (1 - 0.1 * length) * current.size:
                log(f"       length {length:.2g}")
                return trial
            length /= 2.5
        return None

    def _newton_step(self, current: Iterate, goal: float) -> Array:
        projection, rules = self._projection, self._projection.rules
        base = current.residual if rules.cheap is rules.full else projection.residual(current.move, rules.cheap)

        def derivative(direction: Array) -> Array:
            moved = projection.residual(current.move + DIFFERENCE * direction, rules.cheap)
            if moved is None or base is None:
                return np.full_like(direction, np.nan)
            return projection.step(moved.projected - base.projected) / DIFFERENCE

        tolerance = min(max(KRYLOV_TOLERANCE, 0.5 * goal / current.size), 0.5)
        return gmres(derivative, current.step, tolerance, KRYLOV_STEPS)
