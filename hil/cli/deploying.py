"""`hil deploy`."""

import contextlib
import getpass
import json
import os
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import IO, Any

from hil.cli.terminal import console, print_numbers
from hil.core.errors import InputError, RunError
from hil.results.report import bench_summary
from hil.rig import plugins
from hil.rig.layers import DEFAULT_RIG, built_in_rigs
from hil.rig.resolve import command_overrides, option_overrides, resolve
from hil.tools.deploy import bundle, layout, unit
from hil.tools.deploy.machine import Machine
from hil.tools.deploy.ssh import Target

_DEFAULT_BUS = "socketcan:can0"
_CHECK = "check the target's system, Python, disk and sudo"
_GATHER = "gather the wheels for {}"
_SEND = "send the bundle"


@dataclass(frozen=True)
class DeployRequest:
    """The command line."""

    host: str | None
    rig: str | None
    options: dict[str, Any]
    assignments: list[str]
    files: list[Path]
    packages: list[str]
    ssh_options: list[str]
    has_bench: bool
    is_dry_run: bool
    bundle: Path | None
    arch: str | None
    python: str | None


def run_deploy(request: DeployRequest, *, as_json: bool) -> None:
    """All input is checked before a target is reached or a wheel is fetched."""
    request = _without_needless_host(request)
    target = None if request.host is None else Target(request.host, request.ssh_options)
    with contextlib.redirect_stdout(sys.stderr):  # A user's controller may print.
        order = _order(request)
    result: dict[str, Any] = {
        "host": request.host,
        "rig": order.rig.name,
        "controller": plugins.short_name(order.rig.controller_name),
        "bus": order.rig.bus.spec,
        "files": [str(path) for path in order.payload.sources.values()],
    }
    if request.is_dry_run:
        result |= _plan(order, Machine.assumed(request.arch, request.python))
    elif request.bundle is not None:
        result |= _write(order, Machine.assumed(request.arch, request.python), request.bundle)
    elif target is None:
        raise InputError("Name the target, as in `hil deploy pi@raspberrypi.local`.")
    elif request.arch or request.python:
        raise InputError("--arch and --python are for --bundle and --dry-run. A target is asked.")
    else:
        result |= _deploy(order, target)
    if as_json:
        print(json.dumps(result, indent=2))
    else:
        _print(result)


def _without_needless_host(request: DeployRequest) -> DeployRequest:
    """Where no target is reached, a lone argument may be the rig."""
    word = request.host
    if word is None or request.rig is not None:
        return request
    is_rig = word in built_in_rigs() or os.path.exists(word)  # noqa: PTH110  Path.exists can raise.
    if (request.bundle and (is_rig or "@" not in word)) or (request.is_dry_run and is_rig):
        return replace(request, host=None, rig=word)
    return request


def _order(request: DeployRequest) -> bundle.Order:
    name = request.rig or DEFAULT_RIG
    overrides = command_overrides(request.assignments, [], request.options)
    rig = resolve(name, overrides)
    if rig.bus.spec == "auto" and request.options["bus"] is None:
        rig = resolve(name, [*overrides, *option_overrides({"bus": _DEFAULT_BUS}, "--")])
    return bundle.Order(rig, request.files, request.packages, has_bench=request.has_bench)


def _plan(order: bundle.Order, machine: Machine) -> dict[str, Any]:
    there = layout.target_steps(has_bench=order.has_bench)
    return {
        "machine": asdict(machine),
        "steps": [_CHECK, _GATHER.format(machine), _SEND, *there],
        "unit": unit.render(order.rig, order.manifest(machine, "HASH")),
    }


def _write(order: bundle.Order, machine: Machine, path: Path) -> dict[str, Any]:
    try:
        file = path.open("xb")
    except OSError as error:
        raise InputError(f"Cannot make {path}: {error.strerror}. Give another --bundle.") from None
    with contextlib.ExitStack() as on_failure:
        on_failure.callback(path.unlink)
        with _noting_disk(), file:
            result = _pack(order, machine, file)
        on_failure.pop_all()
    return result | {"bundle": str(path)}


def _deploy(order: bundle.Order, target: Target) -> dict[str, Any]:
    try:
        _say(_CHECK)
        machine = target.check(_ask_password)
        with _noting_disk(), tempfile.TemporaryFile() as file:
            result = _pack(order, machine, file)
            _say(_SEND)
            return result | {"service": layout.SERVICE, "bench": target.install(file, _say)}
    except KeyboardInterrupt:
        print(f"Interrupted. {target.fate}", file=sys.stderr)
        raise


def _pack(order: bundle.Order, machine: Machine, file: IO[bytes]) -> dict[str, Any]:
    _say(_GATHER.format(machine))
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


def _ask_password() -> str:
    password = ""
    with contextlib.suppress(EOFError):
        is_asked = sys.stdin.isatty()
        password = getpass.getpass("Password for sudo on the target: ") if is_asked else input()
    if not password:
        raise InputError(
            "sudo on the target wants a password. Deploy from a terminal, give the password on "
            "standard input, or deploy as root@HOST."
        )
    return password


def _say(step: str) -> None:
    console(stderr=True).print(f"{layout.STEP}{step}", soft_wrap=True)


def _print(result: dict[str, Any]) -> None:
    machine = Machine(**result["machine"])
    what = f"{result['rig']} with {result['controller']} on {result['bus']}"
    lines = [f"Takes along: {path}" for path in result["files"]]
    for name, version in result.get("other_versions", {}).items():
        lines.append(f"Warning: the target gets {name} {version}, not the version that is here.")
    if "steps" in result:
        lines.append(f"To deploy {what}, if the target is {machine}:")
        lines += [f"{number}. {step}" for number, step in enumerate(result["steps"], 1)]
        lines += ["", f"# {layout.UNIT}", result["unit"].rstrip()]
    elif "bundle" in result:
        lines.append(f"Wrote {result['bundle']}: {what}, for {machine}.")
        lines.append(f"Unpack it on the target, and run `sudo sh {bundle.FOLDER}/install.sh`.")
    else:
        if bench := result["bench"]:
            print_numbers(*bench_summary.target_table(bench))
            lines += ["", *bench_summary.remarks(bench), f"Report: {bench['folder']}/report.html"]
        lines.append(f"{result['host']} runs {what}.")
        lines.append(f"Its log, there: journalctl -u {layout.SERVICE}")
    console().print(*lines, sep="\n", soft_wrap=True)
