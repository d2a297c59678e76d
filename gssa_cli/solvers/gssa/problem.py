"""What both solvers work on: one model, one sample of shocks, and the targets that its equations imply."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from gssa_cli.model.model import Model
from gssa_cli.model.perturbation.linear import LinearSolution
from gssa_cli.model.shocks import Shocks
from gssa_cli.model.steady.search import SteadyState
from gssa_cli.numerics import Array
from gssa_cli.numerics.basis import Basis
from gssa_cli.numerics.parallel import product
from gssa_cli.numerics.regression import Estimator, Regression
from gssa_cli.policy.polynomial import Polynomial, linear_policy
from gssa_cli.simulation.diagnosis import check_equations, check_path
from gssa_cli.simulation.expectations import evaluate
from gssa_cli.simulation.nodes import Nodes, nodes_for
from gssa_cli.simulation.paths import Path, Simulation, Stream, seeded_shock_path
from gssa_cli.simulation.shocks import ShockPath
from gssa_cli.simulation.units import mean_size, typical_size
from gssa_cli.solvers.settings import PapersSettings
from gssa_cli.support.errors import InputError, SolveError
from gssa_cli.support.records import record

POINTS_FOR_ERROR = 200
SAME = 1e-14  # a relative difference between two policies, too small to move their path
SINGULAR = 1e12  # a condition number
# Sizes of steps, relative to the controls.
ROUNDING = 1e-14  # no target is smaller
ROUNDING_FLOOR = 1e-12  # rounding often keeps a step this large
AMPLIFIED_ROUNDING = 1e-10  # and this large, in a short or collinear sample
LARGEST_ERROR = 1e-2  # a larger error does not loosen the target any further
# Shares of the error.
FINAL = 1e-7
STEPPING_STONE = 1e-3


@record
class Problem:
    """The regression's targets are y = x - W r, with r the equations' residuals.

    For an equation `control = ...`, W just picks its residual, so the target is its right side, as in the
    article. For any other control, W holds the row of the inverse of r's derivative in today's controls.
    """

    model: Model
    settings: PapersSettings
    steady: SteadyState
    first_policy: Polynomial
    drifting: Array  # a mask of the states that the polynomial must not see
    weights: Array | None  # W; None for the identity
    slope_today: Array  # of W r in today's controls, at the steady state
    slope_ahead: Array  # and in next period's

    @property
    def shocks(self) -> Shocks:
        return self.model.shocks

    @cached_property
    def _shock_path(self) -> ShockPath:
        sample = self.settings.sample
        return seeded_shock_path(self.model, self.settings.seed, Stream.SOLVING, sample.T, sample.innovations)

    @cached_property
    def nodes(self) -> Nodes:
        rule, seed = self.settings.sample.rule, self.settings.seed
        return nodes_for(rule, self.shocks, self._shock_path.shocks[:, :, 0], seed, Stream.SOLVING_NODES)

    def with_smaller_shocks(self, scale: float) -> "Problem":
        return replace(self, model=self.model.with_scaled_shocks(scale))

    @cached_property
    def _simulation(self) -> Simulation:
        return Simulation(self.model, self.steady.states, self._shock_path)

    def simulate(self, policy: Polynomial) -> Path:
        path = self._simulation.under(policy)
        check_path(self.model, self.steady, path)
        return path

    def expected_residuals(self, policy: Polynomial, path: Path, nodes: Nodes) -> Array:
        """Computes r (equations × periods), with `policy` next period and each E[...] a sum over `nodes`."""
        residuals = evaluate(self.model, self.model.residuals, policy, path, nodes)
        check_equations(self.model, self.steady, policy, path, nodes, residuals)
        return residuals

    def gaps_from(self, residuals: Array) -> Array:
        """Gives y - x, as (periods × controls)."""
        return -(residuals if self.weights is None else product(self.weights, residuals)).T

    def gaps(self, policy: Polynomial, path: Path, nodes: Nodes) -> Array:
        return self.gaps_from(self.expected_residuals(policy, path, nodes))

    def error_size(self, gaps: Array, path: Path) -> float:
        """Estimates roughly how far the policy is from solving the equations, relative to the controls."""
        some = gaps[:: max(len(gaps) // POINTS_FOR_ERROR, 1)]
        return float((mean_size((some @ self._inverse_slope.T).T) / typical_size(path.controls)).mean())

    @cached_property
    def _inverse_slope(self) -> Array:
        return np.linalg.inv(self.slope_today)

    def in_degree(self, policy: Polynomial, degree: int) -> tuple[Polynomial, Path]:
        """Gives the same policy in this degree's basis, and its path. The basis is scaled to that path."""
        settings, old = self.settings, policy.basis
        path = self.simulate(policy)
        seen = np.where(self.drifting[:, None], 1.0, path.states)
        basis = Basis.for_sample(settings.basis, degree, settings.logs, seen, self.model.bounds)
        fitted = Polynomial(basis, np.zeros((basis.size, self.model.controls.size)), settings.exponential)
        nests = not policy.guessed and (old.logs, policy.exponential) == (basis.logs, settings.exponential)
        is_same = nests and old.degree <= degree and np.array_equal(old.used, basis.used)
        if is_same and old.family == basis.family == "ordinary":
            fitted.B[: old.size] = policy.B
            return fitted, path
        lower = replace(basis, degree=min(old.degree, degree)) if nests else basis
        regression = Regression(lower.design(path.states), Estimator(), overwrite=True)
        fitted.B[: lower.size] = regression.fit(fitted.to_index(path.controls).T)
        controls = fitted.from_index(regression.design.fitted(fitted.B[: lower.size]))
        if np.all(np.abs(controls - path.controls) <= SAME * typical_size(path.controls)[:, None]):
            return fitted, Path(path.states, controls)
        return fitted, self.simulate(fitted)


def set_up(model: Model, settings: PapersSettings, linear: LinearSolution) -> Problem:
    steady, d = linear.steady, linear.linearization
    _check_logarithms(model, settings, steady)
    P = _first_slope(model, linear)
    first = linear_policy(model, steady, P, settings.logs, settings.exponential)
    A = d.r_x + d.r_next @ P @ d.g_x
    try:
        W = _target_weights(model, A)
    except np.linalg.LinAlgError:
        cause = "At the steady state the equations do not respond to every control"
        raise SolveError(f"{cause}, so no update can be formed", "singular") from None
    first = replace(first, guessed=bool(model.guess))
    weights = None if np.array_equal(W, np.eye(len(W))) else W
    return Problem(model, settings, steady, first, linear.drifting, weights, W @ A, W @ d.r_next)


def _first_slope(model: Model, linear: LinearSolution) -> Array:
    """Gives the linear solution's slope; or, in a model without one, that of a guess for every control."""
    if linear.P is not None:
        return linear.P
    assert linear.failure
    steady = linear.steady
    if len(model.guess) == len(model.controls.rows):
        guess = [model.guess[name] for name in model.controls]
        return np.vstack(model.slopes(guess, steady.states, steady.controls, state=np.eye(model.states.size)))
    raise linear.failure


def _target_weights(model: Model, A: Array) -> Array:
    inverse = np.linalg.inv(A)
    W = inverse.copy()
    for equation, rows in zip(model.equations, model.equation_layout.rows.values(), strict=True):
        if equation.isolates:
            W[model.controls.rows[equation.isolates]] = np.eye(len(A))[rows]
    # A mix of both kinds of row could lose an equation.
    return W if np.linalg.cond(W @ A, 1) < SINGULAR else inverse


def _check_logarithms(model: Model, settings: PapersSettings, steady: SteadyState) -> None:
    def check(key: str, choice: str, wanted: Any, labels: list[str], values: Array, advice: str = "") -> None:
        for row in np.flatnonzero(np.logical_and(wanted, values <= 0)):
            cause = f"{labels[row]} is {values[row]:.4g} in the steady state"
            raise InputError(f"{key}: {choice} needs positive variables, but {cause}.{advice}", (key,))

    advice = " Name the others, as in logs(k)."
    check("regressors", "logs", settings.logs, model.states.labels, steady.states, advice)
    check("form", "exponential", settings.exponential, model.controls.labels, steady.controls)


@record
class Goal:
    """`error` below is the size of the regression's residuals, in the units of a step."""

    tolerance: float | None  # None where it follows the error
    share_of_error: float = STEPPING_STONE

    @classmethod
    def for_degree(cls, settings: PapersSettings, degree: int) -> "Goal":
        if settings.tolerance == "auto":  # a lower degree is only a stepping stone
            return cls(None, FINAL if degree == settings.degree else STEPPING_STONE)
        return cls(10.0 ** (-4 - degree) if settings.tolerance == "paper" else settings.tolerance)

    def target(self, error: float) -> float:
        return self.tolerance or max(ROUNDING, self.share_of_error * min(error, LARGEST_ERROR))

    def tolerates_floor(self, step: float, error: float) -> bool:
        """Says whether steps that no longer shrink are too small to matter. A stated tolerance is strict."""
        harmless = max(ROUNDING_FLOOR, STEPPING_STONE * min(error, LARGEST_ERROR))
        return self.tolerance is None and step < harmless

    def tolerates_rounding(self, step: float) -> bool:
        """Says the same after long patience, when the alternative is to fail."""
        return self.tolerance is None and step < AMPLIFIED_ROUNDING
