"""The report of a fragility study."""

import pandas as pd

from cftjax.io.cells import without_record
from cftjax.io.results.metadata import OF_CURVE, OF_INTENSITY, OF_RECORD, FragilityStudy, Metadata
from cftjax.plotting.columns import DisplayUnit
from cftjax.plotting.reliability_plots import MOST_CURVES, intensity_unit, plot_fragility
from cftjax.reports import common
from cftjax.reports.page import Page

_CURVES_PER_FIGURE, _MOST_FIGURES = MOST_CURVES // 2, 8
_MOST_ROWS = 1000
_OUTCOMES = {
    "interpolated": "the response was taken as linear between a safe level and the next",
    "between": "only two bounds are known, as at a collapse",
    "below": "the limit is reached, and no lower level is known to be safe",
    "never": "the record is safe at every level, so its capacity is above the highest",
    "stopped": "the record is safe up to a level without a result, and is not seen at the limit",
    "unknown": "nothing is known of the capacity, so the record does not count in the fit",
}
_UNSOLVED = {"unknown": "neither safe nor at the limit", "reached": "at the limit"}
_METHOD = (
    "A lognormal distribution, fitted to the censored capacities by maximum likelihood. The "
    "intervals are of the profile likelihood, widened for a small number of records."
)


def _add_table(page: Page, table: pd.DataFrame, axis: DisplayUnit, metadata: Metadata) -> None:
    shown = table[:_MOST_ROWS].copy()
    units = {name: metadata.column(name).unit for name in shown.columns}
    for name in {*OF_INTENSITY} & {*shown}:
        shown[name], units[name] = shown[name] * axis.factor, axis.unit or ""
    words = {name: name.replace("_", " ") for name in OF_RECORD | OF_CURVE}
    headings = {k: words.get(k, k) + f" [{unit}]" * bool(unit) for k, unit in units.items()}
    page.table(shown.rename(columns=headings), digits=4, tight=True)
    if len(table) > _MOST_ROWS:
        page.paragraph(f"{len(table) - _MOST_ROWS:,} more rows are in the result.")


def fragility_page(table: pd.DataFrame) -> Page:
    """The curves, each record's capacity, and how they were found."""
    study, metadata = FragilityStudy.of(table), Metadata.of(table)
    curves, page = study.curves(table), Page(f"Fragility for {study.limit}")
    axis = intensity_unit(study.intensity, curves["highest"], metadata, study.units)
    in_units = ", ".join(f"{name} in {unit}" for name, unit in study.limit_units.items())
    page.facts(
        {
            "analysis": study.analysis,
            "intensity": study.intensity,
            "the limit reads": in_units or None,
            "any limit is reached where this is true": study.collapse,
            "a row without a result is taken as": _UNSOLVED.get(study.unsolved),
        }
    )
    remarked = curves[curves["message"].fillna("") != ""][:_MOST_ROWS]
    remarks = (f"curve {row.curve}: {row.message}" for row in remarked.itertuples())
    page.items([*metadata.provenance.warnings, *remarks], doubt=True)

    page.heading("Curves")
    page.paragraph(
        f"The probability of reaching the limit at an intensity x is Φ(ln(x / median) / "
        f"dispersion). The intervals have a level of {100 * study.level:g} %. They allow for the "
        f"small number of records, and not for errors of the model or of the choice of records."
    )
    _add_table(page, curves.drop(columns="message"), axis, metadata)
    drawn = curves["curve"][: _CURVES_PER_FIGURE * _MOST_FIGURES]
    for first in range(0, len(drawn), _CURVES_PER_FIGURE):
        rows = table[table["curve"].isin(drawn[first : first + _CURVES_PER_FIGURE])]
        page.figure(plot_fragility(rows), "the fragility curves")
    if len(drawn) < len(curves):
        page.paragraph(f"Only the first {len(drawn)} curves are drawn.")

    page.heading("Capacities")
    records = without_record(table)[["curve", *study.by, *study.record, *OF_RECORD]]
    _add_table(page, records, axis, metadata)
    page.facts({name: x for name, x in _OUTCOMES.items() if name in {*records["outcome"]}})
    if metadata.values:
        values = {name: common.given_as(value) for name, value in metadata.values.items()}
        common.inputs(page, values, metadata.columns, metadata.provenance)
    common.subject(page, study.analysis or "", metadata.subject)
    common.ending(page, [_METHOD, *(metadata.references or ())], metadata.provenance)
    return page
