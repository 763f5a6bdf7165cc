"""``cftjax.frame_analysis``: the analyses of a frame that a user has described."""

import functools
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cftjax.analyses.frame.kinds import KINDS, analysis_of
from cftjax.cases.plausibility import check_plausible
from cftjax.core.catalogue import get_analysis
from cftjax.core.declaration import Analysis
from cftjax.errors import InputError, naming, one_of
from cftjax.motions.record import Record
from cftjax.subjects.frame_description import (
    FrameShape,
    fingerprint,
    parse_frame,
    parse_records,
    plain,
)


@functools.lru_cache(maxsize=16)
def _made(kind: str, table: str, named: tuple[tuple[str, Record], ...] | None) -> Analysis:
    frame, records = json.loads(table), None if named is None else dict(named)
    description = parse_frame(frame)
    subject = {"frame": frame}
    if records is not None:
        subject["records"] = {name: fingerprint(record) for name, record in records.items()}
    return analysis_of(kind, description, records, subject)


def frame_analysis(
    kind: str, frame: Mapping[str, Any] | None = None, records: Any = None
) -> Analysis:
    """Make an analysis of your own frame or records, to sweep, fit and study like any other.

    Args:
        kind: ``"frame_design"``, ``"frame_pushover"``, ``"frame_response"`` or ``"frame_history"``.
        frame: Like the ``[frame]`` of a config: ``storeys``, ``bays``, ``steel``, ``concrete`` and
            ``memory``, and lists for what differs by storey or by bay.
        records: A ``Record`` or its file, a list of them, or a mapping from names to them. The
            names are the choices of the input ``record``.
    """
    with naming("analysis"):
        one_of("analysis of a frame", kind, KINDS)
    with naming("frame"):
        if not isinstance(frame, Mapping | None):
            raise InputError(
                f"expected a mapping such as {{'storeys': 12}}, not {repr(frame)[:80]}"
            )
        table = {key: plain(value) for key, value in (frame or {}).items()}
        description = parse_frame(table)
    table, usual = description.shape | table, get_analysis(kind)
    numbers = {k: [x for x in each if not callable(x)] for k, each in description.lists.items()}
    check_plausible(usual, numbers)
    named = None if records is None else tuple(parse_records(records).items())
    if named is None and usual.subject == {"frame": table}:
        return usual
    return _made(kind, json.dumps(table), named)


def framed(
    analysis: Analysis, inputs: Mapping[str, Any], has_cases: bool
) -> tuple[Analysis, dict[str, Any]]:
    """A frame's analysis and its inputs, where those may hold its shape and the records themselves.

    With no word on which records to run, it runs them all.
    """
    inputs, subject = dict(inputs), analysis.subject or {}
    shape = {key: inputs.pop(key) for key in FrameShape.model_fields if key in inputs}
    given = inputs.get("record")
    each = given if isinstance(given, list | tuple) else [given]
    own = isinstance(given, Mapping) or any(isinstance(x, Record | Path) for x in each)
    if shape or own:
        if "records" in subject:
            raise InputError(
                "the analysis has its frame and its records already; give only their names"
            )
        records = inputs["record"] if own else None
        analysis = frame_analysis(analysis.name, subject["frame"] | shape, records)
    names = list(analysis.choices.get("record", ()))
    if own:
        inputs["record"] = names
    for word in (x for x in each if names and not own and isinstance(x, str)):
        if Path(word).suffix and word.casefold() not in map(str.casefold, names):
            advice = "read a file by cftjax.read_record, or name it under [records]"
            raise InputError(f"inputs.record: {word!r} is not one of {', '.join(names)}; {advice}")
    return analysis, inputs if has_cases or len(names) < 2 else {"record": names} | inputs
