"""Which column holds a name, when its heading may add a unit or differ in case."""

import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence

from cftjax.errors import InputError, listed
from cftjax.io.units import is_unit, measures_same, plain_text

_BRACKETED = re.compile(r"(.+?)[ _,]*(?:\(([^()]*)\)|\[([^\[\]]*)\])")
_JOINED = re.compile(r"(, ?| in | / |[ _/])(.+)")


def spelling(heading: str) -> str:
    """A heading in plain characters."""
    return " ".join(unicodedata.normalize("NFKC", plain_text(heading)).split())


def split_heading(heading: str) -> tuple[str, str | None]:
    """The name, and the unit in brackets after it if there is one: ``fy (MPa)``."""
    match = _BRACKETED.fullmatch(spelling(heading)[:200])
    unit = match and (match[2] or match[3] or "").strip()
    return (match[1], unit or None) if match else (spelling(heading), None)


def key_of(heading: str) -> str:
    """What is the same in every way of writing a name."""
    return split_heading(heading)[0].casefold().replace("/", "_")


def joined_unit(heading: str, name: str, unit: str | None) -> str | None:
    """The unit in a heading such as ``fy_MPa`` or ``D, mm``, if it can only be that."""
    text = spelling(heading)
    match = text[: len(name)].casefold() == name.casefold() and _JOINED.fullmatch(text[len(name) :])
    if not match or unit is None:
        return None
    # D_in may be an inner diameter, and t_m a measured thickness.
    doubtful = len(match[1]) == 1 and match[1] != "," and (match[2] == "in" or len(match[2]) == 1)
    return match[2] if (not doubtful or match[2] == "%") and measures_same(match[2], unit) else None


def find_heading(
    name: str,
    unit: str | None,
    headings: Sequence[str],
    other_names: Collection[str],
    unit_names: Mapping[str, str],
) -> str | None:
    """The heading that means ``name``, if one does. An exact one wins, then one with its case.

    A heading that is exactly one of ``other_names``, as N is beside n, never stands for it.
    """
    if name in headings:
        return name
    found: dict[bool, list[str]] = {True: [], False: []}
    for heading in headings:
        stem, stated = split_heading(heading)
        stem = stem.replace("/", "_")
        if stem != name and stem in other_names:
            continue
        if stem.casefold() == name.casefold():
            if stated is None or is_unit(unit_names.get(stated, stated)):
                found[stem == name].append(heading)
        elif joined_unit(heading, name, unit):
            stem = spelling(heading)[: len(name)]
            if stem == name or stem not in other_names:
                found[stem == name].append(heading)
    rivals = [x for x in other_names if x != name and x.casefold() == name.casefold()]
    candidates = found[True] or ([] if len(name) > 1 and rivals else found[False])
    if len(candidates) > 1:
        raise InputError(
            f"{name} could be the column {listed([*map(repr, candidates)], 'or')}; "
            f'say which by columns.{name} = "{candidates[0]}"'
        )
    return candidates[0] if candidates else None
