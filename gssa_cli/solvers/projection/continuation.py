"""Finding a way to a solution by growing the shocks.

With small shocks the linear solution is nearly right. So a degree that fails is tried with smaller shocks,
which are then grown, each solution starting from the one before it.
"""

from dataclasses import replace

import numpy as np

from gssa_cli.model.steady.search import SteadyState
from gssa_cli.policy.adaptive import FeaturePolicy
from gssa_cli.policy.constrained import Constrained
from gssa_cli.policy.nudged import Nudged
from gssa_cli.simulation.sample import is_deterministic
from gssa_cli.solvers.outcome import Approximation
from gssa_cli.solvers.projection.problem import Plan
from gssa_cli.solvers.projection.rounds import SETTLED, Fit, RoundTracker, next_fit, settle
from gssa_cli.solvers.projection.simulator import Simulator
from gssa_cli.solvers.projection.terms import MARGIN
from gssa_cli.solvers.tracker import OutOfIterations, Tracker
from gssa_cli.support.errors import SolveError

CUT = 0.4  # of a step that fails
SMALLEST_SHARE = 1e-3
MOST_FAILURES = 3  # after some share has been solved
IN_VAIN, IN_ALL = 1.5, 5  # times the plan's patience: the effort for the steps that fail, and for all
TOO_COSTLY = 8  # times the patience, while nothing is solved: the steps would take minutes
ROUGH = 1e-4  # the error that is good enough on the way
STEP_ROUNDS = 5  # a step that needs more is too long
APPROACHING = 4  # the caution of each move towards a distant ergodic set, before it is lowered by one
MOST_WIDENINGS = 8  # of the linear solution's fence, which may be far too narrow for a start


class Continuation:
    def __init__(self, simulator: Simulator) -> None:
        self._simulator = simulator
        self.best: Fit | None = None  # with the largest shocks so far

    @property
    def reached(self) -> float:
        return self.best.sample.share if self.best else 0.0

    def solve(self, plan: Plan, tracker: RoundTracker, failure: SolveError) -> Fit:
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

    def _solved_at(self, share: float, plan: Plan, tracker: RoundTracker) -> Fit:
        simulator = replace(self._simulator, share=share)
        if share < 1:
            plan = replace(
                plan, goal=max(plan.goal, ROUGH), refinements=0, precision=0.1, patience=plan.patience / 3
            )
        if self.best is None:
            return settle(first_fit(simulator, plan, tracker), plan, tracker)
        return settle(at_share(self.best, simulator), replace(plan, most_rounds=STEP_ROUNDS), tracker)


def at_share(fit: Fit, simulator: Simulator) -> Fit:
    """A policy knows a chain's state by its values, which change with the size of the shocks."""
    policy = fit.policy
    if isinstance(policy, FeaturePolicy):  # its tails freeze where its points ended
        features = replace(policy.features, radius=policy.features.radius / MARGIN)
        policy = replace(policy, features=features, chain=simulator.model.chain)
    return Fit(policy, simulator, simulator.sample(policy, fit.sample))


def first_fit(simulator: Simulator, plan: Plan, tracker: Tracker) -> Fit:
    """The linear solution. Where that says little, a linear policy and its simulation first move together."""
    problem, plan = simulator.problem, replace(plan, degree=1, most_learned=0)
    policy = problem.first_policy(simulator.model)
    fit = Fit(policy, simulator, simulator.sample(policy, None))
    for _ in range(plan.most_rounds if problem.is_far else 0):
        fit = next_fit(replace(fit, caution=APPROACHING), plan, tracker)
        if fit.distance < SETTLED and not fit.sample.escapes:
            break
    return fit


def fit_from(start: Approximation, simulator: Simulator) -> Fit:
    """Another solution, perhaps of a model with other parameters. A SolveError says that it is of no use."""
    policy, chain = start.policy, simulator.model.chain
    while isinstance(policy, Nudged | Constrained):
        policy = policy.inner
    if isinstance(policy, FeaturePolicy):
        if len(policy.B) != (len(chain.transition) if chain else 1):
            raise SolveError("the start has another Markov chain")
        policy = replace(_moved(policy, start.steady, simulator.problem.steady), chain=chain)
    sample = simulator.sample(policy, None)
    for _ in range(MOST_WIDENINGS):
        sample = simulator.sample(policy, sample) if sample.escapes else sample
    return Fit(policy, simulator, sample)


def _moved(policy: FeaturePolicy, old: SteadyState, new: SteadyState) -> FeaturePolicy:
    """A small change in a parameter keeps the shape, but can move the level by more than the shocks do."""
    features = policy.features
    before, after = old.states[features.rows], new.states[features.rows]
    shift = np.where(features.logged, np.log(after / before), after - before)
    rises = np.where(policy.signs != 0, np.log(new.controls / old.controls), new.controls - old.controls)
    if not np.isfinite(shift.sum() + rises.sum()):
        return policy
    B = policy.B.copy()
    B[:, 0] += rises
    return replace(policy, features=features.shifted(shift), B=B)
