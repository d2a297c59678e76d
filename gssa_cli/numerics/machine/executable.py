"""Giving a program's rows their places in memory, and running it."""

import threading
from collections import defaultdict
from collections.abc import Callable, Hashable
from itertools import accumulate, chain
from typing import Any, TypeVar

import numpy as np

from gssa_cli.numerics import Array
from gssa_cli.numerics.machine.instructions import LANES, Instruction, Op
from gssa_cli.numerics.machine.native import interpreter
from gssa_cli.numerics.machine.program import Block, DataTable, Draft, Program, Rows, Section
from gssa_cli.numerics.parallel import for_each, shares

# An instruction's rough cost on one row, in multiplications, where it is not 2.
COSTS = {Op.EXP: 20, Op.LOG: 20, Op.POWER: 40, Op.NORMCDF: 60, Op.DIVIDE: 6, Op.SQRT: 8}
CACHE_LINE = 8  # numbers
PROGRAMS_KEPT = 64

Written = TypeVar("Written")
_programs: dict[Hashable, Any] = {}
_lock = threading.RLock()


class Executable:
    def __init__(self, program: Program) -> None:
        steps = list(chain(*program.sections))
        starts = [0, *accumulate(map(len, program.sections))]
        places, self._size = _places(program, steps, starts)

        def place(rows: Rows | None) -> int:
            return 0 if rows is None else places[rows.block] + rows.first

        def step(rows: Rows | None) -> int:
            return int(rows is not None and rows.count > 1)

        code = [
            Instruction(op, count, place(out), place(a), step(a), place(b), step(b), inner, table)
            for op, count, out, a, b, inner, table, _ in steps
        ]
        self._code = _with_repetitions(np.array(code, dtype=np.int64), steps)
        self._starts = np.cumsum([0, *(step.repeats for step in steps)], dtype=np.int64)[starts]
        self._tables = program.tables
        self._constant_rows = [
            place(rows) + row for rows, _ in program.constants for row in range(rows.count)
        ]
        self._constants = np.concatenate([[], *(values for _, values in program.constants)])[:, None]
        self._costs = [sum(map(_cost, section)) for section in program.sections]

    def cost(self, points: int, nodes: int) -> float:
        """Roughly, in multiplications."""
        return points * (
            self._costs[Section.BEFORE] + nodes * self._costs[Section.LOOP] + self._costs[Section.AFTER]
        )

    def run(self, given: Any, points: int, nodes: int = 1, pages: Array | None = None) -> None:
        """Runs on every point. `given` is passed to each table's source, and `pages` has each node's page."""
        pages, originals = self._inputs(given, points, nodes, pages)
        # So few points that they do not fill the lanes are repeated until they do.
        is_padded, arrays = 1 < points < LANES, originals
        if is_padded:
            arrays = [_padded(table, array) for table, array in zip(self._tables, arrays, strict=True)]
        lanes, total = (1, points) if points <= 1 else (LANES, max(points, LANES))
        for_each(
            lambda piece: self._call(arrays, pages, nodes, lanes, piece)(),
            shares(total, lanes, self.cost(points, nodes)),
        )
        for table, original, array in zip(self._tables, originals, arrays, strict=True):
            if is_padded and table.is_written:
                original[...] = array[..., :points]

    def bound(
        self, given: Any, points: int, nodes: int = 1, pages: Array | None = None
    ) -> Callable[[], None]:
        """`run` with all its preparation done once, for tables that are changed in place between calls."""
        assert points == 1 or points >= LANES
        pages, arrays = self._inputs(given, points, nodes, pages)
        return self._call(arrays, pages, nodes, min(points, LANES), slice(0, points))

    def _inputs(self, given: Any, points: int, nodes: int, pages: Array | None) -> tuple[Array, list[Array]]:
        pages = np.zeros(max(nodes, 1), dtype=np.int64) if pages is None else pages.astype(np.int64)
        last_page = int(pages.max())
        return pages, [_checked(one, one.source(given), last_page, nodes, points) for one in self._tables]

    def _call(
        self, arrays: list[Array], pages: Array, nodes: int, lanes: int, piece: slice
    ) -> Callable[[], None]:
        headers, memory = (
            np.array([_header(array) for array in arrays], dtype=np.int64),
            _aligned(self._size, lanes),
        )
        memory[self._constant_rows] = self._constants
        parts, run = (self._code, self._starts, memory, headers, pages), interpreter(lanes)
        arguments = [
            *(part.ctypes.data for part in parts),
            nodes,
            min(piece.start, piece.stop - lanes),
            piece.stop,
        ]

        # The machine holds bare addresses. A thread can outlive its caller, so the call keeps the arrays.
        def call(_kept: object = (arrays, parts)) -> None:
            run(*arguments)

        return call


def as_table(array: Array) -> Array:
    """(rows × points) as a table."""
    return array[None, :, None, :]


def cached(key: Hashable, write: Callable[[], Written]) -> Written:
    """Writing a program takes as long as a small run of it, so the latest ones are kept."""
    with _lock:
        _programs[key] = _programs.pop(key) if key in _programs else write()
        if len(_programs) > PROGRAMS_KEPT:
            del _programs[next(iter(_programs))]
        return _programs[key]


def _cost(step: Draft) -> int:
    on_one_row = step.inner if step.op in (Op.MATRIX, Op.DOT) else COSTS.get(step.op, 2)
    return step.repeats * step.rows * on_one_row


def _with_repetitions(code: Array, steps: list[Draft]) -> Array:
    repeats = np.array([step.repeats for step in steps], dtype=np.int64)
    if (repeats == 1).all():
        return code
    strides = [[rows.stride if rows else 0 for rows in (step.out, step.a, step.b)] for step in steps]
    turns = np.arange(repeats.sum()) - np.repeat(np.cumsum(repeats) - repeats, repeats)
    code = np.repeat(code, repeats, axis=0)
    places = [Instruction._fields.index(name) for name in ("out", "a", "b")]
    code[:, places] += turns[:, None] * np.repeat(strides, repeats, axis=0)
    return code


def _places(program: Program, steps: list[Draft], starts: list[int]) -> tuple[dict[Block, int], int]:
    """Each block's first row, and the rows in all. Reusing memory keeps the work in the processor's cache."""
    first: dict[Block, int] = {rows.block: -1 for rows, _ in program.constants}
    last = dict(first)
    for position, step in enumerate(steps):
        for rows in (step.out, step.a, step.b):
            if rows is not None:
                first.setdefault(rows.block, position)
                last[rows.block] = position
    born, freed = defaultdict(list), defaultdict(list)
    for block, birth in first.items():
        born[birth].append(block)
        if birth < starts[Section.LOOP] <= last[block]:  # every turn of the loop needs it
            last[block] = max(last[block], starts[Section.AFTER] - 1)
        if birth >= starts[Section.BEFORE]:  # every block of points needs what the set-up made
            freed[last[block]].append(block)
    places: dict[Block, int] = {}
    spare, size = defaultdict[int, list[int]](list), 0
    for position in range(-1, len(steps)):
        for block in born.get(position, ()):
            if spare[block.size]:
                places[block] = spare[block.size].pop()
            else:
                places[block], size = size, size + block.size
        for block in freed.get(position, ()):
            spare[block.size].append(places[block])
    return places, size


def _checked(table: DataTable, array: Array, last_page: int, nodes: int, points: int) -> Array:
    """The compiled code trusts these shapes, so a wrong one must stop here and not read other memory."""
    pages, rows, table_nodes, table_points = array.shape
    fits = (
        rows == table.rows
        and (pages == 1 or last_page < pages)
        and (table_nodes == 1 or nodes <= table_nodes)
    )
    if not fits or not (
        table.columns or table_points == points or (table_points == 1 and not table.is_written)
    ):
        raise ValueError(f"A table of shape {array.shape} does not fit its program.")
    if array.dtype == float and (table_points == 1 or array.strides[3] == array.itemsize):
        return array
    if table.is_written and array.size:
        raise ValueError("A table that is written must hold its points side by side.")
    return np.ascontiguousarray(array, dtype=float)


def _padded(table: DataTable, array: Array) -> Array:
    if table.columns or array.shape[3] == 1:
        return array
    return np.ascontiguousarray(array[..., np.arange(LANES) % array.shape[3]])


def _header(array: Array) -> list[int]:
    """A length of 1 gets the stride 0."""
    return [
        array.ctypes.data,
        *[(n > 1) * stride // 8 for n, stride in zip(array.shape, array.strides, strict=True)],
    ]


def _aligned(rows: int, lanes: int) -> Array:
    """Memory whose vectors do not straddle the processor's cache lines."""
    room = np.empty(rows * lanes + CACHE_LINE)
    first = -(room.ctypes.data // 8) % CACHE_LINE
    return room[first : first + rows * lanes].reshape(rows, lanes)
