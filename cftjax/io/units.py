"""Units as engineers write them, converted once by Pint to those that an analysis declares."""

import functools
import numbers
import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

from cftjax._numerics.constants import GRAVITY
from cftjax.errors import InputError, naming, one_of

_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*?)\s*", re.S)
_NAME = r"[^\W\d]+"
_FACTOR = rf"(?:{_NAME}|%|‰)(?:(?:\^|\*\*)?-?[1-9])?"
_UNIT = re.compile(rf"(?:1?/)?{_FACTOR}(?:(?:\s*[*/·.-]\s*| +){_FACTOR}){{0,5}}")
_SCALE = re.compile(r"[x×*]? ?10\^(-?\d\d?) *(.*)")
_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-")
_PLAIN = {
    **{code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)},  # full-width forms
    **dict.fromkeys(map(ord, "\u2212\u2010\u2011\u2012\u2013\u2014"), "-"),
    **dict.fromkeys(map(ord, "\u00a0\u2007\u2009\u202f\u3000"), " "),
    **dict.fromkeys(map(ord, "\u200b\u200e\u200f\ufeff")),
    **dict.fromkeys(map(ord, "\u22c5\u30fb\uff65\u2022\u2219"), "·"),
    0x2019: "'",
}
# Pint reads some of these as gallons, knots and a yarn count, and does not know the others.
_SPELLINGS = {
    **{name.lower(): name for name in ("MPa", "GPa", "kPa", "kN", "ksi", "psi", "kgf", "tf")},
    **{name: name for name in ("kip", "kips", "lbf", "cm", "in", "ft", "inch")},
    **{"knm": "(kN*m)", "knmm": "(kN*mm)", "nmm": "(N*mm)", "kncm": "(kN*cm)"},
    **{"tfm": "(tf*m)", "tfcm": "(tf*cm)", "kgfm": "(kgf*m)", "kgfcm": "(kgf*cm)"},
    **{"gal": "(cm/s^2)", "kine": "(cm/s)", "psf": "(lbf/ft^2)", "ksf": "(kip/ft^2)"},
    **{"με": "ppm", "microstrain": "ppm"},
}
_EXACT_SPELLINGS = {"MM": "mm", "Nm": "(N*m)", "MNm": "(MN*m)", "k": "kip", "mPa": "mPa"}
_BASE_NAMES = {(1, -2, 0): "MPa", (0, 0, 0): ""}
# Almost any short word is one of Pint's units, so where none is expected only these are looked for.
_PLAIN_UNIT = re.compile(
    r"(?i:[cm]m|[kmg]pa|[kp]si|kn|kips?|kgf|lbf|tf|ft|inch|feet)"
    r"|(in|m|%|‰|N|MN|Pa)$|M?N[/·m-]|[x×]? ?10\^"
)
_UNITS_IN_WORDS = {
    "deg": r"°(?![a-z])",
    "mm": r"(?<![a-z])milli(?:metres?|meters?|metern)(?![a-z])|毫米|ミリ(?:メートル)?",
    "cm": r"(?<![a-z])(?:[cz]enti(?:metres?|meters?|metern)|cms)(?![a-z])"
    r"|厘米|公分|センチ(?:メートル)?",
    "m": r"(?<![a-z])(?:metres?|meters?|metern)(?![a-z])|メートル|(?<=[(:])米",
    "inch": r"(?<![a-z])(?:inch(?:es)?|zoll)(?![a-z])|英寸|インチ",
    "feet": r"(?<![a-z])feet(?![a-z])",
    "kN": "千牛",
    "MPa": "兆帕",
}
_INCH_MARKS = ('"', "''", "\u2032\u2032", "\u201d")
SHORT_UNITS = frozenset({"N", "t", "tf", "ft", "in", "m", "M"})
"""These are symbols or words as often as they are units."""
_WEIGHTS = {"kg": "kgf", "lb": "lbf", "lbs": "lbf"}
_WEIGHTS |= dict.fromkeys(("t", "ton", "tons", "tonf", "tonne", "tonnes"), "tf")


def plain_text(text: str) -> str:
    """Full-width forms, dashes and spaces as ASCII, and superscripts as powers.

    Unicode's own normal form would turn 10² into 102.
    """
    if not text.isascii():
        text = re.sub("[⁰¹²³⁴⁵⁶⁷⁸⁹⁻]+", lambda x: "^" + x[0].translate(_SUPERSCRIPTS), text)
        text = text.translate(_PLAIN)
    return text.strip()


@functools.lru_cache(maxsize=4096)
def with_symbols(text: str) -> str:
    """With each unit that is spelt out, in any case and in some other languages, as its symbol."""
    for symbol, words in _UNITS_IN_WORDS.items():
        text = re.sub(words, symbol, text, flags=re.I)
    return text


def unit_text(text: str) -> str:
    """A unit without its brackets; ``-`` if it says that there is none."""
    text = " ".join(unicodedata.normalize("NFKC", plain_text(text)).split())
    text = text[1:-1].strip() if text[:1] + text[-1:] in ("()", "[]") else text
    text = re.sub(r"\b(in|ft|lbf?|kips?)\.(?![A-Za-z])", r"\1", text)
    return "-" if text == "1" else "in" if text in _INCH_MARKS else with_symbols(text)


@functools.cache
def _registry() -> Any:
    import pint

    registry: Any = pint.UnitRegistry()
    return registry


@functools.lru_cache(maxsize=4096)
def _parse(text: str) -> Any:
    """One of a unit such as N/mm2, kN-m or ×10³ MPa, as a Pint quantity."""
    import pint

    spelt, scale = unit_text(text), 1.0
    if scaled := _SCALE.fullmatch(spelt):
        spelt, scale = scaled[2], 10.0 ** int(scaled[1])
    spelt = "" if spelt == "-" else spelt
    if len(spelt) > 80 or (spelt and not _UNIT.fullmatch(spelt)):
        raise InputError(f"{text[:40]!r} is not a unit")
    spelt = re.sub(r"(?<=[A-Za-z])(-?\d)", r"^\1", spelt)
    spelt = re.sub(r"(?<=\w)(?: *[-.·] *| +)(?=[A-Za-z])", "*", spelt)
    spelt = re.sub(
        _NAME, lambda x: _EXACT_SPELLINGS.get(x[0]) or _SPELLINGS.get(x[0].lower(), x[0]), spelt
    )
    try:
        unit = _registry().parse_units(f"1{spelt}" if spelt.startswith("/") else spelt)
        return scale * _registry().Quantity(1.0, unit)
    except (pint.PintError, ValueError, TypeError, KeyError, AssertionError) as error:
        if re.search("tonf", spelt, re.I):
            raise InputError(f"{text!r} may mean metric, short or long tons-force") from None
        raise InputError(f"{text!r} is not a known unit") from error


def is_unit(text: str) -> bool:
    """Whether this is a unit that can be converted."""
    try:
        _parse(text)
    except InputError:
        return False
    return True


def is_plain_unit(text: str) -> bool:
    """Whether this is one of the units that engineers use every day."""
    return _PLAIN_UNIT.match(unit_text(text)) is not None and is_unit(text)


def renamed_unit(text: str, names: Mapping[str, str]) -> str:
    """A unit, with each of these names in it replaced."""
    text = unit_text(text)
    return names.get(text) or re.sub(_NAME, lambda word: names.get(word[0], word[0]), text)


def as_force(text: str) -> str:
    """With each mass read as a weight. That tells the unit's kind, but not which ton is meant."""
    return renamed_unit(text, _WEIGHTS)


def measures_same(one: str, other: str) -> bool:
    """Whether both are units, of one dimension."""
    both = is_unit(one) and is_unit(other)
    return both and _parse(one).dimensionality == _parse(other).dimensionality


def factor(given: str, wanted: str) -> float:
    """What a number in the ``given`` unit is multiplied by, to be in the ``wanted`` one."""
    if given == wanted or unit_text(given) == (unit_text(wanted) or "-"):
        return 1.0
    source, target = _parse(given), _parse(wanted)
    if source.dimensionality != target.dimensionality:
        as_weight = (source * _parse("gravity")).dimensionality == target.dimensionality
        hint = "; it is a mass, so write the force, as kgf, tf or lbf" if as_weight else ""
        raise InputError(f"{given!r} cannot be converted to {wanted or 'a plain number'}{hint}")
    # Rounding keeps 1.2 cm at exactly 12 mm.
    return float(f"{(source / target).m_as(''):.15g}")


def rescaled(values: Any, scale: float) -> Any:
    """Numbers times a ``factor``. Dividing by 1000 keeps round numbers round; 0.001 does not."""
    inverse = float(f"{1 / scale:.15g}")
    return values / inverse if inverse.is_integer() else values * scale


def is_same_unit(one: str, other: str) -> bool:
    """Whether they are two spellings of one unit."""
    return measures_same(one, other) and factor(one, other) == 1


def base_unit(given: str) -> str:
    """The unit of the same dimension made of N, mm and s; ``given`` itself if there is none."""
    powers = dict(_parse(given).dimensionality)
    mass, length, time = (powers.pop(f"[{name}]", 0) for name in ("mass", "length", "time"))
    if powers:
        return given
    exponents = mass, length - mass, time + 2 * mass
    if mass and exponents[2]:
        raise InputError(f"{given!r} holds a mass; write the force, as kgf, tf or lbf")
    pairs = list(zip(("N", "mm", "s"), exponents, strict=True))
    above = "·".join(f"{name}^{power:g}".removesuffix("^1") for name, power in pairs if power > 0)
    below = "".join(f"/{name}^{-power:g}".removesuffix("^1") for name, power in pairs if power < 0)
    return _BASE_NAMES.get(exponents, (above or "1") + below)


def to_number(value: object, unit: str) -> float:
    """A number as it is, or text such as ``"50 ksi"`` converted to ``unit``."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        try:
            return float(value)
        except OverflowError:
            raise InputError("the number is too large") from None
    match = _QUANTITY.fullmatch(plain_text(value[:200])) if isinstance(value, str) else None
    if match is None or match[2][:1] in (",", ".", "-"):
        example = f' or text such as "12.5 {unit}"' if unit else ""
        raise InputError(f"expected a number{example}, not {repr(value)[:80]}")
    try:
        return float(match[1]) * factor(match[2] or unit, unit)
    except InputError as error:
        raise InputError(str(error).replace(f"{match[2]!r} cannot", f"{value!r} cannot")) from None


Units: TypeAlias = Mapping[str, str] | Sequence[str] | None


def choose_units(units: Units, native: Mapping[str, str], noun: str = "output") -> dict[str, str]:
    """The new unit of each column that gets one: by its name, or else by its dimension."""
    with naming("units"):
        units = [units] if isinstance(units, str) else units or {}
        listing = list(
            units.values()
            if isinstance(units, Mapping)
            else units
            if isinstance(units, Sequence)
            else [None]
        )
        if not all(isinstance(unit, str) for unit in listing):
            raise InputError('expected units such as ["kN", "kN·m"], or a unit for each name')
        if isinstance(units, Mapping):
            for name, unit in units.items():
                one_of(f"numeric {noun}", name, native)
                with naming(name):
                    factor(unit, native[name])
            return dict(units)
        chosen: dict[str, str] = {}
        for unit in units:
            names = [name for name, own in native.items() if measures_same(unit, own)]
            if not names:
                known = is_unit(unit)
                raise InputError(
                    f"no {noun} is measured in {unit}" if known else f"{unit!r} is not a unit"
                )
            if names[0] in chosen:
                raise InputError(f"{chosen[names[0]]} and {unit} measure the same; choose by name")
            chosen |= dict.fromkeys(names, unit)
        return chosen


_NAMED = {
    **dict.fromkeys(("g", "g's"), GRAVITY),
    **dict.fromkeys(("mg", "milli-g"), GRAVITY / 1000),
    **dict.fromkeys(("gal", "gals", "ガル"), 10.0),
    **{"%g": GRAVITY / 100, "mgal": 0.01},
}


def acceleration_factor(unit: str) -> float:
    """What an acceleration in this unit is multiplied by, to be in mm/s².

    >>> [acceleration_factor(unit) for unit in ("g", "gal", "cm/s/s", "m/s2")]
    [9806.65, 10.0, 10.0, 1000.0]
    """
    if not isinstance(unit, str):
        raise InputError(f'expected a unit such as "g" or "gal", not {repr(unit)[:40]}')
    spelt = unit_text(unit).lower().replace("\u2215", "/")
    power, name = found.groups() if (found := _SCALE.fullmatch(spelt)) else (0, spelt)
    if named := _NAMED.get(str(name).replace(" ", "")):
        return named * 10.0 ** int(power)
    try:
        return factor(re.sub(r"(?<=m)(?=s\^?-2$)", " ", spelt), "mm/s^2")
    except InputError:
        raise InputError(
            f"{unit[:40]!r} is not a unit of acceleration, such as g, gal, m/s2 or in/s2"
        ) from None


def is_acceleration(unit: str) -> bool:
    """Whether this is a unit of acceleration."""
    try:
        acceleration_factor(unit)
    except InputError:
        return False
    return True


def stated_unit(unit: str, line: int) -> str:
    """The unit on this line of a header, which must be one of acceleration."""
    with naming(f"line {line}"):
        acceleration_factor(unit)
    return unit
