"""The functions among which a policy is sought."""

import heapq
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from gssa_cli.evaluation.expectations import expected_design, expected_rows
from gssa_cli.evaluation.nodes import Nodes
from gssa_cli.evaluation.simulation import Path
from gssa_cli.model.model import Model
from gssa_cli.numerics import Array
from gssa_cli.numerics.basis import Basis, Monomial, monomials, term_count
from gssa_cli.numerics.machine import Program, Rows, Source
from gssa_cli.policy.adaptive import FeaturePolicy
from gssa_cli.policy.features import Features
from gssa_cli.policy.polynomial import Polynomial
from gssa_cli.policy.protocol import Policy, StateRows
from gssa_cli.solver.adaptive.cloud import Cloud

DEGREE_COST = 1.0  # each further degree is taken to make a term e times smaller


class Space(Protocol):
    """Policies whose controls, or their logarithms where `signs` is not 0, are X(s) B."""

    @property
    def signs(self) -> Array: ...

    @property
    def pages(self) -> int:
        """How many sets of coefficients there are: one for each state of the chain, or one for all."""

    @property
    def size(self) -> int:
        """The columns of X."""

    @property
    def penalties(self) -> Array:
        """On the square of each column's coefficient, beside the mean square of the residuals."""

    def design(self, states: Array, page: int) -> Array:
        """X, as (points × size)."""

    def next_design(self, model: Model, path: Path, nodes: Nodes) -> Array:
        """E[X(s')], as (points × pages·size): each page's columns count the chance of that page."""

    def policy(self, B: Array) -> Policy:
        """From coefficients (pages × size × controls)."""


@dataclass(frozen=True, eq=False)
class PlainSpace:
    """The article's polynomial. With very many states it is far cheaper, because it splits."""

    basis: Basis
    signs: Array
    pages = 1

    @property
    def size(self) -> int:
        return self.basis.size

    @property
    def penalties(self) -> Array:
        return np.zeros(self.size)

    def design(self, states: Array, page: int) -> Array:
        return self.basis.design(states)

    def next_design(self, model: Model, path: Path, nodes: Nodes) -> Array:
        return expected_design(model, self.basis, path, nodes)

    def policy(self, B: Array) -> Policy:
        return Polynomial(self.basis, B[0], False)


@dataclass(frozen=True, eq=False)
class FeatureSpace:
    model: Model
    degree: int
    features: Features
    signs: Array
    tail: Array
    penalties: Array

    @property
    def pages(self) -> int:
        return len(self.model.chain.transition) if self.model.chain else 1

    @property
    def size(self) -> int:
        return self.features.size

    def design(self, states: Array, page: int) -> Array:
        return self.features.design(states, np.full(states.shape[1], page) if page else None)

    def next_design(self, model: Model, path: Path, nodes: Nodes) -> Array:
        def write(program: Program, states: StateRows, source: Source) -> Rows:
            X = program.stack(self.features.write(program, states, source).parts)
            if self.pages == 1:
                return X
            is_page = program.matrix_product(
                lambda _: np.eye(self.pages), self.pages, program.constant(1.0), paged=True
            )
            return program.stack([X * one for one in is_page.split()])

        return expected_rows(model, self.features.form, write, self.features, path, nodes).T

    def policy(self, B: Array) -> Policy:
        return FeaturePolicy(self.degree, self.features, B, self.signs, self.model.chain, self.tail)


def to_index(controls: Array, signs: Array) -> Array:
    """What X B stands for, from (controls × points)."""
    return (
        np.where(signs[:, None] != 0, np.log(controls * signs[:, None]), controls)
        if signs.any()
        else controls
    )


def from_index(index: Array, signs: Array) -> Array:
    controls = index.copy() if signs.any() else index
    controls[signs != 0] = signs[signs != 0, None] * np.exp(index[signs != 0])
    return controls


def tail_slopes(cloud: Cloud, features: Features) -> Array:
    """Slopes of the controls' indices in the bent z, which lead a path back from far away.

    They are the linear solution's. At a kink that holds in one regime only, and the mean slopes along the
    simulation serve instead.
    """
    problem, rows = cloud.simulator.problem, features.rows
    steady, signs = problem.steady, problem.control_signs
    if problem.has_kinks or problem.linear.P is None:
        path = cloud.path.at(cloud.kept[::4])
        y = cloud.transformed(path.states)
        index = np.nan_to_num(to_index(path.controls, signs), posinf=0, neginf=0)
        slopes = np.linalg.solve(cloud.covariance, (y - y.mean(axis=1, keepdims=True)) @ index.T / y.shape[1])
    else:
        slopes = (problem.slope[:, rows] * np.where(features.logged, steady.states[rows], 1)).T
        slopes /= np.where(signs != 0, steady.controls, 1)
    return np.linalg.solve(features.whitener.T, slopes)[: len(rows) - features.straight]


def polynomial_features(
    cloud: Cloud, points: Array, degree: int, most_terms: int, margin: float, curved: Sequence[int]
) -> Features:
    """The tails freeze at `margin` times the distance of the outermost point.

    The `curved` states get ramps in place of powers, and so enter each term once at most.
    """
    order = np.argsort(np.isin(cloud.rows, curved), kind="stable")
    count, straight = len(cloud.rows), int(np.isin(cloud.rows, curved).sum())
    bent = count - straight
    whitener = np.linalg.inv(np.linalg.cholesky(cloud.covariance[np.ix_(order, order)]))[:, np.argsort(order)]
    z = whitener[:bent] @ (cloud.transformed(points) - cloud.centre[:, None])
    radius = margin * float(np.sqrt((z**2).sum(axis=0).max())) or 1.0
    if term_count(bent, degree) <= most_terms:
        terms = list(monomials(bent, degree))
    else:
        curvatures, axes = _curved_directions(cloud, points, np.linalg.inv(whitener)[:, :bent])
        whitener[:bent] = axes.T @ whitener[:bent]
        terms = _leading_terms(curvatures, degree, most_terms)
    for variable in range(bent, count):
        terms += [(*term, variable) for term in terms[: max(most_terms // 2, count)] if len(term) < degree]
    terms.sort(key=lambda term: (len(term), term))
    bounds = cloud.simulator.model.bounds[:, cloud.rows]
    return Features(
        cloud.rows, cloud.logged, bounds, cloud.centre, whitener, radius, tuple(terms), (), straight
    )


def _curved_directions(cloud: Cloud, points: Array, moves: Array) -> tuple[Array, Array]:
    """Axes among the columns of `moves`, and how much the last policy's slope varies along each."""
    signs, count, step = cloud.simulator.problem.control_signs, moves.shape[1], 1e-4
    some = points[:, :: max(points.shape[1] // 200, 1)]
    y = cloud.transformed(some)[:, None] + step * np.c_[moves, np.zeros(len(moves))][:, :, None]
    states = cloud.restored(y.reshape(len(moves), -1), np.tile(some, count + 1))
    index = to_index(cloud.policy.controls(states), signs).reshape(len(signs), count + 1, -1)
    slopes = np.nan_to_num(index[:, :-1] - index[:, -1:], posinf=0, neginf=0)
    slopes /= np.sqrt((slopes**2).sum(axis=1).mean(axis=1) + 1e-20)[:, None, None]
    slopes -= slopes.mean(axis=2, keepdims=True)
    variances, axes = np.linalg.eigh(np.einsum("cip,cjp->ij", slopes, slopes))
    return np.sqrt(np.maximum(variances[::-1], 0) + 1e-30), axes[:, ::-1]


def _leading_terms(curvatures: Array, degree: int, count: int) -> list[Monomial]:
    """All terms up to degree 2 if they fit, and then those in the most curved directions."""
    costs = (DEGREE_COST - np.log(curvatures / curvatures[0])).tolist()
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
