"""Finding a way to a solution with the shocks at their full size.

With small shocks the linear solution is nearly right. So a degree that fails is tried with smaller shocks,
which are then grown. The share that it reaches is kept, and the next degree goes on from there.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from gssa_cli.errors import SolveError
from gssa_cli.evaluation.sample import is_deterministic
from gssa_cli.evaluation.stability import Response
from gssa_cli.model.steady.search import SteadyState
from gssa_cli.numerics.basis import monomials
from gssa_cli.policy.adaptive import FeaturePolicy
from gssa_cli.policy.constrained import Constrained
from gssa_cli.policy.features import Features
from gssa_cli.policy.nudged import Nudged
from gssa_cli.policy.polynomial import linear_policy
from gssa_cli.policy.protocol import Policy
from gssa_cli.solver.adaptive.cloud import Simulator
from gssa_cli.solver.adaptive.preparation import MOST_WHITENED_STATES
from gssa_cli.solver.adaptive.problem import Problem
from gssa_cli.solver.adaptive.rounds import error_on_own_path, settle, wander
from gssa_cli.solver.adaptive.stage import Plan, Stage
from gssa_cli.solver.tracker import OutOfIterations, Tracker

# Of the shocks' size: how a share that fails is cut, and how one that solves is grown.
FIRST_CUT, LATER_CUT, SMALLEST_SHARE = 0.3, 0.4, 1e-3
NEW_DEGREE_GROWTH, STEP_GROWTH, LARGEST_GROWTH, SMALLEST_GROWTH = 1.4, 1.3, 1.8, 1.04
ROUGH_SHARE = 0.1
MOST_WIDENINGS = 6
NEAR_UNSTABLE = 0.3  # of the way from the root without risk to 1


class Search:
    def __init__(self, problem: Problem) -> None:
        self.problem, self._full = problem, Simulator(problem, 1.0)
        self.best: Stage | None = None  # with the largest shocks so far
        self._latest: Stage | None = None  # that the last degree reached
        self._ramps_have_failed = False

    @property
    def reached(self) -> float:
        """The largest share of the shocks that has been solved."""
        return self.best.scale if self.best else 0.0

    def begin_at(self, policy: Policy, steady: SteadyState | None = None) -> None:
        """Starts from another solution, if it is of any use. `steady` is that of the model it solves."""
        chain = self.problem.model.chain
        while isinstance(policy, Nudged | Constrained):
            policy = policy.inner
        if isinstance(policy, FeaturePolicy) and len(policy.B) != (len(chain.transition) if chain else 1):
            return
        if isinstance(policy, FeaturePolicy) and steady:
            policy = _moved(policy, steady, self.problem.steady)
        policy = _for_chain(policy, self._full)
        with suppress(SolveError):
            cloud = self._full.cloud(policy, None)
            for _ in range(MOST_WIDENINGS):  # the linear solution's fence may be far too narrow for it
                cloud = self._full.cloud(policy, cloud) if cloud.restarts else cloud
            stage = Stage(policy, replace(cloud, is_first=False), curved=_curved_states(policy, self.problem))
            self.best = replace(stage, error=error_on_own_path(stage))

    def solve(self, plan: Plan, tracker: Tracker) -> Stage:
        stage, reached, failures, self._latest = self.best, self.reached, plan.failures, None
        trial = min(NEW_DEGREE_GROWTH * reached, 1) or 1.0
        while True:
            plan = replace(plan, has_stiff_ramps=self._ramps_have_failed)
            try:
                own_plan = (
                    plan if trial == 1 else replace(plan, is_rough=True, is_last=False, share=ROUGH_SHARE)
                )
                stage = self._latest = self._attempt(stage, trial, own_plan, tracker)
            except SolveError as error:
                if stage and stage.curved and not self._ramps_have_failed:
                    self._ramps_have_failed = True
                    if not isinstance(error, OutOfIterations):
                        continue
                if reached == 1:  # the lower degree's policy may itself be the trouble
                    stage, reached, failures = None, 0.0, failures if plan.is_last else 1
                if reached or failures == 1:  # the search for a first foothold is not counted
                    failures -= 1
                trial = reached + (trial - reached) * (LATER_CUT if reached else FIRST_CUT)
                is_hopeless = isinstance(error, OutOfIterations) or is_deterministic(self.problem.model)
                if is_hopeless or failures <= 0 or trial < max(SMALLEST_SHARE, SMALLEST_GROWTH * reached):
                    raise
                continue
            if trial >= self.reached:
                self.best = stage
            if trial == 1:
                return stage
            reached, trial = trial, min(trial + STEP_GROWTH * (trial - reached), LARGEST_GROWTH * trial, 1)

    def explained(self, error: SolveError) -> tuple[str, str]:
        """The status and the message of a degree that has failed."""
        stage = self.best if self.reached < 1 else self._latest
        if is_deterministic(self.problem.model):
            return error.status, f"{error}. Try another degree, a narrower `region`, or a `guess`"
        if stage is None:
            advice = (
                "another degree, or a larger T"
                if self.best
                else "a higher degree, and check that a shock of 1% is 0.01"
            )
            return error.status, str(error) if error.advice else f"{error}. Try {advice}"
        share, cloud = min(float(f"{stage.scale:.2g}"), 0.99), stage.cloud
        root = Response(
            cloud.simulator.model, self.problem.steady, cloud.policy, cloud.path.at(cloud.kept)
        ).root
        is_near_1 = root is not None and abs(1 - root) < NEAR_UNSTABLE * (
            1 - _root_without_risk(self.problem)
        )
        rising = f", and there the stability root has risen to {root:.4g}" if is_near_1 else ""
        scale = self.problem.settings.shock_scale
        scaled = f" (after shock_scale: {scale:g})" if scale != 1 else ""
        return error.status, (
            f"{error}. Only {share * 100:g}% of the shocks' size{scaled} could be solved{rising}, so the "
            "model may have no solution with more. Check that a shock of 1% is 0.01, or try "
            f"shock_scale: {0.9 * share * scale:.2g}, or a higher degree"
        )

    def _attempt(self, stage: Stage | None, scale: float, plan: Plan, tracker: Tracker) -> Stage:
        simulator = self._full if scale == 1 else Simulator(self.problem, scale)
        try:
            if stage is None:
                return self._from_the_start(simulator, plan, tracker)
            if stage.scale != scale:
                policy = _for_chain(stage.policy, simulator)
                stage = replace(stage, policy=policy, cloud=simulator.cloud(policy, stage.cloud))
            return settle(stage, plan, tracker)
        except np.linalg.LinAlgError as error:
            raise SolveError(f"a factorization failed ({error})", "singular") from None

    def _from_the_start(self, simulator: Simulator, plan: Plan, tracker: Tracker) -> Stage:
        problem, policy = self.problem, first_policy(self.problem, simulator)
        stage = Stage(policy, simulator.cloud(policy, None))
        if problem.linear.P is not None:
            try:
                return settle(stage, plan, tracker)
            except SolveError as error:
                may_be_far = problem.has_kinks or np.isfinite(problem.model.region).any()
                if isinstance(error, OutOfIterations) or simulator.scale < 1 or not may_be_far:
                    raise
        return settle(wander(stage, plan, tracker), plan, tracker)


def _for_chain(policy: Policy, simulator: Simulator) -> Policy:
    """A policy knows a chain's state by its values, which change with the size of the shocks."""
    return replace(policy, chain=simulator.model.chain) if isinstance(policy, FeaturePolicy) else policy


def _moved(policy: FeaturePolicy, old: SteadyState, new: SteadyState) -> FeaturePolicy:
    """A small change in a parameter keeps the shape, but can move the level by more than the shocks do."""
    features, B = policy.features, policy.B.copy()
    before, after = old.states[features.rows], new.states[features.rows]
    shift = np.where(features.logged, np.log(after / before), after - before)
    B[:, 0] += np.where(policy.signs != 0, np.log(new.controls / old.controls), new.controls - old.controls)
    if not np.isfinite(shift.sum() + B.sum()):
        return policy
    return replace(policy, features=replace(features, centre=features.centre + shift), B=B)


def _curved_states(policy: Policy, problem: Problem) -> tuple[int, ...]:
    """The states along which a policy has ramps."""
    if not isinstance(policy, FeaturePolicy) or problem.has_kinks:
        return ()
    features = policy.features
    directions = [
        ramps.weights[0, 0, 1:] @ features.whitener / np.linalg.norm(features.whitener, axis=0)
        for ramps in features.ridges
    ]
    return tuple(int(features.rows[np.argmax(np.abs(direction))]) for direction in directions)


def _root_without_risk(problem: Problem) -> float:
    d = problem.linear.linearization
    forward = np.linalg.lstsq(d.r_x + d.r_next @ problem.slope @ d.g_x, d.r_next)[0]
    return float(np.abs(np.linalg.eigvals(forward)).max())


def first_policy(problem: Problem, simulator: Simulator) -> Policy:
    """The linear solution, in logarithms where a variable keeps its sign, or else the model's `guess`."""
    model, steady, signs = simulator.model, problem.steady, problem.control_signs
    has_logs = signs.any() or problem.logged_states.any()
    if model.guess or model.chain or not has_logs or model.states.size > MOST_WHITENED_STATES:
        return replace(linear_policy(model, steady, problem.slope, False, False), guessed=bool(model.guess))
    rows = np.flatnonzero(problem.continuous)
    logged, levels = problem.logged_states[rows], steady.states[rows]
    centre = np.log(levels, out=levels.copy(), where=logged)
    features = Features(
        rows, logged, model.bounds[:, rows], centre, np.eye(len(rows)), 1.0, tuple(monomials(len(rows), 1))
    )
    units = np.where(signs != 0, steady.controls, 1)
    slopes = problem.slope[:, rows] * np.where(logged, levels, 1) / units[:, None]
    constants = np.where(signs != 0, np.log(np.abs(units)), steady.controls)
    return FeaturePolicy(1, features, np.vstack([constants, slopes.T])[None], signs, None, slopes.T)
