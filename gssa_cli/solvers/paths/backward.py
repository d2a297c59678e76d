"""An announced change under risk, in a model that is solved by polynomials.

1. Guess the points that each period may bring: the foreseen path, plus the final economy's noise.
2. From the period in which the final policy is accurate there, go backward. At each guessed end state,
   integrate over tomorrow's static problem, and fit a polynomial to the expectations.
3. Simulate forward, and go back to 2 if the points lie elsewhere than was guessed.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from gssa_cli.model.model import Model
from gssa_cli.numerics import Array
from gssa_cli.numerics.integration import Quadrature, Rule
from gssa_cli.simulation.aimed import nodes_across, switches, unforeseen_switches
from gssa_cli.simulation.expectations import evaluate
from gssa_cli.simulation.kinks import kinks_of
from gssa_cli.simulation.nodes import FixedNodes
from gssa_cli.simulation.paths import Path, Stream, joined, random_stream
from gssa_cli.simulation.shocks import ShockPath
from gssa_cli.simulation.units import error_scale
from gssa_cli.solvers.economy import Economy
from gssa_cli.solvers.grid.discretization import ROUGH
from gssa_cli.solvers.grid.economy import coordinates, states_at
from gssa_cli.solvers.grid.policy import GridPolicy
from gssa_cli.solvers.grid.polynomials import (
    POINTS_A_TERM,
    PolynomialPolicy,
    Scattered,
    most_terms,
    whitener_of,
)
from gssa_cli.solvers.grid.program import Program
from gssa_cli.solvers.grid.ranges import countable_nodes
from gssa_cli.solvers.paths.foresight import Announcement
from gssa_cli.solvers.paths.histories import HISTORIES, Course, problem_in, random_draws, without_vectors
from gssa_cli.support.errors import SolveError
from gssa_cli.support.records import record

MOST_ROUNDS = 4
MOVED = 1.3  # the states' distance from the guessed ones, in the deviations of those, for another round
AS_ACCURATE = 2  # times the final policy's error in its own ergodic set
UNUSUAL = 30  # times that error: the steady state itself may lie outside the ergodic set
TRIED_POINTS = 100  # in each period, to see where that holds
FEWEST_POINTS = 300  # of a fit
FEWEST_SOLVED = 0.5  # of a period's points
NOISE = 0.25  # of the ergodic set's own, so that an early period's points vary in every direction
THIN_NOISE = 0.03  # of each variable's scale, independently, since variables may move together
STRETCH = 0.5  # by which every third point moves outward, so that fresh histories lie within the cloud
LONGEST_APPROACH = 200  # periods from a distant start to the ergodic set
ARRIVED = 0.03  # of that way
# For each number of normal shocks, the rule where there are kinks, and where there are none.
RULES = {0: ("Q(1)", "Q(1)"), 1: ("Q(60)", "Q(7)"), 2: ("Q(12)", "Q(5)"), 3: ("Q(5)", "Q(3)")}
LEAST_WEIGHT = 1e-8  # a node further out only leaves the states that were fitted


@record
class BackwardSolver:
    """A cloud holds the points of one period, with the states above the controls, and a column for each."""

    news: Announcement
    start: Array
    final: Economy
    foreseen: Path  # from period 1
    progress: Callable[[str], None] = lambda remark: None

    def course(self) -> Course:
        clouds = [
            centre[:, None] + self._shrinking(centre) * (resting - self.news.after.point[:, None])
            for centre, resting in zip(self._foreseen.T, self._resting, strict=True)
        ]
        if chain := self._model.chain:
            for cloud, resting in zip(clouds, self._resting, strict=True):
                cloud[chain.rows] = resting[chain.rows]
        for round_number in range(1, MOST_ROUNDS + 1):
            course = self._course(self.start, self._backward(clouds, round_number))
            guessed, clouds = clouds, self._clouds(course)
            if all(
                self._covers(old, new)
                for old, new in [*zip(guessed, clouds, strict=True)][: len(course.own) + 1]
            ):
                break
        return course

    @property
    def _model(self) -> Model:
        return self.final.model

    def _covers(self, guessed: Array, found: Array) -> bool:
        """Says whether a guessed cloud, once widened, spans the states that were found."""
        rows = np.flatnonzero(self._used)
        wide = self._widened(guessed, np.random.default_rng(0))[rows].T
        distances = (found[rows].T - wide.mean(axis=0)) @ whitener_of(wide).T
        return bool(np.sqrt((distances**2).mean(axis=0)).max(initial=0) < MOVED)

    def _course(self, start: Array, own: list[GridPolicy]) -> Course:
        return Course(self.news, start, own, self.final, self._final_errors)

    def _clouds(self, course: Course) -> list[Array]:
        count, controls = 2 * (max(self._points, HISTORIES) // 2 + 1), self._model.controls.size
        histories = course.histories(random_draws(self.news, count, self.final.seed, 0), count)
        return [np.vstack([path.states, path.controls[:controls]]) for path in histories]

    @cached_property
    def _foreseen(self) -> Array:
        return np.vstack([self.foreseen.states, self.foreseen.controls])

    @cached_property
    def _used(self) -> Array:
        """A mask of the states that some period's policy depends on, but for the chain's."""
        is_passive = np.all([model.passive for model in dict.fromkeys(self.news.models)], axis=0)
        return ~is_passive & self._model.states.mask(self._model.source.states)

    @cached_property
    def _points(self) -> int:
        return max(POINTS_A_TERM * most_terms(int(self._used.sum())), FEWEST_POINTS)

    @cached_property
    def _resting(self) -> list[Array]:
        """The clouds if the final economy had begun in its steady state."""
        start = np.where(
            self._model.states.mask(self._model.source.states), self.news.after.states, self.start
        )
        return self._clouds(self._course(start, []))

    def _shrinking(self, centre: Array) -> Array:
        """Scales the noise around a point. A positive variable, like capital, varies in proportion."""
        is_positive = (self._resting[-1].min(axis=1) > 0) & (self._foreseen.min(axis=1) > 0)
        return np.where(is_positive, np.fmin(np.abs(centre / self.news.after.point), 1), 1)[:, None]

    @cached_property
    def _scale(self) -> Array:
        """Of each variable: its spread, or if it has little, a part of its way or of its level."""
        way, level = np.ptp(self._foreseen, axis=1), np.abs(self.news.after.point)
        spread = np.maximum(self._resting[-1].std(axis=1), way / 10)
        return np.where(spread > 1e-9 * level + 1e-12, spread, np.where(level > 0, level, 1) / 100)

    def _final_errors(self, path: Path) -> Array:
        model, layout, nodes = self._model, self._model.equation_layout, self._rule(self._model)
        values = evaluate(model, model.sides, self.final.policy, path, FixedNodes(*nodes))
        parts = np.split(values, np.cumsum([side.length or 1 for side in model.sides])[:-1])
        left, right = (
            layout.stack(parts[first:][: len(parts) // 2], values.shape[1]) for first in (0, len(parts) // 2)
        )
        return np.abs((right - left) / error_scale(model, self.news.after).of(left))

    def _handover(self, clouds: list[Array]) -> int:
        """Finds the first period from which on the final policy serves."""
        first, count = self.news.last_change, self._model.states.size

        def mean_errors(clouds: list[Array]) -> Array:
            errors = self._final_errors(
                joined([self.final.at_states(x[:count, :TRIED_POINTS]) for x in clouds])
            )
            return errors.reshape(len(errors), len(clouds), -1).mean(axis=(0, 2))

        at_rest = mean_errors(self._resting[first - 1 :])
        most = UNUSUAL * at_rest[len(at_rest) // 2 :].mean()
        allowed = AS_ACCURATE * np.minimum(np.maximum(at_rest, at_rest.mean()), most) + 1e-12
        too_large = ~(mean_errors(clouds[first - 1 :]) <= allowed)
        return first + (int(np.flatnonzero(too_large)[-1]) + 1 if too_large.any() else 0)

    def _backward(self, clouds: list[Array], round_number: int) -> list[GridPolicy]:
        if (handover := self._handover(clouds)) == 1:
            return []
        random = random_stream(self.final.seed, Stream.ANALYSIS, 3, 1)
        policies: list[GridPolicy] = [self._policy(handover, None, self._final_controls)]
        for period in reversed(range(1, handover)):
            self.progress(f"round {round_number}, period {period}")
            policies.insert(0, self._earlier(period, self._widened(clouds[period - 1], random), policies[0]))
        return policies[:-1]

    def _final_controls(self, points: Array) -> Array:
        return self.final.policy.controls(states_at(self._policy(self.news.periods, None, np.copy), points)).T

    def _earlier(self, period: int, cloud: Array, tomorrow: GridPolicy) -> GridPolicy:
        """Fits a period's expectations at the end states of a cloud, in every Markov state."""
        states, controls = np.split(cloud, [self._model.states.size])
        guessed = self._policy(period, tomorrow, lambda _: controls.T)
        points, program = coordinates(self._model, guessed, states), guessed.grid.program
        outcomes, first = guessed.decide(points, effort=ROUGH).outcomes[:, 0, 1:], -len(program.split.ends)
        every = np.repeat(outcomes, markov_states := guessed.grid.shape[1], axis=0)
        every[:, first + 1] = np.tile(guessed.grid.nodes[program.split.axes[1]], len(points))
        expected = guessed.expectations(np.repeat(points, markov_states, axis=0), every)
        expected = expected.reshape(len(points), markov_states, len(program.split.expected))
        is_solved = np.isfinite(expected.sum(axis=(1, 2)) + outcomes[:, first:].sum(axis=1))
        if is_solved.mean() < FEWEST_SOLVED:
            raise SolveError(
                f"In period {period + 1}, the equations have no solution after {1 - is_solved.mean():.0%} of "
                "the states that may come. Try a smaller change or shock_scale, or leave out `risk`."
            )
        policy = guessed.fitted(outcomes[is_solved, first:][:, 2:], expected[is_solved].transpose(1, 0, 2))
        solved = policy.decide(points, has_outcomes=False)
        is_solved = np.isfinite(solved.carried.sum(axis=1) + solved.chosen.sum(axis=(1, 2)))
        guess = _linear_fit(guessed, states, np.where(is_solved[:, None], solved.chosen[:, 0], controls.T))
        return replace(policy, guess=guess)

    def _widened(self, cloud: Array, random: np.random.Generator) -> Array:
        cloud, settled = cloud[:, : self._points], self._resting[-1][:, : self._points]
        noise = NOISE * random.permutation(settled - settled.mean(axis=1, keepdims=True), axis=1)
        noise += THIN_NOISE * self._scale[:, None] * random.standard_normal(cloud.shape)
        centre = cloud.mean(axis=1)
        noise *= self._shrinking(centre)
        noise[:, ::3] += STRETCH * (cloud[:, ::3] - centre[:, None])
        noise[: len(self._used)][~self._used] = 0
        return cloud + noise

    def _policy(
        self, period: int, tomorrow: GridPolicy | None, guess: Callable[[Array], Array]
    ) -> PolynomialPolicy:
        if (key := self.news.kind_of(period)) not in self._grids:
            model, after = self.news.model_in(period), self.news.after
            problem = problem_in(self.news, period, lambda model: without_vectors(model, after))
            jumps = nodes_across(model, after, switches([model.nodes[x] for x in model.source.reports]))
            rules = [self._rule(model)] * 2 + ([(jumps[0].shocks, jumps[0].weights)] if jumps else [])
            program = Program(problem, problem.reference({}), rules=rules)
            nodes = countable_nodes(program)
            sizes = np.abs(np.hstack([self._foreseen, self._resting[-1]])[model.states.size :]).max(axis=1)
            self._grids[key] = Scattered(
                program,
                {name: nodes.get(name, np.zeros(1)) for name in program.split.axes},
                0,
                np.where(sizes > 1e-12, sizes, 1),
            )
        empty = self._grids[key].results(0)
        return PolynomialPolicy(
            self._grids[key], empty.carried, empty.chosen, following=tomorrow, guess=guess
        )

    @cached_property
    def _grids(self) -> dict[tuple, Scattered]:
        return {}

    def _rule(self, model: Model) -> Quadrature:
        if across := nodes_across(model, self.news.after, unforeseen_switches(model)):
            return across[0].shocks, across[0].weights
        count = model.shocks.dimensions
        rule = RULES[count][not kinks_of(model)] if count in RULES else "M2" if count <= 10 else "M1"
        shocks, weights = model.shocks.quadrature(Rule.parse(rule))
        kept = (np.abs(weights) > LEAST_WEIGHT) | bool(model.shocks.discrete)
        return shocks[:, kept], weights[kept] / weights[kept].sum()


def approach(economy: Economy, start: Array) -> Course:
    """Solves the way from a distant start to the ergodic set, as if it followed some news."""
    model, steady = economy.model, economy.steady
    economy.require_derivatives(model, "A transition")
    calm = economy.checked_paths(start[:, None], ShockPath.calm(model, start[:, None], LONGEST_APPROACH))
    gaps = np.abs(calm.states - calm.states[:, -1:])[~model.passive]
    is_on_its_way = (gaps > ARRIVED * gaps.max(axis=1, keepdims=True)).any(axis=0)
    periods = min(int(np.flatnonzero(is_on_its_way).max(initial=0)) + 2, LONGEST_APPROACH)
    no_draws = np.full((len(model.shocks), periods + 1), np.nan)
    news = Announcement([model] * (periods + 1), no_draws, steady, steady, {})
    return BackwardSolver(news, start, economy, calm.at(np.arange(periods))).course()


def _linear_fit(policy: GridPolicy, states: Array, controls: Array) -> Callable[[Array], Array]:
    """Regresses the controls on the states, as a start for Newton's method."""
    whitener, centre, mean = whitener_of(states.T), states.mean(axis=1), controls.mean(axis=0)
    slopes = whitener.T @ whitener @ (states - centre[:, None]) @ controls / len(controls)
    return lambda points: mean + (states_at(policy, points).T - centre) @ slopes
