"""Solving the projection by Newton's method, with damping where that fails.

With damping the move E solves F(E) + damping × E = 0. That is time iteration for about 1/damping periods,
which is slow, but heads for the stable solution from afar, and collapses where there is none. Only a move
without damping is a solution.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from numpy.linalg import norm
from scipy import linalg

from gssa_cli.numerics import Array
from gssa_cli.numerics.anderson import Anderson
from gssa_cli.numerics.krylov import Subspace
from gssa_cli.numerics.sylvester import lu_factor
from gssa_cli.policy.protocol import Policy
from gssa_cli.simulation.nodes import Nodes
from gssa_cli.solvers.projection.galerkin import Iterate, Projection
from gssa_cli.solvers.tracker import Tracker
from gssa_cli.support.errors import SolveError

DAMPINGS = (0.0, 0.003, 0.02, 0.1, 0.5, 3.0)
MOST_STEPS = 12
REUSES = 6  # of one Jacobian
MOST_DIRECTIONS = 20  # in which the exact derivative is taken, for one step
MOST_PRODUCTS, MOST_EFFORT = 40, 2e10  # with the derivative, for the residual's first digit
FAST = 0.3  # a step that leaves less than this share needs no exact derivative
SLOW, MOST_SLOW_STEPS = 0.7, 3
FORESEEN = 0.5  # of the gain that the derivative promised; then longer steps are trusted
ENOUGH = 0.1  # the share that is left by a step within a subspace
HOPELESS = 0.6  # if it leaves this share, the derivative is nearly singular
LONGEST_STEP = 1.0  # in the controls' natural units
JUMPY = 0.5  # of the error: near enough to a root, where the equations have jumps
ROUNDING = 1e-14
ROUNDING_FLOOR = 1e-11  # a root near 1 magnifies rounding, so steps can stop shrinking here
LINEAR = 0.5  # of the residual, that a step with damping may leave unforeseen


@dataclass(frozen=True, eq=False)
class Move:
    policy: Policy
    error: float  # of approximation
    caution: int  # the position in DAMPINGS


def solve_projection(projection: Projection, caution: int, share: float, tracker: Tracker) -> Move:
    """With the least damping that works. It stops at steps below this share of the error of approximation."""
    newton = _Newton(projection, share, tracker)
    if (start := newton.at(np.zeros((projection.regression.rank, len(projection.space.signs))))) is None:
        raise SolveError("the new terms cannot copy the last policy without leaving the model's domain")
    if not caution:
        is_mild = not (projection.is_small and projection.residuals.problem.has_kinks)
        near, is_root = newton.roughly(start) if is_mild else (start, False)
        if root := (near if is_root else newton.exactly(near)):
            return Move(projection.policy(root.move), root.error, 0)
    linear = _Linearization(projection, start, projection.residuals.rules.cheap, tracker)
    for position in range(max(caution, 1), len(DAMPINGS)):
        if trial := newton.step(start, linear, DAMPINGS[position], is_last=position == len(DAMPINGS) - 1):
            return Move(trial.policy, trial.error, position)
    raise SolveError(f"every step leaves the model's domain{tracker.standing}", "stalled")


class _Linearization:
    """The exact derivative at one trial: a matrix in a small model, and otherwise its products."""

    def __init__(self, projection: Projection, trial: Iterate, nodes: Nodes, tracker: Tracker) -> None:
        self._projection, self._trial, self._tracker = projection, trial, tracker
        self._matrix = projection.jacobian(trial, nodes) if projection.is_small else None
        tracker.effort += projection.is_small * trial.F.size**2 * (trial.F.size + len(trial.slopes))
        self._factors = cache(self._factored)

    def _factored(self, damping: float) -> tuple[Array, Array]:
        assert self._matrix is not None
        return lu_factor(self._matrix + damping * np.eye(len(self._matrix)))

    def subspace(self, miss: Array, damping: float) -> Subspace:
        """One that holds Newton's step."""
        subspace, J = Subspace(miss), self._matrix

        def derivative(direction: Array) -> Array:
            if J is not None:
                return (J @ direction.ravel()).reshape(miss.shape) + damping * direction
            self._tracker.count(self._projection.effort)
            return self._projection.derivative(self._trial, direction) + damping * direction

        if J is not None:
            factors = self._factors(damping)
            subspace.extend(
                linalg.lu_solve(factors, miss.ravel(), check_finite=False).reshape(miss.shape), derivative
            )
            subspace.extend(miss, derivative)
            return subspace
        direction = self._projection.inverse(miss, damping)
        enough = ENOUGH * np.linalg.norm(miss), ENOUGH * np.linalg.norm(direction)
        for _ in range(MOST_DIRECTIONS):
            if not subspace.extend(direction, derivative):
                break
            left = subspace.best(LONGEST_STEP)[1]
            direction = self._projection.inverse(left, damping)
            if np.linalg.norm(left) < enough[0] and np.linalg.norm(direction) < enough[1]:
                break
        return subspace


@dataclass(frozen=True, eq=False)
class _Newton:
    projection: Projection
    share: float
    tracker: Tracker

    def at(self, move: Array, may_be_rash: bool = False) -> Iterate | None:
        self.tracker.count(self.projection.effort)
        trial = self.projection.at(move)
        return trial if trial and (may_be_rash or not trial.is_rejected) else None

    def roughly(self, trial: Iterate) -> tuple[Iterate, bool]:
        """Steps by the approximate inverse, for as long as they shrink fast; and whether they have ended."""
        mixer, step = Anderson(memory=5), -self.projection.inverse(trial.F, 0)
        while not self._is_done(trial, step):
            following = self.at(mixer.mix(trial.move + step, step)) if norm(step) < LONGEST_STEP else None
            if following is None:
                return trial, False
            earlier, step = step, -self.projection.inverse(following.F, 0)
            if not norm(step) <= FAST * norm(earlier):
                return min(trial, following, key=lambda one: norm(one.F)), bool(
                    norm(earlier) < ROUNDING_FLOOR
                )
            trial = following
        return replace(trial, move=trial.move + step), True

    def exactly(self, trial: Iterate) -> Iterate | None:
        """Newton's steps within a trusted radius. None if they stop shrinking short of a root."""
        projection, rules, first = self.projection, self.projection.residuals.rules, norm(trial.F)
        linear, is_fresh = (
            _Linearization(projection, trial, rules.cheap, self.tracker),
            rules.cheap is rules.full,
        )
        radius, slow, most_iterations = (
            LONGEST_STEP,
            0,
            self.tracker.iterations + min(MOST_PRODUCTS, MOST_EFFORT / projection.effort),
        )
        for number in range(1, MOST_STEPS + 1):
            subspace, before = linear.subspace(trial.F, 0), norm(trial.F)
            step, left = subspace.best(radius)
            if rules.has_jumps and before < JUMPY * trial.error:  # then F itself moves by jumps
                return trial
            if self._is_done(trial, step) and norm(left) < FAST * before:
                return replace(trial, move=trial.move + step)
            if not projection.is_small and norm(subspace.best(np.inf)[1]) > HOPELESS * before:
                break
            is_cut_short = norm(step) > radius / 2
            trial = self._improved(trial, subspace, step, tries=3 if is_fresh else 1)
            if is_cut_short and before - norm(trial.F) > FORESEEN * (before - norm(left)):
                radius *= 2
            elif is_fresh and norm(trial.F) > SLOW * before:
                slow += 1 if norm(trial.F) < before else MOST_SLOW_STEPS
            is_costly = self.tracker.iterations > most_iterations and norm(trial.F) > ENOUGH * first
            if slow >= MOST_SLOW_STEPS or is_costly:
                break
            is_fresh = norm(trial.F) > FAST * before or not number % REUSES or not projection.is_small
            if is_fresh:
                linear = _Linearization(projection, trial, rules.full, self.tracker)
        return trial if norm(trial.F) < max(ROUNDING, 1e-6 * first, 0.01 * self.share * trial.error) else None

    def _improved(self, trial: Iterate, subspace: Subspace, step: Array, tries: int) -> Iterate:
        """The step is shortened until it helps."""
        for _ in range(tries):
            if (following := self.at(trial.move + step)) and norm(following.F) < norm(trial.F):
                return following
            step = subspace.best(norm(step) / 3)[0]
        return trial

    def step(self, start: Iterate, linear: _Linearization, damping: float, is_last: bool) -> Iterate | None:
        """One step with damping, if the equations were nearly linear along it."""
        step = linear.subspace(start.F, damping).best(LONGEST_STEP)[0]
        self._is_done(start, step)
        trial = self.at(step, may_be_rash=is_last)
        return (
            trial
            if trial
            and (is_last or min(norm(trial.F + damping * step), norm(trial.F) / 2) < LINEAR * norm(start.F))
            else None
        )

    def _is_done(self, trial: Iterate, step: Array) -> bool:
        self.tracker.record(norm(step, axis=0), self.projection.residuals.model.controls.labels)
        return bool(norm(step) < max(self.share * trial.error, ROUNDING))
