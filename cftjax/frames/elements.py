"""The elements of a frame."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from cftjax._numerics.pytree import Real
from cftjax.frames.assembly import FIXED, FreedomLayout, Indices
from cftjax.frames.beam_columns import BeamColumns, FibreSet
from cftjax.frames.structure import Springs
from cftjax.materials import (
    BucklingSteel,
    CrackingConcrete,
    CyclicLaw,
    MenegottoPinto,
    OhiAkiyamaType,
    Popovics,
    SakinoSun,
    Trilinear,
)
from cftjax.materials.cyclic import NEVER_BUCKLES
from cftjax.members.joint import FlangeSpring, LocalJoint, Panel

END_LENGTH = 100.0  # mm: a beam's strain is averaged over so much of it, next to its joint
END_SECTIONS = 3  # of a beam, which together stand for its first depth

_LOBATTO = (1 + np.array([-1, -((3 / 7) ** 0.5), 0, (3 / 7) ** 0.5, 1])) / 2
_LOBATTO_WEIGHTS = np.array([9, 49, 64, 49, 9]) / 180


def _gauss(count: int, lower: Real, upper: Real) -> tuple[Array, Array]:
    points, weights = (jnp.asarray(x[:, None]) for x in np.polynomial.legendre.leggauss(count))
    return lower + (upper - lower) * (points + 1) / 2, (upper - lower) * weights / 2


def _mirrored(y: Array, area: Array) -> tuple[Array, Array]:
    return jnp.concatenate([y, -y]), jnp.concatenate([area, area])


class Plates(NamedTuple):
    """Steel sections of two flanges and a web, without fillets. A tube's two webs count as one."""

    d: Array
    b: Array
    tw: Array
    tf: Array

    @property
    def lever(self) -> Array:
        """The distance between the flanges' centres."""
        return self.d - self.tf

    @property
    def area(self) -> Array:
        """Of the steel."""
        return self.b * self.d - (self.b - self.tw) * (self.d - 2 * self.tf)

    @property
    def inertia(self) -> Array:
        """The second moment of the steel."""
        return (self.b * self.d**3 - (self.b - self.tw) * (self.d - 2 * self.tf) ** 3) / 12

    @property
    def plastic_modulus(self) -> Array:
        """Of the steel."""
        return (self.b * self.d**2 - (self.b - self.tw) * (self.d - 2 * self.tf) ** 2) / 4

    def fibres(self) -> tuple[Array, Array]:
        """Their heights and areas: one in each flange, and three in each half of the web."""
        y, length = _gauss(3, 0.0, self.d / 2 - self.tf)
        return _mirrored(
            jnp.vstack([y, self.lever / 2]), jnp.vstack([length * self.tw, self.b * self.tf])
        )


class Tubes(NamedTuple):
    """Filled square tubes with sharp corners."""

    D: Array
    t: Array

    @property
    def steel(self) -> Plates:
        """The tubes alone."""
        return Plates(d=self.D, b=self.D, tw=2 * self.t, tf=self.t)

    @property
    def core(self) -> Array:
        """The width of the concrete."""
        return self.D - 2 * self.t

    def concrete(self, fc: Real, fy: Real) -> SakinoSun:
        """The law of the core."""
        return SakinoSun.square(self.D, self.t, fc, fy)

    def core_fibres(self) -> tuple[Array, Array]:
        """Their heights and areas: four in each half."""
        y, length = _gauss(4, 0.0, self.core / 2)
        return _mirrored(y, length * self.core)


def column_sections(length: Array) -> tuple[Array, Array]:
    """The places from 0 to 1, and the lengths, of five Gauss-Lobatto points."""
    return jnp.outer(_LOBATTO, jnp.ones_like(length)), jnp.outer(_LOBATTO_WEIGHTS, length)


def beam_sections(length: Array, depth: Array) -> tuple[Array, Array]:
    """The same from a joint to mid-span: one for the end, two up to a depth, and two more."""
    end = jnp.full_like(length, END_LENGTH)
    stretches = _gauss(1, 0.0, end), _gauss(2, end, depth), _gauss(2, depth, length)
    places, weights = (jnp.vstack(each) for each in zip(*stretches, strict=True))
    return places / length, weights


class Laws(NamedTuple):
    """Which laws the fibres have, and whether Menegotto and Pinto's has its memory."""

    steel: str = "ohi_akiyama"
    concrete: str = "sakino"
    memory: bool = True


class Materials(NamedTuple):
    """In MPa. fy and fu are those of the beams and the diaphragms."""

    fy: Real
    fu: Real
    fy_tube: Real
    fu_tube: Real
    fc: Real
    Es: Real
    hardening: Real

    def local_joints(self, through: Array, tubes: Tubes, beams: Plates, ts: Array) -> LocalJoint:
        """Of these beams with these columns."""
        return LocalJoint(
            through=through,
            D=tubes.D,
            tc=tubes.t,
            ts=ts,
            Bf=beams.b,
            fu_tube=self.fu_tube,
            fu_diaphragm=self.fu,
            YR=self.fy / self.fu,
            Es=self.Es,
        )

    def panels(self, tubes: Tubes, beams: Plates, N: Real) -> Panel:
        """Of these columns, under axial forces."""
        n = N / self.squash_load(tubes)
        return Panel(
            D=tubes.D, t=tubes.t, depth=beams.lever, n=n, fy=self.fy_tube, fc=self.fc, Es=self.Es
        )

    def squash_load(self, tubes: Tubes) -> Array:
        """Of these columns."""
        return tubes.steel.area * self.fy_tube + tubes.core**2 * self.fc


class StoreyColumns(NamedTuple):
    """Each runs between two joints or supports, whose centres are ``offsets`` from its ends."""

    tubes: Tubes
    height: Array
    offsets: tuple[Array, Array]


class HalfBeams(NamedTuple):
    """Each runs from a column of width D to mid-span, to the right if its side is 1."""

    plates: Plates
    side: Indices
    reach: Array  # from the column's centre
    D: Array


def freedoms(
    below: Indices, above: Indices, joint: Indices, end: Indices, middle: Indices, panel: Indices
) -> tuple[Indices, Indices]:
    """Those of the members and of the springs.

    Args:
        below, above: The four of the joints at each column's ends.
        joint, end, middle: For each half beam, its joint's four, u and the rotation at its end,
            and u, v and the rotation at mid-span.
        panel: The four of each joint.
    """
    spare = np.full_like(end[:1], FIXED)
    members = np.hstack([np.vstack([below, above]), np.vstack([end, joint[1:3], middle, spare])])
    local = np.vstack([end, joint[[0, 3]]])
    return members, np.hstack([local, local, np.vstack([panel[2:], panel[:2] * 0 + FIXED])])


def _rows(*rows: tuple[ArrayLike, ...]) -> Array:
    flat = jnp.broadcast_arrays(*(jnp.asarray(x, float) for row in rows for x in row))
    return jnp.stack(flat).reshape(len(rows), len(rows[0]), -1)


def _steel(laws: Laws, fy: Array, fu: Array, m: Materials) -> CyclicLaw:
    if laws.steel == "menegotto_pinto":
        return MenegottoPinto(fy=fy, E=m.Es, hardening=m.hardening, memory=laws.memory)
    return OhiAkiyamaType(fy=fy, fu=fu, E=m.Es, hardening=m.hardening)


def _with_buckling(steel: CyclicLaw, tubes: Tubes, weights: Array, m: Materials) -> CyclicLaw:
    """The columns' walls buckle, and the beams, which follow them, do not.

    A buckle is as long as its wall is wide. A section that stands for a shorter length takes that
    much more strain to weaken, so a hinge's rotation does not depend on the sections' places.
    """
    beams = weights.shape[-1] - tubes.D.size
    slenderness, width = (jnp.pad(x, (0, beams), mode="edge") for x in (tubes.D / tubes.t, tubes.D))
    wall = BucklingSteel.of_tube(steel, m.Es, slenderness, circular=False, filled=True)
    onset = jnp.where(np.arange(len(width)) < tubes.D.size, wall.onset, NEVER_BUCKLES)
    return dataclasses.replace(wall, onset=onset, spread=wall.spread * width / weights)


def members_of(columns: StoreyColumns, beams: HalfBeams, m: Materials, laws: Laws) -> BeamColumns:
    """The columns, and then the half beams."""
    (low, high), side, face = columns.offsets, beams.side, beams.D / 2
    L, S = columns.height - low - high, beams.reach - face
    tilt = _rows((1, 0, 0, -low, -1, 0, 0, -high))[0] / L
    upright = _rows((0, 1, 0, 0, 0, -1, 0, 0), (0, 0, 1, *[0] * 5), (*[0] * 6, 1, 0))
    slope = _rows((0, 0, -side, -face, 0, side, 0, 0))[0] / S
    level = _rows((side, 0, 0, 0, -side, 0, 0, 0), (0, 1, *[0] * 6), (*[0] * 6, 1, 0))
    turning = jnp.array([0.0, 1.0, 1.0])[:, None, None]

    def both(of_columns: Real, of_beams: Real) -> Array:
        lead = jnp.broadcast_shapes(jnp.shape(of_columns)[:-1], jnp.shape(of_beams)[:-1])
        each = (jnp.broadcast_to(x, (*lead, n.size)) for x, n in ((of_columns, L), (of_beams, S)))
        return jnp.concatenate(list(each), axis=-1)

    plates, fy = jax.tree.map(both, columns.tubes.steel, beams.plates), both(m.fy_tube, m.fy)
    core = columns.tubes.concrete(m.fc, m.fy_tube)
    popovics = Popovics(strength=core.strength, peak_strain=core.peak_strain, Ec=core.Ec)
    envelope = core if laws.concrete == "sakino" else popovics
    places, weights = jax.tree.map(both, column_sections(L), beam_sections(S, beams.plates.d))
    (y, area), (core_y, core_area) = plates.fibres(), columns.tubes.core_fibres()
    law = _steel(laws, fy, both(m.fu_tube, m.fu), m)
    if laws.steel == "buckling":
        law = _with_buckling(law, columns.tubes, weights, m)
    steel = FibreSet(law=law, y=y, area=area)
    return BeamColumns(
        linear=both(upright - turning * tilt, level - turning * slope),
        chord=both(tilt * jnp.sqrt(L), 0.0),
        edges=both(_rows((0, 0, 0, low, 0, 0, 0, high))[0], 0.0),
        places=places,
        weights=weights,
        fibres=(steel, FibreSet(law=CrackingConcrete(envelope), y=core_y, area=core_area)),
        strengths=jnp.stack([plates.area, plates.plastic_modulus]) * fy,
    )


def springs_of(beams: HalfBeams, local: FlangeSpring, panels: Panel) -> Springs:
    """Those of the top flanges, of the bottom flanges, and of the panels."""
    side, arm = beams.side, beams.side * beams.plates.lever / 2
    flanges = _rows((side, -arm, -side, arm), (side, arm, -side, -arm))
    shearing = _rows((-jnp.ones_like(panels.depth), 1, 0, 0))[0]
    shear = panels.spring()
    first, second = (x * panels.depth for x in shear.stresses)
    return Springs(
        linear=jnp.hstack([*flanges, shearing]),
        local=jax.tree.map(lambda x: jnp.tile(jnp.broadcast_to(x, side.shape), 2), local),
        panel=Trilinear(
            strains=shear.strains,
            stresses=(first, second),
            last_slope=shear.last_slope * panels.depth,
        ),
    )


def scales_of(layout: FreedomLayout, members: BeamColumns) -> Array:
    """For each freedom, the strength of the weakest beam or column: a force, or a moment."""
    turning = np.zeros(layout.size + 1, bool)
    turning[layout.elements[0][6]] = turning[layout.elements[1][[1, 3]]] = True
    force, moment = jax.lax.stop_gradient(members.strengths).min(axis=1)
    return jnp.where(turning[:-1], moment, force / 10)
