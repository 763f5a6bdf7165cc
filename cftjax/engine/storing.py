"""Finding a program that was compiled before, in this process or in another, and else making it.

| the case is made of         | this process knows it by | the cache knows it by |
|-----------------------------|--------------------------|-----------------------|
| cftjax's code and data      | its fingerprint          | its fingerprint       |
| a user's code too           | its fingerprint          | its traced program    |
| what has no fingerprint     | its traced program       | its traced program    |
"""

import collections
import contextlib
import threading
import uuid
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from cftjax.engine import cache
from cftjax.engine.declarations import identified
from cftjax.engine.fingerprints import Fingerprint
from cftjax.engine.signature import Signature
from cftjax.engine.workers import announced, collector_paused
from cftjax.errors import noting_warnings, warn, warnings_so_far

_MOST_LOADED = 64
_COMPILING = threading.RLock()  # so that a worker's threads wait for one compilation
_loaded: collections.OrderedDict[str, Any] = collections.OrderedDict()


class Source(NamedTuple):
    """A case that has been traced."""

    text: str | None  # all that its compiled form depends on, if a text can say that
    compile: Callable[[], Any]
    storable: bool = True


class Builder(Protocol):
    """One back end's way from a signature to a program."""

    @property
    def signature(self) -> Signature: ...

    @property
    def essentials(self) -> Signature:
        """The signature, without what makes no difference to the program."""

    @property
    def target(self) -> Any:
        """All that the program depends on besides, as plain data."""

    def source(self, edition: str) -> Source:
        """Trace the case. ``edition`` names the state of its code."""

    def stored(self, compiled: Any) -> Any:
        """What was compiled, in a form that can be pickled."""

    def loaded(self, compiled: Any) -> Any:
        """What was compiled or stored, ready to run."""


class _Entry(NamedTuple):
    """What the cache holds."""

    stored: Any
    warnings: list[str]  # those that tracing gave, to be given again


def _held(key: str, program: Any) -> Any:
    _loaded[key] = program
    _loaded.move_to_end(key)
    if len(_loaded) > _MOST_LOADED:
        _loaded.popitem(last=False)
    return program


def _found(builder: Builder, key: str, on_disk: bool) -> Any:
    """The program of this key, or ``None``."""
    if key in _loaded:
        return _held(key, _loaded[key])
    if on_disk and (entry := cache.load(key)):
        try:
            program = builder.loaded(entry.stored)
        except Exception:  # whatever is wrong with it, compiling mends it
            return None
        for message in entry.warnings:
            warn(message)
        return _held(key, program)
    return None


def _compiled(builder: Builder, source: Source, key: str | None, warnings: list[str]) -> Any:
    compiled = source.compile()
    if key and source.storable and cache.folder():
        with contextlib.suppress(Exception):  # XLA cannot serialise every program
            cache.save(key, _Entry(builder.stored(compiled), warnings))
    return builder.loaded(compiled)


def _key(builder: Builder, fingerprint: Fingerprint) -> str:
    return cache.key_of(fingerprint.digest, builder.essentials[1:], builder.target)


def edition_of(fingerprint: Fingerprint | None) -> str:
    """A name for the present state of some code, which no other state has."""
    return fingerprint.digest if fingerprint else uuid.uuid4().hex


def _built(builder: Builder, fingerprint: Fingerprint | None) -> Any:
    with noting_warnings():
        earlier = len(warnings_so_far())
        source = builder.source(edition_of(fingerprint))
        warnings = warnings_so_far()[earlier:]
    if fingerprint and fingerprint.is_own:
        key = _key(builder, fingerprint)
        return _held(key, _compiled(builder, source, key, warnings))
    if source.text is None:
        program = _compiled(builder, source, None, [])
    else:
        key = cache.key_of(source.text, builder.target)
        program = _found(builder, key, True) or _held(key, _compiled(builder, source, key, []))
    # Tracing may itself have changed what the code refers to, as by filling a user's own cache.
    for known in (fingerprint, fingerprint and identified(builder.signature.case)):
        if known:
            _held(_key(builder, known), program)
    return program


def program_of(builder: Builder, waits_its_turn: bool = True) -> Any:
    """The builder's program, ready to run.

    A worker thread must not wait its turn. It may serve a sweep that another case's tracing runs.
    """
    case = builder.signature.case
    with _COMPILING if waits_its_turn else contextlib.nullcontext():
        fingerprint = identified(case)
        if fingerprint and (
            program := _found(builder, _key(builder, fingerprint), fingerprint.is_own)
        ):
            return program
        kept = "; the result is kept for later runs" if cache.folder() else ""
        with announced(f"cftjax: compiling {case}{kept}"), collector_paused():
            return _built(builder, fingerprint)
