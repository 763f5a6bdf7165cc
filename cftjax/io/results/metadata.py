"""What a result says of itself. ``attrs["cftjax"]`` and the files hold it as plain data."""

from collections.abc import Mapping
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
import pydantic

from cftjax.analyses.declaration import Input, Output
from cftjax.engine.release import versions
from cftjax.engine.signature import working_dtype
from cftjax.errors import InputError, warnings_so_far
from cftjax.io.cells import without_record

_KEY = "cftjax"  # in a table's attrs


class _Facts(pydantic.BaseModel):
    """Only what was stated is stored, and keys that this version does not know are kept."""

    model_config = pydantic.ConfigDict(frozen=True, extra="allow", defer_build=True)

    @pydantic.model_serializer(mode="wrap")
    def _as_stated(self, dump: Any) -> Any:
        unstated = type(self).model_fields.keys() - self.model_fields_set
        return {key: value for key, value in dump(self).items() if key not in unstated}

    def but(self, **changes: Any) -> Self:
        """A copy with some facts changed."""
        return self.model_copy(update=changes)


class ColumnInfo(_Facts):
    """What is known of one column."""

    unit: str = ""
    meaning: str = ""
    symbol: str = ""  # in mathtext, if one was declared
    types: str | None = None  # what gave the types by which strengths became those of cylinders
    filled: int = 0  # the empty cells that were given a value
    heading: str | None = None  # in the user's table, if it was renamed or converted
    given: list[str] = []  # the units that it had there
    chosen: bool = False  # whether the unit is the user's choice, and not the analysis's

    def declared_as(self, item: Input | Output) -> Self:
        """A copy with the unit, meaning and symbol of a declaration."""
        info = self.but(unit=item.unit, meaning=item.meaning)
        return info.but(symbol=item.symbol) if item.symbol or self.symbol else info


class Provenance(_Facts):
    """What a result was made from and with."""

    libraries: dict[str, str] = {}
    precision: str | None = None
    device: str | None = None
    backend: str | None = None
    fallback: str | None = None  # why XLA ran on a CPU
    seed: int | None = None
    table: dict[str, Any] | None = None  # the file of the cases, and how it was read
    defaults: dict[str, str] = {}  # of the inputs that the table did not supply
    unused_columns: list[str] = []
    config: dict[str, str] | None = None  # its file and its text
    warnings: list[str] = []
    plots: dict[str, Any] = {}  # the [plots] of a fit's config

    @classmethod
    def of_study(cls, seed: int | None, table: dict[str, Any] | None, **more: Any) -> Self:
        """With the libraries and precision of this process, and the warnings so far."""
        return cls(
            libraries=dict(versions()),
            precision=working_dtype().name,
            seed=seed,
            table=table or None,
            config=None,
            warnings=warnings_so_far(),
            **more,
        )


class Grouping(_Facts):
    """The columns of a summary: those that name its groups, and those that it has statistics of."""

    by: dict[str, list[str]]  # for each name, its column, or those of the edges of its bins
    of: list[str]


class ModelComparison(_Facts):
    """How the models in the table of ``cftjax.compare`` were compared."""

    target: str
    models: dict[str, str]  # each in words, by its name
    by: str | None
    groups: int
    folds: int
    level: float
    scatter: Literal["cov", "rms_error"]


class Metadata(_Facts):
    """Of a sweep's table. Other tables have only a part of it, and older results lack some."""

    format_version: int | None = None
    cftjax_version: str = ""
    analysis: str | None = None
    description: str = ""
    references: list[str] | None = None
    inputs: list[str] = []  # those of the grid last, in its order
    outputs: list[str] = []  # with the derivatives
    values: dict[str, Any] = {}  # as they were given, of the inputs that came from no table
    columns: dict[Any, ColumnInfo] = {}
    provenance: Provenance = Provenance.model_construct()
    subject: dict[str, Any] | None = None
    sampling: dict[str, Any] | None = None
    plots: list[dict[str, Any]] = []
    where: list[Any] = []
    summary: Grouping | None = None
    comparison: ModelComparison | None = None
    design: dict[str, Any] | None = None  # how a study of design was made; "kind" says which
    counts: list[list[Any]] = []  # a status, a message and a count for each way that cases ended
    study: dict[str, Any] | None = None  # by which a run knows its own finished result

    @classmethod
    def of(cls, table: pd.DataFrame) -> Self:
        """That in a table's ``attrs``; empty if there is none."""
        return cls.from_stored(table.attrs.get(_KEY) or {})

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any]) -> Self:
        """From plain data."""
        try:
            return cls.model_validate(stored)
        except pydantic.ValidationError as error:
            place = ".".join(map(str, error.errors()[0]["loc"]))
            raise InputError(f"the table's record is damaged, at {place!r}") from None

    def attach_to(self, table: pd.DataFrame) -> None:
        """Make this the table's own."""
        table.attrs = {_KEY: self.model_dump()}

    def column(self, name: Any) -> ColumnInfo:
        """What is known of a column, which may be nothing."""
        return self.columns.get(name) or ColumnInfo()


OF_RECORD = {
    "capacity": "intensity at which the record first reaches the limit, if it was interpolated",
    "capacity_low": "lower bound of the capacity, if there is one",
    "capacity_high": "upper bound of the capacity, if there is one",
    "outcome": "how the capacity is known",
    "note": "what is unusual about the record",
}
OF_CURVE = {
    "median": "intensity at which half of the records reach the limit",
    "median_low": "lower end of the interval of the median",
    "median_high": "upper end of the interval of the median",
    "dispersion": "standard deviation of ln(capacity)",
    "dispersion_low": "lower end of the interval of the dispersion",
    "dispersion_high": "upper end of the interval of the dispersion",
    "records": "number of records",
    "never_reached": "number of records that are safe at every level",
    "highest": "highest level that was run",
    "status": "whether the curve could be estimated",
    "message": "why there is no curve, or what to know of it",
}
OF_INTENSITY = [
    *(x for x in OF_RECORD | OF_CURVE if x.startswith(("capacity", "median"))),
    "highest",
]
"""The columns that are in the intensity's unit."""
BAND_PROBITS = np.linspace(-3.5, 3.5, 29)
"""The band of a curve is stored as the intensities at which its edges have these probits."""


class FragilityStudy(pydantic.BaseModel):
    """How the table of ``cftjax.fragility`` was made. It is the ``design`` of its metadata."""

    model_config = pydantic.ConfigDict(frozen=True, extra="allow", defer_build=True)

    kind: Literal["fragility"] = "fragility"
    limit: str
    limit_units: dict[str, str]  # of the columns that the limit reads
    intensity: str
    record: list[str]
    by: list[str]
    collapse: str | None
    unsolved: str
    level: float
    analysis: str | None
    bands: list[list[list[float]] | None]  # by curve: the left edge, and the right one
    units: Any = None  # those that a config chose for the plot and the report

    @classmethod
    def of(cls, table: object) -> Self:
        """That of a table, which must still have its columns."""
        design = Metadata.of(table).design if isinstance(table, pd.DataFrame) else None
        if not isinstance(table, pd.DataFrame) or not design or design.get("kind") != "fragility":
            raise InputError("expected the table of cftjax.fragility")
        try:
            study = cls.model_validate(design)
        except pydantic.ValidationError as error:
            place = error.errors()[0]["loc"][0]
            raise InputError(f"the table's record is damaged, at 'design.{place}'") from None
        for name in ("curve", *study.by, *study.record, *OF_RECORD, *OF_CURVE):
            if name not in table:
                raise InputError(f"the table of cftjax.fragility has lost its column {name!r}")
        if table.empty or not table["curve"].isin(range(1, len(study.bands) + 1)).all():
            raise InputError("the table has no rows, or rows of another study")
        return study

    def curves(self, table: pd.DataFrame) -> pd.DataFrame:
        """A row for each curve."""
        columns = ["curve", *self.by, *OF_CURVE]
        return without_record(table)[columns].drop_duplicates("curve").reset_index(drop=True)
