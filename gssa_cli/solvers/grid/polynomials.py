"""Expectations as polynomials in the end state, for models with too many states for a table.

The static problem is the one that a grid solves, so constraints hold exactly. An expectation is smoother than
the policy, and needs no terms for kinks.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from gssa_cli.model.choices.declarations import AGE
from gssa_cli.model.choices.risk import MARKOV
from gssa_cli.numerics import Array
from gssa_cli.numerics.basis import is_moving, monomials, term_count
from gssa_cli.numerics.parallel import slices
from gssa_cli.solvers.grid.discretization import EXACT, ROUGH, UNGUIDED, Discretization
from gssa_cli.solvers.grid.kernels import Effort, Guides, Results
from gssa_cli.solvers.grid.policy import GridPolicy
from gssa_cli.solvers.grid.split import distinct

HIGHEST_DEGREE = 9
MOST_TERMS = 210  # unless degree 2 has more
POINTS_A_TERM = 3
REACH = 1.25  # times the distance of the outermost point, beyond which a polynomial goes on in straight lines
THINNEST = 1e-3  # of a direction in which the standardized end variables count as independent
THIN = 0.2  # a deviation, beside 1, below which a direction may be mere curvature
RIDGE = 1e-9  # for terms that still repeat each other
DRAWS_AT_ONCE = 100_000


def highest_degree(variables: int) -> int:
    return max(d for d in range(1, HIGHEST_DEGREE + 1) if d <= 2 or term_count(variables, d) <= MOST_TERMS)


def most_terms(variables: int) -> int:
    """Gives the most that a polynomial in up to so many variables has."""
    return max(term_count(count, highest_degree(count)) for count in range(variables + 1))


class Scattered(Discretization):
    """A problem without a grid. Each state has a single node, which nothing reads."""

    def __init__(self, *arguments: Any, line: Array | None = None) -> None:
        """A single end variable may have a table, whose nodes are the `line`."""
        self._line = line
        super().__init__(*arguments)

    def _end_nodes(self) -> list[Array]:
        return [] if self._line is None else [self.nodes[AGE], self.nodes[MARKOV], self._line]

    @property
    def terms(self) -> int:
        return most_terms(len(self.program.split.ends) - 2)


@dataclass(frozen=True, eq=False)
class PolynomialPolicy(GridPolicy):
    """A period's policy. Until it is `fitted`, the `guess` itself is the policy."""

    guess: Callable[[Array], Array] = field(kw_only=True)  # the controls at some points, each in a row
    stored: Array | None = None  # the expectations

    @cached_property
    def future(self) -> Array:
        return self.carried if self.stored is None else self.stored

    @property
    def guides(self) -> Guides:
        return UNGUIDED

    @property
    def report_rule(self) -> int:
        return len(self.grid.program.rules) - 1

    def started(self, points: Array, has_outcomes: bool) -> Results:
        results = super().started(points, has_outcomes)
        results.chosen[:, 0] = self.guess(points)
        return results

    def decide(self, points: Array, has_outcomes: bool = True, effort: Effort = EXACT) -> Results:
        return super().decide(points, has_outcomes, ROUGH if self.stored is None else effort)

    def rough_carried(self, points: Array) -> Array:
        return self.decide(points, False, ROUGH).carried

    def rough_variables(self, names: list[str], points: Array) -> Array:
        """With no table to read, it solves the period, and takes the guess only where that fails."""
        outcomes = self.decide(points).outcomes[:, 0, 1:]
        is_lost = np.isnan(outcomes[:, 0])
        outcomes[is_lost] = self.decide(points[is_lost], effort=ROUGH).outcomes[:, 0, 1:]
        return self.values([*map(self.grid.program.problem.formula, names)], points, outcomes)

    def expectations(self, points: Array, outcomes: Array) -> Array:
        """Takes the true expectations after these outcomes, as (points × expectations)."""
        grid, found = self.grid, []
        for rows in slices(len(points), max(DRAWS_AT_ONCE // grid.draws, 1)):
            ahead = self.ahead(points[rows], outcomes[rows], grid.rule)
            means = [*map(ahead.mean, self.integrands(ahead))]
            found.append(np.reshape(means, (len(means), ahead.size)).T)
        return np.vstack(found)

    def fitted(self, ends: Array, expectations: Array) -> "PolynomialPolicy":
        """Stores expectations (Markov states × points × expectations) at end states (points × variables).

        Along one variable they are interpolated, which follows the kinks that discrete shocks leave in them.
        """
        if ends.shape[1] != 1 or not is_moving(ends.T).all():
            return replace(self, stored=_polynomial(ends, expectations))
        values, rows = np.unique(ends[:, 0], return_index=True)
        rows, grid = rows[np.isin(values, distinct(values, 0.1))], self.grid
        line = Scattered(grid.program, grid.nodes, grid.rule, grid.sizes, line=ends[rows, 0])
        return replace(self, grid=line, stored=np.vstack([*expectations[:, rows]]))


def _polynomial(ends: Array, expectations: Array) -> Array:
    """Regresses the expectations on the end states, in each Markov state.

    Each is fitted in levels or in logarithms, and with the degree, that best predicts a point which is left
    out. The result is packed as the kernel `polynomial` reads it.
    """
    centre = ends.mean(axis=0)
    whitener = _without_curvature(ends - centre, whitener_of(ends))
    z, rank = (ends - centre) @ whitener.T, len(whitener)
    degree = max(d for d in range(highest_degree(rank) + 1) if d < 2 or 2 * term_count(rank, d) <= len(z))
    X, factors = _design(z, degree)
    Q, R = np.linalg.qr(np.vstack([X, RIDGE * np.diag(np.linalg.norm(X, axis=0))]))
    signs = np.sign(expectations[:, :1]) * (expectations * expectations[:, :1] > 0).all(axis=1, keepdims=True)
    targets = np.array([expectations, np.log(np.where(signs, signs * expectations, 1))])
    units = np.array([np.ones_like(expectations), np.where(signs, signs * expectations, np.nan)])
    Q, sizes = Q[: len(z)], [term_count(rank, lower) for lower in range(1, degree + 1)]
    weights, errors = Q.T @ targets, []
    for size in sizes:
        residuals = (targets - Q[:, :size] @ weights[:, :, :size]) * units
        errors.append(np.abs(residuals / (1 - (Q[:, :size] ** 2).sum(axis=1))[:, None]).mean(axis=2))
    best, is_logged = np.divmod(np.argmin(np.nan_to_num(np.vstack(errors), nan=np.inf), axis=0)[:, None], 2)
    kept = np.where(is_logged, weights[1], weights[0]) * (np.arange(len(R))[:, None] < np.take(sizes, best))
    radius = REACH * np.linalg.norm(z, axis=1).max()
    head = [radius, rank, len(R), *np.c_[-whitener @ centre, whitener].ravel(), *factors.ravel()]
    rows = zip(np.linalg.solve(R, kept), signs * is_logged, strict=True)
    return np.array([np.concatenate([head, coefficients.T.ravel(), sign[0]]) for coefficients, sign in rows])


def _design(z: Array, degree: int) -> tuple[Array, Array]:
    """Gives the complete polynomial's terms (points × terms), and for each the two whose product it is."""
    terms, rank = monomials(z.shape[1], degree), z.shape[1]
    factors = np.array([(terms[term[:1]], terms[term[1:]]) for term in terms])
    X = np.ones((len(terms), len(z)))
    X[1 : 1 + rank] = z.T
    for term in range(1 + rank, len(terms)):
        X[term] = X[factors[term, 0]] * X[factors[term, 1]]
    return X.T, factors


def _without_curvature(deviations: Array, whitener: Array) -> Array:
    """Drops each thin direction that is only a function of the others, as k and exp(k) together give one."""
    z = deviations @ whitener.T
    is_thin = np.linalg.norm(whitener * deviations.std(axis=0), axis=1) > 1 / THIN
    if not is_thin.any() or 2 * term_count((~is_thin).sum(), 2) > len(z):
        return whitener
    X = _design(z[:, ~is_thin], 2)[0]
    return whitener[~is_thin | ((z - X @ np.linalg.lstsq(X, z)[0]).std(axis=0) > THIN)]


def whitener_of(points: Array) -> Array:
    """Gives the combinations of the columns that are uncorrelated, with a variance of 1, one in each row."""
    scales = np.where(is_moving(points.T), 1 / points.std(axis=0), 0)
    _, sizes, axes = np.linalg.svd((points - points.mean(axis=0)) * scales / len(points) ** 0.5, False)
    return (axes * scales / sizes[:, None])[sizes > THINNEST]
