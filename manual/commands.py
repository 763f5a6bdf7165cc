"""The reference of the commands and of the configs' keys, from their declarations."""

import inspect
import json
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import pydantic
import typer

import cftjax
import cftjax.cli
from cftjax._study_kinds import study_commands
from cftjax.io.config import schema
from cftjax.io.subjects import cantilever_analysis, frame_analysis, parts
from cftjax.studies.configs import config_class
from cftjax.studies.fit.config import FitPlotsConfig
from manual.docstrings import meanings, opening, sentence, table

_OF_COMMANDS = """# Commands

The exit status is 0 when the run finished, 2 for a bad config or file, and 130 after Ctrl-C. It is
1 if the check of `doctor` fails, or if `--strict` finds a fault. Counts, messages and the progress
bar go to standard error. `cftjax --version` prints the version."""
_OF_CONFIGS = """# Config keys

A config is a TOML file, in any encoding that a table may have. It is checked in full before
anything is computed, and never runs code. Paths in it are relative to its own folder. In Python,
each table of keys is a dict of the same shape."""
_TABLES = {
    "[sampling]": (schema.SamplingConfig, cftjax.sweep),
    "[summary]": (schema.SummaryConfig, None),
    "[[plots]]": (schema.PlotConfig, cftjax.plot),
    "[plots] of a fit": (FitPlotsConfig, None),
    "[columns]": (schema.ColumnConfig, None),
    "[options]": (schema.FileOptions, None),
    "[frame]": (frame_analysis.FrameShape, None),
    "[records], from a file": (frame_analysis.RecordFileConfig, cftjax.read_record),
    "[records], artificial": (frame_analysis.ArtificialConfig, cftjax.artificial_record),
}


def commands() -> str:
    """The page of the command line."""
    blocks = [_OF_COMMANDS]
    for name, command in typer.main.get_command(cftjax.cli.app).commands.items():
        arguments = [x.metavar for x in command.params if x.param_type_name == "argument"]
        blocks += [f"## cftjax {name}", sentence(command.help)]
        blocks.append(f"```text\n{' '.join(['cftjax', name, *arguments])}\n```")
        items = []
        for x in command.params:
            flags = ", ".join(flag for flag in (*x.opts, *x.secondary_opts) if flag[0] == "-")
            default = f" By default `{x.default}`." if isinstance(x.default, str) else ""
            items.append(f"- `{' '.join(filter(None, (flags, x.metavar)))}`: {x.help}{default}")
        blocks += ["\n".join(items)] * bool(items)
    return "\n\n".join(blocks)


def _keys(model: type[pydantic.BaseModel], function: Any, without: type | None = None) -> str:
    """A key that the model does not describe is the function's argument of that name."""
    known = meanings(function) if function else {}
    arguments = inspect.signature(function).parameters if function else {}
    for base in model.__mro__[::-1]:
        known |= meanings(base) if issubclass(base, schema.Table) else {}
    items = []
    for name, field in model.model_fields.items():
        if name in getattr(without, "model_fields", ()):
            continue
        default = field.default
        if default is None and name in arguments:
            default = arguments[name].default
        note = (
            f" (default `{json.dumps(default)}`)" if isinstance(default, str | int | float) else ""
        )
        items.append(f"- `{name}`{' (required)' if field.is_required() else note}: {known[name]}")
    return "\n".join(items)


def _kinds(makers: Mapping[str, Callable[..., Any]], page: str) -> Iterator[tuple[str, ...]]:
    for kind, maker in makers.items():
        keys = ", ".join(f"`{name}`" for name in inspect.signature(maker).parameters)
        name = maker.__qualname__
        yield f"`{kind}`", keys, f"[{name}]({page}#{name.lower().replace('.', '')})"


def configs() -> str:
    """The page of the configs."""
    blocks = [_OF_CONFIGS, "## In any config", _keys(schema.Config, None)]
    for command, kind in study_commands().items():
        keys = _keys(config_class(kind), getattr(cftjax, kind.function), schema.Config)
        blocks += [f"## For cftjax {command}", keys]
    for title, (model, function) in _TABLES.items():
        blocks += [f"## {title}", opening(model), _keys(model, function)]
    of_protocol = meanings(cftjax.cantilever_analysis)
    blocks += [
        "## [protocol]",
        "\n".join(f"- `{k}`: {of_protocol[k]}" for k in cantilever_analysis.KEYS),
    ]
    blocks += [
        "## [[parts]]",
        "[`section_analysis`](api-analyses.md#section_analysis) describes the keys of a part.",
        table(["kind of shape", "keys", "see"], _kinds(parts.SHAPES, "api-sections.md")),
        table(["kind of law", "keys", "see"], _kinds(parts.LAWS, "api-materials.md")),
    ]
    return "\n\n".join(blocks)
