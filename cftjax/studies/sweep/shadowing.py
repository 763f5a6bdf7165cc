"""An analysis may have an input named ``backend``. That keyword is then the input."""

import functools
from collections.abc import Callable, Mapping
from typing import Any, TypeVar, cast

from cftjax.analyses.catalogue import get_analysis, names_built_in

_Study = TypeVar("_Study", bound=Callable[..., Any])
_OPTION = "backend"
_INPUT = "the input backend"  # no input can be named so


def sparing_inputs_named_backend(study: _Study) -> _Study:
    """Hand such an input to a study under another name, in its place among the others."""

    @functools.wraps(study)
    def spared(analysis: Any, /, **keywords: Any) -> Any:
        shadowed = (
            _OPTION in keywords
            and not names_built_in(analysis)
            and any(item.name == _OPTION for item in get_analysis(analysis).inputs)
        )
        if shadowed:
            keywords = {_INPUT if name == _OPTION else name: x for name, x in keywords.items()}
        return study(analysis, **keywords)

    return cast(_Study, spared)


def inputs_restored(inputs: Mapping[str, Any]) -> dict[str, Any]:
    """Each under its own name again."""
    return {_OPTION if name == _INPUT else name: value for name, value in inputs.items()}
