"""One column of a table as numbers in a wanted unit, with the fault of each cell that is not."""

import dataclasses
import functools
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cftjax.errors import InputError, warn
from cftjax.io.cells import to_floats
from cftjax.io.config import ColumnConfig, FileOptions
from cftjax.io.tables.headings import spelling, split_heading, unit_within
from cftjax.io.tables.numerals import Numerals, decimal_mark
from cftjax.io.tables.sheet import Sheet
from cftjax.io.units import base_unit, factor, is_unit, measures_same, unit_text

EMPTY = "is empty"
_UNITS_WORD = r"(?:units?|einheit|単位)"
_SAYS_UNITS = re.compile(_UNITS_WORD, re.I)
_MULTIPLE = re.compile(r"(?:ratio_|[x×*] ?)([^\W\d]\w*)")


class Converted(NamedTuple):
    """A column in ``unit``. Where a value is NaN, its fault says why."""

    values: Any  # floats, which may be the sheet's own; or the words of a choice
    faults: pd.Series  # text, by position
    unit: str
    stated: list[str]  # the units that the table gave, if any
    units_column: str | None


def is_units_heading(heading: str) -> bool:
    """Whether a heading says only "unit"."""
    return bool(re.fullmatch(rf"{_UNITS_WORD}(\.\d+)?", spelling(heading), re.I))


@dataclasses.dataclass
class Converter:
    """Converts the columns of one sheet that are ``used``, which maps each heading to its entry."""

    sheet: Sheet
    options: FileOptions
    used: Mapping[str, ColumnConfig]
    _numerals: dict[str, Numerals | None] = dataclasses.field(default_factory=dict)

    def _parts(self, heading: str) -> Numerals | None:
        if heading not in self._numerals:
            column = self.sheet.cells[heading]
            self._numerals[heading] = None if column.dtype.kind in "fiu" else Numerals.of(column)
        return self._numerals[heading]

    @functools.cached_property
    def _marks(self) -> tuple[set[str], set[str]]:
        """The decimal marks that the columns used show, and those that the whole table does."""
        used = set().union(*(x.marks for name in self.used if (x := self._parts(name))))
        start = self.sheet.cells.iloc[:10_000]
        rest = [] if used else [Numerals.of(x) for _, x in start.items() if x.dtype.kind == "O"]
        return used, used.union(*(x.marks for x in rest if (x.units == "").all()))

    def _mark(self, heading: str, parts: Numerals) -> str:
        if self.options.decimal:
            return self.options.decimal
        undecided = not parts.doubtful.empty and not parts.marks
        used, everywhere = self._marks if undecided else (set(), set())
        delimiter = self.sheet.about.get("delimiter")
        mark = decimal_mark(parts, used, everywhere, delimiter)
        if parts.doubtful.empty:
            return mark or "."
        row, number = self.sheet.cells.index[parts.doubtful.index[0]], parts.doubtful.iloc[0]
        place = f"row {row}, column {heading!r}: the mark in {number!r}"
        key = 'options.decimal = "." or ","'
        if mark is None:
            raise InputError(f"{place} could set off decimals or thousands; set {key}")
        # Nothing that is used as a number showed the mark, and the delimiter does not either.
        weak = undecided and not used and (delimiter, mark) not in ((",", "."), (";", ","))
        if weak and (everywhere or parts.doubtful.str.endswith("000").all()):
            warn(f"{place} is taken as {'decimal' if mark in number else 'thousands'}; see {key}")
        return mark

    def _numbers(self, heading: str) -> tuple[NDArray[np.float64], pd.Series, pd.Series | None]:
        """The numbers, the faults, and the unit after each number if any has one."""
        parts = self._parts(heading)
        if parts is None:
            values = to_floats(self.sheet.cells[heading])
        else:
            values = parts.values(self._mark(heading, parts))
        rows = np.flatnonzero(~np.isfinite(values))
        causes = np.array([EMPTY, "is not finite"], object)[np.isinf(values[rows]).astype(int)]
        faults = pd.Series(causes, rows, dtype=object, copy=False)
        if parts is None:
            return values, faults, None
        typed = parts.text[faults.index]
        faults.update(typed[typed != ""].map(lambda text: f"{text[:40]!r} is not a number"))
        units = parts.units.where(np.isfinite(values), "")
        return values, faults, units if (units != "").any() else None

    def _spelt(self, unit: str) -> str:
        """A unit, with the user's own names replaced."""
        names, unit = self.options.unit_names, unit_text(unit)
        return names.get(unit) or re.sub(r"[^\W\d]+", lambda x: names.get(x[0], x[0]), unit)

    def _units_column(self, heading: str, entry: ColumnConfig, wanted: str | None) -> str | None:
        """The one named by the entry, or one such as fy_units, or a "unit" just to its right."""
        if entry.units_column or entry.unit is not None:
            return entry.units_column
        headings, stem = self.sheet.headings, re.escape(split_heading(heading)[0])
        named = [other for other in headings if _SAYS_UNITS.search(other)]
        for case in (stem, f"(?i:{stem})") if named else ():
            pattern = re.compile(rf"{case}[ _.-]?\(?(?i:{_UNITS_WORD})\)?")
            for other in named:
                owners = [
                    x
                    for x in headings
                    if x != heading and other.startswith(x) and len(x) >= len(heading)
                ]
                if pattern.fullmatch(spelling(other)) and not set(owners) - {other}:
                    return other
        for other in set(named) & set(headings[headings.index(heading) + 1 :][:1]):
            cells = self.sheet.cells[other].iloc[:100].dropna().astype(str)
            fits = is_unit if wanted is None else functools.partial(measures_same, wanted)
            if is_units_heading(other) and any(x and fits(self._spelt(x)) for x in cells):
                return other
        return None

    def _column_unit(self, name: str, heading: str, entry: ColumnConfig, wanted: str | None) -> str:
        """The unit stated for the whole column; empty if there is none."""
        if entry.unit is not None:
            return entry.unit or "-"
        # A name that includes its unit asks for the numbers as they were typed.
        in_heading = None if name == heading else split_heading(heading)[1]
        if name != heading and not in_heading and (within := unit_within(heading, wanted)):
            _, in_heading, sure = within
            if not sure and heading not in self.sheet.units:
                raise InputError(f"its heading seems to end in the unit {in_heading}, but may not")
        below = self.sheet.units.get(heading)
        recorded = self.sheet.record.get("columns", {}).get(heading)
        # Another analysis may declare the same name with no unit, or with one that is only words.
        if below and recorded and not recorded.get("chosen") and wanted not in (None, below):
            below = below if measures_same(below, str(wanted)) else None
        if heading in self.sheet.percent and "%" in (in_heading, below):
            return "-"
        if in_heading and below and not is_unit(self._spelt(in_heading)):
            return below
        if in_heading and below and factor(self._spelt(below), self._spelt(in_heading)) != 1:
            raise InputError(f"its heading says {in_heading}, but the row below says {below}")
        return in_heading or below or ""

    def _refuse_stray_units(self, heading: str, faults: pd.Series, applied: str | None) -> None:
        """A unit among the numbers is a row of units that was missed, or a second table's."""
        parts = self._parts(heading)
        if parts is None or not applied:
            return
        typed = parts.text[faults.index].drop_duplicates().iloc[:100]
        for place, text in zip(typed.index, typed, strict=True):
            unit = self._spelt(split_heading(text)[1] or text)
            if text and measures_same(unit, applied) and factor(unit, applied) != 1:
                raise InputError(
                    f"row {self.sheet.cells.index[place]}, column {heading!r}: {text!r} states a "
                    f"unit among the numbers; if it holds for them all, set options.units_row, or "
                    f"the unit under columns, and else split the table"
                )

    def _scale(self, unit: str, wanted: str, nested: bool) -> float | NDArray[np.float64]:
        """The factor for a unit, or each row's factor for a multiple of a column, as ratio_D."""
        multiple = _MULTIPLE.fullmatch(unit)
        bases = [x for x in self.sheet.headings if multiple and split_heading(x)[0] == multiple[1]]
        if nested or len(bases) != 1:
            return factor(unit, wanted)
        entry = self.used.get(bases[0], ColumnConfig())
        return self.convert(split_heading(bases[0])[0], bases[0], entry, wanted, nested=True).values

    def convert(
        self, name: str, heading: str, entry: ColumnConfig, wanted: str | None, nested: bool = False
    ) -> Converted:
        """The column in the ``wanted`` unit, or in N, mm and s if that is ``None``."""
        values, faults, own = self._numbers(heading)
        units_column = self._units_column(heading, entry, wanted)
        try:
            whole = self._spelt(self._column_unit(name, heading, entry, wanted))
            if whole and not _MULTIPLE.fullmatch(whole):
                factor(whole, wanted := base_unit(whole) if wanted is None else wanted)
        except InputError as error:
            key = f'columns.{name} = {{ column = "{heading}", unit = "..." }}'
            row = " or options.units_row = false" * (heading in self.sheet.units)
            raise InputError(f"column {heading!r}: {error}; to settle it, set {key}{row}") from None
        self._refuse_stray_units(heading, faults, whole or wanted)
        if own is None and units_column is None and not _MULTIPLE.fullmatch(whole):
            if whole:
                values = values * factor(whole, wanted or "")
            return Converted(values, faults, wanted or "", [whole] * bool(whole), None)

        values, units = values.copy(), pd.Series(whole, range(len(values)), dtype="str")
        by_row = None if units_column is None else self.sheet.cells[units_column]
        for nearer in (by_row, own):
            if nearer is not None:
                texts = nearer.reset_index(drop=True).astype("str").fillna("").str.strip()
                units = texts.where(texts != "", units)
        present = np.isfinite(values)
        counts = {str(k): self._spelt(str(k)) for k in units[present].value_counts().index}
        if wanted is None:
            wanted = _commonest_base([*counts.values()])
        problems, codes = [faults], pd.Index([*counts]).get_indexer(pd.Index(units))
        order = np.argsort(codes := np.where(present, codes, -1), kind="stable")
        groups = np.split(order, np.searchsorted(codes[order], range(len(counts))))[1:]
        for (typed, unit), rows in zip(counts.items(), groups, strict=True):
            try:
                if not typed and wanted and units_column:
                    raise InputError(f"has no unit in {units_column!r}")
                scale = np.broadcast_to(self._scale(unit or wanted, wanted, nested), len(values))
                values[rows] *= scale[rows]
                rows, cause = rows[np.isnan(values[rows])], f"is in {typed}, which cannot be read"
            except InputError as error:
                hint = "; options.unit_names can define it" * (bool(typed) and not is_unit(unit))
                values[rows], cause = np.nan, f"{error}{hint}"
            problems.append(pd.Series(cause, rows, dtype=object))
        if "" in counts and wanted and not units_column and np.isfinite(values[units != ""]).any():
            warn(
                f"column {heading!r}: only some cells have a unit; the others are taken as {wanted}"
            )
        stated = [typed for typed in counts if typed]
        return Converted(values, pd.concat(problems), wanted, stated, units_column)


def _commonest_base(units: list[str]) -> str:
    for unit in units:
        try:
            if unit:
                return base_unit(unit)
        except InputError:
            continue
    return "mm" if any(_MULTIPLE.fullmatch(unit) for unit in units) else ""
