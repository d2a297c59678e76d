"""Terms for a model's kinks.

A policy has a kink where a constraint begins to bind, at the zero of a smooth gap g(s). So it is a polynomial
plus max(g, 0) times another.
"""

import numpy as np

from gssa_cli.numerics import Array
from gssa_cli.numerics.basis import term_count
from gssa_cli.policy.features import Features, Ridges
from gssa_cli.solvers.projection.newton.survey import Survey
from gssa_cli.solvers.projection.sampling.cloud import Cloud, gap_rows

POINTS_A_TERM = 6  # in the rarer regime
FEW_KINKS = 2  # with more, each is multiplied by linear terms only
MOST_GAP_TERMS = 200
FAR_WEIGHTS = (0.0, 1e-4, 3e-3, 0.1)  # tried in turn, for the points that are far from a gap's zero


def hinges(cloud: Cloud, survey: Survey, features: Features, degree: int) -> tuple[Ridges, ...]:
    """max(g, 0) times as many terms as the rarer regime has points for."""
    model, states = cloud.model, len(features.rows)
    gaps = cloud.gaps_under(survey.policy, survey.points.states)
    if not len(gaps) or not states:
        return ()
    if model.complementarities:
        gaps[np.r_[*gap_rows(model)]] = survey.correction.gaps(survey.residuals)
    markov_count = len(model.chain.transition) if model.chain else 1
    gaps = np.where(survey.is_usable, gaps, np.nan).reshape(len(gaps), markov_count, -1)
    X = np.nan_to_num(features.design(survey.points.states[:, : gaps.shape[2]]))[:, :MOST_GAP_TERMS]
    room = np.minimum((gaps > 0).sum(axis=2), (gaps < 0).sum(axis=2)).max(axis=1) // POINTS_A_TERM
    highest = degree - 1 if np.count_nonzero(room) <= FEW_KINKS else min(degree - 1, 1)
    sizes = [term_count(states, lower) for lower in range(highest + 1)]
    found = []
    for gap, most in zip(gaps[room > 0], room[room > 0], strict=True):
        partners = max(size for size in sizes if size <= min(most, len(features.terms)))
        weights = np.array([_smooth_gap(X, in_markov_state, states) for in_markov_state in gap])
        found.append(Ridges("hinge", weights[:, None], tuple(range(partners))))
    return tuple(found)


def _smooth_gap(X: Array, gap: Array, states: int) -> Array:
    """Coefficients on the terms X of a polynomial with the gap's zeros, positive in the rarer regime.

    A gap may have a kink of its own at zero. So in the rarer regime it is fitted only up to a linear factor.
    The fit is as local as it can be while it keeps the signs of the far points right.
    """
    X, gap = X[np.isfinite(gap)], gap[np.isfinite(gap)]
    if min((gap > 0).sum(), (gap < 0).sum()) < POINTS_A_TERM / 2:
        return -np.eye(X.shape[1])[0]
    gap = gap / gap.std() * (1 if (gap > 0).mean() < 0.5 else -1)
    factors = 1 + states if (gap > 0).sum() > POINTS_A_TERM * (1 + states) else 1
    beyond, fits = np.maximum(gap, 0)[:, None] * X[:, :factors], list[tuple[float, Array]]()
    for far_weight in FAR_WEIGHTS[states > 1 :]:
        terms = X.shape[1] if far_weight else 2  # one zero on a line needs no more than the linear terms
        regressors = np.c_[X[:, :terms], beyond]
        near = (
            np.sort(np.abs(gap))[min(min(2 + 3 * (states > 1), 5) * regressors.shape[1], len(gap) // 3)]
            + 1e-9
        )
        weights = far_weight + 1 / (1 + (gap / near) ** 4)
        fit = np.linalg.lstsq(weights[:, None] * regressors, weights * gap, rcond=1e-8)[0][:terms]
        fit = np.pad(fit, (0, X.shape[1] - terms))
        fits.append((float(np.abs(gap) @ (X @ fit * gap < 0)), fit))
        if fits[-1][0] <= near:
            break
    return min(fits, key=lambda pair: pair[0])[1]
