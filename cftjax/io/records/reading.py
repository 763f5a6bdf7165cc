"""A file of any of the formats, as a ``Record``."""

import math
import numbers
import os
from collections.abc import Callable
from pathlib import Path

import numpy as np

from cftjax.errors import InputError, naming
from cftjax.io.encodings import find_encoding
from cftjax.io.files import read_bytes
from cftjax.io.records import columns, jma, knet, peer
from cftjax.io.records.trace import Component, Trace
from cftjax.io.records.units import acceleration_factor
from cftjax.io.units import plain_text
from cftjax.motions.record import Record, positive_number

_MAX_BYTES = 100_000_000
_HEAD_BYTES = 8192
_STEP_TOLERANCE = 1e-3
# Other suffixes stay in the name, as K-NET's tell the components apart.
_SUFFIXES = (".at2", ".csv", ".tsv", ".txt", ".dat", ".acc", ".prn")
_PACKED = (b"PK\x03\x04", b"\x1f\x8b", b"\xd0\xcf\x11\xe0")


def _lines(text: str) -> list[str]:
    text = text.rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    return [line if line.isascii() else plain_text(line) for line in text.split("\n")]


def _published_format(lines: list[str]) -> Callable[[list[str], Component], Trace] | None:
    return next((each.read for each in (knet, jma, peer) if each.matches(lines)), None)


def _text(raw: bytes, encoding: str | None) -> str:
    if raw.startswith(_PACKED):
        raise InputError("is an archive or a workbook; unpack it, or save the sheet as CSV")
    # The published formats need nothing that is not ASCII, so a station's name cannot stop them.
    if not encoding and _published_format(_lines(raw[:_HEAD_BYTES].decode("utf-8", "replace"))):
        return raw.decode("utf-8-sig", "replace")
    advice = 'give encoding, as "shift-jis" or "windows-1252", or save the file as UTF-8'
    return raw.decode(find_encoding(raw, encoding, advice), "replace")


def _scale_and_step(trace: Trace, unit: str | None, dt: float | None) -> tuple[float, float]:
    """From the file, or else from the caller. Where both speak, they must agree."""
    scales = [acceleration_factor(x) for x in (trace.unit, unit) if x is not None]
    steps = [x for x in (trace.dt, dt) if x is not None]
    faults = []
    if not scales:
        faults.append('does not state its unit; give unit, such as "g", "gal" or "m/s2"')
    elif not math.isclose(scales[0], scales[-1]):
        faults.append(f"is in {trace.unit!r}, but unit is given as {unit!r}; leave unit out")
    if not steps:
        faults.append("does not state its time step; give dt, in seconds")
    elif not math.isclose(steps[0], steps[-1], rel_tol=_STEP_TOLERANCE):
        faults.append(f"has steps of {trace.dt:g} s, but dt is given as {dt:g}; leave dt out")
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
) -> Record:
    """Read a ground acceleration, in mm/s², and name it after its file.

    The content shows the format: PEER AT2, K-NET or KiK-net, JMA CSV, or plain columns.

    Args:
        path: The file.
        unit: Such as ``"g"``, ``"gal"`` or ``"m/s2"``, for a file that does not state it.
        dt: The time step in s, for a file that has no times.
        component: Which of several accelerations, by heading or by number from 1; the time is not
            counted. For JMA it is ``"NS"`` (the default), ``"EW"`` or ``"UD"``.
        encoding: Such as ``"shift-jis"``, if it cannot be told from the file.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"expected a file's path, not {type(path).__name__}")
    with naming(path):
        if isinstance(component, bool) or not isinstance(component, str | numbers.Integral | None):
            raise InputError(f"component must be a heading or a whole number, not {component!r}")
        if not isinstance(encoding, str | None):
            raise InputError(f"{encoding!r} is not the name of an encoding")
        dt = None if dt is None else positive_number("dt", dt)
        file = Path(path)
        lines = _lines(_text(read_bytes(file, _MAX_BYTES, "cut out the event"), encoding))
        if not any(map(str.strip, lines)):
            raise InputError("is empty")
        with np.errstate(over="ignore", invalid="ignore"):
            trace = (_published_format(lines) or columns.read)(lines, component)
            scale, step = _scale_and_step(trace, unit, dt)
            name = file.stem if file.suffix.lower() in _SUFFIXES else file.name
            return Record(trace.values * scale, step, "-".join(filter(None, (name, trace.label))))
