"""Files in no agency's format: titles, and then numbers in columns or running over the lines."""

import re
from typing import Literal, TypeAlias

from cftjax.errors import InputError
from cftjax.io.records import titles, wrapped
from cftjax.io.records.columns import find_roles, read_column, without_false_headings
from cftjax.io.records.flow import Flow
from cftjax.io.records.fortran import count_fault
from cftjax.io.records.grid import Grid, Rows, as_grid, read_rows
from cftjax.io.records.kinds import check_headings, check_kind
from cftjax.io.records.trace import Component, NumberedLines, Trace, check_one_component
from cftjax.io.records.wrapped import Block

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
        block = wrapped.find_block(rows)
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
    return _checked(wrapped.read_wrapped(block, counts), rows, unit_titles=rows.above)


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
    block = wrapped.find_block(rows)
    if block and (pairs := wrapped.as_pairs(block)):
        return _read_grid(pairs, block.rows, component, in_columns=True)
    if block and layout != "columns":
        block = wrapped.without_labels(block)
        # One value beside each time is a plain column, however it is asked for.
        is_column = block.labels is not None and block.per_line == 1
        if not is_column and (layout == "wrapped" or _is_wrapped(block)):
            return _read_block(block, component)
    elif layout == "wrapped":
        wrapped.check_rows(rows)
    return _read_grid(as_grid(rows), rows, component, in_columns=layout == "columns")
