"""``cftjax.report``: a result as one HTML page."""

import os
from pathlib import Path

import pandas as pd

from cftjax.errors import InputError, naming
from cftjax.io.files import check_writable, replacing
from cftjax.io.results.metadata import Metadata
from cftjax.plotting.figures import off_screen
from cftjax.reports.comparison import comparison_page
from cftjax.reports.fit import fit_page
from cftjax.reports.fragility import fragility_page
from cftjax.reports.opening import open_result
from cftjax.reports.page import Page
from cftjax.reports.sensitivity import sensitivity_page
from cftjax.reports.sweep import sweep_page
from cftjax.studies.fit.result import Fit
from cftjax.studies.sensitivity.result import Sensitivity


def _table_page(table: pd.DataFrame) -> Page:
    metadata = Metadata.of(table)
    if metadata.design and metadata.design.get("kind") == "fragility":
        return fragility_page(table)
    return comparison_page(table, metadata.comparison) if metadata.comparison else sweep_page(table)


@off_screen()
def report(
    result: pd.DataFrame | Fit | Sensitivity | str | os.PathLike[str],
    path: str | os.PathLike[str] | None = None,
) -> Path:
    """Write one self-contained HTML page, and return its path.

    The page holds the inputs, the counts by status with their reasons, the figures, the sources of
    the methods and the provenance. A sweep's figures are its config's plots, or else its first two
    outputs that vary. A fit's parameters are rounded to the second digit of their standard errors.
    The page has no scripts and fetches nothing, so it can be mailed, and all text in it is escaped.

    Args:
        result: A sweep's or a comparison's table, a fit or a sensitivity study; or its file.
        path: The page's file. For a result in a file, it is by default beside that.
    """
    source = Path(result) if isinstance(result, str | os.PathLike) else None
    if source is not None:
        result = open_result(source)
        path = path or source.with_name(f"{source.stem.removesuffix('.csv')}.html")
    if path is None or Path(path).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"the report needs a name that ends in .html, not {path}")
    check_writable([Path(path)], [source] if source else [])
    with naming(source):
        if isinstance(result, Fit):
            page = fit_page(result)
        elif isinstance(result, Sensitivity):
            page = sensitivity_page(result)
        elif isinstance(result, pd.DataFrame):
            page = _table_page(result)
        else:
            raise InputError(f"expected a result or its file, not {type(result).__name__}")
    with replacing(Path(path)) as scratch:
        scratch.write_text(page.html(), encoding="utf-8")
    return Path(path)
