"""The stability root: the nonlinear counterpart of Blanchard and Kahn's condition.

A change d in tomorrow's policy changes today's by -A⁻¹ E[C d(s')]. If the largest root of that operator is 1
or more, the future does not fade away. The equations then have other solutions beside this one, or this one
is the finite value of a sum that diverges. The operator is approximated on polynomials d.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gssa_cli.evaluation.derivatives import (
    MOST_CONTROLS,
    Derivatives,
    Units,
    derivatives_at_steady_state,
    derivatives_by_point,
    typical_size,
)
from gssa_cli.evaluation.expectations import evaluate
from gssa_cli.evaluation.nodes import Nodes, modest_nodes
from gssa_cli.evaluation.signs import signs_of
from gssa_cli.evaluation.simulation import Path
from gssa_cli.model.model import Model
from gssa_cli.model.steady_state import SteadyState
from gssa_cli.numerics import Array
from gssa_cli.numerics.basis import Basis, is_moving, term_count
from gssa_cli.numerics.krylov import largest_roots
from gssa_cli.policy.nudged import Nudged
from gssa_cli.policy.polynomial import Polynomial
from gssa_cli.policy.protocol import Policy

POINTS, CLOSER_POINTS = 384, 5000
MOST_NODES, MOST_TERMS, HIGHEST_DEGREE, MOST_STATES = 12, 30, 6, 60
STEP = 1e-6
OUTLIER = 30  # times a large response; there A is nearly singular
# Far below 1 a rough root will do. Near 1 it decides the status, and gets more steps.
NEAR_ONE, ROUGH, FINE, LEAST_STEPS, MOST_STEPS = 0.99, 1e-3, 1e-5, 3, 40
SLOWEST_FADING, FADED = 0.9999, 0.01
AGREEMENT = 0.03  # between two degrees of d, for a root above 1 to be believed


@dataclass(frozen=True, eq=False)
class Response:
    """How a policy's equations respond to it, at some points of its path."""

    model: Model
    steady: SteadyState
    policy: Policy
    whole_path: Path
    points: int = POINTS

    @cached_property
    def units(self) -> Units:
        relative = signs_of(self.model, self.steady).controls != 0
        return Units(relative, np.where(relative, 1, typical_size(self.whole_path.controls)))

    @cached_property
    def _nodes(self) -> Nodes:
        return modest_nodes(self.model, MOST_NODES)

    @cached_property
    def _sampled(self) -> tuple[Path, Derivatives]:
        model, count = self.model, self.whole_path.states.shape[1]
        path = self.whole_path.at(np.arange(0, count, max(count // self.points, 1)))
        if model.controls.size <= MOST_CONTROLS:
            found = derivatives_by_point(model, model.residuals, self.policy, path, self._nodes, self.units)
            size = np.linalg.norm(found.forward, axis=(1, 2))
            if np.isfinite(size).any():
                kept = np.flatnonzero(size <= OUTLIER * np.quantile(size[np.isfinite(size)], 0.9))
                return path.at(kept), found.at(kept)
        return path, derivatives_at_steady_state(model, self.steady, self.policy, self.units)

    @property
    def derivatives(self) -> Derivatives:
        return self._sampled[1]

    @cached_property
    def mean_forward(self) -> Array:
        """The mean of A⁻¹C."""
        return self.derivatives.forward.mean(axis=0)

    @cached_property
    def root(self) -> float | None:
        """None if the equations do not determine today's controls."""
        path, derivatives = self._sampled
        if not np.isfinite(self.mean_forward).all():
            return None
        if not len(derivatives.ahead):
            return 0.0
        matters = is_moving(path.states) & ~self.model.passive
        if len(derivatives.A) == 1 or not 0 < matters.sum() <= MOST_STATES:
            return self.constant_root
        most = min(MOST_TERMS, path.states.shape[1] // 8)
        degree = max(d for d in range(HIGHEST_DEGREE + 1) if d <= 1 or term_count(int(matters.sum()), d) <= most)
        root = self._root_on(matters, degree)
        if root < 1:
            return root
        # A polynomial can have false roots, from the few points at the edge of the sample.
        closer = replace(self, points=CLOSER_POINTS)
        roots = [closer._root_on(matters, lower) for lower in range(degree, 0, -1)]
        if __import__("os").environ.get("R"): print("roots", root, np.round(roots,4), self.constant_root)
        return _believable([*roots, closer.constant_root])

    @cached_property
    def constant_root(self) -> float:
        """The root for a constant d. It is the largest in a linear model."""
        return float(np.abs(np.linalg.eigvals(self.mean_forward[self.derivatives.ahead])).max(initial=0))

    def _root_on(self, matters: Array, degree: int) -> float:
        (path, derivatives), model, ahead = self._sampled, self.model, self.derivatives.ahead
        basis = Basis.for_sample("hermite", degree, False, path.states * matters[:, None], model.bounds)
        U, s, Vt = np.linalg.svd(basis.design(path.states), full_matrices=False)
        kept = s > 1e-5 * s[0]  # the states may lie on a curve
        U, K = U[:, kept], Vt[kept].T / s[kept] * np.sqrt(len(U))

        def residuals(d: Array) -> Array:
            B = np.zeros((basis.size, model.controls.size))
            B[:, ahead] = STEP * (K @ d) * self.units.unit[ahead]
            nudged = Nudged(self.policy, Polynomial(basis, B, False), self.units.relative)
            return evaluate(model, model.residuals, nudged, path, self._nodes)

        def operator(d: Array) -> Array:
            change = derivatives.solved(residuals(d) - unchanged)[:, ahead]
            return U.T @ np.nan_to_num(change) / (-STEP * np.sqrt(len(U)))

        unchanged = residuals(np.zeros((K.shape[1], len(ahead))))
        roots, vectors = np.linalg.eig(self.mean_forward[ahead])
        leading = vectors[:, np.argmax(np.abs(roots))]
        estimates = [self.constant_root]
        for root in largest_roots(operator, np.outer(U.sum(axis=0), leading.real + leading.imag), MOST_STEPS):
            estimates.append(root)
            tolerance = FINE if root > NEAR_ONE else ROUGH
            if len(estimates) > LEAST_STEPS and np.ptp(estimates[-2 - (root > NEAR_ONE) :]) < tolerance:
                break
        return estimates[-1]

    def policy_errors(self, residuals: Array) -> Array:
        """Each control's mean relative error, estimated from the residuals along the whole path.

        The error obeys d = A⁻¹r - A⁻¹C d', which is run backward with the realized d'. Each pass doubles the
        horizon that has been added up.
        """
        ahead, controls = self.derivatives.ahead, self.whole_path.controls
        d = np.median(self.derivatives.inverse, axis=0) @ residuals
        forward = -self.mean_forward / max(self.constant_root / SLOWEST_FADING, 1)
        later, power, horizon = d[ahead], forward[ahead], 1
        while horizon < d.shape[1] and np.abs(power).sum(axis=1).max(initial=0) > FADED:
            later[:, :-horizon] += power @ later[:, horizon:]
            power, horizon = power @ power, 2 * horizon
        d[:, :-1] += forward @ later[:, 1:]
        return np.abs(d * self.units.at(controls)).mean(axis=1) / typical_size(controls)


def _believable(roots: list[float]) -> float:
    """From estimates of falling degree. One above 1 counts only if the lower degrees lead up to it."""
    for root, lower, lowest in zip(roots, roots[1:], [*roots[2:], roots[-1]], strict=False):
        if root < 1 or abs(root - lower) <= max(min(AGREEMENT, root - 1, abs(lower - lowest)), FINE * 100):
            return root
    return roots[-1]
