"""Reading a TOML config and checking its shape."""

import tomllib
import typing
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

import pydantic

from cftjax.errors import InputError, unknown
from cftjax.io.files import read_text

CONFIG_VERSION = 1

Names = Annotated[list[str], pydantic.BeforeValidator(lambda x: [x] if isinstance(x, str) else x)]
"""One name, or a list of them."""


class Table(pydantic.BaseModel):
    """A TOML table with a fixed set of keys."""

    model_config = pydantic.ConfigDict(extra="forbid", strict=True, frozen=True)


class PlotConfig(Table):
    """One ``[[plots]]`` entry: the arguments of ``cftjax.plot``, and where to save it."""

    kind: Literal["line", "scatter", "heatmap"] = "line"
    x: str
    y: Annotated[Names, pydantic.Field(min_length=1)]
    value: str | None = None
    color: str | None = None
    rows: str | None = None
    columns: str | None = None
    along: str | None = None
    where: dict[str, Any] = {}
    title: str | None = None
    file: str | None = None


class SamplingConfig(Table):
    """The ``[sampling]`` table."""

    samples: int
    method: str = "random"
    seed: int = 0


class SweepConfig(Table):
    """A config for ``cftjax run``."""

    version: int = CONFIG_VERSION
    analysis: str
    cases: str | None = None
    output: str | None = None
    outputs: Names | None = None
    wrt: Names = []
    inputs: dict[str, Any] = {}
    sampling: SamplingConfig | None = None
    plots: list[PlotConfig] = []


_Model = TypeVar("_Model", bound=Table)


def _nested_table(annotation: Any) -> type[Table] | None:
    if isinstance(annotation, type) and issubclass(annotation, Table):
        return annotation
    return next(filter(None, map(_nested_table, typing.get_args(annotation))), None)


def _explain(model: type[Table], problem: Mapping[str, Any]) -> str:
    *parents, key = problem["loc"]
    for name in parents:
        if name in model.model_fields:
            model = _nested_table(model.model_fields[name].annotation) or model

    def dotted(path: list[Any]) -> str:
        steps = (f"[{step + 1}]" if isinstance(step, int) else f".{step}" for step in path)
        return "".join(steps).lstrip(".") + ": " if path else ""

    if problem["type"] == "extra_forbidden":
        return dotted(parents) + unknown("key", key, model.model_fields)
    if problem["type"] == "missing":
        return f"{dotted(parents)}the key {key!r} is missing"
    if problem["type"] == "list_type" and isinstance(problem["input"], dict):
        return f"{dotted([*parents, key])}write [[{key}]], with double brackets"
    reason = problem["msg"].removeprefix("Input ").replace("a valid dictionary", "a table")
    reason = reason.partition(" or instance of")[0]
    return f"{dotted([*parents, key])}{reason}, not {problem['input']!r}"


def validate(model: type[_Model], content: Mapping[str, Any]) -> _Model:
    """Check a mapping against a model, and report every problem on a line of its own."""
    try:
        return model.model_validate(dict(content))
    except pydantic.ValidationError as error:
        problems = sorted(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
        raise InputError("\n".join(_explain(model, problem) for problem in problems)) from None


def read_config(path: Path, model: type[_Model]) -> _Model:
    """Read a config. The caller adds the file's name to any error."""
    try:
        content = tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"not valid TOML: {error}") from None
    version = content.get("version", CONFIG_VERSION)
    if isinstance(version, int) and not 1 <= version <= CONFIG_VERSION:
        raise InputError(
            f"version: this cftjax reads config version {CONFIG_VERSION}, not {version}; "
            f"a newer config needs a newer cftjax"
        )
    inputs = content.get("inputs")
    for key in ("analysis", "cases", "output", "outputs", "wrt"):
        if isinstance(inputs, dict) and key in inputs:
            raise InputError(f"inputs: {key} must stand above [inputs], or TOML puts it inside")
    return validate(model, content)
