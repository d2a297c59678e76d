"""Step 4 of a round: solving the Galerkin conditions F(E) = 0 for the change E in the coefficients.

Levenberg-Marquardt steps lower the misfit of `galerkin.py`. They begin with a rough Jacobian, and get a more
exact one whenever a step gains less than it promised.

Where they fail, pseudo-transient continuation solves F(E) + E/h = 0. That is like h periods of time
iteration: slow, but it heads for the stable solution from afar. Such a damped step is never a solution.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.linalg import norm

from gssa_cli.numerics import Array
from gssa_cli.policy.protocol import Policy
from gssa_cli.solvers.projection.galerkin import Iterate, Projection
from gssa_cli.solvers.projection.jacobians import Jacobian, jacobian_of
from gssa_cli.solvers.projection.problem import ROUNDING
from gssa_cli.solvers.tracker import Tracker
from gssa_cli.support.errors import SolveError

TIME_STEPS = (np.inf, 300, 50, 10, 2, 1 / 3)  # h in periods, for each level of damping
MOST_STEPS = 16  # a root that exists is found in fewer
LONGEST_STEP = 1.0  # in the controls' natural units, beyond which no linearization holds
NEAR_ROOT = 0.3  # of the error of approximation, below which F counts as zero


@dataclass(frozen=True, eq=False)
class Step:
    """The policy that a round's coefficients give."""

    policy: Policy
    error: float  # of approximation
    damping: int  # the position of its h in TIME_STEPS


class Newton:
    """Solves one projection, until its steps are below `precision` times the error of approximation."""

    def __init__(self, projection: Projection, precision: float, is_rough: bool, tracker: Tracker) -> None:
        self._projection, self._precision, self._tracker = projection, precision, tracker
        self._start = self._at(np.zeros((projection.regression.rank, len(projection.space.signs))))
        self.is_rough = is_rough  # whether the Jacobian does without integration, until that proves too rough

    def root(self) -> Step | None:
        """Lowers the misfit by steps within a trust region, and gives None if F does not end near zero."""
        if (trial := self._start) is None:
            return None
        residuals, radius, failures = self._projection.residuals, LONGEST_STEP, 0
        jacobian, formed_at = self._first_jacobian, trial
        for _ in range(MOST_STEPS):
            step, promised = jacobian.step(trial, radius)
            if self._is_negligible(trial, step) and self._is_within(trial, NEAR_ROOT):
                return Step(self._projection.policy(trial.move + step), trial.error, 0)
            is_exact = formed_at is trial and not self.is_rough
            if promised**2 >= norm(trial.misfit) ** 2 * (1 - self._precision / 2):  # no step can gain much
                if is_exact or self._is_within(trial, NEAR_ROOT):
                    break
                gain = 0.0
            else:
                trial, gain = self._tried(trial, step, promised)
            # At a kink the misfit is not smooth, and further steps would bring little.
            if residuals.problem.has_kinks and self._is_within(
                trial, self._precision if gain > 0.8 else NEAR_ROOT
            ):
                break
            if gain > 0.5:
                radius = max(radius, 2 * norm(step))
            elif is_exact:
                radius, failures = norm(step) / (2 if gain > 0 else 4), failures + 1
            if failures > (1 if self._is_within(trial, NEAR_ROOT) else MOST_STEPS / 4):
                break
            if gain < 0.8 and not (is_exact and gain <= 0):
                nodes, self.is_rough = residuals.rules.full if failures > 1 else residuals.rules.cheap, False
                jacobian, formed_at = jacobian_of(self._projection, trial, nodes, self._tracker), trial
        if not self._is_within(trial, NEAR_ROOT):
            return None
        return Step(self._projection.policy(trial.move), trial.error, 0)

    def damped_step(self, least_damping: int) -> Step:
        """Takes the longest step in pseudo-time along which the conditions are nearly linear."""
        if (start := self._start) is None:
            raise SolveError("the new terms cannot copy the last policy without leaving the model's domain")
        for damping in range(max(least_damping, 1), len(TIME_STEPS)):
            shift, is_last = 1 / TIME_STEPS[damping], damping == len(TIME_STEPS) - 1
            step = self._first_jacobian.step(start, LONGEST_STEP, shift)[0]
            self._is_negligible(start, step)
            trial = self._at(step, is_forced=is_last)
            if trial and (is_last or min(2 * norm(trial.F + shift * step), norm(trial.F)) < norm(start.F)):
                return Step(trial.policy, trial.error, damping)
        raise SolveError(f"every step leaves the model's domain{self._tracker.standing}", "stalled")

    @cached_property
    def _first_jacobian(self) -> Jacobian:
        assert self._start
        nodes = None if self.is_rough else self._projection.residuals.rules.cheap
        return jacobian_of(self._projection, self._start, nodes, self._tracker)

    def _tried(self, trial: Iterate, step: Array, promised: float) -> tuple[Iterate, float]:
        """Takes the step if it lowers the misfit, and gives the share of the promised fall that it brings."""
        before, following = norm(trial.misfit), self._at(trial.move + step)
        gain = float((before - norm(following.misfit)) / (before - promised)) if following else 0.0
        return following if following and gain > 0 else trial, gain

    def _at(self, move: Array, is_forced: bool = False) -> Iterate | None:
        self._tracker.count(self._projection.effort)
        trial = self._projection.at(move)
        return trial if trial and (is_forced or not trial.is_rejected) else None

    def _is_within(self, trial: Iterate, share: float) -> bool:
        """Says whether F is below this share of the error of approximation."""
        return bool(norm(trial.F) < max(share * trial.error, ROUNDING))

    def _is_negligible(self, trial: Iterate, step: Array) -> bool:
        self._tracker.record(norm(step, axis=0), self._projection.residuals.model.controls.labels)
        return bool(norm(step) < max(self._precision * trial.error, ROUNDING))
