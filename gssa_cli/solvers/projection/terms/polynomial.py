"""The polynomial with which every policy begins."""

import heapq
from dataclasses import replace

import numpy as np
from scipy import linalg

from gssa_cli.numerics import Array
from gssa_cli.numerics.basis import Basis, Monomial, monomials, term_count
from gssa_cli.policy.features import Features
from gssa_cli.policy.protocol import jacobian_at
from gssa_cli.solvers.projection.newton.survey import Survey
from gssa_cli.solvers.projection.sampling.cloud import Cloud
from gssa_cli.solvers.projection.terms.spaces import FeatureSpace, PlainSpace

# Beyond these, only the article's plain polynomial is cheap enough.
MOST_WHITENED_STATES = 60
MOST_SUMMED_TERMS = 300
LEAST_SPLIT_TERMS = 50
MARGIN = 1.5  # the tails freeze at this many times the distance of the outermost point
CURVATURE_POINTS = 200


def polynomial_space(cloud: Cloud, survey: Survey, degree: int, most_terms: int) -> FeatureSpace | PlainSpace:
    problem, model, states, count = cloud.problem, cloud.model, survey.points.states, len(cloud.rows)
    complete, signs = term_count(count, degree), problem.signs.controls
    is_large = count > MOST_WHITENED_STATES or (problem.has_sums and complete > MOST_SUMMED_TERMS)
    if is_large and complete <= most_terms and problem.has_sums and not (model.chain or problem.has_kinks):
        return PlainSpace(Basis.for_sample("hermite", degree, False, states, model.bounds), signs)
    moved = _moved_states(cloud, degree, min(complete, most_terms))
    whitener, terms = (
        _with_moved_last(cloud.whitener, moved),
        list(monomials(count, degree)) if complete <= most_terms else [],
    )
    if not terms:
        curvatures, axes = _curved_directions(cloud, survey, whitener, count - len(moved))
        whitener, terms = axes.T @ whitener, _leading_terms(curvatures, degree, most_terms)
    z = whitener @ (cloud.transformed(states) - cloud.centre[:, None])
    radius = MARGIN * float(np.sqrt((z**2).sum(axis=0).max())) or 1.0
    features = Features(
        cloud.rows, cloud.logged, model.bounds[:, cloud.rows], cloud.centre, whitener, radius, tuple(terms)
    )
    return FeatureSpace(model, degree, replace(features, moved=moved), signs, _mean_slopes(z, survey))


def _moved_states(cloud: Cloud, degree: int, terms: int) -> tuple[int, ...]:
    """Those that the shocks move, where telling them from the others saves work."""
    model = cloud.model
    is_random = model.states.mask(name for name in model.states if model.next_nodes[name].is_random)
    moved = tuple(np.flatnonzero(is_random[cloud.rows]).tolist())
    saves = terms >= LEAST_SPLIT_TERMS and 2 * term_count(len(moved), degree) <= terms
    return moved if saves and not (model.chain or cloud.problem.has_kinks) else ()


def _with_moved_last(whitener: Array, moved: tuple[int, ...]) -> Array:
    """Rotated, so that the moved states enter only as many of the last rows."""
    if not moved:
        return whitener
    rotated = np.linalg.qr(whitener[:, moved], "complete")[0].T[::-1] @ whitener
    rotated[: -len(moved), moved] = 0
    return rotated


def _mean_slopes(z: Array, survey: Survey) -> Array:
    """Of the last policy. Beyond the frozen tails they lead a stray path back."""
    X = np.vstack([np.ones(z.shape[1]), z])
    weighted = X * survey.is_usable
    return np.linalg.lstsq(weighted @ X.T, weighted @ survey.index)[0][1:]


def _curved_directions(cloud: Cloud, survey: Survey, whitener: Array, known: int) -> tuple[Array, Array]:
    """How much the last policy's slope varies along some axes in z, and those axes.

    None mixes the first `known` z with the others.
    """
    some = np.flatnonzero(survey.is_usable)[:: max(len(survey.weights) // CURVATURE_POINTS, 1)]
    path, chain = survey.path.at(some), cloud.model.chain
    markov_states = chain.index(path.states) if chain else None
    slopes = jacobian_at(survey.policy, len(path.controls), path.states, markov_states)[cloud.rows]
    slopes *= np.where(cloud.logged[:, None], path.states[cloud.rows], 1)[:, None]
    slopes /= np.where(cloud.problem.units.relative[:, None], path.controls, 1)
    slopes = np.tensordot(np.linalg.inv(whitener).T, np.nan_to_num(slopes), 1)
    slopes /= np.sqrt((slopes**2).sum(axis=0).mean(axis=1) + 1e-300)[:, None]
    slopes = (slopes - slopes.mean(axis=2, keepdims=True)).reshape(len(slopes), -1)
    variances, axes = zip(*(np.linalg.eigh(part @ part.T) for part in np.split(slopes, [known])), strict=True)
    return np.sqrt(np.maximum(np.hstack(variances), 0) + 1e-30), linalg.block_diag(*axes)


def _leading_terms(curvatures: Array, degree: int, count: int) -> list[Monomial]:
    """All terms up to degree 2 if they fit, and then those in the most curved directions."""
    costs = (
        1 - np.log(curvatures / curvatures.max())
    ).tolist()  # a further degree makes a term e times smaller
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
