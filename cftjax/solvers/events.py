"""Where to look next for the first of several events that lie within a bracket."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from cftjax.solvers.batches import choose
from cftjax.solvers.implicit import as_float, default_tolerance
from cftjax.solvers.linear import Vector


def event_tolerance() -> float:
    """How near zero an event's function must be for the event to have happened."""
    return 100 * default_tolerance()


class Station(NamedTuple):
    """The events' functions at one value of the control. Each rises through zero at its event."""

    control: Array
    events: Vector


class Bracket(NamedTuple):
    """What is known of where the next event lies."""

    base: Station  # the furthest point before which every event is known
    beyond: Station  # a point past the next event, if it lies above the base
    leap: Array  # the gap from which that point was reached
    former: Station  # the end that was replaced last

    @property
    def closed(self) -> Array:
        """Whether a point past the next event is known."""
        return self.beyond.control > self.base.control


def first_crossing(bracket: Bracket) -> Array:
    """By the rule of Chandrupatla (1997)."""
    base, beyond, former = bracket.base, bracket.beyond, bracket.former
    chord, values = as_float(jnp.inf), (as_float(0),) * 3
    for each in zip(base.events, beyond.events, former.events, strict=True):
        share = jnp.where(each[1] > event_tolerance(), each[0] / (each[0] - each[1]), jnp.inf)
        chord, values = choose(share < chord, (share, each), (chord, values))
    ends = (base.control, values[0]), (beyond.control, values[1])
    (x1, f1), (x2, f2) = choose(former.control <= base.control, ends, ends[::-1])
    x3, f3 = former.control, values[2]
    place, rise = (x1 - x2) / (x3 - x2), (f1 - f2) / (f3 - f2)
    share = f1 / (f2 - f3) * (f3 / (f2 - f1) - (x3 - x1) / (x2 - x1) * f2 / (f3 - f1))
    smooth = (rise * rise < place) & ((1 - rise) ** 2 < 1 - place)
    inside = x1 + jnp.where(smooth, share, 0.5) * (x2 - x1)
    return jnp.where(x3 == x1, base.control + chord * (beyond.control - base.control), inside)
