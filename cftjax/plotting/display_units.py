"""The unit in which numbers are shown: the user's, or else one in which they read well."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from cftjax.errors import InputError
from cftjax.io.cells import to_floats
from cftjax.io.units import factor, measures_same, rescaled
from cftjax.plotting.columns import PlottedColumn


class _Customary(NamedTuple):
    """The unit that replaces another, if the largest number is within these sizes."""

    unit: str
    factor: float
    least: float = 0.0
    most: float = math.inf


_CUSTOMARY = {
    "N": _Customary(unit="kN", factor=1e-3, least=1e4),
    "N·mm": _Customary(unit="kN·m", factor=1e-6, least=1e5),
    "N/mm": _Customary(unit="kN/mm", factor=1e-3, least=1e4),
    "1/mm": _Customary(unit="1/m", factor=1e3, most=1e-2),
}
_LEAST_PLAIN, _MOST_PLAIN = 1e-3, 1e6  # beyond these, a power of ten goes into the unit


@dataclasses.dataclass(frozen=True, kw_only=True)
class DisplayUnit:
    """A unit, perhaps times a power of ten. It is None where no column has one."""

    unit: str | None
    power: int = 0
    assumed: str | None = None  # the unit that a column without one is taken to be in

    def of(self, values: Any, unit: str | None) -> Any:
        """Numbers in another unit, in this one."""
        source = self.assumed if unit is None else unit
        scale = 1.0
        if source is not None and self.unit is not None and source != self.unit:
            customary = _CUSTOMARY.get(source)  # which spares the import of Pint
            known = customary is not None and customary.unit == self.unit
            scale = customary.factor if customary and known else factor(source, self.unit)
        return rescaled(values, scale / 10.0**self.power)

    def quantity(self, value: float, digits: int = 4) -> str:
        """Such as ``12.5 kN``, for a number in the assumed unit."""
        return f"{self.of(value, None):.{digits}g} {self.unit or ''}".rstrip()


def same_kind(one: str | None, other: str | None) -> bool:
    """Whether numbers in these units may share an axis. An unknown unit may share any."""
    return one is None or other is None or one == other or measures_same(one, other)


def _largest(columns: Sequence[PlottedColumn], shown: DisplayUnit) -> float:
    sizes = np.abs(np.concatenate([shown.of(to_floats(x.cells), x.unit) for x in columns]))
    return float(sizes[np.isfinite(sizes)].max(initial=0))


def wished_unit(columns: Sequence[PlottedColumn], wishes: Mapping[str, str]) -> str | None:
    """The unit that the user asks for, for columns that are shown together."""
    asked = list(dict.fromkeys(wishes[x.name] for x in columns if x.name in wishes))
    if len(asked) > 1:
        raise InputError(f"units: one axis cannot be in both {asked[0]} and {asked[1]}")
    return asked[0] if asked else None


def display_unit(
    columns: Sequence[PlottedColumn], wishes: Mapping[str, str], with_power: bool = True
) -> DisplayUnit:
    """The one unit for columns of one kind. ``wishes`` has the user's, by the column's name."""
    known = [column for column in columns if column.unit is not None]
    assumed = known[0].unit if known else None
    if (asked := wished_unit(known, wishes)) is not None:
        return DisplayUnit(unit=asked, assumed=assumed)
    chosen = [column.unit for column in known if column.chosen]
    shown = DisplayUnit(unit=chosen[0] if chosen else assumed, assumed=assumed)
    largest = _largest(columns, shown)
    customary = None if chosen else _CUSTOMARY.get(shown.unit or "")
    if customary and customary.least <= largest < customary.most:
        shown = dataclasses.replace(shown, unit=customary.unit)
        largest *= customary.factor
    if with_power and largest and not _LEAST_PLAIN <= largest < _MOST_PLAIN:
        return dataclasses.replace(shown, power=3 * math.floor(math.log10(largest) / 3))
    return shown
