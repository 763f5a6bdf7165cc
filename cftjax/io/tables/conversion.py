"""One column of a table as numbers in a wanted unit, with the fault of each cell that is not."""

import dataclasses
import functools
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cftjax.errors import InputError, listed, naming, one_of, unknown, warn
from cftjax.io.cells import as_choices, to_floats
from cftjax.io.config.schema import ColumnConfig, FileOptions
from cftjax.io.tables.headings import UNITS_WORD, spelling, split_heading, unit_within
from cftjax.io.tables.numerals import Numerals, decimal_mark
from cftjax.io.tables.shared_units import Inherited, inherited_unit
from cftjax.io.tables.sheet import Sheet
from cftjax.io.units import base_unit, factor, is_same_unit, is_unit, measures_same, renamed_unit

EMPTY = "is empty"
UNCALCULATED = "is a formula that was never calculated; open the file in a spreadsheet, and save it"
_NOT_INCHES = "is a fraction, which is read only where the unit is stated to be inches"
_SAYS_UNITS = re.compile(UNITS_WORD, re.I)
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
    return bool(re.fullmatch(rf"{UNITS_WORD}(\.\d+)?", spelling(heading), re.I))


@dataclasses.dataclass
class Converter:
    """Converts the columns of one sheet that are ``used``, which maps each heading to its entry."""

    sheet: Sheet
    options: FileOptions
    used: Mapping[str, ColumnConfig]
    _numerals: dict[str, Numerals | None] = dataclasses.field(default_factory=dict)
    _inherited: dict[Inherited, list[str]] = dataclasses.field(default_factory=dict)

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
        faults.update(typed[typed != ""].map(_fault_of))
        if len(marked := np.flatnonzero(parts.footnotes & np.isfinite(values))):
            others = f", and {len(marked) - 1:,} more" * (len(marked) > 1)
            warn(
                f"row {self.sheet.cells.index[marked[0]]}, column {heading!r}: the end of "
                f"{parts.text[marked[0]]!r} is passed over as a footnote's mark{others}"
            )
        units = parts.units.where(np.isfinite(values), "")
        return values, faults, units if (units != "").any() else None

    def _spelt(self, unit: str) -> str:
        """A unit, with the user's own names replaced."""
        return renamed_unit(unit, self.options.unit_names)

    def _units_column(self, heading: str, entry: ColumnConfig, wanted: str | None) -> str | None:
        """The one named by the entry, or one such as fy_units, or a "unit" just to its right."""
        if entry.units_column or entry.unit is not None:
            return entry.units_column
        headings, stem = self.sheet.headings, re.escape(split_heading(heading)[0])
        named = [other for other in headings if _SAYS_UNITS.search(other)]
        for case in (stem, f"(?i:{stem})") if named else ():
            pattern = re.compile(rf"{case}[ _.-]?\(?(?i:{UNITS_WORD})\)?")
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

    def _recorded_unit(self, heading: str, wanted: str | None) -> str:
        """That of a result's column, unless another analysis gave its name another meaning."""
        info = self.sheet.metadata.column(heading)
        if not info.unit or info.chosen or wanted in (None, info.unit):
            return info.unit
        return info.unit if measures_same(info.unit, str(wanted)) else ""

    def _column_unit(self, name: str, heading: str, entry: ColumnConfig, wanted: str | None) -> str:
        """The unit stated for the whole column; empty if there is none."""
        if entry.unit is not None:
            return entry.unit or "-"
        # A name that includes its unit asks for the numbers as they were typed.
        in_heading = None if name == heading else split_heading(heading)[1]
        below = self.sheet.units.get(heading) or self._recorded_unit(heading, wanted)
        if name != heading and not in_heading and (within := unit_within(heading, wanted)):
            _, in_heading, sure = within
            if not sure and not below:
                raise InputError(f"its heading seems to end in the unit {in_heading}, but may not")
        if heading in self.sheet.percent and "%" in (in_heading, below):
            return "-"
        if in_heading and below and not is_unit(self._spelt(in_heading)):
            return below
        if in_heading and below and factor(self._spelt(below), self._spelt(in_heading)) != 1:
            raise InputError(f"its heading says {in_heading}, but the row below says {below}")
        if (in_heading or below) and heading in self.sheet.scaled:
            raise InputError(
                f"its numbers are shown in thousands, and {in_heading or below} may be the unit "
                f"of what is shown or of what is stored, which is read"
            )
        return in_heading or below or ""

    def _unit_from_above(self, name: str, heading: str, wanted: str | None) -> str:
        """That of the column's group or of the whole table; empty if there is none."""
        found = inherited_unit(self.sheet.shared_units.get(heading, ()), wanted)
        if found is None or heading in self.sheet.percent:
            return ""
        if heading in self.sheet.scaled:
            found = found._replace(applied=False, doubtful=True)
        if found.doubtful:
            self._inherited.setdefault(found, []).append(name)
        return found.unit if found.applied else ""

    def warn_of_inherited_units(self) -> None:
        """Say once for each text above the table which columns took its unit, or did not."""
        for found, names in self._inherited.items():
            taken = "taken to be in" if found.applied else "not converted from"
            warn(
                f"{listed(names)} {'is' if len(names) == 1 else 'are'} {taken} {found.unit}, which "
                f"{found.text[:80]!r} names; to settle it, set "
                f'columns.{names[0]} = {{ unit = "..." }}'
            )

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
        if heading in self.sheet.doubts and entry.unit is None:
            warn(f"column {heading!r}: {self.sheet.doubts[heading]}")
        bare = own is None or (np.isfinite(values) & (own == "")).any()
        try:
            whole = self._spelt(self._column_unit(name, heading, entry, wanted))
            if not whole and units_column is None and bare:
                whole = self._unit_from_above(name, heading, wanted)
            if whole and not _MULTIPLE.fullmatch(whole):
                factor(whole, wanted := base_unit(whole) if wanted is None else wanted)
        except InputError as error:
            key = f'columns.{name} = {{ column = "{heading}", unit = "..." }}'
            row = " or options.units_row = false" * (heading in self.sheet.units)
            raise InputError(f"column {heading!r}: {error}; to settle it, set {key}{row}") from None
        self._refuse_stray_units(heading, faults, whole or wanted)
        parts = self._parts(heading)
        fractions = parts.fractions if parts and parts.fractions.any() else None
        alike = own is None and units_column is None and fractions is None
        if alike and not _MULTIPLE.fullmatch(whole):
            if whole:
                values = values * factor(whole, wanted or "")
            return Converted(
                values=values,
                faults=faults,
                unit=wanted or "",
                stated=[whole] * bool(whole),
                units_column=None,
            )

        values, units = values.copy(), pd.Series(whole, range(len(values)), dtype="str")
        by_row = None if units_column is None else self.sheet.cells[units_column]
        for nearer in (by_row, own):
            if nearer is not None:
                texts = nearer.reset_index(drop=True).astype("str").fillna("").str.strip()
                units = texts.where(texts != "", units)
        if fractions is not None:
            in_inches = units[fractions].map(lambda unit: is_same_unit(self._spelt(unit), "in"))
            others = in_inches.index[~in_inches.astype(bool)]
            values[others] = np.nan
            faults = pd.concat([faults, pd.Series(_NOT_INCHES, others, dtype=object)])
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
        return Converted(
            values=values,
            faults=pd.concat(problems),
            unit=wanted,
            stated=stated,
            units_column=units_column,
        )


def _fault_of(text: str) -> str:
    return UNCALCULATED if text.startswith("=") else f"{text[:40]!r} is not a number"


def _commonest_base(units: list[str]) -> str:
    for unit in units:
        try:
            if unit:
                return base_unit(unit)
        except InputError:
            continue
    return "mm" if any(_MULTIPLE.fullmatch(unit) for unit in units) else ""


def chosen(cells: pd.Series, name: str, choices: Sequence[str], entry: ColumnConfig) -> Converted:
    """The column of the input ``name``, with the fault of each cell that is not a choice."""
    words = as_choices(cells, choices)
    rows = np.flatnonzero(words.codes < 0)
    typed = cells.iloc[rows].astype("str").fillna("").str.strip().set_axis(pd.Index(rows))
    if entry.empty is not None:
        with naming(f"columns.{name}.empty"):
            words[typed.index[typed == ""]] = one_of(name, entry.empty, choices)
        typed = typed[typed != ""]
    causes = {text: unknown(name, text[:40], choices) if text else EMPTY for text in set(typed)}
    return Converted(
        values=words, faults=typed.map(causes).astype(object), unit="", stated=[], units_column=None
    )
