"""Reading a table of cases."""

import csv
import io
import math
import os
import re
from collections import Counter
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cftjax.errors import InputError, naming
from cftjax.io.files import read_bytes, read_text

TableSource: TypeAlias = pd.DataFrame | str | os.PathLike[str]


def _check_points(rows: list[list[str]], delimiter: str) -> None:
    """Refuse a file in which 200.000 could be two hundred thousand."""
    cells = [cell.strip() for row in rows[1:] for cell in row]
    if delimiter != ";" and not any(re.fullmatch(r"[-+]?[\d.]+,\d+", cell) for cell in cells):
        return
    pointed = [cell for cell in cells if re.fullmatch(r"[-+]?\d*\.\d+", cell)]
    if pointed and all(re.fullmatch(r"[-+]?[1-9]\d{0,2}\.\d{3}", cell) for cell in pointed):
        raise InputError(
            f"the point in {pointed[0]!r} could mark decimals or thousands; save the file "
            f"comma-separated, with decimal points and no thousands separators"
        )


def _read_delimited(path: Path) -> pd.DataFrame:
    text = read_text(path).lstrip("\n")
    delimiter = max(",\t;", key=text.partition("\n")[0].count)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, strict=True)
    rows: list[list[str]] = []
    try:
        for row in reader:
            if not any(cell.strip() for cell in row):
                continue
            if rows and len(row) != len(rows[0]):
                raise InputError(
                    f"line {reader.line_num} has {len(row)} cells, "
                    f"but the header has {len(rows[0])}"
                )
            rows.append(row)
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: {error}") from None
    if delimiter != ",":
        _check_points(rows, delimiter)
    # Cells stay text, so that a specimen called 007 is still called that in the result.
    return pd.DataFrame(rows[1:], columns=[name.strip() for name in rows[0]] if rows else None)


def _read_binary(path: Path) -> pd.DataFrame:
    content = io.BytesIO(read_bytes(path))
    try:
        if path.suffix.lower() == ".parquet":
            return pd.read_parquet(content)
        sheet = pd.read_excel(
            content, engine="openpyxl", header=None, dtype=object, keep_default_na=False
        )
    except Exception as error:  # each library has its own errors for a damaged file
        raise InputError(f"is not a readable {path.suffix} file: {error}") from None
    rows = [row for row in sheet.to_numpy().tolist() if any(cell != "" for cell in row)]
    header = [str(name).strip() for name in rows[0]] if rows else None
    return pd.DataFrame([[None if c == "" else c for c in row] for row in rows[1:]], columns=header)


_READERS = {
    ".csv": _read_delimited,
    ".tsv": _read_delimited,
    ".parquet": _read_binary,
    ".xlsx": _read_binary,
}


def read_table(source: TableSource) -> pd.DataFrame:
    """A table with at least one row and distinct column names, from a DataFrame or a file."""
    if isinstance(source, pd.DataFrame):
        return _checked(source)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"expected a DataFrame or a file's path, not {type(source).__name__}")
    path = Path(source)
    with naming(path):
        if path.suffix.lower() not in _READERS:
            raise InputError(f"a table's name must end in {', '.join(_READERS)}")
        table = _READERS[path.suffix.lower()](path)
        if any(table.index.names):
            table = table.reset_index(allow_duplicates=True)
        blank = (table.isna() | table.isin([""])).all().to_numpy() & (table.columns == "")
        return _checked(table.loc[:, ~blank].reset_index(drop=True))


def _checked(table: pd.DataFrame) -> pd.DataFrame:
    if table.empty:
        raise InputError("the table has no rows")
    for name, count in Counter(table.columns).items():
        if count > 1:
            raise InputError(f"the column {name!r} appears {count} times")
    return table


def _cell_to_float(cell: object) -> float:
    if isinstance(cell, bool | np.bool_) or (isinstance(cell, str) and "_" in cell):
        return math.nan
    try:
        return float(cell)  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        return math.nan


def to_floats(column: pd.Series) -> NDArray[np.float64]:
    """A column as floats, with NaN for each cell that is not a plain number."""
    if column.dtype.kind in "fiu":
        return column.to_numpy(dtype=np.float64, na_value=np.nan)
    return np.fromiter(map(_cell_to_float, column.tolist()), np.float64, len(column))


def matching(table: pd.DataFrame, where: Mapping[str, Any]) -> NDArray[np.bool_]:
    """The rows that have these values, each one or a list. Absent columns are passed over."""
    shown = np.ones(len(table), bool)
    for name, wanted in where.items():
        if name not in table:
            continue
        column, keep = table[name], np.zeros(len(table), bool)
        for value in wanted if isinstance(wanted, list | tuple) else [wanted]:
            if isinstance(value, bool):
                keep |= column.astype(str).str.lower().isin([str(value).lower()]).to_numpy()
            elif isinstance(value, int | float):
                keep |= np.isclose(to_floats(column), value, rtol=1e-9, atol=0)
            else:
                keep |= column.isin([value]).to_numpy()
        shown &= keep
        if not shown.any():
            raise InputError(f"where: no row has {name} = {wanted!r}")
    return shown


def spare_name(name: str, taken: Collection[str]) -> str:
    """``name`` if it is free, and else what a user's column of that name is kept as."""
    spare = f"{name}_given" if name in taken else name
    while spare in taken:
        spare += "_"
    return spare
