"""What every command sets up: messages, users' own analyses, and the compilation cache."""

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


@contextlib.contextmanager
def plain_errors(load: Sequence[Path] | None) -> Iterator[None]:
    """Run the files in ``load``, and turn any fault of the user's into a message and exit 2."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a console's code page may lack the dot of N·mm
    with warnings.catch_warnings():
        warnings.simplefilter("always", InputWarning)
        warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
        try:
            for file in load or ():
                if not file.is_file():
                    raise InputError(f"--load: {file} is not a file")
                sys.path.append(str(file.resolve().parent))
                runpy.run_path(str(file), run_name=file.stem)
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
                say(note)
            raise SystemExit(2) from None


def use_compilation_cache() -> Path | None:
    """Have JAX keep compilations in the user's own cache folder, unless it was given another."""
    import jax
    import platformdirs

    if (given := os.environ.get("JAX_COMPILATION_CACHE_DIR")) is not None:
        return Path(given) if given and "://" not in given else None
    folder = platformdirs.user_cache_path("cftjax", appauthor=False) / "jax"
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError as error:
        say(f"warning: compiling without a cache, as {folder} cannot be made: {error.strerror}")
        return None
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)
    return folder


@contextlib.contextmanager
def computing(load: Sequence[Path] | None) -> Iterator[None]:
    """As ``plain_errors``, for a command that compiles."""
    # Imports and tracing make millions of objects that last, which the collector would only visit.
    gc.set_threshold(100_000, 20, 100)
    atexit.register(gc.freeze)
    with plain_errors(load):
        import jax

        from cftjax.study.kernels.cache import keeping_kernels

        jax.config.update("jax_traceback_in_locations_limit", 0)
        folder = use_compilation_cache()
        with keeping_kernels(folder) if folder and not load else contextlib.nullcontext():
            yield
