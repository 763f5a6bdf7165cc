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
_SUMMARY = re.compile(
    r"(grand )?totals?|sum(me)?|mean|average|avg|std\.? ?dev|cov|gesamt|mittel(wert)?"
    r"|[合総]?計|平均値?|標準偏差|変動係数",
    re.I,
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
    return sum(isinstance(x, str) and unit_text(x) != "-" and is_unit(x) for x in _filled(row))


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


def _below_header(head: Head, header: int, options: FileOptions) -> tuple[list[int], int | None]:
    """The rows under the header that are not data, and the one of them that holds units."""
    below = [number for number in head if number > header]
    if options.units_row is False:
        return [], None
    if not isinstance(options.units_row, bool | None):
        if options.units_row not in below:
            raise InputError(f"options.units_row: row {options.units_row} is not under the header")
        return [number for number in below if number <= options.units_row], options.units_row
    numeric = {i for n in below[1:20] for i, cell in enumerate(head[n]) if is_numeral(cell)}
    wordy = []
    for number in below[:3]:
        cells = [str(cell) for i, cell in enumerate(head[number]) if i in numeric]
        words = [cell for cell in cells if not _MISSING.fullmatch(unit_text(cell))]
        bracketed = any(cell[:1] in ("(", "[") for cell in cells)
        numerals = [
            cell for cell in words if is_numeral(cell) and not cell.startswith(("1/", "10^"))
        ]
        # A 1 among units marks a plain number.
        ones = set(numerals) == {"1"} and _unit_count(cells) >= len(words) / 2
        dashes = set(_filled(head[number])) == {"-"}
        if (numerals and not ones) or not (words or bracketed or dashes):
            break
        wordy.append((number, _unit_count(cells), len(words)))
    if not wordy:
        return [], None
    number, count, words_in_it = max(wordy, key=lambda row: row[1])
    # A lone unreadable cell is a bad row. Several may be unknown units, which must not be lost.
    if not count and words_in_it == 1 and len(numeric) == 1:
        return [], None
    return [row[0] for row in wordy if row[0] <= number], number


def _trailing(cells: pd.DataFrame) -> list[int]:
    """Rows of totals or remarks at the foot."""
    last, found = cells.iloc[-12:], []
    rows = {n: _filled(row) for n, row in zip(last.index, last.to_numpy(object), strict=True)}
    lone = {
        n for n, row in rows.items() if len(row) == 1 < last.shape[1] and not is_numeral(row[0])
    }
    for number in list(rows)[:0:-1]:
        first, above = str(rows[number][0]).rstrip(":. "), number
        while above in lone:
            above -= 1
        set_apart = above not in rows and above > last.index[0]  # by an empty row
        if not (
            _SUMMARY.fullmatch(first) or (number in lone and (set_apart or _REMARK.match(first)))
        ):
            break
        found.append(number)
    return found[::-1]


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
    if footer := _trailing(grid) if len(grid) else []:
        warn(f"left out as totals or remarks at the foot: row {listed([*map(str, footer)])}")
        grid = grid.drop(index=footer)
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
