"""The tables of one plot, each with the columns, rows and lines that it shows."""

import dataclasses
import numbers
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cftjax.errors import InputError, listed, naming, some_of, warn
from cftjax.io.cells import holds_words, matching, without_record
from cftjax.io.config.schema import BIAXIAL_KINDS, PlotConfig
from cftjax.io.results.metadata import Metadata
from cftjax.io.tables.numerals import is_numeral
from cftjax.io.units import factor, to_number
from cftjax.plotting.columns import PlottedColumn, name_and_unit
from cftjax.plotting.rules import (
    check_plot,
    closed_round,
    columns_of,
    is_choice,
    is_moment_contour,
    line_inputs,
    places_on_lines,
)
from cftjax.plotting.series import MOST_SHADES


def in_unit(wanted: Any, unit: str | None, bare_unit: str | None) -> Any:
    """Values of ``where`` in a column's unit. A number without one is in ``bare_unit``."""
    if isinstance(wanted, list):
        return [in_unit(each, unit, bare_unit) for each in wanted]
    with naming("where"):
        if unit and isinstance(wanted, str) and is_numeral(wanted):
            return to_number(wanted, unit)
        if unit and bare_unit and unit != bare_unit and isinstance(wanted, numbers.Real):
            return float(wanted) * factor(bare_unit, unit)
    return wanted


def spelt_as_in(points: pd.DataFrame, results: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Measured points, with each word of a result's choice in that result's letter case."""
    points = points.copy(deep=False)
    for result in results:
        for name in points.columns.intersection(result.columns):
            if isinstance(result[name].dtype, pd.CategoricalDtype) and holds_words(points[name]):
                words = {str(word).casefold(): word for word in result[name].cat.categories}
                folded = points[name].astype("str").str.strip().str.casefold()
                points[name] = folded.map(words).fillna(points[name].astype(object))
    return points


Tables: TypeAlias = pd.DataFrame | Sequence[pd.DataFrame] | Mapping[Any, pd.DataFrame]
ColumnNames: TypeAlias = str | Sequence[str] | Mapping[Any, str | Sequence[str]]


class LabelledTable(NamedTuple):
    """A table as the user gave it."""

    label: str
    table: pd.DataFrame
    measured: bool = False


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class PlotLayer:
    """The rows that are shown of one table."""

    label: str
    measured: bool
    spec: PlotConfig  # with this table's own columns
    table: pd.DataFrame
    metadata: Metadata
    choices: Sequence[str]  # the columns on its axes that hold words
    place: NDArray[np.int64]  # on its lines
    coloured_by: Sequence[str]
    marks: Mapping[str, Any] = dataclasses.field(default_factory=dict)  # of measured points
    noted: str | None = None  # the column whose values are written beside measured points

    @classmethod
    def of(cls, given: LabelledTable, spec: PlotConfig) -> Self:
        """Check the plot of one table, and find its lines."""
        metadata, whole = Metadata.of(given.table), without_record(given.table)
        inputs = _varied(spec, metadata, whole)
        # Measured points have no record of inputs, yet may name the choice that they belong to.
        words = [*map(str, whole.columns)] if given.measured else inputs
        shown = check_plot(spec, whole, words, {})
        along, others = line_inputs(spec, whole[shown], inputs)
        if along and is_moment_contour(spec, inputs) and name_and_unit(along)[0] == "angle":
            unit = PlottedColumn.of(along, whole[along], metadata).unit
            whole = closed_round(whole, inputs, along, unit)
            shown = matching(whole, spec.where)
        table = whole[shown]
        return cls(
            label=given.label,
            measured=given.measured,
            spec=spec,
            table=table,
            metadata=metadata,
            choices=[name for name in (spec.x, *spec.y) if is_choice(name, table, inputs)],
            place=places_on_lines(spec, whole, inputs, along)[shown],
            coloured_by=[] if given.measured else _coloured_by(spec, table, others),
        )

    def column(self, name: str) -> PlottedColumn:
        """One of its columns."""
        source = self.label or "points" * self.measured
        return PlottedColumn.of(name, self.table[name], self.metadata, source)

    def only(self, rows: NDArray[np.bool_], label: str) -> Self:
        """Some of its rows, as a layer whose label ends with this one."""
        label = ", ".join(filter(None, (self.label, label)))
        return dataclasses.replace(
            self, label=label, table=self.table[rows], place=self.place[rows]
        )


def _varied(spec: PlotConfig, metadata: Metadata, table: pd.DataFrame) -> list[str]:
    """The columns that tell the rows apart: the inputs, or what a summary is grouped by."""
    if metadata.summary:  # either edge stands for a bin
        groups = metadata.summary.by
        return [keys[-1] if keys[-1] in columns_of(spec) else keys[0] for keys in groups.values()]
    if not metadata.inputs and spec.kind in BIAXIAL_KINDS:  # a table of the user's own
        keys = "basis", spec.rows, spec.columns, *spec.where, spec.color, spec.along
        return [name for name in dict.fromkeys(keys) if name and name in table]
    return [name for name in metadata.inputs if name in table]


def _coloured_by(spec: PlotConfig, table: pd.DataFrame, others: list[str]) -> list[str]:
    """The user's choice, or else as many of the inputs that still vary as a legend can show."""
    if spec.color or spec.kind == "heatmap":
        return [spec.color] if spec.color else []
    if len(others) <= 1 or len(table[others].drop_duplicates()) <= MOST_SHADES:
        return others
    return others[:1] if table[others[0]].nunique() <= MOST_SHADES else []


def labelled_tables(tables: Tables, label: str | None, measured: bool) -> list[LabelledTable]:
    """One table, a list or a mapping. A list's are labelled by their analyses, or by number."""
    if isinstance(tables, pd.DataFrame):
        return [LabelledTable(label=label or "", table=tables, measured=measured)]
    each = list(tables.values()) if isinstance(tables, Mapping) else tables
    is_list = isinstance(each, list | tuple) and len(each) > 0
    if not is_list or not all(isinstance(table, pd.DataFrame) for table in each):
        raise InputError("expected a DataFrame, a list of them, or a mapping of labels to them")
    if label is not None:
        raise InputError("label is for one table; give several as a mapping of labels to tables")
    if isinstance(tables, Mapping):
        labels = [str(key) for key in tables]
    else:
        labels = [Metadata.of(table).analysis or "" for table in each]
        if measured or not all(labels) or len({*labels}) < len(labels):
            noun = "measured" if measured else "table"
            labels = [f"{noun} {number}" for number in range(1, len(each) + 1)]
    pairs = zip(labels, each, strict=True)
    return [LabelledTable(label=name, table=table, measured=measured) for name, table in pairs]


def _heading(name: str, table: pd.DataFrame) -> str | None:
    """That of the column of this name, which may be followed by a unit."""
    if name in table:
        return name
    longer = [x for x in table.columns if isinstance(x, str) and x.startswith(name)]
    found = [heading for heading in longer if name_and_unit(heading)[0] == name]
    if len(found) > 1:
        raise InputError(f"{name!r} may be {listed([*map(repr, found)], 'or')}")
    return found[0] if found else None


def _axis_columns(names: ColumnNames, given: LabelledTable) -> list[str]:
    """Those of the names for an axis that this table has."""
    if isinstance(names, Mapping):
        by_label = {str(label): own for label, own in names.items()}
        label = given.label or "points" * given.measured
        if label not in by_label:
            raise InputError(f"names no column for {label!r}")
        names = by_label[label]
    listing = all_names(names)
    found = [heading for name in listing if (heading := _heading(name, given.table))]
    if not found:
        some_of("column", listing, [*map(str, given.table.columns)])
    return found


def all_names(names: ColumnNames) -> list[str]:
    """Every column that is named for an axis, in whichever table."""
    if isinstance(names, Mapping):
        return [name for own in names.values() for name in all_names(own)]
    return [names] if isinstance(names, str) or not np.iterable(names) else list(names)


def _unit_of(name: str, tables: Sequence[LabelledTable]) -> str | None:
    """That of a column, in the first of the tables that has it."""
    for _, table, _ in tables:
        if heading := _heading(name, table):
            return PlottedColumn.of(heading, table[heading], Metadata.of(table)).unit
    return None


def _own_spec(
    spec: PlotConfig,
    given: LabelledTable,
    x: ColumnNames,
    y: ColumnNames,
    bare_units: Mapping[str, str | None],
) -> PlotConfig:
    """The plot as one table sees it: without the columns that only other tables have."""
    with naming("x"):
        across = _axis_columns(x, given)
        if len(across) > 1:
            raise InputError(f"the table has {listed(across)}; name one, as in x={{label: column}}")
    with naming("y"):
        own: dict[str, Any] = {"x": across[0], "y": _axis_columns(y, given)}
    for key in ("color", "rows", "columns", "along"):
        name = getattr(spec, key)
        own[key] = name and _heading(name, given.table)
    own["where"] = {
        heading: in_unit(wanted, _unit_of(name, [given]), bare_units[name])
        for name, wanted in spec.where.items()
        if (heading := _heading(name, given.table))
    }
    if given.measured:
        own |= {"kind": "scatter", "value": None, "contours": False, "color": None, "along": None}
    return spec.model_copy(update=own)


def _warn_of_lost_units(layer: PlotLayer) -> None:
    on_axes = [layer.column(name) for name in (layer.spec.x, *layer.spec.y)]
    if not (layer.measured or layer.metadata.columns) and all(x.unit is None for x in on_axes):
        table = f"the table {layer.label!r}" if layer.label else "the table"
        warn(
            f"{table} has no record of its units and inputs, as after pd.concat, so its rows may "
            f"be in different units and be joined wrongly; give plot the results themselves, "
            f"as a list, and read saved ones by cftjax.read_results"
        )


def layers_of(
    spec: PlotConfig, tables: Sequence[LabelledTable], x: ColumnNames, y: ColumnNames
) -> list[PlotLayer]:
    """A layer for each table. Each column that is named must be in one of them at least."""
    headings = [str(name) for given in tables for name in given.table.columns]
    for name in (*all_names(x), *columns_of(spec)):
        if not any(_heading(name, given.table) for given in tables):
            some_of("column", [name], list(dict.fromkeys(headings)))
    if spec.kind == "heatmap" and sum(not given.measured for given in tables) > 1:
        raise InputError("a heat map shows one table; lay others over it as points")
    bare_units = {name: _unit_of(name, tables) for name in spec.where}
    layers, results = [], [given.table for given in tables if not given.measured]
    for given in tables:
        if given.measured:
            given = given._replace(table=spelt_as_in(given.table, results))
        with naming(given.label or ("points" if given.measured else None)):
            layers.append(PlotLayer.of(given, _own_spec(spec, given, x, y, bare_units)))
        _warn_of_lost_units(layers[-1])
    return layers
