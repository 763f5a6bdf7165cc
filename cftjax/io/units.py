"""Units as engineers write them, converted by Pint to those that an analysis declares.

Pint takes tens of microseconds for each operation, so the answers are cached by the unit's text.
"""

import functools
import numbers
import re
import threading
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

from cftjax._numerics.constants import GRAVITY
from cftjax.errors import InputError, naming, one_of

Units: TypeAlias = Mapping[str, str] | Sequence[str] | None
"""The units that a user chooses for a result: one for each name, or one for each dimension."""

SHORT_UNITS = frozenset({"N", "t", "tf", "ft", "in", "m", "M"})
"""Units that are a symbol or a word as often as they are a unit."""

_CACHED_TEXTS = 4096
_LONGEST_UNIT = 80  # characters
_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*?)\s*", re.S)
_NAME = r"[^\W\d]+"
_FACTOR = rf"(?:{_NAME}|%|‰)(?:(?:\^|\*\*)?-?[1-9])?"
_UNIT = re.compile(rf"(?:1?/)?{_FACTOR}(?:(?:\s*[*/·.-]\s*| +){_FACTOR}){{0,5}}")
_POWER_OF_TEN = re.compile(r"[x×*]? ?10\^(-?\d\d?) *(.*)")
_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-")
_PLAIN_CHARACTERS = {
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
# In these spellings, the case of the letters matters.
_EXACT_SPELLINGS = {"MM": "mm", "Nm": "(N*m)", "MNm": "(MN*m)", "k": "kip", "mPa": "mPa"}
_BASE_NAMES = {(1, -2, 0): "MPa", (0, 0, 0): ""}  # by the powers of N, mm and s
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
_WEIGHTS = {
    "kg": "kgf",
    **dict.fromkeys(("lb", "lbs"), "lbf"),
    **dict.fromkeys(("t", "ton", "tons", "tonf", "tonne", "tonnes"), "tf"),
}
# In mm/s². To Pint, g is the gram.
_NAMED_ACCELERATIONS = {
    **dict.fromkeys(("g", "g's"), GRAVITY),
    **dict.fromkeys(("mg", "milli-g"), GRAVITY / 1000),
    **dict.fromkeys(("gal", "gals", "ガル"), 10.0),
    "%g": GRAVITY / 100,
    "mgal": 0.01,
}

_LENGTHS = "mm|cm|m|inch|in|ft"
_FIRST_UNITS = (
    f"{_LENGTHS}|[kM]?N(?:mm|cm|m)?|(?:tf|kgf)(?:cm|m)?|lbf|kips?|[kMG]?Pa|[kp]s[if]"
    "|kg|lb|s|g|gal|kine|deg|rad"
)
_POWER = r"(?:(?:\^|\*\*)?[234]|[²³⁴])?(?!\w)"
UNIT_IN_A_FORMULA = rf"%|‰|°|(?:{_FIRST_UNITS}){_POWER}(?:[*/·.-](?:{_LENGTHS}|s){_POWER})*"
"""The pattern of a unit that follows a number in a formula. It has no spaces, and no rare units."""
_IN_BRACKETS = re.compile(r" ?[(\[]([^()\[\]]+)[)\]]")


def plain_text(text: str) -> str:
    """Text with full-width forms, dashes and spaces as ASCII, and with superscripts as powers.

    Unicode's own normal form would turn 10² into 102.
    """
    if not text.isascii():
        text = re.sub("[⁰¹²³⁴⁵⁶⁷⁸⁹⁻]+", lambda run: "^" + run[0].translate(_SUPERSCRIPTS), text)
        text = text.translate(_PLAIN_CHARACTERS)
    return text.strip()


@functools.lru_cache(maxsize=_CACHED_TEXTS)
def with_symbols(text: str) -> str:
    """Text in which each unit that is spelt out, such as "Millimeter" or "厘米", is its symbol."""
    for symbol, words in _UNITS_IN_WORDS.items():
        text = re.sub(words, symbol, text, flags=re.I)
    return text


@functools.lru_cache(maxsize=_CACHED_TEXTS)
def unit_text(text: str) -> str:
    """A unit in plain characters and without its brackets. ``-`` says that there is no unit."""
    text = " ".join(unicodedata.normalize("NFKC", plain_text(text)).split())
    if text[:1] + text[-1:] in ("()", "[]"):
        text = text[1:-1].strip()
    text = re.sub(r"\b(in|ft|lbf?|kips?)\.(?![A-Za-z])", r"\1", text)
    if text == "1":
        return "-"
    return "in" if text in _INCH_MARKS else with_symbols(text)


class HeadingSplit(NamedTuple):
    """One way to split a heading into a name and what may be a unit.

    Attributes:
        joint: The text between the two, such as ``_``. It is empty for a unit in brackets.
    """

    name: str
    unit: str
    joint: str


def splits_at_brackets(heading: str) -> list[HeadingSplit]:
    """A split for each pair of brackets in a heading, as in ``acc (g) NS``, from left to right."""
    return [
        HeadingSplit(name=heading[: found.start()], unit=found[1], joint="")
        for found in _IN_BRACKETS.finditer(heading)
    ]


def splits_at_joints(heading: str, signs: str, start: int = 0) -> list[HeadingSplit]:
    """A split for each joint in a heading, as in ``fy, MPa`` or ``D in cm``, from left to right.

    Each of the ``signs`` is a joint too, as ``_`` is in ``fy_MPa``. The search begins at ``start``.
    """
    joints = re.compile(f", ?| in | / |[{signs}]").finditer(heading, start)
    return [
        HeadingSplit(name=heading[: found.start()], unit=heading[found.end() :], joint=found[0])
        for found in joints
    ]


def _without_power_of_ten(unit: str) -> tuple[float, str]:
    """The factor and the rest of a unit such as ``×10^3 MPa``."""
    if found := _POWER_OF_TEN.fullmatch(unit):
        return 10.0 ** int(found[1]), found[2]
    return 1.0, unit


@functools.cache
def _new_registry() -> Any:
    import pint

    registry: Any = pint.UnitRegistry()
    return registry


_USING_PINT = threading.RLock()


def _registry() -> Any:
    """Pint's registry. Units of two registries do not mix, so threads must not each make one."""
    with _USING_PINT:
        return _new_registry()


def _in_pint_syntax(unit: str) -> str:
    """A unit as Pint reads it: ``N/mm2`` becomes ``N/mm^2``, and ``kN-m`` becomes ``kN*m``."""

    def respelt(name: re.Match[str]) -> str:
        return _EXACT_SPELLINGS.get(name[0]) or _SPELLINGS.get(name[0].lower(), name[0])

    unit = re.sub(r"(?<=[A-Za-z])(-?\d)", r"^\1", unit)
    unit = re.sub(r"(?<=\w)(?: *[-.·] *| +)(?=[A-Za-z])", "*", unit)
    unit = re.sub(_NAME, respelt, unit)
    return f"1{unit}" if unit.startswith("/") else unit


@functools.lru_cache(maxsize=_CACHED_TEXTS)
def _parse(text: str) -> Any:
    """The Pint quantity that is 1 in a unit such as N/mm2, kN-m or ×10³ MPa."""
    import pint

    scale, unit = _without_power_of_ten(unit_text(text))
    if unit == "-":
        unit = ""
    if len(unit) > _LONGEST_UNIT or (unit and not _UNIT.fullmatch(unit)):
        raise InputError(f"{text[:40]!r} is not a unit")
    unit = _in_pint_syntax(unit)
    try:
        with _USING_PINT:  # it defines a unit with a prefix when it first meets one
            return scale * _registry().Quantity(1.0, _registry().parse_units(unit))
    except (pint.PintError, ValueError, TypeError, KeyError, AssertionError) as error:
        if re.search("tonf", unit, re.I):
            raise InputError(f"{text!r} may mean metric, short or long tons-force") from None
        raise InputError(f"{text!r} is not a known unit") from error


@functools.lru_cache(maxsize=_CACHED_TEXTS)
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
    """A unit in which each name among the keys of ``names`` is replaced by its value."""
    text = unit_text(text)
    if not names:
        return text
    return names.get(text) or re.sub(_NAME, lambda word: names.get(word[0], word[0]), text)


def as_force(text: str) -> str:
    """A unit with each mass read as a weight. This shows its dimension, but not which ton it is."""
    return renamed_unit(text, _WEIGHTS)


@functools.lru_cache(maxsize=_CACHED_TEXTS)
def measures_same(one: str, other: str) -> bool:
    """Whether both texts are units, and have the same dimension."""
    are_units = is_unit(one) and is_unit(other)
    return are_units and _parse(one).dimensionality == _parse(other).dimensionality


@functools.lru_cache(maxsize=_CACHED_TEXTS)
def factor(given: str, wanted: str) -> float:
    """The factor that converts a number from the ``given`` unit to the ``wanted`` one."""
    if given == wanted or unit_text(given) == (unit_text(wanted) or "-"):
        return 1.0
    source = _parse(given)
    target = _parse(wanted)
    if source.dimensionality != target.dimensionality:
        is_mass = (source * _parse("gravity")).dimensionality == target.dimensionality
        hint = "; it is a mass, so write the force, as kgf, tf or lbf" if is_mass else ""
        raise InputError(f"{given!r} cannot be converted to {wanted or 'a plain number'}{hint}")
    # Rounding keeps 1.2 cm at exactly 12 mm.
    return float(f"{(source / target).m_as(''):.15g}")


def rescaled(values: Any, scale: float) -> Any:
    """Numbers times a ``factor``.

    If 1 / scale is a whole number, they are divided by it. Dividing by 1000 keeps round numbers
    round, and multiplying by 0.001 does not.
    """
    inverse = float(f"{1 / scale:.15g}")
    return values / inverse if inverse.is_integer() else values * scale


def is_same_unit(one: str, other: str) -> bool:
    """Whether two texts are spellings of one unit."""
    return measures_same(one, other) and factor(one, other) == 1


@functools.lru_cache(maxsize=_CACHED_TEXTS)
def base_unit(given: str) -> str:
    """The unit of the same dimension that is made of N, mm and s, or ``given`` if there is none."""
    dimensions = dict(_parse(given).dimensionality)
    mass = dimensions.pop("[mass]", 0)
    length = dimensions.pop("[length]", 0)
    time = dimensions.pop("[time]", 0)
    if dimensions:
        return given
    # A mass has the dimension of N·s²/mm.
    powers = {"N": mass, "mm": length - mass, "s": time + 2 * mass}
    if mass and powers["s"]:
        raise InputError(f"{given!r} holds a mass; write the force, as kgf, tf or lbf")

    def raised(name: str) -> str:
        return f"{name}^{abs(powers[name]):g}".removesuffix("^1")

    numerator = "·".join(raised(name) for name in powers if powers[name] > 0)
    denominator = "".join(f"/{raised(name)}" for name in powers if powers[name] < 0)
    return _BASE_NAMES.get(tuple(powers.values()), (numerator or "1") + denominator)


class Measure(NamedTuple):
    """A unit as a multiple of a product of N, mm and s. A tonne is then 1 N·s²/mm.

    Attributes:
        powers: The powers of N, mm and s.
        scale: The factor from the unit to that product.
    """

    powers: tuple[float, ...]
    scale: float


@functools.lru_cache(maxsize=_CACHED_TEXTS)
def measure_of(unit: str) -> Measure:
    """The dimension and the size of a unit. Here ``g`` is standard gravity, and not the gram."""
    given = _parse("gravity" if unit == "g" else unit)
    dimensions = dict(given.dimensionality)
    mass, length, time = (dimensions.pop(f"[{name}]", 0) for name in ("mass", "length", "time"))
    if dimensions:
        raise InputError(f"{unit!r} is not a unit of mechanics")
    powers = (mass, length - mass, time + 2 * mass)
    for base, power in zip(("N", "mm", "s"), powers, strict=True):
        given = given / _parse(base) ** power
    return Measure(powers=powers, scale=float(f"{given.m_as(''):.15g}"))


def stated_unit(value: object) -> str:
    """The unit in text such as ``"50 ksi"``, or of a Pint quantity. Anything else states none."""
    if hasattr(value, "magnitude") and hasattr(value, "units"):
        return f"{value.units:~C}"
    found = _QUANTITY.fullmatch(plain_text(value[:200])) if isinstance(value, str) else None
    return found[2] if found and found[2] and is_unit(found[2]) else ""


def to_number(value: object, unit: str) -> float:
    """A number as it is, or text such as ``"50 ksi"`` converted to ``unit``."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        try:
            return float(value)
        except OverflowError:
            raise InputError("the number is too large") from None
    found = _QUANTITY.fullmatch(plain_text(value[:200])) if isinstance(value, str) else None
    if found is None or found[2][:1] in (",", ".", "-"):
        example = f' or text such as "12.5 {unit}"' if unit else ""
        raise InputError(f"expected a number{example}, not {repr(value)[:80]}")
    number, given = found.groups()
    try:
        return float(number) * factor(given or unit, unit)
    except InputError as error:
        raise InputError(str(error).replace(f"{given!r} cannot", f"{value!r} cannot")) from None


def acceleration_factor(unit: str) -> float:
    """The factor that converts an acceleration from this unit to mm/s².

    Here ``g`` is standard gravity, and not the gram.

    >>> [acceleration_factor(unit) for unit in ("g", "gal", "cm/s/s", "m/s2")]
    [9806.65, 10.0, 10.0, 1000.0]
    """
    if not isinstance(unit, str):
        raise InputError(f'expected a unit such as "g" or "gal", not {repr(unit)[:40]}')
    text = unit_text(unit).lower().replace("\u2215", "/")
    scale, name = _without_power_of_ten(text)
    if named := _NAMED_ACCELERATIONS.get(name.replace(" ", "")):
        return named * scale
    text = re.sub(r"(?<=m)(?=s\^?-2$)", " ", text)  # the ms of ms-2 is not a millisecond
    try:
        return factor(text, "mm/s^2")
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


def _units_by_name(
    units: Mapping[str, str], native: Mapping[str, str], noun: str
) -> dict[str, str]:
    for name, unit in units.items():
        one_of(f"numeric {noun}", name, native)
        with naming(name):
            factor(unit, native[name])
    return dict(units)


def _units_by_dimension(
    units: Sequence[str], native: Mapping[str, str], noun: str
) -> dict[str, str]:
    chosen: dict[str, str] = {}
    for unit in units:
        if not is_unit(unit):
            raise InputError(f"{unit!r} is not a unit")
        names = [name for name, own in native.items() if measures_same(unit, own)]
        if not names:
            raise InputError(f"no {noun} is measured in {unit}")
        if names[0] in chosen:
            raise InputError(f"{chosen[names[0]]} and {unit} measure the same; choose by name")
        chosen |= dict.fromkeys(names, unit)
    return chosen


def choose_units(units: Units, native: Mapping[str, str], noun: str = "output") -> dict[str, str]:
    """The new unit of each column for which the user chose one.

    Args:
        units: A unit for each name, or a list in which each unit is for all the columns of its
            dimension.
        native: The unit that each column is computed in.
        noun: What an error calls a column.
    """
    units = [units] if isinstance(units, str) else units or {}
    with naming("units"):
        if isinstance(units, Mapping) and all(isinstance(unit, str) for unit in units.values()):
            return _units_by_name(units, native, noun)
        if isinstance(units, Sequence) and all(isinstance(unit, str) for unit in units):
            return _units_by_dimension(units, native, noun)
        raise InputError('expected units such as ["kN", "kN·m"], or a unit for each name')
