"""A file of any of the formats, as a ``Record``."""

import math
import numbers
import os
from collections.abc import Callable
from pathlib import Path
from typing import get_args

import numpy as np

from cftjax._numerics.constants import GRAVITY
from cftjax.errors import InputError, listed, naming, one_of, warn
from cftjax.io.encodings.detection import find_encoding
from cftjax.io.files import read_bytes
from cftjax.io.records import agencies, plain
from cftjax.io.records.trace import STEP_TOLERANCE, Component, Trace, rises, rises_evenly
from cftjax.io.units import acceleration_factor, plain_text
from cftjax.motions.record import Record, positive_number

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


_MAX_BYTES = 100_000_000
_HEAD_BYTES = 8192
# Other suffixes stay in the name, as K-NET's tell the components apart.
_SUFFIXES = (".at2", ".csv", ".tsv", ".txt", ".dat", ".acc", ".prn", ".v2", ".smc")
_UNLESS = "unless the file is wrong, leave"
_PUBLISHED = (
    (agencies.is_knet, agencies.read_knet),
    (agencies.is_jma, agencies.read_jma),
    (agencies.is_esm, agencies.read_esm),
    (agencies.is_smc, agencies.read_smc),
    (agencies.is_csmip, agencies.read_csmip),
    (agencies.is_peer, agencies.read_peer),
)


def _lines(text: str) -> list[str]:
    text = text.rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    return [line if line.isascii() else plain_text(line) for line in text.split("\n")]


def _published_format(lines: list[str]) -> Callable[[list[str], Component], Trace] | None:
    return next((read for matches, read in _PUBLISHED if matches(lines)), None)


def _text(raw: bytes, encoding: str | None, *, columns_described: bool) -> str:
    agencies.refuse_binary(raw)
    # The published formats need nothing that is not ASCII, so a station's name cannot stop them.
    head = _lines(raw[:_HEAD_BYTES].decode("utf-8-sig", "replace"))
    agencies.refuse_text(head, columns_described=columns_described)
    if not encoding and _published_format(head):
        return raw.decode("utf-8-sig", "replace")
    advice = 'give encoding, as "shift-jis" or "windows-1252", or save the file as UTF-8'
    return raw.decode(find_encoding(raw, encoding, advice), "replace")


def _scale_and_step(trace: Trace, unit: str | None, dt: float | None) -> tuple[float, float]:
    """From the file, or else from the caller. Where both speak, they must agree."""
    scales = [acceleration_factor(x) for x in (trace.unit, unit) if x is not None]
    steps = [x for x in (trace.dt, dt) if x is not None]
    faults = []
    possible = [acceleration_factor(x) for x in trace.possible_units]
    if possible and not any(math.isclose(x, y) for x in possible for y in scales):
        names = listed([*map(repr, trace.possible_units)])
        faults.append(f"its header names {names}; give unit as the one that the values are in")
    elif not scales:
        faults.append('does not state its unit; give unit, such as "g", "gal" or "m/s2"')
    elif not math.isclose(scales[0], scales[-1]):
        faults.append(f"is in {trace.unit!r}, but unit is given as {unit!r}; {_UNLESS} unit out")
    if not steps:
        faults.append("does not state its time step; give dt, in seconds")
    elif not math.isclose(steps[0], steps[-1], rel_tol=STEP_TOLERANCE):
        faults.append(f"has steps of {trace.dt:g} s, but dt is given as {dt:g}; {_UNLESS} dt out")
    if faults:
        raise InputError("\n".join(faults))
    return scales[0], steps[0]


def read_record(
    path: str | os.PathLike[str],
    *,
    unit: str | None = None,
    dt: float | None = None,
    component: str | int | None = None,
    encoding: str | None = None,
    layout: plain.Layout | None = None,
) -> Record:
    """Read a ground acceleration, in mm/s², and name it after its file.

    The content shows the format: PEER AT2, K-NET or KiK-net, JMA CSV, ESM, CSMIP V2, USGS SMC,
    or plain numbers.

    Args:
        path: The file.
        unit: Such as ``"g"``, ``"gal"`` or ``"m/s2"``, for a file that does not state it.
        dt: The time step in s, for a file that has no times.
        component: Which of several accelerations, by heading or by number from 1; the time is not
            counted. For JMA it is ``"NS"`` (the default), ``"EW"`` or ``"UD"``. For CSMIP it is
            one of those, a channel's number, or its direction; the default is the first horizontal.
        encoding: Such as ``"shift-jis"``, if it cannot be told from the file.
        layout: For several plain numbers to a line, if the file does not show what they are:
            ``"wrapped"`` for one record that runs on from line to line, or ``"columns"``.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"expected a file's path, not {type(path).__name__}")
    with naming(path):
        if isinstance(component, bool) or not isinstance(component, str | numbers.Integral | None):
            raise InputError(f"component must be a heading or a whole number, not {component!r}")
        if not isinstance(encoding, str | None):
            raise InputError(f"{encoding!r} is not the name of an encoding")
        if layout is not None:
            one_of("layout", layout, get_args(plain.Layout))
        dt = None if dt is None else positive_number("dt", dt)
        file, described = Path(path), unit is not None and component is not None
        raw = read_bytes(file, _MAX_BYTES, "cut out the event")
        lines = _lines(_text(raw, encoding, columns_described=described))
        if not any(map(str.strip, lines)):
            raise InputError("is empty")
        agencies.refuse_text(lines, columns_described=described)  # now that UTF-16 is decoded too
        with np.errstate(over="ignore", invalid="ignore"):
            read = _published_format(lines)
            trace = read(lines, component) if read else plain.read(lines, component, layout)
            check_no_times(trace)
            scale, step = _scale_and_step(trace, unit, dt)
            name = file.stem if file.suffix.lower() in _SUFFIXES else file.name
            record = Record(trace.values * scale, step, "-".join(filter(None, (name, trace.label))))
    for doubt in doubts_about(record, trace):
        warn(f"{path}: {doubt}")
    return record
