"""Drift protocols as users give them: amplitudes, or measured histories in lists or tables."""

import hashlib
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cftjax.errors import InputError, naming, one_of
from cftjax.io.units import to_number
from cftjax.members.protocol import STANDARD_AMPLITUDES, STANDARD_CYCLES, DriftProtocol

KEYS = ("amplitudes", "cycles", "history", "mesh")
_TABLE_KEYS = ("file", "column", "unit", "options", "by")
_FINEST_MESH, _MOST_CYCLES = 4, 1000
_MOST_STEPS, _MOST_LEGS = 20_000, 40_000


class LoadingPlan(NamedTuple):
    """The protocols by name, the fineness of the model, and what results store of both."""

    protocols: dict[str, DriftProtocol]
    mesh: int
    described: dict[str, Any]


def _whole(value: Any, most: int) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or not 1 <= value <= most:
        raise InputError(f"expected a whole number from 1 to {most}, not {repr(value)[:60]}")
    return int(value)


def _drifts(given: Any) -> NDArray[np.float64]:
    """From numbers, or from text such as "2 %"."""
    each = np.atleast_1d(np.asarray(given, object))
    if each.ndim != 1 or not each.size:
        raise InputError(f"expected a flat list of drifts, not an array of shape {each.shape}")
    drifts = np.array([to_number(x, "") for x in each])
    for place in np.flatnonzero(~np.isfinite(drifts))[:1]:
        raise InputError(f"point {place} is missing or not a finite number")
    if not drifts.any():
        raise InputError("every drift is zero")
    return drifts


def _from_table(entry: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """One history from a column of a table, or one for each value of the column ``by``."""
    from cftjax.io.tables.reader import read_table

    for key in entry:
        one_of("key", key, _TABLE_KEYS)
    if not isinstance(entry.get("file"), str | os.PathLike):
        raise InputError('expected a file, as in { file = "test.csv", column = "drift" }')
    column = {"column": "drift"} | {key: entry[key] for key in ("column", "unit") if key in entry}
    table = read_table(folder / entry["file"], {"drift": column}, entry.get("options"))
    if "by" not in entry:
        return {"history": table["drift"]}
    groups = table.groupby(one_of("column", entry["by"], map(str, table.columns)), sort=False)
    return {str(name): rows["drift"] for name, rows in groups}


def _histories(given: Any, folder: Path) -> dict[str, NDArray[np.float64]]:
    if isinstance(given, str | os.PathLike):
        given = {"file": given}
    if not isinstance(given, Mapping):
        return {"history": _drifts(given)}
    named = _from_table(given, folder) if "file" in given else given
    if not named:
        raise InputError("none is given")
    histories = {}
    for name, each in named.items():
        with naming(name if len(named) > 1 else None):
            histories[str(name)] = _drifts(each)
    return histories


def _of_amplitudes(given: Mapping[str, Any], mesh: int) -> tuple[DriftProtocol, dict[str, Any]]:
    with naming("amplitudes"):
        amplitudes = _drifts(given.get("amplitudes", STANDARD_AMPLITUDES))
        if not (amplitudes > 0).all():
            raise InputError("each must be positive; for any other path, give history")
    with naming("cycles"):
        asked = np.atleast_1d(np.asarray(given.get("cycles", STANDARD_CYCLES), object))
        cycles = [_whole(x, _MOST_CYCLES) for x in asked]
        if len(cycles) not in (1, len(amplitudes)):
            raise InputError(
                f"expected one number, or one for each of {len(amplitudes)} amplitudes"
            )
    described = {"amplitudes": amplitudes.tolist(), "cycles": cycles if cycles[1:] else cycles[0]}
    return DriftProtocol.of_cycles(amplitudes.tolist(), cycles, mesh), described


def plan_loading(given: Mapping[str, Any], folder: Path = Path()) -> LoadingPlan:
    """Check a table like the ``[protocol]`` of a config."""
    for key in given:
        one_of("key", key, KEYS)
    with naming("mesh"):
        mesh = _whole(given.get("mesh", 1), _FINEST_MESH)
    if "history" not in given:
        protocol, described = _of_amplitudes(given, mesh)
        protocols = {"cycles": protocol}
    elif {"amplitudes", "cycles"} & {*given}:
        raise InputError("give amplitudes and cycles, or a history, but not both")
    else:
        with naming("history"):
            histories = _histories(given["history"], folder)
        protocols = {
            k: DriftProtocol.through(x, is_measured=True, mesh=mesh) for k, x in histories.items()
        }
        digests = {k: hashlib.sha256(x.tobytes()).hexdigest() for k, x in histories.items()}
        described = {
            "history": {k: {"points": len(x), "sha256": digests[k]} for k, x in histories.items()}
        }
    if (steps := max(x.count for x in protocols.values())) > _MOST_STEPS:
        raise InputError(f"it takes {steps:,} steps, and the limit is {_MOST_STEPS:,}")
    if sum(len(x.steps) for x in protocols.values()) > _MOST_LEGS:
        raise InputError(f"the histories have over {_MOST_LEGS:,} reversals; run fewer at a time")
    return LoadingPlan(protocols=protocols, mesh=mesh, described=described | {"mesh": mesh})
