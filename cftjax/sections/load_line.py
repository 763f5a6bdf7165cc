"""The path of a section under a load that moves along a straight line."""

import jax.numpy as jnp
from jax import Array

from cftjax._numerics.extremes import clamp, maximum
from cftjax._numerics.pytree import Pytree
from cftjax.sections.equilibrium import first_step, longest_step, past_peak, regular_response
from cftjax.sections.strain_limits import LOST, LimitedSection
from cftjax.solvers.descent import Descent, Slope
from cftjax.solvers.events import event_tolerance
from cftjax.solvers.linear import Vector, add_scaled, dot, matvec, norm
from cftjax.solvers.path import Followed, Trial, follow

_STEEPEST_RATE, _STRONGEST_COUPLING = 20.0, 5.0
_CAUTIOUS_GROWTH, _BOLD_GROWTH = 0.3, 1.5  # of the control: where stresses may fall, and elsewhere
_CAUTIOUS_START, _BOLD_START = 0.4, 1.5  # the first step, likewise
_GROWTH_OUTSIDE = 0.5  # of the plane, beyond the limits
_ORDINARY = 10.0  # a scaled load is ordinary from one over this
_FINE = 1e-8  # of a residual
_PATIENCE = 60
_DROP = 0.1  # the share of its peak at which a load is given up, unless it fell by cracking
_BEYOND = 2.0  # the share of a limit, past it, at which any path ends
_EARLY = 0.3  # a path has hardly begun while its control is below this share of its plane
_PROBE = 1e-3  # a short step of the control


class LoadLine(Pytree):
    """The loads ``origin + load * way``, where ``way`` has unit length.

    The control is the plane's own distance along ``way``. Square to it, the plane settles freely.
    A peak is wherever the path ceases to be admissible: stable, and within the limit strains.
    """

    section: LimitedSection
    origin: Vector
    way: Vector

    def predict(self, plane: Vector, rate: Vector, gap: Array) -> Descent:
        reach = jnp.where(norm(rate) > 0, gap + event_tolerance(), first_step(self.section))
        return Descent.at(add_scaled(plane, rate, gap), reach)

    def _beyond_the_limits(self, trial: Trial, past: Array, control: Array) -> Trial:
        """Let a path go on past a limit strain, for as long as it may come back.

        It can as the last of the concrete is compressed, when the curvature falls again; and early
        on, while the plane is mostly that of the origin's load.
        """
        plane, rate = trial.state, trial.rate
        returning = (past - self.section.past_limit(*add_scaled(plane, rate, _PROBE))) / _PROBE
        is_squashed = 2 * plane[0] > sum(map(jnp.abs, plane[1:]))
        may_return = (is_squashed | (_EARLY * norm(plane) > control)) & (past < _BEYOND)
        is_outside = past > -event_tolerance()
        has_left = is_outside & (returning <= 0) & ~may_return
        back = jnp.where(returning > 0, (past + _PROBE) / returning, jnp.inf)
        short = jnp.minimum(back, _GROWTH_OUTSIDE * norm(plane) / norm(rate))
        return trial._replace(
            ends=(jnp.where(has_left, 0.0, -1.0),),
            mark=past,
            reach=jnp.where(is_outside, short, jnp.inf),
        )

    def correct(self, descent: Descent, control: Array) -> Trial:
        plane, section = descent.point, self.section
        force, stiffness = section.response(plane)
        excess, past = add_scaled(force, self.origin, -1.0), section.past_limit(*plane)
        slope, coupling = Slope.of(excess, stiffness, self.way), matvec(stiffness, self.way)
        turn = slope.response(slope.free(coupling))
        residual, newton = norm(slope.gradient), slope.response(slope.gradient)
        size = clamp(0.05 * norm(newton), residual, 100 * residual)
        # Under a small load, a rough solution must be finer in proportion.
        size /= jnp.where(size > _FINE, clamp(_ORDINARY * norm(force), 0.01, 1.0), 1.0)
        # A rough solution is accepted on the way, so its load is brought nearer to the true one.
        most = _STRONGEST_COUPLING * residual
        trial = Trial(
            state=plane,
            rate=add_scaled(
                self.way, turn, _STEEPEST_RATE / jnp.maximum(norm(turn), _STEEPEST_RATE)
            ),
            load=dot(excess, self.way) + clamp(dot(coupling, newton), -most, most),
            slope=dot(coupling, add_scaled(self.way, turn, 1.0)),
            size=jnp.where((past > LOST) & descent.accepts(slope), jnp.inf, size),
            guess=descent.improved(slope, longest_step(section, plane)),
            ends=(past,),
            peak=jnp.where(section.may_soften, maximum(past_peak(stiffness), past), past),
        )
        return self._beyond_the_limits(trial, past, control) if section.is_searched else trial

    def followed(self, start: Vector) -> Followed:
        """From a plane to the path's end. Its first crossing of a limit strain is marked."""
        section, softens = self.section, self.section.may_soften
        return follow(
            self,
            start,
            jnp.where(softens, section.first_step(_CAUTIOUS_START), _BOLD_START) + 0 * self.way[0],
            growth=jnp.where(softens, _CAUTIOUS_GROWTH, _BOLD_GROWTH),
            patience=_PATIENCE,
            drop=_DROP if section.cracks is None else jnp.where(section.cracks, -jnp.inf, _DROP),
        )

    def imbalance(self, unknowns: Array) -> tuple[Vector, Array]:
        """Of a plane and a load in one array; and how far that plane is past a peak."""
        *plane, load = unknowns
        force, stiffness = regular_response(self.section, plane)
        return add_scaled(force, add_scaled(self.origin, self.way, load), -1.0), past_peak(
            stiffness
        )
