"""The simulated states, and the few points among them on which a policy is fitted."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gssa_cli.errors import SolveError
from gssa_cli.evaluation.diagnosis import check_path
from gssa_cli.evaluation.simulation import Fence, Path, Simulation, Stream, random_stream, realized_shocks
from gssa_cli.model.model import Model
from gssa_cli.numerics import Array
from gssa_cli.numerics.basis import is_moving
from gssa_cli.numerics.parallel import product
from gssa_cli.policy.protocol import Policy
from gssa_cli.solver.adaptive.problem import Problem
from gssa_cli.solver.adaptive.tuning import T

THICKNESS = 0.1  # of a state's spread: the noise that takes points off a thin ergodic set
TAIL_BIAS = 1.7  # puts a quarter of the points in the outer tenth of the sample
ESCAPE = 20  # periods before a path leaves its fence, which are not used
FENCE = 8  # times the earlier range of a state
LINEAR_RANGE = 4  # standard deviations
REGION_STEPS = 12  # periods for which some points of a region are followed


@dataclass(frozen=True, eq=False)
class Points:
    states: Array
    weights: Array


class Simulator:
    """Simulates the model with its shocks at some share of their size, on the same draws every time."""

    def __init__(self, problem: Problem, scale: float) -> None:
        sample, seed = problem.settings.sample, problem.settings.seed
        self.problem, self.scale = problem, scale
        self.model: Model = problem.model if scale == 1 else problem.model.with_scaled_shocks(scale)
        self.realized = realized_shocks(self.model, seed, Stream.SOLVING, sample.T, sample.innovations)
        self._simulation = Simulation(self.model, problem.steady.states, self.realized)

    def cloud(self, policy: Policy, earlier: "Cloud | None") -> "Cloud":
        """A path that runs far from the earlier one, or leaves the model's domain, starts again."""
        problem, model = self.problem, self.model
        policy = problem.enforced(policy, model)
        path, restarts = self._simulation.fenced(policy, self._fence(earlier))
        is_kept = np.ones(path.states.shape[1], dtype=bool)
        is_kept[np.maximum(restarts[:, None] - np.arange(ESCAPE), 0)] = False
        is_kept &= (path.states * problem.signs.states[:, None] >= 0)[problem.continuous].all(axis=0)
        if is_kept.mean() < 0.2:
            self.explain_escape(policy)
        return Cloud(self, policy, path, np.flatnonzero(is_kept), len(restarts))

    def explain_escape(self, policy: Policy) -> None:
        model, path = self.model, self._simulation.under(policy)
        check_path(model, self.problem.steady, path)
        start = self.problem.steady.states[:, None]
        distance = np.abs(path.states - start) / (np.abs(start) + 1) * self.problem.continuous[:, None]
        row, period = np.unravel_index(np.nanargmax(distance), distance.shape)
        name, value = model.states.labels[row], path.states[row, period]
        raise SolveError(f"the simulated {name} explodes, reaching {value:.4g} in period {period}")

    def _fence(self, earlier: "Cloud | None") -> Fence:
        start, spread = self.problem.steady.states, self.problem.linear.spread
        slack = np.abs(start) + 1
        if earlier is None:
            return Fence(start, start, FENCE * LINEAR_RANGE * self.scale * spread + slack if spread is not None else slack)
        home = earlier.states[:, np.argmin(earlier.radii)]
        growth = max(self.scale / earlier.simulator.scale, 1)
        return Fence(home, home, FENCE * growth * np.ptp(earlier.states, axis=1) + np.abs(home - start) + 0.3 * slack)


@dataclass(frozen=True, eq=False)
class Cloud:
    simulator: Simulator
    policy: Policy
    path: Path
    kept: Array  # the periods that count
    restarts: int

    @cached_property
    def states(self) -> Array:
        """Passive states stay at their start. With a `region`, half of the states lie in it."""
        problem = self.simulator.problem
        states = self.path.states if len(self.kept) == self.path.states.shape[1] else self.path.states[:, self.kept]
        if problem.model.passive.any():
            states = np.where(problem.model.passive[:, None], problem.steady.states[:, None], states)
        if np.isfinite(problem.model.region).any():
            states = np.hstack([states[:, ::2], self._in_region(states[:, 1::2])])
        return states

    @cached_property
    def rows(self) -> Array:
        """The states that the policy depends on smoothly, and that move."""
        return np.flatnonzero(self.simulator.problem.continuous & is_moving(self.states))

    @cached_property
    def logged(self) -> Array:
        return (self.simulator.problem.signs.states[self.rows] > 0) & (self.states[self.rows].min(axis=1) > 0)

    def transformed(self, states: Array) -> Array:
        y = states[self.rows]
        y[self.logged] = np.log(y[self.logged])
        return y

    @cached_property
    def _y(self) -> Array:
        return self.transformed(self.states)

    @cached_property
    def centre(self) -> Array:
        return self._y.mean(axis=1)

    @cached_property
    def covariance(self) -> Array:
        """Of the thickened sample."""
        centred = self._y - self.centre[:, None]
        covariance = product(centred, centred.T) / centred.shape[1]
        return covariance + THICKNESS**2 * np.diag(np.diag(covariance))

    @cached_property
    def whitener(self) -> Array:
        return np.linalg.inv(np.linalg.cholesky(self.covariance))

    @cached_property
    def radii(self) -> Array:
        z = product(self.whitener, self._y - self.centre[:, None])
        return np.sqrt(np.einsum("ip,ip->p", z, z))

    def distance_from(self, earlier: "Cloud") -> float:
        """The largest shift of the mean in standard deviations, or of a spread in logarithms."""
        if not np.array_equal(self.rows, earlier.rows) or not np.array_equal(self.logged, earlier.logged):
            return np.inf
        W = earlier.whitener
        spreads = np.log(np.linalg.eigvalsh(W @ self.covariance @ W.T)) / 2
        return float(np.abs(np.r_[np.linalg.norm(W @ (self.centre - earlier.centre)) / 2, spreads]).max())

    def points(self, count: int, widening: float, thickness: float) -> Points:
        """Points from every distance, with more than their share from the edge, where polynomials go wrong.

        Their weights give back part of that bias, which would otherwise raise the mean error.
        """
        problem, total = self.simulator.problem, self.states.shape[1]
        shares = ((np.arange(count) + 0.5) / count) ** TAIL_BIAS
        ranks = np.maximum(total * shares, np.arange(count) * min(total / count, 1)).astype(int)
        chosen = np.argsort(-self.radii)[ranks]
        weights = np.gradient(np.maximum(total * shares, np.arange(count) * min(total / count, 1))) ** T.weight
        random = random_stream(problem.settings.seed, Stream.POINTS)
        y = self._y[:, chosen] - self.centre[:, None]
        noise = random.standard_normal((count, len(y))).T * np.sqrt(np.diag(self.covariance))[:, None]
        y = self.centre[:, None] + widening * y + thickness * THICKNESS * noise
        y[self.logged] = np.exp(y[self.logged])
        states = self.states[:, chosen]
        states[self.rows] = y
        return Points(states, weights / weights.mean())

    def _in_region(self, states: Array) -> Array:
        """Ergodic states, moved into the region. Some are followed on, since the way back matters too."""
        model, count = self.simulator.model, states.shape[1]
        random = random_stream(self.simulator.problem.settings.seed, Stream.POINTS, 1)
        states = states.copy()
        for row in np.flatnonzero(np.isfinite(model.region[0])):
            low, high = model.region[:, row]
            states[row] = low + (high - low) * np.sin(random.uniform(0, np.pi / 2, count)) ** 2
        for step in range(1, REGION_STEPS):
            some = slice(0, count * (REGION_STEPS - step) // (3 * REGION_STEPS))
            today = states[:, some]
            shocks = model.shocks.from_normals(random.standard_normal((len(model.shocks), today.shape[1])))
            shocks = np.vstack([shocks, today[model.chain.rows]]) if model.chain else shocks
            laws = model.without_risk(model.transitions, today, self.policy.controls(today), shock=shocks)
            following = model.states.stack(laws, today.shape[1])
            is_near = np.abs(following - states.mean(axis=1, keepdims=True)) <= np.ptp(states, axis=1, keepdims=True) + np.abs(today)
            is_near &= following * self.simulator.problem.signs.states[:, None] >= 0
            states[:, some] = np.where(is_near.all(axis=0) & ~model.passive[:, None], following, today)
        return states
