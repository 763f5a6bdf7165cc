"""Finding the table in a grid of cells: its header, its row of units and its end."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from typing import Any, TypeAlias

import pandas as pd

from cftjax.errors import InputError, listed, warn
from cftjax.io.config import FileOptions
from cftjax.io.tables.headings import key_of
from cftjax.io.tables.numerals import is_numeral
from cftjax.io.tables.sheet import Sheet
from cftjax.io.units import is_unit, unit_text

HEAD_ROWS = 200  # among which the header is looked for
MAX_COLUMNS = 16_384

Head: TypeAlias = dict[int, Sequence[Any]]
"""The first rows that are not empty, by their number. An empty cell is ``""``."""

_MISSING = re.compile(r"|-+|\?+|n\.?/?a\.?|nan|none|null|tbd|#.*", re.I)
_SUMMARY = (
    r"(?i:(grand |sub-?)?totals?|sum(me)?|mean( value)?|average|av[eg]|gesamt|mittel(wert)?"
    r"|[合総小]?計|平均値?)[:. ]*"
)
# These could name a specimen too, so they count only beside a row that is surely a summary.
_STATISTIC = (
    r"(?i:(max|min)(imum)?|median|count|s\.?d|std?\.? ?dev|std|stabw"
    r"|standard ?(deviation|abweichung)"
    r"|c\.?o?\.?v|最[大小]値?|標準偏差|変動係数)[:. ]*"
)
_REMARK = re.compile(r"notes?\b|source\b|quelle\b|anm|[*#※注]|備考|出典", re.I)


def _filled(row: Sequence[Any]) -> list[Any]:
    return [cell for cell in row if cell != ""]


def names_in(row: Sequence[Any], names: Collection[str]) -> int:
    """How many of the names a row holds."""
    keys = {key_of(cell) for cell in row if isinstance(cell, str)}
    keys |= {re.split("[ ,_]", key)[0] for key in keys}
    return len(keys & {key_of(name) for name in names})


def _unit_count(row: Sequence[Any]) -> int:
    """Most single letters are units to Pint, but here they are far more likely labels."""
    texts = (unit_text(cell) for cell in _filled(row) if isinstance(cell, str))
    return sum((len(text) > 1 or text in "mN%s") and is_unit(text) for text in texts)


def _above_data(head: Head, widths: dict[int, int]) -> list[int]:
    """The rows before the first that has numbers and follows a wide row of words."""
    above, wide, titled = [], max(widths.values()) / 2, False
    for number, row in head.items():
        numeric = any(map(is_numeral, _filled(row)))
        if numeric and titled:
            break
        titled = titled or (widths[number] > wide and not numeric)
        above.append(number)
    return above


def find_header(head: Head, names: Collection[str], options: FileOptions) -> int:
    """The number of the header's row: the one with the most names, or else the widest of text."""
    if not head:
        raise InputError("the table has no rows")
    if options.header_row is not None:
        if options.header_row not in head:
            raise InputError(
                f"options.header_row: row {options.header_row} is empty or too far down"
            )
        return options.header_row
    widths = {number: len(_filled(row)) for number, row in head.items()}
    above = _above_data(head, widths)
    scores = {number: names_in(head[number], names) for number in head}
    if max(scores.values()):
        return max(head, key=lambda n: (scores[n], n in above, widths[n], -n))
    if len(above) == len(head):  # a table of text
        return max(above, key=widths.__getitem__)
    last = [cell for cell in _filled(head[above[-1]]) if unit_text(str(cell)) != "-"]
    if len(above) > 1 and 2 * _unit_count(last) >= len(last):
        above.pop()
    return max(reversed(above), key=widths.__getitem__)


def _is_units_row(cells: Sequence[str]) -> bool:
    return _unit_count(cells) >= max(2, sum(map(is_numeral, cells)) + 1)


def _below_header(head: Head, header: int, options: FileOptions) -> tuple[list[int], int | None]:
    """The rows under the header that are not data, and the row that holds units."""
    below = [number for number in head if number > header]
    if options.units_row is False:
        return [], None
    if options.units_row is not None:
        if options.units_row not in head or options.units_row == header:
            raise InputError(f"options.units_row: row {options.units_row} is empty or the header")
        return [number for number in below if number <= options.units_row], options.units_row
    numeric = {i for n in below[1:20] for i, cell in enumerate(head[n]) if is_numeral(cell)}
    for number in below[:3]:
        cells = [str(cell) for i, cell in enumerate(head[number]) if i in numeric]
        words = [cell for cell in cells if not _MISSING.fullmatch(unit_text(cell))]
        numerals = [x for x in words if is_numeral(x) and not is_unit(x)]
        marks = all(unit_text(str(x)) == "-" and not is_numeral(x) for x in _filled(head[number]))
        if (
            marks
            or _is_units_row(cells)
            or (not numerals and 2 * _unit_count(cells) >= len(words) > 0)
        ):
            return [each for each in below if each <= number], number
        if numerals or 2 * len(words) <= len(numeric):
            break
    # Words under most of the numbers may be units that are not known, and must not be lost.
    first = [str(x) for i, x in enumerate(head[below[0]]) if i in numeric] if below else []
    words = [cell for cell in first if not _MISSING.fullmatch(unit_text(cell))]
    if len(words) > max(len(numeric) / 2, 1) and not any(map(is_numeral, words)):
        return below[:1], below[0]
    above = [str(cell) for cell in _filled(head.get(header - 1, ()))]
    return [], header - 1 if _is_units_row(above) and 2 * _unit_count(above) > len(above) else None


def _summaries(cells: pd.DataFrame) -> list[int]:
    """Rows of totals or statistics, by the label that starts them."""
    label = pd.Series("", cells.index, dtype="str")
    for _, column in cells.iloc[:, :3].items():
        label = label.where(label != "", column.astype("str"))
    sure = label.str.fullmatch(_SUMMARY)
    if not sure.any():
        return []
    likely = sure | label.str.fullmatch(_STATISTIC)
    return cells.index[likely & sure.groupby((~likely).cumsum()).transform("any")].tolist()


def _remarks(cells: pd.DataFrame) -> list[int]:
    """Lone texts at the foot, which follow an empty row or start as a note does."""
    last, found = cells.iloc[-12:], []
    rows = {
        n: _filled(row) for n, row in zip(last.index, last.to_numpy(object).tolist(), strict=True)
    }
    lone = {
        n for n, row in rows.items() if len(row) == 1 < last.shape[1] and not is_numeral(row[0])
    }
    for number in list(rows)[:0:-1]:
        above = number
        while above in lone:
            above -= 1
        set_apart = above not in rows and above > last.index[0]
        if number not in lone or not (set_apart or _REMARK.match(str(rows[number][0]))):
            break
        found.append(number)
    return found


def _names(header: Sequence[Any], width: int) -> tuple[list[str], frozenset[str]]:
    typed = [" ".join(str(cell).split()) for cell in [*header, *[""] * width][:width]]
    seen: Counter[str] = Counter()
    names = []
    for place, name in enumerate(typed, start=1):
        seen[name] += 1
        spare = name if seen[name] == 1 else f"{name}.{seen[name]}"
        names.append(spare if name and (spare == name or spare not in typed) else f"column {place}")
    return names, frozenset(name for name, count in seen.items() if name and count > 1)


def tabulate(grid: pd.DataFrame, head: Head, header: int, options: FileOptions) -> Sheet:
    """The table in ``grid``, which holds every row under the header, indexed by its number."""
    skipped, units_row = _below_header(head, header, options)
    filled = grid != ""
    grid = grid[filled.any(axis=1) & ~grid.index.isin(skipped)]
    if not options.keep_all_rows and (extra := sorted({*_summaries(grid), *_remarks(grid)})):
        rows = listed([*map(str, extra[:20])])
        warn(f"left out as totals or remarks: row {rows}; options.keep_all_rows = true keeps them")
        grid = grid.drop(index=extra)
    for number in (number for number in head if number < header and number != units_row):
        if sum(map(is_numeral, head[number])) > max(len(_filled(head[header])) / 2, 1):
            warn(
                f"row {number} looks like data, but stands above the header in row {header} "
                f"and is not read; see options.header_row"
            )
            break
    names, repeated = _names(head[header], grid.shape[1])
    titled = [bool(_filled(head[header][i : i + 1])) for i in range(grid.shape[1])]
    kept = [i for i, named in enumerate(titled) if named or (grid[i] != "").any()]
    units = {}
    if units_row is not None:
        for name, cell, title in zip(names, head[units_row], head[header], strict=False):
            if cell not in ("", title):
                units[name] = unit_text(str(cell))
    cells = grid[kept].set_axis([names[i] for i in kept], axis=1).rename_axis("row")
    return Sheet(cells, units, repeated, about={"header_row": header, "units_row": units_row})
