"""Reading a TOML config, and putting what is wrong with one into words."""

import tomllib
import typing
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import pydantic

from cftjax.errors import InputError, unknown
from cftjax.io.config.schema import CONFIG_VERSION, Config, Table
from cftjax.io.encodings.detection import decode
from cftjax.io.files import read_bytes

MAX_CONFIG_BYTES = 20_000_000
_TABLES_OF_FREE_KEYS = (
    *("inputs", "start", "fixed", "bounds", "columns", "options"),
    *("frame", "records", "protocol"),
)

_Model = TypeVar("_Model", bound=Table)
_Config = TypeVar("_Config", bound=Config)


def _nested_table(annotation: Any) -> type[Table] | None:
    if isinstance(annotation, type) and issubclass(annotation, Table):
        return annotation
    return next(filter(None, map(_nested_table, typing.get_args(annotation))), None)


def _explain(model: type[Table], problem: Mapping[str, Any]) -> str:
    """One of pydantic's problems, as a line that names the key and says what to do."""
    *parents, key = problem["loc"]
    top_keys = model.model_fields if issubclass(model, Config) else ()
    for name in parents:
        if name in model.model_fields:
            model = _nested_table(model.model_fields[name].annotation) or model

    def dotted(path: list[Any]) -> str:
        steps = (f"[{step + 1}]" if isinstance(step, int) else f".{step}" for step in path)
        return "".join(steps).lstrip(".") + ": " if path else ""

    if problem["type"] == "extra_forbidden" and len(parents) == 1 and key in top_keys:
        return f"{dotted(parents)}{key} must stand above [{parents[0]}], or TOML puts it inside"
    if problem["type"] == "extra_forbidden":
        return dotted(parents) + unknown("key", key, model.model_fields)
    if problem["type"] == "missing":
        return f"{dotted(parents)}the key {key!r} is missing"
    if problem["type"] == "list_type" and isinstance(problem["input"], dict):
        return f"{dotted([*parents, key])}write [[{key}]], with double brackets"
    reason = problem["msg"].removeprefix("Input ").removeprefix("Value error, ")
    reason = reason.replace("a valid dictionary", "a table")
    reason = reason.partition(" or instance of")[0]
    return f"{dotted([*parents, key])}{reason}, not {repr(problem['input'])[:80]}"


def _is_valid(model: type[Table], content: Mapping[str, Any]) -> bool:
    try:
        model.model_validate(content)
    except pydantic.ValidationError:
        return False
    return True


def _check_placement(model: type[Config], content: Mapping[str, Any]) -> None:
    """Catch a key that was written below a table's heading, and so fell inside that table."""
    tables = [(name, content.get(name)) for name in _TABLES_OF_FREE_KEYS]
    if isinstance(parts := content.get("parts"), list):
        tables += [("[parts]", part) for part in parts]
    for name, table in tables:
        for key in model.model_fields:
            if key in model.never_names and isinstance(table, dict) and key in table:
                raise InputError(
                    f"{name.strip('[]')}: {key} must stand above [{name}], or TOML puts it inside"
                )


def validate(model: type[_Model], content: Mapping[str, Any]) -> _Model:
    """Check a mapping against a model, and report every problem on a line of its own."""
    try:
        return model.model_validate(dict(content))
    except pydantic.ValidationError as error:
        problems = sorted(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
        raise InputError("\n".join(_explain(model, problem) for problem in problems)) from None


def read_config(path: Path, model: type[_Config], others: Iterable[type[Config]]) -> _Config:
    """Read a config. The caller adds the file's name to any error.

    If the file is a valid config of one of the ``others``, the error says so.
    """
    try:
        text = decode(read_bytes(path, MAX_CONFIG_BYTES, "put long lists in a table of cases"))
        content = tomllib.loads(text)
    except RecursionError:
        raise InputError("its brackets nest too deeply; no key needs more than three") from None
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"not valid TOML: {error}") from None
    version = content.get("version", CONFIG_VERSION)
    if isinstance(version, int) and not 1 <= version <= CONFIG_VERSION:
        raise InputError(
            f"version: this cftjax reads config version {CONFIG_VERSION}, not {version}; "
            f"a newer config needs a newer cftjax"
        )
    _check_placement(model, content)
    try:
        config = validate(model, content)
    except InputError as error:
        for other in others:
            if _is_valid(other, content):
                hint = f"this looks like a config for 'cftjax {other.command}'"
                raise InputError(f"{error}\n{hint}") from None
        raise
    config.note_source(path, text)
    return config
