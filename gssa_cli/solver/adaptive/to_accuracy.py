"""Solving to a stated accuracy, by raising whichever of the degree, the points and the rule limits it."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gssa_cli.errors import SolveError
from gssa_cli.evaluation.accuracy import AccuracyTest
from gssa_cli.evaluation.simulation import Path
from gssa_cli.model.shocks import Shocks
from gssa_cli.numerics.integration import Rule
from gssa_cli.solver.adaptive.ladder import Ladder
from gssa_cli.solver.adaptive.stage import Plan
from gssa_cli.solver.outcome import Outcome

RULES = [Rule("M1"), Rule("M2"), *(Rule("Q", J) for J in (4, 5, 7, 10, 15, 25))]
MOST_NODES = 3000
MOST_POINTS_FACTOR = 4
MOST_COEFFICIENTS = 2500  # of one control; the next degree would take minutes
GAIN = 0.1  # in log10 of the error, below which a degree has brought nothing
PATIENCE = 3  # degrees that bring nothing
ROUNDING = -13
TRIAL_POINTS = 400


def solve_to_accuracy(ladder: Ladder, accuracy: float) -> Iterator[Outcome]:
    """The last outcome is the best. Higher degrees that did no better are mentioned in its message."""
    held: list[Outcome] = []  # the best so far, and those after it
    try:
        for outcome, limit in _attempts(ladder, math.log10(accuracy)):
            if not held or _error(outcome) <= _error(held[0]):
                yield from held
                held = []
            held.append(outcome)
            if limit and held[0].approximation:
                tried = f" Degrees up to {outcome.degree} did no better." if len(held) > 1 else ""
                shortfall = f"The accuracy {accuracy:g} was not reached: {limit}.{tried} {held[0].message}"
                held[0] = replace(held[0], message=shortfall.strip())
    except KeyboardInterrupt:
        yield from held[:1]
        raise
    yield held[0]


def _error(outcome: Outcome) -> float:
    return outcome.approximation.errors.mean if outcome.approximation else math.inf


def _attempts(ladder: Ladder, goal: float) -> Iterator[tuple[Outcome, str]]:
    """Each outcome; the last with what limited it, if it falls short."""
    settings = ladder.problem.settings
    rule, points_factor, best, idle, reached = settings.sample.rule, 1, math.inf, 0, 0.0
    for degree in range(1, settings.degree + 1):
        plan = replace(ladder.plan(degree, degree == settings.degree), rule=rule, points_factor=points_factor)
        outcome = ladder.solve(plan)
        if _error(outcome) <= goal or (outcome.status == "unstable" and degree > 2):
            yield outcome, ""
            return
        is_better = _error(outcome) < best - GAIN or ladder.search.reached > 1.1 * reached
        best, reached, idle = min(best, _error(outcome)), ladder.search.reached, 0 if is_better else idle + 1
        rule_limits = False
        if outcome.approximation and degree > 1:
            rule, rule_limits = _rule_after(ladder, plan, outcome)
        if idle and points_factor < MOST_POINTS_FACTOR:
            points_factor *= 2
        limit = ""
        if best < ROUNDING and idle:
            limit = "the error is at the level of rounding"
        elif idle >= PATIENCE and rule_limits:
            limit = f"the integration rule {rule} limits it"
        elif idle >= PATIENCE:
            limit = "more terms and points no longer help, as happens at kinks and in a far tail"
        elif degree == settings.degree:
            limit = f"the degree may be at most {degree}"
        elif outcome.coefficients > MOST_COEFFICIENTS:
            limit = (
                f"it would need more than {outcome.coefficients:,} terms; set `degree` instead to go further"
            )
        yield outcome, limit
        if limit:
            return


def _finer(rule: Rule, shocks: Shocks) -> Rule | None:
    finer = (other for other in RULES if other.exact_degree > rule.exact_degree)
    return next((other for other in finer if shocks.node_count(other) <= MOST_NODES), None)


def _rule_after(ladder: Ladder, plan: Plan, outcome: Outcome) -> tuple[Rule, bool]:
    """The rule for the next degree, and whether this one limits the error.

    It does if a finer one changes the errors by a good part of their size. The test then gets that one too.
    """
    test, stage, shocks = ladder.test, ladder.search.best, ladder.problem.model.shocks
    finer = _finer(plan.rule, shocks)
    if finer is None or stage is None or outcome.rule != str(plan.rule):
        return plan.rule, finer is None and shocks.dimensions > 2
    path: Path = stage.cloud.path.at(stage.cloud.kept[:: max(len(stage.cloud.kept) // TRIAL_POINTS, 1)])

    def errors(rule: Rule) -> np.ndarray:
        sample = replace(test.sample, rule=rule, is_rule_fixed=True)
        return AccuracyTest(test.model, test.steady, sample, test.seed).errors_along(stage.cloud.policy, path)

    try:
        own, better = errors(plan.rule), errors(finer)
    except SolveError:  # the finer rule reaches outside the model's domain
        return plan.rule, False
    if np.abs(better - own).mean() < 0.03 * own.mean():
        return plan.rule, False
    if not test.sample.is_rule_fixed and test.sample.rule.exact_degree < finer.exact_degree:
        ladder.test = replace(test, sample=replace(test.sample, rule=finer))
    return (plan.rule if ladder.problem.settings.sample.is_rule_fixed else finer), True
