"""Checks the private parts of python-can that the bench uses, and receives through one of them."""

from collections.abc import Callable

import can
from can.interfaces.slcan import slcanBus

from hil.core import libraries


def check() -> None:
    """Check that python-can has the version and the private parts that we use.

    Raises:
        RunError: The installed python-can does not fit.
    """
    installed = "python-can", can.__version__
    libraries.check_version(*installed)
    libraries.check_parts(*installed, can.BusABC, "_recv_internal", "_is_shutdown")
    libraries.check_parts(*installed, slcanBus, "_read", "_write")


def receiver(bus: can.BusABC) -> Callable[[float], can.Message | None]:
    """A function that makes one attempt to receive, within a time-out.

    `BusABC.recv` tries again until the wall clock says that the time is up. That clock steps, as
    on a Pi without a battery, and the remainder may be too short for the driver to express.
    """
    if type(bus).recv is not can.BusABC.recv:
        return bus.recv
    attempt = bus._recv_internal
    return lambda timeout_s: attempt(timeout_s)[0]
