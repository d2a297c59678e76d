"""One period's maximum at one state, for a problem that need not be smooth or concave.

Each combination of the discrete choices is an option. For each, the continuous choices are nested: every
value of an outer one is judged by the best of the inner ones. A choice is scanned over the nodes of its axis,
and the best node is refined by parabolas and golden sections (Brent 1973). Last come the places where a
formula switches, as where not investing spares a fixed cost. Taste shocks then give the options their odds.

Some states of each line of the grid are scanned in full. Any other scan covers the span between the choices
at the states on its two sides, which holds the maximum if the policy is monotone between them.
"""

import math
from typing import Any

from gssa_cli.numerics import Array
from gssa_cli.solvers.grid.kernels import AGE_AXIS, KEEP, SEEK, Period, Search
from gssa_cli.solvers.grid.kernels.compiling import call, copy, fill, inlined, routine
from gssa_cli.solvers.grid.kernels.expectations import expect

GOLDEN = (3 - math.sqrt(5)) / 2
MOST_REFINEMENTS = 40
NEGLIGIBLE_ODDS = -36.0  # in logarithms


@inlined
def _value(p: Period, future: Array, search: Search) -> float:
    """Gives the objective at the choices in the registers. It is -inf where they are not feasible."""
    at, x = p.at, p.x
    call(at.choose, x)
    has_moved = False
    for k in range(at.ends):
        has_moved |= x[at.end + k] != search.end[k]
        search.end[k] = x[at.end + k]
    if has_moved:
        expect(p, future)
    call(at.judge, x)
    x[at.work] += 1
    return x[at.value] if x[at.value] == x[at.value] else -math.inf


@routine
def _nodes_below(nodes: Array, size: int, place: float) -> int:
    below, above = 0, size
    while below < above:
        middle = (below + above) // 2
        below, above = (middle + 1, above) if nodes[middle] <= place else (below, middle)
    return below


@routine
def _begin(line: Any, nodes: Array, low: float, high: float, span: Array, precision: float) -> float:
    """Starts a scan from `low` to `high`, or only over a span and a little beyond. Gives the first place."""
    if span[0] <= span[1]:
        first = _nodes_below(nodes, line.count, min(max(span[0], low), high)) - 1 - line.stride
        last = _nodes_below(nodes, line.count, min(max(span[1], low), high)) + line.stride
        low = max(low, nodes[first]) if first > 0 else low
        high = min(high, nodes[last]) if last < line.count - 1 else high
    line.node, line.stop = _nodes_below(nodes, line.count, low), _nodes_below(nodes, line.count, high)
    line.trials, line.refinements, line.switch, line.precision = 0, -1, 0, precision
    line.value, line.last, line.last_value, line.high = -math.inf, low, -math.inf, high
    line.place = line.left = line.right = low
    return high


@routine
def _scan(line: Any, nodes: Array, place: float, value: float) -> float:
    """Takes in one trial of the scan, and gives the next place, or NaN at its end. The top is tried first."""
    line.trials += 1
    if line.trials == 1:
        line.top_value = value
        if line.last < line.high:
            return line.last
    if line.trials == 3 and value == line.last_value == line.top_value and value > -math.inf:
        line.refinements = MOST_REFINEMENTS  # the choice makes no difference, as to new debt in a default
        return min(max(0.0, line.place), line.high)
    while True:
        if line.right == line.place:
            line.right, line.right_value = place, value
        if value > line.value:
            line.left, line.left_value = line.last, line.last_value
            line.place, line.value, line.right, line.right_value = place, value, place, value
        line.last, line.last_value = place, value
        if place >= line.high:
            return math.nan
        if line.node < line.stop and nodes[line.node] < line.high:
            line.node += line.stride
            return nodes[line.node - line.stride]
        place, value = line.high, line.top_value


@routine
def _refine(line: Any, place: float, value: float) -> float:
    """Takes in one trial, unless it is the first call, and gives the next place, or NaN at the end."""
    if line.refinements < 0:
        line.precision *= line.right - line.left
        line.width = math.inf
    elif value > line.value:
        if place > line.place:
            line.left, line.left_value = line.place, line.value
        else:
            line.right, line.right_value = line.place, line.value
        line.place, line.value = place, value
    elif place > line.place:
        line.right, line.right_value = place, value
    else:
        line.left, line.left_value = place, value
    line.refinements += 1
    below, above = line.place - line.left, line.right - line.place
    if (
        max(below, above) <= 2 * line.precision
        or line.refinements >= MOST_REFINEMENTS
        or line.value == -math.inf
    ):
        return math.nan
    fall_below, fall_above = (line.value - line.left_value) * above, (line.value - line.right_value) * below
    step = (fall_below * above - fall_above * below) / (2 * (fall_below + fall_above))
    if line.refinements % 3 == 2:  # a bracket that parabolas fail to shrink gets a golden section
        step, line.width = step if below + above < line.width / 2 else math.nan, below + above
    if below == 0 or above == 0 or abs(step) < line.precision:
        step = line.precision if above > below else -line.precision
    elif not -below < step < above:
        step = GOLDEN * (above if above > below else -below)
    return line.place + step


@routine
def _next_place(line: Any, nodes: Array, tried: float, value: float) -> float:
    """Takes in one trial, and gives the next place of the scan or of its refinement, or NaN after both."""
    if line.switch:
        line.value = max(line.value, value)
        return math.nan
    place = _scan(line, nodes, tried, value) if line.refinements < 0 else math.nan
    return _refine(line, tried, value) if place != place and line.refinements < MOST_REFINEMENTS else place


@routine
def follow_guide(spans: Array, chosen: Array, is_first: bool) -> None:
    """Widens the spans to take in the choices at another state."""
    for option in range(len(spans)):
        for level in range(spans.shape[1]):
            span, place = spans[option, level], chosen[option, level]
            if is_first:
                span[0], span[1] = math.inf, -math.inf
            if place == place:
                span[0], span[1] = min(span[0], place), max(span[1], place)


@inlined
def _best_of_option(
    p: Period, future: Array, search: Search, option: int, chosen: Array, effort: int, precision: float
) -> None:
    """Finds an option's value and outcome. `chosen` holds its continuous choices, before and after."""
    at, x, count = p.at, p.x, p.at.choices
    copy(search.options[option], 0, x, at.control, search.options.shape[1])
    copy(chosen, 0, x, at.choice, count)
    best, level = -math.inf, count if effort == KEEP else 0
    while True:
        while level < count:  # begin the inner searches
            call(at.enclose, x)
            low, high = x[at.bound + 2 * level], x[at.bound + 2 * level + 1]
            is_last = x[at.point + AGE_AXIS] == at.horizon  # with no tomorrow, a choice may leave the grid
            if not (is_last and low > -math.inf):
                low = max(low, search.nodes[level, 0])
            if not (is_last and high < math.inf):
                high = min(high, search.nodes[level, search.lines[level].count - 1])
            if not low <= high:
                break
            span = search.spans[option, level]
            x[at.choice + level] = _begin(
                search.lines[level], search.nodes[level], low, high, span, precision
            )
            level += 1
        value = _value(p, future, search) if level == count else -math.inf
        if value >= best and value > -math.inf:
            best = value
            copy(x, at.choice, chosen, 0, count)
            copy(x, at.control, search.outcomes[option], 0, at.controls + at.expectations)
        while level > 0 and effort != KEEP:  # hand the value outward, until some search goes on
            line, tried = search.lines[level - 1], x[at.choice + level - 1]
            place = _next_place(line, search.nodes[level - 1], tried, value)
            while place != place and line.switch < at.switches:
                place, line.switch = x[at.switch + (level - 1) * at.switches + line.switch], line.switch + 1
            if place == place:
                x[at.choice + level - 1] = place
                break
            value, level = line.value, level - 1
        if level == 0 or effort == KEEP:
            search.values[option] = best
            return


@inlined
def maximize(p: Period, future: Array, search: Search, chosen: Array, effort: int, precision: float) -> float:
    """Gives the value of the state, and leaves each option's probability and outcome in `search`."""
    values, probabilities = search.values, search.probabilities
    search.end[0] = -1
    for option in range(len(values)):
        values[option], spans = -math.inf, search.spans[option]
        # If nothing is feasible where the guides point, the scan goes everywhere.
        for reach in (effort, SEEK):
            if len(spans) and spans[0, 0] > spans[0, 1]:  # no guide has a feasible choice either
                break
            _best_of_option(p, future, search, option, chosen[option], reach, precision)
            if values[option] > -math.inf or not len(spans) or spans[0, 0] != spans[0, 0]:
                break
            for level in range(len(spans)):
                spans[level, 0] = math.nan
        if values[option] == -math.inf:
            fill(chosen[option], 0, len(spans), math.nan)
    fill(probabilities, 0, len(values), 1.0)
    groups, block = len(values), 1
    for level in range(len(search.levels) - 1, -1, -1):  # a nested logit, from the innermost choice outward
        size, scale = int(search.levels[level, 0]), search.levels[level, 1]
        groups //= size
        for group in range(groups):
            first = best = group * size
            for k in range(first, first + size):
                best = k if values[k] > values[best] else best
            top, total = values[best], 0.0
            for k in range(first, first + size):
                odds = (values[k] - top) / scale if scale > 0 and top > -math.inf else -math.inf
                is_likely = odds > NEGLIGIBLE_ODDS
                values[k] = (
                    search.weights[level, k - first] * math.exp(odds) if is_likely else 1.0 * (k == best)
                )
                total += values[k]
            for k in range(first * block, (first + size) * block):
                probabilities[k] *= values[k // block] / total
            values[group] = top + scale * math.log(total) if scale > 0 else top
        block *= size
    return values[0]
