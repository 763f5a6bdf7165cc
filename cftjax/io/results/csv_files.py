"""A result as CSV, with its record in a JSON file beside it."""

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

# A spreadsheet would run such text as a formula, so it gets an apostrophe. Text that has one in
# that place already gets another, so that reading can undo it.
_FORMULA = r"'*[=+\-@\t\r]"
_NUMBER = r"'*[-+][0-9]*[.,]?[0-9]+(?:[eE][-+]?[0-9]+)?"
_CELL_BYTES = 8  # of a float, or the least of a text


def sidecar(path: Path) -> Path:
    """Where a CSV file's record is."""
    return path.with_name(f"{path.name}.json")


def _risky(text: pd.Series) -> pd.Series:
    return text.str.match(_FORMULA) & ~text.str.fullmatch(_NUMBER)


def _guarded(text: pd.Series) -> pd.Series:
    return text.mask(_risky(text), "'" + text)


def _unguarded(text: pd.Series) -> pd.Series:
    return text.mask(text.str.startswith("'") & _risky(text), text.str[1:])


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def is_unedited(path: Path, checksum: str | None = None) -> bool:
    """Whether this is a result that its record still describes."""
    try:
        return bool(read_json(sidecar(path))["storage"]["sha256"] == (checksum or _checksum(path)))
    except (InputError, KeyError, TypeError):
        return False


def _guarded_table(table: pd.DataFrame) -> tuple[pd.DataFrame, bool]:
    """A table whose text is guarded, and whether that is all ASCII."""
    texts = [pd.Series(table.columns, dtype="str")]
    table = table.set_axis(_guarded(texts[0]).tolist(), axis=1)
    for name, column in table.items():
        if isinstance(column.dtype, pd.CategoricalDtype):
            texts.append(pd.Series(column.cat.categories).astype("str"))
            table[name] = column.cat.rename_categories(_guarded(texts[-1]).tolist())
        elif column.dtype.kind not in "fiub":
            texts.append(column.astype("str"))
            table[name] = _guarded(texts[-1])
    return table, not any(text.str.contains("[^\\x00-\\x7f]").any() for text in texts)


def text_bytes(table: pd.DataFrame) -> int:
    """The size of a table's rows as CSV."""
    counter = pa.MockOutputStream()
    pyarrow.csv.write_csv(to_arrow(table), counter, pyarrow.csv.WriteOptions(include_header=False))
    return int(counter.size())


def _write_rows(pieces: Iterable[pd.DataFrame], path: Path, marked: bool) -> bool:
    """Returns false, and stops, at text that is not ASCII in a file that is not ``marked``.

    Without the byte-order mark, Excel would read that text in the local code page.
    """
    with path.open("wb") as file:
        file.write(codecs.BOM_UTF8 * marked)
        for number, (piece, is_ascii) in enumerate(map(_guarded_table, pieces)):
            if not (is_ascii or marked):
                return False
            options = pyarrow.csv.WriteOptions(include_header=not number)
            pyarrow.csv.write_csv(to_arrow(piece), file, options)
    return True


def write(pieces: Callable[[], Iterable[pd.DataFrame]], record: dict[str, Any], path: Path) -> None:
    """Write both files. Each replaces an older one only once it is whole."""
    with replacing(sidecar(path)) as beside, replacing(path) as scratch:
        if not _write_rows(pieces(), scratch, marked=False):
            _write_rows(pieces(), scratch, marked=True)
        record = record | {"storage": record["storage"] | {"sha256": _checksum(scratch)}}
        beside.write_text(json.dumps(record, indent=1, ensure_ascii=False), encoding="utf-8")


def _cells(path: Path, floats: Collection[str], nulls: list[str]) -> pd.DataFrame:
    """Every column as text but for ``floats``. Unquoted cells among ``nulls`` are missing."""
    parsing = pyarrow.csv.ParseOptions(newlines_in_values=True, ignore_empty_lines=False)
    with pyarrow.csv.open_csv(path, parse_options=parsing) as start:
        types = {k: pa.float64() if k in floats else pa.string() for k in start.schema.names}
    converting = pyarrow.csv.ConvertOptions(
        column_types=types,
        null_values=nulls,
        strings_can_be_null=True,
        quoted_strings_can_be_null=False,
    )
    return pyarrow.csv.read_csv(path, None, parsing, converting).to_pandas()


def _version_1(path: Path) -> pd.DataFrame:
    """Its record has no types, but only its text is quoted: so see which cells can be nulled."""
    cells = _cells(path, (), [""])
    firsts = {name: x.dropna().iloc[0] for name, x in cells.items() if x.notna().any()}
    nulled = _cells(path, (), ["", *firsts.values()]).count() < cells.count()
    floats = [str(k) for k, x in firsts.items() if nulled[str(k)] and x not in ("true", "false")]
    return _cells(path, floats, [""])


def read(path: Path) -> tuple[pd.DataFrame, Any]:
    """The cells, as floats or else as text, and the record."""
    if not path.is_file():
        raise InputError("cannot be read: there is no such file")
    if not sidecar(path).is_file():
        raise InputError(f"its record, {sidecar(path).name}, is not beside it; use read_table")
    with naming(sidecar(path).name):
        record = read_json(sidecar(path))
    try:
        if not (storage := record.get("storage")):
            return _version_1(path), record
        check_readable(storage.get("rows", 0), _CELL_BYTES * len(storage["columns"]))
        if storage["sha256"] != _checksum(path):
            warn(f"{path} has been changed since it was written, so its record may not describe it")
        floats = [x.get("heading", x["name"]) for x in storage["columns"] if x["type"] == "float64"]
        cells = _cells(path, floats, [""])
    except MemoryError:  # Arrow's is an ArrowException too
        raise
    except (pa.ArrowException, OSError, AttributeError, KeyError, TypeError, UnicodeError) as error:
        raise InputError(f"is not as cftjax wrote it; use read_table ({error})") from None
    for name, column in cells.items():
        cells[name] = _unguarded(column) if column.dtype.kind == "O" else column
    return cells.set_axis(
        _unguarded(pd.Series(cells.columns, dtype="str")).tolist(), axis=1
    ), record
