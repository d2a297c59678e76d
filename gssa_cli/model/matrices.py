"""The structure of a square system of equations, in ways that do not depend on its order or its units."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from gssa_cli.numerics import Array, linalg

WELL_SCALED = 1e-7  # a reciprocal condition number. Below it, poor units may be to blame
SINGULAR = 1e-10  # a singular value, in balanced units
NEGLIGIBLE = 1e-8  # an element of a null vector, relative to the largest
NO_ROOT = -1.0271828  # any number that is no root; near -1, as a lead of n periods raises it to the power n
STEPS_IN_A_DOUBLING = 8  # balancing counts in whole steps, so that rounding cannot keep it from ending


def incidence_of(uses: Sequence[Iterable[str]], names: Sequence[str]) -> Array:
    """Gives a mask of the names that each equation uses, as (equations × names)."""
    column = {name: position for position, name in enumerate(names)}
    incidence = np.zeros((len(uses), len(names)), dtype=bool)
    for row, used in zip(incidence, uses, strict=True):
        row[[column[name] for name in used if name in column]] = True
    return incidence


# SciPy has both of the next algorithms, but importing its graphs would add a sixth to a small model's run.


def matched_rows(incidence: Array) -> Array:
    """Finds for each column a row of its own that holds it, or -1 if none is left, by augmenting paths."""
    row_of, column_of = np.full(incidence.shape[1], -1), np.full(len(incidence), -1)
    for first in range(len(incidence)):
        reached_from, rows = np.full(len(row_of), -1), [first]
        for row in rows:  # breadth first, until a column is free
            columns = np.flatnonzero(incidence[row] & (reached_from < 0))
            reached_from[columns] = row
            if len(free := columns[row_of[columns] < 0]):
                column = free[0]
                while column >= 0:
                    row = row_of[column] = reached_from[column]
                    column_of[row], column = column, column_of[row]
                break
            rows += row_of[columns].tolist()
    return row_of


def triangular_blocks(incidence: Array, row_of: Array) -> list[tuple[Array, Array]]:
    """Gives the rows and columns of the smallest blocks, each after those that it uses.

    This is the decomposition of Dulmage and Mendelsohn, with Kosaraju's two searches for strong components.
    """

    def searches(links: Array, starts: Iterable[int]) -> Iterator[list[int]]:
        """Yields what a depth-first search reaches from each new start, in the order in which it leaves."""
        is_new = np.ones(len(links), dtype=bool)
        for start in (start for start in starts if is_new[start]):
            is_new[start], pending, left = False, [start], []
            while pending:
                following = links[pending[-1]] & is_new
                if following[column := int(following.argmax())]:
                    is_new[column] = False
                    pending.append(column)
                else:
                    left.append(pending.pop())
            yield left

    uses = incidence[row_of]
    order = [column for left in searches(uses.T.copy(), range(len(uses))[::-1]) for column in left]
    return [(np.sort(row_of[block]), np.sort(block)) for block in searches(uses, order[::-1])]


def balanced_units(magnitudes: Array, levels: Array) -> Array:
    """Gives a unit for each unknown, such that each has an equation in which its own term is the largest.

    The unit is the level, or the move that this equation passes on from the other units if that is larger.
    An unknown at zero that nothing moves takes the unit in which it matters to those that it moves.
    """

    def steps(sizes: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.round(STEPS_IN_A_DOUBLING * np.log2(sizes))

    rows, columns = np.nonzero(np.isfinite(magnitudes) & (magnitudes > 0))
    sizes = steps(magnitudes[rows, columns])
    costs = np.full(magnitudes.shape, np.inf)
    costs[rows, columns] = -sizes
    try:
        own = linalg.cheapest_assignment(costs)[rows]  # the unknown that each row determines
    except ValueError:
        return np.where(levels > 0, levels, 1)
    gains, units = sizes - steps(magnitudes[rows, own]), steps(levels)
    while True:
        raised = units.copy()
        np.maximum.at(raised, own, units[columns] + gains)
        if np.array_equal(raised, units):
            is_open = np.isinf(units)
            if not is_open.any():
                return np.exp2(np.clip(units / STEPS_IN_A_DOUBLING, -500, 500))
            limits = np.full(len(units), np.inf)
            np.minimum.at(limits, columns, np.where(is_open[own], np.inf, units[own] - gains))
            matters = is_open & np.isfinite(limits)
            raised[matters if matters.any() else np.argmax(is_open)] = limits[matters] if matters.any() else 0
        units = raised


class Equilibrated:
    """A matrix of slopes in units that suit it: the unknowns' levels if they will do, else balanced.

    `magnitudes` are the slopes' sizes before any terms cancel, so that rounding is not taken for a slope.
    """

    def __init__(self, slopes: Array, magnitudes: Array, levels: Array, for_steps: bool = False) -> None:
        """`for_steps` keeps the levels if the matrix is singular in any units, as they say what is short."""
        self._scale(slopes, magnitudes, plain := np.where(levels > 0, levels, 1))
        if self.condition < WELL_SCALED and len(levels) == len(slopes) > 1:
            self._scale(slopes, magnitudes, balanced_units(magnitudes, levels))
            if for_steps and self.condition < SINGULAR:
                self._scale(slopes, magnitudes, plain)

    def _scale(self, slopes: Array, magnitudes: Array, units: Array) -> None:
        sizes = (magnitudes * units).max(axis=1)
        self.units, self.weights = units, 1 / np.where(sizes > np.finfo(float).tiny, sizes, 1)
        self.matrix = self.weights[:, None] * slopes * units
        self._lu, self._pivots, is_singular = linalg.lapack.dgetrf(self.matrix)
        is_regular = not is_singular and len(units) == len(slopes)
        self.condition = linalg.lapack.dgecon(self._lu, 1.0)[0] if is_regular else 0.0

    def solve(self, right: Array) -> Array:
        """Solves for a weighted right side, in the units. Of many solutions it takes the shortest."""
        if self.condition > SINGULAR:
            return linalg.lapack.dgetrs(self._lu, self._pivots, right)[0]
        if np.abs(self.matrix).max() < SINGULAR:
            return np.zeros((len(self.units), *right.shape[1:]))
        return linalg.shortest_solution(self.matrix, right, SINGULAR)

    def null_spaces(self) -> tuple[Array, Array]:
        """Gives as columns the combinations of rows that vanish, and the moves that none feels."""
        if self.condition > WELL_SCALED:
            return np.empty((len(self.units), 0)), np.empty((len(self.units), 0))
        left, values, right = np.linalg.svd(self.matrix)
        return left[:, values < SINGULAR], right[values < SINGULAR].T

    def repeating_rows(self) -> list[int]:
        """Gives those that follow from each other."""
        return np.flatnonzero(np.linalg.norm(self.null_spaces()[0], axis=1) > NEGLIGIBLE).tolist()
