"""Terms for a model's kinks.

A policy has a kink where a constraint begins to bind, at the zero of a smooth gap g(s). So it is a polynomial
plus max(g, 0) times another. Foresight bends it too, before the constraint binds. With normal shocks that
looks like the price of an option on a later gap; with a chain it makes further kinks, which need knots.
"""

import numpy as np

from gssa_cli.evaluation.derivatives import MOST_CONTROLS, Units, typical_size
from gssa_cli.evaluation.expectations import evaluate
from gssa_cli.model.layout import Layout
from gssa_cli.solver.adaptive.projection import Rules
from gssa_cli.evaluation.kinks import kink_sides, kinks_of
from gssa_cli.evaluation.nodes import Nodes
from gssa_cli.evaluation.simulation import Path
from gssa_cli.numerics import Array
from gssa_cli.numerics.basis import term_count
from gssa_cli.policy.features import Features, Ridges
from gssa_cli.policy.protocol import Policy
from gssa_cli.solver.adaptive.cloud import Cloud, spread_over
from gssa_cli.solver.adaptive.tuning import T, log

POINTS_PER_TERM = 6  # in the rarer regime
HORIZONS = (1, 2, 3, 5, 8)  # periods
NEAR_HORIZONS = 3  # whose option terms are also multiplied by each state
FLOORS = (1e-4, 3e-3, 0.1)
MOST_GAP_TERMS = 200
NEARNESS = 0.2  # of a gap's spread: the points that count most in placing its zero
MOST_KNOT_STATES = 3


def gaps_at(cloud: Cloud, policy: Policy, path: Path, nodes: Nodes) -> Array:
    """(kinks × points), positive where a constraint binds."""
    model, problem = cloud.simulator.model, cloud.simulator.problem
    above, below = kink_sides(model, policy, path, nodes)
    first = 0
    for kink in kinks_of(model):
        rows = slice(first, first := first + (kink.node.length or 1))
        for condition, ratio in zip(model.complementarities, problem.ratios, strict=True):
            if kink.node in (model.equations[condition.position].left, model.equations[condition.position].right):
                is_second_above = (kink.above is kink.node.args[1]) == (kink.node.op == "min")
                (above if is_second_above else below)[rows] *= ratio[:, None]
    return above - below


def corrected_gaps(cloud: Cloud, policy: Policy, states: Array, rules: Rules) -> Array:
    """As `gaps_at`, but a complementarity condition's gap is that which its equations imply."""
    model, problem, path = cloud.simulator.model, cloud.simulator.problem, Path(states, policy.controls(states))
    gaps = gaps_at(cloud, policy, path, rules.cheapest)
    if not model.complementarities or model.controls.size > MOST_CONTROLS:
        return gaps
    relative = problem.signs.controls != 0
    units = Units(relative, np.where(relative, 1, typical_size(np.nan_to_num(path.controls))))
    correction = problem.correction(model, policy, path, rules.cheapest, units)
    implied = correction.gaps(evaluate(model, problem.residuals, policy, path, rules.full))
    kinks = kinks_of(model)
    places = dict(zip((kink.node for kink in kinks), Layout({str(i): kink.node.length for i, kink in enumerate(kinks)}).rows.values(), strict=True))
    equations = [model.equations[condition.position] for condition in model.complementarities]
    gaps[np.r_[*(places.get(equation.left) or places[equation.right] for equation in equations)]] = implied
    return gaps


def kink_ridges(cloud: Cloud, features: Features, degree: int, gaps: Array, X: Array, path_gaps: Array) -> tuple[Ridges, ...]:
    """`gaps` is (kinks × pages × points) at the points whose polynomial terms are X, and `path_gaps` is along the path."""
    model, count = cloud.simulator.model, len(features.rows)
    rarer = np.minimum((gaps > 0).sum(axis=2), (gaps < 0).sum(axis=2))
    matters = np.flatnonzero(rarer.max(axis=1) >= POINTS_PER_TERM)
    if not count or not len(matters):
        return ()
    ridges, X = [], X[:, :MOST_GAP_TERMS]
    for kink in matters:
        most = rarer[kink].max() // POINTS_PER_TERM
        sizes = [term_count(count, d) for d in range(max(degree - T.hdeg, 0) + 1)]
        partners = max(size for size in sizes if size <= min(most, len(features.terms)))
        if len(matters) > 2:
            partners = min(partners, 1 + count)
        weights = np.array([_smooth_gap(X, gap, count) for gap in gaps[kink]])
        ridges.append(Ridges("hinge", weights[:, None], tuple(range(partners))))
    if model.chain and count <= MOST_KNOT_STATES:
        ridges += _knots(X[:, : 1 + count], gaps[matters], degree)
    if model.shocks.dimensions and (degree > 1 or count <= 2):
        ridges += _options(cloud, features, path_gaps[matters], X[:, : 1 + count])
    return tuple(ridges)


def _smooth_gap(X: Array, gap: Array, states: int) -> Array:
    """A polynomial that has the gap's zeros, and is positive in the rarer regime.

    The gap has a kink of its own at zero. So in the rarer regime it is fitted only up to a linear factor.
    """
    is_known = np.isfinite(gap)
    X, gap = X[is_known], gap[is_known]
    if min((gap > 0).sum(), (gap < 0).sum()) < POINTS_PER_TERM // 2:
        return -np.eye(X.shape[1])[0]
    gap = gap / gap.std() * (1 if (gap > 0).mean() < 0.5 else -1)
    factors = 1 + states if (gap > 0).sum() > POINTS_PER_TERM * (1 + states) else 1
    beyond, fits = np.maximum(gap, 0)[:, None] * X[:, :factors], []
    # On a line, one zero needs no more than the linear terms.
    for terms, floor in [(2, 0.0)] * (states == 1) + [(X.shape[1], floor) for floor in FLOORS]:
        regressors = np.c_[X[:, :terms], beyond]
        near = np.sort(np.abs(gap))[min(T.near * regressors.shape[1] // (3 - min(states, 2)), len(gap) // 3)] + 1e-9
        weights = floor + 1 / (1 + (gap / near) ** 4)
        fit = np.linalg.lstsq(weights[:, None] * regressors, weights * gap, rcond=1e-8)[0][:terms]
        fit = np.pad(fit, (0, X.shape[1] - terms))
        if not (wrong := np.abs(gap) @ (X @ fit * gap < 0)) > near:
            return fit
        fits.append((wrong, len(fits), fit))
    return min(fits)[-1]


def _knots(linear: Array, gaps: Array, degree: int) -> list[Ridges]:
    """A piecewise linear function along each direction in which a gap changes, and a coarser one along each z."""
    count = linear.shape[1] - 1
    directions = [np.linalg.lstsq(linear, np.nan_to_num(gap).mean(axis=0))[0][1:] for gap in gaps[: count]]
    ridges = []
    for direction in directions[: 1 if count == 1 else None]:
        u = linear[:, 1:] @ direction
        direction, u = direction / u.std(), u / u.std()
        knots = T.knots * degree // (count * len(directions))
        places = np.quantile(u, np.linspace(0, 1, knots + 2)) if count == 1 else spread_over(u, knots + 2)
        slopes = np.where(places[1:-1] < np.median(u), -2, 2) / np.maximum(places[2:] - places[:-2], 1e-4)
        weights = slopes[:, None] * np.c_[-places[1:-1], np.tile(direction, (knots, 1))]
        ridges.append(Ridges("hinge", weights[None], tuple(range(1 + count if count > 1 else 1))))
    return ridges


def _options(cloud: Cloud, features: Features, gaps: Array, linear: Array) -> list[Ridges]:
    """u is the forecast of a gap some periods ahead, in standard deviations of the forecast's error."""
    model, periods, count = cloud.simulator.model, gaps.shape[1], len(features.rows)
    today = cloud.kept[cloud.kept < periods - max(HORIZONS)]
    today = today[np.isin(today + max(HORIZONS), cloud.kept)]
    states = cloud.path.states[:, today]
    z = features.whitener @ (cloud.transformed(states) - features.centre[:, None])
    pages = len(model.chain.transition) if model.chain else 1
    dummies = np.eye(pages)[model.chain.index(states)][:, : pages * (pages > 1)] if model.chain else np.empty((len(today), 0))
    horizons = HORIZONS if len(gaps) <= 2 else HORIZONS[:2]
    later = np.nan_to_num(np.array([gap[today + h] for h in horizons for gap in gaps])).T
    regressors = np.c_[np.ones(len(today)), z.T, dummies]
    fit = np.linalg.lstsq(regressors.T @ regressors, regressors.T @ later, rcond=1e-10)[0]
    fit /= np.maximum((later - regressors @ fit).std(axis=0), 1e-3 * later.std(axis=0) + 1e-300)
    weights = np.tile(fit[: 1 + count].T, (pages, 1, 1))
    if dummies.size:
        weights[:, :, 0] += fit[1 + count :]
    u = linear @ weights.mean(axis=0).T
    weights *= np.where(np.median(u, axis=0) > 0, -1, 1)[:, None]
    # A term that is nearly zero at every point would be fitted to noise.
    useful = np.abs(u).min(axis=0) < 1.5
    near = useful & (np.arange(len(useful)) < NEAR_HORIZONS * len(gaps))
    parts = [("option", near, 1 + count), ("option", useful & ~near, 1), ("step", useful, 1), ("bump", useful, 1)]
    return [Ridges(shape, weights[:, kept], tuple(range(partners))) for shape, kept, partners in parts if kept.any()]


def ramps(cloud: Cloud, features: Features, points: Array, row: int, count: int, partners: tuple[int, ...] = (0,)) -> Ridges:
    """Smooth ramps along one state, which together can follow a curve that no low polynomial can."""
    position = int(np.searchsorted(cloud.rows, row))
    y = cloud.transformed(points)[position] - features.centre[position]
    places = spread_over(y, count + 2)
    slopes = np.where(places[1:-1] < 0, -T.sharp, T.sharp) / np.maximum(places[2:] - places[:-2], 0.05 * y.std())
    direction = np.linalg.inv(features.whitener)[position]
    return Ridges("option", (slopes[:, None] * np.c_[-places[1:-1], np.tile(direction, (count, 1))])[None], partners)


