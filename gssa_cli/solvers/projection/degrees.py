"""Solving and testing degree after degree, each from the best that the lower ones reached."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gssa_cli.accuracy.euler_errors import AccuracyTest
from gssa_cli.model.model import Model
from gssa_cli.model.steady.search import SteadyState
from gssa_cli.numerics.basis import term_count
from gssa_cli.policy.protocol import Policy
from gssa_cli.simulation.sample import is_deterministic
from gssa_cli.solvers import Progress
from gssa_cli.solvers.outcome import Approximation, Clock, Outcome, judged
from gssa_cli.solvers.projection.continuation import Continuation, first_fit, fit_from
from gssa_cli.solvers.projection.problem import USUAL, Plan, Problem, plan_for, set_up
from gssa_cli.solvers.projection.rounds import Fit, RoundTracker, settle
from gssa_cli.solvers.projection.simulator import Simulator
from gssa_cli.solvers.projection.stencil import needs_stencil, solve_quadratic
from gssa_cli.solvers.projection.to_accuracy import Refinement
from gssa_cli.solvers.projection.verdict import at_degree, explained, reconciled
from gssa_cli.solvers.settings import Settings
from gssa_cli.solvers.tracker import OutOfIterations
from gssa_cli.support.errors import SolveError

POOR = 0.02  # an error of approximation
EXACT = -13  # log10 of a largest error that is rounding


def solve_degrees(
    model: Model,
    settings: Settings,
    start: Approximation | None,
    progress: Progress | None,
    solved: Approximation | None,
) -> Iterator[Outcome]:
    """The outcomes come together at the end, since a higher degree can show a lower one to be wrong."""
    clock, first = Clock(), solved.policy.degree + 1 if solved else 1
    try:
        solver = DegreeSolver(set_up(model, settings), progress, clock)
    except SolveError as error:
        for degree in range(first, first + 1 if settings.accuracy else settings.degree + 1):
            yield Outcome(
                degree, term_count(model.states.size, degree), error.status, f"{error}.", *clock.seconds()
            )
            clock = Clock()
        return
    try:
        solver.run(first, solved or start)
    except BaseException:  # whatever stops it, the degrees that are finished are kept
        yield from reconciled(solver.outcomes, solver.problem, is_finished=False)
        raise
    yield from reconciled(solver.outcomes, solver.problem, is_finished=True)


def solve_last(model: Model, settings: Settings, start: Approximation) -> tuple[Policy, SteadyState]:
    problem = set_up(model, settings)
    degree = start.policy.degree if settings.accuracy or not settings.is_degree_fixed else settings.degree
    plan, tracker = (
        plan_for(problem, degree, is_last=True).again(start),
        RoundTracker(degree, settings.max_iterations),
    )
    fit = fit_from(start, Simulator(problem))
    solve = solve_quadratic if needs_stencil(problem, degree) else settle
    return solve(fit, plan, tracker).sample.policy, problem.steady


class DegreeSolver:
    def __init__(self, problem: Problem, progress: Progress | None, clock: Clock) -> None:
        self.problem, self._progress, self._clock = problem, progress, clock
        self.test = AccuracyTest(problem.model, problem.steady, problem.settings.test, problem.settings.seed)
        self.outcomes: list[Outcome] = []
        self._simulator = Simulator(problem)
        self._continuation = Continuation(self._simulator)
        self._fit: Fit | None = None  # the best so far, from which the next degree starts

    def run(self, first: int, start: Approximation | None) -> None:
        settings = self.problem.settings
        if start:
            try:
                self._fit = fit_from(start, self._simulator)
            except SolveError:  # it is of no use here
                start = None
        if start and first == 1 and not (settings.is_degree_fixed or settings.accuracy):
            # The lower degrees would only lead up to what the start already has.
            plan = plan_for(self.problem, start.policy.degree, is_last=True)
            if plan.degree >= settings.degree and (outcome := self._outcome(plan.again(start))).approximation:
                self.outcomes.append(outcome)
                return
        refinement = Refinement(settings.accuracy) if settings.accuracy else None
        for degree in range(first, settings.degree + 1):
            is_last = degree == settings.degree or bool(refinement and degree == USUAL)
            plan = plan_for(self.problem, degree, is_last)
            self.outcomes.append(self._outcome(refinement.refined(plan) if refinement else plan))
            if refinement:
                self.test = refinement.review(self.outcomes, self._fit, self.test)
                if refinement.is_over:
                    return

    def _outcome(self, plan: Plan) -> Outcome:
        if self.outcomes and (last := self.outcomes[-1].approximation) and last.errors.max < EXACT:
            return replace(at_degree(self.outcomes[-1], plan.degree), cpu_seconds=0.0, wall_seconds=0.0)
        tracker = RoundTracker(plan.degree, self.problem.settings.max_iterations, self._progress)
        try:
            fit = self._solve(plan, tracker)
            outcome = self._tested(fit, plan)
            self._fit = fit
        except SolveError as error:
            terms = min(term_count(int(self.problem.continuous.sum()), plan.degree), plan.most_terms)
            failure = Outcome(
                plan.degree,
                terms,
                error.status,
                f"At iteration {tracker.iterations}, {error}",
                *self._clock.seconds(),
                attempts=tuple(fit.sample.policy for fit in tracker.nearest),
            )
            start = next((fit for fit in tracker.nearest if not fit.sample.escapes), None)
            if start and self._fit and start.error < self._fit.error:
                self._fit = start
            reached = self._continuation.best if plan.is_last else None
            near = next(iter(tracker.nearest), self._fit)
            outcome = explained(failure, self.problem, reached, near, bool(error.advice))
        self._clock = Clock()
        return replace(outcome, iterations=tracker.iterations, history=tracker.history)

    def _solve(self, plan: Plan, tracker: RoundTracker) -> Fit:
        if needs_stencil(self.problem, plan.degree):
            if not (self._fit and self._fit.design and self._fit.is_solution):
                raise SolveError("with so many states, degree 2 needs a solution of degree 1")
            return solve_quadratic(self._fit, plan, tracker)
        try:
            if plan.is_last and self._is_hopeless:
                raise SolveError("the policy does not settle", "stalled")
            self._fit = self._fit or first_fit(self._simulator, plan, tracker)
            return settle(self._fit, plan, tracker)
        except SolveError as error:
            if isinstance(error, OutOfIterations) or not plan.is_last:
                raise
            return self._continuation.solve(plan, tracker, error)

    @property
    def _is_hopeless(self) -> bool:
        """Whether the lower degrees ended too far from a solution for another to start there."""
        if not self.outcomes or self.outcomes[-1].approximation or self.problem.is_far or not self._fit:
            return False
        return POOR < self._fit.error < np.inf and not is_deterministic(self.problem.model)

    def _tested(self, fit: Fit, plan: Plan) -> Outcome:
        design = fit.design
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
        )
        states = np.hstack([fit.sample.states[:, fit.sample.masses > 0], design.points.states])
        outcome = judged(outcome, self.test, fit.sample.policy, states, self.problem.linear)
        if outcome.status == "test-failed":
            return explained(outcome, self.problem, None, fit, True)
        return outcome
