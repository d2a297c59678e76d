"""The regression that a policy must solve on fixed points, and an approximate inverse of its derivative.

At each point the residuals r become u = A⁻¹r, the change in today's controls that would remove them. So the
fit does not depend on how an equation is written. With U = X K orthonormal, the policy solves F = Uᵀu = 0.
A change K E in the coefficients changes F by about E + M E Gᵀ, where M = Uᵀ E[X(s')] K and G is the mean of
A⁻¹C. That is a Sylvester equation in E.
"""

from dataclasses import dataclass

import numpy as np

from gssa_cli.errors import SolveError
from gssa_cli.evaluation.derivatives import controls_ahead
from gssa_cli.evaluation.diagnosis import check_equations
from gssa_cli.evaluation.expectations import evaluate
from gssa_cli.evaluation.nodes import Nodes
from gssa_cli.evaluation.simulation import Path
from gssa_cli.evaluation.units import Units, typical_size
from gssa_cli.numerics import Array
from gssa_cli.numerics.sylvester import Sylvester
from gssa_cli.policy.protocol import Policy
from gssa_cli.solver.adaptive.cloud import Simulator
from gssa_cli.solver.adaptive.pages import PagedRegression
from gssa_cli.solver.adaptive.points import Points
from gssa_cli.solver.adaptive.spaces import Space, from_index, to_index
from gssa_cli.solver.tracker import Tracker

MOST_LOST, MOST_LOST_IN_A_STEP = 0.25, 0.01  # of the points, that may lie outside the model's domain
LEAST_SPREAD = 1e-3  # of a control's size, for the first finite differences
OUTLIER, LEAST_OUTLIER = 5, 0.1  # times the median residual, and as a relative error
HEAVY_TAIL = 3  # times the median residual, beyond which a point near a kink counts as in least deviations
MOST_COUPLED = 900  # coefficients of one control over all states of a chain, for M to be worth forming


class OutsideDomain(SolveError):
    """Too many points lie where the equations are not numbers."""


@dataclass(frozen=True, eq=False)
class Rules:
    """Nodes for the residuals, cheaper ones for their changes, and the cheapest for A and C."""

    full: Nodes
    cheap: Nodes
    cheapest: Nodes
    name: str


@dataclass(frozen=True, eq=False)
class Residual:
    projected: Array  # F
    total: float  # the root mean square of u
    u: Array  # points × controls

    @property
    def miss(self) -> float:
        return float(np.linalg.norm(self.projected))

    @property
    def unexplained(self) -> float:
        """What no move can remove: the error of approximation."""
        return float(np.sqrt(max(self.total**2 - self.miss**2, 0)))


class Projection:
    """Coefficients are `start` plus a move E (directions × controls).

    A control's unit is the change that moves some equation by the size of its terms. So u, F and E are all
    of about the size of the equations' relative errors, whatever the controls measure.
    """

    def __init__(
        self, simulator: Simulator, space: Space, points: Points, rules: Rules, old: Policy, tracker: Tracker
    ) -> None:
        self.problem, self.rules, self._model = simulator.problem, rules, simulator.model
        self._space, self._states, self._tracker = space, points.states, tracker
        controls = old.controls(points.states)
        index = to_index(controls, space.signs)
        is_usable = np.asarray(np.isfinite(index).all(axis=0))
        self._check_domain(is_usable, old, Path(points.states, controls), index)
        self._sizes = np.where(space.signs != 0, 1, typical_size(index[:, is_usable]))
        self._units = Units(
            space.signs != 0, np.maximum(index[:, is_usable].std(axis=1), LEAST_SPREAD * self._sizes)
        )
        parts = enumerate(np.split(points.states, space.pages, axis=1))
        self._designs = [_finite(space.design(states, page)) for page, states in parts]
        self._weights = points.weights * is_usable
        self._regression = self._factored(self._weights)
        self.linearize(self._regression.fit(np.where(is_usable, index, 0).T), is_first=True)

    @property
    def relative_units(self) -> Array:
        """Each control's unit, as a share of the control."""
        return self._units.unit / self._sizes

    @property
    def condition_number(self) -> float:
        return self._regression.condition_number()

    def linearize(self, start: Array, is_first: bool = False) -> None:
        """Takes the derivatives at these coefficients, and drops the points at which there are none."""
        problem, model = self.problem, self._model
        self.start, policy, path = start, self._space.policy(start), self._path(start)
        self._correction = problem.correction(model, policy, path, self.rules.cheapest, self._units)
        if is_first:
            factors = self._correction.natural_units(problem.sizes)
            self._units = Units(self._units.relative, self._units.unit * factors)
            self._correction = self._correction.rescaled(factors)
        self._tracker.count()
        residuals = evaluate(model, problem.residuals, policy, path, self.rules.full)
        u = self._correction.solved(residuals)
        size = np.sqrt((u**2).mean(axis=1))
        self._is_usable = np.isfinite(size) & (self._weights > 0)
        self._check_domain(self._is_usable, policy, path, residuals[: model.controls.size])
        weights = np.where(self._is_usable, self._weights * self._robust_weights(size), 0)
        if not (is_first and np.array_equal(weights, self._weights)):
            self._regression = self._factored(weights)
        self.first = self._projected(u, start)
        self._coupling = self._M_and_G(path, self._correction.forward(residuals))
        self._solvers: dict[float, Sylvester] = {}

    def residual(self, E: Array, nodes: Nodes) -> Residual | None:
        """None if the move leaves the model's domain."""
        B = self.coefficients(E)
        self._tracker.count()
        residuals = evaluate(self._model, self.problem.residuals, self._space.policy(B), self._path(B), nodes)
        u = self._correction.solved(residuals)
        lost = self._is_usable & ~np.isfinite(u.sum(axis=1))
        return self._projected(u, B) if lost.mean() <= MOST_LOST_IN_A_STEP else None

    def step(self, F: Array, inertia: float = 0.0) -> Array:
        """The move E that would change the projected residual by about F - inertia × E."""
        if self._coupling is None:
            return F / (1 + inertia)
        if inertia not in self._solvers:
            M, G = self._coupling
            self._solvers[inertia] = Sylvester(np.ones(len(M)), M, (1 + inertia) * np.eye(len(G)), G)
        return self._solvers[inertia].solve(F)

    def coefficients(self, E: Array) -> Array:
        return self.start + self._regression.coefficients(E * self._units.unit)

    def unexplained(self, values: Array) -> Array:
        """What the regression leaves of each column, weighted, from a row for each point."""
        regression = self._regression
        fitted = regression.fitted(regression.coefficients(regression.projected(values)))
        return np.sqrt(regression.weights)[:, None] * (values - fitted)

    def _robust_weights(self, size: Array) -> Array:
        """Near the edge of the domain a residual can be huge, and must not decide the whole fit."""
        median = float(np.median(size[self._is_usable]))
        weights = 1 / np.maximum(size / max(OUTLIER * median, LEAST_OUTLIER), 1) ** 2
        if self.problem.has_kinks and self.problem.continuous.sum() > 3:
            weights /= np.maximum(size / (HEAVY_TAIL * median + 1e-300), 1)
        return weights

    def _factored(self, weights: Array) -> PagedRegression:
        return PagedRegression(self._designs, weights, self._space.penalties)

    def _path(self, B: Array) -> Path:
        return Path(
            self._states, from_index(np.ascontiguousarray(self._regression.fitted(B).T), self._space.signs)
        )

    def _projected(self, u: Array, B: Array) -> Residual:
        u[~np.isfinite(u.sum(axis=1))] = 0
        total = float(np.sqrt(np.einsum("p,pi,pi->", self._regression.weights, u, u)))
        return Residual(self._regression.projected(u, B / self._units.unit), total, u)

    def _M_and_G(self, path: Path, forward: Array) -> tuple[Array, Array] | None:
        space, ahead = self._space, controls_ahead(self._model)
        if not len(ahead) or (space.pages > 1 and space.pages * space.size > MOST_COUPLED):
            return None
        following, mean = _finite(space.next_design(self._model, path, self.rules.cheap)), forward[0]
        if len(forward) > 1:
            forward = np.where(self._is_usable[:, None, None], forward, 0)
            mean = np.einsum("p,pij->ij", self._regression.weights, forward)
            if (
                self._model.chain
            ):  # where a constraint binds the future may hardly matter, so G is scaled by point
                following *= np.einsum("pij,ij->p", forward, mean)[:, None] / (np.vdot(mean, mean) + 1e-300)
        G = np.zeros((len(mean), len(mean)))
        G[:, ahead] = mean
        return self._regression.in_coordinates(following), G

    def _check_domain(self, is_usable: Array, policy: Policy, path: Path, values: Array) -> None:
        if is_usable.mean() < 1 - MOST_LOST:
            try:
                check_equations(self._model, self.problem.steady, policy, path, self.rules.full, values)
            except SolveError as error:
                raise OutsideDomain(str(error)) from None
            raise OutsideDomain("the equations do not determine the controls at many of the simulated states")


def _finite(array: Array) -> Array:
    return array if np.isfinite(array.sum()) else np.nan_to_num(array, copy=False, posinf=0, neginf=0)
