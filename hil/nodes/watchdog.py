"""Breaks into a controller that does not return, from a thread that looks at its stack."""

import contextlib
import ctypes
import faulthandler
import gc
import os
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterable, Iterator
from contextvars import ContextVar
from functools import partial
from pathlib import Path
from types import FrameType

from hil.core.errors import RunError
from hil.core.system import IS_WINDOWS, signal_main_thread

_LOOK_EVERY_S = 0.1
_MOST_BREAKS = 50
_LEAST_HELD_S = 5.0
_MOST_HELD_S = 1e6  # Windows counts a wait's milliseconds in 32 bits.
_WORTH_THE_WAIT = ("bdb", "_pydevd", "debugpy", "llvmlite", "numba.core")
"""Modules in which a debugger has stopped it, or in which it is compiled."""
_BASE = "hil.rig.controller"
_IMPORT_SHARE = 0.1
"""Of the time in an import, only this much counts."""
_C_HANDLER = ctypes.CFUNCTYPE(None, ctypes.c_int)
_BREAK_SIGNAL = signal.SIGINT if IS_WINDOWS else signal.SIGURG


class _Hang(BaseException):
    """Passes the `except Exception` of a controller, and that of its guard."""


class Watchdog:
    """Time is an argument, and so is the stack, innermost frame first."""

    def __init__(self, functions: Iterable[Callable[..., object]], limit_s: float) -> None:
        self.error: RunError | None = None
        self._codes = {getattr(each, "__code__", None) for each in functions}
        self._limit_s = limit_s
        self._call: FrameType | None = None
        self._kernel_call: int | None = None
        self._waited_s = self._kernel_s = 0.0

    def finds_hang(self, passed_s: float, stack: list[FrameType]) -> bool:
        """Whether one call has lasted too long. After that, any call has."""
        call = next((each for each in reversed(stack) if each.f_code in self._codes), None)
        within = stack[: stack.index(call) + 1] if call else []
        modules = [str(each.f_globals.get("__name__")) for each in within]
        if call is not self._call or any(name.startswith(_WORTH_THE_WAIT) for name in modules):
            self._call, self._waited_s = call, 0.0
        else:
            is_importing = any(name.startswith("importlib") for name in modules)
            self._waited_s += passed_s * (_IMPORT_SHARE if is_importing else 1)
        if call and self.error is None and self._waited_s >= self._limit_s:
            # The innermost line of the controller's own module. Its base class is ours.
            home = next((name for name in reversed(modules) if name != _BASE), _BASE)
            own = within[modules.index(home)]
            self._blame(f"{Path(own.f_code.co_filename).name}, line {own.f_lineno}")
        return call is not None and self.error is not None

    def finds_kernel_hang(self, passed_s: float, call: int | None) -> bool:
        """Likewise for a kernel that compiled code calls, and that has no frame on the stack."""
        is_same = call is not None and call == self._kernel_call
        self._kernel_call, self._kernel_s = call, (self._kernel_s + passed_s) * is_same
        if self._kernel_s >= self._limit_s:
            self._blame("in its kernel")
        return self._kernel_s >= self._limit_s

    def _blame(self, place: str) -> None:
        self.error = RunError(
            f"The controller has not returned for {self._limit_s:g} s ({place}). "
            "See whether it hangs, or raise bus.peer_timeout_s."
        )


def _say_last_words(error: RunError) -> None:
    print(f"Error: {error}", file=sys.stderr, flush=True)


LAST_WORDS: ContextVar[Callable[[RunError], None]] = ContextVar("last", default=_say_last_words)
"""Called before the process is ended for a controller that nothing can break into."""


class _Watch:
    def __init__(
        self,
        dog: Watchdog,
        limit_s: float,
        stop: Callable[[], None],
        kernel_call: Callable[[], int | None],
    ) -> None:
        self._dog, self._limit_s, self._stop, self._kernel_call = dog, limit_s, stop, kernel_call
        self._victim, self._last_words = threading.get_ident(), LAST_WORDS.get()
        self._is_over, self._ending = threading.Event(), threading.Lock()
        self._looks_s = (time.monotonic(),) * 2
        """When the thread looked the time before last, and last."""
        self._has_signals = False
        self._put_off_timer: Callable[[], object] = lambda: None

    def start(self, stack: contextlib.ExitStack) -> None:
        if threading.current_thread() is threading.main_thread():  # No other can take a signal.
            self._has_signals = True
            self._handler_before = signal.getsignal(_BREAK_SIGNAL) or signal.SIG_DFL
            signal.signal(_BREAK_SIGNAL, self._on_signal)
            stack.callback(signal.signal, _BREAK_SIGNAL, self._handler_before)
            self._make_timer(stack)
            self._put_off_timer()
        thread = threading.Thread(target=self._look, name="hil watchdog", daemon=True)
        thread.start()
        stack.callback(thread.join)
        stack.callback(self._is_over.set)

    def _make_timer(self, stack: contextlib.ExitStack) -> None:
        """One that runs out if compiled code keeps the thread from looking."""
        held_s = max(self._limit_s, _LEAST_HELD_S)
        if IS_WINDOWS:
            # No Python can run on top of that code there, so this only prints the stack and exits.
            # It counts wall-clock time, and an editor's debugger stops every thread.
            if "pydevd" not in sys.modules:
                self._put_off_timer = partial(
                    faulthandler.dump_traceback_later, min(held_s, _MOST_HELD_S), exit=True, file=2
                )
                stack.callback(faulthandler.cancel_dump_traceback_later)
        elif signal.getsignal(signal.SIGVTALRM) == signal.SIG_DFL:  # Or a profiler has it.
            self._put_off_timer = partial(signal.setitimer, signal.ITIMER_VIRTUAL, held_s, 1)
            self._c_handler = _C_HANDLER(self._on_timer)
            ctypes.CDLL(None).signal(signal.SIGVTALRM, self._c_handler)
            stack.callback(signal.signal, signal.SIGVTALRM, signal.SIG_DFL)
            stack.callback(signal.setitimer, signal.ITIMER_VIRTUAL, 0)

    def _look(self) -> None:
        breaks = 0
        while not self._is_over.wait(_LOOK_EVERY_S):
            self._put_off_timer()
            self._looks_s = before_s, now_s = self._looks_s[1], time.monotonic()
            # The time for which the whole process was suspended is not the controller's.
            passed_s = min(now_s - before_s, 10 * _LOOK_EVERY_S)
            if self._dog.finds_kernel_hang(passed_s, self._kernel_call()):
                self._give_up()
            if self._dog.finds_hang(passed_s, _stack_of(self._victim)):
                self._stop()
                if (breaks := breaks + 1) > _MOST_BREAKS:
                    self._give_up()
                elif self._has_signals:  # Only a signal ends a sleep or a wait.
                    signal_main_thread(self._victim, _BREAK_SIGNAL)
                else:
                    raise_in = ctypes.pythonapi.PyThreadState_SetAsyncExc
                    raise_in(ctypes.c_ulong(self._victim), ctypes.py_object(_Hang))

    def _on_signal(self, number: int, frame: FrameType | None) -> None:
        if number == signal.SIGINT and self._dog.error is None:  # The user's own Ctrl-C.
            if callable(self._handler_before):
                self._handler_before(number, frame)
            elif self._handler_before == signal.SIG_DFL:
                raise KeyboardInterrupt
            return
        stack = _stack(frame)
        is_in_timer = any(each.f_code is _Watch._on_timer.__code__ for each in stack)
        if not is_in_timer and self._dog.finds_hang(0, stack):
            raise _Hang

    def _on_timer(self, _: int) -> None:
        """Compiled code has held the interpreter's lock so long that the thread could not look.

        Python's own handlers would wait for that code to return. This one runs on top of it, and
        so may have let the thread in for one look.
        """
        if (held_s := time.monotonic() - self._looks_s[0]) >= self._limit_s:
            stack = _stack_of(self._victim)
            self._dog.finds_hang(0, stack)  # The call may have begun since the last look.
            self._dog.finds_kernel_hang(0, call := self._kernel_call())
            if self._dog.finds_hang(held_s, stack) or self._dog.finds_kernel_hang(held_s, call):
                self._give_up()

    def _give_up(self) -> None:
        if not self._ending.acquire(blocking=False):  # The thread and the timer may both get here.
            return
        try:
            self._last_words(
                RunError(f"{self._dog.error} It cannot be interrupted, so this process ends.")
            )
        finally:
            os._exit(RunError.exit_status)


@contextlib.contextmanager
def watching(
    functions: Iterable[Callable[..., object]],
    limit_s: float,
    stop: Callable[[], None] = lambda: None,
    kernel_call: Callable[[], int | None] = lambda: None,
) -> Iterator[None]:
    """`stop` asks the block to end, in case the controller survives the break.

    `kernel_call` tells one call of a controller's kernel from the next, and is None between them.

    Raises:
        RunError: A call of one of these functions within the block lasted for the limit.
    """
    dog = Watchdog(functions, limit_s)
    try:
        with contextlib.ExitStack() as stack:
            _Watch(dog, limit_s, stop, kernel_call).start(stack)
            yield
    except BaseException:
        if dog.error is None:
            raise
    if dog.error is not None:
        raise dog.error


def _stack(frame: FrameType | None) -> list[FrameType]:
    return [each for each, _ in traceback.walk_stack(frame)] if frame else []


def _stack_of(thread: int) -> list[FrameType]:
    """Before Python 3.11.9, a collection of garbage within `_current_frames` can deadlock."""
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        return _stack(sys._current_frames().get(thread))
    finally:
        if was_collecting:
            gc.enable()
