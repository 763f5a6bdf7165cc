"""Steel under reversed loading. Both laws are the same in tension and in compression."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from cftjax._numerics.extremes import clamp, maximum, minimum
from cftjax._numerics.pytree import Real, static
from cftjax._numerics.xla import computed_once
from cftjax.materials.cyclic import CyclicLaw
from cftjax.materials.law import power
from cftjax.solvers.batches import choose

_LAST_HARDENING = 1e-4  # beyond fu, over E; with none, a yielded section would be singular
_TINY = 1e-12  # of strain


def _decided(condition: Array) -> Array:
    """Or XLA tests it anew for each field of a state, and at a tie rounding mixes two states."""
    return computed_once(condition)


class _Branch(NamedTuple):
    """A curve from a point of reversal. Its asymptotes meet ``reach`` further on, in strain."""

    strain: Array
    stress: Array
    reach: Array
    R: Array


class _PintoState(NamedTuple):
    strain: Array
    stress: Array
    least: Array
    most: Array
    branch: _Branch
    bound: _Branch | None  # an earlier branch in the same direction
    opposite: _Branch | None  # the bound of the next branch


class MenegottoPinto(CyclicLaw):
    """Smooth curves between the elastic slope and two lines of kinematic hardening.

    From each reversal, ``s = b x + (1 - b) x / (1 + x^R)^(1/R)``, where the strain x and the
    stress s are 1 at the point where the asymptotes meet (Menegotto and Pinto, 1973).
    ``R = R0 (1 - cR1 ξ / (cR2 + ξ))`` falls with the last plastic excursion ξ, in yield strains.

    Attributes:
        fy: Yield stress, MPa.
        E: Elastic modulus, MPa.
        hardening: b, the last slope over E.
        R0, cR1, cR2: The sharpness of the curves.
        memory: Whether reloading stops at the curve that was left. Without it, the law is
            OpenSees' Steel02, which overshoots that curve after a small reversal.

    Example:
        >>> steel = MenegottoPinto(fy=300.0, E=200000.0)
        >>> [round(float(x)) for x in steel.drive([0.001, 0.0115, 0.0105])]
        [200, 320, 132]
    """

    fy: Real
    E: Real
    hardening: Real = 0.01
    R0: Real = 20.0
    cR1: Real = 0.925
    cR2: Real = 0.15
    memory: bool = static(default=True)

    def start(self, zero: Array) -> _PintoState:
        ey = zero + self.fy / self.E
        up, down = (
            _Branch(strain=zero, stress=zero, reach=reach, R=zero + self.R0) for reach in (ey, -ey)
        )
        bound, opposite = (up, down) if self.memory else (None, None)
        return _PintoState(
            strain=zero, stress=zero, least=-ey, most=ey, branch=up, bound=bound, opposite=opposite
        )

    def _on(self, branch: _Branch, strain: Array) -> Array:
        """Behind its start, a branch goes on as the elastic line."""
        moved, b = strain - branch.strain, self.hardening
        softened = power(1 + power(moved / branch.reach, branch.R), -1 / branch.R)
        return branch.stress + self.E * moved * (b + (1 - b) * softened)

    def _reversed(self, state: _PintoState, sign: Array) -> _Branch:
        ey, b = self.fy / self.E, self.hardening
        line = sign * self.fy * (1 - b) + b * self.E * state.strain
        reach = (line - state.stress) / (self.E * (1 - b))
        xi = jnp.abs(jnp.where(sign > 0, state.most, state.least) - state.strain - reach) / ey
        R = self.R0 * (1 - self.cR1 * xi / (self.cR2 + xi))
        return _Branch(
            strain=state.strain, stress=state.stress, reach=sign * maximum(sign * reach, _TINY), R=R
        )

    def step(self, state: _PintoState, strain: Array) -> tuple[Array, _PintoState]:
        was = jnp.sign(state.branch.reach)
        turned = _decided((strain - state.strain) * was < 0)
        branch = choose(turned, self._reversed(state, -was), state.branch)
        stress, bound, opposite = self._on(branch, strain), state.bound, state.opposite
        if bound is not None:
            # Of the two curves that it leaves, it remembers the one that is lower a little ahead.
            ahead, sign = state.strain + was * self.fy / self.E, jnp.where(turned, -was, was)
            lower = was * (self._on(state.branch, ahead) - self._on(bound, ahead)) < 0
            left = choose(_decided(lower), state.branch, bound)
            bound, opposite = choose(turned, (opposite, left), (bound, opposite))
            # A bound is lifted if need be, so that its branch starts within it.
            lift = maximum(sign * (branch.stress - self._on(bound, branch.strain)), 0)
            bound = bound._replace(stress=bound.stress + jnp.where(turned, sign * lift, 0))
            limit = self._on(bound, strain)
            stress = jnp.where(sign * (stress - limit) > 0, limit, stress)
        least, most = minimum(state.least, strain), maximum(state.most, strain)
        return stress, _PintoState(
            strain=strain,
            stress=stress,
            least=least,
            most=most,
            branch=branch,
            bound=bound,
            opposite=opposite,
        )

    def reached(self, state: _PintoState, strain: Array, stress: Array) -> _PintoState:
        return self.step(state, strain)[1]._replace(stress=stress)


class _Point(NamedTuple):
    strain: Array
    stress: Array


class _OhiState(NamedTuple):
    now: _Point
    sign: Array  # of the last movement
    reversal: _Point
    ahead: _Point  # the target in that direction
    behind: _Point


class OhiAkiyamaType(CyclicLaw):
    """Steel of the Ohi-Akiyama type: a skeleton for each sign, joined by Bauschinger curves.

    The original rules were not found, so these are our own reading of that family:

    1. A skeleton is elastic up to fy, hardens along a line to fu, and is then almost flat.
    2. Each sign has a target: its yield point, and later the last point reached on its skeleton.
    3. Plastic strain on one skeleton moves the other, with its target, by ``shift`` times as much.
    4. From a reversal, a curve runs to the target ahead. It is Menegotto and Pinto's, with
       the exponent ``roundness``, the initial slope E, and the hardening slope as its asymptote.

    Attributes:
        fy: Yield stress, MPa.
        fu: Tensile strength, MPa.
        E: Elastic modulus, MPa.
        hardening: The skeleton's second slope, over E.
        shift: From 0, at which loops aim at their earlier peaks, to 1.
        roundness: The larger it is, the sharper are the curves. ``None`` is 2, computed quickly.
    """

    fy: Real
    fu: Real
    E: Real
    hardening: Real = 0.01
    shift: Real = 0.5
    roundness: Real | None = None

    def start(self, zero: Array) -> _OhiState:
        origin = _Point(strain=zero, stress=zero)
        yielding = _Point(strain=zero + self.fy / self.E, stress=zero + self.fy)
        behind = jax.tree.map(jnp.negative, yielding)
        return _OhiState(now=origin, sign=zero + 1, reversal=origin, ahead=yielding, behind=behind)

    def _curve(self, moved: Array, run: Array, rise: Array) -> Array:
        """The change of stress after moving so far toward a target, all taken as positive."""
        run, rise, n = run + _TINY, rise + self.E * _TINY, self.roundness  # elastic at the target
        secant = clamp(rise / (self.E * run), 1e-6, 1)
        b = minimum(self.hardening, secant / 2)
        x, excess = moved / run, (1 - b) / (secant - b)
        if n is None:
            softened = 1 / jnp.sqrt(1 + (excess**2 - 1) * x**2)
        else:
            softened = power(1 + (power(excess, n) - 1) * power(x, n), -1 / n)
        return self.E * moved * (b + (1 - b) * softened)

    def step(self, state: _OhiState, strain: Array) -> tuple[Array, _OhiState]:
        turned = _decided((strain - state.now.strain) * state.sign < 0)
        sign, start, ahead, behind = choose(
            turned, (-state.sign, state.now, state.behind, state.ahead), tuple(state)[1:]
        )
        beyond, height = sign * (strain - ahead.strain), sign * ahead.stress
        on_skeleton = beyond > 0
        hardened = height + self.hardening * self.E * beyond
        to_fu = maximum(self.fu - height, 0) / (self.hardening * self.E)
        flat = maximum(self.fu, height) + _LAST_HARDENING * self.E * (beyond - to_fu)
        skeleton = jnp.where(beyond < to_fu, hardened, flat)

        moved = sign * (strain - start.strain)
        run, rise = sign * (ahead.strain - start.strain), sign * (ahead.stress - start.stress)
        curve = start.stress + sign * self._curve(jnp.where(on_skeleton, 0.0, moved), run, rise)
        now = _Point(strain=strain, stress=jnp.where(on_skeleton, sign * skeleton, curve))
        plastic = jnp.where(on_skeleton, beyond - (skeleton - height) / self.E, 0.0)
        behind = behind._replace(strain=behind.strain + sign * self.shift * plastic)
        ahead = choose(on_skeleton, _Point(strain=strain, stress=sign * skeleton), ahead)
        return now.stress, _OhiState(now=now, sign=sign, reversal=start, ahead=ahead, behind=behind)

    def reached(self, state: _OhiState, strain: Array, stress: Array) -> _OhiState:
        return self.step(state, strain)[1]._replace(now=_Point(strain, stress))
