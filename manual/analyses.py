"""The reference of the built-in analyses, from their declarations."""

import re
from collections.abc import Sequence

from cftjax.analyses.catalogue import Analysis, built_in_analyses
from cftjax.analyses.declaration import Input, Output
from cftjax.cli.text import described
from manual.docstrings import table

_OPENING = """# Analyses

`cftjax describe NAME` shows the same for any analysis. Frames are shown with six storeys. The
tubes' analyses of a section, column or cantilever also exist without `cft_` in front, for
[a section of your own](api-analyses.md#section_analysis)."""
_Row = tuple[str, ...]


def _folded(items: Sequence[Input | Output]) -> list[_Row]:
    """Those that differ only in their number, as by storey, share a row."""
    runs: dict[_Row, list[_Row]] = {}
    for name, unit, meaning, notes in map(described, items):
        stem = re.sub(r"_\d+$", "_", name)
        key = stem, unit, re.sub(r"\d+$", "k", meaning) if stem != name else meaning, notes
        runs.setdefault(key, []).append((name, unit, meaning, notes))
    return [run[0] if len(run) == 1 else (f"{key[0]}k", *key[1:]) for key, run in runs.items()]


def _page(analysis: Analysis) -> str:
    blocks = [f"# {analysis.name}", analysis.description, *analysis.references]
    for title, items in ("Inputs", analysis.inputs), ("Outputs", analysis.outputs):
        rows = ((f"`{name}`", *rest) for name, *rest in _folded(items))
        blocks += [f"## {title}", table(["name", "unit", "meaning", "notes"], rows)]
    if aliases := [f"- `{x.name}`: {', '.join(x.aliases)}" for x in analysis.inputs if x.aliases]:
        blocks += ["## Other headings that a table may give the inputs", "\n".join(aliases)]
    return "\n\n".join(blocks).replace("*", r"\*")


def pages() -> dict[str, str]:
    """By file name: the list of the analyses, and a page for each."""
    each = built_in_analyses()
    listed = "\n".join(f"- [`{x.name}`](analyses/{x.name}.md): {x.summary}" for x in each)
    return {"analyses.md": f"{_OPENING}\n\n{listed}"} | {
        f"analyses/{x.name}.md": _page(x) for x in each
    }
