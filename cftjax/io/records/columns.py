"""Plain columns: which holds the time, which the acceleration, and in what units."""

import dataclasses
import itertools
import re
import unicodedata
from collections.abc import Callable

import numpy as np

from cftjax.errors import InputError, counted, listed, naming
from cftjax.io.records.fortran import FieldFormat, find_format, split_fields
from cftjax.io.records.titles import OTHER_MOTION, without_fields
from cftjax.io.records.trace import (
    Component,
    NumberedLines,
    Trace,
    even_step,
    is_number,
    number,
    rises,
    rises_evenly,
)
from cftjax.io.separators import SAMPLE_LINES, SPACES, find_separator, split_line
from cftjax.io.units import (
    acceleration_factor,
    factor,
    is_acceleration,
    is_unit,
    measures_same,
    unit_text,
)
from cftjax.motions.spectra import Series

_COMMENT = re.compile(r"\s*(?:#(?![A-Z/0]+[!?]|N/A|##+$)#*|%+|!|//)")
_NO_VALUE = re.compile(r"(?i:[-+]?(?:nan|inf)|n/?a|null|none)|#[A-Z/0]+[!?]?|-+|\*+")
_NUMERIC_LINE = re.compile(r"""[\s,;"]*[-+]?[.,]?[0-9][-+0-9.,;eEdD\s"]*""")
_NUMERIC_START = re.compile(r"""\s*"?[-+]?[0-9][0-9.]*"?(?:[,;]|\s)[\s"]*[-+]?\.?[0-9].*""")
_WORD = r"[^\s(\[]+(?: ?[(\[][^()\[\]]*[)\]])?|[(\[][^()\[\]]*[)\]]"
_TOUCHING = re.compile(r"\.[0-9eEdD+-]*\.")
_YEAR = "[12][0-9]{3}"
_BLANK = ' \t,;"'


@dataclasses.dataclass(frozen=True)
class Rows:
    """The lines of a file from its first line of numbers on, split but not yet checked.

    Attributes:
        text: Every line of the file.
        above: The lines before the numbers that are not empty.
        cells: Those of each line that is neither empty nor a comment.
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
        """The same file, with its first rows taken for part of the header."""
        header = [(line, self.text[line - 1]) for line in self.lines[:count]]
        return dataclasses.replace(
            self, above=[*self.above, *header], cells=self.cells[count:], lines=self.lines[count:]
        )

    def comments(self) -> NumberedLines:
        """The comments that stand between rows."""
        between = enumerate(self.text[self.lines[0] : self.lines[-1]], self.lines[0] + 1)
        return [(place, line) for place, line in between if _COMMENT.match(line)]


@dataclasses.dataclass(frozen=True)
class Grid:
    """Rows of cells, all of one length.

    Attributes:
        headings: One for each column; empty where there is none.
        lines: The number of each row's line.
        decimal_comma: Whether a comma in a cell is its decimal mark.
    """

    headings: list[str]
    rows: list[list[str]]
    lines: list[int]
    decimal_comma: bool

    def is_remarks(self, column: int) -> bool:
        """Whether a column is empty or words, with no cell that begins as a number does."""
        return not any(re.match(r"[-+]?[.,]?[0-9]", row[column]) for row in self.rows)

    def is_numbers(self, column: int) -> bool:
        """Whether every cell of a column is a number."""
        mark = "," if self.decimal_comma else "."
        return all(is_number(row[column].replace(mark, ".")) for row in self.rows)

    def values(self, column: int) -> Series:
        """The numbers in one column."""
        cells = [row[column] for row in self.rows]
        if self.decimal_comma:
            cells = [x if not is_number(y := x.replace(",", ".")) else y for x in cells]
        return np.array([*map(number, cells, self.lines)])


def _cells(line: str, separator: str, field_format: FieldFormat | None = None) -> list[str]:
    """The cells of a line. Numbers of a fixed width may touch."""
    if separator == SPACES and (field_format or _TOUCHING.search(line)):
        fields = split_fields(line, field_format)
        if all(map(is_number, fields)):
            return fields
    return split_line(line, separator)


def _titles(line: str, separator: str, used: range) -> list[str] | None:
    """A line's text for each column in use, if it splits into as many."""
    line = line[found.end() :] if (found := _COMMENT.match(line)) else line
    if separator != SPACES and separator in line:
        cells = _cells(line, separator)
        if len(cells) >= used.stop and not any(cells[used.stop :]):
            return cells[used.start : used.stop]
    line = line.strip(" \t,;")[:2000]
    ways = (
        re.findall(r'"([^"]*)"', line),
        [line],
        re.split(r"\s*\t\s*|\s{2,}", line),
        re.split(r"\s*[,;]\s*", line),
        re.split(r"(?<=[)\]])\s+", line),
        re.findall(_WORD, line),
    )
    return next((way for way in ways if len(way) == len(used)), None)


def find_headings(rows: Rows, used: range) -> list[str]:
    """From the last line above the numbers, or the last two if it holds only units."""
    titles = (without_fields(line) for _, line in rows.above)
    above = [line for line in titles if line.strip("-=#*_+|,; \t")]
    last, before, *_ = (*(_titles(x, rows.separator, used) for x in above[:-3:-1]), None, None)
    if not last:
        return [""] * len(used)
    units = [unit_text(cell) for cell in last]
    telling = any(x in ("s", "sec", "ms") or is_acceleration(x) for x in units)
    if telling and all(is_unit(x) or is_acceleration(x) for x in units):
        names = before or [""] * len(used)
        return [f"{x} ({y})".strip() if y else x for x, y in zip(names, units, strict=True)]
    return last


def _is_title(cells: list[str]) -> bool:
    """Whether a line that holds numbers has too many words to be a row: ``Kobe NS 1500 0.02``."""
    words = [x for x in cells if re.search(r"[^\W\d_]{2}|=", x) and not _NO_VALUE.fullmatch(x)]
    if any(is_number(x) and not re.fullmatch(_YEAR, x) for x in cells[:1]):
        return False
    return len(words) > 1 or any("=" in word or word.endswith(":") for word in words)


def _is_damaged_row(line: str, separator: str, width: int) -> bool:
    """Whether the line before the first good row is a row too, and so must not pass for a title."""
    cells = [cell for cell in _cells(line, separator) if cell]
    if _COMMENT.match(line) or _is_title(cells):
        return False
    if separator == SPACES and 1 < len(cells) < width - 1 and cells[0][0].isalpha():
        return False  # a name, with a count or a step
    if len(cells) > width:  # a row with a remark, unless it is a title that starts with a year
        numbers = all(is_number(x.replace(",", ".")) for x in cells[:width])
        return numbers and not re.fullmatch(_YEAR, cells[0])
    return any(re.fullmatch(r"[-+]?[.,]?[0-9]\S*", x) for x in cells[:1]) or any(
        is_number(x) or (_NO_VALUE.fullmatch(x) and width == 1) for x in cells
    )


def has_decimal_comma(rows: list[list[str]], lines: list[int]) -> bool:
    """Whether the commas in these cells are decimal marks. Thousands separators are refused."""
    marked = [(x, line) for row, line in zip(rows, lines, strict=True) for x in row if "," in x]
    if marked and all(
        re.fullmatch(r"[-+]?[1-9][0-9]{0,2},[0-9]{3}(\.[0-9]*)?", x) for x, _ in marked
    ):
        cell, line = marked[0]
        raise InputError(
            f"line {line}: the comma in {cell!r} may mark thousands; save the file with decimal "
            f"points and no separators"
        )
    return bool(marked) and not any("." in x and is_number(x) for row in rows for x in row)


def check_no_gap(lines: list[int], text: list[str]) -> None:
    """With no times, an empty line is a missing value, unless there is one after every row."""
    if len(set(np.diff(lines))) > 1:
        for place in range(lines[0], lines[-1]):
            if not text[place - 1].strip(_BLANK):
                raise InputError(
                    f"line {place} is empty; fill in the value that is missing there, or remove "
                    f"the line if the record goes on with none missing"
                )


def read_rows(text: list[str]) -> Rows:
    """The rows from the first line of numbers on. Comments and empty lines are passed over."""
    filled = [(place, x) for place, x in enumerate(text, 1) if x.strip(_BLANK)]
    for pattern in (_NUMERIC_LINE, _NUMERIC_START):
        numeric = (k for k, (_, line) in enumerate(filled) if pattern.fullmatch(line))
        if found := list(itertools.islice(numeric, SAMPLE_LINES)):
            break
    else:
        raise InputError("is in no format that cftjax reads, and has no line of plain numbers")
    first, separator = found[0], find_separator([filled[k][1] for k in found])
    field_format = find_format(" ".join(line for _, line in filled[:first]))
    width = sum(map(bool, _cells(filled[first][1], separator, field_format)))
    while first and _is_damaged_row(filled[first - 1][1], separator, width):
        first -= 1
    body = [(place, line) for place, line in filled[first:] if not _COMMENT.match(line)]
    return Rows(
        text=text,
        above=filled[:first],
        cells=[_cells(line, separator, field_format) for _, line in body],
        lines=[place for place, _ in body],
        separator=separator,
        field_format=field_format,
    )


def as_grid(rows: Rows) -> Grid:
    """The rows as columns, if every row has a cell in each."""
    taken = [k for row in rows.cells[:SAMPLE_LINES] for k, cell in enumerate(row) if cell]
    used = range(min(taken), max(taken) + 1)
    for line, row in zip(rows.lines, rows.cells, strict=True):
        if len(row) < used.stop or any(row[used.stop :]) or any(row[: used.start]):
            longest = next(k for k, x in enumerate(rows.cells) if any(x[used.stop - 1 :]))
            advice = "every line should be whole"
            if line == rows.lines[0]:
                advice += ", or have # before it if it belongs to the header"
            raise InputError(
                f"line {line} has {counted(sum(map(bool, row)), 'value')}, but line "
                f"{rows.lines[longest]} has {len(used)}; {advice}"
            )
    cells = [row[used.start : used.stop] for row in rows.cells]
    if len(used) == 1:
        check_no_gap(rows.lines, rows.text)
    return Grid(
        headings=find_headings(rows, used),
        rows=cells,
        lines=rows.lines,
        decimal_comma=has_decimal_comma(cells, rows.lines),
    )


_TIME = re.compile(r"(?:t|s|secs?|seconds|time|zeit|temps|tiempo)(?![a-z])|.*(?:時間|時刻)", re.I)
_BRACKETS = re.compile(r"[(\[]([^()\[\]]+)[)\]]")
_JOINT = re.compile(r", ?| in | / |[ _:]")
_MULTIPLIER = re.compile(r"[x×*] ?10|(?<![\w.])1e[-+]?\d|(?<![\w.])(?:0?\.0*1|10+)[ _*]*g", re.I)
_SAME_STEP = 0.01  # the share by which the steps of two columns of times may differ
_LONGEST_STEP = 1.0  # s; times that rise by this much, with no unit, are not taken for seconds


def _is_time(unit: str) -> bool:
    return unit.lower() in ("s", "sec") or measures_same(unit.lower(), "s")


def _split(heading: str, fits: Callable[[str], bool]) -> tuple[str, str | None]:
    """A heading's name, and its unit if that is of the wanted kind: ``acc (g)``, ``acc_gal``."""
    text = unicodedata.normalize("NFKC", heading)[:200]
    places = [(x.start(), x[1]) for x in _BRACKETS.finditer(text)]
    # The g of a_g stands for the ground.
    if not re.fullmatch(r"(?i:[aux]|ü|[ux]dd)[_ ]g", text):
        places += [(0, text), *((x.start(), text[x.end() :]) for x in _JOINT.finditer(text))]
    return next(((text[:k].strip(), unit) for k, unit in places if fits(unit)), (text, None))


def _name(heading: str) -> str:
    return _split(heading, is_acceleration)[0]


def _key(name: str) -> str:
    return re.sub(r"[-\s_]", "", unicodedata.normalize("NFKC", name)).casefold()


def _is_other_quantity(heading: str) -> bool:
    """Whether it is a velocity, a displacement or a time, by its name or its unit."""
    units = [x.lower() for x in _BRACKETS.findall(unicodedata.normalize("NFKC", heading))]
    other = any(measures_same(x, kind) for x in units for kind in ("mm", "mm/s"))
    named = other or OTHER_MOTION.search(heading) is not None
    return named and not _has_acceleration_unit(heading)


def _unit(heading: str) -> str | None:
    """The heading's unit of acceleration. One that it may hold but is not understood is refused."""
    name, unit = _split(heading, is_acceleration)
    with naming(f"the heading {heading!r}"):
        if unit and _MULTIPLIER.search(name):
            raise InputError("holds a multiplier; write it within the unit, as (10^-3 g)")
        for text in [] if unit else _BRACKETS.findall(name):
            if len(text) > 2 and is_unit(text):
                acceleration_factor(text)
    return unit


def choose(grid: Grid, places: list[int], component: Component) -> int:
    """The column, of those at these places, that has this heading or this number from 1."""
    headings = [grid.headings[place] for place in places]
    found = places if component is None else []
    if isinstance(component, str):
        found = [
            place
            for place, heading in zip(places, headings, strict=True)
            if heading and _key(component) in (_key(heading), _key(_name(heading)))
        ]
    if not found and re.fullmatch("[1-9][0-9]{0,8}", str(component)):
        found = places[int(str(component)) - 1 :][:1]
    if len(found) == 1:
        return found[0]
    choices = [f"{k} ({x!r})" if x else str(k) for k, x in enumerate(headings[:20], 1)]
    if component is None:
        fault = f"holds {len(places)} accelerations"
    else:
        fault = f"has {'more than one' if found else 'no'} component {component!r}"
    raise InputError(f"{fault}; give component as {listed(choices, 'or')}")


def _time_step(grid: Grid, column: int) -> float:
    step = even_step(grid.values(column), grid.lines)
    unit = _split(grid.headings[column], _is_time)[1]
    if unit is None and step >= _LONGEST_STEP:
        raise InputError(
            f"the times rise by {step:g}, which can hardly be seconds; if they are times, put "
            f"their unit in a heading, and if they count the samples, remove them and give dt"
        )
    return step * factor((unit or "s").lower(), "s")


def _has_acceleration_unit(heading: str) -> bool:
    return _split(heading, is_acceleration)[1] is not None


def _is_counter(grid: Grid, column: int) -> bool:
    """Whether a column only numbers the rows."""
    heading = grid.headings[column]
    if _TIME.match(heading) or _has_acceleration_unit(heading):
        return False
    whole = all(row[column].isdigit() for row in grid.rows)
    return whole and bool(np.all(np.diff(grid.values(column)) == 1))


def _time_column(grid: Grid, places: list[int]) -> int | None:
    """The one that is headed so, or else the first if it rises."""
    first = places[0]
    for place in places:
        heading = unicodedata.normalize("NFKC", grid.headings[place])
        named = _TIME.match(heading.lstrip("([")) and not _has_acceleration_unit(heading)
        # A later T may be the transverse component.
        if named and (place == first or len(heading) > 1 or rises(grid.values(place))):
            return place
    if len(places) == 1 or _has_acceleration_unit(grid.headings[first]):
        return None
    return first if rises(grid.values(first)) else None


def _check_no_bare_header(grid: Grid) -> None:
    """Refuse a single column that opens with its own length, which would pass for a value."""
    for row, line in zip(grid.rows[:2], grid.lines, strict=False):
        lengths = (str(len(grid.rows) - header) for header in (1, 2))
        if len(row) == 1 and row[0] in lengths and not grid.rows[-1][0].lstrip("+-").isdigit():
            raise InputError(
                f"line {line}: {row[0]} looks like the number of points; put # before each line "
                f"of the header, or write {row[0]}.0 if it is an acceleration"
            )


def _own_times(grid: Grid, column: int, time: int, others: list[int]) -> int:
    """The times of this column, where ``others`` may hold more times, as in ``t, a, t, a``."""
    first = grid.values(time)
    step, own = first[1] - first[0], time
    for place in others:
        if not grid.is_numbers(place) or _is_counter(grid, place):
            continue
        values = grid.values(place)
        is_ramp = _has_acceleration_unit(grid.headings[place]) and not np.array_equal(values, first)
        if is_ramp or not rises_evenly(values):
            continue
        same_step = np.isclose(values[1] - values[0], step, rtol=_SAME_STEP)
        if same_step and (first[0] < values[0] < first[1] or values[0] > first[-1]):
            raise InputError(
                f"column {place + 1} holds times that carry on those of column {time + 1}; "
                f"write one time step to a line"
            )
        if place == column:
            raise InputError(f"column {place + 1} holds times; give another component")
        if place < column and (_TIME.match(grid.headings[place]) or not grid.headings[place]):
            own = place
    return own


@dataclasses.dataclass(frozen=True)
class Roles:
    """What the columns of a grid hold, by their places.

    Attributes:
        time: That of the times, if there are any.
        accelerations: Those among which ``component`` chooses.
        others: Those of velocities and displacements.
        counted: Whether the first column only numbers the rows.
    """

    time: int | None
    accelerations: list[int]
    others: list[int]
    counted: bool


def without_false_headings(grid: Grid) -> Grid:
    """The grid with no headings, if a title passed for them and so gave the times a unit of g."""
    if len(grid.headings) == 1 or not _has_acceleration_unit(grid.headings[0]):
        return grid
    if any(map(_TIME.match, grid.headings)) or not rises_evenly(grid.values(0)):
        return grid
    return dataclasses.replace(grid, headings=[""] * len(grid.headings))


def find_roles(grid: Grid) -> Roles:
    """Tell the columns apart, by their headings and their values."""
    places = list(range(len(grid.headings)))
    if len(grid.rows) < 2:
        grid.values(0)
        raise InputError(f"line {grid.lines[0]} is the only row, but a record needs at least 2")
    _check_no_bare_header(grid)
    is_counted = len(places) > 1 and _is_counter(grid, 0)
    if is_counted:
        places.remove(0)
    time = _time_column(grid, places)
    others = [k for k in places if k != time and _is_other_quantity(grid.headings[k])]
    places = [k for k in places if k != time and k not in others]
    places = [k for k in places if not grid.is_remarks(k)] or places
    return Roles(time=time, accelerations=places, others=others, counted=is_counted)


def read_column(grid: Grid, roles: Roles, component: Component) -> Trace:
    """One column of accelerations, with what its heading and the times say of it."""
    places, time = roles.accelerations, roles.time
    if not places:
        raise InputError(
            f"has no acceleration, only {listed([*map(repr, grid.headings)])}; a velocity or a "
            f"displacement is not read"
        )
    column = choose(grid, places, component)
    heading, label = grid.headings[column], ""
    if len(places) > 1:
        label = _name(heading) or str(places.index(column) + 1)
        time = None if time is None else _own_times(grid, column, time, places)
    dt = None if time is None else _time_step(grid, time)
    return Trace(values=grid.values(column), unit=_unit(heading), dt=dt, label=label)
