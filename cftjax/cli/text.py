"""The text that commands print, made from declarations and tables."""

import json
import textwrap
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from cftjax.analyses.catalogue import Analysis
from cftjax.analyses.declaration import Input, Origin, Output
from cftjax.errors import counted, listed
from cftjax.io.config.schema import CONFIG_VERSION

if TYPE_CHECKING:
    import pandas as pd

    from cftjax.studies.sweep.config import Run

_SHOWN_ROWS, _SHOWN_RESULTS = 12, 4


def _aligned(rows: Sequence[Sequence[str]], indent: str = "") -> list[str]:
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
    values = "true or false" if output.flag else " ".join(output.labels)
    return ", ".join(
        filter(None, (values, "may be missing" * output.optional, "kept on failure" * output.kept))
    )


def described(item: Input | Output) -> tuple[str, str, str, str]:
    """Its name, unit, meaning and notes."""
    notes = _input_notes(item) if isinstance(item, Input) else _output_notes(item)
    return item.name, item.unit or "-", item.meaning, notes


def description(analysis: Analysis) -> str:
    """The page that ``cftjax describe`` shows."""
    inputs, outputs = (list(map(described, x)) for x in (analysis.inputs, analysis.outputs))
    heading = [f"{analysis.name}: {analysis.description}".rstrip(": "), ""]
    for reference in analysis.references:
        heading += [textwrap.fill(reference, 96), ""]
    lines = [*heading, "Inputs", *_aligned(inputs, "  "), "", "Outputs", *_aligned(outputs, "  ")]
    if aliases := [(x.name, ", ".join(x.aliases)) for x in analysis.inputs if x.aliases]:
        lines += ["", "Other headings that a table may give the inputs", *_aligned(aliases, "  ")]
    return "\n".join(lines)


def _toml(value: Any) -> str:
    if isinstance(value, Mapping):
        return f"{{ {', '.join(f'{key} = {_toml(item)}' for key, item in value.items())} }}"
    return json.dumps(value.tolist() if hasattr(value, "tolist") else value)


def _example(item: Input) -> Any:
    """The declared example or default, or else some value within the bounds."""
    for value in (item.example, item.default, *item.choices):
        if value is not None:
            return value
    lower = next((x for x in (item.above, item.at_least) if x is not None), None)
    upper = next((x for x in (item.below, item.at_most) if x is not None), None)
    if lower is None:
        return 1 if upper is None else upper - 1
    return lower + 1 if upper is None else (lower + upper) / 2


def _subject_tables(origin: Origin) -> list[str]:
    lines = []
    for title, table in origin.config_tables().items():
        lines += ["", f"[{title}]", *(f"{key} = {_toml(x)}" for key, x in table.items())]
    return lines + origin.config_remarks()


def starter_config(analysis: Analysis) -> str:
    """A config that runs as it is."""
    rows, swept = [], []
    for first, *others in analysis.alternatives():
        if (first.default_from or first.optional) and first.example is None:
            continue
        if first.name in analysis.origin.implied_inputs:
            continue
        value = _example(first)
        notes = ", ".join(filter(None, (first.meaning, first.unit, " | ".join(first.choices))))
        notes += "".join(f"; or give {other.name}" for other in others)
        key = first.name if first.name.isascii() else f'"{first.name}"'
        rows.append((f"{key} = {_toml(value)}", f"# {notes}" if notes else ""))
        if isinstance(value, Mapping | Sequence) and not first.choices:
            swept.append(first.name)
    lines = [
        f"# {analysis.summary}".rstrip(),
        f"# 'cftjax describe {analysis.name}' lists the inputs and outputs.",
        f"version = {CONFIG_VERSION}",
        f'analysis = "{analysis.name}"',
        *_subject_tables(analysis.origin),
        "",
        "[inputs]  # lists and ranges form a full grid",
        *_aligned(rows),
    ]
    numbers = [output.name for output in analysis.outputs if output.is_number]
    if swept and numbers:
        only_a_place = analysis.input(swept[-1]).curve and not analysis.origin.curve_is_quantity
        x = numbers[1] if only_a_place and len(numbers) > 1 else swept[-1]
        lines += ["", "[[plots]]", f'x = "{x}"', f'y = "{numbers[0]}"']
    return "\n".join(lines)


def design_report(table: "pd.DataFrame") -> str:
    """The first rows of a study of design, with its main columns; and why any case failed."""
    from cftjax.io.results.metadata import Metadata
    from cftjax.studies.statuses import failure_counts

    metadata = Metadata.of(table)
    varying = [x for x in metadata.inputs if x in table and table[x].nunique() > 1]
    words = [name for name in ("binding", "status") if name in table]
    chosen = [x for x in metadata.outputs if x not in words]
    shown = table[[*varying[:4], *chosen[:_SHOWN_RESULTS], *words]][:_SHOWN_ROWS]
    shown = shown.rename(
        columns={k: f"{k} [{x.unit}]" for k, x in metadata.columns.items() if x.unit}
    )
    lines = [shown.to_string(index=False, float_format="{:.5g}".format, na_rep="-")]
    lines.append(f"{counted(len(table), 'row')}, of which {(table['status'] == 'ok').sum():,} ok")
    for status, message, count in failure_counts(table)[:_SHOWN_ROWS].itertuples(index=False):
        lines.append(f"  {count:,} {status}: {message}")
    return "\n".join(lines)


def fragility_report(table: "pd.DataFrame") -> str:
    """The first curves of a fragility study."""
    from cftjax.io.results.metadata import Metadata
    from cftjax.studies.fragility.study import fragility_curves

    curves, unit = fragility_curves(table), Metadata.of(table).column("median").unit
    shown = curves[:_SHOWN_ROWS].to_string(index=False, float_format="{:.4g}".format, na_rep="-")
    return f"{shown}\n{counted(len(curves), 'curve')}" + f", with intensities in {unit}" * bool(
        unit
    )


def status_report(run: "Run") -> str:
    """The count of cases by status, and of failed ones by cause."""
    from cftjax.io.tables.quantities import conversions
    from cftjax.studies.statuses import failures_among
    from cftjax.studies.table_inputs import unread_lines

    counts = run.counts.groupby("status", sort=False)["count"].sum()
    summary = ", ".join(f"{count:,} {status}" for status, count in counts.items())
    lines = conversions(run._metadata.columns) + unread_lines(run._metadata.provenance)
    if run.resumed:
        lines.append(f"resumed after {counted(run.resumed, 'case')}")
    lines.append(f"{counted(int(counts.sum()), 'case')}: {summary}")
    causes = failures_among(run.counts)
    for status, message, count in causes[:12].itertuples(index=False):
        lines.append(f"  {count:,} {status}: {message}")
    if len(causes) > 12:
        lines.append(f"  and {causes['count'][12:].sum():,} more; see the column message")
    if run.rows != counts.sum():
        lines.append(f"the table has {counted(run.rows, 'row')}")
    return "\n".join(lines)
