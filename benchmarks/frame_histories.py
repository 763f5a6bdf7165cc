"""Earthquake histories per second: cftjax.sweep beside OpenSeesPy, and how the cost grows.

The frames have 6 storeys and 3 bays, and take 3,000 steps at a PGV of 100 kine. Without a record's
file, they meet the artificial motion. For the growth: python -m benchmarks.frame_histories [RECORD]
"""

import functools
import sys
from collections.abc import Iterator

import numpy as np
import pandas as pd

import cftjax
from benchmarks.opensees_frame import LAWS, FramePeer, storeys_of
from benchmarks.timing import Ratio, in_turn, note, seconds
from cftjax.engine.compiler import Compiler
from cftjax.engine.signature import AnalysisCase, Signature, working_dtype

GRID = {"span": [6000, 8000, 10000, 12000], "alpha": [0.8, 1.0, 1.2, 1.3, 1.5, 2.0]}
SHARED = [0, 9, 23]  # the frames that the peer runs
DT, STEPS = 0.01, 3000


def _motion(file: str | None) -> cftjax.Record:
    return (cftjax.read_record(file) if file else cftjax.artificial_record()).scaled(pgv=1000)


def ratios(file: str | None) -> Iterator[Ratio]:
    """With the same laws on both sides."""
    record = _motion(file)
    designs = cftjax.sweep("frame_design", **LAWS, **GRID).iloc[SHARED]
    ours = functools.partial(cftjax.sweep, "frame_response", record=record, duration=DT * STEPS)
    compiling = seconds(lambda: ours(**LAWS, alpha=np.nan))
    found: dict[str, pd.DataFrame | np.ndarray] = {}

    def theirs() -> None:
        peers = (FramePeer(storeys_of(x, 6), span=x.span) for _, x in designs.iterrows())
        found["theirs"] = np.array(
            [x.peak_drifts(record.acceleration, record.dt, DT, STEPS) for x in peers]
        )

    ours(alpha=np.nan)
    times = in_turn(
        theirs, lambda: found.update(ours=ours(**LAWS, **GRID)), lambda: ours(**GRID), rounds=3
    )
    table, count = found["ours"], len(found["ours"])
    gap = np.abs(table.filter(regex=r"^drift_\d").iloc[SHARED] / found["theirs"] - 1).to_numpy()
    each = np.median(times, axis=1) / [len(SHARED), count, count]
    note(f"{count} frames: {table.status.value_counts().to_dict()}; {compiling:.0f} s to compile")
    note(f"OpenSeesPy {each[0]:.1f} s a history, with peak drifts within {gap.max():.2%}")
    note(f"cftjax, the same laws, {each[1]:.2f} s; with its default laws {each[2]:.2f} s")
    yield Ratio("frame histories", "OpenSeesPy", len(SHARED) / times[0], count / times[1])


def growth(record: cftjax.Record) -> None:
    """Print the time of one history against storeys and steps, and the cost of derivatives."""
    one = functools.partial(cftjax.sweep, "frame_response", record=record, duration=DT * STEPS)
    runs = {f"{n} storeys": functools.partial(one, storeys=n) for n in (6, 12, 24)}
    runs |= {f"{k * STEPS:,} steps": functools.partial(one, dt=DT / k) for k in (2, 4)}
    runs["two derivatives"] = functools.partial(one, wrt=["alpha", "fy"])
    for name, run in runs.items():
        note(f"{name}: the first run takes {seconds(run):.0f} s")
    times = np.median(in_turn(*runs.values(), rounds=3), axis=1)
    for name, time in zip(runs, times, strict=True):
        note(f"{name}: {time:.2f} s, {time / times[0]:.1f} times the first")

    analysis = cftjax.frame_analysis("frame_response", records=record)
    names = tuple(analysis.with_defaults({"duration": 1}))
    outputs = tuple(x.name for x in analysis.outputs if x.name not in names)
    for wrt in ((), ("alpha", "fy")):
        kernel = Compiler().kernel(
            Signature(AnalysisCase(analysis), names, outputs, wrt, 1, working_dtype())
        )
        megabytes = kernel.program.memory / 1e6
        note(f"memory with {len(wrt)} derivatives, for any steps: {megabytes:.1f} MB")


if __name__ == "__main__":
    growth(_motion(sys.argv[1] if sys.argv[1:] else None))
