"""Reading a table between its points, and spreading mass over them.

Along each axis the interpolant is Steffen's (1990) cubic. It is smooth and of third order, and yet never
overshoots at a kink or a jump. Beyond the last node it is a straight line, or else flat.
"""

import math

from gssa_cli.numerics import Array
from gssa_cli.solvers.grid.kernels import Grid
from gssa_cli.solvers.grid.kernels.compiling import dot, fill, routine

AT_NODE = 1e-9  # a point this close to a node, as a share of the cell, is at it


@routine
def place(grid: Grid, row: int, x: Array, first: int) -> None:
    """Writes the coordinates of a table's row to the registers."""
    for a in range(len(grid.axes)):
        axis = grid.axes[a]
        x[first + a] = grid.nodes[a, row // axis.stride % axis.count]


@routine
def locate(grid: Grid, x: Array, first: int) -> tuple[int, int, int]:
    """Finds a point's cell. Gives the row of its lowest corner, the number of axes on which the point lies
    between nodes, and the last of those. A coordinate that is not a number gives the row -1."""
    row, between, last = 0, 0, 0
    for a in range(len(grid.axes)):
        axis, value = grid.axes[a], x[first + a]
        i, share = axis.cell, 0.0
        if axis.count > 1 and value != grid.nodes[a, i]:
            i = min(i, axis.count - 2)
            if i + 2 < axis.count and grid.nodes[a, i + 1] <= value < grid.nodes[a, i + 2]:
                i += 1
            elif not grid.nodes[a, i] <= value < grid.nodes[a, i + 1]:
                if value != value:
                    return -1, 0, 0
                i, above = 0, axis.count - 1
                while above - i > 1:
                    middle = (i + above) // 2
                    i, above = (middle, above) if grid.nodes[a, middle] <= value else (i, middle)
            share = (value - grid.nodes[a, i]) / (grid.nodes[a, i + 1] - grid.nodes[a, i])
            share = min(max(share, 0.0), 1.0) if axis.is_flat_outside else share
            if abs(share - 1) < AT_NODE:
                i, share = i + 1, 0.0
            elif abs(share) < AT_NODE:
                share = 0.0
            else:
                between, last = between + 1, a
        axis.cell, axis.share = i, share
        row += i * axis.stride
    return row, between, last


@routine
def slope_between(before: float, after: float, width_before: float, width_after: float) -> float:
    """Gives the slope at a node, from the secants on its two sides: the parabola's, unless that would
    overshoot."""
    if before * after <= 0:
        return 0.0
    parabola = (before * width_after + after * width_before) / (width_before + width_after)
    return math.copysign(min(abs(parabola), 2 * abs(before), 2 * abs(after)), after)


@routine
def cubic(v0: float, v1: float, v2: float, v3: float, h0: float, h1: float, h2: float, t: float) -> float:
    """Gives the value at the share t of the way from v1 to v2. The h are the widths of the three cells.

    A value that is NaN is missing, as it is beyond the grid or where no choice is feasible.
    """
    s0, s1, s2 = (v1 - v0) / h0, (v2 - v1) / h1, (v3 - v2) / h2
    if s1 != s1:
        return v2 - (1 - t) * h1 * s2 if v2 == v2 else v1 + t * h1 * s0
    if t < 0 or t > 1 or (s0 != s0 and s2 != s2):
        return v1 + t * (v2 - v1)
    left, right = slope_between(s0, s1, h0, h1), slope_between(s1, s2, h1, h2)
    if s0 != s0:
        left = 2 * s1 - right
    elif s2 != s2:
        right = 2 * s1 - left
    return v1 + t * h1 * (left + t * (3 * s1 - 2 * left - right + t * (left + right - 2 * s1)))


@routine
def _widths(grid: Grid, a: int) -> tuple[float, float, float]:
    i, nodes = grid.axes[a].cell, grid.nodes
    before = nodes[a, i] - nodes[a, i - 1] if i > 0 else math.nan
    after = nodes[a, i + 2] - nodes[a, i + 1] if i + 2 < grid.axes[a].count else math.nan
    return before, nodes[a, i + 1] - nodes[a, i], after


@routine
def interpolate(grid: Grid, table: Array, x: Array, first: int, result: int) -> int:
    """Writes the table's columns at the point in the registers from `first`. Gives a measure of the work."""
    row, between, a = locate(grid, x, first)
    if row < 0:
        fill(x, result, table.shape[1], math.nan)
    elif between == 0:
        for column in range(table.shape[1]):
            x[result + column] = table[row, column]
    elif between == 1:
        h0, h1, h2 = _widths(grid, a)
        step, t = grid.axes[a].stride, grid.axes[a].share
        below, above = row - step * (h0 == h0), row + step + step * (h2 == h2)
        for column in range(table.shape[1]):
            v0, v1, v2 = table[below, column], table[row, column], table[row + step, column]
            x[result + column] = cubic(v0, v1, v2, table[above, column], h0, h1, h2, t)
    else:
        _across_axes(grid, table, row, x, result)
    return 1 + 3**between // 3


@routine
def _across_axes(grid: Grid, table: Array, corner: int, x: Array, result: int) -> None:
    """Gathers four rows along each axis, and then reduces one axis after another."""
    rows, values, count = grid.stencil[0], grid.stencil[1], 1
    rows[0] = corner
    for a in range(len(grid.axes)):
        axis = grid.axes[a]
        if axis.share != 0:
            below, above = axis.stride * (axis.cell > 0), axis.stride * (1 + (axis.cell + 2 < axis.count))
            for k in range(count - 1, -1, -1):
                row = rows[k]
                rows[4 * k], rows[4 * k + 1] = row - below, row
                rows[4 * k + 2], rows[4 * k + 3] = row + axis.stride, row + above
            count *= 4
    for column in range(table.shape[1]):
        for k in range(count):
            values[k] = table[int(rows[k]), column]
        left = count
        for a in range(len(grid.axes) - 1, -1, -1):
            t = grid.axes[a].share
            if t != 0:
                h0, h1, h2 = _widths(grid, a)
                left //= 4
                for k in range(left):
                    j = 4 * k
                    values[k] = cubic(values[j], values[j + 1], values[j + 2], values[j + 3], h0, h1, h2, t)
        x[result + column] = values[0]


@routine
def polynomial(row: Array, room: Array, x: Array, first: int, count: int, result: int, results: int) -> None:
    """Writes polynomials in `count` registers from `first`. `solvers/grid/polynomials.py` packs their `row`.

    Beyond a ball in the whitened variables z they go on in straight lines, for which each term's slope is
    carried along.
    """
    radius, rank, size, terms, slopes, distance = row[0], int(row[1]), int(row[2]), room[0], room[1], 0.0
    for k in range(rank):
        terms[1 + k] = row[3 + k * (count + 1)]
        for j in range(count):
            terms[1 + k] += row[4 + k * (count + 1) + j] * x[first + j]
        distance += terms[1 + k] ** 2
    share, terms[0], slopes[0] = min(radius / math.sqrt(distance), 1.0), 1.0, 0.0
    for k in range(1, rank + 1):
        terms[k], slopes[k] = share * terms[k], (1 - share) * terms[k]
    factors = 3 + rank * (count + 1)
    for k in range(rank + 1, size):
        i, j = int(row[factors + 2 * k]), int(row[factors + 2 * k + 1])
        terms[k], slopes[k] = terms[i] * terms[j], slopes[i] * terms[j] + terms[i] * slopes[j]
    for k in range(size):
        terms[k] += slopes[k]
    for column in range(results):
        value, sign = dot(terms, row[factors + (2 + column) * size :], size), row[len(row) - results + column]
        x[result + column] = sign * math.exp(value) if sign else value


@routine
def lottery(grid: Grid, x: Array, first: int) -> int:
    """Young's (2010) lottery over the corners of a point's cell, whose mean is the point.

    Gives the number of corners, and leaves their rows and probabilities in the stencil.
    """
    rows, weights, count = grid.stencil[0], grid.stencil[1], 1
    corner, between, last = locate(grid, x, first)
    rows[0], weights[0] = corner, 1.0
    for a in range(last if between == 1 else 0, last + 1 if between else 0):
        axis = grid.axes[a]
        if axis.share != 0:
            share = min(max(axis.share, 0.0), 1.0)
            for k in range(count):
                rows[count + k], weights[count + k] = rows[k] + axis.stride, weights[k] * share
                weights[k] *= 1 - share
            count *= 2
    return count if corner >= 0 else 0


@routine
def interpolate_at(grid: Grid, table: Array, rows: Array) -> None:
    """Each row holds a point's coordinates, and then gets the table's columns there."""
    for i in range(len(rows)):
        interpolate(grid, table, rows[i], 0, len(grid.axes))


@routine
def lotteries_at(grid: Grid, points: Array, rows: Array, weights: Array) -> None:
    """Writes the lottery of each point. The weights must start at zero."""
    for i in range(len(points)):
        for k in range(lottery(grid, points[i], 0)):
            rows[i, k], weights[i, k] = grid.stencil[0, k], grid.stencil[1, k]
