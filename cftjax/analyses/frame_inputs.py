"""From the description of a frame and one case's inputs, to that frame with its members sized."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from cftjax.analyses import joint as shared
from cftjax.analyses import typical
from cftjax.analyses.declaration import Input
from cftjax.analyses.joint import size
from cftjax.codes import building_law
from cftjax.frames import sizing
from cftjax.frames.elements import Laws
from cftjax.frames.loading import Standing
from cftjax.frames.storeys import Frame, Geometry
from cftjax.solvers import Check, Status

_UNLESS_GIVEN = "; designed unless given"
BY_STOREY = (
    size("height", "height of each storey", (2000.0, 20_000.0), default=4000),
    Input(
        "floor_load",
        "kN/m²",
        "weight of each floor per area",
        above=0,
        typical=(1.0, 50.0),
        default=8,
    ),
    size("D", f"column width{_UNLESS_GIVEN}", typical.TUBE, optional=True),
    size("t", "wall thickness of the columns; D / D_t unless given", typical.PLATE, optional=True),
    size("beam_d", f"beam depth{_UNLESS_GIVEN}", typical.DEPTH, optional=True),
    size(
        "beam_b", "flange width of the beams; 0.4 beam_d unless given", typical.WIDTH, optional=True
    ),
    size(
        "beam_tw",
        "web thickness of the beams; beam_d / 50 unless given",
        typical.PLATE,
        optional=True,
    ),
    size(
        "beam_tf",
        "flange thickness of the beams; beam_d / 30 unless given",
        typical.PLATE,
        optional=True,
    ),
    Input(
        "alpha",
        "",
        "strength of a local joint / plastic moment of its beam",
        above=0,
        default=1.3,
        example=[0.8, 1.3, 2.0],
    ),
)
SPAN = size("span", "span of each bay", (2000.0, 40_000.0), default=6000)
_OTHERS = (
    shared.ALPHA_BASIS,
    size("spacing", "width of floor that the frame carries", (1000.0, 40_000.0), default=6000),
    *shared.MATERIALS,
    shared.DIAPHRAGM,
    Input(
        "ts_tf",
        "",
        "diaphragm thickness / flange thickness",
        above=0,
        default=1,
        symbol=r"t_\mathrm{s}/t_\mathrm{f}",
    ),
    Input("D_t", "", "column width / wall thickness", above=2, default=33, symbol="D/t"),
    Input(
        "strength_ratio",
        "",
        "least ratio of the columns' strength to the beams' at a joint",
        above=0,
        default=1.5,
    ),
    Input(
        "drift_limit",
        "",
        "largest storey drift allowed under the design shears",
        above=0,
        below=0.1,
        default=0.005,
    ),
    Input(
        "soil",
        "",
        "class of the ground, from 1 (hard) to 3 (soft)",
        at_least=1,
        at_most=3,
        default=2,
    ),
    Input("Z", "", "seismic zone factor", above=0, default=1),
    Input("C0", "", "base shear coefficient of the design", above=0, default=0.2),
)
FLOOR = Input(
    "floor",
    "",
    "floor whose interior beam ends and local joints are reported; all unless given",
    at_least=1,
    optional=True,
)


class Sized(NamedTuple):
    """One case's frame under gravity, and how it was designed."""

    standing: Standing
    brief: sizing.Brief
    diaphragms: Array
    checks: list[Check]


@dataclasses.dataclass(frozen=True)
class Description:
    """What is the same in every case of a sweep, and fixes the size of its arrays.

    Attributes:
        lists: Inputs that differ by storey or by bay, as numbers or as functions of the inputs.
        names: The units of the names that those functions read.
    """

    storeys: int = 6
    bays: int = 3
    laws: Laws = Laws()  # noqa: RUF009
    lists: Mapping[str, Sequence[float | Callable[[Mapping[str, Any]], Any]]] = dataclasses.field(
        default_factory=dict
    )
    names: Mapping[str, str] = dataclasses.field(default_factory=dict)

    @property
    def shape(self) -> dict[str, Any]:
        """All but the lists, as the keys of a config's ``[frame]``."""
        return {"storeys": self.storeys, "bays": self.bays, **self.laws._asdict()}

    def inputs(self) -> list[Input]:
        """Those that its lists leave open, and those that they read."""
        usual = {x.name: x for x in (SPAN, *BY_STOREY, *_OTHERS)}
        own = [
            Input(name, unit, "a name that the frame's lists use")
            for name, unit in self.names.items()
            if name not in usual
        ]
        return own + [
            dataclasses.replace(x, optional=False) if name in self.names else x
            for name, x in usual.items()
            if name in self.names or name not in self.lists
        ]

    def _each(self, name: str, given: Mapping[str, Any]) -> Any:
        if name in self.lists:
            return jnp.array([x(given) if callable(x) else x for x in self.lists[name]], float)
        count = self.bays if name == SPAN.name else self.storeys
        return None if given[name] is None else jnp.full(count, given[name])

    def _watched(self, frame: Frame, floor: Array | None) -> tuple[Array, list[Check]]:
        grid = frame.grid
        if floor is None:
            return jnp.ones(len(grid.floor), bool), []
        watched = (grid.floor + 1 == floor) & grid.interior
        return watched, [Check(watched.any(), f"floor must be a whole number up to {self.storeys}")]

    def sized(self, given: Mapping[str, Any]) -> Sized:
        """Design the frame of one case, and load it."""
        each = {x.name: self._each(x.name, given) for x in (SPAN, *BY_STOREY)}
        m, checks = shared.materials_of(given)
        checks += [Check(jnp.all(each[k] > 0), f"each {k} must be positive") for k in self.lists]
        checks.append(Check(given["soil"] == jnp.round(given["soil"]), "soil must be 1, 2 or 3"))
        geometry = Geometry(
            heights=each["height"],
            spans=each["span"],
            loads=1e-3 * each["floor_load"] * given["spacing"],
        )
        Tc = jnp.array([*building_law.CORNER_PERIODS.values()])[given["soil"].astype(int) - 1]
        T = building_law.design_period(geometry.heights.sum())
        shears = building_law.storey_shears(geometry.weights, T, Tc, given["Z"], given["C0"])
        known = sizing.GivenSizes(**{name: each[name] for name in sizing.GivenSizes._fields})
        rules = {name: given[name] for name in ("drift_limit", "strength_ratio", "D_t")}
        brief = sizing.Brief(geometry=geometry, materials=m, given=known, shears=shears, **rules)

        tubes, beams, found = sizing.design(brief)
        message = "no members meet the design rules; is a size that was given too small?"
        checks.append(Check(found, message, Status.NO_SOLUTION))
        checks += shared.fitting_together(tubes, beams, geometry.spans.min(), geometry.heights)
        joints = m.local_joints(
            given["diaphragm"] == "through", tubes, beams, given["ts_tf"] * beams.tf
        )
        load = each["alpha"] * m.fy * beams.plastic_modulus / beams.lever
        diaphragms = joints.size_on_basis(load, on_yield=given["alpha_basis"] == "yield")
        checks += joints.checks(diaphragms, sought=True) + joints.spring_checks(diaphragms)
        checks += m.panels(tubes, beams, geometry.carried().min(axis=1)).checks()

        local = joints.spring(diaphragms, self.laws.memory)
        frame = Frame(geometry=geometry, tubes=tubes, beams=beams, local=local, materials=m)
        watched, named = self._watched(frame, given.get("floor"))
        standing = Standing.of(frame, self.laws, watched, joints.strengths(diaphragms).P_y)
        stands = Check(standing.stable, "the frame cannot carry its own weight", Status.NO_SOLUTION)
        return Sized(
            standing=standing, brief=brief, diaphragms=diaphragms, checks=[*named, *checks, stands]
        )
