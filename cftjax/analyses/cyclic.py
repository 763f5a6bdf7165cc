"""``cftjax.cyclic_analysis``: a cyclic law along one history of strains."""

import hashlib
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from cftjax.analyses.catalogue import Analysis
from cftjax.analyses.declaration import Input, Origin, Output
from cftjax.analyses.evaluation import Result
from cftjax.errors import InputError, naming, one_of
from cftjax.materials import CrackingConcrete, CyclicLaw, MenegottoPinto, OhiAkiyamaType, SakinoSun
from cftjax.solvers import Check


class _NamedLaw(NamedTuple):
    """A law that ``cyclic_analysis`` knows by name."""

    description: str
    build: Callable[..., tuple[CyclicLaw, list[Check]]]  # takes the parameters by name
    parameters: tuple[Input, ...]


def _menegotto_pinto(**parameters: Any) -> tuple[CyclicLaw, list[Check]]:
    return MenegottoPinto(**parameters), []


def _ohi_akiyama(**parameters: Any) -> tuple[CyclicLaw, list[Check]]:
    law = OhiAkiyamaType(**parameters)
    return law, [Check(law.fu >= law.fy, "fu must be at least fy")]


def _sakino(**parameters: Any) -> tuple[CyclicLaw, list[Check]]:
    envelope = SakinoSun(**parameters)
    is_steep = envelope.Ec * envelope.peak_strain > envelope.strength
    check = Check(is_steep, "Ec must exceed strength / peak_strain")
    return CrackingConcrete(envelope), [check]


_FY = Input("fy", "MPa", "yield stress", above=0)
_FU = Input("fu", "MPa", "tensile strength", above=0)
_E = Input("E", "MPa", "elastic modulus", above=0, default=205000)
_HARDENING = Input("hardening", "", "slope after yield / E", above=0, below=1, default=0.01)
_R0 = Input("R0", "", "sharpness of the first curve from elastic to plastic", above=0, default=20)
_CR1 = Input(
    "cR1",
    "",
    "share of the sharpness R0 that plastic strain can remove",
    at_least=0,
    below=1,
    default=0.925,
)
_CR2 = Input(
    "cR2",
    "",
    "plastic excursion, in yield strains, that removes half of the share cR1",
    above=0,
    default=0.15,
)
_SHIFT = Input(
    "shift",
    "",
    "shift of the opposite skeleton / plastic strain",
    at_least=0,
    at_most=1,
    default=0.5,
)
_ROUNDNESS = Input(
    "roundness", "", "exponent of the Bauschinger curves", above=0, at_most=20, default=2
)

_LAWS = {
    "menegotto_pinto": _NamedLaw(
        description="Stress of Menegotto-Pinto steel along a history of strains.",
        build=_menegotto_pinto,
        parameters=(_FY, _E, _HARDENING, _R0, _CR1, _CR2),
    ),
    "ohi_akiyama": _NamedLaw(
        description="Stress of steel of the Ohi-Akiyama type along a history of strains.",
        build=_ohi_akiyama,
        parameters=(_FY, _FU, _E, _HARDENING, _SHIFT, _ROUNDNESS),
    ),
    "sakino": _NamedLaw(
        description=(
            "Stress of Sakino's concrete, which unloads and cracks, along a history of strains."
        ),
        build=_sakino,
        parameters=(
            Input("strength", "MPa", "peak stress", above=0),
            Input("peak_strain", "", "strain at the peak stress", above=0),
            Input("Ec", "MPa", "initial modulus", above=0),
            Input("W", "", "shape factor of Sakino's law; a larger one softens more slowly"),
        ),
    ),
}


def _checked_history(strains: ArrayLike) -> np.ndarray:
    """The strains as a flat array of numbers, each between -1 and 1."""
    try:
        history = np.array(strains, float)
    except (TypeError, ValueError):
        raise InputError("strains: expected a list of numbers") from None
    if history.ndim != 1 or not history.size:
        raise InputError(f"strains: expected a flat list, not an array of shape {history.shape}")
    faulty = np.flatnonzero(~(np.abs(history) < 1))  # a NaN is faulty too
    if faulty.size:
        step = faulty[0]
        raise InputError(
            f"strains: step {step} is {history[step]:g}; give plain numbers below 1, not %"
        )
    return history


def cyclic_analysis(law: str, strains: ArrayLike) -> Analysis:
    """Make an analysis of a cyclic law along a history of strains, to sweep or to fit.

    Its inputs are the law's parameters, and ``step``: the place in the history, counted from 0.
    Its outputs are the ``stress``, in MPa, and the ``strain`` at that step.

    Args:
        law: ``"menegotto_pinto"`` or ``"ohi_akiyama"`` for steel, or ``"sakino"`` for concrete.
        strains: The history, which starts from unstrained material. For concrete, compression is
            positive.

    Example:
        >>> import cftjax
        >>> loop = cyclic_analysis("ohi_akiyama", [0.001, 0.01, -0.01])
        >>> cftjax.sweep(loop, fy=300, fu=450, E=2e5, step=[0, 1, 2]).stress.round().tolist()
        [200.0, 317.0, -325.0]
    """
    with naming("law"):
        description, build, parameters = _LAWS[one_of("cyclic law", law, _LAWS)]
    history = _checked_history(strains)

    def at_step(step: Any, **values: Any) -> Result:
        material, checks = build(**values)
        index = step.astype(int)
        outputs = {"stress": material.drive(history)[index], "strain": jnp.asarray(history)[index]}
        return outputs, [*checks, Check(step == index, "step must be a whole number")]

    step = Input(
        "step",
        "",
        "place in the history of strains, from 0",
        at_least=0,
        below=len(history),
        curve=True,
    )
    digest = hashlib.sha256(history.tobytes()).hexdigest()
    return Analysis(
        name=f"cyclic_{law}",
        function=at_step,
        inputs=(*parameters, step),
        outputs=(Output("stress", "MPa", "stress"), Output("strain", "", "strain")),
        description=description,
        chunk_size=8,
        subject={"strains": {"points": len(history), "sha256": digest}},
        origin=Origin(settings=("strains",), advice="the history: see cftjax.cyclic_analysis"),
    )
