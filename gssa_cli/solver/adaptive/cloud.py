"""The states that a policy's simulation visits."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gssa_cli.errors import SolveError
from gssa_cli.evaluation.diagnosis import check_path
from gssa_cli.evaluation.sample import is_deterministic
from gssa_cli.evaluation.simulation import (
    Fence,
    Path,
    Simulation,
    Stream,
    chain_path,
    random_stream,
    realized_shocks,
)
from gssa_cli.model.chains import Chain
from gssa_cli.model.model import Model
from gssa_cli.numerics import Array
from gssa_cli.numerics.basis import is_moving
from gssa_cli.numerics.parallel import product
from gssa_cli.policy.protocol import Policy
from gssa_cli.solver.adaptive.problem import Problem

THICKNESS = 0.1  # of a state's spread: the noise that takes points off a thin ergodic set
FENCE = 1.6  # times a state's earlier reach on each side
LINEAR_REACH = 5  # standard deviations of the linear solution, which stand for the first reach
LEAST_REACH, LEAST_LEVEL = 0.03, 0.2  # a share of its level, for a state that has not moved so far
MANY_RESTARTS, TOO_MANY_RESTARTS = 0.01, 0.5  # of the periods
WIDER_FENCES = (4, 16)
RARE_VISITS, FORCED_VISITS = 10, 40  # a chain's states that expect fewer visits share this many
REGION_STEPS = 12  # periods for which some points of a region are followed
SLOW_LAG, SLOW_CORRELATION = 100, 0.3


class Simulator:
    """Simulates the model with its shocks at some share of their size, on the same draws every time."""

    def __init__(self, problem: Problem, scale: float) -> None:
        sample, seed, start = problem.settings.sample, problem.settings.seed, problem.steady.states
        self.problem, self.scale = problem, scale
        self.model: Model = problem.model if scale == 1 else problem.model.with_scaled_shocks(scale)
        self.realized = realized_shocks(self.model, seed, Stream.SOLVING, sample.T, sample.innovations)
        chain = self.model.chain
        pages = _with_rare_states(chain, int(chain.index(start)), self.realized[-1]) if chain else None
        self.simulation = Simulation(self.model, start, self.realized, pages)

    def cloud(self, policy: Policy, earlier: "Cloud | None") -> "Cloud":
        """A path that runs far from the earlier one, or leaves the model's domain, starts again."""
        problem, periods = self.problem, self.realized.shape[1]
        policy = problem.enforced(policy, self.model)
        if is_deterministic(self.model):  # there is no ergodic set, and the region stands for it
            states = np.repeat(problem.steady.states[:, None], periods, axis=1)
            return Cloud(self, policy, Path(states, policy.controls(states)), np.arange(periods), 0)
        path, restarts = self.simulation.fenced(policy, self._fence(earlier, 1))
        for widening in WIDER_FENCES if len(restarts) > MANY_RESTARTS * periods else ():
            wider, escapes = self.simulation.fenced(policy, self._fence(earlier, widening))
            if not len(escapes):  # the path does not run away, but needs more room
                path, restarts = wider, escapes
                break
        is_kept = np.isfinite(path.controls.sum(axis=0))
        for row in np.flatnonzero(problem.signs.states * problem.continuous):
            is_kept &= path.states[row] * problem.signs.states[row] > 0
        is_first = earlier is None or not len(earlier.rows)
        if is_kept.mean() < 1 - TOO_MANY_RESTARTS or (
            len(restarts) > TOO_MANY_RESTARTS * periods and not is_first
        ):
            raise self.escape(policy)
        return Cloud(self, policy, path, np.flatnonzero(is_kept), len(restarts), is_first)

    def escape(self, policy: Policy) -> SolveError:
        """Says where a path goes without a fence."""
        path, start = self.simulation.under(policy), self.problem.steady.states[:, None]
        try:
            check_path(self.model, self.problem.steady, path)
        except SolveError as error:
            return error
        distance = np.where(
            self.problem.continuous[:, None], np.abs(path.states - start) / (np.abs(start) + 1), 0
        )
        row, period = np.unravel_index(np.argmax(distance), distance.shape)
        name, value = self.model.states.labels[row], path.states[row, period]
        return SolveError(f"the simulated {name} explodes, reaching {value:.4g} in period {period}")

    def _fence(self, earlier: "Cloud | None", widening: float) -> Fence:
        home, spread = self.problem.steady.states, self.problem.linear.spread
        least = LEAST_REACH * (np.abs(home) + LEAST_LEVEL)
        if earlier is None:
            below = above = np.zeros_like(home) if spread is None else LINEAR_REACH * self.scale * spread
        else:
            home, growth = earlier.states[:, np.argmin(earlier.radii)], self.scale / earlier.simulator.scale
            below = growth * (home - earlier.states.min(axis=1))
            above = growth * (earlier.states.max(axis=1) - home)
        low, high = home - widening * (FENCE * below + least), home + widening * (FENCE * above + least)
        lowest_positive = np.maximum(home - below, home / 100) / 4
        return Fence(
            home, np.where(self.problem.signs.states > 0, np.maximum(low, lowest_positive), low), high
        )


def _with_rare_states(chain: Chain, first: int, draws: Array) -> Array:
    """A path of the chain that is put into each rare state a few times, to show what follows from it."""
    rare = np.flatnonzero(chain.stationary * len(draws) < RARE_VISITS)
    if not len(rare):
        return chain_path(chain, first, draws)
    visits = min(FORCED_VISITS, len(draws) // 50)
    starts = [first, *rare[np.linspace(0, len(rare) - 1, visits).round().astype(int)].tolist()]
    parts = [
        chain_path(chain, start, part)
        for start, part in zip(starts, np.array_split(draws, len(starts)), strict=True)
    ]
    return np.concatenate([*(part[:-1] for part in parts), parts[-1][-1:]])


@dataclass(frozen=True, eq=False)
class Cloud:
    simulator: Simulator
    policy: Policy  # with its constraints enforced
    path: Path
    kept: Array  # the periods that count
    restarts: int
    is_first: bool = False  # its policy was not fitted on states that move
    memory: Array | None = None  # states of earlier simulations, which keep the fits from swinging

    @cached_property
    def states(self) -> Array:
        """Passive states stay at their start. With a `region`, half of the states lie in it."""
        problem, model = self.simulator.problem, self.simulator.model
        states = (
            self.path.states
            if len(self.kept) == self.path.states.shape[1]
            else self.path.states[:, self.kept]
        )
        if model.passive.any():
            states = np.where(model.passive[:, None], problem.steady.states[:, None], states)
        if np.isfinite(model.region).any():
            ergodic = states[:, :1] if is_deterministic(model) else states[:, ::2]
            states = np.hstack([ergodic, self._in_region(states[:, 1::2])])
        return states if self.memory is None else np.hstack([states[:, ::2], self.memory[:, ::2]])

    @cached_property
    def rows(self) -> Array:
        """The states that the policy depends on smoothly, and that move."""
        return np.flatnonzero(self.simulator.problem.continuous & is_moving(self.states))

    @cached_property
    def logged(self) -> Array:
        return self.simulator.problem.logged_states[self.rows] & (self.states.min(axis=1)[self.rows] > 0)

    def transformed(self, states: Array) -> Array:
        """y: the states in `rows`, some in logarithms."""
        y = states[self.rows]
        y[self.logged] = np.log(y[self.logged])
        return y

    def restored(self, y: Array, states: Array) -> Array:
        """A copy of `states` whose `rows` have these values of y."""
        states = states.copy()
        states[self.rows] = np.where(self.logged[:, None], np.exp(y), y)
        return states

    @cached_property
    def y(self) -> Array:
        return self.transformed(self.states)

    @cached_property
    def centre(self) -> Array:
        return self.y.mean(axis=1)

    @cached_property
    def covariance(self) -> Array:
        """Of the thickened sample."""
        centred = self.y - self.centre[:, None]
        covariance = product(centred, centred.T) / centred.shape[1]
        return covariance + THICKNESS**2 * np.diag(np.diag(covariance))

    @cached_property
    def whitener(self) -> Array:
        return np.linalg.inv(np.linalg.cholesky(self.covariance))

    @cached_property
    def radii(self) -> Array:
        z = product(self.whitener, self.y - self.centre[:, None])
        return np.sqrt(np.einsum("ip,ip->p", z, z))

    @cached_property
    def slowest(self) -> int | None:
        """Of the states that the policy moves, the one that is slowest to return, if it is very slow."""
        centred, lag = self.y - self.centre[:, None], min(SLOW_LAG, self.y.shape[1] // 10 + 1)
        correlations = (centred[:, lag:] * centred[:, :-lag]).mean(axis=1) / centred.var(axis=1)
        correlations[self.simulator.model.exogenous[self.rows]] = 0
        return (
            int(self.rows[np.argmax(correlations)])
            if correlations.max(initial=0) > SLOW_CORRELATION
            else None
        )

    def distance_from(self, earlier: "Cloud") -> float:
        """The larger of half the mean's shift, in standard deviations, and the change in a log spread."""
        if not np.array_equal(self.rows, earlier.rows) or not np.array_equal(self.logged, earlier.logged):
            return np.inf
        W = earlier.whitener
        spreads = np.log(np.linalg.eigvalsh(W @ self.covariance @ W.T)) / 2
        return float(np.abs(np.r_[np.linalg.norm(W @ (self.centre - earlier.centre)) / 2, spreads]).max())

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
            is_near = np.abs(following - states.mean(axis=1, keepdims=True)) <= np.ptp(
                states, axis=1, keepdims=True
            ) + np.abs(today)
            is_near &= following * self.simulator.problem.signs.states[:, None] >= 0
            states[:, some] = np.where(is_near.all(axis=0) & ~model.passive[:, None], following, today)
        return states
