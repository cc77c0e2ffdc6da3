"""On PYTHONPATH, this takes from the bench's own modules what Python lacks on Windows.

Other modules keep it, since the standard library and pyserial need it on this machine. So it shows
that the bench's code for Windows holds together, and nothing of Windows itself.
"""

import builtins
import fcntl
import re
import time
import types

_OURS = ("hil", "ecu", "plant_sim", "btms_hil_studies")
_NO_MODULES = ("fcntl", "grp", "pwd", "resource", "termios")
_NO_NAMES = {
    "ctypes": "CDLL",
    "os": r"fork|get[a-z]*[ug]id|killpg|nice|posix_spawn|sched_\w+|O_NOFOLLOW|O_NONBLOCK",
    "signal": r"SIG(?!INT$|TERM$|_DFL$|_IGN$)\w+|alarm|pthread_\w+|setitimer|ITIMER_\w+",
    "socket": "AF_UNIX|MSG_DONTWAIT",
}
_TICK_NS = 15_625_000
_OTHER_VALUES = {
    "sys": {"platform": "win32"},
    "time": {"monotonic_ns": lambda: time.monotonic_ns() // _TICK_NS * _TICK_NS},
}
_import = builtins.__import__


class _Poorer:
    def __init__(self, module):
        vars(self).update(_OTHER_VALUES.get(module.__name__, {}), _module=module)

    def __getattr__(self, name):
        if re.fullmatch(_NO_NAMES.get(self._module.__name__, ""), name):
            raise AttributeError(f"Windows has no {self._module.__name__}.{name}")
        return getattr(self._module, name)

    def __setattr__(self, name, value):
        setattr(self._module, name, value)


def _locking(descriptor, mode, size_bytes):
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise PermissionError from None


def _import_as_on_windows(name, globals=None, locals=None, fromlist=(), level=0):
    # Compiled code imports for itself, under its caller's name. It passes a list.
    is_ours = (globals or {}).get("__name__", "").partition(".")[0] in _OURS
    if is_ours and not isinstance(fromlist, list):
        if name in _NO_MODULES:
            raise ModuleNotFoundError(f"Windows has no {name}")
        if name == "msvcrt":
            return types.SimpleNamespace(locking=_locking, LK_NBLCK=2)
        if name in _NO_NAMES or name in _OTHER_VALUES:
            return _Poorer(_import(name))
    return _import(name, globals, locals, fromlist, level)


builtins.__import__ = _import_as_on_windows
