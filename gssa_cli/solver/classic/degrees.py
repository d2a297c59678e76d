"""Solving degree after degree, each from the last one that converged."""

import time
from collections.abc import Iterator

import numpy as np

from gssa_cli.errors import SolveError
from gssa_cli.evaluation.accuracy import AccuracyTest
from gssa_cli.model.linear import solve_linear
from gssa_cli.model.model import Model
from gssa_cli.numerics.basis import term_count
from gssa_cli.numerics.machine.native import interpreter
from gssa_cli.policy.polynomial import Polynomial
from gssa_cli.solver.classic.damped import solve_damped
from gssa_cli.solver.classic.problem import Problem, set_up
from gssa_cli.solver.classic.safeguards import solve_with_safeguards
from gssa_cli.solver.classic.tracker import Goal, Progress, Tracker
from gssa_cli.solver.outcome import Approximation, Outcome
from gssa_cli.solver.settings import Settings

ADVICE = {
    ("damped", "diverged"): "Try a smaller damping, basis: hermite, a `guess`, or solver: accelerated",
    ("damped", "stalled"): "Try basis: hermite, a looser tolerance, or solver: accelerated",
    ("accelerated", "diverged"): (
        "Check the size of the shocks (1% is 0.01), or try a larger T, another degree, `bounds`, a `guess`, "
        "or form: exponential if the controls must stay positive"
    ),
    ("accelerated", "stalled"): "Try a larger T, another degree, a looser tolerance, or `bounds`",
}


class _Clock:
    def __init__(self) -> None:
        self._cpu, self._wall = time.process_time(), time.perf_counter()

    def seconds(self) -> tuple[float, float]:
        return time.process_time() - self._cpu, time.perf_counter() - self._wall


def solve_degrees(
    model: Model, settings: Settings, start: Polynomial | None = None, progress: Progress | None = None
) -> Iterator[Outcome]:
    """`start`, a saved policy, is where every degree up to its own begins."""
    interpreter(1)  # compiling is not solving
    clock = _Clock()
    try:
        problem = set_up(model, settings, solve_linear(model))
    except SolveError as error:
        for degree in range(1, settings.degree + 1):
            yield Outcome(
                degree, term_count(model.states.size, degree), error.status, f"{error}.", *clock.seconds()
            )
            clock = _Clock()
        return
    test = AccuracyTest(model, problem.steady, settings.test, settings.seed)
    last = start or problem.first_policy
    for degree in range(1, settings.degree + 1):
        begin = start if start and degree <= start.basis.degree else last
        outcome, converged = _solve_degree(
            problem, test, begin, Tracker(degree, settings.max_iterations, progress), clock
        )
        last = converged or last
        yield outcome
        clock = _Clock()


def _solve_degree(
    problem: Problem, test: AccuracyTest, start: Polynomial, tracker: Tracker, clock: _Clock
) -> tuple[Outcome, Polynomial | None]:
    status, message, policy, approximation = "solved", "", None, None
    try:
        policy = _converge(problem, start, tracker)
    except SolveError as error:
        advice = "" if ". Try " in str(error) else f" {ADVICE[problem.settings.solver, error.status]}."
        status, message = error.status, f"At iteration {tracker.iterations}, {error}.{advice}"
    seconds = clock.seconds()
    regression, tracker.regression = tracker.regression, None
    condition_number = regression.design.condition_number() if regression else None
    rank = regression.rank if regression else None
    del regression
    if policy:
        try:
            states = problem.simulate(policy).states
            region = np.array([states.min(axis=1), states.max(axis=1)])
            approximation = Approximation(problem.steady, policy, region, test.run(policy, region))
        except SolveError as error:
            status = "test-failed"
            message = (
                f"It converged, but on the test sample {error}. Try a larger T, a lower degree, or `bounds`."
            )
    terms = policy.basis.size if policy else term_count(problem.model.states.size, tracker.degree)
    outcome = Outcome(
        tracker.degree,
        terms,
        status,
        message,
        *seconds,
        iterations=tracker.iterations,
        history=tracker.history,
        condition_number=condition_number,
        rank=rank,
        approximation=approximation,
    )
    return outcome, policy


def _converge(problem: Problem, start: Polynomial, tracker: Tracker) -> Polynomial:
    degree, goal = tracker.degree, Goal.for_degree(problem.settings, tracker.degree)
    try:
        if problem.settings.solver == "damped":
            policy, _ = problem.in_degree(start, degree)
            return solve_damped(problem, policy, problem.settings.damping, goal, tracker)
        return solve_with_safeguards(problem, start, degree, goal, tracker)
    except np.linalg.LinAlgError as error:
        raise SolveError(
            f"a factorization failed ({error}). Try a larger T or a lower degree", "singular"
        ) from None
