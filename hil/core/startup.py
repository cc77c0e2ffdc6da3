"""What makes each of our own programs start and end sooner. No library function calls it."""

import atexit
import gc
import sys

_ALLOCATIONS_PER_COLLECTION = 200_000


class _NoMdfForCan:
    """python-can loads asammdf, and with it pandas, wherever that is installed.

    That is most of a second, and much of a node's memory, for an MF4 logger that we do not use.
    Anybody else can still import asammdf.
    """

    def find_spec(self, name: str, *_: object) -> None:
        logger = sys.modules.get("can.io.mf4")
        if name == "asammdf" and logger is not None and not hasattr(logger, "MF4Writer"):
            raise ImportError("python-can does without asammdf here")


def keep_lean() -> None:
    """Call it before the libraries are imported."""
    sys.meta_path.insert(0, _NoMdfForCan())
    # They make a million objects that all stay, so looking for garbage among them is wasted.
    gc.set_threshold(_ALLOCATIONS_PER_COLLECTION)
    atexit.register(gc.freeze)
