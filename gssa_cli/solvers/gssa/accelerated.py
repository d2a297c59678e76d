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
from gssa_cli.solvers.gssa.damped import Damping, iterate, path_changes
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

ROUGH = Goal(None, share_of_error=0.1)
# The last resort takes this share of each simulation's change. Noisy targets, as under MC(1), can need it.
RELAXATION = 0.25
# Growing the shocks: the first share, how the next growth follows a success and a failure, and when to stop.
FIRST_GROWTH = 0.25
AFTER_SUCCESS = 1.5
AFTER_FAILURE = 3
SMALLEST_GROWTH = 0.02
SMALL_SCALE = 0.1
FIRST_WEIGHT = 0.1  # the article's damping, with which a stalled LAD solve goes on
LARGEST_WEIGHT = 0.8  # to which that weight may rise
WINDOW = 40  # iterations between changes of the weight; a shorter window takes a slow swing for a crawl
OVERSHOOTS = 3  # a raised weight is lowered for good when the changes grow so many times within a window
SWINGS = 0.25  # a window's net change, as a share of all its changes, below which the weight is halved
CRAWLS = 0.9  # and above which it is doubled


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
                first = self._iterate_at(sample, policy, sample.update(policy))
                best = self._mixed_steps(sample, first, target)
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
    """Refuses a path that has widened too much: it may explode and yet be finite, and is of no use then."""
    allowed = np.ptp(old.states, axis=1) + LEAST_RELATIVE_RANGE * np.abs(old.states[:, 0]) + LEAST_RANGE
    widening = np.where(problem.drifting, 0, np.ptp(new.states, axis=1) / allowed)
    row = int(np.argmax(widening))
    if widening[row] > MOST_WIDENING:
        period = int(np.argmax(np.abs(new.states[row] - new.states[row, 0])))
        name = problem.model.states.labels[row]
        raise SolveError(
            f"the simulated {name} explodes, reaching {new.states[row, period]:.4g} in period {period}"
        )


def solve_with_safeguards(
    problem: Problem, start: Polynomial, degree: int, goal: Goal, tracker: Tracker
) -> Polynomial:
    def direct(relaxation: float) -> Polynomial:
        try:
            return Accelerated(problem, goal, tracker, relaxation).solve(*problem.in_degree(start, degree))
        except LadStall as stall:
            return iterate(problem, stall.best, AdaptingDamping(problem, goal, tracker), tracker)

    failures: list[SolveError] = []
    for attempt in (
        lambda: direct(1.0),
        lambda: _growing_shocks(problem, degree, goal, tracker),
        lambda: direct(RELAXATION),
    ):
        try:
            return attempt()
        except OutOfIterations:
            if not failures:
                raise
            break
        except SolveError as error:
            if error.status == "singular" and not failures:
                raise
            failures.append(error)
    raise failures[0]


def _growing_shocks(problem: Problem, degree: int, goal: Goal, tracker: Tracker) -> Polynomial:
    """Solves with small shocks, where the linear solution is good, and grows them to full size."""
    policy, scale, growth = problem.first_policy, 0.0, FIRST_GROWTH
    while scale < 1:
        trial = min(scale + growth, 1.0)
        smaller = problem.with_smaller_shocks(trial)
        try:
            start = smaller.in_degree(policy, degree)
            policy = Accelerated(smaller, goal if trial == 1 else ROUGH, tracker).solve(*start)
            scale, growth = trial, AFTER_SUCCESS * growth
        except OutOfIterations:
            raise
        except SolveError:
            growth = (trial - scale) / AFTER_FAILURE
            if growth < SMALLEST_GROWTH * max(scale, SMALL_SCALE):
                raise
    return policy


# Finishing a stalled LAD solve with damped steps, whose weight adapts.
#
# LAD passes through as many points as it has coefficients. With noisy targets, as under MC(1), its estimate
# therefore responds to the policy quite unlike least squares, on which the Newton steps rest. Damped steps
# need no derivative, but no one weight suits: some directions swing at 0.1, and others crawl.
#
# The fixed point may also lie where two sets of points fit equally well. The estimate then jumps from one to
# the other for ever, and any mix of the two is a LAD estimate too. So the solve has also converged when the
# updates cancel: their mean over a window, and each damped step, are below the tolerance.


class AdaptingDamping(Damping):
    def __init__(self, problem: Problem, goal: Goal, tracker: Tracker) -> None:
        super().__init__(problem, FIRST_WEIGHT, goal, tracker)
        self._ceiling = LARGEST_WEIGHT
        self._opening: Path | None = None  # the path with which the window began
        self._changes: list[float] = []  # within the window

    def has_converged(self, path: Path, error: float) -> bool:
        if super().has_converged(path, error):
            return True
        if self._opening is None:
            self._opening = path
            return False
        changes = self._changes
        changes.append(self._tracker.history[-1][1])
        if self.xi > FIRST_WEIGHT and changes[-1] > OVERSHOOTS * min(changes):
            self._ceiling = self.xi / 2
            self._open_window(path, self._ceiling)
        elif len(changes) == WINDOW:
            net, target = path_changes(self._opening, path).max(), self._goal.target(error)
            if net / WINDOW < self.xi * target and sum(changes) / WINDOW < target:
                return True
            self._open_window(path, self._next_weight(net / sum(changes)))
        return False

    def _next_weight(self, directness: float) -> float:
        if directness < SWINGS:
            return self.xi / 2
        return min(2 * self.xi, self._ceiling) if directness > CRAWLS else self.xi

    def _open_window(self, path: Path, xi: float) -> None:
        self._smallest *= xi / self.xi
        self.xi, self._opening, self._changes = xi, path, []
