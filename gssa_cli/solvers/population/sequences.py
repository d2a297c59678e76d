"""Transitions under perfect foresight, by Newton's method on whole sequences of the aggregates.

The agents' Jacobians come from the fake-news algorithm of Auclert, Bardóczy, Rognlie and Straub (2021), on a
coarse grid. They only guide the steps, so the path is that of the fine grid.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gssa_cli.numerics import Array, linalg
from gssa_cli.numerics.anderson import Anderson
from gssa_cli.solvers.population.aggregates import Aggregates
from gssa_cli.solvers.population.markets import SMALL, small_steps
from gssa_cli.solvers.population.stationary import Stationary
from gssa_cli.solvers.tracker import check_time
from gssa_cli.support import limits
from gssa_cli.support.errors import InputError, SolveError

MOST_STEPS = 60
MOST_UNKNOWNS = 9000  # in all periods together
FREQUENCIES = 4096  # at which determinacy is judged


@dataclass(frozen=True, eq=False)
class Experiment:
    """What agents learn at the start of period 0. Arrays have a row for each period."""

    before: Stationary
    draws: Array  # the shocks that arrive in each period
    forced: Array  # the states that are set, whatever their laws give; NaN elsewhere


@dataclass(frozen=True, eq=False)
class Sequence:
    states: Array
    controls: Array
    expected: Array
    first_outcomes: Array  # the agents' in period 0
    gaps: Array  # of each period's conditions

    @property
    def rows(self) -> Array:
        return np.hstack([self.states, self.controls, self.expected])


def agents_jacobians(steady: Stationary, columns: list[int], periods: int) -> Array:
    """Gives the responses of the means of some statistics to each given aggregate, as (statistics × given × t
    × s)."""
    agents, count = steady.agents, steady.given.shape[1]
    steps = small_steps(steady.given[0], agents.grid.program.is_search)
    usual, begun = np.repeat(steady.given, count + 1, axis=0), np.repeat(steady.begun, count + 1, axis=0)
    # The last economy shows what rounding alone does.
    changed = usual + np.vstack([np.diag(steps), np.zeros(count)])
    carried = np.repeat(agents.policy.carried[None], count + 1, axis=0)
    means, moves = np.empty((periods, count, len(columns))), np.empty((periods, count, agents.grid.size))
    for ahead in range(periods):  # the effects today of a change that many periods ahead
        given = usual if ahead else changed
        carried, outcomes = agents.choose(given, agents.expect(given, carried))
        ended, found = agents.gather(np.nan_to_num(outcomes, copy=False), begun)
        means[ahead], moves[ahead] = (
            (x[:-1] - x[-1]) / steps[:, None] for x in (found[:, columns], agents.arrive(given, ended))
        )
    choosing, arriving = agents.lotteries(steady.given, steady.outcomes)
    transition = choosing @ arriving
    vectors = [
        (steady.outcomes[..., :1] * steady.outcomes[..., np.array(columns, int) - found.shape[1]]).sum(axis=1)
    ]
    for _ in range(periods - 1):  # what an agent at each point expects, that many periods on
        vectors.append(transition @ vectors[-1])
    later = np.tensordot(vectors, moves, (1, 2))[:-1]
    news = np.concatenate([means.transpose(2, 0, 1)[None], later]).transpose(0, 2, 1, 3)
    for t in range(1, periods):
        news[t, 1:] += news[t - 1, :-1]
    # An aggregate dated (+1) acts a period early. In period 0 it has moved only those who arrive then.
    today, tomorrow = np.split(news, 2, axis=3)
    arrivals = agents.arrive(changed, np.repeat(steady.ended, count + 1, axis=0))
    surprise = ((arrivals[:-1] - arrivals[-1]) / steps[:, None])[count // 2 :]
    today[:, 1:] += tomorrow[:, :-1]
    today[:, 0] += np.tensordot(vectors, surprise, (1, 1))
    return today.transpose(2, 3, 0, 1)


def _factored(jacobian: Array) -> tuple:
    try:
        return linalg.lu_factor(jacobian)
    except np.linalg.LinAlgError:
        raise SolveError("The equations do not determine the path of the aggregates", "singular") from None


def _with_last_prices(jacobian: Array, count: int, states: int) -> Array:
    """Fills the empty column of a last price that acts only through the next states, as a promised rate does.

    It gets the effects of the same price one period earlier. A period has `count` unknowns, states first.
    """
    last = slice(-count, -count + states or None)
    for column in np.flatnonzero(~jacobian[:, -count:].any(axis=0)) - count if len(jacobian) > count else ():
        earlier = jacobian[:, column - count]
        jacobian[count:, column] = (earlier - jacobian[:, last] @ earlier[last])[:-count]
    return jacobian


class Sequences:
    """The unknowns of a period are its states, its declared controls, and the statistics that agents depend
    on."""

    def __init__(self, aggregates: Aggregates, coarse: Stationary, steady: Stationary, periods: int) -> None:
        """Paths end in the `steady` state. `coarse` is the same on a coarse grid."""
        self.aggregates, self.coarse, self.steady, self.periods = aggregates, coarse, steady, periods
        self._solved = [*range(aggregates.own), *aggregates.guessed]
        self.at_rest = np.tile(np.append(steady.states, steady.controls[:, self._solved]), (periods, 1))
        self._sizes, grid = np.abs(self.at_rest[0]) + SMALL, steady.agents.grid
        if (
            self.at_rest.size > MOST_UNKNOWNS
            or periods * grid.size * grid.branches * grid.width > limits.ARRAY_NUMBERS
        ):
            raise InputError(
                f"A path of {periods:,} periods is too long for this economy. Set fewer `path.periods`."
            )

    def solved(self, experiment: Experiment, tolerance: float, guess: Array | None = None) -> Array:
        """Gives the unknowns of every period, to this share of their largest move."""
        needed, mixing = self.aggregates.needed, Anderson(12)
        measured = np.repeat(self.steady.controls, self.periods, axis=0)
        unknowns, factors = self.at_rest, self._factors_at_rest
        if guess is None and experiment.before is self.steady:  # the first step needs no pass of the agents
            guess = unknowns + self._step(factors, self._gaps(experiment, unknowns, measured))
        least, best, trial = np.inf, unknowns, unknowns if guess is None else guess
        for _ in range(MOST_STEPS):
            check_time()
            measured = self._measured(experiment, trial, needed)[0]
            gaps = self._gaps(experiment, trial, measured)
            step = self._step(factors, gaps)
            size = np.abs(step / self._sizes).max()
            if size < tolerance * np.abs((trial - self.at_rest) / self._sizes).max() + 1e-9:
                return trial + step
            if not size < 3 * least:
                trial = (trial + best) / 2
                mixing.forget()
                continue
            if size > least / 2:  # the aggregate equations bend, as where a floor binds
                factors = _factored(self._jacobian(experiment, trial, measured))
                step = self._step(factors, gaps)
                size = np.abs(step / self._sizes).max()
                mixing.forget()
            least, best, trial = size, trial, mixing.mix(trial + step, step / self._sizes)
        period, column = np.unravel_index(np.nanargmax(np.abs(np.nan_to_num(step / self._sizes))), step.shape)
        names = [*self.aggregates.states, *map(self.aggregates.name, self._solved)]
        raise SolveError(
            f"No path was found: {names[column]} does not settle in period {period + 1}",
            "stalled",
            "Try a smaller change.",
        )

    def sequence(self, experiment: Experiment, unknowns: Array) -> Sequence:
        """Gives every variable along a path, with all statistics."""
        every = list(range(self.aggregates.own, len(self.aggregates.controls)))
        measured, outcomes = self._measured(experiment, unknowns, every)
        states, controls = self._unpacked(unknowns, measured)
        expected = self._expected(experiment, states, controls)[0]
        gaps = self._gaps(experiment, unknowns, measured)
        return Sequence(states, controls, expected, outcomes, gaps)

    def distance(self, found: Sequence) -> Array:
        """Says how far each early period is from the true path, by one step, in relative terms."""
        return np.abs(self._step(self._factors_at_rest, found.gaps) / self._sizes).max(axis=1)[
            : self.periods // 8
        ]

    def check_determinacy(self) -> None:
        """Onatski's (2006) test: far from both ends, the Jacobian's determinant must not wind around zero."""
        count, middle = self.at_rest.shape[1], self.periods // 2
        blocks = self._jacobian_at_rest.reshape(self.periods, count, self.periods, count)[middle].transpose(
            1, 0, 2
        )
        padded = np.roll(np.pad(blocks, ((0, FREQUENCIES - self.periods), (0, 0), (0, 0))), -middle, axis=0)
        angles = np.unwrap(np.angle(np.linalg.det(np.fft.rfft(padded, axis=0))))
        if (turns := round((angles[-1] - angles[0]) / np.pi)) < 0:
            raise SolveError(
                "The linearized economy has many stable solutions", "indeterminate", "Check the policy rules."
            )
        if turns > 0:
            raise SolveError(
                "The linearized economy has no stable solution",
                "unstable",
                "Check the policy rules, and that each persistence is below 1.",
            )

    def nothing_happens(self) -> Experiment:
        forced = np.full((self.periods, len(self.aggregates.states)), np.nan)
        return Experiment(self.steady, np.tile(self.aggregates.shocks.mean, (self.periods, 1)), forced)

    def _unpacked(self, unknowns: Array, measured: Array) -> tuple[Array, Array]:
        count, controls = len(self.aggregates.states), measured.copy()
        controls[:, self._solved] = unknowns[:, count:]
        return unknowns[:, :count], controls

    def _measured(self, experiment: Experiment, unknowns: Array, wanted: list[int]) -> tuple[Array, Array]:
        """Takes one pass of the agents: backward for their choices, and forward for their distribution."""
        aggregates, steady, agents = self.aggregates, self.steady, self.steady.agents
        measured, half = np.repeat(steady.controls, self.periods, axis=0), steady.given.shape[1] // 2
        states, controls = self._unpacked(unknowns, measured)
        # The period after the last is at rest but for its states, through which the last prices may act.
        beyond = aggregates.laws(
            aggregates.ends(states[-1:], controls[-1:]), aggregates.expected_draws(states[-1:])
        )
        last = aggregates.given(beyond, steady.controls)
        today = np.vstack([experiment.before.given[:, :half], aggregates.given(states, controls), last])
        given = np.hstack([today[:-1], today[1:]])[:, None]
        carried = agents.choose(np.hstack([last, last]), steady.future)[0]
        outcomes = []
        for t in range(self.periods, 0, -1):
            carried, found = agents.choose(given[t], agents.expect(given[t], carried))
            outcomes.append(found)
        ended, columns = experiment.before.ended, [column - aggregates.own for column in wanted]
        furthest = ended
        for t in range(self.periods):
            ended, measured[t, aggregates.own :] = agents.measure(
                outcomes[-1 - t], agents.arrive(given[t], ended), columns
            )
            furthest = np.maximum(furthest, ended)
        if wanted is not aggregates.needed:  # this is the path that was found, and no trial
            steady.check_edges(furthest)
        return measured, outcomes[-1]

    def _expected(self, experiment: Experiment, states: Array, controls: Array) -> tuple[Array, Array]:
        """Gives the expectations of each period, and the states that the laws of motion give for it."""
        aggregates, before, steady = self.aggregates, experiment.before, self.steady
        states, controls = np.vstack([before.states, states]), np.vstack([before.controls, controls])
        draws, ends = aggregates.expected_draws(states), aggregates.ends(states, controls)
        draws[:-1, : len(aggregates.shocks)] = experiment.draws
        following = aggregates.laws(ends, draws)
        tomorrow = np.vstack([states[2:], following[-1:]]), np.vstack([controls[2:], steady.controls])
        return aggregates.integrands(ends[1:], draws[1:], *tomorrow), following[:-1]

    def _gaps(self, experiment: Experiment, unknowns: Array, measured: Array) -> Array:
        aggregates, (states, controls) = self.aggregates, self._unpacked(unknowns, measured)
        expected, following = self._expected(experiment, states, controls)
        laws = states - np.where(np.isnan(experiment.forced), following, experiment.forced)
        statistics = (controls - measured)[:, aggregates.guessed]
        return np.hstack([laws, aggregates.residuals(states, controls, expected), statistics])

    @cached_property
    def _agents_jacobians(self) -> Array:
        return agents_jacobians(
            self.coarse, [x - self.aggregates.own for x in self.aggregates.needed], self.periods
        )

    @cached_property
    def _jacobian_at_rest(self) -> Array:
        return self._jacobian(
            self.nothing_happens(), self.at_rest, np.repeat(self.steady.controls, self.periods, axis=0)
        )

    @cached_property
    def _factors_at_rest(self) -> tuple:
        return _factored(self._jacobian_at_rest)

    def _jacobian(self, experiment: Experiment, unknowns: Array, measured: Array) -> Array:
        """A period's gaps depend directly on three periods, so every third one is moved at once."""
        aggregates, (periods, count) = self.aggregates, unknowns.shape
        point, t = np.hstack([unknowns, measured]), np.arange(periods)
        gaps = self._gaps(experiment, unknowns, measured)
        given = aggregates.given(*self._unpacked(unknowns, measured))
        columns = [*range(count), *(count + column for column in aggregates.needed)]
        direct = np.zeros((periods, count, periods, len(columns)))
        prices = np.zeros((*given.shape, len(columns)))
        for position, column in enumerate(columns):
            step = 1e-7 * (np.abs(point[:, column]).max() + SMALL)
            for phase in range(3):
                moved = point.copy()
                moved[phase::3, column] += step
                change = (self._gaps(experiment, moved[:, :count], moved[:, count:]) - gaps) / step
                source = t + (phase - t + 1) % 3 - 1
                is_inside = (source >= 0) & (source < periods)
                direct[t[is_inside], :, source[is_inside], position] = change[is_inside]
                prices[phase::3, :, position] = (
                    aggregates.given(*self._unpacked(moved[:, :count], moved[:, count:])) - given
                )[phase::3] / step
        responses = np.einsum("mgts,sgu->tmsu", self._agents_jacobians, prices[:, :, :count]).reshape(
            -1, unknowns.size
        )
        by_unknowns, by_statistics = (x.reshape(unknowns.size, -1) for x in np.split(direct, [count], axis=3))
        return _with_last_prices(by_unknowns + by_statistics @ responses, count, len(aggregates.states))

    def _step(self, factors: tuple, gaps: Array) -> Array:
        return (
            -linalg.lu_solve(factors, gaps.ravel()).reshape(gaps.shape) if np.isfinite(gaps).all() else gaps
        )
