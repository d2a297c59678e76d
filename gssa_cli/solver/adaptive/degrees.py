"""Solving and testing one degree after another."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gssa_cli import limits
from gssa_cli.errors import SolveError
from gssa_cli.evaluation.accuracy import AccuracyTest
from gssa_cli.model.model import Model
from gssa_cli.model.steady_state import SteadyState
from gssa_cli.numerics.basis import term_count
from gssa_cli.policy.protocol import Policy
from gssa_cli.solver import Progress
from gssa_cli.solver.adaptive.problem import Problem, set_up
from gssa_cli.solver.adaptive.rounds import Plan, Stage
from gssa_cli.solver.adaptive.search import Search
from gssa_cli.solver.adaptive.to_accuracy import solve_to_accuracy
from gssa_cli.solver.classic.tracker import Tracker
from gssa_cli.solver.outcome import Approximation, Clock, Outcome, judged
from gssa_cli.solver.settings import Settings

# The step at which Newton's method stops, as a share of the error of approximation.
LAST_DEGREE_SHARE, LOWER_DEGREE_SHARE, SMOOTH_SHARE = 1e-2, 5e-2, 1e-4
# Failures after which a degree is given up.
FIRST_DEGREE_FAILURES, LOWER_DEGREE_FAILURES, LAST_DEGREE_FAILURES = 1, 2, 4
FURTHER_DEGREES = 4  # beyond the default, if it fails
PROMISING = 0.3  # a share of the shocks
WORTH_GOING_ON = 1.1  # the growth in the share of the shocks that a degree must bring
LEAST_TERMS, TERMS_PER_QUADRATIC = 300, 1.5  # where the degree is the default
EXACT = -13.5  # log10 of an error that is rounding


def solve_degrees(
    model: Model,
    settings: Settings,
    start: Policy | None,
    progress: Progress | None,
    solved: Approximation | None,
) -> Iterator[Outcome]:
    clock, degrees = Clock(), range(solved.policy.degree + 1 if solved else 1, settings.degree + 1)
    try:
        ladder = Ladder(set_up(model, settings), start, progress, clock)
    except SolveError as error:
        for degree in degrees[:1] if settings.accuracy else degrees:
            yield Outcome(
                degree, term_count(model.states.size, degree), error.status, f"{error}.", *clock.seconds()
            )
            clock = Clock()
        return
    if solved:
        ladder.search.begin_at(solved.policy)
    if settings.accuracy:
        yield from solve_to_accuracy(ladder, settings.accuracy)
        return
    is_solved, reached = True, 0.0
    for degree in degrees:
        reached = ladder.search.reached
        outcome = ladder.solve(ladder.plan(degree, is_last=degree == settings.degree))
        is_solved = outcome.status in ("solved", "unstable")
        yield outcome
    # A strongly nonlinear model may have no solution among low polynomials, and a good one among higher.
    for degree in range(settings.degree + 1, settings.degree + 1 + FURTHER_DEGREES):
        is_promising = ladder.search.reached > min(max(WORTH_GOING_ON * reached, PROMISING), 0.999)
        if is_solved or settings.is_degree_fixed or not is_promising:
            return
        reached = ladder.search.reached
        outcome = ladder.solve(ladder.plan(degree, is_last=True))
        is_solved = outcome.status in ("solved", "unstable")
        yield outcome


def solve_last(model: Model, settings: Settings, start: Policy) -> tuple[Policy, SteadyState]:
    ladder = Ladder(set_up(model, settings), None, None, Clock())
    ladder.search.begin_at(start)
    degree = start.degree if settings.accuracy or not settings.is_degree_fixed else settings.degree
    plan = replace(ladder.plan(degree, is_last=True), share=SMOOTH_SHARE, failures=LOWER_DEGREE_FAILURES)
    stage = ladder.search.solve(plan, Tracker(degree, settings.max_iterations))
    return stage.cloud.policy, ladder.problem.steady


class Ladder:
    """Each degree starts from the best that the lower ones reached."""

    def __init__(
        self, problem: Problem, start: Policy | None, progress: Progress | None, clock: Clock
    ) -> None:
        self.problem, self.search = problem, Search(problem)
        self.test = AccuracyTest(problem.model, problem.steady, problem.settings.test, problem.settings.seed)
        self._start, self._progress, self._clock = start, progress, clock
        self._exact_terms: int | None = None

    def plan(self, degree: int, is_last: bool) -> Plan:
        settings, states = self.problem.settings, int(self.problem.continuous.sum())
        most_terms = limits.TERMS
        if settings.accuracy or not settings.is_degree_fixed:
            first = max(LEAST_TERMS, TERMS_PER_QUADRATIC * term_count(states, 2))
            most_terms = min(math.ceil(first * 1.6 ** max(degree - 3, 0)), limits.TERMS)
        share = LAST_DEGREE_SHARE if is_last else LOWER_DEGREE_SHARE
        failures = (
            LAST_DEGREE_FAILURES
            if is_last
            else LOWER_DEGREE_FAILURES
            if degree > 1
            else FIRST_DEGREE_FAILURES
        )
        return Plan(degree, self._exact_terms or most_terms, settings.sample.rule, failures, share=share)

    def solve(self, plan: Plan) -> Outcome:
        problem = self.problem
        tracker = Tracker(plan.degree, problem.settings.max_iterations, self._progress)
        if self._start and plan.degree <= self._start.degree:
            self.search.begin_at(self._start)
        try:
            outcome = self._tested(self.search.solve(plan, tracker), plan, tracker)
        except SolveError as error:
            status, message = self.search.explained(error)
            terms = min(term_count(int(problem.continuous.sum()), plan.degree), plan.most_terms)
            outcome = Outcome(
                plan.degree,
                terms,
                status,
                f"At iteration {tracker.iterations}, {message}.",
                *self._clock.seconds(),
            )
        if outcome.approximation and outcome.approximation.errors.max < EXACT and self.search.best:
            self._exact_terms = term_count(
                len(self.search.best.cloud.rows), plan.degree
            )  # more would add nothing
        self._clock = Clock()
        return replace(outcome, iterations=tracker.iterations, history=tracker.history)

    def _tested(self, stage: Stage, plan: Plan, tracker: Tracker) -> Outcome:
        assert stage.points and tracker.regression
        outcome = Outcome(
            plan.degree,
            stage.policy.size,
            "solved",
            "",
            *self._clock.seconds(),
            condition_number=tracker.regression.design.condition_number(),
            rank=stage.rank,
            points=len(stage.points.weights),
            rule=stage.rule,
        )
        tracker.regression = None
        states = np.hstack([stage.cloud.states, stage.points.states])
        return judged(outcome, self.test, stage.cloud.policy, states, self.problem.linear.P)
