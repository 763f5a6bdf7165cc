"""The few operations that every program is reduced to: their values, and their LLVM text."""

import operator
from collections.abc import Callable
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np


class Operation(NamedTuple):
    """One operation, for each kind of operand.

    Attributes:
        fold: Computes it on NumPy scalars, to the last bit as the machine does; if NumPy can.
        floats, signed, unsigned: Its instruction, or its intrinsic if that starts with ``@``.
            Flags count as unsigned.
    """

    fold: Callable[..., Any] | None
    floats: str = ""
    signed: str = ""
    unsigned: str = ""

    def instruction(self, dtype: np.dtype[Any]) -> str:
        """For operands of this type."""
        return {"f": self.floats, "i": self.signed}.get(dtype.kind, self.unsigned)


def _maximum(a: Any, b: Any) -> Any:
    """IEEE's, which counts -0 as less than 0."""
    return a + b if a.dtype.kind == "f" and a == b == 0 else np.maximum(a, b)


def _minimum(a: Any, b: Any) -> Any:
    return -(-a - b) if a.dtype.kind == "f" and a == b == 0 else np.minimum(a, b)


def _multiply_add(a: Any, b: Any, c: Any) -> Any:
    """Rounded once. A float32 is rounded twice, which differs in about one case in 10⁸."""
    rough = a * b + c
    if not np.isfinite([a * b, c, rough]).all() or a == 0 or b == 0:
        return rough
    return float(Fraction(float(a)) * Fraction(float(b)) + Fraction(float(c)))


def _quotient(a: Any, b: Any) -> Any:
    return a / b if a.dtype.kind == "f" else (a - np.fmod(a, b)) // b


def _shifted_logically(a: Any, places: Any) -> Any:
    unsigned = f"u{a.itemsize}"
    return (a.view(unsigned) >> places.view(unsigned)).view(a.dtype)


def _shifted_arithmetically(a: Any, places: Any) -> Any:
    signed = f"i{a.itemsize}"
    return (a.view(signed) >> places.view(signed)).view(a.dtype)


# No operation has a fast-math flag, and LLVM fuses none of them. So the bits of a result depend
# neither on which operands were constants, nor on the width of the processor's vectors.
OPERATIONS = {
    "add": Operation(operator.add, "fadd", "add", "add"),
    "subtract": Operation(operator.sub, "fsub", "sub", "sub"),
    "multiply": Operation(operator.mul, "fmul", "mul", "mul"),
    "divide": Operation(_quotient, "fdiv", "sdiv", "udiv"),
    "remainder": Operation(np.fmod, signed="srem", unsigned="urem"),
    "negate": Operation(operator.neg, "fneg"),
    "abs": Operation(np.abs, "@llvm.fabs"),
    "sqrt": Operation(np.sqrt, "@llvm.sqrt"),
    "floor": Operation(np.floor, "@llvm.floor"),
    "ceil": Operation(np.ceil, "@llvm.ceil"),
    "round_to_even": Operation(np.rint, "@llvm.rint"),
    "round_away": Operation(None, "@llvm.round"),
    "copysign": Operation(np.copysign, "@llvm.copysign"),
    "multiply_add": Operation(_multiply_add, "@llvm.fmuladd"),
    "maximum": Operation(_maximum, "@llvm.maximum", "@llvm.smax", "@llvm.umax"),
    "minimum": Operation(_minimum, "@llvm.minimum", "@llvm.smin", "@llvm.umin"),
    "and": Operation(operator.and_, signed="and", unsigned="and"),
    "or": Operation(operator.or_, signed="or", unsigned="or"),
    "xor": Operation(operator.xor, signed="xor", unsigned="xor"),
    "shift_left": Operation(operator.lshift, signed="shl", unsigned="shl"),
    "shift_right_logical": Operation(_shifted_logically, signed="lshr", unsigned="lshr"),
    "shift_right_arithmetic": Operation(_shifted_arithmetically, signed="ashr", unsigned="ashr"),
    "equal": Operation(operator.eq, "fcmp oeq", "icmp eq", "icmp eq"),
    "unequal": Operation(operator.ne, "fcmp une", "icmp ne", "icmp ne"),
    "less": Operation(operator.lt, "fcmp olt", "icmp slt", "icmp ult"),
    "at_most": Operation(operator.le, "fcmp ole", "icmp sle", "icmp ule"),
}
COMPARISONS = frozenset({"equal", "unequal", "less", "at_most"})
