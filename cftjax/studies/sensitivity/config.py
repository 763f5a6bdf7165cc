"""The sensitivity study that a config describes, written to files."""

from pathlib import Path

from cftjax.engine.compiler import Compiler
from cftjax.errors import naming, noting_warnings
from cftjax.io.config.schema import SensitivityConfig
from cftjax.io.config.toml_files import read_config
from cftjax.io.files import check_writable
from cftjax.io.results.documents import document_files
from cftjax.io.results.metadata import Metadata
from cftjax.io.results.storage import write_results
from cftjax.io.subjects.requests import configured_analysis
from cftjax.plotting.figures import off_screen, save_figure
from cftjax.studies.binding import TableRequest, bind
from cftjax.studies.sensitivity.result import Sensitivity
from cftjax.studies.sensitivity.study import PROBABILITIES, SAMPLES, plan_sensitivity


@off_screen()
@noting_warnings()
def run_sensitivity(
    config: Path, output: Path | None, backend: str = "auto"
) -> tuple[Sensitivity, list[Path]]:
    """Do what ``cftjax sensitivity`` does. Returns the study and the files written."""
    with naming(config):
        given = read_config(config, SensitivityConfig)
        analysis = configured_analysis(given.analysis, given, config.parent)
        samples = SAMPLES if given.samples is None else given.samples
        cases = None if given.cases is None else config.parent / given.cases
        table_request = TableRequest(cases, given.columns, given.options)
        bound = bind(analysis, given.inputs, table_request, sampling=None, overriding=True)
        plan = plan_sensitivity(bound, given.output, given.method, samples, given.seed, given.units)
        files = document_files(config, given.result, output, plan.methods)
        check_writable(files, [config, *filter(None, [cases]), *given.record_files(config.parent)])

        result = plan.compute(Compiler(backend), given.quantiles or PROBABILITIES)
        document, table, _, *figures = files
        made = result._document.provenance.but(config=given.source)
        saved = result._document.model_copy(update={"provenance": made})
        result = Sensitivity(saved)
        result.save(document)
        rows = result.quantiles() if result.table.empty else result.table.copy()
        Metadata(columns=saved.columns, provenance=made).attach_to(rows)
        write_results(rows, table)
        for method, file in zip(plan.methods, figures, strict=True):
            save_figure(result.plot(method), file)
    return result, files
