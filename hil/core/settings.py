"""The base of every table in a rig file, and its errors as sentences."""

import contextlib
import re
from collections.abc import Iterable, Mapping
from itertools import pairwise
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator
from pydantic_core import ErrorDetails, PydanticCustomError

from hil.core.errors import InputError, nearest
from hil.core.nesting import parse_toml


class Settings(BaseModel):
    """A table of a rig file. Declare each key as a pydantic field, with its unit in its name."""

    model_config = ConfigDict(
        strict=True, frozen=True, allow_inf_nan=False, defer_build=True, validate_default=False
    )

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, table: Any) -> Any:
        for key in table if isinstance(table, dict) else ():
            if key not in cls.model_fields:
                context = {"key": key, "known": list(cls.model_fields)}
                raise PydanticCustomError("unknown_key", "unknown key", context)
        return table


def check_table(table: Settings, axis: str, *names: str) -> None:
    """For a validator: the key `axis` rises, and each of `names` that is given is as long."""
    points = getattr(table, axis)
    if any(later <= earlier for earlier, later in pairwise(points)):
        raise ValueError(f"{axis} must rise from each entry to the next")
    for name in names:
        if (values := getattr(table, name)) is not None and len(values) != len(points):
            raise ValueError(f"{name} needs {len(points)} entries, one for each {axis}")


def parse_value(text: str) -> Any:
    """A value from the command line: TOML, or else plain text.

    Raises:
        InputError: It is nested too deeply.
    """
    with contextlib.suppress(ValueError):
        return parse_toml(f"value = {text}", f"The value {text:.20}...")["value"]
    with contextlib.suppress(ValueError):  # TOML has no .5
        return float(text)
    return text.strip()


def parse_bus_options(texts: Iterable[str]) -> dict[str, bool | int | float | str]:
    """From each `--bus-option KEY=VALUE`. Python's `True` and `False` are understood too.

    Raises:
        InputError: One is not of that form.
    """
    options = {}
    for text in texts:
        key, equals, word = (part.strip() for part in text.partition("="))
        if not (equals and key.isidentifier()):
            raise InputError(f"--bus-option {text} is not KEY=VALUE, as in app_name=bench.")
        value = parse_value(word.lower() if word in ("True", "False") else word)
        if isinstance(value, list | dict):
            raise InputError(f"--bus-option {key} must be a number, a text, true or false.")
        # A serial number such as 0012 or 12E4 is no float, nor is a name such as 2024-01-01 a date.
        is_text = isinstance(value, float) and "." not in word
        options[key] = value if isinstance(value, int | float | str) and not is_text else word
    return options


_Table = TypeVar("_Table", bound=Settings)


def validate(
    schema: type[_Table], table: Any, prefix: str, origins: Mapping[str, str], owner: str = ""
) -> _Table:
    """Check the table that stands at `prefix` in a rig.

    `origins` maps each dotted key of the rig to the file or option that set it. `owner` is added
    to the message about an unknown key, as in "for the controller NAME".

    Raises:
        InputError: For the first key that is unknown, missing or impossible.
    """
    try:
        return schema.model_validate(table)
    except ValidationError as error:
        raise InputError(_sentence(error.errors()[0], prefix, origins, owner)) from None


def _sentence(error: ErrorDetails, prefix: str, origins: Mapping[str, str], owner: str) -> str:
    path = [prefix] if prefix else []
    for part in error["loc"]:
        if isinstance(part, int):
            path[-1] += f"[{part}]"
        else:
            path.append(part)
    key = ".".join(path)
    if error["type"] == "unknown_key":
        return _unknown_key(path, error["ctx"]["key"], error["ctx"]["known"], origins, owner)
    if error["type"] == "missing" and "[" in key:
        return f"{key}{_origin(key, origins)} is missing. Add it."
    if error["type"] == "missing":
        return f'The rig has no {key}{owner}. Add it, or start the file with extends = "RIG".'
    reason = error["msg"].removeprefix("Value error, ")
    if error["type"] in ("model_type", "dict_type"):
        reason = "it should be a table of keys"
    elif error["type"] == "list_type" and isinstance(error["input"], dict):
        reason = f"it should be a list. Head each of its tables with [[{key}]]"
    reason = reason.replace("Input should", "it should").rstrip(".")
    if isinstance(error["input"], dict) and error["type"] == "value_error":
        if key.endswith("]"):
            return f"In {key}{_origin(key, origins)}: {reason}."
        return f"In [{key}]: {reason}." if key else f"{reason[0].upper()}{reason[1:]}."
    return f"{key} = {error['input']!r}{_origin(key, origins)} is not possible: {reason}."


def _unknown_key(
    path: list[str], name: str, known: list[str], origins: Mapping[str, str], owner: str
) -> str:
    key = ".".join([*path, name])
    given = next((each for each in reversed(list(origins)) if _is_within(each, key)), key)
    if sibling := nearest(name, known):
        cure = f"Did you mean '{'.'.join([*path, sibling]) + given.removeprefix(key)}'?"
    elif elsewhere := _same_name_elsewhere(given, origins):
        cure = f"Did you mean '{elsewhere}'?"
    else:
        cure = f"The keys there are: {', '.join(known) or 'none'}."
    return f"Unknown key '{given}'{_origin(key, origins)}{owner}. {cure}"


def _same_name_elsewhere(key: str, origins: Mapping[str, str]) -> str | None:
    others = [other for other in origins if other != key and not other.startswith("controllers.")]
    by_name = {other.rpartition(".")[2]: other for other in others}
    name = key.rpartition(".")[2]
    return by_name.get(name)


def _is_within(key: str, table: str) -> bool:
    return key == table or key.startswith(f"{table}.")


def _origin(key: str, origins: Mapping[str, str]) -> str:
    source = next((origins[k] for k in reversed(list(origins)) if _is_within(k, key)), None)
    if entry := re.match(r"(.*?)\[\d+\]", key):  # Of a list, which one source sets whole.
        source = origins.get(entry[0], origins.get(entry[1]))
    return f" (from {source})" if source else ""
