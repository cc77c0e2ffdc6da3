"""The kind of machine that a bundle is made for."""

import re
import sys
from dataclasses import dataclass

from hil.core.errors import InputError, unknown

_ARCHS = ("aarch64", "x86_64")


@dataclass(frozen=True)
class Machine:
    arch: str
    python: str
    glibc: str = "2.28"
    """By default the oldest that `check.sh` accepts."""

    def __str__(self) -> str:
        return f"{self.arch} with Python {self.python}"

    @classmethod
    def assumed(cls, arch: str | None, python: str | None) -> "Machine":
        """From `--arch` and `--python`: by default a Raspberry Pi, with a Python like this one."""
        arch, python = arch or _ARCHS[0], python or f"3.{sys.version_info.minor}"
        if arch not in _ARCHS:
            raise unknown("architecture", arch, _ARCHS)
        if not re.fullmatch(r"3\.(1[1-9]|[2-9][0-9])", python):
            raise InputError(f"--python {python} must be 3.11 or newer, in two parts, as in 3.13.")
        return cls(arch, python)

    def pip_options(self) -> list[str]:
        minors = range(int(self.glibc.split(".")[1]), 16, -1)
        tags = [*(f"manylinux_2_{minor}" for minor in minors), "manylinux2014"]
        platforms = [f"--platform={tag}_{self.arch}" for tag in tags]
        return [*platforms, f"--python-version={self.python}", "--implementation=cp"]

    def markers(self) -> dict[str, str]:
        """What a requirement's environment marker would see there."""
        return {
            "implementation_name": "cpython",
            "implementation_version": f"{self.python}.0",
            "os_name": "posix",
            "platform_machine": self.arch,
            "platform_python_implementation": "CPython",
            "platform_system": "Linux",
            "python_full_version": f"{self.python}.0",
            "python_version": self.python,
            "sys_platform": "linux",
        }
