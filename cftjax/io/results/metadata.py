"""What a result says of itself. ``attrs["cftjax"]`` and the files hold it as plain data."""

from collections.abc import Mapping
from typing import Any, Literal, Self

import pandas as pd
import pydantic

from cftjax.analyses.declaration import Input, Output
from cftjax.engine.release import versions
from cftjax.engine.signature import working_dtype
from cftjax.errors import InputError, warnings_so_far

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
