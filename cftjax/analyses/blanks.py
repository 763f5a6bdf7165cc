"""A case in which an input that has no fixed default may be left blank."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax.numpy as jnp

from cftjax.analyses.analysis import Analysis
from cftjax.analyses.evaluation import Outcome, evaluate
from cftjax.solvers.batches import choose


def evaluate_with_blanks(
    analysis: Analysis, inputs: Mapping[str, Any], blank: Sequence[str]
) -> Outcome:
    """As ``evaluate``, but where one of the inputs in ``blank`` is NaN, it is not given.

    The analysis learns that an input is left out while it is traced, so it runs both ways.
    """
    if not blank:
        return evaluate(analysis, inputs)
    name, *others = blank
    given = evaluate_with_blanks(analysis, inputs, others)
    rest = {other: value for other, value in inputs.items() if other != name}
    left_out = evaluate_with_blanks(analysis, rest, others)
    later_cause = jnp.where(left_out.cause == 0, 0, left_out.cause + len(given.causes))
    values, cause = choose(
        jnp.isnan(inputs[name]), (left_out.values, later_cause), (given.values, given.cause)
    )
    return Outcome(values=values, cause=cause, causes=(*given.causes, *left_out.causes))
