"""The analyses of a section that bends about both axes."""

import functools
from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array

from cftjax._numerics.pytree import Real
from cftjax.analyses.choice import Choice
from cftjax.analyses.declaration import Input, Output
from cftjax.analyses.evaluation import Result
from cftjax.analyses.section.common import (
    AXIAL_FORCE,
    BASIS,
    BLOCK_FACTOR,
    RATIO,
    STRAIN_RATIOS,
    SectionKind,
    capacity_of,
    plane_at_capacity,
    plane_values,
    state_under,
    strength_along,
)
from cftjax.sections.capacity import Capacity
from cftjax.sections.placed_shapes import direction
from cftjax.sections.plastic import biaxial_plastic_strength
from cftjax.sections.scaled import BiaxialSection
from cftjax.solvers.events import event_tolerance

_AT_CAPACITY = plane_at_capacity("phi_x", "phi_y")
_UNBENT = 1000  # a plane whose curvature is this many tolerances of its strain has no neutral axis


def _axis_angle(section: BiaxialSection, plane: Sequence[Array], near: Real = 0.0) -> Array:
    """The direction of the curvature, atan2(phi_y, phi_x), in degrees within 180 of ``near``.

    It is NaN if the strain is uniform.
    """
    e, kx, ky = plane
    _, phi_x, phi_y = section.plane(*plane)
    is_bent = jnp.abs(kx) + jnp.abs(ky) > _UNBENT * event_tolerance() * jnp.abs(e)
    half_depth = section.half_sizes[0]
    about_x = jnp.where(is_bent, phi_x * half_depth, 1.0)  # this keeps the derivative finite
    angle = jnp.degrees(jnp.arctan2(phi_y * half_depth, about_x))
    return jnp.where(is_bent, angle - 360 * jnp.round((angle - near) / 360), jnp.nan)


def biaxial_state(section: BiaxialSection, N: Array, Mx: Array, My: Array) -> Result:
    """The plane of strain at a given N, Mx and My.

    The strain is eps0 + phi_x y + phi_y x. Of several stable planes, it is the first on the way
    from the unstrained section.
    """
    plane, ratios, checks = state_under(section, section.scale(N, Mx, My))
    eps0, phi_x, phi_y = section.plane(*plane)
    values = {"eps0": eps0, "phi_x": phi_x, "phi_y": phi_y}
    return values | ratios | {"neutral_axis_angle": _axis_angle(section, plane)}, checks


def _strength(
    section: BiaxialSection,
    basis: Choice,
    block_factor: Array,
    forces: Sequence[Real],
    held: Sequence[Real] | None = None,
) -> Capacity:
    """The multiple of (N, Mx, My) that the section carries, on top of any forces that are held."""
    plastic = functools.partial(biaxial_plastic_strength, section, block_factor)
    origin = None if held is None else section.scale(*held)
    return strength_along(
        section, basis, plastic, section.scale(*forces), origin, is_demand=held is None
    )


def biaxial_capacity(
    section: BiaxialSection, basis: Choice, block_factor: Array, N: Array, Mx: Array, My: Array
) -> Result:
    """Demand over capacity, where N, Mx and My grow in proportion."""
    values, strength = capacity_of(
        {"N": N, "Mx": Mx, "My": My},
        lambda *demand: _strength(section, basis, block_factor, demand),
    )
    angle = jnp.where(values["ratio"] > 0, _axis_angle(section, strength.plane), jnp.nan)
    has_plane = (basis == "strain") & (values["ratio"] > 0)
    values |= plane_values(_AT_CAPACITY, section.plane(*strength.plane), has_plane)
    return values | {"neutral_axis_angle": angle}, strength.checks


def biaxial_contour(
    section: BiaxialSection, basis: Choice, block_factor: Array, N: Array, angle: Array
) -> Result:
    """The closed curve of Mx against My that bounds the section's strength under a constant N.

    Sweep angle from 0 to 360. It is the direction of the moment, from Mx towards My. The neutral
    axis has an angle of its own.
    """
    cosine, sine = direction(angle)
    M, plane, checks = _strength(section, basis, block_factor, (0.0, cosine, sine), (N, 0.0, 0.0))
    axis = _axis_angle(section, plane, near=angle)
    values = plane_values(_AT_CAPACITY, section.plane(*plane), basis == "strain")
    return values | {"Mx": M * cosine, "My": M * sine, "M": M, "neutral_axis_angle": axis}, checks


_ABOUT_X = "moment about the x axis"
_ABOUT_Y = "moment about the y axis"
_MOMENTS = (
    Input("Mx", "N·mm", _ABOUT_X, default=0, example=5e7, symbol="M_x"),
    Input(
        "My",
        "N·mm",
        _ABOUT_Y,
        default=0,
        example={"start": 0, "stop": 2e8, "num": 21},
        symbol="M_y",
    ),
)
_AXIS_ANGLE = Output(
    "neutral_axis_angle",
    "deg",
    "direction of the curvature, from phi_x towards phi_y",
    optional=True,
    symbol=r"\theta",
)

BIAXIAL = {
    "biaxial_state": SectionKind(
        biaxial_state,
        (AXIAL_FORCE, *_MOMENTS),
        (
            Output("phi_x", "1/mm", "curvature about the x axis"),
            Output("phi_y", "1/mm", "curvature about the y axis"),
            Output("eps0", "", "strain at the origin"),
            _AXIS_ANGLE,
            *STRAIN_RATIOS,
        ),
        axes=2,
        plane=("eps0", "phi_x", "phi_y"),
        shares_every_part=True,
    ),
    "biaxial_capacity": SectionKind(
        biaxial_capacity,
        (BASIS, BLOCK_FACTOR, AXIAL_FORCE, *_MOMENTS),
        (
            RATIO,
            Output("inside", "", "the section carries N, Mx and My", flag=True),
            Output(
                "N_capacity",
                "N",
                "axial force at the capacity, with all loads in proportion",
                optional=True,
            ),
            Output(
                "Mx_capacity",
                "N·mm",
                "moment about x at the capacity, with all loads in proportion",
                optional=True,
            ),
            Output(
                "My_capacity",
                "N·mm",
                "moment about y at the capacity, with all loads in proportion",
                optional=True,
            ),
            _AXIS_ANGLE,
            *_AT_CAPACITY,
        ),
        axes=2,
    ),
    "biaxial_contour": SectionKind(
        biaxial_contour,
        (
            BASIS,
            BLOCK_FACTOR,
            AXIAL_FORCE,
            Input(
                "angle",
                "deg",
                "direction of the moment, from Mx towards My",
                curve=True,
                example={"start": 0, "stop": 360, "num": 73},
            ),
        ),
        (
            Output("Mx", "N·mm", _ABOUT_X, symbol="M_x"),
            Output("My", "N·mm", _ABOUT_Y, symbol="M_y"),
            Output("M", "N·mm", "resultant moment"),
            _AXIS_ANGLE,
            *_AT_CAPACITY,
        ),
        axes=2,
    ),
}
