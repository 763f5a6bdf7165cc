"""What the analyses of a frame have in common."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array

from cftjax.analyses.declaration import Input, Output
from cftjax.analyses.evaluation import Result
from cftjax.frames.measures import Gauges
from cftjax.frames.stepping import Progress, between
from cftjax.members.joint import ULTIMATE_OPENING
from cftjax.motions.record import Record

Records: TypeAlias = Mapping[str, Record] | None
"""By name. ``None`` stands for the artificial motion, which is made only when it is needed."""


class FrameKind(NamedTuple):
    """An analysis, but for the inputs that describe the frame."""

    function: Callable[..., Result]
    inputs: Sequence[Input]
    outputs: Sequence[Output]


def instant(gauges: Gauges, run: Progress) -> dict[str, Array]:
    """All that is reported of a run as it stands."""
    peak = {"opened": run.tally.peaks.joint_deformation.max(), "ground": run.state.x.factor}
    return gauges.summary(gauges.read(run.state), run.tally, run.state) | peak


def between_instants(instants: dict[str, Array], place: Array) -> dict[str, Any]:
    """Between two instants that were read."""
    values = jax.tree.map(lambda x: between(x, place), instants)
    storey = between(instants["storey_max"], jnp.round(place))
    return values | {"storey_max": storey, "in_range": values["opened"] <= ULTIMATE_OPENING}
