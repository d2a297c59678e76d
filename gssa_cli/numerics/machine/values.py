"""Python's operators and the elementary functions on LLVM's values, for an interpreter written as formulas.

The functions are good to about one unit of rounding, and take whole vectors. The system's own take one number
at a time, which is several times slower and would be most of a solve.
"""

import math
import struct
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from llvmlite import ir
from numpy.polynomial import chebyshev

from gssa_cli.support.records import record

FLOAT, INTEGER = ir.DoubleType(), ir.IntType(64)

# log 2 in two parts, of which the first has so few digits that its whole multiples are exact.
LOG_2_HIGH, LOG_2_LOW = 0.6931471803691238, 1.9082149292705877e-10
ROUNDER = 1.5 * 2**52  # adding it rounds to a whole number, which then stands in the last bits
MANTISSA_BITS, EXPONENT_BIAS = 52, 1023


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
        """Gives a Python number as a constant of this value's type."""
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
        kind = widened(INTEGER if self.is_float else FLOAT, self.width)
        return self._new(self.builder.bitcast(self.raw, kind))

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
        return [self._new(self.builder.extract_element(self.raw, INTEGER(i))) for i in range(self.width)]

    def as_address(self) -> "Value":
        return self._new(self.builder.inttoptr(self.raw, FLOAT.as_pointer()))

    def at(self, offset: "Value | int") -> "Value":
        """Gives the address that lies `offset` numbers further on."""
        index = offset.raw if isinstance(offset, Value) else INTEGER(offset)
        return self._new(self.builder.gep(self.raw, [index]))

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
    """Writes `for index in range(first, last, step)`. The body may replace `sums`, which carry over."""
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


def _bits(number: float) -> int:
    return struct.unpack("q", struct.pack("d", number))[0]


def _polynomial(x: Value, coefficients: Sequence[float]) -> Value:
    """Evaluates a polynomial by Estrin's scheme, whose products do not wait for each other as Horner's do."""
    parts = [x.like(coefficient) for coefficient in coefficients]
    while len(parts) > 1:
        pairs = [high.times_plus(x, low) for low, high in zip(parts[::2], parts[1::2], strict=False)]
        parts, x = pairs + parts[2 * len(pairs) :], x * x
    return parts[0]


def minimum(a: Value, b: Value) -> Value:
    return b.replaced(a.compare("<", b) | a.is_nan(), a)


def maximum(a: Value, b: Value) -> Value:
    return b.replaced(a.compare(">", b) | a.is_nan(), a)


def greater(a: Value, b: Value) -> Value:
    return a.like(0).replaced(a.compare(">", b), 1).replaced(a.is_nan() | b.is_nan(), math.nan)


def exp(x: Value) -> Value:
    """Computes exp(x) = 2^n exp(r), with n whole and |r| ≤ log(2)/2."""
    x = x.replaced(x.compare(">", 710), 710).replaced(x.compare("<", -746), -746)
    n = x.times_plus(1 / math.log(2), ROUNDER) - ROUNDER
    r = n.times_plus(-LOG_2_LOW, n.times_plus(-LOG_2_HIGH, x))
    series = (r * r).times_plus(_polynomial(r, [1 / math.factorial(k) for k in range(2, 14)]), r) + 1
    half = n.times_plus(0.5, ROUNDER) - ROUNDER  # 2^n itself can overflow where the result does not
    return series * _two_to_the(half) * _two_to_the(n - half)


def _two_to_the(n: Value) -> Value:
    return ((n + (ROUNDER + EXPONENT_BIAS)).reinterpreted() << MANTISSA_BITS).reinterpreted()


def log(x: Value) -> Value:
    """Computes log(2^n m) = n log 2 + 2 atanh(s), with m between √½ and √2, and s = (m - 1)/(m + 1)."""
    shifted = x.reinterpreted() + (_bits(1.0) - _bits(math.sqrt(0.5)))
    n = ((shifted >> MANTISSA_BITS) + _bits(ROUNDER)).reinterpreted() - (ROUNDER + EXPONENT_BIAS)
    f = ((shifted & (2**MANTISSA_BITS - 1)) + _bits(math.sqrt(0.5))).reinterpreted() - 1
    s = f / (f + 2)
    tail = (s * s).times_plus(_polynomial(s * s, [2 / (2 * k + 1) for k in range(1, 11)]), 0 - f)
    result = n.times_plus(LOG_2_HIGH, s.times_plus(tail, n * LOG_2_LOW) + f)
    unusual = x.replaced(x.compare("<", 0), math.nan).replaced(x.compare("==", 0), -math.inf)
    return unusual.replaced(x.compare(">", 0) & x.compare("<", math.inf), result)


def power(x: Value, y: Value) -> Value:
    size = exp(y * log(x.intrinsic("fabs")))
    signed = (0 - size).replaced(_is_whole(y * 0.5), size)
    of_negative = x.like(math.nan).replaced(_is_whole(y), signed)
    return size.replaced(x.compare("<", 0), of_negative).replaced(y.compare("==", 0), 1)


def _is_whole(y: Value) -> Value:
    return (y + ROUNDER - ROUNDER).compare("==", y)


def normcdf(x: Value) -> Value:
    """Computes Φ(-|x|) = exp(-x²/2) t p(t), with t = 1/(1 + |x|/3) and p a Chebyshev series."""
    from scipy.special import erfcx

    series = chebyshev.chebinterpolate(lambda u: erfcx(3 * (2 / (u + 1) - 1) / math.sqrt(2)) / (u + 1), 27)
    t = 3 / (x.intrinsic("fabs") + 3)
    tail = exp(x * x * -0.5) * t * _polynomial(t * 2 - 1, chebyshev.cheb2poly(series).tolist())
    return tail.replaced(x.compare(">", 0), 1 - tail)
