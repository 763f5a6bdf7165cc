"""The study of design that a config describes, written to files."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from cftjax.errors import InputError, naming
from cftjax.io.config.design_schema import (
    DesignConfig,
    FactorConfig,
    OptimizeConfig,
    ReliabilityConfig,
)
from cftjax.io.config.toml_files import read_config
from cftjax.io.files import check_writable
from cftjax.io.results.metadata import Metadata
from cftjax.io.results.storage import result_files, write_results
from cftjax.io.subjects.requests import configured_analysis
from cftjax.plotting.figures import check_figure_name, off_screen, save_figure
from cftjax.plotting.reliability_plots import has_importances, plot_importance
from cftjax.plotting.sweep_plots import draw_plot
from cftjax.studies.fit.result import load_fit
from cftjax.studies.optimum.study import optimize
from cftjax.studies.reliability.resistance_factors import resistance_factor
from cftjax.studies.reliability.study import reliability

_STUDIES: dict[str, tuple[type[DesignConfig], Callable[..., pd.DataFrame]]] = {
    "optimize": (OptimizeConfig, optimize),
    "reliability": (ReliabilityConfig, reliability),
    "factor": (FactorConfig, resistance_factor),
}
_OWN_KEYS = {"version", "analysis", "output", "inputs", "plots"}
_OWN_KEYS |= {"parts", "frame", "records", "protocol"}  # which go into the analysis
_TABLES = ("cases", "catalogue")


def _arguments(settings: DesignConfig, folder: Path) -> tuple[dict[str, Any], list[Path]]:
    """Those of the study's function, and the files that they are read from."""
    given = settings.model_dump(exclude=_OWN_KEYS, exclude_unset=True)
    for key in settings.inputs.keys() & (
        type(settings).model_fields.keys() - _OWN_KEYS | {"backend"}
    ):
        raise InputError(f"inputs: {key} must stand above [inputs], or TOML puts it inside")
    given, files = given | settings.inputs, settings.record_files(folder)
    for name, value in given.items():
        if name in _TABLES:
            given[name] = folder / value
            files.append(given[name])
        elif isinstance(value, dict) and isinstance(value.get("fit"), str) and len(value) == 1:
            files.append(folder / value["fit"])
            given[name] = load_fit(files[-1])
    return given, files


@off_screen()
def run_design(
    command: str, config: Path, output: Path | None, backend: str = "auto"
) -> tuple[pd.DataFrame, list[Path]]:
    """Do what that command does. Returns the table, and the files written."""
    kind, study = _STUDIES[command]
    with naming(config):
        settings = read_config(config, kind)
        if settings.analysis is None and study is not reliability:
            raise InputError("the key 'analysis' is missing")
        name = settings.analysis
        analysis = configured_analysis(name, settings, config.parent) if name else None
        arguments, sources = _arguments(settings, config.parent)
        target = output or config.parent / (settings.output or f"{config.stem}-results.csv")
        figures = [
            target.parent / (spec.file or f"{target.stem}-{number}.png")
            for number, spec in enumerate(settings.plots, start=1)
        ]
        for figure in figures:
            check_figure_name(figure)
        files, shares = result_files(target, 0), target.with_name(f"{target.stem}-importance.png")
        check_writable([*files, *figures, shares], [config, *sources])

        table = study(analysis, backend=backend, **arguments)
        metadata = Metadata.of(table)
        metadata.but(
            provenance=metadata.provenance.but(config=settings.source),
            plots=[spec.model_dump(exclude_defaults=True) for spec in settings.plots]
            or metadata.plots,
        ).attach_to(table)
        write_results(table, target)
        for number, (spec, figure) in enumerate(zip(settings.plots, figures, strict=True), start=1):
            with naming(f"plots[{number}] (the table is saved as {target})"):
                save_figure(draw_plot(spec, table), figure)
        if has_importances(table):
            save_figure(plot_importance(table), shares)
            figures.append(shares)
    return table, [*files, *figures]
