"""Solving and testing one degree, from what the lower ones reached."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from gssa_cli import limits
from gssa_cli.errors import SolveError
from gssa_cli.evaluation.accuracy import AccuracyTest
from gssa_cli.evaluation.sample import is_deterministic
from gssa_cli.numerics.basis import term_count
from gssa_cli.policy.adaptive import FeaturePolicy
from gssa_cli.policy.constrained import Constrained
from gssa_cli.policy.nudged import Nudged
from gssa_cli.policy.polynomial import Polynomial
from gssa_cli.policy.protocol import Policy
from gssa_cli.solver import Progress
from gssa_cli.solver.adaptive.problem import Problem
from gssa_cli.solver.adaptive.rounds import error_on_own_path
from gssa_cli.solver.adaptive.search import Search
from gssa_cli.solver.adaptive.stage import Plan, Stage
from gssa_cli.solver.adaptive.stencil import solve_quadratic
from gssa_cli.solver.outcome import Approximation, Clock, Outcome, judged
from gssa_cli.solver.tracker import OutOfIterations, Tracker

# The step at which Newton's method stops, as a share of the error of approximation.
LAST_DEGREE_SHARE, LOWER_DEGREE_SHARE, SMOOTH_SHARE = 1e-2, 5e-2, 1e-4
# Failures after which a degree is given up.
FIRST_DEGREE_FAILURES, LOWER_DEGREE_FAILURES, LAST_DEGREE_FAILURES = 1, 2, 4
LOWER_DEGREE_ITERATIONS = 400
LEAST_TERMS, TERMS_PER_QUADRATIC, TERMS_GROWTH = 300, 1.5, 1.6  # where the solver chooses the terms
BRIEF_ITERATIONS = 50
RAMPS_GAIN = 0.5  # of the error, that a degree should leave
MILD, MOST_TERMS_TWICE = 3e-3, 100  # for levels to be tried too
CLEARLY = 0.3  # log10 of the ratio of two mean errors
ROUGH = -2.0  # log10 of a mean error that says little
EXACT, LINEAR = -13.5, -12  # log10 of a largest error that is rounding, in general and at degree 1


class Ladder:
    """Each degree starts from the best that the lower ones reached."""

    def __init__(
        self, problem: Problem, start: Approximation | None, progress: Progress | None, clock: Clock
    ) -> None:
        self.problem, self.search = problem, Search(problem)
        self.test = AccuracyTest(problem.model, problem.steady, problem.settings.test, problem.settings.seed)
        self._start, self._progress, self._clock = start, progress, clock
        self._exact: Outcome | None = None
        self._most_accurate: Outcome | None = None
        self._first_error = ROUGH  # of the lowest degree that was solved
        self._may_add_ramps = True
        self._levels_may_win = problem.signs.controls.any() and not problem.has_kinks and start is None

    def plan(self, degree: int, is_last: bool) -> Plan:
        settings, states = self.problem.settings, int(self.problem.continuous.sum())
        most_terms = limits.TERMS
        if (settings.accuracy or not settings.is_degree_fixed) and not (
            self.problem.has_sums and term_count(states, degree) <= most_terms
        ):
            first = max(LEAST_TERMS, TERMS_PER_QUADRATIC * term_count(states, 2))
            most_terms = min(math.ceil(first * TERMS_GROWTH ** max(degree - 3, 0)), limits.TERMS)
        if is_last:
            return Plan(
                degree, most_terms, settings.sample.rule, LAST_DEGREE_FAILURES, LAST_DEGREE_SHARE, True
            )
        failures = LOWER_DEGREE_FAILURES if degree > 1 else FIRST_DEGREE_FAILURES
        return Plan(degree, most_terms, settings.sample.rule, failures, LOWER_DEGREE_SHARE, False)

    def solve(self, plan: Plan) -> Outcome:
        problem, most = self.problem, self.problem.settings.max_iterations
        if self._exact:
            return replace(_at_degree(self._exact, plan.degree), cpu_seconds=0.0, wall_seconds=0.0)
        tracker = Tracker(
            plan.degree, most if plan.is_last else min(most, LOWER_DEGREE_ITERATIONS), self._progress
        )
        if self._start and plan.degree <= self._start.policy.degree:
            self.search.begin_at(self._start.policy, self._start.steady)
        try:
            stage = (self.on_a_stencil if self.is_too_large(plan) else self._best_form)(plan, tracker)
            outcome = self._tested(stage, plan)
            if plan.is_last and plan.degree > 1 and self._leads_nowhere(stage, outcome):
                self.search = Search(problem)
                outcome = self._tested(self.search.solve(replace(plan, needs_root=True), tracker), plan)
            outcome = self._no_worse(outcome)
        except SolveError as error:
            if isinstance(error, OutOfIterations) and tracker.limit < most:
                error = SolveError("this degree was given up for a higher one", "stalled")
            status, message = self.search.explained(error)
            terms = min(term_count(int(problem.continuous.sum()), plan.degree), plan.most_terms)
            message = f"At iteration {tracker.iterations}, {message}."
            outcome = Outcome(plan.degree, terms, status, message, *self._clock.seconds())
        if outcome.approximation and outcome.approximation.errors.max < (
            EXACT if plan.degree > 1 else LINEAR
        ):
            self._exact = outcome
        self._clock = Clock()
        return replace(outcome, iterations=tracker.iterations, history=tracker.history)

    def is_too_large(self, plan: Plan) -> bool:
        """Whether the spec asks for a complete quadratic that no regression could hold."""
        settings, terms = self.problem.settings, term_count(int(self.problem.continuous.sum()), 2)
        return (
            plan.degree == 2 and settings.is_degree_fixed and not settings.accuracy and terms > limits.TERMS
        )

    def on_a_stencil(self, plan: Plan, tracker: Tracker) -> Stage:
        if not self.search.best or self.search.reached < 1:
            raise SolveError("with so many states, degree 2 needs a solution of degree 1")
        return solve_quadratic(self.search.best, plan, tracker)

    def _best_form(self, plan: Plan, tracker: Tracker) -> Stage:
        """Logarithms and ramps usually help. Where they may not, the other way is tried too."""
        earlier, plan = self.search.best, replace(plan, may_add_ramps=self._may_add_ramps)
        try:
            stage = self.search.solve(plan, tracker)
        except SolveError:
            # A negative price has no logarithm, but it has a stability root that shows it to be infinite.
            may_help = (plan.degree > 1 and self.search.reached < 1) or is_deterministic(self.problem.model)
            may_help &= bool(self.problem.signs.controls.any())
            if may_help and (other := _briefly(self._in_levels, plan, tracker)):
                return other
            raise
        has_gained_little = (
            earlier
            and earlier.curved
            and earlier.policy.degree < plan.degree
            and stage.error > RAMPS_GAIN * earlier.error
        )
        if stage.curved and has_gained_little:
            without = Search(self.problem)
            without.best = replace(stage, curved=())
            other = _briefly(without, replace(plan, may_add_ramps=False), tracker)
            if other and error_on_own_path(other) < RAMPS_GAIN * error_on_own_path(stage):
                self.search, self._may_add_ramps, stage = without, False, other
        # At a low degree, a mild model may be closer to a polynomial in levels.
        if self._levels_may_win and stage.error < MILD and stage.policy.size <= MOST_TERMS_TWICE:
            if not self._in_levels.best:
                self._in_levels.begin_at(stage.policy)
            other = _briefly(self._in_levels, plan, tracker)
            if other and error_on_own_path(other) < error_on_own_path(stage):
                return other
        self._levels_may_win = False
        return stage

    def _leads_nowhere(self, stage: Stage, outcome: Outcome) -> bool:
        """A model without a solution has policies that nearly fit, but no better at a higher degree."""
        if not outcome.message or self.problem.has_kinks:
            return False
        if not outcome.approximation:
            return outcome.status == "unstable" and not stage.is_root
        return outcome.approximation.errors.mean > self._first_error - CLEARLY

    def _no_worse(self, outcome: Outcome) -> Outcome:
        """More terms can make a policy wild where the sample is thin. A lower degree's is then kept."""
        best = self._most_accurate
        if not outcome.approximation:
            return outcome
        if best and best.approximation and not best.message:
            loss = outcome.approximation.errors.mean - best.approximation.errors.mean
            if loss > CLEARLY and best.degree < outcome.degree:
                note = f"This degree did worse than degree {best.degree}, whose policy is kept."
                return replace(
                    _at_degree(best, outcome.degree),
                    message=note,
                    cpu_seconds=outcome.cpu_seconds,
                    wall_seconds=outcome.wall_seconds,
                )
            if loss > 0:
                return outcome
        if not best:
            self._first_error = outcome.approximation.errors.mean
        self._most_accurate = outcome
        return outcome

    @cached_property
    def _in_levels(self) -> Search:
        return Search(replace(self.problem, takes_logs=False))

    def _tested(self, stage: Stage, plan: Plan) -> Outcome:
        assert stage.points
        outcome = Outcome(
            plan.degree,
            stage.policy.size,
            "solved",
            "",
            *self._clock.seconds(),
            condition_number=stage.condition_number,
            rank=stage.rank,
            points=len(stage.points.weights),
            rule=stage.rule,
        )
        states = np.hstack([stage.cloud.states, stage.points.states])
        return judged(outcome, self.test, stage.cloud.policy, states, self.problem.linear.P)


def _briefly(search: Search, plan: Plan, tracker: Tracker) -> Stage | None:
    """One try, with few iterations."""
    own = Tracker(plan.degree, min(BRIEF_ITERATIONS, tracker.limit - tracker.iterations))
    try:
        return search.solve(replace(plan, failures=1), own)
    except SolveError:
        return None
    finally:
        tracker.iterations += own.iterations


def _at_degree(lower: Outcome, degree: int) -> Outcome:
    """A policy of a lower degree is one of this degree too."""

    def relabelled(policy: Policy) -> Policy:
        if isinstance(policy, Nudged | Constrained):
            return replace(policy, inner=relabelled(policy.inner))
        if isinstance(policy, Polynomial):
            basis = replace(policy.basis, degree=degree)
            return Polynomial(basis, np.pad(policy.B, ((0, basis.size - policy.size), (0, 0))), False)
        assert isinstance(policy, FeaturePolicy)
        return replace(policy, degree=degree)

    assert lower.approximation
    approximation = replace(lower.approximation, policy=relabelled(lower.approximation.policy))
    return replace(lower, degree=degree, approximation=approximation)
