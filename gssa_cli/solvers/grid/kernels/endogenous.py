"""Carroll's (2006) endogenous grid method, along the last axis of the grid.

For each end state, a formula gives the state from which it is chosen. The controls are then interpolated
between those states. Beyond the state that leads to the limit, the constraint binds.
"""

import math

from gssa_cli.numerics import Array
from gssa_cli.solvers.grid.kernels import Period, are_finite, call, copy, inlined
from gssa_cli.solvers.grid.kernels.expectations import expect
from gssa_cli.solvers.grid.kernels.interpolation import cubic, locate

SLACK, BINDING, UNKNOWN = range(3)


@inlined
def endogenous_points(p: Period, future: Array, found: Array) -> int:
    """Lists each state, in ascending order, with the controls chosen there. Gives their number.

    The registers hold the other coordinates of the line. A fitted expectation need not be monotone, so a
    state that does not lie beyond the one before it is left out.
    """
    at, x = p.at, p.x
    state, end, axis = at.point + at.axes - 1, at.end + at.ends - 1, at.ends - 1
    call(at.find_limit, x)
    limit, size, count = x[at.limit], p.ends.axes[axis].count, 0
    x[end] = p.ends.nodes[axis, 0]
    corner, between, _ = locate(p.ends, x, at.end)
    for j in range(-1, size + 1):
        is_limit = j == (size if at.is_limit_above else -1)
        x[end] = limit if is_limit else p.ends.nodes[axis, min(max(j, 0), size - 1)]
        is_allowed = 0 <= j < size and (x[end] < limit if at.is_limit_above else x[end] > limit)
        if not (is_allowed or (is_limit and abs(limit) < math.inf)):
            continue
        if is_limit or between:
            expect(p, future)
        else:
            copy(future[corner + j], 0, x, at.expected, at.expectations)
        call(at.invert, x)
        if are_finite(x, at.control, at.controls) and (not count or x[state] > found[count - 1, 0]):
            found[count, 0] = x[state]
            copy(x, at.control, found[count], 1, at.controls)
            count += abs(x[state]) < math.inf
    x[at.work] += 2 * size
    return count


@inlined
def choose_between(p: Period, future: Array, found: Array, count: int, cell: int) -> tuple[int, int]:
    """Sets the controls at the state in the registers. Gives how they were found, and the cell to go on
    from."""
    at, x = p.at, p.x
    state = x[at.point + at.axes - 1]
    is_beyond = not count or (state > found[count - 1, 0] if at.is_limit_above else state < found[0, 0])
    if is_beyond and abs(x[at.limit]) < math.inf and at.constrain:
        x[at.end + at.ends - 1] = x[at.limit]
        expect(p, future)
        call(at.constrain, x)
        return BINDING, cell
    if count < 2 or (is_beyond and abs(x[at.limit]) < math.inf):
        return UNKNOWN, cell
    while cell < count - 2 and found[cell + 1, 0] < state:
        cell += 1
    below, above = max(cell - 1, 0), min(cell + 2, count - 1)  # at an end, a width of 0 marks a missing value
    h0, h1 = found[cell, 0] - found[below, 0], found[cell + 1, 0] - found[cell, 0]
    h2, share = found[above, 0] - found[cell + 1, 0], (state - found[cell, 0]) / h1
    for k in range(1, at.controls + 1):
        v1, v2 = found[cell, k], found[cell + 1, k]
        x[at.control + k - 1] = (
            v1 if v1 == v2 else cubic(found[below, k], v1, v2, found[above, k], h0, h1, h2, share)
        )
    return SLACK, cell
