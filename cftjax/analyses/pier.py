"""The strength of a partly filled steel pier, by Iura, Orino and Ishizawa."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from cftjax._numerics.pytree import choose
from cftjax.analyses import spellings, typical
from cftjax.analyses.catalogue import declare
from cftjax.analyses.choice import Choice
from cftjax.analyses.declaration import Input, Output
from cftjax.analyses.evaluation import Result
from cftjax.analyses.material_inputs import (
    concrete_modulus,
    concrete_strength,
    steel_modulus,
    yield_stress,
)
from cftjax.members import pier as mechanics
from cftjax.solvers import Check, Status

_SITES = ("top", "base")


def _equivalent_wall(p: mechanics.Pier, reading: Choice) -> tuple[Array, list[Check]]:
    """t0 by this reading of the paper, and the checks of its two solves."""
    t0, axis, match = mechanics.equivalent_thickness(p, reading.pick(axial=p.n, bending=0.0))
    message = "at a strain of 0.003, the filled section does not carry the axial force"
    carried = Check(axis.status != Status.NO_SOLUTION, message, Status.NO_SOLUTION)
    return t0, [carried, *axis.checks("the neutral axis"), *match.checks("t0")]


@declare(
    inputs=[
        Input("R", "mm", "outer radius of the tube", above=0, typical=typical.TUBE, example=250),
        Input(
            "t",
            "mm",
            "wall thickness",
            above=0,
            typical=typical.PLATE,
            example=5.8,
            **spellings.WALL,
        ),
        yield_stress(example=290),
        steel_modulus(default=200000),
        concrete_strength(
            "concrete strength; may be 0 if hollow", at_least=0, example=[15, 30], above=None
        ),
        Input(
            "L", "mm", "height of the lateral load", above=0, typical=typical.LENGTH, example=1750
        ),
        Input(
            "n",
            "",
            "axial force / yield force of the tube",
            at_least=0,
            below=1,
            example=0.15,
            **spellings.AXIAL_RATIO,
        ),
        Input(
            "reading",
            "",
            "whether the equivalent thickness allows for the axial force",
            choices=("axial", "bending"),
            default="axial",
        ),
        Input(
            "t0",
            "mm",
            "thickness of a hollow tube as strong as the filled one",
            above=0,
            typical=typical.PLATE,
            instead_of="reading",
        ),
        Input(
            "site",
            "",
            "place where the tube is taken to buckle",
            choices=(*_SITES, "weaker"),
            default="weaker",
        ),
        Input("offset", "mm", "height of the buckle above the fill", at_least=0, default=100),
        Input(
            "slope", "", "slope of the line from Z* to M*, Eq. 9", above=0, default=mechanics.SLOPE
        ),
        Input(
            "intercept",
            "",
            "intercept of the line from Z* to M*, Eq. 9",
            default=mechanics.INTERCEPT,
        ),
        Input(
            "H",
            "mm",
            "height at which the yield displacement is measured",
            above=0,
            default_from="L",
        ),
        Input(
            "poisson",
            "",
            "Poisson's ratio of the steel",
            at_least=0,
            at_most=0.5,
            default=0.3,
            symbol=r"\nu",
        ),
        concrete_modulus("concrete modulus in the paper's Eq. 3", default=29400),
        Input(
            "arm",
            "mm",
            "distance from the load to the section of the paper's Eq. 3",
            above=0,
            default_from="L",
        ),
        Input("P", "N", "measured peak load, for the paper's Eqs. 3 and 4", above=0, optional=True),
        Input(
            "fill",
            "",
            "height of the fill / height of the load",
            at_least=0,
            at_most=1,
            example={"start": 0, "stop": 1, "num": 51},
        ),
    ],
    outputs=[
        Output("P_max", "N", "peak lateral load"),
        Output(
            "buckles_at",
            "",
            "place where the tube buckles: the top of the fill, or the base",
            labels=_SITES,
        ),
        Output("fill_optimum", "", "least fill at which the base buckles first", optional=True),
        Output("P_top", "N", "peak load for buckling above the fill", optional=True),
        Output("P_base", "N", "peak load for buckling at the filled base", optional=True),
        Output("L_top", "mm", "effective length for buckling above the fill", optional=True),
        Output("L_base", "mm", "effective length for buckling at the base"),
        Output("t0", "mm", "thickness of a hollow tube as strong as the filled one"),
        Output(
            "Z_star", "", "the paper's shape parameter Z*, where the tube buckles", symbol="Z^*"
        ),
        Output(
            "M_star", "", "the paper's moment parameter M*, where the tube buckles", symbol="M^*"
        ),
        Output("Py", "N", "yield load of the bare tube"),
        Output("delta_y", "mm", "yield displacement of the bare tube"),
        Output("sigma_k", "MPa", "edge stress of the concrete at the peak load", optional=True),
        Output(
            "alpha",
            "%",
            "reserve of the concrete at the peak load, (fc - sigma_k) / fc",
            optional=True,
        ),
        Output("in_range", "", "R/t is 35 to 51, as tested", flag=True),
    ],
    references=[
        "M. Iura, A. Orino and T. Ishizawa, Elasto-plastic behaviour of concrete-filled steel "
        "tubular columns (in Japanese)."
    ],
    chunk_size=2000,
)
def pier_strength(**given: Any) -> Result:
    """Peak lateral load and optimum fill of a partly filled circular steel pier.

    The tube buckles just above the fill, or at the filled base as a thicker hollow tube would.
    The optimum fill holds for cyclic loading, and not for monotonic loading.
    """
    p = mechanics.Pier(**{name: given[name] for name in mechanics.Pier._fields})
    fill = given["fill"]
    offset = given["offset"]
    has_concrete = p.fc > 0
    t0 = given["t0"]
    checks = [
        Check(p.t < p.R, "t must be less than R"),
        Check(has_concrete | (fill == 0), "fc must be greater than 0, unless fill is 0"),
        Check(given["H"] <= p.L, "H must be at most L"),
        Check(mechanics.top_length(p, 0.0, offset) > 0, "offset must be less than L"),
        Check(mechanics.base_length(p, 1.0) > 0, "L must exceed the hinge length of Eq. 7"),
    ]
    # A hollow pier is solved with fc = 1, and what depends on that is then left out.
    p = p._replace(fc=jnp.where(has_concrete, p.fc, 1.0))
    if t0 is None:
        t0, solver_checks = _equivalent_wall(p, given["reading"])
        t0 = jnp.where(has_concrete, t0, p.t)
        checks += solver_checks
    checks.append(Check(t0 < 2 * p.R - p.t, "t0 must be less than the mean diameter"))

    # Eqs. 8 to 11. Each pair holds the top of the fill, with the wall t, and the base, with t0.
    walls = jnp.array([p.t, t0])
    Z_stars = mechanics.section_parameter(p, walls)
    moment_units = mechanics.moment_unit(p, walls)
    moments = (given["slope"] * Z_stars + given["intercept"]) * moment_units
    M_top, M_base = moments
    L_top = mechanics.top_length(p, fill, offset)
    L_base = mechanics.base_length(p, fill)
    has_top = L_top > 0
    has_base = fill > 0
    P_top = M_top / jnp.where(has_top, L_top, 1.0)
    P_base = M_base / L_base

    base_is_weaker = has_base & (~has_top | (P_base <= P_top))
    at_base = given["site"].pick(top=False, base=True, weaker=base_is_weaker)
    P_max, length, Z_star, moment_unit = choose(
        at_base,
        (P_base, L_base, Z_stars[1], moment_units[1]),
        (P_top, L_top, Z_stars[0], moment_units[0]),
    )
    P = P_max if given["P"] is None else given["P"]
    optimum = mechanics.optimum_fill(p, M_top, M_base, offset)
    stress, axis = mechanics.edge_stress(p, given["Ec"], P * given["arm"])

    values = {
        "P_max": P_max,
        "buckles_at": at_base,
        "fill_optimum": jnp.where(has_concrete, optimum.value, jnp.nan),
        "P_top": jnp.where(has_top, P_top, jnp.nan),
        "P_base": jnp.where(has_base, P_base, jnp.nan),
        "L_top": jnp.where(has_top, L_top, jnp.nan),
        "L_base": L_base,
        "t0": t0,
        "Z_star": Z_star,
        "M_star": P * length / moment_unit,
        "Py": mechanics.yield_load(p),
        "delta_y": mechanics.yield_displacement(p, given["H"], given["poisson"]),
        "sigma_k": jnp.where(has_base, stress, jnp.nan),
        "alpha": jnp.where(has_base, 100 * (1 - stress / p.fc), jnp.nan),
        # This is any R/t that rounds to 35 to 51, as the paper rounds its own specimens'.
        "in_range": jnp.abs(p.R / p.t - 43) < 8.5,
    }
    return values, [
        *checks,
        Check((moments > 0).all(), "the intercept makes Eq. 9 negative"),
        Check(jnp.where(at_base, has_base, has_top), "at this fill, it cannot buckle at that site"),
        *optimum.checks("the optimum fill"),
        *axis.checks("the elastic neutral axis"),
    ]
