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
    above: list[int] = []
    for number, row in head.items():
        numerals = sum(map(is_numeral, _filled(row)))
        if (
            above
            and numerals
            and widths[number]
            >= max(widths.values()) * 0.6
            <= widths[max(above, key=widths.__getitem__)] * 1.2
        ):
            break
        above.append(number)
    scores = {number: names_in(head[number], names) for number in head}
    if max(scores.values()):
        return max(
            head, key=lambda number: (scores[number], number in above, widths[number], -number)
        )
    if len(above) == len(head):
        return max(above, key=widths.__getitem__)
    if len(above) > 1:
        last = head[above[-1]]
        if 2 * _unit_count(last) >= len([x for x in _filled(last) if unit_text(str(x)) != "-"]):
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
        ones = set(numerals) == {"1"} and _unit_count(cells) >= len(words) / 2
        if (numerals and not ones) or not (words or bracketed or set(cells) == {"-"}):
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
    gaps = last.index[1:][last.index.to_series().diff().iloc[1:] > 1]
    for number, row in reversed(list(zip(last.index, last.to_numpy(object), strict=True))[1:]):
        filled = _filled(row)
        first = str(filled[0]).rstrip(":. ")
        lone = len(filled) == 1 < len(row) and not is_numeral(filled[0])
        apart = (
            lone
            and (gaps <= number).any()
            and (last.loc[gaps[gaps <= number][-1] :] != "").sum(axis=1).max() == 1
        )
        if not (_SUMMARY.fullmatch(first) or (lone and (apart or _REMARK.match(first)))):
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
        warn(
            f"row {listed([*map(str, footer)])} at the foot looks like totals or remarks; left out"
        )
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
