"""Where the rounds begin: at the linear solution, at another solution, or with smaller shocks.

With small shocks the linear solution is nearly right. So a model that fails is solved with smaller shocks,
which are then grown step by step (a homotopy). Each step is fitted on the last step's simulation, because the
last policy under larger shocks would visit states that a solution avoids.
"""

from dataclasses import replace

import numpy as np

from gssa_cli.model.perturbation.higher import highest_order
from gssa_cli.model.steady.search import SteadyState
from gssa_cli.policy.constrained import Constrained
from gssa_cli.policy.features import FeaturePolicy
from gssa_cli.policy.nudged import Nudged
from gssa_cli.policy.polynomial import Polynomial
from gssa_cli.policy.taylor import taylor_policies
from gssa_cli.simulation.sample import is_deterministic
from gssa_cli.solvers.outcome import Approximation
from gssa_cli.solvers.projection.prices import with_constants
from gssa_cli.solvers.projection.problem import POOR, SETTLED, Plan
from gssa_cli.solvers.projection.rounds import Fit, RoundTracker, next_fit, settle
from gssa_cli.solvers.projection.simulator import Simulator
from gssa_cli.solvers.tracker import OutOfIterations
from gssa_cli.support.errors import SolveError

CUT = 0.35  # the first share of the shocks that is tried, and the factor that shortens a step that fails
LONGEST_STEP = 0.12  # in the share; after a longer one the simulation leaves the states that were fitted
ORDINARY_SHOCK = 0.04  # of a state's natural unit
MOST_FAILURES = 5  # of steps, after some share has been solved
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
        if is_deterministic(self.simulator.model) or tracker.effort > 2 * PATIENCE * plan.patience:
            raise failure
        for other_start in (self._from_perturbation, self._from_above):
            try:
                if fit := other_start(plan, tracker):
                    return fit
            except OutOfIterations:
                raise
            except SolveError:
                continue
        step, failures, limit = CUT, 0, tracker.effort + PATIENCE * plan.patience
        last, steps = self.best, 0  # the fit from which the next step is taken, and the steps that led to it
        while step > 1e-3 and failures < MOST_FAILURES and tracker.effort < limit:
            share = last.sample.share if last else 0.0
            step = min(step, share / 2, LONGEST_STEP, 1 - share) if last else step
            try:
                fit = self._solved_at(1.0 if step == 1 - share else share + step, last, plan, tracker)
                if fit.sample.share == 1:
                    return settle(fit, plan, tracker)
            except OutOfIterations:
                raise
            except SolveError as error:
                failure, failures, step = error, failures + bool(last), CUT * step
                if steps == 1 and failures == 1:  # the first solution may be a false one
                    last, step = None, CUT * share
                continue
            last, steps, step = fit, steps + 1, step * (1.25 if failures > 1 else 2)
            self.best = fit if fit.sample.share > self.reached else self.best
        raise failure

    def _from_above(self, plan: Plan, tracker: RoundTracker) -> Fit | None:
        """Shrinks larger shocks, since around a steady state that repels, small ones are no easier."""
        problem = self.simulator.problem
        size = np.abs(problem.linear.linearization.impact / problem.state_units[:, None]).max(initial=0)
        if problem.linear.P is not None or not 0 < size < ORDINARY_SHOCK / 2:
            return None
        fit = self._solved_at(ORDINARY_SHOCK / size, None, plan, tracker)
        while fit.sample.share > 1:
            fit = self._solved_at(max(CUT**2 * fit.sample.share, 1), fit, plan, tracker)
        return settle(fit, plan, tracker)

    def _from_perturbation(self, plan: Plan, tracker: RoundTracker) -> Fit | None:
        """Starts from the third order, which may keep to the domain where the first leaves it."""
        problem = self.simulator.problem
        if problem.is_far or problem.has_kinks or (order := min(highest_order(problem.model), 3)) == 1:
            return None
        policy = taylor_policies(problem.model, problem.linear, order)[-1]
        return settle(Fit(policy, self.simulator, self.simulator.sample(policy, None)), plan, tracker)

    def _solved_at(self, share: float, last: Fit | None, plan: Plan, tracker: RoundTracker) -> Fit:
        simulator, rough = replace((last or self).simulator, share=share), plan.on_the_way()
        if last is None:
            return settle(first_fit(simulator, plan, tracker), replace(rough, settled=SETTLED), tracker)
        policy = last.policy
        if isinstance(policy, FeaturePolicy):  # it knows a Markov state by values that grow with the shocks
            policy = replace(policy, chain=simulator.model.chain)
        return settle(
            replace(last, policy=policy, simulator=simulator), replace(rough, most_rounds=4), tracker
        )


def first_fit(simulator: Simulator, plan: Plan, tracker: RoundTracker) -> Fit:
    """Gives the linear solution. Where that says little, damped rounds first approach the ergodic set."""
    problem, plan = simulator.problem, replace(plan, degree=1, most_learned=0, fineness=0.5)
    policy = problem.first_policy(simulator.model)
    fit = Fit(policy, simulator, simulator.sample(policy, None))
    for _ in range(plan.most_rounds if problem.is_far else 0):
        fit = next_fit(replace(fit, damping=5 if fit.error > 10 * POOR else 4), plan, tracker)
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
    elif isinstance(policy, Polynomial) and policy.basis.family == "ordinary" and not policy.basis.logs:
        old, new = start.steady, simulator.problem.steady  # a perturbation moves with them in the same way
        basis = replace(
            policy.basis, centre=policy.basis.centre + (new.states - old.states)[policy.basis.used]
        )
        rises = np.outer(np.eye(len(policy.B), 1), new.controls - old.controls)
        policy = replace(policy, basis=basis, B=policy.B + rises) if not policy.exponential else policy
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
