"""The libraries whose private parts we use, and the check that the installed ones still fit."""

import re
from operator import attrgetter

from hil.core.errors import RunError

VERSIONS = {"numba": ((0, 62), (0, 69)), "python-can": ((4, 6), (4, 7))}
"""The first that fits, and the first that has not been read. pyproject.toml says the same."""


def requirement(library: str) -> str:
    first, unread = (".".join(map(str, each)) for each in VERSIONS[library])
    return f"{library}>={first},<{unread}"


def misfit(library: str, version: str, reason: str) -> RunError:
    """The error for an installed library that the bench cannot use."""
    return RunError(
        f"{library} {version} does not fit this release of btms-hil: {reason}. "
        f'Run `pip install "{requirement(library)}"`.'
    )


def check_version(library: str, version: str) -> None:
    """pip only warns when a later install breaks a bound.

    Raises:
        RunError: The version is outside the bounds.
    """
    first, unread = VERSIONS[library]
    if not first <= tuple(map(int, re.findall(r"\d+", version)[:2])) < unread:
        raise misfit(library, version, "the bench uses private parts of it, which may differ there")


def check_parts(library: str, version: str, owner: object, *paths: str) -> None:
    """Check that `owner` has these attributes, each given as a dotted path.

    Raises:
        RunError: One is missing.
    """
    for path in paths:
        try:
            attrgetter(path)(owner)
        except AttributeError:
            raise misfit(library, version, f"it has no `{path}`, which the bench uses") from None
