"""A section bent under a constant axial force: its strain state, and its moment-curvature curve."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from cftjax._numerics.pytree import Real
from cftjax.sections.loading import (
    Condition,
    CurveLine,
    GoalLine,
    Line,
    LoadedPlane,
    as_array,
    peak_condition,
    point_on,
    uniform_strain,
)
from cftjax.sections.scaled import ScaledSection
from cftjax.solvers import Check, Status
from cftjax.solvers.batches import choose
from cftjax.solvers.crossing import event_tolerance
from cftjax.solvers.guarded import Guarded
from cftjax.solvers.implicit import as_float, rooted

_MOST_STEPS = 80


def _bending(section: ScaledSection, n: Real, m0: Real, sense: Real) -> dict[str, Any]:
    """The fields of a line along which n is held, and the moment rises from m0."""
    # The control is the curvature plus a third of the strain at mid-depth. Unlike the curvature
    # alone, it goes on rising where the section ceases to carry its axial force.
    plane = {"ahead": (0.0, sense), "across": (1.0, -sense / 3)}
    forces = {"held": (1.0, 0.0), "target": n, "rising": (0.0, sense), "datum": sense * m0}
    return {"section": section, **plane, **forces}


def _start(section: ScaledSection, n: Real) -> tuple[Array, Array, list[Check]]:
    """The uniform strain and the moment under the axial force alone."""
    e, ended = uniform_strain(section, n)
    checks = [
        Check(ended, "the search for the strain under N did not converge", Status.NOT_CONVERGED),
        Check(jnp.isfinite(e), "N exceeds the section's axial strength", Status.NO_SOLUTION),
    ]
    return e, section.uniform(e)[1], checks


def _followed(ended: Array) -> Check:
    return Check(ended, "the curve could not be followed to its end", Status.NOT_CONVERGED)


def strain_state(section: ScaledSection, n: Real, m: Real) -> tuple[LoadedPlane, list[Check]]:
    """The plane of least curvature that carries the two forces within the limit strains."""
    e0, m0, checks = _start(section, n)
    line = GoalLine(**_bending(section, n, m0, jnp.where(m < m0, -1.0, 1.0)), goal=jnp.abs(m - m0))
    found = line.followed((e0, 0.0), drop=0.1)
    point = point_on(line, as_array(found.end), Condition.LOAD, line.rising[1] * (m - m0))
    carried = Check(
        found.ending == line.AT_GOAL,
        "M exceeds the section's strength at this N",
        Status.NO_SOLUTION,
    )
    return point, [*checks, _followed(found.end.hit), carried]


class BendingCurve(NamedTuple):
    """The limit points of a moment-curvature curve. Loads are counted from the start."""

    line: Line
    start: LoadedPlane
    first_yield: LoadedPlane  # the end, unless it yields in bending
    peak: LoadedPlane
    ultimate: LoadedPlane
    yields: Array
    ending: Array  # 0 at a limit strain, 1 where N is no longer carried, 2 at the drop

    def moment(self, point: LoadedPlane) -> Array:
        """The scaled moment at a point."""
        return self.line.rising[1] * (point.load + self.line.datum)


def _of_limit_points(given: tuple[Line, Array, Array, Array], points: Array) -> Array:
    line, conditions, peak_level, drop = given
    levels = jnp.array([drop * points[1, 2], peak_level, drop * points[1, 2]])
    return jax.vmap(line.equations)(points, conditions, levels)


def yields_unbent(section: ScaledSection, e: Array) -> Array:
    """Whether some steel has yielded at this uniform strain."""
    return section.past_yield(e, 0.0) >= -event_tolerance()


def moment_curvature(
    section: ScaledSection, n: Real, sense: Real, drop: Real
) -> tuple[BendingCurve, list[Check]]:
    """Bend until a limit strain, until the moment has dropped, or until N cannot be carried."""
    e0, m0, checks = _start(section, n)
    line = CurveLine(**_bending(section, n, m0, sense))
    found = line.followed((e0, 0.0), drop, exact_end=True)
    at_end = jnp.array([Condition.LIMIT, Condition.FOLD, Condition.LOAD])[found.ending]
    at_peak, level = peak_condition(line, found, at_end)
    yields = found.mark.hit & ~yields_unbent(section, e0)
    records = choose(yields, found.mark, found.end), found.peak, found.end
    conditions = jnp.array([jnp.where(yields, Condition.YIELD, at_end), at_peak, at_end])
    points = jnp.array([as_array(record) for record in records])
    solved = rooted(_of_limit_points, (line, conditions, level, as_float(drop)), points)
    first, peak, last = map(LoadedPlane.of, solved)
    start = LoadedPlane(e=e0, k=0 * e0, load=0 * e0)
    curve = BendingCurve(
        line=line,
        start=start,
        first_yield=first,
        peak=peak,
        ultimate=last,
        yields=yields,
        ending=found.ending,
    )
    bends = found.peak.load > 100 * event_tolerance()
    spent = Check(bends, "N leaves the section no strength in bending", Status.NO_SOLUTION)
    return curve, [*checks, _followed(found.end.hit), spent]


def _guess(curve: BendingCurve, k: Array) -> Array:
    """The strain at mid-depth, along straight lines through the limit points."""
    inner = curve.first_yield, curve.peak
    points = *choose(jnp.abs(inner[0].k) < jnp.abs(inner[1].k), inner, inner[::-1]), curve.ultimate
    e, before = curve.start.e, curve.start
    for point in points:
        slope = (point.e - before.e) / jnp.where(point.k == before.k, 1.0, point.k - before.k)
        e = jnp.where(jnp.abs(k) > jnp.abs(before.k), before.e + slope * (k - before.k), e)
        before = point
    return e


def point_at(curve: BendingCurve, k: Array) -> tuple[LoadedPlane, Check]:
    """The point of a curve at a curvature that lies within it."""
    held, fixed = jax.lax.stop_gradient((curve, k))
    tolerance = event_tolerance() / 10

    def advance(state: tuple[Guarded, Array, Array, Array]) -> tuple[Guarded, Array, Array, Array]:
        e, _, _, steps = state
        forces = held.line.section.forces(e.value, fixed)
        residual = forces.n - held.line.target
        better = e.improved(residual, forces.ee, (residual > 0) | (forces.ee < 0))
        return (
            choose(jnp.abs(residual) <= tolerance, e, better),
            forces.m,
            jnp.abs(residual),
            steps + 1,
        )

    first = Guarded.at(_guess(held, fixed), 0.05 + 0.25 * jnp.abs(fixed))
    e, m, size, _ = jax.lax.while_loop(
        lambda state: (state[2] > tolerance) & (state[3] < _MOST_STEPS),
        advance,
        (first, 0 * fixed, as_float(jnp.inf), as_float(0)),
    )
    sense = curve.line.rising[1]
    found = jnp.array([e.value, fixed, held.line.rising[1] * m - held.line.datum])
    # At a fold, the equations at a given curvature are singular, so the start stands in for them.
    last = k == curve.ultimate.k
    found = jnp.where(last, jnp.array(held.start), found)
    point = choose(last, curve.ultimate, point_on(curve.line, found, Condition.PLACE, sense * k))
    message = "the iteration for the point on the curve did not converge"
    return point, Check(last | (size <= tolerance), message, Status.NOT_CONVERGED)
