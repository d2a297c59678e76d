"""Carroll's (2006) endogenous grid method, along the last axis of the grid.

For each end state, a formula gives the state from which it is chosen. The controls are then interpolated
between those states. Beyond the state that leads to the limit, the constraint binds.
"""

import math

from gssa_cli.numerics import Array
from gssa_cli.solvers.grid.kernels import Period, Results
from gssa_cli.solvers.grid.kernels.compiling import call, copy, inlined, routine
from gssa_cli.solvers.grid.kernels.expectations import expect
from gssa_cli.solvers.grid.kernels.interpolation import locate, place, slope_between


@routine
def decide_by_endogenous_points(
    p: Period, given: Array, future: Array, found: Array, results: Results, first: int
) -> int:
    """Solves whole lines of the grid from the row `first`. The results hold one economy after another.

    Gives the number of states that no formula covers. They get NaN, and are left to Newton's method.
    """
    at, x = p.at, p.x
    size, rows, left = p.states.axes[at.axes - 1].count, len(results.carried) // len(given), 0
    for start in range(0, len(results.carried), size):
        table = future[start // rows]
        copy(given[start // rows], 0, x, at.given, at.givens)
        place(p.states, first + start % rows, x, at.point)
        call(at.prepare, x)
        count = _endogenous_points(p, table, found)
        _add_slopes(found, count, at.controls)
        left += _interpolate_line(p, table, found, count, results, start)
    return left


@inlined
def _endogenous_points(p: Period, future: Array, found: Array) -> int:
    """Lists the states in ascending order in found[0], and below them the controls. Gives their number.

    A fitted expectation need not be monotone, so a state that does not lie beyond the last is left out.
    """
    at, x, axis = p.at, p.x, p.at.ends - 1
    state, end, control, expected = at.point + at.axes - 1, at.end + axis, at.control, at.expected
    invert, controls, expectations = at.invert, at.controls, at.expectations
    call(at.find_limit, x)
    limit, nodes, size = x[at.limit], p.ends.nodes[axis], p.ends.axes[axis].count
    low, high, at_limit = (-math.inf, limit, size) if at.is_limit_above else (limit, math.inf, -1)
    x[end] = nodes[0]
    corner, between, _ = locate(p.ends, x, at.end)
    count, last = 0, -math.inf
    for j in range(-1, size + 1):
        if not (abs(limit) < math.inf if j == at_limit else 0 <= j < size and low < nodes[j] < high):
            continue
        x[end] = limit if j == at_limit else nodes[j]
        if j == at_limit or between:
            expect(p, future)
        else:
            for k in range(expectations):
                x[expected + k] = future[corner + j, k]
        call(invert, x)
        total = found[0, count] = x[state]
        for k in range(controls):
            found[1 + k, count] = x[control + k]
            total += x[control + k]
        if x[state] > last and total - total == 0:
            count, last = count + 1, x[state]
    x[at.work] += 2 * size
    return count


@routine
def _add_slopes(found: Array, count: int, controls: int) -> None:
    """Writes the slopes of Steffen's cubic below the controls. At both ends it is the secant."""
    states = found[0]
    for k in range(controls if count > 1 else 0):
        values, slopes = found[1 + k], found[1 + controls + k]
        slopes[0] = before = (values[1] - values[0]) / (states[1] - states[0])
        for j in range(1, count - 1):
            after = (values[j + 1] - values[j]) / (states[j + 1] - states[j])
            slopes[j] = slope_between(before, after, states[j] - states[j - 1], states[j + 1] - states[j])
            before = after
        slopes[count - 1] = before


@inlined
def _interpolate_line(
    p: Period, future: Array, found: Array, count: int, results: Results, start: int
) -> int:
    """Fills the results of one line of the grid, and gives the number of states that are left."""
    at, x, nodes = p.at, p.x, p.states.nodes[p.at.axes - 1]
    state, control, carried, conclude = at.point + at.axes - 1, at.control, at.carried, at.conclude
    controls, carries, limit = at.controls, at.carries, x[at.limit]
    width = results.outcomes.shape[2] - 1 if len(results.outcomes) else 0
    low, high = -math.inf, math.inf  # between these states the constraint is slack
    if abs(limit) < math.inf:
        edge = found[0, count - 1 if at.is_limit_above else 0]
        low, high = (math.inf, -math.inf) if not count else (low, edge) if at.is_limit_above else (edge, high)
        x[at.end + at.ends - 1] = limit
        expect(p, future)
    cell, left = 0, 0
    for position in range(p.states.axes[at.axes - 1].count):
        x[state] = s = nodes[position]
        if low <= s <= high and count > 1:
            while cell < count - 2 and found[0, cell + 1] < s:
                cell += 1
            h = found[0, cell + 1] - found[0, cell]
            t = (s - found[0, cell]) / h
            bend = t * (1 - t) if 0 < t < 1 else 0.0
            for k in range(controls):
                value, rise = found[1 + k, cell], found[1 + k, cell + 1] - found[1 + k, cell]
                first, second = found[1 + controls + k, cell], found[1 + controls + k, cell + 1]
                x[control + k] = (
                    value + t * rise + bend * ((1 - t) * (h * first - rise) - t * (h * second - rise))
                )
        elif at.constrain and not low <= s <= high:
            call(at.constrain, x)
        else:
            x[control] = math.nan
        call(conclude, x)
        row, total = start + position, 0.0
        for k in range(controls):
            results.chosen[row, 0, k] = (
                x[control + k] if x[control] == x[control] else results.chosen[row, 0, k]
            )
            total += x[control + k]
        for k in range(carries):
            results.carried[row, k] = x[carried + k] + (total - total)
        if width:
            results.outcomes[row, 0, 0] = 1.0
            for k in range(width):
                results.outcomes[row, 0, 1 + k] = x[control + k]
        left += total - total != 0
    return left
