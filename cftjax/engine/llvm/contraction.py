"""Which sums take in a product before it is rounded, as one instruction.

LLVM could choose, but it would choose by the graph, which is simpler where a choice is fixed.
Chosen by the jaxpr alone, a case has the same bits in any sweep.
"""

import collections
from typing import Any

from cftjax.engine.llvm.graph import Value

_SUMS = ("add", "add_any", "sub")


def fused_products(jaxpr: Any) -> dict[Any, tuple[int, Any]]:
    """By the result of each such sum: the product's place in it, and that product's equation.

    A product that has any other use, even by being written twice, is left rounded. So
    ``a * b - a * b`` is zero.
    """
    numbers: dict[Any, int] = {}  # equal for variables that may hold the same value
    forms: dict[Any, int] = {}
    uses, products, sums = collections.Counter[Any](), {}, []

    def number(atom: Any) -> Any:
        return numbers.get(atom, atom) if not hasattr(atom, "val") else str(atom.val)

    for equation in jaxpr.eqns:
        name, operands = equation.primitive.name, tuple(map(number, equation.invars))
        form = (name, frozenset(operands) if name == "mul" else operands)
        if form not in forms or name not in ("mul", *_SUMS):
            uses.update(operands)
        numbers |= dict.fromkeys(equation.outvars, forms.setdefault(form, len(forms)))
        if name == "mul" and equation.outvars[0].aval.dtype.kind == "f":
            products[equation.outvars[0]] = equation
        elif name in _SUMS:
            sums.append(equation)
    uses.update(map(number, jaxpr.outvars))
    return {
        equation.outvars[0]: (place, products[atom])
        for equation in sums
        for place, atom in enumerate(equation.invars)
        if not hasattr(atom, "val") and atom in products and uses[number(atom)] == 1
    }


def multiply_add(subtracts: bool, place: int, a: Value, b: Value, other: Value) -> Value:
    """A sum or a difference, in which ``a * b`` stands at this place."""
    if subtracts:
        a, other = (a, -other) if place == 0 else (-a, other)
    return a.apply("multiply_add", b, other)
