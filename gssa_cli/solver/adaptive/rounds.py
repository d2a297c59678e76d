"""Simulating and fitting in turn, until the policy's own simulation is the one that it was fitted on."""

from dataclasses import dataclass, field, replace

import numpy as np

from gssa_cli.errors import SolveError
from gssa_cli.solver.adaptive.newton.steps import INERTIAS
from gssa_cli.solver.adaptive.plan import Plan
from gssa_cli.solver.adaptive.stage import SETTLED, Stage, next_stage
from gssa_cli.solver.tracker import OutOfIterations, Tracker

IMPROVING = 0.6  # of the last round's error
LOST = 10  # times the least error so far: the rounds have lost their way
SETBACKS = 2  # how often they then go back to their best stage
MOST_NEAREST = 3


@dataclass
class RoundTracker(Tracker):
    nearest: list[Stage] = field(default_factory=list)  # with the full shocks, and the least errors first

    def note(self, stage: Stage) -> None:
        if stage.cloud.share == 1:
            self.nearest = sorted([*self.nearest, stage], key=lambda one: one.error)[:MOST_NEAREST]


def settle(start: Stage, plan: Plan, tracker: RoundTracker) -> Stage:
    """Rounds that lose their way go back to their best stage, and on with other points and no formulas."""
    rounds = _Rounds(start, tracker, plan.most_rounds, tracker.effort + plan.patience)
    for _ in range(SETBACKS):
        try:
            return rounds.solution(plan)
        except SolveError as error:
            if isinstance(error, OutOfIterations) or not rounds.left or tracker.effort > rounds.limit:
                raise
        plan = replace(plan, drops_formulas=True)
    return rounds.solution(plan)


@dataclass
class _Rounds:
    best: Stage
    tracker: RoundTracker
    left: int
    limit: float  # of the effort

    def solution(self, plan: Plan) -> Stage:
        """The best of the policies that solved their projections, and whose simulations held together."""
        stage, tracker = replace(self.best, error=np.inf), self.tracker
        solved, refinements, least = list[Stage](), plan.refinements, np.inf
        while self.left:
            earlier, is_first, self.left = stage, self.left == plan.most_rounds, self.left - 1
            try:
                stage = next_stage(earlier, plan, tracker, is_patient=is_first and not plan.is_last)
            except SolveError as error:
                if not solved or isinstance(error, OutOfIterations):
                    raise
                break
            tracker.note(stage)
            if stage.is_solution:
                solved.append(stage)
                if stage.distance < SETTLED * (1 + len(solved) / 2):
                    is_improving = plan.tolerable < stage.error < IMPROVING * earlier.error
                    if not (refinements and stage.has_learned and is_improving):
                        break
                    refinements -= 1
                continue
            plan, least = replace(plan, holds_formulas=True), min(least, stage.error)
            if stage.error < self.best.error and not stage.cloud.escapes:
                self.best = stage
            is_spent = tracker.effort > self.limit + is_first * 2 * plan.patience
            is_past_best = solved and stage.caution and earlier.distance < SETTLED
            if is_spent or is_past_best or _is_lost(stage, earlier, least):
                break
        if not stage.is_solution:  # then one that was fitted on other states than its own proves nothing
            solved = [one for one in solved if one.distance < 2 * SETTLED]
        if not solved and not stage.caution:
            raise stage.simulator.escape(stage.cloud.policy)
        if not solved:
            raise SolveError(f"the policy does not settle{tracker.standing}", "stalled")
        return min(solved, key=lambda one: one.survey.error) if len(solved) > 1 else solved[0]


def _is_lost(stage: Stage, earlier: Stage, least_error: float) -> bool:
    is_stuck = earlier.caution == stage.caution == len(INERTIAS) - 1 and stage.error > earlier.error
    return stage.error > max(LOST * least_error, 0.01) or (is_stuck and not stage.simulator.problem.is_far)
