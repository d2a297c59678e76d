"""Turning the article's update G = R(y) - B into a Newton step D, on a frozen sample.

X holds the polynomial's terms today, and N their expectation next period. A and C are the derivatives of
x - y in today's and next period's controls. Changing B by D then changes x - y by about

    L(D) = X D Aᵀ + N D Cᵀ.

The regression is R(y) = K Uᵀy, where K is its whitener and U = X K. The step D = G + K H that removes the
next update solves

    (I - UᵀU) H + Uᵀ L(K H) = Uᵀ (X G - L(G)).

U is orthonormal, or shorter where the regression shrinks, so this is well conditioned even if X is not.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from gssa_cli.numerics import Array, linalg
from gssa_cli.numerics.integration import Rule
from gssa_cli.numerics.parallel import product, slices
from gssa_cli.numerics.regression import Regression, linearized_step
from gssa_cli.numerics.regression.lad import Vertices
from gssa_cli.numerics.sylvester import Sylvester
from gssa_cli.policy.polynomial import Polynomial
from gssa_cli.simulation.expectations import expected_design
from gssa_cli.simulation.nodes import PathNodes, cheaper, fixed_nodes
from gssa_cli.simulation.paths import Path
from gssa_cli.simulation.units import mean_size, typical_size
from gssa_cli.solvers.gssa.problem import Problem
from gssa_cli.solvers.tracker import Tracker

CHEAP_NODES = 24
NODES_FOR_DESIGN = 100
BLOCK_NUMBERS = 2**23  # of next period's terms, held at once
DIFFERENCE = 1e-7  # the relative change of a control from which a derivative is taken
MOST_UNKNOWNS = 3000  # coefficients, for a dense Jacobian
MOST_CONTROLS = 30  # for the same, since each costs two evaluations
UNSHRUNK = 1 - 1e-4  # a direction of which the regression keeps more counts as kept whole


class FrozenSample:
    """An expensive rule is used once, for the policy that was simulated.

    After that a cheap rule stands in for it, corrected by their difference under that policy.
    """

    def __init__(
        self, problem: Problem, policy: Polynomial, path: Path, tracker: Tracker, vertices: Vertices
    ) -> None:
        self.problem, self.policy, self.path, self._tracker = problem, policy, path, tracker
        tracker.count()
        self._first_gaps = problem.gaps(policy, path, problem.nodes)
        self.error = problem.error_size(self._first_gaps, path)
        tracker.regression = None  # frees a matrix as large as X
        self.regression = tracker.regression = Regression(
            policy.basis.design(path.states), problem.settings.estimator, vertices=vertices, overwrite=True
        )
        self.first_update = self._regress(policy, self._first_gaps)
        self._units = 1.0 if policy.exponential else typical_size(path.controls)
        self._cheap = cheaper(problem.nodes, problem.shocks, CHEAP_NODES)
        self._correction: Array | None = None

    @cached_property
    def terms(self) -> Array:
        """X. The regression has normalized its own in place, so this second matrix is made only if needed."""
        return self.policy.basis.design(self.path.states)

    def under(self, policy: Polynomial) -> Path:
        return Path(self.path.states, policy.from_index(self.regression.design.fitted(policy.B)))

    def update(self, policy: Polynomial) -> Array:
        """Computes R(y) - B: the article's update, before damping."""
        gaps = self._cheap_gaps(policy, self.under(policy))
        if self._cheap is not self.problem.nodes:
            if self._correction is None:
                self._correction = self._first_gaps - self._cheap_gaps(self.policy, self.path)
            gaps += self._correction
        return self._regress(policy, gaps)

    def next_designs(self, path: Path) -> Iterator[tuple[slice, Array]]:
        """Yields E[X(s')] by blocks of periods. It only steers, so a rule exact for the degree will do."""
        nodes, shocks = self.problem.nodes, self.problem.shocks
        enough = Rule("Q", self.policy.basis.degree // 2 + 1)
        if shocks.node_count(enough) < min(nodes.count, NODES_FOR_DESIGN):
            nodes = fixed_nodes(shocks, enough)
        nodes = cheaper(nodes, shocks, NODES_FOR_DESIGN)
        for periods in slices(path.states.shape[1], BLOCK_NUMBERS // self.policy.basis.size):
            part = Path(path.states[:, periods], path.controls[:, periods])
            own = PathNodes(nodes.shocks[:, periods]) if isinstance(nodes, PathNodes) else nodes
            yield periods, expected_design(self.problem.model, self.policy.basis, part, own)

    def derivatives(self, policy: Polynomial, path: Path) -> tuple[Array, Array]:
        """Gives the relative slopes of x - y in the controls today and ahead, as (moved × periods × gap)."""
        sizes = typical_size(path.controls)
        base = self._cheap_gaps(policy, path)
        today, ahead = [], []
        for shift in DIFFERENCE * np.diag(np.ones_like(sizes) if policy.exponential else sizes):
            controls = policy.from_index(policy.to_index(path.controls) + shift[:, None])
            today.append(base - self._cheap_gaps(policy, Path(path.states, controls)))
            shifted = policy.with_coefficients(np.vstack([policy.B[0] + shift, policy.B[1:]]))
            ahead.append(base - self._cheap_gaps(shifted, path))
        scale = DIFFERENCE * (path.controls.T if policy.exponential else sizes)
        return np.array(today) / scale, np.array(ahead) / scale

    def _cheap_gaps(self, policy: Polynomial, path: Path) -> Array:
        self._tracker.count()
        return self.problem.gaps(policy, path, self._cheap)

    def size(self, step: Array) -> float:
        """Gives the largest, over the controls, of the mean relative change that a step makes."""
        changes = mean_size(self.regression.design.fitted(step)) / self._units
        return self._tracker.record(changes, self.problem.model.controls.labels)

    def _regress(self, policy: Polynomial, gaps: Array) -> Array:
        if policy.exponential:
            return linearized_step(self.terms, policy.B, gaps, self.problem.settings.estimator)
        return self.regression.step(gaps, policy.B)


class NewtonStepper(ABC):
    def __init__(self, sample: FrozenSample, policy: Polynomial, path: Path) -> None:
        regression = sample.regression
        whitener = regression.whitener()
        today, ahead = regression.coordinates(sample.next_designs(path))
        self._kept = np.ones(whitener.shape[1])  # the diagonal of UᵀU
        if regression.shrinks:
            self._kept, rotation = np.linalg.eigh(product(today, whitener))
            self._kept[self._kept > UNSHRUNK] = 1
            whitener = product(whitener, rotation)
            today, ahead = product(rotation.T, today), product(rotation.T, ahead)
        self._whitener, self._whitened_today, self._whitened_ahead = whitener, today, ahead  # K, UᵀX and UᵀN
        # Work in relative changes of the controls; those of an exponential form are relative already.
        self._sizes = typical_size(path.controls)
        self._units = np.ones(len(self._sizes)) if policy.exponential else self._sizes

    def step(self, G: Array) -> Array:
        return G + product(self._whitener, self._correction(G / self._units)) * self._units

    def fitted(self, D: Array) -> Array:
        """Gives the relative change in fitted values that D makes, in orthonormal coordinates."""
        return product(self._whitened_today, D) / self._units

    @abstractmethod
    def _correction(self, G: Array) -> Array:
        """Gives H, for an update G in relative units."""


class SteadyNewton(NewtonStepper):
    """A and C are those of the steady state, so the equation is Sylvester's and no Jacobian is formed."""

    def __init__(self, sample: FrozenSample, policy: Polynomial, path: Path) -> None:
        super().__init__(sample, policy, path)
        relative = self._sizes / self._sizes[:, None]
        self._slope_today = sample.problem.slope_today * relative
        self._slope_ahead = sample.problem.slope_ahead * relative
        forecast = product(self._whitened_ahead, self._whitener)
        self._sylvester = Sylvester(self._kept, forecast, self._slope_today, self._slope_ahead)

    def _correction(self, G: Array) -> Array:
        today, ahead = product(self._whitened_today, G), product(self._whitened_ahead, G)
        return self._sylvester.solve(today - today @ self._slope_today.T - ahead @ self._slope_ahead.T)


class PointwiseNewton(NewtonStepper):
    """A and C vary by point, as near a constraint or under large risk. It costs 2 evaluations a control."""

    def __init__(self, sample: FrozenSample, policy: Polynomial, path: Path) -> None:
        super().__init__(sample, policy, path)
        self._terms = sample.terms
        self._next_terms = np.vstack([terms for _, terms in sample.next_designs(path)])
        self._slopes_today, self._slopes_ahead = sample.derivatives(policy, path)
        self._whitened = U = product(self._whitener.T, self._terms.T).T
        U_next = product(self._next_terms, self._whitener)

        def block(gap: int, moved: int) -> Array:
            A, C = self._slopes_today[moved, :, gap, None], self._slopes_ahead[moved, :, gap, None]
            return product(U.T, A * U + C * U_next)

        controls = range(len(self._units))
        jacobian = np.block([[block(gap, moved) for moved in controls] for gap in controls])
        self._factors = linalg.lu_factor(jacobian + np.diag(np.tile(1 - self._kept, len(controls))))

    @staticmethod
    def is_affordable(policy: Polynomial) -> bool:
        return policy.B.size <= MOST_UNKNOWNS and policy.B.shape[1] <= MOST_CONTROLS

    def _correction(self, G: Array) -> Array:
        today, ahead = self._terms @ G, self._next_terms @ G
        change = np.einsum("mtg,tm->tg", self._slopes_today, today)
        change += np.einsum("mtg,tm->tg", self._slopes_ahead, ahead)
        right = self._whitened.T @ (today - change)
        return linalg.lu_solve(self._factors, right.T.ravel(), check_finite=False).reshape(right.T.shape).T
