"""Solving degree after degree, each from the last one that converged."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gssa_cli.accuracy.euler_errors import AccuracyTest
from gssa_cli.model.checks import shocks_seem_in_percent
from gssa_cli.model.model import Model
from gssa_cli.model.perturbation.linear import solve_linear
from gssa_cli.model.steady.search import SteadyState
from gssa_cli.numerics.basis import Basis, term_count
from gssa_cli.numerics.regression import Estimator, Regression
from gssa_cli.policy.nudged import Nudged
from gssa_cli.policy.polynomial import Polynomial
from gssa_cli.policy.protocol import Policy
from gssa_cli.solvers import Progress
from gssa_cli.solvers.gssa.accelerated import solve_with_safeguards
from gssa_cli.solvers.gssa.damped import Damping, iterate
from gssa_cli.solvers.gssa.problem import Goal, Problem, set_up
from gssa_cli.solvers.outcome import Approximation, Clock, Outcome, judged
from gssa_cli.solvers.settings import PapersSettings
from gssa_cli.solvers.tracker import Tracker
from gssa_cli.support.errors import SolveError

ADVICE = {
    ("damped", "diverged"): "Try a smaller damping, basis: hermite, a `guess`, or solver: accelerated",
    ("damped", "stalled"): "Try basis: hermite, a looser tolerance, or solver: accelerated",
    ("accelerated", "diverged"): (
        "Try a larger T, another degree, `bounds`, a `guess`, "
        "or form: exponential if the controls must stay positive"
    ),
    ("accelerated", "stalled"): "Try a larger T, another degree, a looser tolerance, or `bounds`",
}


def solve_degrees(
    model: Model,
    settings: PapersSettings,
    start: Approximation | None,
    progress: Progress | None,
    solved: Approximation | None,
) -> Iterator[Outcome]:
    clock, degrees = Clock(), range(solved.policy.degree + 1 if solved else 1, settings.degree + 1)
    try:
        linear = solve_linear(model)
        problem = set_up(model, settings, linear)
    except SolveError as error:
        for degree in degrees:
            terms = term_count(model.states.size, degree)
            yield Outcome(degree, terms, error.status, f"{error}.", *clock.seconds())
            clock = Clock()
        return
    test = AccuracyTest(model, problem.steady, settings.test, settings.seed)
    first = _as_polynomial(problem, start.policy) if start else None
    last = _as_polynomial(problem, solved.policy) if solved else first or problem.first_policy
    for degree in degrees:
        tracker = Tracker(degree, settings.max_iterations, progress)
        begun = first if first and degree <= first.degree else last
        outcome, policy = _solve_degree(problem, begun, tracker, clock)
        if policy:
            last = policy
            try:
                outcome = judged(outcome, test, policy, problem.simulate(policy).states, linear)
            except SolveError as error:
                cause = f"It converged, but then {error}. Try a larger T."
                outcome = replace(outcome, status="test-failed", cause=cause)
        yield outcome
        clock = Clock()


def solve_last(model: Model, settings: PapersSettings, start: Approximation) -> tuple[Policy, SteadyState]:
    problem = set_up(model, settings, solve_linear(model))
    tracker = Tracker(settings.degree, settings.max_iterations)
    return _converge(problem, _as_polynomial(problem, start.policy), tracker), problem.steady


def _as_polynomial(problem: Problem, policy: Policy) -> Polynomial:
    """Gives a start for the papers' method. Another kind is fitted on the linear solution's path."""
    policy = policy.inner if isinstance(policy, Nudged) else policy
    if isinstance(policy, Polynomial):
        return policy
    model, states = problem.model, problem.simulate(problem.first_policy).states
    degree = min(policy.degree, problem.settings.degree)
    basis = Basis.for_sample("hermite", degree, False, states * ~model.passive[:, None], model.bounds)
    B = Regression(basis.design(states), Estimator()).fit(policy.controls(states).T)
    return Polynomial(basis, B, False)


def _solve_degree(
    problem: Problem, start: Polynomial, tracker: Tracker, clock: Clock
) -> tuple[Outcome, Polynomial | None]:
    status, message, policy, sample = "solved", "", None, problem.settings.sample
    try:
        policy = _converge(problem, start, tracker)
    except SolveError as error:
        advice = "" if error.advice else f" {ADVICE[problem.settings.solver, error.status]}."
        if error.status == "diverged" and shocks_seem_in_percent(problem.model):
            advice += " Check that a shock of 1% is 0.01."
        status, message = error.status, f"At iteration {tracker.iterations}, {error}.{advice}"
    seconds = clock.seconds()
    regression, tracker.regression = tracker.regression, None
    outcome = Outcome(
        tracker.degree,
        policy.size if policy else term_count(problem.model.states.size, tracker.degree),
        status,
        message,
        *seconds,
        iterations=tracker.iterations,
        history=tracker.history,
        condition_number=regression.design.condition_number() if regression else None,
        rank=regression.rank if regression else None,
        points=sample.T,
        rule=str(sample.rule),
    )
    return outcome, policy


def _converge(problem: Problem, start: Polynomial, tracker: Tracker) -> Polynomial:
    degree, goal = tracker.degree, Goal.for_degree(problem.settings, tracker.degree)
    try:
        if problem.settings.damping:
            policy, _ = problem.in_degree(start, degree)
            return iterate(
                problem, policy, Damping(problem, problem.settings.damping, goal, tracker), tracker
            )
        return solve_with_safeguards(problem, start, degree, goal, tracker)
    except np.linalg.LinAlgError as error:
        advice = "Try a larger T or a lower degree"
        raise SolveError(f"a factorization failed ({error})", "singular", advice) from None
