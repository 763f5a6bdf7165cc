"""``cftjax.cyclic_analysis``: a cyclic law along one history of strains."""

import hashlib
import inspect
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from cftjax.analyses.catalogue import Analysis
from cftjax.analyses.declaration import Input, Origin, Output
from cftjax.analyses.evaluation import Result
from cftjax.errors import InputError, naming, one_of
from cftjax.materials import (
    CrackingConcrete,
    CyclicLaw,
    MenegottoPinto,
    OhiAkiyamaType,
    SakinoSun,
)
from cftjax.solvers import Check

_FY = Input("fy", "MPa", "yield stress", above=0)
_E = Input("E", "MPa", "elastic modulus", above=0, default=205000)
_HARDENING = Input("hardening", "", "slope after yield / E", above=0, below=1, default=0.01)


def _pinto(**given: Any) -> tuple[CyclicLaw, list[Check]]:
    """Stress of Menegotto-Pinto steel along a history of strains."""
    return MenegottoPinto(**given), []


def _ohi(**given: Any) -> tuple[CyclicLaw, list[Check]]:
    """Stress of steel of the Ohi-Akiyama type along a history of strains."""
    return OhiAkiyamaType(**given), [Check(given["fu"] >= given["fy"], "fu must be at least fy")]


def _sakino(**given: Any) -> tuple[CyclicLaw, list[Check]]:
    """Stress of Sakino's concrete, which unloads and cracks, along a history of strains."""
    steep = given["Ec"] * given["peak_strain"] > given["strength"]
    return CrackingConcrete(SakinoSun(**given)), [
        Check(steep, "Ec must exceed strength / peak_strain")
    ]


_LAWS: dict[str, tuple[Callable[..., tuple[CyclicLaw, list[Check]]], tuple[Input, ...]]] = {
    "menegotto_pinto": (
        _pinto,
        (
            *(_FY, _E, _HARDENING),
            Input(
                "R0",
                "",
                "sharpness of the first curve from elastic to plastic",
                above=0,
                default=20,
            ),
            Input(
                "cR1",
                "",
                "share of the sharpness R0 that plastic strain can remove",
                at_least=0,
                below=1,
                default=0.925,
            ),
            Input(
                "cR2",
                "",
                "plastic excursion, in yield strains, that removes half of the share cR1",
                above=0,
                default=0.15,
            ),
        ),
    ),
    "ohi_akiyama": (
        _ohi,
        (
            *(_FY, Input("fu", "MPa", "tensile strength", above=0), _E, _HARDENING),
            Input(
                "shift",
                "",
                "shift of the opposite skeleton / plastic strain",
                at_least=0,
                at_most=1,
                default=0.5,
            ),
            Input(
                "roundness",
                "",
                "exponent of the Bauschinger curves",
                above=0,
                at_most=20,
                default=2,
            ),
        ),
    ),
    "sakino": (
        _sakino,
        (
            Input("strength", "MPa", "peak stress", above=0),
            Input("peak_strain", "", "strain at the peak stress", above=0),
            Input("Ec", "MPa", "initial modulus", above=0),
            Input("W", "", "shape factor of Sakino's law; a larger one softens more slowly"),
        ),
    ),
}


def cyclic_analysis(law: str, strains: ArrayLike) -> Analysis:
    """Make an analysis of a cyclic law along a history of strains, to sweep or to fit.

    Its inputs are the law's parameters, and ``step``: the place in the history, counted from 0.

    Args:
        law: ``"menegotto_pinto"``, ``"ohi_akiyama"`` or ``"sakino"``.
        strains: From unstrained material on. For concrete, compression is positive.

    Example:
        >>> import cftjax
        >>> loop = cyclic_analysis("ohi_akiyama", [0.001, 0.01, -0.01])
        >>> cftjax.sweep(loop, fy=300, fu=450, E=2e5, step=[0, 1, 2]).stress.round().tolist()
        [200.0, 317.0, -325.0]
    """
    with naming("law"):
        build, parameters = _LAWS[one_of("cyclic law", law, _LAWS)]
    try:
        history = np.array(strains, float)
    except (TypeError, ValueError):
        raise InputError("strains: expected a list of numbers") from None
    if history.ndim != 1 or not history.size:
        raise InputError(f"strains: expected a flat list, not an array of shape {history.shape}")
    for place in np.flatnonzero(~(np.abs(history) < 1))[:1]:
        raise InputError(
            f"strains: step {place} is {history[place]:g}; give plain numbers below 1, not %"
        )

    def along(step: Any, **given: Any) -> Result:
        (made, checks), index = build(**given), step.astype(int)
        values = {"stress": made.drive(history)[index], "strain": jnp.asarray(history)[index]}
        return values, [*checks, Check(step == index, "step must be a whole number")]

    step = Input(
        "step",
        "",
        "place in the history of strains, from 0",
        at_least=0,
        below=len(history),
        curve=True,
    )
    outputs = Output("stress", "MPa", "stress"), Output("strain", "", "strain")
    subject = {
        "strains": {"points": len(history), "sha256": hashlib.sha256(history.tobytes()).hexdigest()}
    }
    return Analysis(
        name=f"cyclic_{law}",
        function=along,
        inputs=(*parameters, step),
        outputs=outputs,
        description=inspect.getdoc(build) or "",
        chunk_size=8,
        subject=subject,
        origin=Origin(settings=("strains",), advice="the history: see cftjax.cyclic_analysis"),
    )
