"""Small operations on the columns of a DataFrame."""

import functools
import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import DTypeLike, NDArray

from cftjax.analyses.declaration import place_among
from cftjax.errors import InputError


def _cell_to_float(cell: object) -> float:
    if isinstance(cell, bool | np.bool_) or (isinstance(cell, str) and "_" in cell):
        return math.nan
    try:
        return float(cell)  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        return math.nan


def to_floats(column: pd.Series, flags: bool = False) -> NDArray[np.float64]:
    """A column as floats, with NaN for each cell that is not a plain number or a wanted flag."""
    if column.dtype == np.float64:
        return column.to_numpy()
    if column.dtype.kind in ("fiub" if flags else "fiu"):
        return column.to_numpy(dtype=np.float64, na_value=np.nan)
    values = np.fromiter(map(_cell_to_float, column.tolist()), np.float64, len(column))
    if flags and np.isnan(values).any():
        words = column.astype(str).str.strip().str.lower()
        values[(words == "true").to_numpy()], values[(words == "false").to_numpy()] = 1, 0
    return values


def holds_words(column: pd.Series) -> bool:
    """Whether a column is of text, choices or flags, and not of numbers."""
    return column.dtype.kind not in "fiu"


def as_choices(column: pd.Series, choices: Sequence[str]) -> Any:
    """A column of words, whatever their case, and missing where a cell is not among the choices."""
    codes, typed = pd.factorize(column)
    places = np.array([*(place_among(word, choices) for word in typed), -1])
    return categories(places[codes], choices)


@functools.lru_cache(maxsize=256)
def _category_type(labels: tuple[str, ...]) -> pd.CategoricalDtype:
    """The type is remembered, because making it takes longer than making a short column."""
    return pd.CategoricalDtype(pd.Index(list(labels)))


def categories(codes: NDArray[Any], labels: Iterable[str]) -> Any:
    """A column of labels, missing where the code is -1."""
    return pd.Categorical.from_codes(codes, dtype=_category_type(tuple(labels)), validate=False)


def as_numbers(column: pd.Series, dtype: DTypeLike) -> NDArray[Any]:
    """An input's column as a kernel takes it: a choice is its place among the choices."""
    if not isinstance(column.dtype, pd.CategoricalDtype):
        return column.to_numpy().astype(dtype, copy=False)
    return np.append(np.arange(len(column.cat.categories)), np.nan).astype(dtype)[column.cat.codes]


def having(column: pd.Series, wanted: Any) -> NDArray[np.bool_]:
    """The cells that have this value, or any of a list of values."""
    keep = np.zeros(len(column), bool)
    for value in wanted if isinstance(wanted, list | tuple) else [wanted]:
        if isinstance(value, bool):
            keep |= column.astype(str).str.lower().isin([str(value).lower()]).to_numpy()
        elif isinstance(value, int | float):
            close = 1e-6 if column.dtype == np.float32 else 1e-9
            close = min(close, 0.1 / max(abs(value), 1)) if isinstance(value, int) else close
            keep |= np.isclose(to_floats(column), value, rtol=close, atol=0)
            if column.dtype.kind == "O":
                keep |= column.isin([f"{value:g}".replace(".", ",")]).to_numpy()
        else:
            keep |= (column.isin([value]) | column.astype(str).isin([value])).to_numpy()
    return keep


def matching(table: pd.DataFrame, where: Mapping[str, Any]) -> NDArray[np.bool_]:
    """The rows that have these values, each one or a list. Absent columns are passed over."""
    shown = np.ones(len(table), bool)
    for name, wanted in where.items():
        if name not in table:
            continue
        shown &= having(table[name], wanted)
        if not shown.any():
            raise InputError(f"no row has {name} = {wanted!r}")
    return shown


def without_record(table: pd.DataFrame) -> pd.DataFrame:
    """The same cells. pandas would copy the whole record with every column that is taken."""
    cells = table.copy(deep=False)
    cells.attrs = {}
    return cells


def spare_name(name: str, taken: Collection[str]) -> str:
    """``name`` if it is free, and else what a user's column of that name is kept as."""
    spare = f"{name}_given" if name in taken else name
    while spare in taken:
        spare += "_"
    return spare
