"""Counting the faults of many cells by their causes."""

import re
from collections.abc import Iterable, Sequence

from cftjax.errors import listed

_QUOTED = r"""(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")"""
_OF_A_CELL = re.compile(
    rf"(?:row (?P<row>.*?), )?(?P<column>column {_QUOTED}): (?P<fault>.*)", re.S
)
_ROWS_NAMED = 4


def cause_of(message: str) -> str:
    """What the messages of cells with one fault in one column share. Others stay as they are."""
    if (cell := _OF_A_CELL.fullmatch(message)) is None:
        return message
    return cell["column"] + re.sub(_QUOTED, "", cell["fault"]).partition(";")[0]


def some_of_many(words: Sequence[str], most: int) -> str:
    """Such as ``a, b and 7 more``."""
    return listed([*words[:most], *[f"{len(words) - most:,} more"] * (len(words) > most)])


def by_cause(counts: Iterable[tuple[str, str, int]]) -> list[tuple[str, str, int]]:
    """Add up the counts of each status and cause, under its first message with the other rows."""
    groups: dict[tuple[str, str], list[tuple[str, int]]] = {}
    for status, message, count in counts:
        groups.setdefault((status, cause_of(message)), []).append((message, count))
    joined = []
    for (status, _), ((first, count), *others) in groups.items():
        cells = (_OF_A_CELL.fullmatch(message) for message, _ in others if message != first)
        if rows := [cell["row"] for cell in cells if cell and cell["row"]]:
            first += f" (likewise row{'s' * (len(rows) > 1)} {some_of_many(rows, _ROWS_NAMED)})"
        joined.append((status, first, count + sum(count for _, count in others)))
    return joined
