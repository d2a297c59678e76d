"""Step 3 of a round: choosing a policy's terms. Further ones are learned where the first fall short.

Learned terms are scored by the last policy's error on points that it was not fitted on.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gssa_cli.numerics import Array
from gssa_cli.numerics.parallel import gram
from gssa_cli.solvers.projection import candidates
from gssa_cli.solvers.projection.candidates import Ridge
from gssa_cli.solvers.projection.galerkin import Projection
from gssa_cli.solvers.projection.problem import POINTS_A_TERM, ROUNDING, Plan
from gssa_cli.solvers.projection.residuals import Residuals
from gssa_cli.solvers.projection.sample import ErgodicSample
from gssa_cli.solvers.projection.spaces import FeatureSpace
from gssa_cli.solvers.projection.terms import hinges, polynomial_space

PROGRESS = 0.3  # a higher degree that leaves less of the error is doing well alone
BEYOND = 0.3  # of the goal: once candidates are at hand, a few more cost little
NEGLIGIBLE = 0.01  # an error this far below the move that is due says nothing yet
# A penalty keeps a ridge that few points support from mimicking an explosive solution at the sample's edge.
# It falls with the error, which it would otherwise come to limit.
PENALTY = 0.03
MOST_PENALTY = 1e-5
LEAST_GAIN = 0.005  # of the squared error, that one term must remove


def projections(
    sample: ErgodicSample, residuals: Residuals, plan: Plan, random: np.random.Generator
) -> Iterator[Projection]:
    """Yields the projection with newly learned terms, if any help, and then the one without them."""
    space = polynomial_space(sample, residuals, plan.degree, plan.most_terms)
    if not isinstance(space, FeatureSpace) or not len(sample.rows):
        yield Projection(residuals, space)
        return
    space = replace(
        space, features=replace(space.features, ridges=hinges(sample, residuals, space.features, plan.degree))
    )
    projection = Projection(residuals, space)
    room = len(residuals.weights) // (space.markov_count * POINTS_A_TERM) - space.size
    most = min(plan.most_learned * (1 + sample.is_tilted), room)  # a tilted sample is about twice as wide
    regression, features = projection.regression, space.features
    kept = candidates.inherited(residuals, features)
    if most <= 0 or (plan.goal == np.inf and not kept):
        yield projection
        return

    left = regression.unexplained(residuals.u)
    error, goal = float(np.linalg.norm(left)), _goal(projection, left, plan, sample.is_tilted)
    offered = candidates.offered(sample, residuals, space, left, kept, random) if error > goal else []
    if not (pool := kept + offered):
        yield projection
        return

    states = np.hstack([residuals.points.states, sample.extremes])  # a formula must be a number at all
    values = candidates.values_of(pool, features, states)[: len(left)]
    penalty = min(PENALTY * error, MOST_PENALTY)
    penalties = (
        penalty * np.array([isinstance(term, Ridge) for term in pool])
        + ROUNDING * regression.weights @ values**2
    )
    targets = residuals.index / residuals.units.unit - residuals.u
    selection = ForwardRegression(
        regression.unexplained(values),
        penalties,
        regression.unexplained(targets - regression.fitted(regression.fit(targets))),
        space.markov_count,
    )
    selection.extend(len(kept), most * 3 // 4 if offered else most, error**2, 0)
    count = len(selection.chosen)
    selection.extend(len(pool), most, 0, goal * BEYOND)

    def with_terms(chosen: list[int]) -> Projection:
        wider = candidates.with_terms(features, [pool[position] for position in chosen])
        edges = sample.straight_edge(residuals.points.states[:, : len(left) // space.markov_count])
        return Projection(residuals, replace(space, features=wider, penalty=penalty, edges=edges))

    if len(selection.chosen) > count:
        yield with_terms(selection.chosen)
    yield with_terms(selection.chosen[:count]) if count else projection


def _goal(projection: Projection, left: Array, plan: Plan, is_tilted: bool) -> float:
    """Gives the size of what is `left` of u at which the equations would have the mean error that is
    wanted.
    """
    residuals, regression = projection.residuals, projection.regression
    wanted = plan.goal / (100 if is_tilted else 1)  # there, errors add up over some hundred periods
    if plan.is_patient and wanted:
        wanted = max(wanted, PROGRESS * float((regression.weights @ np.abs(residuals.errors)).mean()))
    expected = (np.sqrt(regression.weights) @ np.abs(regression.unexplained(residuals.errors))).mean()
    due = np.linalg.norm(regression.projected(residuals.u))
    return float(
        max(
            wanted * np.linalg.norm(left) / (expected + 1e-300),
            NEGLIGIBLE * due,
            ROUNDING,
        )
    )


class ForwardRegression:
    """Gram-Schmidt on cross-products, in every Markov state at once.

    Z holds the candidates, with a row for each point. The even and the odd points are kept apart, since a
    candidate's gain counts only as far as both halves agree on it.
    """

    def __init__(self, Z: Array, penalties: Array, targets: Array, markov_count: int) -> None:
        halves = np.c_[Z, targets].reshape(markov_count, -1, 2, Z.shape[1] + targets.shape[1])
        self._count, self._penalties = Z.shape[1], penalties / markov_count + 1e-300
        # Arrays have the axes (halves × Markov states × ...). Each term takes SᵀO + OᵀS off the
        # cross-products.
        self._first = np.array(
            [[gram(np.ascontiguousarray(one[:, half])) for one in halves] for half in (0, 1)]
        )
        self._S, self._O = (
            np.zeros((2, markov_count, 0, halves.shape[3])),
            np.zeros((markov_count, 0, halves.shape[3])),
        )
        self._squares = np.diagonal(self._first.sum(axis=0), axis1=1, axis2=2).copy()
        self._products = self._first[:, :, self._count :, : self._count].copy()
        self.chosen: list[int] = []

    @property
    def error(self) -> float:
        return float(np.sqrt(max(self._squares[:, self._count :].sum(), 0)))

    def extend(self, among: int, most: int, squared_error: float, goal: float) -> None:
        """Picks from the first `among` candidates.

        A gain is judged beside `squared_error`, or what is left.
        """
        while among and len(self.chosen) < most and self.error > goal:
            squares = np.maximum(self._squares[:, : self._count], 0) + self._penalties
            gains = (4 * self._products.prod(axis=0).sum(axis=1) / squares).sum(axis=0)
            gains[self.chosen] = 0
            best = int(np.argmax(gains[:among]))
            if not gains[best] > LEAST_GAIN * (squared_error or self.error**2):
                return
            self._add(best)

    def _add(self, position: int) -> None:
        S, O, count, at = self._S, self._O, self._count, slice(position, position + 1)  # noqa: E741
        row = self._first[:, :, at] - S[..., at].mT @ O - O[..., at].mT @ S
        square = np.maximum(row[..., at].sum(axis=0), 0) + 1e-3 * self._penalties[position]
        o = row.sum(axis=0) / square
        s = row - row[..., at] * o / 2
        self._products -= s[..., count:].mT * o[..., :count] + o[..., count:].mT * s[..., :count]
        self._squares -= 2 * (s.sum(axis=0) * o)[:, 0]
        self._S, self._O = np.concatenate([S, s], axis=2), np.concatenate([O, o], axis=1)
        self.chosen.append(position)
