"""An announced change under risk: a policy for each period, found backward from the final economy's.

1. Guess the states that each period may bring: the foreseen path, plus the final economy's noise.
2. From the period in which the final policy is accurate there, go backward. At each guessed state solve the
   period's equations, given next period's policy, and fit this period's policy to the controls.
3. Simulate forward with these policies, and go back to 2 if the states lie elsewhere than was guessed.
"""

from collections.abc import Callable
from functools import cached_property, lru_cache

import numpy as np

from gssa_cli.model.model import Model
from gssa_cli.model.steady.search import SteadyState
from gssa_cli.numerics import Array
from gssa_cli.numerics.integration import Rule
from gssa_cli.policy.protocol import Policy
from gssa_cli.simulation.error_scale import ErrorScale
from gssa_cli.simulation.jumps import Integrator, nodes_across, unforeseen_switches
from gssa_cli.simulation.kinks import kinks_of
from gssa_cli.simulation.nodes import FixedNodes
from gssa_cli.simulation.paths import Path, Stream, random_stream
from gssa_cli.solvers.outcome import Approximation
from gssa_cli.solvers.paths.fitted import fitted_policy, points_for
from gssa_cli.solvers.paths.histories import RandomHistories
from gssa_cli.solvers.paths.period import Period
from gssa_cli.solvers.paths.schedule import Announcement, looking_ahead
from gssa_cli.support.errors import SolveError
from gssa_cli.support.records import record

MOST_ROUNDS = 4
MOVED = 0.3  # standard deviations, beyond which the guessed states were too far off
AS_ACCURATE = 2  # times the final policy's error in its own ergodic set
UNUSUAL = 30  # times that error: the steady state itself may lie outside the ergodic set
HISTORIES = 500
TRIED_POINTS = 50  # in each period, to see where that holds
FEWEST_SOLVED = 0.5  # of a period's points
NOISE = 0.25  # of the ergodic set's own, so that an early period's states vary in every direction
THIN_NOISE = 0.03  # of each state's scale, independently, since states may move together
# For each number of normal shocks, the rule where there are kinks, and where there are none.
RULES = {0: ("Q(1)", "Q(1)"), 1: ("Q(60)", "Q(7)"), 2: ("Q(12)", "Q(5)"), 3: ("Q(5)", "Q(3)")}
LEAST_WEIGHT = 1e-8  # a node further out only leaves the states that were fitted


@record
class RiskyPath:
    """Each array has a column for every period from 1."""

    calm: Array  # the variables, along a history without surprises
    quantiles: Array  # (quantiles × variables × periods), over random histories
    errors: Array  # the mean and the largest, over those histories
    last_own_policy: int  # the period after which the final economy's policy serves


@record
class BackwardSolver:
    news: Announcement
    final: Approximation
    foreseen: Path  # from period 1
    calm_shocks: Callable[[Model], Array]
    seed: int
    progress: Callable[[int, int], None] = lambda round_number, period: None

    @cached_property
    def policies(self) -> list[Policy]:
        """From period 1 on. The last is the final economy's."""
        guessed = [self._first_guess(period) for period in range(self.news.periods)]
        for round_number in range(1, MOST_ROUNDS + 1):
            policies = self._backward(guessed, round_number)
            visited = self._histories.states(self.news, self._fitted_controls(policies), self._stream(0))
            moves = [
                np.abs((new - old).mean(axis=1)) / self._scale
                for new, old in zip(visited, guessed, strict=True)
            ]
            guessed = visited
            if np.max(np.array(moves)[:, self._used], initial=0) < MOVED:
                break
        return policies

    @property
    def _model(self) -> Model:
        return self.news.models[-1]

    def _stream(self, part: int) -> np.random.Generator:
        return random_stream(self.seed, Stream.ANALYSIS, 3, part)

    @cached_property
    def _used(self) -> Array:
        """The rows of the states that some period's policy depends on, but for the chain's."""
        is_passive = np.all([model.passive for model in dict.fromkeys(self.news.models)], axis=0)
        return np.flatnonzero(~is_passive[: self._first_of_chain])

    @property
    def _first_of_chain(self) -> int:
        return self._model.chain.rows.start if self._model.chain else self._model.states.size

    @cached_property
    def _points(self) -> int:
        """That a fit needs, for each state of the chain."""
        return points_for(len(self._used), len(kinks_of(self._model)))

    @cached_property
    def _histories(self) -> RandomHistories:
        return RandomHistories(max(self._points, HISTORIES), self.calm_shocks)

    @cached_property
    def _resting(self) -> list[Array]:
        """The states in each period, had the final economy begun in its steady state."""
        news, policy = self.news, self.final.policy
        of_chain = {row: x for row, x in news.start.items() if row >= self._first_of_chain}
        still = Announcement(
            [self._model] * len(news.models), news.draws * np.nan, news.after, news.after, of_chain
        )
        return self._histories.states(still, lambda _, states: policy.controls(states), self._stream(0))

    @cached_property
    def _noise(self) -> list[Array]:
        return [states - self.news.after.states[:, None] for states in self._resting]

    def _first_guess(self, column: int) -> Array:
        centre = self.foreseen.states[:, column]
        states = centre[:, None] + self._shrinking(centre) * self._noise[column]
        if chain := self._model.chain:
            states[chain.rows] = self._resting[column][chain.rows]
        return states

    def _shrinking(self, centre: Array) -> Array:
        """Of the noise around these states. One that is positive, as capital is, varies in proportion."""
        is_positive = (self._resting[-1].min(axis=1) > 0) & (self.foreseen.states.min(axis=1) > 0)
        return np.where(is_positive, np.clip(centre / self.news.after.states, 0, 1), 1)[:, None]

    @cached_property
    def _scale(self) -> Array:
        """Of each state: its spread, or if it has little, a part of its way or of its level."""
        way, level = np.ptp(self.foreseen.states, axis=1), np.abs(self.news.after.states)
        spread = np.maximum(self._noise[-1].std(axis=1), way / 10)
        return np.where(spread > 1e-9 * level + 1e-12, spread, np.where(level > 0, level, 1) / 100)

    @cached_property
    def _units(self) -> Array:
        """Of the controls."""
        sizes = np.abs(
            np.hstack([self.foreseen.controls, self.final.policy.controls(self._resting[-1])])
        ).max(axis=1)
        return np.where(sizes > 1e-12, sizes, 1)

    @cached_property
    def _error_scale(self) -> ErrorScale:
        return ErrorScale(self._model, self.news.after)

    def _period(self, period: int, tomorrow: Policy) -> Period:
        model = looking_ahead(self.news.model_in(period), self.news.model_in(period + 1))
        calm, nodes = self.calm_shocks(model), _nodes(self.news.model_in(period), self.news.after)
        if (shift := self.news.shocks_in(period + 1, calm) - calm).any():
            nodes = FixedNodes(nodes.shocks + shift[:, None], nodes.weights)
        return Period(Integrator(model, self.news.after, nodes, shift), tomorrow)

    def _handover(self, guessed: list[Array]) -> int:
        """The first period from which on the final policy serves."""
        policy, first = self.final.policy, self.news.last_change
        period = self._period(self.news.periods + 1, policy)

        def mean_errors(clouds: list[Array]) -> Array:
            states = np.hstack([cloud[:, :TRIED_POINTS] for cloud in clouds])
            errors = period.errors(Path(states, policy.controls(states)), self._error_scale)
            return errors.reshape(len(errors), len(clouds), -1).mean(axis=(0, 2))

        at_rest = mean_errors(self._resting[first - 1 :])
        most = UNUSUAL * at_rest[len(at_rest) // 2 :].mean()
        allowed = AS_ACCURATE * np.minimum(np.maximum(at_rest, at_rest.mean()), most) + 1e-12
        too_large = ~(mean_errors(guessed[first - 1 :]) <= allowed)
        return first + (int(np.flatnonzero(too_large)[-1]) + 1 if too_large.any() else 0)

    def _backward(self, guessed: list[Array], round_number: int) -> list[Policy]:
        policies, random = [self.final.policy], self._stream(1)
        for number in reversed(range(1, self._handover(guessed))):
            self.progress(round_number, number)
            period, states = self._period(number, policies[0]), self._widened(guessed[number - 1], random)
            controls = self._solved(period, number, states, policies[0].controls(states))
            is_solved = np.isfinite(controls).all(axis=0)
            markov_count = len(self._model.chain.stationary) if self._model.chain else 1
            if (share := is_solved.reshape(markov_count, -1).mean(axis=1).min()) < FEWEST_SOLVED:
                raise SolveError(
                    f"In period {number}, the equations have no solution at {1 - share:.0%} of "
                    "the states that may come. Try a smaller change or a smaller shock_scale, or leave out "
                    "`risk`."
                )
            path = Path(states, controls).at(np.flatnonzero(is_solved))
            policies.insert(0, fitted_policy(path, self._used, period.gaps(path), self._model.chain))
        return policies

    def _solved(self, period: Period, number: int, states: Array, guess: Array) -> Array:
        """Where the guess fails, the path under perfect foresight is a second one."""
        controls = period.solved(states, guess, self._units)
        if (failed := np.isnan(controls).any(axis=0)).any():
            second = np.repeat(self.foreseen.controls[:, [number - 1]], failed.sum(), axis=1)
            controls[:, failed] = period.solved(states[:, failed], second, self._units)
        return controls

    def _widened(self, states: Array, random: np.random.Generator) -> Array:
        settled, rows = self._noise[-1], self._used
        noise = NOISE * random.permutation(settled - settled.mean(axis=1, keepdims=True), axis=1)
        noise += THIN_NOISE * self._scale[:, None] * random.standard_normal(states.shape)
        wider = states.copy()
        wider[rows] += (self._shrinking(states.mean(axis=1)) * noise)[rows]
        if chain := self._model.chain:  # each of its states needs points, however rare it is
            markov_count = len(chain.stationary)
            wider = wider[:, : max(self._points, 4 * HISTORIES // markov_count)]
            values, wider = np.repeat(chain.values, wider.shape[1], axis=1), np.tile(wider, markov_count)
            wider[chain.rows] = values
        return wider

    def _fitted_controls(self, policies: list[Policy]) -> Callable[[int, Array], Array]:
        return lambda period, states: policies[min(period, len(policies)) - 1].controls(states)

    def path(self, names: list[str], shares: list[float]) -> RiskyPath:
        """The errors are those of the fitted policies on fresh histories. The series solve each period's own
        equations, so that a constraint holds to rounding.
        """
        policies = self.policies
        fitted, paths, errors = self._fitted_controls(policies), list[Array](), list[tuple[float, float]]()

        def controls(number: int, states: Array) -> Array:
            period, guess = (
                self._period(number, policies[min(number, len(policies) - 1)]),
                fitted(number, states),
            )
            found = period.errors(Path(states, guess), self._error_scale)
            errors.append((found.mean(), found.max()) if np.isfinite(found).all() else (np.inf, np.inf))
            solved = guess
            if number < len(policies):
                solved = self._solved(period, number, states, guess)
                if np.isnan(solved[:, 0]).any():
                    raise SolveError(
                        f"In period {number} of the calm history, the equations have no solution."
                    )
                solved = np.where(np.isnan(solved), guess, solved)
            values = period.values(names, Path(states, solved))
            paths.append(np.vstack([values[:, 0], np.quantile(values[:, 1:], shares, axis=1)]))
            return solved

        self._histories.states(self.news, controls, self._stream(2))
        whole = np.stack(paths, axis=-1)
        return RiskyPath(whole[0], whole[1:], np.array(errors).T, len(policies) - 1)


@lru_cache(maxsize=16)
def _nodes(model: Model, steady: SteadyState) -> FixedNodes:
    if across := nodes_across(model, steady, unforeseen_switches(model)):
        return across[0]
    dimensions = model.shocks.dimensions
    rule = (
        RULES[dimensions][not kinks_of(model)] if dimensions in RULES else "M2" if dimensions <= 10 else "M1"
    )
    shocks, weights = model.shocks.quadrature(Rule.parse(rule))
    kept = (np.abs(weights) > LEAST_WEIGHT) | bool(model.shocks.discrete)
    return FixedNodes(shocks[:, kept], weights[kept] / weights[kept].sum())
