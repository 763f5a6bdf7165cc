"""The reference of every public name, from the docstrings."""

import enum
import functools
import inspect
import re
import textwrap
from collections.abc import Iterator
from typing import Any

import cftjax
from manual.docstrings import markdown

_TOPICS = {
    "Sweeps and results": (
        *("studies.sweep", "studies.distributions", "io.results", "io.tables", "io.spec"),
        "reports",
    ),
    "Analyses": ("io.subjects", "analyses", "solvers", "_status", "errors"),
    "Calibration and sensitivity": ("studies.fit", "studies.sensitivity"),
    "Design": ("studies.optimum", "studies.reliability", "studies.fragility"),
    "Plots": ("plotting",),
    "Ground motions": ("motions", "io.records"),
}
_MADE_BY_CFTJAX = ("Analysis", "Fit", "Sensitivity")
_WIDTH = 76


def _call(name: str, function: Any) -> list[str]:
    """How it is called, without annotations."""
    if isinstance(function, enum.EnumType) or name in _MADE_BY_CFTJAX:
        return []
    if inspect.isclass(function) and issubclass(function, BaseException):
        return []
    shown = [
        x.replace(annotation=x.empty)
        for x in inspect.signature(function).parameters.values()
        if x.name != "self" and not x.name.startswith("_")
    ]
    call = name + re.sub(r" at 0x\w+", "", str(inspect.Signature(shown)))
    return [f"```py\n{textwrap.fill(call, _WIDTH, subsequent_indent='    ')}\n```"]


def _members(kind: type) -> Iterator[str]:
    """Those that the class describes itself, or that come from a base that is not public."""
    hidden = ("cftjax.studies.fit", "cftjax.analyses")
    bases = [kind, *(x for x in kind.__mro__[1:] if x.__module__.startswith(hidden))]
    for name, member in {k: x for base in bases[::-1] for k, x in vars(base).items()}.items():
        is_value = isinstance(member, property | functools.cached_property)
        is_method = inspect.isfunction(member) or isinstance(member, classmethod)
        if (is_value or is_method) and member.__doc__ and not name.startswith("_"):
            whole = f"{kind.__name__}.{name}"
            yield f"### {whole}"
            yield from _call(whole, getattr(kind, name)) if is_method else ()
            yield markdown(member if is_value else getattr(kind, name))


def _page(title: str, package: Any, names: list[str]) -> str:
    blocks = [f"# {title}", f"These names are in `{package.__name__}`."]
    for name in sorted(names, key=str.casefold):
        thing = getattr(package, name)
        blocks += [f"## {name}", *_call(name, thing), markdown(thing)]
        blocks += _members(thing) if inspect.isclass(thing) else ()
    return "\n\n".join(blocks)


def pages() -> dict[str, str]:
    """By file name."""
    topics: dict[str, list[str]] = {title: [] for title in _TOPICS}
    for name in cftjax.__all__:
        module = getattr(cftjax, name).__module__.removeprefix("cftjax.")
        (title,) = (title for title, starts in _TOPICS.items() if module.startswith(starts))
        topics[title].append(name)
    made = {
        f"api-{title.split()[0].lower()}.md": _page(f"API: {title.lower()}", cftjax, names)
        for title, names in topics.items()
    }
    for name in ("materials", "sections", "solvers"):
        package = getattr(cftjax, name)
        made[f"api-{name}.md"] = _page(f"API: {name}", package, package.__all__)
    return made
