"""The policy from which the rounds begin."""

from dataclasses import replace

import numpy as np

from gssa_cli.model.steady.search import SteadyState
from gssa_cli.policy.adaptive import FeaturePolicy
from gssa_cli.policy.constrained import Constrained
from gssa_cli.policy.nudged import Nudged
from gssa_cli.solvers.outcome import Approximation
from gssa_cli.solvers.projection.plan import Plan
from gssa_cli.solvers.projection.sampling.simulator import Simulator
from gssa_cli.solvers.projection.stage import SETTLED, Stage, next_stage
from gssa_cli.solvers.tracker import Tracker
from gssa_cli.support.errors import SolveError

APPROACHING = 4  # the caution of each move towards a distant ergodic set, before it is lowered by one
MOST_WIDENINGS = 8  # of the linear solution's fence, which may be far too narrow for a start


def first_stage(simulator: Simulator, plan: Plan, tracker: Tracker) -> Stage:
    """The linear solution. Where that says little, a linear policy and its simulation first move together."""
    problem, plan = simulator.problem, replace(plan, degree=1, most_learned=0)
    policy = problem.first_policy(simulator.model)
    stage = Stage(policy, simulator, simulator.cloud(policy, None))
    for _ in range(plan.most_rounds if problem.is_far else 0):
        stage = next_stage(replace(stage, caution=APPROACHING), plan, tracker)
        if stage.distance < SETTLED and not stage.cloud.escapes:
            break
    return stage


def stage_from(start: Approximation, simulator: Simulator) -> Stage:
    """Another solution, perhaps of a model with other parameters. A SolveError says that it is of no use."""
    policy, chain = start.policy, simulator.model.chain
    while isinstance(policy, Nudged | Constrained):
        policy = policy.inner
    if isinstance(policy, FeaturePolicy):
        if len(policy.B) != (len(chain.transition) if chain else 1):
            raise SolveError("the start has another Markov chain")
        policy = replace(_moved(policy, start.steady, simulator.problem.steady), chain=chain)
    cloud = simulator.cloud(policy, None)
    for _ in range(MOST_WIDENINGS):
        cloud = simulator.cloud(policy, cloud) if cloud.escapes else cloud
    return Stage(policy, simulator, cloud)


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
