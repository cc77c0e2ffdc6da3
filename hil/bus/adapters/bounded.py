"""Bounds a call into a driver that may never return."""

import contextlib
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

_CLOSE_WITHIN_S = 1.5

_Device = TypeVar("_Device")


class HungError(Exception):
    """The call has not returned. Its thread is left behind, and ends with the process."""


def opened_within(
    timeout_s: float, open_device: Callable[[], _Device], close: Callable[[_Device], object]
) -> _Device:
    """The device. One that opens too late is closed again.

    Raises:
        HungError: The time has passed.
        Exception: Whatever `open_device` raises.
    """
    result: Future[_Device] = Future()

    def work() -> None:
        try:
            result.set_result(open_device())
        except Exception as error:
            result.set_exception(error)
        except BaseException as error:  # Its `sys.exit` is not to end the program.
            result.set_exception(RuntimeError(f"its driver ended with {error!r}"))

    thread = threading.Thread(target=work, daemon=True)
    thread.start()
    thread.join(timeout_s)
    if result.done():
        return result.result()
    result.add_done_callback(lambda late: close_quietly(lambda: close(late.result())))
    raise HungError(f"its driver has not answered for {timeout_s:g} s")


def close_quietly(close: Callable[[], object]) -> None:
    """An unplugged device fails even to close, and Linux waits 30 s for a port that is stuck."""

    def work() -> None:
        with contextlib.suppress(Exception):
            close()

    thread = threading.Thread(target=work, daemon=True)
    thread.start()
    thread.join(_CLOSE_WITHIN_S)
