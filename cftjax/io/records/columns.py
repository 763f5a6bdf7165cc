"""Columns of numbers in a text file, and which of them hold the time and the acceleration.

The lines are first split into ``Rows``. Rows of equal length make a ``Grid``, whose columns are
then given their ``Roles``.
"""

import dataclasses
import itertools
import re
import unicodedata
from collections.abc import Callable

import numpy as np

from cftjax.errors import InputError, counted, listed, naming
from cftjax.io.records.fortran import FieldFormat, find_format, is_number, read_number, split_fields
from cftjax.io.records.titles import OTHER_MOTION, without_fields
from cftjax.io.records.trace import Component, NumberedLines, Trace, even_step, rises, rises_evenly
from cftjax.io.separators import (
    NUMBER_START,
    SAMPLE_LINES,
    SPACES,
    find_separator,
    is_blank,
    split_line,
    used_width,
)
from cftjax.io.units import (
    HeadingSplit,
    acceleration_factor,
    factor,
    is_acceleration,
    is_unit,
    measures_same,
    splits_at_brackets,
    splits_at_joints,
    unit_text,
)
from cftjax.motions.spectra import Series

# A spreadsheet's errors, such as #DIV/0! and #N/A, are values and not comments.
_COMMENT = re.compile(r"\s*(?:#(?![A-Z/0]+[!?]|N/A|##+$)#*|%+|!|//)")
_NO_VALUE = re.compile(r"(?i:[-+]?(?:nan|inf)|n/?a|null|none)|#[A-Z/0]+[!?]?|-+|\*+")
_NUMBER_START = re.compile(NUMBER_START)
_ONLY_NUMBERS = re.compile(rf"""[\s,;"]*{NUMBER_START}[-+0-9.,;eEdD\s"]*""")
_TWO_NUMBERS_FIRST = re.compile(r"""\s*"?[-+]?[0-9][0-9.]*"?(?:[,;]|\s)[\s"]*[-+]?\.?[0-9].*""")
_TOUCHING_NUMBERS = re.compile(r"\.[0-9eEdD+-]*\.")
_WITH_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2},[0-9]{3}(\.[0-9]*)?")
_YEAR = re.compile("[12][0-9]{3}")
_WORD_AND_UNIT = re.compile(r"[^\s(\[]+(?: ?[(\[][^()\[\]]*[)\]])?|[(\[][^()\[\]]*[)\]]")

_TIME = re.compile(r"(?:t|s|secs?|seconds|time|zeit|temps|tiempo)(?![a-z])|.*(?:時間|時刻)", re.I)
_GROUND_SYMBOL = re.compile(r"(?i:[aux]|ü|[ux]dd)[_ ]g")  # the g of a_g is not a unit
_MULTIPLIER = re.compile(r"[x×*] ?10|(?<![\w.])1e[-+]?\d|(?<![\w.])(?:0?\.0*1|10+)[ _*]*g", re.I)
_SAME_STEP = 0.01  # the share by which the steps of two columns of times may differ
_LONGEST_STEP = 1.0  # s; times that rise by this much, with no unit, are not taken for seconds


# From lines to rows


@dataclasses.dataclass(frozen=True)
class Rows:
    """The lines of a file from its first line of numbers on, split but not yet checked.

    Attributes:
        text: Every line of the file.
        above: The lines before the numbers that are not empty.
        cells: The cells of each later line that is neither empty nor a comment.
        lines: The number of each of those lines.
        field_format: The Fortran format that is stated above the numbers.
    """

    text: list[str]
    above: NumberedLines
    cells: list[list[str]]
    lines: list[int]
    separator: str
    field_format: FieldFormat | None

    def without_first(self, count: int) -> "Rows":
        """The same file, with its first rows taken as part of the header."""
        header = [(line, self.text[line - 1]) for line in self.lines[:count]]
        return dataclasses.replace(
            self, above=[*self.above, *header], cells=self.cells[count:], lines=self.lines[count:]
        )

    def comments(self) -> NumberedLines:
        """The comments that stand between rows."""
        between = enumerate(self.text[self.lines[0] : self.lines[-1]], self.lines[0] + 1)
        return [(line, text) for line, text in between if _COMMENT.match(text)]


def _cells_of(text: str, separator: str, field_format: FieldFormat | None = None) -> list[str]:
    """The cells of a line. Numbers of a fixed width may touch."""
    if separator == SPACES and (field_format or _TOUCHING_NUMBERS.search(text)):
        fields = split_fields(text, field_format)
        if all(map(is_number, fields)):
            return fields
    return split_line(text, separator)


def _is_title(cells: list[str]) -> bool:
    """Whether a line that holds numbers has too many words to be a row: ``Kobe NS 1500 0.02``."""
    if cells and is_number(cells[0]) and not _YEAR.fullmatch(cells[0]):
        return False
    words = [
        cell
        for cell in cells
        if re.search(r"[^\W\d_]{2}|=", cell) and not _NO_VALUE.fullmatch(cell)
    ]
    return len(words) > 1 or any("=" in word or word.endswith(":") for word in words)


def _is_damaged_row(text: str, separator: str, width: int) -> bool:
    """Whether the line before the first good row is a row too, and so must not pass for a title."""
    cells = [cell for cell in _cells_of(text, separator) if cell]
    if not cells or _COMMENT.match(text) or _is_title(cells):
        return False
    if separator == SPACES and 1 < len(cells) < width - 1 and cells[0][0].isalpha():
        return False  # a name, with a count or a step
    if len(cells) > width:  # a row with a remark, unless it is a title that starts with a year
        starts_with_numbers = all(is_number(cell.replace(",", ".")) for cell in cells[:width])
        return starts_with_numbers and not _YEAR.fullmatch(cells[0])
    if re.fullmatch(rf"{NUMBER_START}\S*", cells[0]) or any(map(is_number, cells)):
        return True
    return width == 1 and _NO_VALUE.fullmatch(cells[0]) is not None


def _numeric_sample(lines: NumberedLines) -> list[int]:
    """The places of the first lines of only numbers, or else of those that begin with two."""
    for pattern in (_ONLY_NUMBERS, _TWO_NUMBERS_FIRST):
        places = (place for place, (_, text) in enumerate(lines) if pattern.fullmatch(text))
        if sample := list(itertools.islice(places, SAMPLE_LINES)):
            return sample
    raise InputError("is in no format that cftjax reads, and has no line of plain numbers")


def read_rows(lines: list[str]) -> Rows:
    """The rows from the first line of numbers on. Comments and empty lines are skipped."""
    filled = [(line, text) for line, text in enumerate(lines, 1) if not is_blank(text)]
    sample = _numeric_sample(filled)
    separator = find_separator([filled[place][1] for place in sample])
    first = sample[0]
    field_format = find_format(" ".join(text for _, text in filled[:first]))
    width = sum(map(bool, _cells_of(filled[first][1], separator, field_format)))
    while first and _is_damaged_row(filled[first - 1][1], separator, width):
        first -= 1
    body = [(line, text) for line, text in filled[first:] if not _COMMENT.match(text)]
    return Rows(
        text=lines,
        above=filled[:first],
        cells=[_cells_of(text, separator, field_format) for _, text in body],
        lines=[line for line, _ in body],
        separator=separator,
        field_format=field_format,
    )


# From rows to a grid


@dataclasses.dataclass(frozen=True)
class Grid:
    """Rows of cells, all of one length.

    Attributes:
        headings: A heading for each column. It is empty where there is none.
        lines: The number of each row's line.
        decimal_comma: Whether a comma in a cell is its decimal mark.
    """

    headings: list[str]
    rows: list[list[str]]
    lines: list[int]
    decimal_comma: bool

    def is_remarks(self, column: int) -> bool:
        """Whether no cell of a column begins as a number does."""
        return not any(_NUMBER_START.match(row[column]) for row in self.rows)

    def is_numbers(self, column: int) -> bool:
        """Whether every cell of a column is a number."""
        mark = "," if self.decimal_comma else "."
        return all(is_number(row[column].replace(mark, ".")) for row in self.rows)

    def values(self, column: int) -> Series:
        """The numbers in one column. Any other cell is refused."""
        cells = [row[column] for row in self.rows]
        if self.decimal_comma:
            cells = list(map(_with_decimal_point, cells))
        return np.array([*map(read_number, cells, self.lines)])


def _with_decimal_point(cell: str) -> str:
    """A number with a point for its comma. Other text is kept, so that an error can quote it."""
    pointed = cell.replace(",", ".")
    return pointed if is_number(pointed) else cell


def _split_heading_line(text: str, separator: str, used: range) -> list[str] | None:
    """A line's text for each column in use, if some way of splitting it gives that many."""
    if comment := _COMMENT.match(text):
        text = text[comment.end() :]
    if separator != SPACES and separator in text:
        cells = _cells_of(text, separator)
        if used_width(cells) <= used.stop <= len(cells):
            return cells[used.start : used.stop]
    text = text.strip(" \t,;")[:2000]
    splits = (
        re.findall(r'"([^"]*)"', text),
        [text],
        re.split(r"\s*\t\s*|\s{2,}", text),
        re.split(r"\s*[,;]\s*", text),
        re.split(r"(?<=[)\]])\s+", text),
        _WORD_AND_UNIT.findall(text),
    )
    return next((cells for cells in splits if len(cells) == len(used)), None)


def find_headings(rows: Rows, used: range) -> list[str]:
    """The headings of the columns in use.

    They are on the last line above the numbers. If that holds only units, they are joined to the
    names on the line before it.
    """
    titles = (without_fields(text) for _, text in rows.above)
    above = [text for text in titles if text.strip("-=#*_+|,; \t")]
    blanks = [""] * len(used)
    last = _split_heading_line(above[-1], rows.separator, used) if above else None
    if not last:
        return blanks
    units = [unit_text(cell) for cell in last]
    has_record_unit = any(unit in ("s", "sec", "ms") or is_acceleration(unit) for unit in units)
    if not (has_record_unit and all(is_unit(unit) or is_acceleration(unit) for unit in units)):
        return last
    names = _split_heading_line(above[-2], rows.separator, used) if len(above) > 1 else None
    return [
        f"{name} ({unit})".strip() if unit else name
        for name, unit in zip(names or blanks, units, strict=True)
    ]


def has_decimal_comma(rows: list[list[str]], lines: list[int]) -> bool:
    """Whether the commas in these cells are decimal marks.

    If every comma could set off thousands, as in 1,114, the file is refused.
    """
    with_comma = [
        (cell, line) for row, line in zip(rows, lines, strict=True) for cell in row if "," in cell
    ]
    if not with_comma:
        return False
    if all(_WITH_THOUSANDS.fullmatch(cell) for cell, _ in with_comma):
        cell, line = with_comma[0]
        raise InputError(
            f"line {line}: the comma in {cell!r} may mark thousands; save the file with decimal "
            f"points and no separators"
        )
    return not any("." in cell and is_number(cell) for row in rows for cell in row)


def check_no_gap(rows: Rows) -> None:
    """Refuse an empty line among values that have no times, as it may be a missing value.

    A file that has the same gap after every row is accepted.
    """
    if len(set(np.diff(rows.lines))) <= 1:
        return
    for line in range(rows.lines[0], rows.lines[-1]):
        if is_blank(rows.text[line - 1]):
            raise InputError(
                f"line {line} is empty; fill in the value that is missing there, or remove "
                f"the line if the record goes on with none missing"
            )


def _uneven_row(rows: Rows, line: int, row: list[str], used: range) -> InputError:
    """The error for a row that does not fill exactly the columns in use."""
    full = next(place for place, cells in enumerate(rows.cells) if used_width(cells) >= used.stop)
    advice = "every line should be whole"
    if line == rows.lines[0]:
        advice += ", or have # before it if it belongs to the header"
    return InputError(
        f"line {line} has {counted(sum(map(bool, row)), 'value')}, but line "
        f"{rows.lines[full]} has {len(used)}; {advice}"
    )


def as_grid(rows: Rows) -> Grid:
    """The rows as columns. Every row must have a cell in each column."""
    filled = [place for row in rows.cells[:SAMPLE_LINES] for place, cell in enumerate(row) if cell]
    used = range(min(filled), max(filled) + 1)
    for line, row in zip(rows.lines, rows.cells, strict=True):
        if len(row) < used.stop or any(row[used.stop :]) or any(row[: used.start]):
            raise _uneven_row(rows, line, row, used)
    cells = [row[used.start : used.stop] for row in rows.cells]
    if len(used) == 1:
        check_no_gap(rows)
    return Grid(
        headings=find_headings(rows, used),
        rows=cells,
        lines=rows.lines,
        decimal_comma=has_decimal_comma(cells, rows.lines),
    )


# What a heading says


def _is_time_unit(unit: str) -> bool:
    return unit.lower() in ("s", "sec") or measures_same(unit.lower(), "s")


def _name_and_unit(heading: str, suits: Callable[[str], bool]) -> tuple[str, str | None]:
    """Split a heading such as ``acc (g)``, ``acc_gal`` or ``gal`` at the first unit that suits."""
    text = unicodedata.normalize("NFKC", heading)[:200]
    splits = splits_at_brackets(text)
    if not _GROUND_SYMBOL.fullmatch(text):
        splits += [HeadingSplit(name="", unit=text, joint=""), *splits_at_joints(text, " _:")]
    for split in splits:
        if suits(split.unit):
            return split.name.strip(), split.unit
    return text, None


def _name_in(heading: str) -> str:
    return _name_and_unit(heading, is_acceleration)[0]


def _has_acceleration_unit(heading: str) -> bool:
    return _name_and_unit(heading, is_acceleration)[1] is not None


def _acceleration_unit(heading: str) -> str | None:
    """The unit of acceleration in a heading. A multiplier, or another kind of unit, is refused."""
    name, unit = _name_and_unit(heading, is_acceleration)
    with naming(f"the heading {heading!r}"):
        if unit and _MULTIPLIER.search(name):
            raise InputError("holds a multiplier; write it within the unit, as (10^-3 g)")
        if not unit:
            for split in splits_at_brackets(name):
                # A shorter text, such as NS, is more likely a component than a unit.
                if len(split.unit) > 2 and is_unit(split.unit):
                    acceleration_factor(split.unit)  # raises the error
    return unit


def _is_other_motion(heading: str) -> bool:
    """Whether a heading is that of a velocity or a displacement, by its name or its unit."""
    splits = splits_at_brackets(unicodedata.normalize("NFKC", heading))
    has_other_unit = any(
        measures_same(split.unit.lower(), other) for split in splits for other in ("mm", "mm/s")
    )
    is_other = has_other_unit or OTHER_MOTION.search(heading) is not None
    return is_other and not _has_acceleration_unit(heading)


def _component_key(name: str) -> str:
    return re.sub(r"[-\s_]", "", unicodedata.normalize("NFKC", name)).casefold()


# The role of each column


@dataclasses.dataclass(frozen=True)
class Roles:
    """What the columns of a grid hold. Each column is given by its place.

    Attributes:
        time: The column of the times, if there is one.
        accelerations: The columns among which ``component`` chooses.
        others: The columns of velocities and displacements.
        has_counter: Whether the first column only numbers the rows.
    """

    time: int | None
    accelerations: list[int]
    others: list[int]
    has_counter: bool


def _is_counter(grid: Grid, column: int) -> bool:
    """Whether a column only numbers the rows."""
    heading = grid.headings[column]
    if _TIME.match(heading) or _has_acceleration_unit(heading):
        return False
    is_whole = all(row[column].isdigit() for row in grid.rows)
    return is_whole and bool(np.all(np.diff(grid.values(column)) == 1))


def _time_column(grid: Grid, places: list[int]) -> int | None:
    """The column that is headed as a time, or else the first column if its values rise."""
    first = places[0]
    for place in places:
        heading = unicodedata.normalize("NFKC", grid.headings[place])
        is_named = _TIME.match(heading.lstrip("([")) and not _has_acceleration_unit(heading)
        # A later column that is headed T may be the transverse component.
        if is_named and (place == first or len(heading) > 1 or rises(grid.values(place))):
            return place
    if len(places) == 1 or _has_acceleration_unit(grid.headings[first]):
        return None
    return first if rises(grid.values(first)) else None


def _check_no_bare_count(grid: Grid) -> None:
    """Refuse a single column that begins with its own length, which would pass for a value."""
    lengths = [str(len(grid.rows) - header_rows) for header_rows in (1, 2)]
    ends_in_integer = grid.rows[-1][0].lstrip("+-").isdigit()
    for row, line in zip(grid.rows[:2], grid.lines, strict=False):
        if len(row) == 1 and row[0] in lengths and not ends_in_integer:
            raise InputError(
                f"line {line}: {row[0]} looks like the number of points; put # before each line "
                f"of the header, or write {row[0]}.0 if it is an acceleration"
            )


def without_false_headings(grid: Grid) -> Grid:
    """Drop the headings if they are the words of a title.

    That shows when the first column holds times, but is headed with a unit of acceleration.
    """
    if len(grid.headings) == 1 or not _has_acceleration_unit(grid.headings[0]):
        return grid
    if any(map(_TIME.match, grid.headings)) or not rises_evenly(grid.values(0)):
        return grid
    return dataclasses.replace(grid, headings=[""] * len(grid.headings))


def find_roles(grid: Grid) -> Roles:
    """Tell the columns apart, by their headings and their values."""
    if len(grid.rows) < 2:
        grid.values(0)  # a cell that is not a number is the more useful error
        raise InputError(f"line {grid.lines[0]} is the only row, but a record needs at least 2")
    _check_no_bare_count(grid)
    places = list(range(len(grid.headings)))
    has_counter = len(places) > 1 and _is_counter(grid, 0)
    if has_counter:
        places.remove(0)
    time = _time_column(grid, places)
    places = [place for place in places if place != time]
    others = [place for place in places if _is_other_motion(grid.headings[place])]
    places = [place for place in places if place not in others]
    accelerations = [place for place in places if not grid.is_remarks(place)] or places
    return Roles(time=time, accelerations=accelerations, others=others, has_counter=has_counter)


def choose_column(grid: Grid, places: list[int], component: Component) -> int:
    """The column, among those at these places, that has this heading or this number from 1."""
    headings = [grid.headings[place] for place in places]
    found = places if component is None else []
    if isinstance(component, str):
        key = _component_key(component)
        found = [
            place
            for place, heading in zip(places, headings, strict=True)
            if heading and key in (_component_key(heading), _component_key(_name_in(heading)))
        ]
    if not found and re.fullmatch("[1-9][0-9]{0,8}", str(component)):
        number = int(str(component))
        found = places[number - 1 : number]
    if len(found) == 1:
        return found[0]
    choices = [
        f"{number} ({heading!r})" if heading else str(number)
        for number, heading in enumerate(headings[:20], 1)
    ]
    if component is None:
        fault = f"holds {len(places)} accelerations"
    else:
        fault = f"has {'more than one' if found else 'no'} component {component!r}"
    raise InputError(f"{fault}; give component as {listed(choices, 'or')}")


def _own_time_column(grid: Grid, column: int, time: int, places: list[int]) -> int:
    """The column that holds the times of the accelerations in ``column``.

    It is ``time``, unless the other ``places`` hold more times, as in the layout ``t, a, t, a``.
    """
    first_times = grid.values(time)
    step = first_times[1] - first_times[0]
    own = time
    for place in places:
        if not grid.is_numbers(place) or _is_counter(grid, place):
            continue
        heading = grid.headings[place]
        values = grid.values(place)
        is_acceleration_ramp = _has_acceleration_unit(heading) and not np.array_equal(
            values, first_times
        )
        if is_acceleration_ramp or not rises_evenly(values):
            continue
        has_same_step = np.isclose(values[1] - values[0], step, rtol=_SAME_STEP)
        is_between = first_times[0] < values[0] < first_times[1]
        if has_same_step and (is_between or values[0] > first_times[-1]):
            raise InputError(
                f"column {place + 1} holds times that carry on those of column {time + 1}; "
                f"write one time step to a line"
            )
        if place == column:
            raise InputError(f"column {place + 1} holds times; give another component")
        if place < column and (_TIME.match(heading) or not heading):
            own = place
    return own


def _time_step(grid: Grid, column: int) -> float:
    """The step of a column of times, in s."""
    step = even_step(grid.values(column), grid.lines)
    unit = _name_and_unit(grid.headings[column], _is_time_unit)[1]
    if unit is None and step >= _LONGEST_STEP:
        raise InputError(
            f"the times rise by {step:g}, which can hardly be seconds; if they are times, put "
            f"their unit in a heading, and if they count the samples, remove them and give dt"
        )
    return step * factor((unit or "s").lower(), "s")


def read_column(grid: Grid, roles: Roles, component: Component) -> Trace:
    """One column of accelerations, with the unit in its heading and the step of its times."""
    places = roles.accelerations
    if not places:
        raise InputError(
            f"has no acceleration, only {listed([*map(repr, grid.headings)])}; a velocity or a "
            f"displacement is not read"
        )
    column = choose_column(grid, places, component)
    heading = grid.headings[column]
    time = roles.time
    label = ""
    if len(places) > 1:
        label = _name_in(heading) or str(places.index(column) + 1)
        if time is not None:
            time = _own_time_column(grid, column, time, places)
    dt = None if time is None else _time_step(grid, time)
    return Trace(values=grid.values(column), unit=_acceleration_unit(heading), dt=dt, label=label)
