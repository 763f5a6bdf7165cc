"""The inputs that joints and frames share."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
from jax import Array

from cftjax.analyses import spellings, typical
from cftjax.analyses.declaration import Input
from cftjax.analyses.material_inputs import concrete_strength, steel_modulus
from cftjax.frames.building import Materials
from cftjax.frames.profiles import END_LENGTH, Plates, Tubes
from cftjax.solvers import Check, Status

REFERENCES = (
    "K. Ikeda and A. Kawano, Research and development of best design method of beam-column local "
    "joints in CFT multi-story frames under strong earthquakes (in Japanese).",
)


def size(name: str, meaning: str, usual: tuple[float, float], **more: Any) -> Input:
    """A positive length."""
    return Input(name, "mm", meaning, above=0, typical=usual, **more)


def strength(name: str, meaning: str, **more: Any) -> Input:
    """Of steel."""
    return Input(name, "MPa", meaning, above=0, typical=typical.STEEL_STRENGTH, **more)


DIAPHRAGM = Input(
    "diaphragm", "", "kind of diaphragm", choices=("outer", "through"), default="outer"
)
ALPHA_BASIS = Input(
    "alpha_basis",
    "",
    "whether alpha counts the joint's maximum strength or its yield load",
    choices=("max", "yield"),
    default="max",
)
MODULUS = steel_modulus(default=205000)
MATERIALS = (
    strength(
        "fy", "yield stress of the beams and diaphragms", default=325, **spellings.YIELD_STRESS
    ),
    strength(
        "fu",
        "tensile strength of the beams and diaphragms",
        default=490,
        **spellings.TENSILE_STRENGTH,
    ),
    strength("fy_tube", "yield stress of the tubes", default_from="fy"),
    strength("fu_tube", "tensile strength of the tubes", default_from="fu"),
    concrete_strength("cylinder strength of the concrete", default=36),
    MODULUS,
    Input(
        "hardening",
        "",
        "slope of the steel after yield / Es",
        at_least=1e-4,
        below=0.5,
        default=0.01,
    ),
)


def materials_of(given: Mapping[str, Any]) -> tuple[Materials, list[Check]]:
    """The materials, and whether they are possible."""
    m = Materials(**{name: given[name] for name in Materials._fields})
    return m, [
        Check(m.fy <= m.fu, "fu must be at least fy"),
        Check(m.fy_tube <= m.fu_tube, "fu_tube must be at least fy_tube"),
    ]


def fitting_together(tubes: Tubes, beams: Plates, span: Array, heights: Array) -> list[Check]:
    """That members of these sizes can be built, and leave room for each other."""
    conditions = {
        "beam_tf must be less than half of beam_d": 2 * beams.tf < beams.d,
        "beam_tw must be at most beam_b": beams.tw <= beams.b,
        f"a beam must be more than {END_LENGTH:g} mm deep": beams.d > END_LENGTH,
        "a beam's clear span must exceed twice its depth": span - tubes.D > 2 * beams.d,
        "the height must exceed the depth of the beams": heights > jnp.max(beams.d),
    }
    return [Check(jnp.all(holds), message) for message, holds in conditions.items()]


def all_hold(checks: list[Check]) -> Array:
    """Whether a case is worth the work that follows."""
    return jnp.all(jnp.array([check.holds for check in checks]))


def equilibrium_found(holds: Array, where: str) -> Check:
    """The check of a loading that may stop short."""
    return Check(holds, f"no equilibrium was found {where}", Status.NOT_CONVERGED)
