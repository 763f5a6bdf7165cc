"""``cftjax.read_record``: from a file of any format to a checked ``Record``."""

import math
import numbers
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import get_args

import numpy as np

from cftjax._numerics.constants import GRAVITY
from cftjax.errors import InputError, listed, naming, one_of, warn
from cftjax.io.encodings.detection import find_encoding
from cftjax.io.files import read_bytes
from cftjax.io.records import plain
from cftjax.io.records.agencies import agency_reader
from cftjax.io.records.trace import STEP_TOLERANCE, Component, Trace, rises, rises_evenly
from cftjax.io.units import acceleration_factor, plain_text
from cftjax.motions.record import Record, positive_number

_MAX_BYTES = 100_000_000
_HEAD_BYTES = 8192  # an agency's header shows itself within these
# Other suffixes stay in the record's name, because K-NET's suffixes tell its components apart.
_SUFFIXES = (".at2", ".csv", ".tsv", ".txt", ".dat", ".acc", ".prn", ".v2", ".smc")

_LARGEST_PEAK = 5 * GRAVITY
_FAINTEST_PEAK = 10.0  # mm/s²; a record in g that is read as gal is usually below this
_PEAK_SHARE = 0.05  # by which a header may have rounded the peak
_LONGEST_STEP = 0.5  # s
_FEWEST_POINTS = 10  # a ground motion of this many points should change sign
_NEARLY_ZERO = 1e-6  # of the peak

# These formats are not read. They are refused by name, so that none passes for plain numbers.
_ARCHIVE_SIGNATURES = (b"PK\x03\x04", b"\x1f\x8b", b"\xd0\xcf\x11\xe0")  # ZIP, gzip and xls
_SAC_VERSION_BYTES = slice(304, 308)
_SAC_VERSIONS = (6, 7)
_BINARY_FORMATS = {
    "miniSEED or SEED": re.compile(rb"[0-9 \0]{6}[DRQM][ \0].{12}.{0,44}\0|MS\x03|\d{6}V 01", re.S),
    "HDF5 (such as ASDF)": re.compile(rb"\x89HDF"),
}
_SIGNATURE_LINES = 40  # the formats below show themselves within this many lines
_TEXT_FORMATS = {
    "COSMOS": r"\(Format v\d+\.\d+ with +\d+ text lines\)",
    "GeoNet (New Zealand)": r"^ *(?:un)?corrected accelerogram.*(?:GNS|Geological and Nuclear)",
    "BHRC (Iran)": r"^\W*VOL\dDS\b",
    "CSMIP V1 (uncorrected)": r"\A\s*uncorrected accelerogram(?s:.*)\bchan +\d+ *:",
    "CSMIP V3 (spectra)": r"\A\s*response and fourier amplitude spectra",
    "UNAM (Mexico)": r"^ *ARCHIVO ESTANDAR DE ACELERACION",
    "SAC (as text)": r"^(?: *-12345\.0*){2}(?s:.*)^ *-12345 +-12345\b",
    "SLIST or TSPAIR": r"\A\s*TIMESERIES \S+, \d+ samples",
    "XML": r"\A\s*<\?xml",
}
# These have plain columns under their headers. Each has a pattern, and its order of components.
_FORMATS_WITH_COLUMNS = {
    "CWB (Taiwan)": (
        r"^#StationCode:(?s:.*)^#(?:SampleRate|DataSequence)",
        "as #DataSequence says",
    ),
    "AFAD (Turkey)": (r"^ *STRONG GROUND MOTION RECORDS OF TURK", "as their headings say"),
}
_EXPORT_ADVICE = (
    "with its publisher's tools, export one component of the acceleration as two columns, "
    "headed with their units"
)


def _unread_format(name: str, advice: str = _EXPORT_ADVICE) -> InputError:
    return InputError(f"is in the {name} format, which cftjax does not read; {advice}")


def _refuse_binary_formats(raw: bytes) -> None:
    """Refuse an archive, a workbook or a seismologist's binary file."""
    if raw.startswith(_ARCHIVE_SIGNATURES):
        raise InputError("is an archive or a workbook; unpack it, or save the sheet as CSV")
    for name, pattern in _BINARY_FORMATS.items():
        if pattern.match(raw):
            raise _unread_format(name)
    version = raw[_SAC_VERSION_BYTES]
    in_either_order = {int.from_bytes(version, "little"), int.from_bytes(version, "big")}
    if in_either_order.intersection(_SAC_VERSIONS):
        raise _unread_format("SAC")


def _refuse_text_formats(lines: list[str], *, columns_described: bool) -> None:
    """Refuse a text file in an agency's format that is not read.

    ``columns_described`` says that the user gave the unit and the component. That is enough to read
    a format that has plain columns.
    """
    filled = [text for text in lines[: 2 * _SIGNATURE_LINES] if text.strip()]
    head = "\n".join(filled[:_SIGNATURE_LINES])
    for name, pattern in _TEXT_FORMATS.items():
        if re.search(pattern, head, re.I | re.M):
            raise _unread_format(name)
    for name, (pattern, order) in _FORMATS_WITH_COLUMNS.items():
        if not columns_described and re.search(pattern, head, re.I | re.M):
            raise _unread_format(
                name,
                f"to read its numbers as plain columns, give the unit that its header states, and "
                f"component, counting the accelerations from 1 {order}",
            )


def _split_lines(text: str) -> list[str]:
    text = text.rstrip("\x1a")  # MS-DOS marks the end of a file so
    lines = text.replace("\r\n", "\n").replace("\r", "\n").split("\n")
    return [line if line.isascii() else plain_text(line) for line in lines]


def _read_lines(path: Path, encoding: str | None, *, columns_described: bool) -> list[str]:
    """The lines of a file in plain characters, unless it is in a format that is not read."""
    raw = read_bytes(path, _MAX_BYTES, "cut out the event")
    _refuse_binary_formats(raw)
    head = _split_lines(raw[:_HEAD_BYTES].decode("utf-8-sig", "replace"))
    _refuse_text_formats(head, columns_described=columns_described)
    if not encoding and agency_reader(head):
        # All that is read of these formats is ASCII, so a station's name must not stop them.
        codec = "utf-8-sig"
    else:
        advice = 'give encoding, as "shift-jis" or "windows-1252", or save the file as UTF-8'
        codec = find_encoding(raw, encoding, advice)
    lines = _split_lines(raw.decode(codec, "replace"))
    if not any(map(str.strip, lines)):
        raise InputError("is empty")
    _refuse_text_formats(lines, columns_described=columns_described)  # UTF-16 is decoded only now
    return lines


def _refuse_times_among_values(trace: Trace) -> None:
    """Refuse values of which every other one is a time."""
    halves = (trace.values[::2], trace.values[1::2])
    alternates = any(map(rises_evenly, halves)) and not all(map(rises, halves))
    if alternates and trace.values.min() < 0 and len(halves[1]) >= _FEWEST_POINTS:
        raise InputError("every other value is a time; write each time and its value on a line")


def _scale_and_step(trace: Trace, unit: str | None, dt: float | None) -> tuple[float, float]:
    """The factor to mm/s² and the time step, from the file or else from the caller.

    Where both the file and the caller state one of them, they must agree.
    """
    scales = [acceleration_factor(stated) for stated in (trace.unit, unit) if stated is not None]
    steps = [stated for stated in (trace.dt, dt) if stated is not None]
    possible = [acceleration_factor(named) for named in trace.possible_units]
    faults = []
    if possible and not any(math.isclose(one, scale) for one in possible for scale in scales):
        names = listed([*map(repr, trace.possible_units)])
        faults.append(f"its header names {names}; give unit as the one that the values are in")
    elif not scales:
        faults.append('does not state its unit; give unit, such as "g", "gal" or "m/s2"')
    elif not math.isclose(scales[0], scales[-1]):
        faults.append(
            f"is in {trace.unit!r}, but unit is given as {unit!r}; "
            f"unless the file is wrong, leave unit out"
        )
    if not steps:
        faults.append("does not state its time step; give dt, in seconds")
    elif not math.isclose(steps[0], steps[-1], rel_tol=STEP_TOLERANCE):
        faults.append(
            f"has steps of {trace.dt:g} s, but dt is given as {dt:g}; "
            f"unless the file is wrong, leave dt out"
        )
    if faults:
        raise InputError("\n".join(faults))
    return scales[0], steps[0]


def _warnings_about(record: Record, trace: Trace) -> Iterator[str]:
    """The signs that a record, though it could be read, is not the ground motion that was meant."""
    yield from trace.warnings
    peak = record.pga
    if peak > _LARGEST_PEAK:
        yield f"its peak of {peak / GRAVITY:.4g} g is beyond any earthquake; check the unit"
    elif trace.unit is None and 0 < peak < _FAINTEST_PEAK:
        yield f"its peak is only {peak / GRAVITY:.2g} g; check the unit"
    if trace.peak and not math.isclose(peak, trace.peak, rel_tol=_PEAK_SHARE):
        yield (
            f"its peak is {peak / GRAVITY:.4g} g, but its header states "
            f"{trace.peak / GRAVITY:.4g} g; check the unit, and whether the values were scaled"
        )
    # A spectrum of displacement starts from zero. A pulse also ends there, and gets no warning.
    after_first = record.acceleration[1:]
    if len(after_first) >= _FEWEST_POINTS and np.all(after_first > _NEARLY_ZERO * peak):
        yield "its values are all above zero; it may be a spectrum, or have an offset"
    if record.dt > _LONGEST_STEP:
        yield f"steps of {record.dt:g} s are too long for an earthquake; dt is in seconds"
    step = trace.possible_step
    if step and not math.isclose(step, record.dt, rel_tol=STEP_TOLERANCE):
        yield f"dt is {record.dt:g} s, but the {step:g} in its header may be the time step"


def _record_name(path: Path, label: str) -> str:
    name = path.stem if path.suffix.lower() in _SUFFIXES else path.name
    return f"{name}-{label}" if label else name


def _check_arguments(component: Component, encoding: str | None, layout: str | None) -> None:
    if isinstance(component, bool) or not isinstance(component, str | numbers.Integral | None):
        raise InputError(f"component must be a heading or a whole number, not {component!r}")
    if not isinstance(encoding, str | None):
        raise InputError(f"{encoding!r} is not the name of an encoding")
    if layout is not None:
        one_of("layout", layout, get_args(plain.Layout))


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
        _check_arguments(component, encoding, layout)
        dt = None if dt is None else positive_number("dt", dt)
        columns_described = unit is not None and component is not None
        lines = _read_lines(Path(path), encoding, columns_described=columns_described)
        with np.errstate(over="ignore", invalid="ignore"):
            read = agency_reader(lines)
            trace = read(lines, component) if read else plain.read_plain(lines, component, layout)
            _refuse_times_among_values(trace)
            scale, step = _scale_and_step(trace, unit, dt)
            record = Record(trace.values * scale, step, _record_name(Path(path), trace.label))
    for warning in _warnings_about(record, trace):
        warn(f"{path}: {warning}")
    return record
