"""How wrong a policy is at some points, and the derivatives of its equations there."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gssa_cli.accuracy.derivatives import Derivatives, derivatives_at_steady_state, derivatives_by_point
from gssa_cli.model.model import Model
from gssa_cli.numerics import Array
from gssa_cli.policy.adaptive import to_index
from gssa_cli.policy.protocol import Policy
from gssa_cli.simulation.diagnosis import check_equations
from gssa_cli.simulation.error_scale import multipliers
from gssa_cli.simulation.expectations import evaluate
from gssa_cli.simulation.paths import Path
from gssa_cli.simulation.units import Units, condition_rows
from gssa_cli.solvers.projection.newton.correction import Correction
from gssa_cli.solvers.projection.problem import AdaptiveProblem
from gssa_cli.solvers.projection.sampling.points import Points
from gssa_cli.solvers.projection.sampling.rules import Rules
from gssa_cli.support.errors import SolveError

MOST_LOST = 0.25  # of the points' weight, that may lie outside the model's domain
OUTLIER = 0.1  # an error beyond this, and beyond five times the median, counts no more than one of that size


@dataclass(frozen=True, eq=False)
class Survey:
    """Controls are measured in their natural units, so every u is about as large as a relative error."""

    problem: AdaptiveProblem
    model: Model  # perhaps with smaller shocks
    policy: Policy
    points: Points
    rules: Rules
    knee: float = np.inf

    @cached_property
    def path(self) -> Path:
        return Path(self.points.states, self.policy.controls(self.points.states))

    @cached_property
    def residuals(self) -> Array:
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
        sizes = np.sqrt(
            np.average(np.nan_to_num(self._natural.solved(self.residuals)) ** 2, 0, self.points.weights)
        )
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
        return to_index(self.path.controls, self.problem.signs.controls).T, self.correction.solved(
            self.residuals
        )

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
        return np.where(self.is_usable[:, None], self.residuals[: len(weights)].T * weights, 0)

    @cached_property
    def _sizes(self) -> Array:
        return np.sqrt((self.u[:, ~multipliers(self.model)] ** 2).sum(axis=1) / self.u.shape[1])

    @property
    def error(self) -> float:
        """The mean size of u. A point outside the domain is wrong by 100%."""
        return float(
            np.average(np.where(self.is_usable, np.minimum(self._sizes, 1), 1), weights=self.points.weights)
        )

    @cached_property
    def weights(self) -> Array:
        """Near the edge of the domain a residual can be huge, and must not decide the whole fit."""
        if np.average(self.is_usable, weights=self.points.weights) < 1 - MOST_LOST:
            residuals = self.residuals[: self.model.controls.size]
            check_equations(
                self.model, self.problem.steady, self.policy, self.path, self.rules.full, residuals
            )
            raise SolveError("the equations do not determine the controls at many of the simulated states")
        large = max(5 * float(np.median(self._sizes[self.is_usable])), OUTLIER)
        mean = np.average(self._sizes, weights=self.points.weights) + 1e-300
        tails = np.maximum(self._sizes / (self.knee * mean), 1)
        return self.points.weights * self.is_usable / np.maximum(self._sizes / large, 1) ** 2 / tails
