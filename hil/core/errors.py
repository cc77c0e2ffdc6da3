"""The errors that a user is meant to read. Each is a sentence with the cause and the cure."""

import difflib
import traceback
from collections.abc import Callable, Collection, Iterable
from pathlib import Path

Warn = Callable[[str, str], None]
"""Takes the kind of a warning, which a run survives, and a sentence about it."""
_PACKAGE = Path(__file__).parents[1]


class HilError(Exception):
    """Base of every error that the bench raises on purpose."""

    exit_status = 3


class InputError(HilError):
    """A rig, option or file is wrong. Nothing was run."""

    exit_status = 2


class RunError(HilError):
    """The run could not go on: the bus, the peer or the host failed."""


class PeerStoppedError(RunError):
    """The other node ended the run early, and knows why."""


class StoppedError(Exception):
    """A node was asked to stop. This one never reaches the user."""


def nearest(word: str, known: Iterable[str]) -> str | None:
    """The known word that `word` is most likely a misspelling of."""
    return next(iter(difflib.get_close_matches(word, sorted(known), n=1)), None)


def unknown(kind: str, name: str, known: Iterable[str], otherwise: str = "") -> InputError:
    """The error for a name that is not in a catalogue."""
    names = sorted(known)
    guess = nearest(name, names)
    hint = f" Did you mean '{guess}'?" if guess else ""
    tail = f", or {otherwise}" if otherwise else ""
    return InputError(f"Unknown {kind} '{name}'.{hint} Choose from {', '.join(names)}{tail}.")


def describe(error: BaseException, files: Collection[str] = ()) -> str:
    """An exception from somebody's code on one line, with the place that raised it.

    If it passed through any of `files`, the place is its innermost line there, not a library's.
    """
    text = f"{type(error).__name__}: {error}"
    frames = traceback.extract_tb(error.__traceback__)
    outside = [frame for frame in frames if _PACKAGE not in Path(frame.filename).parents]
    outside = [frame for frame in outside if frame.filename in files] or outside
    if not outside or isinstance(error, SyntaxError):  # A SyntaxError names its own place.
        return text
    return f"{text} ({Path(outside[-1].filename).name}, line {outside[-1].lineno})"
