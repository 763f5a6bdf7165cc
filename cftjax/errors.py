"""What cftjax raises or warns of when a whole request, and not one case, is at fault."""

import contextlib
import contextvars
import difflib
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence


class InputError(ValueError):
    """A config, file, declaration or argument cannot be used. The message says why."""


class InputWarning(UserWarning):
    """The request runs, but may not mean what was intended."""


_warned: contextvars.ContextVar[list[str] | None] = contextvars.ContextVar("warned", default=None)
_unheard = contextvars.ContextVar("unheard", default=False)
_reword: contextvars.ContextVar[Callable[[str], str]] = contextvars.ContextVar(
    "reword", default=str
)


def warn(message: str) -> None:
    """Give an ``InputWarning``, at the line of the user's code that called cftjax."""
    if _unheard.get():
        return
    message = type(message)(_reword.get()(message))  # its class may say what kind it is
    if (said := _warned.get()) is not None:
        said.append(message)
    level = 2
    frame = sys._getframe(1)
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(
        ("cftjax.", "contextlib")
    ):
        level = level + 1
        frame = frame.f_back
    warnings.warn(message, InputWarning, stacklevel=level)


def warn_once(message: str) -> None:
    """Give a warning, unless the study in progress has given it already."""
    if message not in (_warned.get() or ()):
        warn(message)


@contextlib.contextmanager
def noting_warnings() -> Iterator[None]:
    """Keep the warnings of one study, so that its result can record them."""
    outer = _warned.get()
    token = _warned.set([] if outer is None else outer)
    try:
        yield
    finally:
        _warned.reset(token)


@contextlib.contextmanager
def unheard_warnings() -> Iterator[None]:
    """Drop the warnings of a trial, whose work is done again if it is kept."""
    token = _unheard.set(True)
    try:
        yield
    finally:
        _unheard.reset(token)


@contextlib.contextmanager
def rewording(reword: Callable[[str], str]) -> Iterator[None]:
    """Pass the message of each warning, and of any ``InputError``, through a function."""
    token = _reword.set(reword)
    try:
        yield
    except InputError as error:
        raise InputError(reword(str(error))) from error.__cause__
    finally:
        _reword.reset(token)


def warnings_so_far() -> list[str]:
    """The warnings that the study in progress has given."""
    return list(_warned.get() or [])


@contextlib.contextmanager
def naming(place: object) -> Iterator[None]:
    """Put a file or field in front of the message of any ``InputError`` raised inside."""
    try:
        yield
    except InputError as error:
        if place is None:
            raise
        lines = (f"{place}: {line}" for line in str(error).splitlines())
        named = InputError("\n".join(lines))
        for note in getattr(error, "__notes__", ()):
            named.add_note(note)
        raise named from error.__cause__


@contextlib.contextmanager
def damaged_as(fault: str) -> Iterator[None]:
    """Turn any library's error for a damaged file into an ``InputError`` that starts with this."""
    try:
        yield
    except (InputError, Warning, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"{fault}: {error}") from None


def nearest(name: str, known: Iterable[str]) -> str | None:
    """The known name that ``name`` most likely misspells, if any is close."""
    known = list(known)
    for same in (str.lower, lambda word: sorted(word.lower())):
        for candidate in known:
            if same(candidate) == same(name):
                return candidate
    lowered = {candidate.lower(): candidate for candidate in known}
    close = difflib.get_close_matches(name.lower(), lowered, n=1, cutoff=0.6)
    return lowered[close[0]] if close else None


def unknown(kind: str, name: object, known: Iterable[str]) -> str:
    """A sentence that rejects a name, with the nearest right one or else all of them."""
    known = list(known)
    if suggestion := nearest(str(name), known):
        return f"unknown {kind} {name!r}; did you mean {suggestion!r}?"
    return f"unknown {kind} {name!r}; choose from {', '.join(known[:60])}"


def one_of(kind: str, name: object, known: Iterable[str]) -> str:
    """Return ``name`` if it is among the known ones, and refuse it otherwise."""
    known = list(known)
    if not isinstance(name, str):
        raise InputError(f"expected the {kind}'s name, not a value of type {type(name).__name__}")
    if name not in known:
        raise InputError(unknown(kind, name, known))
    return name


def some_of(kind: str, names: str | Iterable[str], known: Sequence[str]) -> tuple[str, ...]:
    """Return one name or several as a tuple without repeats. Refuse any that is not known."""
    names = [names] if isinstance(names, str) else names
    return tuple(dict.fromkeys(one_of(kind, name, known) for name in names))


def counted(count: int, noun: str) -> str:
    """A count with its noun, such as ``1 row`` or ``1,200 rows``."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def in_bytes(size: float) -> str:
    """A size in words, such as ``250 MB`` or ``5.7 GB``."""
    for unit, scale in (("TB", 1e12), ("GB", 1e9)):
        if size >= scale:
            return f"{size / scale:,.1f} {unit}"
    return f"{size / 1e6:.0f} MB" if size >= 1e6 else f"{size / 1e3:.0f} kB"


def listed(words: Sequence[str], joint: str = "and") -> str:
    """Words as a list in a sentence, such as ``a, b and c``."""
    return f" {joint} ".join(filter(None, (", ".join(words[:-1]), words[-1])))
