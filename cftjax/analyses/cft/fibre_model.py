"""Circular and rectangular filled tubes under Sakino's laws: their sections, and whole columns."""

import inspect
from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
from jax import Array

from cftjax._numerics.extremes import maximum
from cftjax.analyses import spellings, typical
from cftjax.analyses.cft.tube_inputs import ECCENTRICITIES, TUBE, tube_of
from cftjax.analyses.material_inputs import steel_modulus
from cftjax.analyses.section.kinds import CHUNK_SIZE, KINDS, SectionKind, limit_strains
from cftjax.core.catalogue import declare
from cftjax.core.declaration import Input, Output
from cftjax.core.evaluation import Result
from cftjax.members import cft
from cftjax.members.column import column_peak
from cftjax.sections.scaled import ScaledSection
from cftjax.solvers import Check, Status

_MODEL = (
    *TUBE,
    steel_modulus(default=205000),
    Input(
        "parameters",
        "",
        "the set that the optional inputs default to",
        choices=tuple(cft.PARAMETERS),
        default="published",
    ),
    Input("size_factor", "", "strength of a plain 100 mm core / fc", above=0, optional=True),
    Input("size_exponent", "", "how fast that falls with the core's size", optional=True),
    Input("confinement", "", "strength gained / side pressure", at_least=0, optional=True),
    Input(
        "hardening",
        "",
        "a round tube's slope past yield / Es",
        at_least=0,
        below=1,
        optional=True,
    ),
    *limit_strains(eps_cu=0.03),
)
_IN_RANGE = Output("in_range", "", "within the tests that the parameters come from", flag=True)
_REFERENCES = [
    "K. Sakino, H. Nakahara, S. Morino and I. Nishiyama, Behavior of centrally loaded concrete-"
    "filled steel-tube short columns, J. Struct. Eng. 130(2), 2004, from secondary sources.",
    "The calibrated parameters: the Composite Column Database of Denavit, Zhou and Jenkins.",
]


def _parameters(given: Mapping[str, Any]) -> cft.Parameters:
    sets = {name: given["shape"].pick(**shapes) for name, shapes in cft.PARAMETERS.items()}
    chosen = given["parameters"].pick(**sets)
    return chosen._replace(**{k: given[k] for k in chosen._fields if given.get(k) is not None})


def _model(
    given: Mapping[str, Any], parameters: cft.Parameters
) -> tuple[ScaledSection, Array, list[Check]]:
    """The section, whether it is in range, and the checks of its inputs."""
    (tube, checks), fc, fy = tube_of(given), given["fc"], given["fy"]
    strains = given["eps_cu"], given["eps_su"]
    section = cft.filled_tube(tube, fc, fy, given["Es"], parameters, *strains)
    ranges = {name: given["shape"].pick(**shapes) for name, shapes in cft.RANGES.items()}
    (lowest, highest), values = given["parameters"].pick(**ranges), (tube.slenderness, fc, fy)
    within = (jnp.array(values) >= jnp.array(lowest)) & (jnp.array(values) <= jnp.array(highest))
    possible = jnp.isfinite(section.section.parts[0].law.stress(0.0))
    checks.append(
        Check(possible, "fy / Es or the wall's slenderness is far beyond the steel's law")
    )
    return section, within.all(), checks


def _declare(name: str, kind: SectionKind) -> None:
    def function(**given: Any) -> Result:
        section, in_range, checks = _model(given, _parameters(given))
        values, own = kind.function(section, **{x.name: given[x.name] for x in kind.inputs})
        # The calibrated set was fitted to columns alone.
        return values | {"in_range": in_range & (given["parameters"] == "published")}, checks + own

    summary, _, rest = (inspect.getdoc(kind.function) or "").partition("\n")
    function.__doc__ = f"Filled tube: {summary[0].lower()}{summary[1:]}\n{rest}"
    inputs, outputs = (*_MODEL, *kind.inputs), (*kind.outputs, _IN_RANGE)
    declare(
        inputs=inputs, outputs=outputs, name=name, references=_REFERENCES, chunk_size=CHUNK_SIZE
    )(function)


for _name, _kind in KINDS.items():
    _declare(f"cft_{_name}", _kind)


@declare(
    inputs=[
        *_MODEL,
        Input(
            "confinement_loss", "", "how fast confinement falls with e/D", at_least=0, optional=True
        ),
        Input("bow", "", "initial bow / L", at_least=1e-6, at_most=0.1, optional=True),
        *ECCENTRICITIES,
        Input(
            "L",
            "mm",
            "length between the pins",
            above=0,
            typical=typical.LENGTH,
            example={"start": 900, "stop": 15000, "num": 48},
            **spellings.BUCKLING_LENGTH,
        ),
    ],
    outputs=[
        Output("P_max", "N", "peak load"),
        Output("deflection", "mm", "largest deflection at the peak, without the bow"),
        Output("M_max", "N·mm", "largest second-order moment at the peak"),
        Output("eps_max", "", "largest compressive strain at the peak"),
        Output("peaked", "", "it lost stability before a limit strain", flag=True),
        Output("needs_bracing", "", "B is less than D, so it may buckle sideways first", flag=True),
        _IN_RANGE,
    ],
    references=_REFERENCES,
    chunk_size=1000,
)
def cft_column(**given: Any) -> Result:
    """Filled tube: the peak load of a pin-ended column, with second-order effects.

    It bends in the plane of D only, and has a bow on the side of the larger eccentricity.
    """
    chosen, L, ends = _parameters(given), given["L"], (given["e_top"], given["e_bot"])
    e = maximum(*map(jnp.abs, ends))
    left = chosen.confinement / (1 + chosen.confinement_loss * e / given["D"])
    section, in_range, checks = _model(given, chosen._replace(confinement=left))
    widest = given["shape"].pick(**cft.CALIBRATED_ECCENTRICITY)
    peak = column_peak(section, L, *ends, chosen.bow * L)
    values = {
        "P_max": peak.P,
        "deflection": peak.deflection,
        "M_max": peak.M,
        "eps_max": peak.strain,
        "peaked": peak.peaked,
        "needs_bracing": (given["shape"] == "rectangular") & (given["B"] < given["D"]),
        "in_range": in_range & ((given["parameters"] == "published") | (e <= widest * given["D"])),
    }
    message = "the load could not be followed to its peak"
    return values, [*checks, Check(peak.converged, message, Status.NOT_CONVERGED)]
