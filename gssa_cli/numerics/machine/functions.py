"""The elementary functions, to about one unit of rounding, on whole vectors.

The system's own take one number at a time, which is several times slower and would be most of a solve.
"""

import math
import struct
from collections.abc import Sequence

from numpy.polynomial import chebyshev

from gssa_cli.numerics.machine.values import Value

# log 2 in two parts, of which the first has so few digits that its whole multiples are exact.
LOG_2_HIGH, LOG_2_LOW = 0.6931471803691238, 1.9082149292705877e-10
ROUNDER = 1.5 * 2**52  # adding it rounds to a whole number, which then stands in the last bits
MANTISSA_BITS, EXPONENT_BIAS = 52, 1023


def _bits(number: float) -> int:
    return struct.unpack("q", struct.pack("d", number))[0]


def _polynomial(x: Value, coefficients: Sequence[float]) -> Value:
    """Evaluates a polynomial by Estrin's scheme, whose multiplications do not wait for each other as Horner's
    do.
    """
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
    twice_u, current, later = t * 4 - 2, x.like(0), x.like(0)
    for coefficient in series[:0:-1].tolist():  # Clenshaw's recurrence
        current, later = twice_u.times_plus(current, coefficient - later), current
    tail = exp(x * x * -0.5) * t * (twice_u * 0.5).times_plus(current, float(series[0]) - later)
    return tail.replaced(x.compare(">", 0), 1 - tail)
