"""Parses users' TOML and JSON, and refuses what is nested too deeply for the code that walks it."""

import json
import re
import tomllib
from typing import Any

from hil.core.errors import InputError

MAX_DEPTH = 100

_KEY_PART = r"""(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')"""
# tomllib takes time and memory by the square of a key's parts, so such a key must not reach it.
_ENDLESS_KEY = re.compile(
    rf"(?:^|[\[{{,])(?:[ \t]*+{_KEY_PART}[ \t]*+\.){{{MAX_DEPTH}}}", re.MULTILINE
)


def parse_toml(text: str, source: object) -> dict[str, Any]:
    """The tables of a TOML text. `source` is the file or option that an error names.

    Raises:
        ValueError: It is not TOML.
        InputError: It is nested too deeply.
    """
    if _ENDLESS_KEY.search(text):
        raise _too_deep(source)
    try:
        tables = tomllib.loads(text)
    except RecursionError:
        raise _too_deep(source) from None
    check_depth(tables, source)
    return tables


def parse_json(text: str | bytes, source: object) -> Any:
    """The value of a JSON text. `source` is the file or request that an error names.

    Raises:
        ValueError: It is not JSON.
        InputError: It is nested too deeply.
    """
    try:
        value = json.loads(text)
    except RecursionError:
        raise _too_deep(source) from None
    if len(text) > 2 * MAX_DEPTH:  # A level takes two characters, and most events are short.
        check_depth(value, source)
    return value


def check_depth(value: Any, source: object) -> None:
    """Refuse tables and lists that lie over `MAX_DEPTH` deep. It does not recurse itself.

    Raises:
        InputError: They do.
    """
    level = [value] if isinstance(value, dict | list) else []
    for _ in range(MAX_DEPTH):
        within = (each.values() if isinstance(each, dict) else each for each in level)
        level = [each for values in within for each in values if isinstance(each, dict | list)]
        if not level:
            return
    raise _too_deep(source)


def _too_deep(source: object) -> InputError:
    return InputError(
        f"{source} is nested too deeply: it has more than {MAX_DEPTH} levels of tables, lists or "
        "dotted keys. Remove the extra levels."
    )
