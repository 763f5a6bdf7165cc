"""What the columns of a sweep will hold, as far as that is known before it runs."""

from collections.abc import Sequence

import numpy as np

from cftjax.errors import InputError
from cftjax.io.cells import to_floats
from cftjax.solvers import Status
from cftjax.study.planning import Plan


def labels_of(plan: Plan, name: str) -> Sequence[str]:
    """The words that a column may hold, if they are known."""
    if name == "status":
        return [status.name.lower() for status in Status]
    labels = {x.name: ("true", "false") if x.flag else x.labels for x in plan.outputs}
    return labels.get(name) or plan.analysis.choices.get(name, ())


def numeric_column(plan: Plan, name: str) -> str:
    """``name``, if that column holds numbers or flags."""
    own = plan.cases.own_rows.rename(columns=plan.renamed)
    flag = any(output.flag and output.name == name for output in plan.outputs)
    words = (labels_of(plan, name) and not flag) or name == "message"
    if words or (name in own and np.isnan(to_floats(own[name], flags=True)).all()):
        raise InputError(f"the column {name!r} holds words, and not numbers")
    return name
