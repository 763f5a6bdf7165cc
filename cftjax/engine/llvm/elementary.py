"""Exponentials, logarithms and sines in vector arithmetic, good to a few units in the last place.

Each takes any float64: zero, subnormal, negative, infinite or NaN.
"""

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from cftjax.engine.llvm.graph import BOOL, FLOAT64, INT64, Value, select

_MANTISSA_BITS, _EXPONENT_BIAS = 52, 1023
_WHOLE = 2.0**_MANTISSA_BITS  # a whole number added to this stands in the sum's lowest bits
_EXP_DOMAIN = (-746.0, 710.0)  # beyond it, the exponential is zero or infinite
_EXPM1_IS_EXP = 40.0
_LONGEST_ANGLE = 1e5  # a longer one needs more digits of pi, which the C library has
_SUBNORMAL_SHIFT = 54


def _in_pieces(digits: str, count: int) -> list[float]:
    """Floats that add up to a constant. All but the last are short, with exact multiples."""
    rest, pieces = Fraction(digits), []
    for _ in range(count - 1):
        pieces.append(float(np.float32(float(rest))))
        rest -= Fraction(pieces[-1])
    return [*pieces, float(rest)]


_LN_2 = _in_pieces("0.69314718055994530941723212145817656807550013436", 2)
_HALF_PI = _in_pieces("1.57079632679489661923132169163975144209858469969", 4)
_EXP_SERIES = [1 / math.factorial(k) for k in range(2, 14)]
_ATANH_SERIES = [2 / k for k in range(3, 23, 2)]
_SINE_SERIES = [(-1) ** k / math.factorial(2 * k + 1) for k in range(1, 9)]
_COSINE_SERIES = [(-1) ** k / math.factorial(2 * k) for k in range(9)]


def from_c_library(name: str, *operands: Value, wanted: Value | None = None) -> Value:
    """Call a function of doubles lane by lane, in the lanes that are ``wanted``."""
    graph = operands[0].graph
    wanted = graph.constant(True, BOOL) if wanted is None else wanted
    return graph.value("c_library", FLOAT64, (wanted.cast(INT64), *operands), name)


def _polynomial(coefficients: Sequence[float], x: Value) -> Value:
    """By Estrin's scheme, whose products do not wait for each other."""
    terms = list(map(x.like, coefficients))
    while len(terms) > 1:
        pairs = zip(terms[::2], terms[1::2], strict=False)
        joined = [high.apply("multiply_add", x, low) for low, high in pairs]
        terms, x = joined + terms[2 * len(joined) :], x * x
    return terms[0]


def _reduced(x: Value, period: Sequence[float], offset: int) -> tuple[Value, Value]:
    """Bits that end in ``offset`` plus the nearest count of periods; and what is left."""
    shift = 1.5 * _WHOLE + offset
    shifted = x.apply("multiply_add", 1 / sum(period), shift)
    for piece in period:
        x = (shifted - shift).apply("multiply_add", -piece, x)
    return shifted.bits_as(INT64), x


def _exponential(x: Value) -> tuple[Value, Value, Value]:
    """Three numbers, such that ``exp(x) = (1 + first) * second * third``.

    The last two are powers of two, each with half of the exponent, so that neither overflows.
    """
    lowest, highest = _EXP_DOMAIN
    x = select(x < lowest, lowest, x)
    count, rest = _reduced(select(x > highest, highest, x), _LN_2, 2 * _EXPONENT_BIAS)
    half = count.apply("shift_right_logical", 1).apply("shift_left", _MANTISSA_BITS)
    other = count.apply("shift_left", _MANTISSA_BITS) - half
    excess = (rest * rest).apply("multiply_add", _polynomial(_EXP_SERIES, rest), rest)
    return excess, half.bits_as(FLOAT64), other.bits_as(FLOAT64)


def exp(x: Value) -> Value:
    """e to the power x."""
    excess, scale, further = _exponential(x)
    return excess.apply("multiply_add", scale, scale) * further


def expm1(x: Value) -> Value:
    """``exp(x) - 1``, which keeps its digits near zero."""
    excess, scale, further = _exponential(x)
    moderate = excess.apply("multiply_add", scale * further, scale * further - 1)
    return select(x.equals(0), x, select(x > _EXPM1_IS_EXP, exp(x), moderate))


def log(x: Value) -> Value:
    """With x = m 2^k and m near one, ``log m = 2 atanh((m - 1) / (m + 1))``."""
    subnormal = x < np.finfo(FLOAT64).tiny
    one, least = (x.like(number).bits_as(INT64) for number in (1.0, math.sqrt(0.5)))
    bits = select(subnormal, x * 2.0**_SUBNORMAL_SHIFT, x).bits_as(INT64) + (one - least)
    biased = bits.apply("shift_right_logical", _MANTISSA_BITS) | x.like(_WHOLE).bits_as(INT64)
    k = biased.bits_as(FLOAT64) - (_WHOLE + _EXPONENT_BIAS)
    k = select(subnormal, k - _SUBNORMAL_SHIFT, k)
    excess = ((bits & (2**_MANTISSA_BITS - 1)) + least).bits_as(FLOAT64) - 1
    ratio = excess.apply("divide", excess + 2)
    tail = ratio * ratio * _polynomial(_ATANH_SERIES, ratio * ratio)
    value = k * _LN_2[0] + (excess - (ratio * (excess - tail) - k * _LN_2[1]))
    otherwise = select(x.equals(0), -math.inf, x.like(math.nan))
    return select(x > 0, select(x < math.inf, value, x), otherwise)


def _sine(x: Value, quarter_turns: int, name: str) -> Value:
    """Of x and so many right angles."""
    quadrant, rest = _reduced(x, _HALF_PI, quarter_turns)
    square = rest * rest
    sine = (rest * square).apply("multiply_add", _polynomial(_SINE_SERIES, square), rest)
    value = select((quadrant & 1).equals(0), sine, _polynomial(_COSINE_SERIES, square))
    value = select((quadrant & 2).equals(0), value, -value)
    long = x.apply("abs") > _LONGEST_ANGLE
    return select(long, from_c_library(name, x, wanted=long), value)


def sin(x: Value) -> Value:
    """Of an angle in radians."""
    return select(x.equals(0), x, _sine(x, 0, "sin"))


def cos(x: Value) -> Value:
    """Of an angle in radians."""
    return _sine(x, 1, "cos")
