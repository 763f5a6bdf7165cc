"""One output of a case, with its derivatives, as plain arrays: what fits and studies ask for."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cftjax._status import Causes, Status, remarks_among
from cftjax.analyses.declaration import CHUNK_SIZE
from cftjax.engine.compiler import SAMPLE_SIZE, Compiler, Workload
from cftjax.engine.signature import Signature, derivative_name
from cftjax.errors import warn_once

_ABSENT = Status.NO_SOLUTION, "the output does not exist for this case"


class Evaluation(NamedTuple):
    """One output over many cases, which is NaN where ``cause`` is not 0."""

    value: NDArray[np.float64]
    slopes: NDArray[np.float64]  # a row per case, and a column per input differentiated by
    cause: NDArray[np.int16]
    causes: Causes


def evaluate_output(
    compiler: Compiler, signature: Signature, inputs: Mapping[str, NDArray[Any]], usual_count: int
) -> Evaluation:
    """Compute the one output of a signature. A GPU's chunks grow to suit ``usual_count`` cases."""
    sampled = SAMPLE_SIZE * signature.points
    workload = Workload(usual_count, lambda: {x: inputs[x][:sampled] for x in signature.inputs})
    kernel = compiler.kernel(signature, workload)
    if kernel.program.backend == "llvm":  # it pads no chunk, so a short one would save nothing
        analysis = signature.case.analysis
        longest = signature._replace(size=analysis.chunk_size if analysis else CHUNK_SIZE)
        kernel = dataclasses.replace(kernel, signature=longest)
    (output,), count = signature.outputs, len(next(iter(inputs.values())))
    names = [output, *(derivative_name(output, name) for name in signature.wrt)]
    block: NDArray[Any] = np.empty((len(names), count), signature.precision)
    cause = kernel.fill(inputs, dict(zip(names, block, strict=True)), count)
    block = block.astype(np.float64, copy=False)
    for place in remarks_among(kernel.causes):
        if (remarked := cause == place).any():
            warn_once(kernel.causes[place][1])
            cause[remarked] = 0
    cause[(cause == 0) & np.isnan(block[0])] = len(kernel.causes)
    block[0, cause != 0] = np.nan
    return Evaluation(
        value=block[0], slopes=block[1:].T, cause=cause, causes=(*kernel.causes, _ABSENT)
    )
