"""Finding the column that holds a name, when its heading may add a unit or be typeset."""

import functools
import re
import unicodedata
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

from cftjax.errors import InputError, listed
from cftjax.io.tables.numerals import FOOTNOTE_SIGNS, RAISED, RAISED_LETTERS
from cftjax.io.units import (
    is_plain_unit,
    is_unit,
    measures_same,
    plain_text,
    renamed_unit,
    splits_at_brackets,
    splits_at_joints,
)

UNITS_WORD = r"(?:units?|einheit(?:en)?|単位|单位|單位|단위)"

_CACHED_HEADINGS = 4096
_LONGEST_HEADING = 200  # characters; a unit is not looked for in the rest
_SHORTEST_WORD = 3  # in a shorter name, case and underscores carry meaning: Et is not et
_ENDS_IN_BRACKETS = re.compile(r"(.+?)[ _,]*(?:\(([^()]*)\)|\[([^\[\]]*)\])")
_FORCE_AND_LENGTH = re.compile(r"(n|[kM]?N|kgf|tf|kips?)_([cm]?m|in|ft)(2?)")  # kN_m, N_mm2
_RAISED_MARK = re.compile(rf"[{RAISED}]*[{RAISED_LETTERS}⁽⁾][{RAISED}]*")
# D^2, D^3 and D^4 are powers, and not the marks of footnotes.
_FOOTNOTE_MARKS = re.compile(rf"(?: ?[{FOOTNOTE_SIGNS}]+\d?\)?|\^(?![234]$)[^ ^]+)+$")
_SEPARATORS = re.compile(r"[ _,./]")
_PRIME = re.compile(r"\^?\\prime|[\u2032\u02b9\u02bc`]| ?\u0301")
_TEX = re.compile(r"\\(?:mathrm|text|rm)|[\\${}]")
_GREEK = str.maketrans({"σ": "sigma", "α": "alpha", "ν": "nu", "ε": "eps"})  # noqa: RUF001


def _after_caret(raised: re.Match[str]) -> str:
    """A raised mark such as ᵃ, as ``^a)``. Unicode's normal form would turn fcᵃ into fca."""
    return "^" + unicodedata.normalize("NFKC", raised[0]).strip("()") + ")"


@functools.lru_cache(maxsize=_CACHED_HEADINGS)
def spelling(heading: str) -> str:
    """A heading in plain characters, with single spaces."""
    text = plain_text(_RAISED_MARK.sub(_after_caret, heading))
    return " ".join(unicodedata.normalize("NFKC", text).split())


@functools.lru_cache(maxsize=_CACHED_HEADINGS)
def split_heading(heading: str) -> tuple[str, str | None]:
    """The name in a heading such as ``fy (MPa)``, and the unit in its final brackets, if any."""
    text = spelling(heading)
    found = _ENDS_IN_BRACKETS.fullmatch(text[:_LONGEST_HEADING])
    if not found:
        return text, None
    unit = (found[2] or found[3] or "").strip()
    return found[1], unit or None


@functools.lru_cache(maxsize=_CACHED_HEADINGS)
def symbol_of(name: str) -> str:
    """A name without its typography: ``f_y``, ``f y``, ``$f_{y}$`` and ``fy*`` all give ``fy``."""
    text = _TEX.sub("", _PRIME.sub("'", spelling(name))).replace("^'", "'")
    return _SEPARATORS.sub("", _FOOTNOTE_MARKS.sub("", text)).translate(_GREEK)


@functools.lru_cache(maxsize=_CACHED_HEADINGS)
def key_of(heading: str) -> str:
    """The name in a heading, without its unit in brackets, its typography and its letter case."""
    return symbol_of(split_heading(heading)[0]).casefold()


class InnerUnit(NamedTuple):
    """A unit within a heading.

    Attributes:
        name: The text before the unit.
        certain: False for ``D_in``, which may be an inner diameter, and for ``t_m``, which may be
            a measured thickness.
    """

    name: str
    unit: str
    certain: bool


def _possible_units(heading: str) -> Iterator[InnerUnit]:
    """Each part of a heading that could be a unit: first those in brackets, then its endings."""
    text = spelling(heading)[:_LONGEST_HEADING]
    for name, unit, _ in splits_at_brackets(text):
        yield InnerUnit(name, unit, certain=True)
    for name, unit, joint in splits_at_joints(text, " _/", start=1):
        may_be_subscript = joint in " _/" and unit != "%" and (unit == "in" or len(unit) == 1)
        yield InnerUnit(name, unit, certain=not may_be_subscript)
        if pair := _FORCE_AND_LENGTH.fullmatch(unit):
            force = "N" if pair[1] == "n" else pair[1]
            sign = "/" if pair[3] else "·"
            yield InnerUnit(name, f"{force}{sign}{pair[2]}{pair[3]}", certain=True)


@functools.lru_cache(maxsize=_CACHED_HEADINGS)
def unit_within(heading: str, unit: str | None) -> InnerUnit | None:
    """The first unit within a heading, such as ``fy_MPa`` or ``Dicke in cm``, that suits ``unit``.

    It must have the dimension of ``unit``. If that is ``None``, any everyday unit suits but N,
    which is more often a symbol.
    """
    for found in _possible_units(heading):
        if unit is None:
            suits = is_plain_unit(found.unit) and found.unit != "N"
        else:
            suits = measures_same(found.unit, unit) and (unit != "" or found.unit == "%")
        if suits:
            return found
    return None


def mapping_advice(name: str, heading: str, unit: str) -> str:
    """The entry of ``columns`` that reads this column as ``name``.

    The entry states a unit too, if the unit in the heading is unknown or uncertain.
    """
    bracketed = split_heading(heading)[1]
    within = unit_within(heading, unit)
    if (bracketed and not is_unit(bracketed)) or (within and not within.certain):
        guess = within.unit if within else "..."
        return f'columns.{name} = {{ column = "{heading}", unit = "{guess}" }}, with its true unit'
    return f'columns.{name} = "{heading}"'


def only_heading(name: str, candidates: Sequence[str]) -> str | None:
    """The one heading that could mean ``name``, or ``None``. Several candidates are refused."""
    if len(candidates) > 1:
        raise InputError(
            f"{name} could be the column {listed([*map(repr, candidates)], 'or')}; "
            f'say which by columns.{name} = "{candidates[0]}"'
        )
    return candidates[0] if candidates else None


def find_heading(
    name: str,
    unit: str | None,
    headings: Sequence[str],
    other_names: Collection[str],
    unit_names: Mapping[str, str],
) -> str | None:
    """The heading that is ``name``, perhaps with a unit or in another letter case.

    An exact heading is taken first, and then one in the name's own case. A heading that is exactly
    one of ``other_names`` is never taken: N does not stand for n.

    Args:
        name: The wanted name.
        unit: The unit in which it is wanted, or ``None`` if that is not known.
        headings: The headings to choose from.
        other_names: The names that have a meaning of their own.
        unit_names: The user's own names for units.
    """
    if name in headings:
        return name
    words = name.split()
    for heading in headings:
        if heading.split() == words:
            return heading
    folded = name.casefold()
    in_own_case: list[str] = []
    in_other_case: list[str] = []
    for heading in headings:
        stem, stated = split_heading(heading)
        stem = stem.replace("/", "_")
        if not stem.casefold().startswith(folded) or (stem != name and stem in other_names):
            continue
        if stem.casefold() == folded:
            if stated is not None and not is_unit(renamed_unit(stated, unit_names)):
                continue
        else:
            within = unit_within(heading, unit)
            if not (within and within.certain and within.name.casefold() == folded):
                continue
            stem = within.name
        if stem == name:
            in_own_case.append(heading)
        elif stem not in other_names:
            in_other_case.append(heading)
    if in_own_case or not in_other_case:
        return only_heading(name, in_own_case)
    has_rival = any(other != name and other.casefold() == folded for other in other_names)
    return None if has_rival and len(name) > 1 else only_heading(name, in_other_case)


def _spells(text: str, name: str) -> bool:
    """Whether a text is the name in some typography."""
    typed = symbol_of(text)
    wanted = symbol_of(name)
    if len(wanted) >= _SHORTEST_WORD:
        return typed.casefold() == wanted.casefold()
    # Dt is more likely a tube's diameter than D_t.
    return typed == wanted and ("_" not in name or _SEPARATORS.search(text) is not None)


def headings_like(
    names: Collection[str], unit: str | None, headings: Sequence[str], unit_names: Mapping[str, str]
) -> list[str]:
    """The headings that are one of the names in any typography, with no unit or a suitable one."""
    starts = tuple(symbol_of(name).casefold() for name in names)
    found = []
    for heading in headings:
        if not symbol_of(heading).casefold().startswith(starts):
            continue
        stem, stated = split_heading(heading)
        if stated:
            stated = renamed_unit(stated, unit_names)
            suits = is_unit(stated) if unit is None else measures_same(stated, unit)
            if not suits:
                continue
        elif not any(_spells(stem, name) for name in names):
            within = unit_within(heading, unit)
            if not (within and within.certain):
                continue
            stem = within.name
        if any(_spells(stem, name) for name in names):
            found.append(heading)
    return found
