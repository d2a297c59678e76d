"""A compiled problem on one grid: what the kernels do, on whole arrays."""

import math
import threading
from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gssa_cli.expressions.terms import symbol
from gssa_cli.model.choices.problem import Point
from gssa_cli.numerics import Array
from gssa_cli.numerics.parallel import for_each, slices
from gssa_cli.solvers.grid import kernels
from gssa_cli.solvers.grid.kernels import (
    AXIS,
    KEEP,
    LINE,
    SEEK,
    Draws,
    Effort,
    Grid,
    Guides,
    Newton,
    Period,
    Results,
    Search,
)
from gssa_cli.solvers.grid.kernels.loading import Packed
from gssa_cli.solvers.grid.program import Program
from gssa_cli.solvers.grid.split import Nodes
from gssa_cli.support import limits
from gssa_cli.support.errors import InputError

EXACT, ROUGH = Effort(SEEK, 1e-7), Effort(KEEP, 0.0)  # the second keeps the controls at their start
NOTHING = np.empty((0, 0))
UNGUIDED = Guides(np.empty((0, 0, 0)), np.empty((0, 3), np.int64))
FULL_SCANS = 16  # the states of a line at which a search looks everywhere
NO_DRAWS = Draws(NOTHING, NOTHING, NOTHING, NOTHING, NOTHING)
POINTS_AT_ONCE = 2048  # for one thread
WORK_OF_A_POINT = 5_000  # roughly, in multiplications
NESTED_CANDIDATES = 600  # the most places that a scan over several continuous choices tries
# A choice that aims at no end variable has its bounds at the places 0 and 1, if it has two.
NEAR_PLACES = {True: 121, False: 25}  # between those, by whether it is the only continuous choice
FAR_PLACES = np.geomspace(1.25, 1e4, 24)


class Tools(NamedTuple):
    """One thread's registers and room."""

    period: Packed
    newton: Packed  # or None, packed
    search: Packed
    found: Array  # for the endogenous points of a line
    room: Array  # for a table of expectations


class Discretization:
    def __init__(
        self, program: Program, nodes: Nodes, rule: int = 0, sizes: Array | None = None, blur: float = 0.0
    ) -> None:
        """`rule` picks one of the program's, and `sizes` are the controls' typical ones.

        `blur` is the scale of taste shocks for the discrete choices that have none. Among many agents, it
        lets the share who take a choice move smoothly with prices, and not from one node to the next.
        """
        self.program, self.nodes, self.rule, self.blur = program, nodes, rule, blur
        self.shape = tuple(map(len, nodes.values()))
        self.size = math.prod(self.shape)
        problem, split = program.problem, program.split
        guessed = np.abs([split.reference[symbol(name)] for name in program.controls])
        self.sizes = np.where(guessed > 0, guessed, 1.0) if sizes is None else sizes
        self.end_nodes = self._end_nodes()
        self.is_tabulated, self.end_size = bool(self.end_nodes), math.prod(map(len, self.end_nodes))
        self.options = self._options()
        self.branches = len(self.options[0]) if problem.taste_shocks else 1
        self.width = 1 + len(program.outcome) + len(split.extras)
        # The aggregates that an agent takes as given, today and tomorrow. They may be changed between sweeps.
        self.given = np.array(
            [[split.reference[symbol(x, date)] for date in (0, 1) for x in problem.aggregates]], float
        )
        self._by_rule = {rule: self}
        self._tools: dict[tuple[int, bool], Tools] = {}

    def _end_nodes(self) -> list[Array]:
        """Gives the axes of the table of expectations, if there is to be one."""
        program = self.program
        if not program.end_states.can_be_tabulated or (program.is_direct and not program.inversion):
            return []
        return [program.end_states.nodes(formula, self.nodes) for formula in program.split.ends]

    @property
    def terms(self) -> int:
        """The most that a polynomial has, where one stands for that table."""
        return 0

    @property
    def draws(self) -> int:
        """The number that can follow a point: of the chain and the shocks together."""
        return self.program.node_counts[self.rule] * self.shape[1]

    def with_rule(self, rule: int) -> "Discretization":
        """Gives the same grid under another of the program's rules, or under its finest."""
        if (rule := min(rule, len(self.program.rules) - 1)) not in self._by_rule:
            self._by_rule[rule] = type(self)(self.program, self.nodes, rule, self.sizes, self.blur)
        self._by_rule[rule].given = self.given
        return self._by_rule[rule]

    @cached_property
    def points(self) -> Array:
        """The coordinates of each row of a table."""
        return _product(list(self.nodes.values()))

    @cached_property
    def end_points(self) -> Array:
        return _product(self.end_nodes)

    @cached_property
    def neighbours(self) -> list[Array]:
        """For each direction along each axis, the row that lies next to each row; at an edge, the row
        itself."""
        rows = np.arange(self.size).reshape(self.shape)
        return [
            np.take(rows, np.arange(count) + step, axis, mode="clip").ravel()
            for axis, count in enumerate(self.shape)
            for step in (-1, 1)
        ]

    @cached_property
    def _plan(self) -> Guides:
        """For a search, the order of a line's states: first those that are scanned in full, and then
        halves."""
        if not (self.program.is_search and self.program.continuous):
            return UNGUIDED
        first = np.unique(np.linspace(0, self.shape[-1] - 1, FULL_SCANS).round()).astype(int).tolist()
        plan, gaps = [(position, -1, -1) for position in first], list(pairwise(first))
        for left, right in gaps:  # the list grows as it is read
            if (middle := (left + right) // 2) > left:
                plan.append((middle, left, right))
                gaps += [(left, middle), (middle, right)]
        return UNGUIDED._replace(plan=np.array(plan, np.int64))

    def coordinates(self, rows: Array) -> Array:
        places = np.unravel_index(rows, self.shape)
        return np.column_stack(
            [nodes[place] for nodes, place in zip(self.nodes.values(), places, strict=True)]
        )

    def clipped(self, points: Array) -> Array:
        """Gives the points, with each continuous state held within its range."""
        ends = [
            (x[0], x[-1]) if name in self.program.problem.continuous_states else (-np.inf, np.inf)
            for name, x in self.nodes.items()
        ]
        return np.clip(points, *np.transpose(ends))

    def edges_reached(self, outcomes: Array) -> dict[str, tuple[Array, Array]]:
        """A search never leaves the grid. For each state that a choice aims at, this gives masks of the
        outcomes that its lowest node holds back, and of those that its highest does."""
        program, found = self.program, {}
        for formula in program.aims.values():
            ends = outcomes[..., program.outcome.index(program.split.ends[formula])]
            nodes = program.end_states.nodes(formula, self.nodes)
            limits = program.end_states.range_of(formula, self.nodes)
            near = 1e-9 * np.ptp(nodes)
            low, high = (
                (abs(ends - edge) < near) & (abs(edge - limit) > near)
                for edge, limit in zip(nodes[[0, -1]], limits, strict=True)
            )
            found[program.end_states.continuous[formula][0]] = low, high
        return found

    def rows_at(self, age: int | None) -> slice:
        count = self.size // self.shape[0]
        return slice(0, self.size) if age is None else slice((age - 1) * count, age * count)

    @property
    def work(self) -> float:
        """The operations so far. Unlike seconds, they are the same on every machine."""
        return sum(tools.period.value.x[self.program.at["work"]] for tools in self._tools.values())

    def results(self, rows: int, has_outcomes: bool = False) -> Results:
        program = self.program
        unknowns = len(program.continuous if program.is_search else program.controls)
        return Results(
            np.full((rows, len(self.options[0]), unknowns), np.nan),
            np.empty((rows, len(program.split.carried))),
            np.zeros((rows * has_outcomes, self.branches, self.width)),
        )

    def future(self, carried: Array, age: int | None = None, table: Array | None = None) -> Array:
        """Gives what a sweep needs of tomorrow: the table of expectations, at one age or all, or else
        `carried`."""
        if not self.is_tabulated:
            return carried
        tools, rows = self.tools(), self.end_size // self.shape[0]
        table = np.empty_like(tools.room) if table is None else table
        first, last = (0, self.end_size) if age is None else ((age - 1) * rows, age * rows)
        kernels.tabulate(tools.period, self.given, carried[None], first, last, table[None], tools.room)
        return table

    def sweep(self, future: Array, effort: Effort, results: Results, age: int | None = None) -> None:
        """Solves the period at each point of the grid, or at those of one age."""
        rows = self.rows_at(age)
        if not self.program.inversion:
            self.decide(future, effort, rows_of(results, rows), self.points[rows], self._plan)
            return
        tools = self.tools()
        if kernels.decide_by_endogenous_points(
            tools.period, self.given, future[None], tools.found, rows_of(results, rows), rows.start
        ):
            left = rows.start + np.flatnonzero(np.isnan(results.carried[rows]).any(axis=1))
            self.decide_rows(future, effort, results, left)

    def decide_rows(self, future: Array, effort: Effort, results: Results, rows: Array) -> None:
        """Solves the period at some points of the grid."""
        part = rows_of(results, rows)
        self.decide(future, effort, part, self.points[rows])
        for whole, found in zip(results, part, strict=True):
            if len(whole):
                whole[rows] = found

    def decide(
        self,
        future: Array,
        effort: Effort,
        results: Results,
        points: Array,
        guides: Guides = UNGUIDED,
        draws: Draws = NO_DRAWS,
    ) -> None:
        """Solves the period at any points, as `decide_at` does. Off the grid, a single agent's equations
        take their expectations anew, and the future is the table of carried values."""

        def solve(rows: slice) -> None:
            period, newton, search, *_ = self.tools(bool(len(guides.chosen)) and self.program.is_direct)
            part = rows_of(results, rows)
            kernels.decide_at(period, future, newton, search, effort, part, points[rows], guides, draws)

        if len(draws.uniforms):
            solve(slice(None))
            return
        for_each(
            solve,
            slices(len(points), max(POINTS_AT_ONCE // self.shape[-1], 1) * self.shape[-1]),
            len(points) * WORK_OF_A_POINT,
        )

    def interpolated(self, table: Array, points: Array, on_ends: bool = False) -> Array:
        rows, period = np.hstack([points, np.empty((len(points), table.shape[1]))]), self.tools().period.value
        kernels.interpolate_at(period.ends if on_ends else period.states, np.ascontiguousarray(table), rows)
        return np.ascontiguousarray(rows[:, points.shape[1] :])

    def lotteries(self, points: Array, on_ends: bool = False) -> tuple[Array, Array]:
        """Gives, for each point, the rows of the corners of its cell and their weights."""
        period = self.tools().period.value
        shape = len(points), 2 ** (points.shape[1] - 2)
        rows, weights = np.zeros(shape, np.int64), np.zeros(shape)
        grid = period.ends if on_ends else period.states
        kernels.lotteries_at(grid, np.ascontiguousarray(points), rows, weights)
        return rows, weights

    def histogram(self, points: Array, mass: Array, on_ends: bool = False) -> Array:
        """Spreads the mass at some points over the grid, by their lotteries."""
        rows, weights = self.lotteries(points, on_ends)
        size = self.end_size if on_ends else self.size
        return np.bincount(rows.ravel(), (weights * mass[:, None]).ravel(), size)

    def successors(self, carried: Array, points: Array, outcomes: Array) -> tuple[Array, Array, Array]:
        """Gives the probabilities, the coordinates and the shocks of tomorrow, each as (points × draws ×
        ...)."""
        period = self.tools(is_direct=True).period
        at, axes = period.value.at, len(self.nodes)
        found = np.empty((len(points), at["markov_states"] * at["nodes"], 1 + axes + at["shocks"]))
        kernels.successors(
            period, carried, np.ascontiguousarray(points), np.ascontiguousarray(outcomes), found
        )
        return found[..., 0], found[..., 1 : 1 + axes], found[..., 1 + axes :]

    def named(self, points: Array, outcomes: Array | None = None) -> Point:
        """Coordinates and outcomes, without their probabilities, as the values of symbols."""
        program = self.program
        values = dict(zip(map(symbol, self.nodes), np.moveaxis(points, -1, 0), strict=True))
        if outcomes is not None:
            values |= zip(program.outcome, np.moveaxis(outcomes, -1, 0), strict=False)
        given = [symbol(name, date) for date in (0, 1) for name in program.problem.aggregates]
        return values | dict(zip(given, self.given[0], strict=True))

    def tools(self, is_direct: bool = False) -> Tools:
        """Gives this thread's tools.

        Those that are direct take each expectation anew, where others read a table.
        """
        key = threading.get_ident(), is_direct or not self.is_tabulated
        if key not in self._tools:
            self._tools[key] = self._new_tools(not key[1])
        tools = self._tools[key]
        if self.given.size:
            tools.period.value.x[self.program.at["given"] :][: self.given.size] = self.given[0]
        return tools

    def _new_tools(self, is_tabulated: bool) -> Tools:
        program, split = self.program, self.program.split
        at, x, n = np.array([program.at])[0], program.x.copy(), len(program.controls)
        at["first_node"] = 1 + sum(program.node_counts[: self.rule])
        at["nodes"] = program.node_counts[self.rule]
        at["is_tabulated"], at["is_aligned"] = is_tabulated, is_tabulated and self._is_aligned()
        at["is_polynomial"] = bool(self.terms) and not is_tabulated
        x[at["scale"] :][:n] = self.sizes
        states = _grid(list(self.nodes.values()))
        # A straight line would put negative weights on some values, and value iteration could then run away.
        moved = set(program.problem.continuous_states) - program.problem.exogenous
        states.axes["is_flat_outside"] = [program.is_search and name in moved for name in self.nodes]
        period = Period(at, x, states, _grid(self.end_nodes or list(self.nodes.values()), self.terms))
        newton = search = None
        if program.is_search:
            search = self._new_search()
        else:
            sides = n + at["pairs"]
            shapes: list[int | tuple[int, int]] = [(sides, n), (n, n + 1), n, n, sides, n, n, n, at["ends"]]
            newton = Newton._make([*map(np.empty, shapes), np.empty(n, np.int64)])
        found = np.zeros((1 + 2 * n, len(self.end_nodes[-1]) + 3 if self.is_tabulated else 0))
        room = np.zeros((self.end_size, len(split.expected)))
        return Tools(Packed(period), Packed(newton), Packed(search), found, room)

    def _is_aligned(self) -> bool:
        """Says whether the period ends in the very state in which the next begins, apart from the chain."""
        split = self.program.split
        laws, ends = [split.laws[name] for name in split.axes[2:]], list(split.ends.values())[2:]
        if not (split.is_separable and laws == ends) or split.problem.source.shocks:
            return False
        return all(map(np.array_equal, self.end_nodes, self.nodes.values()))

    def _options(self) -> tuple[Array, list[Array]]:
        """Gives every combination of the listed choices, and the weights of each choice's values."""
        problem, values, weights = self.program.problem, [], []
        for name in self.program.listed:
            if name in problem.discrete:
                values.append(problem.discrete[name])
                weights.append(np.ones(len(values[-1])))
            else:  # the mean over its range, so that the value does not depend on the number of nodes
                values.append(nodes := self.nodes[self.program.end_states.state_chosen_by(name)])
                weights.append(np.convolve(np.diff(nodes), [0.5, 0.5]) / np.ptp(nodes))
        if (count := math.prod(map(len, values))) > limits.GRID_OPTIONS:
            raise InputError(
                f"The discrete choices have {count:,} combinations, and the limit is "
                f"{limits.GRID_OPTIONS:,}.",
                ("discrete",),
            )
        options = np.array(np.meshgrid(*values, indexing="ij")).reshape(len(values), count).T
        return np.ascontiguousarray(options), weights

    def _new_search(self) -> Search:
        program, (options, weights) = self.program, self.options
        aims = [program.aims.get(name) for name in program.continuous]
        places = np.append(np.linspace(0, 1, NEAR_PLACES[len(aims) == 1]), FAR_PLACES)
        places = np.append(-places[:0:-1], places)
        nodes = [places if aim is None else program.end_states.nodes(aim, self.nodes) for aim in aims]
        lines = np.zeros(len(nodes), LINE)
        lines["count"], lines["stride"] = [len(x) for x in nodes], 1
        if len(nodes) > 1:
            most = NESTED_CANDIDATES ** (1 / len(nodes))
            lines["stride"] = [
                math.ceil((len(x) if aim else len(x) / 4) / most) for x, aim in zip(nodes, aims, strict=True)
            ]
        levels = np.array(
            [[len(w), scale or self.blur] for w, scale in zip(weights, program.listed.values(), strict=True)]
        )
        count, outcome = len(options), len(program.controls) + len(program.split.expected)
        room = (
            np.empty(count),
            np.empty(count),
            np.empty((count, outcome)),
            np.empty((count, len(nodes), 2)),
            np.empty(len(program.split.ends)),
        )
        return Search(options, levels.reshape(-1, 2), _padded(weights), _padded(nodes), lines, *room)


def rows_of(results: Results, rows: slice | Array) -> Results:
    return Results(*(array[rows] if len(array) else array for array in results))


def _product(nodes: Sequence[Array]) -> Array:
    return np.stack(np.meshgrid(*nodes, indexing="ij", copy=False), axis=-1).reshape(-1, len(nodes))


def _grid(nodes: Sequence[Array], room: int = 0) -> Grid:
    axes = np.zeros(len(nodes), AXIS)
    axes["count"] = [len(axis) for axis in nodes]
    axes["stride"] = np.cumprod([1, *axes["count"][:0:-1]])[::-1]
    return Grid(
        axes, _padded(nodes), np.empty((2, max(4 ** (axes["count"] > 1).sum(), 2 * len(nodes), room)))
    )


def _padded(rows: Sequence[Array]) -> Array:
    padded = np.zeros((len(rows), max(map(len, rows), default=0)))
    for row, values in zip(padded, rows, strict=True):
        row[: len(values)] = values
    return padded
