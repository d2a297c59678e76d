"""The Galerkin conditions on fixed points, their derivative, and an approximate inverse of that.

At each point the residuals r become u = A⁻¹r, the change in today's controls that would remove them. So the
fit does not depend on how an equation is written. With U = X K orthonormal, the policy solves F = Uᵀu = 0.
A change K E in the coefficients changes F by about E + M E Gᵀ, where M = Uᵀ E[X(s')] K and G is the mean of
A⁻¹C. That is a Sylvester equation in E.
"""

from dataclasses import dataclass
from functools import cached_property
from types import SimpleNamespace

import numpy as np

from gssa_cli.accuracy.derivatives import PolicyChange, change_in, controls_ahead, with_movable_future
from gssa_cli.numerics import Array, linalg
from gssa_cli.numerics.machine import Rows, derivatives
from gssa_cli.numerics.sylvester import Doubling, Sylvester
from gssa_cli.policy.adaptive import from_index
from gssa_cli.policy.protocol import Policy, selected
from gssa_cli.policy.structure import structure_of
from gssa_cli.simulation.expectations import Integration, evaluate
from gssa_cli.simulation.nodes import Nodes
from gssa_cli.simulation.paths import Path
from gssa_cli.simulation.signs import signs_of
from gssa_cli.solvers.projection.residuals import Residuals
from gssa_cli.solvers.projection.spaces import FEW_TERMS, FeatureSpace, MarkovRegression, Space

SATURATION = 0.5  # a linearization says nothing of a much larger u, so u levels off here
MOST_LOST = 0.003  # of the points' weight, that one move may take outside the model's domain
LEAST_LEFT = 0.3  # of a control that must keep its sign, after a move that is not rejected
MOST_UNKNOWNS = 1500  # in a Jacobian that is formed and factored
MOST_SUMS = 3e8  # over the nodes, for such a Jacobian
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
    error: float  # the part of u that no move can remove: the error of approximation
    is_rejected: bool  # it takes a control most of the way to a zero that it must not cross


class Projection:
    """Moves start from the last policy, as nearly as the new terms can copy it."""

    def __init__(self, residuals: Residuals, space: Space) -> None:
        self.residuals, self.space, self._unit = residuals, space, residuals.units.unit
        parts = enumerate(np.split(residuals.points.states, space.markov_count, axis=1))
        designs = [_finite(space.design(states, markov_state)) for markov_state, states in parts]
        self.regression = MarkovRegression(designs, residuals.weights, space.penalties)
        self._ahead = controls_ahead(residuals.model)
        self._known_signs = signs_of(residuals.problem.model, residuals.problem.steady).controls
        self._signed = np.flatnonzero(self._known_signs != space.signs)  # but not in logarithms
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
        policy, path = (
            self.space.policy(B),
            Path(residuals.points.states, from_index(index, self.space.signs)),
        )
        nodes, shortfall = self._shortcut
        r = evaluate(residuals.model, residuals.problem.residuals, policy, path, nodes) + shortfall
        binds = residuals.correction.regime(r)
        u = residuals.correction.within(binds, r)
        is_usable = np.isfinite(u.sum(axis=1))
        if regression.weights @ ~is_usable > MOST_LOST:
            return None
        u[~is_usable] = 0
        damping = is_usable / np.sqrt(1 + np.einsum("pi,pi->p", u, u) / SATURATION**2)
        u *= damping[:, None]
        F = regression.projected(u, B / self._unit)
        explained = regression.projected(u) if self.space.penalties.any() else F
        squares = np.einsum("p,pi,pi->", regression.weights, u, u) - np.vdot(explained, explained)
        is_rejected = bool((index[self._signed] / self._signed_at_start < LEAST_LEFT).any())
        return Iterate(move, policy, path, binds, damping**2, F, float(np.sqrt(max(squares, 0))), is_rejected)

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

    @property
    def is_small(self) -> bool:
        """Whether its whole Jacobian is worth forming. Without a chain, few products are needed."""
        residuals, problem = self.residuals, self.residuals.problem
        if not (isinstance(self.space, FeatureSpace) and len(self._ahead) and problem.is_linearized_by_point):
            return False
        unknowns = self.regression.rank * len(self._unit)
        sums = unknowns * len(self._ahead) * len(residuals.weights) * residuals.rules.cheap.count
        return unknowns <= MOST_UNKNOWNS / (1 if residuals.model.chain else 2) and sums <= MOST_SUMS

    def jacobian(self, trial: Iterate, nodes: Nodes) -> Array:
        """Gives the Jacobian of F.ravel() in E.ravel()."""
        residuals, regression, count = self.residuals, self.regression, len(self._unit)
        assert isinstance(self.space, FeatureSpace)
        found = sensitivities(residuals, self.space, trial.policy, trial.path, nodes)
        today, means = (
            _finite(residuals.correction.of_columns(trial.binds, columns) * trial.slopes[:, None, None])
            for columns in (found.to_controls, found.to_expectations)
        )
        today -= np.eye(count)
        own, J = linalg.block_diag(*regression.designs).T, np.empty((regression.rank, count) * 2)
        tomorrow = dict(zip(self._ahead.tolist(), _finite(found.of_expectations), strict=True))
        for row, column in np.ndindex(count, count):
            slopes = own * today[:, row, column]
            if column in tomorrow:
                slopes += np.einsum("kp,kip->ip", np.ascontiguousarray(means[:, row].T), tomorrow[column])
            J[:, row, :, column] = regression.in_coordinates(slopes.T)
        return J.reshape(trial.F.size, -1) + np.eye(trial.F.size)

    def derivative(self, trial: Iterate, direction: Array, nodes: Nodes) -> Array:
        """Gives how fast F changes along one move."""
        residuals, regression, relative = self.residuals, self.regression, self.residuals.units.relative
        B = regression.coefficients(direction * self._unit)
        today = regression.fitted(B).T * np.where(relative[:, None], trial.path.controls, 1)
        change = PolicyChange(np.ascontiguousarray(today), self.space.change(B), relative)
        r = change_in(residuals.model, residuals.problem.residuals, trial.policy, trial.path, nodes, change)
        u = residuals.correction.within(trial.binds, r)
        u = _finite(u * trial.slopes[:, None])
        return regression.projected(u, B / self._unit)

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
    def _M_and_G(self) -> tuple[Array, Array] | None:
        residuals, space = self.residuals, self.space
        if not len(self._ahead) or (space.markov_count > 1 and self.regression.rank > MOST_UNKNOWNS):
            return None
        following = _finite(space.next_design(residuals.model, residuals.path, residuals.rules.cheap))
        forward = _finite(residuals.correction.forward(residuals.correction.regime(residuals.r)))
        mean = np.tensordot(self.regression.weights, forward, 1) if len(forward) > 1 else forward[0]
        if residuals.model.chain:  # where a constraint binds, the future may hardly matter
            following *= np.einsum("pij,ij->p", forward, mean)[:, None] / (np.vdot(mean, mean) + 1e-300)
        G = np.zeros((len(mean), len(mean)))
        G[:, self._ahead] = mean
        return self.regression.in_coordinates(following), G


def _finite(array: Array) -> Array:
    return array if np.isfinite(array.sum()) else np.nan_to_num(array, copy=False, posinf=0, neginf=0)


@dataclass(frozen=True, eq=False)
class Sensitivities:
    """Controls are in their natural units."""

    to_controls: Array  # (points × residuals × controls), today's
    to_expectations: Array  # (points × residuals × expectations)
    of_expectations: Array  # (controls ahead × expectations × Markov states·terms × points)


def sensitivities(
    residuals: Residuals, space: FeatureSpace, policy: Policy, path: Path, nodes: Nodes
) -> Sensitivities:
    model, r, units = residuals.model, residuals.problem.residuals, residuals.units
    count, ahead = model.controls.size, controls_ahead(model)

    def write(integration: Integration) -> list[tuple[Rows, int]]:
        program, translation = integration.program, integration.translation
        values, tomorrow = with_movable_future(integration, r, policy, units.relative)
        assert tomorrow
        expectations = [node for node in integration.needed if node.op == "expect"]
        means = [translation.rows(node) for node in expectations]
        integrands = program.stack([translation.rows(node.args[0]) for node in expectations])
        columns = np.split(np.eye(len(integrands)), np.cumsum([*map(len, means)])[:-1], axis=1)
        directions = selected(np.eye(count)[:, ahead], integration.outputs).T

        def slopes(rows: Rows, inputs: list[Rows], changes: list[Array]) -> Rows:
            pairs = [(one, program.constant(change)) for one, change in zip(inputs, changes, strict=True)]
            return derivatives([rows], pairs, len(changes[0]))[0]

        parts = [
            slopes(values, [translation.inputs["control"]], [np.eye(count)]),
            slopes(values, means, columns),
        ]
        X = space.write_design(program, integration.next_state, lambda given: given.owner.policy.features)
        weighted = slopes(integrands, [tomorrow], [directions]) * translation.inputs["weight"]
        parts += [program.weighted_sum(X, one) for one in weighted.split()]
        return [(rows, len(rows)) for rows in parts]

    key = ("sensitivities", policy.form, units.relative.tobytes(), ahead.tobytes())
    integration = Integration.kept(key, model, r, nodes, write)
    found, points = integration.run(SimpleNamespace(policy=policy), path, model, nodes), path.states.shape[1]
    today, means, tomorrow = np.split(found, np.cumsum(integration.sizes[:2]))
    today = today.reshape(count, -1, points).T * units.at(path.controls).T[:, None]
    means = means.reshape(-1, today.shape[1], points).T
    tomorrow = tomorrow.reshape(len(ahead), means.shape[2], -1, points)
    tomorrow *= units.unit[ahead, None, None, None]
    return Sensitivities(today, means, tomorrow)
