"""A concrete-filled tube with Sakino's laws, as a set of parameters changes them."""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp

from cftjax._numerics.pytree import Real
from cftjax.materials import SakinoSun, Tabulated, sakino
from cftjax.members.cft_parameters import Parameters
from cftjax.sections import Hollow, RoundedRectangle, Section, filled
from cftjax.sections.scaled import ScaledSection
from cftjax.sections.tube import FilledTube, Tube
from cftjax.solvers.batches import choose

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
