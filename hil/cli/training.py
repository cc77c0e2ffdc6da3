"""`hil train`."""

import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import tomli_w

from ecu.design.training import RUNS, Training, error_table
from hil.cli.cycle_listing import print_warnings
from hil.cli.terminal import console, print_document
from hil.core.errors import InputError
from hil.core.system import command_line
from hil.launch.trial import Scenario
from hil.results.report.document import Document
from hil.rig.layers import Layers, built_in_rigs, read_layers
from hil.rig.resolve import Override, command_overrides
from hil.rig.schema import FORMAT

_POOR_SHARE = 0.7
_STANDING = "  # fitted: to the plant, by `hil train`"


def run_training(
    rig_name: str,
    cycles: list[str],
    assignments: list[str],
    seed: int | None,
    base: str | None,
    out: Path,
    *,
    as_json: bool,
) -> None:
    """Raises:
    InputError: The rig cannot be trained, or `out` cannot be made.
    """
    overrides = command_overrides(assignments, [], {})
    seeding = command_overrides([], [], {"seed": seed})
    training = Training(Scenario(rig_name, (*overrides, *seeding)))
    if base is not None:
        read_layers(base)
    if os.path.lexists(out) or not os.path.isdir(out.parent):  # noqa: PTH112  Path's can raise.
        reason = "it exists" if os.path.lexists(out) else "its folder does not exist"
        raise InputError(f"Cannot make {out}: {reason}. Give another --out.")

    print_warnings(cycles, training.rig)
    console(stderr=True).print(f"Training on {RUNS} runs of the plant.")
    networks = training.fit(cycles)
    errors, seed = training.errors(networks), training.rig.run.seed
    head = f"# From `hil train`, with the seed {seed}: networks that are fitted to the plant.\n"
    text = head + _rig_text(rig_name, _reference(base or rig_name, out), overrides, networks)
    try:
        with out.open("x", encoding="utf-8", newline="\n") as file:
            file.write(text)
    except OSError as error:
        raise InputError(f"Cannot make {out}: {error.strerror}. Give another --out.") from None

    for name in dict.fromkeys(each["network"] for each in errors if _is_poor(each)):
        console(stderr=True).print(
            f"Warning: {name} is little better than a guess. Check the plant's keys, or try "
            "another --seed.",
            soft_wrap=True,
        )
    if as_json:
        print(json.dumps({"seed": seed, "errors": errors, "file": str(out)}, indent=2))
        return
    wrote = f"Wrote {out}. Use it as in `hil run {command_line([str(out)])}`."
    print_document(Document(f"Trained with the seed {seed}", [wrote], [error_table(errors)]))


def _is_poor(error: Mapping[str, Any]) -> bool:
    return bool(error["rms_error"] > _POOR_SHARE * error["rms_error_of_guess"])


def _reference(rig_name: str, out: Path) -> str:
    """How the file `out` must name that rig."""
    if rig_name in built_in_rigs():
        return rig_name
    path = Path(os.path.expanduser(rig_name)).resolve()  # noqa: PTH111  Path's can raise.
    home = out.parent.resolve()
    if path.drive != home.drive:  # No relative path leads to another drive.
        return path.as_posix()
    return f"{Path(os.path.relpath(path.parent, home)).as_posix()}/{path.name}"


def _rig_text(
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
