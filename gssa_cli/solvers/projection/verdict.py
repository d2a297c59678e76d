"""What the rows say in the end: why a degree failed, and what that means for the lower ones."""

from dataclasses import replace

import numpy as np

from gssa_cli.accuracy.euler_errors import LARGE_ERROR, AccuracyTest
from gssa_cli.accuracy.ranges import crossings, percent
from gssa_cli.accuracy.stability import Response, root_without_risk
from gssa_cli.model.caveats import Caveat, Concern
from gssa_cli.model.checks import shocks_seem_in_percent
from gssa_cli.model.perturbation.higher import highest_order
from gssa_cli.policy.constrained import Constrained
from gssa_cli.policy.features import FeaturePolicy
from gssa_cli.policy.nudged import Nudged
from gssa_cli.policy.polynomial import Polynomial
from gssa_cli.policy.protocol import Policy
from gssa_cli.policy.taylor import taylor_policies
from gssa_cli.simulation.sample import is_deterministic
from gssa_cli.solvers.closest import SCREENING
from gssa_cli.solvers.outcome import Clock, Outcome, judged
from gssa_cli.solvers.projection.prices import Price
from gssa_cli.solvers.projection.problem import ROUNDING, USUAL, Problem
from gssa_cli.solvers.projection.rounds import Fit
from gssa_cli.solvers.settings import Settings
from gssa_cli.support.errors import SolveError

CLEARLY = 0.3  # log10 of the ratio of two mean errors, beyond which one policy is clearly the worse
TRUSTED = -2  # log10 of a largest error, below which a solution outweighs a higher degree's failure


def explained(
    failure: Outcome, problem: Problem, reached: Fit | None, near: Fit | None, has_advice: bool
) -> Outcome:
    """Adds to a failure its cause, in the model's terms.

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
        # A linear solution that says little of the ergodic set has no root to compare with.
        root = (
            None
            if problem.is_far
            else Response(sample.model, problem.steady, sample.policy, sample.usual_path).root
        )
        safe = root_without_risk(problem.linear, problem.slope)
        if root is not None and 1 - root < (1 - safe) / 2:
            sentences.append(f"There the stability root has risen from {safe:.4g} to {root:.4g}")
        if root is not None and 1 - root < (1 - safe) / 10:
            failure = replace(failure, status="unstable")
            sentences.append(
                "At 1 the future does not fade away: a present value is infinite, or expectations feed on "
                "themselves until there is no equilibrium"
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
    """Names the equation with the largest errors, and the state that is most unusual where they are."""
    residuals, sample, model = fit.residuals, fit.sample, fit.sample.model
    errors = np.abs(residuals.errors)
    worst = np.argsort(errors.max(axis=1))[-len(errors) // 64 :]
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


def why_unusable(outcome: Outcome, settings: Settings) -> str:
    """Says why a policy that converged is not good enough to use, or nothing if it is."""
    if not (approximation := outcome.approximation):
        return ""
    for caveat in approximation.caveats:
        if caveat.concern == Concern.OUT_OF_RANGE:
            return caveat.removesuffix(".")
    error, is_chosen = approximation.errors.policy, settings.accuracy or not settings.is_degree_fixed
    if is_chosen and error is not None and error > LARGE_ERROR:
        return f"by its own estimate a control is wrong by about {10**error:.0%} on average"
    if is_chosen and outcome.wrong_share:
        return (
            f"by the test an equation is wrong by more than 10% in {percent(outcome.wrong_share)} of periods"
        )
    return ""


def withholding(outcome: Outcome, problem: Problem, reasons: dict[Price, str]) -> Outcome:
    """Notes that these prices were left out, and takes their equations out of the errors."""
    if not (approximation := outcome.approximation):
        return outcome
    layout, errors = problem.model.equation_layout, approximation.errors
    keys = [list(layout)[position] for price in reasons for position, _ in price.equations]
    errors = replace(
        errors,
        mean=errors.mean - float(np.log10(1 - layout.mask(keys).mean())),
        by_equation={key: value for key, value in errors.by_equation.items() if key not in keys},
        withheld=tuple(name for price in reasons for name in sorted(price.names)),
    )
    approximation = replace(approximation, steady=problem.steady, errors=errors)
    words = (
        f"The allocation is solved, but {', '.join(sorted(price.names))} is not, and is left out: {why}."
        for price, why in reasons.items()
    )
    caveats = [Caveat(Concern.WITHHELD, one) for one in words]
    return replace(outcome, approximation=approximation).with_caveats(*caveats)


def with_perturbation(outcomes: list[Outcome], problem: Problem, test: AccuracyTest) -> list[Outcome]:
    """Puts a perturbation that does better on the same test in the last outcome's place, or after it if its
    order is higher.

    Where no usable solution was found, a perturbation is one only if it is very accurate in every period.
    """
    last, model, settings = outcomes[-1], problem.model, problem.settings
    error = min(map(_mean_error, outcomes))
    if problem.linear.P is None or problem.has_region or any(map(_switches, outcomes)):
        return outcomes
    order, clock = min(highest_order(model), last.degree if settings.is_degree_fixed else 3, 3), Clock()
    try:
        policy = taylor_policies(model, problem.linear, order)[-1]
        path = test.path(policy)
        errors = test.errors_along(policy, path.at(np.arange(0, path.states.shape[1], SCREENING)))
    except SolveError:
        return outcomes
    if not np.log10(errors.mean() + ROUNDING**2) < min(error + CLEARLY / 2, TRUSTED):
        return outcomes
    if order > last.degree:
        kept, blank = outcomes, Outcome(order, policy.size, "solved", "", *clock.seconds())
    else:
        kept, blank = outcomes[:-1], replace(last, status="solved", cause="", approximation=None, caveats=())
    found = judged(
        replace(blank, coefficients=policy.size), test, policy, path.states, replace(problem.linear, P=None)
    )
    is_usable = last.approximation and not why_unusable(last, settings)
    is_solution = is_usable or largest_error(found) < 2 * TRUSTED
    if not is_solution or _mean_error(found) >= error or _switches(found) or _is_less_right(found, last):
        return outcomes
    return [*kept, at_degree(found, last.degree) if order < last.degree else found]


def _switches(outcome: Outcome) -> bool:
    """Says whether a constraint binds in some periods and not in others, which no perturbation knows of."""
    return bool(outcome.approximation and any(0 < one.share < 1 for one in outcome.approximation.bindings))


def is_near_fit(outcome: Outcome) -> bool:
    """Says whether a constraint switches and the policy has no ramps. It may then fit where none exists."""
    return outcome.is_crude and _switches(outcome)


def _is_less_right(one: Outcome, other: Outcome) -> bool:
    """Says whether a policy's controls are clearly further off, as they can be with smaller mean errors."""
    own, others = (outcome.approximation and outcome.approximation.errors.policy for outcome in (one, other))
    return bool(own and others and own > max(others + 1, 2 * TRUSTED))


def final_rows(outcomes: list[Outcome], settings: Settings, is_finished: bool) -> list[Outcome]:
    """Reconciles the degrees with each other, and marks those that are not good enough to use."""
    rows = reconciled(outcomes, settings, is_finished)
    for position, row in enumerate(rows):
        if why := why_unusable(row, settings):
            failure = outcomes[position].cause or "Try a higher degree, or smaller shocks." * why.startswith(
                "by"
            )
            cause = f"It converged, but is not good enough to use: {why}. {failure}".strip()
            rows[position] = _failed(row, "inaccurate", cause)
    return rows


def reconciled(outcomes: list[Outcome], settings: Settings, is_finished: bool) -> list[Outcome]:
    """Gives rows in which no degree fails, or does clearly worse, after a lower one was solved.

    Either the lower degree's solution is kept, or it is withdrawn as a policy that only nearly fits.
    """
    solved = [outcome for outcome in outcomes if outcome.approximation]
    if not solved:
        return list(outcomes)
    last, best = outcomes[-1], min(solved, key=_mean_error)
    assert best.approximation
    is_close = best.approximation.errors.max < TRUSTED or best.degree >= USUAL
    is_close &= not is_near_fit(best)
    is_near = (best.approximation.errors.policy or -np.inf) < TRUSTED
    is_trusted = (
        is_close and is_near and all(one.concern == Concern.WITHHELD for one in best.approximation.caveats)
    )
    if is_finished and not last.approximation and (last.status == "unstable" or not is_trusted):
        cause = (
            f"This policy only nearly fits: degree {last.degree} finds no solution near it. Try what is "
            "advised there."
        )
        return [_failed(one, last.status, cause) if one.approximation else one for one in outcomes]
    rows, kept = [], None
    for outcome in outcomes:
        if kept and _mean_error(outcome) > _mean_error(kept) + CLEARLY:
            outcome = _in_place_of(outcome, kept)
        elif outcome.approximation and (not kept or _mean_error(outcome) <= _mean_error(kept)):
            kept = outcome
        rows.append(outcome)
    if settings.accuracy:  # the last row is the best, and says what limited it
        reached = [one for one in solved if _mean_error(one) <= np.log10(settings.accuracy)]
        best = min(reached, key=largest_error, default=best)
        rows = rows[: outcomes.index(best) + 1]
        missed = [caveat for caveat in last.caveats if caveat.concern == Concern.ACCURACY_MISSED]
        rows[-1] = replace(best, caveats=tuple(dict.fromkeys([*missed, *best.caveats])))
    return rows


def _mean_error(outcome: Outcome) -> float:
    return outcome.approximation.errors.mean if outcome.approximation else np.inf


def largest_error(outcome: Outcome) -> float:
    return outcome.approximation.errors.max if outcome.approximation else np.inf


def _failed(outcome: Outcome, status: str, cause: str) -> Outcome:
    assert outcome.approximation
    attempts = (outcome.approximation.policy,)
    return replace(outcome, status=status, cause=cause, caveats=(), approximation=None, attempts=attempts)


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
    """Relabels an outcome, since a policy of a lower degree is one of this degree too."""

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
