"""Reads anybody's DBC file. cantools gets each message alone, so a defect costs only that one."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, lru_cache, partial
from pathlib import Path

import cantools.database
from can.util import CAN_FD_DLC
from cantools.database.can import Database, Message

from hil.core.errors import InputError, nearest
from hil.core.textfile import read_text

_NO_NODE = "Vector__XXX"
_STATEMENT = re.compile(
    r"^[ \t]*(?=(?:BO_|CM_|VAL_|EV_|BU_|BS_|BA_|SIG_|SG_MUL_VAL_|ENVVAR_DATA_)\w*[ \t:])", re.M
)
_HEADER = re.compile(r"BO_\s+(?P<id>\w*)\s*(?P<name>[^\s:]*)[ \t:]*\d*[ \t]*(?P<sender>\w*)")
_DEFINITION = re.compile(r"BA_DEF_(?:DEF_)?\s")
# Without these, a signal would be misread.
_LAYOUT = re.compile(r"(?:SIG_VALTYPE_|SG_MUL_VAL_)\s+(\d+)")
_DETAIL = re.compile(r'(?:VAL_|BO_TX_BU_|(?:CM_|BA_\s+"\w*")\s+(?:BO_|SG_))\s+(\d+)')
_LONG_NAME = re.compile(r'BA_\s+"SystemMessageLongSymbol"\s+BO_\s+(\d+)\s+"(\w+)"')
_SYNTAX_ERROR = re.compile(r'Invalid syntax at line \d+, column \d+: "(.*)"', re.S)


class UnusableError(InputError):
    """A message is in the file, and has a defect."""

    def __init__(self, path: Path, name: str, reason: str) -> None:
        super().__init__(f"The message {name} in {path} cannot be used: {reason}.")
        self.reason = reason


@dataclass(frozen=True)
class _Entry:
    frame_id: str
    sender: str
    text: str


class DbcFile:
    """Messages are parsed when they are asked for.

    Raises:
        InputError: The file cannot be read, or has no message.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        text = read_text(path, otherwise="cp1252")
        long_names: dict[str, str] = dict(_LONG_NAME.findall(text))
        self._entries: dict[str, list[_Entry]] = defaultdict(list)
        self._layouts: dict[str, list[str]] = defaultdict(list)
        self._details: dict[str, list[str]] = defaultdict(list)
        definitions = []
        for statement in _STATEMENT.split(text):
            if found := _HEADER.match(statement):
                name = long_names.get(found["id"], str(found["name"]))
                self._entries[name].append(_Entry(found["id"], found["sender"], statement))
            elif found := _LAYOUT.match(statement):
                self._layouts[found[1]].append(statement)
            elif found := _DETAIL.match(statement):
                self._details[found[1]].append(statement)
            elif _DEFINITION.match(statement) and '"' in statement:
                definitions.append(statement)
        if not self._entries:
            raise InputError(f"{path} is not a DBC file: no line defines a message with BO_.")
        self._definitions = _those_that_load([], definitions)
        self.message = cache(self._parse)
        """The message of that name. Raises `InputError` if there is none, or it is unusable."""

    @property
    def names(self) -> list[str]:
        return list(self._entries)

    def sent_by(self, senders: set[str]) -> Iterator[str]:
        """The names of these nodes' messages."""
        named = senders - {_NO_NODE}
        return (name for name, entries in self._entries.items() if entries[0].sender in named)

    def _parse(self, name: str) -> Message:
        if name not in self._entries:
            guess = nearest(name, self._entries)
            hint = f"Did you mean '{guess}'?" if guess else "`hil dbc` lists them."
            raise InputError(f"{self.path} has no message '{name}'. {hint}")
        unusable = partial(UnusableError, self.path, name)
        entry, *others = self._entries[name]
        if others:
            raise unusable(f"{len(others) + 1} messages have this name")
        needed = [entry.text, *self._layouts[entry.frame_id]]
        details = self._details[entry.frame_id]
        try:
            loaded = _load([*needed, *self._definitions, *details])
        except Exception:  # cantools raises many kinds.
            try:
                _load(needed)
            except Exception as error:
                raise unusable(_reason(error)) from None
            optional = _those_that_load(needed, [*self._definitions, *details])
            loaded = _load([*needed, *optional])
        if not loaded.messages:
            raise unusable("it only holds signals that belong to no message")
        (message,) = loaded.messages
        if message.length not in CAN_FD_DLC:
            raise unusable(f"no CAN frame has {message.length} bytes")
        return message


def read_dbc(path: Path) -> DbcFile:
    """The same object for as long as the file stays as it is."""
    try:
        status = path.stat()
    except (OSError, ValueError):
        return DbcFile(path)  # It says what is wrong.
    return _kept(path, status.st_mtime_ns, status.st_size)


@lru_cache(maxsize=2)  # A rig can have a `bus.dbc` and a `mapping.dbc`.
def _kept(path: Path, *version: int) -> DbcFile:
    return DbcFile(path)


def _load(statements: list[str]) -> Database:
    loaded = cantools.database.load_string("\n".join(['VERSION ""', *statements]), "dbc")
    assert isinstance(loaded, Database)
    return loaded


def _those_that_load(base: list[str], statements: list[str]) -> list[str]:
    """Halves the statements until the defective ones stand alone."""
    try:
        _load([*base, *statements])
    except Exception:
        if len(statements) <= 1:
            return []
        middle = len(statements) // 2
        first = _those_that_load(base, statements[:middle])
        return first + _those_that_load([*base, *first], statements[middle:])
    return statements


def _reason(error: Exception) -> str:
    text = str(error.__cause__ or error)
    if found := _SYNTAX_ERROR.search(text):  # Its line number is not the file's.
        return f"this line is not valid DBC: {found[1].replace('>>!<<', '').strip()[:80]}"
    text = re.sub(r" in message \w+", "", " ".join(text.split())).rstrip(".")
    if "more than 11 bits" in text:
        text += ", and lacks the bit 0x80000000 that marks an extended one"
    return text[:1].lower() + text[1:]
