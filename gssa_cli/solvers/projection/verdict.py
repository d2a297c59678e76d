"""What the rows say in the end: why a degree failed, and what that means for the lower ones."""

from dataclasses import replace

import numpy as np

from gssa_cli.accuracy.ranges import crossings, percent
from gssa_cli.accuracy.stability import Response, root_without_risk
from gssa_cli.model.caveats import Caveat, Concern
from gssa_cli.model.checks import shocks_seem_in_percent
from gssa_cli.policy.adaptive import FeaturePolicy
from gssa_cli.policy.constrained import Constrained
from gssa_cli.policy.nudged import Nudged
from gssa_cli.policy.polynomial import Polynomial
from gssa_cli.policy.protocol import Policy
from gssa_cli.simulation.sample import is_deterministic
from gssa_cli.solvers.outcome import Outcome
from gssa_cli.solvers.projection.problem import USUAL, Problem
from gssa_cli.solvers.projection.rounds import Fit

CLEARLY = 0.3  # log10 of the ratio of two mean errors
TRUSTED = -2  # log10 of a largest error, below which a solution outweighs a higher degree's failure
WORST_POINTS = 15
NEARER = 0.5  # of the way from the root without risk to 1


def explained(
    failure: Outcome, problem: Problem, reached: Fit | None, near: Fit | None, has_advice: bool
) -> Outcome:
    """With the cause in the model's terms.

    `reached` is the solution with the largest shocks, and `near` a policy for the full ones, or None.
    """
    model, sentences, scale = problem.model, [failure.cause.removesuffix(".")], problem.settings.shock_scale
    advice = "" if has_advice else "Try another degree, or a larger T"
    if is_deterministic(model):
        advice = "Try another degree, a narrower `region`, or a `guess`"
    if reached:
        sample, share = reached.sample, min(float(f"{reached.sample.share:.2g}"), 0.99)
        scaled = f" (after shock_scale: {scale:g})" if scale != 1 else ""
        sentences.append(f"Only {percent(share)} of the shocks' size{scaled} could be solved")
        root = Response(sample.model, problem.steady, sample.policy, sample.usual_path).root
        if root is not None and 1 - root < NEARER * (1 - root_without_risk(problem.linear, problem.slope)):
            failure = replace(failure, status="unstable")
            sentences.append(
                f"There the stability root has risen to {root:.4g}. With more risk the future does not "
                "fade away: a present value is infinite, or expectations feed on themselves until there "
                "is no equilibrium"
            )
        advice = f"Try shock_scale: {0.9 * share * scale:.2g}"
        policy = (
            replace(reached.policy, chain=model.chain)
            if isinstance(reached.policy, FeaturePolicy)
            else reached.policy
        )
        failure = replace(failure, attempts=(*failure.attempts, problem.enforced(policy, model)))
    if crossing := crossings(model, problem.linear)[:1]:
        sentences.append(f"At the full size, {crossing[0]}")
    elif (fit := reached or near) and fit.design and len(fit.sample.rows):
        sentences.append(_where_it_breaks(fit))
    if shocks_seem_in_percent(model):
        sentences.append("Check that a shock of 1% is 0.01")
    return replace(failure, cause=" ".join(f"{sentence}." for sentence in [*sentences, advice] if sentence))


def _where_it_breaks(fit: Fit) -> str:
    """The equation with the largest errors, and the state that is most unusual where they are."""
    residuals, sample, model = fit.residuals, fit.sample, fit.sample.model
    errors = np.abs(residuals.errors)
    worst = np.argsort(errors.max(axis=1))[-WORST_POINTS:]
    equation = model.equation_names[int(errors[worst].sum(axis=0).argmax())]
    deviations = np.median(sample.transformed(residuals.points.states[:, worst]), axis=1) - sample.centre
    place = int(np.argmax(np.abs(deviations) / np.sqrt(np.diag(sample.covariance))))
    row, side = sample.rows[place], np.sign(deviations[place])
    value = np.median(residuals.points.states[row, worst])
    share = (side * sample.usual_states[row] >= side * value).mean()
    return (
        f"The errors are largest in {equation}, where {model.states.labels[row]} "
        f"{'rises above' if side > 0 else 'falls below'} {value:.4g} (steady state "
        f"{sample.problem.steady.states[row]:.4g}), as it does in {percent(share) if share else 'very few'} "
        f"of the periods with {percent(sample.share)} of the shocks' size"
    )


def reconciled(outcomes: list[Outcome], problem: Problem, is_finished: bool) -> list[Outcome]:
    """Rows in which no degree fails, or does clearly worse, after a lower one was solved.

    Either the lower degree's solution is kept, or it is withdrawn as a policy that only nearly fits.
    """
    solved = [outcome for outcome in outcomes if outcome.approximation]
    if not solved:
        return outcomes
    last, best = outcomes[-1], min(solved, key=_mean_error)
    assert best.approximation
    is_close = best.approximation.errors.max < TRUSTED or best.degree >= USUAL
    is_trusted = is_close and not best.approximation.caveats
    if is_finished and not last.approximation and (last.status == "unstable" or not is_trusted):
        return [_withdrawn(outcome, last) if outcome.approximation else outcome for outcome in outcomes]
    rows, kept = [], None
    for outcome in outcomes:
        if kept and _mean_error(outcome) > _mean_error(kept) + CLEARLY:
            outcome = _in_place_of(outcome, kept)
        elif outcome.approximation and (not kept or _mean_error(outcome) <= _mean_error(kept)):
            kept = outcome
        rows.append(outcome)
    if problem.settings.accuracy:  # the last row is the best, and says what limited it
        reached = [one for one in solved if _mean_error(one) <= np.log10(problem.settings.accuracy)]
        best = min(reached, key=_largest_error, default=best)
        rows = rows[: outcomes.index(best) + 1]
        missed = [caveat for caveat in last.caveats if caveat.concern == Concern.ACCURACY_MISSED]
        rows[-1] = replace(best, caveats=tuple(dict.fromkeys([*missed, *best.caveats])))
    return rows


def _mean_error(outcome: Outcome) -> float:
    return outcome.approximation.errors.mean if outcome.approximation else np.inf


def _largest_error(outcome: Outcome) -> float:
    return outcome.approximation.errors.max if outcome.approximation else np.inf


def _withdrawn(outcome: Outcome, last: Outcome) -> Outcome:
    assert outcome.approximation
    cause = f"This policy only nearly fits: degree {last.degree} finds no solution near it."
    return replace(
        outcome,
        status=last.status,
        cause=cause,
        caveats=(),
        approximation=None,
        attempts=(outcome.approximation.policy,),
    )


def _in_place_of(outcome: Outcome, kept: Outcome) -> Outcome:
    how = "did worse than" if outcome.approximation else "could not improve on"
    note = Caveat(Concern.LOWER_DEGREE, f"This degree {how} degree {kept.degree}, whose policy is kept.")
    return replace(
        at_degree(kept, outcome.degree),
        caveats=(note, *kept.caveats),
        cpu_seconds=outcome.cpu_seconds,
        wall_seconds=outcome.wall_seconds,
        iterations=outcome.iterations,
    )


def at_degree(lower: Outcome, degree: int) -> Outcome:
    """A policy of a lower degree is one of this degree too."""

    def relabelled(policy: Policy) -> Policy:
        if isinstance(policy, Nudged | Constrained):
            return replace(policy, inner=relabelled(policy.inner))
        if isinstance(policy, Polynomial):
            basis = replace(policy.basis, degree=degree)
            return Polynomial(basis, np.pad(policy.B, ((0, basis.size - policy.size), (0, 0))), False)
        assert isinstance(policy, FeaturePolicy)
        return replace(policy, degree=degree)

    assert lower.approximation
    approximation = replace(lower.approximation, policy=relabelled(lower.approximation.policy))
    return replace(lower, degree=degree, approximation=approximation)
