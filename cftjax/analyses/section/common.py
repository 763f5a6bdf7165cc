"""What the analyses of a section share: their record, some inputs, and the choice of a basis."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from cftjax._numerics.pytree import Real
from cftjax.analyses import spellings
from cftjax.analyses.choice import Choice
from cftjax.analyses.declaration import Input, Output
from cftjax.analyses.evaluation import Result
from cftjax.sections.capacity import NEGLIGIBLE_LOAD, Capacity, compatible_strength
from cftjax.sections.equilibrium import plane_under
from cftjax.sections.strain_limits import LimitedSection
from cftjax.solvers import Check, Status
from cftjax.solvers.batches import choose
from cftjax.solvers.events import event_tolerance
from cftjax.solvers.linear import Vector, norm, times

CHUNK_SIZE = 128  # a chunk waits for its slowest case
AXIAL_FORCE = Input("N", "N", "axial force", default=0, example=1e6, **spellings.AXIAL_FORCE)
SENSE = Input(
    "sense", "", "sign of the curvature", choices=("positive", "negative"), default="positive"
)
BASIS = Input(
    "basis",
    "",
    "whether strength is by strain compatibility or by plastic stresses",
    choices=("strain", "plastic"),
    default="strain",
)
BLOCK_FACTOR = Input(
    "block_factor", "", "stress of the plastic concrete / its peak stress", above=0, default=1
)
USES = (
    Output("yield_ratio", "", "largest steel strain / its yield strain"),
    Output("limit_ratio", "", "largest ratio of a strain to its limit strain"),
)
RATIO = Output("ratio", "", "demand / capacity")


class SectionKind(NamedTuple):
    """An analysis that lacks only the inputs that describe the section.

    Attributes:
        function: Takes the section, and then these inputs by keyword. With ``axes`` of 1 it gets a
            ``ScaledSection``, with 2 a ``BiaxialSection``, and with 0 the plain ``Section``.
        plane: The outputs that give its plane of strain, if it has one.
        shares_every_part: Whether a part without a name has its forces among the outputs too.
    """

    function: Callable[..., Result]
    inputs: tuple[Input, ...]
    outputs: tuple[Output, ...]
    axes: int = 1
    plane: tuple[str, ...] = ()
    shares_every_part: bool = False


def limit_strains(eps_cu: float) -> tuple[Input, Input]:
    """The inputs that every analysis of a section has."""
    return (
        Input("eps_cu", "", "limit strain of concrete", above=0, at_most=1, default=eps_cu),
        Input("eps_su", "", "limit strain of steel", above=0, at_most=1, default=0.1),
    )


def state_under(
    section: LimitedSection, load: Sequence[Real]
) -> tuple[Vector, dict[str, Any], list[Check]]:
    """The scaled plane that carries a scaled load, the values of ``USES``, and the checks."""
    plane, _, found, decided = plane_under(section, load)
    uses = {
        "yield_ratio": section.past_yield(*plane) + 1,
        "limit_ratio": section.past_limit(*plane) + 1,
    }
    return (
        plane,
        uses,
        [
            Check(
                decided, "the search for the plane of strain did not converge", Status.NOT_CONVERGED
            ),
            Check(
                found,
                "no stable plane within the limit strains carries this load",
                Status.NO_SOLUTION,
            ),
        ],
    )


def strength_along(
    section: LimitedSection,
    basis: Choice,
    plastic: Callable[[Vector, Vector | None], Capacity],
    way: Sequence[Real],
    origin: Sequence[Real] | None = None,
    is_demand: bool = False,
) -> Capacity:
    """The multiple of ``way`` that the section carries, on top of any ``origin``."""
    checks: list[Check] = []
    size = norm(way)
    squashing = (1.0, *(0.0 for _ in way[1:]))

    def by(word: str) -> tuple[Array, Vector]:
        # A case of the other basis gets an easy load, where NaN would spoil the derivatives.
        wanted = basis == word
        unit = choose(wanted, times(way, 1 / size), squashing)
        start = None if origin is None else tuple(jnp.where(wanted, x, 0.0) for x in origin)
        found = (
            plastic(unit, start)
            if word == "plastic"
            else compatible_strength(section, unit, start, jnp.where(wanted & is_demand, size, 0.0))
        )
        checks.extend(dataclasses.replace(x, holds=x.holds | ~wanted) for x in found.checks)
        return found.load, found.plane

    load, plane = basis.compute(by)
    message = "the section has no strength in this direction" + " under this N" * (
        origin is not None
    )
    carries = Check(load > NEGLIGIBLE_LOAD * event_tolerance(), message, Status.NO_SOLUTION)
    return Capacity(load=load / size, plane=plane, checks=[*checks, carries])


def capacity_of(
    demand: dict[str, Array], strength: Callable[..., Capacity]
) -> tuple[dict[str, Any], Capacity]:
    """The ratio and the capacities, from the multiple of these forces that a section carries."""
    axial, *moments = demand.values()
    unloaded = ~jnp.any(jnp.array([*demand.values()]) != 0)
    found = strength(jnp.where(unloaded, 1.0, axial), *moments)
    values = {
        f"{name}_capacity": jnp.where(unloaded, jnp.nan, found.load * x)
        for name, x in demand.items()
    }
    ratio = jnp.where(unloaded, 0.0, 1 / found.load)
    return values | {"ratio": ratio, "inside": ratio <= 1}, found


def plane_at_capacity(*curvatures: str) -> tuple[Output, ...]:
    """The outputs for the plane that carries a capacity, which the plastic basis lacks."""
    strain = Output("eps0_capacity", "", "strain at the origin, at the capacity", optional=True)
    return strain, *(
        Output(f"{name}_capacity", "1/mm", f"curvature {name} at the capacity", optional=True)
        for name in curvatures
    )


def plane_values(outputs: Sequence[Output], plane: Sequence[Real], exists: Array) -> dict[str, Any]:
    """The values of those outputs."""
    return {
        x.name: jnp.where(exists, value, jnp.nan) for x, value in zip(outputs, plane, strict=True)
    }
