"""What a result was made from and with."""

from collections.abc import Mapping
from typing import Any

from cftjax.engine.release import versions
from cftjax.engine.signature import working_dtype
from cftjax.errors import warnings_so_far


def provenance(
    seed: int | None,
    table: dict[str, Any] | None,
    unread: Mapping[str, Any],
    used: Mapping[str, str | None],
) -> dict[str, Any]:
    """The libraries and precision of this process, with the run's kernels, seed and table.

    ``unread`` names the inputs that the table did not supply, and its columns that were not used.
    """
    return {
        "libraries": dict(versions()),
        "precision": working_dtype().name,
        **used,
        "seed": seed,
        "table": table or None,
        **unread,
        "config": None,
        "warnings": warnings_so_far(),
    }
