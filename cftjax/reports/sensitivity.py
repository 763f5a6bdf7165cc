"""The report of a sensitivity study."""

from cftjax.reports import common
from cftjax.reports.page import Page
from cftjax.studies.sensitivity.result import Sensitivity

_SOURCES = {
    "sobol": "Sobol indices: the estimators of A. Saltelli and others (2010), in SciPy.",
    "dgsm": "Derivative-based measures and their bound: I. Sobol and S. Kucherenko (2009).",
    "local": "Elasticities: automatic differentiation by JAX, at the inputs' means.",
    "quantiles": "Quantiles: order statistics of a Sobol sample, with binomial intervals.",
}


def sensitivity_page(study: Sensitivity) -> Page:
    """The measures of each method, with their plots."""
    saved = study._document
    page = Page(f"Sensitivity of {saved.output} of {saved.analysis}")
    page.items(dict.fromkeys([*saved.provenance.warnings, *study.problems]), doubt=True)
    common.inputs(
        page,
        {k: common.given_as(x) for k, x in saved.inputs.items()},
        saved.columns,
        saved.provenance,
    )
    common.counts(page, (study.cases or 1) - study.failed, study.failures)
    page.heading("Measures")
    page.figure(study.plot(), f"sensitivity of {saved.output} by each method")
    if {"sobol", "dgsm"} & set(saved.methods):
        page.table(study.table.filter(regex="^S").round(3).reset_index())
        page.paragraph(
            "S1 is the share of the variance due to an input alone, and ST adds its interactions. "
            "Low and high are the ends of 95 % intervals. ST_bound is an upper bound on ST."
        )
    if "local" in saved.methods:
        page.table(study.local.reset_index())
    if "quantiles" in saved.methods:
        unit = saved.columns[saved.output].unit
        page.paragraph(
            f"Quantiles of {saved.output}{f' in {unit}' * bool(unit)}, with 95 % intervals:"
        )
        page.table(study.quantiles().reset_index())
    methods = [_SOURCES[name] for name in saved.methods]
    common.ending(page, [*saved.references, *methods], saved.provenance)
    return page
