"""Built-in declarations from the cache, so that a sweep with a kept kernel imports no JAX.

Importing JAX takes longer than most sweeps. Until it is imported, the mechanics are not either, so
nobody can have changed them: they have the fingerprint that they had after an earlier fresh import.
"""

import dataclasses
import sys
from typing import Any

from cftjax.analyses.catalogue import (
    Analysis,
    BuiltInFunction,
    built_in,
    get_analysis,
    names_built_in,
)
from cftjax.engine import cache
from cftjax.engine.fingerprints import Fingerprint, fingerprint_of
from cftjax.engine.signature import AnalysisCase, Case
from cftjax.engine.workers import collector_paused


@dataclasses.dataclass(frozen=True)
class _Recalled(BuiltInFunction):
    fresh: Fingerprint


def analysis_to_sweep(analysis: Any) -> Analysis:
    """As ``get_analysis``, but its function may import the mechanics only when it is called."""
    if "jax" in sys.modules or not names_built_in(analysis):
        return get_analysis(analysis)
    key = cache.key_of("declaration", analysis)
    if recalled := cache.load(key):
        return recalled
    with collector_paused():
        declared = built_in(analysis)
    if (fresh := fingerprint_of(AnalysisCase(declared))) and fresh.is_own:
        cache.save(key, dataclasses.replace(declared, function=_Recalled(analysis, fresh)))
    return declared


def identified(case: Case) -> Fingerprint | None:
    """The fingerprint of a case, which is the same for a recalled analysis as for the real one."""
    if type(case) is AnalysisCase and isinstance(function := case.analysis.function, _Recalled):
        if "jax" not in sys.modules and not case.left_blank:
            return function.fresh
        case = AnalysisCase(built_in(function.name), case.left_blank)
    return fingerprint_of(case)
