"""One period's equations at one state, by Josephy's (1979) form of Newton's method.

Each step solves the linearized equations with their complementarity conditions, so it never crosses a limit.
"""

import math

from gssa_cli.numerics import Array
from gssa_cli.solvers.grid.kernels import Newton, Period
from gssa_cli.solvers.grid.kernels.compiling import are_finite, call, copy, inlined, routine
from gssa_cli.solvers.grid.kernels.expectations import expect

MOST_STEPS = 40
SHORTEST_STEP = 1e-4  # as a share of Newton's
DIFFERENCE = 1e-7  # of a control's size, for its derivative
CHORD = 0.02  # a Jacobian is kept for as long as each step is shorter than this share of the last
NO_PIVOT = 1e-12  # beside the largest entry of its row
MOST_REGIMES = 1024


@routine
def _balance(p: Period, future: Array, room: Newton) -> bool:
    """Evaluates the equations, and tells whether they are numbers. Most controls leave the end state as it
    is."""
    at, x = p.at, p.x
    call(at.find_end, x)
    has_moved = False
    for k in range(at.ends):
        has_moved |= x[at.end + k] != room.end[k]
        room.end[k] = x[at.end + k]
    if has_moved:
        expect(p, future)
    call(at.balance, x)
    x[at.work] += 2
    return are_finite(x, at.side, at.controls + at.pairs)


@routine
def _eliminate(system: Array, pivots: Array, step: Array) -> bool:
    """Solves by Gaussian elimination.

    An unknown that nothing determines stays at 0; a contradiction gives False.
    """
    n, used = len(system), 0
    for column in range(n):
        best = used
        for row in range(used, n):
            if abs(system[row, column]) > abs(system[best, column]):
                best = row
        pivots[column] = -1
        if used == n or not abs(system[best, column]) > NO_PIVOT:
            continue
        for k in range(column, n + 1):
            system[used, k], system[best, k] = system[best, k], system[used, k]
        for row in range(used + 1, n):
            if system[row, column] != 0:
                factor = system[row, column] / system[used, column]
                for k in range(column, n + 1):
                    system[row, k] -= factor * system[used, k]
        pivots[column], used = used, used + 1
    for column in range(n - 1, -1, -1):
        step[column], row = 0.0, pivots[column]
        if row >= 0:
            total = system[row, n]
            for k in range(column + 1, n):
                total -= system[row, k] * step[k]
            step[column] = total / system[row, column]
    left_over = 0.0
    for row in range(used, n):
        left_over += abs(system[row, n])
    return left_over < 1e3 * NO_PIVOT


@routine
def _step_in_regime(room: Newton, sides: Array, pairs: int, regime: int, step: Array) -> int:
    """Gives the step that sets one side of each pair to zero: the second where the regime's bit is set.

    Gives the first pair whose other side would be negative; `pairs` if none would; and -1 if there is no
    step.
    """
    n = len(step)
    for row in range(n):
        side = row + pairs if row >= n - pairs and regime >> (row - n + pairs) & 1 else row
        largest = 1e-300
        for k in range(n):
            largest = max(largest, abs(room.jacobian[side, k]))
        for k in range(n):
            room.system[row, k] = room.jacobian[side, k] / largest
        room.system[row, n] = -sides[side] / largest
    if not _eliminate(room.system, room.pivots, step):
        return -1
    for pair in range(pairs):
        side = n - pairs + pair if regime >> pair & 1 else n + pair
        value, size = sides[side], 0.0
        for k in range(n):
            value += room.jacobian[side, k] * step[k]
            size += abs(room.jacobian[side, k])
        if value < -1e-13 * size:
            return pair
    return pairs


@routine
def _linear_step(room: Newton, sides: Array, pairs: int, step: Array) -> float:
    """Solves the linear complementarity problem by Murty's pivots, or else by trying every regime.

    Gives the size of the step, which is infinite if there is none.
    """
    n, first = len(step), 0
    for pair in range(pairs):
        first |= int(sides[n + pair] < sides[n - pairs + pair]) << pair
    regime, pivots = first, 2 * pairs + 1
    for attempt in range(pivots + min(1 << pairs, MOST_REGIMES) + 1):
        if attempt >= pivots:  # the very last attempt settles for the first regime
            regime = first ^ ((attempt - pivots + 1) % min(1 << pairs, MOST_REGIMES))
        wrong = _step_in_regime(room, sides, pairs, regime, step)
        if wrong == pairs or (wrong >= 0 and attempt >= pivots and regime == first):
            size = 0.0
            for k in range(n):
                size += step[k] ** 2
            return math.sqrt(size)
        regime ^= 1 << wrong if wrong >= 0 else 1 << attempt % max(pairs, 1)
    return math.inf


@inlined
def _differentiate(p: Period, future: Array, room: Newton) -> None:
    """Takes the Jacobian by differences, at the controls at which the equations were last evaluated."""
    at, x = p.at, p.x
    copy(x, at.side, room.sides, 0, len(room.sides))
    for k in range(at.controls):
        room.sizes[k] = abs(room.start[k]) + x[at.scale + k]
        for difference in (DIFFERENCE, -DIFFERENCE):
            x[at.control + k] = room.start[k] + difference * room.sizes[k]
            if _balance(p, future, room):
                break
        for side in range(len(room.sides)):
            room.jacobian[side, k] = (x[at.side + side] - room.sides[side]) / difference
        x[at.control + k] = room.start[k]


@inlined
def solve_equations(p: Period, future: Array, room: Newton, tolerance: float) -> bool:
    """Starts from the controls in the registers, and ends with a step below the tolerance."""
    at, x, n = p.at, p.x, p.at.controls
    sides = x[at.side : at.side + n + at.pairs]
    room.end[0] = -1
    if not _balance(p, future, room):
        return False
    size, left = 0.0, math.inf
    for _ in range(MOST_STEPS):
        copy(x, at.control, room.start, 0, n)
        is_chord, share = left < CHORD * size, 1.0
        if is_chord:
            copy(room.check, 0, room.step, 0, n)
            size = left
        else:
            _differentiate(p, future, room)
            size = _linear_step(room, room.sides, at.pairs, room.step)
        if not size < 1e300:
            return False
        while True:
            for k in range(n):
                x[at.control + k] = room.start[k] + share * room.step[k] * room.sizes[k]
            if size < tolerance:
                return True
            # Deuflhard's test compares steps and not residuals, so the equations' units do not matter.
            left = _linear_step(room, sides, at.pairs, room.check) if _balance(p, future, room) else math.inf
            if left <= (1 - share / 4) * size:
                break
            if is_chord:  # the old Jacobian no longer serves
                copy(room.start, 0, x, at.control, n)
                _balance(p, future, room)
                left = math.inf
                break
            share /= 2
            if share < SHORTEST_STEP * min(1.0, 1 / size):
                return False
        if left < tolerance:
            for k in range(n):
                x[at.control + k] += room.check[k] * room.sizes[k]
            return True
    return False
