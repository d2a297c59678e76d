"""What both solvers work on: one model, one sample of shocks, and the targets that its equations imply."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gssa_cli.errors import InputError, SolveError
from gssa_cli.evaluation.diagnosis import check_equations, check_path
from gssa_cli.evaluation.expectations import evaluate
from gssa_cli.evaluation.nodes import Nodes, nodes_for
from gssa_cli.evaluation.simulation import Path, Simulation, Stream, standard_draws
from gssa_cli.model.linear import LinearSolution
from gssa_cli.model.model import Model
from gssa_cli.model.shocks import Shocks
from gssa_cli.model.steady_state import SteadyState, jacobian
from gssa_cli.numerics import Array
from gssa_cli.numerics.basis import Basis
from gssa_cli.numerics.parallel import product
from gssa_cli.numerics.regression import Estimator, Regression
from gssa_cli.policy.polynomial import Polynomial, linear_policy
from gssa_cli.solver.settings import Settings


@dataclass(frozen=True, eq=False)
class Problem:
    """The regression's targets are y = x - W r, with r the equations' residuals.

    For an equation `control = ...`, W just picks its residual, so the target is its right side, as in the
    article. For any other control, W holds the row of the inverse of r's derivative in today's controls.
    A and C are the derivatives of W r in today's and next period's controls, at the steady state.
    """

    model: Model
    settings: Settings
    steady: SteadyState
    first_policy: Polynomial
    shocks: Shocks
    W: Array | None  # None for the identity
    A: Array
    C: Array

    @cached_property
    def realized(self) -> Array:
        sample = self.settings.sample
        draws = standard_draws(
            self.settings.seed, Stream.SOLVING, sample.T, len(self.shocks), sample.innovations
        )
        return self.shocks.from_normals(draws)

    @cached_property
    def nodes(self) -> Nodes:
        rule, seed = self.settings.sample.rule, self.settings.seed
        return nodes_for(rule, self.shocks, self.realized, seed, Stream.SOLVING_NODES)

    def with_smaller_shocks(self, scale: float) -> "Problem":
        return replace(self, shocks=self.model.shocks.scaled(scale))

    @cached_property
    def _simulation(self) -> Simulation:
        return Simulation(self.model, self.steady.states, self.realized)

    def simulate(self, policy: Polynomial) -> Path:
        path = self._simulation.under(policy)
        check_path(self.model, self.steady, path)
        return path

    def gaps(self, policy: Polynomial, path: Path, nodes: Nodes) -> Array:
        """y - x, as (periods × controls)."""
        residuals = evaluate(self.model, self.model.residuals, policy, path, nodes)
        check_equations(self.model, self.steady, policy, path, nodes, residuals)
        return -(residuals if self.W is None else product(self.W, residuals)).T

    def error_size(self, gaps: Array, path: Path) -> float:
        """Roughly how far the policy is from solving the equations, relative to the controls."""
        some = gaps[:: max(len(gaps) // 200, 1)]
        return float((np.abs(some @ self._inverse_A.T).mean(axis=0) / typical_size(path.controls)).mean())

    @cached_property
    def _inverse_A(self) -> Array:
        return np.linalg.inv(self.A)

    def in_degree(self, policy: Polynomial, degree: int) -> tuple[Polynomial, Path]:
        """The same policy in this degree's basis, and its path. The basis is scaled once, to that path."""
        settings, old = self.settings, policy.basis
        path = self.simulate(policy)
        basis = Basis.for_sample(settings.basis, degree, settings.logs, path.states, self.model.bounds)
        fitted = Polynomial(basis, np.zeros((basis.size, self.model.controls.size)), settings.exponential)
        nests = not policy.guessed and (old.logs, policy.exponential) == (basis.logs, settings.exponential)
        is_same = nests and old.degree <= degree and np.array_equal(old.used, basis.used)
        if is_same and old.family == basis.family == "ordinary":
            fitted.B[: old.size] = policy.B
            return fitted, path
        lower = replace(basis, degree=min(old.degree, degree)) if nests else basis
        regression = Regression(lower.design(path.states), Estimator())
        fitted.B[: lower.size] = regression.fit(fitted.to_index(path.controls).T)
        return fitted, self.simulate(fitted)


def typical_size(values: Array) -> Array:
    """Each row's mean absolute value; 1 for a row that is zero but for rounding."""
    sizes = np.abs(values).mean(axis=1)
    return np.where(sizes > 1e-13, sizes, 1.0)


def set_up(model: Model, settings: Settings, linear: LinearSolution) -> Problem:
    steady, d = linear.steady, linear.linearization
    _check_logarithms(model, settings, steady)
    P = _first_slope(model, linear)
    first_policy = replace(
        linear_policy(model, steady, P, settings.logs, settings.exponential), guessed=bool(model.guess)
    )
    A = d.r_x + d.r_next @ P @ d.g_x
    try:
        W = _target_weights(model, A)
    except np.linalg.LinAlgError:
        raise SolveError(
            "At the steady state the equations do not respond to every control, so no update can be formed",
            "singular",
        ) from None
    is_identity = np.array_equal(W, np.eye(len(W)))
    return Problem(
        model, settings, steady, first_policy, model.shocks, None if is_identity else W, W @ A, W @ d.r_next
    )


def _first_slope(model: Model, linear: LinearSolution) -> Array:
    """The linear solution's; a model that has none may bring a guess for every control."""
    if linear.P is not None:
        return linear.P
    assert linear.failure
    steady = linear.steady
    if len(model.guess) == len(model.controls.rows):
        guess = [model.guess[name] for name in model.controls]
        return jacobian(
            lambda s: model.controls.stack(
                model.without_risk(guess, s, steady.controls[:, None]), s.shape[1]
            ),
            steady.states,
        )
    raise linear.failure


def _target_weights(model: Model, A: Array) -> Array:
    inverse = np.linalg.inv(A)
    W = inverse.copy()
    for equation, rows in zip(model.equations, model.equation_layout.rows.values(), strict=True):
        if equation.isolates:
            W[model.controls.rows[equation.isolates]] = np.eye(len(A))[rows]
    # A mix of both kinds of row could lose an equation.
    return W if np.linalg.cond(W @ A, 1) < 1e12 else inverse


def _check_logarithms(model: Model, settings: Settings, steady: SteadyState) -> None:
    for wanted, key, layout, values in (
        (settings.logs, "regressors: logs", model.states, steady.states),
        (settings.exponential, "form: exponential", model.controls, steady.controls),
    ):
        if wanted and (values <= 0).any():
            row = int(np.argmin(values))
            raise InputError(
                f"{key} needs positive variables, but {layout.labels[row]} is {values[row]:.4g} "
                "in the steady state.",
                (key.split(":")[0],),
            )
