"""What every command sets up: messages, and users' own analyses."""

import atexit
import contextlib
import gc
import io
import os
import runpy
import sys
import traceback
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path

import typer

from cftjax.engine.memory import explaining_exhaustion
from cftjax.errors import InputError, InputWarning


def say(message: str) -> None:
    """Write to standard error, which leaves standard output to results."""
    typer.echo(message, err=True)


def _fault_in(files: Sequence[Path], error: Exception) -> str | None:
    """Where in the user's own files an error arose, if it did."""
    names = [str(file) for file in files]
    if isinstance(error, SyntaxError) and error.filename in names:
        return f"{error.filename}: line {error.lineno}: {error.msg}"
    for frame in reversed(traceback.extract_tb(error.__traceback__)):
        if frame.filename in names:
            return f"{frame.filename}: line {frame.lineno}: {type(error).__name__}: {error}"
    return None


def _run_files(files: Sequence[Path]) -> None:
    for file in files:
        if not file.is_file():
            raise InputError(f"--load: {file} is not a file")
        sys.path.append(str(file.resolve().parent))
        runpy.run_path(str(file), run_name=file.stem)


@contextlib.contextmanager
def plain_errors(load: Sequence[Path] | None) -> Iterator[None]:
    """Run the files in ``load``, and turn any fault of the user's into a message and exit 2."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a console's code page may lack the dot of N·mm
    with warnings.catch_warnings():
        warnings.simplefilter("always", InputWarning)
        warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
        try:
            with explaining_exhaustion("make the study smaller, or give it more memory"):
                _run_files(load or ())
                yield
        except KeyboardInterrupt as error:
            say("\n".join(["interrupted", *getattr(error, "__notes__", ())]))
            raise SystemExit(130) from None
        except Exception as error:
            fault = _fault_in(load or (), error)
            if fault is None and not isinstance(error, InputError):
                raise
            for line in (fault or str(error)).splitlines():
                say(f"error: {line}")
            for note in getattr(error, "__notes__", ()) if fault is None else ():
                if "JAX has removed" not in note:  # of a traceback, and none is shown
                    say(note)
            raise SystemExit(2) from None


@contextlib.contextmanager
def computing(load: Sequence[Path] | None) -> Iterator[None]:
    """Set up as ``plain_errors`` does, and tune the process for a command that compiles."""
    # Imports and tracing make millions of objects that last, which the collector would only visit.
    gc.set_threshold(100_000, 20, 100)
    atexit.register(gc.freeze)
    os.environ.setdefault("JAX_TRACEBACK_IN_LOCATIONS_LIMIT", "0")
    with plain_errors(load):
        yield
