"""Solving and testing degree after degree, each from the best that the lower ones reached."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gssa_cli.accuracy.euler_errors import LARGE_ERROR, AccuracyTest
from gssa_cli.model.model import Model
from gssa_cli.model.steady.search import SteadyState
from gssa_cli.numerics.basis import term_count
from gssa_cli.policy.features import FeaturePolicy
from gssa_cli.policy.nudged import Nudged
from gssa_cli.policy.protocol import Policy
from gssa_cli.solvers import Progress
from gssa_cli.solvers.outcome import Approximation, Clock, Outcome, judged
from gssa_cli.solvers.projection.continuation import Continuation, first_fit, fit_from
from gssa_cli.solvers.projection.prices import Price, prices_of, with_constants, without
from gssa_cli.solvers.projection.problem import POOR, ROUNDING, USUAL, Plan, Problem, plan_for, set_up
from gssa_cli.solvers.projection.rounds import Fit, RoundTracker, settle
from gssa_cli.solvers.projection.simulator import Simulator
from gssa_cli.solvers.projection.stencil import needs_stencil, solve_quadratic
from gssa_cli.solvers.projection.to_accuracy import Refinement
from gssa_cli.solvers.projection.verdict import (
    at_degree,
    explained,
    final_rows,
    is_near_fit,
    largest_error,
    why_unusable,
    with_perturbation,
    withholding,
)
from gssa_cli.solvers.settings import Settings
from gssa_cli.solvers.tracker import OutOfIterations
from gssa_cli.support.errors import SolveError

NEARLY = 0.7  # of the shocks: a continuation that stops beyond this may just have had bad draws


def solve_degrees(
    model: Model,
    settings: Settings,
    start: Approximation | None,
    progress: Progress | None,
    solved: Approximation | None,
) -> Iterator[Outcome]:
    """Gives the outcomes together at the end, since a higher degree can show a lower one to be wrong."""
    clock, first = Clock(), solved.policy.degree + 1 if solved else 1
    try:
        solver = DegreeSolver(set_up(model, settings), progress, clock)
    except SolveError as error:
        for degree in range(first, first + 1 if settings.accuracy else settings.degree + 1):
            terms = term_count(model.states.size, degree)
            yield Outcome(degree, terms, error.status, f"{error}.", *clock.seconds())
            clock = Clock()
        return
    try:
        solver.run(first, solved or start)
    except BaseException:  # whatever stops it, the degrees that are finished are kept
        yield from final_rows(solver.outcomes, settings, is_finished=False)
        raise
    yield from final_rows(solver.outcomes, settings, is_finished=True)


def solve_last(model: Model, settings: Settings, start: Approximation) -> tuple[Policy, SteadyState]:
    """Solves the last degree alone, from a nearby model's solution and without the test."""
    whole = set_up(model, settings)
    prices = prices_of(whole) if start.errors.withheld else []
    problem = without(whole, [price for price in prices if price.names & set(start.errors.withheld)])
    degree = start.policy.degree if settings.accuracy or not settings.is_degree_fixed else settings.degree
    plan = plan_for(problem, degree, is_last=True).again(start)
    solve = solve_quadratic if needs_stencil(problem, degree) else settle
    fit = solve(fit_from(start, Simulator(problem)), plan, RoundTracker(degree, settings.max_iterations))
    return fit.sample.policy, whole.steady


class DegreeSolver:
    """Solves the allocation at each degree, then the prices that feed nothing back, and tests the policy."""

    def __init__(self, problem: Problem, progress: Progress | None, clock: Clock) -> None:
        self._whole, self._prices, self._progress, self._clock = problem, prices_of(problem), progress, clock
        self._problem, settings = without(problem, self._prices), problem.settings
        self._test = AccuracyTest(problem.model, problem.steady, settings.test, settings.seed)
        self._simulator = Simulator(self._problem)
        self._continuation = Continuation(self._simulator)
        self._fit: Fit | None = None  # the best allocation so far, from which the next degree starts
        self._was_astray = False  # in all the rounds of the last degree that failed
        self.outcomes: list[Outcome] = []

    def run(self, first: int, start: Approximation | None) -> None:
        settings = self._problem.settings
        if start:
            try:
                self._fit = fit_from(start, self._simulator)
            except SolveError:  # it is of no use here
                start = None
        if start and first == 1 and not (settings.is_degree_fixed or settings.accuracy):
            # The lower degrees would only lead up to what the start already has.
            plan = plan_for(self._problem, start.policy.degree, is_last=True)
            outcome = self._outcome(plan.again(start)) if plan.degree >= settings.degree else None
            if outcome and outcome.approximation and not is_near_fit(outcome):
                self.outcomes = with_perturbation([outcome], self._whole, self._test)
                return
        refinement = Refinement(settings.accuracy) if settings.accuracy else None
        for degree in range(first, settings.degree + 1):
            is_last = degree == settings.degree or bool(refinement and degree == USUAL)
            plan = plan_for(self._problem, degree, is_last)
            self.outcomes.append(self._outcome(refinement.refined(plan) if refinement else plan))
            if is_last:
                self.outcomes = with_perturbation(self.outcomes, self._whole, self._test)
            if refinement:
                self._test = refinement.review(self.outcomes, self._fit, self._test)
                if refinement.is_over:
                    return

    def _outcome(self, plan: Plan) -> Outcome:
        last = self.outcomes[-1].approximation if self.outcomes else None
        if last and 10**last.errors.max < ROUNDING and not last.errors.withheld:
            return replace(at_degree(self.outcomes[-1], plan.degree), cpu_seconds=0.0, wall_seconds=0.0)
        settings = self._problem.settings
        tracker = RoundTracker(plan.degree, settings.max_iterations, self._progress)
        try:
            self._fit = self._allocation(plan, tracker)
            outcome, may_be_luck = self._with_prices(self._fit, plan, tracker), True
        except SolveError as error:
            outcome = self._failure(error, plan, tracker)
            may_be_luck = self._continuation.reached > NEARLY or self._problem.is_far
        is_good = largest_error(outcome) <= LARGE_ERROR or (
            outcome.approximation and settings.is_degree_fixed
        )
        if plan.is_final and may_be_luck and not (is_good or needs_stencil(self._problem, plan.degree)):
            outcome = self._second_try(outcome, plan, tracker)
        self._clock = Clock()
        return replace(outcome, iterations=tracker.iterations, history=tracker.history)

    def _allocation(self, plan: Plan, tracker: RoundTracker) -> Fit:
        """Takes rounds from the best policy so far. If they fail at the last degree, grows the shocks."""
        if needs_stencil(self._problem, plan.degree):
            if not (self._fit and self._fit.design and self._fit.is_solution):
                raise SolveError("with so many states, degree 2 needs a solution of degree 1")
            return solve_quadratic(self._fit, plan, tracker)
        try:
            if self._is_hopeless and (plan.is_last or self._problem.has_kinks):
                raise SolveError("the lower degrees ended too far from a solution to start from", "stalled")
            if self._is_hopeless or not self._fit:
                self._fit = first_fit(self._simulator, plan, tracker)
            return settle(self._fit, plan, tracker)
        except SolveError as error:
            if isinstance(error, OutOfIterations) or not plan.is_final:
                raise
            return self._continuation.solve(plan, tracker, error)

    def _second_try(self, first: Outcome, plan: Plan, tracker: RoundTracker) -> Outcome:
        """Tries again on other draws, since one crisis in a sample, or the lack of one, can mislead a fit.

        A solution with a large error is refined. Anything else may be a false one, so it begins anew.
        """
        simulator, was_tested = replace(self._simulator, attempt=1), first.root is not None
        continuation = Continuation(simulator)
        try:
            if first.approximation and self._fit:
                simulator = simulator.longer()
                sample = simulator.sample(self._fit.policy, self._fit.sample)
                fit = settle(replace(self._fit, simulator=simulator, sample=sample), plan, tracker)
            elif self._problem.is_far:
                fit = settle(first_fit(simulator, plan, tracker), plan, tracker)
            else:
                fit = continuation.solve(plan, tracker, SolveError(first.cause))
            second = self._with_prices(fit, plan, tracker)
        except SolveError:
            is_new = was_tested and continuation.best and not first.approximation
            return explained(first, self._problem, continuation.best, None, True) if is_new else first
        if largest_error(second) >= largest_error(first):
            return first
        self._fit = fit
        return second

    @property
    def _is_hopeless(self) -> bool:
        """Whether the lower degrees ended too far from a solution for another to start there."""
        if not self.outcomes or self.outcomes[-1].approximation or self._problem.is_far or not self._fit:
            return False
        return self._was_astray

    def _failure(self, error: SolveError, plan: Plan, tracker: RoundTracker) -> Outcome:
        terms = min(term_count(int(self._problem.continuous.sum()), plan.degree), plan.most_terms)
        cause = f"At iteration {tracker.iterations}, {error}"
        failure = Outcome(plan.degree, terms, error.status, cause, *self._clock.seconds())
        failure = replace(failure, attempts=tuple(fit.sample.policy for fit in tracker.nearest))
        if tracker.nearest and not self._problem.has_region:
            self._was_astray = all(fit.error > POOR / 2 or fit.is_astray for fit in tracker.nearest)
        start = next((fit for fit in tracker.nearest if not fit.sample.escapes), None)
        if start and self._fit and start.error < self._fit.error:
            self._fit = start
        if self._problem.is_far and not any(outcome.approximation for outcome in self.outcomes):
            self._fit = None  # errors on different samples do not compare, so the approach begins anew
        reached, near = (
            self._continuation.best if plan.is_last else None,
            next(iter(tracker.nearest), self._fit),
        )
        return explained(failure, self._problem, reached, near, bool(error.advice))

    def _with_prices(self, allocation: Fit, plan: Plan, tracker: RoundTracker) -> Outcome:
        """Tests the allocation with as many of the prices as can be solved well enough to use."""
        if not self._prices:
            return self._tested(allocation, allocation.sample.policy, plan)
        outcome, why = self._priced(allocation, [], plan, tracker)
        if outcome:
            return outcome
        reasons: dict[Price, str] = {}
        for position, price in enumerate(self._prices):
            if lacking := [name for other in reasons for name in other.names if name in price.needs]:
                reasons[price] = f"it depends on {lacking[0]}"
                continue
            later, found = self._prices[position + 1 :], None
            if plan.is_last and (later or reasons):
                found, why = self._priced(allocation, [*reasons, *later], plan, tracker)
            if not (outcome := found or outcome) or not found:
                reasons[price] = why
        outcome = outcome or self._tested(allocation, allocation.sample.policy, plan)
        return withholding(outcome, self._whole, reasons)

    def _priced(
        self, allocation: Fit, left_out: list[Price], plan: Plan, tracker: RoundTracker
    ) -> tuple[Outcome | None, str]:
        """Solves all but these prices. Gives the outcome, or else why there is none that could be used."""
        problem, is_price = without(self._whole, left_out), self._problem.is_zero
        simulator = replace(allocation.simulator, problem=problem)
        assert isinstance(allocation.policy, FeaturePolicy)
        policy = with_constants(allocation.policy, is_price, problem.steady.controls, problem.signs.controls)
        start = replace(allocation, policy=policy, simulator=simulator)
        try:
            start = replace(start, sample=simulator.sample(policy, allocation.sample))
            rounds = plan.most_rounds if plan.is_last else 2
            fit = settle(
                start, replace(plan, most_learned=3 * plan.most_learned // 2, most_rounds=rounds), tracker
            )
        except OutOfIterations:
            raise
        except SolveError:
            return None, "no solution for it was found"
        whole, zeros = fit.policy, np.zeros(len(is_price), dtype=int)
        rows = [position for price in self._prices for position, _ in price.equations]
        if fit.residuals.error_without(rows) > 1.5 * allocation.residuals.error_without(rows) + ROUNDING:
            assert isinstance(fit.policy, FeaturePolicy)
            whole = Nudged(allocation.policy, with_constants(fit.policy, ~is_price, zeros, zeros), zeros > 0)
        outcome = self._tested(fit, problem.enforced(whole, problem.model), plan)
        if not outcome.approximation:
            return None, outcome.cause.removeprefix("It converged, but ").split(". ")[0]
        why = why_unusable(outcome, problem.settings)
        return None if why else outcome, why

    def _tested(self, fit: Fit, policy: Policy, plan: Plan) -> Outcome:
        design, problem = fit.design, fit.simulator.problem
        assert design
        outcome = Outcome(
            plan.degree,
            fit.policy.size,
            "solved",
            "",
            *self._clock.seconds(),
            condition_number=design.condition_number,
            rank=design.rank,
            points=len(design.points.weights),
            rule=design.rules.name,
            is_crude=bool(plan.most_learned) and not fit.has_ramps,
        )
        test = self._test
        if problem is not self._whole:
            test = replace(test, model=problem.model, steady=problem.steady)
        states = np.hstack([fit.sample.states[:, fit.sample.masses > 0], design.points.states])
        outcome = judged(outcome, test, policy, states, problem.linear)
        return explained(outcome, problem, None, fit, True) if outcome.status == "test-failed" else outcome
