"""``cftjax.specimens``: the papers' tables of tests, which ship as CSV files."""

from pathlib import Path

import pandas as pd

from cftjax.errors import one_of
from cftjax.io.results.metadata import ColumnInfo, Metadata
from cftjax.io.tables.headings import split_heading
from cftjax.io.tables.reader import read_table

_FOLDER = Path(__file__).resolve().parent


def specimen_file(name: str) -> Path:
    """The file, whose first line is its citation and whose second is its header."""
    names = sorted(path.stem for path in _FOLDER.glob("*.csv"))
    return _FOLDER / f"{one_of('table of specimens', name, names)}.csv"


def specimens(name: str) -> pd.DataFrame:
    """A paper's tests in N, mm and MPa, ready to be the cases of a sweep or the data of a fit.

    Args:
        name: ``"piers"`` for ``pier_strength``, or ``"jacketed_columns"`` for ``jacketed_column``.

    Returns:
        A row per specimen. Columns named ``test_...`` were measured, and ``paper_...`` computed by
        the authors. ``attrs["citation"]`` names the paper.
    """
    path = specimen_file(name)
    typed = pd.read_csv(path, header=1).select_dtypes("number")
    table = read_table(path, [split_heading(str(x))[0] for x in typed], {"header_row": 2})
    # Without their headings, or every result would repeat how this file was read.
    read = Metadata.of(table).columns
    units = {name: ColumnInfo(unit=x.unit, meaning=x.meaning) for name, x in read.items()}
    Metadata(columns=units).attach_to(table)
    table.attrs["citation"] = path.read_text("utf-8").partition("\n")[0].strip('"')
    return table
