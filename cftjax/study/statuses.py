"""The status and message columns of a result."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cftjax.analyses.evaluation import Causes
from cftjax.solvers import Status


def categories(codes: NDArray[Any], labels: Iterable[str]) -> Any:
    """A column of labels, missing where the code is -1."""
    return pd.Categorical.from_codes(codes, pd.Index(list(labels)), validate=False)


def status_columns(
    cause: NDArray[Any], causes: Causes, faults: pd.Series, rows: int
) -> dict[str, pd.Categorical]:
    """Status and message, each with only the categories that occur.

    ``faults`` are of some of the ``rows`` of a table, whose cases follow each other. They say
    more than the analysis can, which sees only NaN.
    """
    if len(faults):
        by_row = np.zeros(rows, np.intp)
        by_row[faults.index] = len(causes) + np.arange(len(faults))
        by_case = np.repeat(by_row, len(cause) // rows)
        cause = np.where(by_case, by_case, cause)
        causes = (*causes, *((Status.INVALID_INPUT, fault) for fault in faults))
    occurring = np.flatnonzero(np.bincount(cause)) if cause.any() else np.zeros(1, np.intp)
    texts = {
        "status": [Status(causes[code][0]).name.lower() for code in occurring],
        "message": [causes[code][1] for code in occurring],
    }
    columns = {}
    for name, text in texts.items():
        places, labels = pd.factorize(pd.Series(text))
        codes = np.full(len(causes), -1, np.int8 if len(labels) < 127 else np.int32)
        codes[occurring] = places
        columns[name] = categories(codes.take(cause), labels)
    return columns


def failure_counts(table: pd.DataFrame) -> pd.DataFrame:
    """The status, message and count of each kind of failed row, the commonest first."""
    failed = table.loc[table["status"] != "ok", ["status", "message"]].astype(str)
    return failed.value_counts().reset_index()
