"""What can be checked of a composed section. Shapes have no sideways place, so overlaps cannot."""

import functools
from collections.abc import Iterator
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from cftjax.sections.round_shapes import RoundedRectangle
from cftjax.sections.section import Part
from cftjax.sections.shapes import Compound, Hollow, Rectangle, Shape
from cftjax.solvers import Check


def _within(shape: Shape) -> Iterator[Shape]:
    yield shape
    if isinstance(shape, Hollow):
        yield from (*_within(shape.outer), *_within(shape.hole))
    elif isinstance(shape, Compound):
        yield from (each for member in shape.shapes for each in _within(member))


def _has_size(shape: Shape) -> Array:
    bottom, top = shape.extent()
    wide = shape.width > 0 if isinstance(shape, Rectangle | RoundedRectangle) else True
    return jnp.asarray(top > bottom) & wide


def _holds_its_hole(shape: Hollow) -> Array:
    (bottom, top), (low, high) = shape.extent(), shape.hole.extent()
    edges, slack = bottom + (top - bottom) * np.linspace(0, 1, 33), 1e-9 * (top - bottom)
    areas = jnp.asarray(shape.band(edges[:-1], edges[1:])[0])  # type: ignore[arg-type]
    solid = areas.sum() > 1000 * slack * slack
    return (
        (low >= bottom - slack)
        & (high <= top + slack)
        & (areas > -slack * (top - bottom)).all()
        & solid
    )


def checks_of(part: Part, name: str) -> list[Check]:
    """That its sizes are positive, its holes lie within it, and its law resists compression."""
    shapes = list(_within(part.shape))
    strains = [x for x in (part.limit_strain, part.yield_strain) if x is not None]
    conditions: dict[str, list[Any]] = {
        "has a size that is not positive": [_has_size(x) for x in shapes],
        "has a hole that does not lie within it": [
            _holds_its_hole(x) for x in shapes if isinstance(x, Hollow)
        ],
        "has a law with impossible parameters": [part.law.stress(1e-4) > 0],
        "has a limit or yield strain that is not positive": [x > 0 for x in strains],
    }
    return [
        Check(functools.reduce(jnp.logical_and, each), f"{name} {fault}")
        for fault, each in conditions.items()
        if each
    ]
