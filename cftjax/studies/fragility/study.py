"""``cftjax.fragility``: each record's capacity, and the lognormal curve through them."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cftjax._numerics.constants import Floats
from cftjax._status import Status
from cftjax.errors import InputError, counted, naming, noting_warnings, one_of, some_of
from cftjax.io.cells import without_record
from cftjax.io.formula_units import NameUnits
from cftjax.io.results.metadata import (
    BAND_PROBITS,
    OF_CURVE,
    OF_INTENSITY,
    OF_RECORD,
    ColumnInfo,
    FragilityStudy,
    Metadata,
    Provenance,
)
from cftjax.io.tables.labels import refuse_first_row_labels, warn_of_blank_labels
from cftjax.io.units import to_number
from cftjax.plotting.columns import PlottedColumn
from cftjax.studies.fragility import capacities as fragility_rows
from cftjax.studies.fragility.capacities import DamageLimit, capacities
from cftjax.studies.fragility.lognormal import LognormalFit, NoEstimateError
from cftjax.studies.fragility.reading import USUAL_COLLAPSE, ColumnRoles, opened
from cftjax.studies.open_table import TableRequest

_MOST_LEVEL = 0.9999
_OF_POINT = {
    "probability": "probability of reaching the limit",
    "probability_low": "lower end of the interval of the probability",
    "probability_high": "upper end of the interval of the probability",
}
_CURVE_NUMBER = {"curve": "number of the curve"}


def confidence_level(level: object) -> float:
    """``level``, if an interval can have it."""
    with naming("level"):
        if not 0 < (share := to_number(level, "")) <= _MOST_LEVEL:
            raise InputError(
                f"must be above 0 and at most {_MOST_LEVEL}, such as 0.95, not {level!r}"
            )
    return share


def _names(field: str, given: object, table: pd.DataFrame) -> list[str]:
    with naming(field):
        if not isinstance(given, str | list | tuple):
            raise InputError(f"expected a column's name or a list of them, not {given!r:.60}")
        return [*some_of("column", given, [*table.columns])]


def _check_roles(names: Sequence[str]) -> None:
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"{name!r} can be only one of intensity, record and by")
        if name in _CURVE_NUMBER | OF_RECORD | OF_CURVE | _OF_POINT:
            raise InputError(f"the column {name!r} is named like one of the result; rename it")


def _fit(rows: pd.DataFrame, level: float) -> LognormalFit:
    low = rows["capacity_low"].fillna(0)
    high = rows["capacity_high"].fillna(np.inf)
    return LognormalFit.of(low.to_numpy(float), high.to_numpy(float), level)


def _remarks(rows: pd.DataFrame, median: float) -> list[str]:
    """What a reader of the curve alone should know of its records."""
    remarks = []
    if count := int(rows["note"].str.startswith("no result").sum()):
        remarks.append(f"a level without a result leaves {counted(count, 'record')} less certain")
    if median > rows["highest"].max():
        remarks.append("the median is above every level, so it is extrapolated")
    is_below = rows["outcome"] == "below"
    if 2 * is_below.sum() > len(rows):
        remarks.append("most records reach the limit at their lowest level, so add lower ones")
    return remarks


def _curve(rows: pd.DataFrame, level: float) -> tuple[dict[str, Any], list[list[float]] | None]:
    """The columns of one curve, and the two edges of its band."""
    columns: dict[str, Any] = dict.fromkeys(OF_CURVE, np.nan) | {
        "records": len(rows),
        "never_reached": int((rows["outcome"] == "never").sum()),
        "highest": rows["highest"].max(),
    }
    try:
        fit = _fit(rows, level)
    except NoEstimateError as error:
        message = "; ".join([str(error), *_remarks(rows, np.nan)[:1]])
        return columns | {"status": Status.NO_SOLUTION.name.lower(), "message": message}, None
    for name, span in (("median", fit.intensity(np.zeros(1))), ("dispersion", fit.dispersion())):
        value, low, high = np.ravel(span)
        columns |= {name: value, f"{name}_low": low, f"{name}_high": high}
    columns |= {"status": "ok", "message": "; ".join(_remarks(rows, columns["median"]))}
    band = np.array(fit.intensity(BAND_PROBITS)[1:])
    return columns, np.minimum(band, np.finfo(float).max).tolist()


def _described(
    source: Metadata, intensity: PlottedColumn, kept: list[str]
) -> dict[str, ColumnInfo]:
    chosen = source.column(intensity.name).chosen
    of_intensity = ColumnInfo(unit=intensity.unit or "", chosen=chosen)
    own = {
        name: (of_intensity if name in OF_INTENSITY else ColumnInfo()).but(meaning=meaning)
        for name, meaning in (_CURVE_NUMBER | OF_RECORD | OF_CURVE).items()
    }
    return {name: source.columns[name] for name in kept if name in source.columns} | own


@noting_warnings()
def fragility(
    table: pd.DataFrame | str | os.PathLike[str],
    limit: str,
    *,
    intensity: str,
    record: str | Sequence[str] = "record",
    by: str | Sequence[str] | None = None,
    collapse: str | None = None,
    unsolved: str | None = None,
    level: float = 0.95,
    columns: Mapping[str, Any] | None = None,
    options: Mapping[str, Any] | None = None,
) -> pd.DataFrame:
    """Find each record's capacity in an incremental analysis, and fit a lognormal fragility curve.

    P(the limit is reached at the intensity x) = Φ(ln(x / median) / dispersion). The fit is by
    maximum likelihood. It counts each record for what is known of it, which for one that never
    reaches the limit is that its capacity is above the highest level.

    Give the whole table: dropping the rows that collapsed or failed can make the curve too safe.
    The levels of each record are read upward, up to the first that reaches the limit. A collapse
    reaches every limit. The record's ``outcome`` is one of these:

    - ``interpolated``: a safe level is followed by one at the limit, which gives ``capacity``.
    - ``between``: the same, but with a collapse, a change of a flag or a count, or a level without
      a result. Only ``capacity_low`` and ``capacity_high`` are known.
    - ``below``: the limit is reached, and no lower level is known to be safe.
    - ``never``: every level is safe.
    - ``stopped``: it is safe up to a level without a result, and no higher level reaches the limit.
    - ``unknown``: the lowest level has no result, and no level reaches the limit. It is not fitted.

    A row without a result is never taken as safe, and nor is any higher level of its record. A row
    that is ``invalid_input`` is always unknown. To use an output as the intensity, give ``by`` too;
    ``by=[]`` makes one curve.

    Args:
        table: A row for each record at each level of intensity; or its file, which is read as in
            ``sweep``. A column stays in the unit of its heading, such as ``Sa (g)``.
        limit: A condition that is true at the limit, such as ``"drift_max >= 0.02"``. Its bare
            numbers are in the units of the table's columns, and a quantity such as ``2 %`` is
            converted to them.
        intensity: The column of the levels, such as ``"Sa"`` or ``"pgv"``.
        record: The column that names the record, or several that do so together.
        by: The columns whose combinations each get a curve. By default they are the other inputs
            of the sweep that vary.
        collapse: A column of flags, where true reaches any limit. By default it is ``collapsed``,
            if the table has that.
        unsolved: What a row without a result, such as one that is ``not_converged``, is taken for:
            ``"reached"``, or ``"unknown"``. By default it is unknown, with a warning.
        level: Of the intervals.
        columns: Names for the table's columns, and their units, as in ``read_table``.
        options: How to read the file, where that cannot be seen from it, as in ``read_table``.

    Returns:
        A row for each record of each curve, for ``fragility_curves``, ``plot_fragility``,
        ``report`` and ``write_results``. The rows of one curve share its ``median``,
        ``dispersion`` and ``status``, which is ``no_solution`` if it cannot be estimated.
    """
    level = confidence_level(level)
    path = Path(table) if isinstance(table, str | os.PathLike) else None
    roles = ColumnRoles(limit=limit, intensity=intensity, collapse=collapse, record=record, by=by)
    given = opened(TableRequest(table, columns, options), roles)
    with naming(path):
        source = Metadata.of(given)
        cells = without_record(given).rename(columns=str)
        fragility_rows.check_whole(cells, source)
        with naming("intensity"):
            levels = fragility_rows.levels_of(cells, one_of("column", intensity, cells.columns))
        if not (record := _names("record", record, cells)):
            raise InputError("record: name the column that tells the records apart")
        if by is None:
            by = fragility_rows.varying_inputs(cells, source, [intensity, *record])
        by = _names("by", by, cells)
        _check_roles([intensity, *record, *by])
        for name in (name for name in by if name not in source.inputs):
            with naming("by"):
                refuse_first_row_labels(cells[name])
            warn_of_blank_labels(cells[name])
        with naming("limit"):
            state = DamageLimit.of(limit, cells, intensity, NameUnits.of_columns(source.columns))
        if collapse is None and USUAL_COLLAPSE in cells:
            collapse = USUAL_COLLAPSE
        records = fragility_rows.rows_by_record(cells, levels, intensity, record, by)
        fragility_rows.doubt_gaps(records, source, intensity)
        verdicts = fragility_rows.verdicts_of(cells, state, collapse, unsolved)
        if not source.analysis:
            fragility_rows.doubt_lone_rows(cells[record], records, levels, verdicts.safe)

    names = cells[[*by, *record]].iloc[[rows[0] for rows in records]].reset_index(drop=True)
    found = capacities(records, levels, state, verdicts)
    numbers = fragility_rows.group_numbers(names, by)
    curves, bands = zip(*(_curve(rows, level) for _, rows in found.groupby(numbers)), strict=True)
    shared = pd.DataFrame(curves).iloc[numbers].reset_index(drop=True)
    result = pd.concat([names, found[[*OF_RECORD]], shared], axis=1)
    result.insert(0, "curve", numbers + 1)

    study = FragilityStudy(
        limit=limit,
        limit_units={k: unit for k in state.values if (unit := source.column(k).unit)},
        intensity=intensity,
        record=record,
        by=by,
        collapse=collapse,
        unsolved=unsolved or fragility_rows.UNSOLVED[0],
        level=level,
        analysis=source.analysis,
        bands=[*bands],
    )
    made = Provenance.of_study(source.provenance.seed, {"file": path.name} if path else None)
    axis = PlottedColumn.of(intensity, cells[intensity], source)
    Metadata(
        references=source.references,
        subject=source.subject,
        values=source.values,
        columns=_described(source, axis, [*source.values, intensity, *record, *by]),
        provenance=made.but(warnings=[*dict.fromkeys(source.provenance.warnings + made.warnings)]),
        design=study.model_dump(),
    ).attach_to(result)
    return result


def _intensities(at: object, unit: str) -> Floats:
    with naming("at"):
        each = np.ravel(np.array(at, dtype=object))
        values = np.array([to_number(value, unit) for value in each])
        if not (len(values) and (np.isfinite(values) & (values >= 0)).all()):
            raise InputError("expected one or more finite intensities of at least 0")
    return values


def _points(rows: pd.DataFrame, study: FragilityStudy, at: Floats) -> pd.DataFrame:
    if len(rows) != rows["records"].iloc[0]:
        raise InputError(
            f"curve {rows['curve'].iloc[0]} has {len(rows)} of its {rows['records'].iloc[0]} "
            f"records; to leave a record out, drop it before cftjax.fragility"
        )
    is_fitted = rows["status"].iloc[0] == "ok"
    span = _fit(rows, study.level).probability(at) if is_fitted else [np.nan] * len(_OF_POINT)
    points = rows.iloc[[0] * len(at)].copy()
    for name, values in zip([study.intensity, *_OF_POINT], [at, *span], strict=True):
        points[name] = values
    return points[["curve", *study.by, study.intensity, *_OF_POINT, "status", "message"]]


def fragility_curves(table: pd.DataFrame, at: Any = None) -> pd.DataFrame:
    """The curves of a fragility study, without their records.

    Args:
        table: From ``cftjax.fragility``, or read back by ``read_results``.
        at: Intensities, as numbers in the table's unit or as text such as ``"5 m/s2"``.

    Returns:
        A row for each curve. With ``at``, a row for each curve at each intensity, which has the
        ``probability`` of reaching the limit, from ``probability_low`` to ``probability_high``.
    """
    study = FragilityStudy.of(table)
    metadata = Metadata.of(table)
    cells = without_record(table)
    if at is None:
        result = study.curves(cells)
    else:
        values = _intensities(at, metadata.column("median").unit)
        each = (_points(rows, study, values) for _, rows in cells.groupby("curve", sort=False))
        result = pd.concat(each, ignore_index=True)
    columns = metadata.columns | {k: ColumnInfo(meaning=x) for k, x in _OF_POINT.items()}
    Metadata(
        columns={name: columns[name] for name in result if name in columns},
        provenance=metadata.provenance,
    ).attach_to(result)
    return result
