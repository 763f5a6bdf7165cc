"""What a law shows of itself: its kind, its modulus and strength, where it yields or softens."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from cftjax._numerics.extremes import largest, maximum, minimum
from cftjax._numerics.pytree import Real
from cftjax._numerics.repeating import for_each
from cftjax.materials.concrete import (
    JUST_COMPRESSED,
    WITHOUT_TENSION,
    ConcreteWithTension,
    Popovics,
    StressBlock,
)
from cftjax.materials.law import CONCRETE, STEEL, Law
from cftjax.materials.sakino import SakinoSun
from cftjax.materials.steel import Bilinear, Elastic, ElasticPlastic, JSCESteel

NEVER = 1.0
"""A strain that stands for a yield or a limit that does not exist."""

_BUILT_IN = (*WITHOUT_TENSION, Bilinear, Elastic, ElasticPlastic, JSCESteel)
_PULLED = 0.01  # the tensile strain at which a steel still carries a fair stress
_SERVICE_STRAIN = 0.001
_LEAST_STEEL_STRESS, _MOST_CONCRETE_STRESS = 60.0, 80.0  # MPa, at that strain
_PAST = 1e-4  # the share of a breakpoint's strain, beyond it, at which the next piece is read
_LADDER = np.geomspace(2e-5, NEVER, 60)  # the strains at which any law is sampled
_RUNG = float(_LADDER[1] / _LADDER[0])


def is_built_in(law: Law) -> bool:
    """Whether it is one of the curves whose form is known, which a table is not."""
    return type(law) in _BUILT_IN


def in_compression(law: Law) -> Law:
    """The law that gives the stresses in compression."""
    return law.compression if type(law) is ConcreteWithTension else law


def declared_kind(law: Law) -> str | None:
    """``STEEL`` or ``CONCRETE``, if the law says so."""
    kind = getattr(law, "kind", None)
    return kind if isinstance(kind, str) and kind in (STEEL, CONCRETE) else None


def looks_like_steel(law: Law, limit_strain: Real | None) -> Array:
    """Whether it still carries a fair tension at 1 %, or at a lower limit, as no concrete does."""
    pulled = _PULLED if limit_strain is None else minimum(_PULLED, limit_strain * (1 - _PAST))
    return -law.stress(-pulled) > 0.25 * law.stress(_SERVICE_STRAIN)


def is_unlike(law: Law, steel: Array) -> Array:
    """Whether it is too soft for the steel, or too stiff for the concrete, that it is taken for."""
    pull, push = (
        jnp.abs(law.stress(x) - law.stress(0.0)) for x in (-_SERVICE_STRAIN, _SERVICE_STRAIN)
    )
    stress = maximum(pull, push)
    soft = (stress < _LEAST_STEEL_STRESS) & (jnp.abs(law.stress(0.0)) < _LEAST_STEEL_STRESS)
    return jnp.where(steel, soft, stress > _MOST_CONCRETE_STRESS)


def _least(values: Array) -> Array:
    return -largest(-values)


def yield_strains(law: Law) -> tuple[Array, Array]:
    """The sizes of the first strains, in tension and compression, past which it is much softer."""
    kinks = jnp.array([0.0, *(law.breakpoints() or ())])
    softer = law.tangent(kinks * (1 + _PAST)) < 0.8 * law.tangent(kinks * _PAST)
    if not is_built_in(law):  # a bar that goes slack has not yielded, and one that snaps has
        softer |= jnp.abs(law.stress(kinks * (1 + _PAST))) < 0.8 * jnp.abs(law.stress(kinks))
        softer &= (
            law.stress(kinks * (1 - _PAST)) * kinks > 2 * _PAST * initial_modulus(law) * kinks**2
        )
    tension, compression = (_least(jnp.where(softer & (x > 0), x, NEVER)) for x in (-kinks, kinks))
    return tension, compression


def softening_strains(law: Law) -> tuple[Real, Real] | None:
    """The sizes of strains, in tension and compression, up to which the stress does not fall.

    ``None`` says that no law of its class ever softens.
    """
    if type(law) is ConcreteWithTension:
        own = softening_strains(law.compression)
        cracking = jnp.where(law.ft > 0, -law.breakpoints()[1], NEVER)
        return cracking, NEVER if own is None else own[1]
    if type(law) is Popovics or type(law) is SakinoSun:
        return NEVER, law.peak_strain
    if type(law) is Bilinear and not (isinstance(law.hardening, float) and law.hardening >= 0):
        return (jnp.where(law.hardening < 0, law.fy / law.Es, NEVER),) * 2
    if is_built_in(law):
        return None
    kinks = jnp.array([*(law.breakpoints() or ()), 0.0])
    # From a rung the stress may fall before the next one, and it may have peaked since the last.
    starts = jnp.concatenate([kinks * (1 - _PAST / 2), _LADDER, -_LADDER])
    ends = jnp.concatenate([kinks * (1 + _PAST / 2), _LADDER * _RUNG, -_LADDER * _RUNG])
    onsets = jnp.concatenate([kinks, _LADDER / _RUNG, -_LADDER / _RUNG])

    def onset_if_falling(stretch: tuple[Array, Array, Array]) -> Array:
        start, end, onset = stretch
        gain = (law.stress(end) - law.stress(start)) * jnp.sign(start)
        return jnp.where(gain < -1e-9, onset, 0.0)

    found = for_each(onset_if_falling, (starts, ends, onsets))
    tension, compression = (_least(jnp.where(x > 0, x, NEVER)) for x in (-found, found))
    return tension, compression


def _sampled(law: Law, strains: np.ndarray) -> tuple[Array, Array]:
    """These strains and the law's breakpoints, and the stresses there."""
    every = jnp.concatenate([jnp.array([*(law.breakpoints() or ()), 0.0]), strains])
    return every, for_each(law.stress, every)


def peak_stress(law: Law) -> Array:
    """The highest stress at any breakpoint, or at any strain up to 0.4 %."""
    return largest(_sampled(law, np.linspace(0, 0.004, 81))[1])


def tensile_strength(law: Law) -> Array:
    """The size of the highest tension, or NaN if that is still rising at a strain of 1 %."""
    strains = -np.geomspace(1e-5, _PULLED, 8 if law.breakpoints() is not None else 400)
    rising = law.tangent(-_PULLED) > 0.5 * initial_modulus(law)
    return jnp.where(rising, jnp.nan, largest(-_sampled(law, strains)[1]))


def initial_modulus(law: Law) -> Array:
    """The tangent at zero strain, on the stiffer side."""
    return maximum(law.tangent(JUST_COMPRESSED), law.tangent(-JUST_COMPRESSED))


def resists(law: Law, steel: Array | bool) -> Array:
    """Whether its stress rises with the strain. A concrete must take some compression."""
    if is_built_in(law):
        return law.stress(law.eps_cu if type(law) is StressBlock else 1e-4) > 0
    strains, stresses = _sampled(law, np.array([-_PULLED, -1e-3, -1e-4, 1e-4, 1e-3, 4e-3]))
    push = largest(jnp.where(strains < 0, -jnp.inf, stresses))
    pull = _least(jnp.where(strains > 0, jnp.inf, stresses))
    return (push > pull) & (steel | (push > 0))
