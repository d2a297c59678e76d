"""Which degrees are solved, and when to stop."""

from collections.abc import Iterator
from dataclasses import replace

from gssa_cli.errors import SolveError
from gssa_cli.model.model import Model
from gssa_cli.model.steady.search import SteadyState
from gssa_cli.numerics.basis import term_count
from gssa_cli.policy.adaptive import FeaturePolicy
from gssa_cli.policy.protocol import Policy
from gssa_cli.solver import Progress
from gssa_cli.solver.adaptive.ladder import LOWER_DEGREE_FAILURES, SMOOTH_SHARE, Ladder
from gssa_cli.solver.adaptive.problem import set_up
from gssa_cli.solver.adaptive.to_accuracy import solve_to_accuracy
from gssa_cli.solver.outcome import Approximation, Clock, Outcome
from gssa_cli.solver.settings import Settings
from gssa_cli.solver.tracker import Tracker

FURTHER_DEGREES = 4  # beyond the default, if it fails
PROMISING = 0.3  # a share of the shocks
WORTH_GOING_ON = 1.1  # the growth in the share of the shocks that a degree must bring


def solve_degrees(
    model: Model,
    settings: Settings,
    start: Approximation | None,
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
    if start and not solved and not settings.is_degree_fixed and start.policy.degree >= settings.degree:
        # The lower degrees would only lead up to what the start already has.
        outcome = ladder.solve(ladder.plan(start.policy.degree, is_last=True))
        if outcome.status == "solved":
            yield outcome
            return
        ladder = Ladder(ladder.problem, None, progress, Clock())
    reached, status = 0.0, ""
    for degree in range(degrees.start, settings.degree + FURTHER_DEGREES + 1):
        outcome = ladder.solve(ladder.plan(degree, is_last=degree >= settings.degree))
        is_poor = outcome.status == "solved" and outcome.message
        if degree > settings.degree and is_poor and status != "test-failed":
            return  # so poor a policy is no sign that the model has a solution after all
        yield outcome
        # A strongly nonlinear model may have no solution among low polynomials, and a good one among higher.
        is_promising = ladder.search.reached > max(WORTH_GOING_ON * reached, PROMISING) or (
            ladder.search.reached == 1 and degree <= settings.degree + 1
        )
        if degree >= settings.degree and (
            outcome.status in ("solved", "unstable") or settings.is_degree_fixed or not is_promising
        ):
            return
        reached, status = ladder.search.reached, outcome.status


def solve_last(model: Model, settings: Settings, start: Approximation) -> tuple[Policy, SteadyState]:
    old = start.policy
    takes_logs = not isinstance(old, FeaturePolicy) or old.signs.any() or old.features.logged.any()
    ladder = Ladder(replace(set_up(model, settings), takes_logs=bool(takes_logs)), None, None, Clock())
    ladder.search.begin_at(old, start.steady)
    degree = start.policy.degree if settings.accuracy or not settings.is_degree_fixed else settings.degree
    plan = replace(ladder.plan(degree, is_last=True), share=SMOOTH_SHARE, failures=LOWER_DEGREE_FAILURES)
    solve = ladder.on_a_stencil if ladder.is_too_large(plan) else ladder.search.solve
    stage = solve(plan, Tracker(degree, settings.max_iterations))
    return stage.cloud.policy, ladder.problem.steady
