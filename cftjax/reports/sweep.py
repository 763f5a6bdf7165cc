"""The report of a sweep, or of a study of design that has a row for each case."""

import pandas as pd

from cftjax.analyses.catalogue import get_analysis, list_analyses
from cftjax.errors import InputError, counted
from cftjax.io.cells import holds_words
from cftjax.io.config.schema import PlotConfig
from cftjax.io.config.toml_files import validate
from cftjax.io.results.metadata import Metadata, Provenance
from cftjax.plotting.reliability_plots import has_importances, plot_importance
from cftjax.plotting.sweep_plots import draw_plot
from cftjax.reports import common
from cftjax.reports.page import Page
from cftjax.studies.statuses import counts_in, failure_counts, failures_among

_MOST_POINTS, _FIRST_ROWS, _FIRST_GROUPS = 20_000, 20, 200


def _figures(page: Page, table: pd.DataFrame, metadata: Metadata, outputs: list[str]) -> None:
    """The config's own plots, or else the first outputs against the input that varies most."""
    specs, shown = metadata.plots, table
    if not specs:
        if len(table) > _MOST_POINTS:
            shown = table.sample(_MOST_POINTS, random_state=0)
        counts = {name: shown[name].nunique() for name in metadata.inputs if name in table}
        counts = {name: n for name, n in counts.items() if not holds_words(table[name])}
        x = max(counts, key=counts.__getitem__, default="")
        kind = "line" if shown is table and x in metadata.values else "scatter"
        varying = [y for y in outputs if shown[y].std() > 1e-9 * shown[y].abs().max()]
        specs = [{"x": x, "y": y, "kind": kind} for y in varying[:2] if counts.get(x, 0) > 1]
    if specs:
        page.heading("Figures")
    if specs and shown is not table:
        page.paragraph(f"These show {_MOST_POINTS:,} of the cases, taken at random.")
    for given in specs:
        try:
            spec = validate(PlotConfig, given)
            page.figure(draw_plot(spec, shown), f"{', '.join(spec.y)} against {spec.x}")
        except InputError as error:
            page.items([f"A figure could not be drawn: {error}"], doubt=True)


def _range_of(column: pd.Series) -> str:
    if holds_words(column):
        return ", ".join(map(str, column.dropna().unique()))
    least, most = column.min(), column.max()
    return f"{least:g}" if least == most else f"{least:g} to {most:g}"


def _counts(table: pd.DataFrame, metadata: Metadata) -> tuple[int, pd.DataFrame]:
    """How many cases were run, and how many failed in each way. The table may not hold them all."""
    if not metadata.where and not metadata.summary:
        return len(table), failure_counts(table)
    counts = counts_in(metadata)
    return int(counts["count"].sum()), failures_among(counts)


def sweep_page(table: pd.DataFrame) -> Page:
    """Inputs, counts, figures, the outputs' ranges and the first rows."""
    metadata = Metadata.of(table)
    summary = metadata.summary
    if not metadata.analysis or not (summary or {"status", "message"} <= set(table.columns)):
        raise InputError("is not the whole result of a sweep; for a fit or a study, give its .json")
    name, columns = metadata.analysis, metadata.columns
    made, references = metadata.provenance, metadata.references
    if references is None:  # format version 1
        made = Provenance(libraries={"cftjax": metadata.cftjax_version})
        references = list(get_analysis(name).references) if name in list_analyses() else []
    study = dict(metadata.design or {})
    title = f"{study.pop('kind', 'sweep').capitalize()} of {name}"
    page, ok = Page(title), table[:0] if summary else table[table["status"] == "ok"]
    for paragraph in filter(None, metadata.description.split("\n\n")):
        page.paragraph(paragraph)
    count, failures = _counts(table, metadata)
    good = count - int(failures["count"].sum())
    page.paragraph(f"{counted(count, 'case')}, of which {good:,} ok.")
    if metadata.where:
        conditions = " and ".join(map(common.given_as, metadata.where))
        page.paragraph(f"All below the counts is only of the cases where {conditions}.")
    doubts = list(made.warnings)
    if "in_range" in columns and "in_range" in ok and (outside := ok["in_range"].eq(False).sum()):
        doubts.append(f"{counted(outside, 'case')} computed outside the stated range; see in_range")
    page.items(doubts, doubt=True)

    if study:
        page.heading("The study")
        page.facts({name: common.given_as(x) for name, x in study.items() if x not in (None, [])})
    common.subject(page, name, metadata.subject)
    given = {k: common.given_as(x) for k, x in metadata.values.items()}
    present = [name for name in metadata.inputs if name in table or name in given]
    common.inputs(page, {k: given.get(k) or _range_of(table[k]) for k in present}, columns, made)
    if sampling := metadata.sampling:
        page.paragraph(f"Sampling: {common.given_as(sampling)}.")
    common.counts(page, good, failures)

    results = metadata.outputs or [name for name in columns if name not in metadata.inputs]
    outputs = [name for name in results if name in ok and ok[name].dtype.kind == "f" and len(ok)]
    _figures(page, table, metadata, outputs)
    if has_importances(table):
        page.figure(plot_importance(table), "the importance of each random variable")
    if outputs:
        page.heading("Outputs of the cases that are ok")
        rows = [(columns[name].meaning, columns[name].unit) for name in outputs]
        about = pd.DataFrame(rows, outputs, ["meaning", "unit"])
        ranges = ok[outputs].agg(["min", "median", "max"]).T
        page.table(about.join(ranges).reset_index(names="output"))
    shown, word = (_FIRST_GROUPS, "groups") if summary else (_FIRST_ROWS, "rows")
    page.heading(word.title() if len(table) <= shown else f"The first {shown} {word}")
    units = {k: f"{k} [{x.unit}]" for k, x in columns.items() if x.unit}
    page.table(table.iloc[:shown].rename(columns=units))
    common.ending(page, references, made)
    return page
