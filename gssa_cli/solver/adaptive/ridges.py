"""Terms for a model's kinks.

A policy has a kink where a constraint begins to bind, at the zero of a smooth gap g(s). So it is a polynomial
plus max(g, 0) times another. Foresight bends it too, before the constraint binds. With normal shocks that
looks like the price of an option on a later gap; with a chain it makes further kinks, which need knots.
"""

import numpy as np

from gssa_cli.numerics import Array
from gssa_cli.numerics.basis import term_count
from gssa_cli.policy.features import Features, Ridges
from gssa_cli.solver.adaptive.cloud import Cloud
from gssa_cli.solver.adaptive.gaps import POINTS_PER_TERM, smooth_gap
from gssa_cli.solver.adaptive.ramps import spread_over

FEW_KINKS = 2  # with more, each gets fewer terms
MOST_GAP_TERMS = 200
HORIZONS = (1, 2, 3, 5, 8)  # periods
NEAR_HORIZONS = 3  # whose terms are also multiplied by each state
REACHED = 1.5  # an option term that no point comes this near to would be fitted to noise


def knot_count(states: int, degree: int) -> int:
    return (20 if states == 1 else 4) * degree


def points_in_rarer_regime(gaps: Array) -> Array:
    """For each kink, the most over the chain's states, from `gaps` (kinks × pages × points)."""
    return np.minimum((gaps > 0).sum(axis=2), (gaps < 0).sum(axis=2)).max(axis=1)


def hinges(X: Array, gaps: Array, states: int, degree: int) -> list[Ridges]:
    """max(g, 0) times as many terms as the rarer regime has points for. X holds the polynomial's terms."""
    highest, found = degree - 1 if len(gaps) <= FEW_KINKS else min(degree - 1, 1), []
    for gap, points in zip(gaps, points_in_rarer_regime(gaps), strict=True):
        sizes = [term_count(states, lower) for lower in range(highest + 1)]
        partners = max(size for size in sizes if size <= min(points // POINTS_PER_TERM, X.shape[1]))
        weights = np.array([smooth_gap(X[:, :MOST_GAP_TERMS], on_page, states) for on_page in gap])
        found.append(Ridges("hinge", weights[:, None], tuple(range(partners))))
    return found


def knots(linear: Array, gaps: Array, degree: int) -> list[Ridges]:
    """A piecewise linear function along the direction in which each gap changes. `linear` holds 1 and z."""
    states, found = linear.shape[1] - 1, []
    count = knot_count(states, degree) // min(len(gaps), states)
    for gap in gaps[:states]:
        direction = np.linalg.lstsq(linear, np.nan_to_num(gap).mean(axis=0))[0][1:]
        direction /= (linear[:, 1:] @ direction).std()
        u = linear[:, 1:] @ direction
        places = np.quantile(u, np.linspace(0, 1, count + 2)) if states == 1 else spread_over(u, count + 2)
        slopes = np.where(places[1:-1] < np.median(u), -2, 2) / np.maximum(places[2:] - places[:-2], 1e-3)
        weights = slopes[:, None] * np.c_[-places[1:-1], np.tile(direction, (count, 1))]
        found.append(Ridges("hinge", weights[None], tuple(range(1 + states if states > 1 else 1))))
    return found


def options(cloud: Cloud, features: Features, gaps: Array, linear: Array) -> list[Ridges]:
    """Terms in u, a later gap's forecast in standard deviations of its error. `gaps` is along the path."""
    chain, states = cloud.simulator.model.chain, len(features.rows)
    today = cloud.kept[np.isin(cloud.kept + max(HORIZONS), cloud.kept)]
    z = features.whitener @ (cloud.transformed(cloud.path.states[:, today]) - features.centre[:, None])
    pages = (
        np.eye(len(chain.transition))[chain.index(cloud.path.states[:, today])]
        if chain
        else np.zeros((len(today), 1))
    )
    horizons = HORIZONS if len(gaps) <= FEW_KINKS else HORIZONS[:2]
    later = np.nan_to_num(np.array([gap[today + horizon] for horizon in horizons for gap in gaps])).T
    regressors = np.c_[np.ones(len(today)), z.T, pages]
    fit = np.linalg.lstsq(regressors.T @ regressors, regressors.T @ later, rcond=1e-10)[0]
    fit /= np.maximum((later - regressors @ fit).std(axis=0), 1e-3 * later.std(axis=0) + 1e-300)
    weights = np.tile(fit[: 1 + states].T, (pages.shape[1], 1, 1))
    weights[:, :, 0] += fit[1 + states :]
    u = linear @ weights.mean(axis=0).T
    weights *= np.where(np.median(u, axis=0) > 0, -1, 1)[:, None]
    is_reached = np.abs(u).min(axis=0) < REACHED
    is_near = is_reached & (np.arange(len(is_reached)) < NEAR_HORIZONS * len(gaps))
    shapes = ("option", "step", "bump")
    # With few states, products with each of the shapes would be nearly collinear with the polynomial.
    multiplied = shapes if states > 3 and len(gaps) <= FEW_KINKS else shapes[:1]
    groups = [(shape, is_near, 1 + states) for shape in multiplied]
    groups += [(shape, is_reached & ~is_near if shape in multiplied else is_reached, 1) for shape in shapes]
    return [
        Ridges(shape, weights[:, kept], tuple(range(partners)))
        for shape, kept, partners in groups
        if kept.any()
    ]
