"""Files in no agency's format: titles, and then numbers in columns or running over the lines."""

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
from cftjax.io.records.fortran import check_last_line, count_fault
from cftjax.io.records.titles import check_headings, check_kind
from cftjax.io.records.trace import (
    FEWEST_TIMES,
    Component,
    NumberedLines,
    Trace,
    check_one_component,
    even_step,
    is_number,
    number,
    rises,
    rises_evenly,
)
from cftjax.io.separators import SAMPLE_LINES
from cftjax.motions.spectra import Series

_CLEARLY_LESS = 0.7  # the ratio of two mean misses below which the smaller decides
_FEWEST_LINES, _FEWEST_VALUES = 4, 24  # that can show an order
_ROUNDING = 1e-9  # of the peak; a miss below this is none


class Flow(enum.Enum):
    """The direction in which a block of numbers reads as a smooth motion."""

    ALONG_LINES = enum.auto()
    DOWN_COLUMNS = enum.auto()
    UNCLEAR = enum.auto()


def _misses(series: Series) -> Series:
    """How far each sample is from its best linear prediction. Each column is one series."""
    centred = series - series.mean(axis=0)
    before = np.stack([centred[1:-1], centred[:-2]], axis=-1)
    weights = np.linalg.lstsq(before.reshape(-1, 2), centred[2:].ravel(), rcond=None)[0]
    return np.abs(centred[2:] - before @ weights) + _ROUNDING


def find_flow(values: Series, per_line: int) -> Flow:
    """The flow of these values, which were written ``per_line`` to a line."""
    lines = len(values) // per_line
    if per_line == 1 or lines < _FEWEST_LINES or len(values) < _FEWEST_VALUES or not values.any():
        return Flow.UNCLEAR
    table = values[: lines * per_line].reshape(lines, per_line) / np.abs(values).max()
    along, down = _misses(table.reshape(-1, 1)), _misses(table)
    # Columns that are nearly equal are smooth along a line too, but jump where the next begins.
    at_line_starts = along[per_line - 2 :: per_line]
    if along.mean() < _CLEARLY_LESS * down.mean() and (
        at_line_starts.mean() < _CLEARLY_LESS * down[:, [0, -1]].mean()
    ):
        return Flow.ALONG_LINES
    return Flow.DOWN_COLUMNS if down.mean() < _CLEARLY_LESS * along.mean() else Flow.UNCLEAR


_FEWEST_COUNTED = 10  # a smaller number in a title may equal the count by chance
_HEADER_ROWS = 3  # of bare numbers, among which a count is looked for
_LONGEST_STEP = 0.1  # s; a bare number up to this, beside the count, may be the step


@dataclasses.dataclass(frozen=True)
class Block:
    """Lines that each hold as many numbers, but for a last line that may hold fewer.

    Attributes:
        rows: The lines, without any header of bare numbers.
        cells: One column that holds every number, in the order of reading.
        per_line: The numbers on a full line.
        labels: The number that begins or ends each line, if that only counts or times the lines.
    """

    rows: Rows
    cells: Grid
    values: Series
    per_line: int
    labels: Series | None = None

    @functools.cached_property
    def flow(self) -> Flow:
        """The direction in which the numbers read as a smooth motion."""
        return find_flow(self.values, self.per_line)

    @property
    def ends_short(self) -> bool:
        """Whether the last line holds fewer numbers than the others."""
        return len(self.values) % self.per_line > 0

    def holds(self, count: int) -> bool:
        """Whether there are this many values, but for zeros that fill up the last line."""
        surplus = len(self.values) - count
        return 0 <= surplus < self.per_line and not self.values[count:].any()

    def bare_count(self) -> tuple[int, int] | None:
        """A whole number above the block that equals its count, and the number of that line."""
        for place, line in self.rows.above:
            for word in re.findall(r"(?<![\w./:-])[1-9][0-9]{0,8}(?![\w./:-])", line):
                if int(word) >= _FEWEST_COUNTED and self.holds(int(word)):
                    return int(word), place
        return None


def _filled(row: list[str]) -> list[str]:
    """A row without the empty cells that a spreadsheet adds at its ends."""
    taken = [place for place, cell in enumerate(row) if cell]
    return row[taken[0] : taken[-1] + 1] if taken else []


def _block(rows: Rows, cells: list[list[str]]) -> Block | None:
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
    return Block(rows=rows, cells=column, values=column.values(0), per_line=per_line)


def _may_count(row: list[str], below: list[list[str]]) -> bool:
    """Whether a row may be a header: it has a whole number, and is unlike the rows below it."""
    unlike = len(row) != len(below[-2]) or not any(cell.isdigit() for cell in below[0])
    counts = [int(cell) for cell in row if re.fullmatch("[0-9]{1,9}", cell)]
    return unlike and any(count >= max(_FEWEST_COUNTED, len(below) - 2) for count in counts)


def _is_plain_column(rows: Rows) -> bool:
    """Whether each row is one value, alone or after its time."""
    cells = [_filled(row) for row in rows.cells[:SAMPLE_LINES]]
    if all(len(row) == 1 for row in cells[: _HEADER_ROWS + 1]):
        return True
    if not all(len(row) == 2 and is_number(row[0]) for row in cells):
        return False
    return rises_evenly(np.array([*map(number, (row[0] for row in cells), rows.lines)]))


def find_block(rows: Rows) -> Block | None:
    """The rows as one run of numbers, if they can be. Bare numbers may head it with its count."""
    if _is_plain_column(rows):
        return None
    cells = [_filled(row) for row in rows.cells]
    has_count = False
    for header in range(1, min(_HEADER_ROWS + 1, len(cells) - 1)):
        has_count = has_count or _may_count(cells[header - 1], cells[header:])
        block = _block(rows.without_first(header), cells[header:]) if has_count else None
        if block and block.bare_count():
            return block
    return _block(rows, cells)


def without_labels(block: Block) -> Block:
    """The block without the numbers that count or time its lines, at either end of each."""
    if block.per_line == 1:
        return block
    starts = np.arange(0, len(block.values), block.per_line)
    ends = np.minimum(starts + block.per_line, len(block.values)) - 1
    for places in (starts, ends):
        if rises_evenly(labels := block.values[places]):
            kept = np.delete(np.arange(len(block.values)), places)
            cells = dataclasses.replace(
                block.cells,
                rows=[block.cells.rows[k] for k in kept],
                lines=[block.cells.lines[k] for k in kept],
            )
            return Block(
                rows=block.rows,
                cells=cells,
                values=block.values[kept],
                per_line=block.per_line - 1,
                labels=labels,
            )
    return block


def as_pairs(block: Block) -> Grid | None:
    """Two columns, of times and values, if the lines hold several such pairs each."""
    if block.per_line % 2 or block.per_line == 2:
        return None
    count = len(block.values)
    while count > 2 and not block.values[count - 2 : count].any():  # zeros fill up the last line
        count -= 2
    halves = [block.values[start:count:2] for start in (0, 1)]
    if count < 2 * FEWEST_TIMES or rises(halves[0]) == rises(halves[1]):
        return None
    if count % 2:
        raise InputError(f"line {block.cells.lines[-1]} ends within a pair; the file was cut short")
    _check_end(block)
    order = (0, 1) if rises(halves[0]) else (1, 0)
    headings = find_headings(block.rows, range(block.per_line))
    if headings[:2] != headings[2:4]:
        headings = find_headings(block.rows, range(2))
    return Grid(
        headings=[headings[k] for k in order],
        rows=[[block.cells.rows[start + k][0] for k in order] for start in range(0, count, 2)],
        lines=block.cells.lines[:count:2],
        decimal_comma=block.cells.decimal_comma,
    )


def _check_end(block: Block) -> None:
    rows = block.rows
    if block.labels is None and rows.separator.isspace():
        check_last_line([rows.text[line - 1] for line in rows.lines], rows.lines[-1])


def check_rows(rows: Rows) -> None:
    """Name the line that keeps the rows from being one run of numbers."""
    widths = [len(_filled(row)) for row in rows.cells]
    usual = int(np.median(widths[:-1] or widths))
    for line, row, width in zip(rows.lines, rows.cells, widths, strict=True):
        for cell in _filled(row):
            number(cell.replace(",", "."), line)
        if width > usual or (width < usual and line != rows.lines[-1]):
            raise InputError(
                f"line {line} has {counted(width, 'value')}, but most lines have {usual}; only "
                f"the last line of the values may be short"
            )


def _check_no_header_of_integers(block: Block) -> None:
    """Refuse a first line of whole numbers above lines that all have decimals."""
    is_whole = [row[0].lstrip("+-").isdigit() for row in block.cells.rows]
    first, last = is_whole[: block.per_line], is_whole[-block.per_line :]
    if all(first) and block.values[: block.per_line].any() and not any(last):
        raise InputError(
            f"line {block.rows.lines[0]} holds whole numbers, unlike the last line, and may belong "
            f"to a header; keep only the accelerations, each with a decimal point"
        )


def _step_of_labels(block: Block) -> float | None:
    """The step that the time on each line gives. Whole numbers only count lines or samples."""
    if block.labels is None or np.all(block.labels == block.labels.round()):
        return None
    return float(f"{even_step(block.labels, block.rows.lines) / block.per_line:.12g}")


def _bare_step(block: Block, line: int) -> float | None:
    """The one number beside the count that could be the step, though nothing says that it is."""
    numbers = map(float, re.findall(r"(?<![\w.-])0?\.[0-9]+", block.rows.text[line - 1]))
    steps = [number for number in numbers if 0 < number <= _LONGEST_STEP]
    return steps[0] if len(steps) == 1 else None


def read_wrapped(block: Block, counts: list[int]) -> Trace:
    """The block's values, line after line. ``counts`` are those that its titles state."""
    check_no_gap(block.rows.lines, block.rows.text)
    _check_end(block)
    _check_no_header_of_integers(block)
    bare = block.bare_count()
    count = next(filter(block.holds, counts), bare[0] if bare else None)
    values, doubts = block.values[:count], []
    decimals = block.rows.field_format.decimals if block.rows.field_format else 0
    if decimals and not any(re.search("[.,]", row[0]) for row in block.cells.rows):
        values = values / 10**decimals
        doubts.append(
            f"the values have no decimal point, so their last {counted(decimals, 'digit')} were "
            f"taken for decimals, as the format in the header says"
        )
    if block.flow is Flow.DOWN_COLUMNS:
        doubts.append("was read line after line, but its columns look like separate components")
    return Trace(
        values=values,
        unit=None,
        dt=_step_of_labels(block),
        doubts=tuple(doubts),
        possible_step=_bare_step(block, bare[1]) if bare else None,
    )


Layout: TypeAlias = Literal["columns", "wrapped"]

_NEXT_COMPONENT = re.compile(r"\b(?:N-?S|E-?W|U-?D|(?i:comp(?:onent)?|chan(?:nel)?))\b|成分")
_IF_COLUMNS = 'if each column is one component, give layout = "columns"'
_IF_WRAPPED = 'if one record runs on from line to line, give layout = "wrapped"'


def _check_not_decimal_commas(rows: Rows) -> None:
    """Refuse lines such as ``12,5``, which may be one number each."""
    lines = (rows.text[line - 1].strip() for line in rows.lines)
    if rows.separator == "," and all(re.fullmatch(r"[-+]?\d+(,\d+)?", x) for x in lines):
        raise InputError(
            f"line {rows.lines[0]}: the commas may be decimal marks, or may part two columns; "
            f"write the values with decimal points"
        )


def _check_one_record(rows: Rows) -> None:
    """Refuse a second header among the values. With no times, nothing else would show it."""
    for place, line in rows.comments():
        comment = [(place, line)]
        sized = titles.stated_steps(comment) or titles.stated_counts(comment)
        if sized or _NEXT_COMPONENT.search(line):
            raise InputError(f"line {place} begins another record; give each a file of its own")


def _checked(trace: Trace, rows: Rows, *, unit_titles: NumberedLines) -> Trace:
    """The trace with what the titles state. Whatever the numbers also show must agree."""
    counts, held = titles.stated_counts(rows.above), len(trace.values)
    if counts and all(count.value != held for count in counts):
        raise count_fault(held, int(counts[0].value), f"line {counts[0].line}")
    if trace.dt is None:
        _check_one_record(rows)
    trace = titles.with_unit(titles.with_step(trace, rows.above), unit_titles)
    return trace if trace.label else titles.with_peak(trace, rows.above)


def _without_headings(grid: Grid, rows: Rows) -> NumberedLines:
    """The lines above the numbers, but for those that head the columns."""
    words = {word for heading in grid.headings for word in re.findall(r"\w+", heading)}
    return [(place, x) for place, x in rows.above if not set(re.findall(r"\w+", x)) <= words]


def _read_grid(grid: Grid, rows: Rows, component: Component, *, in_columns: bool) -> Trace:
    """One of the columns. ``in_columns`` says that each line is known to be one time step."""
    if rows.above:
        check_headings(grid.headings, rows.above[-1][0])
    grid = without_false_headings(grid)
    roles = find_roles(grid)
    # A title may split into as many words as there are columns, and so pass for their headings.
    is_alone = len(roles.accelerations) + len(roles.others) == 1
    above = rows.above if is_alone else _without_headings(grid, rows)
    if roles.accelerations:
        check_kind(above, " ".join(grid.headings[place] for place in roles.accelerations))
    is_bare = roles.time is None and not roles.counted and not grid.headings[0]
    if is_bare and len(grid.headings) > 1:
        _check_not_decimal_commas(rows)
    if is_bare and len(grid.headings) > 1 and not in_columns:
        block = find_block(rows)
        advice = [_IF_COLUMNS] + [_IF_WRAPPED] * bool(block and block.flow is Flow.UNCLEAR)
        raise InputError(
            f"has {len(grid.headings)} columns and no headings, so the first should be the time, "
            f"but it does not rise; {'; '.join(advice)}"
        )
    trace = read_column(grid, roles, component)
    return _checked(trace, rows, unit_titles=_without_headings(grid, rows) if trace.unit else above)


def _read_block(block: Block, component: Component) -> Trace:
    rows = block.rows
    _check_not_decimal_commas(rows)
    check_kind(rows.above)
    check_one_component(component, "wrapped")
    counts = [int(count.value) for count in titles.stated_counts(rows.above)]
    return _checked(read_wrapped(block, counts), rows, unit_titles=rows.above)


def _is_wrapped(block: Block) -> bool:
    """Whether the header and the numbers together show one record. A mere likeness is refused."""
    rows = block.rows
    counts = [int(count.value) for count in titles.stated_counts(rows.above)]
    is_counted = any(map(block.holds, counts)) or block.bare_count() is not None
    if block.flow is Flow.ALONG_LINES and (is_counted or counts or rows.field_format):
        return True
    is_unclear = block.flow is Flow.UNCLEAR and block.labels is None
    if is_unclear and is_counted:
        return True
    if block.flow is Flow.ALONG_LINES:
        check_kind(rows.above)
        _check_not_decimal_commas(rows)
        raise InputError(
            f"has {block.per_line} values to a line, which seem to be one record that runs on "
            f'from line to line; to read it so, give layout = "wrapped"'
        )
    if is_unclear and block.ends_short and not rows.above:
        _check_not_decimal_commas(rows)
        raise InputError(
            f"line {rows.lines[-1]} has fewer values than the lines before it; if each column is "
            f"one component, complete that line; {_IF_WRAPPED}"
        )
    return False


def read(lines: list[str], component: Component, layout: Layout | None) -> Trace:
    """The record in a file of columns, of wrapped values, or of wrapped times and values."""
    rows = read_rows(lines)
    block = find_block(rows)
    if block and (pairs := as_pairs(block)):
        return _read_grid(pairs, block.rows, component, in_columns=True)
    if block and layout != "columns":
        block = without_labels(block)
        # One value beside each time is a plain column, however it is asked for.
        is_column = block.labels is not None and block.per_line == 1
        if not is_column and (layout == "wrapped" or _is_wrapped(block)):
            return _read_block(block, component)
    elif layout == "wrapped":
        check_rows(rows)
    return _read_grid(as_grid(rows), rows, component, in_columns=layout == "columns")
