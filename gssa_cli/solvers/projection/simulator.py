"""Step 5 of a round: simulating a policy that may still be poor, on the same draws every time.

The last part of the simulation is under stress: the shocks are the usual ones reversed and enlarged, and
a chain stays longer in each state. So the states go further out than in a test, and yet only to places that
the economy can reach.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gssa_cli.accuracy.euler_errors import EXPLOSION
from gssa_cli.accuracy.tilt import tilt_of
from gssa_cli.model.chains import Chain
from gssa_cli.model.model import Model
from gssa_cli.numerics import Array
from gssa_cli.policy.protocol import Policy
from gssa_cli.simulation.diagnosis import check_path
from gssa_cli.simulation.paths import (
    CHAIN_PART,
    Fence,
    Path,
    Simulation,
    Stream,
    random_stream,
    standard_draws,
)
from gssa_cli.simulation.sample import is_deterministic
from gssa_cli.simulation.shocks import ShockPath, chain_path
from gssa_cli.solvers.projection.problem import FEW_STATES, STILL, Problem
from gssa_cli.solvers.projection.sample import FAR_MASS, ErgodicSample
from gssa_cli.support.errors import SolveError

LONG = 40_000  # periods, in a model that can afford them
USUAL_SHARE = 0.6  # of the periods; the rest are under stress
STRESS = 1.4  # times the usual draws
LONGEST_HOLD = 8  # times a chain's usual spells
STRESS_MASS = 0.15  # what a period under stress counts for, beside a usual one
TILTED_MASS = 0.5  # the same for a period of a tilted path
FENCE = 2.5  # times a state's earlier reach on each side: room for the stress, and some to grow
LINEAR_REACH = 4  # standard deviations of the linear solution, which stand for the first reach
LEAST_ROOM = 0.1  # in a state's natural unit
STILL_ROOM = 3  # for one that has not moved so far
RARE_VISITS = 10  # a state of the chain that expects fewer is visited by force
REGION_STEPS = 12  # periods for which some points of a region are followed


@dataclass(frozen=True, eq=False)
class Simulator:
    """Gives each policy's ergodic sample, with the shocks at `share` of their size."""

    problem: Problem
    share: float = 1.0  # of the shocks' size
    least_periods: int = 0
    attempt: int = 0  # each has draws of its own

    def longer(self) -> "Simulator":
        """Gives a longer simulator, unless the spec wants it short.

        A chain's stress reaches far enough as it is.
        """
        problem, given = self.problem, self.problem.settings.sample
        is_free = given.innovations is None and LONG / 4 <= given.T < LONG and not self.model.chain
        if is_free and not self.least_periods and problem.continuous.sum() <= 2 * FEW_STATES:
            return replace(self, least_periods=LONG)
        return self

    @cached_property
    def model(self) -> Model:
        return self.problem.model if self.share == 1 else self.problem.model.with_scaled_shocks(self.share)

    @property
    def periods(self) -> int:
        return max(self.problem.settings.sample.T, self.least_periods)

    @property
    def usual_periods(self) -> int:
        return round(USUAL_SHARE * self.periods)

    @cached_property
    def _shock_path(self) -> ShockPath:
        settings, model, usual = self.problem.settings, self.model, self.usual_periods
        seed = settings.seed + self.attempt * 2**32
        draws = standard_draws(
            seed, Stream.SOLVING, self.periods, len(model.shocks), settings.sample.innovations
        )
        draws[:, usual:] = -STRESS * draws[:, : self.periods - usual]
        if not (chain := model.chain):
            return ShockPath.drawn(model, draws)
        moves = random_stream(seed, Stream.SOLVING, CHAIN_PART).standard_normal(self.periods)
        shock_path, speeds = ShockPath.drawn(model, np.vstack([draws, moves])), np.ones(self.periods + 1)
        speeds[usual:] = 1 / np.linspace(2, LONGEST_HOLD, len(speeds) - usual)
        markov_states = _with_rare_states(chain, int(chain.index(self.problem.steady.states)), moves)
        markov_states = markov_states[np.ceil(np.cumsum(speeds) - 1).astype(int)][1:, None]
        # Where a chain's probabilities vary, its usual periods must follow them.
        forced = slice(usual if any(one.shock_row is None for one in model.varying) else 0, None)
        shock_path.force_chain(chain, forced, markov_states[forced])
        return shock_path

    @property
    def realized(self) -> Array:
        return self._shock_path.shocks[:, :, 0]

    @cached_property
    def _simulation(self) -> Simulation:
        return Simulation(self.model, self.problem.steady.states, self._shock_path)

    def sample(self, policy: Policy, earlier: ErgodicSample | None) -> ErgodicSample:
        """Simulates a policy.

        A path that runs far from the earlier one, or leaves the domain, starts again.
        """
        problem, model = self.problem, self.model
        policy, home = problem.enforced(policy, model), problem.steady.states[:, None]
        periods, fence = np.arange(self.periods), self._fence(earlier)
        if is_deterministic(model):  # there is no ergodic set, and the region stands for it
            states, masses, escapes = np.repeat(home, len(periods), axis=1), 1.0 * (periods == 0), 0
            path = Path(states, policy.controls(states))
        else:
            path, restarts = self._simulation.fenced(policy, fence)
            is_kept = np.isfinite(path.controls.sum(axis=0))
            for row in np.flatnonzero(problem.signs.states * problem.continuous):
                is_kept &= path.states[row] * problem.signs.states[row] > 0
            if is_kept[: self.usual_periods].mean() < 0.5:
                raise self.escape(policy)
            states = path.states
            if not is_kept.all() or model.passive.any():
                states = np.where(is_kept & ~model.passive[:, None], states, home)
            masses = is_kept * np.where(periods < self.usual_periods, 1, STRESS_MASS)
            escapes = int((restarts < self.usual_periods).sum())
        if problem.has_region:
            region = np.clip(model.region, fence.low, fence.high)  # so that it is entered by steps
            escapes += not np.array_equal(region, model.region, equal_nan=True)
            others = self._in_region(policy, states[:, : self.usual_periods], region)
            states, masses = np.hstack([states, others]), np.r_[masses, np.ones(others.shape[1])]
        sample = ErgodicSample(
            problem, model, policy, states, masses, path, self.usual_periods, escapes, self.share
        )
        return sample.without_strays()

    def with_tilted_states(self, sample: ErgodicSample) -> ErgodicSample:
        """Adds the states to which the tilt leads, if they differ from the usual ones."""
        tilt, random = (
            tilt_of(self.model, self.problem.steady),
            random_stream(self.problem.settings.seed, Stream.POINTS),
        )
        path = tilt and tilt.paths(sample.policy, sample.path, random, STRESS)
        if not path:
            return sample
        some = np.linspace(0, path.states.shape[1] - 1, self.usual_periods // 2).astype(int)
        states = np.where(
            self.model.passive[:, None], self.problem.steady.states[:, None], path.states[:, some]
        )
        radii = np.linalg.norm(
            sample.whitener @ (sample.transformed(states) - sample.centre[:, None]), axis=0
        )
        is_kept = np.isfinite(path.controls[:, some].sum(axis=0)) & (radii < EXPLOSION)
        masses = np.where(some < path.states.shape[1] // 4, FAR_MASS, TILTED_MASS)
        both = replace(sample.with_more(states[:, is_kept], masses[is_kept]), is_tilted=True)
        is_near = both.radii[len(sample.masses) :] < 1.5 * np.quantile(
            both.radii, 0.98
        )  # or a path has run off
        return replace(
            sample.with_more(states[:, is_kept][:, is_near], masses[is_kept][is_near]), is_tilted=True
        )

    def escape(self, policy: Policy) -> SolveError:
        """Says where a path goes without a fence."""
        path, start = self._simulation.under(policy), self.problem.steady.states[:, None]
        try:
            check_path(self.model, self.problem.steady, path)
        except SolveError as error:
            return error
        distance = np.abs(path.states - start) / self.problem.state_units[:, None]
        distance[~self.problem.continuous] = 0
        row, period = np.unravel_index(np.argmax(distance), distance.shape)
        name, value = self.model.states.labels[row], path.states[row, period]
        return SolveError(f"the simulated {name} does not settle, reaching {value:.4g} in period {period}")

    def _fence(self, earlier: ErgodicSample | None) -> Fence:
        home, spread = self.problem.steady.states, self.problem.linear.spread
        if earlier is None:
            below = above = np.zeros_like(home) if spread is None else LINEAR_REACH * self.share * spread
        else:
            usual, growth = earlier.usual_states, max(self.share / earlier.share, 1)
            home = earlier.states[:, np.argmin(np.where(earlier.masses > 0, earlier.radii, np.inf))]
            below, above = growth * (home - usual.min(axis=1)), growth * (usual.max(axis=1) - home)
        room = (
            np.where(above + below < STILL * self.problem.state_units, STILL_ROOM, LEAST_ROOM)
            * self.problem.state_units
        )
        low, high = home - FENCE * below - room, home + FENCE * above + room
        lowest_positive = np.maximum(home - below, home / 100) / FENCE**2
        return Fence(
            home, np.where(self.problem.signs.states > 0, np.maximum(low, lowest_positive), low), high
        )

    def _in_region(self, policy: Policy, states: Array, region: Array) -> Array:
        """Moves ergodic states into the region. Some are followed on, since the way back matters too."""
        model, count, states = self.model, states.shape[1], states.copy()
        random = random_stream(self.problem.settings.seed, Stream.POINTS)
        for row in np.flatnonzero(np.isfinite(model.region[0])):
            low, high = region[:, row]
            states[row] = low + (high - low) * np.sin(random.uniform(0, np.pi / 2, count)) ** 2
        for step in range(1, REGION_STEPS):
            today = states[:, : count * (REGION_STEPS - step) // (3 * REGION_STEPS)]
            shocks = model.shocks.from_normals(random.standard_normal((len(model.shocks), today.shape[1])))
            shocks = np.vstack([shocks, today[model.chain.rows]]) if model.chain else shocks
            laws = model.without_risk(model.transitions, today, policy.controls(today), shock=shocks)
            following = model.states.stack(laws, today.shape[1])
            is_near = np.abs(following - today) <= np.ptp(states, axis=1, keepdims=True) + np.abs(today)
            is_near &= following * self.problem.signs.states[:, None] >= 0
            today[:] = np.where(is_near.all(axis=0) & ~model.passive[:, None], following, today)
        return states


def _with_rare_states(chain: Chain, first: int, draws: Array) -> Array:
    """Gives a path of the chain that is put into each rare state a few times, to show what follows from
    it.
    """
    rare = np.flatnonzero(chain.stationary * len(draws) < RARE_VISITS)
    visits = min(4 * RARE_VISITS, len(draws) // 50) if len(rare) else 0
    starts = [first, *rare[np.linspace(0, len(rare) - 1, visits).round().astype(int)].tolist()]
    parts = [
        chain_path(chain, start, part)
        for start, part in zip(starts, np.array_split(draws, len(starts)), strict=True)
    ]
    return np.concatenate([*(part[:-1] for part in parts), parts[-1][-1:]])
