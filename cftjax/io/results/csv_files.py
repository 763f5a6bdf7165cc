"""A result as a CSV file, with its record in a JSON file beside it."""

import codecs
import hashlib
import json
from collections.abc import Callable, Collection, Iterable
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.csv

from cftjax.errors import InputError, naming, warn
from cftjax.io.files import replacing
from cftjax.io.results.documents import read_json
from cftjax.io.results.parquet_files import check_readable, to_arrow

# A spreadsheet would run text that starts so as a formula, unless it is a number. Such text is
# written after an apostrophe. If it has one already it gets another, so that reading can undo it.
_FORMULA_START = r"'*[=+\-@\t\r]"
_SIGNED_NUMBER = r"'*[-+][0-9]*[.,]?[0-9]+(?:[eE][-+]?[0-9]+)?"
_CELL_BYTES = 8  # the size of a float in memory, and the least size of a text


def sidecar(path: Path) -> Path:
    """The path of a CSV file's record."""
    return path.with_name(f"{path.name}.json")


def _looks_like_formula(texts: pd.Series) -> pd.Series:
    return texts.str.match(_FORMULA_START) & ~texts.str.fullmatch(_SIGNED_NUMBER)


def _escaped(texts: pd.Series) -> pd.Series:
    return texts.mask(_looks_like_formula(texts), "'" + texts)


def _unescaped(texts: pd.Series) -> pd.Series:
    return texts.mask(texts.str.startswith("'") & _looks_like_formula(texts), texts.str[1:])


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def is_unedited(path: Path, checksum: str | None = None) -> bool:
    """Whether a file is a result that has not changed since its record was written.

    ``checksum`` is the file's SHA-256, if the caller has it already.
    """
    try:
        recorded = read_json(sidecar(path))["storage"]["sha256"]
        return bool(recorded == (checksum or _checksum(path)))
    except (InputError, KeyError, TypeError):
        return False


def _escaped_table(table: pd.DataFrame) -> tuple[pd.DataFrame, bool]:
    """The table with its headings and text escaped, and whether they are all ASCII."""
    headings = pd.Series(table.columns, dtype="str")
    table = table.set_axis(_escaped(headings).tolist(), axis=1)
    all_texts = [headings]
    for name, column in table.items():
        if isinstance(column.dtype, pd.CategoricalDtype):
            labels = pd.Series(column.cat.categories).astype("str")
            table[name] = column.cat.rename_categories(_escaped(labels).tolist())
            all_texts.append(labels)
        elif column.dtype.kind not in "fiub":
            texts = column.astype("str")
            table[name] = _escaped(texts)
            all_texts.append(texts)
    return table, not any(texts.str.contains("[^\\x00-\\x7f]").any() for texts in all_texts)


def text_bytes(table: pd.DataFrame) -> int:
    """The size of a table's rows as CSV."""
    counter = pa.MockOutputStream()
    pyarrow.csv.write_csv(to_arrow(table), counter, pyarrow.csv.WriteOptions(include_header=False))
    return int(counter.size())


def _write_rows(pieces: Iterable[pd.DataFrame], path: Path, *, with_mark: bool) -> bool:
    """Write the pieces of a table, after a byte-order mark if ``with_mark`` is true.

    Returns:
        Whether the file is complete. With no mark, writing stops at the first text that is not
        ASCII, because Excel would read that in the local code page.
    """
    with path.open("wb") as file:
        if with_mark:
            file.write(codecs.BOM_UTF8)
        for number, (piece, is_ascii) in enumerate(map(_escaped_table, pieces)):
            if not (is_ascii or with_mark):
                return False
            options = pyarrow.csv.WriteOptions(include_header=number == 0)
            pyarrow.csv.write_csv(to_arrow(piece), file, options)
    return True


def write(pieces: Callable[[], Iterable[pd.DataFrame]], record: dict[str, Any], path: Path) -> None:
    """Write the table and its record. Each file replaces an older one only once it is complete."""
    with replacing(sidecar(path)) as record_file, replacing(path) as table_file:
        if not _write_rows(pieces(), table_file, with_mark=False):
            _write_rows(pieces(), table_file, with_mark=True)
        record = record | {"storage": record["storage"] | {"sha256": _checksum(table_file)}}
        record_file.write_text(json.dumps(record, indent=1, ensure_ascii=False), encoding="utf-8")


def _read_cells(path: Path, floats: Collection[str], nulls: list[str]) -> pd.DataFrame:
    """Read the columns named in ``floats`` as numbers, and all the others as text.

    A cell is missing if it is one of the ``nulls`` and has no quotes.
    """
    parsing = pyarrow.csv.ParseOptions(newlines_in_values=True, ignore_empty_lines=False)
    with pyarrow.csv.open_csv(path, parse_options=parsing) as start:
        names = start.schema.names
    converting = pyarrow.csv.ConvertOptions(
        column_types={name: pa.float64() if name in floats else pa.string() for name in names},
        null_values=nulls,
        strings_can_be_null=True,
        quoted_strings_can_be_null=False,
    )
    return pyarrow.csv.read_csv(path, None, parsing, converting).to_pandas()


def _read_version_1(path: Path) -> pd.DataFrame:
    """Read a file whose record gives no types.

    In such a file, text has quotes and numbers have none. Arrow does not say which cells were
    quoted, but only a cell with no quotes can be null. So the first value of each column is
    declared null: a column that then loses a cell holds numbers or flags.
    """
    cells = _read_cells(path, (), [""])
    first_values = {
        str(name): column.dropna().iloc[0] for name, column in cells.items() if column.notna().any()
    }
    is_unquoted = _read_cells(path, (), ["", *first_values.values()]).count() < cells.count()
    floats = [
        name
        for name, value in first_values.items()
        if is_unquoted[name] and value not in ("true", "false")
    ]
    return _read_cells(path, floats, [""])


def read(path: Path) -> tuple[pd.DataFrame, Any]:
    """The cells of a result, as floats or else as text, and its record."""
    if not path.is_file():
        raise InputError("cannot be read: there is no such file")
    if not sidecar(path).is_file():
        raise InputError(f"its record, {sidecar(path).name}, is not beside it; use read_table")
    with naming(sidecar(path).name):
        record = read_json(sidecar(path))
    try:
        storage = record.get("storage")
        if not storage:
            return _read_version_1(path), record
        check_readable(storage.get("rows", 0), _CELL_BYTES * len(storage["columns"]))
        if storage["sha256"] != _checksum(path):
            warn(f"{path} has been changed since it was written, so its record may not describe it")
        floats = [
            stored.get("heading", stored["name"])
            for stored in storage["columns"]
            if stored["type"] == "float64"
        ]
        cells = _read_cells(path, floats, [""])
    except MemoryError:  # Arrow's MemoryError is an ArrowException too
        raise
    except (pa.ArrowException, OSError, AttributeError, KeyError, TypeError, UnicodeError) as error:
        raise InputError(f"is not as cftjax wrote it; use read_table ({error})") from None
    for name, column in cells.items():
        if column.dtype.kind == "O":
            cells[name] = _unescaped(column)
    headings = _unescaped(pd.Series(cells.columns, dtype="str"))
    return cells.set_axis(headings.tolist(), axis=1), record
