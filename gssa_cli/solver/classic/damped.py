"""The article's algorithm as printed (section 2.2): simulate, integrate, regress, mix with weight ξ."""

import numpy as np

from gssa_cli.errors import SolveError
from gssa_cli.evaluation.simulation import Path
from gssa_cli.numerics import Array
from gssa_cli.numerics.regression import Regression
from gssa_cli.numerics.regression.lad import Vertices
from gssa_cli.numerics.regression.nonlinear import fit_exponential
from gssa_cli.policy.polynomial import Polynomial
from gssa_cli.solver.classic.problem import Problem, typical_size
from gssa_cli.solver.classic.tracker import Goal, Tracker


def solve_damped(problem: Problem, policy: Polynomial, xi: float, goal: Goal, tracker: Tracker) -> Polynomial:
    estimator = problem.settings.estimator
    names = problem.model.controls.labels + problem.model.states.labels
    vertices: Vertices = {}
    smallest, since_smallest = np.inf, 0
    path = problem.simulate(policy)  # Step 1
    while True:
        tracker.count()
        gaps = problem.gaps(policy, path, problem.nodes)  # Step 2
        X, y = policy.basis.design(path.states), path.controls.T + gaps

        tracker.regression = Regression(X, estimator, vertices=vertices)  # Step 3
        B_hat = (
            fit_exponential(X, y, policy.B, estimator) if policy.exponential else tracker.regression.fit(y)
        )

        policy = policy.with_coefficients((1 - xi) * policy.B + xi * B_hat)  # Step 5
        previous, path = path, problem.simulate(policy)

        change = tracker.record(_changes(previous, path), names)  # Step 4
        error = problem.error_size(gaps, path)
        if change < xi * goal.target(error):
            return policy
        smallest, since_smallest = (change, 0) if change < smallest else (smallest, since_smallest + 1)
        if since_smallest > 5 / xi and goal.tolerates_floor(change / xi, error):
            return policy
        if since_smallest > 100 / xi:
            raise SolveError(f"the path has stopped converging{tracker.standing}", "stalled")


def _changes(old: Path, new: Path) -> Array:
    """Equation (10) for each control and state; one that crosses zero is measured against its mean size."""
    before, after = np.vstack([old.controls, old.states]), np.vstack([new.controls, new.states])
    keeps_sign = (before.min(axis=1) > 1e-13) | (before.max(axis=1) < -1e-13)
    return np.abs(
        (after - before) / np.where(keeps_sign[:, None], before, typical_size(before)[:, None])
    ).mean(axis=1)
