"""Values that run on from line to line, alone or each with its time."""

import dataclasses
import functools
import re

import numpy as np

from cftjax.errors import InputError, counted
from cftjax.io.records.flow import Flow, find_flow
from cftjax.io.records.fortran import check_last_line
from cftjax.io.records.grid import Grid, Rows, check_no_gap, find_headings, has_decimal_comma
from cftjax.io.records.times import FEWEST_TIMES, even_step, rises, rises_evenly
from cftjax.io.records.trace import Trace, is_number, number
from cftjax.io.separators import SAMPLE_LINES
from cftjax.motions.spectra import Series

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
