"""Formats that cftjax knows by sight and does not read, so that none passes for plain numbers."""

import re

from cftjax.errors import InputError

_HEAD_LINES = 40
_SAC_VERSION = slice(304, 308)  # the bytes of the header that hold its version
_SAC_VERSIONS = (6, 7)
_BINARY = {
    "miniSEED or SEED": re.compile(rb"[0-9 \0]{6}[DRQM][ \0].{12}.{0,44}\0|MS\x03|\d{6}V 01", re.S),
    "HDF5 (such as ASDF)": re.compile(rb"\x89HDF"),
}
_TEXT = {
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
# These hold plain columns under their headers, in this order.
_WITH_COLUMNS = {
    "CWB (Taiwan)": (
        r"^#StationCode:(?s:.*)^#(?:SampleRate|DataSequence)",
        "as #DataSequence says",
    ),
    "AFAD (Turkey)": (r"^ *STRONG GROUND MOTION RECORDS OF TURK", "as their headings say"),
}


def _refusal(name: str, advice: str = "") -> InputError:
    advice = advice or (
        "with its publisher's tools, export one component of the acceleration as two columns, "
        "headed with their units"
    )
    return InputError(f"is in the {name} format, which cftjax does not read; {advice}")


def refuse_binary(raw: bytes) -> None:
    """Refuse an archive, a workbook or a seismologist's binary file, by name."""
    if raw.startswith((b"PK\x03\x04", b"\x1f\x8b", b"\xd0\xcf\x11\xe0")):
        raise InputError("is an archive or a workbook; unpack it, or save the sheet as CSV")
    for name, pattern in _BINARY.items():
        if pattern.match(raw):
            raise _refusal(name)
    version = raw[_SAC_VERSION]
    numbers = (int.from_bytes(version, "little"), int.from_bytes(version, "big"))
    if any(number in _SAC_VERSIONS for number in numbers):
        raise _refusal("SAC")


def refuse_text(lines: list[str], *, columns_described: bool) -> None:
    """Refuse another agency's text file, by name.

    With ``columns_described`` the user has given the unit and the component, which is enough for
    the formats that hold plain columns.
    """
    head = "\n".join([line for line in lines[: 2 * _HEAD_LINES] if line.strip()][:_HEAD_LINES])
    for name, pattern in _TEXT.items():
        if re.search(pattern, head, re.I | re.M):
            raise _refusal(name)
    for name, (pattern, order) in _WITH_COLUMNS.items():
        if not columns_described and re.search(pattern, head, re.I | re.M):
            raise _refusal(
                name,
                f"to read its numbers as plain columns, give the unit that its header states, and "
                f"component, counting the accelerations from 1 {order}",
            )
