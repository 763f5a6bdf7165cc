"""A section as users give it: fixed, as a function of its sizes, or as the parts of a config."""

import inspect
import numbers
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

from cftjax.analyses.declaration import Input
from cftjax.errors import InputError, naming, one_of
from cftjax.io.subjects.parts import parse_parts
from cftjax.sections import Part, Section
from cftjax.solvers import Check

PartsData: TypeAlias = Sequence[Mapping[str, Any]]
GivenSection: TypeAlias = Section | Callable[..., Section] | PartsData
_Builder: TypeAlias = Callable[[dict[str, Any]], tuple[Section, list[Check]]]


def _arguments(function: Callable[..., Section]) -> list[Input]:
    found = []
    for name, parameter in inspect.signature(function).parameters.items():
        if parameter.kind not in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY):
            raise InputError(f"the function's arguments must have plain names, unlike {parameter}")
        if parameter.default is parameter.empty:
            found.append(Input(name))
        elif isinstance(parameter.default, numbers.Real):
            found.append(Input(name, default=float(parameter.default)))
    return found


def _builder(section: Any) -> tuple[_Builder, list[Input], Sequence[str]]:
    """What makes the section from its inputs, those inputs, and any names of its parts."""
    if isinstance(section, Section):
        return lambda _: (section, []), [], ()
    if callable(section):
        return lambda values: (section(**values), []), _arguments(section), ()
    if not isinstance(section, list | tuple):
        raise InputError(
            f"expected a Section, a function that returns one, or a list of parts, "
            f"not {type(section).__name__}"
        )
    parts = parse_parts(section)
    return parts.section, [Input(name, unit) for name, unit in parts.units.items()], parts.names


class SectionBuilder(NamedTuple):
    """What makes a user's section from its own inputs."""

    build: _Builder
    inputs: dict[str, Input]
    names: Sequence[str]  # of its parts, if a config has placed them
    data: PartsData | None

    @classmethod
    def of(cls, section: GivenSection, inputs: Sequence[Input]) -> "SectionBuilder":
        """``inputs`` declares any of the section's own inputs more fully."""
        build, found, names = _builder(section)
        declared = {item.name: item for item in found}
        with naming("inputs"):
            if not all(isinstance(item, Input) for item in inputs):
                raise InputError("expected a list of cftjax.Input")
            declared |= {one_of("input", item.name, declared): item for item in inputs}
        data = section if isinstance(section, list | tuple) else None
        return cls(build=build, inputs=declared, names=names, data=data)

    def refuse_names(self, taken: set[str], kind: str) -> None:
        """Those that the analysis has itself."""
        for name in self.inputs.keys() & taken:
            raise InputError(f"the section uses the name {name!r}, which {kind} has too; rename it")

    def built(self, given: Mapping[str, Any]) -> tuple[Section, Sequence[str], list[Check]]:
        """One case's section, what messages call its parts, and the checks of its formulas."""
        section, checks = self.build({name: given[name] for name in self.inputs})
        parts = section.parts if isinstance(section, Section) else ()
        if not parts or not all(isinstance(part, Part) for part in parts):
            raise InputError("the section must be a Section of one Part or more")
        called = self.names or [x.name or f"part {place + 1}" for place, x in enumerate(parts)]
        return section, called, checks
