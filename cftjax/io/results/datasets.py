"""``cftjax.to_xarray``: the result of a grid, with a dimension for each input that varies."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cftjax.errors import InputError, counted, listed
from cftjax.io.cells import holds_words, without_record
from cftjax.io.results.metadata import Metadata

if TYPE_CHECKING:
    import xarray


def _array(column: pd.Series) -> NDArray[Any]:
    """A column as a NumPy array. Flags become 1, 0 and NaN if any of them is missing."""
    if pd.api.types.is_bool_dtype(column.dtype):
        return column.to_numpy(float, na_value=np.nan) if column.hasnans else column.to_numpy(bool)
    if holds_words(column):
        return column.astype(object).where(column.notna(), "").to_numpy(dtype=str)
    if isinstance(column.dtype, np.dtype):
        return column.to_numpy()
    return column.to_numpy(float, na_value=np.nan)


def _grid_inputs(table: pd.DataFrame, metadata: Metadata) -> list[str]:
    """The columns that may be dimensions."""
    if not metadata.inputs:
        raise InputError(
            "the table has no record of its inputs, as after pd.concat; give the result of one "
            "sweep, and read a saved one by cftjax.read_results"
        )
    if metadata.summary:
        return [keys[0] for keys in metadata.summary.by.values()]
    if metadata.sampling:
        raise InputError("the table is not a grid: some of its inputs are random samples")
    return [name for name in metadata.inputs if name in table]


def _order_on_grid(
    table: pd.DataFrame, dimensions: list[str]
) -> tuple[NDArray[np.intp], list[int]]:
    """The positions of the rows in the order of the grid's cells, and the grid's shape."""
    codes = [pd.factorize(table[name], use_na_sentinel=False)[0] for name in dimensions]
    shape = [int(each.max()) + 1 for each in codes]
    cells = math.prod(shape)
    names = listed(dimensions or ["its inputs"])
    if cells > len(table):
        raise InputError(
            f"the table is not a grid: it has {counted(len(table), 'row')}, "
            f"and the values of {names} make {cells:,} combinations"
        )
    places = np.ravel_multi_index(codes, shape) if codes else np.zeros(len(table), np.intp)
    if len(np.unique(places)) < len(table):
        raise InputError(f"the table is not a grid: several rows have the same values of {names}")
    return np.argsort(places), shape


def to_xarray(table: pd.DataFrame) -> "xarray.Dataset":
    """The result of a sweep over a grid, as an xarray Dataset.

    Each input that varies is a dimension, and each other input a scalar coordinate. The other
    columns are variables. Each has its ``units`` and ``long_name`` as attributes.

    It needs the extra ``[xarray]``.

    Raises:
        InputError: If the rows are not a full grid, or xarray is not installed.
    """
    try:
        import xarray
    except ImportError:
        raise InputError("to_xarray needs xarray: pip install 'cftjax[xarray]'") from None
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"expected the table of a sweep, not a {type(table).__name__}")
    metadata = Metadata.of(table)
    table = without_record(table)
    inputs = _grid_inputs(table, metadata)
    dimensions = [name for name in inputs if table[name].nunique(dropna=False) > 1]
    order, shape = _order_on_grid(table, dimensions)

    coordinates: dict[Any, Any] = {}
    variables: dict[Any, Any] = {}
    for name, column in table.items():
        info = metadata.column(name)
        attributes = {"units": info.unit, "long_name": info.meaning}
        attributes = {key: text for key, text in attributes.items() if text}
        if name in dimensions:
            coordinates[name] = (name, _array(column.drop_duplicates()), attributes)
        elif name in inputs:
            coordinates[name] = ((), _array(column.iloc[:1])[0], attributes)
        else:
            variables[name] = (dimensions, _array(column)[order].reshape(shape), attributes)
    origin = {"analysis": metadata.analysis or "", "cftjax_version": metadata.cftjax_version}
    return xarray.Dataset(variables, coordinates, origin)
