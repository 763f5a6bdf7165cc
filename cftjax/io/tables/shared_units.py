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

_LONGEST_TEXT = 500  # characters; the rest of a text is not examined
_ALL_UNITS = re.compile(rf"(?<![A-Za-z]){UNITS_WORD}(?: ?[:=]| (?:in|are)\b|\)|(?<![a-z]))", re.I)
_KIND_OF_QUANTITY = re.compile(
    r"\b(?:dimensions|sizes|all lengths|stresses|strengths|forces|loads|ma(?:ß|ss)e)\b|寸法|尺寸",
    re.I,
)
_SYSTEM = re.compile(r"([A-Za-z]+)[-·]([a-z]+)")  # such as kN-cm, for forces and for lengths
_MULTIPLE_OF_UNIT = re.compile(r"[x×*] ?\d[\d.]* ?(.+)")
_WORD = re.compile(r"(?:[x×]?10\^-?\d+ ?)?(?<![A-Za-z])[A-Za-z][A-Za-z0-9/^·.-]*")
# A short word such as "m" or "in" is taken for a unit only between these two.
_BEFORE_UNIT = re.compile(r"(?:^|[(\[:=,;/]|\b(?:in|and|or)|[^\0-~]) ?$", re.I)
_AFTER_UNIT = re.compile(r"\.? ?(?:$|[)\],;]|and\b|unless\b)", re.I)


class SharedUnits(NamedTuple):
    """The units in one text that may be meant for a column.

    Attributes:
        binding: Whether the units are applied. Units that a text only mentions are not.
        certain: Whether the text is a heading that is known to stand over the column.
        scaled: Whether a factor stands before the unit, as in "×10 mm".
    """

    text: str
    units: tuple[str, ...]
    binding: bool
    certain: bool = False
    scaled: bool = False


def states_all_units(text: str) -> bool:
    """Whether a text states the table's units with the word "unit", as "(unit: cm)" does."""
    return _ALL_UNITS.search(spelling(text[:_LONGEST_TEXT])) is not None


def speaks_of_table(text: str) -> bool:
    """Whether a text is such as "(unit: cm)", "all dimensions in cm", or "(cm)" alone."""
    is_unit_alone = spelling(text)[:1] in "([" and is_plain_unit(text)
    return is_unit_alone or states_all_units(text) or _KIND_OF_QUANTITY.search(text) is not None


def _units_in(text: str, unit_names: Mapping[str, str]) -> Iterator[str]:
    """The units in a text, except any that belongs to a number, as in "300 mm columns"."""
    text = with_symbols(spelling(text[:_LONGEST_TEXT]))
    for found in _WORD.finditer(text):
        word = found[0].rstrip(".-")
        before = text[: found.start()]
        after = text[found.end() :]
        if not is_plain_unit(as_force(word)) and "/" in word:  # as in "Size/cm"
            before = "/"
            word = word.partition("/")[2]
        unit = renamed_unit(word, unit_names)
        follows_number = re.search(r"\d ?-?$", before)
        if follows_number or not is_plain_unit(as_force(unit)):
            continue
        if word not in SHORT_UNITS or (_BEFORE_UNIT.search(before) and _AFTER_UNIT.match(after)):
            yield unit


def units_of_group(text: str, certain: bool, unit_names: Mapping[str, str]) -> SharedUnits:
    """The units in the heading of a group of columns."""
    # The x gives a name to a heading that is only a unit in brackets.
    bracketed = renamed_unit(split_heading(f"x {text}")[1] or "", unit_names)
    if bracketed and is_plain_unit(as_force(bracketed)):
        return SharedUnits(text, (bracketed,), binding=True, certain=certain)
    multiple = _MULTIPLE_OF_UNIT.fullmatch(bracketed)
    if multiple and is_plain_unit(multiple[1]):
        return SharedUnits(text, (multiple[1],), binding=False, scaled=True)
    units = () if text in SHORT_UNITS else tuple(_units_in(text, unit_names))
    return SharedUnits(text, units, binding=True, certain=certain)


def _implied_units(units: Sequence[str]) -> tuple[str, ...]:
    """The units that a system of units implies: kN and cm imply kN/cm², and kN-cm implies cm."""
    parts = [part for unit in units if (pair := _SYSTEM.fullmatch(unit)) for part in pair.groups()]
    forces = [unit for unit in (*units, *parts) if measures_same(unit, "N")]
    lengths = [unit for unit in (*units, *parts) if measures_same(unit, "mm")]
    if not (forces and lengths) or any(measures_same(unit, "MPa") for unit in units):
        return ()
    return *parts, f"{forces[0]}/{lengths[0]}2", f"{forces[0]}·{lengths[0]}"


def units_of_titles(
    texts: Iterable[str], headings: Sequence[str], unit_names: Mapping[str, str]
) -> list[list[SharedUnits]]:
    """For each column, the units that titles and remarks state, and then those that they mention.

    A text that names some columns, as "L in m" does, speaks only of those columns.
    """
    found: list[list[SharedUnits]] = [[] for _ in headings]
    names = [split_heading(heading)[0] for heading in headings]
    symbols = SHORT_UNITS.intersection(names)  # in a title, these are columns and not units
    for text in texts:
        units = tuple(unit for unit in _units_in(text, unit_names) if unit not in symbols)
        if not units:
            continue
        words = set(re.findall(r"[\w']+", spelling(text[:_LONGEST_TEXT]))) - {*units, "in"}
        names_columns = not words.isdisjoint(names)
        is_general = speaks_of_table(text)
        sources = [SharedUnits(text, units, binding=is_general and not names_columns)]
        if states_all_units(text):
            sources.append(SharedUnits(text, _implied_units(units), binding=False))
        for of_column, name in zip(found, names, strict=True):
            if name in words or is_general or not names_columns:
                of_column += sources
    return [sorted(sources, key=lambda source: not source.binding) for sources in found]


class InheritedUnit(NamedTuple):
    """The unit that a column may have from a text above it.

    Attributes:
        applied: Whether the column is converted from this unit.
        needs_warning: Whether that is a guess, and a wrong guess would change the numbers.
    """

    unit: str
    text: str
    applied: bool
    needs_warning: bool


def inherited_unit(sources: Sequence[SharedUnits], wanted: str | None) -> InheritedUnit | None:
    """The unit from the nearest text that has one of the ``wanted`` unit's dimension.

    If ``wanted`` is ``None``, the dimension is not known, and any unit counts.
    """
    for source in sources:
        units = list(dict.fromkeys(source.units))
        if wanted is not None:
            units = [unit for unit in units if measures_same(as_force(unit), wanted)]
        if not units:
            continue
        is_single = all(is_same_unit(unit, units[0]) for unit in units[1:])
        # A column of an unknown dimension takes only the unit of its own group.
        applied = source.binding and is_single and (wanted is not None or source.certain)
        unusual = [
            unit
            for unit in map(as_force, units)
            if not is_same_unit(unit, wanted or base_unit(unit))
        ]
        is_settled = applied and source.certain and wanted is not None
        shown = units[0] if is_single else " or ".join(units)
        return InheritedUnit(
            unit=f"a multiple of {shown}" if source.scaled else shown,
            text=source.text,
            applied=applied,
            needs_warning=bool(unusual or source.scaled) and not is_settled,
        )
    return None
