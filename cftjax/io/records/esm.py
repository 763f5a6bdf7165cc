"""ASCII files of the Engineering Strong-Motion database (ESM), with a DYNA header."""

import re

from cftjax.errors import InputError
from cftjax.io.records.fortran import running_values
from cftjax.io.records.trace import (
    Component,
    Trace,
    check_one_component,
    is_number,
    number,
    positive,
    whole,
    wrong_kind,
)
from cftjax.io.records.units import acceleration_factor, stated_unit

_HEADER_LINES = 100  # at the most; the usual header has 64
_FIELD = re.compile(r"\s*([A-Z][A-Z0-9_/^]*):(.*)")
_DIRECTIONS = {"N": ("NS", "N-S"), "E": ("EW", "E-W"), "Z": ("UD", "U-D")}
_DURATION_STEPS = 2  # by which the stated duration may differ from the count times the step


def _fields(lines: list[str]) -> dict[str, tuple[str, int]]:
    """The text after each label, and its line."""
    numbered = enumerate(map(_FIELD.fullmatch, lines[:_HEADER_LINES]), 1)
    return {found[1]: (found[2].strip(), place) for place, found in numbered if found}


def matches(lines: list[str]) -> bool:
    """Whether the file has this format's header, even a damaged one."""
    labels = {"EVENT_NAME", "SAMPLING_INTERVAL_S", "NDATA", "DATA_TYPE", "USER5"}
    return len(labels & _fields(lines).keys()) >= 3


def _check_kind(text: str, line: int) -> None:
    if "SPECTR" in text.upper() or text.upper() in ("VELOCITY", "DISPLACEMENT"):
        raise wrong_kind(text, line)
    if not text.upper().startswith("ACC"):
        raise InputError(f"line {line}: DATA_TYPE should be ACCELERATION, not {text[:40]!r}")


def _optional(fields: dict[str, tuple[str, int]], label: str) -> float | None:
    text, line = fields.get(label, ("", 0))
    return number(text, line) if is_number(text) else None


def read(lines: list[str], component: Component) -> Trace:
    """The file's one component."""
    fields = _fields(lines)
    end = max(place for _, place in fields.values())
    fields = {label: field for label, field in fields.items() if field[0]}
    if "DATA_TYPE" in fields:
        _check_kind(*fields["DATA_TYPE"])
    for label in ("SAMPLING_INTERVAL_S", "NDATA"):
        if label not in fields:
            raise InputError(f"the ESM header gives no {label}")
    stream = fields.get("STREAM", ("", 0))[0].upper()
    check_one_component(component, "ESM", (stream, stream[-1:], *_DIRECTIONS.get(stream[-1:], ())))
    unit = stated_unit(*fields["UNITS"]) if "UNITS" in fields else None
    dt = positive(*fields["SAMPLING_INTERVAL_S"], "SAMPLING_INTERVAL_S")
    count = whole(*fields["NDATA"], "NDATA")
    values = running_values(lines, end, count, f"NDATA on line {fields['NDATA'][1]}")

    peak, duration = (_optional(fields, label) for label in ("PGA_CM/S^2", "DURATION_S"))
    doubts = []
    if duration and abs(duration - count * dt) > _DURATION_STEPS * dt:
        doubts.append(f"lasts {count * dt:g} s, but DURATION_S in its header is {duration:g}")
    return Trace(
        values=values,
        unit=unit,
        dt=dt,
        peak=None if peak is None else abs(peak) * acceleration_factor("gal"),
        doubts=tuple(doubts),
    )
