"""The status and message columns of a result."""

from collections import Counter
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cftjax._status import Causes, Status, remarks_among
from cftjax.errors import counted
from cftjax.io.cells import categories
from cftjax.io.results.metadata import Metadata
from cftjax.io.tables.quantities import by_cause


class Ending(NamedTuple):
    """One way in which a case can end. Endings are ranked in the order of their checks."""

    rank: int
    status: str
    message: str


Tally: TypeAlias = Counter[Ending]
_COUNT_COLUMNS = ["status", "message", "count"]


def status_columns(
    cause: NDArray[Any], causes: Causes, faults: pd.Series, per_row: int, start: int
) -> tuple[dict[str, pd.Categorical], Tally]:
    """The columns status and message, and how many cases ended in each way.

    Args:
        cause: How each case ended, as its place in ``causes``.
        causes: The status and the message of each cause.
        faults: By row of the table of cases, the cell that could not be read. That says more than
            the analysis can, which sees only NaN.
        per_row: How many cases each row of that table makes.
        start: The number of the first case.
    """
    first = start // per_row
    last = (start + len(cause) - 1) // per_row
    faults = faults.loc[first:last] if len(faults) else faults
    ranks = [*range(len(causes)), *(len(causes) + int(row) for row in faults.index)]
    if len(faults):
        by_row = np.zeros(last - first + 1, np.intp)
        by_row[faults.index - first] = len(causes) + np.arange(len(faults))
        by_case = by_row[np.arange(start, start + len(cause)) // per_row - first]
        cause = np.where(by_case, by_case, cause)
        causes = (*causes, *((Status.INVALID_INPUT, fault) for fault in faults))
    counts = np.bincount(cause) if cause.any() else np.array([len(cause)])
    occurring = np.flatnonzero(counts)
    endings = [
        Ending(rank=ranks[i], status=Status(causes[i][0]).name.lower(), message=causes[i][1])
        for i in occurring
    ]
    columns = {}
    for name in ("status", "message"):
        texts = [getattr(ending, name) for ending in endings]
        labels = {text: place for place, text in enumerate(dict.fromkeys(texts))}
        codes = np.full(len(causes), -1, np.int8 if len(labels) < 127 else np.int32)
        codes[occurring] = [labels[text] for text in texts]
        column = np.zeros(len(cause), codes.dtype) if len(labels) == 1 else codes[cause]
        columns[name] = categories(column, labels)
    return columns, Counter(dict(zip(endings, counts[occurring].tolist(), strict=True)))


def has_failed(cause: NDArray[Any], causes: Causes) -> NDArray[np.bool_]:
    """For each case, whether it lacks its values."""
    failed: NDArray[np.bool_] = cause != 0
    for place in remarks_among(causes):
        failed &= cause != place
    return failed


def remarks_in(tally: Tally) -> list[str]:
    """A sentence for each remark on cases that are ok."""
    remarked = (ending for ending in sorted(tally) if ending.status == "ok" and ending.message)
    return [f"in {counted(tally[ending], 'case')}, {ending.message}" for ending in remarked]


def with_all_labels(table: pd.DataFrame, tally: Tally) -> pd.DataFrame:
    """Give status and message the categories that they would have if computed all at once."""
    for name in {"status", "message"} & set(table.columns):
        labels = pd.Index(list(dict.fromkeys(getattr(ending, name) for ending in sorted(tally))))
        table[name] = table[name].astype("category").cat.set_categories(labels)
    return table


def counts_of(tally: Tally) -> list[list[Any]]:
    """The status, message and count of each way in which cases ended, as plain data."""
    counts = ((ending.status, ending.message, tally[ending]) for ending in sorted(tally))
    return [list(each) for each in by_cause(counts)]


def counts_in(metadata: Metadata) -> pd.DataFrame:
    """The status, message and count of each way in which a result's cases ended, as a table."""
    return pd.DataFrame(metadata.counts, columns=_COUNT_COLUMNS)


def failures_among(counts: pd.DataFrame) -> pd.DataFrame:
    """The rows of some counts that are of failed cases, the commonest first."""
    return counts[counts["status"] != "ok"].sort_values("count", ascending=False, kind="stable")


def failure_counts(table: pd.DataFrame) -> pd.DataFrame:
    """The status, message and count of each kind of failed row, the commonest first."""
    failed = table.loc[table["status"] != "ok", ["status", "message"]].astype(str)
    counts = failed.groupby(["status", "message"], sort=False).size().reset_index()
    causes = pd.DataFrame(by_cause(counts.itertuples(index=False)), columns=_COUNT_COLUMNS)
    return failures_among(causes).reset_index(drop=True)
