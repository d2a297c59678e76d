"""The states that a policy's simulation visits, and the coordinates in which they form a round sample."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gssa_cli.model.model import Model
from gssa_cli.numerics import Array
from gssa_cli.numerics.basis import is_moving
from gssa_cli.numerics.parallel import gram, product
from gssa_cli.policy.protocol import Policy
from gssa_cli.simulation.kinks import kink_sides, kinks_of
from gssa_cli.simulation.nodes import modest_nodes
from gssa_cli.simulation.paths import Path
from gssa_cli.solvers.projection.problem import FEW_STATES, STILL, Problem

THICKNESS = 0.03  # of each state's spread: no direction of the sample counts as thinner
LEAST_SPREAD = 1e-3  # of its level or natural unit, for a state that only a better policy would move
FEW_SWINGS = 120  # a state is slow if the simulation holds fewer of its half-lives
SKEWED = 2  # times the reach of its shorter tail
BULK = 0.995  # of the usual states; a path that runs away is quick, and has few
STIFFNESS = 0.01  # what a bend at the edge of a long tail counts for, beside a residual of its size
FAR_MASS = 0.02  # what a state counts for that lies beyond any simulation


@dataclass(frozen=True, eq=False)
class ErgodicSample:
    """A policy's simulation, and the states that are added to it."""

    problem: Problem
    model: Model  # with its shocks at `share` of their size
    policy: Policy  # with its constraints enforced
    states: Array  # one for each period, and then those of a region; passive ones stay at their start
    masses: Array  # what each counts for: 1 if it is usual, and 0 if it lies outside the model's domain
    path: Path
    usual_periods: int  # the first ones, which are not under stress
    escapes: int  # how often the path had to start again in them
    share: float
    is_tilted: bool = False  # whether it ends with states of tilted paths

    @cached_property
    def usual_states(self) -> Array:
        return self.states.compress(self.masses == 1, axis=1)  # indexing would lay them out by period

    @property
    def usual_path(self) -> Path:
        return Path(self.path.states[:, : self.usual_periods], self.path.controls[:, : self.usual_periods])

    @cached_property
    def rows(self) -> Array:
        """The states that the policy is a smooth function of, unless nothing can move them."""
        return np.flatnonzero(self.problem.continuous & (is_moving(self.states) | ~self.model.exogenous))

    @cached_property
    def logged(self) -> Array:
        return (self.problem.signs.states[self.rows] > 0) & (self.states.min(axis=1)[self.rows] > 0)

    def transformed(self, states: Array) -> Array:
        """Gives y: the states in `rows`, some in logarithms."""
        y = states[self.rows]
        y[self.logged] = np.log(y[self.logged])
        return y

    def restored(self, y: Array, states: Array) -> Array:
        """Gives a copy of `states` whose `rows` have these values of y."""
        states = states.copy()
        states[self.rows] = np.where(self.logged[:, None], np.exp(y), y)
        return states

    @cached_property
    def y(self) -> Array:
        return self.transformed(self.states)

    @cached_property
    def _usual_y(self) -> Array:
        """The states that set the coordinates. Tilted ones do too, since they may lie very far from the
        rest.
        """
        return self.y.compress(self.masses > 0 if self.is_tilted else self.masses == 1, axis=1)

    @cached_property
    def centre(self) -> Array:
        return self._usual_y.mean(axis=1)

    @cached_property
    def added_spread(self) -> Array:
        """The spread that the points get beyond the sample's own, for a state that hardly moves.

        It shrinks with the shocks, or it would cause errors far above theirs. Only from afar does it not.
        """
        units = np.where(self.logged, 1, self.problem.state_units[self.rows])
        movement = (self._usual_y.std(axis=1) / units).max(initial=0)
        is_still = np.ptp(self._usual_y, axis=1) < STILL * units
        scale = np.where(
            is_still, 1 if self.problem.is_far or not movement else movement / THICKNESS, movement
        )
        levels = np.where(self.logged | (np.abs(self.centre) < STILL * units), np.inf, np.abs(self.centre))
        added = LEAST_SPREAD * np.minimum(scale, 1) * np.minimum(units, levels)
        return added * (self._usual_y.std(axis=1) < 10 * added) * ~self.model.exogenous[self.rows]

    @cached_property
    def covariance(self) -> Array:
        """The covariance of the usual states, a little thickened."""
        centred = (self._usual_y - self.centre[:, None]).T
        covariance = gram(centred) / len(centred)
        return covariance + np.diag(THICKNESS**2 * np.diag(covariance) + self.added_spread**2)

    @cached_property
    def whitener(self) -> Array:
        """z = whitener (y - centre) has the covariance I. Unlike Cholesky's, it does not depend on order."""
        spreads = np.sqrt(np.diag(self.covariance))
        variances, axes = np.linalg.eigh(self.covariance / np.outer(spreads, spreads))
        return axes / np.sqrt(variances) @ axes.T / spreads

    @cached_property
    def radii(self) -> Array:
        z = product(self.whitener, self.y - self.centre[:, None])
        return np.sqrt(np.einsum("ip,ip->p", z, z))

    @cached_property
    def extremes(self) -> Array:
        """The states at which one of them is least or greatest, and a little beyond."""
        ends = np.r_[self.y.argmin(axis=1), self.y.argmax(axis=1)]
        return self.restored(
            self.y[:, ends] + 1e-3 * (self.y[:, ends] - self.centre[:, None]), self.states[:, ends]
        )

    @cached_property
    def gaps(self) -> Array:
        """For each kink and each of the states, a number that is positive where the constraint binds."""
        return self.gaps_under(self.policy, self.states)

    def gaps_under(self, policy: Policy, states: Array) -> Array:
        if not self.problem.has_kinks:
            return np.zeros((0, states.shape[1]))
        model = self.model
        above, below = kink_sides(
            model, policy, Path(states, policy.controls(states)), modest_nodes(model, 3)
        )
        for position, (condition, rows) in enumerate(
            zip(model.complementarities, gap_rows(model), strict=True)
        ):
            ratio = np.array(self.problem.enforcement.enforcements[position].ratio)
            (above if condition.multiplier_is_second else below)[rows] *= ratio[:, None]
        return np.nan_to_num(above - below)

    @cached_property
    def long_tails(self) -> Array:
        """For each slow state with a long tail, how far that reaches from the centre; 0 for the others."""
        y, lag = self.y - self.centre[:, None], self.usual_periods // FEW_SWINGS + 1
        usual, lowest, highest = y[:, : self.usual_periods], y.min(axis=1), y.max(axis=1)
        is_slow = (usual[:, lag:] * usual[:, :-lag]).sum(axis=1) > (usual * usual).sum(axis=1) / 2
        is_skewed = np.maximum(highest, -lowest) > SKEWED * np.minimum(highest, -lowest)
        return (
            np.where(highest > -lowest, highest, lowest)
            * is_slow
            * is_skewed
            * ~self.model.exogenous[self.rows]
        )

    def without_strays(self) -> "ErgodicSample":
        """Leaves out states on a path that runs away, or that stress has made absurd.

        A fit would follow them.
        """
        usual = self.radii[self.masses == 1]
        is_stray = self.radii > (2 * np.quantile(usual, BULK) if self.escapes else 3 * usual.max())
        if not is_stray.any():
            return self
        states = np.where(is_stray, self.usual_states[:, :1], self.states)
        return replace(self, states=states, masses=self.masses * ~is_stray)

    def stretched(self) -> "ErgodicSample":
        """Adds states in the long tails, since another simulation may go twice as far."""
        reach, slow, others = self.long_tails, np.flatnonzero(self.long_tails), self.usual_states[:, ::10]
        if not len(slow):
            return self
        y, columns = self.transformed(others), np.arange(others.shape[1])
        rows = slow[columns % len(slow)]
        targets = self.centre[rows] + reach[rows] * np.linspace(0.5, 2, len(columns))
        # The other states follow as they usually do.
        y += self.covariance[:, rows] / self.covariance[rows, rows] * (targets - y[rows, columns])
        return self.with_more(self.restored(y, others), np.full(len(columns), FAR_MASS))

    def straight_edge(self, points: Array) -> list[tuple[float, Array]]:
        """Gives a boundary condition for the longest tail: there the policy goes on along its last secant.

        The equations alone cannot tell the solution from one that saves ever more, once terms can bend at
        the edge. The result is three factors and three sets of states, for a second difference.
        """
        y = self.transformed(points) - self.centre[:, None]
        can_be_long = ~self.model.exogenous[self.rows] if self.problem.is_far else self.long_tails != 0
        skews = np.nan_to_num(np.log(y.max(axis=1) / -y.min(axis=1))) * can_be_long
        row = int(np.argmax(np.abs(skews)))
        if abs(skews[row]) < np.log(SKEWED) / 3:  # from afar, wealth may not be very skewed yet
            return []
        outermost = np.argsort(np.sign(skews[row]) * y[row])[-2 * len(y) :]
        along = self.covariance[:, [row]] / self.covariance[row, row]  # the other states follow as usual
        start, reach = (
            self.centre[:, None] + y[:, outermost] - along * y[row, outermost],
            y[row, outermost[-1]],
        )
        weight = STIFFNESS / np.sqrt(len(outermost))
        return [
            (weight * factor, self.restored(start + along * reach * share, points[:, outermost]))
            for factor, share in ((0.25, 0.6), (-1.25, 1), (1, 1.1))
        ]

    def with_more(self, states: Array, masses: Array) -> "ErgodicSample":
        return replace(self, states=np.hstack([self.states, states]), masses=np.r_[self.masses, masses])

    def distance_from(self, earlier: "ErgodicSample") -> float:
        """Gives the larger of half the mean's shift, in standard deviations, and the change in a log
        spread.
        """
        if not np.array_equal(self.rows, earlier.rows) or not np.array_equal(self.logged, earlier.logged):
            return np.inf
        W = earlier.whitener
        spreads = np.log(np.linalg.eigvalsh(W @ self.covariance @ W.T)) / 2
        largest = np.abs(np.r_[np.linalg.norm(W @ (self.centre - earlier.centre)) / 2, spreads]).max()
        return float(largest / max(np.sqrt(len(W) / FEW_STATES), 1))


def gap_rows(model: Model) -> list[slice]:
    """Gives where each complementarity condition stands among the gaps."""
    rows, first = {}, 0
    for kink in kinks_of(model):
        rows[kink.condition] = slice(first, first + (kink.node.length or 1))
        first += kink.node.length or 1
    return [rows[condition] for condition in model.complementarities]
