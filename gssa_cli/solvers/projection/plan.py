"""How much effort a degree gets."""

import math
from dataclasses import dataclass, replace

from gssa_cli.numerics.basis import term_count
from gssa_cli.numerics.integration import Rule
from gssa_cli.solvers.outcome import Approximation
from gssa_cli.solvers.projection.problem import AdaptiveProblem
from gssa_cli.support import limits

# Where the solver chooses the terms, degree 3 has this many or half as many again as a quadratic.
LEAST_TERMS = 420
TERMS_GROWTH = 1.6  # for each further degree
# A polynomial serves if its mean error is below this at degree 2, and a fifth of it for each further degree.
GOOD_QUADRATIC = 5e-5
GOOD_ENOUGH = 5e-7
CROWDED = 10  # beside so many times more terms, learned ones make no difference
USUAL = 3  # the degree up to which an accuracy changes nothing, and from which a solution is trusted
KNEE = 3
PATIENCE = 1.2e10  # multiplications: a second or two
MANY_STATES = 38
POINTS_A_TERM = 4


@dataclass(frozen=True)
class Plan:
    degree: int
    is_last: bool
    rule: Rule
    most_terms: int  # of the polynomial
    most_learned: int
    goal: float  # the error above which terms are learned
    precision: float  # the share of the error below which a step is too small to matter
    most_rounds: int
    patience: float  # the effort after which rounds that have solved nothing are given up
    refinements: int  # further rounds, for as long as learned terms improve the fit
    knee: float  # beyond so many times the mean error, a point counts as in least absolute deviations
    fineness: int = 1  # multiplies the points, and the nodes of an aimed rule
    is_thorough: bool = False  # the largest errors lie where a sample ends, so it is made longer
    holds_formulas: bool = False  # near the values that the points have shown, since they can grow very fast
    tolerable: float = 0.0  # an error that needs no refinement

    def again(self, start: Approximation) -> "Plan":
        """For a start that has the right terms already, in a search that needs smooth answers."""
        tolerable = max(30 * 10**start.errors.mean, GOOD_ENOUGH)
        return replace(self, goal=math.inf, precision=self.precision / 10, tolerable=tolerable)


def plan_for(problem: AdaptiveProblem, degree: int, is_last: bool) -> Plan:
    settings, states = problem.settings, int(problem.continuous.sum())
    most_terms = limits.TERMS
    if (settings.accuracy or not settings.is_degree_fixed) and not (
        problem.has_sums and term_count(states, degree) <= most_terms
    ):
        cubic = max(LEAST_TERMS, 1.5 * term_count(states, 2))
        most_terms = min(math.ceil(cubic * TERMS_GROWTH ** max(degree - 3, 0)), most_terms)
    goal = max(GOOD_QUADRATIC * 0.2 ** (degree - 2), GOOD_ENOUGH) if degree > 1 else math.inf
    learned = degree * (25 if states == 1 else min(6 * states, 45))  # on a line, terms are cheap
    return Plan(
        degree=degree,
        is_last=is_last,
        rule=settings.sample.rule,
        most_terms=most_terms,
        most_learned=learned if min(term_count(states, degree), most_terms) < CROWDED * learned else 0,
        goal=0 if problem.has_kinks and (degree > 1 or problem.is_far) else goal,
        precision=0.1 if problem.has_kinks else 0.01 if is_last else 0.05,
        most_rounds=30 if problem.is_far or problem.has_region else 18 if degree > 1 or is_last else 4,
        patience=PATIENCE * (1 + is_last) * (3 if states > MANY_STATES or problem.is_far else 1),
        refinements=3 * is_last,
        knee=KNEE if states > 2 else math.inf,  # with more states, terms are too scarce to spend on the tails
    )
