"""The analysis that a request names, made for its own section or frame if it describes one.

The mechanics of those are imported only then.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from cftjax.core.catalogue import get_analysis
from cftjax.core.declaration import Analysis
from cftjax.errors import InputError
from cftjax.io.config.schema import Config


def configured_analysis(
    name: str, config: Config, folder: Path, by_name: Callable[[str], Analysis] = get_analysis
) -> Analysis:
    """The analysis that a config names, made for its own parts, frame or records if it has any."""
    if config.frame is None and config.records is None:
        if config.parts is None:
            return by_name(name)
        from cftjax.subjects.section_analysis import section_analysis

        return section_analysis(name, config.parts)
    if config.parts is not None:
        raise InputError("give parts, for a section, or frame and records, but not both")
    from cftjax.subjects.frame_analysis import frame_analysis
    from cftjax.subjects.frame_description import parse_records

    records = None if config.records is None else parse_records(config.records, folder)
    return frame_analysis(name, config.frame, records)


def with_shortcuts(
    analysis: Analysis, inputs: dict[str, Any], has_cases: bool
) -> tuple[Analysis, dict[str, Any]]:
    """A sweep's analysis and inputs, once a frame has taken from those what describes it."""
    if "frame" not in (analysis.subject or {}):
        return analysis, inputs
    from cftjax.subjects.frame_analysis import framed

    return framed(analysis, inputs, has_cases)
