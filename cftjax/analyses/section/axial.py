"""The analysis that gives a stub's load against its strain."""

import jax.numpy as jnp
from jax import Array

from cftjax._numerics.pytree import Real
from cftjax.analyses.declaration import Input, Output
from cftjax.analyses.evaluation import Result
from cftjax.analyses.section.common import SectionKind
from cftjax.sections.axial import axial_peak
from cftjax.sections.equilibrium import is_within_limits
from cftjax.sections.scaled import ScaledSection
from cftjax.sections.strain_limits import STRAIN
from cftjax.solvers import Check, Status


def axial_curve(section: ScaledSection, strain: Array) -> Result:
    """Axial force against a uniform strain, past the peak, with each material's share.

    Sweep strain for the curve. The section is kept from bending, as between rigid platens.
    """
    peak, unbent = axial_peak(section), jnp.zeros(())
    M: Real
    if section.quick:
        N, M = section.quick.resultants(strain, unbent).N, 0.0  # a tube is symmetric
        N_steel = section.quick.of_steel(strain, unbent).N
    else:
        shares = section.shares(strain, unbent)
        N, M = sum(x.N for x in shares), sum(x.M for x in shares)
        pairs = zip(section.traits, shares, strict=True)
        N_steel = sum(jnp.where(part.steel, x.N, 0.0) for part, x in pairs)
    values = {
        "N": N,
        "N_steel": N_steel,
        "N_concrete": N - N_steel,
        "M": M,
        "N_peak": section.forces(peak.e, unbent).n * section.force,
        "strain_peak": peak.e * STRAIN,
        "strain_limit": peak.limit * STRAIN,
        "peaked": peak.e < peak.limit,
    }
    beyond = "strain lies beyond a limit strain, such as eps_cu; raise that limit to go further"
    return values | {"eps0": strain, "phi": unbent}, [
        Check(peak.limit > 0, "an initial strain is beyond its limit strain", Status.NO_SOLUTION),
        Check(peak.converged, "the search for the peak did not converge", Status.NOT_CONVERGED),
        Check(is_within_limits(section, (strain / STRAIN, unbent)), beyond, Status.NO_SOLUTION),
    ]


AXIAL_CURVE = SectionKind(
    axial_curve,
    (
        Input(
            "strain",
            "",
            "uniform strain, positive in compression",
            curve=True,
            example={"start": 0, "stop": 0.02, "num": 81},
            symbol=r"\varepsilon",
        ),
    ),
    (
        Output("N", "N", "axial force"),
        Output("N_steel", "N", "axial force in all the steel"),
        Output("N_concrete", "N", "axial force in all the concrete"),
        Output("M", "N·mm", "moment about y = 0 that keeps the strain uniform"),
        Output("N_peak", "N", "highest axial force within the limit strains"),
        Output("strain_peak", "", "least strain that gives the highest axial force"),
        Output("strain_limit", "", "strain at which the first part reaches its limit"),
        Output("peaked", "", "the axial force stops rising before a limit strain", flag=True),
    ),
    plane=("eps0", "phi"),
)
