"""A concrete-filled tube with Sakino's laws, and the sets of parameters that change them."""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp

from cftjax._numerics.pytree import Real
from cftjax.materials import SakinoSun, Tabulated, sakino
from cftjax.sections import Hollow, RoundedRectangle, Section, filled
from cftjax.sections.scaled import ScaledSection
from cftjax.sections.tube import FilledTube, Tube
from cftjax.solvers.batches import choose


class Parameters(NamedTuple):
    """What can be calibrated, for one shape. The defaults are Sakino's laws."""

    size_factor: Real = sakino.SIZE_FACTOR  # the strength of a plain 100 mm core, over fc
    size_exponent: Real = sakino.SIZE_EXPONENT
    brittleness: Real = 0.0  # that strength falls as fc / 50 MPa to this power
    confinement: Real = 0.0  # the strength that the tube's pressure adds, over that pressure
    confinement_loss: Real = 0.0  # in a column, confinement is divided by 1 + this times e/D
    hardening: Real = 0.0  # a circular tube's slope after yield in compression, over Es
    hardening_loss: Real = 0.0  # it falls as the wall's slenderness to this power
    yield_factor: Real = 1.0  # on a rectangular tube's stresses in compression
    wall_hardening: Real = 1.0  # on what a stocky flat wall gains before it buckles
    post_buckling: Real = 0.0  # the share of a thin flat wall's loss of strength that it regains
    retention: Real = 0.0  # the share of a flat wall's fall, past its peak, that does not occur
    tension_yield: Real = 1.0  # the stress at which the tube yields in tension, over fy
    tension_hardening: Real = 0.0  # the slope after that, over Es
    bow: Real = 0.001  # over the length
    # These two belong to a set's form, and are not inputs.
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
_OF_THE_DATABASE = {
    "circular": ((7, 9, 185), (221, 186, 1153)),
    "rectangular": ((10, 9, 176), (240, 183, 1031)),
}
# The least and the largest wall slenderness, fc and fy in the tests behind each set.
RANGES = {
    "published": {
        "circular": ((16, 25, 279), (153, 86, 853)),
        "rectangular": ((18, 25, 262), (74, 92, 835)),
    },
    "calibrated": _OF_THE_DATABASE,
    "best_estimate": _OF_THE_DATABASE,
}


_HARDENING_RANGE = 0.01  # of strain past yield in compression, after which the stress stays
_USUAL_FC = 50.0  # MPa
_USUAL_SLENDERNESS = 0.07  # (D/t) (fy/Es), such as D/t = 40 with fy = 360 MPa


def _core(tube: Tube, side: Real, fc: Real, fy: Real, given: Parameters) -> SakinoSun:
    diameter = jnp.sqrt(tube.properties()[1] * (4 / jnp.pi))
    plain = fc * sakino.size_factor(diameter, given.size_factor, given.size_exponent)
    plain *= (fc / _USUAL_FC) ** -given.brittleness
    hoop, walls = sakino.hoop_pressure(tube.D, tube.t, fy), sakino.wall_restraint(side, tube.t, fy)
    pressure, restraint = choose(
        tube.circular, (hoop, hoop * (sakino.CONFINEMENT / 23)), (walls, walls)
    )
    return sakino.confined_core(plain, given.confinement * pressure, restraint)


def _through(points: Sequence[tuple[Real, Real]]) -> Tabulated:
    strains, stresses = zip(*points, strict=True)
    return sakino.TubeSteel(strains=strains, stresses=stresses)


def _in_tension(fy: Real, Es: Real, given: Parameters, more: Real) -> list[tuple[Real, Real]]:
    """The end of hardening, which gains ``more`` besides its own; and then the yield point."""
    pull, gain = -given.tension_yield * fy, given.tension_hardening * Es * given.tension_range
    return [(pull / Es - given.tension_range, pull - (gain + more)), (pull / Es, pull)]


def _ring(tube: Tube, fy: Real, Es: Real, given: Parameters, has_five_points: bool) -> Tabulated:
    stockiness = (_USUAL_SLENDERNESS * tube.t * Es / (tube.D * fy)) ** given.hardening_loss
    push, gain = sakino.ROUND_YIELD * fy, given.hardening * stockiness * Es * _HARDENING_RANGE
    return _through(
        [
            *_in_tension(fy, Es, given, given.mirrored * gain),
            *[(push / Es / 2, push / 2)] * has_five_points,
            (push / Es, push),
            (push / Es + _HARDENING_RANGE, push + gain),
        ]
    )


def _box(B: Real, t: Real, fy: Real, Es: Real, given: Parameters, hardens: bool) -> Tabulated:
    wall = sakino.flat_wall(B, t, fy, Es, given.wall_hardening, given.post_buckling)
    (_, peak), (buckled, residual) = wall[1:]
    wall[2] = buckled, residual + given.retention * (peak - residual)
    stress = given.yield_factor * fy
    in_tension = _in_tension(fy, Es, given, 0.0)[0 if hardens else 1 :]
    return _through([*in_tension, *((x * (stress / Es), y * stress) for x, y in wall)])


class TubeModel(NamedTuple):
    """A filled tube with its two laws."""

    tube: Tube
    steel: Tabulated
    core: SakinoSun

    def section(self) -> Section:
        """Of its public shapes."""
        outer, hole = (RoundedRectangle(*sizes) for sizes in self.tube.sizes())
        return filled(Hollow(outer, hole), self.steel, self.core)

    def scaled(self, eps_cu: Real, eps_su: Real) -> ScaledSection:
        """For bending in the plane of D."""
        quick = FilledTube.of(*self.tube.outlines(), self.steel, self.core)
        return ScaledSection.of(self.section(), eps_cu, eps_su, quick)


def filled_tube(
    tube: Tube, fc: Real, fy: Real, Es: Real, given: Parameters, box_hardens: bool = False
) -> TubeModel:
    """A rectangular tube has the laws of a square one of its mean side.

    It hardens in tension only if ``box_hardens``, which costs its law a fifth point.
    """
    side = (tube.D + tube.B) / 2
    laws = _ring(tube, fy, Es, given, box_hardens), _box(side, tube.t, fy, Es, given, box_hardens)
    steel = choose(tube.circular, *laws)
    return TubeModel(tube=tube, steel=steel, core=_core(tube, side, fc, fy, given))
