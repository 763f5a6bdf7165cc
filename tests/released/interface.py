"""What a release offers, as plain data. ``python interface.py`` prints that of the cftjax at hand.

A later release must hold every line of an earlier one. So each line is one fact, which stays true
when more is added: an argument with its default, and its place if it can be given by position.
"""

import dataclasses
import enum
import inspect
import re

import pydantic
import typer

import cftjax
import cftjax.cli
from cftjax._study_kinds import study_commands
from cftjax.io.subjects import cantilever_analysis, frame_analysis, parts
from cftjax.studies.configs import config_class


def _arguments(name, function):
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # an exception takes what Python's own do
        return
    for place, parameter in enumerate(parameters):
        if parameter.name.startswith("_"):
            continue
        by_position = parameter.kind <= parameter.POSITIONAL_OR_KEYWORD
        default = "" if parameter.default is parameter.empty else f" = {parameter.default!r}"
        default = re.sub(" at 0x[0-9a-f]+", "", default)
        yield f"{name}({f'{place}: ' * by_position}{parameter.name}{default})"


def _members(name, kind):
    if issubclass(kind, enum.Enum):
        yield from (f"{name}.{member.name} = {member.value}" for member in kind)
        return
    fields = [x.name for x in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    own = (base for base in kind.__mro__ if base.__module__.startswith("cftjax"))
    for member in sorted({*fields, *(x for base in own for x in vars(base))}):
        if not member.startswith("_") or member == "__call__":
            yield f"{name}.{member}"
            if callable(method := getattr(kind, member, None)):
                yield from _arguments(f"{name}.{member}", method)


def names():
    for package in (cftjax, cftjax.materials, cftjax.sections, cftjax.solvers):
        for short in package.__all__:
            name, thing = f"{package.__name__}.{short}", getattr(package, short)
            yield name
            # These are only ever made by cftjax.
            made = short in ("Fit", "Sensitivity") or isinstance(thing, enum.EnumType)
            if callable(thing) and not made:
                yield from _arguments(name, thing)
            if inspect.isclass(thing):
                yield from _members(name, thing)


def analyses():
    for name in cftjax.list_analyses():
        analysis = cftjax.get_analysis(name)
        if not analysis.function.__module__.startswith("cftjax"):
            continue
        for x in analysis.inputs:
            default = x.default_from or x.default
            yield f"{name} takes {x.name} [{x.unit}]" + f" = {default}" * (default is not None)
            yield from (f"{name} reads {x.name} from the heading {alias}" for alias in x.aliases)
            yield from (f"{name} takes {x.name} as {word}" for word in x.choices)
        for x in analysis.outputs:
            yield f"{name} gives {x.name} [{x.unit}]"
            yield from (f"{name} gives {x.name} as {word}" for word in x.labels)


def commands():
    for name, command in typer.main.get_command(cftjax.cli.app).commands.items():
        for place, parameter in enumerate(command.params):
            flags = [x for x in (*parameter.opts, *parameter.secondary_opts) if x[0] == "-"]
            for flag in flags or [f"argument {place}"]:
                yield f"cftjax {name} {flag} = {parameter.default!r}"


def _keys(place, model):
    for name, field in model.model_fields.items():
        nested = [field.annotation, *getattr(field.annotation, "__args__", ())]
        tables = [x for x in nested if inspect.isclass(x) and issubclass(x, pydantic.BaseModel)]
        plain = not tables and not field.is_required()
        yield f"{place} {name}" + f" = {field.default!r}" * plain
        for table in tables:
            yield from _keys(f"{place} {name}", table)


def config_keys():
    for command, kind in sorted(study_commands().items()):
        yield from _keys(f"config for {command}:", config_class(kind))
    for table, model in (
        ("frame", frame_analysis.FrameShape),
        ("records", frame_analysis.RecordFileConfig),
        ("records", frame_analysis.ArtificialConfig),
    ):
        yield from _keys(f"config: {table}", model)
    yield from (f"config: protocol {key}" for key in cantilever_analysis.KEYS)
    for table, makers in (("shape", parts.SHAPES), ("law", parts.LAWS)):
        for kind, maker in makers.items():
            yield from _arguments(f"config: parts {table} {kind}", maker)


def interface():
    return [*names(), *analyses(), *commands(), *config_keys()]


if __name__ == "__main__":
    print("\n".join(interface()))
