"""The Galerkin conditions on fixed points, their derivative, and an approximate inverse of that.

At each point the residuals r become u = A⁻¹r, the change in today's controls that would remove them. So the
fit does not depend on how an equation is written. With U = X K orthonormal, the policy solves F = Uᵀu = 0.
A change K E in the coefficients changes F by about E + M E Gᵀ, where M = Uᵀ E[X(s')] K and G is the mean of
A⁻¹C. That is a Sylvester equation in E.

These conditions can be nearly singular by accident, and a step that solved them would then spoil u. So the
steps lower a misfit, |F|² + a²|u|², with a small weight a. That is Galerkin's solution wherever it is well
determined, and the least-squares one elsewhere.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gssa_cli.accuracy.derivatives import controls_ahead
from gssa_cli.numerics import Array
from gssa_cli.numerics.sylvester import Doubling, Sylvester
from gssa_cli.policy.features import from_index, to_index
from gssa_cli.policy.protocol import Policy
from gssa_cli.policy.translation import structure_of
from gssa_cli.simulation.expectations import evaluate
from gssa_cli.simulation.nodes import Nodes
from gssa_cli.simulation.paths import Path
from gssa_cli.simulation.signs import signs_of
from gssa_cli.solvers.projection.residuals import Residuals
from gssa_cli.solvers.projection.spaces import FEW_TERMS, MarkovRegression, Space

LEAST_SQUARES = 0.03  # the weight of u in the misfit; with more, a fit leans on its own extrapolation
SATURATION = 0.5  # a linearization says nothing of a much larger u, so u levels off here
MOST_LOST = 0.003  # of the points' weight, that one move may take outside the model's domain
LEAST_LEFT = 0.3  # of a control that must keep its sign, after a move that is not rejected
MOST_UNKNOWNS = 1500  # in the Sylvester equation of a chain, whose matrix is full
FEW_FACTORS = 6  # distinct roots of G, up to which the Sylvester equation is solved exactly
OVERHEAD = 4e7  # the multiplications that could be done in the time that Python takes


@dataclass(frozen=True, eq=False)
class Iterate:
    """The policy that a move E (directions × controls) leads to."""

    move: Array
    policy: Policy
    path: Path
    binds: Array  # (points × conditions)
    slopes: Array  # of each point's u after it has levelled off; 0 outside the model's domain
    F: Array
    misfit: Array  # F, and then a little of u
    error: float  # the part of u that no move can remove: the error of approximation
    is_rejected: bool  # it takes a control most of the way to a zero that it must not cross


class Projection:
    """Moves start from the last policy, as nearly as the new terms can copy it."""

    def __init__(self, residuals: Residuals, space: Space) -> None:
        self.residuals, self.space, self._unit = residuals, space, residuals.units.unit
        parts = enumerate(np.split(residuals.points.states, space.markov_count, axis=1))
        designs = [finite(space.design(states, markov_state)) for markov_state, states in parts]
        self.regression = MarkovRegression(designs, residuals.weights, space.priors)
        self.ahead = controls_ahead(residuals.model)
        self._known_signs = signs_of(residuals.problem.model, residuals.problem.steady).controls
        self._signed = np.flatnonzero(self._known_signs != space.signs)  # but not in logarithms
        self._lost = 0.0  # of the points' weight, at the start
        self._solvers: dict[float, Sylvester] = {}

    @cached_property
    def _start(self) -> Array:
        return self.regression.fit(self.residuals.index)

    @cached_property
    def _signed_at_start(self) -> Array:
        """The controls that must keep their sign, or NaN where one has the wrong sign already."""
        start = self.regression.fitted(self._start[:, :, self._signed]).T
        return np.where(self._known_signs[self._signed, None] * start > 0, start, np.nan)

    def policy(self, move: Array) -> Policy:
        return self.space.policy(self._coefficients(move))

    def at(self, move: Array) -> Iterate | None:
        """Evaluates the conditions after a move, or gives None if it leaves the model's domain."""
        residuals, regression, B = self.residuals, self.regression, self._coefficients(move)
        index = np.ascontiguousarray(regression.fitted(B).T)
        policy, states = self.space.policy(B), residuals.points.states
        enforced = residuals.problem.within_limits(policy, residuals.model)
        path = Path(
            states, from_index(index, self.space.signs) if enforced is policy else enforced.controls(states)
        )
        nodes, shortfall = self._shortcut
        r = evaluate(residuals.model, residuals.problem.residuals, policy, path, nodes) + shortfall
        binds = residuals.correction.regime(r)
        u = residuals.correction.within(binds, r)
        if enforced is not policy:
            u += (index - to_index(path.controls, self.space.signs)).T / self._unit
        is_usable = np.isfinite(u.sum(axis=1))
        lost = regression.weights @ ~is_usable
        if not move.any():  # the copy of the last policy may be rough, and a move should mend it
            self._lost = min(lost, 10 * MOST_LOST)
        if lost > self._lost + MOST_LOST:
            return None
        u[~is_usable] = 0
        damping = is_usable / np.sqrt(1 + np.einsum("pi,pi->p", u, u) / SATURATION**2)
        u *= damping[:, None]
        misfit = self.misfit(u, B)
        F = misfit[: move.size].reshape(move.shape)
        explained = regression.projected(u)
        squares = np.einsum("p,pi,pi->", regression.weights, u, u) - np.vdot(explained, explained)
        is_rejected = bool((index[self._signed] / self._signed_at_start < LEAST_LEFT).any())
        return Iterate(
            move, policy, path, binds, damping**2, F, misfit, float(np.sqrt(max(squares, 0))), is_rejected
        )

    def misfit(self, u: Array, B: Array) -> Array:
        """Stacks F and a little of u. Both are linear in u and in the coefficients B."""
        F = self.regression.projected(u, B / self._unit)
        return np.r_[F.ravel(), (self.scales * u[:, self.ahead].T).ravel()]

    @cached_property
    def scales(self) -> Array:
        """What each point's u counts for in the misfit."""
        return LEAST_SQUARES * np.sqrt(self.regression.weights)

    def inverse(self, F: Array, damping: float) -> Array:
        """Gives the move E that would change F + damping × E by about this much."""
        if self._M_and_G is None:
            return F / (1 + damping)
        if self._doubling:
            return self._doubling.solve(F, damping)
        if damping not in self._solvers:
            M, G = self._M_and_G
            self._solvers = {damping: Sylvester(np.ones(len(M)), M, (1 + damping) * np.eye(len(G)), G)}
        return self._solvers[damping].solve(F)

    @cached_property
    def effort(self) -> float:
        """The multiplications in one evaluation or derivative and the step after it, very roughly."""
        residuals, size, count = self.residuals, self.space.size, len(self._unit)
        points, nodes = len(residuals.weights), self._shortcut[0].count * self.space.markov_count
        formulas = len(structure_of(*residuals.problem.residuals).nodes)
        return OVERHEAD + size * count * (6 * points + 20 * size) + points * nodes * (2 * size + 4 * formulas)

    def _coefficients(self, move: Array) -> Array:
        return self._start + self.regression.coefficients(move * self._unit)

    @cached_property
    def _shortcut(self) -> tuple[Nodes, Array | float]:
        """The nodes that integrate these terms exactly, and what they miss of the residuals, which then
        stays.
        """
        residuals, few = self.residuals, self.residuals.rules.for_cubics
        if few is None or not self.space.is_cubic:
            return residuals.rules.full, 0.0
        return few, residuals.r - evaluate(
            residuals.model, residuals.problem.residuals, residuals.policy, residuals.path, few
        )

    @cached_property
    def _doubling(self) -> Doubling | None:
        assert self._M_and_G
        M, G = self._M_and_G
        factors = len(np.unique(np.linalg.eigvals(G).round(8)))
        return Doubling(M, G) if factors > FEW_FACTORS and len(M) > FEW_TERMS else None

    @cached_property
    def next_design(self) -> Array:
        """E[X(s')] at each point."""
        residuals = self.residuals
        return finite(self.space.next_design(residuals.model, residuals.path, residuals.rules.cheap))

    @cached_property
    def _M_and_G(self) -> tuple[Array, Array] | None:
        residuals, following = self.residuals, self.next_design
        if not len(self.ahead) or (self.space.markov_count > 1 and self.regression.rank > MOST_UNKNOWNS):
            return None
        forward = finite(residuals.correction.forward(residuals.correction.regime(residuals.r)))
        mean = np.tensordot(self.regression.weights, forward, 1) if len(forward) > 1 else forward[0]
        if residuals.model.chain:  # where a constraint binds, the future may hardly matter
            following = (
                following * np.einsum("pij,ij->p", forward, mean)[:, None] / (np.vdot(mean, mean) + 1e-300)
            )
        G = np.zeros((len(mean), len(mean)))
        G[:, self.ahead] = mean
        return self.regression.in_coordinates(following), G


def finite(array: Array) -> Array:
    return array if np.isfinite(array.sum()) else np.nan_to_num(array, copy=False, posinf=0, neginf=0)
