"""Step 4 of a round: solving the Galerkin conditions F(E) = 0 for the change E in the coefficients.

The chord method, with Anderson's acceleration, does most of the work. Where it slows down, Newton's method
takes over, with steps from preconditioned GMRES within a trust region.

Where that fails too, pseudo-transient continuation solves F(E) + E/h = 0. That is like h periods of time
iteration: slow, but it heads for the stable solution from afar. Such a damped step is never a solution.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.linalg import norm

from gssa_cli.numerics import Array, linalg
from gssa_cli.numerics.anderson import Anderson
from gssa_cli.numerics.krylov import Subspace
from gssa_cli.numerics.linalg import lu_factor
from gssa_cli.policy.protocol import Policy
from gssa_cli.solvers.projection.galerkin import Iterate, Projection
from gssa_cli.solvers.projection.problem import ROUNDING
from gssa_cli.solvers.tracker import Tracker
from gssa_cli.support.errors import SolveError

TIME_STEPS = (np.inf, 300, 50, 10, 2, 1 / 3)  # h in periods, for each level of damping
MOST_STEPS = 12  # of Newton's method, and of GMRES within each; a root that exists is found in fewer
FAST = 0.3  # a step that leaves less than this share of F needs no better derivative
SLOW = 0.7  # three steps that leave more than this share end the search
LONGEST_STEP = 1.0  # in the controls' natural units, beyond which no linearization holds
NEAR_ROOT = 0.3  # of the error of approximation: at kinks and jumps, F may not get any smaller


@dataclass(frozen=True, eq=False)
class Step:
    """The policy that a round's coefficients give."""

    policy: Policy
    error: float  # of approximation
    damping: int  # the position of its h in TIME_STEPS


class Newton:
    """Solves one projection, until its steps are below `precision` times the error of approximation."""

    def __init__(self, projection: Projection, precision: float, tracker: Tracker) -> None:
        self._projection, self._precision, self._tracker = projection, precision, tracker
        self._start = self._at(np.zeros((projection.regression.rank, len(projection.space.signs))))
        self._nodes = projection.residuals.rules.cheap  # for derivatives, until they prove too rough
        self._jacobian: tuple[Iterate | None, Array] | None = None  # and the trial at which it holds
        self._factors: dict[float, tuple[Array, Array]] = {}

    def root(self) -> Step | None:
        """Gives the solution, or None if the steps stop shrinking short of one."""
        if self._start is None:
            return None
        if self._projection.residuals.problem.has_kinks:
            self._form_jacobian(self._start)
        near, is_root = self._chord(self._start)
        if not is_root and self._projection.is_small and not self._jacobian:
            self._nodes = self._projection.residuals.rules.full
            self._form_jacobian(near)
            near, is_root = self._chord(near)
        root = near if is_root else self._newton(near)
        return Step(self._projection.policy(root.move), root.error, 0) if root else None

    def damped_step(self, least_damping: int) -> Step:
        """Takes the longest step in pseudo-time along which the conditions are nearly linear."""
        if (start := self._start) is None:
            raise SolveError("the new terms cannot copy the last policy without leaving the model's domain")
        self._form_jacobian(start)
        for damping in range(max(least_damping, 1), len(TIME_STEPS)):
            shift, is_last = 1 / TIME_STEPS[damping], damping == len(TIME_STEPS) - 1
            step = self._krylov(start, shift).best(LONGEST_STEP)[0]
            self._is_done(start, step)
            trial = self._at(step, is_forced=is_last)
            if trial and (is_last or min(2 * norm(trial.F + shift * step), norm(trial.F)) < norm(start.F)):
                return Step(trial.policy, trial.error, damping)
        raise SolveError(f"every step leaves the model's domain{self._tracker.standing}", "stalled")

    def _chord(self, trial: Iterate) -> tuple[Iterate, bool]:
        """Steps by one approximate inverse while the steps shrink fast, and says whether they have ended."""
        mixer, step = Anderson(memory=5), -self._inverse(trial.F, 0)
        while not self._is_done(trial, step):
            following = self._at(mixer.mix(trial.move + step, step)) if norm(step) < LONGEST_STEP else None
            if following is None:
                return trial, False
            earlier, step = step, -self._inverse(following.F, 0)
            if not norm(step) <= FAST * norm(earlier):
                best = min(trial, following, key=lambda one: norm(one.F))
                return best, bool(norm(best.F) < ROUNDING)
            trial = following
        return replace(trial, move=trial.move + step), True

    def _newton(self, trial: Iterate) -> Iterate | None:
        radius, slow, rules = LONGEST_STEP, 0, self._projection.residuals.rules
        first, limit = norm(trial.F), self._tracker.iterations + 2 * MOST_STEPS
        for _ in range(MOST_STEPS):
            if self._tracker.iterations > limit and norm(trial.F) > FAST**2 * first:
                break
            subspace, before = self._krylov(trial, 0), norm(trial.F)
            step, left = subspace.best(radius)
            if self._is_done(trial, step) and norm(left) < FAST * before:
                return replace(trial, move=trial.move + step)
            if norm(subspace.best(np.inf)[1]) > SLOW * before:  # the Jacobian is nearly singular
                break
            earlier, trial = trial, self._line_search(trial, subspace, step)
            if norm(step) > radius / 2 and before - norm(trial.F) > (before - norm(left)) / 2:
                radius *= 2
            elif norm(trial.F) > SLOW * before and self._nodes is not rules.full:
                self._nodes, self._jacobian = rules.full, self._jacobian and (None, self._jacobian[1])
            elif norm(trial.F) > SLOW * before:
                slow += 1
                if slow == 3 or trial is earlier or self._is_near_root(trial):
                    break
        return trial if self._is_near_root(trial) else None

    def _is_near_root(self, trial: Iterate) -> bool:
        residuals = self._projection.residuals
        is_rough = residuals.problem.has_kinks or residuals.is_tilted or not residuals.rules.spacing
        return bool(norm(trial.F) < max(NEAR_ROOT * (1 if is_rough else 0.01) * trial.error, ROUNDING))

    def _line_search(self, trial: Iterate, subspace: Subspace, step: Array) -> Iterate:
        """Shortens the step until it makes F smaller. Gives `trial` itself if none does."""
        for _ in range(3):
            if (following := self._at(trial.move + step)) and norm(following.F) < norm(trial.F):
                return following
            step = subspace.best(norm(step) / 3)[0]
        return trial

    def _krylov(self, trial: Iterate, shift: float) -> Subspace:
        """Builds a subspace that holds the step, from products with the exact derivative."""

        def derivative(direction: Array) -> Array:
            if self._jacobian and self._jacobian[0] is trial:
                return (self._jacobian[1] @ direction.ravel()).reshape(direction.shape) + shift * direction
            self._tracker.count(self._projection.effort)
            return self._projection.derivative(trial, direction, self._nodes) + shift * direction

        subspace, direction = Subspace(trial.F), self._inverse(trial.F, shift)
        enough = FAST**2 * norm(trial.F), FAST**2 * norm(direction)
        for count in range(2 * MOST_STEPS):
            if not subspace.extend(direction, derivative):
                break
            left = subspace.best(LONGEST_STEP)[1]
            if count == 3:  # the preconditioner is poor, or out of date
                self._form_jacobian(trial)
            direction = self._inverse(left, shift)
            if norm(left) < enough[0] and norm(direction) < enough[1]:
                break
        if self._jacobian and self._jacobian[0] is trial:  # steepest descent serves a shortened step
            subspace.extend((trial.F.ravel() @ self._jacobian[1]).reshape(trial.F.shape), derivative)
        return subspace

    def _form_jacobian(self, trial: Iterate) -> None:
        """Makes the whole Jacobian the preconditioner, if the projection is small enough for that."""
        if self._projection.is_small and not (self._jacobian and self._jacobian[0] is trial):
            self._tracker.effort += trial.F.size**2 * (trial.F.size + len(trial.slopes))
            self._jacobian, self._factors = (trial, self._projection.jacobian(trial, self._nodes)), {}

    def _inverse(self, F: Array, shift: float) -> Array:
        if not self._jacobian:
            return self._projection.inverse(F, shift)
        if shift not in self._factors:
            self._factors[shift] = lu_factor(self._jacobian[1] + shift * np.eye(F.size))
        return linalg.lu_solve(self._factors[shift], F.ravel(), check_finite=False).reshape(F.shape)

    def _at(self, move: Array, is_forced: bool = False) -> Iterate | None:
        self._tracker.count(self._projection.effort)
        trial = self._projection.at(move)
        return trial if trial and (is_forced or not trial.is_rejected) else None

    def _is_done(self, trial: Iterate, step: Array) -> bool:
        self._tracker.record(norm(step, axis=0), self._projection.residuals.model.controls.labels)
        return bool(norm(step) < max(self._precision * trial.error, ROUNDING / 10))
