"""The one place where a user's text file is opened and decoded."""

import codecs
from pathlib import Path

from hil.core.errors import InputError

MAX_BYTES = 64 << 20
BACKSLASH_CURE = (
    "Between double quotes TOML takes a backslash for an escape, so write a path as "
    "'C:\\data\\trip.csv' or \"C:/data/trip.csv\"."
)


def read_text(path: Path, otherwise: str | None = None) -> str:
    """The text of a UTF-8 or UTF-16 file, with plain newlines.

    Any line that is not UTF-8 is taken to be in the encoding `otherwise`, if one is given.

    Raises:
        InputError: The file cannot be read, is too large, or is in another encoding.
    """
    return decode(read_bytes(path), path, otherwise)[0]


def read_bytes(path: Path) -> bytes:
    """A file's content. Raises InputError if it cannot be read, or is too large."""
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        has_escape = not set(str(path)).isdisjoint("\b\t\n\f\r")  # As from "data\trip.csv".
        shown, cure = (repr(str(path)), BACKSLASH_CURE) if has_escape else (path, "Check the path.")
        raise InputError(f"Cannot read {shown}: {error.strerror}. {cure}") from None
    if len(raw) > MAX_BYTES:
        line = raw.count(b"\n", 0, MAX_BYTES) + 1
        raise InputError(
            f"{path} is larger than the limit of {MAX_BYTES >> 20} MiB, which it reaches at "
            f"line {line}. Cut it, or leave out what is not needed."
        )
    return raw


def decode(raw: bytes, path: Path, otherwise: str | None = None) -> tuple[str, str]:
    """What `read_text` makes of a file's bytes, and the name of their encoding."""
    encoding = _utf16(raw) or "UTF-8"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        if otherwise is None or encoding != "UTF-8":
            line = raw.count(b"\n", 0, error.start) + 1
            cure = "Save the file as UTF-8"
            raise InputError(f"{path}, line {line}: not {encoding} text. {cure}.") from None
        lines = raw.splitlines(keepends=True)
        text, encoding = "".join(_decoded(each, otherwise) for each in lines), otherwise
    text = text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(
            f"{path} is not UTF-8 text: line {line} has a NUL byte. Save it as UTF-8, without that."
        )
    return text, encoding


def _utf16(raw: bytes) -> str | None:
    """Without a byte-order mark, UTF-16 shows in the zero half of each Latin letter."""
    for encoding, mark, high in (
        ("UTF-16LE", codecs.BOM_UTF16_LE, 1),
        ("UTF-16BE", codecs.BOM_UTF16_BE, 0),
    ):
        is_latin = len(raw) >= 8 and not any(raw[high:8:2]) and all(raw[1 - high : 8 : 2])
        if raw.startswith(mark) or is_latin:
            return encoding
    return None


def _decoded(line: bytes, otherwise: str) -> str:
    """Line by line, since a file that two editors have saved may be in both encodings."""
    try:
        return line.decode("utf-8")
    except UnicodeDecodeError:
        return line.removeprefix(codecs.BOM_UTF8).decode(otherwise, "replace")
