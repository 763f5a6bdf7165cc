"""The sensitivity study that a config describes, written to files."""

from pathlib import Path

from cftjax.analyses.catalogue import get_analysis
from cftjax.errors import naming
from cftjax.io.config import SensitivityConfig, read_config
from cftjax.io.documents import document_files
from cftjax.io.files import check_writable
from cftjax.io.results import write_csv
from cftjax.study.figures import save_figure
from cftjax.study.sensitivities.result import Sensitivity
from cftjax.study.sensitivities.study import PROBABILITIES, SAMPLES, plan_sensitivity


def run_sensitivity(config: Path, output: Path | None) -> tuple[Sensitivity, list[Path]]:
    """Do what ``cftjax sensitivity`` does. Returns the study and the files written."""
    with naming(config):
        given = read_config(config, SensitivityConfig)
        analysis = get_analysis(given.analysis)
        samples = SAMPLES if given.samples is None else given.samples
        plan = plan_sensitivity(
            analysis, given.output, given.inputs, given.method, samples, given.seed
        )
        document, table, *figures = files = document_files(
            config, given.result, output, plan.methods
        )
        check_writable(files, [config])

        result = plan.compute(given.quantiles or PROBABILITIES)
        result.save(document)
        rows = result.quantiles() if result.table.empty else result.table
        write_csv(rows.reset_index(), table)
        for method, file in zip(plan.methods, figures, strict=True):
            save_figure(result.plot(method), file)
    return result, files
