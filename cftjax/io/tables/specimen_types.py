"""Converting concrete strengths of cubes and prisms to the strengths of cylinders."""

import re
from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd
import pyarrow.compute as pc
from numpy.typing import NDArray

from cftjax.errors import InputError, counted, naming, one_of, warn
from cftjax.io.cells import texts_of, utf8_of
from cftjax.io.config.schema import ColumnConfig
from cftjax.io.tables.conversion import Converted
from cftjax.io.tables.headings import key_of, spelling
from cftjax.io.tables.sheet import Sheet

_TYPE_WORDS = {
    "cube": r"(?:^|[^a-z])(?:cub(?:es?|ic|ical|o)|f_?cu|f_?c_?cube)(?:$|[^a-z])|w(?:ü|ue)rfel|立方",
    "prism": r"prism(?:$|[^a]|a(?:$|[^t]))|棱柱|角柱",
    "cylinder": r"cyl|zyl|cilin|円柱|圆柱|圓柱",
}
# Any ASCII text that names a cube or a prism holds one of these.
_CUBE_OR_PRISM_STEMS = (b"cub", b"fcu", b"f_cu", b"wuerfel", b"prism")

# Eurocode 2's classes run from C16/20, in the ratio 0.8, to C90/105, with a difference of 15 MPa.
_CYLINDER_PER_CUBE = 0.8
_MOST_BELOW_CUBE = 15.0  # MPa
_PRISM_PER_CUBE = 0.76  # GB 50010, up to C50


def type_named(text: str) -> str | None:
    """The one type of specimen that a text names, such as "cube" for "Cube/150mm"."""
    text = spelling(text).lower()
    found = [name for name, words in _TYPE_WORDS.items() if re.search(words, text)]
    return found[0] if len(found) == 1 else None


def _cylinder_strengths(
    strengths: NDArray[np.float64], typed: str, factors: Mapping[str, float]
) -> NDArray[np.float64] | None:
    """The strengths of cylinders, in MPa, or ``None`` if the type ``typed`` is not known.

    ::

        from a cube:   fc = max(0.8 fcu, fcu − 15)
        from a prism:  fc = fprism · 0.8 / 0.76

    The user's own factor comes first: the one for this very text, or else the one for its type.
    """
    kind = type_named(typed)
    for name in (typed.casefold(), kind):
        if name is not None and name in factors:
            return factors[name] * strengths
    if kind == "cube":
        return np.maximum(_CYLINDER_PER_CUBE * strengths, strengths - _MOST_BELOW_CUBE)
    if kind == "prism":
        return strengths * (_CYLINDER_PER_CUBE / _PRISM_PER_CUBE)
    return strengths if kind else None


def _type_of_each_row(sheet: Sheet, name: str, entry: ColumnConfig) -> pd.Series:
    """The text that gives each row's type, by position."""
    if entry.type_column is None:
        return pd.Series(entry.type, range(len(sheet.cells)), dtype="str")
    column = sheet.columns[one_of("column", entry.type_column, sheet.headings)]
    types = pd.Series(pd.array(texts_of(column), "str"))
    unstated = int((types == "").sum())
    if unstated and entry.type is None:
        warn(
            f"{counted(unstated, 'row')} with no {entry.type_column!r}: taken as of cylinders; "
            f'columns.{name}.type = "cylinder" or "cube" settles it'
        )
    return types.where(types != "", entry.type or "cylinder")


def to_cylinders(column: Converted, sheet: Sheet, name: str, entry: ColumnConfig) -> Converted:
    """Convert a column of strengths in MPa, by the types of specimen that its entry gives."""
    factors = {text.strip().casefold(): factor for text, factor in entry.factors.items()}
    values = column.values.copy()
    with naming(f"columns.{name}"):
        if column.unit not in ("MPa", ""):
            raise InputError(f"a type is for a concrete's strength, and this is in {column.unit}")
        if entry.type is not None and _cylinder_strengths(values, entry.type, factors) is None:
            one_of("type", entry.type, _TYPE_WORDS)
        types = _type_of_each_row(sheet, name, entry)
    faults = [column.faults]
    for typed in types.unique():
        rows = np.flatnonzero((types == typed).to_numpy() & np.isfinite(values))
        converted = _cylinder_strengths(values[rows], typed, factors)
        values[rows] = np.nan if converted is None else converted
        if converted is None:
            fault = f"is of the unknown type {typed[:40]!r}; columns.{name}.factors can convert it"
            faults.append(pd.Series(fault, rows, dtype=object))
    return column._replace(values=values, faults=pd.concat(faults))


def _names_cubes_or_prisms(column: pd.Series) -> bool:
    if column.dtype.kind != "O":
        return False
    texts = texts_of(column)
    # One search of all the column's bytes is much quicker than a search of each cell. A search for
    # a single letter is quicker still.
    content = utf8_of(texts).content.tobytes().lower()
    stems = (stem for stem in _CUBE_OR_PRISM_STEMS if all(letter in content for letter in stem))
    if content.isascii() and not any(stem in content for stem in stems):
        return False
    pattern = f"{_TYPE_WORDS['cube']}|{_TYPE_WORDS['prism']}"
    return bool(pc.any(pc.match_substring_regex(pc.utf8_lower(texts.unique()), pattern)).as_py())


def warn_of_other_types(sheet: Sheet, name: str, heading: str, used: Collection[str]) -> None:
    """Warn if the strength fc, which was not converted, seems to be that of cubes or prisms.

    ``used`` are the headings of the columns that are read as quantities.
    """
    if key_of(name) != "fc":
        return
    if sheet.metadata.column(heading).types or heading in sheet.metadata.inputs:
        return  # the table is a result, whose fc is a cylinder's strength already
    entry = f'columns.{name} = {{ column = "{heading}", '
    texts = [f"{heading} {sheet.groups.get(heading, '')}", *sheet.titles]
    kind = next(filter(None, map(type_named, texts)), None)
    if kind in ("cube", "prism"):
        warn(
            f"the column {heading!r} seems to be of {kind}s, but {name} is taken as a cylinder's "
            f'strength; to convert it, set {entry}type = "{kind}" }}'
        )
    for other in sheet.headings:
        if other not in used and _names_cubes_or_prisms(sheet.columns[other]):
            warn(
                f"the column {other!r} names cubes or prisms, but {name} is taken as a cylinder's "
                f'strength; to convert it, set {entry}type_column = "{other}" }}'
            )
