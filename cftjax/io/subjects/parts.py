"""A section described as data: the ``[[parts]]`` of a config, whose sizes may be formulas."""

import dataclasses
import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import jax.numpy as jnp

from cftjax import materials, sections
from cftjax.errors import InputError, naming, one_of, unknown
from cftjax.io.formulas import Formula, number_or_formula
from cftjax.materials.law import CONCRETE, STEEL
from cftjax.sections.profiles import AXES, whole_count
from cftjax.solvers import Check

SHAPES: dict[str, Callable[..., Any]] = {
    "rectangle": sections.Rectangle,
    "circle": sections.Circle,
    "rounded_rectangle": sections.RoundedRectangle,
    "circular_tube": sections.circular_tube,
    "rectangular_tube": sections.rectangular_tube,
    "i_shape": sections.i_shape,
    "polygon": sections.Polygon,
    "fillet": sections.Fillet,
    "bars": sections.bars,
    "bar": sections.bar,
    "bar_row": sections.bar_row,
    "bar_ring": sections.bar_ring,
    "placed_bars": sections.PlacedBars,
    "placed": sections.Placed,
}
LAWS: dict[str, Callable[..., Any]] = {
    "elastic": materials.Elastic,
    "elastic_plastic": materials.ElasticPlastic,
    "bilinear": materials.Bilinear,
    "jsce_steel": materials.JSCESteel,
    "sakino_circular_steel": materials.sakino_circular_steel,
    "sakino_square_steel": materials.sakino_square_steel,
    "parabola_rectangle": materials.ParabolaRectangle,
    "fafitis_shah": materials.FafitisShah.from_strength,
    "jsce_concrete": materials.JSCEConcrete,
    "popovics": materials.Popovics,
    "mander": materials.Popovics.mander,
    "sakino_circular_core": materials.SakinoSun.circular,
    "sakino_square_core": materials.SakinoSun.square,
    "stress_block": materials.StressBlock,
    "concrete_with_tension": materials.ConcreteWithTension,
    "tabulated": materials.Tabulated,
    "menegotto_pinto": materials.MenegottoPinto,
    "ohi_akiyama": materials.OhiAkiyamaType,
    "buckling_steel": materials.BucklingSteel,
}
_UNITS = {
    **dict.fromkeys(
        ("E", "Es", "Ec", "fc", "ft", "fy", "fu", "strength", "pressure", "stresses"), "MPa"
    ),
    **dict.fromkeys(("width", "height", "diameter", "radius", "x", "y"), "mm"),
    **dict.fromkeys(("D", "B", "t", "d", "b", "tw", "tf"), "mm"),
    **dict.fromkeys(("initial_phi_x", "initial_phi_y"), "1/mm"),
    "angle": "deg",
}
_LISTS = ("strains", "stresses")
_INITIAL = ("initial_strain", "initial_phi_x", "initial_phi_y")
_SIGNED = ("x", "y", "angle", "hardening", *_LISTS, *_INITIAL)
_MAY_BE_ZERO = ("radius", "pressure", "ft", "shift", "cR1", "residual", "cycling", "tension")
_NUMBERS_OF_A_PART = ("limit_strain", "yield_strain", *_INITIAL)
_KEYS = ("name", "shape", "without", "law", "kind", "points", *_NUMBERS_OF_A_PART)
_COUNTED = {"bar_row": 2, "bar_ring": 1}  # the fewest bars of each
_MOST_PARTS, _MOST_POINTS = 50, 100

_Made: TypeAlias = Callable[[Mapping[str, Any]], Any]
"""Makes something from the values of the inputs."""


def _listed(given: Any) -> list[Any]:
    return list(given) if isinstance(given, list | tuple) else [given]


def _shape_key(name: str) -> str:
    """That under which a part's shape stands among the values, which no formula can name."""
    return f"the shape of {name}"


def _earlier_shape(name: str) -> _Made:
    return lambda values: values[_shape_key(name)]


def _all_of(makers: Sequence[_Made]) -> _Made:
    return lambda values: tuple(make(values) for make in makers)


def _called(function: Callable[..., Any], arguments: Mapping[str, _Made]) -> _Made:
    return lambda values: function(**{key: make(values) for key, make in arguments.items()})


def _fixed(value: Any) -> _Made:
    return lambda _: value


@dataclasses.dataclass
class Parts:
    """A checked description. ``units`` has each name that its formulas use, in order."""

    names: list[str] = dataclasses.field(default_factory=list)
    units: dict[str, str] = dataclasses.field(default_factory=dict)
    _makers: list[_Made] = dataclasses.field(default_factory=list)
    _checks: list[_Made] = dataclasses.field(default_factory=list)

    def section(self, values: Mapping[str, Any]) -> tuple[sections.Section, list[Check]]:
        """The section of one case, and the checks of its formulas' values."""
        known, parts = dict(values), []
        for name, make in zip(self.names, self._makers, strict=True):
            parts.append(make(known))
            known[_shape_key(name)] = parts[-1].shape
        return sections.Section(tuple(parts)), [check(values) for check in self._checks]

    def _value(self, key: str, given: Any, place: str) -> _Made:
        unit = _UNITS.get(key, "")
        bound = "at least 0" if key in _MAY_BE_ZERO else "positive"

        def allowed(x: Any) -> Any:
            return x == x if key in _SIGNED else x >= 0 if key in _MAY_BE_ZERO else x > 0

        formula = number_or_formula(given, unit)
        if not isinstance(formula, Formula):
            if not allowed(number := formula):
                raise InputError(
                    f"must be {'a number' if key in _SIGNED else bound}, not {given!r}"
                )
            return _fixed(number)
        for name in formula.names:
            known, own = self.units.get(name, ""), unit * (given.strip(" -") == name)
            if known and own and known != own:
                raise InputError(f"{name} stands for a value in {own} here, and in {known} before")
            self.units[name] = known or own
        message = f"{place}.{key} must be {'a number' if key in _SIGNED else bound}"
        self._checks.append(lambda values: Check(allowed(jnp.asarray(formula(values))), message))
        return formula

    def _point(self, given: Any, place: str) -> _Made:
        if not isinstance(given, list | tuple) or len(given) != len("xy"):
            raise InputError(f"expected a point as [x, y], not {repr(given)[:60]}")
        return _all_of([self._value(key, x, place) for key, x in zip("xy", given, strict=True)])

    def _argument(self, kind: str, key: str, given: Any, place: str) -> _Made:
        """One argument of a shape or a law of this kind."""
        if key in (*_LISTS, "points"):
            fewest = {"polygon": 3, "placed_bars": 1}.get(kind, 2)
            if not isinstance(given, list | tuple) or not fewest <= len(given) <= _MOST_POINTS:
                raise InputError(f"expected a list of {fewest} to {_MOST_POINTS} values")
            if key == "points":
                return _all_of([self._point(x, f"{place}.points") for x in given])
            return _all_of([self._value(key, x, place) for x in given])
        if key in ("start", "end"):
            return self._point(given, f"{place}.{key}")
        if key == "shape":
            return self._shape(given, f"{place}.shape")
        if key in ("compression", "steel"):
            return self._call(LAWS, given, f"{place}.{key}")
        if key == "memory":
            if not isinstance(given, bool):
                raise InputError(f"expected true or false, not {given!r}")
            return _fixed(given)
        if key == "axis":
            return _fixed(one_of("axis", given, AXES))
        if key == "count" and kind in _COUNTED:
            return _fixed(whole_count(given, _COUNTED[kind]))
        return self._value(key, given, place)

    def _call(self, kinds: Mapping[str, Callable[..., Any]], given: Any, place: str) -> _Made:
        """One of the shapes or laws, with its arguments."""
        if not isinstance(given, Mapping) or "kind" not in given:
            raise InputError(f'expected a table such as {{ kind = "{next(iter(kinds))}", ... }}')
        function = kinds[one_of("kind", given["kind"], kinds)]
        parameters, arguments = inspect.signature(function).parameters, {}
        for key, value in given.items():
            if key == "kind":
                continue
            if key not in parameters:
                raise InputError(unknown("key", key, parameters))
            with naming(key):
                arguments[key] = self._argument(given["kind"], key, value, place)
        for key, parameter in parameters.items():
            if key not in given and parameter.default is parameter.empty:
                raise InputError(
                    f"the key {key!r} is missing; {given['kind']} takes {', '.join(parameters)}"
                )
        if len({len(given[key]) for key in _LISTS if key in given}) > 1:
            raise InputError("give as many stresses as strains")
        return _called(function, arguments)

    def _shape(self, given: Any, place: str, may_name: bool = False) -> _Made:
        """One shape or several. If it ``may_name`` them, a part's name stands for its shape."""
        members: list[_Made] = [
            _earlier_shape(one_of("part", x, self.names))
            if may_name and isinstance(x, str)
            else self._call(SHAPES, x, place)
            for x in _listed(given)
        ]
        if not 0 < len(members) <= _MOST_PARTS:
            raise InputError(f"expected 1 to {_MOST_PARTS} shapes")
        return (
            members[0]
            if len(members) == 1
            else _called(sections.Compound, {"shapes": _all_of(members)})
        )

    def _points(self, given: Any, name: str) -> _Made:
        if not isinstance(given, Mapping) or len(given) > _MOST_PARTS:
            raise InputError(
                f"expected a table such as {{ top = [0, 250] }}, of up to {_MOST_PARTS}"
            )
        points = {}
        for key, point in given.items():
            with naming(key):
                points[str(key)] = self._point(point, f"{name}.points.{key}")
        return _called(dict, points)

    def _field(self, key: str, given: Any, name: str) -> _Made:
        if key == "name":
            return _fixed(given)
        if key == "kind":
            return _fixed(one_of("kind", given, (STEEL, CONCRETE)))
        if key in ("shape", "without"):
            return self._shape(given, f"{name}.{key}", may_name=key == "without")
        if key == "law":
            return self._call(LAWS, given, f"{name}.law")
        return self._points(given, name) if key == "points" else self._value(key, given, name)

    def _add(self, part: Any, name: str) -> None:
        for key in part:
            one_of("key", key, _KEYS)
        for key in ("shape", "law"):
            if key not in part:
                raise InputError(f"the key {key!r} is missing")
        fields = {}
        for key in (key for key in _KEYS if key in part):
            with naming(key):
                fields[key] = self._field(key, part[key], name)
        if "without" in fields:
            cut = {"outer": fields["shape"], "hole": fields.pop("without")}
            fields["shape"] = _called(sections.Hollow, cut)
        self.names.append(name)
        self._makers.append(_called(sections.Part, fields))


def parse_parts(given: Sequence[Any]) -> Parts:
    """Check a list of parts. One that is cut out of another by name must come before it."""
    if not 0 < len(given) <= _MOST_PARTS:
        raise InputError(f"parts: expected 1 to {_MOST_PARTS} of them")
    parts = Parts()
    for number, part in enumerate(given, start=1):
        with naming(place := f"parts[{number}]"):
            if not isinstance(part, Mapping):
                raise InputError("expected a table with a shape and a law")
            if not isinstance(name := part.get("name", place), str) or name in parts.names:
                raise InputError(f"name: expected text that no other part has, not {name!r}")
            parts._add(part, name)
    return parts
