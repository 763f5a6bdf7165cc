"""Following a path of equilibrium through its peaks, and landing exactly on its events."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array

from cftjax._numerics.pytree import Pytree, Real, static
from cftjax._numerics.xla import computed_once
from cftjax.solvers.batches import choose
from cftjax.solvers.events import Bracket, Station, event_tolerance, first_crossing
from cftjax.solvers.implicit import as_float
from cftjax.solvers.linear import Vector

_MOST_EVALUATIONS = 1500
_ROUGH = 1e-3  # the largest residual accepted on the way
_DIP = 1e-3  # the share of the load that a step may lose unseen
_ROOM_PER_EVENT = 100  # an event's function, times this, counts as the distance to the event
_FULL_SOLUTION = 10  # a full solution's residual is this many times below the events' tolerance
_EQUAL_PEAKS = 1000  # two peaks are as high if they differ this many times less than that tolerance
_MARGIN = 0.4  # the least distance of a control from a bracket's ends, in resolutions
_NARROWEST = 2.2  # the width of a bracket that is divided no further, in margins
_LONG_LEAP = 12  # a leap is long once it is this many times the bracket's width
_STALLED = 8  # a path has stalled if a step this many times shorter than the control fails
_PAST = 100  # a trial is well past an event whose function exceeds this many tolerances
_STUCK = 1000  # a path is stuck if a step of this many resolutions fails
_SNAP = 100 * _STUCK  # a load that falls within this many resolutions has jumped


class Trial(NamedTuple):
    """One evaluation of a path's equations, all scaled to order one.

    Each event is a function that rises through zero where the event happens.
    """

    state: Any
    rate: Any  # of the state, by the control
    load: Array
    slope: Array  # of the load, by the control
    size: Array  # of the residual
    guess: Any  # the next one of Newton's method, at the same control
    ends: Vector  # events that end the path
    peak: Array  # an event at each peak of the load, which the path goes beyond
    mark: Array | None = None  # an event that is recorded the first time
    may_drop: Array | None = None  # an event before which no fall of the load ends the path
    peak_counts: Array | bool = True  # whether a peak here may be the highest
    reach: Array | None = None  # the longest step that may follow


class Path(Protocol):
    """Equations with one solution for each value of a control, which rises from zero."""

    def predict(self, state: Any, rate: Any, gap: Array) -> Any:
        """A guess for a control that lies ``gap`` beyond a known state."""

    def correct(self, guess: Any, control: Array) -> Trial:
        """Evaluate a guess."""


class Waypoint(NamedTuple):
    """A point on the path, and whether its event happened there."""

    state: Any
    load: Array
    hit: Array


class Followed(NamedTuple):
    """A path to its end. Nothing here has derivatives; ``rooted`` gives them."""

    end: Waypoint  # hit unless the search failed
    ending: Array  # which of the ends it was, or one more if the load had dropped
    snapped: Array  # whether it ends just before a jump, which no stable state follows
    mark: Waypoint
    peak: Waypoint  # the highest load; not hit if it is at the end
    evaluations: Array  # of the equations


class _Attempt(NamedTuple):
    """The point that is being solved for."""

    control: Array
    guess: Any  # the next to evaluate
    size: Real  # of the last residual at this control
    setbacks: Real  # how often that residual failed to halve


class _FollowerState(NamedTuple):
    attempt: _Attempt
    step: Array  # from the base to the next attempt, while no event is bracketed
    rate: Any  # of the state by the control, at the base
    slope: Array  # of the load by the control, at the base
    bracket: Bracket  # the base, and what is known beyond it
    rough: Array  # the largest residual accepted on the way; zero on a second pass
    exact: Array  # whether the base was solved in full
    stopped: Array  # at an end, stuck, or out of evaluations
    found: Followed  # all up to the base, which is ``found.end`` until the path ends


class _Verdict(NamedTuple):
    """What one trial shows. Unless it converged or failed, its correction goes on."""

    gap: Array  # from the base to the trial
    resolution: Array  # the gap within which two controls count as one
    setbacks: Array  # those of the attempt, with this trial's
    passed: Array  # whether an event lies before the trial
    fell: Array  # whether the load snapped down from a peak that is too sharp to land on
    converged: Array
    failed: Array  # so the step is halved
    accepted: Array  # so the trial becomes the base
    overshot: Array  # so the trial brackets an event


def _any(conditions: Sequence[Array]) -> Array:
    return functools.reduce(jnp.logical_or, conditions)


class _Follower(Pytree):
    """The arguments of ``follow``, and one turn of its loop."""

    path: Path
    start: Any
    first_step: Array
    drop: Array
    growth: Real
    patience: int = static()
    exact_end: bool = static()

    def initial(self, events: int, rough: float) -> _FollowerState:
        """At a control of zero, where none of so many events has happened."""
        zero, still = jnp.zeros_like(self.first_step), jax.tree.map(jnp.zeros_like, self.start)
        nowhere = Waypoint(state=self.start, load=zero, hit=zero != 0)
        base = Station(control=zero, events=(zero - 1,) * events)
        guess, first = self.path.predict(self.start, still, zero), zero.astype(jnp.int32)
        return _FollowerState(
            attempt=_Attempt(control=zero, guess=guess, size=zero + jnp.inf, setbacks=zero),
            step=self.first_step,
            rate=still,
            slope=zero,
            bracket=Bracket(base=base, beyond=base, leap=zero, former=base),
            rough=zero + rough,
            exact=zero == 0,
            stopped=zero != 0,
            found=Followed(
                end=nowhere,
                ending=first,
                snapped=zero != 0,
                mark=nowhere,
                peak=nowhere,
                evaluations=zero,
            ),
        )

    def events(self, trial: Trial, found: Followed, base: Station | None) -> Vector:
        """The ends, the drop, the peak and the mark. Those that cannot happen now are -1."""
        tolerance, highest = event_tolerance(), found.peak.load
        fallen = jnp.where(highest > tolerance, self.drop * highest - trial.load, -1.0)
        if trial.may_drop is not None:
            fallen = jnp.minimum(fallen, trial.may_drop)
        events = [*trial.ends, fallen if self.exact_end else jnp.where(fallen < 0, -1.0, 0.0)]
        rising = base is None or base.events[len(events)] < -tolerance
        events.append(jnp.where(rising, trial.peak, -1.0))
        if trial.mark is not None:
            events.append(jnp.where(found.mark.hit, -1.0, trial.mark))
        return tuple(events)

    def judge(self, last: _FollowerState, trial: Trial, events: Vector) -> _Verdict:
        """Whether a trial has converged, and whether the path may move to it."""
        attempt, bracket, tolerance = last.attempt, last.bracket, event_tolerance()
        gap = attempt.control - bracket.base.control
        resolution = tolerance * (attempt.control + self.first_step)
        tight, passed = gap <= resolution, _any([x > tolerance for x in events])

        # Far from any event and from the points already known, a rough solution will do.
        above = jnp.where(bracket.closed, bracket.beyond.control - attempt.control, 1.0)
        to_events = [_ROOM_PER_EVENT * jnp.abs(x) for x in events]
        room = jnp.minimum(functools.reduce(jnp.minimum, [gap, above, *to_events]), 1)
        converged = trial.size <= jnp.maximum(last.rough * room, tolerance / _FULL_SOLUTION)

        # A load well below both tangents means that a peak and a valley were stepped over.
        slower = jnp.minimum(trial.slope, last.slope)
        expected = last.found.end.load + jnp.minimum(slower, slower / 2) * gap
        low = trial.load < expected - _DIP * jnp.abs(trial.load)
        rising = bracket.base.events[len(trial.ends) + 1] < -tolerance
        # Where the drop is wanted, so is every valley. But the shortest step may cross a snap.
        watched = self.exact_end and (True if trial.may_drop is None else trial.may_drop > 0)
        is_short = gap <= _SNAP * resolution
        dipped = (rising | watched) & ~is_short & ~passed & low

        setbacks = attempt.setbacks + (trial.size > attempt.size / 2)
        hopeless = (setbacks >= self.patience) | ~jnp.isfinite(trial.size)
        return _Verdict(
            gap=gap,
            resolution=resolution,
            setbacks=setbacks,
            passed=passed,
            fell=computed_once(rising & is_short & low & (last.found.end.load > tolerance)),
            converged=computed_once(converged),
            failed=computed_once(jnp.where(converged, dipped, hopeless)),
            accepted=computed_once(converged & ~dipped & (tight | ~passed)),
            overshot=computed_once(converged & passed & ~tight),
        )

    def recorded(self, trial: Trial, found: Followed, events: Vector, fell: Array) -> Followed:
        """What is known once the base has moved to this trial."""
        hits, endings = [x >= -event_tolerance() for x in events], len(trial.ends) + 1
        end = Waypoint(state=trial.state, load=trial.load, hit=_any(hits[:endings]))
        ending, mark = found.ending, found.mark
        for index in reversed(range(endings)):
            ending = jnp.where(hits[index], index, ending)
        peaked = hits[endings] | fell
        summit = (peaked & trial.peak_counts) | (end.hit & (trial.peak < 0))
        # A trial that lies well past an event is on the far side of a kink or of a jump.
        top = choose(fell | (events[endings] > _PAST * event_tolerance()), found.end, end)
        highest = summit & (top.load >= found.peak.load - event_tolerance() / _EQUAL_PEAKS)
        peak = choose(computed_once(highest), top._replace(hit=peaked), found.peak)
        if trial.mark is not None:
            mark = choose(hits[-1], end._replace(hit=hits[-1]), mark)
        if self.exact_end:
            snapped = end.hit & (jnp.abs(trial.load - found.end.load) > _DIP * jnp.abs(trial.load))
            snapped &= _any([x > _PAST * event_tolerance() for x in events[:endings]])
            may_drop = True if trial.may_drop is None else trial.may_drop > 0
            snapped |= fell & may_drop & (trial.load < self.drop * peak.load)
            found = found._replace(snapped=snapped)
            end = choose(snapped, found.end._replace(hit=snapped), end)
        return found._replace(end=end, ending=ending, mark=mark, peak=peak)

    def bracket(
        self, last: _FollowerState, verdict: _Verdict, events: Vector, pending: Vector
    ) -> Bracket:
        """Move the base or the far end to the trial. A base keeps the events still ``pending``."""
        old, here = last.bracket, Station(control=last.attempt.control, events=events)
        accepted, overshot = verdict.accepted, verdict.overshot
        landed = accepted & _any([x >= -event_tolerance() for x in events])
        beyond = choose(overshot, here, old.beyond)
        return Bracket(
            base=computed_once(choose(accepted, here._replace(events=pending), old.base)),
            beyond=beyond._replace(control=jnp.where(landed, -1.0, beyond.control)),
            leap=jnp.where(overshot, verdict.gap, old.leap),
            former=choose(
                accepted, old.base, choose(overshot & old.closed, old.beyond, old.former)
            ),
        )

    def step(
        self, last: _FollowerState, verdict: _Verdict, bracket: Bracket, reach: Array | None
    ) -> tuple[Array, Array]:
        """The next step's length, and the next control: within the bracket, or a step ahead."""
        control, low, high = last.attempt.control, bracket.base.control, bracket.beyond.control
        longest = jnp.where(control > 0, self.growth * control, self.first_step)
        longest = longest if reach is None else jnp.minimum(longest, reach)
        grown = jnp.where(verdict.accepted, jnp.minimum(2 * last.step, longest), last.step)
        step = jnp.where(verdict.failed, verdict.gap / 2, grown)
        width, margin = high - low, _MARGIN * verdict.resolution
        inside = jnp.clip(first_crossing(bracket), low + margin, high - margin)
        # A long leap may have found another branch, so that point is tried again from nearer by.
        again = (width <= _NARROWEST * margin) | (width < bracket.leap / _LONG_LEAP)
        inside = jnp.where(again, high, inside)
        return step, computed_once(jnp.where((width > 0) & ~verdict.failed, inside, low + step))

    def advance(self, last: _FollowerState) -> _FollowerState:
        """Evaluate one guess, and then correct it or choose another control."""
        control = last.attempt.control
        trial = computed_once(self.path.correct(last.attempt.guess, control))
        events = computed_once(self.events(trial, last.found, last.bracket.base))
        verdict = self.judge(last, trial, events)
        accepted, failed = verdict.accepted, verdict.failed

        found = choose(accepted, self.recorded(trial, last.found, events, verdict.fell), last.found)
        rate, slope = choose(accepted, (trial.rate, trial.slope), (last.rate, last.slope))
        bracket = self.bracket(last, verdict, events, pending=self.events(trial, found, None))
        step, ahead = self.step(last, verdict, bracket, trial.reach)
        guess = self.path.predict(found.end.state, rate, ahead - bracket.base.control)
        fresh = _Attempt(control=ahead, guess=guess, size=jnp.inf, setbacks=0.0)
        same = last.attempt._replace(guess=trial.guess, size=trial.size, setbacks=verdict.setbacks)

        if not self.exact_end:
            past_peak = found.peak.hit & (found.end.load <= found.peak.load)
            given_up = found._replace(end=found.end._replace(hit=past_peak), ending=len(trial.ends))
            found = choose(failed & past_peak & (verdict.gap < control / _STALLED), given_up, found)
        found = found._replace(evaluations=found.evaluations + 1)
        stuck = failed & ~(verdict.gap > _STUCK * verdict.resolution) & ~found.end.hit
        if self.exact_end:
            snapped = stuck & last.exact & (last.bracket.base.events[len(trial.ends) + 1] > 0)
            at_snap = found._replace(end=found.end._replace(hit=snapped), snapped=snapped)
            found, stuck = choose(snapped, at_snap, found), stuck & ~snapped
        after = _FollowerState(
            attempt=choose(verdict.converged | failed, fresh, same),
            step=step,
            rate=rate,
            slope=slope,
            bracket=bracket,
            rough=last.rough,
            exact=jnp.where(accepted, trial.size <= event_tolerance() / _FULL_SOLUTION, last.exact),
            stopped=found.end.hit | stuck | (found.evaluations >= _MOST_EVALUATIONS),
            found=found,
        )
        # A rough point may have slipped past an event or a sharp turn. Then all is done again.
        slipped = (stuck | (accepted & verdict.passed & ~last.exact)) & (last.rough > 0)
        return choose(computed_once(slipped), self.initial(len(events), 0.0), after)


def follow(
    path: Path,
    start: Any,
    first_step: Real,
    *,
    growth: Real,
    patience: int,
    drop: Real,
    exact_end: bool = False,
    wanted: Array | bool = True,
) -> Followed:
    """March from the state ``start`` until an event ends the path.

    Marching, correcting and closing in on events share one loop. So the equations are compiled
    once, and a case that is ahead of its batch never waits for the others.

    Args:
        path: The equations.
        start: The state at a control of zero.
        first_step: Of the control.
        growth: A later step is at most this share of the control.
        patience: How many corrections may fail to halve the residual, before the step is halved.
        drop: The path also ends where the load falls to this share of its highest.
        exact_end: Whether that point is wanted. If not, the path past a peak only looks for a
            higher one: it ends anywhere beyond the drop, and soon gives up where it is stuck.
        wanted: Whether this case needs the path at all. If not, it stays at the start.
    """
    start, first_step = jax.tree.map(as_float, (start, first_step))
    share = jnp.full_like(first_step, drop)
    follower = _Follower(
        path=path,
        start=start,
        first_step=as_float(first_step),
        drop=share,
        growth=growth,
        patience=patience,
        exact_end=exact_end,
    )
    shapes = jax.eval_shape(path.correct, follower.initial(0, 0.0).attempt.guess, first_step)
    initial = follower.initial(len(shapes.ends) + 2 + (shapes.mark is not None), _ROUGH)
    initial = initial._replace(stopped=initial.stopped | jnp.logical_not(wanted))
    return jax.lax.while_loop(lambda state: ~state.stopped, follower.advance, initial).found
