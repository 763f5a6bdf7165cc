"""Reading a TOML config and checking its shape."""

import tomllib
import typing
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, TypeVar

import pydantic

from cftjax.errors import InputError, unknown
from cftjax.io.encodings import decode
from cftjax.io.files import read_bytes

CONFIG_VERSION = 1
MAX_CONFIG_BYTES = 20_000_000


def _not_a_file(name: str) -> str:
    if Path(name).suffix:
        raise ValueError("should name an output of the analysis (result names the file)")
    return name


OutputName = Annotated[str, pydantic.AfterValidator(_not_a_file)]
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


def _row_or_false(value: Any) -> Any:
    if value is not False and (type(value) is not int or value < 1):
        raise ValueError("should be a row's number, or false")
    return value


def _name_or_number(value: Any) -> Any:
    if type(value) not in (str, int, float):
        raise ValueError("should be text or a number")
    return value


class FileOptions(Table):
    """The ``[options]`` table: what cannot always be seen from a table's file."""

    sheet: Annotated[Any, pydantic.AfterValidator(_name_or_number)] = None
    encoding: str | None = None
    delimiter: Literal[",", ";", "\t", "|", " "] | None = None
    decimal: Literal[".", ","] | None = None
    header_row: int | None = None
    units_row: Annotated[Any, pydantic.AfterValidator(_row_or_false)] = None
    keep_all_rows: bool = False
    unit_names: dict[str, str] = {}
    rows: dict[str, Any] = {}


class ColumnConfig(Table):
    """One entry of ``[columns]``. Text alone is the ``column``."""

    column: str | None = None
    unit: str | None = None
    units_column: str | None = None
    empty: Annotated[Any, pydantic.AfterValidator(_name_or_number)] = None

    @pydantic.model_validator(mode="before")
    @classmethod
    def _from_text(cls, value: Any) -> Any:
        return {"column": value} if isinstance(value, str) else value


class Reading(Table):
    """How to read a table."""

    columns: dict[str, ColumnConfig] = {}
    options: FileOptions = FileOptions()


class Config(Reading):
    """A whole file."""

    _source: dict[str, str] = pydantic.PrivateAttr(default_factory=dict)

    command: ClassVar[str]
    version: int = CONFIG_VERSION

    @property
    def source(self) -> dict[str, str]:
        """The file's name and text, for a result's record."""
        return self._source


class SweepConfig(Config):
    """A config for ``cftjax run``."""

    command = "run"
    analysis: str
    cases: str | None = None
    output: str | None = None
    outputs: Names | None = None
    wrt: Names = []
    units: Any = None
    inputs: dict[str, Any] = {}
    sampling: SamplingConfig | None = None
    plots: list[PlotConfig] = []


class FitPlotsConfig(Table):
    """The ``[plots]`` table of a fit."""

    color: str | None = None
    against: Names | None = None


class FitConfig(Config):
    """A config for ``cftjax fit``. Keys left out take the defaults of ``cftjax.fit``."""

    command = "fit"
    formula: str | None = None
    analysis: str | None = None
    data: str
    target: str
    result: str | None = None
    safe_share: float = pydantic.Field(0.95, gt=0, le=1)
    plots: FitPlotsConfig = FitPlotsConfig()
    start: dict[str, Any] = {}
    fixed: Any = None
    bounds: dict[str, Any] | None = None
    output: OutputName | None = None
    inputs: dict[str, Any] | None = None
    where: Any = None
    weights: str | None = None
    loss: str | None = None
    error: str | None = None
    method: str | None = None
    intervals: str | None = None
    starts: int | None = None
    seed: int | None = None
    max_steps: int | None = None
    groups: str | None = None
    folds: int | None = None


class SensitivityConfig(Config):
    """A config for ``cftjax sensitivity``."""

    command = "sensitivity"
    analysis: str
    cases: str | None = None
    units: Any = None
    output: OutputName | None = None
    result: str | None = None
    method: Names | None = None
    samples: int | None = None
    seed: int = 0
    quantiles: list[Annotated[float, pydantic.Field(gt=0, lt=1)]] | None = None
    inputs: dict[str, Any] = {}


_Model = TypeVar("_Model", bound=Table)
_Config = TypeVar("_Config", bound=Config)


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
    reason = problem["msg"].removeprefix("Input ").removeprefix("Value error, ")
    reason = reason.replace("a valid dictionary", "a table")
    reason = reason.partition(" or instance of")[0]
    return f"{dotted([*parents, key])}{reason}, not {repr(problem['input'])[:80]}"


def _problems(model: type[Table], content: Mapping[str, Any]) -> bool:
    try:
        model.model_validate(content)
    except pydantic.ValidationError:
        return True
    return False


def _check_placement(model: type[Config], content: Mapping[str, Any]) -> None:
    """Catch a key that was written below a table's heading, and so fell inside it."""
    # These could not be meant as the name of an input or a parameter.
    keys = {"analysis", "cases", "method", "output", "outputs", "samples", "seed", "units", "wrt"}
    if model is FitConfig:
        keys |= {"data", "folds", "formula", "groups", "loss", "max_steps", "starts", "safe_share"}
    for name in ("inputs", "start", "fixed", "bounds", "columns", "options"):
        table = content.get(name)
        for key in model.model_fields:
            if key in keys and isinstance(table, dict) and key in table:
                raise InputError(f"{name}: {key} must stand above [{name}], or TOML puts it inside")


def validate(model: type[_Model], content: Mapping[str, Any]) -> _Model:
    """Check a mapping against a model, and report every problem on a line of its own."""
    try:
        return model.model_validate(dict(content))
    except pydantic.ValidationError as error:
        problems = sorted(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
        raise InputError("\n".join(_explain(model, problem) for problem in problems)) from None


def read_config(path: Path, model: type[_Config]) -> _Config:
    """Read a config. The caller adds the file's name to any error."""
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
        others = (kind for kind in Config.__subclasses__() if not _problems(kind, content))
        hints = [f"\nthis looks like a config for 'cftjax {kind.command}'" for kind in others]
        raise InputError(f"{error}{''.join(hints[:1])}") from None
    config.source.update(file=path.name, text=text)
    return config
