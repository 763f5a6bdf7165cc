"""Concrete strengths of cubes and prisms, as those of cylinders."""

import re
from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cftjax.errors import InputError, counted, naming, one_of, warn
from cftjax.io.config.schema import ColumnConfig
from cftjax.io.tables.conversion import Converted
from cftjax.io.tables.headings import key_of, spelling
from cftjax.io.tables.sheet import Sheet

_TYPES = {
    "cube": r"(?:^|[^a-z])(?:cub(?:es?|ic|ical|o)|f_?cu|f_?c_?cube)(?:$|[^a-z])|w(?:ü|ue)rfel|立方",
    "prism": r"prism(?:$|[^a]|a(?:$|[^t]))|棱柱|角柱",
    "cylinder": r"cyl|zyl|cilin|円柱|圆柱|圓柱",
}
# Eurocode 2's classes run from C16/20, in the ratio 0.8, to C90/105, with a difference of 15 MPa.
_CYLINDER_PER_CUBE, _MOST_BELOW_CUBE = 0.8, 15.0
_PRISM_PER_CUBE = 0.76  # GB 50010, up to C50


def type_named(text: str) -> str | None:
    """The one type of specimen that a text names, such as "cube" for "Cube/150mm"."""
    found = [name for name, words in _TYPES.items() if re.search(words, spelling(text).lower())]
    return found[0] if len(found) == 1 else None


def _as_cylinders(
    strengths: NDArray[np.float64], typed: str, factors: Mapping[str, float]
) -> NDArray[np.float64] | None:
    """``None`` if the type is not known. A factor for its very text wins over one for its type."""
    kind = type_named(typed)
    for name in (typed.casefold(), kind):
        if name in factors:
            return factors[str(name)] * strengths
    if kind == "cube":
        return np.maximum(_CYLINDER_PER_CUBE * strengths, strengths - _MOST_BELOW_CUBE)
    if kind == "prism":
        return strengths * (_CYLINDER_PER_CUBE / _PRISM_PER_CUBE)
    return strengths if kind else None


def _types_of(sheet: Sheet, name: str, entry: ColumnConfig) -> pd.Series:
    """The text of each row's type, by position."""
    if entry.type_column is None:
        return pd.Series(entry.type, range(len(sheet.cells)), dtype="str")
    column = sheet.cells[one_of("column", entry.type_column, sheet.headings)]
    types = column.reset_index(drop=True).astype("str").fillna("").str.strip()
    if entry.type is None and (unstated := int((types == "").sum())):
        warn(
            f"{counted(unstated, 'row')} with no {entry.type_column!r}: taken as of cylinders; "
            f'columns.{name}.type = "cylinder" or "cube" settles it'
        )
    return types.where(types != "", entry.type or "cylinder")


def of_cylinders(column: Converted, sheet: Sheet, name: str, entry: ColumnConfig) -> Converted:
    """A column of strengths in MPa, converted by the types that its entry gives."""
    factors = {text.strip().casefold(): factor for text, factor in entry.factors.items()}
    values, faults = column.values.copy(), [column.faults]
    with naming(f"columns.{name}"):
        if column.unit not in ("MPa", ""):
            raise InputError(f"a type is for a concrete's strength, and this is in {column.unit}")
        if entry.type is not None and _as_cylinders(values, entry.type, factors) is None:
            one_of("type", entry.type, _TYPES)
        types = _types_of(sheet, name, entry)
    for typed in types.unique():
        rows = np.flatnonzero((types == typed).to_numpy() & np.isfinite(values))
        converted = _as_cylinders(values[rows], typed, factors)
        values[rows] = np.nan if converted is None else converted
        if converted is None:
            fault = f"is of the unknown type {typed[:40]!r}; columns.{name}.factors can convert it"
            faults.append(pd.Series(fault, rows, dtype=object))
    return column._replace(values=values, faults=pd.concat(faults))


def _holds_other_types(column: pd.Series) -> bool:
    if column.dtype.kind != "O":
        return False
    texts = column.astype("str").drop_duplicates().str.lower()
    return bool(texts.str.contains(f"{_TYPES['cube']}|{_TYPES['prism']}").any())


def doubt_types(sheet: Sheet, name: str, heading: str, used: Collection[str]) -> None:
    """Warn if a concrete's strength, which was not converted, seems not to be of cylinders."""
    converted_before = sheet.metadata.column(heading).types
    if key_of(name) != "fc" or converted_before or heading in sheet.metadata.inputs:
        return
    entry = f'columns.{name} = {{ column = "{heading}", '
    texts = f"{heading} {sheet.groups.get(heading, '')}", *sheet.titles
    kind = next(filter(None, map(type_named, texts)), None)
    if kind in ("cube", "prism"):
        warn(
            f"the column {heading!r} seems to be of {kind}s, but {name} is taken as a cylinder's "
            f'strength; to convert it, set {entry}type = "{kind}" }}'
        )
    for other in (x for x in sheet.headings if x not in used):
        if _holds_other_types(sheet.cells[other]):
            warn(
                f"the column {other!r} names cubes or prisms, but {name} is taken as a cylinder's "
                f'strength; to convert it, set {entry}type_column = "{other}" }}'
            )
