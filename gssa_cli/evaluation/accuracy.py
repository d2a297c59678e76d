"""Stage 2 of the algorithm: the equations' errors on a fresh sample."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gssa_cli.errors import SolveError
from gssa_cli.evaluation.diagnosis import check_equations, check_path
from gssa_cli.evaluation.expectations import evaluate
from gssa_cli.evaluation.nodes import Nodes, nodes_for
from gssa_cli.evaluation.sample import Sample
from gssa_cli.evaluation.simulation import Path, Simulation, Stream, standard_draws
from gssa_cli.model.model import Model
from gssa_cli.model.steady_state import SteadyState, jacobian, steady_sides
from gssa_cli.numerics import Array
from gssa_cli.policy.polynomial import Polynomial

RESOLUTION = 1e-17  # an error of exactly zero has no logarithm
EXPLOSION = 100  # times the range of the solving sample


@dataclass(frozen=True)
class Errors:
    """log10 of the mean and the largest absolute error, over all equations and for each."""

    mean: float
    max: float
    by_equation: dict[str, dict[str, float]]


def _summary(errors: Array) -> dict[str, float]:
    return {
        "mean": float(np.log10(max(errors.mean(), RESOLUTION))),
        "max": float(np.log10(max(errors.max(), RESOLUTION))),
    }


@dataclass(frozen=True, eq=False)
class AccuracyTest:
    model: Model
    steady: SteadyState
    sample: Sample
    seed: int

    @cached_property
    def realized(self) -> Array:
        shocks, periods = self.model.shocks, self.sample.burn_in + self.sample.T
        return shocks.from_normals(
            standard_draws(self.seed, Stream.TEST, periods, len(shocks), self.sample.innovations)
        )

    @cached_property
    def nodes(self) -> Nodes:
        ahead = self.realized[:, self.sample.burn_in :]
        return nodes_for(self.sample.rule, self.model.shocks, ahead, self.seed, Stream.TEST_NODES)

    @cached_property
    def _is_relative(self) -> Array:
        """For each equation, whether its left side is other than zero in the steady state."""
        point, first = np.concatenate([self.steady.states, self.steady.controls]), self.model.states.size
        left = np.abs(steady_sides(self.model, point[:, None])[0][first:, 0])
        if (left > 1e-6).all():
            return left > 0
        # Zero up to the rounding of its terms, whose size shows in the derivatives.
        slopes = jacobian(lambda points: steady_sides(self.model, points)[0][first:], point)
        return left > 1e-9 * np.abs(slopes) @ np.abs(point)

    @cached_property
    def _simulation(self) -> Simulation:
        return Simulation(self.model, self.steady.states, self.realized)

    def path(self, policy: Polynomial) -> Path:
        path = self._simulation.under(policy)
        check_path(self.model, self.steady, path)
        return path.from_period(self.sample.burn_in)

    def errors_along(self, policy: Polynomial, path: Path) -> Array:
        """|right/left - 1|, or |right - left|, as (equations × periods)."""
        model, layout = self.model, self.model.equation_layout
        sides = evaluate(model, model.sides, policy, path, self.nodes)
        parts = np.split(sides, np.cumsum([node.length or 1 for node in model.sides])[:-1])
        left, right = (
            layout.stack(half, sides.shape[1])
            for half in (parts[: len(layout.rows)], parts[len(layout.rows) :])
        )
        errors = np.abs((right - left) / np.where(self._is_relative[:, None] & (left != 0), left, 1))
        check_equations(model, self.steady, policy, path, self.nodes, errors, self.sample.burn_in)
        return errors

    def run(self, policy: Polynomial, region: Array) -> Errors:
        """`region` holds the lowest and highest value of each state in the solving sample."""
        path = self.path(policy)
        reach = np.abs(path.states - self.steady.states[:, None])
        allowed = EXPLOSION * (region[1] - region[0] + 1e-3 * np.abs(self.steady.states) + 1e-6)
        if (reach > allowed[:, None]).any():
            period, row = np.argwhere(allowed < reach.T)[0]
            name, value = self.model.states.labels[row], path.states[row, period]
            raise SolveError(
                f"{name} explodes, reaching {value:.4g} in period {period + self.sample.burn_in}"
            )
        errors = self.errors_along(policy, path)
        typical = (
            np.where(self._is_relative, np.median(errors, axis=1), 0) if errors.max() > 1 else np.zeros(1)
        )
        if typical.max() > 1:
            name = self.model.equation_layout.labels[int(np.argmax(typical))]
            raise SolveError(f"{name} is wrong by more than 100% in most periods")
        rows = self.model.equation_layout.rows
        return Errors(
            **_summary(errors), by_equation={name: _summary(errors[place]) for name, place in rows.items()}
        )
