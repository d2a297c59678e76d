"""The terms with which every policy begins: a polynomial, and hinges for the model's kinks.

A policy has a kink where a constraint begins to bind, at the zero of a smooth gap g(s). So it is a polynomial
plus max(g, 0) times another.
"""

import heapq
from dataclasses import replace
from itertools import product

import numpy as np

from gssa_cli.accuracy.derivatives import MOST_CONTROLS
from gssa_cli.accuracy.euler_errors import TRIAL_POINTS
from gssa_cli.numerics import Array, linalg
from gssa_cli.numerics.basis import Basis, Monomial, monomials, term_count
from gssa_cli.policy.features import Features, Ridges
from gssa_cli.policy.protocol import jacobian_at
from gssa_cli.solvers.projection.problem import GOOD_QUADRATIC
from gssa_cli.solvers.projection.residuals import Residuals
from gssa_cli.solvers.projection.sample import ErgodicSample, gap_rows
from gssa_cli.solvers.projection.spaces import FeatureSpace, PlainSpace

MOST_SUMMED_TERMS = 300  # beyond which, with a sum of controls, only the plain polynomial is cheap enough
LEAST_SPLIT_TERMS = 50  # for it to save time that those without a shock are computed once
MARGIN = 1.5  # the tails freeze at this many times the distance of the outermost point
POINTS_A_HINGE = 6  # in the rarer regime
FEW_KINKS = 2  # with more, each is multiplied by linear terms only
MOST_GAP_TERMS = 200  # of a gap, which is fitted anew for each Markov state
FAR_WEIGHTS = (0.0, 1e-4, 3e-3, 0.1)  # tried in turn, for the points that are far from a gap's zero


def polynomial_space(
    sample: ErgodicSample, residuals: Residuals, degree: int, most_terms: int
) -> FeatureSpace | PlainSpace:
    problem, model, states, count = sample.problem, sample.model, residuals.points.states, len(sample.rows)
    complete, signs = term_count(count, degree), problem.signs.controls
    is_large = count > MOST_CONTROLS or (problem.has_sums and complete > MOST_SUMMED_TERMS)
    if is_large and complete <= most_terms and problem.has_sums and not (model.chain or problem.has_kinks):
        return PlainSpace(Basis.for_sample("hermite", degree, False, states, model.bounds), signs)
    moved = _moved_states(sample, degree, min(complete, most_terms))
    whitener = _with_moved_last(sample.whitener, moved)
    terms = list(monomials(count, degree)) if complete <= most_terms else []
    if not terms:
        curvatures, axes = _curved_directions(sample, residuals, whitener, count - len(moved))
        whitener, terms = axes.T @ whitener, _leading_terms(curvatures, degree, most_terms)
    z = whitener @ (sample.transformed(states) - sample.centre[:, None])
    radius = MARGIN * float(np.sqrt((z**2).sum(axis=0).max())) or 1.0
    rows, bounds = sample.rows, model.bounds[:, sample.rows]
    features = Features(rows, sample.logged, bounds, sample.centre, whitener, radius, tuple(terms))
    return FeatureSpace(model, degree, replace(features, moved=moved), signs, _mean_slopes(z, residuals))


def _moved_states(sample: ErgodicSample, degree: int, terms: int) -> tuple[int, ...]:
    """Gives the states that the shocks move, if telling them from the others saves work."""
    model = sample.model
    is_random = model.states.mask(name for name in model.states if model.next_nodes[name].is_random)
    moved = tuple(np.flatnonzero(is_random[sample.rows]).tolist())
    saves = terms >= LEAST_SPLIT_TERMS and 2 * term_count(len(moved), degree) <= terms
    return moved if saves and not (model.chain or sample.problem.has_kinks) else ()


def _with_moved_last(whitener: Array, moved: tuple[int, ...]) -> Array:
    """Rotates the whitener, so that the moved states enter only as many of the last rows."""
    if not moved:
        return whitener
    rotated = np.linalg.qr(whitener[:, moved], "complete")[0].T[::-1] @ whitener
    rotated[: -len(moved), moved] = 0
    return rotated


def _mean_slopes(z: Array, residuals: Residuals) -> Array:
    """Gives the last policy's mean slopes. Beyond the frozen tails they lead a stray path back."""
    X = np.vstack([np.ones(z.shape[1]), z])
    weighted = X * residuals.is_usable
    return np.linalg.lstsq(weighted @ X.T, weighted @ residuals.index)[0][1:]


def _curved_directions(
    sample: ErgodicSample, residuals: Residuals, whitener: Array, known: int
) -> tuple[Array, Array]:
    """Gives how much the last policy's slope varies along some axes in z, and those axes.

    None mixes the first `known` z with the others.
    """
    some = np.flatnonzero(residuals.is_usable)[:: max(len(residuals.weights) // TRIAL_POINTS, 1)]
    path, chain = residuals.path.at(some), sample.model.chain
    markov_states = chain.index(path.states) if chain else None
    slopes = jacobian_at(residuals.policy, len(path.controls), path.states, markov_states)[sample.rows]
    slopes *= np.where(sample.logged[:, None], path.states[sample.rows], 1)[:, None]
    slopes /= np.where(sample.problem.units.relative[:, None], path.controls, 1)
    slopes = np.tensordot(np.linalg.inv(whitener).T, np.nan_to_num(slopes), 1)
    slopes /= np.sqrt((slopes**2).sum(axis=0).mean(axis=1) + 1e-300)[:, None]
    slopes = (slopes - slopes.mean(axis=2, keepdims=True)).reshape(len(slopes), -1)
    variances, axes = zip(*(np.linalg.eigh(part @ part.T) for part in np.split(slopes, [known])), strict=True)
    return np.sqrt(np.maximum(np.hstack(variances), 0) + 1e-30), linalg.block_diag(*axes)


def _leading_terms(curvatures: Array, degree: int, count: int) -> list[Monomial]:
    """Takes all terms up to degree 2 if they fit, and then those in the most curved directions."""
    costs = (1 - np.log(curvatures / curvatures.max())).tolist()  # each degree makes a term e times smaller
    complete = 2 if term_count(len(costs), 2) <= count else 1
    terms = list(monomials(len(costs), complete))
    waiting: list[tuple[float, Monomial]] = []

    def offer_multiples(term: Monomial) -> None:
        for variable in range(term[-1], len(costs)) if len(term) < degree else []:
            heapq.heappush(waiting, (sum(costs[i] for i in (*term, variable)), (*term, variable)))

    for term in terms[term_count(len(costs), complete - 1) :]:
        offer_multiples(term)
    while waiting and len(terms) < count:  # a term costs more than any of its factors, so they come first
        terms.append(heapq.heappop(waiting)[1])
        offer_multiples(terms[-1])
    return sorted(terms, key=lambda term: (len(term), term))


def hinges(
    sample: ErgodicSample, residuals: Residuals, features: Features, degree: int
) -> tuple[Ridges, ...]:
    """Gives for each kink max(g, 0), where g is its gap, times as many terms as the rarer regime has points
    for.
    """
    model, states = sample.model, len(features.rows)
    gaps = sample.gaps_under(residuals.policy, residuals.points.states)
    if not len(gaps) or not states:
        return ()
    if model.complementarities:
        gaps[np.r_[*gap_rows(model)]] = residuals.correction.gaps(residuals.r)
    markov_count = len(model.chain.transition) if model.chain else 1
    gaps = np.where(residuals.is_usable, gaps, np.nan).reshape(len(gaps), markov_count, -1)
    points = residuals.points.states[:, : gaps.shape[2]]
    further = sample.restored(2 * sample.transformed(points) - sample.centre[:, None], points)
    X, outer = (np.nan_to_num(features.design(one)) for one in (points, further))
    # In a rough policy, higher powers would swing between the points.
    if states > 2 and residuals.error > GOOD_QUADRATIC / 2:
        degree = min(degree, 2)
    X, outer = (one[:, : min(term_count(states, degree), MOST_GAP_TERMS)] for one in (X, outer))
    room = np.minimum((gaps > 0).sum(axis=2), (gaps < 0).sum(axis=2)).max(axis=1) // POINTS_A_HINGE
    highest = degree - 1 if np.count_nonzero(room) <= FEW_KINKS else min(degree - 1, 1)
    sizes = [term_count(states, lower) for lower in range(highest + 1)]
    found = []
    for gap, most in zip(gaps[room > 0], room[room > 0], strict=True):
        partners = max(size for size in sizes if size <= min(most, len(features.terms)))
        weights = np.array([_smooth_gap(X, outer, in_markov_state, states) for in_markov_state in gap])
        found.append(Ridges("hinge", weights[:, None], tuple(range(partners))))
    return tuple(found)


def _smooth_gap(X: Array, outer: Array, gap: Array, states: int) -> Array:
    """Fits on the terms X a polynomial with the gap's zeros, positive in the rarer regime.

    A gap may have a kink of its own at zero. So in the rarer regime it is fitted only up to a linear factor.
    The fit is as local as it can be while it keeps the signs of the far points right.
    """
    X, outer, gap = (one[np.isfinite(gap)] for one in (X, outer, gap))
    if min((gap > 0).sum(), (gap < 0).sum()) < POINTS_A_HINGE / 2:
        return -np.eye(X.shape[1])[0]
    gap = gap / gap.std() * (1 if (gap > 0).mean() < 0.5 else -1)
    factors = 1 + states if (gap > 0).sum() > POINTS_A_HINGE * (1 + states) else 1
    # A polynomial can have false zeros beyond the sample. So where the gap falls outward, it goes on falling.
    falls = (outer - X)[:, : 1 + states] @ np.linalg.lstsq(X[:, : 1 + states], gap)[0]
    far = np.flatnonzero((gap < np.median(gap)) & (falls < 0))[::4]
    is_seen = np.arange(len(gap) + len(far)) < len(gap)
    X, gap = np.vstack([X, outer[far]]), np.r_[gap, (gap + falls)[far]]
    beyond, fits = np.maximum(gap, 0)[:, None] * X[:, :factors], list[tuple[float, Array]]()
    for far_weight, counts in product(FAR_WEIGHTS[states > 1 :], (is_seen, True)):
        terms = X.shape[1] if far_weight else 2  # one zero on a line needs no more than the linear terms
        regressors = np.c_[X[:, :terms], beyond]
        near = (
            np.sort(np.abs(gap))[min(min(2 + 3 * (states > 1), 5) * regressors.shape[1], len(gap) // 3)]
            + 1e-9
        )
        weights = counts * (far_weight + 1 / (1 + (gap / near) ** 4))
        fit = np.linalg.lstsq(weights[:, None] * regressors, weights * gap, rcond=1e-8)[0][:terms]
        fit = np.pad(fit, (0, X.shape[1] - terms))
        fits.append((float(np.abs(gap) @ (X @ fit * gap < 0)), fit))
        if fits[-1][0] <= near:
            break
    return min(fits, key=lambda pair: pair[0])[1]
