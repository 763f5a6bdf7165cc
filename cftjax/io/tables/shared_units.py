"""Units that are stated once for several columns: in a group's heading, a title or a remark."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from cftjax.io.tables.headings import UNITS_WORD, spelling, split_heading
from cftjax.io.units import (
    SHORT_UNITS,
    as_force,
    base_unit,
    is_plain_unit,
    is_same_unit,
    measures_same,
    renamed_unit,
    with_symbols,
)

_ALL_UNITS = re.compile(rf"(?<![A-Za-z]){UNITS_WORD}(?: ?[:=]| (?:in|are)\b|\)|(?<![a-z]))", re.I)
_FOR_A_KIND = re.compile(
    r"\b(?:dimensions|sizes|all lengths|stresses|strengths|forces|loads|ma(?:ß|ss)e)\b|寸法|尺寸",
    re.I,
)
_SYSTEM = re.compile(r"([A-Za-z]+)[-·]([a-z]+)")  # such as kN-cm, for forces and for lengths
_TIMES = re.compile(r"[x×*] ?\d[\d.]* ?(.+)")
_WORD = re.compile(r"(?:[x×]?10\^-?\d+ ?)?(?<![A-Za-z])[A-Za-z][A-Za-z0-9/^·.-]*")
_OPENING = re.compile(r"(?:^|[(\[:=,;/]|\b(?:in|and|or)|[^\0-~]) ?$", re.I)
_CLOSING = re.compile(r"\.? ?(?:$|[)\],;]|and\b|unless\b)", re.I)
_LONGEST_TEXT = 500


class SharedUnits(NamedTuple):
    """The units in one text that may be meant for a column.

    Attributes:
        binding: Whether they are applied. Units that a text only mentions are not.
        sure: Whether the text is a heading that is known to stand over the column.
        scaled: Whether a factor stands before the unit, as in "×10 mm".
    """

    text: str
    units: tuple[str, ...]
    binding: bool
    sure: bool = False
    scaled: bool = False


def states_all_units(text: str) -> bool:
    """Whether a text is such as "(unit: cm)"."""
    return _ALL_UNITS.search(spelling(text[:_LONGEST_TEXT])) is not None


def speaks_of_table(text: str) -> bool:
    """Whether a text is such as "(unit: cm)", "all dimensions in cm", or "(cm)" alone."""
    alone = spelling(text)[:1] in "([" and is_plain_unit(text)
    return alone or states_all_units(text) or _FOR_A_KIND.search(text) is not None


def _units_in(text: str, unit_names: Mapping[str, str]) -> Iterator[str]:
    """Those that do not belong to a number, as the mm of "300 mm columns" does."""
    text = with_symbols(spelling(text[:_LONGEST_TEXT]))
    for match in _WORD.finditer(text):
        word, before = match[0].rstrip(".-"), text[: match.start()]
        if not is_plain_unit(as_force(word)) and "/" in word:  # as in "Size/cm"
            before, word = "/", word.partition("/")[2]
        unit, after = renamed_unit(word, unit_names), text[match.start() + len(match[0]) :]
        if re.search(r"\d ?-?$", before) or not is_plain_unit(as_force(unit)):
            continue
        if word not in SHORT_UNITS or (_OPENING.search(before) and _CLOSING.match(after)):
            yield unit


def of_group(text: str, sure: bool, unit_names: Mapping[str, str]) -> SharedUnits:
    """The units in the heading of a group of columns."""
    bracketed = renamed_unit(split_heading(f"x {text}")[1] or "", unit_names)
    if bracketed and is_plain_unit(as_force(bracketed)):
        return SharedUnits(text, (bracketed,), binding=True, sure=sure)
    if (times := _TIMES.fullmatch(bracketed)) and is_plain_unit(times[1]):
        return SharedUnits(text, (times[1],), binding=False, scaled=True)
    units = () if text in SHORT_UNITS else tuple(_units_in(text, unit_names))
    return SharedUnits(text, units, binding=True, sure=sure)


def _implied(units: Sequence[str]) -> tuple[str, ...]:
    """Those of a system of units: kN and cm imply kN/cm², and kN-cm implies cm too."""
    parts = [x for unit in units if (pair := _SYSTEM.fullmatch(unit)) for x in pair.groups()]
    forces = [x for x in (*units, *parts) if measures_same(x, "N")]
    lengths = [x for x in (*units, *parts) if measures_same(x, "mm")]
    if not (forces and lengths) or any(measures_same(x, "MPa") for x in units):
        return ()
    return *parts, f"{forces[0]}/{lengths[0]}2", f"{forces[0]}·{lengths[0]}"


def of_titles(
    texts: Iterable[str], headings: Sequence[str], unit_names: Mapping[str, str]
) -> list[list[SharedUnits]]:
    """For each column, the units that titles and remarks state, and then those that they mention.

    A text that names some columns, as "L in m" does, speaks only of those.
    """
    found: list[list[SharedUnits]] = [[] for _ in headings]
    symbols = SHORT_UNITS & {split_heading(heading)[0] for heading in headings}
    for text in texts:
        if not (units := tuple(x for x in _units_in(text, unit_names) if x not in symbols)):
            continue
        words = {*re.findall(r"[\w']+", spelling(text[:_LONGEST_TEXT]))} - {*units, "in"}
        named = [split_heading(heading)[0] in words for heading in headings]
        general = speaks_of_table(text)
        sources = [SharedUnits(text, units, binding=general and not any(named))]
        if states_all_units(text):
            sources.append(SharedUnits(text, _implied(units), binding=False))
        for of_column, is_named in zip(found, named, strict=True):
            of_column += sources if is_named or general or not any(named) else []
    return [sorted(each, key=lambda source: not source.binding) for each in found]


class Inherited(NamedTuple):
    """The unit that a column may have from a text above it."""

    unit: str
    text: str
    applied: bool
    doubtful: bool  # whether a wrong guess would change the numbers


def inherited_unit(sources: Sequence[SharedUnits], wanted: str | None) -> Inherited | None:
    """From the nearest of the texts that has a unit of the wanted kind, if that is known."""
    for source in sources:
        units = list(dict.fromkeys(source.units))
        if wanted is not None:
            units = [x for x in units if measures_same(as_force(x), wanted)]
        if not units:
            continue
        alone = all(is_same_unit(x, units[0]) for x in units[1:])
        # A column of an unknown kind takes only the unit of its own group.
        applied = source.binding and alone and (wanted is not None or source.sure)
        unusual = [x for x in map(as_force, units) if not is_same_unit(x, wanted or base_unit(x))]
        return Inherited(
            unit="a multiple of " * source.scaled + (units[0] if alone else " or ".join(units)),
            text=source.text,
            applied=applied,
            doubtful=bool(unusual or source.scaled)
            and not (applied and source.sure and wanted is not None),
        )
    return None
