"""From the state in which a period ends to the states in which the next begins: backward for expectations,
and forward for distributions."""

import math

from gssa_cli.numerics import Array
from gssa_cli.solvers.grid.kernels import AGE_AXIS, MARKOV_AXIS, Period
from gssa_cli.solvers.grid.kernels.compiling import call, copy, fill, flat, inlined, routine
from gssa_cli.solvers.grid.kernels.interpolation import interpolate, lottery, place, polynomial

NEGLIGIBLE = 1e-14  # a probability
MOST_LAW_STEPS = 50
LAW_TOLERANCE = 1e-11


@routine
def solve_laws(p: Period, tomorrow: Array) -> None:
    """Solves laws of motion that use next period's variables, by a secant method on each state."""
    at, x = p.at, p.x
    last = p.ends.stencil  # no end state is tabulated under such laws, so this room is free
    for a in range(MARKOV_AXIS + 1, at.axes):
        x[at.ahead + a] = x[at.point + a]
    for step in range(MOST_LAW_STEPS):
        x[at.work] += interpolate(p.states, tomorrow, x, at.ahead, at.interpolated)
        copy(x, at.ahead, last[0], at.axes, at.axes)
        call(at.move, x)
        largest = 0.0
        for a in range(MARKOV_AXIS + 1, at.axes):
            guess = last[0, at.axes + a]
            gap = x[at.ahead + a] - guess
            if step and gap != last[1, a] and guess != last[0, a]:
                x[at.ahead + a] = guess - gap * (guess - last[0, a]) / (gap - last[1, a])
            last[0, a], last[1, a] = guess, gap
            width = p.states.nodes[a, p.states.axes[a].count - 1] - p.states.nodes[a, 0]
            largest += abs(gap) / (width + abs(guess) + 1e-300)
        if not largest > LAW_TOLERANCE:
            return
    fill(x, at.interpolated, at.carries, math.nan)
    x[at.ahead + at.axes - 1] = math.nan


@inlined
def _draw(p: Period, tomorrow: Array, node: int) -> float:
    """Sets the shocks of a node and the states that follow, and gives the node's probability."""
    at, x = p.at, p.x
    x[at.node] = at.first_node + node
    call(at.draw, x)
    if at.is_implicit and x[at.weight + 1] > NEGLIGIBLE:
        solve_laws(p, tomorrow)
    return x[at.weight + 1]


@inlined
def _transit(p: Period, markov: int) -> float:
    """Sets tomorrow's Markov state, and gives its probability."""
    p.x[p.at.ahead + MARKOV_AXIS] = markov + 1
    call(p.at.transit, p.x)
    return p.x[p.at.weight]


@routine
def integrate(p: Period, tomorrow: Array) -> None:
    """Computes the expectations at the end state in the registers, from tomorrow's carried values."""
    at, x = p.at, p.x
    is_next_markov_known = at.is_tabulated and at.is_separable  # `tabulate` then sums over the chain itself
    fill(x, at.expected, at.expectations, 0.0)
    if x[at.end + AGE_AXIS] == at.horizon:
        return
    for markov in range(1 if is_next_markov_known else at.markov_states):
        probability = 1.0 if is_next_markov_known else _transit(p, markov)
        if abs(probability) < NEGLIGIBLE:
            continue
        for node in range(at.nodes):
            weight = probability * _draw(p, tomorrow, node)
            if not abs(weight) < NEGLIGIBLE:
                if not at.is_implicit:
                    x[at.work] += interpolate(p.states, tomorrow, x, at.ahead, at.interpolated)
                call(at.integrate, x)
                for k in range(at.expectations):
                    x[at.expected + k] += weight * x[at.integrand + k]


@inlined
def expect(p: Period, future: Array) -> None:
    """Sets the expectations at the end state. `future` has their table, their polynomial in each Markov
    state, or else tomorrow's carried values."""
    at, x = p.at, p.x
    if at.is_tabulated:
        x[at.work] += interpolate(p.ends, future, x, at.end, at.expected)
    elif at.is_polynomial:
        row = future[int(x[at.end + MARKOV_AXIS]) - 1]
        polynomial(row, p.ends.stencil, x, at.end + 2, at.ends - 2, at.expected, at.expectations)
    else:
        integrate(p, future)


@routine
def tabulate(
    p: Period, given: Array, tomorrow: Array, first: int, last: int, table: Array, room: Array
) -> None:
    """Writes these rows of the table of expectations, which cover whole ages, for each economy in `given`.

    Where the chain is separable, each row first gets the expectation given tomorrow's Markov state.
    """
    at, x = p.at, p.x
    line, older = p.ends.axes[at.ends - 1].count, p.ends.axes[AGE_AXIS].stride * (at.horizon > 0)
    for economy in range(len(given)):
        copy(given[economy], 0, x, at.given, at.givens)
        call(at.prepare, x)
        carried, inner = tomorrow[economy], room if at.is_separable else table[economy]
        for start in range(first, last, line):
            place(p.ends, start, x, at.end)
            copy(x, at.end, x, at.ahead, at.axes if at.is_aligned else MARKOV_AXIS + 1)
            x[at.ahead + AGE_AXIS] += at.horizon > 0
            for row in range(start, start + line):
                x[at.end + at.ends - 1] = p.ends.nodes[at.ends - 1, row - start]
                # The end state is a point of the grid.
                if at.is_aligned and x[at.end + AGE_AXIS] != at.horizon:
                    x[at.ahead + at.axes - 1] = x[at.end + at.ends - 1]
                    for k in range(at.carries):
                        x[at.interpolated + k] = carried[row + older, k]
                    call(at.integrate, x)
                    for k in range(at.expectations):
                        inner[row, k] = x[at.integrand + k]
                else:
                    x[at.ahead + MARKOV_AXIS] = x[at.end + MARKOV_AXIS]
                    integrate(p, carried)
                    copy(x, at.expected, inner[row], 0, at.expectations)
        x[at.work] += last - first
        if at.is_separable:
            _mix(p, flat(room), flat(table[economy]), first, last, at.expectations, False)


@routine
def _mix(
    p: Period, source: Array, target: Array, first: int, last: int, width: int, is_forward: bool
) -> None:
    """Multiplies by the chain's transition matrix, or forward by its transpose."""
    at, block = p.at, p.ends.axes[MARKOV_AXIS].stride
    fill(target, first * width, (last - first) * width, 0.0)
    for start in range(first, last, block):
        place(p.ends, start, p.x, at.end)
        if p.x[at.end + AGE_AXIS] == at.horizon:
            continue
        for markov in range(at.markov_states):
            probability = _transit(p, markov)
            if not abs(probability) < NEGLIGIBLE:
                other = start + (markov + 1 - int(p.x[at.end + MARKOV_AXIS])) * block
                given, taken = (start, other) if is_forward else (other, start)
                for k in range(block * width):
                    target[taken * width + k] += probability * source[given * width + k]


@routine
def arrive(p: Period, given: Array, ended: Array, begun: Array, room: Array) -> None:
    """Moves each economy's mass from the end states to next period's states. Those at the last age leave."""
    at, x, size = p.at, p.x, ended.shape[1]
    is_plain = at.is_aligned and not at.horizon
    for economy in range(len(given)):
        copy(given[economy], 0, x, at.given, at.givens)
        call(at.prepare, x)
        target = begun[economy]
        if at.is_separable:
            _mix(p, flat(ended[economy]), flat(target if is_plain else room), 0, size, 1, True)
        if is_plain:
            continue
        fill(target, 0, len(target), 0.0)
        for row in range(size):
            mass = room[row] if at.is_separable else ended[economy, row]
            if mass == 0:
                continue
            place(p.ends, row, x, at.end)
            x[at.ahead + MARKOV_AXIS] = x[at.end + MARKOV_AXIS]
            for markov in range(
                (1 if at.is_separable else at.markov_states) * (x[at.end + AGE_AXIS] != at.horizon)
            ):
                moving = mass if at.is_separable else mass * _transit(p, markov)
                for node in range(at.nodes):
                    weight = moving * _draw(p, p.ends.stencil, node)
                    for k in range(lottery(p.states, x, at.ahead)):
                        target[int(p.states.stencil[0, k])] += weight * p.states.stencil[1, k]


@routine
def successors(p: Period, tomorrow: Array, points: Array, outcomes: Array, found: Array) -> None:
    """For each outcome and draw, writes the draw's probability, tomorrow's coordinates and the shocks."""
    at, x = p.at, p.x
    for i in range(len(points)):
        copy(points[i], 0, x, at.point, at.axes)
        copy(outcomes[i], 0, x, at.control, at.extra - at.control)
        call(at.prepare, x)
        for markov in range(at.markov_states):
            probability = _transit(p, markov) if x[at.end + AGE_AXIS] != at.horizon else 0.0
            for node in range(at.nodes):
                row = found[i, markov * at.nodes + node]
                row[0] = probability * _draw(p, tomorrow, node) if probability > NEGLIGIBLE else 0.0
                copy(x, at.ahead, row, 1, at.axes)
                copy(x, at.shock, row, 1 + at.axes, at.shocks)
