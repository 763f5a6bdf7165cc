"""A section as users give it: fixed, as a function of its sizes, or as the parts of a config."""

import inspect
import numbers
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import jax.numpy as jnp
from jax import Array

from cftjax._numerics.pytree import is_zero
from cftjax.analyses.declaration import Input
from cftjax.errors import InputError, naming, one_of
from cftjax.io.subjects.parts import parse_parts
from cftjax.materials import traits
from cftjax.materials.law import CONCRETE, STEEL
from cftjax.sections import Part, Section
from cftjax.sections.profiles import BarLayer
from cftjax.sections.properties import AreaMoments
from cftjax.sections.shape_tree import has_boundary, is_placed_sideways, leaves, unplaced
from cftjax.sections.strain_limits import any_of, is_steel, own_limit, stated_kind
from cftjax.solvers import Check, Status

PartsData: TypeAlias = Sequence[Mapping[str, Any]]
GivenSection: TypeAlias = Section | Callable[..., Section] | PartsData
_Builder: TypeAlias = Callable[[dict[str, Any]], tuple[Section, list[Check]]]


def _arguments(function: Callable[..., Section]) -> list[Input]:
    found = []
    for name, parameter in inspect.signature(function).parameters.items():
        if parameter.kind not in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY):
            raise InputError(f"the function's arguments must have plain names, unlike {parameter}")
        if parameter.default is parameter.empty:
            found.append(Input(name))
        elif isinstance(parameter.default, numbers.Real):
            found.append(Input(name, default=float(parameter.default)))
    return found


def _builder(section: Any) -> tuple[_Builder, list[Input], Sequence[str]]:
    """What makes the section from its inputs, those inputs, and any names of its parts."""
    if isinstance(section, Section):
        return lambda _: (section, []), [], ()
    if callable(section):
        return lambda values: (section(**values), []), _arguments(section), ()
    if not isinstance(section, list | tuple):
        raise InputError(
            f"expected a Section, a function that returns one, or a list of parts, "
            f"not {type(section).__name__}"
        )
    parts = parse_parts(section)
    return parts.section, [Input(name, unit) for name, unit in parts.units.items()], parts.names


class SectionBuilder(NamedTuple):
    """What makes a user's section from its own inputs."""

    build: _Builder
    inputs: dict[str, Input]
    names: Sequence[str]  # of its parts, if a config has placed them
    data: PartsData | None

    @classmethod
    def of(cls, section: GivenSection, inputs: Sequence[Input]) -> "SectionBuilder":
        """``inputs`` declares any of the section's own inputs more fully."""
        build, found, names = _builder(section)
        declared = {item.name: item for item in found}
        with naming("inputs"):
            if not all(isinstance(item, Input) for item in inputs):
                raise InputError("expected a list of cftjax.Input")
            declared |= {one_of("input", item.name, declared): item for item in inputs}
        data = section if isinstance(section, list | tuple) else None
        return cls(build=build, inputs=declared, names=names, data=data)

    def refuse_names(self, taken: set[str], kind: str) -> None:
        """Those that the analysis has itself."""
        for name in self.inputs.keys() & taken:
            raise InputError(f"the section uses the name {name!r}, which {kind} has too; rename it")

    def built(self, given: Mapping[str, Any]) -> tuple[Section, Sequence[str], list[Check]]:
        """One case's section, what messages call its parts, and the checks of its formulas."""
        section, checks = self.build({name: given[name] for name in self.inputs})
        parts = section.parts if isinstance(section, Section) else ()
        if not parts or not all(isinstance(part, Part) for part in parts):
            raise InputError("the section must be a Section of one Part or more")
        called = self.names or [x.name or f"part {place + 1}" for place, x in enumerate(parts)]
        return section, called, checks


LIMITS = {"eps_cu": CONCRETE, "eps_su": STEEL}
"""The kind of part that each limit strain applies to."""
_LOPSIDED = 1e-3  # of a section's own moments of area


def surely_takes(parts: Sequence[Part], limit: str) -> bool:
    """Whether this limit strain applies to a part in every case."""
    return any(own_limit(x) is None and stated_kind(x) == LIMITS[limit] for x in parts)


def unused_limits(
    parts: Sequence[Part],
    names: Sequence[str],
    values: Mapping[str, Array],
    was_given: Mapping[str, Array],
) -> Iterator[Check]:
    """That each limit strain that was given applies to some part."""
    for limit, given in was_given.items():
        if surely_takes(parts, limit):
            continue
        free = [(x, name) for x, name in zip(parts, names, strict=True) if own_limit(x) is None]
        same = (own == values[limit] for own in map(own_limit, parts) if own is not None)
        is_used = (
            ~given | any_of(same) | any_of(is_steel(x) == (LIMITS[limit] == STEEL) for x, _ in free)
        )
        fault, other = (
            f"{limit} was given, but applies to no part",
            {*LIMITS.values()} - {LIMITS[limit]},
        )
        for part, name in (each for each in free if not stated_kind(each[0])):
            advice = f'if it is {LIMITS[limit]}, give it kind="{LIMITS[limit]}"'
            is_sure = ~traits.is_unlike(part.law, is_steel(part))
            yield Check(is_used | is_sure, f"{fault}: {name} was taken for {min(other)}; {advice}")
        yield Check(
            is_used, f"{fault}, as no {LIMITS[limit]} is without a limit of its own", Status.OK
        )


def _is_symmetric(parts: Sequence[Part]) -> Array:
    """Whether it bends about x with no moment about y, as far as moments of area show."""
    each = [AreaMoments.of(part.shape) for part in parts]
    whole = AreaMoments.weighted(each, [1.0] * len(each))
    middle, (about_x, about_y, _) = whole.centroid[0], whole.about_centroid()
    faults = []
    for steel in (True, False):
        own = AreaMoments.weighted(each, [1.0 * (is_steel(x) == steel) for x in parts])
        offset = own.x - middle * own.whole
        product = own.xy - middle * own.y - whole.centroid[1] * offset
        share = _LOPSIDED * own.whole / whole.whole
        faults.append(jnp.abs(offset) > share * jnp.sqrt(about_y * whole.whole))
        faults.append(jnp.abs(product) > share * jnp.sqrt(about_y * about_x))
    return ~any_of(faults)


def sideways_checks(
    axes: int, parts: Sequence[Part], names: Sequence[str], values: Mapping[str, Array]
) -> Iterator[Check]:
    """That nothing across the width is left out, or made up, in silence."""
    for part, name in zip(parts, names, strict=True):
        if axes < 2 and not is_zero(part.initial_phi_y):
            raise InputError(f"{name} has an initial_phi_y, which only a biaxial analysis takes")
        layers = (unplaced(x) for x, sign in leaves(part.shape) if sign > 0)
        if axes != 1 and any(isinstance(x, BarLayer) for x in layers):
            unbent = jnp.abs(values["neutral_axis_angle"] % 180 - 90) > 90 - 1e-3 if axes else False
            message = (
                f"{name} has a layer of bars with no places across the width, so all that is about "
                f"y takes them as gathered at the centre; place them by bar_row"
            )
            yield Check(
                unbent | jnp.isnan(values.get("neutral_axis_angle", 0.0)), message, Status.OK
            )
    shapes = [part.shape for part in parts]
    if axes == 1 and any(map(is_placed_sideways, shapes)) and all(map(has_boundary, shapes)):
        message = (
            "the section is not symmetric about a vertical axis, so a moment about y is holding "
            "its neutral axis level; if it is free to bend sideways, use a biaxial analysis"
        )
        yield Check(_is_symmetric(parts), message, Status.OK)
