"""The three ways to deploy: as a plan, into a bundle, or onto a target.

Each returns its part of what `hil deploy --json` prints.
"""

import contextlib
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import IO, Any

from hil.core.errors import InputError, RunError
from hil.rig.layers import DEFAULT_RIG
from hil.rig.resolve import command_overrides, option_overrides, resolve
from hil.rig.schema import Rig
from hil.tools.deploy import bundle, layout, unit
from hil.tools.deploy.machine import Machine
from hil.tools.deploy.ssh import Target

_DEFAULT_BUS = "socketcan:can0"
_CHECK = "check the target's system, Python, disk and sudo"
_GATHER = "gather the wheels for {}"
_SEND = "send the bundle"

Say = Callable[[str], None]
"""Takes each step as it begins."""


def target_rig(name: str | None, assignments: list[str], options: Mapping[str, Any]) -> Rig:
    """The rig as the target runs it: on the first CAN interface, unless a bus is given."""
    name = name or DEFAULT_RIG
    overrides = command_overrides(assignments, [], options)
    rig = resolve(name, overrides, needs_plant=False)
    if rig.bus.spec == "auto" and options["bus"] is None:
        overrides += option_overrides({"bus": _DEFAULT_BUS}, "--")
        return resolve(name, overrides, needs_plant=False)
    return rig


def plan(order: bundle.Order, machine: Machine) -> dict[str, Any]:
    there = layout.target_steps(has_bench=order.has_bench)
    return {
        "machine": asdict(machine),
        "steps": [_CHECK, _GATHER.format(machine), _SEND, *there],
        "unit": unit.render(order.rig, order.manifest(machine, "HASH")),
    }


def write_bundle(order: bundle.Order, machine: Machine, path: Path, say: Say) -> dict[str, Any]:
    try:
        file = path.open("xb")
    except OSError as error:
        raise InputError(f"Cannot make {path}: {error.strerror}. Give another --bundle.") from None
    with contextlib.ExitStack() as on_failure:
        on_failure.callback(path.unlink)
        with _noting_disk(), file:
            result = _pack(order, machine, file, say)
        on_failure.pop_all()
    return result | {"bundle": str(path)}


def deploy(
    order: bundle.Order, target: Target, say: Say, ask_password: Callable[[], str]
) -> dict[str, Any]:
    try:
        say(_CHECK)
        machine = target.check(ask_password)
        with _noting_disk(), tempfile.TemporaryFile() as file:
            result = _pack(order, machine, file, say)
            say(_SEND)
            return result | {"service": layout.SERVICE, "bench": target.install(file, say)}
    except KeyboardInterrupt:
        print(f"Interrupted. {target.fate}", file=sys.stderr)
        raise


def _pack(order: bundle.Order, machine: Machine, file: IO[bytes], say: Say) -> dict[str, Any]:
    say(_GATHER.format(machine))
    with tempfile.TemporaryDirectory(prefix="btms-hil-") as folder:
        other_versions = order.assemble(machine, Path(folder))
        bundle.archive(Path(folder), file)
    return {"machine": asdict(machine), "other_versions": other_versions}


@contextlib.contextmanager
def _noting_disk() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise RunError(
            f"Cannot write the bundle on this machine: {error.strerror}. "
            "Make room, or set TMPDIR to a larger disk."
        ) from None
