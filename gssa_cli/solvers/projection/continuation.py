"""Where the rounds begin: at the linear solution, at another solution, or with smaller shocks.

With small shocks the linear solution is nearly right. So a model that fails is solved with smaller shocks,
which are then grown step by step (a homotopy). Each step is fitted on the last step's simulation, because the
last policy under larger shocks would visit states that a solution avoids.
"""

from dataclasses import replace

import numpy as np

from gssa_cli.model.steady.search import SteadyState
from gssa_cli.policy.adaptive import FeaturePolicy
from gssa_cli.policy.constrained import Constrained
from gssa_cli.policy.nudged import Nudged
from gssa_cli.simulation.sample import is_deterministic
from gssa_cli.solvers.outcome import Approximation
from gssa_cli.solvers.projection.prices import with_constants
from gssa_cli.solvers.projection.problem import SETTLED, Plan
from gssa_cli.solvers.projection.rounds import Fit, RoundTracker, next_fit, settle
from gssa_cli.solvers.projection.simulator import Simulator
from gssa_cli.solvers.tracker import OutOfIterations
from gssa_cli.support.errors import SolveError

CUT = 0.4  # the first share of the shocks that is tried, and the factor that shortens a step that fails
LONGEST_STEP = 0.12  # in the share; after a longer one the simulation leaves the states that were fitted
MOST_FAILURES = 4  # of steps, after some share has been solved
PATIENCE = 6  # times the effort that the direct attempt may take


class Continuation:
    """Grows the shocks. `best` is the solution with the largest shocks so far."""

    def __init__(self, simulator: Simulator) -> None:
        self.simulator = simulator
        self.best: Fit | None = None

    @property
    def reached(self) -> float:
        return self.best.sample.share if self.best else 0.0

    def solve(self, plan: Plan, tracker: RoundTracker, failure: SolveError) -> Fit:
        """Finds a way to the full shocks, or raises the last failure, which at first is `failure`."""
        if is_deterministic(self.simulator.model):
            raise failure
        step, failures, limit = (
            LONGEST_STEP if self.best else CUT,
            0,
            tracker.effort + PATIENCE * plan.patience,
        )
        while step > 1e-3 and failures < MOST_FAILURES and tracker.effort < limit:
            share = min(self.reached + step, 1)
            try:
                fit = self._solved_at(share, plan, tracker)
                self.best = settle(fit, plan, tracker) if share > 1 - 1e-9 else fit
            except OutOfIterations:
                raise
            except SolveError as error:
                failure, failures, step = error, failures + bool(self.best), CUT * (share - self.reached)
                continue
            if share > 1 - 1e-9:
                return self.best
            step = min(step * (1.25 if failures else 2), share / 2, LONGEST_STEP)
        raise failure

    def _solved_at(self, share: float, plan: Plan, tracker: RoundTracker) -> Fit:
        simulator = replace((self.best or self).simulator, share=1.0 if share > 1 - 1e-9 else share)
        if self.best is None:
            return settle(first_fit(simulator, plan, tracker), plan.on_the_way(), tracker)
        policy = self.best.policy
        if isinstance(policy, FeaturePolicy):  # it knows a Markov state by values that grow with the shocks
            policy = replace(policy, chain=simulator.model.chain)
        start = replace(self.best, policy=policy, simulator=simulator)
        return settle(start, replace(plan.on_the_way(), most_rounds=5), tracker)


def first_fit(simulator: Simulator, plan: Plan, tracker: RoundTracker) -> Fit:
    """Gives the linear solution. Where that says little, damped rounds first approach the ergodic set."""
    problem, plan = simulator.problem, replace(plan, degree=1, most_learned=0, fineness=0.5)
    policy = problem.first_policy(simulator.model)
    fit = Fit(policy, simulator, simulator.sample(policy, None))
    for _ in range(plan.most_rounds if problem.is_far else 0):
        fit = next_fit(replace(fit, damping=4), plan, tracker)
        if fit.distance < SETTLED and not fit.sample.escapes:
            break
    return fit


def fit_from(start: Approximation, simulator: Simulator) -> Fit:
    """Begins at another solution, perhaps for other parameters. A SolveError says that it is of no use."""
    policy, chain = start.policy, simulator.model.chain
    is_zero = simulator.problem.is_zero
    while isinstance(policy, Constrained | Nudged):
        if isinstance(policy, Nudged) and isinstance(policy.nudge, FeaturePolicy) and not is_zero.any():
            break  # the nudge holds the prices
        policy = policy.inner
    if isinstance(policy, FeaturePolicy):
        if len(policy.B) != (len(chain.transition) if chain else 1):
            raise SolveError("the start has another Markov chain")
        policy = replace(_moved(policy, start.steady, simulator.problem.steady), chain=chain)
        policy = with_constants(policy, is_zero, 0 * is_zero, 0 * is_zero) if is_zero.any() else policy
    sample = simulator.sample(policy, None)
    for _ in range(8):  # the linear solution's fence may be far too narrow, and each pass widens it
        sample = simulator.sample(policy, sample) if sample.escapes else sample
    return Fit(policy, simulator, sample)


def _moved(policy: FeaturePolicy, old: SteadyState, new: SteadyState) -> FeaturePolicy:
    """Shifts a policy with the steady state, which a parameter can move by more than the shocks do."""
    features = policy.features
    before, after = old.states[features.rows], new.states[features.rows]
    shift = np.where(features.logged, np.log(after / before), after - before)
    rises = np.where(policy.signs != 0, np.log(new.controls / old.controls), new.controls - old.controls)
    if not np.isfinite(shift.sum() + rises.sum()):
        return policy
    B = policy.B.copy()
    B[:, 0] += rises
    return replace(policy, features=features.shifted(shift), B=B)
