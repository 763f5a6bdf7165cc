"""The hook by which the generic code serves an analysis that was made for a user's own subject."""

import dataclasses
from collections.abc import Mapping
from typing import Any, ClassVar


@dataclasses.dataclass(frozen=True)
class Origin:
    """What an analysis was made for, such as a section, a frame or a history of strains.

    This class serves a declared function too. A subject that needs more overrides its methods.

    Attributes:
        settings: Names that describe the subject, and that a user may mistake for inputs.
        advice: Where those are given, as the end of the sentence "storeys belongs to ...".
        own_code: Whether it runs no code of a user's, so that a config says all that it computes.
    """

    settings: tuple[str, ...] = ()
    advice: str = ""
    own_code: bool = False

    implied_inputs: ClassVar[tuple[str, ...]] = ()
    """Those that a sweep fills in by itself, and that a starter config leaves out."""
    curve_is_quantity: ClassVar[bool] = False
    """Whether the place on its curves is worth an axis, as a time is."""

    def config_tables(self) -> Mapping[str, Mapping[str, Any]]:
        """The tables by which a config describes the subject."""
        return {}

    def config_remarks(self) -> list[str]:
        """Further lines for a starter config."""
        return []

    def for_sweep(
        self, analysis: Any, inputs: dict[str, Any], has_cases: bool
    ) -> tuple[Any, dict[str, Any]]:
        """A sweep's analysis and inputs, once the subject has taken what describes it."""
        return analysis, inputs
