"""Finding a table's columns by name, and converting them."""

import dataclasses
from collections.abc import Collection, Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd

from cftjax.errors import InputError, listed, naming, one_of, warn
from cftjax.io.cells import having, is_filled, spare_name
from cftjax.io.config.schema import ColumnConfig, FileOptions, TableSettings
from cftjax.io.config.toml_files import validate
from cftjax.io.results.metadata import ColumnInfo, Metadata
from cftjax.io.tables.conversion import (
    EMPTY,
    Converted,
    Converter,
    convert_choices,
    is_units_heading,
)
from cftjax.io.tables.headings import find_heading, headings_like, only_heading, split_heading
from cftjax.io.tables.numerals import Numerals
from cftjax.io.tables.opening import open_table
from cftjax.io.tables.quantities import Quantities
from cftjax.io.tables.sheet import Sheet, TableSource
from cftjax.io.tables.specimen_types import to_cylinders, warn_of_other_types
from cftjax.io.units import factor, measures_same, renamed_unit, to_number

_NO_ENTRY = ColumnConfig()
_MOST_UNITS_RECORDED = 20  # for one column


@dataclasses.dataclass(frozen=True)
class Reader:
    """An open table, with the user's ``columns`` and ``options``.

    In its methods, ``unit`` is the unit in which a name is wanted, or ``None`` if that is not
    known. ``other_names`` are names with meanings of their own, whose columns are not taken.

    Attributes:
        entries: How to read each name. These are the user's ``columns``, and the entries that a
            study adds for the columns that it finds.
        named_by_user: The keys of the user's ``columns``.
        kept: The headings whose columns stay in the table, beside the quantities read from them.
        left_blank: The names whose empty cells are not faults, and stay NaN. Their unreadable
            cells become infinite.
    """

    sheet: Sheet
    entries: dict[str, ColumnConfig]
    options: FileOptions
    named_by_user: frozenset[str]
    kept: set[str] = dataclasses.field(default_factory=set)
    left_blank: set[str] = dataclasses.field(default_factory=set)

    @classmethod
    def open(cls, source: TableSource, names: Collection[str], columns: Any, options: Any) -> Self:
        """Check the user's settings, and read the cells. ``names`` help to find the header."""
        settings = validate(TableSettings, {"columns": columns or {}, "options": options or {}})
        mapped = [entry.column or name for name, entry in settings.columns.items()]
        return cls(
            sheet=open_table(source, [*mapped, *names], settings.options),
            entries=dict(settings.columns),
            options=settings.options,
            named_by_user=frozenset(settings.columns),
        )

    def free_headings(self, name: str, other_names: Collection[str] = ()) -> list[str]:
        """The headings that could hold ``name``: no other entry claims them, nor another name."""
        claimed = {entry.column for other, entry in self.entries.items() if other != name}
        claimed.discard(name)
        free = [heading for heading in self.sheet.headings if heading not in claimed]
        if not other_names:
            return free
        others = set(other_names) - {name}
        return [heading for heading in free if split_heading(heading)[0] not in others]

    def headings_like(
        self, names: Collection[str], unit: str | None, among: Sequence[str]
    ) -> list[str]:
        """The headings that are one of the names in any typography, and whose units suit."""
        return headings_like(names, unit, among, self.options.unit_names)

    def find_plainly(self, name: str, unit: str | None, other_names: Collection[str]) -> str | None:
        """The heading that is this name, with or without a unit and in any letter case."""
        free = self.free_headings(name)
        return find_heading(name, unit, free, other_names, self.options.unit_names)

    def find(self, name: str, unit: str | None, other_names: Collection[str] = ()) -> str | None:
        """The heading of the column that holds this name, if there is one.

        A name that has an entry must have a column.
        """
        entry = self.entries.get(name)
        if entry is None:
            return self._search(name, name, unit, self.free_headings(name), other_names)
        with naming(f"columns.{name}"):
            if entry.units_column:
                one_of("column", entry.units_column, self.sheet.headings)
            sought = entry.column or name
            others = () if entry.column else other_names
            found = self._search(name, sought, unit, self.sheet.headings, others)
            return self._named_with_unknown_unit(sought, entry) if found is None else found

    def with_labels(self, names: Collection[str]) -> Self:
        """A reader for which these names may be labels, and not only numbers.

        An entry that merely gives one of them a column of words then leaves the words as typed.
        """
        reader = self
        for name in (name for name in names if name in self.entries):
            entry = self.entries[name]
            heading = str(self.find(name, None))
            cells = self.sheet.columns[heading]
            only_renames = entry.model_fields_set <= {"column"}
            if only_renames and self.stated_unit(heading) in (None, "-") and _has_words(cells):
                reader = dataclasses.replace(
                    reader,
                    sheet=reader.sheet.with_column(name, cells),
                    entries={other: x for other, x in reader.entries.items() if other != name},
                    named_by_user=reader.named_by_user - {name},
                )
        return reader

    def stated_unit(self, heading: str) -> str | None:
        """The unit that a column's heading, or the row of units below it, states."""
        stated = split_heading(heading)[1] or self.sheet.units.get(heading)
        return renamed_unit(stated, self.options.unit_names) if stated else None

    def taken_by(self, wanted: Mapping[str, str | None], other_names: Collection[str]) -> set[Any]:
        """The headings of the wanted names and of the entries."""
        units = {**dict.fromkeys(self.entries), **wanted}
        return {self.find(name, unit, other_names) for name, unit in units.items()}

    def convert(
        self,
        wanted: Mapping[str, str | None],
        other_names: Collection[str] = (),
        choices: Mapping[str, Sequence[str]] | None = None,
    ) -> Quantities:
        """Convert the columns of the wanted names, and those of all the entries.

        Args:
            wanted: The unit of each name. With ``None``, the unit is made of N, mm and s.
            other_names: The names whose columns are not taken for a wanted name.
            choices: The allowed words, for each name that is read as words and not as numbers.
        """
        wanted = {**dict.fromkeys(self.entries), **wanted}
        choices = choices or {}
        entries = {name: self.entries.get(name, _NO_ENTRY) for name in wanted}
        numeric = {name: entry for name, entry in entries.items() if name not in choices}
        known = {*wanted, *other_names}
        with naming(self.sheet.about.get("file")):
            headings = {name: self._heading(name, unit, known) for name, unit in wanted.items()}
            used = {headings[name]: entry for name, entry in numeric.items()}
            converter = Converter(sheet=self.sheet, options=self.options, used=used)
            found = {}
            for name, heading in headings.items():
                if name in numeric:
                    found[name] = converter.convert(name, heading, entries[name], wanted[name])
                else:
                    cells = self.sheet.columns[heading]
                    found[name] = convert_choices(cells, name, choices[name], entries[name])
            for name in self.left_blank & (wanted.keys() - numeric.keys()):
                with naming(f"column {headings[name]!r}"):
                    found[name] = _words_with_blanks(found[name], self.sheet.cells.index)
        converter.warn_of_inherited_units()
        notes = self._complete(found, numeric)
        for name in numeric.keys() - self.entries.keys():
            # A column of text or flags that a formula names stays as it is.
            is_plain = wanted[name] is None and name == headings[name] and not found[name].stated
            if is_plain and np.isnan(found[name].values).all():
                del found[name]

        for name in found:
            if not entries[name].has_types:
                warn_of_other_types(self.sheet, name, headings[name], headings.values())
        self._warn_of_unstated_units(found, headings)
        self._warn_of_lost_record(found)
        columns = self._columns(found, headings)
        faults = {}
        sources = {}
        for name, column in found.items():
            heading = headings[name]
            has_faults = len(column.faults) > 0
            faults[name] = f"column {heading!r}: " + column.faults if has_faults else column.faults
            sources[name] = [
                *filter(None, (heading, column.units_column, entries[name].type_column))
            ]
        return Quantities(
            table=pd.DataFrame(columns, self.sheet.cells.index, copy=False),
            faults=faults,
            columns=self._described(columns, found, headings, notes),
            stated={name for name, column in found.items() if column.stated},
            headings=sources,
            about=self.sheet.about,
        )

    def _search(
        self,
        name: str,
        sought: str,
        unit: str | None,
        among: Sequence[str],
        other_names: Collection[str],
    ) -> str | None:
        """The heading that is ``sought`` for ``name``: plainly, or else in any typography."""
        found = find_heading(sought, unit, among, other_names, self.options.unit_names)
        if found is None and sought.isidentifier():
            among = [heading for heading in among if split_heading(heading)[0] not in other_names]
            found = only_heading(name, self.headings_like([sought], unit, among))
        return found

    def _named_with_unknown_unit(self, name: str, entry: ColumnConfig) -> str:
        """A heading such as "P (tonf)", which is refused unless the entry states the unit."""
        for heading in self.sheet.headings:
            stem, stated = split_heading(heading)
            if stem == name and stated:
                if entry.unit is not None:
                    return heading
                with naming(f"column {heading!r}"):
                    _refuse_unit(renamed_unit(stated, self.options.unit_names))
        return one_of("column", name, self.sheet.headings)

    def _heading(self, name: str, unit: str | None, other_names: Collection[str]) -> str:
        """The heading of a name, which must have exactly one column."""
        heading = self.find(name, unit, other_names)
        heading = heading or self._named_with_unknown_unit(name, _NO_ENTRY)
        if heading in self.sheet.repeated and not self.entries.get(name, _NO_ENTRY).column:
            raise InputError(
                f"the column {heading!r} appears more than once; choose by "
                f'columns.{name} = "{heading}" for the first, or "{heading}.2"'
            )
        return heading

    def _complete(
        self, found: dict[str, Converted], entries: Mapping[str, ColumnConfig]
    ) -> dict[str, dict[str, Any]]:
        """Convert strengths to those of cylinders, and fill the empty cells, in ``found``.

        Returns:
            For each name, the fields of its ``ColumnInfo`` that say what was done.
        """
        notes: dict[str, dict[str, Any]] = {name: {} for name in entries}
        # A column that is filled from another comes after that one.
        for name, entry in sorted(entries.items(), key=lambda item: item[1].empty in found):
            if entry.scale != 1:
                notes[name]["scale"] = entry.scale
            if entry.has_types:
                found[name] = to_cylinders(found[name], self.sheet, name, entry)
                notes[name]["types"] = repr(entry.type_column or entry.type)
            faults_before = len(found[name].faults)
            if name in self.left_blank:
                found[name] = _numbers_with_blanks(found[name])
            elif entry.empty is not None:
                with naming(f"columns.{name}.empty"):
                    found[name] = _filled(found[name], entry.empty, found)
            if count := faults_before - len(found[name].faults):
                notes[name]["filled"] = count
        return notes

    def _warn_of_unstated_units(
        self, found: Mapping[str, Converted], headings: Mapping[str, str]
    ) -> None:
        """Warn where one quantity's unit may have been meant for another, which states none.

        That is likely if the unit stands in a row of units, or in a column headed only "unit".
        """
        for name, column in found.items():
            is_in_row = headings[name] in self.sheet.units
            if not column.unit or not (is_in_row or is_units_heading(column.units_column or "")):
                continue
            unusual = [
                unit
                for unit in column.stated
                if measures_same(unit, column.unit) and factor(unit, column.unit) != 1
            ]
            for other, neighbour in found.items():
                if unusual and neighbour.unit == column.unit and not neighbour.stated:
                    warn(
                        f"{name} is in {unusual[0]}, but {other} states no unit and is taken as "
                        f'{column.unit}; to settle it, set columns.{other} = {{ unit = "..." }}'
                    )

    def _warn_of_lost_record(self, found: Mapping[str, Converted]) -> None:
        """Warn if quantities are read from a result that no longer says which units they have."""
        sheet = self.sheet
        has_record = sheet.metadata.columns or sheet.metadata.inputs
        if has_record or not {"status", "message"} <= sheet.columns.keys():
            return
        bare = [
            name
            for name, column in found.items()
            if column.unit and not column.stated and np.isfinite(column.values).any()
        ]
        if not bare or not having(sheet.columns["status"], "ok").any():
            return
        read = listed([f"{name} in {found[name].unit}" for name in bare])
        entry = f'columns.{bare[0]} = {{ unit = "{found[bare[0]].unit}" }}'
        cure = f"state the true unit of each, as {entry}"
        if not sheet.about:
            cure += "; or, if its parts have the same units, set table.attrs = part.attrs"
        warn(
            f"the table looks like a result that has lost its record of units, as happens in "
            f"pd.concat and merge, so it is read with {read}; {cure}"
        )

    def _columns(
        self, found: Mapping[str, Converted], headings: Mapping[str, str]
    ) -> dict[Any, Any]:
        """The columns of the converted table.

        Each quantity takes the place of the column that it was read from, and of its units.
        """
        replaced: set[str | None] = set()
        names_at: dict[str, list[str]] = {}
        for name, column in found.items():
            names_at.setdefault(headings[name], []).append(name)
            if headings[name] not in self.kept or name in self.named_by_user:
                replaced |= {headings[name], column.units_column}
        units_columns = {column.units_column for column in found.values()}
        unstated = [name for name, column in found.items() if column.unit and not column.stated]
        columns: dict[Any, Any] = {}
        for heading, typed in self.sheet.columns.items():
            for name in names_at.get(heading, ()):
                columns[name] = _shared_if_unchanged(typed, found[name].values)
            if heading in replaced:
                continue
            if heading in found:
                columns[spare_name(heading, [*self.sheet.columns, *found])] = typed
            else:
                columns[heading] = typed
            if unstated and heading not in units_columns and is_units_heading(str(heading)):
                key = f'columns.{unstated[0]} = {{ units_column = "{heading}" }}'
                warn(f"the column {heading!r} is applied to no other; if it should be, set {key}")
        return columns

    def _described(
        self,
        names: Collection[Any],
        found: Mapping[str, Converted],
        headings: Mapping[str, str],
        notes: Mapping[str, Mapping[str, Any]],
    ) -> dict[str, ColumnInfo]:
        """What a result records of the columns that have these ``names``."""
        recorded = self.sheet.metadata
        described = {
            name: ColumnInfo(unit=unit, meaning="")
            for name, unit in self.sheet.units.items()
            if name in names
        }
        described |= {name: info for name, info in recorded.columns.items() if name in names}
        for name, column in found.items():
            earlier = recorded.column(name)
            facts = {"unit": column.unit, "meaning": earlier.meaning, **notes.get(name, {})}
            if earlier.symbol:
                facts["symbol"] = earlier.symbol
            was_converted = bool(set(column.stated) - {column.unit or "-"})
            if headings[name] != name or was_converted:
                facts["heading"] = headings[name]
                facts["given"] = column.stated[:_MOST_UNITS_RECORDED]
            described[name] = ColumnInfo(**facts)
        return described


def _has_words(cells: pd.Series) -> bool:
    """Whether some cell is neither empty nor a number."""
    if cells.dtype.kind in "fiu":
        return False
    numerals = Numerals.of(cells)
    is_number = np.isfinite(numerals.values(".")) | np.isfinite(numerals.values(","))
    return bool((is_filled(numerals.texts) & ~is_number).any())


def _shared_if_unchanged(typed: pd.Series, values: Any) -> Any:
    """The converted values, or the user's own column if its floats needed no conversion.

    pandas copies a shared Series only when it is edited. It cannot protect a shared array so.
    """
    both_floats = typed.dtype.kind == "f" and isinstance(values, np.ndarray)
    if both_floats and np.may_share_memory(values, np.asarray(typed)):
        return typed if typed.dtype == np.float64 else values.copy()
    return values


def _refuse_unit(unit: str) -> None:
    """Raise the error that converting this unit to a plain number gives, if it gives one."""
    try:
        factor(unit, "")
    except InputError as error:
        advice = f'options.unit_names = {{ "{unit}" = "..." }} can define it'
        raise InputError(f"{error}; {advice}") from None


def _numbers_with_blanks(column: Converted) -> Converted:
    """Accept the empty cells. An unreadable cell becomes infinite, and so cannot pass for empty."""
    faults = column.faults[column.faults != EMPTY]
    values = column.values.copy()
    values[faults.index] = np.inf
    return column._replace(values=values, faults=faults)


def _words_with_blanks(column: Converted, rows: pd.Index) -> Converted:
    """Accept the empty cells of a choice. An unknown word would pass for empty, and is refused."""
    unknown = column.faults[column.faults != EMPTY]
    if len(unknown):
        raise InputError(f"row {rows[unknown.index[0]]}: {unknown.iloc[0]}")
    return column._replace(faults=unknown)


def _filled(column: Converted, empty: float | str, others: Mapping[str, Converted]) -> Converted:
    """Give the empty cells the value ``empty``, or the values of the quantity that it names."""
    rows = column.faults.index[column.faults == EMPTY]
    values = column.values.copy()
    unit = column.unit
    if isinstance(empty, str) and empty in others:
        other = others[empty]
        if len(rows) == len(values):  # a column of empty cells may have shown no unit
            unit = unit or other.unit
        values[rows] = other.values[rows] * to_number(f"1 {other.unit}", unit)
    else:
        values[rows] = to_number(empty, unit)
    faults = column.faults[~np.isfinite(values[column.faults.index])]
    return column._replace(values=values, faults=faults, unit=unit)


def read_table(
    source: TableSource,
    columns: Mapping[str, Any] | Collection[str] | None = None,
    options: Mapping[str, Any] | None = None,
) -> pd.DataFrame:
    """Read a table as ``sweep`` and ``fit`` do, with some of its columns as numbers.

    Args:
        source: A CSV, TSV, xlsx, xls, ods or Parquet file, or a DataFrame.
        columns: The quantities to convert to N, mm and MPa. This is a list of names, or a mapping
            from each name to its heading or to an entry. An entry may have the keys ``column``,
            ``unit``, ``units_column``, ``scale`` and ``empty``. For a concrete's strength it may
            also have ``type``, ``type_column`` and ``factors``.
        options: How to read the file, where that cannot be seen from it. The keys are ``sheet``,
            ``encoding``, ``delimiter``, ``decimal``, ``header_row``, ``units_row``,
            ``keep_all_rows``, ``unit_names``, ``fill_down`` and ``rows``.

    Returns:
        The table. Other columns stay as they were typed. A cell that cannot be converted is NaN,
        with a warning unless it is empty. ``attrs["cftjax"]`` holds the units.
    """
    if isinstance(columns, str):
        columns = [columns]
    if columns is not None and not isinstance(columns, Mapping):
        columns = {name: {} for name in columns}
    found = Reader.open(source, (), columns, options).convert({})
    found.warn_of_faults(found.faults)
    table = found.table
    if found.about:  # a file's rows are numbered from 0 again, and a DataFrame keeps its index
        table.index = pd.RangeIndex(len(table))
    Metadata(columns=found.columns).attach_to(table)
    return table
