"""What identifies the code that computes: the release, its libraries, and a case's fingerprint.

A *fingerprint* is a digest of all the code and data that an object can reach, found without running
any of it. It follows functions to their closures and to the globals that they name, and objects to
their fields and classes. Where it meets what could change unseen, such as a file, there is no
digest.

That walk takes several milliseconds, which is longer than a small sweep. So the walk of a case
that has only cftjax's code is remembered, with a snapshot of every reference that it followed.
Comparing the snapshot with the present state is ten times quicker than walking again.
"""

import collections
import contextvars
import dataclasses
import dis
import enum
import functools
import hashlib
import importlib
import importlib.metadata
import itertools
import operator
import os
import platform
import re
import sys
import threading
import types
from collections.abc import Collection, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import cftjax

_PACKAGE = Path(cftjax.__file__).parent
_COMPUTING_PACKAGES = ("jax", "jaxlib", "llvmlite", "numpy", "scipy", "pandas", "pint", "optax")

_PLAIN = frozenset(
    {bool, int, float, complex, str, bytes, range, types.NoneType, types.EllipsisType}
)
_LIBRARIES = frozenset(
    {
        *("jax", "jaxlib", "numpy", "math", "builtins", "abc", "collections", "_collections"),
        *("contextlib", "dataclasses", "enum", "functools", "_functools", "itertools"),
        *("operator", "_operator", "typing", "types"),
    }
)
"""The libraries whose functions are known by their names, and are not looked into."""
_READING_NAMES = frozenset({"open", "read_bytes", "read_text"})
_IMPURE_NAMES = _READING_NAMES | {
    *("load", "loadtxt", "genfromtxt", "fromfile", "fromregex", "memmap", "input"),
    *("eval", "exec", "globals", "vars", "getattr", "attrgetter", "methodcaller", "random"),
    *("datetime64", "__dict__", "__getattribute__", "__globals__", "__import__"),
}
"""The names by which a user's code could reach beyond itself, even through the libraries."""
# For each type of wrapper, the attributes that hold all of its state.
_WRAPPED_AS = {
    functools.partial: ("func", "args", "keywords"),
    functools.cached_property: ("func",),
    property: ("fget",),
    classmethod: ("__func__",),
    staticmethod: ("__func__",),
    types.MethodType: ("__func__", "__self__"),
    slice: ("start", "stop", "step"),
    re.Pattern: ("pattern", "flags"),
    types.MemberDescriptorType: (),
}
_BOOKKEEPING = frozenset({"__repr__", "__annotate__", "__annotate_func__", "_abc_impl"})
_INERT_TYPES = frozenset(
    {"_tuplegetter", "UserConfig", "_MISSING_TYPE", "_HAS_DEFAULT_FACTORY_CLASS"}
)
_WITHOUT_EFFECT = (contextvars.ContextVar, type(threading.RLock()))
_OWN_FOLDER = f"{_PACKAGE}{os.sep}"
_MOST_OBJECTS = 200_000
_MOST_REMEMBERED = 16
_FUNCTION_FIELDS = operator.attrgetter("__code__", "__defaults__", "__kwdefaults__")
_CELL_CONTENTS = operator.attrgetter("cell_contents")


@functools.cache
def release() -> str:
    """The version, with a digest of the source that tells apart any two states of it."""
    digest = hashlib.sha256()
    for file in sorted(_PACKAGE.rglob("*.py"), key=Path.as_posix):
        digest.update(file.read_bytes().replace(b"\r\n", b"\n"))
    return f"{cftjax.__version__}+{digest.hexdigest()[:12]}"


def _version(library: str) -> str:
    try:
        return importlib.metadata.version(library)
    except importlib.metadata.PackageNotFoundError:
        return "absent"


@functools.cache
def versions() -> dict[str, str]:
    """The versions of cftjax, Python and the libraries that compute."""
    libraries = {name: _version(name) for name in _COMPUTING_PACKAGES}
    return {"cftjax": cftjax.__version__, "python": platform.python_version(), **libraries}


class Fingerprint(NamedTuple):
    """The digest, and whether all the code in it is cftjax's own."""

    digest: str
    is_own: bool


class _Opaque(Exception):
    """An object could change in a way that is not seen here."""


class _Code(NamedTuple):
    digest: str
    names: tuple[str, ...]  # of globals and of attributes
    imports: tuple[str, ...]


@functools.lru_cache(maxsize=4096)
def _read(code: types.CodeType) -> _Code:
    """Read a function's code, with that of the functions inside it."""
    inner = [_read(x) for x in code.co_consts if isinstance(x, types.CodeType)]
    constants = [
        sorted(map(repr, x)) if isinstance(x, frozenset) else x
        for x in code.co_consts
        if not isinstance(x, types.CodeType)
    ]
    imports = [name for each in inner for name in each.imports]
    if dis.opmap["IMPORT_NAME"] in code.co_code[::2]:
        imports += [x.argval for x in dis.get_instructions(code) if x.opname == "IMPORT_NAME"]
    content = code.co_code, constants, code.co_names, code.co_varnames, [x.digest for x in inner]
    names = dict.fromkeys([*code.co_names, *(name for each in inner for name in each.names)])
    return _Code(
        digest=hashlib.sha256(repr(content).encode()).hexdigest(),
        names=tuple(names),
        imports=tuple(imports),
    )


@functools.lru_cache(maxsize=1024)
def _package(module: object) -> str:
    return str(module).partition(".")[0]


def _library_name(thing: Any) -> str | None:
    """The name by which a library offers this, if one does."""
    name = getattr(thing, "__name__", None)
    for module in (getattr(thing, "__module__", None), "jax.numpy", "numpy"):
        if _package(module) in _LIBRARIES and isinstance(name, str):
            offered = getattr(sys.modules.get(str(module)), "__dict__", {})
            if offered.get(name) is thing:
                if name in _IMPURE_NAMES or "random" in str(module):
                    raise _Opaque
                return f"{module}.{name}"
    return None


def _is_generated(method: types.FunctionType) -> bool:
    """Whether Python wrote it for a dataclass or a named tuple. Only its defaults then matter."""
    module = str(method.__globals__.get("__name__"))
    by_dataclass = method.__code__.co_qualname.startswith("__create_fn__")
    return by_dataclass or module.startswith("namedtuple_") or module == "collections"


class _Walk:
    """A breadth-first walk over all that an object can reach.

    ``_parts`` gives what one object refers to. The methods below it do so for each kind of object.

    Attributes:
        words: A description of every object that was met. The digest is made of these.
        is_own: Whether all the code so far is cftjax's own.
        visited: Every object that was met.
    """

    def __init__(self) -> None:
        self.words: list[object] = []
        self.is_own = True
        self.visited: list[Any] = []
        self._seen: dict[int, int] = {}  # the number of each object, by its id
        self._names: dict[str, None] = {}  # that any code so far uses, as an ordered set
        self._modules: list[types.ModuleType] = []  # whose attributes those names may be

    def run(self, root: Any) -> None:
        waiting = self.visited = [root]
        words = self.words
        seen = self._seen
        for thing in waiting:  # which grows meanwhile
            if type(thing) in _PLAIN:
                words.append(thing)
            elif id(thing) in seen:
                words.append([seen[id(thing)]])
            else:
                if type(thing) is not tuple:  # equal ones are shared or not, as it happens
                    seen[id(thing)] = len(seen)
                waiting += self._parts(thing)
                words.append((type(thing).__name__, len(waiting)))
                if len(waiting) > _MOST_OBJECTS:
                    raise _Opaque

    def _parts(self, thing: Any) -> Iterable[Any]:
        kind = type(thing)
        if kind in (tuple, list):
            return thing
        if kind is types.FunctionType:
            return self._function(thing)
        if kind in (dict, types.MappingProxyType):
            return [*thing.keys(), *thing.values()]
        if kind in _WRAPPED_AS:
            return [getattr(thing, name) for name in _WRAPPED_AS[kind]]
        if kind in (set, frozenset):
            return sorted(thing, key=repr)
        if isinstance(thing, types.ModuleType):
            return self._module(thing)
        if isinstance(thing, type):
            return self._class(thing)
        if isinstance(thing, enum.Enum):
            return [kind, thing.value]
        if _package(kind.__module__) in _LIBRARIES:
            return self._of_library(thing)
        return self._instance(thing)

    def _function(self, function: types.FunctionType) -> Iterator[Any]:
        code = _read(function.__code__)
        own = function.__code__.co_filename.startswith(_OWN_FOLDER)
        if not own and (name := _library_name(function)):
            yield name
            return
        yield from (code.digest, function.__defaults__, function.__kwdefaults__)
        yield from (cell.cell_contents for cell in function.__closure__ or ())
        if _READING_NAMES.intersection(code.names):
            raise _Opaque
        if not own:
            if _package(function.__globals__.get("__name__")) in _LIBRARIES:
                return  # it wraps what its closure holds
            if _IMPURE_NAMES.intersection(code.names):
                raise _Opaque
            self.is_own = False
            yield vars(function)
        yield from self._named(function.__globals__, code.names, own)
        for module in code.imports:
            if _package(module) == "cftjax":
                yield importlib.import_module(module)
            elif not own:
                yield sys.modules[module]
        new = [name for name in code.names if name not in self._names]
        self._names.update(dict.fromkeys(new))
        for known in self._modules:
            yield from self._attributes(known, new)

    def _named(self, scope: Mapping[str, Any], names: Iterable[str], own: bool) -> Iterator[Any]:
        """What these names stand for in a scope.

        cftjax's own code computes by no outside state. So where it names another package, a
        context variable or a lock, that is not looked into.
        """
        for name in names:
            if name in scope and not (name.startswith("__") and name.endswith("__")):
                value = scope[name]
                foreign = isinstance(value, types.ModuleType) and (
                    _package(value.__name__) != "cftjax"
                )
                if own and (foreign or isinstance(value, _WITHOUT_EFFECT)):
                    value = getattr(value, "__name__", None)
                yield from (name, value)

    def _module(self, module: types.ModuleType) -> Iterator[Any]:
        """A module's name, and each of its attributes that any of the code names."""
        yield module.__name__
        if _package(module.__name__) not in _LIBRARIES:
            self._modules.append(module)
            self.is_own &= _package(module.__name__) == "cftjax"
            yield from self._attributes(module, self._names)

    def _attributes(self, module: types.ModuleType, names: Collection[str]) -> Iterator[Any]:
        scope = vars(module)
        if module is cftjax:  # which imports its names when they are first used
            scope = {name: getattr(cftjax, name) for name in dir(cftjax) if name in names} | scope
        elif "__getattr__" in scope:
            raise _Opaque
        return self._named(scope, names, _package(module.__name__) == "cftjax")

    def _class(self, kind: type) -> Iterator[Any]:
        yield from (kind.__module__, kind.__qualname__)
        if _package(kind.__module__) in _LIBRARIES:
            return
        self.is_own &= _package(kind.__module__) == "cftjax"
        if issubclass(kind, enum.Enum):
            if _package(kind.__module__) != "cftjax":  # a member may hide any state
                raise _Opaque
            yield from ((name, member.value) for name, member in kind.__members__.items())
            return
        yield from (type(kind), *kind.__bases__)
        if dataclasses.is_dataclass(kind):
            yield from (field.default_factory for field in dataclasses.fields(kind))
        for name, value in vars(kind).items():
            function = getattr(value, "__func__", value)
            if not isinstance(function, types.FunctionType):
                if not name.startswith("__") and name not in _BOOKKEEPING:
                    yield from (name, value)
            elif _is_generated(function):
                yield from (function.__defaults__, function.__kwdefaults__)
            elif name not in _BOOKKEEPING:
                yield from (name, value)

    def _of_library(self, thing: Any) -> Iterable[Any]:
        kind = type(thing).__name__
        if isinstance(thing, np.dtype):
            return [str(thing)]
        if isinstance(thing, np.ndarray | np.generic) or kind == "ArrayImpl":
            array = np.asarray(thing)
            if array.dtype == object or np.ma.isMaskedArray(thing):
                raise _Opaque
            content = hashlib.sha256(array.tobytes()).hexdigest()
            return [str(array.dtype), array.shape, content, getattr(thing, "weak_type", None)]
        if name := _library_name(thing):
            return [name]
        if kind in ("PjitFunction", "_lru_cache_wrapper"):
            return [thing.__wrapped__]
        if kind == "custom_jvp":
            return [thing.fun, thing.jvp, thing.nondiff_argnums]
        # A tracer is left over from an earlier trace, and no other can use it.
        inert = kind in _INERT_TYPES or kind.endswith("Tracer")
        annotation = isinstance(thing, types.GenericAlias | types.UnionType)
        if inert or annotation or type(thing).__module__ == "typing":
            return []
        raise _Opaque

    def _instance(self, thing: Any) -> Iterable[Any]:
        kind: Any = type(thing)
        if isinstance(thing, tuple):
            return [kind, *thing, getattr(thing, "__dict__", None)]
        if dataclasses.is_dataclass(thing) and _package(kind.__module__) == "cftjax":
            fields = (x for x in dataclasses.fields(thing) if x.metadata.get("computes", True))
            return [kind, *(getattr(thing, field.name) for field in fields)]
        # Slots, or a base that is written in C, would hold state that is not among the attributes.
        if (
            any(getattr(base, "__slots__", ()) for base in kind.__mro__)
            or kind.__new__ is not object.__new__
        ):
            raise _Opaque
        return [kind, vars(thing)]


class _Snapshot:
    """The state of all that can change among the objects that a walk visited."""

    def __init__(self, visited: Iterable[Any]) -> None:
        self._functions: list[types.FunctionType] = []
        self._collections: list[Collection[Any]] = []  # live views, and lists and sets themselves
        self._arrays: list[Any] = []
        mappings: dict[int, Mapping[Any, Any]] = {}
        for thing in {id(thing): thing for thing in visited}.values():
            mapping: Mapping[Any, Any] | None = None
            if isinstance(thing, types.FunctionType):
                self._functions.append(thing)
                if thing.__code__.co_filename.startswith(_OWN_FOLDER):
                    mapping = thing.__globals__
            elif isinstance(thing, dict | types.MappingProxyType):
                mapping = thing
            elif isinstance(thing, list | set):
                self._collections.append(thing)
            elif isinstance(thing, np.ndarray):
                self._arrays.append(thing)
            elif _has_own_attributes(thing):
                mapping = vars(thing)
            if mapping is not None:
                mappings[id(mapping)] = mapping
        for watched in mappings.values():
            self._collections += [watched.keys(), watched.values()]
        self._cells = [cell for each in self._functions for cell in each.__closure__ or ()]
        self._references = list(self._present_references())
        self._contents = self._present_contents()

    def _present_references(self) -> Iterator[Any]:
        return itertools.chain(
            itertools.chain.from_iterable(self._collections),
            itertools.chain.from_iterable(map(_FUNCTION_FIELDS, self._functions)),
            map(_CELL_CONTENTS, self._cells),
        )

    def _present_contents(self) -> list[Any]:
        arrays = [(array.dtype, array.shape, array.tobytes()) for array in self._arrays]
        return [*map(len, self._collections), *arrays]

    def is_current(self) -> bool:
        """Whether every reference still points to the same object, and no array has changed."""
        return self._contents == self._present_contents() and all(
            map(operator.is_, self._references, self._present_references())
        )


def _has_own_attributes(thing: Any) -> bool:
    """Whether the walk reads this module's, class's or instance's attributes."""
    if isinstance(thing, types.ModuleType):
        return _package(thing.__name__) == "cftjax"
    if isinstance(thing, type):
        return _package(thing.__module__) == "cftjax"
    is_read = _package(type(thing).__module__) == "cftjax" or type(thing).__name__ == "custom_jvp"
    return is_read and hasattr(thing, "__dict__")


_remembered: collections.OrderedDict[Any, tuple[Fingerprint, _Snapshot]] = collections.OrderedDict()


def fingerprint_of(root: Any) -> Fingerprint | None:
    """The fingerprint of an object, or ``None`` if it reaches anything that is not understood."""
    walk = _Walk()
    try:
        known = _remembered.get(root)
        if known and known[1].is_current():
            return known[0]
        walk.run(root)
        digest = hashlib.sha256(repr(walk.words).encode()).hexdigest()
        fingerprint = Fingerprint(digest, walk.is_own)
        if walk.is_own:
            _remembered[root] = fingerprint, _Snapshot(walk.visited)
            if len(_remembered) > _MOST_REMEMBERED:
                _remembered.popitem(last=False)
    except Exception:  # a user's object may fail in any way when it is looked at
        return None
    return fingerprint
