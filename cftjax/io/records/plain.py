"""Files in no agency's format: titles, and then numbers in one of three layouts.

- In *columns*, each line is one time step.
- In the *wrapped* layout, one record runs on from line to line.
- In wrapped *pairs*, each line holds several times, each with its value.
"""

import dataclasses
import enum
import functools
import re
from typing import Literal, TypeAlias

import numpy as np

from cftjax.errors import InputError, counted
from cftjax.io.records import titles
from cftjax.io.records.columns import (
    Grid,
    Rows,
    as_grid,
    check_no_gap,
    find_headings,
    find_roles,
    has_decimal_comma,
    read_column,
    read_rows,
    without_false_headings,
)
from cftjax.io.records.fortran import check_last_line, count_fault, is_number, read_number
from cftjax.io.records.trace import (
    FEWEST_TIMES,
    Component,
    NumberedLines,
    Trace,
    check_one_component,
    even_step,
    rises,
    rises_evenly,
)
from cftjax.io.separators import SAMPLE_LINES, SPACES, used_width
from cftjax.motions.spectra import Series

Layout: TypeAlias = Literal["columns", "wrapped"]

_CLEARLY_LESS = 0.7  # one mean residual is clearly less than another if below this share of it
_FEWEST_LINES = 4  # that can show the order of reading
_FEWEST_VALUES = 24
_ROUNDING = 1e-9  # of the peak; residuals below this count as equal

_FEWEST_COUNTED = 10  # a smaller number in a title may equal the count by chance
_BARE_HEADER_ROWS = 3  # a header of bare numbers may have this many rows
_LONGEST_STEP = 0.1  # s; a bare number up to this, beside the count, may be the time step

_NEXT_COMPONENT = re.compile(r"\b(?:N-?S|E-?W|U-?D|(?i:comp(?:onent)?|chan(?:nel)?))\b|成分")
_IF_COLUMNS = 'if each column is one component, give layout = "columns"'
_IF_WRAPPED = 'if one record runs on from line to line, give layout = "wrapped"'


# The order in which a block of numbers is read


class _Order(enum.Enum):
    """The direction in which a block of numbers reads as a smooth motion."""

    ALONG_LINES = enum.auto()
    DOWN_COLUMNS = enum.auto()
    UNCLEAR = enum.auto()


def _prediction_residuals(series: Series) -> Series:
    """How far each sample is from its linear prediction by the two samples before it.

    ::

        residual[i] = |a[i] − w1 a[i−1] − w2 a[i−2]|

    Each column is one series a, less its mean. One pair of weights is fitted to all the columns by
    least squares.
    """
    centred = series - series.mean(axis=0)
    before = np.stack([centred[1:-1], centred[:-2]], axis=-1)
    weights = np.linalg.lstsq(before.reshape(-1, 2), centred[2:].ravel(), rcond=None)[0]
    return np.abs(centred[2:] - before @ weights) + _ROUNDING


def _find_order(values: Series, per_line: int) -> _Order:
    """The order of reading for values that were written ``per_line`` to a line.

    A sample of ground motion is well predicted by the two before it. So the right order is the one
    that leaves the smaller residuals.
    """
    lines = len(values) // per_line
    if per_line == 1 or lines < _FEWEST_LINES or len(values) < _FEWEST_VALUES or not values.any():
        return _Order.UNCLEAR
    table = values[: lines * per_line].reshape(lines, per_line) / np.abs(values).max()
    along = _prediction_residuals(table.reshape(-1, 1))
    down = _prediction_residuals(table)
    # Columns that are nearly equal are smooth along a line too, but jump where the next begins.
    at_line_starts = along[per_line - 2 :: per_line]
    is_smooth_across_lines = at_line_starts.mean() < _CLEARLY_LESS * down[:, [0, -1]].mean()
    if along.mean() < _CLEARLY_LESS * down.mean() and is_smooth_across_lines:
        return _Order.ALONG_LINES
    return _Order.DOWN_COLUMNS if down.mean() < _CLEARLY_LESS * along.mean() else _Order.UNCLEAR


# The rows as one run of numbers


@dataclasses.dataclass(frozen=True)
class _Block:
    """Lines that each hold the same count of numbers, though the last line may hold fewer.

    Attributes:
        rows: The lines, without any header of bare numbers.
        cells: One column that holds every number, line after line.
        values: The values of those cells.
        per_line: The count of numbers on a full line.
        labels: The number at the start or the end of each line, if it only counts or times lines.
    """

    rows: Rows
    cells: Grid
    values: Series
    per_line: int
    labels: Series | None = None

    @functools.cached_property
    def order(self) -> _Order:
        """The direction in which the numbers read as a smooth motion."""
        return _find_order(self.values, self.per_line)

    @property
    def ends_short(self) -> bool:
        """Whether the last line holds fewer numbers than the others."""
        return len(self.values) % self.per_line > 0

    def holds(self, count: int) -> bool:
        """Whether there are this many values, apart from zeros that fill up the last line."""
        surplus = len(self.values) - count
        return 0 <= surplus < self.per_line and not self.values[count:].any()

    def stated_counts(self) -> list[int]:
        """The numbers of points that the titles state with a label."""
        return [int(count.value) for count in titles.stated_counts(self.rows.above)]

    def bare_count(self) -> titles.Stated | None:
        """A whole number above the block that equals its count of values, with or without label."""
        for line, text in self.rows.above:
            for count in map(int, re.findall(r"(?<![\w./:-])[1-9][0-9]{0,8}(?![\w./:-])", text)):
                if count >= _FEWEST_COUNTED and self.holds(count):
                    return titles.Stated(value=count, line=line)
        return None


def _without_empty_ends(row: list[str]) -> list[str]:
    """A row without the empty cells that a spreadsheet adds at its ends."""
    start = next((place for place, cell in enumerate(row) if cell), 0)
    return row[start : used_width(row)]


def _as_block(rows: Rows, cells: list[list[str]]) -> _Block | None:
    per_line = len(cells[0])
    if any(len(row) != per_line for row in cells[:-1]) or not 0 < len(cells[-1]) <= per_line:
        return None
    column = Grid(
        headings=[""],
        rows=[[cell] for row in cells for cell in row],
        lines=[line for line, row in zip(rows.lines, cells, strict=True) for _ in row],
        decimal_comma=has_decimal_comma(cells, rows.lines),
    )
    if not column.is_numbers(0):
        return None
    return _Block(rows=rows, cells=column, values=column.values(0), per_line=per_line)


def _may_hold_count(row: list[str], below: list[list[str]]) -> bool:
    """Whether a row may be a header: it has a large whole number, and is unlike the rows below."""
    is_unlike = len(row) != len(below[-2]) or not any(cell.isdigit() for cell in below[0])
    counts = [int(cell) for cell in row if re.fullmatch("[0-9]{1,9}", cell)]
    return is_unlike and any(count >= max(_FEWEST_COUNTED, len(below) - 2) for count in counts)


def _is_plain_column(rows: Rows) -> bool:
    """Whether each row is one value, alone or after its time."""
    cells = [_without_empty_ends(row) for row in rows.cells[:SAMPLE_LINES]]
    if all(len(row) == 1 for row in cells[: _BARE_HEADER_ROWS + 1]):
        return True
    if not all(len(row) == 2 and is_number(row[0]) for row in cells):
        return False
    return rises_evenly(np.array([*map(read_number, (row[0] for row in cells), rows.lines)]))


def _find_block(rows: Rows) -> _Block | None:
    """The rows as one run of numbers, if they can be that.

    The first rows are taken as a header if one of their numbers is the count of the rest.
    """
    if _is_plain_column(rows):
        return None
    cells = [_without_empty_ends(row) for row in rows.cells]
    may_have_count = False
    for header_rows in range(1, min(_BARE_HEADER_ROWS + 1, len(cells) - 1)):
        below = cells[header_rows:]
        may_have_count = may_have_count or _may_hold_count(cells[header_rows - 1], below)
        block = _as_block(rows.without_first(header_rows), below) if may_have_count else None
        if block and block.bare_count():
            return block
    return _as_block(rows, cells)


def _without_labels(block: _Block) -> _Block:
    """The block without the number at the start or the end of each line, if that rises evenly."""
    if block.per_line == 1:
        return block
    starts = np.arange(0, len(block.values), block.per_line)
    ends = np.minimum(starts + block.per_line, len(block.values)) - 1
    for places in (starts, ends):
        labels = block.values[places]
        if rises_evenly(labels):
            kept = np.delete(np.arange(len(block.values)), places)
            cells = dataclasses.replace(
                block.cells,
                rows=[block.cells.rows[place] for place in kept],
                lines=[block.cells.lines[place] for place in kept],
            )
            return _Block(
                rows=block.rows,
                cells=cells,
                values=block.values[kept],
                per_line=block.per_line - 1,
                labels=labels,
            )
    return block


def _check_end(block: _Block) -> None:
    """Refuse fields of a fixed width whose last line is damaged."""
    rows = block.rows
    if block.labels is None and rows.separator in (SPACES, "\t"):
        check_last_line([rows.text[line - 1] for line in rows.lines], rows.lines[-1])


def _as_pairs(block: _Block) -> Grid | None:
    """A column of times and a column of values, if each line holds several such pairs."""
    if block.per_line % 2 or block.per_line == 2:
        return None
    count = len(block.values)
    while count > 2 and not block.values[count - 2 : count].any():  # zeros fill up the last line
        count -= 2
    firsts_rise = rises(block.values[0:count:2])
    seconds_rise = rises(block.values[1:count:2])
    if count < 2 * FEWEST_TIMES or firsts_rise == seconds_rise:
        return None
    if count % 2:
        raise InputError(f"line {block.cells.lines[-1]} ends within a pair; the file was cut short")
    _check_end(block)
    time = 0 if firsts_rise else 1  # the places within a pair
    value = 1 - time
    headings = find_headings(block.rows, range(block.per_line))
    if headings[:2] != headings[2:4]:
        headings = find_headings(block.rows, range(2))
    cells = [row[0] for row in block.cells.rows]
    return Grid(
        headings=[headings[time], headings[value]],
        rows=[[cells[start + time], cells[start + value]] for start in range(0, count, 2)],
        lines=block.cells.lines[:count:2],
        decimal_comma=block.cells.decimal_comma,
    )


# Checks for every layout


def _check_not_decimal_commas(rows: Rows) -> None:
    """Refuse lines such as ``12,5``, which may be one number each."""
    texts = (rows.text[line - 1].strip() for line in rows.lines)
    if rows.separator == "," and all(re.fullmatch(r"[-+]?\d+(,\d+)?", text) for text in texts):
        raise InputError(
            f"line {rows.lines[0]}: the commas may be decimal marks, or may part two columns; "
            f"write the values with decimal points"
        )


def _check_one_record(rows: Rows) -> None:
    """Refuse a second header among the values. With no times, nothing else would show it."""
    for line, text in rows.comments():
        comment = [(line, text)]
        states_size = titles.stated_steps(comment) or titles.stated_counts(comment)
        if states_size or _NEXT_COMPONENT.search(text):
            raise InputError(f"line {line} begins another record; give each a file of its own")


def _with_titles(trace: Trace, rows: Rows, *, unit_titles: NumberedLines) -> Trace:
    """The trace with the step, unit and peak that the titles state, which must fit the numbers.

    The unit is looked for only in ``unit_titles``.
    """
    counts = titles.stated_counts(rows.above)
    held = len(trace.values)
    if counts and all(count.value != held for count in counts):
        raise count_fault(held, int(counts[0].value), f"line {counts[0].line}")
    if trace.dt is None:
        _check_one_record(rows)
    trace = titles.with_step(trace, rows.above)
    trace = titles.with_unit(trace, unit_titles)
    # If there are several components, a stated peak may belong to another.
    return trace if trace.label else titles.with_peak(trace, rows.above)


# Columns


def _titles_above_headings(grid: Grid, rows: Rows) -> NumberedLines:
    """The lines above the numbers, except those that head the columns."""
    words = {word for heading in grid.headings for word in re.findall(r"\w+", heading)}
    return [(line, text) for line, text in rows.above if set(re.findall(r"\w+", text)) - words]


def _unexplained_columns(grid: Grid, rows: Rows) -> InputError:
    """The error for several columns with no headings and no times."""
    block = _find_block(rows)
    advice = _IF_COLUMNS
    if block and block.order is _Order.UNCLEAR:
        advice += f"; {_IF_WRAPPED}"
    return InputError(
        f"has {len(grid.headings)} columns and no headings, so the first should be the time, "
        f"but it does not rise; {advice}"
    )


def _read_grid(grid: Grid, rows: Rows, component: Component, *, in_columns: bool) -> Trace:
    """Read one column. ``in_columns`` says that each row is known to be one time step."""
    if rows.above:
        titles.check_headings(grid.headings, rows.above[-1][0])
    grid = without_false_headings(grid)
    roles = find_roles(grid)
    # A title may split into as many words as there are columns, and so pass for their headings.
    # Above a single motion, the line of headings therefore counts as a title too.
    is_single_motion = len(roles.accelerations) + len(roles.others) == 1
    above = rows.above if is_single_motion else _titles_above_headings(grid, rows)
    if roles.accelerations:
        titles.check_kind(above, " ".join(grid.headings[place] for place in roles.accelerations))
    is_bare = roles.time is None and not roles.has_counter and not grid.headings[0]
    if is_bare and len(grid.headings) > 1:
        _check_not_decimal_commas(rows)
        if not in_columns:
            raise _unexplained_columns(grid, rows)
    trace = read_column(grid, roles, component)
    unit_titles = _titles_above_headings(grid, rows) if trace.unit else above
    return _with_titles(trace, rows, unit_titles=unit_titles)


# Wrapped values


def _check_can_be_wrapped(rows: Rows) -> None:
    """Refuse the first line that keeps the rows from being one run of numbers."""
    cells = [_without_empty_ends(row) for row in rows.cells]
    widths = [len(row) for row in cells]
    usual = int(np.median(widths[:-1] or widths))
    for line, row in zip(rows.lines, cells, strict=True):
        for cell in row:
            read_number(cell.replace(",", "."), line)
        if len(row) > usual or (len(row) < usual and line != rows.lines[-1]):
            raise InputError(
                f"line {line} has {counted(len(row), 'value')}, but most lines have {usual}; only "
                f"the last line of the values may be short"
            )


def _check_no_header_of_integers(block: _Block) -> None:
    """Refuse a first line of whole numbers, if the last values all have decimals."""
    is_whole = [row[0].lstrip("+-").isdigit() for row in block.cells.rows]
    starts_whole = all(is_whole[: block.per_line]) and block.values[: block.per_line].any()
    if starts_whole and not any(is_whole[-block.per_line :]):
        raise InputError(
            f"line {block.rows.lines[0]} holds whole numbers, unlike the last line, and may belong "
            f"to a header; keep only the accelerations, each with a decimal point"
        )


def _step_of_labels(block: _Block) -> float | None:
    """The step that the time on each line gives. Whole numbers only count lines or samples."""
    if block.labels is None or np.all(block.labels == block.labels.round()):
        return None
    return float(f"{even_step(block.labels, block.rows.lines) / block.per_line:.12g}")


def _bare_step(text: str) -> float | None:
    """The one number on a line that could be the time step, though nothing says that it is."""
    numbers = map(float, re.findall(r"(?<![\w.-])0?\.[0-9]+", text))
    steps = [number for number in numbers if 0 < number <= _LONGEST_STEP]
    return steps[0] if len(steps) == 1 else None


def _with_implied_decimals(trace: Trace, block: _Block) -> Trace:
    """Apply Fortran's rule that, in a format such as F7.2, the field 1234 stands for 12.34."""
    decimals = block.rows.field_format.decimals if block.rows.field_format else 0
    if not decimals or any(re.search("[.,]", row[0]) for row in block.cells.rows):
        return trace
    return trace._replace(values=trace.values / 10**decimals).with_warning(
        f"the values have no decimal point, so their last {counted(decimals, 'digit')} were "
        f"taken for decimals, as the format in the header says"
    )


def _read_wrapped(block: _Block, component: Component) -> Trace:
    """Read the block's values as one record, line after line."""
    rows = block.rows
    _check_not_decimal_commas(rows)
    titles.check_kind(rows.above)
    check_one_component(component, "wrapped")
    check_no_gap(rows)
    _check_end(block)
    _check_no_header_of_integers(block)
    bare = block.bare_count()
    count = next(filter(block.holds, block.stated_counts()), int(bare.value) if bare else None)
    trace = Trace(
        values=block.values[:count],
        unit=None,
        dt=_step_of_labels(block),
        possible_step=_bare_step(rows.text[bare.line - 1]) if bare else None,
    )
    trace = _with_implied_decimals(trace, block)
    if block.order is _Order.DOWN_COLUMNS:
        trace = trace.with_warning(
            "was read line after line, but its columns look like separate components"
        )
    return _with_titles(trace, rows, unit_titles=rows.above)


def _is_wrapped(block: _Block) -> bool:
    """Whether the header and the numbers together show that the block is one record.

    If only the numbers suggest it, the file is refused, and the user is asked for its layout.
    """
    rows = block.rows
    counts = block.stated_counts()
    has_own_count = any(map(block.holds, counts)) or block.bare_count() is not None
    if block.order is _Order.ALONG_LINES:
        if has_own_count or counts or rows.field_format:
            return True
        titles.check_kind(rows.above)
        _check_not_decimal_commas(rows)
        raise InputError(
            f"has {block.per_line} values to a line, which seem to be one record that runs on "
            f'from line to line; to read it so, give layout = "wrapped"'
        )
    if block.order is _Order.DOWN_COLUMNS or block.labels is not None:
        return False
    if not has_own_count and block.ends_short and not rows.above:
        _check_not_decimal_commas(rows)
        raise InputError(
            f"line {rows.lines[-1]} has fewer values than the lines before it; if each column is "
            f"one component, complete that line; {_IF_WRAPPED}"
        )
    return has_own_count


def read_plain(lines: list[str], component: Component, layout: Layout | None) -> Trace:
    """Read a file of columns, of wrapped values, or of wrapped pairs of times and values."""
    rows = read_rows(lines)
    block = _find_block(rows)
    if block and (pairs := _as_pairs(block)):
        return _read_grid(pairs, block.rows, component, in_columns=True)
    if block and layout != "columns":
        block = _without_labels(block)
        # One value beside each time is a plain column, whatever layout is asked for.
        is_column = block.labels is not None and block.per_line == 1
        if not is_column and (layout == "wrapped" or _is_wrapped(block)):
            return _read_wrapped(block, component)
    elif layout == "wrapped":
        _check_can_be_wrapped(rows)
    return _read_grid(as_grid(rows), rows, component, in_columns=layout == "columns")
