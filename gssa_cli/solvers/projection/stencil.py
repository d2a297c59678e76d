"""A quadratic in so many states that its regression would not fit in memory.

Only the linear terms are regressed on the simulation. The curvature comes from differences on a stencil
around its centre, which has one point for each term, and so needs no regression.

A quadratic is held as yᵀ Q y, where y is 1 followed by the standardized states, with one Q for each control.
"""

from dataclasses import replace

import numpy as np

from gssa_cli.accuracy.derivatives import derivatives_at_steady_state
from gssa_cli.accuracy.policy_error import FADED
from gssa_cli.numerics import Array
from gssa_cli.numerics.anderson import Anderson
from gssa_cli.numerics.basis import Basis, term_count
from gssa_cli.numerics.parallel import product
from gssa_cli.policy.polynomial import Polynomial
from gssa_cli.simulation.expectations import evaluate
from gssa_cli.simulation.paths import Path, Stream, random_stream
from gssa_cli.simulation.units import Units
from gssa_cli.solvers.projection.newton import MOST_STEPS
from gssa_cli.solvers.projection.points import Points, chosen_points, rules_for
from gssa_cli.solvers.projection.problem import ROUNDING, Plan, Problem
from gssa_cli.solvers.projection.rounds import Design, Fit
from gssa_cli.solvers.projection.sample import ErgodicSample
from gssa_cli.solvers.tracker import Tracker
from gssa_cli.support import limits
from gssa_cli.support.errors import SolveError

STEP = 0.3  # of the stencil, in standard deviations
POINTS_A_STATE = 25  # for the linear terms
NOISE = 100 * ROUNDING  # in a control, after differences on the stencil


def needs_stencil(problem: Problem, degree: int) -> bool:
    """Says whether the spec asks for a complete quadratic that no regression could hold."""
    settings, terms = problem.settings, term_count(int(problem.continuous.sum()), 2)
    return degree == 2 and settings.is_degree_fixed and not settings.accuracy and terms > limits.TERMS


def solve_quadratic(start: Fit, plan: Plan, tracker: Tracker) -> Fit:
    """Solves degree 2 on the simulation of `start`, which a quadratic would hardly change."""
    sample, simulator = start.sample, start.simulator
    model, steady, rules = simulator.model, simulator.problem.steady, rules_for(simulator, sample, plan.rule)
    stencil = Stencil(sample)
    sizes = np.maximum(np.abs(sample.usual_path.controls).mean(axis=1), NOISE)
    units = Units(np.zeros(len(sizes), dtype=bool), sizes)
    derivatives = derivatives_at_steady_state(model, steady, start.policy, units)
    G = np.zeros((len(sizes), len(sizes)))
    G[:, derivatives.ahead] = derivatives.forward[0]
    H, mixer = stencil.linear_law(), Anderson(memory=5)
    Q = stencil.fit(start.policy.controls(stencil.states).T / sizes)
    for _ in range(2 * MOST_STEPS):
        tracker.count()
        policy = stencil.policy(Q, sizes)
        path = Path(stencil.states, policy.controls(stencil.states))
        u = derivatives.solved(evaluate(model, model.residuals, policy, path, rules.full))
        explained = stencil.fit(u)
        step = -_with_the_future(explained, G, H)
        size = tracker.record(np.abs(stencil.on_sample(step)).mean(axis=0), model.controls.labels)
        error = float(np.abs(u[stencil.size :] - stencil.on_sample(explained)).mean())
        if size < max(error / 10, NOISE):
            policy = stencil.policy(Q + step, sizes)
            points = Points(stencil.states, np.ones(stencil.states.shape[1]))
            design = Design(points, rules, policy.size, 1.0)
            return Fit(policy, simulator, replace(sample, policy=policy), error=error, design=design)
        Q = mixer.mix(Q + step, stencil.on_sample(step))
    raise SolveError(f"the steps have stopped shrinking{tracker.standing}", "stalled")


def _with_the_future(today: Array, G: Array, H: Array) -> Array:
    """Solves D(y) + G D(H y) = today(y). Each pass doubles the horizon that has been added up."""
    D, G = today, -G
    for _ in range(MOST_STEPS):
        if np.abs(G).sum(axis=1).max() < FADED:
            break
        D = D + product(G, (H.T @ D @ H).reshape(len(D), -1)).reshape(D.shape)
        G, H = G @ G, H @ H
    return D


class Stencil:
    """Its points are the centre, a step up and down each axis, and a step up each pair; then a sample."""

    def __init__(self, sample: ErgodicSample) -> None:
        self._problem = sample.problem
        random = random_stream(sample.problem.settings.seed, Stream.POINTS, 2)
        points = chosen_points(sample, min(POINTS_A_STATE * len(sample.rows), len(sample.masses)), random)
        basis = Basis.for_sample("hermite", 2, False, sample.usual_states, sample.model.bounds)
        self._basis = basis = replace(basis, family="ordinary")
        count, self.size = len(basis.used), basis.size
        self._pairs = np.triu_indices(count, 1)
        axes = STEP * np.eye(count)
        z = np.c_[np.zeros(count), axes, -axes, axes[:, self._pairs[0]] + axes[:, self._pairs[1]]]
        self.states = np.hstack([np.repeat(sample.states[:, :1], self.size, axis=1), points.states])
        self.states[basis.used, : self.size] = basis.centre[:, None] + basis.width[:, None] * z
        self._y = np.c_[
            np.ones(len(points.weights)), (points.states[basis.used].T - basis.centre) / basis.width
        ]
        self._regression = np.linalg.pinv(self._y * np.sqrt(points.weights)[:, None]) * np.sqrt(
            points.weights
        )

    def fit(self, values: Array) -> Array:
        """Gives Q, from values (points × controls)."""
        count, (i, j) = len(self._basis.used), self._pairs
        centre, up, down, pairs, sample = np.split(values, [1, 1 + count, 1 + 2 * count, self.size])
        Q, axes = np.zeros((values.shape[1], count + 1, count + 1)), np.arange(1, count + 1)
        Q[:, axes, axes] = (up + down - 2 * centre).T / (2 * STEP**2)
        Q[:, i + 1, j + 1] = (pairs - up[i] - up[j] + centre).T / STEP**2
        Q[:, 0] = (self._regression @ (sample - self.on_sample(Q))).T
        return Q

    def on_sample(self, Q: Array) -> Array:
        """Evaluates Q on the sample, as (points × controls)."""
        return np.array([(product(self._y, one) * self._y).sum(axis=1) for one in Q]).T

    def policy(self, Q: Array, sizes: Array) -> Polynomial:
        i, j = np.triu_indices(Q.shape[1])  # the order of the basis's terms
        return Polynomial(self._basis, (Q[:, i, j] + (i != j) * Q[:, j, i]).T * sizes, False)

    def linear_law(self) -> Array:
        """Gives H, with E[y'] = H y in the linear solution."""
        d, basis = self._problem.linear.linearization, self._basis
        law = (d.g_s + d.g_x @ self._problem.slope)[np.ix_(basis.used, basis.used)]
        H = np.eye(len(law) + 1)
        H[1:, 1:] = law * basis.width / basis.width[:, None]
        return H
