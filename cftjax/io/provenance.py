"""What a result was made from and with."""

from collections.abc import Mapping
from typing import Any

from cftjax.engine.release import versions
from cftjax.engine.signature import working_dtype
from cftjax.errors import warnings_so_far


def provenance(
    seed: int | None, table: dict[str, Any] | None, used: Mapping[str, str | None]
) -> dict[str, Any]:
    """The libraries and precision of this process, with the run's kernels, seed and table."""
    return {
        "libraries": dict(versions()),
        "precision": working_dtype().name,
        **used,
        "seed": seed,
        "table": table or None,
        "config": None,
        "warnings": warnings_so_far(),
    }
