"""Finding a way to a solution by growing the shocks.

With small shocks the linear solution is nearly right. So a degree that fails is tried with smaller shocks,
which are then grown, each solution starting from the one before it.
"""

from dataclasses import replace

from gssa_cli.policy.adaptive import FeaturePolicy
from gssa_cli.simulation.sample import is_deterministic
from gssa_cli.solvers.projection.plan import Plan
from gssa_cli.solvers.projection.rounds import RoundTracker, settle
from gssa_cli.solvers.projection.sampling.simulator import Simulator
from gssa_cli.solvers.projection.stage import Stage
from gssa_cli.solvers.projection.starts import first_stage
from gssa_cli.solvers.projection.terms.polynomial import MARGIN
from gssa_cli.solvers.tracker import OutOfIterations
from gssa_cli.support.errors import SolveError

CUT = 0.4  # of a step that fails
SMALLEST_SHARE = 1e-3
MOST_FAILURES = 3  # after some share has been solved
IN_VAIN, IN_ALL = 1.5, 5  # times the plan's patience: the effort for the steps that fail, and for all
TOO_COSTLY = 8  # times the patience, while nothing is solved: the steps would take minutes
ROUGH = 1e-4  # the error that is good enough on the way
STEP_ROUNDS = 5  # a step that needs more is too long


class Continuation:
    def __init__(self, simulator: Simulator) -> None:
        self._simulator = simulator
        self.best: Stage | None = None  # with the largest shocks so far

    @property
    def reached(self) -> float:
        return self.best.cloud.share if self.best else 0.0

    def solve(self, plan: Plan, tracker: RoundTracker, failure: SolveError) -> Stage:
        """After this failure with the full shocks."""
        if is_deterministic(self._simulator.model) or tracker.effort > TOO_COSTLY * plan.patience:
            raise failure
        step, failures, wasted = CUT * (1 - self.reached), 0, 0.0
        limit = tracker.effort + IN_ALL * plan.patience
        while step > SMALLEST_SHARE and failures < MOST_FAILURES:
            share, before = min(self.reached + step, 1), tracker.effort
            try:
                self.best = self._solved_at(share, plan, tracker)
            except OutOfIterations:
                raise
            except SolveError as error:
                failure, failures = error, failures + bool(self.best)
                wasted += tracker.effort - before
                step = CUT ** (1 + (wasted > IN_VAIN * plan.patience)) * (share - self.reached)
            else:
                if share == 1:
                    return self.best
                step = min(step * (1 if failures else 2), share / 2)
            is_spent = wasted > IN_VAIN * plan.patience or tracker.effort > limit
            if is_spent and (self.best or wasted > TOO_COSTLY * plan.patience):
                break
        raise failure

    def _solved_at(self, share: float, plan: Plan, tracker: RoundTracker) -> Stage:
        simulator = replace(self._simulator, share=share)
        if share < 1:
            plan = replace(
                plan, goal=max(plan.goal, ROUGH), refinements=0, precision=0.1, patience=plan.patience / 3
            )
        if self.best is None:
            return settle(first_stage(simulator, plan, tracker), plan, tracker)
        return settle(at_share(self.best, simulator), replace(plan, most_rounds=STEP_ROUNDS), tracker)


def at_share(stage: Stage, simulator: Simulator) -> Stage:
    """A policy knows a chain's state by its values, which change with the size of the shocks."""
    policy = stage.policy
    if isinstance(policy, FeaturePolicy):  # its tails freeze where its points ended
        features = replace(policy.features, radius=policy.features.radius / MARGIN)
        policy = replace(policy, features=features, chain=simulator.model.chain)
    return Stage(policy, simulator, simulator.cloud(policy, stage.cloud))
