"""One period of many economies, given a forecast of the expectations.

The aggregates and the moments with which the period ends are solved for together, with the whole histogram.
So markets clear and bounds hold in every period, and no law of motion for the moments is assumed.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gssa_cli.expressions.terms import symbol
from gssa_cli.model.choices.risk import MARKOV
from gssa_cli.numerics import Array
from gssa_cli.numerics.parallel import for_each, slices
from gssa_cli.solvers.population.aggregates import Aggregates
from gssa_cli.solvers.population.forecasts import Forecast, moments_of
from gssa_cli.solvers.population.markets import SMALL
from gssa_cli.solvers.population.stationary import Stationary
from gssa_cli.solvers.tracker import check_time

POINTS_AT_ONCE = 30_000  # of the agents' grid, in all the economies that one thread takes together
MOST_STEPS = 25
LONGEST_STEP = 0.2  # of an unknown's size


class Begun(NamedTuple):
    """Economies as a period begins, with a row for each."""

    states: Array
    given: Array  # the aggregates that agents were given in the period before
    ended: Array  # the histogram with which that period ended
    unknowns: Array  # a guess

    def rows(self, which: Array | slice) -> "Begun":
        return Begun(*(array[which] for array in self))


class Ended(NamedTuple):
    """Economies as a period ends. One that has no equilibrium gets NaN for its unknowns."""

    controls: Array
    expected: Array
    ends: Array  # the aggregate end variables
    given: Array
    ended: Array
    carried: Array
    unknowns: Array
    gaps: Array

    def rows(self, which: Array | slice) -> "Ended":
        return Ended(*(array[which] for array in self))


class Periods:
    """The unknowns are the declared controls, the statistics that must be guessed, and the moments."""

    def __init__(
        self, aggregates: Aggregates, steady: Stationary, moments: tuple[Array, int] | None = None
    ) -> None:
        self.aggregates, self.steady, self.agents = aggregates, steady, steady.agents
        grid, split = steady.agents.grid, steady.agents.grid.program.split
        risks = [
            split.chain_probability,
            *split.laws.values(),
            *(p for ps in split.shock_probabilities.values() for _, p in ps),
        ]
        names = split.problem.aggregates
        # Today's aggregates on which the agents' expectations depend directly belong to the end state.
        self.lasting = [
            row
            for row, x in enumerate(names)
            if any(symbol(x) in term.symbols for term in [*risks, *split.integrands])
        ]
        moving = [
            term
            for x, term in zip(names, aggregates.given_terms, strict=True)
            if any(symbol(x, 1) in risk.symbols for risk in risks)
        ]
        self._arrives_first = not any(term.names & set(aggregates.controls) for term in moving)
        states = {*map(symbol, grid.nodes)}
        formulas = {
            column: aggregates.statistics[aggregates.controls[column]] for column in aggregates.needed
        }
        # An average of the agents' states is known as the period begins.
        known = {
            column: x.formula
            for column, x in formulas.items()
            if x.kind == "average" and x.formula.symbols <= states
        }
        vectors = {
            column: x + np.zeros(grid.size)
            for column, x in zip(
                known, split.problem.values(known.values(), grid.named(grid.points)), strict=True
            )
        }
        self._known = vectors if self._arrives_first else {}
        guessed = aggregates.statistics_in([*aggregates.given_terms, *aggregates.end_terms])
        self._guessed = [column for column in guessed if column not in self._known]
        self._solved = [*range(aggregates.own), *self._guessed]
        has_shares = bool(split.chain_probability.names & set(names))
        self.shares = [
            vectors[column] for column, x in known.items() if has_shares and x.symbols == {symbol(MARKOV)}
        ]
        self.moments, self.main_moments = moments or moments_of(steady, self.shares)
        self.sizes = np.append(
            np.abs(steady.controls[0, self._solved]) + 5 * SMALL, np.ones(self.moments.shape[1])
        )
        # An expectation that keeps its sign deviates in logarithms, in which it is far nearer to a
        # polynomial.
        future = steady.future[0]
        self._is_signed = np.nanmin(future, axis=0) * np.nanmax(future, axis=0) > 0

    def at_rest(self, count: int = 1) -> Begun:
        """Gives the stationary equilibrium, with the chain in its state that is nearest to its mean."""
        steady, chain = self.steady, self.aggregates.chain
        states = steady.states.copy()
        unknowns = np.hstack([steady.controls[:, self._solved], steady.ended @ self.moments])
        if chain:
            states[0, -len(chain.mean) :] = chain.values[:, self.markov(states)[0]]
        return Begun(states, steady.given[:, : steady.given.shape[1] // 2], steady.ended, unknowns).rows(
            np.zeros(count, int)
        )

    def markov(self, states: Array) -> Array:
        chain = self.aggregates.chain
        return chain.index(states[:, -len(chain.mean) :].T) if chain else np.zeros(len(states), int)

    def variables(self, ends: Array, given: Array, moments: Array) -> Array:
        """Gives what a forecast depends on."""
        return np.concatenate([ends, given[:, self.lasting], moments], axis=1)

    @property
    def variables_at_rest(self) -> Array:
        steady = self.steady
        return self.variables(
            self.aggregates.ends(steady.states, steady.controls), steady.given, steady.ended @ self.moments
        )

    def deviations(self, future: Array, expected: Array) -> Array:
        """Gives the agents' expectations and the aggregate ones, as a forecast gives them."""
        usual = self.steady.future
        own = np.where(self._is_signed, np.log(np.abs(future / usual)), future - usual)
        return np.hstack([np.nan_to_num(own).reshape(len(own), -1), expected - self.steady.expected])

    def expectations(self, deviations: Array) -> tuple[Array, Array]:
        """Gives the expectations that have these deviations."""
        usual = self.steady.future
        own = deviations[:, : usual.size].reshape(-1, *usual.shape[1:])
        future = (
            usual * np.exp(own)
            if self._is_signed.all()
            else np.where(self._is_signed, usual * np.exp(own), usual + own)
        )
        return future, self.steady.expected + deviations[:, usual.size :]

    @cached_property
    def weights(self) -> Array:
        """What turns each deviation into a relative one, and weights it by the agents whom it concerns."""
        future, mass = self.steady.future[0], self.steady.ended[0, :, None]
        sizes = np.where(self._is_signed, 1, np.nansum(mass * np.abs(future), axis=0) + 1e-300)
        own = np.sqrt((mass + 1e-3 / len(mass)) / future.shape[1]) / sizes
        return np.append(own, 1 / (np.abs(self.steady.expected) + 5 * SMALL))

    def following(self, ended: Ended, draws: Array) -> Begun:
        return Begun(self.aggregates.laws(ended.ends, draws), ended.given, ended.ended, ended.unknowns)

    def solve(
        self,
        begun: Begun,
        forecast: Forecast,
        tolerance: float,
        inverses: Array,
        wanted: list[int] | None = None,
    ) -> Ended:
        """Broyden's method in each economy. `inverses` of the Jacobians are kept up to date; NaN means none
        yet.

        Of the statistics that are no averages, only the `wanted` and those that the equations need are
        computed.
        """
        check_time()
        markov = self.markov(begun.states)
        arrived = self.arrived(begun) if self._arrives_first else begun.ended
        wanted = [column - self.aggregates.own for column in {*self.aggregates.needed, *(wanted or [])}]

        def at(unknowns: Array, rows: Array) -> Ended:
            return self._evaluated(
                begun.rows(rows)._replace(ended=arrived[rows], unknowns=unknowns),
                markov[rows],
                forecast,
                wanted,
            )

        rows = np.arange(len(markov))
        found, last = at(begun.unknowns.copy(), rows), np.full(len(rows), np.inf)
        for _ in range(MOST_STEPS if len(self.sizes) else 0):
            steps = -np.einsum("eij,ej->ei", inverses[rows], found.gaps[rows])
            if len(
                slow := rows[
                    ~(np.abs(steps / self.sizes).max(axis=1) < np.maximum(last[rows] / 2, tolerance))
                ]
            ):
                inverses[slow] = self._fresh_inverses(
                    inverses[slow], found.unknowns[slow], found.gaps[slow], slow, at
                )
                steps = -np.einsum("eij,ej->ei", inverses[rows], found.gaps[rows])
            last[rows] = sizes = np.abs(steps / self.sizes).max(axis=1)
            rows, steps = rows[sizes > tolerance], steps[sizes > tolerance]
            if not len(rows):
                break
            steps *= np.minimum(LONGEST_STEP / last[rows], 1)[:, None]
            new = at(found.unknowns[rows] + steps, rows)
            is_number = np.isfinite(new.gaps.sum(axis=1))
            _update(
                inverses,
                rows[is_number],
                steps[is_number],
                (new.gaps - found.gaps[rows])[is_number],
                self.sizes,
            )
            inverses[rows[~is_number]] /= 4
            for whole, part in zip(found, new if is_number.all() else new.rows(is_number), strict=True):
                whole[rows[is_number]] = part
        found.unknowns[~(last <= 100 * tolerance) & bool(len(self.sizes))] = np.nan
        return found

    def _fresh_inverses(
        self, inverses: Array, unknowns: Array, gaps: Array, rows: Array, at: Callable[[Array, Array], Ended]
    ) -> Array:
        """Takes the Jacobians by differences, and inverts them.

        The moments' own columns hardly change, so they are found only once.
        """
        is_first = np.isnan(inverses).any()
        jacobians = np.zeros_like(inverses) if is_first else np.linalg.pinv(inverses)
        moves = 1e-6 * np.diag(self.sizes)[: None if is_first or not self._solved else len(self._solved)]
        moved = at((unknowns[:, None] + moves).reshape(-1, len(self.sizes)), np.repeat(rows, len(moves))).gaps
        changes = moved.reshape(len(rows), len(moves), -1) - gaps[:, None]
        jacobians[:, :, : len(moves)] = changes.transpose(0, 2, 1) / moves.diagonal()
        return np.linalg.pinv(np.nan_to_num(jacobians))

    def no_inverses(self, count: int) -> Array:
        return np.full((count, len(self.sizes), len(self.sizes)), np.nan)

    def arrived(self, begun: Begun, controls: Array | None = None) -> Array:
        """Gives the histograms on the period's states.

        Unless prices move the agents' risks, any controls will do.
        """
        controls = (
            np.repeat(self.steady.controls, len(begun.states), axis=0) if controls is None else controls
        )
        return self.agents.arrive(
            np.hstack([begun.given, self.aggregates.given(begun.states, controls)]), begun.ended
        )

    def _evaluated(self, begun: Begun, markov: Array, forecast: Forecast, wanted: list[int]) -> Ended:
        """Gives the period at a guess of its unknowns.

        `begun.ended` has already arrived, if it can do so first.
        """
        aggregates, agents, count = self.aggregates, self.agents, len(markov)
        controls = np.repeat(self.steady.controls, count, axis=0)
        moments = begun.unknowns[:, len(self._solved) :]
        controls[:, self._solved] = begun.unknowns[:, : len(self._solved)]
        arrived = begun.ended if self._arrives_first else self.arrived(begun, controls)
        for column, vector in self._known.items():
            controls[:, column] = arrived @ vector
        given, ends = aggregates.given(begun.states, controls), aggregates.ends(begun.states, controls)
        variables, twice = self.variables(ends, given, moments), np.hstack([given, given])
        carried = np.empty((count, *agents.policy.carried.shape))
        ended = np.empty((count, agents.grid.end_size))
        expected, measured = np.empty((count, self.steady.expected.shape[1])), controls.copy()

        def respond(rows: slice) -> None:
            future, expected[rows] = self.expectations(forecast(variables[rows], markov[rows]))
            carried[rows], outcomes = agents.choose(twice[rows], future)
            ended[rows], measured[rows, aggregates.own :] = agents.measure(outcomes, arrived[rows], wanted)

        for_each(respond, slices(count, max(POINTS_AT_ONCE // agents.grid.size, 1)))
        statistics = (measured - controls)[:, self._guessed]
        measured[:, self._guessed] -= statistics
        gaps = np.concatenate(
            [
                aggregates.residuals(begun.states, measured, expected),
                statistics,
                ended @ self.moments - moments,
            ],
            axis=1,
        )
        return Ended(measured, expected, ends, given, ended, carried, begun.unknowns, gaps)


def _update(inverses: Array, rows: Array, steps: Array, changes: Array, sizes: Array) -> None:
    """Broyden's update, by the formula of Sherman and Morrison."""
    own = inverses[rows]
    guessed, weights = np.einsum("eij,ej->ei", own, changes), np.einsum("ei,eij->ej", steps / sizes**2, own)
    inverses[rows] = (
        own
        + (steps - guessed)[:, :, None] * (weights / (weights * changes).sum(axis=1, keepdims=True))[:, None]
    )
