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
from gssa_cli.support.limits import OutOfTime, check_time

SCREENING = 25  # candidates are first compared in one of so many periods
NOISE = 0.05  # in log10, by which that can make one look worse than it is


def closest_policy(
    model: Model, settings: Settings, outcomes: Sequence[Outcome], is_hurried: bool
) -> Approximation | None:
    """Picks, of the solver's attempts and the perturbations, the one with the least mean error.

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
    test = AccuracyTest(model, linear.steady, settings.test, settings.seed, is_lenient=True)
    verdicts: dict[Policy, LenientVerdict] = {}
    with suppress(OutOfTime):  # then the best so far will do
        candidates |= _perturbations(model, linear, 1 if is_hurried else highest_order(model))
        for policy in candidates:
            verdicts[policy] = test.leniently(policy, every=SCREENING)
            check_time()
        screened, finalists = verdicts, dict[Policy, LenientVerdict]()
        for policy in sorted(screened, key=lambda one: screened[one].rank):
            leaves_domain, error = screened[policy].rank
            if len(finalists) > 3 or any(
                one.rank < (leaves_domain, error - NOISE) for one in finalists.values()
            ):
                break
            finalists[policy], verdicts = test.leniently(policy), finalists
            check_time()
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
