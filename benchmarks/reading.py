"""The rate at which tables are read, beside pandas.

pandas is told each file's form, and converts no units. Times are processor times, of all threads.
"""

import concurrent.futures
import functools
import multiprocessing
import re
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

import cftjax
from benchmarks.timing import ROUNDS, Ratio, note
from cftjax.studies.binding import bind
from cftjax.studies.open_table import TableRequest

LENGTHS = (100_000, 1_000_000)
SHORT_LENGTHS = (2, 60)
JAPANESE_FORM = {"sep": ";", "decimal": ",", "encoding": "cp932"}


def clean_table(rows: int) -> pd.DataFrame:
    """Three columns of text, and four quantities with their units in the headings."""
    generator = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "name": [f"S{row}" for row in range(rows)],
            "series": generator.choice(["A", "B", "stub"], rows),
            "shape": "circular",
            "D [cm]": generator.uniform(20, 60, rows).round(2),
            "t [mm]": generator.uniform(5, 12, rows).round(2),
            "fc [MPa]": generator.uniform(30, 60, rows).round(1),
            "fy [ksi]": generator.uniform(40, 60, rows).round(2),
        }
    )


def mixed_table(rows: int) -> pd.DataFrame:
    """A Japanese name, four quantities, and a column that gives each row's unit of fy."""
    generator = np.random.default_rng(0)
    sizes = {name: generator.uniform(5, 500, rows).round(2) for name in ("D [cm]", "t", "fc", "fy")}
    names = [f"試験体{row}" for row in range(rows)]
    units = generator.choice(["MPa", "ksi"], rows)
    return pd.DataFrame({"name": names, **sizes, "fy_units": units})


def read(source: Path | pd.DataFrame) -> object:
    """Read a table, and convert its four quantities."""
    return cftjax.read_table(source, ["D", "t", "fc", "fy"])


def read_as_cases(source: Path | pd.DataFrame) -> object:
    """Do all that a sweep does with its table before it computes."""
    return bind("cft_properties", {}, TableRequest(source))


def processor_seconds(*works: Callable[[], object], rounds: int = ROUNDS) -> NDArray[np.float64]:
    """The time of each piece of work, a row each, over the rounds."""
    times = np.zeros((len(works), rounds))
    for turn, place in np.ndindex(rounds, len(works)):
        start = time.process_time()
        works[place]()
        times[place, turn] = time.process_time() - start
    return times


def megabytes(field: str) -> float:
    """One of Linux's figures for this process's memory."""
    return int(re.findall(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1000


def added_megabytes(path: Path, short: Path) -> float:
    """The peak memory that reading adds, in a new process that has read a short file."""
    read(short)
    before = megabytes("VmRSS")
    read(path)
    return megabytes("VmHWM") - before


def note_memory(path: Path, short: Path) -> None:
    """Measure the memory in a process of its own."""
    with concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        note(f"{path.name}: {pool.submit(added_megabytes, path, short).result():.0f} MB")


def note_short_tables(path: Path) -> None:
    """The time for a short table, which is nearly all fixed cost."""
    for rows in SHORT_LENGTHS:
        table = clean_table(rows)
        table.to_csv(path, index=False)
        works = (functools.partial(read, source) for source in (path, table))
        from_file, from_frame = 1000 * np.median(processor_seconds(*works, rounds=50), axis=1)
        note(f"{rows} rows: {from_file:.1f} ms from CSV, and {from_frame:.1f} ms from a DataFrame")


def clean_ratios(path: Path, rows: int) -> Iterator[Ratio]:
    """A clean CSV file, by ``read_table`` and as a sweep reads it."""
    clean_table(rows).to_csv(path, index=False)
    readers = (pd.read_csv, read, read_as_cases)
    peer, own, as_cases = rows / processor_seconds(*(functools.partial(x, path) for x in readers))
    yield Ratio(f"rows of a clean `.csv` of {rows:,}, by `read_table`", "pandas", peer, own)
    yield Ratio("the same, as a sweep's cases", "pandas", peer, as_cases)


def mixed_ratios(folder: Path, rows: int) -> Iterator[Ratio]:
    """A table with a column of units: in Shift-JIS with decimal commas, and in Parquet."""
    table = mixed_table(rows)
    table.to_csv(folder / "mixed.csv", index=False, **JAPANESE_FORM)
    table.to_parquet(folder / "mixed.parquet", index=False)
    peers = {"csv": functools.partial(pd.read_csv, **JAPANESE_FORM), "parquet": pd.read_parquet}
    for kind, read_by_peer in peers.items():
        path = folder / f"mixed.{kind}"
        works = (functools.partial(reader, path) for reader in (read_by_peer, read))
        peer, own = rows / processor_seconds(*works)
        yield Ratio(f"rows with a column of units, from `.{kind}`", "pandas", peer, own)


def ratios() -> Iterator[Ratio]:
    """The clean file at each length, and then the mixed table at the greater length."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        short = folder / "short.csv"
        note_short_tables(short)
        read_as_cases(short)  # loads the analysis
        for rows in LENGTHS:
            yield from clean_ratios(folder / "clean.csv", rows)
        yield from mixed_ratios(folder, max(LENGTHS))
        for file in ("clean.csv", "mixed.csv", "mixed.parquet"):
            note_memory(folder / file, short)
