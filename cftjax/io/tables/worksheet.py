"""The cells of one sheet of a workbook, with what their number formats say of them.

Each format of workbook has a reader of its own, which fills a ``Worksheet``. python-calamine reads
all three formats, but gives no number formats and no superscripts. A size that is shown as "60 cm"
would then pass for 60 mm, and 36.5 with the mark of a footnote for 36.51.
"""

import dataclasses
import functools
import io
import operator
import re
import zipfile
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

from cftjax.errors import InputError
from cftjax.io.files import MAX_FILE_BYTES
from cftjax.io.tables.header import Merged
from cftjax.io.tables.numerals import as_superscript
from cftjax.io.units import is_plain_unit, is_unit, renamed_unit, unit_text

Place: TypeAlias = tuple[int, int]
"""A row's number from 1, and a column's place from 0."""

# The parts of a number format in Excel's syntax, such as #,##0.0 "kN";[Red]-0.0
_TOKEN = re.compile(r'"[^"]*"?|\[[^\]]*\]|[\\_*].|(?i:general|standard)|G/標準|[eE][-+]|.', re.S)
_PLACEHOLDER = re.compile(r"[#0?]|(?i:general|standard)|G/標準|[eE][-+]")
_CONDITION = re.compile(r"\[(<=|>=|<>|<|>|=) *(-?\d+\.?\d*)\]")
_CURRENCY = re.compile(r"\[\$([^-\]]*)[^\]]*\]")
_COMPARISONS = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "=": operator.eq,
    "<>": operator.ne,
}
# After a scaled number these say "thousand" or "million", and not kip, kelvin or metre.
_MULTIPLIER = re.compile(r"[kKmM]|MM|Tsd\.?|Mio\.?|千|百万")


class Display(NamedTuple):
    """How one number is shown.

    Attributes:
        suffix: The text beside the number, which may be a unit.
        divisor: What the number is divided by. It is 1,000 for the format ``#,##0,``.
        percent: Whether the number is a fraction that is shown times 100.
        digits: The length to which zeros fill the number, as in the label 007. Otherwise 0.
    """

    suffix: str = ""
    divisor: float = 1.0
    percent: bool = False
    digits: int = 0


class _Section(NamedTuple):
    """The part of a number format between two semicolons.

    Attributes:
        condition: The comparison and the limit for the values that it shows, if it states them.
    """

    display: Display
    condition: tuple[str, float] | None


def _literal(token: str) -> str:
    """The text that one token shows."""
    if token[0] == '"':
        return token.strip('"')
    if token[0] == "[":  # a currency, or else a colour or a condition
        currency = _CURRENCY.fullmatch(token)
        return currency[1] if currency else ""
    if len(token) == 2:  # an escaped character, or else padding
        return token[1] if token[0] == "\\" else " "
    return token


def _shown_text(tokens: list[str]) -> str:
    """The text that tokens show, without the signs and brackets that mark a negative number."""
    text = "".join(map(_literal, tokens)).strip(" -+=:")
    if text.count(")") > text.count("("):
        text = text.rstrip(" )")
    if text.count("(") > text.count(")"):
        text = text.lstrip("( ")
    return "ft" if text == "'" else text


def _display_of_tokens(tokens: list[str]) -> Display:
    places = [place for place, token in enumerate(tokens) if _PLACEHOLDER.fullmatch(token)]
    if not places:
        return Display()
    start = places[0]
    end = places[-1] + 1
    if "/" in tokens[start : end + 1]:  # a fraction may have a fixed denominator
        while end < len(tokens) and tokens[end] in "/123456789":
            end += 1
    while end < len(tokens) and tokens[end] in ",.":
        end += 1
    # Each comma that no digit follows divides the number by 1,000.
    commas = sum(map(len, re.findall(r",+(?=\.|$)", "".join(tokens[start:end]))))
    prefix = _shown_text(tokens[:start])
    suffix = _shown_text(tokens[end:])
    shows_metres = suffix == "m" and commas == 1
    if commas and _MULTIPLIER.fullmatch(suffix) and not shows_metres:
        return Display()
    return Display(
        suffix=suffix or (prefix if is_plain_unit(prefix) else ""),
        divisor=1000.0**commas,
        percent="%" in tokens,
        digits=len(tokens) if len(tokens) > 1 and set(tokens) == {"0"} else 0,
    )


def _section(tokens: list[str]) -> _Section:
    stated = next(filter(None, map(_CONDITION.fullmatch, tokens)), None)
    condition = (stated[1], float(stated[2])) if stated else None
    return _Section(_display_of_tokens(tokens), condition)


@functools.lru_cache(maxsize=1024)
def _sections(number_format: str) -> list[_Section]:
    """The sections for numbers. A fourth section would be for text."""
    parts: list[list[str]] = [[]]
    for token in _TOKEN.findall(number_format):
        if token == ";":
            parts.append([])
        else:
            parts[-1].append(token)
    return [_section(tokens) for tokens in parts[:3]]


def _display_of(number_format: str, value: float) -> Display:
    """How a format shows a value. A zero that is shown as a dash has the unit of the others."""
    sections = _sections(number_format)
    if any(section.condition for section in sections):
        for display, condition in sections:
            if condition is None or _COMPARISONS[condition[0]](value, condition[1]):
                return display
        return Display()
    # With no conditions, the sections are for positive values, for negative ones and for zero.
    place = 0 if value > 0 else 1 if value < 0 else 2
    if place < len(sections) and sections[place].display.suffix:
        return sections[place].display
    return sections[0].display


def shows_number(number_format: str) -> bool:
    """Whether a format is a number and then letters, which a library may mistake for a date."""
    pattern = r"(\[[^\]]*\])*(General|[#0?][#0?,.]*) ?[A-Za-z]"
    return re.match(pattern, number_format) is not None


@dataclasses.dataclass
class Worksheet:
    """The cells of one sheet. A reader puts them in from left to right, and downward.

    Attributes:
        unit_names: The user's own names for units, which a number format may show.
        rows: The rows that are not empty, by their number. An empty cell is ``""``.
        displays: How each number is shown, where ``rows`` does not tell that.
        uncertain_zeros: The formulas whose saved result is 0, and may never have been calculated.
    """

    unit_names: Mapping[str, str]
    rows: dict[int, list[Any]] = dataclasses.field(default_factory=dict)
    merged: list[Merged] = dataclasses.field(default_factory=list)
    displays: dict[Place, Display] = dataclasses.field(default_factory=dict)
    uncertain_zeros: list[Place] = dataclasses.field(default_factory=list)

    def put(self, place: Place, value: Any, number_format: str = "General") -> None:
        """Set one cell. A number that is shown with a unit or with leading zeros becomes text."""
        if isinstance(value, str):
            value = value.replace("\r\n", "\n").strip()
        elif number_format != "General" and type(value) in (int, float):
            value = self._as_shown(place, value, _display_of(number_format, value))
        if value is None or value == "":
            return
        number, column = place
        row = self.rows.setdefault(number, [])
        row += [""] * (column + 1 - len(row))
        row[column] = value

    def _as_shown(self, place: Place, value: float, display: Display) -> float | str:
        if display.digits and isinstance(value, int):
            return f"{value:0{display.digits}}"
        suffix = display.suffix
        if suffix and not display.percent and is_unit(renamed_unit(suffix, self.unit_names)):
            digits = repr(value if display.divisor == 1 else value / display.divisor)
            if digits[-4:-3] == "." and "e" not in digits:
                digits += "0"  # a fourth decimal shows that the point does not set off thousands
            return f"{digits} {unit_text(suffix)}"
        if display.percent or display.divisor != 1 or any(map(str.isalpha, suffix)):
            self.displays[place] = display
        return value


class Workbook(NamedTuple):
    """An open workbook.

    Attributes:
        visible: For the title of each sheet, whether the sheet is visible.
        read: Reads the sheet of a title. If it is given a number of rows, it may stop after them.
        swept_inputs: The inputs of the sweep, if the workbook is the result of one.
        swept_outputs: The outputs of that sweep.
    """

    visible: dict[str, bool]
    read: Callable[[str, int | None], Worksheet]
    swept_inputs: list[str]
    swept_outputs: Sequence[str] = ()


def whole_as_int(value: float) -> float:
    """A whole number as an ``int``, for the formats that store every number as a float."""
    return int(value) if value.is_integer() and abs(value) < 2**53 else value


def joined_runs(runs: Iterable[tuple[str, bool]]) -> str:
    """Join the pieces of a rich text. Each is a text, and whether that is a superscript."""
    return "".join(as_superscript(text) if is_raised else text for text, is_raised in runs)


def open_archive(raw: bytes) -> zipfile.ZipFile:
    """The ZIP archive of an xlsx or ods file. One that is too large when unpacked is refused."""
    archive = zipfile.ZipFile(io.BytesIO(raw))
    if sum(part.file_size for part in archive.infolist()) > MAX_FILE_BYTES:
        limit = f"{MAX_FILE_BYTES / 1e6:,.0f} MB"
        raise InputError(f"unpacks to more than {limit}; save the table as CSV or Parquet")
    return archive
