"""The text of ``cftjax describe``, made from an analysis's declaration."""

import textwrap
from collections.abc import Sequence

from cftjax.analyses.catalogue import Analysis
from cftjax.analyses.declaration import Input, Output
from cftjax.errors import listed


def aligned(rows: Sequence[Sequence[str]], indent: str = "") -> list[str]:
    """Rows of texts as lines, with each column as wide as its longest text."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [(indent + "  ".join(map(str.ljust, row, widths))).rstrip() for row in rows]


def _input_notes(item: Input) -> str:
    notes = [f"{sign} {limit:g}" for sign, limit in item.bounds.items()]
    if item.choices:
        notes.append(listed(list(item.choices), "or"))
    if item.default is not None:
        notes.append(f"default {item.default:{'' if item.choices else 'g'}}")
    if item.optional:
        notes.append("optional")
    if item.default_from:
        notes.append(f"default {item.default_from}")
    if item.instead_of:
        notes.append(f"instead of {item.instead_of}")
    return ", ".join(notes)


def _output_notes(output: Output) -> str:
    notes = ["true or false" if output.flag else " ".join(output.labels)]
    if output.optional:
        notes.append("may be missing")
    if output.kept:
        notes.append("kept on failure")
    return ", ".join(filter(None, notes))


def described(item: Input | Output) -> tuple[str, str, str, str]:
    """The name, unit, meaning and notes of an input or an output."""
    notes = _input_notes(item) if isinstance(item, Input) else _output_notes(item)
    return item.name, item.unit or "-", item.meaning, notes


def description(analysis: Analysis) -> str:
    """The page that ``cftjax describe`` shows."""
    inputs = [described(item) for item in analysis.inputs]
    outputs = [described(output) for output in analysis.outputs]
    heading = [f"{analysis.name}: {analysis.description}".rstrip(": "), ""]
    for reference in analysis.references:
        heading += [textwrap.fill(reference, 96), ""]
    lines = [*heading, "Inputs", *aligned(inputs, "  "), "", "Outputs", *aligned(outputs, "  ")]
    if aliases := [(x.name, ", ".join(x.aliases)) for x in analysis.inputs if x.aliases]:
        lines += ["", "Other headings that a table may give the inputs", *aligned(aliases, "  ")]
    return "\n".join(lines)
