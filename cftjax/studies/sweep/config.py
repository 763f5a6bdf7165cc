"""``cftjax.run``: the sweep that a config describes, written to files."""

import dataclasses
import functools
import os
from pathlib import Path
from typing import Any

import pandas as pd

from cftjax.engine.declarations import analysis_to_sweep
from cftjax.errors import InputError, naming, noting_warnings, unheard_warnings
from cftjax.io.config.schema import PlotConfig, ReductionConfig, SweepConfig
from cftjax.io.config.toml_files import read_config
from cftjax.io.files import check_writable
from cftjax.io.results.checkpoints import sole_writer
from cftjax.io.results.metadata import Metadata
from cftjax.io.results.storage import read_table_of_results, result_files
from cftjax.io.subjects.requests import configured_analysis
from cftjax.plotting.figures import check_figure_name, save_figure
from cftjax.plotting.layers import in_unit
from cftjax.plotting.rules import check_units, columns_of
from cftjax.plotting.sweep_plots import check_columns, check_plot, draw_plot
from cftjax.studies.binding import SampleRequest, TableRequest, bind
from cftjax.studies.statuses import counts_in
from cftjax.studies.sweep.jobs import BATCH_CELLS, Job
from cftjax.studies.sweep.plan import Plan, plan_sweep
from cftjax.studies.sweep.reduction import Reduction, plan_reduction
from cftjax.studies.sweep.resuming import outputs_to_resume, study_of
from cftjax.studies.sweep.to_file import write_job


@dataclasses.dataclass(frozen=True)
class Run:
    """A finished run.

    Attributes:
        files: Those written, the table's first.
        counts: How many cases ended with each status and message, whether kept or not.
        rows: How many the table has.
        resumed: How many cases an earlier run had computed.
    """

    files: list[Path]
    counts: pd.DataFrame
    rows: int
    resumed: int
    _metadata: Metadata
    _table: pd.DataFrame | None

    @functools.cached_property
    def table(self) -> pd.DataFrame:
        """The result. A large one is read from its file when it is first asked for."""
        with naming(self.files[0]):
            return read_table_of_results(self.files[0]) if self._table is None else self._table


@noting_warnings()
def plan_config(
    path: Path, outputs: list[str] | None = None
) -> tuple[SweepConfig, Plan, list[Path]]:
    """A sweep's config, its plan, and the files that it reads. The caller names the config."""
    settings = read_config(path, SweepConfig)
    analysis = configured_analysis(settings.analysis, settings, path.parent, analysis_to_sweep)
    for key in (ReductionConfig.model_fields.keys() - {x.name for x in analysis.inputs}) & {
        *settings.inputs
    }:
        raise InputError(f"inputs: {key} must stand above [inputs], or TOML puts it inside")
    source = None if settings.cases is None else path.parent / settings.cases
    table = TableRequest(source, settings.columns, settings.options)
    sampling = SampleRequest(**dict(settings.sampling or {}))
    cases = bind(analysis, settings.inputs, table, sampling=sampling)
    outputs = settings.outputs if outputs is None else outputs
    plan = plan_sweep(cases, outputs, settings.wrt, settings.units, settings.convert_inputs)
    metadata = plan.metadata.but(
        provenance=plan.metadata.provenance.but(config=settings.source),
        plots=[spec.model_dump(exclude_defaults=True) for spec in settings.plots],
    )
    plan = dataclasses.replace(plan, metadata=metadata)
    return settings, plan, [path, *filter(None, [source]), *settings.record_files(path.parent)]


def _check_plot(spec: PlotConfig, plan: Plan, reduction: Reduction) -> None:
    """As far as can be told before the run. Its cases are laid out only if they are few."""
    summary = reduction.summary and reduction.summary.columns
    check_columns(spec, summary or reduction.keep or plan.columns)
    check_units(spec, reduction.described(plan.metadata))
    few = plan.cases.count * len(plan.cases.inputs) <= BATCH_CELLS
    if few and reduction.keeps_every_row:
        inputs = plan.in_chosen_units(plan.inputs(0, plan.cases.count))
        units = {name: plan.metadata.column(name).unit for name in spec.where}
        where = {name: in_unit(x, units[name], None) for name, x in spec.where.items()}
        check_plot(
            spec.model_copy(update={"where": where}),
            inputs,
            plan.metadata.inputs,
            plan.result_columns,
        )


def run(
    config: str | os.PathLike[str],
    output: str | os.PathLike[str] | None = None,
    *,
    progress: bool = False,
    resume: bool = False,
    device: str = "auto",
    precision: str | None = None,
    chunk_size: int | None = None,
    client: Any = None,
    backend: str = "auto",
) -> Run:
    """Do what ``cftjax run`` does: check a config, sweep it, and write its table and plots.

    The rows go to the disk batch by batch, so a sweep of any size runs in the same memory.

    The result replaces an older file only once it is whole, and never the config or its sources.
    What is returned has the ``files`` written, the ``counts`` by status and message, and the
    ``table``, which a large run reads back only when you ask for it.

    Args:
        config: The TOML file.
        output: The result's file, in place of the config's ``output``.
        progress: Whether a run of more than a second shows a bar on standard error.
        resume: Whether to continue from what an earlier run of the same study saved.
        device, precision, chunk_size, client, backend: As for ``sweep``.
    """
    path = Path(config)
    with naming(path):
        settings, plan, sources = plan_config(path)
        reduction = plan_reduction(plan, settings)
        job = Job.of(plan, reduction, device, precision, chunk_size, backend)
        target = Path(output or path.parent / (settings.output or f"{path.stem}-results.csv"))
        tables, figures = result_files(target, plan.cases.count * reduction.keeps_every_row), []
        for number, spec in enumerate(settings.plots, start=1):
            with naming(f"plots[{number}]"):
                _check_plot(spec, plan, reduction)
                figures.append(target.parent / (spec.file or f"{target.stem}-{number}.png"))
                check_figure_name(figures[-1])
        check_writable([*tables, *figures], sources)

        with sole_writer(target):
            study = study_of(settings, job)
            if resume and (outputs := outputs_to_resume(target, study, job)) is not None:
                with unheard_warnings():
                    plan = plan_config(path, outputs)[1]
                reduction = plan_reduction(plan, settings)
                job = Job.of(plan, reduction, device, precision, chunk_size, backend)
            done = write_job(job, client, target, study, resume, progress)
            for number, (spec, file) in enumerate(
                zip(settings.plots, figures, strict=True), start=1
            ):
                with naming(f"plots[{number}] (the table is saved as {target})"):
                    table = done.table
                    if table is None:
                        needed = [*columns_of(spec), *plan.metadata.inputs]
                        table = read_table_of_results(target, needed)
                    save_figure(draw_plot(spec, table), file)
    return Run(
        files=[*tables, *figures],
        counts=counts_in(done.metadata),
        rows=done.rows,
        resumed=done.resumed,
        _metadata=done.metadata,
        _table=done.table,
    )
