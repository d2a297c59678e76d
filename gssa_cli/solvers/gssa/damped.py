"""The article's algorithm as printed (section 2.2). Nothing rescues it when a regression breaks down."""

import numpy as np

from gssa_cli.numerics import Array
from gssa_cli.numerics.regression import Regression, fit_exponential
from gssa_cli.numerics.regression.lad import Vertices
from gssa_cli.policy.polynomial import Polynomial
from gssa_cli.simulation.paths import Path
from gssa_cli.simulation.units import typical_size
from gssa_cli.solvers.gssa.problem import Goal, Problem
from gssa_cli.solvers.tracker import Tracker
from gssa_cli.support.errors import SolveError

# Without a new smallest change for this many whole steps, each of which takes 1/ξ iterations, the changes
# have reached their floor, and then the iteration has stalled.
STEPS_TO_FLOOR = 5
STEPS_TO_STALL = 100
NEAR_ZERO = 1e-13


def iterate(problem: Problem, policy: Polynomial, damping: "Damping", tracker: Tracker) -> Polynomial:
    estimator, vertices = problem.settings.estimator, Vertices()
    while True:
        # Step 1. Simulate the model under the coefficients B.
        path = problem.simulate(policy)

        # Step 2. Take each E[...] as Σ_j weight_j × f(node_j). The equations then imply the targets y.
        residuals = problem.expected_residuals(policy, path, problem.nodes)
        gaps = problem.gaps_from(residuals)
        y = path.controls.T + gaps

        # Step 3. Regress y on the polynomial's terms X.
        X = policy.basis.design(path.states)
        tracker.regression = regression = Regression(X, estimator, vertices=vertices)
        B_hat = fit_exponential(X, y, policy.B, estimator) if policy.exponential else regression.fit(y)

        # Step 4. Stop if the path is as it was in the last iteration.
        if damping.has_converged(path, problem.error_size(gaps, path)):
            return policy

        # Step 5. Move the share ξ of the way to the estimate.
        tracker.count()
        policy = policy.with_coefficients((1 - damping.xi) * policy.B + damping.xi * B_hat)


class Damping:
    """The weight ξ, and the article's criterion (10) on every state and control, which scales with it."""

    def __init__(self, problem: Problem, xi: float, goal: Goal, tracker: Tracker) -> None:
        self.xi, self._goal, self._tracker = xi, goal, tracker
        self._names = problem.model.controls.labels + problem.model.states.labels
        self._previous: Path | None = None
        self._smallest, self._idle = np.inf, 0

    def has_converged(self, path: Path, error: float) -> bool:
        """Raises if the changes have stopped shrinking."""
        previous, self._previous = self._previous, path
        if previous is None:
            return False
        change = self._tracker.record(path_changes(previous, path), self._names)
        if change < self.xi * self._goal.target(error):
            return True
        if change < self._smallest:
            self._smallest, self._idle = change, 0
        else:
            self._idle += 1
        if self._idle > STEPS_TO_STALL / self.xi:
            if self._goal.tolerates_rounding(change / self.xi):
                return True
            raise SolveError(f"the path has stopped converging{self._tracker.standing}", "stalled")
        return self._idle > STEPS_TO_FLOOR / self.xi and self._goal.tolerates_floor(change / self.xi, error)


def path_changes(old: Path, new: Path) -> Array:
    """Gives each control's and state's mean relative change; for one that crosses zero, to its mean size."""
    before, after = np.vstack([old.controls, old.states]), np.vstack([new.controls, new.states])
    keeps_sign = (before.min(axis=1) > NEAR_ZERO) | (before.max(axis=1) < -NEAR_ZERO)
    units = np.where(keeps_sign[:, None], before, typical_size(before)[:, None])
    return np.abs((after - before) / units).mean(axis=1)
