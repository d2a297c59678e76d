"""The best policy that there is for a model that was not solved."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from gssa_cli.accuracy.euler_errors import AccuracyTest, LenientVerdict
from gssa_cli.accuracy.ranges import percent
from gssa_cli.model.caveats import Caveat, Concern
from gssa_cli.model.model import Model
from gssa_cli.model.perturbation.higher import highest_order
from gssa_cli.model.perturbation.linear import LinearSolution, solve_linear
from gssa_cli.policy.protocol import Policy
from gssa_cli.policy.taylor import taylor_policies, with_frozen_tails
from gssa_cli.simulation.sample import Coverage
from gssa_cli.solvers.outcome import Approximation, Outcome, continuous_states
from gssa_cli.solvers.perturbation import REACHES
from gssa_cli.solvers.settings import Settings
from gssa_cli.support.errors import SolveError

SCREENING = 25  # candidates are first compared in one of so many periods
LUCK = 0.05  # in log10, by which that can make one look worse than it is
MOST_FINALISTS = 4


def closest_policy(
    model: Model, settings: Settings, outcomes: Sequence[Outcome], is_hurried: bool
) -> Approximation | None:
    """Of the solver's attempts and the perturbations, the one with the least mean error at the full shocks.

    None for a model that has no linear solution, if the solver has made no attempt either.
    """
    try:
        linear = solve_linear(model)
    except SolveError:
        return None
    candidates: dict[Policy, str] = {
        policy: f"an attempt at degree {outcome.degree}"
        for outcome in outcomes
        for policy in (*outcome.attempts, outcome.approximation and outcome.approximation.policy)
        if policy
    }
    candidates |= _perturbations(model, linear, 1 if is_hurried else highest_order(model))
    test = AccuracyTest(model, linear.steady, settings.test, settings.seed, is_lenient=True)
    screened = {policy: test.leniently(policy, every=SCREENING).rank for policy in candidates}
    verdicts: dict[Policy, LenientVerdict] = {}
    for policy in sorted(screened, key=screened.__getitem__)[:MOST_FINALISTS]:
        leaves_domain, error = screened[policy]
        if any(verdict.rank < (leaves_domain, error - LUCK) for verdict in verdicts.values()):
            break
        verdicts[policy] = test.leniently(policy)
    if not verdicts:
        return None
    policy, verdict = min(verdicts.items(), key=lambda pair: pair[1].rank)
    errors, states = verdict.errors, verdict.path.states
    words = (
        f"This is no solution of the model, only the closest policy that was found: {candidates[policy]}. "
        f"Its mean error is {percent(10**errors.mean)}, and its largest {percent(10**errors.max)}."
    )
    if verdict.undefined:
        words += (
            f" In {percent(verdict.undefined)} of the test's periods it leaves the model's domain; "
            "those count as errors of 100%, and a long simulation will fail."
        )
    region = np.array([states.min(axis=1), states.max(axis=1)])
    approximation = Approximation(
        linear.steady, policy, region, errors, None, Coverage.of(states, continuous_states(model))
    )
    return replace(approximation, caveats=(Caveat(Concern.NO_SOLUTION, words),))


def _perturbations(model: Model, linear: LinearSolution, order: int) -> Iterator[tuple[Policy, str]]:
    with suppress(SolveError):
        for policy in taylor_policies(model, linear, order):
            yield policy, f"the perturbation of order {policy.degree}"
            for reach in REACHES if policy.degree > 1 else ():
                yield (
                    with_frozen_tails(policy, linear, reach),
                    f"the perturbation of order {policy.degree} with frozen tails",
                )
