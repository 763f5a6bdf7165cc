"""Signs that a file was read as it asked, and still is not the ground motion that was meant."""

import math

import numpy as np

from cftjax._numerics.constants import GRAVITY
from cftjax.errors import InputError
from cftjax.io.records.times import rises, rises_evenly
from cftjax.io.records.trace import STEP_TOLERANCE, Trace
from cftjax.motions.record import Record

_LARGEST_PEAK = 5 * GRAVITY
_FAINTEST_PEAK = 10.0  # mm/s²; a record in g that is read as gal is usually below this
_LONGEST_STEP = 0.5  # s
_PEAK_SHARE = 0.05  # by which a header may have rounded the peak
_FEWEST_POINTS = 10  # that should change sign
_NEARLY_ZERO = 1e-6  # of the peak


def check_no_times(trace: Trace) -> None:
    """Refuse values of which every other one is a time."""
    halves = trace.values[::2], trace.values[1::2]
    alternates = any(map(rises_evenly, halves)) and not all(map(rises, halves))
    if alternates and trace.values.min() < 0 and len(halves[1]) >= _FEWEST_POINTS:
        raise InputError("every other value is a time; write each time and its value on a line")


def _peak_doubts(record: Record, trace: Trace) -> list[str]:
    peak, doubts = record.pga, []
    if peak > _LARGEST_PEAK:
        doubts.append(
            f"its peak of {peak / GRAVITY:.4g} g is beyond any earthquake; check the unit"
        )
    elif trace.unit is None and 0 < peak < _FAINTEST_PEAK:
        doubts.append(f"its peak is only {peak / GRAVITY:.2g} g; check the unit")
    if trace.peak and not math.isclose(peak, trace.peak, rel_tol=_PEAK_SHARE):
        doubts.append(
            f"its peak is {peak / GRAVITY:.4g} g, but its header states "
            f"{trace.peak / GRAVITY:.4g} g; check the unit, and whether the values were scaled"
        )
    return doubts


def doubts_about(record: Record, trace: Trace) -> list[str]:
    """What to warn of in a record that was made from this trace."""
    doubts = [*trace.doubts, *_peak_doubts(record, trace)]
    # A spectrum of displacement starts from zero, and a pulse also ends there.
    after_first = record.acceleration[1:]
    if len(after_first) >= _FEWEST_POINTS and np.all(after_first > _NEARLY_ZERO * record.pga):
        doubts.append("its values are all above zero; it may be a spectrum, or have an offset")
    if record.dt > _LONGEST_STEP:
        doubts.append(f"steps of {record.dt:g} s are too long for an earthquake; dt is in seconds")
    step = trace.possible_step
    if step and not math.isclose(step, record.dt, rel_tol=STEP_TOLERANCE):
        doubts.append(f"dt is {record.dt:g} s, but the {step:g} in its header may be the time step")
    return doubts
