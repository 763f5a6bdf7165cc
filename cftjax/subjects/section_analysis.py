"""``cftjax.section_analysis``: the analyses of a section that a user has composed."""

import inspect
import numbers
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

from cftjax.analyses.section.kinds import CHUNK_SIZE, KINDS, limit_strains
from cftjax.core.analysis import Analysis
from cftjax.core.declaration import Input
from cftjax.core.evaluation import Result
from cftjax.core.origin import Origin
from cftjax.errors import InputError, naming, one_of
from cftjax.sections import Part, Section
from cftjax.sections.scaled import ScaledSection
from cftjax.sections.soundness import checks_of
from cftjax.solvers import Check
from cftjax.subjects.parts import parse_parts

PartsData: TypeAlias = Sequence[Mapping[str, Any]]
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


def section_analysis(
    kind: str, section: Section | Callable[..., Section] | PartsData, inputs: Sequence[Input] = ()
) -> Analysis:
    """Make an analysis of your own section, to sweep, fit and study like any other.

    Keep the result: each new one compiles anew.

    Args:
        kind: ``"strain_state"``, ``"moment_curvature"``, ``"interaction"`` or ``"capacity_ratio"``.
        section: A ``Section``; or a function that returns one, whose arguments become inputs; or
            a list like the ``[[parts]]`` of a config, whose formulas' names become inputs.
        inputs: Declarations for any of those inputs, to give them units, bounds or choices.
    """
    with naming("analysis"):
        function, own, outputs = KINDS[one_of("analysis of a section", kind, KINDS)]
    build, found, names = _builder(section)
    declared = {item.name: item for item in found}
    with naming("inputs"):
        if not all(isinstance(item, Input) for item in inputs):
            raise InputError("expected a list of cftjax.Input")
        declared |= {one_of("input", item.name, declared): item for item in inputs}
    shared = (*limit_strains(eps_cu=0.0035), *own)
    for name in declared.keys() & {*(x.name for x in own), *(x.name for x in outputs)}:
        raise InputError(f"the section uses the name {name!r}, which {kind} has too; rename it")
    # A law may be built from the limit strains.
    shared = tuple(item for item in shared if item.name not in declared)

    def analysis(**given: Any) -> Result:
        built, checks = build({name: given[name] for name in declared})
        parts = built.parts if isinstance(built, Section) else ()
        if not parts or not all(isinstance(part, Part) for part in parts):
            raise InputError("the section must be a Section of one Part or more")
        for index, part in enumerate(parts):
            checks += checks_of(part, names[index] if names else f"part {index + 1}")
        scaled = ScaledSection.of(built, given["eps_cu"], given["eps_su"])
        values, more = function(scaled, **{item.name: given[item.name] for item in own})
        return values, checks + more

    parts = section if isinstance(section, list | tuple) else None
    return Analysis(
        name=kind,
        function=analysis,
        inputs=(*declared.values(), *shared),
        outputs=outputs,
        description=inspect.getdoc(function) or "",
        chunk_size=CHUNK_SIZE,
        parts=parts,
        origin=Origin(
            settings=("parts",),
            advice="the section: see [[parts]], or cftjax.section_analysis",
            own_code=parts is not None,
        ),
    )
