"""The linearized Galerkin conditions: as a matrix if they are few, and else in a Krylov subspace.

Both give a Levenberg-Marquardt step for the `misfit` of `galerkin.py`, and a step in pseudo-time for F.
"""

from functools import cached_property
from types import SimpleNamespace
from typing import Protocol

import numpy as np
from numpy.linalg import norm

from gssa_cli.accuracy.derivatives import PolicyChange, change_in, with_movable_future
from gssa_cli.numerics import Array, linalg
from gssa_cli.numerics.machine import Rows, derivatives
from gssa_cli.numerics.parallel import gram, product
from gssa_cli.policy.protocol import selected
from gssa_cli.simulation.expectations import Integration
from gssa_cli.simulation.nodes import Nodes
from gssa_cli.solvers.projection.galerkin import LEAST_SQUARES, Iterate, Projection, finite
from gssa_cli.solvers.projection.spaces import FeatureSpace
from gssa_cli.solvers.tracker import Tracker

MOST_UNKNOWNS = 600  # of a whole Jacobian; two thirds of that without a chain, where Krylov steps do well
MOST_SUMS = 3e8  # over the nodes, for such a Jacobian
MOST_DIRECTIONS = 24  # of a Krylov subspace


class Jacobian(Protocol):
    def step(self, trial: Iterate, radius: float, shift: float = 0) -> tuple[Array, float]:
        """Gives the best move E within the radius, and the misfit that it would leave.

        With a `shift`, the move is one of pseudo-time, and solves F(E) + shift × E = 0.
        """


def jacobian_of(projection: Projection, trial: Iterate, nodes: Nodes | None, tracker: Tracker) -> Jacobian:
    """Forms the whole Jacobian where that is cheap. Without `nodes`, it gives a rough one."""
    residuals, points = projection.residuals, len(trial.slopes)
    unknowns = projection.regression.rank * len(projection.ahead)
    can_be_whole = isinstance(projection.space, FeatureSpace) and residuals.problem.is_linearized_by_point
    is_small = 0 < unknowns <= MOST_UNKNOWNS * (1 if residuals.model.chain else 2 / 3)
    if (
        nodes
        and can_be_whole
        and is_small
        and unknowns * trial.F.shape[1] * points * nodes.count <= MOST_SUMS
    ):
        tracker.count(projection.effort + unknowns * trial.F.size * (unknowns + points))
        return WholeJacobian(projection, trial, nodes)
    return KrylovJacobian(projection, trial, nodes, tracker)


def shortened(squares: Array, pull: Array, radius: float) -> Array:
    """Solves (squares + λ I) x = -pull, raising λ from zero until x is within the radius (Moré 1978)."""
    penalty = 1e-14 * np.trace(squares) + 1e-300
    while np.isfinite(penalty):
        factor, x, failure = linalg.lapack.dposv(squares + penalty * np.eye(len(pull)), -pull)
        if failure:
            penalty *= 100
        elif not norm(x) > radius:
            return x
        else:  # Newton's step on 1/|x|, which is nearly linear in λ
            slope = x @ linalg.lapack.dpotrs(factor, x)[0] / (x @ x)
            penalty += (norm(x) / (0.9 * radius) - 1) / slope
    return 0 * pull


class WholeJacobian:
    """Has a column for each coefficient of the controls that enter next period. The others just follow."""

    def __init__(self, projection: Projection, trial: Iterate, nodes: Nodes) -> None:
        regression, ahead = projection.regression, projection.ahead
        self._projection, count = projection, trial.F.shape[1]
        today, means, tomorrow = _sensitivities(projection, trial, nodes)
        own = linalg.block_diag(*regression.designs)
        J = np.empty((regression.rank, count, regression.rank, len(ahead)))
        D = np.empty((len(ahead), len(own), regression.rank, len(ahead)))
        for row, column in np.ndindex(count, len(ahead)):
            slopes = np.einsum("kp,kip->ip", np.ascontiguousarray(means[:, row].T), tomorrow[column]).T
            slopes += own * today[:, row, column, None]
            if row in ahead:
                slopes = D[np.searchsorted(ahead, row), :, :, column] = regression.whitened(slopes)
                J[:, row, :, column] = regression.projected(slopes)
            else:
                J[:, row, :, column] = regression.in_coordinates(slopes)
            if row == ahead[column]:
                J[:, row, :, column] += regression.of_penalties
        D *= projection.scales[:, None, None]
        self._J, self._D = J.reshape(*trial.F.shape, -1), D.reshape(-1, J[0, 0].size)

    @cached_property
    def _square(self) -> Array:
        return self._J[:, self._projection.ahead].reshape(self._J.shape[2], -1)

    @cached_property
    def _squares(self) -> Array:
        return gram(self._square) + gram(self._D)

    def step(self, trial: Iterate, radius: float, shift: float = 0) -> tuple[Array, float]:
        J, D, ahead = self._square, self._D, self._projection.ahead
        F, rest = trial.F[:, ahead].ravel(), trial.misfit[trial.F.size :]
        squares, pull = self._squares, F @ J + rest @ D
        if shift:  # the move's own part of u lies in the span of the terms, where u is F
            squares = squares + (1 + LEAST_SQUARES**2) * shift * (J + J.T + shift * np.eye(len(J)))
            pull += (1 + LEAST_SQUARES**2) * shift * F
        x = shortened(squares, pull, radius)
        move = -(trial.F + self._J @ x) / (1 + shift)
        move[:, ahead] = x.reshape(len(move), -1)
        return move, float(np.hypot(norm(F + J @ x), norm(rest + D @ x)))


class KrylovJacobian:
    """Knows the derivative along a few directions, which the Sylvester equation proposes (flexible GMRES).

    Without `nodes`, it takes tomorrow's change at its mean. That needs no integration, and leaves out only
    its covariance with the equations' derivatives.
    """

    def __init__(self, projection: Projection, trial: Iterate, nodes: Nodes | None, tracker: Tracker) -> None:
        self._projection, self._trial, self._nodes, self._tracker = projection, trial, nodes, tracker
        self._moves, self._effects = np.zeros((0, trial.F.size)), np.zeros((0, trial.misfit.size))

    def step(self, trial: Iterate, radius: float, shift: float = 0) -> tuple[Array, float]:
        F, inverse, sizes = trial.F, self._projection.inverse, list[float]()
        left = misfit = F.ravel() if shift else trial.misfit
        move, direction = 0 * F, inverse(F, shift)
        enough = np.array([norm(F), norm(direction)]) * (0.1 if self._nodes else 0.01)  # rough ones are cheap
        for _ in range(MOST_DIRECTIONS):
            if not self._extend(direction) and (sizes or not len(self._moves)):
                break
            effects = self._effects[:, : F.size] + shift * self._moves if shift else self._effects
            x = shortened(effects @ effects.T, effects @ misfit, radius)
            move, left = (x @ self._moves).reshape(F.shape), misfit + x @ effects
            direction = inverse(left[: F.size].reshape(F.shape), shift)
            sizes.append(float(norm(left)))
            is_stuck = len(sizes) > 2 and sizes[-1] > 0.97 * sizes[-3]
            if is_stuck or ([norm(left[: F.size]), norm(direction)] < enough).all():
                break
        return move, float(norm(left))

    def _extend(self, direction: Array) -> bool:
        """Adds a direction to the subspace, or gives False if it holds nothing new."""
        move = direction.ravel()
        for _ in range(2):  # once leaves too much rounding
            move = move - (self._moves @ move) @ self._moves
        if not norm(move) > 1e-9 * norm(direction):
            return False
        projection, move = self._projection, move / norm(move)
        B = projection.regression.coefficients(
            move.reshape(direction.shape) * projection.residuals.units.unit
        )
        u = self._integrated(B, self._nodes) if self._nodes else self._at_the_mean(B)
        effect = projection.misfit(finite(u * self._trial.slopes[:, None]), B)
        self._moves, self._effects = np.vstack([self._moves, move]), np.vstack([self._effects, effect])
        return True

    def _at_the_mean(self, B: Array) -> Array:
        """Gives the change in u from a change B in the coefficients, as X B + A⁻¹C E[X(s')] B."""
        projection, B = self._projection, B / self._projection.residuals.units.unit
        tomorrow = product(projection.next_design, np.concatenate(B)[:, projection.ahead])
        G = self._forward
        return projection.regression.fitted(B) + (
            tomorrow @ G[0].T if len(G) == 1 else np.einsum("pij,pj->pi", G, tomorrow)
        )

    @cached_property
    def _forward(self) -> Array:
        return finite(self._projection.residuals.correction.forward(self._trial.binds))

    def _integrated(self, B: Array, nodes: Nodes) -> Array:
        """Gives the exact change in u from a change B in the coefficients."""
        projection, trial, residuals = self._projection, self._trial, self._projection.residuals
        self._tracker.count(projection.effort)
        relative = residuals.units.relative
        today = projection.regression.fitted(B).T * np.where(relative[:, None], trial.path.controls, 1)
        change = PolicyChange(np.ascontiguousarray(today), projection.space.change(B), relative)
        r = change_in(residuals.model, residuals.problem.residuals, trial.policy, trial.path, nodes, change)
        return residuals.correction.within(trial.binds, r)


def _sensitivities(projection: Projection, trial: Iterate, nodes: Nodes) -> tuple[Array, Array, Array]:
    """Gives the three factors of the chain rule, for the controls that enter next period, in their units.

    They are how u moves with today's controls (points × u × controls) and with the expectations (points × u ×
    expectations), and how those move with the coefficients (controls × expectations × terms × points).
    """
    residuals, space, ahead = projection.residuals, projection.space, projection.ahead
    model, r, units, policy = residuals.model, residuals.problem.residuals, residuals.units, trial.policy
    assert isinstance(space, FeatureSpace)

    def write(integration: Integration) -> list[tuple[Rows, int]]:
        program, translation = integration.program, integration.translation
        values, tomorrow = with_movable_future(integration, r, policy, units.relative)
        assert tomorrow
        expectations = [node for node in integration.needed if node.op == "expect"]
        means = [translation.rows(node) for node in expectations]
        integrands = program.stack([translation.rows(node.args[0]) for node in expectations])
        columns = np.split(np.eye(len(integrands)), np.cumsum([*map(len, means)])[:-1], axis=1)
        directions = np.eye(model.controls.size)[:, ahead]

        def slopes(rows: Rows, inputs: list[Rows], changes: list[Array]) -> Rows:
            pairs = [(one, program.constant(change)) for one, change in zip(inputs, changes, strict=True)]
            return derivatives([rows], pairs, len(changes[0]))[0]

        parts = [
            slopes(values, [translation.inputs["control"]], [directions.T]),
            slopes(values, means, columns),
        ]
        X = space.write_design(program, integration.next_state, lambda given: given.owner.policy.features)
        weighted = slopes(integrands, [tomorrow], [selected(directions, integration.outputs).T])
        parts += [program.weighted_sum(X, one) for one in (weighted * translation.inputs["weight"]).split()]
        return [(rows, len(rows)) for rows in parts]

    key = ("sensitivities", policy.form, units.relative.tobytes(), ahead.tobytes())
    integration, points = Integration.kept(key, model, r, nodes, write), len(trial.slopes)
    found = integration.run(SimpleNamespace(policy=policy), trial.path, model, nodes)
    today, means, tomorrow = np.split(found, np.cumsum(integration.sizes[:2]))
    today = today.reshape(len(ahead), -1, points).T * units.at(trial.path.controls)[ahead].T[:, None]
    means = means.reshape(-1, today.shape[1], points).T
    tomorrow = tomorrow.reshape(len(ahead), means.shape[2], -1, points)
    tomorrow *= units.unit[ahead, None, None, None]
    today, means = (
        finite(residuals.correction.of_columns(trial.binds, columns) * trial.slopes[:, None, None])
        for columns in (today, means)
    )
    return today, means, finite(tomorrow)
