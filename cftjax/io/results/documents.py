"""Versioned JSON files, for results that are more than one table."""

import json
import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Self, TypeVar

import pandas as pd
import pydantic

import cftjax
from cftjax.errors import InputError
from cftjax.io.encodings.detection import decode
from cftjax.io.files import read_bytes, replacing
from cftjax.io.results.metadata import Provenance


class Stored(pydantic.BaseModel):
    """A part of a document. JSON has no NaN or infinity, so those are written as text."""

    model_config = pydantic.ConfigDict(frozen=True, ser_json_inf_nan="strings")


class Document(Stored):
    """A whole file. Each kind of document has its own ``format``.

    A kind's default ``format_version`` is its newest. Every earlier version is read too.
    """

    format: str
    format_version: int = 1
    cftjax_version: str = cftjax.__version__
    provenance: Provenance


def _json_value(value: Any) -> Any:
    """A cell as a finite float, an integer or a text."""
    if hasattr(value, "item") and not hasattr(value, "__len__"):  # one of NumPy's scalars
        value = value.item()
    if isinstance(value, float):
        return value if math.isfinite(value) else str(value)
    return value if isinstance(value, int | str) else str(value)


class _StoredColumn(Stored):
    """One column, or one level of an index. A missing cell is ``None``."""

    name: str | None
    dtype: str
    values: list[Any]
    categories: list[Any] | None = None
    ordered: bool = False

    @classmethod
    def of(cls, name: object, column: pd.Series) -> Self:
        cells = zip(column.tolist(), column.isna().tolist(), strict=True)
        values = [None if missing else _json_value(cell) for cell, missing in cells]
        has_labels = isinstance(column.dtype, pd.CategoricalDtype)
        return cls(
            name=None if name is None else str(name),
            dtype=str(column.dtype),
            values=values,
            categories=[*map(_json_value, column.cat.categories)] if has_labels else None,
            ordered=has_labels and bool(column.cat.ordered),
        )

    def series(self) -> pd.Series:
        cells = pd.Series(self.values, dtype=object, name=self.name)
        try:
            if self.categories is not None:
                return cells.astype(pd.CategoricalDtype(self.categories, self.ordered))
            return cells.astype(pd.api.types.pandas_dtype(self.dtype))
        except (TypeError, ValueError):  # such as intervals, which were stored as text
            return cells


class StoredTable(Stored):
    """A DataFrame, with its index and the types and units of its columns."""

    index: list[_StoredColumn] = pydantic.Field(min_length=1)
    columns: list[_StoredColumn]
    record: dict[str, Any] | None = None

    @classmethod
    def of(cls, table: pd.DataFrame) -> Self:
        """Store a table."""
        levels = map(table.index.get_level_values, range(table.index.nlevels))
        return cls(
            index=[_StoredColumn.of(level.name, pd.Series(level)) for level in levels],
            columns=[_StoredColumn.of(name, column) for name, column in table.items()],
            record=table.attrs.get("cftjax"),
        )

    @pydantic.model_validator(mode="after")
    def _is_rectangular(self) -> Self:
        if len({len(column.values) for column in (*self.index, *self.columns)}) > 1:
            raise ValueError("its columns differ in length")
        return self

    def table(self) -> pd.DataFrame:
        """The table that was stored."""
        levels = [level.series() for level in self.index]
        index = pd.MultiIndex.from_arrays(levels) if len(levels) > 1 else pd.Index(levels[0])
        columns = {column.name: column.series() for column in self.columns}
        table = pd.DataFrame(columns, range(len(index)))
        table.index = index
        table.attrs = {"cftjax": self.record} if self.record else {}
        return table


_Kind = TypeVar("_Kind", bound=Document)


def _check_name(path: Path) -> None:
    """Refuse a name that would hide what the file is."""
    if path.suffix.lower() != ".json":
        raise InputError(f"{path}: the name must end in .json")


def document_files(path: Path, figures: Iterable[str]) -> list[Path]:
    """The files of a config's result: the document, a CSV file, its record, and each figure."""
    _check_name(path)
    pictures = (path.with_name(f"{path.stem}-{name}.png") for name in figures)
    return [path, path.with_suffix(".csv"), path.with_suffix(".csv.json"), *pictures]


def save_document(document: Document, path: Path) -> None:
    """Write a document, replacing any older file."""
    _check_name(path)
    with replacing(path) as scratch:
        scratch.write_text(document.model_dump_json(indent=1), encoding="utf-8")


def read_json(path: Path) -> Any:
    """The content of a JSON file. The caller adds its name to any error."""
    text = decode(read_bytes(path))
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"is not valid JSON: {error}") from None


def load_document(path: Path, kind: type[_Kind]) -> _Kind:
    """Read a document. The caller adds the file's name to any error."""
    content = read_json(path)
    expected = kind.model_fields["format"].default
    if not isinstance(content, dict) or content.get("format") != expected:
        raise InputError(f"is not a saved {expected.removeprefix('cftjax-')}")
    newest = kind.model_fields["format_version"].default
    version = content.get("format_version")
    if version not in range(1, newest + 1):
        readable = f"up to format version {newest}" if newest > 1 else "format version 1"
        raise InputError(
            f"this cftjax reads {readable}, not {version}; a newer file needs a newer cftjax"
        )
    try:
        return kind.model_validate(content)
    except pydantic.ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, first["loc"]))
        raise InputError(f"is damaged: {place}: {first['msg']}") from None
