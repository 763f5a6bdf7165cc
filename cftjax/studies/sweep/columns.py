"""What the columns of a sweep will hold, as far as that is known before it runs."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from cftjax._status import Status
from cftjax.errors import InputError, one_of
from cftjax.io.cells import to_floats
from cftjax.studies.distributions import Floats
from cftjax.studies.sweep.planning import Plan


def labels_of(plan: Plan, name: str) -> Sequence[str]:
    """The words that a column may hold, if they are known."""
    if name == "status":
        return [status.name.lower() for status in Status]
    labels = {x.name: ("true", "false") if x.flag else x.labels for x in plan.outputs}
    return labels.get(name) or plan.analysis.choices.get(name, ())


def label_types(plan: Plan) -> dict[str, pd.CategoricalDtype]:
    """Of each column of labels, but for status and message, whose labels are those that occur."""
    kinds = plan.inputs(0, 1).dtypes.to_dict()
    kinds |= {x.name: pd.CategoricalDtype(list(x.labels)) for x in plan.outputs if x.labels}
    return {str(name): x for name, x in kinds.items() if isinstance(x, pd.CategoricalDtype)}


def compared(values: Floats) -> Floats:
    """Numbers to compare with typed ones: the 0.30000000000000004 of a range is 0.3."""
    with np.errstate(all="ignore"):
        scale = 10.0 ** np.clip(11 - np.floor(np.log10(np.abs(values))), 0, 22)
        short = np.round(values * scale) / scale
        return np.where(np.abs(short - values) <= 1e-14 * np.abs(values), short, values)


def numeric_column(plan: Plan, name: str) -> str:
    """``name``, if there is such a column and it holds numbers or flags."""
    one_of("column", name, plan.columns)
    own = plan.own_rows
    flag = any(output.flag and output.name == name for output in plan.outputs)
    words = (labels_of(plan, name) and not flag) or name == "message"
    if words or (name in own and np.isnan(to_floats(own[name], flags=True)).all()):
        raise InputError(f"the column {name!r} holds words, and not numbers")
    return name
