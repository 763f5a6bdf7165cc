"""Converting one column of a table to numbers in a wanted unit, or to words among given choices.

A cell that cannot be converted becomes NaN, and gets a fault that says why. Of the units that a
table states, the nearest to the number holds. From the nearest, a unit may stand in the cell, in a
column of units, in the heading or the row of units, in a group's heading, and in a title.
"""

import dataclasses
import functools
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from cftjax.errors import InputError, listed, naming, one_of, unknown, warn
from cftjax.io.cells import Texts, as_choices, is_filled, texts_of, to_floats, utf8_of
from cftjax.io.config.schema import ColumnConfig, FileOptions
from cftjax.io.tables.headings import UNITS_WORD, spelling, split_heading, unit_within
from cftjax.io.tables.numerals import Numerals
from cftjax.io.tables.shared_units import InheritedUnit, inherited_unit
from cftjax.io.tables.sheet import Sheet
from cftjax.io.units import base_unit, factor, is_same_unit, is_unit, measures_same, renamed_unit

EMPTY = "is empty"
UNCALCULATED = "is a formula that was never calculated; open the file in a spreadsheet, and save it"
_NOT_INCHES = "is a fraction, which is read only where the unit is stated to be inches"
NO_FAULTS = pd.Series([], np.zeros(0, np.intp), dtype=object)  # shared, and never changed

_ROWS_FOR_MARKS = 10_000  # of an unused column, which are searched for a decimal mark
_CELLS_FOR_UNITS = 100  # of a column, which are searched for a unit
_SAYS_UNITS = re.compile(UNITS_WORD, re.I)
_UNITS_HEADING = re.compile(rf"{UNITS_WORD}(\.\d+)?", re.I)
_MULTIPLE_OF_COLUMN = re.compile(r"(?:ratio_|[x×*] ?)([^\W\d]\w*)")  # such as ratio_D or ×D


class Converted(NamedTuple):
    """A column that has been converted.

    Attributes:
        values: Floats in ``unit``, or the words of a choice. The floats may be the sheet's own.
        faults: Why each missing value is missing, as text, by the cell's position.
        stated: The units that the table gave, the commonest first.
        units_column: The heading of the column that gave each row's unit, if one did.
    """

    values: Any
    faults: pd.Series
    unit: str
    stated: list[str]
    units_column: str | None


def is_units_heading(heading: str) -> bool:
    """Whether a heading says only "unit"."""
    return _UNITS_HEADING.fullmatch(spelling(heading)) is not None


def convert_choices(
    cells: pd.Series, name: str, choices: Sequence[str], entry: ColumnConfig
) -> Converted:
    """The column of the input ``name``, with a fault for each cell that is not a choice."""
    if entry.scale != 1:
        raise InputError(f"columns.{name}.scale: {name} is a word, and not a number")
    words = as_choices(cells, choices)
    rows = np.flatnonzero(words.codes < 0)
    faults = NO_FAULTS
    if len(rows) or entry.empty is not None:
        texts = np.array(texts_of(cells.iloc[rows]).to_pylist(), object)
        if entry.empty is not None:
            is_empty = texts == ""
            with naming(f"columns.{name}.empty"):
                words[rows[is_empty]] = one_of(name, entry.empty, choices)
            rows = rows[~is_empty]
            texts = texts[~is_empty]
        causes = {text: unknown(name, text[:40], choices) if text else EMPTY for text in set(texts)}
        faults = pd.Series([causes[text] for text in texts], rows, dtype=object)
    return Converted(values=words, faults=faults, unit="", stated=[], units_column=None)


def _faults_of(values: NDArray[np.float64], numerals: Numerals | None) -> pd.Series:
    """The fault of each value that is not finite. ``numerals`` are the cells, if they are text."""
    is_finite = np.isfinite(values)
    if is_finite.all():
        return NO_FAULTS
    rows = np.flatnonzero(~is_finite)
    causes = np.array([EMPTY, "is not finite"], object)[np.isinf(values[rows]).astype(int)]
    if numerals is not None:
        texts = numerals.texts.take(rows)
        has_text = is_filled(texts)
        causes[has_text] = [
            UNCALCULATED if text.startswith("=") else f"{text[:40]!r} is not a number"
            for text in texts.filter(has_text).to_pylist()
        ]
    return pd.Series(causes, rows, dtype=object, copy=False)


def _only_mark(marks: set[str]) -> str | None:
    return next(iter(marks)) if len(marks) == 1 else None


def _first_base_unit(units: Sequence[str]) -> str:
    """The unit in N, mm and s for the first of these units that is known."""
    for unit in filter(None, units):
        try:
            return base_unit(unit)
        except InputError:
            continue
    return "mm" if any(map(_MULTIPLE_OF_COLUMN.fullmatch, units)) else ""


def _rows_by_unit(units: Texts, rows: NDArray[np.intp]) -> Iterator[tuple[str, NDArray[np.intp]]]:
    """Group these rows by their unit. The commonest unit comes first."""
    distinct = units.take(rows).dictionary_encode()
    codes = distinct.indices.to_numpy()
    names = distinct.dictionary.to_pylist()
    counts = np.bincount(codes, minlength=len(names))
    # NumPy sorts integers of 16 bits or fewer in linear time.
    order = np.argsort(codes.astype(np.min_scalar_type(len(names))), kind="stable")
    groups = np.split(rows[order], np.cumsum(counts))
    for code in np.argsort(-counts, kind="stable"):
        yield names[code], groups[code]


@dataclasses.dataclass
class Converter:
    """Converts the columns of one sheet.

    Attributes:
        used: The entry of each column that is read as numbers, by heading.
    """

    sheet: Sheet
    options: FileOptions
    used: Mapping[str, ColumnConfig]
    _split_columns: dict[str, Numerals | None] = dataclasses.field(default_factory=dict)
    _inherited: dict[InheritedUnit, list[str]] = dataclasses.field(default_factory=dict)

    def convert(
        self, name: str, heading: str, entry: ColumnConfig, wanted: str | None, nested: bool = False
    ) -> Converted:
        """Convert one column.

        Args:
            name: The name of the quantity.
            heading: The heading of its column.
            entry: What the user said of the column.
            wanted: The unit to convert to. With ``None`` it is made of N, mm and s.
            nested: Whether another column is a multiple of this one. This one then cannot be a
                multiple itself.
        """
        column = self._in_wanted_unit(name, heading, entry, wanted, nested)
        if entry.scale == 1:
            return column
        # Adding zero turns −0 into 0.
        return column._replace(values=column.values * entry.scale + 0.0)

    def _in_wanted_unit(
        self, name: str, heading: str, entry: ColumnConfig, wanted: str | None, nested: bool
    ) -> Converted:
        numerals = self._numerals(heading)
        if numerals is None:
            values = to_floats(self.sheet.columns[heading])
        else:
            values = numerals.values(self._decimal_mark(heading, numerals))
            self._warn_of_footnotes(heading, numerals, values)
        faults = _faults_of(values, numerals)
        cell_units = None
        has_bare_numbers = True
        if numerals is not None and numerals.units is not None:
            is_number = np.isfinite(values)
            has_unit = is_filled(numerals.units) & is_number
            if has_unit.any():
                cell_units = pc.if_else(is_number, numerals.units, "")
                has_bare_numbers = bool((is_number & ~has_unit).any())
        units_column = self.units_column(heading, entry, wanted)
        if heading in self.sheet.warnings and entry.unit is None:
            warn(f"column {heading!r}: {self.sheet.warnings[heading]}")

        try:
            unit = self._renamed(self._column_unit(name, heading, entry, wanted))
            if not unit and units_column is None and has_bare_numbers:
                unit = self._unit_from_above(name, heading, wanted)
            is_multiple = _MULTIPLE_OF_COLUMN.fullmatch(unit) is not None
            if unit and not is_multiple:
                wanted = base_unit(unit) if wanted is None else wanted
                factor(unit, wanted)  # refuses a unit of another dimension
        except InputError as error:
            key = f'columns.{name} = {{ column = "{heading}", unit = "..." }}'
            if heading in self.sheet.units:
                key += " or options.units_row = false"
            raise InputError(f"column {heading!r}: {error}; to settle it, set {key}") from None
        self._refuse_stray_units(heading, faults, unit or wanted)

        has_fractions = numerals is not None and numerals.fractions.any()
        if cell_units is None and units_column is None and not has_fractions and not is_multiple:
            return Converted(
                values=values * factor(unit, wanted or "") if unit else values,
                faults=faults,
                unit=wanted or "",
                stated=[unit] if unit else [],
                units_column=None,
            )
        of_rows = None if units_column is None else texts_of(self.sheet.columns[units_column])
        units = self._unit_of_each_row(unit, [of_rows, cell_units])
        column = Converted(values.copy(), faults, unit="", stated=[], units_column=units_column)
        if numerals is not None and has_fractions:
            column = self._without_other_fractions(column, numerals.fractions, units)
        return self._convert_by_row(heading, column, units, wanted, nested)

    def warn_of_inherited_units(self) -> None:
        """Say, once for each text above the table, which columns took its unit or did not."""
        for found, names in self._inherited.items():
            verb = "is" if len(names) == 1 else "are"
            taken = "taken to be in" if found.applied else "not converted from"
            warn(
                f"{listed(names)} {verb} {taken} {found.unit}, which {found.text[:80]!r} names; "
                f'to settle it, set columns.{names[0]} = {{ unit = "..." }}'
            )

    # The numbers

    def _numerals(self, heading: str) -> Numerals | None:
        """The split cells of a column, or ``None`` if it has a numeric type already."""
        if heading not in self._split_columns:
            column = self.sheet.columns[heading]
            is_numeric = column.dtype.kind in "fiu"
            self._split_columns[heading] = None if is_numeric else Numerals.of(column)
        return self._split_columns[heading]

    def _cell_name(self, heading: str, position: int) -> str:
        return f"row {self.sheet.cells.index[position]}, column {heading!r}"

    @functools.cached_property
    def _marks_in_used(self) -> set[str]:
        """The decimal marks that the columns which are read as numbers show."""
        columns = filter(None, map(self._numerals, self.used))
        return {mark for numerals in columns for mark in numerals.marks}

    @functools.cached_property
    def _marks_in_table(self) -> set[str]:
        """The decimal marks that the first rows show, in any column of text that has no units."""
        marks: set[str] = set()
        for column in self.sheet.columns.values():
            if column.dtype.kind == "O":
                numerals = Numerals.of(column.iloc[:_ROWS_FOR_MARKS])
                if numerals.units is None:
                    marks |= numerals.marks
        return marks

    def _mark_by_convention(self, ambiguous: Texts) -> str | None:
        """The decimal mark where no column that is read as numbers shows one.

        The other columns may hold labels such as 1.2 or 3,4, so they cannot overrule the delimiter.
        """
        delimiter = self.sheet.about.get("delimiter")
        has_only_points = ord(",") not in utf8_of(ambiguous).content
        if delimiter == ",":
            return "." if has_only_points or self._marks_in_table != {","} else None
        if self._marks_in_table:
            return _only_mark(self._marks_in_table)
        return "." if has_only_points and delimiter != ";" else None

    def _decimal_mark(self, heading: str, numerals: Numerals) -> str:
        """The decimal mark of a column.

        The user's option decides first, then the column's own cells, then the other columns that
        are read as numbers, and last the delimiter and the rest of the table.
        """
        if mark := self.options.decimal or _only_mark(numerals.marks):
            return mark
        if not len(numerals.ambiguous):
            return "."
        ambiguous = numerals.digits.take(numerals.ambiguous)
        shown = numerals.marks or self._marks_in_used
        mark = _only_mark(shown) if shown else self._mark_by_convention(ambiguous)
        example = ambiguous[0].as_py()
        place = f"{self._cell_name(heading, numerals.ambiguous[0])}: the mark in {example!r}"
        key = 'options.decimal = "." or ","'
        if mark is None:
            raise InputError(f"{place} could set off decimals or thousands; set {key}")
        suits_delimiter = (self.sheet.about.get("delimiter"), mark) in ((",", "."), (";", ","))
        is_guess = not shown and not suits_delimiter
        if is_guess and (self._marks_in_table or pc.all(pc.ends_with(ambiguous, "000")).as_py()):
            warn(f"{place} is taken as {'decimal' if mark in example else 'thousands'}; see {key}")
        return mark

    def _warn_of_footnotes(
        self, heading: str, numerals: Numerals, values: NDArray[np.float64]
    ) -> None:
        marked = np.flatnonzero(numerals.footnotes)
        marked = marked[np.isfinite(values[marked])]
        if len(marked):
            others = f", and {len(marked) - 1:,} more" if len(marked) > 1 else ""
            warn(
                f"{self._cell_name(heading, marked[0])}: the end of "
                f"{numerals.texts[marked[0]].as_py()!r} is passed over as a footnote's mark{others}"
            )

    # The unit of the whole column

    def _renamed(self, unit: str) -> str:
        """A unit in which the user's own names for units are replaced."""
        return renamed_unit(unit, self.options.unit_names)

    def _recorded_unit(self, heading: str, wanted: str | None) -> str:
        """The unit in the record of a result, or an empty text.

        The record is ignored if it comes from an analysis in which the name has another dimension.
        """
        info = self.sheet.metadata.column(heading)
        if not info.unit or info.chosen or wanted in (None, info.unit):
            return info.unit
        return info.unit if measures_same(info.unit, str(wanted)) else ""

    def _column_unit(self, name: str, heading: str, entry: ColumnConfig, wanted: str | None) -> str:
        """The unit that the entry, the heading or the row of units states, or an empty text."""
        if entry.unit is not None:
            return entry.unit or "-"
        below = self.sheet.units.get(heading) or self._recorded_unit(heading, wanted)
        in_heading = None
        # A name that includes its unit asks for the numbers as they were typed.
        if name != heading:
            in_heading = split_heading(heading)[1]
            if not in_heading and (within := unit_within(heading, wanted)):
                in_heading = within.unit
                if not within.certain and not below:
                    raise InputError(
                        f"its heading seems to end in the unit {in_heading}, but may not"
                    )
        if heading in self.sheet.percent and "%" in (in_heading, below):
            return "-"  # the workbook stores the fractions
        if in_heading and below:
            if not is_unit(self._renamed(in_heading)):
                return below
            if factor(self._renamed(below), self._renamed(in_heading)) != 1:
                raise InputError(f"its heading says {in_heading}, but the row below says {below}")
        unit = in_heading or below
        if unit and heading in self.sheet.scaled:
            raise InputError(
                f"its numbers are shown in thousands, and {unit} may be the unit "
                f"of what is shown or of what is stored, which is read"
            )
        return unit

    def _unit_from_above(self, name: str, heading: str, wanted: str | None) -> str:
        """The unit of the column's group or of the whole table, or an empty text."""
        found = inherited_unit(self.sheet.shared_units.get(heading, ()), wanted)
        if found is None or heading in self.sheet.percent:
            return ""
        if heading in self.sheet.scaled:
            found = found._replace(applied=False, needs_warning=True)
        if found.needs_warning:
            self._inherited.setdefault(found, []).append(name)
        return found.unit if found.applied else ""

    def _refuse_stray_units(self, heading: str, faults: pd.Series, applied: str | None) -> None:
        """Refuse a column in which a cell names another unit than the ``applied`` one.

        Such a cell is in a row of units that was not found, or in the header of a second table.
        """
        numerals = self._numerals(heading)
        if numerals is None or not applied or not len(faults):
            return
        texts = numerals.texts.take(faults.index.to_numpy())
        for text in filter(None, texts.unique()[:_CELLS_FOR_UNITS].to_pylist()):
            unit = self._renamed(split_heading(text)[1] or text)
            if measures_same(unit, applied) and factor(unit, applied) != 1:
                position = faults.index[texts.index(text).as_py()]
                raise InputError(
                    f"{self._cell_name(heading, position)}: {text!r} states a "
                    f"unit among the numbers; if it holds for them all, set options.units_row, or "
                    f"the unit under columns, and else split the table"
                )

    # A unit for each row

    @functools.cached_property
    def _headings_with_units_word(self) -> list[str]:
        return [heading for heading in self.sheet.headings if _SAYS_UNITS.search(heading)]

    def _named_units_column(self, heading: str) -> str | None:
        """The column that is named after this one, as ``fy_units`` is after ``fy``."""
        stem = re.escape(split_heading(heading)[0])
        for name in (stem, f"(?i:{stem})"):
            pattern = re.compile(rf"{name}[ _.-]?\(?(?i:{UNITS_WORD})\)?")
            for candidate in self._headings_with_units_word:
                has_other_owner = any(
                    candidate.startswith(other) and len(other) >= len(heading)
                    for other in self.sheet.headings
                    if other not in (heading, candidate)
                )
                if pattern.fullmatch(spelling(candidate)) and not has_other_owner:
                    return candidate
        return None

    def _adjacent_units_column(self, heading: str, wanted: str | None) -> str | None:
        """The next column to the right, if it is headed "unit" and holds a suitable unit."""
        following = self.sheet.headings[self.sheet.headings.index(heading) + 1 :]
        if not following or following[0] not in self._headings_with_units_word:
            return None
        if not is_units_heading(following[0]):
            return None
        cells = self.sheet.columns[following[0]].iloc[:_CELLS_FOR_UNITS].dropna().astype(str)
        for unit in map(self._renamed, filter(None, cells)):
            if is_unit(unit) if wanted is None else measures_same(wanted, unit):
                return following[0]
        return None

    def units_column(self, heading: str, entry: ColumnConfig, wanted: str | None) -> str | None:
        """The heading of the column that gives each row's unit, if there is one."""
        if entry.units_column or entry.unit is not None:
            return entry.units_column
        if not self._headings_with_units_word:
            return None
        return self._named_units_column(heading) or self._adjacent_units_column(heading, wanted)

    def _unit_of_each_row(self, unit: str, nearer: Iterable[Texts | None]) -> Texts:
        """The column's ``unit`` in each row, replaced by each ``nearer`` unit that is not empty."""
        units = pa.repeat(pa.scalar(unit, pa.large_string()), len(self.sheet.cells))
        for texts in (texts for texts in nearer if texts is not None):
            is_stated = is_filled(texts)
            units = texts if is_stated.all() else pc.if_else(is_stated, texts, units)
        return units

    def _without_other_fractions(
        self, column: Converted, fractions: NDArray[np.bool_], units: Texts
    ) -> Converted:
        """Give a fault to each fraction that is not in inches: 3/8 may be a date or a label."""
        rows = np.flatnonzero(fractions)
        in_inches = [is_same_unit(self._renamed(unit), "in") for unit in units.take(rows).tolist()]
        others = rows[~np.array(in_inches)]
        column.values[others] = np.nan
        faults = pd.Series(_NOT_INCHES, others, dtype=object)
        return column._replace(faults=pd.concat([column.faults, faults]))

    def _scale(self, unit: str, wanted: str, nested: bool) -> float | NDArray[np.float64]:
        """The factor for a unit. For a multiple of a column, it is that column's values."""
        multiple = None if nested else _MULTIPLE_OF_COLUMN.fullmatch(unit)
        if multiple:
            name = multiple[1]
            bases = [base for base in self.sheet.headings if split_heading(base)[0] == name]
            if len(bases) == 1:
                entry = self.used.get(bases[0], ColumnConfig())
                return self.convert(name, bases[0], entry, wanted, nested=True).values
        return factor(unit, wanted)

    def _convert_by_row(
        self, heading: str, column: Converted, units: Texts, wanted: str | None, nested: bool
    ) -> Converted:
        """Convert each value from the unit of its row. A unit that is wrong fails only its rows."""
        values = column.values
        groups = dict(_rows_by_unit(units, np.flatnonzero(np.isfinite(values))))
        if wanted is None:
            wanted = _first_base_unit([self._renamed(typed) for typed in groups])
        faults = [column.faults]
        for typed, rows in groups.items():
            unit = self._renamed(typed)
            try:
                if not typed and wanted and column.units_column:
                    raise InputError(f"has no unit in {column.units_column!r}")
                scale = self._scale(unit or wanted, wanted, nested)
                values[rows] *= np.broadcast_to(scale, len(values))[rows]
                failed = rows[np.isnan(values[rows])]
                cause = f"is in {typed}, which cannot be read"
            except InputError as error:
                values[rows] = np.nan
                failed = rows
                cause = str(error)
                if typed and not is_unit(unit):
                    cause += "; options.unit_names can define it"
            if len(failed):
                faults.append(pd.Series(cause, failed, dtype=object))
        has_bare_numbers = "" in groups and wanted and not column.units_column
        if has_bare_numbers and np.isfinite(values[is_filled(units)]).any():
            warn(
                f"column {heading!r}: only some cells have a unit; the others are taken as {wanted}"
            )
        return column._replace(
            faults=pd.concat(faults) if len(faults) > 1 else column.faults,
            unit=wanted,
            stated=[typed for typed in groups if typed],
        )
