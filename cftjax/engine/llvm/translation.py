"""Turning a jaxpr into a graph, equation by equation. What is not known here is refused.

A sum may be fused with a product, as one instruction that rounds once. LLVM could choose which, but
it would choose by the graph, which is simpler where a choice is fixed. Here they are chosen by the
jaxpr alone, so a case has the same bits in any sweep.
"""

import collections
import functools
import inspect
import itertools
import math
import operator
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from cftjax.engine.llvm.arrays import ARRAYS, Values, array_of
from cftjax.engine.llvm.elementwise import ELEMENTWISE
from cftjax.engine.llvm.graph import (
    BOOL,
    MOST_REQUESTS,
    Graph,
    Loop,
    Untranslatable,
    Value,
    select,
    take,
    values_in,
    vectors_of,
)

_SUMS = ("add", "add_any", "sub")
_MULTIPLES = ("mul", "square", "integer_pow")

_TYPES = frozenset(map(np.dtype, ("?", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8", "f4", "f8")))
# Parameters that say where or how to compute, or how to differentiate, and never what.
_HINTS = frozenset(
    {
        *("sharding", "in_shardings", "out_sharding", "out_shardings", "in_layouts", "out_layouts"),
        *("donated_invars", "ctx_mesh", "name", "keep_unused", "inline", "compiler_options_kvs"),
        *("weak_type", "precision", "unique_indices", "indices_are_sorted", "unroll"),
        *("jvp_jaxpr_fun", "fwd_jaxpr_thunk", "bwd", "out_trees", "symbolic_zeros"),
        *("prevent_cse", "differentiated", "policy", "branches_platforms"),
    }
)
_HARMLESS_IF_NONE = frozenset({"accuracy", "out_dtype"})
# XLA compiles an operation on an array once, and here it is written out for every element.
_LONG_ARRAY = 64
_MOST_UNROLLED = 25_000  # values, made by the operations on long arrays
_MOST_CARRIED = 40  # the values of one array that a counted loop carries one by one


class _Fusion(NamedTuple):
    """What takes the place of a sum: a rule, and its operands (two factors and the other term)."""

    rule: Callable[..., Value]
    operands: list[Any]


def _multiply_add(subtracts: bool, place: int, a: Value, b: Value, other: Value) -> Value:
    """A sum or a difference, of which ``a * b`` is the first (0) or the second (1) term."""
    if subtracts and place == 0:
        other = -other
    elif subtracts:
        a = -a
    return a.apply("multiply_add", b, other)


def _is_literal(atom: Any) -> bool:
    """Whether an operand of a jaxpr is a number, and not a variable."""
    return hasattr(atom, "val")


def _products_used_once(jaxpr: Any) -> dict[Any, list[Any]]:
    """The factors of each product of floats that has one use, by the product's variable.

    Variables that may hold the same value get the same number, and their uses are added. So a
    product that is written twice, for two sums, counts as used twice.
    """
    numbers: dict[Any, int] = {}  # by variable
    expressions: dict[Any, int] = {}  # the same numbers, by primitive and operands
    uses = collections.Counter[Any]()
    products = {}

    def number(atom: Any) -> Any:
        return str(atom.val) if _is_literal(atom) else numbers.get(atom, atom)

    for equation in jaxpr.eqns:
        name = equation.primitive.name
        operands = tuple(map(number, equation.invars))
        expression = (name, frozenset(operands) if name == "mul" else operands)
        if expression not in expressions or name not in ("mul", *_SUMS):
            uses.update(operands)
        expressions.setdefault(expression, len(expressions))
        numbers |= dict.fromkeys(equation.outvars, expressions[expression])
        if name == "mul" and equation.outvars[0].aval.dtype.kind == "f":
            products[equation.outvars[0]] = equation.invars
    uses.update(map(number, jaxpr.outvars))
    return {result: factors for result, factors in products.items() if uses[numbers[result]] == 1}


def _fusions_in(jaxpr: Any) -> dict[int, _Fusion]:
    """The sums that take in a product before it is rounded, by the id of each sum's equation.

    A product that has any other use is left rounded, and so are two that are subtracted. Otherwise
    ``a * a - b * b`` could be negative where ``a == b``.
    """
    products = _products_used_once(jaxpr)
    multiples = {id(x.outvars[0]) for x in jaxpr.eqns if x.primitive.name in _MULTIPLES}
    fusions = {}
    for equation in jaxpr.eqns:
        if equation.primitive.name not in _SUMS or equation.params:
            continue
        terms = equation.invars
        subtracts = equation.primitive.name == "sub"
        places = [i for i, term in enumerate(terms) if not _is_literal(term) and term in products]
        if places and not (subtracts and all(id(term) in multiples for term in terms)):
            place = places[0]
            rule = functools.partial(_multiply_add, subtracts, place)
            fusions[id(equation)] = _Fusion(rule, [*products[terms[place]], terms[1 - place]])
    return fusions


class _Refusal(Untranslatable):
    """A refusal whose message names its primitive already."""


def _flat(arrays: Sequence[Values]) -> list[Value]:
    return [value for array in arrays for value in array.flat]


def _shaped(values: Sequence[Value], shapes: Sequence[Sequence[int]]) -> list[Values]:
    """Arrays of these shapes, from one flat list. It undoes ``_flat``."""
    rest = iter(values)
    return [array_of([*itertools.islice(rest, math.prod(shape))], shape) for shape in shapes]


def _each(rule: Callable[..., Value], operands: Sequence[Values]) -> Values:
    """Apply a rule element by element."""
    if any(operand.ndim for operand in operands):
        return np.frompyfunc(rule, len(operands), 1)(*operands)
    return np.asarray(rule(*(operand.item() for operand in operands)))


def _where(condition: Values, if_true: Values, if_false: Values) -> Values:
    """Select by a condition that spans the first axes, as in a loop batched within one case."""
    spread = condition.reshape(condition.shape + (1,) * (if_true.ndim - condition.ndim))
    return _each(select, [spread, if_true, if_false])


@functools.cache
def _keywords(rule: Callable[..., Any]) -> set[str]:
    parameters = inspect.signature(rule).parameters.values()
    return {parameter.name for parameter in parameters if parameter.kind == parameter.KEYWORD_ONLY}


def _parameters(equation: Any, rule: Callable[..., Any]) -> dict[str, Any]:
    """The equation's parameters that the rule takes. Any other that might matter is refused."""
    taken = {}
    for name, value in equation.params.items():
        if name in _keywords(rule):
            taken[name] = value
        elif name not in _HINTS and not (value is None and name in _HARMLESS_IF_NONE):
            raise Untranslatable(f"its parameter {name!r} is not known")
    return taken


class Translator:
    """Adds the values of jaxprs to one graph.

    ``active`` marks the lanes whose results will be used. The others run along, but an inner loop
    does not wait for them, as it might never end on what they hold.
    """

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self._called: dict[Any, list[Values]] = {}
        self._fused = functools.cache(_fusions_in)
        self._unrolled = 0  # the values that long arrays have made

    def run(self, jaxpr: Any, operands: Sequence[Values], active: Value) -> list[Values]:
        """The results of a jaxpr. A repeated call is not translated again."""
        key = jaxpr, active, *_flat(operands)
        if key not in self._called:
            self._called[key] = self._inline(jaxpr, operands, active)
        return self._called[key]

    def _inline(self, closed: Any, operands: Sequence[Values], active: Value) -> list[Values]:
        jaxpr = getattr(closed, "jaxpr", closed)
        consts = getattr(closed, "consts", ())
        known = dict(zip(jaxpr.invars, operands, strict=True))
        for variable, const in zip(jaxpr.constvars, consts, strict=True):
            known[variable] = self._checked(const, variable.aval)

        def read(atom: Any) -> Values:
            return self._checked(atom.val, atom.aval) if _is_literal(atom) else known[atom]

        fused = self._fused(jaxpr)
        for equation in jaxpr.eqns:
            try:
                results: Sequence[Any]
                if fusion := fused.get(id(equation)):
                    results = [self._elementwise(fusion.rule, list(map(read, fusion.operands)))]
                else:
                    results = self._results(equation, list(map(read, equation.invars)), active)
                for variable, result in zip(equation.outvars, results, strict=True):
                    known[variable] = self._checked(result, variable.aval)
            except _Refusal:
                raise
            except Exception as error:  # a rule that a new JAX has outdated may fail in any way
                name = equation.primitive.name
                raise _Refusal(f"the primitive {name!r} cannot be translated: {error}") from error
        return list(map(read, jaxpr.outvars))

    def _checked(self, result: Any, expected: Any) -> Values:
        """A rule's result as an array of values. It must have the shape and type that JAX says."""
        if expected.dtype not in _TYPES:
            raise Untranslatable(f"it works on {expected.dtype}")
        array = np.asarray(result)
        dtype = expected.dtype
        if array.dtype != object:
            numbers = array.astype(dtype).ravel()
            array = array_of([self.graph.constant(x, dtype) for x in numbers], array.shape)
        if array.shape != expected.shape or (array.size and array.flat[0].dtype != dtype):
            raise Untranslatable(f"its result is not the {expected} that JAX expects")
        return array

    def _elementwise(self, rule: Callable[..., Value], operands: list[Values]) -> Values:
        before = self.graph.size
        result = _each(rule, operands)
        if result.size > _LONG_ARRAY:
            self._unrolled += self.graph.size - before
            if self._unrolled > _MOST_UNROLLED:
                raise Untranslatable(f"it works on a long array, of {result.size:,} numbers")
        return result

    def _results(self, equation: Any, operands: list[Values], active: Value) -> Sequence[Any]:
        """Translate one equation, by the rule of its primitive."""
        name = equation.primitive.name
        if any(variable.aval.size > MOST_REQUESTS for variable in equation.outvars):
            raise Untranslatable("its result is too long an array")
        if rule := ELEMENTWISE.get(name):
            if equation.params:
                rule = functools.partial(rule, **_parameters(equation, rule))
            return [self._elementwise(rule, operands)]
        if of_arrays := ARRAYS.get(name):
            result = of_arrays(*operands, **_parameters(equation, of_arrays))
            return result if equation.primitive.multiple_results else [result]
        if control := CONTROL.get(name):
            return control(self, operands, active, **_parameters(equation, control))
        raise Untranslatable("it has no rule")


def _call(
    translator: Translator,
    operands: list[Values],
    active: Value,
    *,
    jaxpr: Any = None,
    call_jaxpr: Any = None,
    num_consts: int = 0,
) -> list[Values]:
    """Inline a call. The constants of a custom derivative's function are its first operands."""
    return translator.run(call_jaxpr if jaxpr is None else jaxpr, operands, active)


def _cond(
    translator: Translator, operands: list[Values], active: Value, *, branches: Sequence[Any]
) -> list[Values]:
    """Every branch that some case may take is computed, and each case keeps its own."""
    index = operands[0].item()
    chosen = None
    for place in range(len(branches)) if index.known is None else [index.known]:
        taken = index.equals(place)
        results = translator.run(branches[place], operands[1:], active & taken)
        mask = itertools.repeat(np.asarray(taken))
        chosen = results if chosen is None else list(map(_where, mask, results, chosen))
    return chosen or []


def _while(
    translator: Translator,
    operands: list[Values],
    active: Value,
    *,
    cond_jaxpr: Any,
    cond_nconsts: int,
    body_jaxpr: Any,
    body_nconsts: int,
) -> list[Values]:
    """A loop that runs while any lane is live. A lane that has finished keeps its state."""
    cond_consts = operands[:cond_nconsts]
    body_consts = operands[cond_nconsts : cond_nconsts + body_nconsts]
    first = operands[cond_nconsts + body_nconsts :]

    def with_conditions(state: list[Values], active: Value) -> list[Values]:
        """Whether a lane is live; the condition, which is an array if batched; and the state."""
        (condition,) = translator.run(cond_jaxpr, [*cond_consts, *state], active)
        condition = array_of([x & active for x in condition.flat], condition.shape)
        return [np.asarray(functools.reduce(operator.or_, condition.flat)), condition, *state]

    start = with_conditions(first, active)
    shapes = [array.shape for array in start]
    loop = translator.graph.loop()
    live, condition, *state = _shaped(list(map(loop.carry, _flat(start))), shapes)
    advanced = translator.run(body_jaxpr, [*body_consts, *state], live.item())
    following = [_where(condition, new, old) for new, old in zip(advanced, state, strict=True)]
    last, _ = loop.close(_flat(with_conditions(following, live.item())))
    return _shaped(last, shapes)[2:]


def _is_long(array: Values) -> bool:
    """Whether a counted loop carries an array in memory, as a table for each column."""
    return array.size > _MOST_CARRIED and array.flat[0].dtype != BOOL


def _columns(array: Values) -> list[list[Value]]:
    """The values along the first axis, for each place on the other axes."""
    return array.reshape(len(array), -1).T.tolist()


def _like(array: Values, carried: Iterator[Value]) -> Values:
    """An array of the same shape, from the next of a loop's carried values or tables."""
    if not _is_long(array):
        return array_of([*itertools.islice(carried, array.size)], array.shape)
    columns = [values_in(next(carried), len(array)) for _ in range(array.size // len(array))]
    return array_of([x for row in zip(*columns, strict=True) for x in row], array.shape)


def _carried(loop: Loop, first: Values) -> Values:
    """An array that a loop carries from ``first`` on, as the loop's body sees it."""
    if _is_long(first):
        return _like(first, map(loop.carry_table, _columns(first)))
    return _like(first, map(loop.carry, first.flat))


def _scan(
    translator: Translator,
    operands: list[Values],
    active: Value,
    *,
    jaxpr: Any,
    length: int,
    reverse: bool,
    num_consts: int | None = None,
    num_carry: int | None = None,
    ft_in: Any = None,
    ft_out: Any = None,
) -> list[Values]:
    """A counted loop, which reads its lists from memory and writes its results there."""
    if num_consts is None or num_carry is None:  # later JAX gives the operands' groups instead
        num_consts, num_carry, _ = (len([*group]) for group in ft_in.update(operands).unpack())
    if not length:
        raise Untranslatable("it has no turns")
    consts = operands[:num_consts]
    first = operands[num_consts : num_consts + num_carry]
    loop = translator.graph.loop(length, reverse)
    state = [_carried(loop, array) for array in first]
    items = [
        array_of([take(x, loop.counter()) for x in _columns(xs)], xs.shape[1:])
        for xs in operands[num_consts + num_carry :]
    ]
    results = translator.run(jaxpr, [*consts, *state, *items], active)
    following: list[Value] = []
    for array in results[:num_carry]:
        following += map(vectors_of, _columns(array)) if _is_long(array) else array.flat
    collected = results[num_carry:]
    last, histories = loop.close(following, _flat(collected))

    unread = iter(last)
    final_state = [_like(array, unread) for array in first]
    shapes = [(*array.shape, length) for array in collected]
    stacked = _shaped([x for history in histories for x in history], shapes)
    return final_state + [np.moveaxis(array, -1, 0) for array in stacked]


CONTROL: dict[str, Callable[..., list[Values]]] = {
    **dict.fromkeys(("jit", "eval_jaxpr", "remat2"), _call),
    **dict.fromkeys(("custom_jvp_call", "custom_vjp_call"), _call),
    "cond": _cond,
    "while": _while,
    "scan": _scan,
}


def translate(jaxpr: Any, along: int | None) -> list[Value]:
    """The results of a jaxpr of scalars.

    Its last input is the *direction*: the index of the input that derivatives are taken by. The
    others are read from columns, and the one at the place ``along`` varies along a curve.
    """
    graph = Graph()
    inputs = [
        graph.value("input", aval.dtype, (), place, graph.points.bit if place == along else 0)
        for place, aval in enumerate(jaxpr.in_avals[:-1])
    ]
    inputs.append(graph.directions.counter().cast(jaxpr.in_avals[-1].dtype))
    with np.errstate(all="ignore"):
        operands = list(map(np.asarray, inputs))
        every_lane = graph.constant(True, BOOL)
        return _flat(Translator(graph).run(jaxpr, operands, every_lane))
