"""The settings that a run was made with, as rows."""

import json
import re
from collections.abc import Iterator, Mapping
from typing import Any

from hil.results.run import Run
from hil.rig.schema import merged

_SHOWN_ELSEWHERE = ("format", "name", "description", "controllers", "requirements")
_FOLDERS = re.compile(r"(?<![^+:])/(?!dev/)(?:[^/]*(?:[^/+]|\+\+)/)+")


def in_force(run: Run) -> dict[str, Any]:
    """By dotted key. Of the controllers, only the one that ran."""
    rig = run.rig
    own = rig.get("controllers", {}).get(rig["controller"]["name"], {})
    tables = rig | {"controller": merged(own, rig["controller"])}
    # A node that runs alone cannot know what its peer was given.
    peers = ["controller"] if run.summary["controller"] is None else []
    peers += ["plant", "sensor"] if run.summary["cycle"] is None else []
    return dict(_flat({k: v for k, v in tables.items() if k not in (*_SHOWN_ELSEWHERE, *peers)}))


def shown(value: Any) -> str:
    """A file goes by its name alone, as its folders are nobody else's business."""
    if isinstance(value, str):
        return _FOLDERS.sub("", value)
    if isinstance(value, list):
        return f"[{', '.join(map(shown, value))}]"
    return json.dumps(value, default=str)


def _flat(tables: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in tables.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{key}.")
        elif isinstance(value, list) and all(isinstance(each, dict) for each in value):
            yield from _flat({f"{key}[{n}]": each for n, each in enumerate(value)}, prefix)
        else:
            yield prefix + key, value
