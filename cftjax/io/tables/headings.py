"""Which column holds a name, when its heading may add a unit or differ in case."""

import functools
import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence

from cftjax.errors import InputError, listed
from cftjax.io.tables.numerals import unmarked, with_carets
from cftjax.io.units import is_plain_unit, is_unit, measures_same, plain_text, renamed_unit

UNITS_WORD = r"(?:units?|einheit(?:en)?|単位|单位|單位|단위)"
_BRACKETED = re.compile(r"(.+?)[ _,]*(?:\(([^()]*)\)|\[([^\[\]]*)\])")
_JOINT = re.compile(r", ?| in | / |[ _/]")
_FORCE_AND_LENGTH = re.compile(r"(n|[kM]?N|kgf|tf|kips?)_([cm]?m|in|ft)(2?)")  # kN_m, N_mm2
_SEPARATORS = re.compile(r"[ _,./]")
_PRIME = re.compile(r"\^?\\prime|[\u2032\u02b9\u02bc`]| ?\u0301")
_TEX = re.compile(r"\\(?:mathrm|text|rm)|[\\${}]")
_GREEK = str.maketrans({"σ": "sigma", "α": "alpha", "ν": "nu", "ε": "eps"})  # noqa: RUF001
_SHORTEST_WORD = 3  # in a shorter name, case and underscores carry meaning: Et is not et


@functools.lru_cache(maxsize=4096)
def spelling(heading: str) -> str:
    """A heading in plain characters."""
    return " ".join(unicodedata.normalize("NFKC", plain_text(with_carets(heading))).split())


@functools.lru_cache(maxsize=4096)
def split_heading(heading: str) -> tuple[str, str | None]:
    """The name, and the unit in brackets after it if there is one: ``fy (MPa)``."""
    match = _BRACKETED.fullmatch(spelling(heading)[:200])
    unit = match and (match[2] or match[3] or "").strip()
    return (match[1], unit or None) if match else (spelling(heading), None)


@functools.lru_cache(maxsize=4096)
def symbol_of(name: str) -> str:
    """What ``f_y``, ``f y``, ``$f_{y}$`` and ``fy*`` have in common."""
    text = _TEX.sub("", _PRIME.sub("'", spelling(name))).replace("^'", "'")
    return _SEPARATORS.sub("", unmarked(text)).translate(_GREEK)


def key_of(heading: str) -> str:
    """What is the same in every way of writing a name."""
    return symbol_of(split_heading(heading)[0]).casefold()


def unit_within(heading: str, unit: str | None) -> tuple[str, str, bool] | None:
    """A unit of the wanted kind that is not in final brackets: ``fy_MPa``, ``Dicke in cm``.

    Returns what stands before it, the unit, and whether that is sure. It is not for D_in, which
    may be an inner diameter, or for t_m, which may be a measured thickness.
    """
    text = spelling(heading)[:200]
    inner = [(x.start(), x[1], True) for x in re.finditer(r" ?[(\[]([^()\[\]]+)[)\]]", text)]
    for joint in _JOINT.finditer(text, 1):
        rest = text[joint.end() :]
        doubtful = joint[0] in " _/" and rest != "%" and (rest == "in" or len(rest) == 1)
        inner.append((joint.start(), rest, not doubtful))
        if pair := _FORCE_AND_LENGTH.fullmatch(rest):
            force, sign = "N" if pair[1] == "n" else pair[1], "/" if pair[3] else "·"
            inner.append((joint.start(), f"{force}{sign}{pair[2]}{pair[3]}", True))
    for place, found, sure in inner:
        if unit is None:
            fits = is_plain_unit(found) and found != "N"
        else:
            fits = measures_same(found, unit) and (bool(unit) or found == "%")
        if fits:
            return text[:place], found, sure
    return None


def mapping_advice(name: str, heading: str, unit: str) -> str:
    """The entry that takes a column for a name, with a unit if its heading leaves one in doubt."""
    bracketed, within = split_heading(heading)[1], unit_within(heading, unit)
    if (bracketed and not is_unit(bracketed)) or (within and not within[2]):
        guess = within[1] if within else "..."
        return f'columns.{name} = {{ column = "{heading}", unit = "{guess}" }}, with its true unit'
    return f'columns.{name} = "{heading}"'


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
    for heading in headings:
        if heading.split() == name.split():
            return heading
    found: dict[bool, list[str]] = {True: [], False: []}
    for heading in headings:
        stem, stated = split_heading(heading)
        stem = stem.replace("/", "_")
        if stem != name and stem in other_names:
            continue
        if stem.casefold() == name.casefold():
            if stated is None or is_unit(renamed_unit(stated, unit_names)):
                found[stem == name].append(heading)
        elif stem.casefold().startswith(name.casefold()):
            stem, _, sure = unit_within(heading, unit) or ("", "", False)
            if (
                sure
                and stem.casefold() == name.casefold()
                and (stem == name or stem not in other_names)
            ):
                found[stem == name].append(heading)
    rivals = [x for x in other_names if x != name and x.casefold() == name.casefold()]
    candidates = found[True] or ([] if len(name) > 1 and rivals else found[False])
    return only_heading(name, candidates)


def only_heading(name: str, candidates: Sequence[str]) -> str | None:
    """The one heading that could mean ``name``, if there is any."""
    if len(candidates) > 1:
        raise InputError(
            f"{name} could be the column {listed([*map(repr, candidates)], 'or')}; "
            f'say which by columns.{name} = "{candidates[0]}"'
        )
    return candidates[0] if candidates else None


def _spells(text: str, name: str) -> bool:
    typed, wanted = symbol_of(text), symbol_of(name)
    if len(wanted) >= _SHORTEST_WORD:
        return typed.casefold() == wanted.casefold()
    # Dt is more likely a tube's diameter than D_t.
    return typed == wanted and ("_" not in name or _SEPARATORS.search(text) is not None)


def headings_like(
    names: Collection[str], unit: str | None, headings: Sequence[str], unit_names: Mapping[str, str]
) -> list[str]:
    """Those that are one of the names in any typography, with no unit or one of the wanted kind."""
    starts, found = tuple(symbol_of(name).casefold() for name in names), []
    for heading in (x for x in headings if symbol_of(x).casefold().startswith(starts)):
        stem, stated = split_heading(heading)
        if stated:
            stated = renamed_unit(stated, unit_names)
            if not (is_unit(stated) if unit is None else measures_same(stated, unit)):
                continue
        elif not any(_spells(stem, name) for name in names):
            stem, _, sure = unit_within(heading, unit) or ("", "", False)
            if not sure:
                continue
        if any(_spells(stem, name) for name in names):
            found.append(heading)
    return found
