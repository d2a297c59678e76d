"""Giving a program's rows their places in memory, and running it."""

import threading
from array import array
from collections import defaultdict
from collections.abc import Callable, Hashable
from itertools import accumulate, chain, pairwise
from typing import Any, TypeVar

import numpy as np

from gssa_cli.numerics import Array
from gssa_cli.numerics.machine.instructions import LANES, Instruction, Op
from gssa_cli.numerics.machine.native import interpreter
from gssa_cli.numerics.machine.program import Block, DataTable, Draft, Program
from gssa_cli.numerics.parallel import for_each, shares

# An instruction's rough cost on one row, in multiplications, where it is not 2.
COSTS = {Op.EXP: 20, Op.LOG: 20, Op.POWER: 40, Op.NORMCDF: 60, Op.DIVIDE: 6, Op.SQRT: 8}
CACHE_LINE = 8  # numbers
PROGRAMS_KEPT = 64
FLOAT = np.dtype(float)

Written = TypeVar("Written")
_programs: dict[Hashable, Any] = {}
_lock = threading.RLock()


class Executable:
    def __init__(self, program: Program) -> None:
        steps = list(chain(*program.sections))
        starts = [0, *accumulate(map(len, program.sections))]
        places, self._size = _places(program, steps, starts)
        fields: list[int] = []  # of one Instruction after another
        for op, count, out, a, b, inner, table, _ in steps:
            fields += op, count, 0 if out is None else places[out.block] + out.first
            fields += (0, 0) if a is None else (places[a.block] + a.first, a.count > 1)
            fields += (0, 0) if b is None else (places[b.block] + b.first, b.count > 1)
            fields += inner, table
        repeats = np.array([step.repeats for step in steps], dtype=np.int64)
        code = np.array(array("q", fields)).reshape(-1, len(Instruction._fields))
        self._code = array("q", _with_repetitions(code, steps, repeats).tobytes())
        self._starts = array("q", np.append(0, np.cumsum(repeats))[starts].tolist())
        self._tables = program.tables
        self._constants = np.concatenate([[], *(values for _, values in program.constants)])[:, None]
        costs = (repeats * _costs(code)).tolist()
        self._costs = [sum(costs[first:last]) for first, last in pairwise(starts)]

    def cost(self, points: int, nodes: int) -> float:
        """Estimates the cost, roughly, in multiplications."""
        _, before, loop, after = self._costs
        return points * (before + nodes * loop + after)

    def run(self, given: Any, points: int, nodes: int = 1, markov_states: Array | None = None) -> None:
        """Runs on every point. Each table's source gets `given`; each node has its Markov state."""
        turns, tables = self._inputs(given, points, nodes, markov_states)
        if points <= 1:
            self._call(tables, turns, nodes, 1, slice(0, points))()
        elif points >= LANES:
            pieces = shares(points, LANES, self.cost(points, nodes))
            for_each(lambda piece: self._call(tables, turns, nodes, LANES, piece)(), pieces)
        else:  # so few points that they do not fill the lanes are repeated until they do
            padded = list(map(_padded, self._tables, tables))
            self._call(padded, turns, nodes, LANES, slice(0, LANES))()
            for table, values, results in zip(self._tables, tables, padded, strict=True):
                if table.is_written:
                    values[...] = results[..., :points]

    def bound(
        self, given: Any, points: int, nodes: int = 1, markov_states: Array | None = None
    ) -> Callable[[], None]:
        """Gives `run` with its preparation done once, for tables that are changed in place between calls."""
        assert points == 1 or points >= LANES
        turns, tables = self._inputs(given, points, nodes, markov_states)
        return self._call(tables, turns, nodes, min(points, LANES), slice(0, points))

    def _inputs(
        self, given: Any, points: int, nodes: int, markov_states: Array | None
    ) -> tuple[array, list[Array]]:
        """Gives the Markov state at each turn of the loop, and the tables."""
        if markov_states is None:
            turns, last_markov_state = array("q", [0]) * max(nodes, 1), 0
        else:
            turns = array("q", markov_states.astype(np.int64).tobytes())
            last_markov_state = int(markov_states.max())
        return turns, [_checked(x, x.source(given), last_markov_state, nodes, points) for x in self._tables]

    def _call(
        self, tables: list[Array], turns: array, nodes: int, lanes: int, piece: slice
    ) -> Callable[[], None]:
        headers, (memory, address) = _headers(tables), _aligned(self._size, lanes)
        memory[: len(self._constants)] = self._constants
        lists = self._code, self._starts, headers, turns
        code, starts, *others = [part.buffer_info()[0] for part in lists]
        run, first = interpreter(lanes), min(piece.start, piece.stop - lanes)

        # The machine holds bare addresses. A thread can outlive its caller, so the call keeps the arrays.
        def call(_kept: object = (tables, lists, memory)) -> None:
            run(code, starts, address, *others, nodes, first, piece.stop)

        return call


def as_table(array: Array) -> Array:
    """Reshapes (rows × points) as a table."""
    return array[None, :, None, :]


def cached(key: Hashable, write: Callable[[], Written]) -> Written:
    """Gives the program for a key. Writing one takes as long as a small run, so the latest ones are kept."""
    with _lock:
        _programs[key] = _programs.pop(key) if key in _programs else write()
        if len(_programs) > PROGRAMS_KEPT:
            del _programs[next(iter(_programs))]
        return _programs[key]


def _costs(code: Array) -> Array:
    fields = Instruction(*code.T)
    on_one_row = np.array([COSTS.get(Op(number), 2) for number in range(1, len(Op) + 1)])[fields.op - 1]
    return fields.rows * np.where((fields.op == Op.MATRIX) | (fields.op == Op.DOT), fields.inner, on_one_row)


def _with_repetitions(code: Array, steps: list[Draft], repeats: Array) -> Array:
    strides = np.zeros_like(code)
    places = [Instruction._fields.index(name) for name in ("out", "a", "b")]
    if repeated := np.flatnonzero(repeats > 1).tolist():
        strides[np.ix_(repeated, places)] = [
            [0 if rows is None else rows.stride for rows in (steps[i].out, steps[i].a, steps[i].b)]
            for i in repeated
        ]
    turns = np.arange(repeats.sum()) - np.repeat(np.cumsum(repeats) - repeats, repeats)
    return np.repeat(code, repeats, axis=0) + turns[:, None] * np.repeat(strides, repeats, axis=0)


def _places(program: Program, steps: list[Draft], starts: list[int]) -> tuple[dict[Block, int], int]:
    """Gives each block's first row, and the rows in all. The constants come first, in their order.

    Reusing memory keeps the work in the processor's cache.
    """
    first: dict[Block, int] = {rows.block: -1 for rows, _ in program.constants}
    last = dict(first)
    for position, step in enumerate(steps):
        for rows in (step.out, step.a, step.b):
            if rows is not None:
                if rows.block not in last:
                    first[rows.block] = position
                last[rows.block] = position
    _, before, loop, after, _ = starts
    places: dict[Block, int] = {}
    freed, spare = defaultdict[int, list[Block]](list), defaultdict[int, list[int]](list)
    size = position = 0
    for block, birth in first.items():
        while position < birth:
            for dead in freed.pop(position, ()):
                spare[dead.size].append(places[dead])
            position += 1
        if spare[block.size]:
            places[block] = spare[block.size].pop()
        else:
            places[block], size = size, size + block.size
        if birth >= before:  # every block of points needs what the set-up made
            is_needed_at_each_turn = birth < loop <= last[block] < after
            freed[after - 1 if is_needed_at_each_turn else last[block]].append(block)
    return places, size


def _checked(table: DataTable, values: Array, last_markov_state: int, nodes: int, points: int) -> Array:
    """Checks a table's shape, which the compiled code trusts: a wrong one would read other memory."""
    markov_states, rows, table_nodes, table_points = values.shape
    has_states = markov_states == 1 or last_markov_state < markov_states
    has_points = table.columns or table_points == points or (table_points == 1 and not table.is_written)
    if not (rows == table.rows and has_states and (table_nodes == 1 or nodes <= table_nodes) and has_points):
        raise ValueError(f"A table of shape {values.shape} does not fit its program.")
    if values.dtype == FLOAT and (table_points == 1 or values.strides[3] == 8):
        return values
    if table.is_written and values.size:
        raise ValueError("A table that is written must hold its points side by side.")
    return np.ascontiguousarray(values, dtype=float)


def _padded(table: DataTable, values: Array) -> Array:
    if table.columns or values.shape[3] == 1:
        return values
    return np.ascontiguousarray(values[..., np.arange(LANES) % values.shape[3]])


def _headers(tables: list[Array]) -> array:
    """Gives a TableHeader for each table. A length of 1 gets the stride 0."""
    fields: list[int] = []
    for table in tables:
        (markov_states, rows, nodes, points), (markov_state, row, node, point) = table.shape, table.strides
        fields += table.ctypes.data, (markov_states > 1) * markov_state // 8, (rows > 1) * row // 8
        fields += (nodes > 1) * node // 8, (points > 1) * point // 8
    return array("q", fields)


def _aligned(rows: int, lanes: int) -> tuple[Array, int]:
    """Allocates memory whose vectors do not straddle the processor's cache lines, and its address."""
    room = np.empty(rows * lanes + CACHE_LINE)
    address = room.ctypes.data
    first = -(address // 8) % CACHE_LINE
    return room[first : first + rows * lanes].reshape(rows, lanes), address + 8 * first
