"""The fragility study that a config describes, written to files."""

from pathlib import Path
from typing import Any, Literal

import pandas as pd

from cftjax.errors import InputError, naming, noting_warnings, some_of, warn
from cftjax.io.config.schema import Config, Names
from cftjax.io.config.toml_files import read_config
from cftjax.io.files import check_writable
from cftjax.io.results.metadata import FragilityStudy, Metadata
from cftjax.io.results.storage import result_files, write_results
from cftjax.io.tables.reader import read_table
from cftjax.plotting.figures import off_screen, save_figure
from cftjax.plotting.reliability_plots import MOST_CURVES, intensity_unit, plot_fragility
from cftjax.studies.fragility.capacities import parse_limit
from cftjax.studies.fragility.study import confidence_level, fragility
from cftjax.studies.sweep.config import plan_config
from cftjax.studies.sweep.in_memory import table_of
from cftjax.studies.sweep.jobs import Job
from cftjax.studies.sweep.reduction import plan_reduction

_OF_A_SWEEP = ("parts", "frame", "records", "protocol")
_OF_A_TABLE = {"columns", "options"}
_ARGUMENTS = {"limit", "intensity", "record", "by", "collapse", "unsolved", "level"}


class FragilityConfig(Config):
    """A config for ``cftjax fragility``. Keys left out take the defaults of the function.

    Attributes:
        data: A table's file; or a sweep's config, which is run and saved as
            ``NAME-results-sweep.csv``, for other limits to use. Run a long sweep by ``cftjax run``,
            which can resume.
        output: The result's ``.csv``, ``.parquet`` or ``.xlsx`` file; by default
            ``NAME-results.csv`` beside ``NAME.toml``.
        units: The intensity's unit in the plot and the report, such as ``["g"]``.
    """

    command = "fragility"
    data: str
    limit: str
    intensity: str
    record: Names = ["record"]  # noqa: RUF012
    by: Names | None = None
    collapse: str | None = None
    unsolved: Literal["unknown", "reached"] | None = None
    level: float = 0.95
    output: str | None = None
    units: Any = None


def _check_before_running(settings: FragilityConfig, columns: list[str], sweep: Metadata) -> None:
    """A slip in a name should not wait for the end of a long sweep."""
    confidence_level(settings.level)
    with naming("limit"):
        parse_limit(settings.limit, columns)
    for key in ("intensity", "record", "by", "collapse"):
        with naming(key):
            some_of("column", getattr(settings, key) or (), columns)
    intensity_unit(settings.intensity, pd.Series([1.0]), sweep, settings.units)


def _swept(
    settings: FragilityConfig, config: Path, files: list[Path], backend: str
) -> tuple[pd.DataFrame, list[Path]]:
    """Run the sweep. Its table is saved beside the result, for other limits to use."""
    path, target = config.parent / settings.data, files[0]
    if settings.model_fields_set & _OF_A_TABLE:
        raise InputError("columns and options say how to read a table, and data is a config")
    with naming("data"), naming(path):
        sweep, plan, sources = plan_config(path)
        reduction = plan_reduction(plan, sweep)
        if reduction.summary:
            raise InputError("summary: a fragility curve needs the sweep's rows themselves")
        job = Job.of(plan, reduction, backend=backend)
    _check_before_running(settings, [*(reduction.keep or plan.columns)], plan.metadata)
    saved = result_files(target.with_stem(f"{target.stem}-sweep"), plan.cases.count)
    check_writable([*files, *saved], [config, *sources])
    table = table_of(job, progress=True)
    write_results(table, saved[0])
    return table, saved


def _data(
    settings: FragilityConfig, config: Path, files: list[Path], backend: str
) -> tuple[pd.DataFrame | Path, list[Path]]:
    """The table or its file, and any files that were written on the way."""
    path = config.parent / settings.data
    if path.suffix.lower() == ".toml":
        return _swept(settings, config, files, backend)
    check_writable(files, [config, path])
    if settings.model_fields_set & _OF_A_TABLE:
        reading = settings.model_dump(include=_OF_A_TABLE, exclude_unset=True)
        return read_table(path, **reading), []
    return path, []


@off_screen()
@noting_warnings()
def run_fragility(
    config: Path, output: Path | None, backend: str = "auto"
) -> tuple[pd.DataFrame, list[Path]]:
    """Do what ``cftjax fragility`` does. Returns the table and the files written."""
    with naming(config):
        settings = read_config(config, FragilityConfig)
        for key in (key for key in _OF_A_SWEEP if getattr(settings, key) is not None):
            raise InputError(f"{key}: belongs in the config of the sweep, which data names")
        target = output or config.parent / (settings.output or f"{config.stem}-results.csv")
        files = [*result_files(target, 0), picture := target.with_suffix(".png")]
        data, saved = _data(settings, config, files, backend)
        with naming(f"data (the sweep is saved as {saved[0]})" if saved else None):
            table = fragility(data, **settings.model_dump(include=_ARGUMENTS))

        study, metadata = FragilityStudy.of(table), Metadata.of(table)
        metadata.but(
            design=study.model_copy(update={"units": settings.units}).model_dump(),
            provenance=metadata.provenance.but(config=settings.source),
        ).attach_to(table)
        figure = plot_fragility(table[table["curve"] <= MOST_CURVES])
        write_results(table, target)
        save_figure(figure, picture)
        if len(study.bands) > MOST_CURVES:
            warn(f"{picture.name} shows the first {MOST_CURVES} of {len(study.bands):,} curves")
    return table, [*files, *saved]
