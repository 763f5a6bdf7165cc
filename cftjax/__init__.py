"""cftjax: differentiable sweeps of steel-concrete composite members."""

import importlib
import os
import sys
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

# float64 is switched on without importing JAX, which would take most of a second.
if "JAX_ENABLE_X64" not in os.environ:
    os.environ["JAX_ENABLE_X64"] = "1"
    if "jax" in sys.modules:
        sys.modules["jax"].config.update("jax_enable_x64", True)

# Every public name is imported on first use.
_MODULES = {
    "Analysis": "analyses.declaration",
    "Check": "solvers",
    "Choice": "analyses.choice",
    "Fit": "study.fitting.result",
    "Input": "analyses.declaration",
    "InputError": "errors",
    "InputWarning": "errors",
    "LogNormal": "study.sampling",
    "Normal": "study.sampling",
    "Output": "analyses.declaration",
    "Record": "motions.record",
    "Sensitivity": "study.sensitivities.result",
    "Status": "solvers",
    "Uniform": "study.sampling",
    "artificial_record": "motions.artificial",
    "cyclic_analysis": "analyses.cyclic",
    "declare": "analyses.catalogue",
    "fit": "study.fitting.calibrate",
    "frame_analysis": "study.framed",
    "get_analysis": "analyses.catalogue",
    "list_analyses": "analyses.catalogue",
    "load_fit": "study.fitting.result",
    "load_sensitivity": "study.sensitivities.result",
    "plot": "study.plots",
    "plot_section": "study.section_plot",
    "run": "study.configured",
    "section_analysis": "study.composed",
    "sensitivity": "study.sensitivities.study",
    "specimens": "io.specimens",
    "sweep": "study.sweeps",
    "read_record": "io.records",
    "read_results": "study.stored",
    "read_table": "io.tables.reader",
    "report": "study.reports.writing",
    "write_results": "io.results",
}
_SUBPACKAGES = ("materials", "sections", "solvers")

if TYPE_CHECKING:
    from cftjax.analyses.catalogue import declare, get_analysis, list_analyses
    from cftjax.analyses.choice import Choice
    from cftjax.analyses.cyclic import cyclic_analysis
    from cftjax.analyses.declaration import Analysis, Input, Output
    from cftjax.errors import InputError, InputWarning
    from cftjax.io.records import read_record
    from cftjax.io.results import write_results
    from cftjax.io.specimens import specimens
    from cftjax.io.tables.reader import read_table
    from cftjax.motions.artificial import artificial_record
    from cftjax.motions.record import Record
    from cftjax.solvers import Check, Status
    from cftjax.study.composed import section_analysis
    from cftjax.study.configured import run
    from cftjax.study.fitting.calibrate import fit
    from cftjax.study.fitting.result import Fit, load_fit
    from cftjax.study.framed import frame_analysis
    from cftjax.study.plots import plot
    from cftjax.study.reports.writing import report
    from cftjax.study.sampling import LogNormal, Normal, Uniform
    from cftjax.study.section_plot import plot_section
    from cftjax.study.sensitivities.result import Sensitivity, load_sensitivity
    from cftjax.study.sensitivities.study import sensitivity
    from cftjax.study.stored import read_results
    from cftjax.study.sweeps import sweep

__all__ = [
    "Analysis",
    "Check",
    "Choice",
    "Fit",
    "Input",
    "InputError",
    "InputWarning",
    "LogNormal",
    "Normal",
    "Output",
    "Record",
    "Sensitivity",
    "Status",
    "Uniform",
    "artificial_record",
    "cyclic_analysis",
    "declare",
    "fit",
    "frame_analysis",
    "get_analysis",
    "list_analyses",
    "load_fit",
    "load_sensitivity",
    "plot",
    "plot_section",
    "read_record",
    "read_results",
    "read_table",
    "report",
    "run",
    "section_analysis",
    "sensitivity",
    "specimens",
    "sweep",
    "write_results",
]


def __getattr__(name: str) -> Any:
    if name in _SUBPACKAGES:
        return importlib.import_module(f"cftjax.{name}")
    if name not in _MODULES:
        raise AttributeError(f"module 'cftjax' has no attribute {name!r}")
    return getattr(importlib.import_module(f"cftjax.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, *_SUBPACKAGES, "__version__"]
