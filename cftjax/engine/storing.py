"""Finding a program that was compiled before, in this process or in another, or else making it.

=======================  ========================  =====================
the case is made of      this process knows it by  the cache knows it by
=======================  ========================  =====================
cftjax's code and data   its fingerprint           its fingerprint
a user's code too        its fingerprint           its traced program
what has no fingerprint  its traced program        its traced program
=======================  ========================  =====================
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
    """A case that has been traced.

    Attributes:
        text: All that its compiled form depends on, or ``None`` if no text can say that.
        compile: Compiles it.
        storable: Whether another process could run what that gives.
    """

    text: str | None
    compile: Callable[[], Any]
    storable: bool = True


class Builder(Protocol):
    """How one back end makes the program of a signature."""

    @property
    def signature(self) -> Signature: ...

    @property
    def essentials(self) -> Signature:
        """The signature, without what makes no difference to the program."""

    @property
    def target(self) -> Any:
        """All else that the program depends on, such as the processor, as plain data."""

    def source(self, edition: str) -> Source:
        """Trace the case. ``edition`` is the name that ``edition_of`` gives its code."""

    def stored(self, compiled: Any) -> Any:
        """What was compiled, in a form that can be pickled."""

    def loaded(self, compiled: Any) -> Any:
        """What was compiled or stored, ready to run."""


class _Entry(NamedTuple):
    """What the cache holds."""

    stored: Any
    warnings: list[str]  # those that tracing gave, to be given again


def _remember(key: str, program: Any) -> Any:
    """Keep a program in this process as the most recently used one, and return it."""
    _loaded[key] = program
    _loaded.move_to_end(key)
    if len(_loaded) > _MOST_LOADED:
        _loaded.popitem(last=False)
    return program


def _find(builder: Builder, key: str, on_disk: bool) -> Any:
    """The program of this key, from this process or, if ``on_disk``, from the cache; or None."""
    if key in _loaded:
        return _remember(key, _loaded[key])
    if on_disk and (entry := cache.load(key)):
        try:
            program = builder.loaded(entry.stored)
        except Exception:  # whatever is wrong with it, compiling mends it
            return None
        for message in entry.warnings:
            warn(message)
        return _remember(key, program)
    return None


def _compile(builder: Builder, source: Source, key: str | None, warnings: list[str]) -> Any:
    """Compile a source, save it in the cache if it has a key, and load it."""
    compiled = source.compile()
    if key and source.storable and cache.folder():
        with contextlib.suppress(Exception):  # XLA cannot serialise every program
            cache.save(key, _Entry(builder.stored(compiled), warnings))
    return builder.loaded(compiled)


def _fingerprint_key(builder: Builder, fingerprint: Fingerprint) -> str:
    without_case = builder.essentials[1:]  # the fingerprint stands for the case
    return cache.key_of(fingerprint.digest, without_case, builder.target)


def edition_of(fingerprint: Fingerprint | None) -> str:
    """A name for the present state of some code, which no other state has."""
    return fingerprint.digest if fingerprint else uuid.uuid4().hex


def _build(builder: Builder, fingerprint: Fingerprint | None) -> Any:
    """Trace the case, and compile it unless its traced program is known."""
    with noting_warnings():
        earlier = len(warnings_so_far())
        source = builder.source(edition_of(fingerprint))
        warnings = warnings_so_far()[earlier:]
    if fingerprint and fingerprint.is_own:
        key = _fingerprint_key(builder, fingerprint)
        return _remember(key, _compile(builder, source, key, warnings))
    if source.text is None:
        program = _compile(builder, source, None, [])
    else:
        key = cache.key_of(source.text, builder.target)
        program = _find(builder, key, on_disk=True)
        if not program:
            program = _remember(key, _compile(builder, source, key, []))
    if fingerprint:
        _remember(_fingerprint_key(builder, fingerprint), program)
        # Tracing may have changed what the code refers to, as by filling a user's own cache.
        if after_tracing := identified(builder.signature.case):
            _remember(_fingerprint_key(builder, after_tracing), program)
    return program


def program_of(builder: Builder, waits_its_turn: bool = True) -> Any:
    """The builder's program, ready to run.

    Threads take turns, so that a program is compiled once. But a worker thread must not wait its
    turn: it may serve a sweep that is run by the tracing of another case, which holds the lock.
    """
    case = builder.signature.case
    with _COMPILING if waits_its_turn else contextlib.nullcontext():
        fingerprint = identified(case)
        if fingerprint:
            key = _fingerprint_key(builder, fingerprint)
            if program := _find(builder, key, on_disk=fingerprint.is_own):
                return program
        kept = "; the result is kept for later runs" if cache.folder() else ""
        with announced(f"cftjax: compiling {case}{kept}"), collector_paused():
            return _build(builder, fingerprint)
