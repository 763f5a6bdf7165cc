"""Locating the first of several events that lie between two points of a path.

An event is a function g(s) of the path's control s. It rises through zero where something happens,
such as first yield. ``cftjax.solvers.path`` steps along until some g is positive. That gives a
bracket, and this module says which control to try next inside it.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from cftjax._numerics.pytree import choose
from cftjax.solvers.implicit import as_float, default_tolerance
from cftjax.solvers.linear import Vector


def event_tolerance() -> float:
    """How near zero an event's function must be for the event to have happened: 1e-9 in float64."""
    return 100 * default_tolerance()


class Events(NamedTuple):
    """The values of all the events' functions at one point of a path."""

    ends: Vector  # the events that end the path; the last is the drop of the load
    peak: Array
    mark: Array | None

    def each(self) -> Vector:
        """All the values, in one tuple."""
        marks = () if self.mark is None else (self.mark,)
        return *self.ends, self.peak, *marks


class EventSample(NamedTuple):
    """The events' functions at one value of the control."""

    control: Array
    events: Events


class Bracket(NamedTuple):
    """What is known of where the next event lies.

    Attributes:
        base: The last accepted point. Every event before it is known.
        beyond: A point past the next event. It counts only if it lies ahead of the base.
        beyond_step: The length of the step that reached ``beyond``.
        replaced: The end of the bracket that was replaced last. It is the third point of the
            interpolation.
    """

    base: EventSample
    beyond: EventSample
    beyond_step: Array
    replaced: EventSample

    @property
    def closed(self) -> Array:
        """Whether a point past the next event is known."""
        return self.beyond.control > self.base.control


def first_crossing(bracket: Bracket) -> Array:
    """Estimate the control at which the first event in a closed bracket happens.

    The first event is the one whose chord crosses zero first. Its root is estimated by the rule of
    Chandrupatla (1997): by inverse quadratic interpolation through the three points (x, f) if that
    curve is monotonic, and else by bisection. Point 1 is the newest end of the bracket, point 2 is
    the other end, and point 3 is the end that point 1 replaced. While only two points are known,
    the chord is used.
    """
    base, beyond, _, replaced = bracket
    chord = as_float(jnp.inf)  # where the earliest chord is zero, as a fraction of the bracket
    values = (as_float(0),) * 3
    for event in zip(base.events.each(), beyond.events.each(), replaced.events.each(), strict=True):
        before, after, _ = event
        crossing = jnp.where(after > event_tolerance(), before / (before - after), jnp.inf)
        chord, values = choose(crossing < chord, (crossing, event), (chord, values))

    lower = (base.control, values[0])
    upper = (beyond.control, values[1])
    (x1, f1), (x2, f2) = choose(replaced.control <= base.control, (lower, upper), (upper, lower))
    x3 = replaced.control
    f3 = values[2]

    xi = (x1 - x2) / (x3 - x2)
    phi = (f1 - f2) / (f3 - f2)
    is_monotonic = (phi * phi < xi) & ((1 - phi) ** 2 < 1 - xi)
    fraction = f1 / (f2 - f3) * (f3 / (f2 - f1) - (x3 - x1) / (x2 - x1) * f2 / (f3 - f1))
    by_three_points = x1 + jnp.where(is_monotonic, fraction, 0.5) * (x2 - x1)
    by_chord = base.control + chord * (beyond.control - base.control)
    return jnp.where(x3 == x1, by_chord, by_three_points)
