"""The rig file that takes an experiment's results."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import tomli_w

from hil.core.errors import InputError
from hil.core.system import command_line
from hil.rig.layers import Layers, built_in_rigs, read_layers
from hil.rig.resolve import Override
from hil.rig.schema import FORMAT, Rig, merged
from hil.tools.design.experiment import Tuned

_STANDING = "  # fitted: to the plant, by `hil train`"


def check_new(out: Path) -> None:
    """Refuse a file that cannot be made, before a long experiment."""
    if os.path.lexists(out) or not os.path.isdir(out.parent):  # noqa: PTH112  Path's can raise.
        reason = "it exists" if os.path.lexists(out) else "its folder does not exist"
        raise InputError(f"Cannot make {out}: {reason}. Give another --out.")


def write(out: Path, comment: str, content: str | Mapping[str, Any]) -> str:
    """Write this text or these tables, and never over a file. Returns a sentence that says so."""
    text = content if isinstance(content, str) else tomli_w.dumps(content)
    try:
        with out.open("x", encoding="utf-8", newline="\n") as file:
            file.write(f"# {comment}\n{text}")
    except OSError as error:
        raise InputError(f"Cannot make {out}: {error.strerror}. Give another --out.") from None
    return f"Wrote {out}. Use it as in `hil run {command_line([str(out)])}`."


def with_gains(rig: Rig, loops: dict[str, Tuned]) -> dict[str, Any]:
    """All of the controller's settings go to its own table, so that none hides a new gain."""
    table = rig.controller_table
    for key, each in loops.items():
        table = merged(table, {key: each.gains} if key else each.gains)
    tables = rig.model_dump(exclude_none=True)
    tables["controller"] = {"name": rig.controller_name}
    tables["controllers"][rig.controller_name] = table
    return tables


def reference(rig_name: str, out: Path) -> str:
    """How the file `out` must name that rig."""
    if rig_name in built_in_rigs():
        return rig_name
    path = Path(os.path.expanduser(rig_name)).resolve()  # noqa: PTH111  Path's can raise.
    home = out.parent.resolve()
    if path.drive != home.drive:  # No relative path leads to another drive.
        return path.as_posix()
    return f"{Path(os.path.relpath(path.parent, home)).as_posix()}/{path.name}"


def with_networks(
    rig_name: str, extends: str, overrides: Sequence[Override], networks: Mapping[str, Any]
) -> str:
    """The keys from `--set`, and each network in every table where the rig has one."""
    own, whole = Layers({"format": FORMAT, "extends": extends}), read_layers(rig_name)
    for each in overrides:
        for layers in (own, whole):
            layers.set(each.key, each.value, each.source)
    parts = []
    for path in (["controller"], *(["controllers", name] for name in whole.tables["controllers"])):
        for key in (key for key in networks if key in _table_at(whole.tables, path)):
            _table_at(own.tables, path).pop(key, None)
            parts.append(f"[{'.'.join([*path, key])}]\n{_network_text(networks[key])}")
    return "\n".join([tomli_w.dumps(own.tables), *parts])


def _table_at(tables: dict[str, Any], path: Sequence[str]) -> dict[str, Any]:
    for key in path:
        tables = tables.get(key, {})
    return tables


def _network_text(table: Mapping[str, list[Any]]) -> str:
    """With a row on a line, where a TOML writer would give each number one."""
    lines = []
    for key, values in table.items():
        rows = values if isinstance(values[0], list) else [", ".join(map(str, values))]
        lines += [f"{key} = [{_STANDING}", *(f"  {row}," for row in rows), "]"]
    return "\n".join(lines) + "\n"
