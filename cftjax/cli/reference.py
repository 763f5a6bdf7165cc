"""The manual's reference of the built-in analyses, written from their declarations."""

import re
import sys
from collections.abc import Iterator, Sequence

from cftjax.cli.text import described
from cftjax.core.catalogue import built_in_analyses
from cftjax.core.declaration import Input, Output

_OPENING = """# Reference of analyses

`make reference` writes this page from the declarations. `cftjax describe NAME` shows the same for
any analysis, with its sources. Frames are shown with the default of six storeys."""
_Row = tuple[str, ...]


def _folded(items: Sequence[Input | Output]) -> list[_Row]:
    """Those that differ only in their number, as by storey, share a row."""
    runs: dict[_Row, list[_Row]] = {}
    for name, unit, meaning, notes in map(described, items):
        stem = re.sub(r"_\d+$", "_", name)
        key = stem, unit, re.sub(r"\d+$", "k", meaning) if stem != name else meaning, notes
        runs.setdefault(key, []).append((name, unit, meaning, notes))
    return [run[0] if len(run) == 1 else (f"{key[0]}k", *key[1:]) for key, run in runs.items()]


def _table(kind: str, rows: list[_Row], earlier: dict[str, list[_Row]]) -> Iterator[str]:
    """Rows that an earlier analysis has too are only named."""
    like = max(earlier, key=lambda name: len({*rows} & {*earlier[name]}), default="")
    if len(same := [row for row in rows if row in earlier.get(like, ())]) > 5:
        names = ", ".join(f"`{row[0]}`" for row in same)
        yield f"{kind.title()}s as for [`{like}`](#{like}): {names}."
        rows = [row for row in rows if row not in same]
    lines = [
        " | ".join(x.replace("|", r"\|") for x in (f"`{name}`", *rest)) for name, *rest in rows
    ]
    if lines:
        head = [f"{kind} | unit | meaning | notes", "--- | --- | --- | ---"]
        yield "\n".join(f"| {line} |" for line in (*head, *lines))


def reference() -> str:
    """The whole page."""
    blocks, earlier = [_OPENING], {"input": dict[str, list[_Row]](), "output": {}}
    for analysis in built_in_analyses():
        blocks += [f"## {analysis.name}", analysis.description]
        for kind, items in (("input", analysis.inputs), ("output", analysis.outputs)):
            blocks += _table(kind, rows := _folded(items), earlier[kind])
            earlier[kind][analysis.name] = rows
    return "\n\n".join(blocks) + "\n"


if __name__ == "__main__":
    sys.stdout.buffer.write(reference().encode())
