"""Finding a way to a solution with the shocks at their full size.

With small shocks the linear solution is nearly right. So a degree that fails is tried with smaller shocks,
which are then grown. The share that it reaches is kept, and the next degree goes on from there.
"""

from dataclasses import replace

import numpy as np

from gssa_cli.errors import SolveError
from gssa_cli.evaluation.kinks import kinks_of
from gssa_cli.evaluation.stability import Response
from gssa_cli.numerics.basis import monomials
from gssa_cli.policy.adaptive import FeaturePolicy
from gssa_cli.policy.constrained import Constrained
from gssa_cli.policy.features import Features
from gssa_cli.policy.nudged import Nudged
from gssa_cli.policy.polynomial import linear_policy
from gssa_cli.policy.protocol import Policy
from gssa_cli.solver.adaptive.cloud import Simulator
from gssa_cli.solver.adaptive.problem import Problem
from gssa_cli.solver.adaptive.rounds import MOST_WHITENED_STATES, Plan, Stage, settle, wander
from gssa_cli.solver.adaptive.tuning import log
from gssa_cli.solver.adaptive.tuning import T, log
from gssa_cli.solver.classic.tracker import OutOfIterations, Tracker

NEAR_UNSTABLE = 0.3  # of the way from the root to 1, that is left
FIRST_SHARE = 0.3
SMALLEST_SHARE = 1e-3
SMALLEST_GROWTH = 0.04  # of the share reached


class Search:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.best: Stage | None = None  # with the largest shocks so far
        self._full = Simulator(problem, 1.0)

    @property
    def reached(self) -> float:
        """The largest share of the shocks that has been solved."""
        return self.best.scale if self.best else 0.0

    def explained(self, error: SolveError) -> tuple[str, str]:
        """The status and the message of a degree that has failed."""
        if isinstance(error, OutOfIterations):
            return error.status, str(error)
        if self.best is None or self.reached == 1:
            advice = (
                "Try another degree, or a larger T"
                if self.best
                else "Try a higher degree, and check that a shock of 1% is 0.01"
            )
            return error.status, f"{error}. {advice}"
        problem, cloud, share = self.problem, self.best.cloud, float(f"{self.reached:.2g}")
        share = min(share, 0.99)
        solved = f"Only {share * 100:g}% of the shocks' size could be solved"
        root = Response(cloud.simulator.model, problem.steady, cloud.policy, cloud.path.at(cloud.kept)).root
        if root is not None and root > 1 - NEAR_UNSTABLE * (1 - _root_without_risk(problem)):
            return (
                "unstable",
                f"{error}. {solved}, and there the stability root has risen to {root:.4g}, so with larger shocks a present value is likely infinite. Try smaller shocks, or more discounting",
            )
        return error.status, (
            f"{error}. {solved}, so the model may have no solution with more. Check that a shock of 1% is 0.01, "
            f"or try shock_scale: {0.9 * share:.2g}, or a higher degree"
        )

    def begin_at(self, policy: Policy) -> None:
        while isinstance(policy, Nudged | Constrained):
            policy = policy.inner
        if isinstance(policy, FeaturePolicy):
            chain = self.problem.model.chain
            if len(policy.B) != (len(chain.transition) if chain else 1):
                return
            policy = replace(policy, chain=chain)
        try:
            self.best = Stage(policy, self._full.cloud(policy, None), 1e-4)
        except SolveError:  # the policy is of no use for this model
            return

    def solve(self, plan: Plan, tracker: Tracker) -> Stage:
        stage, failures = self.best, plan.failures
        reached = stage.scale if stage else 0.0
        trial = 1.0 if reached in (0, 1) else min(1.4 * reached, 1)
        first_error = None
        while True:
            try:
                rough = replace(plan, is_rough=True, share=0.1)
                stage = self._attempt(stage, trial, plan if trial == 1 else rough, tracker)
            except OutOfIterations:
                raise
            except SolveError as error:
                log(f" failed at {trial:.3f}: {error}")
                first_error, failures = first_error or error, failures - 1
                if reached == 1:  # the lower degree's policy may itself be the trouble
                    stage, reached = None, 0.0
                trial = reached + (trial - reached) * (0.4 if reached else FIRST_SHARE)
                failures += reached == 0 and failures > 0  # the first foothold is worth finding
                if failures <= 0 or trial < SMALLEST_SHARE or trial - reached < SMALLEST_GROWTH * reached:
                    raise error from None
                continue
            if self.best is None or trial >= self.best.scale:
                self.best = stage
            if trial == 1:
                return stage
            reached, trial = trial, min(trial + 1.3 * (trial - reached), 1.8 * trial, 1)

    def _attempt(self, stage: Stage | None, scale: float, plan: Plan, tracker: Tracker) -> Stage:
        simulator = self._full if scale == 1 else Simulator(self.problem, scale)
        is_first = stage is None
        if stage is None:
            policy = first_policy(self.problem, simulator)
            stage = Stage(policy, simulator.cloud(policy, None))
        elif stage.scale != scale:
            policy = (
                replace(stage.policy, chain=simulator.model.chain)
                if isinstance(stage.policy, FeaturePolicy)
                else stage.policy
            )
            stage = replace(stage, policy=policy, cloud=simulator.cloud(policy, stage.cloud))
        try:
            if not is_first or self.problem.linear.P is not None:
                try:
                    return settle(stage, plan, tracker)
                except SolveError as error:
                    log("  plain failed", error)
                    if isinstance(error, OutOfIterations) or not (is_first and scale == 1 and kinks_of(simulator.model)):
                        raise
            return settle(wander(stage, plan, tracker), plan, tracker)
        except np.linalg.LinAlgError as error:
            raise SolveError(f"a factorization failed ({error})", "singular") from None


def _root_without_risk(problem: Problem) -> float:
    d = problem.linear.linearization
    forward = np.linalg.lstsq(d.r_x + d.r_next @ problem.slope @ d.g_x, d.r_next)[0]
    return float(np.abs(np.linalg.eigvals(forward)).max())


def first_policy(problem: Problem, simulator: Simulator) -> Policy:
    """The linear solution, in logarithms where a variable keeps its sign, or else the model's `guess`."""
    model, steady, signs = simulator.model, problem.steady, problem.signs
    if model.guess or model.chain or not signs.controls.any() or model.states.size > MOST_WHITENED_STATES:
        return replace(linear_policy(model, steady, problem.slope, False, False), guessed=bool(model.guess))
    rows = np.flatnonzero(problem.continuous)
    logged, levels = signs.states[rows] > 0, steady.states[rows]
    centre = np.log(levels, out=levels.copy(), where=logged)
    features = Features(
        rows, logged, model.bounds[:, rows], centre, np.eye(len(rows)), 1.0, tuple(monomials(len(rows), 1))
    )
    units = np.where(signs.controls != 0, steady.controls, 1)
    slopes = problem.slope[:, rows] * np.where(logged, levels, 1) / units[:, None]
    constants = np.where(signs.controls != 0, np.log(np.abs(units)), steady.controls)
    return FeaturePolicy(1, features, np.vstack([constants, slopes.T])[None], signs.controls, None)
