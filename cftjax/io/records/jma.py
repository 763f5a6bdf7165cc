"""Strong-motion CSV files of the Japan Meteorological Agency (JMA)."""

import re

from cftjax.errors import InputError
from cftjax.io.records import columns
from cftjax.io.records.grid import as_grid, read_rows
from cftjax.io.records.trace import HEAD_LINES, Component, Trace, positive
from cftjax.io.records.units import stated_unit


def _field(lines: list[str], label: str) -> tuple[str, int] | None:
    """The text after a label, and its line. A spreadsheet may have added quotes and cells."""
    for place, line in enumerate(lines[:HEAD_LINES], 1):
        if found := re.match(rf'[\s",;]*{label}\s*=([^",;\t]*)', line):
            return found[1].strip(), place
    return None


def _needed(lines: list[str], label: str) -> tuple[str, int]:
    if (found := _field(lines, label)) is None:
        raise InputError(f"the JMA header has no line {label!r}")
    return found


def matches(lines: list[str]) -> bool:
    """Whether the file has this format's header, even a damaged one."""
    return sum(bool(_field(lines, x)) for x in ("SITE CODE", "SAMPLING RATE", "INITIAL TIME")) >= 2


def read(lines: list[str], component: Component) -> Trace:
    """One of the three components: NS, unless another is asked for."""
    text, place = _needed(lines, "SAMPLING RATE")
    rate = positive(text.lower().removesuffix("hz").strip(), place, "SAMPLING RATE")
    text, place = _needed(lines, "UNIT")
    unit = stated_unit(text.partition("(")[0].strip(), place)
    grid = as_grid(read_rows(lines))
    if not any(grid.headings):
        raise InputError(f"line {grid.lines[0]}: the values should follow the headings NS,EW,UD")
    places = list(range(len(grid.headings)))
    column = columns.choose(grid, places, "NS" if component is None else component)
    return Trace(values=grid.values(column), unit=unit, dt=1 / rate, label=grid.headings[column])
