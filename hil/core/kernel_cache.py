"""Keeps the machine code of kernels between runs, each in a file named after all it was made from.

Numba's own cache watches only the kernel's file, and two processes can mix up its index.
"""

import contextlib
import functools
import gc
import hashlib
import itertools
import os
import pickle
import secrets
import sys
import tempfile
import time
import warnings
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
import numba.cpython.hashing  # It defines a symbol that machine code may need.
import numpy as np
from numba.core import event

from hil.core import compiling
from hil.core.fingerprint import Fingerprint, is_numbas

MAX_FOLDER_BYTES = 64 << 20
_CHECKSUM_BYTES = hashlib.sha256().digest_size
_NEVER = 1 << 30
_CODE_SETTINGS = (
    "BOUNDSCHECK",
    "DEBUG_JIT",
    "DEBUGINFO_DEFAULT",
    "EXTEND_VARIABLE_LIFETIMES",
    "LOOP_VECTORIZE",
    "OPT",
    "SLP_VECTORIZE",
    "USING_SVML",
)
_BUILT_FROM: dict[FunctionType, list[Fingerprint]] = {}
"""What each function referred to whenever this process compiled or loaded it."""


class KernelCache:
    """Takes the place of a dispatcher's `_cache`. Numba calls it under its compiler's lock."""

    def __init__(self, compiled: Any, folder: str) -> None:
        self.cache_path = folder
        self._compiled = compiled
        self._built_before: list[FunctionType] = []

    def load_overload(self, signature: Any, context: Any) -> Any:
        """The compiled kernel for these types, or None."""
        # `context.refresh` does these too, and imports all of the compiler and SciPy besides.
        numba.core.entrypoints.init_all()  # Extensions are part of the key.
        numba.core.runtime.rtsys.initialize(context)
        made_from = self._fingerprint(signature)
        payload = None if made_from.obstacle else _read(self._path(made_from))
        if payload is None:
            compiling.announce()
            self._built_before = list(_BUILT_FROM)
            return None
        _remember(self._compiled.py_func)
        return numba.core.compiler.CompileResult._rebuild(context, *pickle.loads(payload))

    def save_overload(self, signature: Any, result: Any) -> None:
        """Keep what has just been compiled, or warn that it cannot be kept safely."""
        made_from = self._fingerprint(signature)
        outdated = _outdated_part(made_from, self._built_before)
        if obstacle := made_from.obstacle or outdated or _local_part(result):
            code = self._compiled.py_func.__code__
            text = (
                f"The kernel {code.co_name} is not cached, because it depends on {obstacle}. "
                "Let it use only arguments, helpers and plain constants that do not change."
            )
            warnings.warn_explicit(text, RuntimeWarning, code.co_filename, code.co_firstlineno)
            return
        with contextlib.suppress(OSError):  # A full disk must not end a run.
            _write(self._path(made_from), numba.core.serialize.dumps(result._reduce()))

    def flush(self) -> None:
        """Numba's `recompile` calls it. Nothing is stale here, so nothing has to go."""

    def _fingerprint(self, signature: Any) -> Fingerprint:
        versions = (
            sys.version,
            np.__version__,
            numba.__version__,
            numba.core.codegen.ll.llvm_version_info,
        )
        settings = tuple(repr(getattr(numba.config, name, None)) for name in _CODE_SETTINGS)
        processor = self._compiled.targetctx.codegen().magic_tuple()
        return Fingerprint(signature, self._compiled, versions, settings, processor)

    def _path(self, made_from: Fingerprint) -> Path:
        return Path(self.cache_path, f"{made_from.digest[:32]}.nbc")


@functools.cache
def watch_compiler() -> None:
    """From now on, note what each function is compiled from, whoever has decorated it."""
    event.register("numba:compile", _Watcher())


class _Watcher(event.Listener):  # type: ignore[misc]
    _depth = 0

    def on_start(self, started: Any) -> None:
        if not self._depth:  # Full collections would be a tenth of the time.
            self._thresholds = gc.get_threshold()
            gc.set_threshold(*self._thresholds[:2], _NEVER)
        self._depth += 1
        # Symbols are numbered from 1 in each process. Two closures of one function that were
        # cached by two processes would share a symbol in a third, and one would run the other.
        numba.core.bytecode.FunctionIdentity._unique_ids = itertools.count(secrets.randbits(60))
        function = getattr(started.data["dispatcher"], "py_func", None)
        if isinstance(function, FunctionType) and not is_numbas(function):
            # A user's own function must still compile. With no record, no kernel on it is cached.
            with contextlib.suppress(Exception):
                _remember(function)

    def on_end(self, _: Any) -> None:
        self._depth -= 1
        if not self._depth:
            gc.set_threshold(*self._thresholds)


def _remember(function: FunctionType) -> None:
    _BUILT_FROM.setdefault(function, []).append(Fingerprint(function))


def _outdated_part(made_from: Fingerprint, built_before: list[FunctionType]) -> str:
    """Numba compiles a helper once in a process, and links that code even if a global has changed.

    Such a kernel must not be filed under the new values.
    """
    for each in made_from.dispatchers:
        if len(each.signatures) > len(_BUILT_FROM.get(each.py_func, ())):
            return f"{each.__name__}, which was compiled before hil.core.kernels was imported"
    for function in built_before:
        earlier = _BUILT_FROM[function]
        if any(set(each.functions).intersection(made_from.functions) for each in earlier):
            now = Fingerprint(function).digest
            if any(each.digest != now for each in earlier):
                return f"code that was compiled for {function.__name__} before a global changed"
    return ""


def _local_part(result: Any) -> str:
    """What ties the machine code to this process. Loaded by another, it would crash."""
    if result.library.has_dynamic_globals:
        return "an address in this process, such as that of a global array with gaps"
    if numba.core.codegen.RuntimeLinker.PREFIX in result.library.get_llvm_str():
        return "a recursive call that Numba links at run time"
    return ""


def _read(path: Path) -> bytes | None:
    """None if it is missing or damaged, as after a power cut."""
    try:
        content = path.read_bytes()
    except OSError:
        return None
    with contextlib.suppress(OSError):  # Many file systems do not note a use by themselves.
        os.utime(path, ns=(time.time_ns(), path.stat().st_mtime_ns))
    checksum, payload = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
    return payload if hashlib.sha256(payload).digest() == checksum else None


def _write(path: Path, payload: bytes) -> None:
    """Another process sees the whole file or none."""
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    _make_room(path.parent, len(payload))
    descriptor, draft = tempfile.mkstemp(".tmp", dir=path.parent)
    try:
        with os.fdopen(descriptor, "wb") as file:
            file.write(hashlib.sha256(payload).digest() + payload)
        Path(draft).replace(path)
    finally:
        Path(draft).unlink(missing_ok=True)


def _make_room(folder: Path, needed_bytes: int) -> None:
    """Remove the files that have been unused for longest."""
    files = []
    for path in (*folder.glob("*.nbc"), *folder.glob("*.tmp")):
        with contextlib.suppress(OSError):  # Another process may be removing it.
            status = path.stat()
            files.append((status.st_atime_ns, status.st_size, path))
    for _, size_bytes, path in sorted(files, reverse=True):
        needed_bytes += size_bytes
        if needed_bytes > MAX_FOLDER_BYTES:
            with contextlib.suppress(OSError):
                path.unlink()
