"""The report of a comparison of models."""

import pandas as pd

from cftjax.io.results.metadata import Metadata, ModelComparison
from cftjax.plotting.fit_plots import plot_comparison
from cftjax.reports import common
from cftjax.reports.page import Page


def comparison_page(table: pd.DataFrame, about: ModelComparison) -> Page:
    """The models, their held-out scatter, and how it was found."""
    metadata, page = Metadata.of(table), Page(f"Comparison of models for {about.target}")
    page.facts(about.models)
    page.items(metadata.provenance.warnings, doubt=True)
    page.heading("Held-out agreement")
    page.paragraph(
        f"{about.groups:,} groups by {about.by or 'row'} were dealt into {about.folds} folds. Each "
        f"model with parameters was fitted again without each fold. The difference is in "
        f"{about.scatter}, and its interval has a level of {100 * about.level:g} %."
    )
    units = {name: f"{name} [{x.unit}]" for name, x in metadata.columns.items() if x.unit}
    page.table(table.rename(columns=units), digits=4, tight=True)
    page.figure(plot_comparison(table), "the scatter of each model")
    page.facts({name: info.meaning for name, info in metadata.columns.items()})
    method = "Paired intervals by the jackknife over whole groups: J. Tukey (1958)."
    common.ending(page, [method], metadata.provenance)
    return page
