"""What a solver reports about each degree, and the verdict on a policy that has converged."""

import time
from dataclasses import dataclass, field, replace

import numpy as np

from gssa_cli.errors import SolveError
from gssa_cli.evaluation.accuracy import AccuracyTest, Errors
from gssa_cli.evaluation.coverage import Coverage
from gssa_cli.evaluation.kinks import Binding
from gssa_cli.model.steady.search import SteadyState
from gssa_cli.numerics import Array
from gssa_cli.numerics.basis import Basis, is_moving
from gssa_cli.policy.nudged import Nudged
from gssa_cli.policy.polynomial import Polynomial
from gssa_cli.policy.protocol import Policy

LARGE_ERROR = -1  # log10


@dataclass(frozen=True, eq=False)
class Approximation:
    """A policy that converged and passed the test."""

    steady: SteadyState
    policy: Policy
    region: Array  # (2 × states): the lowest and highest values in the solving sample
    errors: Errors
    root: float | None = None
    coverage: Coverage | None = None
    bindings: list[Binding] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class Outcome:
    degree: int
    coefficients: int
    status: str
    message: str = ""  # the cause of a failure, or a warning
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
    approximation: Approximation | None = None


class Clock:
    def __init__(self) -> None:
        self._cpu, self._wall = time.process_time(), time.perf_counter()

    def seconds(self) -> tuple[float, float]:
        return time.process_time() - self._cpu, time.perf_counter() - self._wall


def judged(
    outcome: Outcome, test: AccuracyTest, policy: Policy, states: Array, slope: Array | None
) -> Outcome:
    """Tests a policy that was fitted on `states`. `slope` is the linear solution's."""
    model = test.model
    states = np.where(np.isfinite(states), states, test.steady.states[:, None])
    region = np.array([states.min(axis=1), states.max(axis=1)])
    try:
        evidence = test.examine(policy, region)
    except SolveError as error:
        message = (
            f"It converged, but on the test sample {error}. Try a larger T, a lower degree, or `bounds`."
        )
        return replace(outcome, status="test-failed", message=message)
    outcome = replace(outcome, root=evidence.root, test_rule=evidence.rule)
    if evidence.root is not None and evidence.root >= 1:
        return replace(
            outcome, status="unstable", message=f"It converged, but {why_unstable(evidence.root)}."
        )
    if evidence.errors.max > LARGE_ERROR:
        message = (
            f"The largest error is {10**evidence.errors.max:.0%}, so the solution is wrong in some periods. "
            "Try a higher degree, and see where with `gssa plot --kind ergodic`."
        )
        outcome = replace(outcome, message=message)
    elif (
        evidence.errors.policy is not None
        and evidence.errors.policy > LARGE_ERROR
        and not model.complementarities
    ):
        message = (
            f"Some control is wrong by about {10**evidence.errors.policy:.0%} on average, though the "
            "equations' errors are smaller. Try a higher degree."
        )
        outcome = replace(outcome, message=message)
    continuous = ~model.passive
    if model.chain:
        continuous[model.chain.rows] = False
    policy = _with_linear_slopes(policy, states, continuous, model.bounds, slope)
    coverage = Coverage.of(states, continuous)
    return replace(
        outcome,
        approximation=Approximation(
            test.steady, policy, region, evidence.errors, evidence.root, coverage, evidence.bindings
        ),
    )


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
