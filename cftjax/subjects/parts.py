"""A section described as data: the ``[[parts]]`` of a config, whose sizes may be formulas."""

import dataclasses
import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import jax.numpy as jnp

from cftjax import materials, sections
from cftjax.errors import InputError, naming, one_of, unknown
from cftjax.io.formulas import Formula, number_or_formula
from cftjax.solvers import Check

_SHAPES: dict[str, Callable[..., Any]] = {
    "rectangle": sections.Rectangle,
    "circle": sections.Circle,
    "rounded_rectangle": sections.RoundedRectangle,
    "circular_tube": sections.circular_tube,
    "rectangular_tube": sections.rectangular_tube,
    "i_shape": sections.i_shape,
    "bars": sections.bars,
}
_LAWS: dict[str, Callable[..., Any]] = {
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
    "tabulated": materials.Tabulated,
}
_STRESSES = ("E", "Es", "Ec", "fc", "fy", "strength", "pressure", "stresses")
_LENGTHS = ("width", "height", "diameter", "radius", "y", "D", "B", "t", "d", "b", "tw", "tf")
_LISTS = ("strains", "stresses")
_SIGNED, _MAY_BE_ZERO = ("y", "hardening", *_LISTS), ("radius", "pressure")
_KEYS = ("name", "shape", "without", "law", "limit_strain", "yield_strain")
_MOST_PARTS, _MOST_POINTS = 50, 100

_Made: TypeAlias = Callable[[Mapping[str, Any]], Any]
"""Makes something from the values of the inputs."""


def _listed(given: Any) -> list[Any]:
    return list(given) if isinstance(given, list | tuple) else [given]


@dataclasses.dataclass
class Parts:
    """A checked description. ``units`` has each name that its formulas use, in order."""

    names: list[str] = dataclasses.field(default_factory=list)
    units: dict[str, str] = dataclasses.field(default_factory=dict)
    _makers: list[_Made] = dataclasses.field(default_factory=list)
    _checks: list[_Made] = dataclasses.field(default_factory=list)

    def section(self, values: Mapping[str, Any]) -> tuple[sections.Section, list[Check]]:
        """The section of one case, and the checks of its formulas' values."""
        parts = tuple(make(values) for make in self._makers)
        return sections.Section(parts), [check(values) for check in self._checks]

    def _value(self, key: str, given: Any, place: str) -> _Made:
        unit = "MPa" if key in _STRESSES else "mm" if key in _LENGTHS else ""
        bound = "at least 0" if key in _MAY_BE_ZERO else "positive"

        def allowed(x: Any) -> Any:
            return x == x if key in _SIGNED else x >= 0 if key in _MAY_BE_ZERO else x > 0

        formula = number_or_formula(given, unit)
        if not isinstance(formula, Formula):
            if not allowed(number := formula):
                raise InputError(
                    f"must be {'a number' if key in _SIGNED else bound}, not {given!r}"
                )
            return lambda _: number
        for name in formula.names:
            known, own = self.units.get(name, ""), unit * (given.strip(" -") == name)
            if known and own and known != own:
                raise InputError(f"{name} stands for a value in {own} here, and in {known} before")
            self.units[name] = known or own
        message = f"{place}.{key} must be {'a number' if key in _SIGNED else bound}"
        self._checks.append(lambda values: Check(allowed(jnp.asarray(formula(values))), message))
        return formula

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
                if key in _LISTS and not 2 <= len(_listed(value)) <= _MOST_POINTS:
                    raise InputError(f"expected a list of 2 to {_MOST_POINTS} values")
                arguments[key] = [
                    self._value(key, x, place) for x in (value if key in _LISTS else [value])
                ]
        for key, parameter in parameters.items():
            if key not in given and parameter.default is parameter.empty:
                raise InputError(
                    f"the key {key!r} is missing; {given['kind']} takes {', '.join(parameters)}"
                )
        if len({len(arguments[key]) for key in _LISTS if key in arguments}) > 1:
            raise InputError("give as many stresses as strains")

        def make(values: Mapping[str, Any]) -> Any:
            made = {key: tuple(x(values) for x in each) for key, each in arguments.items()}
            return function(**{key: x if key in _LISTS else x[0] for key, x in made.items()})

        return make

    def _shape(self, given: Any, place: str, named: Mapping[str, _Made] | None = None) -> _Made:
        """One shape or several. Where parts are ``named``, a name stands for that one's shape."""
        members = [
            named[one_of("part", x, named)]
            if named is not None and isinstance(x, str)
            else self._call(_SHAPES, x, place)
            for x in _listed(given)
        ]
        if not 0 < len(members) <= _MOST_PARTS:
            raise InputError(f"expected 1 to {_MOST_PARTS} shapes")
        if len(members) == 1:
            return members[0]
        return lambda values: sections.Compound(tuple(make(values) for make in members))

    def _add(self, part: Any, name: str, shapes: dict[str, _Made]) -> None:
        for key in part:
            one_of("key", key, _KEYS)
        for key in ("shape", "law"):
            if key not in part:
                raise InputError(f"the key {key!r} is missing")
        with naming("shape"):
            whole = shape = self._shape(part["shape"], f"{name}.shape")
        if "without" in part:
            with naming("without"):
                hole = self._shape(part["without"], f"{name}.without", shapes)
            shape = lambda values: sections.Hollow(whole(values), hole(values))  # noqa: E731
        fields = {"shape": shape}
        with naming("law"):
            fields["law"] = self._call(_LAWS, part["law"], f"{name}.law")
        for key in _KEYS[-2:]:
            if key in part:
                with naming(key):
                    fields[key] = self._value(key, part[key], name)
        self.names.append(name)
        self._makers.append(
            lambda values: sections.Part(**{k: x(values) for k, x in fields.items()})
        )
        shapes[name] = shape


def parse_parts(given: Sequence[Any]) -> Parts:
    """Check a list of parts. One that is cut out of another by name must come before it."""
    if not 0 < len(given) <= _MOST_PARTS:
        raise InputError(f"parts: expected 1 to {_MOST_PARTS} of them")
    parts, shapes = Parts(), dict[str, _Made]()
    for number, part in enumerate(given, start=1):
        with naming(place := f"parts[{number}]"):
            if not isinstance(part, Mapping):
                raise InputError("expected a table with a shape and a law")
            if not isinstance(name := part.get("name", place), str) or name in shapes:
                raise InputError(f"name: expected text that no other part has, not {name!r}")
            parts._add(part, name, shapes)
    return parts
