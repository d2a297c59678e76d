"""The regression that a policy must solve on fixed points, and an approximate inverse of its derivative.

At each point the residuals r become u = A⁻¹r, the change in today's controls that would remove them. So the
fit does not depend on how an equation is written. With U = X K orthonormal, the policy solves F = Uᵀu = 0.
A change K E in the coefficients changes F by about E + M E Gᵀ, where M = Uᵀ E[X(s')] K and G is the mean of
A⁻¹C. That is a Sylvester equation in E.
"""

from dataclasses import dataclass

import numpy as np

from gssa_cli.errors import SolveError
from gssa_cli.evaluation.derivatives import (
    MOST_CONTROLS,
    Derivatives,
    Units,
    controls_ahead,
    derivatives_at_steady_state,
    derivatives_by_point,
)
from gssa_cli.evaluation.diagnosis import check_equations
from gssa_cli.evaluation.expectations import evaluate
from gssa_cli.evaluation.nodes import Nodes
from gssa_cli.evaluation.simulation import Path
from gssa_cli.model.model import Model
from gssa_cli.numerics import Array
from gssa_cli.numerics.parallel import product
from gssa_cli.numerics.regression import Estimator, Regression
from gssa_cli.numerics.sylvester import Sylvester
from gssa_cli.policy.protocol import Policy
from gssa_cli.solver.adaptive.cloud import Points
from gssa_cli.solver.adaptive.problem import Problem
from gssa_cli.solver.adaptive.spaces import Space, from_index, to_index
from gssa_cli.solver.adaptive.tuning import T, log
from gssa_cli.solver.classic.tracker import Tracker

ESTIMATOR = Estimator("rls-tsvd", 1e8, normalize=False)
MOST_LOST = 0.25  # of the points, that may lie outside the model's domain
MOST_LOST_IN_A_STEP = 0.01
OUTLIER = 5  # times the median residual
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
class Page:
    """The regression for one state of the chain."""

    points: slice
    X: Array
    K: Array
    weights: Array  # square roots
    penalties: Array

    @classmethod
    def of(cls, points: slice, X: Array, weights: Array, penalties: Array) -> "tuple[Page, Regression]":
        penalties = penalties * (weights @ weights)
        norms = np.sqrt(np.einsum("pi,pi,p->i", X, X, weights**2) + penalties)
        scales = np.where(norms > 1e-7 * norms[0], 1 / norms, 0)
        rows = weights[:, None] * X
        if penalties.any():
            rows = np.vstack([rows, np.diag(np.sqrt(penalties))[penalties > 0]])
        rows *= scales
        regression = Regression(rows, ESTIMATOR)
        return cls(points, X, scales[:, None] * regression.whitener(), weights, penalties), regression

    def projected(self, values: Array) -> Array:
        """Uᵀ values, from a row for each point of all pages."""
        return product(self.K.T, product(self.X.T, self.weights[:, None] ** 2 * values[self.points]))


def paired_with_pages(model: Model, points: Points, pages: int) -> Points:
    """Every point with every state of the chain, so that a state that is never visited has points too."""
    if not model.chain or pages == 1:
        return points
    states = np.tile(points.states, pages)
    states[model.chain.rows] = np.repeat(model.chain.values, points.states.shape[1], axis=1)
    return Points(states, np.tile(points.weights, pages))


class Projection:
    """Coefficients are `start` plus a move E (directions × controls), in each control's spread."""

    def __init__(
        self, problem: Problem, model: Model, space: Space, points: Points, old: Policy, rules: Rules, tracker: Tracker
    ) -> None:
        self._problem, self._model, self._space, self.rules, self._tracker = problem, model, space, rules, tracker
        from gssa_cli.evaluation.kinks import kinks_of
        self.has_kinks = bool(kinks_of(model))
        self.names = model.controls.labels
        controls = old.controls(points.states)
        index = to_index(controls, space.signs)
        is_usable = np.isfinite(index).all(axis=0)
        self._check_domain(is_usable, old, Path(points.states, controls), index)
        spreads, sizes = index[:, is_usable].std(axis=1), np.abs(index[:, is_usable]).mean(axis=1)
        self.sizes = np.where(space.signs != 0, 1, np.where(sizes > 1e-13, sizes, 1))
        self.units = Units(space.signs != 0, np.maximum(spreads, 1e-3 * self.sizes))
        self._states = points.states
        count = len(points.weights) // space.pages
        places = [slice(page * count, (page + 1) * count) for page in range(space.pages)]
        self._designs = [np.nan_to_num(space.design(points.states[:, place], page), copy=False, posinf=0, neginf=0) for page, place in enumerate(places)]
        self._places, self._weights = places, np.sqrt(points.weights) * is_usable
        self._factor(self._weights)
        index = np.where(is_usable, index, 0).T
        self.start = np.array([page.K @ page.projected(index) for page in self._pages])
        for B, page in zip(self.start, self._pages, strict=True):  # once more, for the digits that XᵀX loses
            index[page.points] -= product(page.X, B)
            B += page.K @ (page.projected(index) - page.K.T @ (page.penalties[:, None] * B))
        self.linearize()

    def linearize(self) -> None:
        """Takes the derivatives at `start`, and drops the points at which there are none."""
        problem, model, space = self._problem, self._model, self._space
        policy, path = space.policy(self.start), self._path(self.start)
        self._correction = problem.correction(model, policy, path, self.rules.cheapest, self.units)
        self._tracker.count()
        residuals = evaluate(model, problem.residuals, policy, path, self.rules.full)
        u = self._correction.solved(residuals)
        # A control that has hardly moved so far, such as a multiplier, may have far to go.
        is_number = np.isfinite(u.sum(axis=1))
        if is_number.any() and (needed := np.quantile(np.abs(u[is_number]), 0.97, axis=0)).max() > 1.5:
            factors = np.maximum(needed, 1)
            self.units = Units(self.units.relative, self.units.unit * factors)
            self._correction, u = self._correction.rescaled(factors), u / factors
        size = np.sqrt((u**2).mean(axis=1))
        self._is_usable = np.isfinite(size) & (self._weights > 0)
        self._check_domain(self._is_usable, policy, path, residuals[: model.controls.size])
        # Near the edge of the domain a residual can be huge, and must not decide the whole fit.
        limit = max(OUTLIER * float(np.median(size[self._is_usable])), T.sub)
        weights = np.where(self._is_usable, self._weights / np.maximum(size / limit, 1), 0)
        if not np.array_equal(weights, self._used_weights):
            log("   dropped", (~self._is_usable).sum(), "downweighted", (size > limit).sum())
            self._factor(weights)
        self.first = self._projected(u, self.start)
        self._coupling = self._M_and_G(path, self._correction.forward(residuals))
        self._solvers: dict[float, Sylvester] = {}

    def residual(self, E: Array, nodes: Nodes) -> "Residual | None":
        """None if the move leaves the model's domain."""
        B = self.coefficients(E)
        self._tracker.count()
        r = evaluate(self._model, self._problem.residuals, self._space.policy(B), self._path(B), nodes)
        u = self._correction.solved(r)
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
        moves = np.split(E * self.units.unit * self._norm, np.cumsum([page.K.shape[1] for page in self._pages])[:-1])
        return self.start + np.array([product(page.K, move) for page, move in zip(self._pages, moves, strict=True)])

    def unexplained(self, values: Array) -> Array:
        """What the regression leaves of each column, weighted, from a row for each point."""
        fitted = np.vstack([product(page.X, page.K @ page.projected(values)) for page in self._pages])
        return self._used_weights[:, None] * (values - fitted)

    def _factor(self, weights: Array) -> None:
        self._used_weights, self._pages = weights, []
        self._norm = float(np.linalg.norm(weights))
        for place, X in zip(self._places, self._designs, strict=True):
            page, self._tracker.regression = Page.of(place, X, weights[place], self._space.penalties)
            self._pages.append(page)

    def _path(self, B: Array) -> Path:
        index = np.hstack([product(coefficients.T, X.T) for coefficients, X in zip(B, self._designs, strict=True)])
        return Path(self._states, from_index(index, self._space.signs))

    def _projected(self, u: Array, B: Array) -> "Residual":
        is_number = np.isfinite(u.sum(axis=1))
        u[~is_number] = 0
        F = np.vstack([page.projected(u) for page in self._pages]) / self._norm
        if self._space.penalties.any():
            F += np.vstack([page.K.T @ (page.penalties[:, None] * b) for page, b in zip(self._pages, B, strict=True)]) / (self.units.unit * self._norm)
        total = float(np.linalg.norm(self._used_weights[:, None] * u)) / self._norm
        return Residual(F, total, u)

    def _M_and_G(self, path: Path, forward: Array) -> tuple[Array, Array] | None:
        space, count = self._space, self._model.controls.size
        if not len(controls_ahead(self._model)) or (space.pages > 1 and space.pages * space.size > MOST_COUPLED):
            return None
        shares = np.ones(len(self._weights))
        if len(forward) > 1:
            forward = np.where(self._is_usable[:, None, None], forward, 0)
            mean = np.average(forward, axis=0, weights=self._used_weights**2)
            # Where a constraint binds, the future may hardly matter. One factor for each point allows for that.
            if self._model.chain:
                shares = np.einsum("pij,ij->p", forward, mean) / (np.vdot(mean, mean) + 1e-300)
        else:
            mean = forward[0]
        following = np.nan_to_num(space.next_design(self._model, path, self.rules.cheap), copy=False, posinf=0, neginf=0)
        if self._model.chain:
            following *= shares[:, None]
        M = np.vstack([page.projected(following) for page in self._pages])
        M = np.hstack([product(part, page.K) for part, page in zip(np.split(M, space.pages, axis=1), self._pages, strict=True)])
        G = np.zeros((count, count))
        G[:, controls_ahead(self._model)] = mean
        return M, G

    def _check_domain(self, is_usable: Array, policy: Policy, path: Path, values: Array) -> None:
        if is_usable.mean() < 1 - MOST_LOST:
            try:
                check_equations(self._model, self._problem.steady, policy, path, self.rules.full, values)
            except SolveError as error:
                raise OutsideDomain(str(error)) from None
            raise OutsideDomain("the equations do not determine the controls at many of the simulated states")


@dataclass(frozen=True, eq=False)
class Residual:
    projected: Array  # F
    total: float  # the root mean square of u
    u: Array  # points × controls

    @property
    def unexplained(self) -> float:
        """What no move can remove: the error of approximation."""
        return float(np.sqrt(max(self.total**2 - np.vdot(self.projected, self.projected), 0)))
