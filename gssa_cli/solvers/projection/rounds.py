"""Simulating and fitting in turn, until the policy's own simulation is the one that it was fitted on."""

from dataclasses import dataclass, field, replace

import numpy as np

from gssa_cli.solvers.projection.newton.steps import INERTIAS
from gssa_cli.solvers.projection.plan import Plan
from gssa_cli.solvers.projection.stage import SETTLED, Stage, next_stage
from gssa_cli.solvers.tracker import OutOfIterations, Tracker
from gssa_cli.support.errors import SolveError

IMPROVING = 0.6  # of the last round's error
LOST = 10  # times the least error so far: the rounds have lost their way
MOST_NEAREST = 3


@dataclass
class RoundTracker(Tracker):
    nearest: list[Stage] = field(default_factory=list)  # with the full shocks, and the least errors first

    def note(self, stage: Stage) -> None:
        if stage.cloud.share == 1:
            self.nearest = sorted([*self.nearest, stage], key=lambda one: one.error)[:MOST_NEAREST]


def settle(stage: Stage, plan: Plan, tracker: RoundTracker) -> Stage:
    """The best of the policies that solved their projections, and whose simulations held together."""
    stage, limit = replace(stage, error=np.inf), tracker.effort + plan.patience
    solved, refinements, least = list[Stage](), plan.refinements, np.inf
    for number in range(plan.most_rounds):
        earlier = stage
        try:
            stage = next_stage(earlier, plan, tracker, is_patient=not number and not plan.is_last)
        except SolveError as error:
            if not solved or isinstance(error, OutOfIterations):
                raise
            break
        tracker.note(stage)
        if stage.is_solution:
            solved.append(stage)
            if stage.distance < SETTLED * (1 + len(solved) / 2):
                is_improving = stage.has_learned and plan.tolerable < stage.error < IMPROVING * earlier.error
                if not (refinements and is_improving):
                    break
                refinements -= 1
            continue
        plan, least = replace(plan, holds_formulas=True), min(least, stage.error)
        is_spent = tracker.effort > limit + (0 if number else 2 * plan.patience)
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
