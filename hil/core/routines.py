"""Routines: functions with their arguments, which a kernel calls by a number.

So a kernel is compiled once, whichever controller, clock or bus it works with, and each of those
may be compiled or Python. The number, a handle, is the address of a table of words. The first is
the address of the machine code, and the others say where the arguments are.
"""

from __future__ import annotations

import functools
import re
import weakref
from collections.abc import Callable, Iterator
from typing import Any, NoReturn

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from hil.core import numba_parts
from hil.core.fingerprint import Fingerprint
from hil.core.kernels import IS_INTERPRETED, bind, kernel

_REACHES_OUT = re.compile("random|print|objmode|ExternalFunction|_Intrinsic")
_BY_HANDLE: weakref.WeakValueDictionary[int, Routine] = weakref.WeakValueDictionary()
_FAILURES: list[Exception] = []
"""These two serve only while kernels are interpreted."""


class Routine:
    """A helper, compiled now, and its first arguments: arrays, records, numbers, tuples of those.

    `then` are examples of the others, and the caller must pass just those types. The helper
    returns a whole number or nothing. The handle is valid for as long as this object lives.
    With `nogil`, other threads go on while Python calls it.

    Raises:
        RunError: The installed Numba does not fit.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        *fixed: Any,
        then: tuple[Any, ...] = (0,),
        nogil: bool = False,
    ) -> None:
        numba_parts.check()
        self._function, self.fixed = function, fixed
        if IS_INTERPRETED:
            self._keep([0])
            return
        words = list(_words(fixed))
        self._entry, self._given = _entry(function, numba.typeof(fixed), nogil), numba.typeof(then)
        self._keep([_address(self._entry, self._given), *words])

    def __reduce__(self) -> NoReturn:
        """A copy would still work on this one's memory."""
        raise TypeError(
            "Compiled code is tied to its arrays, so what holds it cannot be copied or pickled. "
            "Make a new one; a controller can then call take_over."
        )

    def _keep(self, words: list[int]) -> None:
        self._table = np.array(words, np.int64)
        self.handle: int = self._table.ctypes.data
        if IS_INTERPRETED:
            _BY_HANDLE[self.handle] = self

    def caller(self) -> Callable[[tuple[Any, ...]], int]:
        """For Python to call it, with a tuple like `then`. That takes the time of one argument."""
        if IS_INTERPRETED:
            return lambda given: int(self._function(*self.fixed, *given) or 0)
        return functools.partial(self._entry.compile((types.int64, self._given)), self.handle)

    @property
    def is_self_contained(self) -> bool:
        """Whether it touches nothing but its arguments, so that a call can be undone."""
        return _is_self_contained(self._function)


class PythonRoutine(Routine):
    """A function of one whole number. What it raises passes through the kernels above it."""

    def __init__(self, function: Callable[[int], int | None]) -> None:
        numba_parts.check()
        self._function, self.fixed = function, ()
        self._keep([0 if IS_INTERPRETED else _python_address(), id(function)])


@functools.cache
def _is_self_contained(function: Callable[..., Any]) -> bool:
    made_from = Fingerprint(function)
    return not (made_from.obstacle or any(map(_REACHES_OUT.search, made_from.library_names)))


def arrays_in(arguments: tuple[Any, ...]) -> list[np.ndarray[Any, Any]]:
    """All the memory among them that a kernel could change."""
    found = (each.base if isinstance(each, np.void) else each for each in _leaves(arguments))
    return [each for each in found if isinstance(each, np.ndarray) and each.flags.writeable]


def _leaves(value: Any) -> Iterator[Any]:
    if isinstance(value, tuple):
        for each in value:
            yield from _leaves(each)
    else:
        yield value


def _words(fixed: tuple[Any, ...]) -> Iterator[int]:
    """In the order in which `_load` reads them."""
    for each in _leaves(fixed):
        if isinstance(each, np.ndarray):
            yield from (each.ctypes.data, *each.shape, *each.strides)
        elif isinstance(each, np.void):
            yield np.frombuffer(each.data, np.uint8).ctypes.data
        elif isinstance(each, float | np.floating):
            yield int(np.float64(each).view(np.int64))
        elif isinstance(each, int | np.integer | np.bool_):
            yield int(each)
        elif each is not None:
            kind = type(each).__name__
            raise TypeError(f"a kernel's state must be arrays, records or numbers, not a {kind}")


def _word() -> Any:
    return ir.IntType(64)


def _load(context: Any, builder: Any, kind: Any, next_word: Callable[[], Any]) -> Any:
    if isinstance(kind, types.BaseTuple):
        parts = [_load(context, builder, each, next_word) for each in kind]
        return context.make_tuple(builder, kind, parts)
    if isinstance(kind, types.Array):
        array = context.make_array(kind)(context, builder)
        data = builder.inttoptr(next_word(), array.data.type)
        shape, strides = ([next_word() for _ in range(kind.ndim)] for _ in range(2))
        size_bytes = context.get_abi_sizeof(context.get_data_type(kind.dtype))
        numba.np.arrayobj.populate_array(array, data, shape, strides, size_bytes, None)
        return array._getvalue()
    if isinstance(kind, types.Record):
        return builder.inttoptr(next_word(), context.get_value_type(kind))
    if isinstance(kind, types.NoneType):
        return context.get_dummy_value()
    if isinstance(kind, types.Float):
        return context.cast(builder, builder.bitcast(next_word(), ir.DoubleType()), types.f8, kind)
    return context.cast(builder, next_word(), types.int64, kind)


def _word_at(builder: Any, handle: Any, index: int) -> Any:
    table = builder.inttoptr(handle, _word().as_pointer())
    return builder.load(builder.gep(table, [_word()(index)]))


@intrinsic  # type: ignore[untyped-decorator]
def _arguments(_: Any, handle: Any, kinds: Any, given: Any) -> Any:
    fixed = tuple(kinds.instance_type)
    whole = types.BaseTuple.from_types((*fixed, *given))

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        read: list[Any] = []

        def next_word() -> Any:
            read.append(_word_at(builder, values[0], len(read) + 1))
            return read[-1]

        parts = [_load(context, builder, each, next_word) for each in fixed]
        parts += [builder.extract_value(values[2], index) for index in range(len(given))]
        return context.make_tuple(builder, whole, parts)

    return whole(types.int64, kinds, given), generate


@intrinsic  # type: ignore[untyped-decorator]
def _as_word(_: Any, result: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        if isinstance(result, types.NoneType):
            return _word()(0)
        return context.cast(builder, values[0], result, types.int64)

    return types.int64(result), generate


@functools.cache
def _entry(function: Callable[..., Any], kinds: Any, nogil: bool) -> Any:
    def enter(handle: int, given: tuple[Any, ...]) -> Any:
        return _as_word(function(*_arguments(handle, kinds, given)))

    return kernel(enter, nogil=nogil)


@functools.cache
def _address(entry: Any, given: Any) -> int:
    entry.compile(signature := (types.int64, given))
    compiled = entry.overloads[signature]
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


@intrinsic  # type: ignore[untyped-decorator]
def _run_python(_: Any, handle: Any, number: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        python = context.get_python_api(builder)
        lock = python.gil_ensure()
        function = builder.inttoptr(_word_at(builder, values[0], 1), python.pyobj)
        argument = python.long_from_longlong(values[1])
        returned = python.call_function_objargs(function, [argument])
        python.decref(argument)
        with builder.if_then(builder.icmp_unsigned("==", returned, returned.type(None))):
            python.gil_release(lock)
            context.call_conv.return_exc(builder)
        is_none = builder.icmp_unsigned("==", returned, python.borrow_none())
        zero = python.long_from_longlong(_word()(0))
        result = python.long_as_longlong(builder.select(is_none, zero, returned))
        python.decref(zero)
        python.decref(returned)
        python.gil_release(lock)
        return result

    return types.int64(types.int64, types.int64), generate


@kernel
def _enter_python(handle: int, given: tuple[int]) -> Any:
    return _run_python(handle, given[0])


@functools.cache
def _python_address() -> int:
    return _address(_enter_python, numba.typeof((0,)))


def _jump(context: Any, builder: Any, kinds: Any, values: Any) -> Any:
    """Call the machine code of a handle as Numba calls any function. Gives status and result."""
    function = context.call_conv.get_function_type(types.int64, kinds)
    callee = builder.inttoptr(_word_at(builder, values[0], 0), function.as_pointer())
    return context.call_conv.call_function(builder, callee, types.int64, kinds, values)


@intrinsic  # type: ignore[untyped-decorator]
def _call(_: Any, handle: Any, given: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        status, result = _jump(context, builder, signature.args, values)
        with builder.if_then(status.is_error, likely=False):
            context.call_conv.return_status_propagate(builder, status)
        return result

    kind = given if isinstance(given, types.BaseTuple) else types.int64
    return types.int64(types.int64, kind), generate


@intrinsic  # type: ignore[untyped-decorator]
def _attempt(_: Any, handle: Any, given: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        status, _ = _jump(context, builder, signature.args, values)
        with builder.if_then(status.is_python_exc, likely=False):
            context.call_conv.return_status_propagate(builder, status)
        failure = builder.ptrtoint(status.excinfoptr, _word())
        return builder.select(status.is_user_exc, failure, _word()(0))

    return types.int64(types.int64, given), generate


@intrinsic  # type: ignore[untyped-decorator]
def _raise_again(_: Any, failure: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        callconv = numba.core.callconv
        described = builder.inttoptr(values[0], callconv.excinfo_ptr_t)
        status = context.call_conv._get_return_status(builder, callconv.RETCODE_USEREXC, described)
        context.call_conv.return_status_propagate(builder, status)
        return context.get_dummy_value()

    return types.none(types.int64), generate


def _interpret_call(handle: int, given: Any) -> int:
    routine, arguments = _BY_HANDLE[handle], given if isinstance(given, tuple) else (int(given),)
    return int(routine._function(*routine.fixed, *arguments) or 0)


def _interpret_attempt(handle: int, given: tuple[Any, ...]) -> int:
    routine = _BY_HANDLE[handle]
    try:
        routine._function(*routine.fixed, *given)
    except Exception as error:
        _FAILURES.append(error)
        return len(_FAILURES)
    return 0


call: Callable[[int, Any], int] = _interpret_call if IS_INTERPRETED else _call
"""In a kernel: call the routine of a handle with a whole number or a tuple, for its result."""
attempt: Callable[[int, tuple[Any, ...]], int] = _interpret_attempt if IS_INTERPRETED else _attempt
"""Likewise with a tuple. Returns 0, or if it raises, a number that says what."""


@kernel
def _raise(failure: int) -> None:
    _raise_again(failure)


def exception_finder() -> Callable[[int], Exception]:
    """Compile the way from what a failed `attempt` has returned to what was raised."""
    if IS_INTERPRETED:
        return lambda failure: _FAILURES[failure - 1]
    raise_again = bind(_raise, then=(0,))

    def exception_of(failure: int) -> Exception:
        try:
            raise_again(failure)
        except Exception as error:
            return error
        raise AssertionError("it always raises")

    return exception_of
