"""A concrete-filled tube with the laws of Sakino and others (2004), or fitted forms of them.

The ``published`` set of parameters gives Sakino's own laws. The other sets were fitted to tests.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp

from cftjax._numerics.pytree import Real, choose
from cftjax.materials import SakinoSun, Tabulated, sakino
from cftjax.sections import Hollow, RoundedRectangle, Section, filled
from cftjax.sections.scaled import ScaledSection
from cftjax.sections.tube import FilledTube, Tube

_HARDENING_RANGE = 0.01  # of strain past yield in compression, after which the stress stays
_USUAL_FC = 50.0  # MPa
_USUAL_SLENDERNESS = 0.07  # (D/t) (fy/Es), such as D/t = 40 with fy = 360 MPa


class Parameters(NamedTuple):
    """What can be calibrated, for one shape. The defaults are Sakino's laws."""

    size_factor: Real = sakino.SIZE_FACTOR  # the strength of a plain 100 mm core, over fc
    size_exponent: Real = sakino.SIZE_EXPONENT
    brittleness: Real = 0.0  # that strength falls as fc / 50 MPa to this power
    confinement: Real = 0.0  # the strength that the tube's pressure adds, over that pressure
    confinement_loss: Real = 0.0  # in a column, confinement is divided by 1 + this times e/D
    hardening: Real = 0.0  # a circular tube's slope after yield in compression, over Es
    hardening_loss: Real = 0.0  # it falls as the wall's slenderness to this power
    yield_factor: Real = 1.0  # a factor on a rectangular tube's stresses in compression
    wall_hardening: Real = 1.0  # a factor on what a stocky flat wall gains before it buckles
    post_buckling: Real = 0.0  # the share of a thin flat wall's loss of strength that it regains
    retention: Real = 0.0  # the share of a flat wall's fall, past its peak, that does not occur
    tension_yield: Real = 1.0  # the stress at which the tube yields in tension, over fy
    tension_hardening: Real = 0.0  # the slope after that, over Es
    bow: Real = 0.001  # a column's initial bow, over its length
    # The last two belong to the form of a set, and are not inputs of the analyses.
    tension_range: Real = 0.01  # the strain over which the tube hardens in tension
    mirrored: Real = 1.0  # 1 if a circular tube's hardening acts in tension too, or else 0


_ROUND = Parameters(confinement=sakino.CONFINEMENT, tension_yield=sakino.ROUND_TENSION_YIELD)
_LONG_HARDENING = Parameters(tension_range=0.03, mirrored=0.0)
# The fitted values are from sweeps/cft_database.py and sweeps/cft_best_estimate.py.
PARAMETERS = {
    "published": {"circular": _ROUND, "rectangular": Parameters()},
    "calibrated": {
        "circular": _ROUND._replace(
            size_factor=1.031,
            size_exponent=0.0,
            confinement=4.59,
            hardening=0.0643,
            confinement_loss=12.7,
            bow=0.000139,
        ),
        "rectangular": Parameters(size_factor=1.144, size_exponent=0.0286, bow=0.0013),
    },
    "best_estimate": {
        "circular": _LONG_HARDENING._replace(
            size_factor=1.122,
            size_exponent=0.0975,
            brittleness=0.137,
            confinement=4.48,
            hardening=0.0345,
            hardening_loss=0.391,
            tension_yield=0.888,
            tension_hardening=0.0193,
            bow=0.000184,
        ),
        "rectangular": _LONG_HARDENING._replace(
            size_factor=1.212,
            size_exponent=0.159,
            brittleness=0.0548,
            yield_factor=0.922,
            wall_hardening=1.27,
            post_buckling=0.362,
            retention=0.82,
            tension_yield=0.922,
            tension_hardening=0.0168,
            bow=0.000608,
        ),
    },
}
NEW_TEST_FACTOR = {"circular": 1.27, "rectangular": 1.25}
"""The 95 % point of a new column test, over the best estimate. The 5 % point is its reciprocal."""

CALIBRATED_ECCENTRICITY = {"circular": 0.67, "rectangular": 1.43}  # the largest e/D tested

# The least (D/t, fc, fy), and the largest, in the tests behind each set.
_DATABASE_RANGES = {
    "circular": ((7, 9, 185), (221, 186, 1153)),
    "rectangular": ((10, 9, 176), (240, 183, 1031)),
}
RANGES = {
    "published": {
        "circular": ((16, 25, 279), (153, 86, 853)),
        "rectangular": ((18, 25, 262), (74, 92, 835)),
    },
    "calibrated": _DATABASE_RANGES,
    "best_estimate": _DATABASE_RANGES,
}


def _core_law(tube: Tube, side: Real, fc: Real, fy: Real, given: Parameters) -> SakinoSun:
    """The law of the confined core. ``side`` is the mean side of a rectangular tube.

    Its plain strength is size_factor fc (d / 100 mm)^−size_exponent (fc / 50 MPa)^−brittleness,
    where d is the diameter of a circle with the core's area. The tube adds ``confinement`` times
    its side pressure to that.
    """
    _, Ac, _, _ = tube.properties()
    diameter = jnp.sqrt(Ac * (4 / jnp.pi))
    plain = fc * sakino.size_factor(diameter, given.size_factor, given.size_exponent)
    plain *= (fc / _USUAL_FC) ** -given.brittleness
    hoop = sakino.hoop_pressure(tube.D, tube.t, fy)
    walls = sakino.wall_restraint(side, tube.t, fy)
    pressure = jnp.where(tube.circular, hoop, walls)
    # The effective pressure sets how slowly the stress falls after its peak.
    effective_pressure = jnp.where(tube.circular, hoop * (sakino.CONFINEMENT / 23), walls)
    return sakino.confined_core(plain, given.confinement * pressure, effective_pressure)


def _steel_through(points: Sequence[tuple[Real, Real]]) -> Tabulated:
    """The law of steel that is straight between these points of (strain, stress)."""
    strains, stresses = zip(*points, strict=True)
    return sakino.TubeSteel(strains=strains, stresses=stresses)


def _tension_points(
    fy: Real, Es: Real, given: Parameters, further_gain: Real
) -> list[tuple[Real, Real]]:
    """(strain, stress) at the end of hardening in tension, and at yield in tension.

    The stress hardens by tension_hardening Es tension_range, plus ``further_gain``.
    """
    stress = -given.tension_yield * fy
    gain = given.tension_hardening * Es * given.tension_range
    hardened = (stress / Es - given.tension_range, stress - (gain + further_gain))
    return [hardened, (stress / Es, stress)]


def _circular_steel(
    tube: Tube, fy: Real, Es: Real, given: Parameters, has_five_points: bool
) -> Tabulated:
    """The law of a circular tube, which yields at 0.89 fy in compression, and may then harden.

    The slope of that hardening is hardening Es (0.07 / ((D/t) (fy/Es)))^hardening_loss.
    A fifth point, on the elastic line, makes the table as long as that of a box which hardens.
    """
    stockiness = (_USUAL_SLENDERNESS * tube.t * Es / (tube.D * fy)) ** given.hardening_loss
    stress = sakino.ROUND_YIELD * fy
    gain = given.hardening * stockiness * Es * _HARDENING_RANGE
    points = _tension_points(fy, Es, given, given.mirrored * gain)
    if has_five_points:
        points.append((stress / Es / 2, stress / 2))
    points.append((stress / Es, stress))
    points.append((stress / Es + _HARDENING_RANGE, stress + gain))
    return _steel_through(points)


def _box_steel(B: Real, t: Real, fy: Real, Es: Real, given: Parameters, hardens: bool) -> Tabulated:
    """The law of a square tube of side B, whose walls buckle locally in compression."""
    # These three points are in units of the yield strain and the yield stress.
    knee, peak, end = sakino.flat_wall(B, t, fy, Es, given.wall_hardening, given.post_buckling)
    _, peak_stress = peak
    end_strain, end_stress = end
    end = (end_strain, end_stress + given.retention * (peak_stress - end_stress))

    yield_stress = given.yield_factor * fy
    in_compression = [(x * (yield_stress / Es), y * yield_stress) for x, y in (knee, peak, end)]
    hardened, yielded = _tension_points(fy, Es, given, 0.0)
    in_tension = [hardened, yielded] if hardens else [yielded]
    return _steel_through([*in_tension, *in_compression])


class TubeModel(NamedTuple):
    """A filled tube with its two laws."""

    tube: Tube
    steel: Tabulated
    core: SakinoSun

    def section(self) -> Section:
        """The tube and its core as an ordinary ``Section``."""
        outer, hole = (RoundedRectangle(*sizes) for sizes in self.tube.sizes())
        return filled(Hollow(outer, hole), self.steel, self.core)

    def scaled(self, eps_cu: Real, eps_su: Real) -> ScaledSection:
        """The section prepared for bending in the plane of D, with these limits of strain."""
        quick = FilledTube.of(*self.tube.outlines(), self.steel, self.core)
        return ScaledSection.of(self.section(), eps_cu, eps_su, quick)


def filled_tube(
    tube: Tube, fc: Real, fy: Real, Es: Real, given: Parameters, box_hardens: bool = False
) -> TubeModel:
    """A filled tube with its laws. A rectangular tube has those of a square one of its mean side.

    A rectangular tube hardens in tension only if ``box_hardens``. That adds a fifth point to the
    steel's law, and so takes longer.
    """
    side = (tube.D + tube.B) / 2
    if_circular = _circular_steel(tube, fy, Es, given, has_five_points=box_hardens)
    if_rectangular = _box_steel(side, tube.t, fy, Es, given, box_hardens)
    steel = choose(tube.circular, if_circular, if_rectangular)
    return TubeModel(tube=tube, steel=steel, core=_core_law(tube, side, fc, fy, given))
