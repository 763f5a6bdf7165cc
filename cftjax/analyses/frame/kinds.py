"""The analyses of a plane frame. Each is made for one description, and one set of records."""

import inspect
from collections.abc import Mapping
from typing import Any

from cftjax.analyses.frame.dynamic import history, response
from cftjax.analyses.frame.inputs import Description
from cftjax.analyses.frame.instants import Records
from cftjax.analyses.frame.static import design, pushover
from cftjax.analyses.joint_inputs import REFERENCES
from cftjax.core.catalogue import enter_built_in
from cftjax.core.declaration import Analysis
from cftjax.errors import InputError

_CHUNK_SIZE = 1  # on a CPU, one frame fills a core, and a batch would wait for its slowest
_SHAPING = (
    "Storeys, bays, laws and records are set by [frame] and [records], or by cftjax.frame_analysis."
)


KINDS = {
    "frame_design": design,
    "frame_history": history,
    "frame_pushover": pushover,
    "frame_response": response,
}


def analysis_of(
    kind: str, frame: Description, records: Records, subject: Mapping[str, Any]
) -> Analysis:
    """One of ``KINDS``. ``subject`` says in plain data what it is made for."""
    function, own, outputs = KINDS[kind](frame, records)
    if records is not None and not any(x.name == "record" for x in own):
        raise InputError(f"records: {kind} uses none")
    inputs, description = (*frame.inputs(), *own), f"{inspect.getdoc(function)}\n\n{_SHAPING}"
    return Analysis(
        kind,
        function,
        inputs,
        tuple(outputs),
        description,
        REFERENCES,
        _CHUNK_SIZE,
        subject=subject,
        vectorised=False,
    )


for _kind in KINDS:
    enter_built_in(analysis_of(_kind, Description(), None, {"frame": Description().shape}))
