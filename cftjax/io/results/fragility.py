"""The stored form of a fragility study: the columns of its table, and the record beside them."""

from typing import Any, Literal, Self

import numpy as np
import pandas as pd
import pydantic

from cftjax.errors import InputError
from cftjax.io.cells import without_record
from cftjax.io.results.metadata import Metadata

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
