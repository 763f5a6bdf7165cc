"""Formulas that users type: parsed as arithmetic on names, and never run as code."""

import dataclasses
import functools
import itertools
import math
import operator
import re
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple, NoReturn, TypeAlias

import jax
import jax.numpy as jnp

from cftjax._numerics.extremes import maximum, minimum
from cftjax.errors import InputError, counted, unknown
from cftjax.io.units import to_number

MAX_LENGTH = 20_000
MAX_NESTING = 50

_TOKEN = re.compile(
    r"""(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
      | (?P<name>[^\W\d²³][^\W²³]*) | `(?P<quoted>[^`]+)`
      | (?P<sign>\*\*|[<>=!]=|\S)""",
    re.VERBOSE,
)
_SPELLINGS = {"**": "^", "×": "*", "·": "*", "−": "-", "≤": "<=", "≥": ">="}


def _truth(test: Callable[..., Any]) -> Callable[..., Any]:
    """A test that gives 1 or 0, or NaN if it cannot be decided."""

    def decide(*values: Any) -> Any:
        missing = functools.reduce(jnp.logical_or, map(jnp.isnan, values))
        return jnp.where(missing, jnp.nan, jnp.where(test(*values), 1.0, 0.0))

    return decide


def _where(condition: Any, if_true: Any, if_false: Any) -> Any:
    return jnp.where(jnp.isnan(condition), jnp.nan, jnp.where(condition != 0, if_true, if_false))


@jax.custom_jvp
def _power(base: Any, exponent: Any) -> Any:
    return jnp.power(base, exponent)


@_power.defjvp
def _power_jvp(values: tuple[Any, Any], changes: tuple[Any, Any]) -> tuple[Any, Any]:
    """The derivative of a power, to which an argument that does not change adds nothing.

    That matters at an infinite slope, such as that of sqrt(a * x) by a where x is 0.
    """
    base, exponent = values
    power = _power(*values)
    slopes = exponent * base ** (exponent - 1), power * jnp.log(jnp.where(base == 0, 1.0, base))
    return power, sum(jnp.where(x == 0, 0.0, x * k) for x, k in zip(changes, slopes, strict=True))


_COMPARISON = 3
_NEGATION = 6
# Each operator with how tightly it binds.
_OPERATORS: dict[str, tuple[int, Callable[..., Any]]] = {
    "or": (1, _truth(jnp.logical_or)),
    "and": (2, _truth(jnp.logical_and)),
    "<": (_COMPARISON, _truth(jnp.less)),
    "<=": (_COMPARISON, _truth(jnp.less_equal)),
    ">": (_COMPARISON, _truth(jnp.greater)),
    ">=": (_COMPARISON, _truth(jnp.greater_equal)),
    "==": (_COMPARISON, _truth(jnp.equal)),
    "!=": (_COMPARISON, _truth(jnp.not_equal)),
    "+": (4, jnp.add),
    "-": (4, jnp.subtract),
    "*": (5, jnp.multiply),
    "/": (5, jnp.divide),
    "^": (7, _power),
}
_PREFIXES: dict[str, tuple[int, Callable[..., Any]]] = {
    "not": (_COMPARISON, _truth(jnp.logical_not)),
    "-": (_NEGATION, jnp.negative),
    "+": (_NEGATION, jnp.positive),
}
_TIE_MARGIN = 1e-30  # by which a strict inequality fails at a tie
# An inequality's margin is sign · (left − right) − offset. These are the sign and the offset.
_INEQUALITIES = {
    _OPERATORS[sign][1]: (1.0 if ">" in sign else -1.0, 0.0 if "=" in sign else _TIE_MARGIN)
    for sign in ("<", "<=", ">", ">=")
}
# The margin of a logical operator, from the margins of its operands.
_LOGICAL_MARGINS: dict[Callable[..., Any], Callable[..., Any]] = {
    _OPERATORS["and"][1]: minimum,
    _OPERATORS["or"][1]: maximum,
    _PREFIXES["not"][1]: lambda margin: -margin - _TIE_MARGIN,
}
# Each function with its number of arguments; None is two or more.
_FUNCTIONS: dict[str, tuple[int | None, Callable[..., Any]]] = {
    "ln": (1, jnp.log),
    "sqrt": (1, lambda x: _power(x, 0.5)),
    **{
        name: (1, getattr(jnp, name))
        for name in ("log", "log10", "exp", "abs", "sin", "cos", "tan", "atan", "tanh")
    },
    "min": (None, lambda *values: functools.reduce(minimum, values)),
    "max": (None, lambda *values: functools.reduce(maximum, values)),
    "where": (3, _where),
}


class _Token(NamedTuple):
    kind: str
    text: str
    place: int


class _Call(NamedTuple):
    function: Callable[..., Any]
    count: int  # type: ignore[assignment]


class _Definition(NamedTuple):
    name: str


_Step: TypeAlias = float | str | _Call | _Definition


@dataclasses.dataclass(frozen=True)
class Formula:
    """Arithmetic on named values. Make one with ``parse_formula``."""

    text: str
    steps: tuple[_Step, ...] = dataclasses.field(compare=False, repr=False)

    @property
    def names(self) -> list[str]:
        """The names that it needs values for, in order of appearance."""
        defined = {step.name for step in self.steps if isinstance(step, _Definition)}
        read = dict.fromkeys(step for step in self.steps if isinstance(step, str))
        return [name for name in read if name not in defined]

    def _folded(self, leaf: Callable[[float | str], Any], call: Callable[..., Any]) -> Any:
        """Work through the steps, with these meanings for a name or a number, and for a call."""
        stack: list[Any] = []
        defined: dict[float | str, Any] = {}
        for step in self.steps:
            if isinstance(step, _Call):
                stack[-step.count :] = [call(step.function, *stack[-step.count :])]
            elif isinstance(step, _Definition):
                defined[step.name] = stack.pop()
            else:
                stack.append(defined[step] if step in defined else leaf(step))
        return stack[0]

    def __call__(self, values: Mapping[str, Any]) -> Any:
        return self._folded(lambda x: values[x] if isinstance(x, str) else x, operator.call)

    def with_formulas(self, parts: Mapping[str, "Formula"]) -> "Formula":
        """This formula, with another one in place of each of some names."""
        steps = (
            parts[step].steps if isinstance(step, str) and step in parts else (step,)
            for step in self.steps
        )
        definitions = [f"{name} = {part.text}" for name, part in parts.items()]
        return Formula("; ".join([*definitions, self.text]), tuple(itertools.chain(*steps)))

    @property
    def is_condition(self) -> bool:
        """Whether its value is only ever true or false."""
        return isinstance(last := self.steps[-1], _Call) and last.function in {
            *_INEQUALITIES,
            *_LOGICAL_MARGINS,
        }

    def check_condition(self, flags: Collection[str]) -> None:
        """Refuse a formula that is not made of inequalities and these flags. It has no margin."""

        def is_condition(function: Callable[..., Any], *operands: bool) -> bool:
            return function in _INEQUALITIES or (function in _LOGICAL_MARGINS and all(operands))

        if not self._folded(lambda x: x in flags, is_condition):
            raise InputError(
                f"{self.text!r} is not an inequality or a flag; write it with >= or <=, "
                f"and an equality as two of those"
            )

    def margin(self, values: Mapping[str, Any], margins: Mapping[str, Any]) -> Any:
        """How far a condition is from failing. The margin is below zero if it does fail.

        ``margins`` are those of some flags. Any other flag has a margin of a half, either way.
        """

        def leaf(x: float | str) -> tuple[Any, Any]:
            return (values[x], margins.get(x, values[x] - 0.5)) if isinstance(x, str) else (x, x)

        def call(function: Callable[..., Any], *operands: tuple[Any, Any]) -> tuple[Any, Any]:
            plain, own = zip(*operands, strict=True)
            if function in _LOGICAL_MARGINS:
                return function(*plain), _LOGICAL_MARGINS[function](*own)
            sign, least = _INEQUALITIES.get(function, (0.0, 0.0))
            return function(*plain), sign * (plain[0] - plain[-1]) - least

        return self._folded(leaf, call)[1]


class _Parser:
    """Precedence climbing, which writes the steps in postfix order."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.steps: list[_Step] = []
        self.tokens = [_Token("end", "", len(text))]
        for match in reversed(list(_TOKEN.finditer(text))):
            kind = str(match.lastgroup)
            word = _SPELLINGS.get(match[kind], match[kind]) if kind == "sign" else match[kind]
            if word in ("²", "³"):
                self.tokens.append(_Token("number", "2" if word == "²" else "3", match.start()))
                word = "^"
            keyword = kind == "name" and word in ("and", "or", "not")
            self.tokens.append(_Token("sign" if keyword else kind, word, match.start()))

    def peek(self) -> str | None:
        return self.tokens[-1].text if self.tokens[-1].kind == "sign" else None

    def fail(self, expected: str) -> NoReturn:
        kind, word, place = self.tokens[-1]
        before = self.text[max(0, place - 20) : place].strip()
        found = "the end" if kind == "end" else f"{word!r} at character {place + 1}"
        after = f" after {before!r}" if before else ""
        raise InputError(f"expected {expected}{after}, but found {found}")

    def close(self, sign: str | None) -> None:
        if sign is None and self.peek() == "=":
            raise InputError(
                "write only the side of the equation that is computed; == compares, "
                "and a named quantity ends in a semicolon, as in A = b * h; A * fy"
            )
        if self.peek() != sign or (sign is None and self.tokens[-1].kind != "end"):
            self.fail("an operator such as *" + (f", or {sign!r}" if sign else ""))
        self.tokens.pop()

    def definitions(self) -> None:
        """Any named quantities before the formula itself, as in ``A = b * h; A * fy``."""
        while [x.text for x in self.tokens[-2:-1]] == ["="] and self.peek() is None:
            kind, name, _ = self.tokens[-1]
            if kind == "number" or ";" not in (x.text for x in self.tokens if x.kind == "sign"):
                return
            del self.tokens[-2:]
            self.expression(0, 0)
            self.close(";")
            if name == "pi" or name in self.steps or _Definition(name) in self.steps:
                raise InputError(f"{name} is defined after it has a value; give it another name")
            self.steps.append(_Definition(name))

    def expression(self, loosest: int, depth: int) -> None:
        if depth > MAX_NESTING:
            raise InputError(f"a formula may nest {MAX_NESTING} deep; compute a part as a column")
        self.operand(depth)
        compared = False
        while (sign := self.peek()) in _OPERATORS and _OPERATORS[sign][0] >= loosest:
            level, function = _OPERATORS[sign]
            if compared and level == _COMPARISON:
                raise InputError("comparisons cannot be chained; write a < x and x < b")
            compared = level == _COMPARISON
            self.tokens.pop()
            self.expression(level if sign == "^" else level + 1, depth + 1)
            self.steps.append(_Call(function, 2))

    def operand(self, depth: int) -> None:
        if self.tokens[-1].kind == "end" or self.peek() not in (None, "(", *_PREFIXES):
            self.fail("a number, a name or '('")
        kind, word, _ = self.tokens.pop()
        if kind == "number":
            self.steps.append(float(word))
        elif kind == "sign" and word == "(":
            self.expression(0, depth + 1)
            self.close(")")
        elif kind == "sign":
            self.expression(_PREFIXES[word][0], depth + 1)
            self.steps.append(_Call(_PREFIXES[word][1], 1))
        elif kind == "name" and self.peek() == "(":
            self.call(word, depth)
        else:
            self.steps.append(math.pi if (kind, word) == ("name", "pi") else word)

    def call(self, name: str, depth: int) -> None:
        if name not in _FUNCTIONS:
            hint = f" (to multiply, write {name} * (...))" if len(name) < 3 else ""
            raise InputError(unknown("function", name, _FUNCTIONS) + hint)
        wanted, function = _FUNCTIONS[name]
        count = 0
        while count == 0 or self.peek() == ",":
            self.tokens.pop()
            self.expression(0, depth + 1)
            count += 1
        self.close(")")
        if count != (wanted or max(count, 2)):
            arguments = counted(wanted, "argument") if wanted else "two or more arguments"
            raise InputError(f"{name} takes {arguments}, not {count}")
        self.steps.append(_Call(function, count))


def parse_formula(text: str, known: Collection[str] = ()) -> Formula:
    """Read a formula, for use with the ``known`` names.

    Example:
        >>> formula = parse_formula("-x^2 + a * max(`f y`, 1)")
        >>> formula.names, float(formula({"x": 3.0, "a": 2.0, "f y": 5.0}))
        (['x', 'a', 'f y'], 1.0)
    """
    if len(text) > MAX_LENGTH:
        raise InputError(f"a formula may have {MAX_LENGTH:,} characters, not {len(text):,}")
    parser = _Parser(text)
    parser.definitions()
    parser.expression(0, 0)
    parser.close(None)
    for step in parser.steps:
        if isinstance(step, _Definition) and step.name not in parser.steps:
            raise InputError(f"{step.name} is defined, but never used")
    if "pi" in known and math.pi in parser.steps:
        raise InputError("pi is also the name of a value here; write `pi` for it, or 3.14159")
    return Formula(text, tuple(parser.steps))


def formula_of_name(name: str) -> Formula:
    """The formula whose value is that of this name, which may hold any characters."""
    return Formula(f"`{name}`", (name,))


def number_or_formula(given: object, unit: str) -> float | Formula:
    """Tell a formula from a quantity, wherever a user may give either.

    Text is a formula if it can be read as one. Otherwise, if it starts with a number, it is a
    quantity such as ``"12 mm"``, and is converted to ``unit``.
    """
    if not isinstance(given, str):
        return to_number(given, unit)
    try:
        return parse_formula(given)
    except InputError as as_formula:
        if not given.lstrip(" +-.")[:1].isdigit():
            raise
        try:
            return to_number(given, unit)
        except InputError as as_quantity:
            seems_a_formula = bool(set(given) & set("()+`"))
            raise (as_formula if seems_a_formula else as_quantity) from None
