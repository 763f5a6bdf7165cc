"""The properties of steel and concrete that most analyses take."""

from typing import Any

from cftjax.analyses import spellings, typical
from cftjax.analyses.declaration import Input


def _stress(name: str, meaning: str, usual: tuple[float, float], **more: Any) -> Input:
    return Input(name, "MPa", meaning, typical=usual, **{"above": 0, **more})


def concrete_strength(meaning: str = "concrete strength", **more: Any) -> Input:
    """fc."""
    return _stress("fc", meaning, typical.CONCRETE_STRENGTH, **spellings.CONCRETE_STRENGTH, **more)


def yield_stress(meaning: str = "steel yield stress", **more: Any) -> Input:
    """fy."""
    return _stress("fy", meaning, typical.STEEL_STRENGTH, **spellings.YIELD_STRESS, **more)


def steel_modulus(meaning: str = "steel modulus", **more: Any) -> Input:
    """Es."""
    return _stress("Es", meaning, typical.STEEL_MODULUS, **spellings.STEEL_MODULUS, **more)


def concrete_modulus(meaning: str, **more: Any) -> Input:
    """Ec."""
    return _stress("Ec", meaning, typical.CONCRETE_MODULUS, **spellings.CONCRETE_MODULUS, **more)
