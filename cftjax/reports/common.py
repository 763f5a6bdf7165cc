"""The sections that every kind of report has."""

import itertools
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from cftjax.analyses.catalogue import get_analysis, list_analyses
from cftjax.analyses.declaration import Input
from cftjax.errors import counted
from cftjax.io.results.metadata import ColumnInfo, Provenance
from cftjax.reports.page import Page
from cftjax.studies.table_inputs import reading_lines


def _short(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)


def given_as(value: Any) -> str:
    """An input's value, list, range or distribution, as a record holds it, in words."""
    if isinstance(value, Mapping):
        settings = ", ".join(f"{k} {_short(x)}" for k, x in value.items() if k != "distribution")
        return f"{value['distribution']}: {settings}" if "distribution" in value else settings
    if isinstance(value, list) and len(value) > 12 and not isinstance(value[0], str):
        return f"{counted(len(value), 'value')} from {min(value):g} to {max(value):g}"
    return ", ".join(map(_short, value)) if isinstance(value, list) else _short(value)


def inputs(
    page: Page, values: Mapping[str, str], columns: Mapping[str, ColumnInfo], made: Provenance
) -> None:
    """Add each input with its meaning, unit and values, and how any was read from a table."""
    page.heading("Inputs")
    about = {name: columns.get(name, ColumnInfo()) for name in values}
    rows = [(k, about[k].meaning, about[k].unit, x) for k, x in values.items()]
    page.table(pd.DataFrame(rows, columns=["input", "meaning", "unit", "values"]))
    reading(page, columns, made)


def reading(page: Page, columns: Mapping[str, ColumnInfo], made: Provenance) -> None:
    """Add what was read from a table, and what was not."""
    page.items(reading_lines(columns, made, whole=True))


def _in_runs(value: Any, unit: str) -> str:
    """A list, with its equal neighbours counted: 4500 mm, 5 × 3500 mm."""
    if not isinstance(value, list):
        return given_as(value)
    texts = (x if isinstance(x, str) else f"{_short(x)} {unit}".rstrip() for x in value)
    runs = ((len(list(run)), text) for text, run in itertools.groupby(texts))
    return ", ".join(text if count == 1 else f"{count} × {text}" for count, text in runs)


def subject(page: Page, analysis: str, described: Mapping[str, Any] | None) -> None:
    """Add what the analysis was made for, such as a frame and its records."""
    usual = get_analysis(analysis).inputs if described and analysis in list_analyses() else ()
    inputs = {item.name: item for item in usual}
    for title, entries in (described or {}).items():
        page.heading(title.capitalize())
        rows = []
        for name, value in entries.items():
            item = inputs.get(name) or Input(name)
            rows.append((name, item.meaning, _in_runs(value, item.unit)))
        table = pd.DataFrame(rows, columns=["name", "meaning", "values"])
        page.table(table.loc[:, (table != "").any()])


def counts(page: Page, ok: int, failures: pd.DataFrame, word: str = "ok") -> None:
    """Add the count for each status and reason. ``failures`` has status, message and count."""
    page.heading("Counts by status")
    totals = {word: ok, **failures.groupby("status", sort=False)["count"].sum().to_dict()}
    page.table(pd.DataFrame(list(totals.items()), columns=["status", "count"]))
    if len(failures):
        page.table(failures[:40].rename(columns={"message": "reason"}))
    if len(failures) > 40:
        page.paragraph(f"{failures['count'][40:].sum():,} more have their reasons in the result.")


def ending(page: Page, references: Iterable[str], made: Provenance) -> None:
    """Add the citations, and the provenance."""
    page.heading("Methods and sources")
    page.items(list(references) or ["The analysis names no sources."])
    page.heading("Provenance")
    table = ", ".join(f"{k} {x!r}" for k, x in (made.table or {}).items() if x is not None)
    page.facts(
        {
            "versions": ", ".join(f"{name} {number}" for name, number in made.libraries.items()),
            "precision": made.precision,
            "device": made.device,
            "backend": made.backend,
            "fallback": made.fallback,
            "seed": made.seed,
            "table": table or None,
        }
    )
    if config := made.config:
        page.paragraph(f"The config, {config['file']}:")
        page.verbatim(config["text"][:20_000])
