"""The units in a formula: converting its quantities, and doubting its bare numbers.

A name keeps the unit of its column. A quantity such as ``4000 kN`` is converted to the unit of
whatever it is added to or compared with. A bare number is never converted, so it is read in that
unit too, and gets a warning if the user has chosen or stated another one for the same thing.
"""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

from cftjax.errors import InputError, warn_once
from cftjax.io.formulas import COMPARISONS, Call, Definition, Formula, Leaf, Quantity, Step
from cftjax.io.results.metadata import ColumnInfo
from cftjax.io.units import Measure, measure_of

PLAIN = Measure(powers=(0, 0, 0), scale=1.0)
FORCE = (1, 0, 0)
MOMENT = (1, 1, 0)
STRESS = (1, -2, 0)
LENGTH = (0, 1, 0)
_BASE_UNITS: dict[tuple[float, ...], str] = {
    FORCE: "N",
    MOMENT: "N·mm",
    STRESS: "MPa",
    LENGTH: "mm",
}
_LARGEST_COEFFICIENT = 1000  # "1.5 N" may mean 1.5 times the force N, but "4e6 N" does not
_LARGEST: dict[tuple[float, ...], float] = {FORCE: 3e8, MOMENT: 1e12, STRESS: 2500.0, LENGTH: 2e5}
"""In N and mm, more than any real member has. The stress is a strength, and not a modulus."""


def known_measure(unit: str | None) -> Measure | None:
    """The measure of a unit; or ``None`` if there is no unit, or it is not one of mechanics."""
    try:
        return measure_of(unit) if unit else None
    except InputError:
        return None


def could_be_in(number: float, unit: str) -> bool:
    """Whether a bare number may have been meant in this unit. A force of 4e6 is not in kN."""
    powers, scale = measure_of(unit)
    return 0 < abs(number) * scale <= _LARGEST.get(powers, math.inf)


@dataclasses.dataclass(frozen=True)
class NameUnits:
    """What a study knows of the units of the names that its formulas read.

    Attributes:
        read_in: The unit of each name's values. It is empty for a plain number, or if not known.
        stated: For some names, the unit in which the user gave them, or wants them shown.
        chosen: The units that the user chose for the result. One of a force, a moment or a stress
            counts for every name of its dimension.
        bare: For the names that the user gave as numbers with no unit, their largest size.
    """

    read_in: Mapping[str, str] = dataclasses.field(default_factory=dict)
    stated: Mapping[str, str] = dataclasses.field(default_factory=dict)
    chosen: Sequence[str] = ()
    bare: Mapping[str, float] = dataclasses.field(default_factory=dict)

    @classmethod
    def of_columns(cls, columns: Mapping[str, ColumnInfo]) -> Self:
        """The units of a table that has been converted, or of a result."""
        return cls(
            read_in={name: info.unit for name, info in columns.items()},
            stated={name: info.given[0] for name, info in columns.items() if info.given},
            chosen=list(dict.fromkeys(info.unit for info in columns.values() if info.chosen)),
        )

    def chosen_for(self, measure: Measure) -> list[str]:
        """The chosen units of this dimension, if it is that of a force, a moment or a stress."""
        if measure.powers not in (FORCE, MOMENT, STRESS):
            return []
        return [x for x in self.chosen if (known_measure(x) or PLAIN).powers == measure.powers]


class _Term(NamedTuple):
    """A part of a formula, with what is known of its unit."""

    steps: tuple[Step, ...]
    label: str  # how a message calls it
    measure: Measure = PLAIN
    is_sure: bool = True  # false if it holds a name whose unit is not known
    quantity: Quantity | None = None  # any one that it holds
    stated: str = ""  # a unit of its dimension that the user has used for it
    bare: float | None = None  # its size, if it is made only of numbers with no unit
    is_constant: bool = False

    def in_scale(self, scale: float) -> "_Term":
        """The same amount, in a unit of this size."""
        factor = float(f"{self.measure.scale / scale:.15g}")
        steps = self.steps if factor == 1 else (*self.steps, factor, Call("*", 2))
        return self._replace(steps=steps, measure=self.measure._replace(scale=scale))


def _has_mass(measure: Measure) -> bool:
    force, _, time = measure.powers
    return bool(force and time)


def _usual_scale(measure: Measure) -> float:
    """The size of the unit of this dimension that is made of N, mm and s; or of kg, for a mass."""
    return float(measure_of("kg").scale ** measure.powers[0]) if _has_mass(measure) else 1.0


def _size_of(operation: str, sizes: Sequence[float]) -> float:
    """The size of a product, a quotient or a power of bare numbers; or else of the largest one."""
    try:
        if operation == "*":
            return sizes[0] * sizes[1]
        if operation == "/":
            return sizes[0] / sizes[1]
        return math.pow(*sizes) if operation == "^" else max(sizes)
    except (ArithmeticError, ValueError):
        return math.nan


@dataclasses.dataclass
class _Reader:
    """Follows the units through the steps of one formula."""

    text: str
    units: NameUnits
    definitions: list[Step] = dataclasses.field(default_factory=list)

    def leaf(self, leaf: Leaf) -> _Term:
        if isinstance(leaf, Quantity):
            if leaf.unit in self.units.read_in and leaf.number < _LARGEST_COEFFICIENT:
                warn_once(
                    f"in {self.text!r}, {leaf} is read as a quantity, though {leaf.unit} is also a "
                    f"name; to multiply by that name, write {leaf.number:g} * {leaf.unit}"
                )
            measure = measure_of(leaf.unit)._replace(scale=1.0)
            return _Term((leaf,), str(leaf), measure, quantity=leaf, stated=leaf.unit)
        if not isinstance(leaf, str):
            return _Term((leaf,), f"{leaf:g}", bare=leaf, is_constant=True)
        if (known := known_measure(self.units.read_in.get(leaf))) is None:
            return _Term((leaf,), leaf, is_sure=False, bare=self.units.bare.get(leaf))
        return _Term((leaf,), leaf, known, stated=self.units.stated.get(leaf, ""))

    def define(self, name: str, term: _Term) -> _Term:
        self.definitions += [*term.steps, Definition(name)]
        return term._replace(steps=(name,), label=name)

    def _doubt_bare(self, bare: _Term, other: _Term) -> None:
        """Warn if a bare number is read in the other term's unit, and the user has used another."""
        if bare.bare is None or other.bare is not None or other.measure == PLAIN:
            return
        powers, scale = other.measure
        used = (other.stated, *self.units.chosen_for(other.measure))
        if scale != 1 and any(known_measure(unit) == other.measure for unit in used):
            return  # it is read in the user's own unit
        for unit in used:
            measure = known_measure(unit)
            is_another = measure and measure.powers == powers and measure.scale != scale
            if is_another and could_be_in(bare.bare, unit):
                read_in = _BASE_UNITS.get(powers) if scale == 1 else None
                warn_once(
                    f"in {self.text!r}, {bare.label} has no unit, so it is read in "
                    f"{read_in or f'that of {other.label}'}, and not in {unit}; state its unit, as "
                    f"in {bare.bare:g} {unit}"
                )
                return

    def _check_convertible(self, stated: _Term, other: _Term) -> None:
        """Refuse a term with a quantity, if the other term's unit is of another kind."""
        if stated.measure.powers == other.measure.powers:
            return
        if stated.is_sure and other.is_sure:
            raise InputError(
                f"in {self.text!r}, {stated.label} and {other.label} have different dimensions; "
                f"if a bare number there has a unit, state that too"
            )
        if stated.quantity and _has_mass(measure_of(stated.quantity.unit)):
            raise InputError(
                f"in {self.text!r}, {stated.quantity} cannot be converted, as the unit of "
                f"{other.label} is not known; state that unit, or write a bare number"
            )

    def in_unit_of(self, left: _Term, right: _Term) -> _Term:
        """The right term, in the unit of a left one that it is added to or compared with."""
        self._doubt_bare(left, right)
        self._doubt_bare(right, left)
        if left.is_constant or right.is_constant:
            return right
        if right.quantity:
            self._check_convertible(right, left)
            return right.in_scale(left.measure.scale)
        if left.quantity:
            self._check_convertible(left, right)
            return right
        same_kind = left.is_sure and right.is_sure and left.measure.powers == right.measure.powers
        if same_kind and not math.isclose(left.measure.scale, right.measure.scale):
            warn_once(
                f"in {self.text!r}, {left.label} and {right.label} are in different units, and "
                f"neither is converted"
            )
        return right

    def _sum(self, terms: Sequence[_Term]) -> tuple[list[_Term], _Term]:
        """Terms in one unit, and the one among them that shows that unit best."""
        best = max(terms, key=lambda x: (x.measure != PLAIN, not x.quantity, x.bare is None))
        converted = [term if term is best else self.in_unit_of(best, term) for term in terms]
        stated = best.stated or next((term.stated for term in terms if term.stated), "")
        return converted, best._replace(stated=stated)

    def _product(self, operation: str, left: _Term, right: _Term) -> _Term:
        sign = 1 if operation == "*" else -1
        powers = zip(left.measure.powers, right.measure.powers, strict=True)
        measure = Measure(
            powers=tuple(a + sign * b for a, b in powers),
            scale=left.measure.scale * right.measure.scale**sign,
        )
        is_sure = left.is_sure and right.is_sure
        return left._replace(measure=measure, is_sure=is_sure, stated=left.stated or right.stated)

    def _power(self, base: _Term, exponent: float | None) -> _Term:
        """An empirical power, such as the root of a stress, leaves the unit unknown."""
        if exponent is not None and abs(exponent) <= 9:
            powers = tuple(power * exponent for power in base.measure.powers)
            if all(float(power).is_integer() for power in powers):
                return base._replace(measure=Measure(powers, base.measure.scale**exponent))
        return base._replace(measure=PLAIN, is_sure=False, stated="")

    def call(self, operation: str, *operands: _Term) -> _Term:
        terms = list(operands)
        if operation in ("+", "-", "min", "max", *COMPARISONS):
            terms, result = self._sum(terms)
        elif operation == "where":
            terms[1:], result = self._sum(terms[1:])
        elif operation in ("*", "/"):
            result = self._product(operation, *terms)
        elif operation in ("abs", "negative"):
            result = terms[0]
        elif operation == "sqrt":
            result = self._power(terms[0], 0.5)
        elif operation == "^":
            first, *others = terms[1].steps
            result = self._power(terms[0], first if type(first) is float and not others else None)
        else:  # a function of plain numbers, or a logical operator
            terms = [term.in_scale(1.0) if term.quantity else term for term in terms]
            result = _Term((), "", is_sure=all(term.measure == PLAIN for term in terms))

        steps = (*(step for term in terms for step in term.steps), Call(operation, len(terms)))
        label = result.label or f"{operation}({terms[0].label})"
        if operation in (*COMPARISONS, "and", "or", "not"):
            return _Term(steps, label)
        amounts = terms[1:] if operation == "where" else terms
        sizes = [term.bare for term in amounts if term.bare is not None]
        is_bare = len(sizes) == len(amounts)
        if operation in ("*", "/"):
            label = f"{terms[0].label} {operation} {terms[1].label}"[:60]
        result = result._replace(
            steps=steps,
            label=label,
            quantity=next((term.quantity for term in amounts if term.quantity), None),
            bare=_size_of(operation, sizes) if is_bare else None,
            is_constant=all(term.is_constant for term in amounts),
        )
        if operation in ("*", "/") and result.quantity and not any(x.is_constant for x in terms):
            return result.in_scale(_usual_scale(result.measure))  # it has no column's unit
        return result


def in_units(formula: Formula, units: NameUnits, wanted: str | None = None) -> Formula:
    """The formula with its quantities converted. Any doubtful bare number gets a warning.

    Args:
        formula: The formula as it was parsed.
        units: The units of its names.
        wanted: The unit that its value must have, if it gives an input.

    Example:
        >>> from cftjax.io.formulas import parse_formula
        >>> enough = in_units(parse_formula("P >= 4 MN"), NameUnits(read_in={"P": "kN"}))
        >>> float(enough({"P": 3999.0})), float(enough({"P": 4000.0}))
        (0.0, 1.0)
    """
    if not (formula.quantities or units.stated or units.chosen):
        return formula  # and Pint is not loaded
    reader = _Reader(formula.text, units)
    whole = formula.folded(reader.leaf, reader.call, reader.define)
    if wanted is not None and whole.bare is None:
        measure = known_measure(wanted)
        target = _Term((), f"a value in {wanted}", measure or PLAIN, is_sure=bool(measure))
        whole = reader.in_unit_of(target, whole)
    if not formula.quantities:
        return formula
    return dataclasses.replace(formula, steps=(*reader.definitions, *whole.steps))
