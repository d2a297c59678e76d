"""What the accelerated solver tries when a plain run fails."""

from gssa_cli.policy.polynomial import Polynomial
from gssa_cli.simulation.paths import Path
from gssa_cli.solvers.gssa.accelerated import Accelerated, LadStall
from gssa_cli.solvers.gssa.damped import Damping, iterate, path_changes
from gssa_cli.solvers.gssa.problem import Goal, Problem
from gssa_cli.solvers.tracker import OutOfIterations, Tracker
from gssa_cli.support.errors import SolveError

ROUGH = Goal(None, share_of_error=0.1)
# The last resort takes this share of each simulation's change. Noisy targets, as under MC(1), can need it.
RELAXATION = 0.25
# Growing the shocks: the first share, how the next growth follows a success and a failure, and when to stop.
FIRST_GROWTH = 0.25
AFTER_SUCCESS = 1.5
AFTER_FAILURE = 3
SMALLEST_GROWTH = 0.02
SMALL_SCALE = 0.1
FIRST_WEIGHT = 0.1  # the article's damping, with which a stalled LAD solve goes on
LARGEST_WEIGHT = 0.8  # to which that weight may rise
WINDOW = 40  # iterations between changes of the weight; a shorter window takes a slow swing for a crawl
OVERSHOOTS = 3  # a raised weight is lowered for good when the changes grow so many times within a window
SWINGS = 0.25  # a window's net change, as a share of all its changes, below which the weight is halved
CRAWLS = 0.9  # and above which it is doubled


def solve_with_safeguards(
    problem: Problem, start: Polynomial, degree: int, goal: Goal, tracker: Tracker
) -> Polynomial:
    def direct(relaxation: float) -> Polynomial:
        try:
            return Accelerated(problem, goal, tracker, relaxation).solve(*problem.in_degree(start, degree))
        except LadStall as stall:
            return finish_lad(problem, stall.best, goal, tracker)

    failures: list[SolveError] = []
    for attempt in (
        lambda: direct(1.0),
        lambda: _growing_shocks(problem, degree, goal, tracker),
        lambda: direct(RELAXATION),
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


# Finishing a stalled LAD solve with damped steps, whose weight adapts.
#
# LAD passes through as many points as it has coefficients. With noisy targets, as under MC(1), its estimate
# therefore responds to the policy quite unlike least squares, on which the Newton steps rest. Damped steps
# need no derivative, but no one weight suits: some directions swing at 0.1, and others crawl.
#
# The fixed point may also lie where two sets of points fit equally well. The estimate then jumps from one to
# the other for ever, and any mix of the two is a LAD estimate too. So the solve has also converged when the
# updates cancel: their mean over a window, and each damped step, are below the tolerance.


def finish_lad(problem: Problem, policy: Polynomial, goal: Goal, tracker: Tracker) -> Polynomial:
    return iterate(problem, policy, AdaptingDamping(problem, goal, tracker), tracker)


class AdaptingDamping(Damping):
    def __init__(self, problem: Problem, goal: Goal, tracker: Tracker) -> None:
        super().__init__(problem, FIRST_WEIGHT, goal, tracker)
        self._ceiling = LARGEST_WEIGHT
        self._opening: Path | None = None  # the path with which the window began
        self._changes: list[float] = []  # within the window

    def has_converged(self, path: Path, error: float) -> bool:
        if super().has_converged(path, error):
            return True
        if self._opening is None:
            self._opening = path
            return False
        changes = self._changes
        changes.append(self._tracker.history[-1][1])
        if self.xi > FIRST_WEIGHT and changes[-1] > OVERSHOOTS * min(changes):
            self._ceiling = self.xi / 2
            self._open_window(path, self._ceiling)
        elif len(changes) == WINDOW:
            net, target = path_changes(self._opening, path).max(), self._goal.target(error)
            if net / WINDOW < self.xi * target and sum(changes) / WINDOW < target:
                return True
            self._open_window(path, self._next_weight(net / sum(changes)))
        return False

    def _next_weight(self, directness: float) -> float:
        if directness < SWINGS:
            return self.xi / 2
        return min(2 * self.xi, self._ceiling) if directness > CRAWLS else self.xi

    def _open_window(self, path: Path, xi: float) -> None:
        self._smallest *= xi / self.xi
        self.xi, self._opening, self._changes = xi, path, []
