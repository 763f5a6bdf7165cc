"""Finding a table's columns by name, and converting them."""

import dataclasses
from collections.abc import Collection, Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd

from cftjax.errors import InputError, naming, one_of, warn
from cftjax.io.cells import spare_name
from cftjax.io.config.schema import ColumnConfig, FileOptions, TableSettings
from cftjax.io.config.toml_files import validate
from cftjax.io.results.metadata import ColumnInfo, Metadata
from cftjax.io.tables import specimen_types
from cftjax.io.tables.conversion import EMPTY, Converted, Converter, chosen, is_units_heading
from cftjax.io.tables.headings import find_heading, headings_like, only_heading, split_heading
from cftjax.io.tables.opening import open_table
from cftjax.io.tables.quantities import Quantities
from cftjax.io.tables.sheet import Sheet, TableSource
from cftjax.io.units import factor, measures_same, renamed_unit, to_number


@dataclasses.dataclass(frozen=True)
class Reader:
    """An open table, with the user's ``columns`` and ``options``.

    Attributes:
        entries: Those of ``columns``, and those that a study adds for the columns that it finds.
        named_by_user: The keys of ``columns``.
        kept: Headings whose columns stay in the table, beside the quantities read from them.
        left_blank: Names whose empty cells are no fault. Their other faulty cells are infinite.
    """

    sheet: Sheet
    entries: dict[str, ColumnConfig]
    options: FileOptions
    named_by_user: frozenset[str]
    kept: set[str] = dataclasses.field(default_factory=set)
    left_blank: set[str] = dataclasses.field(default_factory=set)

    @classmethod
    def open(cls, source: TableSource, names: Collection[str], columns: Any, options: Any) -> Self:
        """Check the two settings, and read the cells. ``names`` help to find the header."""
        given = {"columns": columns or {}, "options": options or {}}
        reading = validate(TableSettings, given)
        mapped = [entry.column or name for name, entry in reading.columns.items()]
        return cls(
            sheet=open_table(source, [*mapped, *names], reading.options),
            entries=dict(reading.columns),
            options=reading.options,
            named_by_user=frozenset(reading.columns),
        )

    def free_headings(self, name: str, other_names: Collection[str] = ()) -> list[str]:
        """Those that no entry for another name claims, and that are not one of the other names."""
        claimed = {x.column for other, x in self.entries.items() if other != name} - {name}
        others = {*other_names} - {name}
        free = (heading for heading in self.sheet.headings if heading not in claimed)
        return [heading for heading in free if split_heading(heading)[0] not in others]

    def headings_like(
        self, names: Collection[str], unit: str | None, among: Sequence[str]
    ) -> list[str]:
        """Those that are one of the names in any typography, and whose units suit."""
        return headings_like(names, unit, among, self.options.unit_names)

    def find_plainly(self, name: str, unit: str | None, other_names: Collection[str]) -> str | None:
        """The heading that is this name, with or without a unit and in either case."""
        free = self.free_headings(name)
        return find_heading(name, unit, free, other_names, self.options.unit_names)

    def find(self, name: str, unit: str | None, other_names: Collection[str] = ()) -> str | None:
        """The heading of the column that holds this name, if there is one."""
        entry = self.entries.get(name, ColumnConfig())
        with naming(f"columns.{name}" if name in self.entries else None):
            if entry.units_column:
                one_of("column", entry.units_column, self.sheet.headings)
            wanted, others = (entry.column, ()) if entry.column else (name, other_names)
            among = self.sheet.headings if name in self.entries else self.free_headings(name)
            found = find_heading(wanted, unit, among, others, self.options.unit_names)
            if found is None and wanted.isidentifier():
                among = [x for x in among if split_heading(x)[0] not in others]
                found = only_heading(name, self.headings_like([wanted], unit, among))
            if found is None and name in self.entries:
                return self._named_with_unknown_unit(wanted, entry)
            return found

    def _named_with_unknown_unit(self, name: str, entry: ColumnConfig) -> str:
        """Such as "P (tonf)". It is refused unless the entry states the unit."""
        for heading in self.sheet.headings:
            stem, stated = split_heading(heading)
            if stem == name and stated:
                if entry.unit is not None:
                    return heading
                with naming(f"column {heading!r}"):
                    _refuse_unit(renamed_unit(stated, self.options.unit_names))
        return one_of("column", name, self.sheet.headings)

    def taken_by(self, wanted: Mapping[str, str | None], other_names: Collection[str]) -> set[Any]:
        """The headings of the wanted names and of the entries."""
        names = {**dict.fromkeys(self.entries), **wanted}
        return {self.find(name, unit, other_names) for name, unit in names.items()}

    def _heading(self, name: str, unit: str | None, other_names: Collection[str]) -> str:
        heading = self.find(name, unit, other_names)
        heading = heading or self._named_with_unknown_unit(name, ColumnConfig())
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
            converter = Converter(sheet=self.sheet, options=self.options, used=used)
            found = {
                k: chosen(self.sheet.cells[headings[k]], k, words[k], entries[k])
                if k in words
                else converter.convert(k, headings[k], entries[k], unit)
                for k, unit in wanted.items()
            }
            for name in words.keys() & self.left_blank:
                with naming(f"column {headings[name]!r}"):
                    found[name] = _words_with_blanks(found[name], self.sheet.cells.index)
        converter.warn_of_inherited_units()
        numeric = {name: entry for name, entry in entries.items() if name not in words}
        notes = self._complete(found, numeric)
        for name in numeric.keys() - self.entries.keys():
            # Text and flags that a formula names stay as they are.
            plain = wanted[name] is None and name == headings[name] and not found[name].stated
            if plain and np.isnan(found[name].values).all():
                del found[name]

        sources = {
            name: [x for x in (headings[name], column.units_column, entries[name].type_column) if x]
            for name, column in found.items()
        }
        for name in (name for name in found if not entries[name].has_types):
            specimen_types.doubt_types(self.sheet, name, headings[name], [*headings.values()])
        self._doubt_shared_units(found, headings)
        table = self._table(found, headings)
        return Quantities(
            table=table,
            faults={
                name: f"column {headings[name]!r}: " + x.faults if len(x.faults) else x.faults
                for name, x in found.items()
            },
            columns=self._described(table, found, headings, notes),
            stated={name for name, column in found.items() if column.stated},
            headings=sources,
            about=self.sheet.about,
        )

    def _complete(
        self, found: dict[str, Converted], entries: Mapping[str, ColumnConfig]
    ) -> dict[str, dict[str, Any]]:
        """Convert strengths by their types and fill the empty cells. Returns what was done."""
        notes: dict[str, dict[str, Any]] = {name: {} for name in entries}
        # A column that fills from another comes after that one.
        for name, entry in sorted(entries.items(), key=lambda item: item[1].empty in found):
            if entry.has_types:
                found[name] = specimen_types.of_cylinders(found[name], self.sheet, name, entry)
                notes[name]["types"] = repr(entry.type_column or entry.type)
            faulty = len(found[name].faults)
            if name in self.left_blank:
                found[name] = _with_blanks(found[name])
            elif entry.empty is not None:
                with naming(f"columns.{name}.empty"):
                    found[name] = _filled(found[name], entry.empty, found)
            if count := faulty - len(found[name].faults):
                notes[name]["filled"] = count
        return notes

    def _doubt_shared_units(
        self, found: Mapping[str, Converted], headings: Mapping[str, str]
    ) -> None:
        """A unit in a row or a plain "unit" column may have been meant for a neighbour too."""
        for name, column in found.items():
            in_row = headings[name] in self.sheet.units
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
        replacing = [
            name for name in found if headings[name] not in self.kept or name in self.named_by_user
        ]
        consumed = {headings[k] for k in replacing} | {found[k].units_column for k in replacing}
        applied = {x.units_column for x in found.values()}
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
            if unstated and heading not in applied and is_units_heading(str(heading)):
                key = f'columns.{unstated[0]} = {{ units_column = "{heading}" }}'
                warn(f"the column {heading!r} is applied to no other; if it should be, set {key}")
        return pd.DataFrame(columns, cells.index, copy=False)

    def _described(
        self,
        table: pd.DataFrame,
        found: Mapping[str, Converted],
        headings: Mapping[str, str],
        notes: Mapping[str, Mapping[str, Any]],
    ) -> dict[str, ColumnInfo]:
        known = self.sheet.metadata
        described = {name: ColumnInfo(unit=x, meaning="") for name, x in self.sheet.units.items()}
        described = {name: x for name, x in (described | known.columns).items() if name in table}
        for name, column in found.items():
            meaning = known.column(name).meaning
            info = ColumnInfo(unit=column.unit, meaning=meaning, **notes.get(name, {}))
            if symbol := known.column(name).symbol:
                info = info.but(symbol=symbol)
            if headings[name] != name or set(column.stated) - {column.unit or "-"}:
                info = info.but(heading=headings[name], given=column.stated[:20])
            described[name] = info
        return described


def _shared_if_unchanged(typed: pd.Series, values: Any) -> Any:
    """Floats that needed no conversion stay a Series, which pandas copies only on an edit."""
    both_floats = typed.dtype.kind == "f" and isinstance(values, np.ndarray)
    if both_floats and np.may_share_memory(values, np.asarray(typed)):
        return typed if typed.dtype == np.float64 else values.copy()
    return values


def _refuse_unit(unit: str) -> None:
    try:
        factor(unit, "")
    except InputError as error:
        advice = f'options.unit_names = {{ "{unit}" = "..." }} can define it'
        raise InputError(f"{error}; {advice}") from None


def _with_blanks(column: Converted) -> Converted:
    """Only its empty cells are NaN, so that no unreadable one can pass for empty."""
    faults, values = column.faults[column.faults != EMPTY], column.values.copy()
    values[faults.index] = np.inf
    return column._replace(values=values, faults=faults)


def _words_with_blanks(column: Converted, rows: pd.Index) -> Converted:
    """A column of choices has only one missing value, so an unknown word would pass for empty."""
    unknown = column.faults[column.faults != EMPTY]
    if len(unknown):
        raise InputError(f"row {rows[unknown.index[0]]}: {unknown.iloc[0]}")
    return column._replace(faults=unknown)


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
        source: A CSV, TSV, xlsx, xls, ods or Parquet file, or a DataFrame.
        columns: The quantities to convert to N, mm and MPa: a list of names, or a mapping from
            each name to its heading, or to its ``column``, ``unit``, ``units_column`` and
            ``empty``; and for a concrete's strength, ``type``, ``type_column`` and ``factors``.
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
    Metadata(columns=found.columns).attach_to(table)
    return table
