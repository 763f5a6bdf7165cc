"""A table with its named quantities as numbers, and its other columns as they were typed."""

import dataclasses
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd

from cftjax.errors import InputError, listed, naming, one_of, warn
from cftjax.io.cells import spare_name
from cftjax.io.config import ColumnConfig, FileOptions, Reading
from cftjax.io.config_files import validate
from cftjax.io.tables.choices import chosen
from cftjax.io.tables.conversion import EMPTY, Converted, Converter, is_units_heading
from cftjax.io.tables.headings import find_heading
from cftjax.io.tables.opening import open_table
from cftjax.io.tables.sheet import Sheet, TableSource
from cftjax.io.units import factor, measures_same, to_number


@dataclasses.dataclass(frozen=True)
class Quantities:
    """What a reader found.

    Attributes:
        table: Each quantity under its name, in the place of its column. The index is the sheet's.
        faults: By name, and then by position, why a value is NaN.
        columns: By name, its ``unit``; and its ``heading`` and the units ``given``, if they differ.
        stated: The names for which the table or its entry gave a unit.
        about: Where the table came from, and how it was read.
    """

    table: pd.DataFrame
    faults: dict[str, pd.Series]
    columns: dict[str, dict[str, Any]]
    stated: set[str]
    about: dict[str, Any]

    def unreadable(self, name: str) -> pd.Series:
        """The faults of a quantity's cells that held something, in the order of their rows."""
        faults = self.faults[name]
        return faults[~faults.str.endswith(EMPTY)].sort_index() if len(faults) else faults

    def warn_of_faults(self, names: Collection[str]) -> None:
        """Warn of the cells of these quantities that held something, and are NaN."""
        for name in names:
            if len(faults := self.unreadable(name)):
                more = f" (and {len(faults) - 1:,} more in that column)" * (len(faults) > 1)
                warn(f"{self.placed(faults.iloc[:1]).iloc[0]}{more}")

    def placed(self, faults: pd.Series) -> pd.Series:
        """Faults with their rows named."""
        rows = self.table.index[faults.index.to_numpy(np.intp)]
        return pd.Series(
            [f"row {x}, {y}" for x, y in zip(rows, faults, strict=True)], faults.index, object
        )


def first_of(columns: Iterable[pd.Series]) -> pd.Series:
    """By position, the first fault among these columns' in each row that has one."""
    faults = pd.concat([pd.Series([], dtype=object), *columns])
    return faults[~faults.index.duplicated()].sort_index()


@dataclasses.dataclass(frozen=True)
class Reader:
    """An open table, with the user's ``columns`` and ``options``."""

    sheet: Sheet
    entries: dict[str, ColumnConfig]
    options: FileOptions

    @classmethod
    def open(cls, source: TableSource, names: Collection[str], columns: Any, options: Any) -> Self:
        """Check the two settings, and read the cells. ``names`` help to find the header."""
        given = {"columns": columns or {}, "options": options or {}}
        reading = validate(Reading, given)
        mapped = [entry.column or name for name, entry in reading.columns.items()]
        sheet = open_table(source, [*names, *mapped], reading.options)
        return cls(sheet, dict(reading.columns), reading.options)

    def find(self, name: str, unit: str | None, other_names: Collection[str] = ()) -> str | None:
        """The heading of the column that holds this name, if there is one."""
        entry, names = self.entries.get(name), self.options.unit_names
        if entry is None:
            claimed = {x.column for x in self.entries.values()} - {name}
            free = [heading for heading in self.sheet.headings if heading not in claimed]
            return find_heading(name, unit, free, other_names, names)
        with naming(f"columns.{name}"):
            if entry.units_column:
                one_of("column", entry.units_column, self.sheet.headings)
            wanted = entry.column or name
            found = find_heading(
                wanted, unit, self.sheet.headings, () if entry.column else other_names, names
            )
            return found or one_of("column", wanted, self.sheet.headings)

    def taken_by(self, wanted: Mapping[str, str | None], other_names: Collection[str]) -> set[Any]:
        """The headings of the wanted names and of the entries."""
        names = {**dict.fromkeys(self.entries), **wanted}
        return {self.find(name, unit, other_names) for name, unit in names.items()}

    def _heading(self, name: str, unit: str | None, other_names: Collection[str]) -> str:
        heading = self.find(name, unit, other_names) or one_of("column", name, self.sheet.headings)
        if heading in self.sheet.repeated and not self.entries.get(name, ColumnConfig()).column:
            raise InputError(
                f"the column {heading!r} appears more than once; choose by "
                f'columns.{name} = "{heading}" for the first, or "{heading}.2"'
            )
        return heading

    def convert(
        self,
        wanted: Mapping[str, str | None],
        other_names: Collection[str] = (),
        choices: Mapping[str, Sequence[str]] | None = None,
    ) -> Quantities:
        """Convert each wanted name to its unit, or to N, mm and s; and so every entry too.

        A name that has ``choices`` is read as one of those words.
        """
        wanted = {**dict.fromkeys(self.entries), **wanted}
        words = {name: x for name, x in (choices or {}).items() if name in wanted}
        entries = {name: self.entries.get(name, ColumnConfig()) for name in wanted}
        with naming(self.sheet.about.get("file")):
            headings = {k: self._heading(k, x, {*wanted, *other_names}) for k, x in wanted.items()}
            used = {headings[name]: entries[name] for name in wanted if name not in words}
            converter = Converter(self.sheet, self.options, used)
            found = {
                k: chosen(self.sheet.cells[headings[k]], k, words[k], entries[k])
                if k in words
                else converter.convert(k, headings[k], entries[k], unit)
                for k, unit in wanted.items()
            }
        for name, entry in entries.items():
            if name in words:
                continue
            if entry.empty is not None:
                with naming(f"columns.{name}.empty"):
                    found[name] = _filled(found[name], entry.empty, found)
            # Text and flags that a formula names stay as they are.
            plain = wanted[name] is None and name == headings[name] and name not in self.entries
            if plain and not found[name].stated and np.isnan(found[name].values).all():
                del found[name]

        self._doubt_shared_units(found, headings)
        table = self._table(found, headings)
        faults = {
            name: f"column {headings[name]!r}: " + x.faults if len(x.faults) else x.faults
            for name, x in found.items()
        }
        stated = {name for name, column in found.items() if column.stated}
        described = self._described(table, found, headings)
        return Quantities(table, faults, described, stated, self.sheet.about)

    def _doubt_shared_units(
        self, found: Mapping[str, Converted], headings: Mapping[str, str]
    ) -> None:
        """A unit in a row or a plain "unit" column may have been meant for a neighbour too."""
        for name, column in found.items():
            in_row = headings[name] in self.sheet.units and not self.sheet.record
            if not (in_row or is_units_heading(column.units_column or "")):
                continue
            unusual = [
                x
                for x in column.stated
                if measures_same(x, column.unit) and factor(x, column.unit) != 1
            ]
            for other in (k for k, x in found.items() if x.unit == column.unit and not x.stated):
                if unusual and column.unit:
                    warn(
                        f"{name} is in {unusual[0]}, but {other} states no unit and is taken as "
                        f'{column.unit}; to settle it, set columns.{other} = {{ unit = "..." }}'
                    )

    def _table(self, found: Mapping[str, Converted], headings: Mapping[str, str]) -> pd.DataFrame:
        """Each quantity takes the place of its column, and of the column of its units."""
        cells = self.sheet.cells
        consumed = {headings[k] for k in found} | {x.units_column for x in found.values()}
        unstated = [name for name, column in found.items() if column.unit and not column.stated]
        columns: dict[Any, Any] = {}
        for heading, typed in cells.items():
            for name in (name for name in found if headings[name] == heading):
                columns[name] = _shared_if_unchanged(typed, found[name].values)
            if heading in consumed:
                continue
            columns[spare_name(str(heading), [*cells, *found]) if heading in found else heading] = (
                typed
            )
            if unstated and is_units_heading(str(heading)):
                key = f'columns.{unstated[0]} = {{ units_column = "{heading}" }}'
                warn(f"the column {heading!r} is applied to no other; if it should be, set {key}")
        return pd.DataFrame(columns, cells.index, copy=False)

    def _described(
        self, table: pd.DataFrame, found: Mapping[str, Converted], headings: Mapping[str, str]
    ) -> dict[str, dict[str, Any]]:
        known = self.sheet.record.get("columns", {})
        described: dict[str, dict[str, Any]] = {
            name: {"unit": unit, "meaning": ""} for name, unit in self.sheet.units.items()
        }
        described = {name: x for name, x in (described | known).items() if name in table}
        for name, column in found.items():
            meaning = known.get(name, {}).get("meaning", "")
            described[name] = {"unit": column.unit, "meaning": meaning}
            if headings[name] != name or set(column.stated) - {column.unit or "-"}:
                described[name] |= {"heading": headings[name], "given": column.stated[:20]}
        return described


def _shared_if_unchanged(typed: pd.Series, values: Any) -> Any:
    """Floats that needed no conversion stay a Series, which pandas copies only on an edit."""
    if isinstance(values, np.ndarray) and np.may_share_memory(values, np.asarray(typed)):
        return typed if typed.dtype == np.float64 else values.copy()
    return values


def conversions(columns: Mapping[str, Mapping[str, Any]]) -> list[str]:
    """A line for each column that was renamed or converted."""
    lines = []
    for name, about in columns.items():
        if "heading" in about:
            given = set(about["given"]) - {about["unit"] or "-"}
            change = (
                f" (from {listed(about['given'])} to {about['unit'] or 'a plain number'})"
                if given
                else ""
            )
            lines.append(f"read {name} from the column {about['heading']!r}{change}")
    return lines


def _filled(column: Converted, empty: float | str, others: Mapping[str, Converted]) -> Converted:
    """Give the empty cells a value, or those of another quantity."""
    rows = column.faults.index[column.faults == EMPTY]
    column = column._replace(values=column.values.copy())
    if isinstance(empty, str) and empty in others:
        other = others[empty]
        unit = column.unit if len(rows) < len(column.values) else column.unit or other.unit
        column = column._replace(unit=unit)
        column.values[rows] = other.values[rows] * to_number(f"1 {other.unit}", unit)
    else:
        column.values[rows] = to_number(empty, column.unit)
    return column._replace(faults=column.faults[~np.isfinite(column.values[column.faults.index])])


def read_table(
    source: TableSource,
    columns: Mapping[str, Any] | Collection[str] | None = None,
    options: Mapping[str, Any] | None = None,
) -> pd.DataFrame:
    """Read a table as ``sweep`` and ``fit`` do, with some of its columns as numbers.

    Args:
        source: A CSV, TSV, xlsx or Parquet file, or a DataFrame.
        columns: The quantities to convert to N, mm and MPa: a list of names, or a mapping from
            each name to its heading, or to its ``column``, ``unit``, ``units_column`` and
            ``empty``.
        options: How to read the file, where that cannot be seen from it: ``sheet``, ``encoding``,
            ``delimiter``, ``decimal``, ``header_row``, ``units_row``, ``unit_names`` and ``rows``.

    Returns:
        The table. Other columns stay as they were typed. A cell that cannot be converted is NaN,
        with a warning unless it is empty. ``attrs["cftjax"]`` holds the units.
    """
    if columns is not None and not isinstance(columns, Mapping):
        columns = {name: {} for name in ([columns] if isinstance(columns, str) else columns)}
    found = Reader.open(source, (), columns, options).convert({})
    found.warn_of_faults(found.faults)
    table = found.table.reset_index(drop=True) if found.about else found.table
    table.attrs = {"cftjax": {"columns": found.columns}}
    return table
