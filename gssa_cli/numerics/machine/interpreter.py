"""The interpreter, written as LLVM code. It comes for 32 points at a time, and for a single one."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir

from gssa_cli.numerics.machine import values
from gssa_cli.numerics.machine.instructions import LANES, Instruction, Op, TableHeader
from gssa_cli.numerics.machine.values import FLOAT, INTEGER, Value, added, loop, widened
from gssa_cli.support.records import record

VECTOR = 8  # numbers in one operation; LLVM splits it where the processor's registers are shorter
ROWS_AT_ONCE = 4  # of a matrix product, so that each number loaded serves several sums

ARITHMETIC: dict[Op, Callable[[Value, Value], Value]] = {
    Op.COPY: lambda a, b: a,
    Op.ADD: lambda a, b: a + b,
    Op.SUBTRACT: lambda a, b: a - b,
    Op.MULTIPLY: lambda a, b: a * b,
    Op.DIVIDE: lambda a, b: a / b,
    Op.NEGATIVE: lambda a, b: a * -1,
    Op.SQRT: lambda a, b: a.intrinsic("sqrt"),
    Op.MIN: values.minimum,
    Op.MAX: values.maximum,
    Op.GREATER: values.greater,
}
FUNCTIONS: dict[Op, Callable[[Value, Value], Value]] = {
    Op.EXP: lambda a, b: values.exp(a),
    Op.LOG: lambda a, b: values.log(a),
    Op.POWER: values.power,
    Op.NORMCDF: lambda a, b: values.normcdf(a),
}
# These also take what the result's rows held before.
UPDATES: dict[Op, Callable[[Value, Value, Value], Value]] = {
    Op.ADD_PRODUCT: lambda before, a, b: a.times_plus(b, before).replaced(b.compare("==", 0), before),
    Op.COPY_IF: lambda before, a, b: before.replaced(b.compare("==", 1), a),
}


def interpreter_source() -> str:
    module = ir.Module()
    for lanes in (1, LANES):
        _write_run(module, lanes, _write_execute(module, lanes))
    return str(module)


def _function(module: ir.Module, name: str, kinds: list[ir.Type]) -> tuple[ir.Function, list[Value]]:
    function = ir.Function(module, ir.FunctionType(ir.VoidType(), kinds), name)
    function.attributes.add("nounwind")
    builder = ir.IRBuilder(function.append_basic_block())
    return function, [Value(builder, argument) for argument in function.args]


def _write_run(module: ir.Module, lanes: int, execute: ir.Function) -> None:
    """Runs a program's four sections, which begin at `starts`, on the points from `first` to `last`."""
    integers = INTEGER.as_pointer()
    kinds = [integers, integers, FLOAT.as_pointer(), integers, integers, INTEGER, INTEGER, INTEGER]
    arguments = _function(module, f"run{lanes}", kinds)[1]
    code, starts, memory, tables, markov_states, nodes, first, last = arguments

    def section(number: int, point: Value, node: Value) -> None:
        bounds = [starts.at(number).load(), starts.at(number + 1).load()]
        arguments = [code, *bounds, memory, tables, markov_states.at(node).load(), node, point]
        code.builder.call(execute, [argument.raw for argument in arguments])

    zero = first.like(0)
    section(0, first, zero)
    with loop(first, last, lanes) as point:
        point = point.replaced(point.compare(">", last - lanes), last - lanes)  # the last block overlaps
        section(1, point, zero)
        with loop(0, nodes) as node:
            section(2, point, node)
        section(3, point, zero)
    code.builder.ret_void()


def _write_execute(module: ir.Module, lanes: int) -> ir.Function:
    integers = INTEGER.as_pointer()
    kinds = [integers, INTEGER, INTEGER, FLOAT.as_pointer(), integers, INTEGER, INTEGER, INTEGER]
    function, (code, first, last, *machine) = _function(module, f"execute{lanes}", kinds)
    builder = code.builder
    with loop(first, last) as position:
        fields = code.at(position * len(Instruction._fields))
        done = builder.append_basic_block()
        switch = builder.switch(fields.load().raw, done)
        for op in Op:
            switch.add_case(INTEGER(int(op)), case := builder.append_basic_block())
            builder.position_at_end(case)
            _Step(lanes, fields, *machine).write(op)
            builder.branch(done)
        builder.position_at_end(done)
    builder.ret_void()
    return function


@record
class _Step:
    """Writes the code of one kind of instruction."""

    lanes: int
    fields: Value
    memory: Value
    tables: Value
    markov_state: Value
    node: Value
    point: Value

    @property
    def width(self) -> int:
        return min(self.lanes, VECTOR)

    @property
    def parts(self) -> range:
        """Where each vector of a row begins."""
        return range(0, self.lanes, self.width)

    def write(self, op: Op) -> None:
        if op in ARITHMETIC or op in FUNCTIONS or op in UPDATES:
            self._row_by_row(op)
        elif op == Op.MATRIX:
            (self._matrix_at_one_point if self.lanes == 1 else self._matrix)()
        elif op in (Op.TERMS, Op.TERM_CHANGES):
            self._terms(are_changes=op == Op.TERM_CHANGES)
        else:
            {Op.LOAD: self._load, Op.STORE: self._store, Op.DOT: self._dot}[op]()

    def _field(self, name: str) -> Value:
        return self.fields.at(Instruction._fields.index(name)).load()

    def _rows(self, name: str) -> Value:
        return self.memory.at(self._field(name) * self.lanes)

    def _table(self) -> tuple[Value, Value, Value]:
        """Gives the table's first row at this Markov state, node and point, and its row and point strides."""
        header = self.tables.at(self._field("table") * len(TableHeader._fields))
        address, state, row, node, point = (header.at(i).load() for i in range(len(TableHeader._fields)))
        first = address.as_address().at(self.markov_state * state + self.node * node + self.point * point)
        return first, row, point

    def _zeros(self, count: int, width: int) -> list[Value]:
        return [Value(self.memory.builder, ir.Constant(widened(FLOAT, width), None))] * count

    def _branches(self, condition: Value) -> Any:
        return self.memory.builder.if_else(condition.raw)

    def _row_by_row(self, op: Op) -> None:
        out, a, b = self._rows("out"), self._rows("a"), self._rows("b")
        a_step, b_step = self._field("a_step") * self.lanes, self._field("b_step") * self.lanes
        with loop(0, self._field("rows")) as row:
            places = out.at(row * self.lanes), a.at(row * a_step), b.at(row * b_step)

            def compute(lane: Value | int, width: int) -> None:
                before, x, y = (place.at(lane).load(width) for place in places)
                result = UPDATES[op](before, x, y) if op in UPDATES else (ARITHMETIC | FUNCTIONS)[op](x, y)
                places[0].at(lane).store(result)

            if op in FUNCTIONS and self.lanes > 1:  # too long to write out for each vector
                with loop(0, row.like(self.lanes), 2 * VECTOR) as lane:  # one runs while the other waits
                    compute(lane, 2 * VECTOR)
            else:
                for part in self.parts:
                    compute(part, self.width)

    def _load(self) -> None:
        """Loads a table's rows. A table that is the same at every point has the stride 0."""
        (table, row_stride, point_stride), out = self._table(), self._rows("out")
        with self._branches(point_stride.compare("==", 0)) as (same, varying):
            with same, loop(0, self._field("rows")) as row:
                value = table.at(row * row_stride).load().spread(self.width)
                for part in self.parts:
                    out.at(row * self.lanes + part).store(value)
            with varying, loop(0, self._field("rows")) as row:
                for part in self.parts:
                    out.at(row * self.lanes + part).store(table.at(row * row_stride + part).load(self.width))

    def _store(self) -> None:
        (table, row_stride, _), a, a_step = self._table(), self._rows("a"), self._field("a_step") * self.lanes
        first = self._field("inner")
        with loop(0, self._field("rows")) as row:
            for part in self.parts:
                table.at((first + row) * row_stride + part).store(a.at(row * a_step + part).load(self.width))

    def _dot(self) -> None:
        out, a, b, inner = self._rows("out"), self._rows("a"), self._rows("b"), self._field("inner")
        b_step = self._field("b_step") * self.lanes
        with loop(0, self._field("rows")) as row:
            sums = self._zeros(len(self.parts), self.width)
            with loop(0, inner, sums=sums) as k:
                x, y = a.at(k * self.lanes), b.at((row * inner + k) * b_step)
                for i, part in enumerate(self.parts):
                    sums[i] = x.at(part).load(self.width).times_plus(y.at(part).load(self.width), sums[i])
            for part, total in zip(self.parts, sums, strict=True):
                out.at(row * self.lanes + part).store(total)

    def _matrix_entries(self) -> tuple[Value, Value]:
        """Locates a matrix. Its columns take the place of a table's points, so the point must not move it."""
        table, row_stride, point_stride = self._table()
        return table.at(0 - self.point * point_stride), row_stride

    def _matrix(self) -> None:
        (table, row_stride), count = self._matrix_entries(), self._field("rows")
        out, a, inner = self._rows("out"), self._rows("a"), self._field("inner")

        def tile(first_row: Value, rows: int, parts: list[Value]) -> None:
            cells = [(first_row + row, part) for row in range(rows) for part in parts]
            entries = [table.at(row * row_stride) for row, _ in cells]
            sums = self._zeros(len(cells), VECTOR)
            with loop(0, inner, sums=sums) as k:
                for i, (_, part) in enumerate(cells):
                    entry = entries[i].at(k).load().spread(VECTOR)
                    sums[i] = a.at(k * self.lanes + part).load(VECTOR).times_plus(entry, sums[i])
            for (row, part), total in zip(cells, sums, strict=True):
                out.at(row * self.lanes + part).store(total)

        tiled = count & -ROWS_AT_ONCE
        with loop(0, tiled, ROWS_AT_ONCE) as row, loop(0, count.like(self.lanes), VECTOR) as part:
            tile(row, ROWS_AT_ONCE, [part])
        with loop(tiled, count) as row:
            tile(row, 1, [count.like(part) for part in self.parts])

    def _matrix_at_one_point(self) -> None:
        (table, row_stride), inner = self._matrix_entries(), self._field("inner")
        out, a, in_vectors = self._rows("out"), self._rows("a"), inner & -VECTOR

        def tile(first_row: Value, rows: int) -> None:
            entries = [table.at((first_row + row) * row_stride) for row in range(rows)]

            def sums(first: Value | int, last: Value, width: int) -> list[Value]:
                totals = self._zeros(rows, width)
                with loop(first, last, width, totals) as k:
                    for i, row in enumerate(entries):
                        totals[i] = row.at(k).load(width).times_plus(a.at(k).load(width), totals[i])
                return totals

            rests = sums(in_vectors, inner, 1)
            with self._branches(in_vectors.compare("==", 0)) as (short, long):
                with short:
                    for row, rest in enumerate(rests):
                        out.at(first_row + row).store(rest)
                with long:
                    for row, total in enumerate(sums(0, in_vectors, VECTOR)):
                        out.at(first_row + row).store(added(total.lanes()) + rests[row])

        count = self._field("rows")
        tiled = count & -ROWS_AT_ONCE
        with loop(0, tiled, ROWS_AT_ONCE) as row:
            tile(row, ROWS_AT_ONCE)
        with loop(tiled, count) as row:
            tile(row, 1)

    def _terms(self, are_changes: bool) -> None:
        (table, row_stride), out, a = self._matrix_entries(), self._rows("out"), self._rows("a")
        b = self._rows("b") if are_changes else a
        with loop(0, self._field("rows")) as row:
            p, q, r, alpha, beta = (table.at(row * row_stride + column).load() for column in range(5))
            first, second = (place.truncated() * self.lanes for place in (p, q))

            def product(part: int) -> Value:
                def one(left: Value, right: Value) -> Value:
                    return left.at(first + part).load(self.width) * right.at(second + part).load(self.width)

                return one(b, a) + one(a, b) if are_changes else one(a, a)

            with self._branches(beta.compare("==", 0)) as (plain, recurring):
                with plain:
                    for part in self.parts:
                        out.at(row * self.lanes + part).store(product(part))
                with recurring:
                    for part in self.parts:
                        earlier = b.at(r.truncated() * self.lanes + part).load(self.width)
                        lower = earlier * (0 - beta).spread(self.width)
                        term = product(part).times_plus(alpha.spread(self.width), lower)
                        out.at(row * self.lanes + part).store(term)
