"""Time and memory to read a table at two lengths: cftjax.read_table beside pandas.

pandas is told the file's form, and converts no units."""

import concurrent.futures
import functools
import multiprocessing
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import cftjax
from benchmarks.timing import Ratio, note, seconds

LENGTHS = (100_000, 1_000_000)
FORM = {"sep": ";", "decimal": ",", "encoding": "cp932"}


def write(path: Path, rows: int) -> None:
    """A name, four quantities and a column of units. CSV is in Shift-JIS, with decimal commas."""
    generator = np.random.default_rng(0)
    sizes = {name: generator.uniform(5, 500, rows).round(2) for name in ("D [cm]", "t", "fc", "fy")}
    names = [f"試験体{i}" for i in range(rows)]
    table = pd.DataFrame(
        {"name": names, **sizes, "fy_units": generator.choice(["MPa", "ksi"], rows)}
    )
    if path.suffix == ".csv":
        table.to_csv(path, index=False, **FORM)
    else:
        table.to_parquet(path, index=False)


def megabytes(field: str) -> float:
    """One of Linux's figures for this process's memory."""
    return int(re.findall(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1000


def measure(path: Path, small: Path, peer: bool) -> tuple[float, float]:
    """Seconds and added peak memory, in a process that has already read a small file."""
    theirs = {".csv": functools.partial(pd.read_csv, **FORM), ".parquet": pd.read_parquet}
    ours = functools.partial(cftjax.read_table, columns=["D", "t", "fc", "fy"])
    read = theirs[path.suffix] if peer else ours
    read(small)
    before = megabytes("VmRSS")
    return seconds(lambda: read(path)), megabytes("VmHWM") - before


def ratios() -> Iterator[Ratio]:
    """For each kind of file, at the greater length."""
    spawn = multiprocessing.get_context("spawn")
    pool = concurrent.futures.ProcessPoolExecutor(1, spawn, max_tasks_per_child=1)
    with pool, tempfile.TemporaryDirectory() as folder:
        for kind in ("csv", "parquet"):
            small, path = Path(folder, f"small.{kind}"), Path(folder, f"table.{kind}")
            write(small, 100)
            for rows in LENGTHS:
                write(path, rows)
                runs = [pool.submit(measure, path, small, x).result() for x in (False, True) * 3]
                own, peer = np.transpose(runs[::2]), np.transpose(runs[1::2])
                note(f"{kind}, {rows:,} rows: {np.median(own[0]):.2f} s, {own[1].max():.0f} MB")
            yield Ratio(f"rows read from `.{kind}`", "pandas", rows / peer[0], rows / own[0])
