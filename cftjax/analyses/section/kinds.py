"""The four analyses that any section has. Each lacks only the inputs that describe the section."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from cftjax.analyses import spellings
from cftjax.core.choice import Choice
from cftjax.core.declaration import Input, Output
from cftjax.core.evaluation import Result
from cftjax.sections import bending, capacity
from cftjax.sections.loading import LoadedPlane, Pair
from cftjax.sections.scaled import STRAIN, ScaledSection
from cftjax.solvers import Check, Status
from cftjax.solvers.batches import choose
from cftjax.solvers.crossing import event_tolerance

CHUNK_SIZE = 128  # a chunk waits for its slowest case
_N = Input("N", "N", "axial force", default=0, example=1e6, **spellings.AXIAL_FORCE)
_M = Input("M", "N·mm", "moment", example={"start": 0, "stop": 2e8, "num": 21})
_BASIS = (
    Input(
        "basis",
        "",
        "strain compatibility, or plastic",
        choices=("strain", "plastic"),
        default="strain",
    ),
    Input("block_factor", "", "plastic concrete stress / its peak", above=0, default=1),
)


def limit_strains(eps_cu: float) -> tuple[Input, Input]:
    """The inputs that every analysis of a section has."""
    return (
        Input("eps_cu", "", "limit strain of concrete", above=0, at_most=1, default=eps_cu),
        Input("eps_su", "", "limit strain of steel", above=0, at_most=1, default=0.1),
    )


def _strains(section: ScaledSection, point: LoadedPlane) -> dict[str, Any]:
    eps0, phi = section.plane(point.e, point.k)
    top, bottom = (point.e + point.k) * STRAIN, (point.e - point.k) * STRAIN
    return {"phi": phi, "eps0": eps0, "eps_top": top, "eps_bottom": bottom}


_STRAINS = (
    Output("phi", "1/mm", "curvature"),
    Output("eps0", "", "strain at y = 0"),
    Output("eps_top", "", "strain at the top"),
    Output("eps_bottom", "", "strain at the bottom"),
)


def strain_state(section: ScaledSection, N: Array, M: Array) -> Result:
    """The plane of strain at a given N and M.

    N is applied first, and then M rises. Of several planes, that is the one of least curvature.
    """
    point, checks = bending.strain_state(section, *section.scale(N, M))
    uses = {
        "yield_ratio": section.past_yield(point.e, point.k) + 1,
        "limit_ratio": section.past_limit(point.e, point.k) + 1,
    }
    return _strains(section, point) | uses, checks


def moment_curvature(
    section: ScaledSection,
    N: Array,
    sense: Choice,
    drop: Array,
    along: Array | None,
    phi: Array | None,
) -> Result:
    """Moment against curvature under a constant N, with first yield, peak and ultimate.

    Sweep along from 0 to 1 for the curve. It ends at a limit strain, where the moment has dropped
    to a share of its peak, or where the section can no longer carry N.
    """
    n, sign = section.scale(N, 0.0)[0], sense.pick(positive=1.0, negative=-1.0)
    curve, checks = bending.moment_curvature(section, n, sign, drop)
    first, last = curve.first_yield, curve.ultimate
    k = last.k * along if phi is None else phi * (section.half / STRAIN)  # type: ignore[operator]
    within = (sign * k >= 0) & (sign * k <= sign * last.k * (1 + event_tolerance()))
    point, found = bending.point_at(curve, jnp.where(within, k, jnp.nan))

    values = _strains(section, point) | {"along": point.k / last.k}
    points = {"": point, "_yield": first, "_peak": curve.peak, "_ultimate": last}
    for name, each in points.items():
        values[f"M{name}"] = section.unscale(n, curve.moment(each))[1]
        values[f"phi{name}"] = section.plane(each.e, each.k)[1]
    values["ductility"] = last.k / first.k
    for name in ("M_yield", "phi_yield", "ductility"):
        values[name] = jnp.where(curve.yields, values[name], jnp.nan)
    tension, compression = section.yielding(first.e, first.k)
    unbent = jnp.where(bending.yields_unbent(section, curve.start.e), 2, 3)
    values["first_yield"] = jnp.where(curve.yields, tension < compression, unbent)
    concrete, steel = section.failing(last.e, last.k)
    values["ultimate_by"] = jnp.where(curve.ending == 0, concrete < steel, curve.ending + 1)
    signed = Check(sign * k >= 0, "phi must have the sign that sense gives")
    reached = Check(within, "phi lies beyond the ultimate curvature", Status.NO_SOLUTION)
    return values, [*checks, signed, reached, found]


def _strength(blocks: capacity.Blocks, basis: Choice, ray: Pair) -> tuple[Array, list[Check]]:
    """The multiple of a ray that the section carries."""
    checks: list[Check] = []
    length = jnp.hypot(*ray)
    unit = ray[0] / length, ray[1] / length

    def load_by(word: str) -> Array:
        # A case of the other basis gets an easy ray, where NaN would spoil the derivatives.
        wanted = basis == word
        aimed = choose(wanted, unit, (1.0, 0.0))
        if word == "plastic":
            load, own = capacity.plastic_strength(blocks, aimed)
        else:
            load, own = capacity.compatible_strength(blocks.section, aimed)
        checks.extend(dataclasses.replace(x, holds=x.holds | ~wanted) for x in own)
        return load

    load, message = basis.compute(load_by), "the section has no strength in this direction"
    carries = Check(load > 1e3 * event_tolerance(), message, Status.NO_SOLUTION)
    return load / length, [*checks, carries]


def interaction(section: ScaledSection, basis: Choice, block_factor: Array, along: Array) -> Result:
    """The closed curve of N against M that bounds the section's strength.

    Sweep along from 0 to 1. The curve runs from squashing through positive moments to tension at
    0.5, and back through negative ones.
    """
    blocks = capacity.Blocks.of(section, block_factor)
    ray = blocks.ray_at(along)
    multiple, checks = _strength(blocks, basis, ray)
    N, M = section.unscale(multiple * ray[0], multiple * ray[1])
    return {"N": N, "M": M}, checks


def capacity_ratio(
    section: ScaledSection, basis: Choice, block_factor: Array, N: Array, M: Array
) -> Result:
    """Demand over capacity, where N and M grow in proportion."""
    unloaded = (N == 0) & (M == 0)
    ray = section.scale(jnp.where(unloaded, 1.0, N), M)
    multiple, checks = _strength(capacity.Blocks.of(section, block_factor), basis, ray)
    values = {"N_capacity": multiple * N, "M_capacity": multiple * M}
    values = {name: jnp.where(unloaded, jnp.nan, value) for name, value in values.items()}
    ratio = jnp.where(unloaded, 0.0, 1 / multiple)
    return values | {"ratio": ratio, "inside": ratio <= 1}, checks


class SectionKind(NamedTuple):
    """A function of a section and of these inputs."""

    function: Callable[..., Result]
    inputs: tuple[Input, ...]
    outputs: tuple[Output, ...]


_ALONG = {"at_least": 0, "at_most": 1, "curve": True, "example": {"start": 0, "stop": 1, "num": 61}}

KINDS = {
    "strain_state": SectionKind(
        strain_state,
        (_N, _M),
        (
            *_STRAINS,
            Output("yield_ratio", "", "largest steel strain / its yield strain"),
            Output("limit_ratio", "", "largest strain / its limit"),
        ),
    ),
    "moment_curvature": SectionKind(
        moment_curvature,
        (
            _N,
            Input(
                "sense",
                "",
                "sign of the curvature",
                choices=("positive", "negative"),
                default="positive",
            ),
            Input(
                "drop",
                "",
                "share of the peak that ends the curve",
                at_least=0,
                below=1,
                default=0.8,
            ),
            Input("along", "", "curvature / ultimate curvature", default=1, **_ALONG),  # type: ignore[arg-type]
            Input("phi", "1/mm", "curvature", instead_of="along", curve=True),
        ),
        (
            Output("M", "N·mm", "moment"),
            *_STRAINS,
            Output("along", "", "curvature / ultimate curvature"),
            Output("M_yield", "N·mm", "moment at first yield", optional=True),
            Output("phi_yield", "1/mm", "curvature at first yield", optional=True),
            Output("M_peak", "N·mm", "peak moment"),
            Output("phi_peak", "1/mm", "curvature at the peak"),
            Output("M_ultimate", "N·mm", "moment at the end of the curve"),
            Output("phi_ultimate", "1/mm", "curvature at the end of the curve"),
            Output(
                "ductility",
                "",
                "phi_ultimate / phi_yield",
                optional=True,
                symbol=r"\phi_\mathrm{u}/\phi_\mathrm{y}",
            ),
            Output(
                "first_yield",
                "",
                "where steel yields first",
                labels=("tension", "compression", "under_N", "never"),
            ),
            Output(
                "ultimate_by",
                "",
                "what ends the curve",
                labels=("concrete", "steel", "axial", "drop"),
            ),
        ),
    ),
    "interaction": SectionKind(
        interaction,
        (
            dataclasses.replace(_BASIS[0], example=["strain", "plastic"]),
            _BASIS[1],
            Input("along", "", "share of the way round the curve", **_ALONG),  # type: ignore[arg-type]
        ),
        (Output("N", "N", "axial force"), Output("M", "N·mm", "moment")),
    ),
    "capacity_ratio": SectionKind(
        capacity_ratio,
        (*_BASIS, _N, _M),
        (
            Output("ratio", "", "demand / capacity"),
            Output("inside", "", "the section carries N and M", flag=True),
            Output("N_capacity", "N", "N where the ray meets the curve", optional=True),
            Output("M_capacity", "N·mm", "M where the ray meets the curve", optional=True),
        ),
    ),
}
