"""Solving a period at many states: on the grid, at any points, or along a simulation.

A problem brings either `newton` or `search`, and None for the other. Numba compiles only what is brought.
"""

import math
from typing import Any

from gssa_cli.numerics import Array
from gssa_cli.solvers.grid.kernels import (
    AGE_AXIS,
    KEEP,
    MARKOV_AXIS,
    SEEK,
    Draws,
    Effort,
    Guides,
    Newton,
    Period,
    Results,
    Search,
)
from gssa_cli.solvers.grid.kernels.compiling import call, copy, fill, inlined, routine
from gssa_cli.solvers.grid.kernels.equations import solve_equations
from gssa_cli.solvers.grid.kernels.expectations import NEGLIGIBLE, expect, solve_laws
from gssa_cli.solvers.grid.kernels.interpolation import interpolate, lottery
from gssa_cli.solvers.grid.kernels.search import follow_guide, maximize


@routine
def _record(at: Any, x: Array, results: Results, row: int, branch: int, probability: float) -> None:
    """Completes the outcome in the registers, and adds it to a row of the results."""
    call(at.conclude, x)
    for k in range(at.carries):
        results.carried[row, k] += probability * x[at.carried + k]
    if len(results.outcomes):
        results.outcomes[row, branch, 0] = probability
        for k in range(results.outcomes.shape[2] - 1):
            results.outcomes[row, branch, 1 + k] = x[at.control + k]


@inlined
def _by_equations(
    p: Period, future: Array, newton: Newton, effort: Effort, results: Results, row: int, guides: Guides
) -> bool:
    at, x = p.at, p.x
    if len(guides.chosen):
        interpolate(p.states, guides.chosen[:, 0], x, at.point, at.side)
        copy(x, at.side, results.chosen[row, 0], 0, at.controls)
    copy(x, at.control, newton.earlier, 0, at.controls)
    for start in range(3):  # the point's own controls, those of the point before, and the model's guess
        copy(newton.earlier if start else results.chosen[row, 0], 0, x, at.control, at.controls)
        if start == 2:
            call(at.guess, x)
        if effort.reach != SEEK or solve_equations(p, future, newton, effort.tolerance):
            # The last step has moved the expectations a little.
            if len(results.outcomes) and effort.reach != KEEP:
                call(at.find_end, x)
                expect(p, future)
            copy(x, at.control, results.chosen[row, 0], 0, at.controls)
            _record(at, x, results, row, 0, 1.0)
            return True
    return False


@inlined
def _guide(p: Period, spans: Array, results: Results, row: int, guides: Guides, turn: int) -> None:
    if len(guides.chosen):
        for k in range(lottery(p.states, p.x, p.at.point)):
            follow_guide(spans, guides.chosen[int(p.states.stencil[0, k])], k == 0)
    elif len(guides.plan) and guides.plan[turn, 1] >= 0:
        for k in range(3):
            follow_guide(spans, results.chosen[row + guides.plan[turn, k] - guides.plan[turn, 0]], k == 0)
    else:
        for option in range(len(spans)):
            for level in range(spans.shape[1]):
                spans[option, level, 0] = math.nan


@inlined
def _by_search(p: Period, future: Array, search: Search, effort: Effort, results: Results, row: int) -> bool:
    at, x, has_branches = p.at, p.x, results.outcomes.shape[1] > 1
    value = maximize(p, future, search, results.chosen[row], effort.reach, effort.tolerance)
    for option in range(len(search.values) if value > -math.inf else 0):
        if search.probabilities[option] > NEGLIGIBLE:
            copy(search.outcomes[option], 0, x, at.control, at.controls + at.expectations)
            x[at.control + at.controls - 1] = value
            _record(at, x, results, row, option * has_branches, search.probabilities[option])
        elif has_branches and len(results.outcomes):
            results.outcomes[row, option, 0] = 0.0
    return value > -math.inf


@routine
def _picked(rows: Array, uniform: float) -> int:
    """Picks one of the rows, each of which begins with its probability."""
    last = 0
    for k in range(len(rows)):
        if rows[k, 0] > NEGLIGIBLE and uniform >= 0:
            last, uniform = k, uniform - rows[k, 0]
    return last


@inlined
def _step(p: Period, outcomes: Array, draws: Draws, t: int) -> None:
    """Draws one of the period's outcomes, which then stands first among them, and sets tomorrow's
    coordinates."""
    at, x = p.at, p.x
    copy(outcomes[_picked(outcomes, draws.uniforms[t, 0])], 1, x, at.control, outcomes.shape[1] - 1)
    copy(x, at.control, outcomes[0], 1, outcomes.shape[1] - 1)
    uniform, markov = draws.uniforms[t, 1], draws.shocks[t, 0]
    if x[at.point + AGE_AXIS] == at.horizon:
        copy(draws.births[_picked(draws.births, uniform)], 1, x, at.ahead, at.axes)
        return
    for state in range(at.markov_states if markov != markov else 0):
        x[at.ahead + MARKOV_AXIS] = state + 1
        call(at.transit, x)
        if uniform >= 0 and x[at.weight] > NEGLIGIBLE:
            uniform, markov = uniform - x[at.weight], state + 1
    x[at.ahead + MARKOV_AXIS] = markov
    copy(draws.shocks[t], 1, x, at.shock, at.shocks)
    copy(draws.uniforms[t], 2, x, at.shock + at.shocks, at.shocks)
    call(at.realize, x)
    if at.is_implicit:
        solve_laws(p, draws.carried)
    copy(x, at.shock, draws.shocks[t], 1, at.shocks)


@routine
def decide_at(
    p: Period,
    future: Array,
    newton: Newton | None,
    search: Search | None,
    effort: Effort,
    results: Results,
    points: Array,
    guides: Guides,
    draws: Draws,
) -> None:
    """Solves the period at each point, and with `draws` steps on from it."""
    at, x = p.at, p.x
    fill(x, at.control, at.controls, math.nan)  # so that no earlier call affects the result
    for count in range(len(points)):
        turn = count % len(guides.plan) if len(guides.plan) else 0
        row = count - turn + guides.plan[turn, 0] if len(guides.plan) else count
        copy(points[row], 0, x, at.point, at.axes)
        call(at.prepare, x)
        fill(results.carried[row], 0, at.carries, 0.0)
        is_solved = False  # as it stays on a path that has failed before
        if newton is not None and x[at.point] == x[at.point]:
            is_solved = _by_equations(p, future, newton, effort, results, row, guides)
        if search is not None and x[at.point] == x[at.point]:
            _guide(p, search.spans, results, row, guides, turn)
            is_solved = _by_search(p, future, search, effort, results, row)
        if not is_solved:
            fill(results.carried[row], 0, at.carries, math.nan)
            for branch in range(results.outcomes.shape[1] if len(results.outcomes) else 0):
                fill(results.outcomes[row, branch], 0, results.outcomes.shape[2], math.nan)
            fill(x, at.ahead, at.axes, math.nan)
        elif len(draws.uniforms):
            _step(p, results.outcomes[row], draws, row)
        if len(draws.uniforms):
            copy(x, at.ahead, draws.following[row], 0, at.axes)


@routine
def gather(p: Period, outcomes: Array, begun: Array, ended: Array, totals: Array) -> None:
    """Moves each economy's mass from the states to the end states that are chosen, and adds up the extra
    values."""
    at, ends, size = p.at, p.ends, begun.shape[1]
    extra, end, last = 1 + at.extra - at.control, 1 + at.end - at.control, at.ends - 1
    for economy in range(len(begun)):
        fill(ended[economy], 0, ended.shape[1], 0.0)
        fill(totals[economy], 0, at.extras, 0.0)
        corner, cell, earlier = -1, 0, outcomes[0, 0]
        for row in range(size):
            for branch in range(outcomes.shape[1] if begun[economy, row] != 0 else 0):
                outcome = outcomes[economy * size + row, branch]
                mass = begun[economy, row] * outcome[0]
                if mass == 0:
                    continue
                for k in range(at.extras):
                    totals[economy, k] += mass * outcome[extra + k]
                # Most agents differ from the one before only in the last end variable, and by little.
                is_near = corner >= 0 and ends.nodes[last, cell] <= outcome[end + last]
                for k in range(last):
                    is_near &= outcome[end + k] == earlier[end + k]
                if is_near:
                    while (
                        cell < ends.axes[last].count - 2 and ends.nodes[last, cell + 1] <= outcome[end + last]
                    ):
                        cell += 1
                    low, high = ends.nodes[last, cell], ends.nodes[last, cell + 1]
                    share = min((outcome[end + last] - low) / (high - low), 1.0)
                    ended[economy, corner + cell] += mass * (1 - share)
                    ended[economy, corner + cell + 1] += mass * share
                    continue
                count = lottery(ends, outcome, end)
                for k in range(count):
                    ended[economy, int(ends.stencil[0, k])] += mass * ends.stencil[1, k]
                cell, earlier = min(ends.axes[last].cell, ends.axes[last].count - 2), outcome
                is_on_line = cell >= 0 and count == 1 + (ends.axes[last].share != 0)
                corner = int(ends.stencil[0, 0]) - ends.axes[last].cell if is_on_line else -1
