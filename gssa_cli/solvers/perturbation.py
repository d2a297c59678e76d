"""Perturbations of orders 1 to 3 as ordinary solutions, under the test that every solver's policies take."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

from gssa_cli.accuracy.euler_errors import AccuracyTest
from gssa_cli.model.caveats import Caveat, Concern
from gssa_cli.model.model import Model
from gssa_cli.model.perturbation.higher import policy_derivatives
from gssa_cli.model.perturbation.linear import LinearSolution, solve_linear
from gssa_cli.model.steady.search import SteadyState
from gssa_cli.numerics.basis import term_count
from gssa_cli.policy.polynomial import Polynomial
from gssa_cli.policy.protocol import Policy
from gssa_cli.policy.taylor import FrozenTails, taylor_policy, with_frozen_tails
from gssa_cli.simulation.diagnosis import check_path
from gssa_cli.simulation.kinks import kinks_of
from gssa_cli.simulation.paths import Simulation, Stream, seeded_shock_path
from gssa_cli.solvers import Progress
from gssa_cli.solvers.outcome import Approximation, Clock, Outcome, judged
from gssa_cli.solvers.settings import Settings
from gssa_cli.support.errors import SolveError, shorten
from gssa_cli.support.limits import check_time
from gssa_cli.support.records import record

# In standard deviations of the states. The widest box with which the simulation holds together is taken.
REACHES = (4, 2, 1)


def solve_degrees(
    model: Model,
    settings: Settings,
    start: Approximation | None,
    progress: Progress | None,
    solved: Approximation | None,
) -> Iterator[Outcome]:
    clock, orders = Clock(), range(solved.policy.degree + 1 if solved else 1, settings.degree + 1)
    try:
        linear = solve_linear(model)
        derivatives = policy_derivatives(model, linear, 1)
    except SolveError as error:
        yield from (_failed(model, order, error, clock) for order in orders)
        return
    test = AccuracyTest(model, linear.steady, settings.test, settings.seed)
    judge = PerturbationJudge(test, linear, settings.sample.T)
    for order in orders:
        check_time()
        try:
            derivatives = policy_derivatives(model, linear, order, derivatives)
        except SolveError as error:
            yield _failed(model, order, error, clock)
        else:
            yield judge.outcome(taylor_policy(model, linear.steady, derivatives), clock)
        clock = Clock()


def solve_last(model: Model, settings: Settings, start: Approximation) -> tuple[Policy, SteadyState]:
    """Expands again.

    The tails are frozen if those of `start` are, so that a search sees one kind of policy.
    """
    linear = solve_linear(model)
    policy = taylor_policy(model, linear.steady, policy_derivatives(model, linear, settings.degree))
    if isinstance(start.policy, FrozenTails):
        return with_frozen_tails(policy, linear, start.policy.reach), linear.steady
    return policy, linear.steady


def _failed(model: Model, order: int, error: SolveError, clock: Clock) -> Outcome:
    terms = term_count(int((~model.passive).sum()), order)
    return Outcome(order, terms, error.status, f"{error}.", *clock.seconds())


@record
class PerturbationJudge:
    """Nothing is fitted. A simulation of `periods` shows where the states go, and the test takes another."""

    test: AccuracyTest
    linear: LinearSolution
    periods: int

    @cached_property
    def _simulation(self) -> Simulation:
        shocks = seeded_shock_path(self.test.model, self.test.seed, Stream.SOLVING, self.periods)
        return Simulation(self.test.model, self.linear.steady.states, shocks)

    def outcome(self, policy: Polynomial, clock: Clock) -> Outcome:
        solved = Outcome(policy.degree, policy.size, "solved", "", *clock.seconds())
        outcome, remarks = self._judged(solved, policy), what_is_ignored(self.test.model)
        for reach in REACHES if outcome.status == "test-failed" and policy.degree > 1 else ():
            found = self._judged(solved, with_frozen_tails(policy, self.linear, reach))
            if found.approximation:
                outcome = found
                remarks.append(
                    f"The plain polynomial fails in simulation, so its tails are frozen: beyond {reach} "
                    "standard deviation(s) of a state, the policy goes on with the slope of order 1."
                )
                break
        return outcome.with_caveats(*(Caveat(Concern.LOCAL, remark) for remark in remarks))

    def _judged(self, solved: Outcome, policy: Policy) -> Outcome:
        path = self._simulation.under(policy)
        try:
            check_path(self.test.model, self.linear.steady, path)
        except SolveError as error:
            message = f"The expansion exists, but {error}. Try the default solver, or a smaller shock_scale."
            return replace(solved, status="test-failed", cause=message)
        return judged(solved, self.test, policy, path.states, replace(self.linear, P=None))


def what_is_ignored(model: Model) -> list[str]:
    remarks = []
    if kinks := kinks_of(model):
        names = shorten(", ".join(kink.name for kink in kinks), 150)
        remarks.append(
            f"A perturbation ignores that a constraint can switch ({names}): agents act as if it always "
            "stayed as it is in the steady state. The default solver respects it."
        )
    if model.chain:
        remarks.append(
            "A perturbation takes the Markov chain for an autoregression with its mean, persistence and "
            "variance. The test and all simulations use the chain itself."
        )
    return remarks
