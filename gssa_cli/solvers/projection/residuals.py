"""Step 2 of a round: at each point, the change u in today's controls that would remove its residuals.

Without complementarity conditions u = A⁻¹r. With them, u must also choose which side of each is zero. Take
A and r with every multiplier set to zero, and let q be the slacks after that change. Raising the multipliers
to λ makes the slacks q + Sλ, so λ solves the small problem λ ≥ 0 ⟂ q + Sλ ≥ 0.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gssa_cli.accuracy.derivatives import Derivatives, derivatives_at_steady_state, derivatives_by_point
from gssa_cli.model.model import Model
from gssa_cli.numerics import Array
from gssa_cli.policy.features import to_index
from gssa_cli.policy.protocol import Policy
from gssa_cli.simulation.diagnosis import check_equations
from gssa_cli.simulation.expectations import evaluate
from gssa_cli.simulation.paths import Path
from gssa_cli.simulation.units import Units, condition_rows, multipliers
from gssa_cli.solvers.projection.points import Points, Rules
from gssa_cli.solvers.projection.problem import Problem
from gssa_cli.support.errors import SolveError

LEAST_RESPONSE = 0.05  # of the median; past a fold a slack would fall as its multiplier rises
MOST_LOST = 0.25  # of the points' weight, that may lie outside the model's domain
HOPELESS = 20  # times Huber's threshold: past a kink such a point may have no solution
OUTLIER = 0.1  # an error beyond this, and beyond five times the median, counts no more than one of that size


@dataclass(frozen=True, eq=False)
class Correction:
    """`whole` has a row for each equation, and then one for the slack of the conditions at `rows`.

    Residuals are (rows × points), and u is (points × controls).
    """

    whole: Derivatives
    rows: Array

    def solved(self, residuals: Array) -> Array:
        return self.within(self.regime(residuals), residuals)

    def within(self, binds: Array, residuals: Array) -> Array:
        """Gives u if these conditions bind, which is linear in the residuals."""
        if not len(self.rows):
            return self._base.solved(residuals)
        return self.of_columns(binds, residuals.T[:, :, None])[:, :, 0]

    def forward(self, binds: Array) -> Array:
        """Gives how u responds to tomorrow's controls at each point."""
        return self.of_columns(binds, self.whole.C)

    def of_columns(self, binds: Array, columns: Array) -> Array:
        """Does what `within` does for several residuals at each point, as (points × rows × columns)."""
        to_remove = columns[:, : self.whole.A.shape[2]].copy()
        if len(self.rows):
            to_remove[:, self.rows] -= self._multipliers(binds, self._slacks(columns))
        return self._base.inverse @ to_remove

    def regime(self, residuals: Array) -> Array:
        """Gives which conditions bind after the change, as (points × conditions)."""
        return self.gaps(residuals).T > 0

    def gaps(self, residuals: Array) -> Array:
        """Gives gaps (conditions × points), which are positive where a multiplier is, but have no kink
        at 0.
        """
        if not len(self.rows):
            return residuals[:0]
        q = self._slacks(residuals.T[:, :, None])
        binds = q[:, :, 0] < 0
        for _ in range(len(self.rows) + 1):
            multipliers = self._multipliers(binds, q)
            slacks = q + self._S @ multipliers
            gaps = multipliers[:, :, 0] * np.diagonal(self._S, axis1=1, axis2=2) - slacks[:, :, 0]
            if np.array_equal(binds, binds := gaps > 0):
                break
        return gaps.T

    @cached_property
    def _base(self) -> Derivatives:
        count = self.whole.A.shape[2]
        return Derivatives(self.whole.A[:, :count], self.whole.C[:, :count], self.whole.ahead)

    @cached_property
    def _on_slacks(self) -> Array:
        """How far each slack falls when the residual of each equation is removed."""
        return self.whole.A[:, self.whole.A.shape[2] :] @ self._base.inverse

    @cached_property
    def _S(self) -> Array:
        S, diagonal = self._on_slacks[:, :, self.rows], np.arange(len(self.rows))
        own = np.abs(S[:, diagonal, diagonal])
        typical = np.median(np.nan_to_num(own), axis=0)
        S[:, diagonal, diagonal] = np.maximum(own, LEAST_RESPONSE * typical + 1e-300)
        self._on_slacks[:, :, self.rows] = S
        return S

    def _slacks(self, columns: Array) -> Array:
        count, _ = self.whole.A.shape[2], self._S
        return columns[:, count:] - self._on_slacks @ columns[:, :count]

    def _multipliers(self, binds: Array, q: Array) -> Array:
        """Gives -S⁻¹q among the conditions that bind at each point, and 0 for the others."""
        if len(self.rows) == 1:
            return binds[:, :, None] * -q / self._S
        identity = np.eye(len(self.rows))
        S = np.where(binds[:, :, None] & binds[:, None] & np.isfinite(self._S), self._S, identity)
        return np.linalg.solve(S * (1 + 1e-9 * identity), binds[:, :, None] * -q)


@dataclass(frozen=True, eq=False)
class Residuals:
    """Controls are measured in their natural units, so every u is about as large as a relative error."""

    problem: Problem
    model: Model  # perhaps with smaller shocks
    policy: Policy
    points: Points
    rules: Rules
    huber: float = np.inf
    is_tilted: bool = False  # then states that the policy does not reach yet wait for a later round

    @cached_property
    def path(self) -> Path:
        return Path(
            self.points.states,
            self.problem.within_limits(self.policy, self.model).controls(self.points.states),
        )

    @cached_property
    def r(self) -> Array:
        return evaluate(self.model, self.problem.residuals, self.policy, self.path, self.rules.full)

    @cached_property
    def _natural(self) -> Correction:
        problem, model, policy = self.problem, self.model, self.policy
        if not problem.is_linearized_by_point:
            found = derivatives_at_steady_state(model, problem.steady, policy, problem.units)
            return Correction(found, condition_rows(model))
        lowest = np.where(multipliers(model), 0, -np.inf)[:, None]
        path = Path(self.path.states, np.maximum(self.path.controls, lowest))
        found = derivatives_by_point(
            model, problem.residuals, policy, path, self.rules.cheapest, problem.units
        )
        return Correction(found, condition_rows(model))

    @cached_property
    def units(self) -> Units:
        """A multiplier can be far off while all else is nearly right. Its unit is then enlarged."""
        units, is_multiplier = self.problem.units, multipliers(self.model)
        if not is_multiplier.any():
            return units
        sizes = np.sqrt(np.average(np.nan_to_num(self._natural.solved(self.r)) ** 2, 0, self.points.weights))
        others = np.linalg.norm(sizes[~is_multiplier]) or np.inf
        return Units(units.relative, units.unit * np.where(is_multiplier, np.maximum(sizes / others, 1), 1))

    @cached_property
    def correction(self) -> Correction:
        if self.units is self.problem.units:
            return self._natural
        whole, factors = self._natural.whole, self.units.unit / self.problem.units.unit
        return Correction(
            Derivatives(whole.A * factors, whole.C * factors[whole.ahead], whole.ahead), self._natural.rows
        )

    @cached_property
    def _index_and_u(self) -> tuple[Array, Array]:
        return to_index(self.path.controls, self.problem.signs.controls).T, self.correction.solved(self.r)

    @cached_property
    def is_usable(self) -> Array:
        index, u = self._index_and_u
        return np.isfinite(index.sum(axis=1) + u.sum(axis=1))

    @cached_property
    def index(self) -> Array:
        """The controls or their logarithms, as (points × controls)."""
        return np.where(self.is_usable[:, None], self._index_and_u[0], 0)

    @cached_property
    def u(self) -> Array:
        return np.clip(np.where(self.is_usable[:, None], self._index_and_u[1], 0), -1, 1)

    @property
    def errors(self) -> Array:
        """The equations' relative errors, as (points × equations)."""
        weights = self.problem.weights
        return np.where(self.is_usable[:, None], self.r[: len(weights)].T * weights, 0)

    @cached_property
    def _sizes(self) -> Array:
        return np.sqrt((self.u[:, ~multipliers(self.model)] ** 2).sum(axis=1) / self.u.shape[1])

    @property
    def error(self) -> float:
        """The mean size of u. A point outside the domain is wrong by 100%."""
        return float(
            np.average(np.where(self.is_usable, np.minimum(self._sizes, 1), 1), weights=self.points.weights)
        )

    def error_without(self, positions: list[int]) -> float:
        """Gives the mean relative error of the equations that are not at these positions."""
        layout = self.model.equation_layout
        counts = ~layout.mask(list(layout)[position] for position in positions)
        return float(np.average(np.abs(self.errors[:, counts]).mean(axis=1), weights=self.points.weights))

    @cached_property
    def weights(self) -> Array:
        """The points' weights in the fit, with Huber's for large errors, which must not decide the
        whole fit.
        """
        if np.average(self.is_usable, weights=self.points.weights) < 1 - MOST_LOST:
            residuals = self.r[: self.model.controls.size]
            check_equations(
                self.model, self.problem.steady, self.policy, self.path, self.rules.full, residuals
            )
            raise SolveError("the equations do not determine the controls at many of the simulated states")
        large = max(5 * float(np.median(self._sizes[self.is_usable])), OUTLIER)
        mean = np.average(self._sizes, weights=self.points.weights) + 1e-300
        tails = np.maximum(self._sizes / (self.huber * mean), 1)
        is_hopeless = self.problem.has_kinks & (tails > HOPELESS) & (self._sizes > OUTLIER / 10)
        tails[is_hopeless | (self.is_tilted & (self._sizes > large))] = np.inf
        return self.points.weights * self.is_usable / np.maximum(self._sizes / large, 1) ** 2 / tails
