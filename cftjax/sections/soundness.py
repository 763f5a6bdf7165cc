"""What can be checked of a composed section: its sizes, holes, laws and overlaps."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from cftjax._numerics.extremes import largest
from cftjax._numerics.pytree import Real
from cftjax._numerics.repeating import for_each, stacked, summed
from cftjax.materials import ConcreteWithTension, traits
from cftjax.sections.boundary import BAR_DEPTH, Edge, Spot, Stretch
from cftjax.sections.placed_shapes import Fillet, PlacedBars, Polygon, gauss_points
from cftjax.sections.profiles import BarLayer
from cftjax.sections.section import Part
from cftjax.sections.shape_tree import (
    area_of,
    has_boundary,
    is_placed_sideways,
    leaves,
    members,
    unplaced,
)
from cftjax.sections.shapes import Hollow, Rectangle, RoundedRectangle, Shape
from cftjax.sections.strain_limits import is_steel, stated_kind
from cftjax.solvers import Check, Status


class Counted(NamedTuple):
    """A plain shape, and how many times it counts in each of the sets."""

    shape: Shape
    counts: Sequence[Real]


class _Bar(NamedTuple):
    x: Real
    y: Real
    depth: Real
    area: Real
    counts: Sequence[Real]


class _Lines(NamedTuple):
    """The stretches of all the boundaries, stacked by their form, each with its counts."""

    groups: list[tuple[Stretch, Sequence[Real]]]

    def at(self, y: Real) -> tuple[Array, list[Array]]:
        """Where a level line meets them, and by how much each set's count steps there."""
        met = [(x, counts) for group, counts in self.groups for x in group.crossings(y)]
        steps = ([x.step * count for count in counts] for x, counts in met)
        places = jnp.concatenate([x.x for x, _ in met])
        return places, [jnp.concatenate(each) for each in zip(*steps, strict=True)]


def _without_repeats(values: Sequence[Any]) -> list[Any]:
    return list({x if isinstance(x, int | float) else (id(x),): x for x in values}.values())


def _merged(members: Sequence[Counted]) -> list[Counted]:
    """A shape that is both a hole and what fills it need be met only once."""
    merged: dict[int, Counted] = {}
    for shape, counts in members:
        earlier = merged[id(shape)].counts if id(shape) in merged else [0.0] * len(counts)
        merged[id(shape)] = Counted(shape, [a + b for a, b in zip(earlier, counts, strict=True)])
    return list(merged.values())


def _among_areas(lines: _Lines, ends: Array) -> list[Array]:
    nodes, weights = gauss_points(3)

    def above(end: tuple[Array, Array]) -> list[Array]:
        y, number = end
        later = (ends > y) | ((ends == y) & (jnp.arange(len(ends), dtype=float) > number))
        depth = -largest(jnp.where(later, y - ends, -jnp.inf))
        depth = jnp.where(jnp.isfinite(depth), depth, 0.0)

        def along(rule: tuple[Array, Array]) -> list[Array]:
            places, steps = lines.at(y + rule[0] * depth)

            def of_crossing(crossing: tuple[Array, list[Array]]) -> list[Array]:
                x, own = crossing
                apart = jnp.abs(places - x)
                return [a * ((apart * b).sum() / 2 + x) for a, b in zip(own, steps, strict=True)]

            return [-rule[1] * depth / 2 * x for x in summed(of_crossing, (places, steps))]

        return summed(along, (jnp.asarray(nodes), jnp.asarray(weights)))

    return summed(above, (ends, jnp.arange(len(ends), dtype=float)))


def _of_bars(lines: _Lines, bars: Any) -> list[Array]:
    def of_bar(bar: _Bar) -> list[Array]:
        square = (bars.x - bar.x) ** 2 + (bars.y - bar.y) ** 2
        distance = jnp.where(square > 0, jnp.sqrt(jnp.where(square > 0, square, 1.0)), 0.0)
        nearness = jnp.maximum(1 - 2 * distance / (bars.depth + bar.depth), 0.0)
        shared = nearness * jnp.where(bars.area < bar.area, bars.area, bar.area)
        covers = [((shared * counts).sum() - bar.area) / 2 for counts in bars.counts]
        if lines.groups:
            places, steps = lines.at(bar.y)
            around = (jnp.where(places > bar.x, each, 0.0).sum() for each in steps)
            covers = [x + bar.area * count for x, count in zip(covers, around, strict=True)]
        return [own * x for own, x in zip(bar.counts, covers, strict=True)]

    return summed(of_bar, bars)


def unsound_areas(members: Sequence[Counted]) -> list[Array]:
    """For each set, the area in mm² that it covers twice, or less than not at all."""
    bars, forms = [], dict[type, list[tuple[Stretch, Sequence[Real]]]]()
    for shape, counts in _merged(members):
        if isinstance(shape, BarLayer):
            bars.append(_Bar(0.0, shape.y, shape.height, shape.width * shape.height, counts))
            continue
        for each in shape.boundary().stretches:
            if isinstance(each, Spot):
                area = jnp.pi / 4 * each.diameter**2
                bars.append(_Bar(*each.centre, each.diameter * BAR_DEPTH, area, counts))
            elif not (isinstance(each, Edge) and each.start[1] is each.end[1]):
                forms.setdefault(type(each), []).append((each, counts))
    lines = _Lines([stacked(group) for group in forms.values()])
    found = [_of_bars(lines, stacked(bars))] if bars else []
    if forms:
        ends = [y for group in forms.values() for each, _ in group for y in each.heights()]
        found.append(_among_areas(lines, jnp.array(_without_repeats(ends), float)))
    return [jnp.asarray(sum(each)) for each in zip(*found, strict=True)]


_BANDS = 32  # in which a hole is compared with the shape around it
_SLIVER = 1e-3  # the share of an area that rounded coordinates may spoil
_DISPLACED = 0.02  # the share of the concrete that steel may lie in without a remark


def _has_size(shape: Shape) -> Any:
    if isinstance(shape, Fillet):
        return shape.radius >= 0
    if isinstance(shape, PlacedBars):
        return shape.diameter > 0
    if isinstance(shape, Polygon):
        return shape.twice_signed_area() != 0
    bottom, top = shape.extent()
    wide = shape.width > 0 if isinstance(shape, Rectangle | RoundedRectangle) else True
    return jnp.asarray(top > bottom) & wide


def _holds_its_hole(shape: Hollow) -> Array:
    """As far as heights and widths tell."""
    (bottom, top), (low, high) = shape.extent(), shape.hole.extent()
    depth = top - bottom
    slack = depth * max(1e-9, 10 * float(jnp.finfo(float).eps))
    starts = bottom + depth * np.arange(_BANDS) / _BANDS
    areas = for_each(lambda start: shape.band(start, start + depth / _BANDS)[0], starts)
    solid = areas.sum() > 1000 * slack * slack
    return (low >= bottom - slack) & (high <= top + slack) & (areas > -slack * depth).all() & solid


def _is_flat(shape: Shape) -> bool:
    """Whether heights and widths are all that can be checked of it."""
    return not (is_placed_sideways(shape) and has_boundary(shape))


def _checks_of(part: Part, name: str, area: Real) -> list[Check]:
    shape = jax.lax.stop_gradient(part.shape)
    strains = [x for x in (part.limit_strain, part.yield_strain) if x is not None]
    initial = [
        x for x in (part.initial_strain, part.initial_phi_x, part.initial_phi_y) if x is not None
    ]
    hollows = (
        [x for x, _ in members(shape) if isinstance(x, Hollow)] if _is_flat(part.shape) else []
    )
    law = part.law
    cracking = [jnp.isfinite(law.breakpoints()[0])] if isinstance(law, ConcreteWithTension) else []
    conditions: dict[str, list[Any]] = {
        "has a size that is not positive": [_has_size(unplaced(x)) for x, _ in leaves(shape)],
        "has a hole that does not lie within it": list(map(_holds_its_hole, hollows)),
        "has no area": [area > 0],
        "has a tension that needs an initial modulus, ft >= 0, and eps_tu past cracking": cracking,
        "has a law with impossible parameters": [traits.resists(part.law, is_steel(part))],
        "has a limit or yield strain that is not positive": [x > 0 for x in strains],
        "has an initial strain that is not a number": list(map(jnp.isfinite, initial)),
    }
    return [
        Check(functools.reduce(jnp.logical_and, each), f"{name} {fault}")
        for fault, each in conditions.items()
        if each
    ]


def _remarks_on_a_guess(part: Part, name: str) -> list[Check]:
    steel = is_steel(part)
    unlike = traits.is_unlike(part.law, steel)
    advice = 'give the part kind="steel" or kind="concrete"'
    return [
        Check(~(unlike & taken), f"{name} was taken for {kind}, {doubt}; {advice}", Status.OK)
        for taken, kind, doubt in (
            (steel, "steel", "though it is as soft as concrete"),
            (~steel, "concrete", "though it is as stiff as steel"),
        )
    ]


def _overlap(
    parts: Sequence[Part], names: Sequence[str], areas: Sequence[Real]
) -> tuple[Array, list[Check]]:
    """The area that is counted twice, with the checks of each part and of the whole."""
    if not all(has_boundary(part.shape) for part in parts):
        return jnp.asarray(jnp.nan), []
    placed = [place for place, part in enumerate(parts) if not _is_flat(part.shape)]
    every, steel_area, concrete_area = [], jnp.zeros(()), jnp.zeros(())
    for place, part in enumerate(parts):
        steel, area = is_steel(part) * 1.0, areas[place]
        steel_area, concrete_area = steel_area + steel * area, concrete_area + (1 - steel) * area
        for leaf, sign in leaves(part.shape):
            # A layer of bars has no place across the width, so it cannot clash with other steel.
            own = 0.0 if isinstance(leaf, BarLayer) else sign
            alone = (own * (place == other) for other in placed)
            every.append(Counted(leaf, [sign, own * steel, own * (1 - steel), *alone]))
    whole, of_steel, of_concrete, *of_parts = unsound_areas(every)
    faults = "has a hole that sticks out, or edges, shapes or bars that cross or coincide"
    checks = [
        Check(unsound <= _SLIVER * areas[place], f"{names[place]} {faults}")
        for place, unsound in zip(placed, of_parts, strict=True)
    ]
    sliver = _SLIVER * (steel_area + concrete_area) * 1e-3
    remarks = {
        "some steel, or a hole in it, overlaps another": of_steel <= _SLIVER * steel_area + sliver,
        "some concrete, or a hole in it, overlaps another": of_concrete
        <= _SLIVER * concrete_area + sliver,
        "the steel overlaps the concrete": whole
        <= _DISPLACED * concrete_area + _SLIVER * steel_area,
    }
    advice = "so that area is counted twice; cut one out of the other, or place them apart by x"
    checks += [Check(holds, f"{fault}, {advice}", Status.OK) for fault, holds in remarks.items()]
    return jnp.where(whole > sliver, whole, 0.0), checks


def examine(parts: Sequence[Part], names: Sequence[str]) -> tuple[Array, list[Check]]:
    """The area that is counted twice, and the checks of a section whose parts have these names."""
    areas = [area_of(part.shape) for part in parts]
    checks = [x for each in zip(parts, names, areas, strict=True) for x in _checks_of(*each)]
    for part, name in zip(parts, names, strict=True):
        checks += [] if stated_kind(part) else _remarks_on_a_guess(part, name)
    overlap, of_overlaps = _overlap(parts, names, areas)
    return overlap, checks + of_overlaps
