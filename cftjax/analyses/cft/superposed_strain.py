"""The strains of a square CFT at its superposed strength (Liu, Nishimura and Kido, 2023)."""

from typing import cast

import jax
import jax.numpy as jnp
from jax import Array

from cftjax.analyses import spellings, typical
from cftjax.analyses.catalogue import declare
from cftjax.analyses.declaration import Input, Output
from cftjax.analyses.evaluation import Result
from cftjax.analyses.material_inputs import concrete_strength, steel_modulus, yield_stress
from cftjax.codes import aij_allowable
from cftjax.materials import ElasticPlastic, FafitisShah
from cftjax.members import square_cft
from cftjax.solvers import Check, Status

_WALL = Input(
    "t", "mm", "wall thickness", above=0, typical=typical.PLATE, example=12, **spellings.WALL
)
_SLENDERNESS = Input(
    "D_t", "", "width-thickness ratio D/t", above=2, instead_of="t", aliases=("B/t",), symbol="D/t"
)
_AXIAL_RATIO = Input(
    "n",
    "",
    "axial force / squash load",
    at_least=0,
    example={"start": 0, "stop": 0.75, "num": 76},
    **spellings.AXIAL_RATIO,
)
_RELATIVE_FORCE = Input(
    "n_rel", "", "axial force / allowable axial force", at_least=0, instead_of="n"
)


@declare(
    inputs=[
        Input(
            "D",
            "mm",
            "outer depth and width",
            above=0,
            typical=typical.DEPTH,
            example=250,
            aliases=("width",),
            lookalikes=("B", "H", "depth"),
        ),
        _WALL,
        _SLENDERNESS,
        concrete_strength(example=[36, 60, 90, 120]),
        yield_stress(example=[235, 325]),
        _AXIAL_RATIO,
        _RELATIVE_FORCE,
        steel_modulus(default=205000),
    ],
    outputs=[
        Output("M", "N·mm", "superposed allowable moment"),
        Output("m", "", "allowable moment / yield moment of the tube"),
        Output("N", "N", "axial force"),
        *(
            Output(i.name, i.unit, i.meaning)
            for i in (_WALL, _SLENDERNESS, _AXIAL_RATIO, _RELATIVE_FORCE)
        ),
        Output("eps0", "", "strain at mid-depth"),
        Output("phi", "1/mm", "curvature"),
        Output(
            "concrete_ratio",
            "",
            "strain at the core's top / allowable strain",
            symbol=r"\varepsilon_\mathrm{c}/\varepsilon_\mathrm{c,a}",
        ),
        Output(
            "steel_c_ratio",
            "",
            "strain of the top flange / yield strain",
            symbol=r"\varepsilon_\mathrm{s,c}/\varepsilon_\mathrm{y}",
        ),
        Output(
            "steel_t_ratio",
            "",
            "strain of the bottom flange / yield strain",
            symbol=r"\varepsilon_\mathrm{s,t}/\varepsilon_\mathrm{y}",
        ),
        Output(
            "peak_ratio",
            "",
            "concrete's strain at its peak / allowable strain",
            symbol=r"\varepsilon_0/\varepsilon_\mathrm{c,a}",
        ),
        Output(
            "concrete_case",
            "",
            "state of the core, by the paper's Table 1",
            labels=[f"C{i}" for i in range(1, 6)],
        ),
        Output(
            "steel_case",
            "",
            "state of the tube, by the paper's Table 2",
            labels=[f"S{i}" for i in range(1, 11)],
        ),
        Output(
            "M_yield", "N·mm", "moment at which either material first reaches its allowable strain"
        ),
        Output("N_allow", "N", "superposed allowable axial force"),
        Output("N_elastic", "N", "allowable axial force with both materials elastic"),
        Output(
            "n_corner", "", "axial force ratio at which the core alone is at its allowable force"
        ),
        Output("n_limit", "", "largest axial force ratio that AIJ allows for ductility"),
        Output(
            "D_t_limit",
            "",
            "largest width-thickness ratio that AIJ allows",
            symbol=r"(D/t)_\mathrm{limit}",
        ),
        Output("fc_in_range", "", "fc is at most 90 MPa", flag=True),
        Output("fy_in_range", "", "fy is 235 to 440 MPa", flag=True),
        Output("D_t_in_range", "", "D/t is within AIJ's limit", flag=True),
        Output("in_range", "", "fc, fy and D/t are all in range", flag=True),
        Output("n_within_limit", "", "the axial force ratio is within AIJ's limit", flag=True),
    ],
    references=[
        "M. Liu, T. Nishimura and M. Kido (2023), Strain distribution of the cross-section "
        "at the simple superposed strength of concrete filled square steel tubular "
        "section (in Japanese).",
        "AIJ (2008), Recommendations for design and construction of concrete filled steel "
        "tubular structures, as the paper quotes them.",
    ],
)
def cft_superposed_strain(
    D: Array,
    t: Array | None,
    D_t: Array | None,
    fc: Array,
    fy: Array,
    n: Array | None,
    n_rel: Array | None,
    Es: Array,
) -> Result:
    """Strains in a square CFT section at its simple superposed allowable strength.

    The AIJ short-term strength adds those of the tube and the core. This finds the plane of
    strain that carries it, and compares each edge's strain with that at the allowable stress.
    N0 is the squash load, and M0 the tube's yield moment. Compression is positive.
    """
    wall = D / cast(Array, D_t) if t is None else t
    slenderness = D / wall if D_t is None else D_t
    concrete = FafitisShah.from_strength(fc)
    steel = ElasticPlastic(fy, Es)
    stub = square_cft.SquareCFT(D=D, t=wall, concrete=concrete, steel=steel)
    N_allow = stub.Nc + stub.Ns
    N = cast(Array, n_rel) * N_allow if n is None else n * stub.N0

    # At N_allow, the end of the curve, M is zero. An n computed for it may miss it by rounding.
    rounding = 16 * float(jnp.finfo(N.dtype).eps) * N_allow
    has_core = 2 * wall < D
    is_carried = N_allow + rounding >= N
    N = jnp.where(has_core & is_carried, N, jnp.nan)
    is_unbent = N_allow - rounding <= N
    M = _zero_where(
        is_unbent, aij_allowable.superposed_moment(N, stub.Nc, stub.Ns, stub.M0, stub.d)
    )

    state = square_cft.strain_state(stub, N, M)
    first_yield = square_cft.first_yield(stub, N)
    eps0 = state.value[0]
    phi = _zero_where(is_unbent, state.value[1])
    N_limit = aij_allowable.axial_force_limit(stub.Ac, stub.As, fc, fy)
    D_t_limit = aij_allowable.width_thickness_limit(fy, Es)
    ranges = {
        "fc_in_range": aij_allowable.concrete_in_range(fc),
        "fy_in_range": aij_allowable.steel_in_range(fy),
        "D_t_in_range": slenderness <= D_t_limit,
    }
    values = {
        "M": M,
        "m": M / stub.M0,
        "N": N,
        "t": wall,
        "D_t": slenderness,
        "n": N / stub.N0,
        "n_rel": N / N_allow,
        "eps0": eps0,
        "phi": phi,
        "concrete_ratio": (eps0 + phi * stub.d / 2) / stub.allowable_strain,
        "steel_c_ratio": (eps0 + phi * D / 2) / steel.yield_strain,
        "steel_t_ratio": (eps0 - phi * D / 2) / steel.yield_strain,
        "peak_ratio": concrete.peak_strain / stub.allowable_strain,
        "concrete_case": square_cft.concrete_case(stub, eps0, phi),
        "steel_case": square_cft.steel_case(stub, eps0, phi),
        "M_yield": first_yield.value,
        "N_allow": N_allow,
        "N_elastic": aij_allowable.elastic_axial_strength(
            stub.Ac, stub.As, fc, fy, concrete.Ec, Es
        ),
        "n_corner": stub.Nc / stub.N0,
        "n_limit": N_limit / stub.N0,
        "D_t_limit": D_t_limit,
        **ranges,
        "in_range": ranges["fc_in_range"] & ranges["fy_in_range"] & ranges["D_t_in_range"],
        "n_within_limit": N_limit + rounding >= N,
    }
    return values, [
        Check(has_core, "t must be less than D/2"),
        Check(
            is_carried, "the axial force exceeds the allowable axial strength", Status.NO_SOLUTION
        ),
        *state.checks("the strain state"),
        *first_yield.checks("the yield strength"),
    ]


def _zero_where(condition: Array, x: Array) -> Array:
    """Remove the rounding error from a value known to be zero, but keep its derivative."""
    return jnp.where(condition, x - jax.lax.stop_gradient(x), x)
