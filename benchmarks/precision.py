"""What float32 loses in each built-in analysis, over random cases of usual sizes.

Usage: python -m benchmarks.precision [ANALYSIS ...]

It prints the rows of the table in docs/reference/large-runs.md.
"""

import multiprocessing
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
import pandas as pd

import cftjax
from benchmarks import pier_sweep, studies
from cftjax.analyses.catalogue import built_in_analyses
from cftjax.engine.compiler import Compiler
from cftjax.io.config.schema import ReductionConfig
from cftjax.studies.binding import bind
from cftjax.studies.open_table import TableRequest
from cftjax.studies.sweep.jobs import Job
from cftjax.studies.sweep.plan import plan_sweep
from cftjax.studies.sweep.precision import loss_of
from cftjax.studies.sweep.reduction import plan_reduction
from cftjax.studies.sweep.running import table_of


def _near_examples(analysis: cftjax.Analysis, count: int) -> pd.DataFrame:
    """Each input that has an example, anywhere in its range, or within a fifth of its value."""
    generator, columns = np.random.default_rng(0), dict[str, Any]()
    for item in (item for item in analysis.inputs if item.example is not None):
        values = item.example
        if item.choices:
            columns[item.name] = generator.choice(item.choices, count)
        elif isinstance(values, dict):
            columns[item.name] = generator.uniform(values["start"], values["stop"], count)
        else:
            low, high = np.min(values), np.max(values)
            columns[item.name] = generator.uniform(0.8 * low, 1.2 * high, count)
    return pd.DataFrame(columns)


def usual_cases(analysis: cftjax.Analysis, count: int) -> pd.DataFrame:
    """Those of the benchmarks, where there is one."""
    uniform, name = np.random.default_rng(1).uniform, analysis.name
    if name == "pier_strength":
        return pier_sweep.random_piers(count)
    if name in ("cft_superposed_strain", "girder_strength"):
        girder = name == "girder_strength"
        cases = studies.uniform_cases(studies.GIRDERS if girder else studies.SECTIONS, count)
        return cases.assign(**studies.GIRDER) if girder else cases
    cases = _near_examples(analysis, count)
    if not name.startswith("cft_"):
        return cases
    tubes = studies.random_members(count)
    tubes["M"] = uniform(0, 1.5, count) * tubes.fy * tubes.t * tubes.D**2
    return cases.assign(**{x.name: tubes[x.name] for x in analysis.inputs if x.name in tubes})


def table_in(precision: str, name: str) -> pd.DataFrame:
    """The usual cases, computed where a sweep would refuse to."""
    analysis = cftjax.get_analysis(name)
    count = {1: 12, 8: 96, 16: 200}.get(analysis.chunk_size, 8000)
    plan = plan_sweep(bind(analysis, {}, TableRequest(usual_cases(analysis, count))))
    job = Job(
        plan,
        plan_reduction(plan, ReductionConfig()),
        Compiler("auto"),
        np.dtype(precision),
        None,
        False,
    )
    return table_of(job)


def _percent(share: float) -> str:
    return f"{float(f'{100 * share:.2g}'):g} %"


def row_of(name: str) -> str:
    """The errors of the column that loses most."""
    # A frame can be traced in float32 only by a JAX that was imported so.
    os.environ["JAX_ENABLE_X64"] = "0"
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        single = pool.submit(table_in, "float32", name)
        double = table_in("float64", name)
        tables = single.result(), double
    outputs = double.attrs["cftjax"]["outputs"]
    numbers = [name for name in outputs if double[name].dtype == float]
    words = [name for name in (*outputs, "status") if name not in numbers]
    loss, other = loss_of(*tables, numbers), loss_of(*tables, words).share
    median, most = (loss.errors.quantile(x, interpolation="higher") for x in (0.5, 0.99))
    figures = f"{median:.0e} | {most:.0e} | {_percent(loss.share)} | {_percent(other)}"
    return f"| `{name}` | {len(double):,} | `{loss.column}` | {figures} |"


if __name__ == "__main__":
    for each in sys.argv[1:] or [analysis.name for analysis in built_in_analyses()]:
        print(row_of(each), flush=True)
