"""`hil deploy`."""

import contextlib
import os
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from hil.cli.options import Assignments, BusOptions, ControllerName, Json, RigName, option
from hil.cli.terminal import print_json, print_lines, print_numbers, say
from hil.core.errors import InputError
from hil.core.system import require_linux


def command(
    host: Annotated[
        str | None,
        typer.Argument(metavar="USER@HOST", help="The target, as ssh names it. Not for --bundle."),
    ] = None,
    rig: RigName = None,
    controller: ControllerName = None,
    bus: Annotated[
        str | None, option("--bus", "SPEC", "The target's. Default: the rig's, or socketcan:can0.")
    ] = None,
    bus_options: BusOptions = None,
    assignments: Assignments = None,
    files: Annotated[
        list[Path] | None,
        option("--include", "PATH", "A file or folder that your controller reads. Repeatable."),
    ] = None,
    packages: Annotated[
        list[str] | None,
        option("--with", "PACKAGE", "A further package or wheel file to install. Repeatable."),
    ] = None,
    ssh_options: Annotated[
        list[str] | None,
        option("--ssh-option", "KEY=VALUE", "As for ssh -o, such as Port=2222. Repeatable."),
    ] = None,
    skips_bench: Annotated[
        bool, typer.Option("--no-bench", help="Do not run the benchmark there.")
    ] = False,
    is_dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Show the steps and the unit. Reaches no target.")
    ] = False,
    bundle: Annotated[
        Path | None,
        option("--bundle", "FILE.tar.gz", "Write an archive to install by hand instead."),
    ] = None,
    arch: Annotated[
        str | None, option("--arch", "ARCH", "For those two: aarch64 (default) or x86_64.")
    ] = None,
    python: Annotated[
        str | None, option("--python", "3.N", "For those two: the target's. Default: as here.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Install the ECU as a service on another machine, such as a Raspberry Pi."""
    require_linux("`hil deploy`")
    from hil.rig import plugins
    from hil.rig.layers import built_in_rigs
    from hil.tools.deploy import session
    from hil.tools.deploy.bundle import Order
    from hil.tools.deploy.machine import Machine
    from hil.tools.deploy.ssh import Target

    if host is not None and rig is None:  # Where no target is reached, it may be the rig.
        is_rig = host in built_in_rigs() or os.path.exists(host)  # noqa: PTH110  Path's can raise.
        if (bundle and (is_rig or "@" not in host)) or (is_dry_run and is_rig):
            host, rig = None, host
    # All input is checked before a target is reached or a wheel is fetched.
    target = None if host is None else Target(host, ssh_options or [])
    options = {"controller": controller, "bus": bus, "bus-option": bus_options}
    with contextlib.redirect_stdout(sys.stderr):  # A user's controller may print.
        resolved = session.target_rig(rig, assignments or [], options)
        order = Order(resolved, files or [], packages or [], has_bench=not skips_bench)
    result: dict[str, Any] = {
        "host": host,
        "rig": order.rig.name,
        "controller": plugins.short_name(order.rig.controller_name),
        "bus": order.rig.bus.spec,
        "files": [str(path) for path in order.payload.sources.values()],
    }
    if is_dry_run:
        result |= session.plan(order, Machine.assumed(arch, python))
    elif bundle is not None:
        result |= session.write_bundle(order, Machine.assumed(arch, python), bundle, _say)
    elif target is None:
        raise InputError("Name the target, as in `hil deploy pi@raspberrypi.local`.")
    elif arch or python:
        raise InputError("--arch and --python are for --bundle and --dry-run. A target is asked.")
    else:
        result |= session.deploy(order, target, _say, _ask_password)
    if as_json:
        print_json(result)
    else:
        _print(result)


def _ask_password() -> str:
    import getpass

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
    from hil.tools.deploy import layout

    say(f"{layout.STEP}{step}")


def _print(result: dict[str, Any]) -> None:
    from hil.results.report import bench_summary
    from hil.tools.deploy import bundle, layout
    from hil.tools.deploy.machine import Machine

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
    print_lines(*lines)
