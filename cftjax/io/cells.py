"""Small operations on the columns of a DataFrame."""

import functools
import math
import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import DTypeLike, NDArray

from cftjax.analyses.declaration import place_among
from cftjax.errors import InputError

Texts: TypeAlias = Any
"""A column of text: one Arrow array of ``large_string``, with ``""`` for an empty cell.

The readers work on these arrays, because a call of a pandas string method takes longer than all
the work on a short column.
"""

_SHORT_COLUMN = 256  # cells; Python matches this many before Arrow has compiled its pattern
_FEW_LABELS = 64  # the type of a column with more labels than this is not cached
_WORD = re.compile(r"[^\W\d_]{3,}")  # in a shorter one, the letter case may carry meaning
_FLAG_WORDS = {"yes": "true", "true": "true", "no": "false", "false": "false"}


def _cell_to_float(cell: object) -> float:
    # Python would read True as 1, and "1_000" as 1000.
    if isinstance(cell, bool | np.bool_) or (isinstance(cell, str) and "_" in cell):
        return math.nan
    try:
        return float(cell)  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        return math.nan


def to_floats(column: pd.Series, flags: bool = False) -> NDArray[np.float64]:
    """A column as floats, with NaN for each cell that is not a plain number.

    If ``flags`` is true, then true and false become 1 and 0.
    """
    if column.dtype == np.float64:
        return column.to_numpy()
    if column.dtype.kind in ("fiub" if flags else "fiu"):
        return column.to_numpy(dtype=np.float64, na_value=np.nan)
    values = np.fromiter(map(_cell_to_float, column.tolist()), np.float64, len(column))
    if flags and np.isnan(values).any():
        words = column.astype(str).str.strip().str.lower()
        values[(words == "true").to_numpy()] = 1
        values[(words == "false").to_numpy()] = 0
    return values


def holds_words(column: pd.Series) -> bool:
    """Whether a column holds text, choices or flags, and not numbers."""
    return column.dtype.kind not in "fiu"


def as_choices(column: pd.Series, choices: Sequence[str]) -> Any:
    """A column of the given choices, in any letter case. Every other cell becomes missing."""
    codes, words = pd.factorize(column.array)
    places = [place_among(word, choices) for word in words.tolist()]
    places.append(-1)  # a missing cell has the code -1, and so takes this last place
    return categories(np.array(places)[codes], choices)


@functools.lru_cache(maxsize=256)
def _category_type(labels: tuple[str, ...]) -> pd.CategoricalDtype:
    return pd.CategoricalDtype(pd.Index(list(labels)))


def categories(codes: NDArray[Any], labels: Iterable[str]) -> Any:
    """A column of labels, in which the code -1 stands for a missing cell."""
    labels = tuple(labels)
    make_type = _category_type if len(labels) <= _FEW_LABELS else _category_type.__wrapped__
    return pd.Categorical.from_codes(codes, dtype=make_type(labels), validate=False)


def as_numbers(column: pd.Series, dtype: DTypeLike) -> NDArray[Any]:
    """An input's column as a kernel takes it: a choice becomes its place among the choices."""
    cells = column.array
    if not isinstance(cells, pd.Categorical):
        return column.to_numpy().astype(dtype, copy=False)
    places = np.append(np.arange(len(cells.categories)), np.nan)
    return places.astype(dtype)[cells.codes]


def _label_key(label: object) -> str:
    """A text that is the same for all the spellings of a label, and is empty for a blank one.

    Stray spaces, the letter case of a word and the Unicode form of a letter make no difference.
    Yes is true, and no is false.
    """
    text = " ".join(unicodedata.normalize("NFKC", str(label)).split())
    return _FLAG_WORDS.get(text.casefold()) or _WORD.sub(lambda word: word[0].casefold(), text)


def label_codes(column: pd.Series) -> NDArray[np.intp]:
    """The number of each cell's label, from 0 in order of appearance, or -1 for a blank cell."""
    codes, labels = pd.factorize(column)
    if column.dtype.kind != "O":
        return codes
    keys = [_label_key(label) or None for label in labels]
    numbers = pd.factorize(np.array(keys, object))[0]
    return np.append(numbers, -1)[codes]


def _having_label(column: pd.Series, label: object) -> NDArray[np.bool_]:
    """Which cells are some spelling of a label."""
    is_categorical = isinstance(column.dtype, pd.CategoricalDtype)
    codes, labels = pd.factorize(column if is_categorical else column.astype("str"))
    key = _label_key(label)
    return np.array([*(_label_key(other) == key for other in labels), False])[codes]


def having(column: pd.Series, wanted: Any) -> NDArray[np.bool_]:
    """Which cells have this value, or any of a list of values.

    Numbers may differ by rounding, and labels by their spelling.
    """
    found = np.zeros(len(column), bool)
    for value in wanted if isinstance(wanted, list | tuple) else [wanted]:
        if isinstance(value, bool):
            found |= _having_label(column, value)
        elif isinstance(value, int | float):
            tolerance = 1e-6 if column.dtype == np.float32 else 1e-9
            if isinstance(value, int):  # a large whole number must not match its neighbours
                tolerance = min(tolerance, 0.1 / max(abs(value), 1))
            found |= np.isclose(to_floats(column), value, rtol=tolerance, atol=0)
            if column.dtype.kind == "O":
                texts = column.astype("str").str.strip()
                with_decimal_comma = re.escape(f"{value:g}").replace("\\.", ",")
                zeros = "0*" if "," in with_decimal_comma else "(?:,0{1,2})?"  # 2,000 is not 2
                found |= texts.str.fullmatch(with_decimal_comma + zeros, na=False).to_numpy()
        else:
            found |= column.isin([value]).to_numpy()
            if isinstance(value, str):
                found |= _having_label(column, value)
    return found


def matching(table: pd.DataFrame, where: Mapping[str, Any]) -> NDArray[np.bool_]:
    """Which rows have the given value, or one of a list of values, in each named column.

    A name that is not a column of the table is ignored.
    """
    found = np.ones(len(table), bool)
    for name, wanted in where.items():
        if name not in table:
            continue
        found &= having(table[name], wanted)
        if not found.any():
            raise InputError(f"no row has {name} = {wanted!r}")
    return found


def without_record(table: pd.DataFrame) -> pd.DataFrame:
    """A view of a table without its ``attrs``, which pandas copies with each column it takes."""
    cells = table.copy(deep=False)
    cells.attrs = {}
    return cells


def spare_name(name: str, taken: Collection[str]) -> str:
    """``name`` if it is free. Otherwise the name under which a user's column of it is kept."""
    spare = f"{name}_given" if name in taken else name
    while spare in taken:
        spare += "_"
    return spare


class Utf8(NamedTuple):
    """The bytes of a column of text. Cell i is ``content[edges[i] : edges[i + 1]]``."""

    content: NDArray[np.uint8]
    edges: NDArray[np.int64]


def utf8_of(texts: Texts) -> Utf8:
    """A view of a column's bytes, by which NumPy can examine all the cells at once."""
    if not len(texts):
        return Utf8(content=np.zeros(0, np.uint8), edges=np.zeros(1, np.int64))
    _, offsets, data = texts.buffers()
    edges = np.frombuffer(offsets, np.int64)[texts.offset : texts.offset + len(texts) + 1]
    content = np.frombuffer(data or b"", np.uint8)[edges[0] : edges[-1]]
    return Utf8(content=content, edges=edges - edges[0] if edges[0] else edges)


def is_filled(texts: Texts) -> NDArray[np.bool_]:
    """Which cells are not empty."""
    edges = utf8_of(texts).edges
    return edges[1:] > edges[:-1]


def trimmed(texts: Texts) -> Texts:
    """The cells without the white space at their ends."""
    # As signed numbers, the bytes of every character that is not ASCII are negative.
    least = utf8_of(texts).content.view(np.int8).min(initial=127)
    return texts if least > ord(" ") else pc.utf8_trim_whitespace(texts)


def as_texts(cells: Iterable[str]) -> Texts:
    """Python's strings as a column of text."""
    return pa.array(cells, pa.large_string())


def texts_of(column: pd.Series) -> Texts:
    """The text of each cell, without the white space at its ends. A missing cell is empty."""
    if not isinstance(column.dtype, pd.StringDtype):
        column = column.astype("str")
    texts = pa.array(column.array)
    if isinstance(texts, pa.ChunkedArray):
        texts = texts.combine_chunks()
    if texts.type != pa.large_string():
        texts = texts.cast(pa.large_string())
    return trimmed(texts.fill_null("") if texts.null_count else texts)


def fully_matching(texts: Texts, pattern: str) -> NDArray[np.bool_]:
    """Which cells match a pattern from end to end.

    The pattern must mean the same to Python and to Arrow's RE2 in ASCII text. The two fold the
    case of some other letters differently, so only RE2 is given those.
    """
    if len(texts) <= _SHORT_COLUMN:
        cells = texts.to_pylist()
        if all(map(str.isascii, cells)):
            matches = map(re.compile(pattern).fullmatch, cells)
            return np.array([match is not None for match in matches], bool)
    return pc.match_substring_regex(texts, f"^(?:{pattern})$").to_numpy(zero_copy_only=False)
