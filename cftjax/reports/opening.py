"""Opening any file that cftjax wrote."""

import os
from pathlib import Path

import pandas as pd

from cftjax.errors import naming
from cftjax.io.results.documents import read_json
from cftjax.io.results.storage import read_table_of_results
from cftjax.studies.fit.result import Fit, load_fit
from cftjax.studies.sensitivity.result import Sensitivity, load_sensitivity


def open_result(path: Path) -> pd.DataFrame | Fit | Sensitivity:
    """A sweep's table, a fit or a sensitivity study. A CSV file's record stands for that file."""
    if path.name.lower().endswith(".csv.json"):
        path = path.with_suffix("")
    with naming(path):
        if path.suffix.lower() != ".json":
            return read_table_of_results(path)
        content = read_json(path)
    studied = isinstance(content, dict) and content.get("format") == "cftjax-sensitivity"
    return load_sensitivity(path) if studied else load_fit(path)


def read_results(path: str | os.PathLike[str]) -> pd.DataFrame:
    """Read back a table of results, with its types, and its record in ``attrs["cftjax"]``.

    Every digit comes back. A column of other Python objects, or of numbers mixed with text, may
    come back as text. A workbook cannot tell empty text from missing text in one column. A CSV file
    that has been edited gets a warning.

    Args:
        path: A ``.csv`` (with its ``.csv.json`` beside it), ``.parquet`` or ``.xlsx`` result. For
            the ``.json`` of a fit or a sensitivity study, this gives its ``table``.
    """
    result = open_result(Path(path))
    return result if isinstance(result, pd.DataFrame) else result.table
