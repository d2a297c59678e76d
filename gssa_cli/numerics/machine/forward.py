"""The forward pass: exact derivatives of anything that a program computes, by the chain rule.

Each instruction that depends on the inputs gets further ones, which carry the derivatives of its arguments
to that of its result. They are ordinary instructions of the same program, repeated for each direction.
"""

import math
from collections.abc import Sequence
from itertools import chain

from gssa_cli.numerics.machine.instructions import ROW_BY_ROW, Op
from gssa_cli.numerics.machine.program import Block, Draft, Rows


def derivatives(
    outputs: Sequence[Rows], inputs: Sequence[tuple[Rows, Rows]], directions: int = 1
) -> list[Rows]:
    """Says how fast each output changes: its rows in the first direction, then in the second, and so on.

    `inputs` pairs whole blocks of rows with their own changes, laid out likewise. At a kink, the derivative
    is that of the first argument of `min` or `max`. A derivative in one direction can be differentiated
    again, unless it passes through a polynomial's terms.
    """
    forward = _ForwardPass(inputs, directions)
    for step in _steps_between([rows.block for rows, _ in inputs], outputs):
        forward.follow(step)
    return [forward.gathered(rows) for rows in outputs]


def _steps_between(inputs: list[Block], outputs: Sequence[Rows]) -> list[Draft]:
    """Gives the instructions that write a block which depends on the inputs and matters to the outputs."""
    steps = list(chain(*outputs[0].program.sections))
    given, moved, needed = set(inputs), set(inputs), {rows.block for rows in outputs}
    for op, _, out, a, b, _, _, _ in steps:
        is_moved = a is not None and (a.block in moved or (b is not None and b.block in moved))
        if is_moved and out is not None and op != Op.GREATER:
            moved.add(out.block)
    writing = [(step, step.out.block) for step in steps if step.out is not None and step.out.block in moved]
    for step, block in reversed(writing):
        if block in needed and block not in given:
            needed.update(rows.block for rows in (step.a, step.b) if rows is not None)
    return [step for step, block in writing if block in needed and block not in given]


class _ForwardPass:
    def __init__(self, inputs: Sequence[tuple[Rows, Rows]], directions: int) -> None:
        self._program, self._directions = inputs[0][0].program, directions
        self._zero = self._program.constant(0.0)
        self._changes: dict[Block, Rows] = {}
        for rows, change in inputs:
            assert len(rows) == rows.block.size and len(change) == directions * len(rows)
            assert change.section <= rows.section
            self._changes[rows.block] = change.repeated(len(rows))

    def gathered(self, rows: Rows) -> Rows:
        whole = self._program.block(self._directions * len(rows), rows.section)
        self._write(Op.COPY, whole.repeated(len(rows)), self._change(rows))
        return whole

    def follow(self, step: Draft) -> None:
        out, a, b = step.result, step.a, step.b
        da, db = self._change(a), self._change(b)
        if out.block not in self._changes:
            self._changes[out.block] = self._room(out.block.size, out)
        change = self._change(out)
        assert change is not None
        if step.op == Op.ADD_PRODUCT:
            self._add_products(change, [(da, b), (a, db)])
        elif step.op == Op.COPY_IF:
            self._write(Op.COPY_IF, change, da, b)
        elif a is None or (da is None and db is None) or step.op == Op.GREATER:
            self._write(Op.COPY, change, self._zero)
        elif step.op in ROW_BY_ROW:
            assert b is not None
            self._follow_function(step.op, out, a, b, change)
        elif step.op == Op.MATRIX:
            self._repeat(step._replace(out=change, a=da))
        elif step.op == Op.TERMS:
            self._repeat(step._replace(op=Op.TERM_CHANGES, out=change, b=da))
        else:
            assert step.op == Op.DOT
            self._repeat(step._replace(out=change, a=da) if da else step._replace(out=change, b=db))
            if da and db:
                other = self._room(len(out), out)
                self._repeat(step._replace(out=other, b=db))
                self._write(Op.ADD, change, change, other)

    def _follow_function(self, op: Op, out: Rows, a: Rows, b: Rows, change: Rows) -> None:
        da, db, one = self._change(a), self._change(b), self._program.constant(1.0)
        match op:
            case Op.COPY | Op.NEGATIVE | Op.ADD | Op.SUBTRACT:
                self._write(op, change, da, db)
            case Op.MIN | Op.MAX:
                takes_b = a.apply(Op.GREATER, b) if op == Op.MIN else b.apply(Op.GREATER, a)
                self._write(Op.COPY, change, da)
                self._write(Op.COPY_IF, change, db, takes_b)
            case Op.MULTIPLY:
                self._sum_products(change, [(b, da), (a, db)])
            case Op.DIVIDE:
                self._sum_products(change, [(da and one / b, da), (db and out / b * -1, db)])
            case Op.EXP:
                self._sum_products(change, [(out, da)])
            case Op.LOG:
                self._sum_products(change, [(one / a, da)])
            case Op.NORMCDF:
                self._sum_products(change, [((a * a * -0.5).apply(Op.EXP) / math.sqrt(2 * math.pi), da)])
            # These can have an infinite slope at a finite value, which must not matter if nothing changes.
            case Op.SQRT:
                self._write(Op.COPY, change, self._zero)
                self._add_products(change, [(one / (out * 2), da)])
            case Op.POWER:
                self._write(Op.COPY, change, self._zero)
                slopes = da and b * a.apply(Op.POWER, b - 1), db and out * a.apply(Op.LOG)
                self._add_products(change, list(zip(slopes, (da, db), strict=True)))

    def _sum_products(self, change: Rows, pairs: list[tuple[Rows | None, Rows | None]]) -> None:
        op = Op.MULTIPLY
        for a, b in pairs:
            if a is not None and b is not None:
                self._write(op, change, a, b)
                op = Op.ADD_PRODUCT

    def _add_products(self, change: Rows, pairs: list[tuple[Rows | None, Rows | None]]) -> None:
        for a, b in pairs:
            if a is not None and b is not None:
                self._write(Op.ADD_PRODUCT, change, a, b)

    def _change(self, rows: Rows | None) -> Rows | None:
        """Gives the rows' change, or None for rows that do not depend on the inputs."""
        if rows is None or (whole := self._changes.get(rows.block)) is None:
            return None
        if rows.count == whole.count and rows.section == whole.section:
            return whole
        first = whole.first + rows.first
        return Rows(self._program, whole.block, first, rows.count, rows.section, whole.stride)

    def _room(self, count: int, beside: Rows) -> Rows:
        return Rows(self._program, Block(self._directions * count), 0, count, beside.section, count)

    def _write(self, op: Op, out: Rows, a: Rows | None, b: Rows | None = None) -> None:
        """Writes an instruction, row by row, in every direction. None stands for zero."""
        a, b = self._zero if a is None else a, self._zero if b is None else b
        steps, count = self._program.sections[out.section], self._directions
        if count == 1 or out.count > 1 or out.stride > 1 or a.stride > 1 or b.stride > 1:
            steps.append(Draft(op, out.count, out, a, b, repeats=count))
        else:  # the directions of single rows lie side by side, so one instruction serves them all
            a, b = a.repeated(count) if a.stride else a, b.repeated(count) if b.stride else b
            steps.append(Draft(op, count, out.repeated(count), a, b))

    def _repeat(self, step: Draft) -> None:
        self._program.add(step._replace(repeats=self._directions))
