"""JAX's primitives of single numbers, with XLA's results where LLVM would leave them undefined.

Every one is defined for any operands, so it may run in a finished lane or ahead of its loop.
"""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from cftjax.engine.llvm import elementary
from cftjax.engine.llvm.graph import FLOAT64, DType, Untranslatable, Value, select

_Rule = Callable[..., Value]
_C_FUNCTIONS = (
    *("acos", "acosh", "asin", "asinh", "atan", "atan2", "atanh", "cbrt", "cosh", "erf", "erfc"),
    *("exp2", "log1p", "log2", "pow", "sinh", "tan", "tanh"),
)


def _plain(operation: str) -> _Rule:
    return lambda *operands: operands[0].graph.apply(operation, operands)


def _in_double(function: _Rule) -> _Rule:
    return lambda *operands: function(*(x.cast(FLOAT64) for x in operands)).cast(operands[0].dtype)


def _c_function(name: str) -> _Rule:
    return _in_double(functools.partial(elementary.from_c_library, name))


def convert(x: Value, *, new_dtype: DType) -> Value:
    """A float beyond an integer type's range gives its nearest end, and NaN gives zero."""
    if x.dtype.kind != "f" or new_dtype.kind not in "iu":
        return x.cast(new_dtype)
    least, most = np.iinfo(new_dtype).min, np.iinfo(new_dtype).max
    within = select((x > float(least)) & (x < float(most + 1)), x, x.like(0)).cast(new_dtype)
    return select(x <= float(least), least, select(x >= float(most + 1), most, within))


def _bitcast(x: Value, *, new_dtype: DType) -> Value:
    if x.dtype.itemsize != new_dtype.itemsize:
        raise Untranslatable("it changes the size of its operand")
    return x.bits_as(new_dtype)


def _safe_divisor(a: Value, b: Value) -> Value:
    """One, where a division of integers would trap."""
    traps = b.equals(0)
    if a.dtype.kind == "i":
        traps |= a.equals(np.iinfo(a.dtype).min) & b.equals(-1)
    return select(traps, 1, b)


def _divide(a: Value, b: Value) -> Value:
    if a.dtype.kind == "f":
        return a.apply("divide", b)
    return select(b.equals(0), ~a.like(0), a.apply("divide", _safe_divisor(a, b)))


def _remainder(a: Value, b: Value) -> Value:
    if a.dtype.kind == "f":
        return _c_function("fmod")(a, b)
    return select(b.equals(0), a, a.apply("remainder", _safe_divisor(a, b)))


def _shift(operation: str, x: Value, places: Value) -> Value:
    """A shift by more places than there are bits shifts them all out."""
    last = 8 * x.dtype.itemsize - 1
    within = (places >= 0) & (places <= last)
    shifted = x.apply(operation, select(within, places, x.like(last)))
    return shifted if operation == "shift_right_arithmetic" else select(within, shifted, x.like(0))


def _integer_power(x: Value, *, y: int) -> Value:
    if y < 0:
        return _divide(x.like(1), _integer_power(x, y=-y))
    power = x.like(1)
    while y:
        power, x, y = (power * x if y % 2 else power), x * x, y // 2
    return power


def _abs(x: Value) -> Value:
    return x.apply("abs") if x.dtype.kind == "f" else select(x < 0, -x, x)


def _sign(x: Value) -> Value:
    return select(x > 0, 1, select(x < 0, -x.like(1), x))


def _round(x: Value, *, rounding_method: Any) -> Value:
    names = {"AWAY_FROM_ZERO": "round_away", "TO_NEAREST_EVEN": "round_to_even"}
    return x.apply(names[rounding_method.name])


def _select_n(which: Value, *choices: Value) -> Value:
    if which.dtype.kind == "b":
        return select(which, choices[-1], choices[0])
    chosen = choices[0]
    for place, choice in enumerate(choices[1:], start=1):
        chosen = select(which >= place, choice, chosen)
    return chosen


def _rank(x: Value) -> Value:
    """An integer that orders floats totally, from -NaN through -0 and 0 to NaN."""
    if x.dtype.kind != "f":
        return x
    bits = x.bits_as(np.dtype(f"i{x.dtype.itemsize}"))
    return select(bits < 0, bits.apply("xor", np.iinfo(bits.dtype).max), bits)


def _logistic(x: Value) -> Value:
    return _divide(x.like(1), elementary.exp(-x) + 1)


ELEMENTWISE: dict[str, _Rule] = {
    "add": operator.add,
    "add_any": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": _divide,
    "rem": _remainder,
    "neg": operator.neg,
    "abs": _abs,
    "sign": _sign,
    "max": _plain("maximum"),
    "min": _plain("minimum"),
    "clamp": lambda least, x, most: x.apply("maximum", least).apply("minimum", most),
    "square": lambda x: x * x,
    "integer_pow": _integer_power,
    "rsqrt": lambda x: _divide(x.like(1), x.apply("sqrt")),
    "round": _round,
    "is_finite": lambda x: x.apply("abs") < math.inf,
    "eq": _plain("equal"),
    "ne": _plain("unequal"),
    "lt": operator.lt,
    "le": operator.le,
    "gt": operator.gt,
    "ge": operator.ge,
    "lt_to": lambda a, b: _rank(a) < _rank(b),
    "le_to": lambda a, b: _rank(a) <= _rank(b),
    "not": operator.invert,
    "select_n": _select_n,
    "convert_element_type": convert,
    "bitcast_convert_type": _bitcast,
    "logistic": _in_double(_logistic),
    **{name: _plain(name) for name in ("sqrt", "floor", "ceil", "and", "or", "xor")},
    **{
        name: functools.partial(_shift, name)
        for name in ("shift_left", "shift_right_logical", "shift_right_arithmetic")
    },
    **{
        name: _in_double(getattr(elementary, name))
        for name in ("exp", "expm1", "log", "sin", "cos")
    },
    **{name: _c_function(name) for name in _C_FUNCTIONS},
}
