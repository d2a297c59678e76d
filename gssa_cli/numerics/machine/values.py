"""Python's operators on LLVM's values, so that the interpreter can be written as ordinary formulas."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from llvmlite import ir

from gssa_cli.support.records import record

FLOAT, INTEGER = ir.DoubleType(), ir.IntType(64)


def widened(kind: ir.Type, width: int) -> ir.Type:
    return kind if width == 1 else ir.VectorType(kind, width)


def _operator(on_floats: str, on_integers: str, swapped: bool = False) -> Callable[["Value", Any], "Value"]:
    def apply(self: "Value", other: Any) -> "Value":
        operands = [self.raw, self.like(other).raw]
        instruction = getattr(self.builder, on_floats if self.is_float else on_integers)
        return Value(self.builder, instruction(*(operands[::-1] if swapped else operands)))

    return apply


@record
class Value:
    """A number, a vector of numbers or an address, as it will be when the compiled code runs."""

    builder: ir.IRBuilder
    raw: Any

    __add__ = __radd__ = _operator("fadd", "add")
    __mul__ = __rmul__ = _operator("fmul", "mul")
    __sub__, __rsub__ = _operator("fsub", "sub"), _operator("fsub", "sub", swapped=True)
    __truediv__, __rtruediv__ = _operator("fdiv", ""), _operator("fdiv", "", swapped=True)
    __and__, __or__ = _operator("", "and_"), _operator("", "or_")
    __lshift__, __rshift__ = _operator("", "shl"), _operator("", "lshr")

    @property
    def width(self) -> int:
        return self.raw.type.count if isinstance(self.raw.type, ir.VectorType) else 1

    @property
    def is_float(self) -> bool:
        return self.raw.type == widened(FLOAT, self.width)

    def like(self, number: Any) -> "Value":
        """Gives A Python number as a constant of this value's type."""
        if isinstance(number, Value):
            return number
        number = float(number) if self.is_float else number
        return self._new(ir.Constant(self.raw.type, [number] * self.width if self.width > 1 else number))

    def compare(self, sign: str, other: Any) -> "Value":
        """Compares, and gives False where either side is NaN."""
        compare = self.builder.fcmp_ordered if self.is_float else self.builder.icmp_signed
        return self._new(compare(sign, self.raw, self.like(other).raw))

    def is_nan(self) -> "Value":
        return self._new(self.builder.fcmp_unordered("uno", self.raw, self.raw))

    def replaced(self, where: "Value", by: Any) -> "Value":
        return self._new(self.builder.select(where.raw, self.like(by).raw, self.raw))

    def times_plus(self, factor: Any, term: Any) -> "Value":
        return self.intrinsic("fmuladd", factor, term)

    def intrinsic(self, name: str, *others: Any) -> "Value":
        module, kind = self.builder.module, self.raw.type
        name = f"llvm.{name}." + (f"v{self.width}f64" if self.width > 1 else "f64")
        if name not in module.globals:
            ir.Function(module, ir.FunctionType(kind, [kind] * (1 + len(others))), name)
        arguments = [self.raw, *(self.like(other).raw for other in others)]
        return self._new(self.builder.call(module.globals[name], arguments))

    def reinterpreted(self) -> "Value":
        """Gives the bits of a float as an integer, or the reverse."""
        return self._new(
            self.builder.bitcast(self.raw, widened(INTEGER if self.is_float else FLOAT, self.width))
        )

    def truncated(self) -> "Value":
        return self._new(self.builder.fptosi(self.raw, INTEGER))

    def spread(self, width: int) -> "Value":
        """Puts one number in every lane of a vector."""
        if width == 1:
            return self
        empty, index = ir.Constant(widened(FLOAT, width), ir.Undefined), ir.IntType(32)
        first = self.builder.insert_element(empty, self.raw, index(0))
        return self._new(self.builder.shuffle_vector(first, empty, ir.VectorType(index, width)([0] * width)))

    def lanes(self) -> list["Value"]:
        return [
            self._new(self.builder.extract_element(self.raw, INTEGER(lane))) for lane in range(self.width)
        ]

    def as_address(self) -> "Value":
        return self._new(self.builder.inttoptr(self.raw, FLOAT.as_pointer()))

    def at(self, offset: "Value | int") -> "Value":
        """Gives the address that lies `offset` numbers further on."""
        return self._new(
            self.builder.gep(self.raw, [offset.raw if isinstance(offset, Value) else INTEGER(offset)])
        )

    def load(self, width: int = 1) -> "Value":
        return self._new(self.builder.load(self._of_vectors(width), align=8))

    def store(self, value: "Value") -> None:
        self.builder.store(value.raw, self._of_vectors(value.width), align=8)

    def _of_vectors(self, width: int) -> Any:
        return self.raw if width == 1 else self.builder.bitcast(self.raw, widened(FLOAT, width).as_pointer())

    def _new(self, raw: Any) -> "Value":
        return Value(self.builder, raw)


@contextmanager
def loop(first: Value | int, last: Value, step: int = 1, sums: list[Value] | None = None) -> Iterator[Value]:
    """Writes `for index in range(first, last, step)`.

    The body may replace entries of `sums`, which carry over.
    """
    builder, sums = last.builder, [] if sums is None else sums
    before = builder.block
    test, body, after = (builder.append_basic_block() for _ in range(3))
    builder.branch(test)
    builder.position_at_end(test)
    initial = [last.like(first), *sums]
    index, *carried = (Value(builder, builder.phi(value.raw.type)) for value in initial)
    builder.cbranch(index.compare("<", last).raw, body, after)
    builder.position_at_end(body)
    sums[:] = carried
    yield index
    for phi, start, following in zip([index, *carried], initial, [index + step, *sums], strict=True):
        phi.raw.add_incoming(start.raw, before)
        phi.raw.add_incoming(following.raw, builder.block)
    builder.branch(test)
    builder.position_at_end(after)
    sums[:] = carried


def added(values: Sequence[Value]) -> Value:
    """Gives the sum, in pairs, so that the additions need not wait for each other."""
    half = len(values) // 2
    return added(values[:half]) + added(values[half:]) if half else values[0]
