"""Solving a problem on one grid: backward from the last age, or by iteration to a fixed point.

Equations are solved by time iteration (Coleman 1990). A search is value iteration, in which most sweeps keep
the continuous choices (Howard 1960). Anderson's mixing speeds up both.
"""

import numpy as np

from gssa_cli.numerics import Array
from gssa_cli.numerics.anderson import Anderson
from gssa_cli.solvers.grid.discretization import EXACT, Discretization
from gssa_cli.solvers.grid.kernels import KEEP, SEEK, Effort, Results
from gssa_cli.solvers.grid.policy import GridPolicy
from gssa_cli.solvers.tracker import Tracker
from gssa_cli.support.errors import SolveError

MEMORY = 12  # of Anderson's mixing
# Mixing begins once a sweep changes the table by less, since from afar it may find a false root.
PLAIN_ABOVE = 1e-2
SETBACK = 2  # times the last change
LONGEST_PAUSE = 32
QUICK_POINTS = 3000
LOOSE = 1e-4  # a Newton step that is accepted unchecked, or a search's precision as a share of a cell
HOWARD_SWEEPS = 12  # for each that improves the choices
PATIENCE = 120  # sweeps without a new least change, after which the iteration is examined for a cycle
KNIFE_EDGE = 5e-3  # a cycle as small as this change at one point comes from two choices that are equally good
JUMP_WEIGHT = 2e-5  # of the change in what jumps with a discrete choice
PATIENT = 0.98  # a discount factor above which mixing alone is too slow to find the level of a value
INFINITE = 1e14  # times the start
DISCOUNTING = "Check the discounting."
NUDGE = 1e-6  # of the table, to see whether a change fades
FADING_SWEEPS = 400


def first_policy(grid: Discretization) -> GridPolicy:
    """Gives the program's guess.

    For a search that is a constant value, beyond which nothing else is expected.
    """
    program, results = grid.program, grid.results(grid.size)
    problem, named = program.problem, grid.named(grid.points)
    if program.is_search:
        value = program.value
        results.carried[:] = [program.split.reference[value] * (x is value) for x in program.split.carried]
        return GridPolicy(grid, results.carried, results.chosen)
    for column, guess in enumerate(problem.values(program.guess, named)):
        results.chosen[:, 0, column] = guess
    named |= zip(program.outcome, results.chosen[:, 0].T, strict=False)
    named |= dict.fromkeys(program.split.expected, np.float64(1))
    for column, carried in enumerate(problem.values(program.split.carried, named)):
        results.carried[:, column] = carried
    for positive in problem.values(program.positive_parts, named):
        results.carried[~(positive + np.zeros(grid.size) > 0)] = np.nan
    return GridPolicy(grid, filled(grid, results.carried), results.chosen)


def moved_to(policy: GridPolicy, grid: Discretization) -> GridPolicy:
    """Gives a policy's tables on another grid, as a start."""
    # These need no start.
    if grid.program.problem.horizon and (grid.program.inversion or grid.program.is_search):
        return GridPolicy(
            grid, np.zeros((grid.size, policy.carried.shape[1])), grid.results(grid.size).chosen
        )
    carried, chosen = policy.grid.interpolated(policy.carried, grid.points), grid.results(grid.size).chosen
    if not grid.program.is_search:
        chosen[:, 0] = policy.grid.interpolated(policy.chosen[:, 0], grid.points)
    return GridPolicy(grid, carried, chosen)


def solved(
    start: GridPolicy, tolerance: float, tracker: Tracker, sweeps: float = np.inf, may_mix: bool = True
) -> GridPolicy:
    """Solves on the start's grid, to this relative change of the carried values, or for so many sweeps."""
    grid = start.grid
    if not (horizon := grid.program.problem.horizon):
        return _fixed_point(start, tolerance, tracker, tracker.iterations + sweeps, may_mix)
    results, future = Results(start.chosen.copy(), start.carried.copy(), grid.results(0).outcomes), None
    tracker.count()
    for age in range(horizon, 0, -1):
        future = grid.future(results.carried, age, future)
        sweep(grid, future, EXACT, results, age)
    return GridPolicy(grid, results.carried, results.chosen)


def sweep(
    grid: Discretization, future: Array, effort: Effort, results: Results, age: int | None = None
) -> None:
    """Where Newton's method fails, it starts again from each neighbour that was solved."""
    grid.sweep(future, effort, results, age)
    rows = grid.rows_at(age)
    if grid.program.is_search or not np.isnan(results.carried[rows].sum()):
        return
    tried = np.zeros((2 * len(grid.shape), grid.size), bool)
    while True:
        is_solved, count = ~np.isnan(results.carried.sum(axis=1)), tried.sum()
        for done, neighbours in zip(tried, grid.neighbours, strict=True):
            left = rows.start + np.flatnonzero((~is_solved & is_solved[neighbours] & ~done)[rows])
            if len(left):
                done[left], results.chosen[left] = True, results.chosen[neighbours[left]]
                grid.decide_rows(future, effort, results, left)
                is_solved[left] = ~np.isnan(results.carried[left]).any(axis=1)
        if tried.sum() == count:
            return


def filled(grid: Discretization, table: Array) -> Array:
    """Gives the table, in which each missing row has taken the values of a neighbour."""
    table, is_missing = table.copy(), ~np.isfinite(table.sum(axis=1))
    while count := is_missing.sum():
        for neighbours in grid.neighbours[::-1]:
            rows = np.flatnonzero(is_missing & ~is_missing[neighbours])
            table[rows], is_missing[rows] = table[neighbours[rows]], False
        if is_missing.sum() == count:
            break
    return table


def _fixed_point(
    start: GridPolicy, tolerance: float, tracker: Tracker, last_sweep: float, may_mix: bool
) -> GridPolicy:
    grid, program = start.grid, start.grid.program
    results = Results(start.chosen.copy(), *grid.results(grid.size)[1:])
    step, first_sizes = _Step(grid, results, tracker), _sizes(start.carried)
    carried, least, is_hurried = start.carried, np.inf, True
    marked, changes = carried, list[float]()  # the table at the least change so far, and the changes since
    can_flip = program.is_search and bool(program.continuous or step.has_jumps)
    while True:
        carried, change = step(carried, SEEK, may_mix and is_hurried)
        is_stuck = can_flip and len(changes) > PATIENCE / 4
        drift = step.distance(marked, carried) if is_stuck else np.inf
        is_knife_edge = drift < sum(changes) / 3 and max(change, drift) < KNIFE_EDGE / grid.size**0.5
        if change < tolerance or is_knife_edge or tracker.iterations > last_sweep:
            return GridPolicy(grid, step.image, results.chosen, tracker.iterations <= last_sweep)
        if changes and (np.abs(carried) > INFINITE * first_sizes).mean() > 0.1:
            raise SolveError(
                f"{tracker.slowest} grows without end, so it is infinite", "unstable", DISCOUNTING
            )
        if len(changes) > PATIENCE:  # it goes round if it has come far less far than its steps add up to
            if step.distance(marked, carried) < sum(changes) / 10:
                if not is_hurried:
                    raise _cycling(tracker, sum(changes) / len(changes))
                is_hurried = False  # plain iteration is slow, but surer
            least = np.inf
        if change < 0.99 * least:
            least, marked, changes = change, carried, []
        changes.append(change)
        if is_hurried and program.has_howard:
            step.mixing.forget()
            for _ in range(HOWARD_SWEEPS):
                carried, left = step(carried, KEEP, may_mix=True)
                changes.append(left)
                if left < max(change / 100, tolerance / 3):
                    break
            step.mixing.forget()


class _Step:
    """One sweep, and the mixing of its result with earlier ones."""

    def __init__(self, grid: Discretization, results: Results, tracker: Tracker) -> None:
        self.grid, self.results, self.tracker, self.mixing = grid, results, tracker, Anderson(MEMORY)
        self.image, self._missing, self._change = results.carried, grid.size, np.inf
        # A mixed table that does worse is dropped, and mixing pauses for some sweeps, each time for longer.
        self._was_mixed, self._plain, self._pause = False, 0, 1
        program = grid.program
        # A sweep by endogenous points may take less time than mixing does. Then several make one step.
        self._repeats = int(np.clip(QUICK_POINTS // grid.size, 2, 8)) if program.inversion else 1
        # What follows from a sharp discrete choice jumps. It cannot be mixed, and it shows in the value
        # anyway.
        is_sharp = program.is_search and not (all(program.listed.values()) or grid.blur)
        self._is_smooth = np.array([not is_sharp or x is program.value for x in program.split.carried])
        self.has_jumps, self._sought = not self._is_smooth.all(), results.carried

    def __call__(self, carried: Array, reach: int, may_mix: bool) -> tuple[Array, float]:
        """Gives the next table, and the size of this sweep's change."""
        grid, results = self.grid, self.results
        self.tracker.count()
        # Kept choices must keep the prices at which they were made. One at the edge of a cliff would
        # else fall off it, and the lower values would move further cliffs.
        self._sought = self._sought if reach == KEEP else carried
        carried = (
            np.where(self._is_smooth, carried, self._sought) if self.has_jumps and reach == KEEP else carried
        )
        for count in range(self._repeats):
            sweep(grid, grid.future(results.carried if count else carried), Effort(reach, LOOSE), results)
        image, is_missing = results.carried.copy(), np.isnan(results.carried @ np.ones(carried.shape[1]))
        # Other points without a solution stay missing, since an old value there can lead prices to infinity.
        if grid.is_tabulated and not grid.program.is_search and not is_missing.all():
            image[is_missing] = carried[is_missing]
        if PATIENT < (beta := grid.program.discount) < 1:  # MacQueen's (1966) step to the value's final level
            column = grid.program.split.carried.index(grid.program.value)
            rises = np.nan_to_num(image[:, column] - carried[:, column])
            image[:, column] += beta / (1 - beta) * rises.sum() / max((~is_missing).sum(), 1)
        sizes = _sizes(image)
        steps = _steps(carried, image, sizes)
        changes = self._by_column(steps) / self._repeats * (self._is_smooth | (reach != KEEP))
        is_worse = is_missing.sum() > self._missing or not changes.max(initial=0) <= SETBACK * self._change
        if self._was_mixed and is_worse and (reach == KEEP or not grid.program.has_howard):
            self.mixing.forget()
            self._was_mixed = False
            self._plain = self._pause
            self._pause = min(2 * self._pause, LONGEST_PAUSE)
            return self(self.image, reach, may_mix)
        if is_missing.all() or np.isinf(image).any():
            raise _failure(GridPolicy(grid, image, results.chosen))
        self.image, self._missing, self._plain = image, is_missing.sum(), self._plain - 1
        change = self._change = (
            self.tracker.record(changes, grid.program.carried_names) if steps.size else 0.0
        )
        self._was_mixed = may_mix and self._plain < 0 and (change < PLAIN_ABOVE or reach == KEEP)
        if not self._was_mixed:
            return image, change
        mixed = image.copy()
        mixed[:, self._is_smooth] = self.mixing.mix(image[:, self._is_smooth], steps[:, self._is_smooth])
        mixed = np.where(np.isnan(mixed), image, mixed)
        if (
            np.vdot(_steps(carried, mixed, sizes), steps) < 0
        ):  # it heads for a point that iteration runs away from
            self.mixing.forget()
            self._was_mixed = False
        return mixed if self._was_mixed else image, change

    def distance(self, table: Array, other: Array) -> float:
        return self._by_column(_steps(table, other, _sizes(other))).max()

    def _by_column(self, steps: Array) -> Array:
        return np.sqrt(np.einsum("ij,ij->j", steps, steps) / len(steps)) * np.where(
            self._is_smooth, 1, JUMP_WEIGHT
        )


def _steps(table: Array, image: Array, sizes: Array) -> Array:
    steps = (image - table) / sizes
    steps[np.isnan(steps)] = 0
    return steps


def check_that_changes_fade(policy: GridPolicy, tracker: Tracker) -> None:
    """Mixing also finds fixed points that iteration runs away from, such as a finite value under a beta of
    1.1."""
    grid = policy.grid
    results, effort = grid.results(grid.size), Effort(KEEP, LOOSE) if grid.program.is_search else EXACT
    results.chosen[:] = policy.chosen

    def image_of(carried: Array) -> Array:
        tracker.count()
        grid.sweep(grid.future(carried), effort, results)
        return results.carried.copy()

    sizes = _sizes(policy.carried)
    base, nudge, growth = image_of(policy.carried), NUDGE * sizes, []
    for _ in range(FADING_SWEEPS):
        change = np.nan_to_num(image_of(policy.carried + nudge) - base)
        change[np.abs(change) > 1e3 * NUDGE * sizes] = 0  # a discrete choice has flipped
        growth.append(
            np.linalg.norm(np.nan_to_num(change / sizes)) / np.linalg.norm(np.nan_to_num(nudge / sizes))
        )
        if not growth[-1] > 1e-3 or (len(growth) >= 8 and max(growth[-4:]) < 1 - 1e-4):
            return
        nudge = change / growth[-1]
    if (root := np.exp(np.log(growth[FADING_SWEEPS // 2 :]).mean())) >= 1 - 1e-6:
        name = grid.program.carried_names[int(np.argmax(np.nansum((nudge / sizes) ** 2, axis=0)))]
        raise SolveError(
            f"The future does not fade away: a change in tomorrow's {name} changes today's by a factor of "
            f"{root:.4g}. So a value is infinite, or there are many equilibria",
            "unstable",
            DISCOUNTING,
        )


def _sizes(table: Array) -> Array:
    """Gives what each entry's change is measured against: itself, and a typical entry of its column."""
    magnitudes = np.abs(table)
    some = np.sort(magnitudes[:: len(table) // 64 + 1], axis=0)
    typical = some[len(some) // 3]
    return magnitudes + np.where(typical > 0, typical, 1.0)


def _failure(start: GridPolicy) -> SolveError:
    program, image = start.grid.program, start.carried
    if np.isinf(image).any():
        row, column = np.argwhere(np.isinf(image))[0]
        return SolveError(
            f"{program.carried_names[column]} is infinite at {start.describe(start.grid.points[row])}.",
            "unstable",
        )
    return no_choice(start, start.middle_birth, "nor at any other point of the grid")


def no_choice(policy: GridPolicy, point: Array, rest: str) -> SolveError:
    if policy.grid.program.is_search:
        advice = "Check `subject_to`, and that the objective is a number there and in all that can follow."
        return SolveError(f"No choice is feasible at {policy.describe(point)}, {rest}", "diverged", advice)
    advice = "Check the constraints, or give a better `guess` or `region`."
    return SolveError(
        f"No solution of the equations was found at {policy.describe(point)}, {rest}", "diverged", advice
    )


def _cycling(tracker: Tracker, change: float) -> SolveError:
    return SolveError(
        f"The iteration cycles: after {tracker.iterations:,} steps, {tracker.slowest} still moves by about "
        f"{change:.1e} in each",
        "stalled",
        "Where prices depend on discrete or lumpy choices, an equilibrium may need `taste_shocks` on every "
        "choice.",
    )
