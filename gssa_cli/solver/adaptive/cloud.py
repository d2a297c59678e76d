"""The simulated states, and the few points among them on which a policy is fitted."""

from collections.abc import Sequence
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
MOST_RESTARTS = 0.5  # of the periods
LEAST_REACH = 0.03  # of a state's level, for one that has not moved so far
LINE_MARGIN = 0.01  # of the range
LINEAR_RANGE = 5  # standard deviations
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
        for widening in (4, 16) if len(restarts) > T.jumps * path.states.shape[1] else ():
            wider, escapes = self._simulation.fenced(policy, self._fence(earlier, widening))
            if not len(escapes):  # the path does not run away, but needs more room
                path, restarts = wider, escapes
                break
        is_kept = np.isfinite(path.controls.sum(axis=0))
        is_kept &= (path.states * problem.signs.states[:, None] >= 0)[problem.continuous].all(axis=0)
        if is_kept.mean() < 1 - MOST_RESTARTS or len(restarts) > MOST_RESTARTS * len(is_kept):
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

    def _fence(self, earlier: "Cloud | None", widening: float = 1) -> Fence:
        start, spread = self.problem.steady.states, self.problem.linear.spread
        least = LEAST_REACH * (np.abs(start) + 0.2)
        if earlier is None:
            home, below = start, LINEAR_RANGE * self.scale * spread if spread is not None else 0 * start
            above = below
        else:
            home, growth = earlier.states[:, np.argmin(earlier.radii)], max(self.scale / earlier.simulator.scale, 1)
            below, above = growth * (home - earlier.states.min(axis=1)), growth * (earlier.states.max(axis=1) - home)
        low, high, signs = home - widening * (T.fence * below + least), home + widening * (T.fence * above + least), self.problem.signs.states
        low = np.where(signs > 0, np.maximum(low, np.maximum(home - below, home / 100) / 4), low)
        return Fence(home, low, high)


@dataclass(frozen=True, eq=False)
class Cloud:
    simulator: Simulator
    policy: Policy
    path: Path
    kept: Array  # the periods that count
    restarts: int
    memory: Array | None = None  # states of earlier simulations

    @cached_property
    def states(self) -> Array:
        """Passive states stay at their start. With a `region`, half of the states lie in it."""
        problem = self.simulator.problem
        states = self.path.states[:, self.kept]
        if problem.model.passive.any():
            states = np.where(problem.model.passive[:, None], problem.steady.states[:, None], states)
        if np.isfinite(problem.model.region).any():
            states = np.hstack([states[:, ::2], self._in_region(states[:, 1::2])])
        return states if self.memory is None else np.hstack([states[:, ::2], self.memory[:, ::2]])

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
        y = widening * y + thickness * THICKNESS * noise
        # A state may have a natural limit, so the noise is mirrored at the ends of its range.
        low, high = (widening * (end - self.centre)[:, None] for end in (self._y.min(axis=1), self._y.max(axis=1)))
        y = np.clip(2 * np.clip(y, low, high) - y, low, high)
        y += self.centre[:, None]
        y[self.logged] = np.exp(y[self.logged])
        states = self.states[:, chosen]
        states[self.rows] = y
        return Points(states, weights / weights.mean())

    def points_on_a_line(self, count: int) -> Points:
        """With one state, a grid that leaves no gaps. The ergodic set of a chain may be full of them."""
        random = random_stream(self.simulator.problem.settings.seed, Stream.POINTS)
        y, margin = self._y[0], LINE_MARGIN * np.ptp(self._y)
        low, high, noisy = y.min() - margin, y.max() + margin, y + THICKNESS * y.std() * random.standard_normal(len(y))
        values = np.r_[low, high, np.clip(2 * np.clip(noisy, low, high) - noisy, low, high)]
        grid = spread_over(values, count)
        for _ in range(2):  # the second time, it sees the bends more closely
            grid = np.interp(np.linspace(0, 1, count), self._bends_and_mass(grid, np.sort(values)), grid)
        return Points(self._on_the_line(grid), np.ones(count))

    def _bends_and_mass(self, grid: Array, ordered: Array) -> Array:
        """A measure of the line, from 0 to 1, that grows where the policy bends and where the states lie."""
        chain, states = self.simulator.model.chain, self._on_the_line(grid)
        bends = np.zeros(len(grid))
        for values in chain.values.T if chain else [None]:
            if chain:
                states[chain.rows] = values[:, None]
            controls = np.nan_to_num(self.policy.controls(states), posinf=0, neginf=0)
            slopes = np.diff(controls) / np.diff(grid) / (np.ptp(controls, axis=1, keepdims=True) + 1e-9)
            bends[1:-1] += np.abs(np.diff(slopes)).sum(axis=0)
        bent = np.r_[0, np.cumsum(np.sqrt((bends[1:] + bends[:-1] + 1e-9) * np.diff(grid)))]
        mass = np.searchsorted(ordered, grid) / len(ordered)
        measure = T.bend * bent / bent[-1] + mass + (grid - grid[0]) / np.ptp(grid)
        return (measure - measure[0]) / np.ptp(measure)

    def _on_the_line(self, grid: Array) -> Array:
        states = np.repeat(self.states[:, :1], len(grid), axis=1)
        states[self.rows] = np.exp(grid) if self.logged[0] else grid
        return states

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


def spread_over(values: Array, count: int) -> Array:
    """Places from the least value to the greatest, spaced half evenly and half as the values are."""
    ordered = np.sort(values)
    position = np.linspace(0, 1, len(ordered)) + (ordered - ordered[0]) / np.ptp(ordered)
    return np.interp(np.linspace(0, 2, count), position, ordered)
