"""The stability root: the nonlinear counterpart of Blanchard and Kahn's condition.

A change d in tomorrow's policy changes today's by -A⁻¹ E[C d(s')]. If the largest root of that operator is 1
or more, the future does not fade away. The equations then have other solutions beside this one, or this one
is the finite value of a sum that diverges. The operator is approximated on polynomials d.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from gssa_cli.accuracy.derivatives import (
    MOST_CONTROLS,
    Derivatives,
    PolicyChange,
    change_in,
    derivatives_at_steady_state,
    derivatives_by_point,
)
from gssa_cli.model.model import Model
from gssa_cli.model.perturbation.linear import LinearSolution
from gssa_cli.model.steady.search import SteadyState
from gssa_cli.numerics import Array
from gssa_cli.numerics.basis import is_moving, monomials, term_count
from gssa_cli.numerics.krylov import Operator, largest_roots
from gssa_cli.policy.features import FeaturePolicy, Features
from gssa_cli.policy.protocol import Policy
from gssa_cli.simulation.nodes import Nodes, modest_nodes
from gssa_cli.simulation.paths import Path
from gssa_cli.simulation.signs import signs_of
from gssa_cli.simulation.units import Units
from gssa_cli.support.records import record

POINTS = 384  # of the path, on which the operator is measured
CLOSER_POINTS = 2500  # for a second look at a root that is not below 1
MOST_NODES = 12  # for next period's shocks, since a derivative needs no finer rule
MOST_TERMS = 30  # of the polynomials d
HIGHEST_DEGREE = 6  # of those, beyond which the edge of the sample gives false roots
POINTS_A_TERM = 8  # for each Markov state
OUTLIER = 30  # times a large response; there A is nearly singular
NEAR_ONE = 0.99  # above this a root decides the status, and is computed a hundred times more closely
ROUGH = 1e-3  # the precision of any other root
MOST_STEPS = 40  # of Arnoldi's method
AGREEMENT = 0.03  # between two degrees of d, for a root above 1 to be believed


@record
class Response:
    """How a policy's equations respond to it, at some points of its path, in every state of a chain."""

    model: Model
    steady: SteadyState
    policy: Policy
    whole_path: Path
    points: int = POINTS

    @cached_property
    def units(self) -> Units:
        return Units.of(self.model, self.steady, signs_of(self.model, self.steady).controls != 0)

    @cached_property
    def nodes(self) -> Nodes:
        return modest_nodes(self.model, MOST_NODES)

    @property
    def _markov_count(self) -> int:
        return len(self.model.chain.transition) if self.model.chain else 1

    @cached_property
    def path(self) -> Path:
        count, chain = self.whole_path.states.shape[1], self.model.chain
        path = self.whole_path.at(
            np.arange(0, count, max(count // max(self.points // self._markov_count, 3 * POINTS_A_TERM), 1))
        )
        if not chain:
            return path
        states = np.tile(path.states, self._markov_count)
        states[chain.rows] = np.repeat(chain.values, path.states.shape[1], axis=1)
        return Path(states, self.policy.controls(states))

    @cached_property
    def derivatives(self) -> Derivatives:
        """They are NaN at the points that do not count."""
        model = self.model
        if model.controls.size <= MOST_CONTROLS:
            found = derivatives_by_point(
                model, model.residuals, self.policy, self.path, self.nodes, self.units
            )
            size = np.sqrt(np.einsum("pij,pij->p", found.forward, found.forward))
            if np.isfinite(size).any():
                large = np.sort(size)[int(0.9 * (np.isfinite(size).sum() - 1))]
                found.inverse[~(size <= OUTLIER * large)] = found.forward[~(size <= OUTLIER * large)] = np.nan
                return found
        return derivatives_at_steady_state(model, self.steady, self.policy, self.units)

    @cached_property
    def weights(self) -> Array:
        """The weights of the points in the ergodic distribution."""
        weights = np.isfinite(self.derivatives.inverse[:, 0, 0]) * 1.0
        if self.model.chain and len(weights) > 1:
            weights *= np.repeat(self.model.chain.stationary + 1e-12, len(weights) // self._markov_count)
        return weights / weights.sum()

    @cached_property
    def mean_forward(self) -> Array:
        """The mean of A⁻¹C."""
        return np.tensordot(self.weights, np.nan_to_num(self.derivatives.forward), 1)

    @cached_property
    def rows(self) -> Array:
        """The continuous states that matter."""
        matters = is_moving(self.path.states) & ~self.model.passive
        if self.model.chain:
            matters[self.model.chain.rows] = False
        return np.flatnonzero(matters)

    @cached_property
    def root(self) -> float | None:
        """The stability root, or None if the equations do not determine today's controls."""
        if not np.isfinite(self.weights).all():
            return None
        if not len(self.derivatives.ahead):
            return 0.0
        if len(self.derivatives.A) == 1 or len(self.rows) > MOST_CONTROLS:
            return self.constant_root
        most = min(MOST_TERMS, self.path.states.shape[1] // self._markov_count // POINTS_A_TERM)
        degrees = [d for d in range(HIGHEST_DEGREE, 0, -1) if d == 1 or term_count(len(self.rows), d) <= most]
        if (root := self._root_on(degrees[0])) < 1:
            return root
        # A polynomial can have false roots, from the few points at the edge of the sample.
        closer = replace(self, points=CLOSER_POINTS)
        if (root := closer._root_on(degrees[0])) < 1:
            return root
        return _believable([root, *(closer._root_on(degree) for degree in [*degrees[1:], 0])])

    @cached_property
    def leading(self) -> tuple[float, Array]:
        roots, vectors = np.linalg.eig(self.mean_forward[self.derivatives.ahead])
        vector = vectors[:, np.argmax(np.abs(roots))]
        return float(np.abs(roots).max()), vector.real + vector.imag

    @property
    def constant_root(self) -> float:
        """The root for a constant d. It is the largest in a linear model."""
        return self.leading[0] if len(self.derivatives.ahead) else 0.0

    def operator(self, degree: int) -> tuple[Operator, Array]:
        """Gives the operator on coordinates (Markov states × terms × controls ahead), and the terms U."""
        model, path, ahead, rows = self.model, self.path, self.derivatives.ahead, self.rows
        states = path.states[:, : path.states.shape[1] // self._markov_count]
        terms = tuple(monomials(len(rows), max(degree, 1)))
        whitener = np.diag(1 / states[rows].std(axis=1))
        logged, centre = np.zeros(len(rows), dtype=bool), states[rows].mean(axis=1)
        features = Features(rows, logged, model.bounds[:, rows], centre, whitener, 1e6, terms)  # never frozen
        X = features.design(states) * (np.arange(len(terms)) < term_count(len(rows), degree))
        U, s, Vt = np.linalg.svd(X, full_matrices=False)
        kept = s > 1e-5 * s[0]  # the states may lie on a curve
        U, K = U[:, kept], Vt[kept].T / s[kept] * np.sqrt(len(U))
        plain = np.zeros(model.controls.size, dtype=int)

        def operator(d: Array) -> Array:
            B = np.zeros((self._markov_count, len(terms), model.controls.size))
            B[:, :, ahead] = (K @ d) * self.units.unit[ahead]
            tomorrow = FeaturePolicy(
                degree, features, B, plain, model.chain, np.zeros((len(rows), len(plain)))
            )
            change = PolicyChange(np.zeros_like(path.controls), tomorrow, self.units.relative)
            today = self.derivatives.solved(
                change_in(model, model.residuals, self.policy, path, self.nodes, change)
            )
            today[~np.isfinite(today)] = 0
            return -U.T @ today[:, ahead].reshape(self._markov_count, len(U), -1) / np.sqrt(len(U))

        return operator, U

    def _root_on(self, degree: int) -> float:
        operator, U = self.operator(degree)
        start = np.tile(np.outer(U.sum(axis=0), self.leading[1]), (self._markov_count, 1, 1))
        estimates = [self.constant_root]
        for root in largest_roots(operator, start, MOST_STEPS):
            estimates.append(root)
            is_close_call = root > NEAR_ONE or self.model.chain is not None
            last, tolerance = (3, ROUGH / 100) if is_close_call else (2, ROUGH)
            if len(estimates) > 3 and np.ptp(estimates[-last:]) < tolerance:
                break
        return estimates[-1]


def _believable(roots: list[float]) -> float:
    """Picks among estimates of falling degree. One above 1 counts only if the lower degrees lead up to it.

    A true root is approached from below by shrinking steps, and the estimate before it is above 1 too.
    """
    for position, root in enumerate(roots[:-1]):
        steps = -np.diff(roots[position : position + 4])
        is_approached = (steps > -ROUGH).all() and (np.diff(steps) > -ROUGH).all()
        if root < 1 or (is_approached and steps[0] <= min(AGREEMENT, root - 1)):
            return root
    return roots[-1]


def root_without_risk(linear: LinearSolution, slope: Array) -> float:
    d = linear.linearization
    forward = np.linalg.lstsq(d.r_x + d.r_next @ slope @ d.g_x, d.r_next)[0]
    return float(np.abs(np.linalg.eigvals(forward)).max())
