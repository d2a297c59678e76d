"""What the accelerated solver tries when a plain run fails."""

from gssa_cli.policy.polynomial import Polynomial
from gssa_cli.solvers.gssa.accelerated import Accelerated, LadStall
from gssa_cli.solvers.gssa.goal import Goal
from gssa_cli.solvers.gssa.lad_finish import finish_lad
from gssa_cli.solvers.gssa.problem import Problem
from gssa_cli.solvers.tracker import OutOfIterations, Tracker
from gssa_cli.support.errors import SolveError

ROUGH = Goal(None, share_of_error=0.1)
# The last resort takes this share of each simulation's change. Noisy targets, as under MC(1), can need it.
CAUTION = 0.25
# Growing the shocks: the first share, how the next growth follows a success and a failure, and when to stop.
FIRST_GROWTH, AFTER_SUCCESS, AFTER_FAILURE = 0.25, 1.5, 3
SMALLEST_GROWTH, SMALL_SCALE = 0.02, 0.1


def solve_with_safeguards(
    problem: Problem, start: Polynomial, degree: int, goal: Goal, tracker: Tracker
) -> Polynomial:
    def direct(caution: float) -> Polynomial:
        try:
            return Accelerated(problem, goal, tracker, caution).solve(*problem.in_degree(start, degree))
        except LadStall as stall:
            return finish_lad(problem, stall.best, goal, tracker)

    failures: list[SolveError] = []
    for attempt in (
        lambda: direct(1.0),
        lambda: _growing_shocks(problem, degree, goal, tracker),
        lambda: direct(CAUTION),
    ):
        try:
            return attempt()
        except OutOfIterations:
            if not failures:
                raise
            break
        except SolveError as error:
            if error.status == "singular" and not failures:
                raise
            failures.append(error)
    raise failures[0]


def _growing_shocks(problem: Problem, degree: int, goal: Goal, tracker: Tracker) -> Polynomial:
    """Solves with small shocks, where the linear solution is good, and grows them to full size."""
    policy, scale, growth = problem.first_policy, 0.0, FIRST_GROWTH
    while scale < 1:
        trial = min(scale + growth, 1.0)
        smaller = problem.with_smaller_shocks(trial)
        try:
            start = smaller.in_degree(policy, degree)
            policy = Accelerated(smaller, goal if trial == 1 else ROUGH, tracker).solve(*start)
            scale, growth = trial, AFTER_SUCCESS * growth
        except OutOfIterations:
            raise
        except SolveError:
            growth = (trial - scale) / AFTER_FAILURE
            if growth < SMALLEST_GROWTH * max(scale, SMALL_SCALE):
                raise
    return policy
