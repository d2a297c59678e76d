"""Least absolute deviations, min |y - Z b|₁ + η |b|₁, with η = 0 for plain LAD.

Simplex pivots give the exact optimum. They start from the response's last vertex, or with many terms from
where splitting leads; if that is too far, they start from the optimum of the interior-point method.
"""

from functools import cached_property

import numpy as np

from gssa_cli.numerics import Array
from gssa_cli.numerics.linalg import lapack, qr_triangle
from gssa_cli.numerics.parallel import for_each, product, slices
from gssa_cli.numerics.regression.design import Design, LeastSquares, inverse_triangle
from gssa_cli.numerics.regression.lad_simplex import Splitting, Vertex, optimal_vertex
from gssa_cli.support.errors import SolveError
from gssa_cli.support.records import record

GAP = 1e-11  # between the two objectives, relative to their size
MAX_STEPS = 200
TO_BOUNDARY = 0.9995
SIGNS = np.array([[-1.0], [1.0]])
Vertices = dict[int, Vertex]  # each response's last optimum

MANY_TERMS = 150  # with fewer, a pivot is too cheap for splitting to pay
SPARE_PIVOTS = 10

# The linear programs of least absolute deviations (the article's section 4.3).
#
#     primal:  min 1ᵀu + 1ᵀv  subject to  Q b + u - v = y,  u ≥ 0,  v ≥ 0
#     dual:    max yᵀq        subject to  Qᵀq = 0,  -1 ≤ q ≤ 1
#
# Q (T × n) should be nearly orthonormal, and y of size 1.


@record
class LadOptimum:
    b: Array
    u: Array
    v: Array
    q: Array


def interior_point(Q: Array, y: Array) -> LadOptimum:
    """Solves both programs at once, by the Frisch-Newton method with Mehrotra's corrector.

    It keeps a feasible point of each, so the gap between their objectives bounds its error.
    """
    T, n = Q.shape
    b = np.zeros(n)
    parts = np.array([np.maximum(y, 0), np.maximum(-y, 0)]) + 0.3  # u and v
    slacks = np.ones((2, T))  # 1 - q and 1 + q; at the optimum, parts * slacks = 0
    for _ in range(MAX_STEPS):
        gap = np.vdot(parts, slacks)
        if gap < GAP * max(parts.sum(), 1):
            break
        newton = _NewtonSystem(Q, y - Q @ b, parts, slacks)
        if newton.is_singular:  # its weights span more digits than there are
            break
        _, d_parts, d_slacks = newton.direction(np.zeros((2, 1)))
        reached = parts + _reach(parts, d_parts) * d_parts, slacks + _reach(slacks, d_slacks) * d_slacks
        centre = (np.vdot(*reached) / gap) ** 3 * gap / (2 * T)
        db, d_parts, d_slacks = newton.direction((centre - d_parts * d_slacks) / slacks)
        primal_step = _reach(parts, d_parts)
        b += primal_step * db
        parts += primal_step * d_parts
        slacks += _reach(slacks, d_slacks) * d_slacks
    if not np.vdot(parts, slacks) < 1e-6 * max(parts.sum(), 1):
        raise SolveError("the LAD program could not be solved", "singular", "Try basis: hermite, or rlad-dp")
    return LadOptimum(b, parts[0], parts[1], (slacks[1] - slacks[0]) / 2)


class _NewtonSystem:
    """The optimality conditions, linearized and reduced to one weighted least-squares problem."""

    def __init__(self, Q: Array, residuals: Array, parts: Array, slacks: Array) -> None:
        self._matrix, self._residuals, self._parts = Q, residuals, parts
        self._dual = (slacks[1] - slacks[0]) / 2
        self._ratios = parts / slacks
        self._weights = 1 / (self._ratios[0] + self._ratios[1])
        weighted = Q * np.sqrt(self._weights)[:, None]
        gram = (weighted.T @ weighted).T
        self._factor, self.is_singular = lapack.dpotrf(gram, overwrite_a=True, clean=False)

    def direction(self, aim: Array) -> tuple[Array, Array, Array]:
        """Gives the changes in b, parts and slacks that head for parts * slacks = aim * slacks."""
        pull = self._residuals - (aim[0] - aim[1])
        db = lapack.dpotrs(self._factor, (self._weights * pull + self._dual) @ self._matrix)[0]
        d_slacks = SIGNS * (self._weights * (pull - self._matrix @ db))
        return db, aim - self._parts - self._ratios * d_slacks, d_slacks


def _reach(values: Array, change: Array) -> float:
    """Gives the longest step, up to 1, that keeps the values positive."""
    return TO_BOUNDARY / max(-(change / values).min(), TO_BOUNDARY)


class LeastDeviations:
    """The penalty is n more rows, η I, with response zero. All rows times the whitener are orthonormal."""

    def __init__(self, design: Design, penalty: float, is_dual: bool) -> None:
        self.vertices: Vertices = {}
        self._design, self._penalty, self._is_dual = design, penalty, is_dual
        self._penalty_rows = (penalty * np.diag(design.is_slope))[penalty * design.is_slope > 0]
        self._whitener = self._whitener_with(self._penalty_rows)
        self.rank = len(self._whitener)
        K = self._whitener
        self._orthonormal = np.vstack([product(design.matrix, K), self._penalty_rows @ K])
        if self.rank < MANY_TERMS:  # long columns are faster to run down than short rows
            self._orthonormal = np.asfortranarray(self._orthonormal)

    def _whitener_with(self, extra_rows: Array) -> Array:
        return inverse_triangle(qr_triangle(np.vstack([self._design.triangle, extra_rows])))

    @cached_property
    def linear(self) -> LeastSquares:
        """The ridge regression that gives up the same directions: where the penalty outweighs the data."""
        if not self._penalty:
            return LeastSquares(self._design.matrix, self._whitener)
        T, n = self._design.matrix.shape
        rows = self._penalty_rows * np.sqrt(n / T)
        K = self._whitener_with(rows)
        return LeastSquares(self._design.matrix, K, lambda b: K @ (K.T @ (rows.T @ (rows @ b))))

    def step(self, residuals: Array, b: Array) -> Array:
        """Gives the estimate for y = Z b + residuals, minus b."""
        responses = np.vstack([residuals, -self._penalty_rows @ b])
        # What least squares leaves can be far below any program's tolerance, so solve for that alone.
        fit = self._orthonormal.T @ responses
        leftover = np.ascontiguousarray((responses - self._orthonormal @ fit).T)
        sizes = np.abs(leftover).mean(axis=1)
        leftover /= np.where(sizes > 0, sizes, 1)[:, None]
        starts = self._starts(leftover)

        def solve(columns: slice) -> None:
            column = columns.start
            if sizes[column] > 0:
                fit[:, column] += sizes[column] * self._optimum(column, leftover[column], starts.get(column))

        for_each(solve, slices(len(leftover), 1), leftover.size * self.rank**2)
        return self._whitener @ fit

    def fit(self, y: Array) -> Array:
        b = self.linear.fit(y)
        return b + self.step(y - self._design.matrix @ b, b)

    def _starts(self, Y: Array) -> dict[int, Array]:
        """Gives, where there is one, the rows of a vertex that should be near its optimum."""
        shape = len(self._orthonormal), self.rank
        last = {j: vertex for j, vertex in self.vertices.items() if (len(vertex.q), len(vertex.b)) == shape}
        if self.rank < MANY_TERMS:
            return {column: vertex.rows for column, vertex in last.items()}
        return dict(enumerate(self._splitting.exact_rows(Y, last)))

    @cached_property
    def _splitting(self) -> Splitting:
        return Splitting(self._orthonormal)

    def _optimum(self, column: int, y: Array, start: Array | None) -> Array:
        self.vertices.pop(column, None)
        vertex = None
        if start is not None:
            vertex = optimal_vertex(self._orthonormal, y, start, max_pivots=self.rank + SPARE_PIVOTS)
        if vertex is None:
            optimum = interior_point(self._orthonormal, y)
            # How far each row is from an exact fit. By complementary slackness, one with |q| < 1 has it.
            distances = np.abs(optimum.q) if self._is_dual else optimum.u + optimum.v
            nearest = np.argpartition(distances, self.rank - 1)[: self.rank]
            vertex = optimal_vertex(self._orthonormal, y, nearest, max_pivots=SPARE_PIVOTS)
            if vertex is None:  # a tie: the optimum is not one vertex
                return optimum.b
        self.vertices[column] = vertex
        return vertex.b
