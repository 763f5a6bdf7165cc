"""Which sums take in a product before it is rounded, as one instruction.

LLVM could choose, but it would choose by the graph, which is simpler where a choice is fixed.
Chosen by the jaxpr alone, a case has the same bits in any sweep.
"""

import collections
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

from cftjax.engine.llvm.graph import Value

_SUMS = ("add", "add_any", "sub")
_MULTIPLES = ("mul", "square", "integer_pow")


class Fusion(NamedTuple):
    """What takes the place of a sum: a rule of the two factors and of the other term."""

    rule: Callable[..., Value]
    operands: list[Any]


def _multiply_add(subtracts: bool, place: int, a: Value, b: Value, other: Value) -> Value:
    """A sum or a difference, in which ``a * b`` stands at this place."""
    if subtracts:
        a, other = (a, -other) if place == 0 else (-a, other)
    return a.apply("multiply_add", b, other)


def _products_used_once(jaxpr: Any) -> dict[Any, list[Any]]:
    """Their factors, by their variable. One that is written twice counts as used twice."""
    numbers: dict[Any, int] = {}  # equal for variables that may hold the same value
    forms: dict[Any, int] = {}
    uses, products = collections.Counter[Any](), {}

    def number(atom: Any) -> Any:
        return str(atom.val) if hasattr(atom, "val") else numbers.get(atom, atom)

    for equation in jaxpr.eqns:
        name, operands = equation.primitive.name, tuple(map(number, equation.invars))
        form = name, frozenset(operands) if name == "mul" else operands
        if form not in forms or name not in ("mul", *_SUMS):
            uses.update(operands)
        numbers |= dict.fromkeys(equation.outvars, forms.setdefault(form, len(forms)))
        if name == "mul" and equation.outvars[0].aval.dtype.kind == "f":
            products[equation.outvars[0]] = equation.invars
    uses.update(map(number, jaxpr.outvars))
    return {result: factors for result, factors in products.items() if uses[numbers[result]] == 1}


def fusions_in(jaxpr: Any) -> dict[int, Fusion]:
    """By the id of each sum's equation.

    A product that has any other use is left rounded, and so are two that are subtracted. Otherwise
    ``a * a - b * b`` could be negative where ``a == b``.
    """
    products, fusions = _products_used_once(jaxpr), {}
    multiples = {id(x.outvars[0]) for x in jaxpr.eqns if x.primitive.name in _MULTIPLES}
    for equation in jaxpr.eqns:
        if (name := equation.primitive.name) in _SUMS and not equation.params:
            terms = equation.invars
            places = [i for i, x in enumerate(terms) if not hasattr(x, "val") and x in products]
            if places and not (name == "sub" and all(id(term) in multiples for term in terms)):
                rule = functools.partial(_multiply_add, name == "sub", places[0])
                operands = [*products[terms[places[0]]], terms[1 - places[0]]]
                fusions[id(equation)] = Fusion(rule, operands)
    return fusions
