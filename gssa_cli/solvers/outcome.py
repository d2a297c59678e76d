"""What a solver reports about each degree, and the verdict on a policy that has converged."""

import time
from dataclasses import field, replace

import numpy as np

from gssa_cli.accuracy.doubts import doubts
from gssa_cli.accuracy.euler_errors import AccuracyTest, Errors
from gssa_cli.model.caveats import Caveat
from gssa_cli.model.model import Model
from gssa_cli.model.perturbation.linear import LinearSolution
from gssa_cli.model.steady.search import SteadyState
from gssa_cli.numerics import Array
from gssa_cli.numerics.basis import Basis, is_moving
from gssa_cli.policy.nudged import Nudged
from gssa_cli.policy.polynomial import Polynomial
from gssa_cli.policy.protocol import Policy
from gssa_cli.simulation.kinks import Binding
from gssa_cli.simulation.sample import Coverage
from gssa_cli.support.errors import SolveError
from gssa_cli.support.records import record


@record
class Approximation:
    """A policy that converged and passed the test."""

    steady: SteadyState
    policy: Policy
    region: Array  # (2 × states): the lowest and highest values in the solving sample
    errors: Errors
    root: float | None = None
    coverage: Coverage | None = None
    bindings: list[Binding] = field(default_factory=list)
    caveats: tuple[Caveat, ...] = ()  # every use of it repeats them


@record
class Outcome:
    degree: int
    coefficients: int
    status: str
    cause: str = ""  # of a failure
    cpu_seconds: float = 0.0
    wall_seconds: float = 0.0
    iterations: int = 0
    history: list[tuple[int, float]] = field(default_factory=list)
    condition_number: float | None = None
    rank: int | None = None
    points: int | None = None
    rule: str | None = None
    test_rule: str | None = None
    root: float | None = None
    wrong_share: float = 0.0  # of the test's periods, in which an equation is wrong by more than 10%
    is_crude: bool = False  # it lacks the learned terms that a constraint calls for, so it may be a near fit
    approximation: Approximation | None = None
    caveats: tuple[Caveat, ...] = ()
    attempts: tuple[Policy, ...] = ()  # of a degree that failed, policies that may be the closest there are
    unusable: Approximation | None = None  # a solver's own closest policy

    @property
    def message(self) -> str:
        return " ".join(filter(None, [self.cause, *self.caveats]))

    def with_caveats(self, *caveats: Caveat) -> "Outcome":
        """In its row, and in its solution."""
        approximation = self.approximation and replace(
            self.approximation, caveats=self.approximation.caveats + caveats
        )
        return replace(self, approximation=approximation, caveats=self.caveats + caveats)


class Clock:
    def __init__(self) -> None:
        self._cpu, self._wall = time.process_time(), time.perf_counter()

    def seconds(self) -> tuple[float, float]:
        return time.process_time() - self._cpu, time.perf_counter() - self._wall


def judged(
    outcome: Outcome, test: AccuracyTest, policy: Policy, states: Array, linear: LinearSolution
) -> Outcome:
    """Tests a policy that was fitted on `states`."""
    model = test.model
    states = np.ascontiguousarray(np.where(np.isfinite(states), states, test.steady.states[:, None]))
    region = np.array([states.min(axis=1), states.max(axis=1)])
    try:
        evidence = test.examine(policy, region)
    except SolveError as error:
        cause = f"It converged, but on the test sample {error}. Try a larger T, a lower degree, or `bounds`."
        return replace(outcome, status="test-failed", cause=cause, attempts=(policy,))
    outcome = replace(outcome, root=evidence.root, test_rule=evidence.rule, wrong_share=evidence.wrong_share)
    if evidence.root is not None and evidence.root >= 1:
        cause = f"It converged, but {why_unstable(evidence.root)}."
        return replace(outcome, status="unstable", cause=cause, attempts=(policy,))
    continuous = continuous_states(model)
    policy = _with_linear_slopes(policy, states, continuous, model.bounds, linear.P)
    coverage = Coverage.of(states, continuous)
    approximation = Approximation(
        test.steady, policy, region, evidence.errors, evidence.root, coverage, evidence.bindings
    )
    return replace(outcome, approximation=approximation).with_caveats(*doubts(evidence, model, linear))


def continuous_states(model: Model) -> Array:
    """A mask of the states that a policy is a smooth function of."""
    mask = ~model.passive
    if model.chain:
        mask[model.chain.rows] = False
    return mask


def why_unstable(root: float) -> str:
    return (
        f"its stability root is {root:.4g}, not below 1. The future does not fade away: a present value is "
        "infinite, or there are many equilibria. Check the discounting and the policy rules, or try "
        "smaller shocks"
    )


def _with_linear_slopes(
    policy: Policy, states: Array, continuous: Array, bounds: Array, slope: Array | None
) -> Policy:
    """The sample says nothing about a state that never moved, but the linear solution does."""
    still = np.flatnonzero(continuous & ~is_moving(states))
    if slope is None or not slope[:, still].any():
        return policy
    low, high = bounds[:, still]
    basis = Basis("ordinary", 1, False, still, low, high, states[still, 0], np.ones(len(still)))
    B = np.vstack([np.zeros(len(slope)), slope[:, still].T])
    return Nudged(policy, Polynomial(basis, B, False), np.zeros(len(slope), dtype=bool))
