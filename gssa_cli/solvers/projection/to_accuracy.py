"""Solving to a stated accuracy, by raising whichever of the degree, the points and the rule limits it."""

import math
from dataclasses import dataclass, replace

import numpy as np

from gssa_cli.accuracy.euler_errors import TRIAL_POINTS, AccuracyTest
from gssa_cli.model.caveats import Caveat, Concern
from gssa_cli.numerics import Array
from gssa_cli.numerics.integration import Rule
from gssa_cli.solvers.outcome import Outcome
from gssa_cli.solvers.projection.problem import ROUNDING, USUAL, Plan
from gssa_cli.solvers.projection.rounds import Fit
from gssa_cli.support.errors import SolveError

RULES = [Rule("M1"), Rule("M2"), *(Rule("Q", J) for J in (4, 5, 7, 10, 15, 25))]
MOST_NODES = 3000  # of a finer rule, beyond which a round would take minutes
MOST_FINENESS = 8  # times the usual points and aimed nodes
MOST_COEFFICIENTS = 2500  # of one control; the next degree would take minutes
GAIN = 0.15  # in log10 of the error, below which a degree has brought little
PATIENCE = 3  # degrees that bring little
TAIL = 20  # times the accuracy: a largest error that is small enough
BAD_TAIL = -2.5  # log10 of one for which the degree rises as long as that helps
CHEAP = 1e8  # terms × points × nodes, below which it otherwise rises twice


@dataclass
class Refinement:
    """Keeps track of the degrees on the way to an accuracy."""

    accuracy: float
    rule: Rule | None = None  # if it is finer than the spec's
    fineness: int = 1
    idle: int = 0
    best: float = math.inf
    extra: int = 0  # degrees since the mean error was first small enough
    largest: float = math.inf  # the least of their largest errors
    is_over: bool = False
    has_curved: bool = False  # whether a degree above 1 has been solved

    def refined(self, plan: Plan) -> Plan:
        plan = replace(plan, rule=self.rule or plan.rule)
        if plan.degree <= USUAL:
            return plan
        goal = min(plan.goal, max(self.accuracy / 3, 10**self.best / 100))
        refinements = max(plan.refinements, 1)
        return replace(plan, goal=goal, refinements=refinements, fineness=self.fineness, is_thorough=True)

    def review(self, outcomes: list[Outcome], fit: Fit | None, test: AccuracyTest) -> AccuracyTest:
        """Decides how to go on after the last outcome, or notes in it why not. Gives the next test."""
        last, rule_limits = outcomes[-1], False
        error = last.approximation.errors.mean if last.approximation else math.inf
        self.idle = 0 if error < self.best - GAIN else self.idle + 1
        self.best = min(self.best, error)
        self.has_curved |= last.degree > 1 and bool(last.approximation)
        is_reached = self.best <= math.log10(self.accuracy)
        self.extra += is_reached
        if last.approximation and error <= math.log10(self.accuracy):
            self.largest = min(self.largest, last.approximation.errors.max)
        has_failed = last.degree >= USUAL and not self.has_curved
        if has_failed or (is_reached and not self._needs_tail(fit)):
            self.is_over = True
            return test
        if fit and last.approximation and last.degree > 1:
            test, rule_limits = self._with_fit_rule(fit, test)
        if self.idle and last.degree >= USUAL:
            self.fineness = min(2 * self.fineness, MOST_FINENESS)
        if not is_reached and (limit := self._limit(last, test, fit, rule_limits)):
            missed = Caveat(
                Concern.ACCURACY_MISSED, f"The accuracy {self.accuracy:g} was not reached: {limit}."
            )
            outcomes[-1], self.is_over = replace(last, caveats=(missed, *last.caveats)), True
        return test

    def _needs_tail(self, fit: Fit | None) -> bool:
        """Says whether the largest error is worth another degree, though the mean is small enough."""
        if self.largest <= math.log10(TAIL * self.accuracy):
            return False
        if self.largest > BAD_TAIL and self.idle < 2:
            return True
        if not (fit and fit.design and fit.has_learned) or self.extra > 2:
            return False
        return fit.policy.size * len(fit.design.points.weights) * fit.design.rules.full.count < CHEAP

    def _limit(self, last: Outcome, test: AccuracyTest, fit: Fit | None, rule_limits: bool) -> str:
        if 10**self.best < ROUNDING and self.idle:
            return "the error is at the level of rounding"
        if self.idle >= PATIENCE and rule_limits:
            return f"the integration rule {last.rule} limits it"
        if self.idle >= PATIENCE:
            return f"up to degree {last.degree}, more terms and points no longer help, as at a kink"
        if fit and last.degree == fit.simulator.problem.settings.degree:
            return f"the degree may be at most {last.degree}"
        if last.coefficients > MOST_COEFFICIENTS:
            return f"it would need more than {last.coefficients:,} terms; set `degree` instead to go further"
        return ""

    def _with_fit_rule(self, fit: Fit, test: AccuracyTest) -> tuple[AccuracyTest, bool]:
        """Finds whether a finer rule changes the error much, so that this one limits it.

        The test then gets it too.
        """
        given, shocks = fit.simulator.problem.settings.sample, test.model.shocks
        rule = self.rule or given.rule
        affordable = (
            one
            for one in RULES
            if one.exact_degree > rule.exact_degree and shocks.node_count(one) <= MOST_NODES
        )
        finer = next(affordable, None)
        if finer is None or not fit.design or fit.design.rules.name != str(rule):
            return test, finer is None and shocks.dimensions > 2
        path = fit.sample.usual_path
        path = path.at(np.arange(0, path.states.shape[1], path.states.shape[1] // TRIAL_POINTS + 1))

        def errors(rule: Rule) -> Array:
            own = replace(test, sample=replace(test.sample, rule=rule, is_rule_fixed=True))
            return own.errors_along(fit.sample.policy, path)

        try:
            coarse, fine = errors(rule), errors(finer)
        except SolveError:  # the finer rule reaches outside the model's domain
            return test, False
        if np.abs(fine - coarse).mean() < 0.03 * coarse.mean():
            return test, False
        if not given.is_rule_fixed:
            self.rule = finer
        if not test.sample.is_rule_fixed and test.sample.rule.exact_degree < finer.exact_degree:
            test = replace(test, sample=replace(test.sample, rule=finer))
        return test, True
