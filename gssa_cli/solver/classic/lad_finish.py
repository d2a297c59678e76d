"""Finishing a stalled LAD solve with damped steps, whose weight adapts.

LAD passes through as many points as it has coefficients. With noisy targets, as under MC(1), its estimate
therefore responds to the policy quite unlike least squares, on which the Newton steps rest. Damped steps
need no derivative, but no one weight suits: some directions swing at 0.1, and others crawl.
"""

from gssa_cli.evaluation.simulation import Path
from gssa_cli.policy.polynomial import Polynomial
from gssa_cli.solver.classic.damped import Damping, iterate, path_changes
from gssa_cli.solver.classic.problem import Problem
from gssa_cli.solver.classic.tracker import Goal, Tracker

FIRST_WEIGHT, LARGEST_WEIGHT = 0.1, 1.6
WINDOW = 40  # iterations between changes of the weight
SWINGS, CRAWLS = 0.25, 0.9  # a window's net change, as a share of the sum of its changes


def finish_lad(problem: Problem, policy: Polynomial, goal: Goal, tracker: Tracker) -> Polynomial:
    return iterate(problem, policy, AdaptingDamping(problem, FIRST_WEIGHT, goal, tracker), tracker)


class AdaptingDamping(Damping):
    _opening: Path | None = None  # the path with which the window began
    _count = 0

    def has_converged(self, path: Path, error: float) -> bool:
        if super().has_converged(path, error):
            return True
        if self._count % WINDOW == 0:
            if self._opening:
                travelled = sum(change for _, change in self._tracker.history[-WINDOW:])
                self._adapt(path_changes(self._opening, path).max() / travelled)
            self._opening = path
        self._count += 1
        return False

    def _adapt(self, directness: float) -> None:
        before = self.xi
        if directness < SWINGS:
            self.xi /= 2
        elif directness > CRAWLS:
            self.xi = min(2 * self.xi, LARGEST_WEIGHT)
        self._smallest *= self.xi / before
