"""Terms that a policy might need beside its polynomial. The selector decides which it gets."""

from dataclasses import dataclass, replace

import numpy as np

from gssa_cli.expressions.graph import Node, needed_for
from gssa_cli.model.model import Model
from gssa_cli.numerics import Array
from gssa_cli.policy.features import FeaturePolicy, Features, Ridges
from gssa_cli.policy.formulas import OPERATIONS, Formulas
from gssa_cli.solvers.projection.points import towards_rarer_regime
from gssa_cli.solvers.projection.residuals import Residuals
from gssa_cli.solvers.projection.sample import ErgodicSample
from gssa_cli.solvers.projection.spaces import FeatureSpace

RAMPS = 300  # on offer at a time
NEIGHBOURS = 3  # points for each state, within the sharpest bend
# While a policy is poor, sharp bends would give it wiggles. A kink that is rounded over the width w leaves an
# error of about w^1.5, so no bend is narrower than this share of the width that would explain the error.
SHARPEST = 0.25
TURNS = (0, 0, 0.1, 0.3, 3)  # by how much a ramp is turned from a direction that is known to matter
WIDEST = 3.0  # a ramp's bend, in standard deviations
HORIZONS = (1, 2, 3, 5, 8)  # periods ahead, at which agents foresee a constraint
MOST_FORMULAS = 100  # on offer, with their logarithms


@dataclass(frozen=True, eq=False)
class Ridge:
    """shape(weights · (1, z)) × one of (1, z)."""

    shape: str
    weights: Array
    partner: int = 0


Candidate = Ridge | Node


def with_terms(features: Features, terms: list[Candidate]) -> Features:
    ridges = [term for term in terms if isinstance(term, Ridge)]
    learned = []
    for shape in sorted({ridge.shape for ridge in ridges}):
        group = [ridge for ridge in ridges if ridge.shape == shape]
        weights = {ridge.weights.tobytes(): ridge.weights for ridge in group}  # several may share theirs
        position = {key: i for i, key in enumerate(weights)}
        owners = tuple(position[ridge.weights.tobytes()] for ridge in group)
        partners = tuple(ridge.partner for ridge in group)
        learned.append(Ridges(shape, np.array([list(weights.values())]), partners, owners))
    nodes = [term for term in terms if isinstance(term, Node)]
    return replace(
        features, ridges=(*features.ridges, *learned), formulas=Formulas.of(nodes) if nodes else None
    )


def values_of(terms: list[Candidate], features: Features, states: Array) -> Array:
    """Evaluates terms as (points × terms). A formula that is not a number at every point is 0."""
    linear = replace(features, terms=features.terms[: 1 + len(features.rows)], ridges=())
    X = with_terms(linear, terms).design(states).T[len(linear.terms) :]
    columns = X[np.argsort(np.argsort([_kind(term) for term in terms], kind="stable"))]
    columns[~np.isfinite(columns.sum(axis=1))] = 0
    return columns.T


def _kind(term: Candidate) -> str:
    """Gives a word by which terms sort as `with_terms` groups them, formulas last."""
    return term.shape if isinstance(term, Ridge) else "~"


def inherited(residuals: Residuals, new: Features) -> list[Candidate]:
    """Gives the learned terms of the last policy, in the new coordinates."""
    if not isinstance(residuals.policy, FeaturePolicy):
        return []
    old = residuals.policy.features
    found: list[Candidate] = [*_formulas(residuals.model)] if old.formulas else []
    if not np.array_equal(old.rows, new.rows) or not np.array_equal(old.logged, new.logged):
        return found
    change = np.eye(1 + len(new.rows))
    change[1:] = old.whitener @ np.c_[new.centre - old.centre, new.unwhitener]
    return found + [
        Ridge(ridges.shape, ridges.weights[0, owner] @ change, partner)
        for ridges in old.ridges
        for owner, partner in zip(ridges.owners, ridges.partners, strict=False)
    ]


def offered(
    sample: ErgodicSample,
    residuals: Residuals,
    space: FeatureSpace,
    misfit: Array,
    kept: list[Candidate],
    random: np.random.Generator,
) -> list[Candidate]:
    """Draws candidates, more of them where the `misfit`, with a row for each point, is large."""
    features, states = space.features, residuals.points.states
    z = features.whitener @ (sample.transformed(states) - features.centre[:, None])
    options, known = _options(sample, features), [term for term in kept if isinstance(term, Ridge)]
    ridges = [term.weights[1:] for term in [*known, *options[:: 1 + len(z)]]]
    # Along each state, each control's slope, the ridges that have helped so far, and across the kinks.
    families = [features.unwhitener, space.tail.T, np.array(ridges), *[_across_kinks(sample, features)] * 2]
    directions = np.vstack([part[random.integers(len(part), size=RAMPS)] for part in families if len(part)])
    sizes = np.linalg.norm(misfit, axis=1)
    places = z[:, random.choice(len(sizes), RAMPS, p=sizes / sizes.sum())].T
    along = _turned(random.choice(directions, RAMPS), places, random)
    # None bends more sharply than the points, or next period's nodes, could tell.
    narrowest = np.maximum(
        _spacing(places, along, z[:, : len(sizes) // space.markov_count]),
        np.linalg.norm(along @ _impact(sample, features), axis=1) * residuals.rules.spacing,
    )
    narrowest = np.maximum(narrowest, SHARPEST * np.linalg.norm(sizes) ** (2 / 3))
    formulas = [node for node in _formulas(residuals.model) if node not in kept]
    relatives = _relatives(known, random) if known and len(z) > 1 else []  # on a line, new ramps are as good
    return [*options, *_ramps(places, along, narrowest, random), *relatives, *formulas]


def _turned(directions: Array, places: Array, random: np.random.Generator) -> Array:
    """Turns some of the directions at random, rather outward."""
    outward = _unit(_unit(places) + random.standard_normal(places.shape) / np.sqrt(places.shape[1]))
    return _unit(_unit(directions) + random.choice(TURNS, (len(places), 1)) * outward)


def _spacing(places: Array, along: Array, z: Array) -> Array:
    """Gives how far from each place, along its direction, one must go to pass a few points."""
    neighbours = min(NEIGHBOURS * len(z), z.shape[1] - 1)
    distances = np.abs(along @ z - (along * places).sum(axis=1, keepdims=True))
    return np.partition(distances, neighbours, axis=1)[:, neighbours]


def _ramps(places: Array, along: Array, narrowest: Array, random: np.random.Generator) -> list[Ridge]:
    """Makes smooth hinges through these places, each rising away from the centre."""
    count, size = places.shape
    offsets = (along * places).sum(axis=1)
    widths = WIDEST * (narrowest / WIDEST) ** random.random(count)
    weights = np.c_[-offsets, along] * (np.where(offsets < 0, -1, 1) / widths)[:, None]
    partners = random.integers(1, size + 1, count) * random.integers(min(size, 2), size=count)
    return [Ridge("ramp", *pair) for pair in zip(weights, partners.tolist(), strict=True)]


def _relatives(known: list[Ridge], random: np.random.Generator) -> list[Ridge]:
    """Gives ridges that have helped other partners. Half are also shifted, and made wider or narrower."""
    found = []
    for position, parent in enumerate(random.integers(len(known), size=RAMPS)):
        weights = known[parent].weights.copy()
        if position % 2:
            weights[0] += random.standard_normal()
            weights *= random.uniform(2 / 3, 3 / 2)
        found.append(Ridge(known[parent].shape, weights, int(random.integers(len(weights)))))
    return found


def _across_kinks(sample: ErgodicSample, features: Features) -> Array:
    """Gives the slope of each gap in z, near its zero."""
    slopes = []
    for gap in sample.gaps:
        near = np.argsort(np.abs(gap))[: len(gap) // 4]
        X = np.c_[np.ones(len(near)), (sample.y[:, near].T - features.centre) @ features.whitener.T]
        slopes.append(np.linalg.lstsq(X.T @ X, X.T @ gap[near])[0][1:])
    return np.array(slopes)


def _impact(sample: ErgodicSample, features: Features) -> Array:
    """Gives how z moves with each normal shock."""
    d, shocks = sample.problem.linear.linearization, sample.model.shocks
    levels = np.where(features.logged, sample.problem.steady.states[features.rows], 1)
    return features.whitener / levels @ d.g_e[features.rows, : len(shocks)] @ shocks.factor


def _unit(rows: Array) -> Array:
    return rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-300)


def _options(sample: ErgodicSample, features: Features) -> list[Ridge]:
    """Makes terms shaped like the price of an option, as a policy is when agents foresee a constraint.

    The argument is a later gap's forecast, in standard deviations of its error.
    """
    periods = sample.usual_periods - max(HORIZONS)
    gaps = towards_rarer_regime(sample.gaps)
    if not len(gaps) or not sample.model.shocks.dimensions or periods < 10 * len(features.rows):
        return []
    X = np.c_[np.ones(periods), (sample.y[:, :periods].T - features.centre) @ features.whitener.T]
    later = np.array([gap[horizon : horizon + periods] for horizon in HORIZONS for gap in gaps]).T
    fit = np.linalg.lstsq(X.T @ X, X.T @ later, rcond=1e-10)[0]
    fit /= np.maximum((later - X @ fit).std(axis=0), 1e-3 * later.std(axis=0) + 1e-300)
    found = [
        Ridge(shape, weights, partner)
        for weights in fit.T
        for shape in ("option", "step", "bump")
        for partner in range(X.shape[1])
    ]
    return found[:RAMPS]


def _formulas(model: Model) -> list[Node]:
    """Gives the model's own nonlinear formulas of today's states, and their logarithms."""
    passive = {model.nodes[name] for name, rows in model.states.rows.items() if model.passive[rows].any()}
    known: dict[Node, None] = {}
    for node in needed_for(model.residuals + model.transitions):
        is_possible = (
            node.op in ("constant", "state", *OPERATIONS) and not node.length and node not in passive
        )
        if is_possible and all(arg in known for arg in node.args):
            known[node] = None
    found = [node for node in known if node.args and node.depends][-MOST_FORMULAS // 2 :]
    return found + [model.graph.apply("log", node) for node in found if node.op not in ("exp", "log")]
