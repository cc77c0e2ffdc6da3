"""A digest of all that Numba freezes into a function's machine code.

It is made from the values in memory, so it does not matter which file, if any, they came from.
It holds no address and no order of a set, so it is the same in every process.
"""

import builtins
import dis
import enum
import functools
import hashlib
import inspect
import struct
import sys
from collections.abc import Iterator
from pathlib import PurePath
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import types

from hil.core.linking import LinkOnly

# What they define is fixed by the versions of Python, NumPy and Numba, so a name is enough.
_LIBRARIES = {"_operator", "builtins", "cmath", "llvmlite", "math", "numba", "numpy", "operator"}
_HOMES_OF_UNLABELLED = ("numpy", "numpy.random", "random")
# An overload or an intrinsic is Python that runs while compiling, and could call these.
_READERS = {"__import__", "eval", "exec", "globals", "input", "open"}
_READERS |= {"fromfile", "fromregex", "genfromtxt", "load", "loadtxt", "memmap"}
_PLAIN = (type(None), type(...), bool, int, str, bytes, range, slice)
_LARGEST_ARRAY_BYTES = 10**6
"""Numba freezes the address of a larger one."""
_UNDEFINED = object()


class Fingerprint:
    """Of these values, and of all that the functions among them refer to."""

    def __init__(self, *values: object) -> None:
        self.obstacle = ""
        """Names something that the digest cannot cover. If so, the digest is not a safe key."""
        self.functions: list[FunctionType] = []
        self.dispatchers: list[Any] = []
        self.library_names: set[str] = set()
        """Of what they use of Python, NumPy and Numba, and the types of their constants."""
        self._hash = hashlib.sha256()
        self._met: dict[int, tuple[int, object]] = {}
        self._attributes: set[str] = set()
        self._place = "an argument's type"

        self._add_all(values)
        done, extensions = 0, _extensions()
        while True:
            while done < len(self.functions):  # The list grows meanwhile.
                self._add_function(self.functions[done])
                done += 1
            used = sorted(filter(self._uses, extensions), key=self._rank)
            if not used:
                break
            for each in used:
                self._place = f"an extension for {getattr(each.target, '__name__', 'a type')}"
                self._is_new(each)
                self._add_all(each)
            extensions = [each for each in extensions if id(each) not in self._met]
        self.digest = self._hash.hexdigest()

    def _uses(self, extension: "_Extension") -> bool:
        is_shared = extension.attribute or _package(extension.target) in _LIBRARIES
        # Other packages extend `len`, `+` and `.shape` for their own types, which no kernel takes.
        if is_shared and extension.package not in map(_package, self.functions):
            return False
        if extension.attribute:
            return extension.attribute in self._attributes
        return id(extension.target) in self._met or _package(extension.target) == "_operator"

    def _rank(self, extension: "_Extension") -> tuple[int, str]:
        """The registries are in the order of the imports, which differs between programs."""
        met = self._met.get(id(extension.target), (-1,))[0]
        return met, f"{extension.package} {extension.attribute}"

    def _write(self, *words: object) -> None:
        self._hash.update(ascii(words).encode())

    def _give_up(self, what: str) -> None:
        self.obstacle = self.obstacle or f"{self._place} ({what})"

    def _is_new(self, value: object) -> bool:
        """A second meeting is written as the number of the first, which also ends a cycle."""
        is_new = id(value) not in self._met
        # The value is kept, so that no other gets its id.
        self._write(self._met.setdefault(id(value), (len(self._met), value))[0])
        return is_new

    def _add_all(self, values: Any) -> None:
        self._write(len(values))
        for each in values:
            self._add(each)

    def _add(self, value: Any) -> None:
        kind = type(value)
        self._write(kind.__name__)
        self.library_names.add(kind.__name__)
        if kind in _PLAIN:
            self._write(value)
        elif kind in (float, complex):
            self._write(struct.pack("dd", value.real, value.imag))
        elif kind is tuple:
            self._add_all(value)
        elif kind in (set, frozenset) and all(type(each) in (*_PLAIN, float) for each in value):
            self._write(sorted(map(repr, value)))
        elif kind in (list, dict):
            if self._is_new(value):
                self._add_all(value if kind is list else value.items())
        elif kind is CodeType:
            self._add_code(value)
        elif isinstance(value, enum.Enum):
            self._add_all((kind, value.name, value.value))
        elif isinstance(value, tuple):
            self._add_all((kind, *value))
        elif isinstance(value, np.ndarray | np.generic):
            self._add_array(value)
        elif isinstance(value, np.dtype):
            self._write(value)
        elif isinstance(value, types.Type):
            self._add_numba_type(value)
        elif isinstance(value, numba.core.typing.Signature):
            self._add_all((value.return_type, *value.args))
        elif isinstance(value, ModuleType) and value.__name__.partition(".")[0] in _LIBRARIES:
            self._write(value.__name__)
        elif not callable(value):
            self._give_up(f"of type {kind.__name__}")
        elif self._is_new(value):
            self._add_callable(value)

    def _add_array(self, array: Any) -> None:
        if array.dtype.hasobject or array.nbytes > _LARGEST_ARRAY_BYTES:
            self._give_up("an array of objects, or of more than 1 MB")
        else:
            self._write(array.dtype, array.shape, array.strides)
            self._hash.update(array.tobytes())

    def _add_numba_type(self, kind: Any) -> None:
        if isinstance(kind, types.Omitted):
            self._add(kind.value)
        elif isinstance(kind, types.Literal):
            self._add(kind.literal_value)
        elif is_numbas(type(kind)) and issubclass(type(kind), _types_known_by_key()):
            self._add(kind.key)
        else:
            self._give_up(f"of type {type(kind).__name__}")

    def _add_callable(self, value: Any) -> None:
        if name := _name_in_library(value):
            self._write(name)
            self.library_names.add(f"{name} {getattr(value, '__qualname__', '')}".lower())
        elif isinstance(value, FunctionType):
            self.functions.append(value)
        elif isinstance(value, numba.core.dispatcher.Dispatcher):
            self._add_dispatcher(value)
        elif isinstance(value, numba.extending._Intrinsic):
            self._add(value.__wrapped__)
        elif isinstance(value, type):
            self._add_class(value)
        else:
            self._give_up(f"of type {type(value).__name__}")

    def _add_dispatcher(self, compiled: Any) -> None:
        if isinstance(compiled._cache, numba.core.caching.FunctionCache):
            self._give_up("a function with cache=True, which may itself be stale")
        self.dispatchers.append(compiled)
        options = sorted(compiled.targetoptions.items()), sorted(compiled.locals.items())
        fixed = () if compiled._can_compile else compiled.nopython_signatures
        self._add_all((compiled.py_func, compiled._compiler.pipeline_class, *fixed))
        self._add_all([tuple(each) for each in options])

    def _add_class(self, kind: Any) -> None:
        self._write(kind.__module__, kind.__qualname__)
        if kind.__module__ == "__main__" or "<locals>" in kind.__qualname__:
            # The machine code would bring a copy of the class, which equals no other.
            self._give_up("a class of the main script or of a function")
        elif issubclass(kind, enum.Enum):
            members = tuple((name, each.value) for name, each in kind.__members__.items())
            self._add_all((issubclass(kind, int), members))
        elif issubclass(kind, tuple) and hasattr(kind, "_fields"):
            self._add_all((kind._fields, kind.__new__.__defaults__))
        elif not issubclass(kind, BaseException | LinkOnly):
            self._give_up("a class")

    def _add_function(self, function: FunctionType) -> None:
        name = self._place = function.__qualname__
        if function.__module__ not in sys.modules:  # Numba imports it to load the machine code.
            self._give_up("a function of no imported module")
        self._write(function.__module__, name)
        self._add_all((function.__code__, function.__defaults__))
        self._add_all((function.__kwdefaults__, vars(function)))
        for reference in _references(function.__code__):
            self._place = f"{'.'.join(reference.path)} in {name}"
            value = _resolve(function, reference)
            if value is _UNDEFINED:
                self._write("undefined")
            else:
                self._add(value)

    def _add_code(self, code: CodeType) -> None:
        self._attributes.update(code.co_names)
        flags = code.co_flags | inspect.CO_OPTIMIZED  # Under a profiler, Numba clears that one.
        self._write(code.co_code, code.co_exceptiontable, flags, code.co_names)
        self._write(code.co_argcount, code.co_posonlyargcount, code.co_kwonlyargcount)
        self._write(code.co_varnames, code.co_freevars, code.co_cellvars)
        # An exception from a kernel names its file and line.
        self._write(PurePath(code.co_filename).name, code.co_firstlineno, code.co_linetable)
        self._add_all(code.co_consts)


class _Reference(NamedTuple):
    """A name from outside a function, and the attributes that are taken from it at once."""

    opname: str
    path: tuple[str, ...]


@functools.lru_cache(maxsize=1024)
def _references(code: CodeType) -> tuple[_Reference, ...]:
    found: list[_Reference] = []
    is_in_path = False
    for each in dis.get_instructions(code):
        if is_in_path and each.opname in ("LOAD_ATTR", "LOAD_METHOD"):
            found[-1] = _Reference(found[-1].opname, (*found[-1].path, each.argval))
        elif each.opname != "EXTENDED_ARG":
            is_in_path = each.opname in ("LOAD_GLOBAL", "LOAD_NAME", "LOAD_DEREF", "IMPORT_NAME")
            if is_in_path:
                found.append(_Reference(each.opname, (each.argval,)))
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            found += _references(constant)
    return tuple(dict.fromkeys(found))


def _resolve(function: FunctionType, reference: _Reference) -> object:
    """Follow the path through modules. Any other object counts whole, and a module cannot."""
    name, *attributes = reference.path
    if reference.opname == "IMPORT_NAME":
        return name if name.partition(".")[0] in _LIBRARIES else ModuleType("unread")
    if reference.opname == "LOAD_DEREF":
        try:
            place = function.__code__.co_freevars.index(name)
            value = (function.__closure__ or ())[place].cell_contents
        except ValueError:  # It is a local variable, or has no value yet.
            return _UNDEFINED
    else:
        value = function.__globals__.get(name, getattr(builtins, name, _UNDEFINED))
    for attribute in attributes:
        if isinstance(value, ModuleType):
            value = getattr(value, attribute, _UNDEFINED)
    return value


def is_numbas(function: object) -> bool:
    """Whether Numba defines it. Some of those have no `__module__`, or that of what they wrap."""
    home = getattr(function, "__globals__", {}).get("__name__", "")
    return "numba" in (_package(function), str(home).partition(".")[0])


def _package(value: object) -> str:
    return str(getattr(value, "__module__", "")).partition(".")[0]


def _name_in_library(value: Any) -> str:
    """The full name of a function or class of the libraries, or "" for any other."""
    name = str(getattr(value, "__name__", ""))
    homes = (value.__module__,) if _package(value) in _LIBRARIES else ()
    for home in () if name in _READERS else (*homes, *_HOMES_OF_UNLABELLED):
        if home in sys.modules and vars(sys.modules[home]).get(name) is value:
            return f"{home}.{name}"
    return ""


def _types_known_by_key() -> tuple[type, ...]:
    """The `key` of others may hold an address, or leave out code, as that of a jitclass does."""
    scalars = types.Number, types.Boolean, types.NoneType, types.EnumMember, types.UnicodeType
    compounds = types.Array, types.Record, types.BaseTuple, types.Optional
    return *scalars, *compounds, types.CPointer, types.RawPointer, types.ExternalFunction


class _Extension(NamedTuple):
    """What somebody has taught Numba about a function, or about an attribute of some type."""

    target: object
    attribute: str
    definition: object
    package: str


def _extensions() -> list[_Extension]:
    typing = numba.core.typing.templates.builtin_registry
    lowering = numba.core.imputils.builtin_registry
    return _scan(len(typing.functions), len(typing.attributes), len(lowering.functions))


@functools.lru_cache(maxsize=1)
def _scan(*_lengths: int) -> list[_Extension]:
    """The registries only grow, so their lengths tell when to read them again."""
    return [*_overloads(), *_lowerings()]


def _overloads() -> Iterator[_Extension]:
    registry = numba.core.typing.templates.builtin_registry
    for template in (*registry.functions, *registry.attributes):
        if function := getattr(template, "_overload_func", None):
            # register_jitable wraps the user's function in one of Numba's own.
            is_wrapper = function.__module__ == "numba.core.extending"
            if not is_numbas(template.key if is_wrapper else function):
                options = tuple(sorted(getattr(template, "_jit_options", {}).items()))
                attribute = getattr(template, "_attr", "")
                yield _Extension(template.key, attribute, (function, options), _package(function))


def _lowerings() -> Iterator[_Extension]:
    """Their typing is registered apart and cannot be traced, so each is an obstacle."""
    for function, target, _ in numba.core.imputils.builtin_registry.functions:
        # An intrinsic registers its code for itself, and operators are lowered for foreign types.
        is_covered = function is target or _package(target) == "_operator"
        if not is_numbas(function) and not is_covered:
            yield _Extension(target, "", numba.core.imputils.builtin_registry, _package(function))
