"""Lets whoever waits hear that kernels are being compiled. It loads no Numba."""

import contextlib
from collections.abc import Callable, Iterator

SENTENCE = "Compiling for this machine. That takes some seconds, and later runs reuse it."
_listeners: list[Callable[[], None]] = []


@contextlib.contextmanager
def announced(tell: Callable[[], None]) -> Iterator[None]:
    """Within the block, `tell` is called before the first kernel that the cache lacks."""
    _listeners.append(tell)
    try:
        yield
    finally:
        with contextlib.suppress(ValueError):
            _listeners.remove(tell)


def announce() -> None:
    while _listeners:
        _listeners.pop()()
