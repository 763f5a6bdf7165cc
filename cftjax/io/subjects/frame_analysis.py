"""``cftjax.frame_analysis``: the analyses of a frame that a user has described."""

import dataclasses
import functools
import inspect
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from cftjax.analyses.catalogue import Analysis, enter_built_in, get_analysis
from cftjax.analyses.declaration import Origin
from cftjax.analyses.frame.dynamic import history, response
from cftjax.analyses.frame.static import design, pushover
from cftjax.analyses.joint_inputs import REFERENCES
from cftjax.errors import InputError, naming, one_of
from cftjax.io.plausibility import check_plausible
from cftjax.io.subjects.frame_description import (
    FrameShape,
    fingerprint,
    parse_frame,
    parse_records,
    plain,
)
from cftjax.motions.record import Record

_KINDS = {
    "frame_design": design,
    "frame_history": history,
    "frame_pushover": pushover,
    "frame_response": response,
}
_CHUNK_SIZE = 1  # on a CPU, one frame fills a core, and a batch would wait for its slowest
_SHAPING = (
    "Storeys, bays, laws and records are set by [frame] and [records], or by cftjax.frame_analysis."
)


@dataclasses.dataclass(frozen=True, kw_only=True)
class _FrameOrigin(Origin):
    """``frame`` is like the table of a config."""

    frame: Mapping[str, Any]
    is_shaken: bool
    has_own_records: bool

    implied_inputs = ("record",)
    curve_is_quantity = True

    def config_tables(self) -> Mapping[str, Mapping[str, Any]]:
        return {"frame": self.frame}

    def config_remarks(self) -> list[str]:
        lines = ["", "# [records]  # in place of the artificial motion", '# kobe = "kobe.AT2"']
        return lines if self.is_shaken else []

    def for_sweep(
        self, analysis: Analysis, inputs: dict[str, Any], has_cases: bool
    ) -> tuple[Analysis, dict[str, Any]]:
        """The inputs may hold the frame's shape and the records themselves.

        With no word on which records to run, it runs them all.
        """
        inputs = dict(inputs)
        shape = {key: inputs.pop(key) for key in FrameShape.model_fields if key in inputs}
        given = inputs.get("record")
        each = given if isinstance(given, list | tuple) else [given]
        own = isinstance(given, Mapping) or any(isinstance(x, Record | Path) for x in each)
        if shape or own:
            if self.has_own_records:
                raise InputError(
                    "the analysis has its frame and its records already; give only their names"
                )
            analysis = frame_analysis(
                analysis.name, {**self.frame, **shape}, given if own else None
            )
        names = list(analysis.choices.get("record", ()))
        if own:
            inputs["record"] = names
        elif names:
            _refuse_file_names(each, names)
        return analysis, inputs if has_cases or len(names) < 2 else {"record": names} | inputs


def _refuse_file_names(given: Sequence[Any], names: Sequence[str]) -> None:
    for word in (x for x in given if isinstance(x, str)):
        if Path(word).suffix and word.casefold() not in map(str.casefold, names):
            advice = "read a file by cftjax.read_record, or name it under [records]"
            raise InputError(f"inputs.record: {word!r} is not one of {', '.join(names)}; {advice}")


def _analysis_of(kind: str, frame: dict[str, Any], records: dict[str, Record] | None) -> Analysis:
    description, subject = parse_frame(frame), {"frame": frame}
    function, own, outputs = _KINDS[kind](description, records)
    is_shaken = any(item.name == "record" for item in own)
    if records is not None:
        if not is_shaken:
            raise InputError(f"records: {kind} uses none")
        subject["records"] = {name: fingerprint(record) for name, record in records.items()}
    return Analysis(
        name=kind,
        function=function,
        inputs=(*description.inputs(), *own),
        outputs=tuple(outputs),
        description=f"{inspect.getdoc(function)}\n\n{_SHAPING}",
        references=REFERENCES,
        chunk_size=_CHUNK_SIZE,
        subject=subject,
        vectorised=False,
        origin=_FrameOrigin(
            settings=tuple(frame),
            advice="the frame: see [frame], or cftjax.frame_analysis",
            own_code=True,
            frame=frame,
            is_shaken=is_shaken,
            has_own_records=records is not None,
        ),
    )


@functools.lru_cache(maxsize=16)
def _remembered(kind: str, table: str, named: tuple[tuple[str, Record], ...] | None) -> Analysis:
    """The same description gives the same analysis, whose traces JAX has kept."""
    return _analysis_of(kind, json.loads(table), None if named is None else dict(named))


def frame_analysis(
    kind: str, frame: Mapping[str, Any] | None = None, records: Any = None
) -> Analysis:
    """Make an analysis of your own frame or records, to sweep, fit and study like any other.

    With no records, the one record is the artificial motion. All records are run unless ``record``
    is given. ``sweep`` also takes the five keys of ``frame``, and records, as keywords.

    Give ``roof_drift`` or ``time`` as a list or a range, and all its rows come from one run; as a
    column of ``cases``, each row would be a run of its own. Outputs by storey are numbered from the
    lowest.

    Args:
        kind: ``"frame_design"``, ``"frame_pushover"``, ``"frame_response"`` or ``"frame_history"``.
        frame: Like the ``[frame]`` of a config: ``storeys``, ``bays``, ``steel``, ``concrete`` and
            ``memory``, and lists for what differs by storey or by bay.
        records: A ``Record`` or its file, a list of them, or a mapping from names to them. The
            names are the choices of the input ``record``.
    """
    with naming("analysis"):
        one_of("analysis of a frame", kind, _KINDS)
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
    return _remembered(kind, json.dumps(table), named)


for _kind in _KINDS:
    enter_built_in(_analysis_of(_kind, parse_frame({}).shape, None))
