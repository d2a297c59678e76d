"""The damped solver's fixed point, reached in a few evaluations.

The inner loop solves the regression on a frozen sample, by Newton steps and Anderson mixing. The outer loop
simulates again, and mixes the results of the last few simulations.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from gssa_cli.numerics import Array
from gssa_cli.numerics.anderson import Anderson
from gssa_cli.numerics.regression.lad import Vertices
from gssa_cli.policy.polynomial import Polynomial
from gssa_cli.simulation.paths import Path
from gssa_cli.solvers.gssa.newton import FrozenSample, NewtonStepper, PointwiseNewton, SteadyNewton
from gssa_cli.solvers.gssa.problem import ROUNDING_FLOOR, Goal, Problem
from gssa_cli.solvers.tracker import OutOfIterations, Tracker
from gssa_cli.support.errors import SolveError

SIMULATIONS_MIXED = 4
PROGRESS = 0.7  # a simulation is idle unless its step is below this share of the smallest so far
IDLE_AT_FLOOR = 2  # idle simulations in a row, after which a tiny step counts as converged
IDLE_AT_STALL = 12  # and after which any other has stalled

INNER_STEPS = 8
INNER_GAIN = 100  # once the step has shrunk so much, a new simulation matters more than further steps
MOST_GROWTH = 3  # of an inner step over the smallest, before mixing is given up
JACOBIANS = 3  # pointwise ones, on one sample

LAD_IS_ROUGH = 1e-4  # below this size of step, LAD's estimate is seen to move in jumps
LAD_PROGRESS = 0.6  # there each fit is costly and gains little, so an inner step must shrink to this share

HALVINGS = 8
MOST_WIDENING = 10  # of a state's range from one simulation to the next
LEAST_RELATIVE_RANGE = 1e-2  # of its level: a state that has hardly moved may begin to
LEAST_RANGE = 1e-3  # the same for a state whose level is zero

Attempted = TypeVar("Attempted")


class LadStall(SolveError):
    """Newton steps have stalled near the fixed point of LAD, whose estimate is not smooth in its data."""

    def __init__(self, message: str, best: Polynomial) -> None:
        super().__init__(message, "stalled")
        self.best = best


class PolicyAndStep(NamedTuple):
    policy: Polynomial
    step: Array  # the Newton step from the policy's coefficients
    size: float  # of that step


class Accelerated:
    """With `relaxation` below 1, only that share of each simulation's change is taken."""

    def __init__(self, problem: Problem, goal: Goal, tracker: Tracker, relaxation: float = 1.0) -> None:
        self._problem, self._goal, self._tracker, self._relaxation = problem, goal, tracker, relaxation
        self._is_lad = problem.settings.estimator.is_lad
        self._vertices = Vertices()
        self._newton: NewtonStepper

    def solve(self, policy: Polynomial, path: Path) -> Polynomial:
        sample = FrozenSample(self._problem, policy, path, self._tracker, self._vertices)
        self._newton = SteadyNewton(sample, policy, sample.path)
        mixer = Anderson(SIMULATIONS_MIXED)
        smallest, idle, best = np.inf, 0, policy
        while True:
            first = self._iterate_at(sample, sample.policy, sample.first_update)
            policy, target = first.policy, self._goal.target(sample.error)
            if first.size < PROGRESS * smallest:
                smallest, idle, best = first.size, 0, policy
            else:
                idle += 1
            if first.size < target or self._is_at_floor(first.size, sample.error, idle):
                return policy.with_coefficients(policy.B + first.step)
            stall = f"the steps have stopped shrinking{self._tracker.standing}"
            if self._is_lad and idle >= IDLE_AT_FLOOR and smallest < LAD_IS_ROUGH:
                raise LadStall(stall, best)
            if idle > IDLE_AT_STALL / self._relaxation:
                raise LadStall(stall, best) if self._is_lad else SolveError(stall, "stalled")
            settled = self._settle(sample, first, max(first.size / INNER_GAIN, target))
            change = self._relaxation * (settled.policy.B + settled.step - policy.B)
            mixed = mixer.mix(policy.B + change, self._newton.fitted(change))
            path = sample.path
            del sample  # its design matrix can fill much of the memory
            sample = self._simulate(policy, path, mixed - policy.B, change, mixer)

    def _is_at_floor(self, size: float, error: float, idle: int) -> bool:
        if idle >= IDLE_AT_STALL and self._goal.tolerates_rounding(size):
            return True
        return idle >= IDLE_AT_FLOOR and self._goal.tolerates_floor(size, error)

    def _iterate_at(self, sample: FrozenSample, policy: Polynomial, update: Array) -> PolicyAndStep:
        step = self._newton.step(update)
        return PolicyAndStep(policy, step, sample.size(step))

    def _settle(self, sample: FrozenSample, first: PolicyAndStep, target: float) -> PolicyAndStep:
        """Solves the regression on this sample, or nearly."""
        best = self._mixed_steps(sample, first, target)
        is_stuck = best.size > max(target, LAD_IS_ROUGH if self._is_lad else ROUNDING_FLOOR)
        if is_stuck and PointwiseNewton.is_affordable(sample.policy):
            for _ in range(JACOBIANS):
                policy = best.policy
                self._newton = PointwiseNewton(sample, policy, sample.under(policy))
                best = self._mixed_steps(
                    sample, self._iterate_at(sample, policy, sample.update(policy)), target
                )
                if best.size < target:
                    break
        return best

    def _mixed_steps(self, sample: FrozenSample, current: PolicyAndStep, target: float) -> PolicyAndStep:
        """Gives the iterate with the smallest step."""
        mixer, best = Anderson(INNER_STEPS), current
        for _ in range(INNER_STEPS):
            B, step = current.policy.B, current.step
            move = mixer.mix(B + step, self._newton.fitted(step)) - B
            policy, update = _halving(current.policy, move, lambda trial: (trial, sample.update(trial)))
            current = self._iterate_at(sample, policy, update)
            is_rough = self._is_lad and current.size < LAD_IS_ROUGH
            is_slow = current.size > (LAD_PROGRESS if is_rough else MOST_GROWTH) * best.size
            if current.size < best.size:
                best = current
            if current.size < target or is_slow:
                break
        return best

    def _simulate(
        self, policy: Polynomial, path: Path, mixed: Array, plain: Array, mixer: Anderson
    ) -> FrozenSample:
        """Simulates after the mixed change, or if that leaves the domain, after a part of the plain one."""

        def attempt(trial: Polynomial) -> FrozenSample:
            new_path = self._problem.simulate(trial)
            _check_range(self._problem, path, new_path)
            return FrozenSample(self._problem, trial, new_path, self._tracker, self._vertices)

        try:
            return attempt(policy.with_coefficients(policy.B + mixed))
        except OutOfIterations:
            raise
        except SolveError as error:
            if error.status == "singular":
                raise
        mixer.forget()
        return _halving(policy, plain / 2, attempt)


def _halving(policy: Polynomial, move: Array, attempt: Callable[[Polynomial], Attempted]) -> Attempted:
    """Halves a move until it stays in the model's domain."""
    for halvings in range(HALVINGS):
        try:
            return attempt(policy.with_coefficients(policy.B + move / 2**halvings))
        except SolveError as error:
            if error.status != "diverged":
                raise
    return attempt(policy.with_coefficients(policy.B + move / 2**HALVINGS))


def _check_range(problem: Problem, old: Path, new: Path) -> None:
    """Refuses a path that has widened too much.

    A path can be explosive and yet finite; regressing on it would lead nowhere.
    """
    allowed = np.ptp(old.states, axis=1) + LEAST_RELATIVE_RANGE * np.abs(old.states[:, 0]) + LEAST_RANGE
    widening = np.where(problem.drifting, 0, np.ptp(new.states, axis=1) / allowed)
    row = int(np.argmax(widening))
    if widening[row] > MOST_WIDENING:
        period = int(np.argmax(np.abs(new.states[row] - new.states[row, 0])))
        name = problem.model.states.labels[row]
        raise SolveError(
            f"the simulated {name} explodes, reaching {new.states[row, period]:.4g} in period {period}"
        )
