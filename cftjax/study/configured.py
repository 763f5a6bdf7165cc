"""``cftjax.run``: the sweep that a config describes, written to files."""

import dataclasses
import os
from pathlib import Path

import pandas as pd

from cftjax.errors import naming, noting_warnings
from cftjax.io.config import SamplingConfig, SweepConfig
from cftjax.io.config_files import read_config
from cftjax.io.files import check_writable
from cftjax.io.results import result_files, write_results
from cftjax.study.cases import gather_cases
from cftjax.study.composed import configured_analysis, with_shortcuts
from cftjax.study.figures import check_figure_name, save_figure
from cftjax.study.planning import Plan, plan_sweep
from cftjax.study.plots import check_plot, draw_plot


@dataclasses.dataclass(frozen=True)
class Run:
    """A finished run: its table, and the files written, the table's first."""

    table: pd.DataFrame
    files: list[Path]


@noting_warnings()
def plan_config(path: Path) -> tuple[SweepConfig, Plan, list[Path]]:
    """A sweep's config, its plan, and the files that it reads. The caller names the config."""
    settings = read_config(path, SweepConfig)
    analysis = configured_analysis(settings.analysis, settings, path.parent)
    source = None if settings.cases is None else path.parent / settings.cases
    analysis, inputs = with_shortcuts(analysis, settings.inputs, source is not None)
    sampling = settings.sampling or SamplingConfig(samples=1)
    samples = sampling.samples if settings.sampling else None
    cases = gather_cases(
        analysis,
        inputs,
        source,
        samples,
        sampling.method,
        sampling.seed,
        settings.columns,
        settings.options,
    )
    plan = plan_sweep(analysis, cases, settings.outputs, settings.wrt, settings.units)
    plan.record["provenance"]["config"] = settings.source
    plan.record["plots"] = [spec.model_dump(exclude_defaults=True) for spec in settings.plots]
    return settings, plan, [path, *filter(None, [source]), *settings.record_files(path.parent)]


def run(
    config: str | os.PathLike[str],
    output: str | os.PathLike[str] | None = None,
    *,
    progress: bool = False,
) -> Run:
    """Do what ``cftjax run`` does: check a config, sweep it, and write its table and plots.

    Args:
        config: The TOML file.
        output: The result's file, in place of the config's ``output``.
        progress: Whether a run of more than a second shows a bar on standard error.
    """
    path = Path(config)
    with naming(path):
        settings, plan, sources = plan_config(path)
        target = Path(output or path.parent / (settings.output or f"{path.stem}-results.csv"))
        tables, figures = result_files(target, len(plan.inputs)), []
        for number, spec in enumerate(settings.plots, start=1):
            with naming(f"plots[{number}]"):
                check_plot(spec, plan.inputs, plan.record["inputs"], plan.result_columns)
                figures.append(target.parent / (spec.file or f"{target.stem}-{number}.png"))
                check_figure_name(figures[-1])
        check_writable([*tables, *figures], sources)

        table = plan.compute(progress=progress)
        write_results(table, target)
        for number, (spec, file) in enumerate(zip(settings.plots, figures, strict=True), start=1):
            with naming(f"plots[{number}] (the table is saved as {target})"):
                save_figure(draw_plot(spec, table), file)
    return Run(table, [*tables, *figures])
