"""The damped solver's fixed point, reached in a few evaluations.

The inner loop solves the regression on fixed points, by Newton steps and Anderson mixing. The outer loop
simulates again, and mixes the results of the last few simulations.
"""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from gssa_cli.errors import SolveError
from gssa_cli.evaluation.simulation import Path
from gssa_cli.numerics import Array
from gssa_cli.numerics.anderson import Anderson
from gssa_cli.numerics.regression.lad import Vertices
from gssa_cli.policy.polynomial import Polynomial
from gssa_cli.solver.classic.fixed_points import FixedPoints
from gssa_cli.solver.classic.newton import Newton, PointwiseNewton, SteadyNewton
from gssa_cli.solver.classic.problem import Problem
from gssa_cli.solver.classic.tracker import Goal, OutOfIterations, Tracker

INNER_STEPS = 8
HALVINGS = 8
PATIENCE = 12  # simulations without real progress
KINKS_MATTER = 1e-4  # below this size of step, with LAD
MOST_WIDENING = 10  # of a state's range from one simulation to the next

Outcome = TypeVar("Outcome")


class Kinked(SolveError):
    """Newton steps have stalled near the fixed point of LAD, whose estimate is only piecewise linear."""

    def __init__(self, message: str, best: Polynomial) -> None:
        super().__init__(message, "stalled")
        self.best = best


class Accelerated:
    """With `caution` below 1, only that share of each simulation's change is taken."""

    def __init__(self, problem: Problem, goal: Goal, tracker: Tracker, caution: float = 1.0) -> None:
        self._problem, self._goal, self._tracker, self._caution = problem, goal, tracker, caution
        self._is_lad = problem.settings.estimator.is_lad
        self._vertices: Vertices = {}
        self._newton: Newton

    def solve(self, policy: Polynomial, path: Path) -> Polynomial:
        points = FixedPoints(self._problem, policy, path, self._tracker, self._vertices)
        self._newton = SteadyNewton(points, policy, points.path)
        mixer = Anderson(memory=4)
        smallest, idle, best = np.inf, 0, policy
        while True:
            policy, step = points.policy, self._newton.step(points.first_update)
            size, target = points.size(step), self._goal.target(points.error)
            if size < 0.7 * smallest:
                smallest, idle, best = size, 0, policy
            else:
                idle += 1
            if size < target or (idle >= 2 and self._goal.tolerates_floor(size, points.error)):
                return policy.with_coefficients(policy.B + step)
            stall = f"the steps have stopped shrinking{self._tracker.standing}"
            if idle >= 2 and smallest < KINKS_MATTER and self._is_lad:
                raise Kinked(stall, best)
            if idle > PATIENCE / self._caution:
                raise SolveError(stall, "stalled")
            change = self._caution * (self._settle(points, step, size, max(size / 100, target)) - policy.B)
            mixed = mixer.mix(policy.B + change, self._newton.fitted(change))
            path = points.path
            del points  # X can fill much of the memory
            points = self._simulate(policy, path, mixed - policy.B, change, mixer)

    def _settle(self, points: FixedPoints, step: Array, size: float, target: float) -> Array:
        """The coefficients that solve the regression on these points, or nearly."""
        best, size = self._iterate(points, points.policy, step, size, target)
        is_stuck = size > max(target, KINKS_MATTER if self._is_lad else 1e-12)
        if is_stuck and PointwiseNewton.is_affordable(points.policy):
            for _ in range(3):
                self._newton = PointwiseNewton(points, best[0], points.under(best[0]))
                step = self._newton.step(points.update(best[0]))
                best, size = self._iterate(points, best[0], step, points.size(step), target)
                if size < target:
                    break
        return best[0].B + best[1]

    def _iterate(
        self, points: FixedPoints, policy: Polynomial, step: Array, size: float, target: float
    ) -> tuple[tuple[Polynomial, Array], float]:
        """Mixed Newton steps; gives the policy with the smallest step, that step, and its size."""
        mixer = Anderson(memory=INNER_STEPS)
        best, smallest = (policy, step), size
        for _ in range(INNER_STEPS):
            move = mixer.mix(policy.B + step, self._newton.fitted(step)) - policy.B
            policy, update = _halving(policy, move, lambda trial: (trial, points.update(trial)))
            step = self._newton.step(update)
            size = points.size(step)
            # Each LAD fit is costly, and at its kinks more steps on the same points gain little.
            is_slow = size > (0.6 if self._is_lad and size < KINKS_MATTER else 3) * smallest
            if size < smallest:
                best, smallest = (policy, step), size
            if size < target or is_slow:
                break
        return best, smallest

    def _simulate(
        self, policy: Polynomial, path: Path, mixed: Array, plain: Array, mixer: Anderson
    ) -> FixedPoints:
        def attempt(trial: Polynomial) -> FixedPoints:
            new_path = self._problem.simulate(trial)
            _check_range(self._problem, path, new_path)
            return FixedPoints(self._problem, trial, new_path, self._tracker, self._vertices)

        try:
            return attempt(policy.with_coefficients(policy.B + mixed))
        except OutOfIterations:
            raise
        except SolveError as error:
            if error.status == "singular":
                raise
            mixer.forget()
            return _halving(policy, plain / 2, attempt)


def _halving(policy: Polynomial, move: Array, attempt: Callable[[Polynomial], Outcome]) -> Outcome:
    """Halves a move until it stays in the model's domain."""
    for halvings in range(HALVINGS):
        try:
            return attempt(policy.with_coefficients(policy.B + move / 2**halvings))
        except SolveError as error:
            if error.status != "diverged":
                raise
    return attempt(policy.with_coefficients(policy.B + move / 2**HALVINGS))


def _check_range(problem: Problem, old: Path, new: Path) -> None:
    """A path can be explosive and yet finite; regressing on it would lead nowhere."""
    widening = np.ptp(new.states, axis=1) / (
        np.ptp(old.states, axis=1) + 1e-2 * np.abs(old.states[:, 0]) + 1e-3
    )
    row = int(np.argmax(widening))
    if widening[row] > MOST_WIDENING:
        period = int(np.argmax(np.abs(new.states[row] - new.states[row, 0])))
        name = problem.model.states.labels[row]
        raise SolveError(
            f"the simulated {name} explodes, reaching {new.states[row, period]:.4g} in period {period}"
        )
