"""Following a path of equilibrium through its peaks, and landing exactly on its events.

**The problem.** A structure has a *state*, such as a section's plane of strain, and carries a
*load*. Its states of equilibrium form a curve. A *control* s numbers the points of that curve: it
is zero at the start and always rises, also where the load falls. It may be an arc length, or one
of the strains. The caller gives the equations as a ``Path``, with everything scaled to order one.

**Events.** An event is a function of the state. It is negative before something happens, zero
where it happens, and positive afterwards. It has happened once its value is at least minus
``event_tolerance()``, which is called the tolerance here. There are four kinds:

=========  ================================================================================
the ends   The caller's reasons to stop, such as a limit strain.
the drop   One more end, made here: the load has fallen to a given share of its highest peak.
the peak   The state becomes unstable under a fixed load. The path goes on, and the highest
           such point is kept.
the mark   An optional event, such as first yield. Only its first occurrence is kept.
=========  ================================================================================

**The method** is a predictor and a corrector. The *base* is the last point that was accepted.

1. Choose a control beyond the base, and predict its state along the tangent at the base.
2. Correct that state by Newton's method. Each evaluation of the equations is a *trial*.
3. If the corrector fails, halve the step and go to 1.
4. If it converges, and no event lies between the base and the trial, accept the trial as the new
   base. Record any event that it lands on, double the step, and go to 1.
5. If it converges past an event, the base and the trial *bracket* that event. Choose the next
   controls inside the bracket, until a trial lands on the event. An event's function may jump over
   zero, as at a kink of a law; then the bracket shrinks to nothing, and its far end is accepted.

Far from any event, a *rough* solution is accepted, to save corrections. If that proves to have been
unsafe, the whole path is followed a second time, with *full* solutions only.

A *snap* is a jump of the state, and so of the load, within a negligible step of the control. A
path is *stuck* if even a negligible step fails, and that is a failure. It has only *stalled* if a
fairly short step fails. That is a proper end where the path is below its peak, and was followed
only to look for a higher one.

**The code.** ``_StepControl`` judges each trial and chooses the next control. ``_EventRecorder``
evaluates the events and keeps the result. ``_Follower`` joins the two in one loop, each turn of
which makes one trial. Many cases run through that loop together, so no case can take a branch of
its own: both sides of each decision are computed, and ``choose(condition, a, b)`` selects one.
``computed_once(x)`` has the value x; it only stops the compiler from computing x twice.
"""

import functools
from collections.abc import Iterable
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array

from cftjax._numerics.pytree import Pytree, Real, choose, static
from cftjax._numerics.xla import computed_once
from cftjax.solvers.events import Bracket, Events, EventSample, event_tolerance, first_crossing
from cftjax.solvers.implicit import as_float
from cftjax.solvers.linear import Vector

_MOST_EVALUATIONS = 1500  # in one pass along the path
_INACTIVE = -1.0  # the value of an event that cannot happen now

# Accuracy.
_ROUGH_RESIDUAL = 1e-3  # the largest residual of a rough solution
_FULL_SOLUTION = 10  # a full solution's residual is at most the tolerance over this
_DISTANCE_PER_EVENT = 100  # an event's function, times this, counts as the distance to the event
_UNSEEN_DIP = 1e-3  # the share of the load that may be lost within one step, and not be looked into
_LEAST_JUMP = 1e-3  # the share of the load by which a snap changes it, at the least
_WELL_PAST = 100  # a trial is well past an event whose function exceeds this many tolerances
_EQUAL_PEAKS = 1000  # two peaks are equal if they differ by less than the tolerance over this

# Lengths of the control. Two controls count as one if they differ by less than a *resolution*,
# which is the tolerance times the sum of the control and the first step. In float64, and at a
# control near 1, a resolution is about 1e-9. A stuck step is then 1e-6, and a snap within 1e-4.
_MARGIN = 0.4  # the least distance of a trial from the ends of a bracket, in resolutions
_NARROWEST_BRACKET = 2.2  # the width of a bracket that is divided no further, in margins
_STUCK_STEP = 1000  # the path is stuck if a step of this many resolutions fails
_SNAP_STEP = 100 * _STUCK_STEP  # a load that falls within this many resolutions has snapped
_STALLED_RATIO = 8  # the path has stalled if a step this many times shorter than the control fails
_RETRY_RATIO = 12  # a bracket's far end is solved again, if its step was this many widths long


class Trial(NamedTuple):
    """One evaluation of a path's equations, at a guess.

    Attributes:
        state: The state that becomes the base, if this trial is accepted.
        rate: The tangent d(state)/ds.
        load: The load in that state.
        slope: The derivative d(load)/ds.
        residual: The norm of the residual. An infinite one makes the step fail at once.
        next_guess: The next guess of Newton's method, at the same control.
        ends: The events that end the path.
        peak: The event of a peak. It is negative while the state is stable.
        mark: The event that is recorded the first time that it happens, if there is one.
        may_drop: If given, the drop ends the path only where this is positive too. A concrete
            section uses it, so that the fall of its moment at cracking does not end its curve.
        peak_counts: Whether a peak at this point may be recorded. It is false for the peak at
            cracking, if that is not to count as the strength.
        longest_step: If given, the next step from this point is no longer.
    """

    state: Any
    rate: Any
    load: Array
    slope: Array
    residual: Array
    next_guess: Any
    ends: Vector
    peak: Array
    mark: Array | None = None
    may_drop: Array | None = None
    peak_counts: Array | bool = True
    longest_step: Array | None = None

    @property
    def allows_drop(self) -> Array | bool:
        """Whether the drop may end the path at this point."""
        return True if self.may_drop is None else self.may_drop > 0


class Path(Protocol):
    """Equations with one solution for each value of a control, which rises from zero.

    A state and a guess may be any pytrees. A guess may also hold the memory of the corrector.
    """

    def predict(self, state: Any, rate: Any, step: Array) -> Any:
        """A guess for the control that lies ``step`` beyond a known state."""

    def correct(self, guess: Any, control: Array) -> Trial:
        """Evaluate the equations at a guess."""


class Waypoint(NamedTuple):
    """A point on the path, and whether the event that it stands for happened there."""

    state: Any
    load: Array
    hit: Array


class PathResult(NamedTuple):
    """What was found along a path. Nothing here has derivatives; ``rooted`` attaches them.

    Attributes:
        end: The last accepted point, so it is the base while the path is being followed. It is hit
            if the path came to a proper end, and not if the search failed.
        ending: The index of that end in ``Trial.ends``. The drop has the next index. It means
            nothing if the path snapped.
        snapped: Whether the path ended by a snap. ``end`` is then the last point before the snap.
        mark: The first point at which the mark happened.
        peak: The point of the highest load. It is not hit if the load was still rising at the end.
        evaluations: The number of trials in the last pass.
    """

    end: Waypoint
    ending: Array
    snapped: Array
    mark: Waypoint
    peak: Waypoint
    evaluations: Array


class _Corrector(NamedTuple):
    """The iteration of Newton's method at one control."""

    control: Array
    guess: Any  # the next one to evaluate
    residual: Real  # the norm at the last trial
    setbacks: Real  # how many trials have failed to halve that norm


class _Progress(NamedTuple):
    """All that one turn of the loop hands to the next."""

    corrector: _Corrector
    step: Array  # from the base to the next control, while no event is bracketed
    base_rate: Any  # d(state)/ds at the base
    base_slope: Array  # d(load)/ds at the base
    base_is_full: Array  # whether the base is a full solution
    bracket: Bracket  # the control and the events at the base, and at any point past an event
    rough_residual: Array  # the largest residual that is accepted; zero in the second pass
    result: PathResult
    stopped: Array


class _Verdict(NamedTuple):
    """What one trial shows. Unless it converged or failed, the corrector goes on."""

    step: Array  # from the base to the trial
    resolution: Array
    setbacks: Array  # the corrector's count, with this trial
    is_past_event: Array  # some event lies between the base and the trial
    snapped_down: Array  # the load snapped down from a peak that is too sharp to land on
    converged: Array
    failed: Array  # so the step is halved
    accepted: Array  # so the trial becomes the base
    overshot: Array  # so the trial becomes the far end of the bracket


def _any(conditions: Iterable[Array]) -> Array:
    return functools.reduce(jnp.logical_or, conditions)


def _has_happened(event: Array) -> Array:
    return event >= -event_tolerance()


def _is_well_past(event: Array) -> Array:
    """An accepted trial is well past an event only if the event's function jumps over zero."""
    return event > _WELL_PAST * event_tolerance()


def _is_before_peak(events: Events) -> Array:
    return events.peak < -event_tolerance()


class _StepControl(Pytree):
    """The rules that accept or reject a trial, and choose the next control. See ``follow``."""

    first_step: Array
    growth: Real
    patience: int = static()
    exact_end: bool = static()

    def judge(self, last: _Progress, trial: Trial, events: Events) -> _Verdict:
        """Decide whether a trial has converged, and whether the base may move to it."""
        tolerance = event_tolerance()
        corrector = last.corrector
        base = last.bracket.base
        step = corrector.control - base.control
        resolution = tolerance * (corrector.control + self.first_step)
        is_at_base = step <= resolution
        is_past_event = _any(event > tolerance for event in events.each())

        converged = trial.residual <= self._accepted_residual(last, step, events)
        setbacks = corrector.setbacks + (trial.residual > corrector.residual / 2)
        diverged = (setbacks >= self.patience) | ~jnp.isfinite(trial.residual)

        # By the lower of the slopes at its two ends, a step should gain at least half of the rise
        # in load, and lose no more than the fall. Otherwise a peak and a valley were stepped over.
        # The step is then halved, unless it is already so short that the fall is a snap. Past a
        # peak, a valley matters only if the exact drop is wanted, as that may lie within it.
        lower_slope = jnp.minimum(trial.slope, last.base_slope)
        base_load = last.result.end.load
        least_load = base_load + jnp.minimum(lower_slope, lower_slope / 2) * step
        is_too_low = trial.load < least_load - _UNSEEN_DIP * jnp.abs(trial.load)
        was_rising = _is_before_peak(base.events)
        valley_matters = was_rising | (self.exact_end and trial.allows_drop)
        is_snap = step <= _SNAP_STEP * resolution
        skipped_valley = valley_matters & is_too_low & ~is_snap & ~is_past_event

        return _Verdict(
            step=step,
            resolution=resolution,
            setbacks=setbacks,
            is_past_event=is_past_event,
            snapped_down=computed_once(was_rising & is_snap & is_too_low & (base_load > tolerance)),
            converged=computed_once(converged),
            failed=computed_once(jnp.where(converged, skipped_valley, diverged)),
            accepted=computed_once(converged & ~skipped_valley & (is_at_base | ~is_past_event)),
            overshot=computed_once(converged & is_past_event & ~is_at_base),
        )

    def _accepted_residual(self, last: _Progress, step: Array, events: Events) -> Array:
        """The residual that counts as converged. It shrinks near an event or a known point."""
        bracket = last.bracket
        to_far_end = jnp.where(bracket.closed, bracket.beyond.control - last.corrector.control, 1.0)
        to_events = [_DISTANCE_PER_EVENT * jnp.abs(event) for event in events.each()]
        nearest = functools.reduce(jnp.minimum, [step, to_far_end, *to_events])
        rough = last.rough_residual * jnp.minimum(nearest, 1)
        return jnp.maximum(rough, event_tolerance() / _FULL_SOLUTION)

    def moved_bracket(
        self, last: _Progress, verdict: _Verdict, events: Events, events_as_base: Events
    ) -> Bracket:
        """Move the base to an accepted trial, or the far end to a trial that overshot.

        A bracket is ``closed`` if it has a far end. The end that is ``replaced`` is kept, as the
        third point from which ``first_crossing`` interpolates the control of the event.
        """
        old = last.bracket
        control = last.corrector.control
        base = choose(verdict.accepted, EventSample(control, events_as_base), old.base)
        beyond = choose(verdict.overshot, EventSample(control, events), old.beyond)
        replaced = choose(verdict.overshot & old.closed, old.beyond, old.replaced)

        # Once the base lands on an event, a negative control puts the far end out of use.
        landed = verdict.accepted & _any(map(_has_happened, events.each()))
        return Bracket(
            base=computed_once(base),
            beyond=beyond._replace(control=jnp.where(landed, -1.0, beyond.control)),
            beyond_step=jnp.where(verdict.overshot, verdict.step, old.beyond_step),
            replaced=choose(verdict.accepted, old.base, replaced),
        )

    def next_step(self, last: _Progress, trial: Trial, verdict: _Verdict) -> Array:
        """Double the step after an accepted trial, within its limits; halve it after a failure."""
        control = last.corrector.control
        longest = jnp.where(control > 0, self.growth * control, self.first_step)
        if trial.longest_step is not None:
            longest = jnp.minimum(longest, trial.longest_step)
        grown = jnp.where(verdict.accepted, jnp.minimum(2 * last.step, longest), last.step)
        return jnp.where(verdict.failed, verdict.step / 2, grown)

    def next_control(self, bracket: Bracket, step: Array, verdict: _Verdict) -> Array:
        """A control inside the bracket; or one step beyond the base, if no event is bracketed."""
        low = bracket.base.control
        high = bracket.beyond.control
        width = high - low
        margin = _MARGIN * verdict.resolution
        inside = jnp.clip(first_crossing(bracket), low + margin, high - margin)

        # A long step may have found another branch, so its point is solved again from nearer by.
        is_doubtful = width < bracket.beyond_step / _RETRY_RATIO
        inside = jnp.where((width <= _NARROWEST_BRACKET * margin) | is_doubtful, high, inside)
        return computed_once(jnp.where((width > 0) & ~verdict.failed, inside, low + step))


class _EventRecorder(Pytree):
    """The rules that turn accepted trials into a ``PathResult``. See ``follow``."""

    drop: Array
    exact_end: bool = static()

    def events_at(self, trial: Trial, result: PathResult, base: Events | None = None) -> Events:
        """The events at a trial. The peak is inactive if a ``base`` is given that is past it."""
        highest = result.peak.load
        drop = jnp.where(highest > event_tolerance(), self.drop * highest - trial.load, _INACTIVE)
        if trial.may_drop is not None:
            drop = jnp.minimum(drop, trial.may_drop)
        if not self.exact_end:
            # With the value zero, any trial beyond the drop counts as having landed on it.
            drop = jnp.where(drop < 0, _INACTIVE, 0.0)
        may_peak = base is None or _is_before_peak(base)
        return Events(
            ends=(*trial.ends, drop),
            peak=jnp.where(may_peak, trial.peak, _INACTIVE),
            mark=None if trial.mark is None else jnp.where(result.mark.hit, _INACTIVE, trial.mark),
        )

    def record(
        self, result: PathResult, trial: Trial, events: Events, snapped_down: Array
    ) -> PathResult:
        """The result once the base has moved to this trial."""
        old_base = result.end
        end = Waypoint(trial.state, trial.load, hit=_any(map(_has_happened, events.ends)))
        ending = result.ending
        for index, event in reversed(list(enumerate(events.ends))):  # so that the first one wins
            ending = jnp.where(_has_happened(event), index, ending)

        # The highest load may be at a peak, or at the end of a path that is still rising.
        peaked = _has_happened(events.peak) | snapped_down
        is_candidate = (peaked & trial.peak_counts) | (end.hit & (trial.peak < 0))
        # If the trial lies on the far side of a kink or of a snap, the peak is at the old base.
        top = choose(snapped_down | _is_well_past(events.peak), old_base, end)
        is_highest = top.load >= result.peak.load - event_tolerance() / _EQUAL_PEAKS
        is_new_peak = computed_once(is_candidate & is_highest)
        peak = choose(is_new_peak, top._replace(hit=peaked), result.peak)

        mark = result.mark
        if events.mark is not None:
            marked = _has_happened(events.mark)
            mark = choose(marked, end._replace(hit=marked), mark)

        snapped = result.snapped
        if self.exact_end:
            # If a snap leads past an end, the path ends just before that snap.
            load_jumped = jnp.abs(trial.load - old_base.load) > _LEAST_JUMP * jnp.abs(trial.load)
            past_an_end = end.hit & load_jumped & _any(map(_is_well_past, events.ends))
            past_the_drop = snapped_down & trial.allows_drop & (trial.load < self.drop * peak.load)
            snapped = past_an_end | past_the_drop
            end = choose(snapped, old_base._replace(hit=snapped), end)
        return result._replace(end=end, ending=ending, snapped=snapped, mark=mark, peak=peak)

    def end_if_stalled(self, result: PathResult, trial: Trial, is_stalled: Array) -> PathResult:
        """Count a path that stalls below its peak as dropped. Only a higher peak was sought."""
        is_below_peak = result.peak.hit & (result.end.load <= result.peak.load)
        by_drop = jnp.full_like(result.ending, len(trial.ends))
        ended = result._replace(end=result.end._replace(hit=is_below_peak), ending=by_drop)
        return choose(is_stalled & is_below_peak, ended, result)

    def end_if_snapping(self, result: PathResult, must_snap: Array) -> PathResult:
        """End the path at its base, if only a snap could lead on from there."""
        ended = result._replace(end=result.end._replace(hit=must_snap), snapped=must_snap)
        return choose(must_snap, ended, result)


class _Follower(Pytree):
    """The loop of ``follow``: its first state, and one turn."""

    path: Path
    start: Any
    steps: _StepControl
    recorder: _EventRecorder

    def first_guess(self) -> Any:
        """The guess for the first trial, which is at a control of zero."""
        no_rate = jax.tree.map(jnp.zeros_like, self.start)
        return self.path.predict(self.start, no_rate, jnp.zeros_like(self.steps.first_step))

    def initial(self, like: Trial, rough_residual: float) -> _Progress:
        """The state before the first trial of a pass. ``like`` shows which events the path has."""
        zero = jnp.zeros_like(self.steps.first_step)
        false = zero != 0
        inactive = zero + _INACTIVE
        events = Events(
            ends=(inactive,) * (len(like.ends) + 1),
            peak=inactive,
            mark=None if like.mark is None else inactive,
        )
        base = EventSample(control=zero, events=events)
        not_hit = Waypoint(state=self.start, load=zero, hit=false)
        return _Progress(
            corrector=_Corrector(zero, self.first_guess(), residual=zero + jnp.inf, setbacks=zero),
            step=self.steps.first_step,
            base_rate=jax.tree.map(jnp.zeros_like, self.start),
            base_slope=zero,
            base_is_full=zero == 0,
            bracket=Bracket(base=base, beyond=base, beyond_step=zero, replaced=base),
            rough_residual=zero + rough_residual,
            result=PathResult(
                end=not_hit,
                ending=zero.astype(jnp.int32),
                snapped=false,
                mark=not_hit,
                peak=not_hit,
                evaluations=zero,
            ),
            stopped=false,
        )

    def advance(self, last: _Progress) -> _Progress:
        """Make one trial, and then prepare its correction or the prediction of another point."""
        control = last.corrector.control
        base_events = last.bracket.base.events
        trial = computed_once(self.path.correct(last.corrector.guess, control))
        events = computed_once(self.recorder.events_at(trial, last.result, base_events))
        verdict = self.steps.judge(last, trial, events)

        # An accepted trial becomes the base.
        recorded = self.recorder.record(last.result, trial, events, verdict.snapped_down)
        result = choose(verdict.accepted, recorded, last.result)
        rate = choose(verdict.accepted, trial.rate, last.base_rate)
        slope = jnp.where(verdict.accepted, trial.slope, last.base_slope)
        is_full = trial.residual <= event_tolerance() / _FULL_SOLUTION
        # What was just recorded changes the events: a new peak moves the drop, and a mark is spent.
        events_as_base = self.recorder.events_at(trial, result)
        bracket = self.steps.moved_bracket(last, verdict, events, events_as_base)

        # The next trial is either a prediction at a new control, or a correction at this one.
        step = self.steps.next_step(last, trial, verdict)
        new_control = self.steps.next_control(bracket, step, verdict)
        prediction = self.path.predict(result.end.state, rate, new_control - bracket.base.control)
        predicted = _Corrector(new_control, prediction, residual=jnp.inf, setbacks=0.0)
        corrected = _Corrector(control, trial.next_guess, trial.residual, verdict.setbacks)

        result, is_stuck = self._after_failure(last, trial, verdict, result)
        result = result._replace(evaluations=result.evaluations + 1)
        after = _Progress(
            corrector=choose(verdict.converged | verdict.failed, predicted, corrected),
            step=step,
            base_rate=rate,
            base_slope=slope,
            base_is_full=jnp.where(verdict.accepted, is_full, last.base_is_full),
            bracket=bracket,
            rough_residual=last.rough_residual,
            result=result,
            stopped=result.end.hit | is_stuck | (result.evaluations >= _MOST_EVALUATIONS),
        )

        # A rough base may really lie past an event or a sharp turn. Then the second pass begins.
        base_was_past_event = verdict.accepted & verdict.is_past_event & ~last.base_is_full
        starts_again = (is_stuck | base_was_past_event) & (last.rough_residual > 0)
        return choose(computed_once(starts_again), self.initial(trial, 0.0), after)

    def _after_failure(
        self, last: _Progress, trial: Trial, verdict: _Verdict, result: PathResult
    ) -> tuple[PathResult, Array]:
        """End a path whose failed step shows a proper end; and say whether it is stuck instead."""
        is_tiny = ~(verdict.step > _STUCK_STEP * verdict.resolution)  # true for NaN too
        if not self.recorder.exact_end:
            is_stalled = verdict.failed & (verdict.step < last.corrector.control / _STALLED_RATIO)
            result = self.recorder.end_if_stalled(result, trial, is_stalled)
            return result, verdict.failed & is_tiny & ~result.end.hit

        # If a full solution is unstable, and even the shortest step from it fails, there is a snap.
        is_stuck = verdict.failed & is_tiny & ~result.end.hit
        must_snap = is_stuck & last.base_is_full & (last.bracket.base.events.peak > 0)
        return self.recorder.end_if_snapping(result, must_snap), is_stuck & ~must_snap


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
) -> PathResult:
    """Follow a path from the state ``start`` until an event ends it.

    Stepping, correcting and closing in on events share one loop. So the equations are compiled
    once, and a case that is ahead of its batch goes on without waiting for the others.

    Args:
        path: The equations. They must have no derivatives: use ``jax.lax.stop_gradient``.
        start: The state at a control of zero. It is corrected like any other guess.
        first_step: The length of the first step of the control.
        growth: A later step is at most this share of the control.
        patience: The step is halved once this many corrections have failed to halve the residual.
        drop: The path also ends where the load falls to this share of its highest peak. With
            minus infinity, it never does.
        exact_end: Whether the exact point of that drop is wanted. If not, the path past a peak only
            looks for a higher one: it ends anywhere beyond the drop, or where it stalls. Only
            with an exact end does a path stop at a snap, and report it.
        wanted: Whether this case needs the path at all. If not, it stays at the start.
    """
    first_step = as_float(first_step)
    follower = _Follower(
        path=path,
        start=jax.tree.map(as_float, start),
        steps=_StepControl(first_step, growth, patience, exact_end),
        recorder=_EventRecorder(jnp.full_like(first_step, drop), exact_end),
    )
    like = jax.eval_shape(path.correct, follower.first_guess(), first_step)
    initial = follower.initial(like, _ROUGH_RESIDUAL)
    initial = initial._replace(stopped=initial.stopped | jnp.logical_not(wanted))
    return jax.lax.while_loop(lambda progress: ~progress.stopped, follower.advance, initial).result
