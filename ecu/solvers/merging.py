"""A helper that is never compiled on its own."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])


def merged_helper(function: _Function) -> _Function:
    """Numba copies its body into each caller, which cannot call it with `*`.

    An ordinary helper is optimised with all that it calls, and then again in its caller. For one
    that holds a whole solver, that takes a second.
    """
    return cast(_Function, numba.njit(inline="always")(function))
