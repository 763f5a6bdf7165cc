"""A file of any of the formats, as a ``Record``."""

import math
import numbers
import os
from collections.abc import Callable
from pathlib import Path
from typing import get_args

import numpy as np

from cftjax.errors import InputError, listed, naming, one_of, warn
from cftjax.io.encodings.detection import find_encoding
from cftjax.io.files import read_bytes
from cftjax.io.records import csmip, esm, jma, knet, peer, plain, smc, unread
from cftjax.io.records.plausibility import check_no_times, doubts_about
from cftjax.io.records.trace import STEP_TOLERANCE, Component, Trace
from cftjax.io.records.units import acceleration_factor
from cftjax.io.units import plain_text
from cftjax.motions.record import Record, positive_number

_MAX_BYTES = 100_000_000
_HEAD_BYTES = 8192
# Other suffixes stay in the name, as K-NET's tell the components apart.
_SUFFIXES = (".at2", ".csv", ".tsv", ".txt", ".dat", ".acc", ".prn", ".v2", ".smc")
_UNLESS = "unless the file is wrong, leave"
_PUBLISHED = (knet, jma, esm, smc, csmip, peer)


def _lines(text: str) -> list[str]:
    text = text.rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    return [line if line.isascii() else plain_text(line) for line in text.split("\n")]


def _published_format(lines: list[str]) -> Callable[[list[str], Component], Trace] | None:
    return next((each.read for each in _PUBLISHED if each.matches(lines)), None)


def _text(raw: bytes, encoding: str | None, *, columns_described: bool) -> str:
    unread.refuse_binary(raw)
    # The published formats need nothing that is not ASCII, so a station's name cannot stop them.
    head = _lines(raw[:_HEAD_BYTES].decode("utf-8-sig", "replace"))
    unread.refuse_text(head, columns_described=columns_described)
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
        unread.refuse_text(lines, columns_described=described)  # now that UTF-16 is decoded too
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
