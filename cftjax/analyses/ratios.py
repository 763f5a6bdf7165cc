"""The ratios that may be given in place of a force or a length: n, L_D and e_D.

A stored declaration refers to this module, so it imports JAX only when a case is computed.
"""

import math
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any

from cftjax.analyses import spellings
from cftjax.analyses.declaration import Input, Ratio

_TUBE_SECTION = ("shape", "D", "B", "t", "D_t", "radius", "fc", "fy", "fill")
_USUAL_AXIAL_RATIOS = (-1.0, 1.0)


def _depth(given: Mapping[str, Any]) -> Any:
    return given["D"]


def _tube_squash_load(given: Mapping[str, Any]) -> Any:
    """N0 = As fy + Ac fc, with the strengths as given. A hollow tube has As fy alone."""
    import jax.numpy as jnp

    from cftjax.analyses.cft.tube_inputs import tube_of

    As, Ac, _, _ = tube_of(given)[0].properties()
    fc = 0.0 if given["fc"] is None else given["fc"]
    is_hollow = given.get("fill", 1) == 0
    return As * given["fy"] + Ac * jnp.where(is_hollow, 0.0, fc)


def _rough_tube_squash_load(case: Mapping[str, float]) -> float:
    """N0 to within about a quarter, as if every tube were rectangular."""
    D = case.get("D", math.nan)
    B = case.get("B", D)
    t = case.get("t") or D / case.get("D_t", math.nan)
    fc = case.get("fc", 0.0) if case.get("fill") != 0 else 0.0
    return 2 * (D + B) * t * case.get("fy", math.nan) + D * B * fc


def axial_ratio(
    force: Input,
    squash_load: Callable[[Mapping[str, Any]], Any],
    reads: Collection[str],
    estimate: Callable[[Mapping[str, float]], float],
    undefined: str = "",
) -> Ratio:
    """The input n = N / N0, for an analysis with this axial force."""
    return Ratio(
        "n",
        "",
        "axial force / squash load",
        at_least=force.at_least,
        instead_of=force.name,
        **spellings.AXIAL_RATIO,
        reference=squash_load,
        reference_text="N0",
        reads=tuple(reads),
        usual=_USUAL_AXIAL_RATIOS,
        estimate=estimate,
        undefined=undefined,
    )


def _over_depth(
    length: Input, name: str, meaning: str, symbol: str, usual: tuple[float, float]
) -> Ratio:
    return Ratio(
        name,
        "",
        meaning,
        above=length.above,
        at_least=length.at_least,
        instead_of=length.name,
        symbol=symbol,
        reference=_depth,
        reference_text="D",
        reads=("D",),
        usual=usual,
    )


_TUBE_RATIOS: dict[str, Callable[[Input], Ratio]] = {
    "N": lambda force: axial_ratio(
        force, _tube_squash_load, _TUBE_SECTION, _rough_tube_squash_load
    ),
    "L": lambda length: _over_depth(length, "L_D", "length L / depth D", "L/D", (0.0, 200.0)),
    "e_top": lambda e: _over_depth(e, "e_D", "eccentricity e_top / depth D", "e/D", (-10.0, 10.0)),
}


def with_ratios(
    inputs: Iterable[Input], ratios: Mapping[str, Callable[[Input], Ratio]]
) -> tuple[Input, ...]:
    """The inputs, with a ratio after each that has one in ``ratios``."""
    completed = []
    for item in inputs:
        completed.append(item)
        if item.name in ratios:
            completed.append(ratios[item.name](item))
    return tuple(completed)


def with_tube_ratios(inputs: Iterable[Input]) -> tuple[Input, ...]:
    """The inputs of an analysis of a tube, with a ratio for each of N, L and e_top that it has."""
    return with_ratios(inputs, _TUBE_RATIOS)
