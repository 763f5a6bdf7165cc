"""The fit that a config describes, written to files."""

import dataclasses
import math
from pathlib import Path

import pandas as pd

from cftjax.errors import InputError, naming
from cftjax.io.cells import spare_name
from cftjax.io.config.schema import FitConfig
from cftjax.io.config.toml_files import read_config
from cftjax.io.files import check_writable
from cftjax.io.results.documents import document_files
from cftjax.io.results.metadata import Metadata
from cftjax.io.results.storage import write_results
from cftjax.io.subjects.requests import configured_analysis
from cftjax.io.tables.sheet import TableSource
from cftjax.io.units import Units
from cftjax.plotting.figures import off_screen, save_figure
from cftjax.studies.fit.design_values import design_value
from cftjax.studies.fit.result import Fit
from cftjax.studies.fit.study import fit
from cftjax.studies.sweep.config import plan_config
from cftjax.studies.sweep.in_memory import table_of
from cftjax.studies.sweep.jobs import Job
from cftjax.studies.sweep.reduction import plan_reduction

_OWN_KEYS = {"version", "formula", "analysis", "data", "result", "safe_share", "plots", "units"}
_OWN_KEYS |= {"design_value"}
_OWN_KEYS |= {"parts", "frame", "records", "protocol"}  # which go into the analysis


def _data(path: Path, outputs: list[Path], config: Path, backend: str) -> TableSource:
    """A table's file, or the result of a sweep's config."""
    if path.suffix.lower() != ".toml":
        check_writable(outputs, [config, path])
        return path
    with naming("data"), naming(path):
        settings, plan, sources = plan_config(path)
        job = Job.of(plan, plan_reduction(plan, settings), backend=backend)
    check_writable(outputs, [config, *sources])
    table = table_of(job, progress=True)
    return table.set_axis(pd.RangeIndex(1, len(table) + 1, name="row"))


def _summary(result: Fit, share: float, units: Units) -> str:
    parts = [result.summary(units)]
    if result.converged and math.isfinite(result.mean):
        factor = result.safe_factor(share)
        parts.append(f"{100 * share:g} % of the predictions are safe if multiplied by {factor:.4f}")
    parts.append(f"Worst rows\n{result._worst_in_brief(5, units).to_string(index=False)}")
    return "\n\n".join(parts)


@off_screen()
def run_fit(
    config: Path, output: Path | None, backend: str = "auto"
) -> tuple[Fit, str, list[Path]]:
    """Do what ``cftjax fit`` does. Returns the fit, a summary, and the files written."""
    with naming(config):
        settings = read_config(config, FitConfig)
        if (settings.formula is None) == (settings.analysis is None):
            raise InputError("give one of the keys 'formula' and 'analysis'")
        if settings.parts and settings.formula:
            raise InputError("parts describe the section of an analysis, and a formula has none")
        if (settings.frame or settings.records) and settings.formula:
            raise InputError("frame and records are for an analysis, and not for a formula")
        files = document_files(config, settings.result, output, ["parity", "residuals"])
        data = _data(config.parent / settings.data, files, config, backend)
        # A space keeps a formula of one name from being taken for an analysis.
        model = (
            configured_analysis(settings.analysis, settings, config.parent)
            if settings.analysis
            else f"{settings.formula} "
        )
        check_writable(files, settings.record_files(config.parent))
        keys = settings.model_dump(exclude=_OWN_KEYS, exclude_none=True)
        result = fit(model, data, backend=backend, **keys)

        document, rows, _, parity, residuals = files
        plots, units = settings.plots, settings.units
        made = result._provenance.but(config=settings.source)
        try:
            figures = {
                parity: result.plot_parity(plots.color, units=units),
                residuals: result.plot_residuals(plots.against, plots.color, units=units),
            }
            made = made.but(plots=plots.model_dump() | ({"units": units} if units else {}))
        except InputError as error:
            raise InputError(f"plots (the fit is saved as {document}): {error}") from None
        finally:
            result = dataclasses.replace(result, _provenance=made)
            result.save(document)
        table = result.table
        if held_out := result.cross_validation:
            for name, source in (("fold", "fold"), ("predicted_held_out", "predicted")):
                table = table.assign(**{spare_name(name, table.columns): held_out.table[source]})
        Metadata(columns=result._columns, provenance=made).attach_to(table)
        write_results(table, rows)
        for file, figure in figures.items():
            save_figure(figure, file)
        summary = _summary(result, settings.safe_share, units)
        if settings.design_value is not None:
            with naming(f"design_value (the fit is saved as {document})"):
                found = design_value(result, settings.design_value)
            summary += f"\n\n{found.name}\n{found.to_string(float_format='{:.4g}'.format)}"
    return result, summary, files
