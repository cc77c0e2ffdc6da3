"""Numba, set up the same way for every kernel.

Kernels keep IEEE arithmetic (no fastmath, so a NaN stays visible) and are built without Numba's
allocator, so one that tries to allocate does not compile.

A Numba that does not fit is reported when a kernel is first bound or called. A node imports this
module before it can report anything, so an error at import would reach the user as a traceback.

With `NUMBA_DISABLE_JIT` all of them are plain Python, which is how their coverage is measured.
"""

import contextlib
import functools
import os
import struct
import tempfile
from collections.abc import Callable
from pathlib import Path
from types import SimpleNamespace
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from hil.core import numba_parts
from hil.core.errors import RunError
from hil.core.kernel_cache import KernelCache, watch_compiler
from hil.core.libraries import misfit
from hil.core.linking import LinkOnly

Record: TypeAlias = Any
"""Named fields, passed to a kernel by reference. Outside a kernel, an index is quicker."""
Records: TypeAlias = Any
"""An array of records."""
Floats: TypeAlias = NDArray[np.float64]

_Function = TypeVar("_Function", bound=Callable[..., Any])
_Result = TypeVar("_Result")
_OPTIONS = {"error_model": "numpy", "_nrt": False}
_OF_NO_PACKAGE = "scripts"
_HELPERS: set[object] = set()
IS_INTERPRETED = bool(numba.config.DISABLE_JIT)

if numba_parts.fits():
    watch_compiler()


def record_type(**kinds: Any) -> np.dtype[Any]:
    """The type of a record with these fields. Each kind is a type that NumPy knows."""
    return np.dtype((np.record, np.dtype(list(kinds.items()), align=True)))


def record(**fields: float) -> Record:
    """A record with these fields: integers where an `int` is given, else floats."""
    kinds = {name: "i8" if isinstance(value, int) else "f8" for name, value in fields.items()}
    return np.array([tuple(fields.values())], record_type(**kinds))[0]


def records(count: int, *names: str) -> Records:
    """An array of `count` records of floats, all zero."""
    return np.zeros(count, record_type(**dict.fromkeys(names, "f8")))


def reader(fields: Record, count: int) -> Callable[[], tuple[float, ...]]:
    """A quick way to get a record's first fields, which must be floats."""
    return functools.partial(struct.Struct(f"{count}d").unpack_from, _bare(fields).data)


def helper(function: _Function, **options: Any) -> _Function:
    """Compile a function into the kernels that call it. Called from Python, it stays Python.

    `options` are Numba's, for somebody else's function.
    """
    if not numba_parts.fits():
        return cast(_Function, _refuse)
    if function not in _HELPERS:
        _HELPERS.add(function)
        chosen = {**_OPTIONS, **(options or {"pipeline_class": LinkOnly})}
        numba.extending.register_jitable(forceinline=True, **chosen)(function)
    return function


def kernel(function: _Function, *, nogil: bool = False) -> _Function:
    """Compile a function that Python calls, and keep the machine code between runs.

    With `nogil`, other threads go on while it runs.
    """
    if not numba_parts.fits():
        return cast(_Function, _refuse)
    if IS_INTERPRETED:
        return function
    compiled = numba.njit(no_cfunc_wrapper=True, nogil=nogil, **_OPTIONS)(function)
    package = function.__globals__.get("__package__") or _OF_NO_PACKAGE
    if folder := cache_dir(package.partition(".")[0]):
        compiled._cache = KernelCache(compiled, folder)
    return cast(_Function, compiled)


def _refuse(*_: object, **__: object) -> None:
    numba_parts.check()


def bind(
    compiled: Callable[..., _Result], *fixed: Any, then: tuple[Any, ...] = ()
) -> Callable[..., _Result]:
    """Compile a kernel now, and return it with its first arguments filled in.

    `then` are examples of the remaining arguments. The result skips Numba's dispatch on types,
    so the caller must pass arguments of just those types.

    Raises:
        RunError: The installed Numba does not fit.
    """
    if IS_INTERPRETED:
        return functools.partial(compiled, *fixed)
    _check_binding()
    return _bind(compiled, fixed, then)


def _bind(compiled: Any, fixed: tuple[Any, ...], then: tuple[Any, ...]) -> Callable[..., Any]:
    signature = tuple(numba.typeof(argument) for argument in (*fixed, *then))
    quick = [_bare(each) if isinstance(each, np.void) else each for each in fixed]
    return functools.partial(compiled.compile(signature), *quick)


@functools.cache
def _check_binding() -> None:
    """Try `_bind` once, so that it cannot first fail in the middle of a run."""
    numba_parts.check()
    fields = record(value=0)
    with contextlib.suppress(AttributeError, TypeError):
        _bind(kernel(_mark), (fields,), ())()
    if not fields["value"]:
        reason = "a kernel's entry point does not take a record by its address"
        raise misfit("numba", numba.__version__, reason)


def _mark(fields: Record) -> None:
    fields.value = 1


def _bare(fields: Record) -> SimpleNamespace:
    """Stands in for a record in calls.

    Numba takes a record's address from its `data`, and for that NumPy would describe every field
    anew in each call, which takes microseconds. The bare bytes have the same address.
    """
    return SimpleNamespace(data=memoryview(fields.base.view(np.uint8)))


def check_compiled() -> None:
    """Before a run.

    Raises:
        RunError: Kernels would be interpreted, and so hundreds of times slower.
    """
    if IS_INTERPRETED:
        raise RunError("NUMBA_DISABLE_JIT is set, and the bench needs compiled kernels. Unset it.")


@functools.cache
def cache_dir(package: str) -> str:
    """A writable folder for the package's kernels, or "" if there is none.

    Raises:
        RunError: The installed Numba does not fit.
    """
    numba_parts.check()
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    root = Path(os.environ.get("NUMBA_CACHE_DIR") or home)
    folder = root.absolute() / "btms-hil" / package
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return ""
    return str(folder)
