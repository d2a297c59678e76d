"""Least absolute deviations, min |y - Z b|₁ + η |b|₁, with η = 0 for plain LAD."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from gssa_cli.numerics import Array
from gssa_cli.numerics.parallel import for_each, product, slices
from gssa_cli.numerics.regression.design import Design, householder, inverse_triangle
from gssa_cli.numerics.regression.lad_program import Optimum, interior_point, optimal_vertex
from gssa_cli.numerics.regression.least_squares import LeastSquares

Vertices = dict[int, Array]  # for each response, the rows that its last optimum fitted exactly


def by_primal(optimum: Optimum) -> Array:
    """How far each row is from being fitted exactly, read from the primal solution."""
    return optimum.u + optimum.v


def by_dual(optimum: Optimum) -> Array:
    """The same from the dual solution: by complementary slackness, a row with |q| < 1 is fitted exactly."""
    return np.abs(optimum.q)


class LeastDeviations:
    """The penalty is n more rows, η I, with response zero. The rows are then orthonormalized."""

    def __init__(self, design: Design, penalty: float, distance: Callable[[Optimum], Array]) -> None:
        self.vertices: Vertices = {}
        self._design, self._penalty, self._distance = design, penalty, distance
        self._penalty_rows = (penalty * np.diag(design.is_slope))[penalty * design.is_slope > 0]
        self._K = self._whitener(self._penalty_rows)
        self._Q = np.asfortranarray(np.vstack([product(design.Z, self._K), self._penalty_rows @ self._K]))
        self.rank = len(self._K)

    def _whitener(self, extra_rows: Array) -> Array:
        return inverse_triangle(householder(np.vstack([self._design.triangle, extra_rows])))

    @cached_property
    def linear(self) -> LeastSquares:
        """The ridge regression that gives up the same directions: where the penalty outweighs the data."""
        if not self._penalty:
            return LeastSquares(self._design.Z, self._K)
        T, n = self._design.Z.shape
        rows = self._penalty_rows * np.sqrt(n / T)
        K = self._whitener(rows)
        return LeastSquares(self._design.Z, K, lambda b: K @ (K.T @ (rows.T @ (rows @ b))))

    def step(self, residuals: Array, b: Array) -> Array:
        """The estimate for y = Z b + residuals, minus b."""
        responses = np.vstack([residuals, -self._penalty_rows @ b])
        # What least squares leaves can be far below any program's tolerance, so solve for that alone.
        fit = self._Q.T @ responses
        leftover = (responses - self._Q @ fit).T

        def solve(columns: slice) -> None:
            column = columns.start
            size = np.abs(leftover[column]).mean()
            if size > 0:
                fit[:, column] += size * self._optimum(column, leftover[column] / size)

        for_each(solve, slices(len(leftover), 1), leftover.size * self.rank**2)
        return self._K @ fit

    def fit(self, y: Array) -> Array:
        b = self.linear.fit(y)
        return b + self.step(y - self._design.Z @ b, b)

    def _optimum(self, column: int, y: Array) -> Array:
        """From the last vertex if a few pivots will do, as near convergence; else from the interior."""
        last = self.vertices.pop(column, None)
        found = None
        if last is not None and len(last) == self.rank and last.max() < len(y):
            found = optimal_vertex(self._Q, y, last, max_pivots=self.rank + 10)
        if found is None:
            optimum = interior_point(self._Q, y)
            nearest = np.argpartition(self._distance(optimum), self.rank - 1)[: self.rank]
            found = optimal_vertex(self._Q, y, nearest, max_pivots=10)
            if found is None:  # a tie: the optimum is not one vertex
                return optimum.b
        b, self.vertices[column] = found
        return b
